"""An expression as a linear combination of its nonlinear parts, or as a power."""

from __future__ import annotations

from ..ops.algebraic import SQRT, IntegerPower
from ..ops.exact import Number
from ..ops.real_power import POW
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


def as_power(node: Expr) -> tuple[Expr, Number]:
    """`(g, p)` with `node = g**p`."""
    if isinstance(node.op, IntegerPower):
        return node.args[0], node.op.exponent
    if node.op is POW and node.args[1].op is NUMBER:
        return node.args[0], node.args[1].data
    return (node.args[0], 0.5) if node.op is SQRT else (node, 1)


class _NoSum:
    def __contains__(self, node: object) -> bool:
        return node.op is not SUM  # type: ignore[attr-defined]
