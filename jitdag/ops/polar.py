"""Polar coordinates: the radius `hypot(x, y)` and the angle `atan2(y, x)` in (-pi, pi]."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..engine.instruction import instruction
from ..engine.lanes import Lanes, Mask, Span
from .algebraic import SQR, square_root
from .arithmetic import (
    INF,
    and_below,
    chain,
    emptied,
    holds_zero,
    hull,
    is_zero,
    magnitude,
    meet,
    narrow_factor,
    narrow_magnitude,
    or_entire,
)
from .exact import Number
from .inverse_trigonometric import HALF_PI, PI, principal_tangent
from .kernels import arc
from .kernels.estimate import Estimate, side_by_side
from .names import Names
from .operation import CONTINUOUS, DEFINED, SMOOTH, UNPROVED, Operation, if_at_least
from .piecewise import ABS, MAXIMUM, SPIKE
from .rounding import add_down, add_up, mul_down, mul_up, sqrt_down, sqrt_up
from .value import Value

_LOGIC = "polar_logic"


def _radius(a: Lanes, b: Lanes, upward: bool) -> Lanes:
    """For a, b >= 0, every step rounded one way, and scaled so that the squares stay in range."""
    add, mul, sqrt = (add_up, mul_up, sqrt_up) if upward else (add_down, mul_down, sqrt_down)
    larger = a.max(b)
    huge, tiny = larger > 2.0**500, larger < 2.0**-450
    factor = huge.choose(2.0**-600, tiny.choose(2.0**600, 1.0))
    back = huge.choose(2.0**600, tiny.choose(2.0**-600, 1.0))
    p, q = mul(a, factor), mul(b, factor)
    radius = mul(sqrt(abs(add(mul(p, p), mul(q, q)))), back)
    return a.min(b).equals(0.0).choose(larger, radius.max(larger))


@instruction(commutes=True)
def _hypot(x: Span, y: Span) -> Span:
    a, b = magnitude(x), magnitude(y)
    result = Span(-_radius(a.lo, b.lo, upward=False), _radius(a.hi, b.hi, upward=True))
    return emptied(result, x.hi.is_nan(y.hi))


@instruction(_LOGIC)
def _hypot_level(x: Span, y: Span) -> Span:
    level = (holds_zero(x) & holds_zero(y)).choose(CONTINUOUS, SMOOTH)
    return Span(-level, level)


def _unit(x: Value) -> Value:
    return meet(or_entire(x), x.interval(-1.0, 1.0))


class _Hypot(Operation):
    name, arity, commutes, steep, point = "hypot", 2, True, True, np.hypot
    names = Names(
        "`sqrt(x**2 + y**2)`, without overflow.",
        "[3, 5], [4, 12] -> [5.000, 13.000]",
        numpy="hypot",
        sympy="hypot",
        to_sympy=lambda sympy, made, *x: sympy.sqrt(
            made(sympy.Add, *(made(sympy.Pow, side, 2) for side in x))
        ),
    )

    def range(self, *x: Value) -> Value:
        return _hypot(*x)

    def fold(self, *x: Number) -> Number | None:
        return None if all(x) else ABS.fold(x[0] or x[1])

    def partials(self, x: Sequence[Any], h: Any) -> Sequence[Any]:
        return x[0] / h, x[1] / h

    def labels(self, x: Sequence[Value], h: Value) -> list[Value]:
        level = _hypot_level(*x)
        return [_unit(if_at_least(level, SMOOTH, side / h, h.entire())) for side in x]

    def regularity(self, x: Sequence[Value], h: Value) -> Value:
        return _hypot_level(*x)

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        def leg(side: Value, other: Value) -> Value:
            # The second bound still works where the squares overflow or underflow.
            size = meet(square_root(h.squared() - other.squared()), and_below(h))
            return narrow_magnitude(side, size)

        first = leg(x[0], x[1])
        return first, leg(x[1], first)

    def slopes(self, z: Sequence[Value], x: Sequence[Value], hz: Value, h: Value) -> list[Value]:
        # The difference of two radii is the difference of their squares over their sum.
        return [_unit((centre + side) / (hz + h)) for centre, side in zip(z, x, strict=True)]


def _angle(height: Lanes, x: Lanes) -> Estimate:
    """Of a point other than the origin, with a height of at least 0, not both infinite."""
    width = abs(x)
    return arc.angle(height.min(width) / height.max(width), height > width, x < 0.0)


def _corner(y: Span, x: Span, above: Mask) -> tuple[Lanes, Lanes]:
    """|y| and x at the greatest angle of a box off the cut, which is positive where `above`."""
    from_above = (x.neg_lo > 0.0).choose(y.lo.at_least(0.0), y.hi)
    from_below = (x.hi > 0.0).choose(y.hi, y.lo)
    # A stretch of the axis that ends at the origin has the angle of its other points.
    right = (x.hi.equals(0.0) & from_below.equals(0.0)).choose(-1.0, x.hi)
    return abs(above.choose(from_above, from_below)), above.choose(x.lo, right)


def _crosses_cut(y: Span, x: Span) -> Mask:
    return (x.neg_lo > 0.0) & (y.neg_lo > 0.0) & (y.hi >= 0.0)


@instruction()
def _atan2(y: Span, x: Span) -> Span:
    # The lower end is the upper one of the mirror image, except that the cut itself is at +pi.
    positive = (y.neg_lo > 0.0, (y.hi > 0.0) | (y.hi.equals(0.0) & (x.neg_lo > 0.0)))
    sizes = side_by_side(_angle, _corner(-y, x, positive[0]), _corner(y, x, positive[1]))
    ends = [
        Estimate(above.choose(size, -size), steps).upper().at_most(above.choose(PI[1], 0.0))
        for above, (size, steps) in zip(positive, sizes, strict=True)
    ]
    result = _crosses_cut(y, x).pick(x.constant(-PI[1], PI[1]), Span(*ends))
    return emptied(result, x.hi.is_nan(y.hi) | (is_zero(x) & is_zero(y)))


@instruction(_LOGIC)
def _atan2_level(y: Span, x: Span) -> Span:
    on_cut = (holds_zero(y) & (x.neg_lo > 0.0)).choose(CONTINUOUS, SMOOTH)
    level = _crosses_cut(y, x).choose(DEFINED, on_cut)
    level = (holds_zero(x) & holds_zero(y)).choose(UNPROVED, level)
    return Span(-level, level)


@instruction(_LOGIC)
def _off_origin(a: Span, b: Span) -> Span:
    """`a`, or empty where the box `(a, b)` is empty or just the origin."""
    return emptied(a, b.is_empty() | (is_zero(a) & is_zero(b)))


@instruction(_LOGIC)
def _unless_across_cut(label: Span, y: Span, x: Span) -> Span:
    return _crosses_cut(y, x).pick(x.constant(-INF, INF), label)


class _Atan2(Operation):
    name, arity, total, costly = "atan2", 2, False, True
    names = Names(
        "The angle in (-pi, pi] of the point (x, y), other than the origin.",
        "[1, 2], [-1, 1] -> [0.785, 2.357]",
        numpy="arctan2",
        sympy="atan2",
        minibex="atan2",
        nl=48,
        text="arctan2",
        parameters="y, x",
    )

    def point(self, y: Any, x: Any) -> Any:  # type: ignore[override]
        # Adding 0 makes -0.0 the same point as 0.0.
        return np.where((y == 0) & (x == 0), np.nan, np.arctan2(y + 0.0, x))

    def range(self, *x: Value) -> Value:
        return _atan2(*x)

    def fold(self, *x: Number) -> Number | None:
        return 0 if x[0] == 0 and x[1] > 0 else None

    @staticmethod
    def _smooth_partials(y: Any, x: Any) -> tuple[Any, Any]:
        square = SQR(x) + SQR(y)
        return x / square, -(y / square)

    def partials(self, x: Sequence[Any], h: Any) -> Sequence[Any]:
        by_y, by_x = self._smooth_partials(*x)
        return by_y + SPIKE(MAXIMUM(ABS(x[0]), x[1])), by_x  # that maximum is 0 just on the cut

    def labels(self, x: Sequence[Value], h: Value) -> list[Value]:
        by_y, by_x = map(or_entire, self._smooth_partials(*x))
        return [_unless_across_cut(by_y, *x), by_x]

    def regularity(self, x: Sequence[Value], h: Value) -> Value:
        return _atan2_level(*x)

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        """Each quadrant is mirrored into the first, where y = t x for a tangent t up to inf."""
        positive, ys, xs = h.interval(0.0, INF), [], []
        for y_sign in (1, -1):
            for x_sign in (1, -1):
                angle = y_sign * h if x_sign > 0 else h.interval(*PI) - y_sign * h
                tangent = principal_tangent(meet(angle, h.interval(0.0, HALF_PI[1])))
                width = meet(x_sign * x[1], positive)
                height = meet(meet(y_sign * x[0], positive), chain(width, tangent))
                width = narrow_factor(width, height, tangent)
                ys.append(y_sign * _off_origin(height, width))
                xs.append(x_sign * _off_origin(width, height))
        return reduce(hull, ys), reduce(hull, xs)


HYPOT: Operation = _Hypot().register()
ATAN2: Operation = _Atan2().register()
