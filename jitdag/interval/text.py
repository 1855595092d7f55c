"""Intervals as text that still encloses them, and the way back."""

from __future__ import annotations

import math
import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ..engine.fpstate import nearest
from ..errors import InputError
from ..graph.printing import bound_text, shortened

_HEXADECIMAL = re.compile(
    r"([+-]?)0x(?=\.?[0-9a-f])([0-9a-f]{0,99})(?:\.([0-9a-f]{0,99}))?(?:p([+-]?[0-9]{1,4}))?"
)
_FORMAT = re.compile(r"([<>^]?(?:[1-9][0-9]{0,2})?)(?:\.([0-9]{1,2}))?([aefg]?)")
_MAX_AXES = 32


def interval_text(lo: float, hi: float, digits: int = 17) -> str:
    """One interval, rounded outward."""
    return "[empty]" if lo > hi else f"[{bound_text(lo, -1, digits)}, {bound_text(hi, 1, digits)}]"


def _fixed(bound: float, rounding: str, places: int) -> str:
    if math.isinf(bound):
        return repr(bound)
    unit = Decimal((0, (1,), -places))
    return format(Context(500, rounding).quantize(Decimal.from_float(bound), unit), "zf")


@nearest
def array_text(lo: np.ndarray, hi: np.ndarray, spec: str = "", prefix: str = "") -> str:
    """Nested `[lo, hi]`, with the middle of a large array left out as NumPy does."""
    parts = _FORMAT.fullmatch(spec)
    if parts is None:
        raise InputError(f"an Interval takes formats such as '.6', '>20.3f' and 'a', not {spec!r}")
    padding, digits, kind = parts[1], int(parts[2] or 17), parts[3]

    def entry(index: Any) -> str:
        a, b = float(lo.flat[index]), float(hi.flat[index])
        if kind == "a" and a < math.inf:
            return format(f"[{a.hex()}, {b.hex()}]", padding)
        if kind == "f" and a < math.inf:
            return format(
                f"[{_fixed(a, ROUND_FLOOR, digits)}, {_fixed(b, ROUND_CEILING, digits)}]", padding
            )
        return format(interval_text(a, b, max(digits + (kind == "e"), 1)), padding)

    if not lo.ndim:
        return entry(0)
    indices = np.arange(lo.size).reshape(lo.shape)
    return np.array2string(indices, 100, separator=", ", prefix=prefix, formatter={"int": entry})


def from_hexadecimal(text: str) -> Fraction:
    """The exact value of text as `float.hex` writes it, which `float.fromhex` might round."""
    match = _HEXADECIMAL.fullmatch(text.strip().lower())
    if match is None:
        raise InputError(f"{shortened(text)!r} is not a hexadecimal number")
    sign, whole, fraction, exponent = match.groups("")
    return int(sign + whole + fraction, 16) * Fraction(2) ** (
        int(exponent or 0) - 4 * len(fraction)
    )


def nested_pairs(text: str) -> list[Any]:
    """Printed intervals as nested lists whose leaves are the texts of the bounds."""
    stack: list[list[Any]] = [[]]
    for token in re.finditer(r"[\[\]]|[^\s,\[\]]+", text):
        word = token[0]
        if word == "...":
            raise InputError("the text leaves intervals out (...), so it cannot be read back")
        if word == "[" and len(stack) <= _MAX_AXES:
            stack.append([])
        elif len(stack) == 1 or word == "[":
            raise InputError(f"unexpected {shortened(word)!r} at character {token.start() + 1}")
        elif word == "]":
            closed = stack.pop()
            stack[-1].append(closed)
        else:
            named = {"empty": ["inf", "-inf"], "entire": ["-inf", "inf"]}
            stack[-1] += named.get(word.lower(), [word])
    if len(stack) != 1 or len(stack[0]) != 1:
        raise InputError(
            f"{shortened(text)!r} is not one interval [lo, hi] or one nested list of them"
        )
    return stack[0][0]
