"""Inverse trigonometric functions: a multiple of pi / 4 plus a series in a small number."""

from fractions import Fraction
from functools import cache
from math import comb

from ...engine.lanes import Lanes, Mask
from .constants import pi, short_parts
from .estimate import Estimate, with_sign_of
from .polynomial import economise, evaluate

#: Above this ratio the arctangent is taken from pi / 4. It is then over 1/2, with wider steps.
_DIRECT = Fraction(9, 16)


@cache
def arctangent_coefficients() -> tuple[float, ...]:
    """Of (atan(t) - t) / t^3, in t^2."""
    return economise(lambda k: Fraction((-1) ** (k + 1), 2 * k + 3), Fraction(0), _DIRECT**2, 14)


@cache
def arcsine_coefficients() -> tuple[float, ...]:
    """Of (asin(t) - t) / t^3, in t^2, for |t| <= 1/2."""

    def term(k: int) -> Fraction:
        return Fraction(comb(2 * k + 2, k + 1), 4 ** (k + 1) * (2 * k + 3))

    return economise(term, Fraction(0), Fraction(1, 4), 13)


def _from_eighths(eighths: Lanes, t: Lanes, z: Lanes, series: Lanes) -> Estimate:
    """`eighths * pi / 4 + t + t z series`."""
    head, low = short_parts(pi() / 4, 50)
    total = eighths.fma(head, t)
    error = eighths.fma(low, eighths.fma(head, -total) + t)
    return Estimate(total + (t * z).fma(series, error), 2)


def angle(ratio: Lanes, steep: Mask, behind: Mask) -> Estimate:
    """The angle in [0, pi] of a point (x, y) with y >= 0.

    `ratio` is the smaller of |x| and y over the larger, rounded to nearest; `steep` says that y is
    the larger, and `behind` that x < 0.
    """
    far = ratio > float(_DIRECT)
    t = far.choose((ratio - 1.0) / (ratio + 1.0), ratio)
    eighths = far.choose(1.0, steep.choose(2.0, 0.0))
    z = t * t
    t = (steep ^ behind).choose(-t, t)
    eighths = behind.choose(4.0 - eighths, eighths)
    return _from_eighths(eighths, t, z, evaluate(arctangent_coefficients(), z))


def atan(x: Lanes) -> Estimate:
    size = abs(x)
    steep = size > 1.0
    return with_sign_of(x, angle(steep.choose(1.0 / size, size), steep, size < 0.0))


def _halve(size: Lanes) -> tuple[Mask, Lanes, Lanes, Lanes]:
    """Where size > 1/2; there, 2t and t^2 such that acos(size) = 2 asin(t); and the series."""
    far = size > 0.5
    z = far.choose(size.fma(-0.5, 0.5), size * size)
    return far, size.fma(-2.0, 2.0).sqrt(), z, evaluate(arcsine_coefficients(), z)


def asin(x: Lanes) -> Estimate:
    size = abs(x)
    far, chord, z, series = _halve(size)
    return with_sign_of(x, _from_eighths(far.choose(2.0, 0.0), far.choose(-chord, size), z, series))


def acos(x: Lanes) -> Estimate:
    far, chord, z, series = _halve(abs(x))
    eighths = far.choose((x < 0.0).choose(4.0, 0.0), 2.0)
    return _from_eighths(eighths, far.choose(chord.copysign(x), -x), z, series)
