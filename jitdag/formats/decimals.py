"""Bounds as decimals for programs to read, and back."""

from __future__ import annotations

import math
from decimal import Decimal

import numpy as np


def _is_short(x: float) -> bool:
    """Whether `repr` prints the double exactly: these have at most 16 significant digits."""
    return (abs(x) < 1e5 and (x * 1024).is_integer()) or (abs(x) < 2**53 and x.is_integer())


def outward(bound: float, side: int) -> str:
    """A decimal at or beyond a lower (`side = -1`) or upper bound, whose nearest double it is.

    So it encloses whether it is read exactly or as a double. Eighteen digits are rounded to nearest
    and the last is stepped outward: that is within 1.5e-17 of the bound, and half an ulp is 5.5e-17.
    """
    if math.isinf(bound) or _is_short(bound):
        return repr(bound + 0.0)
    mantissa, _, exponent = f"{abs(bound):.17e}".partition("e")
    digits = str(int(mantissa.replace(".", "")) + (side if bound > 0 else -side))
    sign, point = "-" * (bound < 0), int(exponent) + len(digits) - 17
    if 0 < point < 17:
        return f"{sign}{digits[:point]}.{digits[point:]}"
    if -4 < point <= 0:
        return f"{sign}0.{'0' * -point}{digits}"
    return f"{sign}{digits[0]}.{digits[1:]}e{point - 1}"


def outward_all(bounds: np.ndarray, side: int) -> np.ndarray:
    """`outward` of each entry, as an array of objects. Boxes that touch share most of their bounds."""
    distinct, positions = np.unique(bounds, return_inverse=True)
    texts = np.array([outward(bound, side) for bound in distinct.tolist()], dtype=object)
    return texts[positions.ravel()].reshape(bounds.shape)


def doubles_around(decimal: str) -> tuple[float, float]:
    """The doubles at or below and at or above a decimal that `float` takes."""
    nearest = float(decimal)
    exact, rounded = Decimal(decimal), Decimal.from_float(nearest)
    return (
        math.nextafter(nearest, -math.inf) if exact < rounded else nearest,
        math.nextafter(nearest, math.inf) if exact > rounded else nearest,
    )
