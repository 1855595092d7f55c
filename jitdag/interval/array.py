"""Arrays of intervals."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ..engine.fpstate import nearest
from ..engine.sweep import Sweep
from ..errors import InputError
from ..graph.arrays import array_function, array_ufunc, holds_expressions
from ..graph.evaluate import enclosure
from ..graph.expr import MAX_EXPONENT_BITS, Expr, unknown_between
from ..graph.numbers import exact
from ..ops import OPERATIONS, arithmetic
from ..ops.algebraic import SQRT, power
from ..ops.operation import Operation
from ..ops.piecewise import ABS, CEIL, FLOOR
from ..ops.value import Value, Writer
from . import tables, text
from .bounds import check_bounds, doubles_around

#: NumPy's ufuncs, by `(name, method)`, and its other functions; `protocols` fills the table.
NUMPY: dict[Any, Callable[..., Any]] = {}
Axes = int | tuple[int, ...] | None


@functools.lru_cache(maxsize=256)
def _elementwise(rule: Callable[..., Value], arity: int) -> Sweep:
    writer = Writer(*[1] * arity)
    return writer.sweep([rule(*(block[0] for block in writer.inputs))])


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def _is_symbolic(value: Any) -> bool:
    """Whether arithmetic with `value` gives expressions, not intervals."""
    if isinstance(value, Expr):
        return not value.is_constant
    return isinstance(value, np.ndarray) and holds_expressions(value)


def _holds_intervals(values: Any) -> bool:
    if isinstance(values, np.ndarray):
        return (
            values.dtype == object and values.ndim > 0 and any(map(_holds_intervals, values.flat))
        )
    if isinstance(values, list | tuple):
        return any(map(_holds_intervals, values))
    return isinstance(values, Interval)


def _ends(values: Any, what: str) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(values, Interval):
        return values._lo, values._hi
    listed = isinstance(values, list | tuple) and values
    if not (listed and isinstance(values[0], Interval)):  # NumPy would take each one apart
        try:
            return doubles_around(values, what)
        except InputError:
            if not _holds_intervals(values):
                raise
    lows, highs = zip(*(_ends(entry, what) for entry in values), strict=True)
    if len({lo.shape for lo in lows}) > 1:
        raise InputError(f"{what}: the intervals in the list differ in shape")
    return np.stack(lows), np.stack(highs)


class Interval:
    """An immutable array of closed intervals with double bounds; empty is `lo = inf, hi = -inf`.

    A float means that double; text, `int`, `Fraction` and `Decimal` are enclosed outward. Arithmetic
    broadcasts, and rounds outward.
    """

    __slots__ = ("_hi", "_lo")
    _lo: np.ndarray
    _hi: np.ndarray

    @nearest
    def __init__(self, lo: Any, hi: Any = None) -> None:
        if hi is None and isinstance(lo, str) and lo.lstrip().startswith("["):
            pairs = Interval.of(lo)
            self._lo, self._hi = pairs._lo, pairs._hi
            return
        lows, highs = _ends(lo, "lo")
        if hi is not None:
            highs = _ends(hi, "hi")[1]
        try:
            lows, highs = np.broadcast_arrays(lows, highs)
        except ValueError:
            raise InputError(f"lo has shape {lows.shape}, but hi has shape {highs.shape}") from None
        self._lo, self._hi = np.array(lows, order="C"), np.array(highs, order="C")
        check_bounds(self._lo, self._hi, "the interval")

    @staticmethod
    @nearest
    def of(pairs: Any) -> Interval:
        """Intervals from an array-like `(..., 2)` of `[lo, hi]`, or from text as they print."""
        lo, hi = doubles_around(
            text.nested_pairs(pairs) if isinstance(pairs, str) else pairs, "pairs"
        )
        if lo.shape == (0,):
            return Interval(lo)
        if lo.shape[-1:] != (2,):
            raise InputError(f"pairs must have shape (..., 2), not {lo.shape}")
        return Interval(lo[..., 0], hi[..., 1])

    @property
    def pairs(self) -> np.ndarray:
        """The bounds as one new array `(..., 2)`."""
        return np.stack([self._lo, self._hi], axis=-1)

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
        if not self.ndim:
            raise TypeError("a single interval has no length: its bounds are .lo and .hi")
        return len(self._lo)

    def __getitem__(self, index: Any) -> Interval:
        return self._arranged(lambda end: end[index])

    def _arranged(self, move: Callable[[np.ndarray], Any]) -> Interval:
        """The same intervals in other places."""
        return trusted(np.asarray(move(self._lo)), np.asarray(move(self._hi)))

    def reshape(self, *shape: Any) -> Interval:
        return self._arranged(lambda end: end.reshape(*shape))

    def transpose(self, *axes: Any) -> Interval:
        return self._arranged(lambda end: end.transpose(*axes))

    def squeeze(self, axis: Axes = None) -> Interval:
        return self._arranged(lambda end: end.squeeze(axis))

    def ravel(self) -> Interval:
        return self.reshape(-1)

    def copy(self) -> Interval:
        return self._arranged(np.copy)

    flatten = ravel
    T = property(transpose)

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
        if other is None or _is_symbolic(other):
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
        if isinstance(other, Interval) or other is None or _is_symbolic(other):
            return self._binary(OPERATIONS["pow"].range, other)
        if isinstance(other, list | tuple | np.ndarray) and np.ndim(other):
            return self._powers(other)
        exponent = exact(other)
        if exponent is None:
            lo, hi = (
                enclosure(other) if isinstance(other, Expr) else doubles_around(other, "exponent")
            )
            exponent = exact(lo) if lo == hi else None
        if isinstance(exponent, int):
            if exponent.bit_length() > MAX_EXPONENT_BITS:
                raise InputError(f"an integer exponent may have at most {MAX_EXPONENT_BITS} bits")
            return self.apply(power(exponent))
        return self.apply(SQRT) if exponent == 0.5 else self._binary(OPERATIONS["pow"].range, other)

    def _powers(self, given: Any) -> Interval:
        exponents = Interval(given)
        real = self**exponents
        lo, hi = real._lo.copy(), real._hi.copy()
        bases = self._arranged(lambda end: np.broadcast_to(end, real.shape))
        # Past 2**53 an integer may be no double, so those are told apart as they were given.
        whole = (np.floor(exponents._lo) == exponents._lo) & (
            np.floor(exponents._hi) == exponents._hi
        )
        labels = (
            exponents._lo if (exponents._lo == exponents._hi).all() else np.array(given, object)
        )
        for exponent in set(labels[whole].tolist()):
            chosen = np.broadcast_to(labels == exponent, real.shape)
            part = bases[chosen] ** exponent
            lo[chosen], hi[chosen] = part._lo, part._hi
        return trusted(lo, hi)

    def __matmul__(self, other: Any) -> Interval:
        return self.__array_ufunc__(np.matmul, "__call__", self, other)

    def __rmatmul__(self, other: Any) -> Interval:
        return self.__array_ufunc__(np.matmul, "__call__", other, self)

    def __floor__(self) -> Interval:
        return self.apply(FLOOR)

    def __ceil__(self) -> Interval:
        return self.apply(CEIL)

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
        """Whether intervals are the same sets, entry by entry; for numbers, see `__lt__`."""
        if isinstance(other, Interval):
            return (self._lo == other._lo) & (self._hi == other._hi)
        if not isinstance(other, numbers.Number | np.ndarray) or _is_symbolic(other):
            return NotImplemented
        inside = self.contains(other)
        return self._decided("==", inside & (self._lo == self._hi), ~inside)

    def __ne__(self, other: Any) -> Any:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else ~equal

    __hash__ = None  # type: ignore[assignment]

    def _decided(self, relation: str, surely: np.ndarray, surely_not: np.ndarray) -> np.ndarray:
        unknown = ~(surely | surely_not)
        if unknown.any():
            place = f" at index {np.argwhere(unknown)[0].tolist()}" if unknown.ndim else ""
            raise TypeError(
                f"{relation} has no single answer{place}, as the intervals overlap or are empty: "
                "compare .lo and .hi, or use .contains, jitdag.minimum or jitdag.maximum"
            )
        return surely

    @nearest
    def _ordered(self, relation: str, other: Any) -> Any:
        if isinstance(other, Expr) or _is_symbolic(other):
            return NotImplemented
        ends = (self._lo, self._hi), _ends(other, "the other side")
        (a_lo, a_hi), (b_lo, b_hi) = ends if "<" in relation else ends[::-1]
        yes, no = (a_hi <= b_lo, a_lo > b_hi) if "=" in relation else (a_hi < b_lo, a_lo >= b_hi)
        return self._decided(relation, yes & (a_lo <= a_hi) & (b_lo <= b_hi), no & ~yes)

    def __lt__(self, other: Any) -> Any:
        """The answer if it is the same for all points of the intervals; else a `TypeError`."""
        return self._ordered("<", other)

    def __le__(self, other: Any) -> Any:
        return self._ordered("<=", other)

    def __gt__(self, other: Any) -> Any:
        return self._ordered(">", other)

    def __ge__(self, other: Any) -> Any:
        return self._ordered(">=", other)

    def __float__(self) -> NoReturn:
        raise TypeError(
            "an Interval is no single float: take .lo, .hi, .mid or .pairs, and write numpy.sin or "
            "jitdag.sin in place of math.sin"
        )

    def __bool__(self) -> NoReturn:
        raise TypeError("an Interval has no truth value: use len(), .is_empty or .contains()")

    @nearest
    def contains(self, points: Any) -> np.ndarray:
        """Whether each interval holds the point, or all of the `Interval`, that it is paired with."""
        if isinstance(points, Interval):
            return points.is_empty | ((self._lo <= points._lo) & (points._hi <= self._hi))
        lo, hi = doubles_around(points, "points")
        return (self._lo <= lo) & (hi <= self._hi) & (lo < np.inf) & (hi > -np.inf)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(map(_is_symbolic, inputs)):
            return array_ufunc(self, ufunc, method, *inputs, **options)
        if "out" in options:
            raise TypeError("intervals cannot be written into an array: write a = a + b for a += b")
        name = ufunc.__name__
        return _numpy_rule((name, method), name if method == "__call__" else f"{name}.{method}")(
            *inputs, **options
        )

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if any(map(_is_symbolic, args)):
            return array_function(self, function, types, args, options)
        return _numpy_rule(function, function.__name__)(*args, **options)

    def __contains__(self, point: Any) -> bool:
        return bool(self.contains(point).all())

    @nearest
    def hull(self, axis: Axes = None) -> Interval:
        """The smallest intervals that hold all those along an axis."""
        lo, hi = self._lo.min(axis, initial=np.inf), self._hi.max(axis, initial=-np.inf)
        return trusted(np.asarray(lo), np.asarray(hi))

    def sum(self, axis: Axes = None, *, keepdims: bool = False) -> Interval:
        return self._reduce(arithmetic.add, 0.0, axis, keepdims)

    def prod(self, axis: Axes = None, *, keepdims: bool = False) -> Interval:
        return self._reduce(arithmetic.mul, 1.0, axis, keepdims)

    def mean(self, axis: Axes = None, *, keepdims: bool = False) -> Interval:
        total = self.sum(axis, keepdims=keepdims)
        return total / (self.size // max(total.size, 1))

    def min(self, axis: Axes = None, *, keepdims: bool = False) -> Interval:
        """The range of the least of one number from each interval; `hull` gives the extremes."""
        return self._reduce(OPERATIONS["minimum"].range, None, axis, keepdims)

    def max(self, axis: Axes = None, *, keepdims: bool = False) -> Interval:
        """The range of the greatest of one number from each interval."""
        return self._reduce(OPERATIONS["maximum"].range, None, axis, keepdims)

    def _reduce(
        self, rule: Callable[..., Value], unit: float | None, axis: Any, keepdims: bool
    ) -> Interval:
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
        if not count and unit is None:
            raise InputError("there is no least or greatest of no intervals")
        result = trusted(lo[0, ...], hi[0, ...]).copy() if count else Interval(np.full(kept, unit))
        return result._arranged(lambda end: np.expand_dims(end, axes)) if keepdims else result

    def __str__(self) -> str:
        return text.array_text(self._lo, self._hi)

    def __repr__(self) -> str:
        """Python that gives the same doubles back, if no entry is empty or left out."""
        if not self.ndim and not self.is_empty:
            return f"Interval({str(self)[1:-1]})"
        return f"Interval.of({text.array_text(self._lo, self._hi, prefix='Interval.of(')})"

    def _repr_html_(self) -> str | None:
        return tables.array_table(self, f"Interval of shape {self.shape}") if self.ndim else None

    def __format__(self, spec: str) -> str:
        """`.6` or `.6g` rounds outward to six digits; `a` gives exact hexadecimal bounds."""
        return text.array_text(self._lo, self._hi, spec)

    def __reduce__(self) -> tuple[Any, ...]:
        return Interval, (self._lo, self._hi)


def _numpy_rule(key: Any, name: str) -> Callable[..., Any]:
    if key not in NUMPY:
        raise TypeError(f"numpy's {name} has no meaning for an Interval here: work on .lo and .hi")
    return NUMPY[key]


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
