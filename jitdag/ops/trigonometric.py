"""Sine, cosine and tangent. Past `trig.LIMIT` the result is their whole range."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..engine.instruction import Instruction, instruction
from ..engine.lanes import Lanes, Mask, Span
from .algebraic import SQR
from .arithmetic import INF, add, hull, if_within, is_zero, meet
from .exact import LARGEST, Number
from .inverse_trigonometric import ACOS, ASIN, ATAN, PI
from .kernels import constants, trig
from .kernels.estimate import Estimate, side_by_side
from .monotone import capped
from .names import Names
from .operation import SMOOTH, UNPROVED, Univariate
from .rounding import add_up, div_up, mul_up
from .value import Value

_ORIGIN = (0.0, 0.0)
#: A width that is above 2 pi however it was rounded.
_OVER_A_PERIOD = 6.2832
#: What a wave's kernel says of a point: the value, and the number of the monotonic stretch.
_Point = tuple[Estimate, Lanes]


def _too_far(x: Span) -> Mask:
    return x.neg_lo.max(x.hi) > trig.LIMIT


def _upper(y: Estimate, ceiling: float) -> Lanes:
    """These estimates have the sign of the true value, and are 0 only at 0."""
    return capped(y.upper(), y.value, _ORIGIN, ceiling)


def _sine_range(x: Span, at_lo: _Point, at_hi: _Point) -> Span:
    (a, first), (b, last) = at_lo, at_hi
    neg_lo = _upper(-Estimate(a.value.min(b.value), a.steps), 1.0)
    hi = _upper(Estimate(a.value.max(b.value), a.steps), 1.0)
    # A minimum begins each even stretch and a maximum each odd one. An end that is counted on the
    # wrong side of one is so close to it that its own bound is -1 or 1.
    first, last, too_far = first * 0.5, last * 0.5, _too_far(x)
    has_minimum, has_maximum = last.floor() > first, last.ceil() - 0.5 > first
    return Span(
        (has_minimum | too_far).choose(1.0, neg_lo), (has_maximum | too_far).choose(1.0, hi)
    )


def _cosine_range(x: Span, at_lo: _Point, at_hi: _Point) -> Span:
    neg_lo, hi = _sine_range(x, at_lo, at_hi)
    return Span(is_zero(x).choose(-1.0, neg_lo), hi)


def _wave(
    name: str, kernel: Callable[[Lanes], _Point], finish: Callable[[Span, _Point, _Point], Span]
) -> tuple[Instruction, Instruction]:
    """The instructions for a wave's range, and for its rise from one thin interval to another."""

    def enclose(x: Span) -> Span:
        if x.hi.trace.hopes is not None:  # as at the top of a search, when boxes are still wide
            x.hi.trace.hopes.append(x.neg_lo + x.hi > _OVER_A_PERIOD)
            return x.constant(-1.0, 1.0)
        return finish(x, *side_by_side(kernel, (x.lo,), (x.hi,)))

    def rise(a: Span, b: Span) -> Span:
        if b.hi.trace.hopes is not None:
            b.hi.trace.hopes.append(b.is_empty())
            return b
        at_a, at_b = side_by_side(kernel, (a.hi,), (b.hi,))
        return add(finish(b, at_b, at_b), -finish(a, at_a, at_a))

    return Instruction(enclose, name=name, hopeful=True), Instruction(
        rise, name=f"{name}_rise", hopeful=True
    )


_sin, _sin_rise = _wave("sin", trig.sin, _sine_range)
_cos, _cos_rise = _wave("cos", trig.cos, _cosine_range)


@instruction()
def _tan(x: Span) -> Span:
    (a, first), (b, last) = side_by_side(trig.tan, (x.lo,), (x.hi,))
    has_pole = (last > first) | _too_far(x)
    return has_pole.pick(x.constant(-INF, INF), Span(_upper(-a, INF), _upper(b, INF)))


