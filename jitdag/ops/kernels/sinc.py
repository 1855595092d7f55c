"""sin(pi x) / (pi x), and where it turns.

With x = k + f for the nearest integer k, it is (-1)^k (f / x) sinc(f), and f is exact.
"""

from decimal import Decimal
from fractions import Fraction
from functools import cache
from math import factorial

from ...engine.lanes import Lanes, Mask
from .constants import pi
from .estimate import Estimate
from .polynomial import decimal, economise, evaluate, interpolate

#: The most that `near_zero` is off by, as a share of the truth.
RELATIVE_ERROR = 1.75 * 2.0**-53
#: That error, and the roundings of a quotient and of a product.
STEPS = 4
#: The most that `lead` is off by.
LEAD_ERROR = 2.0**-53
#: The share by which `extremum` may be off, in place or in height, with room for one more rounding.
EXTREMUM_ERROR = 2.0**-49


@cache
def coefficients() -> tuple[float, ...]:
    """Of (sinc(f) - 1) / f^2, in f^2, for |f| <= 1/2."""
    square = Fraction(round(pi() ** 2 * 2**100), 2**100)
    return economise(
        lambda k: (-square) ** (k + 1) / factorial(2 * k + 3), Fraction(0), Fraction(1, 4), 8
    )


@cache
def lead_coefficients() -> tuple[float, ...]:
    """Of `lead(w) / w`, in w^2."""

    def function(square: Decimal) -> Decimal:
        # tan(pi x) = pi x at x = 1/w - lead, so the lead is atan(1 / (pi x)) / pi.
        w, found = square.sqrt(), Decimal(0)
        for _ in range(20):
            t = 1 / (decimal(pi()) * (1 / w - found))
            found = sum(t * (-t * t) ** j / (2 * j + 1) for j in range(20)) / decimal(pi())
        return found / w

    return interpolate(function, Fraction(0), Fraction(4, 9), 10)


def is_odd(k: Lanes) -> Mask:
    """For an integer of any size."""
    half = k * 0.5
    return half.floor() < half


def near_zero(f: Lanes) -> Lanes:
    """sinc(f) within `RELATIVE_ERROR`, for |f| <= 1/2."""
    z = f * f
    return z.fma(evaluate(coefficients(), z), 1.0)


def sinc(x: Lanes) -> Estimate:
    """For finite x >= 0. It is 0 only where the truth is, and has the truth's sign."""
    k = x.round()
    f = x - k
    y = (k < 1.0).choose(1.0, f / x) * near_zero(f)
    return Estimate(is_odd(k).choose(-y, y), STEPS)


def lead(w: Lanes) -> Lanes:
    """How far before 1/w = k + 1/2 the extremum between k and k + 1 is, for k >= 1."""
    return w * evaluate(lead_coefficients(), w * w)


def extremum(k: Lanes) -> tuple[Lanes, Lanes]:
    """The place x of that extremum, and its size. There sinc(x) = cos(pi x) and tan(pi x) = pi x."""
    middle = k + 0.5
    x = middle - lead(1.0 / middle)
    return x, 1.0 / (x * x).fma(float(pi() ** 2), 1.0).sqrt()
