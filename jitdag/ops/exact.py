"""Exact numbers and the doubles round them, by integer arithmetic: no rounding mode matters."""

import math
import sys
from fractions import Fraction

#: An exact real number. A float means that double.
Number = int | float | Fraction
LARGEST = sys.float_info.max


def enclose(number: Number) -> tuple[float, float]:
    """The nearest doubles at or below and at or above a number."""
    if isinstance(number, float):
        return number, number
    top, bottom = number.numerator, number.denominator
    if bottom == 1 and abs(top) <= 1 << 53:
        return float(top), float(top)
    if top < 0:
        lo, hi = enclose(-number)
        return -hi, -lo
    # Choose the unit in the last place so that the quotient has 53 or 54 bits, fewer if subnormal.
    exponent = max(top.bit_length() - bottom.bit_length() - 53, -1074)
    if exponent > 971:
        return LARGEST, math.inf
    digits, rest = divmod(top << max(-exponent, 0), bottom << max(exponent, 0))
    if digits >> 53:
        digits, rest, exponent = digits >> 1, rest or digits & 1, exponent + 1
    if exponent > 971:
        return LARGEST, math.inf
    lo = math.ldexp(digits, exponent)
    return lo, math.nextafter(lo, math.inf) if rest else lo
