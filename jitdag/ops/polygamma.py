"""The derivatives of lgamma, of every order, in plain interval arithmetic."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from ..engine.instruction import instruction
from ..engine.lanes import Mask, Span
from .algebraic import power
from .arithmetic import INF, hull, if_within, midpoint, unless_empty, upper_end
from .floats import middle_of_range
from .inverse_trigonometric import PI
from .kernels.gamma import euler_maclaurin
from .logarithm import LOG
from .names import Names
from .operation import SMOOTH, UNPROVED, Univariate, numbered
from .piecewise import FLOOR
from .series import horner
from .trigonometric import COS, SIN
from .value import Value, total

#: The argument is moved up by this, and then this many terms of the asymptotic series are taken.
#: The remainder, which is enclosed, is then smaller than the roundings at every order.
_SHIFT, _TERMS = 10, 8
#: Beyond this order the factorial overflows, and the enclosure is the whole line.
MAX_ORDER = 170


def touches_pole(x: Span) -> Mask:
    return x.lo.ceil() <= x.hi.min(0.0)


@instruction()
def _level_off_poles(x: Span) -> Span:
    level = touches_pole(x).choose(UNPROVED, SMOOTH)
    return Span(-level, level)


class WithPoles(Univariate):
    """A function that is smooth but for poles at 0, -1, -2 and so on."""

    has_gaps = True
    point = middle_of_range

    @property
    def total(self) -> bool:  # type: ignore[override]
        return False

    def regularity(self, x: Sequence[Value], h: Value) -> Value:
        return _level_off_poles(x[0])


def _tail(s: int, u: Value) -> Value:
    """sum((y + j)^-s over j >= 0) less the integral of t^-s from y on, at y = 1 / u. It rises with u.

    The derivatives of t^-s keep their signs, so the remainder of the Euler-Maclaurin series is a
    share of its next term.
    """
    last = u.lift(euler_maclaurin(s, _TERMS + 1))
    coefficients = [euler_maclaurin(s, k) for k in range(1, _TERMS + 1)]
    series = horner([*coefficients, hull(last, u.lift(0))], u.squared())
    return power(s).range(u) * (0.5 + u * series)


def _hurwitz(s: int, x: Value) -> Value:
    """sum((x + j)^-s over j >= 0) for x >= 0. For s = 1 it stands for -digamma(x)."""
    u = 1 / (x + _SHIFT)
    integral = -LOG(x + _SHIFT) if s == 1 else power(s - 1).range(u) / (s - 1)
    tail = hull(*(_tail(s, side * upper_end(side * u)) for side in (-1, 1)))
    terms = (power(s).range(1 / (x + j)) for j in range(_SHIFT - 1, -1, -1))
    return total([tail, *terms, integral], x.lift(0))


@functools.cache
def _cotangent_coefficients(s: int) -> tuple[Fraction, ...]:
    """Each sum is minus the derivative of the one before, over s - 1, and c' = -pi (1 + c^2)."""
    if s == 1:
        return Fraction(0), Fraction(1)
    zeros = [Fraction(0)] * 2
    slopes = [k * c / (s - 1) for k, c in enumerate(_cotangent_coefficients(s - 1))][1:]
    return tuple(a + b for a, b in zip(slopes + zeros, zeros + slopes, strict=True))


def _periodic(s: int, x: Value) -> Value:
    """sum((x + j)^-s over all integers j): pi^s times a polynomial in c = cot(pi x)."""
    pi, coefficients = x.interval(*PI), _cotangent_coefficients(s)
    angle = pi * (x - FLOOR(midpoint(x) + 0.5))  # any integer will do; the nearest keeps the digits
    c = COS(angle) / SIN(angle)
    even = power(s).range(pi) * horner(coefficients[s % 2 :: 2], c.squared())
    return c * even if s % 2 else even


class Polygamma(WithPoles):
    """The derivative of lgamma of order `order + 1`. Get one from `polygamma`."""

    def __init__(self, order: int) -> None:
        self.order, self.name = order, f"polygamma{order}"
        self.names = Names(
            to_sympy=lambda sympy, made, x: sympy.polygamma(order, x, evaluate=False),
            latex=rf"\psi^{{({order})}}",
        )

    def range(self, *x: Value) -> Value:
        """(-1)^s (s - 1)! times the sum of (x + j)^-s over j >= 0, for s = order + 1."""
        (t,), s = x, self.order + 1
        if self.order > MAX_ORDER:
            return unless_empty(t.entire(), t)
        left, right = t.interval(-INF, 0.0), t.interval(0.0, INF)
        direct = _hurwitz(s, if_within(t, right, t, 1 - t))
        # The terms for j < 0 are those at 1 - x, but for their sign.
        reflected = _periodic(s, t) - (-1) ** s * direct
        across = unless_empty(t.entire() if s % 2 else right, t)
        found = if_within(t, right, direct, if_within(t, left, reflected, across))
        return found * ((-1) ** s * math.factorial(s - 1))

    def derivative(self, x: Any, h: Any) -> Any:
        return polygamma(self.order + 1)(x)

    def curvature(self, x: Value, h: Value) -> int | None:
        return 1 if self.order % 2 else None

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        return [unless_empty(x[0], h)]


#: By the order; 0 is the digamma function.
polygamma = numbered("polygamma", Polygamma)
