"""log|gamma(x)| as a sum of two doubles with a bound on its error, which also serves gamma.

Below 7.5, with x = k + f for the nearest integer k, gamma(x) is gamma(2 + f) times or over a few
exact factors. Above, Stirling's series applies. Either way it takes one logarithm. Negative
arguments are reflected, which takes another.
"""

import math
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from ...engine.lanes import Lanes
from . import binary, log, sinc
from .constants import bernoulli, ln2, logarithm, parts, pi
from .estimate import Estimate, exact_product, exact_sum, quick_sum
from .polynomial import economise, evaluate

#: Below this, the logarithm is -log(x) within its radius.
TINY = 2.0**-58
#: Stirling's series starts here. From `HUGE` on, x - 1/2 is no double and `log_gamma_huge` applies.
LARGE, HUGE = 7.5, 2.0**52
#: This share of each radius is not needed for the error. It covers the rounding of the radius and
#: of `low +- radius`, and the distance between a point of `minima` and the true one.
SPARE = 1 / 64
#: How many branches `minima` knows: the positive one, and those between poles down to -255.
BRANCHES = 256
#: The most that a point of `minima` is off by.
MINIMUM_ERROR = 2.0**-36
#: Beyond the table of minima, one is taken to be this far past its pole. Between there and the true
#: one, log|gamma| changes by at most `STEEPEST` a unit; `tests/proofs` checks both.
GUESSED_OFFSET, STEEPEST = 0.125, 32.0
#: Below this, the guess is no double.
COARSE = -(2.0**49)


class Ball(NamedTuple):
    """The truth is within `radius` of `head + low`."""

    head: Lanes
    low: Lanes
    radius: Lanes


def euler_maclaurin(s: int, k: int) -> Fraction:
    """The coefficient of y^(1 - s - 2k) in the series of sum((y + j)^-s over j >= 0)."""
    return bernoulli(2 * k) * math.perm(s + 2 * k - 2, 2 * k - 1) / math.factorial(2 * k)


def _series_term(k: int) -> Fraction:
    """The coefficient of f^k in lgamma(2 + f): (-1)^k (zeta(k) - 1) / k, or digamma(2)."""
    y = Fraction(32)
    total = sum(Fraction(1, j**k) for j in range(2, 32)) + y**-k / 2
    total += y ** (1 - k) / (k - 1) if k > 1 else -5 * ln2()
    total += sum(euler_maclaurin(k, j) * y ** (1 - k - 2 * j) for j in range(1, 12))
    return Fraction(round((-1) ** k * total / k * 2**160), 2**160)


@cache
def coefficients() -> tuple[float, ...]:
    """Of (lgamma(2 + f) - digamma(2) f) / f^2, for |f| <= 1/2."""
    return economise(lambda k: _series_term(k + 2), Fraction(-1, 2), Fraction(1, 2), 18)


@cache
def stirling_coefficients() -> tuple[float, ...]:
    """Of Stirling's series over u = 1 / x, in u^2 (NIST DLMF 5.11.1)."""
    return tuple(float(bernoulli(2 * k) / (2 * k * (2 * k - 1))) for k in range(1, 11))


def _stirling_constant() -> Fraction:
    """(log(2 pi) - 1) / 2."""
    near = float(2 * pi())
    return (logarithm(near) + (2 * pi() / Fraction(near) - 1) - 1) / 2


def _factors(x: Lanes, k: Lanes) -> tuple[Lanes, Lanes]:
    """gamma(x) / gamma(2 + f) for k >= 2, and its reciprocal for k < 2, in two doubles."""
    first = x.fma(x, x)
    product = (k < 1.0).choose(first, (k < 2.0).choose(x, (k < 3.0).choose(1.0, x - 1.0)))
    low = (k < 1.0).choose(x.fma(x, x - first), 0.0)
    for j in range(2, math.floor(LARGE) - 1):
        factor = (k < j + 2.0).choose(1.0, x - float(j))
        product, error = exact_product(product, factor)
        low = low.fma(factor, error)
    return product, low


