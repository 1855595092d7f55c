"""Arcsine, arccosine and arctangent."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..engine.instruction import instruction
from ..engine.lanes import Span
from .algebraic import SQR, SQRT
from .arithmetic import INF, emptied
from .kernels import arc, constants, trig
from .kernels.estimate import side_by_side
from .monotone import Monotone, capped
from .names import Names
from .value import Value

#: The doubles on either side of pi and of its half.
PI = constants.enclosure(constants.pi())
HALF_PI = (PI[0] / 2, PI[1] / 2)


@instruction()
def principal_tangent(angle: Span) -> Span:
    """The tangents of those angles that are between the poles at -pi/2 and pi/2."""
    estimates = side_by_side(trig.tan, (angle.neg_lo,), (angle.hi,))
    ends = [
        (end > HALF_PI[0]).choose(INF, capped(estimate.upper(), end, (0.0, 0.0), INF))
        for end, (estimate, _) in zip(angle, estimates, strict=True)
    ]
    return emptied(Span(*ends), angle.neg_lo.min(angle.hi) < -HALF_PI[0])


class _Asin(Monotone):
    name, kernel, ufunc, undone_by = "asin", arc.asin, np.arcsin, "sin"
    names = Names(
        "The inverse sine, on [-1, 1].",
        "[0, 0.5] -> [0.000, 0.524]",
        numpy="arcsin",
        sympy="asin",
        minibex="asin",
        nl=51,
        text="arcsin",
        latex=r"\arcsin",
    )
    domain, steep, image = (-1.0, 1.0), True, (-HALF_PI[1], HALF_PI[1])

    def derivative(self, x: Any, h: Any) -> Any:
        return 1 / SQRT(1 - SQR(x))

    def curvature(self, x: Value, h: Value) -> Value:
        return x


class _Acos(Monotone):
    name, kernel, ufunc, undone_by = "acos", arc.acos, np.arccos, "cos"
    names = Names(
        "The inverse cosine, on [-1, 1].",
        "[0, 0.5] -> [1.047, 1.571]",
        numpy="arccos",
        sympy="acos",
        minibex="acos",
        nl=53,
        text="arccos",
        latex=r"\arccos",
    )
    domain, steep, monotone, anchor, image = (-1.0, 1.0), True, -1, (1.0, 0.0), (0.0, PI[1])

    def derivative(self, x: Any, h: Any) -> Any:
        return -1 / SQRT(1 - SQR(x))

    def curvature(self, x: Value, h: Value) -> Value:
        return -x


class _Atan(Monotone):
    name, kernel, ufunc = "atan", arc.atan, np.arctan
    names = Names(
        "The inverse tangent.",
        "[1, 2] -> [0.785, 1.108]",
        numpy="arctan",
        sympy="atan",
        minibex="atan",
        nl=49,
        text="arctan",
        latex=r"\arctan",
    )
    image = (-HALF_PI[1], HALF_PI[1])

    def derivative(self, x: Any, h: Any) -> Any:
        return 1 / (1 + SQR(x))

    def curvature(self, x: Value, h: Value) -> Value:
        return -x

    def inverse(self, h: Value) -> Value:
        return principal_tangent(h)


ASIN: Monotone = _Asin().register()
ACOS: Monotone = _Acos().register()
ATAN: Monotone = _Atan().register()
