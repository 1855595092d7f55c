"""Hyperbolic functions and their inverses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..engine.lanes import Span
from .algebraic import SQR, SQRT
from .arithmetic import INF, magnitude, narrow_magnitude
from .kernels import exp, log
from .monotone import Monotone
from .names import Names
from .value import Value


class _Sinh(Monotone):
    name, kernel, ufunc, undone_by = "sinh", exp.sinh, np.sinh, "asinh"
    names = Names(
        "The hyperbolic sine.",
        "[1, 2] -> [1.175, 3.627]",
        numpy="sinh",
        sympy="sinh",
        minibex="sinh",
        nl=40,
        latex=r"\sinh",
    )

    def derivative(self, x: Any, h: Any) -> Any:
        return COSH(x)

    def curvature(self, x: Value, h: Value) -> Value:
        return x


class _Cosh(Monotone):
    """A rising function of |x|."""

    name, kernel, ufunc = "cosh", exp.cosh, np.cosh
    names = Names(
        "The hyperbolic cosine.",
        "[-1, 2] -> [1.000, 3.763]",
        numpy="cosh",
        sympy="cosh",
        minibex="cosh",
        nl=45,
        latex=r"\cosh",
    )
    monotone, anchor, image = 0, (0.0, 1.0), (1.0, INF)

    def enclose(self, x: Span) -> Span:
        return super().enclose(magnitude(x))

    def derivative(self, x: Any, h: Any) -> Any:
        return SINH(x)

    def curvature(self, x: Value, h: Value) -> int:
        return 1

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        return [narrow_magnitude(x[0], ACOSH(h))]


class _Tanh(Monotone):
    name, kernel, ufunc, undone_by = "tanh", exp.tanh, np.tanh, "atanh"
    names = Names(
        "The hyperbolic tangent.",
        "[1, 2] -> [0.761, 0.965]",
        numpy="tanh",
        sympy="tanh",
        minibex="tanh",
        nl=37,
        latex=r"\tanh",
    )
    image = (-1.0, 1.0)

    def derivative(self, x: Any, h: Any) -> Any:
        return 1 - SQR(h)

    def curvature(self, x: Value, h: Value) -> Value:
        return -x


class _Asinh(Monotone):
    name, kernel, ufunc, undone_by = "asinh", log.asinh, np.arcsinh, "sinh"
    names = Names(
        "The inverse hyperbolic sine.",
        "[1, 2] -> [0.881, 1.444]",
        numpy="arcsinh",
        sympy="asinh",
        minibex="asinh",
        nl=50,
        text="arcsinh",
    )

    def derivative(self, x: Any, h: Any) -> Any:
        return 1 / SQRT(1 + SQR(x))

    def curvature(self, x: Value, h: Value) -> Value:
        return -x


class _Acosh(Monotone):
    name, kernel, ufunc, undone_by = "acosh", log.acosh, np.arccosh, "cosh"
    names = Names(
        "The inverse hyperbolic cosine, for x >= 1.",
        "[1, 2] -> [0.000, 1.317]",
        numpy="arccosh",
        sympy="acosh",
        minibex="acosh",
        nl=52,
        text="arccosh",
    )
    domain, steep, anchor, image = (1.0, INF), True, (1.0, 0.0), (0.0, INF)

    def derivative(self, x: Any, h: Any) -> Any:
        return 1 / SQRT(SQR(x) - 1)

    def curvature(self, x: Value, h: Value) -> int:
        return -1


class _Atanh(Monotone):
    name, kernel, ufunc, undone_by = "atanh", log.atanh, np.arctanh, "tanh"
    names = Names(
        "The inverse hyperbolic tangent, for -1 < x < 1.",
        "[0, 0.5] -> [0.000, 0.550]",
        numpy="arctanh",
        sympy="atanh",
        minibex="atanh",
        nl=47,
        text="arctanh",
    )
    domain, open_domain = (-1.0, 1.0), True

    def derivative(self, x: Any, h: Any) -> Any:
        return 1 / (1 - SQR(x))

    def curvature(self, x: Value, h: Value) -> Value:
        return x


SINH: Monotone = _Sinh().register()
COSH: Monotone = _Cosh().register()
TANH: Monotone = _Tanh().register()
ASINH: Monotone = _Asinh().register()
ACOSH: Monotone = _Acosh().register()
ATANH: Monotone = _Atanh().register()
