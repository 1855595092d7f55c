"""Polynomials of values."""

from __future__ import annotations

from collections.abc import Sequence

from .exact import Number
from .value import Value


def horner(coefficients: Sequence[Value | Number], z: Value) -> Value:
    """The sum of `coefficients[k] * z**k`."""
    result = z.lift(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        result = result * z + coefficient
    return result