@instruction()
def _narrow_periodic(x: Span, arc: Span, shift: Span, step: Span) -> Span:
    """The hull of `x` within `arc + m pi`, over m = shift + j step for all integers j.

    `shift` and `step` are thin. m stays a double and is rounded outward, so any size is safe.
    """

    def times(t: Lanes, factor: tuple[float, float]) -> Lanes:
        return mul_up(t, t.sign_bit().choose(*factor))

    def last_point(end: Lanes, arc: Span) -> Lanes:
        turns = times(add_up(end, arc.neg_lo), constants.enclosure(1 / constants.pi()))
        j = div_up(add_up(turns, shift.neg_lo), step.hi).floor()
        m = add_up(mul_up(j, step.hi), shift.hi)
        # Rounding may have let in a copy that starts beyond the end. Then, if m is exact, step back.
        starts_beyond = add_up(add_up(times(-m, PI), arc.neg_lo), end) < 0.0
        m = (starts_beyond & (abs(m) < 2.0**52)).choose(add_up(m, step.neg_lo), m)
        return add_up(times(m, PI), arc.hi)

    # The mirror image has the same m, since twice the shift is a multiple of the step.
    return meet(x, Span(last_point(x.neg_lo, -arc), last_point(x.hi, arc)))


def _copies(x: Value, arc: Value, shift: int, step: int) -> Value:
    return _narrow_periodic(x, arc, x.lift(shift), x.lift(step))


class _Sin(Univariate):
    name, point, costly = "sin", np.sin, True
    names = Names(
        "The sine.",
        "[1, 2] -> [0.841, 1.000]",
        numpy="sin",
        sympy="sin",
        minibex="sin",
        nl=41,
        latex=r"\sin",
    )

    def range(self, *x: Value) -> Value:
        return _sin(x[0])

    def rise(self, a: Value, b: Value) -> Value:
        return _sin_rise(a, b)

    def fold(self, *x: Number) -> Number | None:
        return None if x[0] else 0

    def derivative(self, x: Any, h: Any) -> Any:
        return COS(x)

    def curvature(self, x: Value, h: Value) -> Value:
        return -h

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        arc = ASIN(h)
        return [hull(_copies(x[0], arc, 0, 2), _copies(x[0], -arc, 1, 2))]


class _Cos(Univariate):
    name, point, costly = "cos", np.cos, True
    names = Names(
        "The cosine.",
        "[1, 2] -> [-0.417, 0.541]",
        numpy="cos",
        sympy="cos",
        minibex="cos",
        nl=46,
        latex=r"\cos",
    )

    def range(self, *x: Value) -> Value:
        return _cos(x[0])

    def rise(self, a: Value, b: Value) -> Value:
        return _cos_rise(a, b)

    def fold(self, *x: Number) -> Number | None:
        return None if x[0] else 1

    def derivative(self, x: Any, h: Any) -> Any:
        return -SIN(x)

    def curvature(self, x: Value, h: Value) -> Value:
        return -h

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        arc = ACOS(h)
        return [hull(_copies(x[0], arc, 0, 2), _copies(x[0], -arc, 0, 2))]


class _Tan(Univariate):
    name, point, costly, has_gaps = "tan", np.tan, True, True
    names = Names(
        "The tangent, off its poles.",
        "[0, 1] -> [0.000, 1.558]",
        numpy="tan",
        sympy="tan",
        minibex="tan",
        nl=38,
        latex=r"\tan",
    )

    @property
    def total(self) -> bool:  # type: ignore[override]
        return False

    def range(self, *x: Value) -> Value:
        return _tan(x[0])

    def fold(self, *x: Number) -> Number | None:
        return None if x[0] else 0

    def derivative(self, x: Any, h: Any) -> Any:
        return 1 + SQR(h)

    def curvature(self, x: Value, h: Value) -> Value:
        return h

    def regularity(self, x: Sequence[Value], h: Value) -> Value:
        # The values must be this box's own: a caller's may have been narrowed.
        bounded = h.interval(-LARGEST, LARGEST)
        return if_within(self.range(x[0]), bounded, h.lift(SMOOTH), h.lift(UNPROVED))

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        return [_copies(x[0], ATAN(h), 0, 1)]


SIN: Univariate = _Sin().register()
COS: Univariate = _Cos().register()
TAN: Univariate = _Tan().register()
