"""Arrays of intervals."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from .engine.fpstate import nearest
from .engine.sweep import Sweep
from .errors import InputError
from .graph.evaluate import enclosure
from .graph.expr import MAX_EXPONENT_BITS, Expr, unknown_between
from .graph.numbers import exact, from_text, infinity
from .graph.printing import bound_text
from .ops import OPERATIONS, arithmetic
from .ops.algebraic import SQRT, power
from .ops.exact import enclose
from .ops.operation import Operation
from .ops.piecewise import ABS
from .ops.value import Value, Writer

_CHUNK = 1 << 16
_EXACT_INTEGERS = 2.0**53


def _enclose_one(value: Any) -> tuple[float, float]:
    if isinstance(value, float):
        return value, value
    if (end := infinity(value)) is not None:
        return end, end
    if isinstance(value, Expr) and value.is_constant:
        return enclosure(value)
    if (isinstance(value, Decimal) and value.is_nan()) or (
        isinstance(value, np.floating) and np.isnan(value)
    ):
        return math.nan, math.nan
    number = from_text(value) if isinstance(value, str) else exact(value)
    if number is None:
        raise InputError(f"{value!r:.60} is not a real number")
    return enclose(number)


def _place(index: tuple[Any, ...]) -> str:
    return f" at index {[int(k) for k in index]}" if index else ""


def doubles_around(values: Any, what: str) -> tuple[np.ndarray, np.ndarray]:
    """The doubles below and above exact numbers; an array of doubles is returned as it is, twice."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError(f"{what}: masked entries have no value")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise InputError(f"{what} must be a rectangular array of numbers") from None
    kind, is_array = array.dtype.kind, isinstance(values, np.ndarray | np.generic)
    if kind in "fiub" and array.dtype != np.longdouble:
        doubles = array.astype(np.float64, copy=False)
        # A list that mixes floats with large integers has been rounded by now.
        if (kind == "f" and is_array) or not (np.abs(doubles) >= _EXACT_INTEGERS).any():
            return doubles, doubles
    elif kind not in "fOU":
        raise InputError(f"{what} must be real numbers, not {array.dtype}")
    entries = array.astype(object) if is_array else np.array(values, dtype=object)
    ends = np.empty((2, *entries.shape))
    for index, entry in np.ndenumerate(entries):
        try:
            ends[(slice(None), *index)] = _enclose_one(entry)
        except InputError as error:
            raise InputError(f"{what}{_place(index)}: {error}") from None
    return ends[0, ...], ends[1, ...]


def check_bounds(lo: np.ndarray, hi: np.ndarray, what: str) -> None:
    """Refuse anything but intervals and the empty `(inf, -inf)`, in bounded memory."""
    done = 0
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    for a, b in np.nditer((lo, hi), flags, order="C", buffersize=_CHUNK):
        good = ((a <= b) & (a < np.inf) & (b > -np.inf)) | ((a == np.inf) & (b == -np.inf))
        if not good.all():
            k = int(good.argmin())
            cause = (
                "the lower bound is above the upper" if a[k] > b[k] else "no real number is in it"
            )
            cause = "a bound is NaN" if np.isnan(a[k]) or np.isnan(b[k]) else cause
            place = _place(np.unravel_index(done + k, lo.shape))
            raise InputError(f"{what}{place} is [{a[k]}, {b[k]}]: {cause}")
        done += len(a)


@functools.lru_cache(maxsize=256)
def _elementwise(rule: Callable[..., Value], arity: int) -> Sweep:
    writer = Writer(*[1] * arity)
    return writer.sweep([rule(*(block[0] for block in writer.inputs))])


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


