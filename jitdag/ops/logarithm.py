"""Logarithms."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..engine.lanes import Lanes, Mask, Span
from .arithmetic import INF
from .kernels import binary, constants, log
from .kernels.estimate import Estimate
from .monotone import Monotone
from .names import Names
from .value import Value


def whole_power(base: int, k: Lanes) -> tuple[Mask, Lanes]:
    """Where k is an integer and `base**k` a double, and that double. The base is 2 or 10."""
    least, most = (-1074.0, 1023.0) if base == 2 else (0.0, 22.0)
    exact = k.round().equals(k) & (k >= least) & (k <= most)
    if base == 2:
        return exact, binary.scale(k.constant(1.0), k)
    return exact, (k + 2.0**52).bits().look_up([float(base**n) for n in range(32)])


class _Logarithm(Monotone):
    domain, open_domain, anchor = (0.0, INF), True, (1.0, 0.0)

    def curvature(self, x: Value, h: Value) -> int:
        return -1


class _Log(_Logarithm):
    name, kernel, ufunc, undone_by = "log", log.log, np.log, "exp"
    names = Names(
        "The natural logarithm, for x > 0.",
        "[1, 2] -> [0.000, 0.694]",
        numpy="log",
        sympy="log",
        minibex="log ln",
        nl=43,
        text="ln",
        latex=r"\log",
    )

    def range(self, *x: Value) -> Value:
        bounds = x[0].bounds
        if bounds is None or not 0.0 < bounds[0] <= bounds[1] < INF:
            return super().range(*x)
        # Derivatives of powers hold such constants, which should not cost a kernel in every lane.
        lo, hi = (
            0.0 if end == 1.0 else constants.enclosure(constants.logarithm(end))[side]
            for side, end in enumerate(bounds)
        )
        return x[0].interval(lo, hi)

    def derivative(self, x: Any, h: Any) -> Any:
        return 1 / x


class _LogToBase(_Logarithm):
    base: int

    def derivative(self, x: Any, h: Any) -> Any:
        return 1 / x / LOG(x.lift(self.base))

    def widen(self, ends: tuple[Lanes, Lanes], lower: Estimate, upper: Estimate) -> Span:
        usual, lo, hi = super().widen(ends, lower, upper), lower.value, upper.value

        def exactly() -> Span:
            powers = zip(ends, (whole_power(self.base, k) for k in (lo, hi)), strict=True)
            at_lo, at_hi = (exact & power.equals(end) for end, (exact, power) in powers)
            return Span(at_lo.choose(-lo, usual.neg_lo), at_hi.choose(hi, usual.hi))

        return (lo.round().equals(lo) | hi.round().equals(hi)).patch(exactly, usual)


class _Log2(_LogToBase):
    name, kernel, ufunc, undone_by, base = "log2", log.log2, np.log2, "exp2", 2
    names = Names(
        "The logarithm to base 2, for x > 0.",
        "[1, 8] -> [0.000, 3.000]",
        numpy="log2",
        sympy="log2",
        to_sympy=lambda sympy, made, x: made(sympy.log, x) / sympy.log(2),
        latex=r"\log_{2}",
    )


class _Log10(_LogToBase):
    name, kernel, ufunc, undone_by, base = "log10", log.log10, np.log10, "exp10", 10
    names = Names(
        "The logarithm to base 10, for x > 0.",
        "[2, 100] -> [0.301, 2.000]",
        numpy="log10",
        sympy="log10",
        to_sympy=lambda sympy, made, x: made(sympy.log, x) / sympy.log(10),
        nl=42,
        latex=r"\log_{10}",
    )


class _Log1p(_Logarithm):
    name, kernel, ufunc, undone_by = "log1p", log.log1p, np.log1p, "expm1"
    names = Names(
        "`log(1 + x)`, for x > -1, accurate near 0.",
        "[1, 2] -> [0.693, 1.099]",
        numpy="log1p",
        sympy="log1p",
        to_sympy=lambda sympy, made, x: made(sympy.log, made(sympy.Add, x, 1)),
    )
    domain, anchor = (-1.0, INF), (0.0, 0.0)

    def derivative(self, x: Any, h: Any) -> Any:
        return 1 / (1 + x)


LOG: Monotone = _Log().register()
LOG2: Monotone = _Log2().register()
LOG10: Monotone = _Log10().register()
LOG1P: Monotone = _Log1p().register()
