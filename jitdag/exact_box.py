"""The bounds of a problem as the exact numbers that they were written as.

A bound such as one tenth lies between two doubles. Whatever refutes must use the outer one, so that
no point of the box is lost; whatever proves must use the inner one, so that none is added. A side
may hold no double at all: `["0.1", "0.1"]` is one number, and its inner bounds are the wrong way round.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from .boxes import plain_bounds, single_box
from .calculus.regularity import is_surely_defined
from .errors import InputError
from .graph.evaluate import enclosure
from .graph.expr import Expr, number, unknown_between
from .graph.node import NUMBER
from .graph.numbers import normal
from .interval import Interval, doubles_around, trusted
from .interval.bounds import exact_value

#: A double, or a constant expression for a number that is none.
End = float | Expr


def doubles_of(end: End) -> tuple[float, float]:
    return enclosure(end) if isinstance(end, Expr) else (end, end)


def require_value(end: object) -> None:
    """A range that is not empty does not show that a constant has a value."""
    if isinstance(end, Expr) and not is_surely_defined(end):
        raise InputError(
            f"the bound {end!s:.80} is not proved to have a value: it is within rounding of the "
            "edge of its domain"
        )


def _in_order(lower: End, upper: End) -> bool | None:
    """Whether `lower <= upper`; `None` if one of them is only enclosed, as pi is."""
    ends = [
        e if not isinstance(e, Expr) else e.data if e.op is NUMBER else None for e in (lower, upper)
    ]
    if math.inf in (-doubles_of(lower)[1], doubles_of(upper)[0]):  # one end is infinite
        return True
    return None if None in ends else bool(Fraction(ends[0]) <= Fraction(ends[1]))  # type: ignore[arg-type]


def _is_plain_side(side: Any) -> bool:
    """Whether it is a pair of doubles in order, as most are: it needs no further checks."""
    return (
        type(side) in (list, tuple)
        and len(side) == 2
        and {type(side[0]), type(side[1])} <= {int, float}
        and -(2**53) <= side[0] <= side[1] <= 2**53
    )


class ExactBox:
    """One box. `outer` and `inner` are `(2, n)` doubles, with each exact bound between the two.

    `written` has both ends of each side of which an end is no double; `doubles` gives the others.
    """

    def __init__(self, doubles: Any, written: dict[int, tuple[End, End]] | None = None) -> None:
        self.outer = np.array(doubles, float)
        self.inner = self.outer.copy()
        #: The sides of parameters. They count as fixed, at the values that each box has.
        self.given = np.zeros(self.outer.shape[1], bool)
        self.written: dict[int, tuple[End, End]] = {}
        for k, (lower, upper) in (written or {}).items():
            (lo, inner_lo), (inner_hi, hi) = doubles_of(lower), doubles_of(upper)
            is_empty = lo == math.inf or hi == -math.inf or lo > hi
            for end in () if is_empty else (lower, upper):
                require_value(end)
            if is_empty or (inner_lo > inner_hi and _in_order(lower, upper) is False):
                lo, inner_lo, inner_hi, hi = math.inf, math.inf, -math.inf, -math.inf
            self.outer[:, k], self.inner[:, k] = (lo, hi), (inner_lo, inner_hi)
            if lo <= hi and (lo, hi) != (inner_lo, inner_hi):
                self.written[k] = lo if lo == inner_lo else lower, hi if hi == inner_hi else upper

    @classmethod
    def of(cls, bounds: Any, n: int) -> ExactBox:
        """From bounds as a user gives them, which are checked."""
        if isinstance(bounds, ExactBox):
            return bounds
        if type(bounds) is list and len(bounds) == n > 0 and all(map(_is_plain_side, bounds)):
            plain = cls(list(zip(*bounds, strict=True)))
            plain.lacks_double, plain.is_inhabited = np.zeros(n, bool), True
            return plain
        bounds = plain_bounds(bounds)
        if n == 1 and isinstance(bounds, list) and np.array(bounds, object).shape == (2,):
            bounds = [bounds]  # one variable needs no list of pairs
        elif n == 1 and isinstance(bounds, Interval) and not bounds.ndim:
            bounds = bounds[None]
        box, written = single_box(bounds, n, "bounds"), {}
        if hasattr(bounds, "__array__") and not isinstance(bounds, Interval):
            bounds = np.asarray(bounds)  # a table is indexed by its columns' names
        if n and not isinstance(bounds, Interval) and not isinstance(bounds[0], Interval):
            below, above = doubles_around(bounds, "bounds")
            for k in np.flatnonzero((below != above).any(axis=1)).tolist():
                lower, upper = map(_as_end, np.asarray(bounds[k], object))
                written[k] = lower, upper
        return cls([box._lo, box._hi], written)

    @classmethod
    def from_ends(cls, sides: Sequence[Sequence[Any]]) -> ExactBox:
        """From pairs of floats, exact numbers or constants. A reversed pair is an empty side."""
        written = {k: (_as_end(lower), _as_end(upper)) for k, (lower, upper) in enumerate(sides)}
        return cls(np.empty((2, len(sides))), written)

    @classmethod
    def between(cls, outer: Interval, inner: np.ndarray) -> ExactBox:
        """With bounds of which only the doubles on either side are known; `inner` is `(n, 2)`.

        A side of two neighbouring doubles may have been written as one number between them.
        """
        sides: list[Sequence[End]] = []
        for (lo, hi), (inner_lo, inner_hi) in zip(
            outer.pairs.tolist(), inner.tolist(), strict=True
        ):
            if lo < hi == math.nextafter(lo, math.inf):
                sides.append((unknown_between(lo, hi),) * 2)
            else:
                ends = ((lo, inner_lo), (inner_hi, hi))
                sides.append(tuple(a if a == b else unknown_between(a, b) for a, b in ends))
        return cls.from_ends(sides)

    def __len__(self) -> int:
        return self.outer.shape[1]

    def ends(self, k: int) -> tuple[End, End]:
        return self.written.get(k) or (float(self.outer[0, k]), float(self.outer[1, k]))

    def pick(self, places: Sequence[int]) -> ExactBox:
        written = {new: self.written[k] for new, k in enumerate(places) if k in self.written}
        return ExactBox(self.outer[:, list(places)], written)

    def extended(self, more: Interval) -> ExactBox:
        return ExactBox(np.hstack([self.outer, [more._lo, more._hi]]), self.written)

    def with_given(self, given: np.ndarray) -> ExactBox:
        if not given.any():
            return self
        box = ExactBox(self.outer, self.written)
        box.given = given
        return box

    def whole_where(self, integer: np.ndarray) -> ExactBox:
        """With the bounds of the integer variables moved to the nearest integers inside."""
        if not integer.any():
            return self
        doubles = np.where(integer, [np.ceil(self.outer[0]), np.floor(self.outer[1])], self.outer)
        written = dict(self.written)
        for k in (k for k in written if integer[k]):
            lower, upper = written[k]
            written[k] = (
                lower.__ceil__() if isinstance(lower, Expr) else doubles[0, k],
                upper.__floor__() if isinstance(upper, Expr) else doubles[1, k],
            )
        return ExactBox(doubles, written)

    @property
    def interval(self) -> Interval:
        """Rounded outward."""
        if self.is_inhabited:
            return trusted(self.outer[0].copy(), self.outer[1].copy())
        empty = self.outer[0] > self.outer[1]
        return trusted(*np.where(empty, [[math.inf], [-math.inf]], self.outer))

    @cached_property
    def lacks_double(self) -> np.ndarray:
        """Which sides are not known to hold a double."""
        lo, hi = self.inner
        return np.asarray((lo > hi) | (lo == math.inf) | (hi == -math.inf))

    @cached_property
    def is_fixed(self) -> np.ndarray:
        """Which sides are one number."""
        fixed = self.outer[0] == self.outer[1]
        for k, (lower, upper) in self.written.items():
            fixed[k] = lower is upper
        return fixed | self.given

    @cached_property
    def is_inhabited(self) -> bool:
        """Whether the box is proved to hold a point."""
        ends = (self.ends(k) for k in np.flatnonzero(self.lacks_double & ~self.is_fixed).tolist())
        return (self.outer[0] <= self.outer[1]).all().item() and all(
            _in_order(*side) for side in ends
        )

    @cached_property
    def usable(self) -> np.ndarray:
        """The `(2, n)` bounds for points: the inner ones, or the outer where no double is inside."""
        return np.where(self.lacks_double, self.outer, self.inner)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(points, self.usable[0]), self.usable[1])

    def around(self, lo: np.ndarray, hi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Boxes widened to the whole of each side that holds no double, and so to a point of it."""
        if not np.count_nonzero(self.lacks_double):
            return lo, hi
        lacks = self.lacks_double
        return np.where(lacks, self.outer[0], lo), np.where(lacks, self.outer[1], hi)

    def holds(self, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        """Which boxes from `around` surely lie in this one, but for the sides that it widens."""
        inside = ((self.inner[0] <= lo) & (hi <= self.inner[1])) | self.lacks_double
        return np.asarray(inside.all(axis=-1) & self.is_inhabited)


def as_constant(end: End) -> Expr | None:
    """An end as the side of a constraint; `None` if it is infinite."""
    return end if isinstance(end, Expr) else None if math.isinf(end) else number(normal(end))


def _as_end(value: Any) -> End:
    value = exact_value(value)
    if type(value) is int and abs(value) <= 2**53:
        return float(value)
    return value if isinstance(value, float | Expr) else number(value)
