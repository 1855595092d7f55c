"""Arrays of intervals, and their arithmetic."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ..engine.fpstate import nearest
from ..engine.sweep import Sweep
from ..errors import InputError
from ..graph.arrays import array_function, array_ufunc
from ..graph.evaluate import enclosure
from ..graph.expr import MAX_EXPONENT_BITS, Expr, unknown_between
from ..graph.numbers import exact
from ..ops import OPERATIONS, arithmetic
from ..ops.algebraic import SQRT, power
from ..ops.operation import Operation
from ..ops.piecewise import ABS, CEIL, FLOOR
from ..ops.value import Value, Writer
from . import text
from .bounds import check_bounds, doubles_around
from .sets import Axes, Sets, ends_of, is_symbolic

#: NumPy's ufuncs, by `(name, method)`, and its other functions; `protocols` fills the table.
NUMPY: dict[Any, Callable[..., Any]] = {}
#: What makes an array of expressions from an array of intervals and one expression.
_UFUNC_OF: dict[Any, Any] = {
    arithmetic.add: np.add,
    Value.__sub__: np.subtract,
    arithmetic.mul: np.multiply,
    arithmetic.div: np.divide,
}


@functools.lru_cache(maxsize=256)
def _elementwise(rule: Callable[..., Value], arity: int) -> Sweep:
    writer = Writer(*[1] * arity)
    return writer.sweep([rule(*(block[0] for block in writer.inputs))])


class Interval(Sets):
    """An immutable array of closed intervals with double bounds; empty is `lo = inf, hi = -inf`.

    Arithmetic and NumPy's functions broadcast, and round outward. `&` intersects, and `|` is the hull.

    Parameters
    ----------
    lo, hi : number, text or array_like
        Without `hi`, each interval is the one number. A float means that double; text, `int`,
        `Fraction` and `Decimal` are enclosed outward.

    Examples
    --------
    >>> print(jd.Interval(1, 2) * jd.Interval([-1, 3], [1, 4]))
    [[-2, 2], [3, 8]]
    >>> print(f"{jd.Interval('1/3'):.4}")
    [0.3333, 0.3334]
    """

    __slots__ = ()

    @nearest
    def __init__(self, lo: Any, hi: Any = None) -> None:
        if hi is None and isinstance(lo, str) and lo.lstrip().startswith("["):
            pairs = Interval.of(lo)
            self._lo, self._hi = pairs._lo, pairs._hi
            return
        lows, highs = ends_of(lo, "lo")
        if hi is not None:
            highs = ends_of(hi, "hi")[1]
        try:
            lows, highs = np.broadcast_arrays(lows, highs)
        except ValueError:
            raise InputError(f"lo has shape {lows.shape}, but hi has shape {highs.shape}") from None
        self._lo, self._hi = np.array(lows, order="C"), np.array(highs, order="C")
        check_bounds(self._lo, self._hi, "the interval")

    @staticmethod
    @nearest
    def of(pairs: Any) -> Interval:
        """Intervals from pairs of ends.

        Parameters
        ----------
        pairs : array_like `(..., 2)`, or text as intervals print

        Returns
        -------
        Interval `(...)`

        Examples
        --------
        >>> jd.Interval.of([[1, 2], [3, 4]]).hi
        array([2., 4.])
        """
        lo, hi = doubles_around(
            text.nested_pairs(pairs) if isinstance(pairs, str) else pairs, "pairs"
        )
        if lo.shape == (0,):
            return Interval(lo)
        if lo.shape[-1:] != (2,):
            raise InputError(f"pairs must have shape (..., 2), not {lo.shape}")
        return Interval(lo[..., 0], hi[..., 1])

    @property
    @nearest
    def width(self) -> np.ndarray:
        """`hi - lo`, rounded up; NaN if the interval is empty."""
        return np.where(self.is_empty, np.nan, (self - self)._hi)[()]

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
        if other is None or is_symbolic(other):
            if self.ndim and isinstance(other, Expr) and rule in _UFUNC_OF:
                return _UFUNC_OF[rule](*((other, self) if swap else (self, other)))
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
        if isinstance(other, Interval) or other is None or is_symbolic(other):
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

    def __floordiv__(self, other: Any) -> Interval:
        return self.__array_ufunc__(np.floor_divide, "__call__", self, other)

    def __mod__(self, other: Any) -> Interval:
        return self.__array_ufunc__(np.remainder, "__call__", self, other)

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

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(map(is_symbolic, inputs)):
            return array_ufunc(self, ufunc, method, *inputs, **options)
        if "out" in options:
            raise TypeError("intervals cannot be written into an array: write a = a + b for a += b")
        name = f"{ufunc.__name__}.{method}".removesuffix(".__call__")
        return _numpy_rule((ufunc.__name__, method), name)(*inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if any(map(is_symbolic, args)):
            return array_function(self, function, types, args, options)
        options = {
            name: value for name, value in options.items() if name != "out" or value is not None
        }
        return _numpy_rule(function, function.__name__)(*args, **options)

    def sum(self, axis: Axes = None, *, keepdims: bool = False) -> Interval:
        """The sums along an axis.

        Parameters
        ----------
        axis, keepdims
            As in NumPy.

        Returns
        -------
        Interval

        Examples
        --------
        >>> print(jd.Interval([1, 3], [2, 4]).sum())
        [4, 6]
        """
        return self._reduce(arithmetic.add, 0.0, axis, keepdims)

    def prod(self, axis: Axes = None, *, keepdims: bool = False) -> Interval:
        """The products along an axis.

        Parameters
        ----------
        axis, keepdims
            As in NumPy.

        Returns
        -------
        Interval

        Examples
        --------
        >>> print(jd.Interval([1, 3], [2, 4]).prod())
        [3, 8]
        """
        return self._reduce(arithmetic.mul, 1.0, axis, keepdims)

    def cumsum(self, axis: int | None = None) -> Interval:
        """The running sums along an axis, or over all entries.

        Parameters
        ----------
        axis : int, optional

        Returns
        -------
        Interval

        Examples
        --------
        >>> print(jd.Interval([1, 3], [2, 4]).cumsum())
        [[1, 2], [4, 6]]
        """
        return NUMPY[np.cumsum](self, axis)

    def cumprod(self, axis: int | None = None) -> Interval:
        """The running products along an axis, or over all entries.

        Parameters
        ----------
        axis : int, optional

        Returns
        -------
        Interval

        Examples
        --------
        >>> print(jd.Interval([1, 3], [2, 4]).cumprod())
        [[1, 2], [3, 8]]
        """
        return NUMPY[np.cumprod](self, axis)

    def dot(self, other: Any) -> Interval:
        """The product that `numpy.dot` defines.

        Parameters
        ----------
        other : Interval or array_like

        Returns
        -------
        Interval

        Examples
        --------
        >>> print(jd.Interval([1, 3], [2, 4]).dot([1, -1]))
        [-3, -1]
        """
        return NUMPY[np.dot](self, other)

    def clip(self, min: Any = None, max: Any = None) -> Interval:
        """The range of `numpy.clip` on each interval; `&` intersects instead.

        Parameters
        ----------
        min, max : number, Interval or array_like, optional

        Returns
        -------
        Interval

        Examples
        --------
        >>> print(jd.Interval([1, 5], [4, 6]).clip(0, 3))
        [[1, 3], [3, 3]]
        """
        return NUMPY[np.clip](self, min, max)

    def mean(self, axis: Axes = None, *, keepdims: bool = False) -> Interval:
        """The means along an axis.

        Parameters
        ----------
        axis, keepdims
            As in NumPy.

        Returns
        -------
        Interval

        Examples
        --------
        >>> print(jd.Interval([1, 3], [2, 4]).mean())
        [2, 3]
        """
        total = self.sum(axis, keepdims=keepdims)
        return total / (self.size // max(total.size, 1))

    def min(self, axis: Axes = None, *, keepdims: bool = False) -> Interval:
        """The range of the least of one number from each interval; `hull` gives the extremes.

        Parameters
        ----------
        axis, keepdims
            As in NumPy.

        Returns
        -------
        Interval

        Examples
        --------
        >>> print(jd.Interval([1, 2], [4, 3]).min())
        [1, 3]
        """
        return self._reduce(OPERATIONS["minimum"].range, None, axis, keepdims)

    def max(self, axis: Axes = None, *, keepdims: bool = False) -> Interval:
        """The range of the greatest of one number from each interval.

        Parameters
        ----------
        axis, keepdims
            As in NumPy.

        Returns
        -------
        Interval

        Examples
        --------
        >>> print(jd.Interval([1, 2], [4, 3]).max())
        [2, 4]
        """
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

    def __reduce__(self) -> tuple[Any, ...]:
        return Interval, (self._lo, self._hi)


def _numpy_rule(key: Any, name: str) -> Callable[..., Any]:
    if key not in NUMPY:
        raise TypeError(f"numpy's {name} does not take an Interval; see .lo, .hi and .mid")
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
