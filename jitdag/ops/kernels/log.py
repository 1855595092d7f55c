"""Logarithms and inverse hyperbolic functions, from the series of atanh on |s| <= 0.172.

With x = m 2^e, f = m - 1 and s = f / (2 + f), log(x) is e ln(2) + 2 atanh(s).
"""

import math
from fractions import Fraction
from functools import cache

from ...engine.lanes import Lanes
from . import binary
from .constants import ln2, ln10, parts, short_parts
from .estimate import Estimate, exact_product, quick_sum, with_sign_of
from .polynomial import economise, evaluate

#: The most that `log_parts` is off by.
ABSOLUTE_ERROR = 2.0**-55
#: The most that `precise_log` is off by, as a share of the result.
RELATIVE_ERROR = 2.0**-62
_REACH = Fraction(295, 10000)
#: Below this size, x^2 is lost beside 1. Above the other, 1 is lost beside x^2.
_SMALL, _LARGE = 2.0**-27, 2.0**26


@cache
def coefficients() -> tuple[float, ...]:
    """Of (2 atanh(s) - 2s) / s^3, in s^2."""
    return economise(lambda k: Fraction(2, 2 * k + 3), Fraction(0), _REACH, 7)


@cache
def precise_coefficients() -> tuple[float, ...]:
    """Of (2 atanh(s) - 2s - 2s^3 / 3) / s^5, in s^2."""
    return economise(lambda k: Fraction(2, 2 * k + 5), Fraction(0), _REACH, 8)


def _combine(m: Lanes, e: Lanes, extra: Lanes | None = None) -> tuple[Lanes, Lanes]:
    """log(m 2^e) + extra, as a head and a tail of up to a fifth of it. Uses 2s = f - s f."""
    ln2_head, ln2_low = short_parts(ln2(), 42)
    f = m - 1.0
    s = f / (m + 1.0)
    z = s * s
    head = e.fma(ln2_head, f)
    low = e.fma(ln2_low, e.fma(ln2_head, -head) + f)
    if extra is not None:
        low = low + extra
    return head, s.fma(z.fma(evaluate(coefficients(), z), -f), low)


def log_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """Two doubles whose sum is within `ABSOLUTE_ERROR` of log(x), for finite x > 0."""
    return _combine(*binary.decompose(x))


def with_limits(x: Lanes, pole: float, y: Lanes) -> Lanes:
    """`y`, but -inf at the pole, and x itself where that is inf or NaN."""
    return (x < math.inf).choose(x.equals(pole).choose(-math.inf, y), x)


def log(x: Lanes) -> Estimate:
    head, tail = log_parts(x)
    return Estimate(with_limits(x, 0.0, head + tail), 1)


def _log_times(x: Lanes, factor: Fraction) -> Estimate:
    factor_head, factor_low = parts(factor)
    head, tail = log_parts(x)
    y = head.fma(factor_head, tail.fma(factor_head, (head + tail) * factor_low))
    return Estimate(with_limits(x, 0.0, y), 2)


def log2(x: Lanes) -> Estimate:
    return _log_times(x, 1 / ln2())


def log10(x: Lanes) -> Estimate:
    return _log_times(x, 1 / ln10())


def log1p(x: Lanes) -> Estimate:
    large = x > 2.0**60
    w, w_low = quick_sum(x.max(1.0), x.min(1.0))
    head, tail = _combine(*binary.decompose(large.choose(x, w)), large.choose(0.0, w_low / w))
    y = (abs(x) < _SMALL).choose((x * -0.5).fma(x, x), head + tail)
    return Estimate(with_limits(x, -1.0, y), 1)


def _log_with_root(x: Lanes, square: Lanes, square_low: Lanes, order: bool) -> Lanes:
    """log(x + sqrt(square + square_low)), which is log(2x) for large x.

    `order` says that x is the larger of the two terms.
    """
    root = square.sqrt()
    residual = (-root).fma(root, square) + square_low
    w, w_low = quick_sum(x, root) if order else quick_sum(root, x)
    # The floor only turns 0 / 0 into 0.
    extra = w_low.fma(root, residual * 0.5) / (root * w).at_least(2.0**-100)
    large = x > _LARGE
    m, e = binary.decompose(large.choose(x, w))
    head, tail = _combine(m, e + large.choose(1.0, 0.0), large.choose(0.0, extra))
    return (x < math.inf).choose(head + tail, x)


def asinh(x: Lanes) -> Estimate:
    size = abs(x)
    product, error = exact_product(size, size)
    square, square_low = quick_sum(product.max(1.0), product.min(1.0))
    y = _log_with_root(size, square, square_low + error, order=False)
    return with_sign_of(x, Estimate((size < _SMALL).choose(size, y), 1))


def acosh(x: Lanes) -> Estimate:
    product, error = exact_product(x, x)
    square = x.fma(x, -1.0)
    return Estimate(_log_with_root(x, square, ((product - 1.0) - square) + error, order=True), 1)


def atanh(x: Lanes) -> Estimate:
    """Half the logarithm of (1 + x) / (1 - x)."""
    size, one = abs(x), x.constant(1.0)
    top, top_low = quick_sum(one, size)
    bottom, bottom_low = quick_sum(one, -size)
    w = top / bottom
    residual = (-w).fma(bottom, top) + (-w).fma(bottom_low, top_low)
    head, tail = _combine(*binary.decompose(w), residual / top)
    y = (size >= _SMALL).choose((head + tail) * 0.5, size)
    return with_sign_of(x, Estimate(size.equals(1.0).choose(math.inf, y), 2))


def precise_log(x: Lanes) -> tuple[Lanes, Lanes]:
    """log(x) within `RELATIVE_ERROR`, as a double and its rounding error, for finite x > 0."""
    ln2_head, ln2_low = short_parts(ln2(), 42)
    third_head, third_low = parts(Fraction(2, 3))
    m, e = binary.decompose(x)
    f = m - 1.0
    inverse = 1.0 / (m + 1.0)
    s = f * inverse
    s_low = (-s).fma(f, s.fma(-2.0, f)) * inverse
    z, z_low = exact_product(s, s)
    cube, cube_low = exact_product(s, z)
    twice = s * 2.0
    series = cube.fma(third_head, twice)
    low = cube.fma(third_head, twice - series)
    low = s.fma(z_low, cube_low).fma(third_head, low)
    # The derivative of 2 atanh(s) is 2 / (1 - z).
    low = (s_low * 2.0).fma(z.fma(z, z) + 1.0, low)
    head = e.fma(ln2_head, series)
    low = e.fma(ln2_low, low + (e.fma(ln2_head, -head) + series))
    return quick_sum(head, cube.fma(z.fma(evaluate(precise_coefficients(), z), third_low), low))