def log_gamma(x: Lanes) -> Ball:
    """For 0 < x < HUGE. The radius is small beside the value, also at the zeros 1 and 2."""
    tiny, small = x < TINY, x < LARGE
    near = tiny.choose(0.0, x)
    k = near.round()
    f = near - k
    product, product_low = _factors(near, k)
    log_head, log_low = log.precise_log(small.choose(tiny.choose(x, product), x))
    log_low = log_low + small.choose(tiny.choose(0.0, product_low / product), 0.0)

    # Small: +-log(product) + lgamma(2 + f). Large: (x - 1/2) (log(x) - 1) + constant + series.
    weight = small.choose((k < 2.0).choose(-1.0, 1.0), x - 0.5)
    main, main_low = exact_product(weight, small.choose(log_head, log_head - 1.0))
    (slope, slope_low), (constant, constant_low) = map(
        parts, (_series_term(1), _stirling_constant())
    )
    linear, linear_low = exact_product(f, slope)
    head, low = quick_sum(main, small.choose(linear, constant))
    low = low + weight.fma(log_low, main_low)
    u = 1.0 / x
    by_series = (f * f).fma(evaluate(coefficients(), f), low + f.fma(slope_low, linear_low))
    by_stirling = u.fma(evaluate(stirling_coefficients(), u * u), low + constant_low)
    head, low = quick_sum(head, small.choose(by_series, by_stirling))
    return Ball(head, low, abs(head).fma(2.0**-61, small.choose(abs(f) * 2.0**-53, 2.0**-56)))


def log_gamma_huge(x: Lanes) -> Estimate:
    """x (log(x) - 1), for finite x >= HUGE."""
    m, e = binary.decompose(x)
    head, low = log.precise_log(x)
    return Estimate(binary.scale(m.fma(head, m * (low - 1.0)), e), 3)


def reflected(y: Lanes, at_y: Lanes, at_y_low: Lanes, radius: Lanes) -> Ball:
    """log|gamma(-y)| from the ball at y, for y > 0 that is no integer.

    With f the distance to the nearest integer, |gamma(-y)| gamma(y) y f sinc(f) = 1. The
    relative error of the product y f sinc(f) becomes an absolute one of its logarithm.
    """
    f = abs(y - y.round())
    log_head, log_low = log.precise_log(y * f * sinc.near_zero(f))
    head, low = exact_sum(at_y, log_head)
    low = low + (at_y_low + log_low)
    radius = radius + (sinc.RELATIVE_ERROR + 2 * 2.0**-53) * (1 + 2 * SPARE)
    # The product would underflow for the least y. There the two logarithms differ by under 2 TINY.
    tiny = y < TINY
    return Ball(
        tiny.choose(at_y, -head),
        tiny.choose(at_y_low, -low),
        tiny.choose(radius, abs(log_head).fma(2 * log.RELATIVE_ERROR, radius)),
    )


@cache
def minima() -> tuple[float, ...]:
    """Where |gamma| is least: for x > 0, and then between -n and 1 - n for n = 1, 2, ...

    Each is less than 1/2 past an integer. Bisection finds the zero of digamma there.
    """
    slopes = [float(_series_term(1)), *(c * (k + 2) for k, c in enumerate(coefficients()))]

    def digamma(start: int, f: float) -> float:
        at_two = 0.0
        for slope in slopes[::-1]:
            at_two = at_two * f + slope
        return at_two - math.fsum([1 / (j + f) for j in range(start, 2)])

    places = []
    for start in (1, *range(-1, -BRANCHES, -1)):
        f, step = 0.25, 0.125
        while step >= MINIMUM_ERROR / 4:
            f, step = f - math.copysign(step, digamma(start, f)), step / 2
        places.append(start + f)
    return tuple(places)
