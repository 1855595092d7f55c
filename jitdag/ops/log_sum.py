"""`log(exp(x) + exp(y))`, as `max(x, y) + log1p(exp(-abs(x - y)))`, which does not overflow."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..engine.instruction import instruction
from ..engine.lanes import Lanes, Span
from .arithmetic import emptied, meet
from .exponential import EXP, EXPM1
from .kernels import log, power
from .kernels.estimate import Estimate, exact_sum, side_by_side
from .kernels.exp import exp_of_sum
from .logarithm import LOG
from .names import Names
from .operation import Operation, Univariate
from .rounding import add_up
from .value import Value


def _ratio(x: Lanes, y: Lanes) -> Estimate:
    """The lesser exponential over the greater. Where both ends are infinite it does not matter."""
    return exp_of_sum(*power.saturated(*exact_sum(x.min(y), -x.max(y))))


@instruction(commutes=True)
def _logaddexp(x: Span, y: Span) -> Span:
    # It rises with both arguments, and each step is bounded on the side that the end needs.
    least, most = side_by_side(_ratio, (x.lo, y.lo), (x.hi, y.hi))
    least, most = side_by_side(log.log1p, (least.lower_of_positive(),), (most.upper_of_positive(),))
    neg_lo = add_up(x.neg_lo.min(y.neg_lo), -least.lower_of_positive())
    result = Span(neg_lo, add_up(x.hi.max(y.hi), most.upper_of_positive()))
    return emptied(result, x.hi.is_nan(y.hi))


class _Softplus(Univariate):
    """The operation with one argument constant. It lends Kolev's slopes, and tangents."""

    def __init__(self, other: Value) -> None:
        self.other = other

    def range(self, *x: Value) -> Value:
        return _logaddexp(x[0], self.other)

    def labels(self, x: Sequence[Value], h: Value) -> list[Value]:
        return LOGADDEXP.labels([x[0], self.other], h)[:1]

    def curvature(self, x: Value, h: Value) -> int:
        return 1


class _LogAddExp(Operation):
    name, arity, commutes, costly, point = "logaddexp", 2, True, True, np.logaddexp
    names = Names(
        "`log(exp(x) + exp(y))`, without overflow.",
        "[0, 1000], [0, 1] -> [0.693, 1000.001]",
        numpy="logaddexp",
        to_sympy=lambda sympy, made, x, y: sympy.log(made(sympy.exp, x) + made(sympy.exp, y)),
    )

    def range(self, *x: Value) -> Value:
        return _logaddexp(*x)

    def section(self, position: int, x: Sequence[Value]) -> Univariate:
        return _Softplus(x[1 - position])

    def partials(self, x: Sequence[Any], h: Any) -> Sequence[Any]:
        # The logistic function, in a form of which no derivative overflows.
        return EXP(-self(x[1] - x[0], 0)), EXP(-self(x[0] - x[1], 0))

    def labels(self, x: Sequence[Value], h: Value) -> list[Value]:
        return [1 / (1 + EXP(other - own)) for own, other in (x, x[::-1])]

    def slopes(self, z: Sequence[Value], x: Sequence[Value], hz: Value, h: Value) -> list[Value]:
        slopes = super().slopes(z, x, hz, h)
        for k, other in enumerate(x[::-1]):
            if other.bounds is not None and other.same(z[1 - k]):
                (slopes[k],) = _Softplus(other).slopes([z[k]], [x[k]], hz, h)
        return slopes

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        def solved(own: Value, other: Value) -> Value:
            return meet(own, h + LOG(-EXPM1(other - h)))

        first = solved(x[0], x[1])
        return first, solved(x[1], first)


LOGADDEXP: Operation = _LogAddExp().register()
