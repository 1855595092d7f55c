"""Exponentials."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from ..engine.lanes import Lanes, Span
from .arithmetic import INF
from .exact import Number
from .kernels import exp
from .kernels.estimate import Estimate
from .logarithm import LOG, whole_power
from .monotone import Monotone
from .names import Names
from .value import Value


class _Exponential(Monotone):
    anchor, image = (0.0, 1.0), (0.0, INF)

    def curvature(self, x: Value, h: Value) -> int:
        return 1


class _Exp(_Exponential):
    name, kernel, ufunc, undone_by = "exp", exp.exp, np.exp, "log"
    names = Names(
        "The exponential.",
        "[1, 2] -> [2.718, 7.390]",
        numpy="exp",
        sympy="exp",
        minibex="exp",
        nl=44,
        latex=r"\exp",
    )

    def derivative(self, x: Any, h: Any) -> Any:
        return h


class _ExpToBase(_Exponential):
    base: int

    def derivative(self, x: Any, h: Any) -> Any:
        return h * LOG(h.lift(self.base))

    def fold(self, *x: Number) -> Number | None:
        whole = -1000 <= x[0] <= 1000 and x[0] == int(x[0])
        return Fraction(self.base) ** int(x[0]) if whole else None

    def widen(self, ends: tuple[Lanes, Lanes], lower: Estimate, upper: Estimate) -> Span:
        usual = super().widen(ends, lower, upper)
        whole = [end.round().equals(end) for end in ends]

        def exactly() -> Span:
            (lo_exact, lo), (hi_exact, hi) = (whole_power(self.base, end) for end in ends)
            return Span(lo_exact.choose(-lo, usual.neg_lo), hi_exact.choose(hi, usual.hi))

        return (whole[0] | whole[1]).patch(exactly, usual)


class _Exp2(_ExpToBase):
    name, kernel, ufunc, undone_by, base = "exp2", exp.exp2, np.exp2, "log2", 2
    names = Names(
        "`2**x`.",
        "[1, 2] -> [2.000, 4.000]",
        numpy="exp2",
        sympy="exp2",
        to_sympy=lambda sympy, made, x: made(sympy.Pow, 2, x),
        latex="2^{%s}",
    )


class _Exp10(_ExpToBase):
    name, kernel, undone_by, base = "exp10", exp.exp10, "log10", 10
    names = Names(
        "`10**x`.",
        "[1, 2] -> [10.000, 100.000]",
        numpy="exp10",
        to_sympy=lambda sympy, made, x: made(sympy.Pow, 10, x),
        latex="10^{%s}",
    )

    def point(self, x: Any) -> Any:  # type: ignore[override]
        return np.power(10.0, x)


class _Expm1(_Exponential):
    name, kernel, ufunc, undone_by = "expm1", exp.expm1, np.expm1, "log1p"
    names = Names(
        "`exp(x) - 1`, accurate near 0.",
        "[1, 2] -> [1.718, 6.390]",
        numpy="expm1",
        sympy="expm1",
        to_sympy=lambda sympy, made, x: made(sympy.Add, made(sympy.exp, x), -1),
    )
    anchor, image = (0.0, 0.0), (-1.0, INF)

    def derivative(self, x: Any, h: Any) -> Any:
        return EXP(x)  # h + 1 would lose all its digits on the left


EXP: Monotone = _Exp().register()
EXP2: Monotone = _Exp2().register()
EXP10: Monotone = _Exp10().register()
EXPM1: Monotone = _Expm1().register()
