"""An expression as a linear combination of its nonlinear parts."""

from __future__ import annotations

from ..ops.exact import Number
from .expr import Expr, number
from .node import NUMBER, SUM, topological
from .numbers import plus, times

ONE = number(1)


def linear_terms(expr: Expr) -> dict[Expr, Number]:
    """`expr` as coefficients of nodes that are no sums; `ONE` has the constant. Zeros keep domains."""
    sums = topological([expr], _NoSum())
    weights: dict[Expr, Number] = dict.fromkeys([*sums, ONE], 0) | {expr: 1}
    for node in reversed(sums):
        if node.op is SUM:
            weight = weights.pop(node)
            for c, term in [(node.data[0], ONE), *node.terms()]:
                weights[term] = plus(weights[term], times(weight, c))
        elif node.op is NUMBER and node is not ONE:
            weights[ONE] = plus(weights[ONE], times(weights.pop(node), node.data))
    return {node: weight for node, weight in weights.items() if weight or not node.is_total}


class _NoSum:
    def __contains__(self, node: object) -> bool:
        return node.op is not SUM  # type: ignore[attr-defined]
