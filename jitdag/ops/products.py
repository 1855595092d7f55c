"""Products and quotients of two expressions. Slopes are from Schichl and Neumaier (2005)."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..engine.instruction import instruction
from ..engine.lanes import Span
from .arithmetic import CORE, holds_zero, meet, narrow_factor, or_entire
from .exact import Number
from .names import Names
from .operation import SMOOTH, UNPROVED, Operation
from .rounding import add_up, mul_up
from .value import Value


@instruction(CORE)
def level_off_zero(x: Span) -> Span:
    """The regularity of a function with a pole at zero."""
    level = holds_zero(x).choose(UNPROVED, SMOOTH)
    return Span(-level, level)


@instruction(CORE)
def _spread(x: Span, weight: Span) -> Span:
    size = mul_up(add_up(x.neg_lo, x.hi), weight.neg_lo.max(weight.hi))
    return Span(-size, size)


@instruction(CORE)
def _if_no_more(a: Span, b: Span, yes: Span, no: Span) -> Span:
    return (a.hi <= b.hi).pick(yes, no)


def _narrow_factor(x: Value, product: Value, other: Value) -> Value:
    bounds = other.bounds
    if bounds is not None and (bounds[0] > 0.0 or bounds[1] < 0.0):
        return meet(x, product / other)
    return narrow_factor(x, product, other)


class _Product(Operation):
    name, arity, commutes, point = "mul", 2, True, np.multiply
    names = Names(to_sympy=lambda sympy, made, a, b: made(sympy.Mul, a, b))

    def range(self, *x: Value) -> Value:
        return x[0] * x[1]

    def fold(self, *x: Number) -> Number:
        return Fraction(x[0]) * Fraction(x[1])

    def partials(self, x: Sequence[Any], h: Any) -> Sequence[Any]:
        return x[1], x[0]

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        left = x[0] if x[0].bounds else _narrow_factor(x[0], h, x[1])
        return left, _narrow_factor(x[1], h, left)

    def slopes(self, z: Sequence[Value], x: Sequence[Value], hz: Value, h: Value) -> list[Value]:
        return [x[1], z[0]]

    def slopes_by_radius(self, z: Sequence[Value], x: Sequence[Value]) -> list[Value]:
        """Of `(Q, z_p)` and `(z_q, P)`, the pair whose uncertain part weighs less."""
        of_left, of_right = _spread(x[0], z[1]), _spread(x[1], z[0])
        return [_if_no_more(of_left, of_right, *pair) for pair in ((z[1], x[1]), (x[0], z[0]))]


class _Quotient(Operation):
    name, arity, total, point = "div", 2, False, np.divide
    names = Names(
        to_sympy=lambda sympy, made, a, b: made(sympy.Mul, a, made(sympy.Pow, b, -1)),
        latex=r"\frac{%s}{%s}",
    )

    def range(self, *x: Value) -> Value:
        return x[0] / x[1]

    def fold(self, *x: Number) -> Number | None:
        return Fraction(x[0]) / Fraction(x[1]) if x[1] else None

    def partials(self, x: Sequence[Any], h: Any) -> Sequence[Any]:
        return 1 / x[1], -(h / x[1])

    def labels(self, x: Sequence[Value], h: Value) -> list[Value]:
        by_top, by_bottom = super().labels(x, h)
        if x[0].bounds:  # c/y^2 keeps its sign across the pole
            by_bottom = meet(by_bottom, or_entire(-(x[0] / x[1].squared())))
        return [by_top, or_entire(by_bottom)]

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        top = meet(x[0], h * x[1])
        return top, _narrow_factor(x[1], top, h)

    def regularity(self, x: Sequence[Value], h: Value) -> Value:
        return level_off_zero(x[1])

    def slopes(self, z: Sequence[Value], x: Sequence[Value], hz: Value, h: Value) -> list[Value]:
        # An identity for any two points with values, so it holds across the pole too.
        return [or_entire(1 / z[1]), or_entire(-(h / z[1]))]


MUL: _Product = _Product().register()
DIV: Operation = _Quotient().register()
