"""Sine, cosine and tangent, for arguments up to `LIMIT` in size."""

from fractions import Fraction
from functools import cache
from math import factorial

from ...engine.lanes import Lanes
from . import binary
from .constants import parts, pi
from .estimate import Estimate, quick_sum
from .polynomial import economise, evaluate

#: Three doubles of pi reduce an argument of this size without loss.
LIMIT = 2.0**40


@cache
def sine_coefficients() -> tuple[float, ...]:
    """Of (sin(r) - r) / r^3, in r^2, for |r| <= pi / 2."""
    reach = Fraction(247, 100)
    return economise(
        lambda k: Fraction((-1) ** (k + 1), factorial(2 * k + 3)), Fraction(0), reach, 8
    )


@cache
def _tangent_term(k: int) -> Fraction:
    """The coefficient of r^(2k + 1) in tan(r), from tan' = 1 + tan^2."""
    if k == 0:
        return Fraction(1)
    square = sum((_tangent_term(j) * _tangent_term(k - 1 - j) for j in range(k)), Fraction(0))
    return square / (2 * k + 1)


@cache
def tangent_coefficients() -> tuple[float, ...]:
    """Of (tan(r) - r) / r^3, in r^2, for |r| <= pi / 4."""
    return economise(lambda k: _tangent_term(k + 1), Fraction(0), Fraction(618, 1000), 15)


def _reduce(x: Lanes, count: Lanes, period: Fraction) -> tuple[Lanes, Lanes]:
    """`x - count * period` as a sum of two doubles (Cody and Waite's method, with FMA)."""
    first, second, third = parts(period, 3)
    rough = count.fma(-first, x)
    r = rough - count * second
    return r, count.fma(-third, count.fma(-second, rough - r))


def _wave(x: Lanes, k: Lanes, count: Lanes) -> tuple[Estimate, Lanes]:
    """(-1)^k sin(x - count pi), and k corrected for the error of the product that chose it."""
    head, low = _reduce(x, count, pi())
    r = head + low
    z = r * r
    y = (z * r).fma(evaluate(sine_coefficients(), z), r)
    return Estimate(binary.is_odd(k).choose(-y, y), 2), k + (r * float(1 / pi())).round()


def sin(x: Lanes) -> tuple[Estimate, Lanes]:
    """The value, and the number of the monotonic stretch that holds x: even where sin rises.

    Within 2^-45 of an extremum the number may be that of either side.
    """
    k = (x * float(1 / pi())).round()
    return _wave(x, k, k)


def cos(x: Lanes) -> tuple[Estimate, Lanes]:
    """As `sin`, at x + pi / 2."""
    k = x.fma(float(1 / pi()), 0.5).round()
    return _wave(x, k, k - 0.5)


def tan(x: Lanes) -> tuple[Estimate, Lanes]:
    """The value, and the integer nearest to x / pi, which changes at each pole."""
    k = (x * float(2 / pi())).round()
    r, r_low = _reduce(x, k, pi() / 2)
    z = r * r
    tail = (z * r).fma(evaluate(tangent_coefficients(), z), r_low.fma(z, r_low))
    t, t_low = quick_sum(r, tail)
    # In the odd quadrants the result is -1 / t, refined by one step of Newton's method.
    y = -1.0 / t
    odd = binary.is_odd(k)
    y = odd.choose(y.fma(y.fma(t_low, y.fma(t, 1.0)), y), t)
    return Estimate(y, 2), (k + odd.choose((r > 0.0).choose(1.0, -1.0), 0.0)) * 0.5
