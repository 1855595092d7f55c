"""Intervals as text that still encloses them, and the way back."""

from __future__ import annotations

import math
import re
from fractions import Fraction
from typing import Any

import numpy as np

from ..errors import InputError
from ..graph.printing import bound_text, shortened

_HEXADECIMAL = re.compile(
    r"([+-]?)0x(?=\.?[0-9a-f])([0-9a-f]{0,99})(?:\.([0-9a-f]{0,99}))?(?:p([+-]?[0-9]{1,4}))?"
)
_MAX_AXES = 32


def interval_text(lo: float, hi: float, digits: int = 17) -> str:
    """One interval, rounded outward."""
    return "[empty]" if lo > hi else f"[{bound_text(lo, -1, digits)}, {bound_text(hi, 1, digits)}]"


def array_text(lo: np.ndarray, hi: np.ndarray, spec: str = "", prefix: str = "") -> str:
    """Nested `[lo, hi]`, with the middle of a large array left out as NumPy does."""
    precision = re.fullmatch(r"\.([1-9][0-9]?)g?", spec)
    if spec not in ("", "a") and not precision:
        raise InputError(
            f"an Interval takes the formats '.6' (digits) and 'a' (exact), not {spec!r}"
        )

    def entry(index: Any) -> str:
        a, b = float(lo.flat[index]), float(hi.flat[index])
        if spec == "a" and a < math.inf:
            return f"[{a.hex()}, {b.hex()}]"
        return interval_text(a, b, int(precision[1]) if precision else 17)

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
