"""Directed rounding: each function returns the nearest double on the safe side of the exact result.

The portable path defines the result: compute to nearest, and step to the next double only where an
exact test shows that this fell short. Where the CPU rounds upward, one instruction gives the same.
"""

import math

from ..engine.lanes import Lanes, Mask


def step_up(x: Lanes, where: Mask, limit: float = math.inf) -> Lanes:
    """`nextafter(x, inf)` in the chosen lanes, none of which may hold -0.0, +inf or NaN."""
    bits = x.bits()
    stepped = where.choose((bits + ((bits < 0).as_bits() | 1)).as_double(), x)
    return Lanes(x.trace, stepped.name, limit)


def _corrected(rounded: Lanes, excess: Lanes, limit: float = math.inf) -> Lanes:
    # An FMA's result keeps its sign even when it underflows to zero; it is NaN at exact infinities.
    short = excess.sign_bit()
    return step_up(rounded, short if limit < math.inf else short & ~excess.is_nan(), limit)


def add_up(x: Lanes, y: Lanes | float) -> Lanes:
    if x.trace.rounds_upward:
        return x.in_current_mode("fadd", y)
    total = x + y
    return step_up(total, (total - x < y) | (total - y < x), x.limit_of("fadd", y))


def mul_up(x: Lanes, y: Lanes | float) -> Lanes:
    """NaN for zero times infinity."""
    if x.trace.rounds_upward:
        return x.in_current_mode("fmul", y)
    product = x * y
    return _corrected(product, (-x).fma(y, product), x.limit_of("fmul", y))


def div_up(x: Lanes, y: Lanes) -> Lanes:
    """For `y` positive or +0.0."""
    if x.trace.rounds_upward:
        return x.in_current_mode("fdiv", y)
    quotient = x / y
    return _corrected(quotient, quotient.fma(y, -x))


def sqrt_up(x: Lanes) -> Lanes:
    if x.trace.rounds_upward:
        return x.in_current_mode("sqrt")
    root = x.sqrt()
    return _corrected(root, root.fma(root, -x))


def sqrt_down(x: Lanes) -> Lanes:
    root = sqrt_up(x)
    return (root.bits() + (mul_up(root, root) > x).as_bits()).as_double()


def add_down(x: Lanes, y: Lanes | float) -> Lanes:
    return -add_up(-x, -y)


def mul_down(x: Lanes, y: Lanes | float) -> Lanes:
    return -mul_up(-x, y)
