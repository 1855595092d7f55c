"""The steps of the kernels that work on the bits of a double.

The proofs take each docstring here as given, and `tests/proofs/test_binary.py` checks it.
"""

import math
import struct

from ...engine.lanes import Lanes, Mask

#: Added to a small integer, it leaves that integer in the low bits.
_SHIFTER = 1.5 * 2.0**52
#: Where `decompose` cuts: near the square root of a half.
LEAST_MANTISSA = 181 / 256


def _bits(number: float) -> int:
    return int(struct.unpack("<q", struct.pack("<d", number))[0])


def is_odd(k: Lanes) -> Mask:
    """For an integer below 2^51 in size."""
    return ((k + _SHIFTER).bits() << 63) < 0


def power_of_two(k: Lanes) -> Lanes:
    """2^k for an integer in [-1022, 1023]."""
    return ((k + (_SHIFTER + 1023)).bits() << 52).as_double()


def scale(y: Lanes, k: Lanes) -> Lanes:
    """`y * 2^k` rounded once, for an integer |k| <= 1100.

    Unless k is 0 or -1, |y| must be between 2^-400 and 2^400.
    """
    biased = (k + (_SHIFTER + 2046)).bits()
    half = biased >> 1
    return y * ((biased - half) << 52).as_double() * (half << 52).as_double()


def decompose(x: Lanes) -> tuple[Lanes, Lanes]:
    """`(m, e)` with `x = m * 2^e` and `m / LEAST_MANTISSA` in [1, 2), for finite x > 0."""
    subnormal = x < math.ldexp(1.0, -1022)
    bits = subnormal.choose(x * 2.0**54, x).bits() + (_bits(1.0) - _bits(LEAST_MANTISSA))
    mantissa = (bits & (2**52 - 1)) + _bits(LEAST_MANTISSA)
    biased = ((bits >> 52) | _bits(2.0**52)).as_double()
    return mantissa.as_double(), biased - subnormal.choose(2.0**52 + 1077, 2.0**52 + 1023)
