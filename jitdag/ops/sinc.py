"""`sin(pi x) / (pi x)`, and its derivatives of every order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from ..engine.instruction import instruction
from ..engine.lanes import Span
from .algebraic import power
from .arithmetic import (
    INF,
    and_below,
    emptied,
    greatest,
    hull,
    if_within,
    magnitude,
    meet,
    narrow_magnitude,
    or_entire,
    unless_empty,
    upper_end,
)
from .bracketing import narrow_by_search
from .exact import LARGEST, Number
from .floats import middle_of_range
from .inverse_trigonometric import PI
from .kernels import sinc
from .kernels.estimate import Estimate, side_by_side
from .monotone import capped
from .names import Names
from .operation import Univariate, numbered
from .series import horner
from .trigonometric import COS, SIN
from .value import Value

#: Extrema are counted up to here. Those beyond are smaller than the ones that stand in for them.
_LAST_COUNTED = 2.0**50
#: No extremum is nearer than this to the integer before it. The first is at 1.4303.
_EARLIEST = 0.42
#: Derivatives of higher order only get a bound on their size: their series would be long and cancel.
_LAST_SUMMED = 100


@instruction()
def _sinc(x: Span) -> Span:
    size = magnitude(x)
    a, b = size.lo, size.hi
    (first, steps), (last, _) = side_by_side(sinc.sinc, (a,), (b.at_most(LARGEST),))
    least, most = -first.min(last), first.max(last)
    ends = Span(*(capped(Estimate(y, steps).upper(), y, (0.0, 0.0), 1.0) for y in (least, most)))
    # The extrema before this one are before `a`. It may be so too, but the two after it are not.
    start = (a.at_most(_LAST_COUNTED) - 0.5).ceil().at_least(1.0)

    def with_extrema() -> Span:
        result, margin = ends, 1.0 + sinc.EXTREMUM_ERROR
        for k in (start, start + 1.0, start + 2.0):
            place, height = sinc.extremum(k)
            inside = ((a <= place * margin) | (a >= _LAST_COUNTED)) & (place <= b * margin)
            peak, odd = inside.choose(height * margin, -INF), sinc.is_odd(k)
            result = Span(
                odd.choose(peak.max(result.neg_lo), result.neg_lo),
                odd.choose(result.hi, peak.max(result.hi)),
            )
        return result

    result = ((a < b) & (b - start > _EARLIEST)).patch(with_extrema, ends)
    return emptied(Span(b.equals(0.0).choose(-1.0, result.neg_lo), result.hi), x.is_empty())


class _Sinc(Univariate):
    name, point, costly = "sinc", middle_of_range, True
    names = Names(
        "`sin(pi x) / (pi x)`, and 1 at 0, as in NumPy.",
        "[0, 2] -> [-0.218, 1.000]",
        numpy="sinc",
        to_sympy=lambda sympy, made, x: made(sympy.sinc, sympy.pi * x),
    )

    def range(self, *x: Value) -> Value:
        return _sinc(x[0])

    def fold(self, *x: Number) -> Number | None:
        return int(not x[0]) if Fraction(x[0]).denominator == 1 else None

    def derivative(self, x: Any, h: Any) -> Any:
        return sinc_derivative(1)(x)

    def curvature(self, x: Value, h: Value) -> Value:
        return sinc_derivative(2)(x)

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        reach = or_entire(1 / (h.interval(*PI) * magnitude(h)))  # as |sinc(x)| <= 1 / (pi |x|)
        size = narrow_by_search(self.range, meet(magnitude(x[0]), and_below(reach)), h)
        return [narrow_magnitude(x[0], size)]


def _at_point(n: int, y: Value) -> Value:
    """The n-th derivative of sin(y) / y, which is the integral of t^n cos(y t + n pi/2) over [0, 1]."""
    # The series cancels for large y and the recurrence for small y. They do so equally about here.
    reach = 1 + Fraction(n, 3)
    last = n % 2
    while reach**last > Fraction(math.factorial(last), 2**60 * (n + 1)):
        last += 2
    coefficients: list[Value | Number] = [
        Fraction((-1) ** ((n + k) // 2), math.factorial(k) * (n + k + 1))
        for k in range(n % 2, last, 2)
    ]
    # Lagrange's remainder: no derivative is above 1 in size.
    coefficients.append(y.interval(-1.0, 1.0) / math.factorial(last))
    series = horner(coefficients, y.squared())
    # By Leibniz's rule on y g(y) = sin(y).
    waves, found = (SIN(y), COS(y), -SIN(y), -COS(y)), y.lift(0)
    for k in range(n + 1):
        found = (waves[k % 4] - k * found) / y
    near = hull(y.lift(-reach), y.lift(reach))
    return if_within(y, near, y * series if n % 2 else series, found)


def _greatest_size(n: int, y: Value) -> Value:
    """`[-b, b]` for a bound on that integral: 1 / (n + 1), and by parts 2 / |y|."""
    limits = (y.lift(Fraction(1, n + 1)), or_entire(2 / magnitude(y)))
    below = meet(*map(and_below, limits))
    return meet(below, -below)


class SincDerivative(Univariate):
    """Get one from `sinc_derivative`."""

    point = middle_of_range

    def __init__(self, order: int) -> None:
        self.order, self.name = order, f"dsinc{order}"
        self.names = Names(to_sympy=self._to_sympy, latex=rf"\operatorname{{sinc}}^{{({order})}}")

    def _to_sympy(self, sympy: Any, made: Any, x: Any) -> Any:
        t, n = sympy.Dummy(), self.order
        quotient = (sympy.sin(sympy.pi * t) / (sympy.pi * t)).diff(t, n).subs(t, x)
        at_zero = sympy.pi**n * sympy.cos(n * sympy.pi / 2) / (n + 1)
        return sympy.Piecewise((at_zero, sympy.Eq(x, 0)), (quotient, True))

    def range(self, *x: Value) -> Value:
        """The values at the ends, and what the next derivative but one allows between them.

        With |f''| w^2 / 2 <= c on a width w, f stays within c t (1 - t) of its chord at the share t.
        If the chord rises by d, then f passes an end's value by at most max(c - |d|, 0)^2 / (4 c).
        """
        n, pi = self.order, x[0].interval(*PI)
        y, scale = pi * x[0], power(n).range(pi)
        if n > _LAST_SUMMED:
            return unless_empty(scale * _greatest_size(n, y), y)
        a, b = (side * upper_end(side * y) for side in (-1, 1))
        at_a, at_b = _at_point(n, a), _at_point(n, b)
        c = upper_end(_greatest_size(n + 2, y) * (b - a).squared() / 2)
        overshoot = greatest(c - magnitude(at_b - at_a), y.lift(0)).squared() / (4 * c)
        overshoot = meet(or_entire(overshoot), hull(c, y.lift(0)))  # for 0 / 0, and underflow
        overshoot = unless_empty(overshoot, c)
        between = or_entire(hull(at_a, at_b) + hull(-overshoot, overshoot))
        return unless_empty(scale * meet(between, _greatest_size(n, y)), y)

    def derivative(self, x: Any, h: Any) -> Any:
        return sinc_derivative(self.order + 1)(x)

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        return [unless_empty(x[0], h)]


sinc_derivative = numbered("dsinc", SincDerivative)
SINC: Univariate = _Sinc().register()
