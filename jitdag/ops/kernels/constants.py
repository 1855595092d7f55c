"""Mathematical constants as fractions, and their parts as doubles."""

import math
from fractions import Fraction
from functools import cache, lru_cache

from ..exact import enclose

_BITS = 320
#: No constant below is further than this from the true number.
TOLERANCE = Fraction(1, 2**280)


def _odd_series(t: Fraction, sign: int) -> Fraction:
    """atanh(t) for sign 1 and atan(t) for sign -1, in fixed point, for 0 <= t <= 1/3."""
    power, total, k = math.floor(t * 2**_BITS), 0, 0
    while power:
        total += sign**k * (power // (2 * k + 1))
        power = power * t.numerator**2 // t.denominator**2
        k += 1
    return Fraction(total, 2**_BITS)


@cache
def pi() -> Fraction:
    """By Machin's formula."""
    return 16 * _odd_series(Fraction(1, 5), -1) - 4 * _odd_series(Fraction(1, 239), -1)


@cache
def root(number: Fraction) -> Fraction:
    """The square root, of a number that is at least 1."""
    return Fraction(math.isqrt(math.floor(number * 4**_BITS)), 2**_BITS)


@cache
def ln2() -> Fraction:
    return 2 * _odd_series(Fraction(1, 3), 1)


@lru_cache(maxsize=256)
def logarithm(x: float) -> Fraction:
    """Of a finite double above zero."""
    half, exponent = math.frexp(x)
    mantissa = 2 * Fraction(half)
    return (exponent - 1) * ln2() + 2 * _odd_series((mantissa - 1) / (mantissa + 1), 1)


def ln10() -> Fraction:
    return logarithm(10.0)


@cache
def bernoulli(n: int) -> Fraction:
    """Bernoulli's number, exactly."""
    earlier = sum(math.comb(n + 1, k) * bernoulli(k) for k in range(n))
    return Fraction(int(n == 0) - earlier, n + 1)


def parts(number: Fraction, count: int = 2) -> list[float]:
    """Doubles whose sum is ever closer to the number."""
    doubles = []
    for _ in range(count):
        doubles.append(float(number))
        number -= Fraction(doubles[-1])
    return doubles


def short_parts(number: Fraction, places: int) -> tuple[float, float]:
    """Two parts, the first a multiple of 2^-places so that its small multiples are exact."""
    head = Fraction(round(number * 2**places), 2**places)
    return float(head), float(number - head)


def enclosure(constant: Fraction) -> tuple[float, float]:
    """The doubles on either side of a constant that is known within `TOLERANCE`."""
    return enclose(constant - TOLERANCE)[0], enclose(constant + TOLERANCE)[1]
