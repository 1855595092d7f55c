"""The exact numbers of expressions: `int` if whole, else `float` if a double, else `Fraction`."""

import math
import numbers
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ..errors import InputError
from ..ops.exact import Number, enclose

#: Written numbers may have this many digits, and a decimal exponent of this size.
MAX_DIGITS = 4000
#: Folding stops being exact past this size, so that no chain of constants gets slow.
MAX_BITS = 1 << 15

_DECIMAL = re.compile(r"([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?", re.ASCII)


def normal(number: Number) -> Number:
    if type(number) is int:
        return number
    if isinstance(number, float):
        return int(number) if number.is_integer() else float(number)
    if isinstance(number, int) or number.denominator == 1:
        return int(number)
    if number.denominator & (number.denominator - 1) == 0:
        lo, hi = enclose(number)
        if lo == hi:
            return lo
    return number


def from_text(text: str) -> Number:
    """The exact value of a decimal such as `-1.5e-3`, or of a ratio of two such as `1/3`."""
    shown = repr(text if len(text) <= 40 else text[:37] + "...")
    parts = text.strip().replace("\N{MINUS SIGN}", "-").split("/")
    matches = [_DECIMAL.fullmatch(part.strip()) for part in parts[:3]]
    values = []
    for match in matches:
        if match is None or len(matches) > 2:
            raise InputError(f"{shown} is not a finite decimal number")
        sign, whole, decimals, exponent = match.groups("")
        if max(len(whole + decimals), len(exponent)) > MAX_DIGITS:
            raise InputError(f"the number {shown} has more than {MAX_DIGITS} digits")
        if abs(int(exponent or 0)) > MAX_DIGITS:
            raise InputError(f"the exponent of {shown} is beyond the limit of {MAX_DIGITS}")
        digits, shift = int(sign + whole + decimals), int(exponent or 0) - len(decimals)
        values.append(digits * 10**shift if shift >= 0 else Fraction(digits, 10**-shift))
    if len(values) == 2 and not values[1]:
        raise InputError(f"{shown} divides by zero")
    return normal(values[0] if len(values) == 1 else Fraction(values[0], values[1]))


def exact(value: Any) -> Number | None:
    """The number that a Python or NumPy number stands for; `None` if it is of no such type."""
    kind = type(value)
    if kind is int:
        return value
    if kind is np.ndarray and value.ndim == 0:
        return exact(value[()])
    if isinstance(value, float | np.floating):
        if not np.isfinite(value):
            raise InputError(f"a constant must be a finite number, not {value}")
        return normal(
            float(value) if isinstance(value, float) else Fraction(*value.as_integer_ratio())
        )
    if isinstance(value, numbers.Integral | np.bool_):
        return int(value)
    if isinstance(value, numbers.Rational):
        return normal(Fraction(int(value.numerator), int(value.denominator)))
    return from_text(str(value)) if isinstance(value, Decimal) else None


def infinity(value: Any) -> float | None:
    """`inf` or `-inf` if that is what `value` is or spells."""
    if isinstance(value, str):
        word = value.strip().lower().replace("\N{MINUS SIGN}", "-")
        if re.fullmatch(r"[+-]?(inf|infinity|oo)", word):
            return -math.inf if word[0] == "-" else math.inf
    elif isinstance(value, Decimal):  # arithmetic on it would depend on the caller's context
        return float(value) if value.is_infinite() else None
    elif isinstance(value, float | np.floating) and abs(value) == math.inf:
        return float(value)
    return None


def times(a: Number, b: Number) -> Number:
    if type(a) is int and (type(b) is int or a == 1 or a == -1):
        return b if a == 1 else -b if a == -1 else a * b
    if type(b) is int and (b == 1 or b == -1):
        return a if b == 1 else -a
    return normal(Fraction(a) * Fraction(b))


def plus(a: Number, b: Number) -> Number:
    if not a or not b:
        return a or b
    return a + b if type(a) is int and type(b) is int else normal(Fraction(a) + Fraction(b))


def is_huge(number: Number) -> bool:
    if isinstance(number, float):
        return False
    return number.numerator.bit_length() + number.denominator.bit_length() > MAX_BITS
