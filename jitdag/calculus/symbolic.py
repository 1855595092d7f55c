"""Partial derivatives as expressions that share nodes with their function: a derivative code list."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

from ..engine.fpstate import nearest
from ..graph.expr import Expr, as_expr, linear, number
from ..graph.node import SUM, topological
from ..ops.piecewise import MINIMUM, WHERE

#: An expression that is at most 0 exactly where a node is evaluated; `None` for everywhere.
Gate = Expr | None


def _gated(gate: Gate, expr: Expr, otherwise: int = 0) -> Expr:
    return expr if gate is None else WHERE(gate, expr, otherwise)


def _collected(shares: dict[Gate, list[Expr]]) -> tuple[Gate, Expr]:
    """Where a node is evaluated, and its adjoint there. Elsewhere the adjoint may be undefined."""
    sums = {gate: linear((1, share) for share in group) for gate, group in shares.items()}
    if len(sums) == 1:
        return next(iter(sums.items()))
    adjoint = linear((1, _gated(gate, share)) for gate, share in sums.items())
    return None if None in sums else reduce(MINIMUM, sums), adjoint


def _edges(node: Expr, gate: Gate, adjoint: Expr) -> list[tuple[Expr, Gate, Expr]]:
    """`(argument, gate, share of the adjoint)` for the edges that lead to a variable."""
    if node.op is SUM:
        return [
            (arg, gate, linear([(weight, adjoint)]))
            for weight, arg in node.terms()
            if weight and not arg.is_constant
        ]
    partials = node.op.partials(node.args, node)
    edges: list[tuple[Expr, Gate, Expr]] = []
    for position, arg in enumerate(node.args):
        if arg.is_constant:
            continue
        if position in node.op.branches:
            test = node.args[0]
            taken = test if position == 1 else WHERE(test, 1, -1)
            edges.append((arg, _gated(gate, taken, 1), adjoint))
        else:
            edges.append((arg, gate, adjoint * partials[position]))
    return edges


@nearest
def gradient_exprs(expr: Expr, variables: Sequence[Expr]) -> list[Expr]:
    """The partial derivatives of `expr`, by one backward sweep.

    They equal the derivatives wherever `expr` is smooth. At a kink they hold both one-sided ones, at
    a jump they are unbounded, and where one is infinite it is undefined. They may be defined where
    `expr` is not, as that of `log(x)` is.
    """
    expr = as_expr(expr)
    shares: dict[Expr, dict[Gate, list[Expr]]] = {expr: {None: [number(1)]}}
    for node in reversed(topological([expr])):
        if node.args and node in shares:
            for arg, gate, share in _edges(node, *_collected(shares.pop(node))):
                shares.setdefault(arg, {}).setdefault(gate, []).append(share)
    return [_gated(*_collected(shares[x])) if x in shares else number(0) for x in variables]


def on_domain_of(expr: Expr, derived: Expr) -> Expr:
    """`derived`, but undefined wherever `expr` is."""
    return linear([(1, derived), (0, expr)])
