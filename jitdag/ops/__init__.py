"""Operations, one family a file. Importing this package registers them all."""

from . import (
    algebraic,
    exponential,
    fusion,
    hyperbolic,
    inverse_trigonometric,
    logarithm,
    piecewise,
    polar,
    products,
    real_power,
    trigonometric,
)
from .operation import OPERATIONS

__all__ = [
    "OPERATIONS",
    "algebraic",
    "exponential",
    "fusion",
    "hyperbolic",
    "inverse_trigonometric",
    "logarithm",
    "piecewise",
    "polar",
    "products",
    "real_power",
    "trigonometric",
]
