"""The error function, its complement and the normal distribution function.

For x >= 0, erfc(x) is e^(-x^2) times a tame factor, erfcx(x). Following Shepherd and Laframboise
(1981), (1 + 2x) erfcx(x) is a polynomial in (x - 4) / (x + 4), so one formula serves all x.
"""

from decimal import Decimal
from fractions import Fraction
from functools import cache
from math import factorial

from ...engine.lanes import Lanes
from . import log
from .constants import pi, root
from .estimate import Estimate, exact_product, with_sign_of
from .exp import exp_of_sum
from .polynomial import decimal, economise, evaluate, interpolate

#: From here on erfc, and ndtr of the negative, are below half of the least double.
ERFC_CLAMP, NDTR_CLAMP = 27.3, 38.6
#: From here on erf is within half a step of 1.
ERF_CLAMP = 6.0
#: The most that the factors beside the exponential are off by, as a share of the truth.
FACTOR_ERROR = 5.9 * 2.0**-53
#: That error, one step of the exponential (2^-52) and the rounding of the product (2^-53).
TAIL_STEPS = 9
_CENTRE = 4
#: From the start that `tail_root` takes, each doubles the digits: 2, 4, 10, all.
_NEWTON_STEPS = 4


def _erfcx(x: Decimal) -> Decimal:
    """By the Maclaurin series of e^(x^2) erf(x), or by Laplace's continued fraction."""
    root_pi = decimal(root(pi()))
    if x > 4:
        denominator = x
        for k in range(120, 0, -1):
            denominator = x + k / (2 * denominator)
        return 1 / (root_pi * denominator)
    term = total = x
    for k in range(1, 120):
        term *= 2 * x * x / (2 * k + 1)
        total += term
    return (x * x).exp() - 2 * total / root_pi


@cache
def factor_coefficients() -> tuple[float, ...]:
    """Of (1 + 2x) erfcx(x) - 1, in t = (x - 4) / (x + 4)."""

    def function(t: Decimal) -> Decimal:
        x = _CENTRE * (1 + t) / (1 - t)
        return (1 + 2 * x) * _erfcx(x) - 1

    return interpolate(function, Fraction(-1), Fraction(3, 4), 23)


@cache
def series_coefficients() -> tuple[float, ...]:
    """Of erf(x) / x - 1, in x^2, for |x| <= 1."""

    def term(k: int) -> Fraction:
        return 2 / root(pi()) * Fraction((-1) ** k, factorial(k) * (2 * k + 1)) - int(k == 0)

    return economise(term, Fraction(0), Fraction(1), 12)


def erfcx(x: Lanes) -> Lanes:
    """e^(x^2) erfc(x) within `FACTOR_ERROR`, for 0 <= x <= ERFC_CLAMP."""
    inverse = 1.0 / x.fma(2.0, 1.0)
    t = x.fma(2.0 / (x + _CENTRE), -1.0)
    return inverse.fma(evaluate(factor_coefficients(), t), inverse)


def normal_factor(x: Lanes) -> Lanes:
    """e^(x^2 / 2) ndtr(-x) within `FACTOR_ERROR`, for 0 <= x <= NDTR_CLAMP."""
    root_two = float(root(Fraction(2)))
    inverse = 0.5 / x.fma(root_two, 1.0)
    t = x.fma(2.0 / (x + _CENTRE * root_two), -1.0)
    return inverse.fma(evaluate(factor_coefficients(), t), inverse)


def _tail(size: Lanes) -> Lanes:
    """erfc on [0, ERFC_CLAMP]. The square is exact, or so small that its error is lost."""
    return exp_of_sum(*exact_product(-size, size)).value * erfcx(size)


def _near_zero(x: Lanes) -> Lanes:
    return x.fma(evaluate(series_coefficients(), x * x), x)


def erf(x: Lanes) -> Estimate:
    size = abs(x).at_most(ERF_CLAMP)
    return with_sign_of(x, Estimate((size < 1.0).choose(_near_zero(size), 1.0 - _tail(size)), 2))


def erfc(x: Lanes) -> Estimate:
    tail = _tail(abs(x).at_most(ERFC_CLAMP))
    return Estimate((x < 0.0).choose(2.0 - tail, tail), TAIL_STEPS)


def ndtr(x: Lanes) -> Estimate:
    size = abs(x).at_most(NDTR_CLAMP)
    tail = exp_of_sum(*exact_product(size * -0.5, size)).value * normal_factor(size)
    return Estimate((x < 0.0).choose(tail, 1.0 - tail), TAIL_STEPS)


# The inverses are guesses without a bound on their error: the caller checks them.


def _tail_root(depth: Lanes) -> Lanes:
    """The x with erfc(x) = e^-depth, by Newton's method on the logarithm, which is concave."""
    slope = float(1 / root(pi()))
    x = (depth + slope * slope).sqrt() - slope
    for _ in range(_NEWTON_STEPS):
        factor = erfcx(x.at_most(ERFC_CLAMP))
        x = x - (x.fma(x, -depth) - log.log(factor).value) * factor * (0.5 / slope)
    return x


def inverse_erfc(y: Lanes) -> Lanes:
    tail = y.min(2.0 - y).at_least(2.0**-1074)
    return _tail_root(-log.log(tail).value).copysign(1.0 - y)


def inverse_erf(y: Lanes) -> Lanes:
    size, factor = abs(y), float(root(pi()) / 2)
    x = (size < 2.0**-27).choose(size * factor, inverse_erfc(1.0 - size))
    # The small roots have lost digits to 1 - y. One more step, on erf itself, brings them back.
    polished = x - (_near_zero(x) - size) * x.fma(x, 1.0) * factor
    return (size < 0.5).choose(polished, x).copysign(y)


def inverse_ndtr(y: Lanes) -> Lanes:
    return inverse_erfc(y * 2.0) * -float(root(Fraction(2)))
