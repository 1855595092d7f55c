"""Functions with kinks and jumps, and the set-valued functions that are their derivatives.

At a kink the derivative holds both one-sided ones. Across a jump it is unbounded, which is what
keeps slopes and the mean value theorem true there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..engine.instruction import instruction
from ..engine.lanes import Lanes, Span
from .arithmetic import (
    CORE,
    INF,
    and_below,
    checked,
    emptied,
    greatest,
    holds_zero,
    hull,
    if_empty,
    if_positive,
    if_thin,
    if_within,
    magnitude,
    meet,
    narrow_magnitude,
    unless_empty,
)
from .exact import Number
from .names import INTERNAL, Names
from .operation import CONTINUOUS, DEFINED, SMOOTH, UNPROVED, Operation, Univariate
from .rounding import add_up
from .value import Value


@instruction(CORE)
def _sign(x: Span) -> Span:
    return Span(*((end > 0.0).choose(1.0, (end < 0.0).choose(-1.0, end)) for end in x))


@instruction(CORE)
def _floor(x: Span) -> Span:
    return Span(x.neg_lo.ceil(), x.hi.floor())


@instruction(CORE)
def integers_in(x: Span) -> Span:
    """The hull of the integers in `x`."""
    return checked(Span(x.neg_lo.floor(), x.hi.floor()))


@instruction(CORE)
def _narrow_floor(x: Span, h: Span) -> Span:
    # The upper end is open: if only that point is left, nothing is.
    h = integers_in(h)
    end = add_up(h.hi, 1.0)
    return emptied(meet(x, Span(h.neg_lo, end)), x.lo >= end)


@instruction(CORE)
def _if_holds_zero(x: Span, yes: Span, no: Span) -> Span:
    return holds_zero(x).pick(yes, no)


@instruction(CORE)
def _one_sided_signs(x: Span) -> Span:
    def sign(end: Lanes) -> Lanes:
        return (end >= 0.0).choose(1.0, (end < 0.0).choose(-1.0, end))

    return Span(sign(x.neg_lo), sign(x.hi))


class _Abs(Univariate):
    name, point = "abs", np.abs
    names = Names(
        "The absolute value.",
        "[-2, 1] -> [0.000, 2.000]",
        numpy="absolute fabs",
        sympy="Abs",
        minibex="abs",
        nl=15,
        text="fabs",
        latex=r"\left|%s\right|",
    )

    def range(self, *x: Value) -> Value:
        return magnitude(x[0])

    def fold(self, *x: Number) -> Number:
        return -x[0] if x[0] < 0 else x[0]

    def derivative(self, x: Any, h: Any) -> Any:
        return ABS_SLOPE(x)

    def curvature(self, x: Value, h: Value) -> int:
        return 1

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        return [narrow_magnitude(x[0], h)]

    def slopes(self, z: Sequence[Value], x: Sequence[Value], hz: Value, h: Value) -> list[Value]:
        both, (slope,) = hull(z[0], x[0]), super().slopes(z, x, hz, h)
        for sign in (-1, 1):  # up to the kink it is linear, although its derivative there is not
            slope = if_within(sign * both, h.interval(0.0, INF), h.lift(sign), slope)
        return [slope]

    def regularity(self, x: Sequence[Value], h: Value) -> Value:
        return _if_holds_zero(x[0], h.lift(CONTINUOUS), h.lift(SMOOTH))


class _Step(Univariate):
    """A function that is constant between its jumps."""

    steps = True

    def breaks(self, x: Value) -> Value:
        """An interval that is empty unless `x` holds a point where the function jumps."""
        return meet(x, x.lift(0))

    def regularity(self, x: Sequence[Value], h: Value) -> Value:
        # The values must be this box's own: a caller's may have been narrowed.
        on_break = if_thin(self.range(x[0]), h.lift(CONTINUOUS), h.lift(DEFINED))
        return if_empty(self.breaks(x[0]), h.lift(SMOOTH), on_break)

    def slopes(self, z: Sequence[Value], x: Sequence[Value], hz: Value, h: Value) -> list[Value]:
        across = h.interval(0.0, INF) if self.monotone else h.entire()
        return [if_thin(hull(hz, h), h.lift(0), across)]


class _Sign(_Step):
    name, point, monotone = "sign", np.sign, 1
    names = Names(
        "The sign: -1, 0 or 1.",
        "[0, 2] -> [0.000, 1.000]",
        numpy="sign",
        sympy="sign",
        minibex="sign",
    )

    def range(self, *x: Value) -> Value:
        return _sign(x[0])

    def fold(self, *x: Number) -> Number:
        return (x[0] > 0) - (x[0] < 0)

    def derivative(self, x: Any, h: Any) -> Any:
        return JUMP(x)

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        sides = ((-INF, 0.0), (0.0, 0.0), (0.0, INF))
        parts = [meet(x[0], h.interval(*side)) for side in sides]
        kept = [
            unless_empty(part, meet(meet(h, _sign(part)), h.lift(sign)))
            for sign, part in zip((-1, 0, 1), parts, strict=True)
        ]
        return [hull(hull(kept[0], kept[1]), kept[2])]


class _AbsSlope(_Step):
    """The sign, but anything in [-1, 1] at 0."""

    name, point, monotone = "dabs", np.sign, 1
    names = Names(to_sympy=lambda sympy, made, x: sympy.sign(x))

    def range(self, *x: Value) -> Value:
        return _one_sided_signs(x[0])

    def derivative(self, x: Any, h: Any) -> Any:
        return JUMP(x)

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        x_, zero = x[0], h.lift(0)
        below = if_positive(h + 1, zero, h.interval(-INF, 0.0))
        above = if_positive(1 - h, zero, h.interval(0.0, INF))
        return [unless_empty(meet(x_, hull(below, above)), h)]


class _Floor(_Step):
    """`floor(x)` for `side = 1`, and `ceil(x) = -floor(-x)` for `side = -1`."""

    monotone = 1

    def __init__(self, name: str, side: int, names: Names) -> None:
        self.name, self.side, self.names = name, side, names
        self.point = np.floor if side > 0 else np.ceil

    def range(self, *x: Value) -> Value:
        return self.side * _floor(self.side * x[0])

    def fold(self, *x: Number) -> Number:
        return self.side * math.floor(self.side * x[0])

    def breaks(self, x: Value) -> Value:
        return integers_in(x)

    def derivative(self, x: Any, h: Any) -> Any:
        return JUMPS(x)

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        return [self.side * _narrow_floor(self.side * x[0], self.side * h)]


class _Impulse(_Step):
    """Zero, but any of `heights` at 0 or, if `periodic`, at every integer."""

    def __init__(
        self, name: str, periodic: bool, heights: tuple[float, float], names: Names = INTERNAL
    ) -> None:
        self.name, self.periodic, self.heights, self.names = name, periodic, heights, names

    def point(self, x: Any) -> Any:  # type: ignore[override]
        return 0.0 * np.sign(x)

    def breaks(self, x: Value) -> Value:
        return integers_in(x) if self.periodic else super().breaks(x)

    def range(self, *x: Value) -> Value:
        return unless_empty(
            if_empty(self.breaks(x[0]), x[0].lift(0), x[0].interval(*self.heights)), x[0]
        )

    def derivative(self, x: Any, h: Any) -> Any:
        return (SPIKES if self.periodic else SPIKE)(x)

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        return [unless_empty(_if_holds_zero(h, x[0], self.breaks(x[0])), h)]


class _Extremum(Operation):
    """`max(x, y)` for `side = 1`, and `min(x, y) = -max(-x, -y)` for `side = -1`."""

    arity, commutes = 2, True

    def __init__(self, name: str, side: int, names: Names) -> None:
        self.name, self.side, self.names = name, side, names
        self.point = np.maximum if side > 0 else np.minimum

    def range(self, *x: Value) -> Value:
        return self.side * greatest(self.side * x[0], self.side * x[1])

    def fold(self, *x: Number) -> Number:
        return max(x) if self.side > 0 else min(x)

    def partials(self, x: Sequence[Any], h: Any) -> Sequence[Any]:
        lead = 0.5 * self.side * ABS_SLOPE(x[0] - x[1])
        return 0.5 + lead, 0.5 - lead

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        a, b, h = self.side * x[0], self.side * x[1], self.side * h
        # Neither exceeds the maximum, and one that the other cannot stand in for equals it.
        ceiling = and_below(h)
        return [self.side * meet(p, if_empty(meet(q, h), h, ceiling)) for p, q in ((a, b), (b, a))]

    def regularity(self, x: Sequence[Value], h: Value) -> Value:
        return ABS.regularity([x[0] - x[1]], h)


class _Where(Operation):
    """`a` where `test <= 0`, else `b`. The branch that is not taken need not be defined."""

    name, arity, branches, steps = "where", 3, (1, 2), True
    names = Names(
        to_sympy=lambda sympy, made, test, a, b: sympy.Piecewise((a, test <= 0), (b, True)),
        minibex="chi",
    )

    def point(self, test: Any, a: Any, b: Any) -> Any:  # type: ignore[override]
        return np.where(test <= 0, a, np.where(test > 0, b, np.nan))

    @staticmethod
    def choose(test: Value, surely: Value, surely_not: Value, unknown: Value) -> Value:
        return if_within(
            test, test.interval(-INF, 0.0), surely, if_positive(test, surely_not, unknown)
        )

    def range(self, *x: Value) -> Value:
        test, a, b = x
        return unless_empty(self.choose(test, a, b, hull(a, b)), test)

    def weights(self, test: Value) -> tuple[Value, Value]:
        """For each branch: 1 where it is surely taken, 0 where surely not, else [0, 1]."""
        first = self.choose(test, test.lift(1), test.lift(0), test.interval(0.0, 1.0))
        return first, 1 - first

    def partials(self, x: Sequence[Any], h: Any) -> Sequence[Any]:
        return SPIKE(x[0]), self(x[0], 1, 0), self(x[0], 0, 1)

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        test, a, b = x
        taken, other = meet(test, h.interval(-INF, 0.0)), meet(test, h.interval(0.0, INF))
        other = if_within(other, h.lift(0), h.interval(INF, -INF), other)
        test = hull(unless_empty(taken, meet(a, h)), unless_empty(other, meet(b, h)))
        return test, self.choose(test, meet(a, h), a, a), self.choose(test, b, meet(b, h), b)

    def regularity(self, x: Sequence[Value], h: Value) -> Value:
        level = self.choose(x[0], h.lift(CONTINUOUS), h.lift(SMOOTH), h.lift(DEFINED))
        return if_empty(x[0], h.lift(UNPROVED), if_positive(-x[0], h.lift(SMOOTH), level))

    def slopes(self, z: Sequence[Value], x: Sequence[Value], hz: Value, h: Value) -> list[Value]:
        # Where two points take different branches their tests differ, and that slope covers all.
        test, zero = hull(z[0], x[0]), h.lift(0)
        return [self.choose(test, zero, zero, h.entire()), *self.weights(test)]


ABS: _Abs = _Abs().register()
SIGN: Operation = _Sign().register()
FLOOR: Operation = _Floor(
    "floor",
    1,
    Names(
        "The greatest integer at or below x.",
        "[-0.5, 1.5] -> [-1.000, 1.000]",
        numpy="floor",
        sympy="floor",
        minibex="floor",
        nl=13,
        latex=r"\left\lfloor %s\right\rfloor",
    ),
).register()
CEIL: Operation = _Floor(
    "ceil",
    -1,
    Names(
        "The least integer at or above x.",
        "[-0.5, 1.5] -> [0.000, 2.000]",
        numpy="ceil",
        sympy="ceiling",
        minibex="ceil",
        nl=14,
        latex=r"\left\lceil %s\right\rceil",
    ),
).register()
MAXIMUM: Operation = _Extremum(
    "maximum",
    1,
    Names(
        "The greatest of two or more arguments.",
        "[1, 4], [2, 3] -> [2.000, 4.000]",
        variadic=True,
        numpy="maximum",
        sympy="Max",
        text="max",
        latex=r"\max",
    ),
).register()
MINIMUM: Operation = _Extremum(
    "minimum",
    -1,
    Names(
        "The least of two or more arguments.",
        "[1, 4], [2, 3] -> [1.000, 3.000]",
        variadic=True,
        numpy="minimum",
        sympy="Min",
        text="min",
        latex=r"\min",
    ),
).register()
WHERE: _Where = _Where().register()

ABS_SLOPE: Operation = _AbsSlope().register()
JUMP: Operation = _Impulse(
    "dsign", False, (0.0, INF), Names(to_sympy=lambda sympy, made, x: 2 * sympy.DiracDelta(x))
).register()
JUMPS: Operation = _Impulse("dfloor", True, (0.0, INF)).register()
SPIKE: Operation = _Impulse("ddsign", False, (-INF, INF)).register()
SPIKES: Operation = _Impulse("ddfloor", True, (-INF, INF)).register()
