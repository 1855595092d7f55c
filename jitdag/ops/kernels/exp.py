"""Exponential and hyperbolic functions, from one polynomial for e^r on |r| <= ln(2) / 2."""

from fractions import Fraction
from functools import cache
from math import factorial

from ...engine.lanes import Lanes
from . import binary
from .constants import ln2, ln10, parts
from .estimate import Estimate, exact_product, quick_sum, with_sign_of
from .polynomial import economise, evaluate

#: Beyond this size e^x rounds to 0 or overflows, and so do sinh and cosh.
SATURATION = 750.0
#: 2^-k is lost beside 1 before k is this large.
_NEGLIGIBLE = 64.0


@cache
def coefficients() -> tuple[float, ...]:
    """Of (e^r - 1 - r) / r^2."""
    reach = Fraction(347, 1000)
    return economise(lambda k: Fraction(1, factorial(k + 2)), -reach, reach, 11)


def _clamp(x: Lanes, size: float) -> Lanes:
    return x.at_least(-size).at_most(size)


def _reduce(x: Lanes, x_low: Lanes | None = None) -> tuple[Lanes, Lanes, Lanes]:
    """`(k, head, low)` with `x + x_low = k ln(2) + head + low`, where `head` is exact."""
    ln2_head, ln2_low = parts(ln2())
    k = (x * float(1 / ln2())).round()
    return k, k.fma(-ln2_head, x), k * -ln2_low if x_low is None else k.fma(-ln2_low, x_low)


def _expand(x: Lanes, x_low: Lanes | None = None) -> tuple[Lanes, Lanes, Lanes]:
    """`(k, head, tail)` with `e^(x + x_low) = 2^k (1 + head + tail)`."""
    k, head, low = _reduce(x, x_low)
    r = head + low
    return k, head, (r * r).fma(evaluate(coefficients(), r), low)


def exp_of_sum(x: Lanes, x_low: Lanes | None) -> Estimate:
    """e^(x + x_low) for |x| <= SATURATION and |x_low| <= 2^-40."""
    k, head, tail = _expand(x, x_low)
    return Estimate(binary.scale(1.0 + (head + tail), k), 1)


def exp(x: Lanes) -> Estimate:
    return exp_of_sum(_clamp(x, SATURATION), None)


def _exp_of_multiple(x: Lanes, factor: Fraction) -> Estimate:
    head, low = parts(factor)
    x = _clamp(x, float(round(SATURATION / head)))
    product, error = exact_product(x, head)
    return exp_of_sum(product, x.fma(low, error))


def exp2(x: Lanes) -> Estimate:
    return _exp_of_multiple(x, ln2())


def exp10(x: Lanes) -> Estimate:
    return _exp_of_multiple(x, ln10())


def expm1(x: Lanes) -> Estimate:
    # Below -40 the result is within half a step of -1.
    k, head, tail = _expand(x.at_least(-40.0).at_most(SATURATION))
    rest = 1.0 - binary.power_of_two(-k.at_most(_NEGLIGIBLE))
    total, error = quick_sum(rest, head)
    return Estimate(binary.scale(total + (tail + error), k), 2)


def _half_sum(size: Lanes, sign: float) -> Estimate:
    """(e^size + sign e^-size) / 2, from the even and the odd part of e^r."""
    k, head, low = _reduce(size.at_most(SATURATION))
    r = head + low
    z = r * r
    even = z * evaluate(coefficients()[::2], z)
    odd = (z * r).fma(evaluate(coefficients()[1::2], z), low)
    mirror = binary.power_of_two(k.at_most(_NEGLIGIBLE / 2) * -2.0)
    of_even, of_odd = mirror.fma(sign, 1.0), mirror.fma(-sign, 1.0)
    total = of_odd.fma(head, of_even)
    error = of_odd.fma(head, of_even - total)
    return Estimate(binary.scale(total + of_even.fma(even, of_odd.fma(odd, error)), k - 1.0), 2)


def sinh(x: Lanes) -> Estimate:
    return with_sign_of(x, _half_sum(abs(x), -1.0))


def cosh(x: Lanes) -> Estimate:
    return _half_sum(abs(x), 1.0)


def tanh(x: Lanes) -> Estimate:
    """(e^2x - 1) / (e^2x + 1), both divided by 2^k and held as sums of two doubles."""
    # Above 20 the result is within half a step of 1.
    size = abs(x)
    k, head, tail = _expand(size.at_most(20.0) * 2.0)
    unit = binary.power_of_two(-k)
    top, top_low = quick_sum(1.0 - unit, head)
    bottom, bottom_low = quick_sum(1.0 + unit, head)
    top_low, bottom_low = top_low + tail, bottom_low + tail
    inverse = 1.0 / (bottom + bottom_low)
    y = (top + top_low) * inverse
    residual = (-y).fma(bottom, top) + (-y).fma(bottom_low, top_low)
    # So near zero the second term of the series is lost.
    y = (size < 2.0**-27).choose(size, residual.fma(inverse, y))
    return with_sign_of(x, Estimate(y, 2))
