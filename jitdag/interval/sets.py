"""Intervals as sets in an array: shapes, comparisons and text. Nothing here rounds a bound."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, Self

import numpy as np

from ..engine.fpstate import nearest
from ..errors import InputError
from ..graph.arrays import holds_expressions
from ..graph.expr import Expr
from . import tables, text
from .bounds import doubles_around

Axes = int | tuple[int, ...] | None


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def is_symbolic(value: Any) -> bool:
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
    return isinstance(values, Sets)


def ends_of(values: Any, what: str) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of intervals or numbers, or of nested lists of both."""
    if isinstance(values, Sets):
        return values._lo, values._hi
    listed = isinstance(values, list | tuple) and values
    if not (listed and isinstance(values[0], Sets)):  # NumPy would take each one apart
        try:
            return doubles_around(values, what)
        except InputError:
            if not _holds_intervals(values):
                raise
    lows, highs = zip(*(ends_of(entry, what) for entry in values), strict=True)
    if len({lo.shape for lo in lows}) > 1:
        raise InputError(f"{what}: the intervals in the list differ in shape")
    return np.stack(lows), np.stack(highs)


class Sets:
    """The part of `Interval` that needs no arithmetic."""

    __slots__ = ("_hi", "_lo")
    _lo: np.ndarray
    _hi: np.ndarray

    @property
    def pairs(self) -> np.ndarray:
        """The bounds as one new array `(..., 2)`."""
        return np.stack([self._lo, self._hi], axis=-1)

    @property
    def lo(self) -> np.ndarray:
        """The lower ends."""
        return _read_only(self._lo)[()]

    @property
    def hi(self) -> np.ndarray:
        """The upper ends."""
        return _read_only(self._hi)[()]

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the axes."""
        return self._lo.shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return self._lo.ndim

    @property
    def size(self) -> int:
        """The number of intervals."""
        return self._lo.size

    @property
    def is_empty(self) -> np.ndarray:
        """Which intervals hold no number."""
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

    def __len__(self) -> int:
        if not self.ndim:
            raise TypeError("a single interval has no length: its bounds are .lo and .hi")
        return len(self._lo)

    def __getitem__(self, index: Any) -> Self:
        return self._arranged(lambda end: end[index])

    def _arranged(self, move: Callable[[np.ndarray], Any]) -> Self:
        """The same intervals in other places."""
        return self._between(move(self._lo), move(self._hi))

    def _between(self, lo: Any, hi: Any) -> Self:
        made = object.__new__(type(self))
        made._lo, made._hi = np.asarray(lo), np.asarray(hi)
        return made

    def reshape(self, *shape: Any) -> Self:
        """The same intervals in another shape.

        Parameters
        ----------
        *shape : ints, or a tuple

        Returns
        -------
        Interval

        Examples
        --------
        >>> jd.Interval(np.zeros(6)).reshape(2, -1).shape
        (2, 3)
        """
        return self._arranged(lambda end: end.reshape(*shape))

    def transpose(self, *axes: Any) -> Self:
        """The same intervals with the axes in another order, by default reversed.

        Parameters
        ----------
        *axes : ints, or a tuple

        Returns
        -------
        Interval

        Examples
        --------
        >>> jd.Interval(np.zeros((2, 3))).transpose().shape
        (3, 2)
        """
        return self._arranged(lambda end: end.transpose(*axes))

    def squeeze(self, axis: Axes = None) -> Self:
        """The same intervals without axes of length one.

        Parameters
        ----------
        axis : int or tuple, optional

        Returns
        -------
        Interval

        Examples
        --------
        >>> jd.Interval(np.zeros((1, 3))).squeeze().shape
        (3,)
        """
        return self._arranged(lambda end: end.squeeze(axis))

    def ravel(self) -> Self:
        """The same intervals along one axis.

        Returns
        -------
        Interval

        Examples
        --------
        >>> jd.Interval(np.zeros((2, 3))).ravel().shape
        (6,)
        """
        return self.reshape(-1)

    def copy(self) -> Self:
        """The same intervals in new memory, which frees a large array that this is a slice of.

        Returns
        -------
        Interval

        Examples
        --------
        >>> jd.Interval(1, 2).copy()
        Interval(1, 2)
        """
        return self._arranged(np.copy)

    flatten = ravel
    T = property(transpose)

    def __iter__(self) -> Iterator[Self]:
        return (self[k] for k in range(len(self)))

    @nearest
    def __eq__(self, other: Any) -> Any:
        """Whether intervals are the same sets, entry by entry; for numbers, see `__lt__`."""
        if isinstance(other, Sets):
            return (self._lo == other._lo) & (self._hi == other._hi)
        if not isinstance(other, numbers.Number | np.ndarray) or is_symbolic(other):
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
        if isinstance(other, Expr) or is_symbolic(other):
            return NotImplemented
        ends = (self._lo, self._hi), ends_of(other, "the other side")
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
        """Whether each interval holds the point, or all of the `Interval`, that it is paired with.

        Parameters
        ----------
        points : numbers, text or Interval
            They broadcast.

        Returns
        -------
        bools

        Examples
        --------
        >>> jd.Interval(0, 1).contains([0.5, 2])
        array([ True, False])
        """
        if isinstance(points, Sets):
            return points.is_empty | ((self._lo <= points._lo) & (points._hi <= self._hi))
        lo, hi = doubles_around(points, "points")
        return (self._lo <= lo) & (hi <= self._hi) & (lo < np.inf) & (hi > -np.inf)

    def __contains__(self, point: Any) -> bool:
        return bool(self.contains(point).all())

    @nearest
    def hull(self, axis: Axes = None) -> Self:
        """The smallest intervals that hold all those along an axis.

        Parameters
        ----------
        axis : int or tuple, optional
            By default all axes.

        Returns
        -------
        Interval

        Examples
        --------
        >>> print(jd.Interval([1, 3], [2, 4]).hull())
        [1, 4]
        """
        lo, hi = self._lo.min(axis, initial=np.inf), self._hi.max(axis, initial=-np.inf)
        return self._between(lo, hi)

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
        """`.6` rounds outward to six digits and `.6f` to six places; `a` is exact, in hexadecimal."""
        return text.array_text(self._lo, self._hi, spec)
