"""Counting in doubles, and the doubles on either side of a ball."""

import math
import struct
import sys
from fractions import Fraction


def rank(x):
    """The place of a double among all doubles, with both zeros at 0 and infinity last."""
    size = struct.unpack("<q", struct.pack("<d", abs(x)))[0]
    return size if x > 0 else -size


def stepped(x, steps):
    for _ in range(abs(steps)):
        x = math.nextafter(x, math.copysign(math.inf, steps))
    return x


def _below(exact):
    """The greatest double at or below a ball of radius 0."""
    if abs(exact) > sys.float_info.max:
        return sys.float_info.max if exact > 0 else -math.inf
    if abs(exact) < math.ulp(0.0):
        return 0.0 if exact >= 0 else -math.ulp(0.0)
    digits, exponent = exact.man_exp()
    near = float(int(digits) * Fraction(2) ** int(exponent))
    return near if near <= exact else math.nextafter(near, -math.inf)


def around(ball):
    """The tightest doubles that hold a flint ball."""
    assert ball.is_finite()
    return _below(ball.lower()), -_below(-ball.upper())


def excess(found, tightest):
    """By how many doubles an interval exceeds another at its worse end; negative if it misses it."""
    ends = rank(tightest[0]) - rank(found[0]), rank(found[1]) - rank(tightest[1])
    return min(ends) if min(ends) < 0 else max(ends)