class Interval:
    """An immutable array of closed intervals with double bounds; empty is `lo = inf, hi = -inf`.

    A float means that double; text, `int`, `Fraction` and `Decimal` are enclosed outward. Arithmetic
    broadcasts, and rounds outward.
    """

    __slots__ = ("_hi", "_lo")
    _lo: np.ndarray
    _hi: np.ndarray
    __array_ufunc__: Any = None

    @nearest
    def __init__(self, lo: Any, hi: Any = None) -> None:
        lows, highs = (lo._lo, lo._hi) if isinstance(lo, Interval) else doubles_around(lo, "lo")
        if hi is not None:
            highs = hi._hi if isinstance(hi, Interval) else doubles_around(hi, "hi")[1]
        try:
            lows, highs = np.broadcast_arrays(lows, highs)
        except ValueError:
            raise InputError(f"lo has shape {lows.shape}, but hi has shape {highs.shape}") from None
        self._lo, self._hi = np.array(lows, order="C"), np.array(highs, order="C")
        check_bounds(self._lo, self._hi, "the interval")

    @property
    def lo(self) -> np.ndarray:
        return _read_only(self._lo)[()]

    @property
    def hi(self) -> np.ndarray:
        return _read_only(self._hi)[()]

    @property
    def shape(self) -> tuple[int, ...]:
        return self._lo.shape

    @property
    def ndim(self) -> int:
        return self._lo.ndim

    @property
    def size(self) -> int:
        return self._lo.size

    @property
    def is_empty(self) -> np.ndarray:
        return self._lo == np.inf

    @property
    @nearest
    def mid(self) -> np.ndarray:
        """A double in each interval, as IEEE 1788 defines its middle; NaN if it is empty."""
        lo, hi, largest = self._lo, self._hi, np.finfo(float).max
        with np.errstate(all="ignore"):
            middle = 0.5 * (lo + hi)
            middle = np.where(np.isinf(middle), 0.5 * lo + 0.5 * hi, middle)
            return np.where(lo == -hi, np.where(lo > hi, np.nan, 0.0), middle).clip(
                -largest, largest
            )[()]

    @property
    @nearest
    def width(self) -> np.ndarray:
        """`hi - lo`, rounded up; NaN if the interval is empty."""
        return np.where(self.is_empty, np.nan, (self - self)._hi)[()]

    def __len__(self) -> int:
        return len(self._lo)

    def __getitem__(self, index: Any) -> Interval:
        return trusted(np.asarray(self._lo[index]), np.asarray(self._hi[index]))

    def __iter__(self) -> Iterator[Interval]:
        return (self[k] for k in range(len(self)))

    def lift(self, other: Any) -> Interval:
        return other if isinstance(other, Interval) else Interval(other)

    def apply(self, operation: Operation, *others: Any) -> Any:
        if any(isinstance(other, Expr) and not other.is_constant for other in others):
            return self.as_constant(required=True).apply(operation, *others)
        return elementwise(operation.range, self, *map(self.lift, others))

    def as_constant(self, required: bool = False) -> Any:
        """A single interval as a constant of expressions."""
        if self.ndim and required:
            raise InputError(f"an expression takes a single interval, not an array of {self.shape}")
        return None if self.ndim else unknown_between(float(self._lo), float(self._hi))

    def _binary(self, rule: Callable[..., Value], other: Any, swap: bool = False) -> Interval:
        if other is None or (isinstance(other, Expr) and not other.is_constant):
            return NotImplemented
        pair = (self.lift(other), self) if swap else (self, self.lift(other))
        return elementwise(rule, *pair)

    def __add__(self, other: Any) -> Interval:
        return self._binary(arithmetic.add, other)

    def __sub__(self, other: Any) -> Interval:
        return self._binary(Value.__sub__, other)

    def __rsub__(self, other: Any) -> Interval:
        return self._binary(Value.__sub__, other, swap=True)

    def __mul__(self, other: Any) -> Interval:
        return self._binary(arithmetic.mul, other)

    def __truediv__(self, other: Any) -> Interval:
        return self._binary(arithmetic.div, other)

    def __rtruediv__(self, other: Any) -> Interval:
        return self._binary(arithmetic.div, other, swap=True)

    def __and__(self, other: Any) -> Interval:
        return self._binary(arithmetic.meet, other)

    def __or__(self, other: Any) -> Interval:
        return self._binary(arithmetic.hull, other)

    __radd__, __rmul__, __rand__, __ror__ = __add__, __mul__, __and__, __or__

    @nearest
    def __pow__(self, other: Any) -> Interval:
        """Any base for integer exponents given as numbers; else a real power."""
        if isinstance(other, list | tuple | np.ndarray) and np.ndim(other):
            base, exponents = np.broadcast_arrays(self._lo, np.asarray(other))
            lo, hi = np.empty(base.shape), np.empty(base.shape)
            bases = trusted(base, np.broadcast_to(self._hi, base.shape))
            distinct = np.unique(other)
            integers = distinct[distinct % 1 == 0]
            if len(integers) < len(distinct):
                real = bases ** Interval(other)
                lo[...], hi[...] = real._lo, real._hi
            for exponent in integers:
                chosen = exponents == exponent
                part = bases[chosen] ** int(exponent)
                lo[chosen], hi[chosen] = part._lo, part._hi
            return trusted(lo, hi)
        exponent = None if isinstance(other, Interval | Expr) else exact(other)
        if isinstance(exponent, int):
            if exponent.bit_length() > MAX_EXPONENT_BITS:
                raise InputError(f"an integer exponent may have at most {MAX_EXPONENT_BITS} bits")
            return self.apply(power(exponent))
        return self.apply(SQRT) if exponent == 0.5 else self._binary(OPERATIONS["pow"].range, other)

    def __rpow__(self, other: Any) -> Interval:
        return self._binary(OPERATIONS["pow"].range, other, swap=True)

    def __neg__(self) -> Interval:
        return trusted(np.asarray(-self._hi), np.asarray(-self._lo))

    def __pos__(self) -> Interval:
        return self

    def __abs__(self) -> Interval:
        return self.apply(ABS)

    @nearest
    def __eq__(self, other: Any) -> Any:
        """Whether intervals are the same sets, entry by entry."""
        if not isinstance(other, Interval):
            return NotImplemented
        return (self._lo == other._lo) & (self._hi == other._hi)

    def __ne__(self, other: Any) -> Any:
        return ~(self == other) if isinstance(other, Interval) else NotImplemented

    __hash__ = None  # type: ignore[assignment]

    def __lt__(self, other: Any) -> Any:
        if isinstance(other, Expr):
            return NotImplemented
        raise TypeError("intervals have no order: compare .lo and .hi, or use jitdag.minimum")

    __le__ = __gt__ = __ge__ = __lt__

    def __bool__(self) -> NoReturn:
        raise TypeError("an Interval has no truth value: use len(), .is_empty or .contains()")

    @nearest
    def contains(self, points: Any) -> np.ndarray:
        """Whether each interval holds the point, or all of the `Interval`, that it is paired with."""
        if isinstance(points, Interval):
            return points.is_empty | ((self._lo <= points._lo) & (points._hi <= self._hi))
        lo, hi = doubles_around(points, "points")
        return (self._lo <= lo) & (hi <= self._hi) & (lo < np.inf) & (hi > -np.inf)

    def __contains__(self, point: Any) -> bool:
        return bool(self.contains(point).all())

    @nearest
    def hull(self, axis: int | tuple[int, ...] | None = None) -> Interval:
        """The smallest intervals that hold all those along an axis."""
        lo, hi = self._lo.min(axis, initial=np.inf), self._hi.max(axis, initial=-np.inf)
        return trusted(np.asarray(lo), np.asarray(hi))

    def sum(self, axis: int | tuple[int, ...] | None = None) -> Interval:
        return self._reduce(arithmetic.add, 0.0, axis)

    def prod(self, axis: int | tuple[int, ...] | None = None) -> Interval:
        return self._reduce(arithmetic.mul, 1.0, axis)

    def _reduce(self, rule: Callable[..., Value], unit: float, axis: Any) -> Interval:
        axes = tuple(range(self.ndim)) if axis is None else normalize_axis_tuple(axis, self.ndim)
        kept = [size for k, size in enumerate(self.shape) if k not in axes]
        count = math.prod(self.shape[k] for k in axes)
        lo, hi = (
            np.array(np.moveaxis(end, axes, range(len(axes))), order="C").reshape(count, *kept)
            for end in (self._lo, self._hi)
        )
        while count > 1:  # pairwise, which also keeps the rounding errors few
            half, count = count // 2, count - count // 2
            pairs = (trusted(lo[k : k + half], hi[k : k + half]) for k in (0, count))
            combined = elementwise(rule, *pairs)
            lo[:half], hi[:half] = combined._lo, combined._hi
        return (
            trusted(lo[0, ...].copy(), hi[0, ...].copy())
            if count
            else Interval(np.full(kept, unit))
        )

    def __str__(self) -> str:
        return self._text("")

    def __repr__(self) -> str:
        return f"Interval({self._text('Interval(')})"

    def _text(self, prefix: str) -> str:
        def entry(index: Any) -> str:
            lo, hi = float(self._lo.flat[index]), float(self._hi.flat[index])
            return "[empty]" if lo == math.inf else f"[{bound_text(lo, -1)}, {bound_text(hi, 1)}]"

        indices = np.arange(self.size).reshape(self.shape)
        return np.array2string(
            indices, 100, separator=", ", prefix=prefix, formatter={"int": entry}
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Interval, (self._lo, self._hi)


def trusted(lo: np.ndarray, hi: np.ndarray) -> Interval:
    """An `Interval` round arrays of doubles that are known to be right and that nobody changes."""
    interval = object.__new__(Interval)
    interval._lo, interval._hi = lo, hi
    return interval


@nearest
def elementwise(rule: Callable[..., Value], *operands: Interval) -> Interval:
    """Apply a rule on `Value`s to up to three arrays of intervals."""
    try:
        shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    except ValueError:
        shapes = " and ".join(str(operand.shape) for operand in operands)
        raise InputError(f"intervals of shapes {shapes} do not broadcast together") from None

    def column(end: np.ndarray) -> np.ndarray:
        return (end if end.shape == shape else np.broadcast_to(end, shape)).reshape(-1, 1)

    ends = _elementwise(rule, len(operands))(*((column(x._lo), column(x._hi)) for x in operands))
    return trusted(ends[0].reshape(shape), ends[1].reshape(shape))
