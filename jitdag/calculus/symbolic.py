"""Partial derivatives as expressions that share nodes with their function: a derivative code list."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce

from ..engine.budget import paced
from ..engine.fpstate import nearest
from ..graph.expr import Expr, as_expr, linear, number
from ..graph.node import SUM, topological
from ..ops.piecewise import ABS_SLOPE, MINIMUM, WHERE
from ..ops.polar import HYPOT

#: An expression that is at most 0 exactly where a node is evaluated; `None` for everywhere.
Gate = Expr | None
#: From a node and what reached it, to what it passes to the arguments at some positions.
Shares = Callable[[Expr, Expr], list[tuple[int, Expr]]]


def _gated(gate: Gate, expr: Expr, otherwise: int = 0) -> Expr:
    return expr if gate is None else WHERE(gate, expr, otherwise)


def _collected(shares: dict[Gate, list[Expr]]) -> tuple[Gate, Expr]:
    """Where a node is evaluated, and its adjoint there. Elsewhere the adjoint may be undefined."""
    sums = {gate: linear((1, share) for share in group) for gate, group in shares.items()}
    if len(sums) == 1:
        return next(iter(sums.items()))
    adjoint = linear((1, _gated(gate, share)) for gate, share in sums.items())
    return None if None in sums else reduce(MINIMUM, sums), adjoint


def _swept(expr: Expr, seed: int, variables: Sequence[Expr], shares_of: Shares) -> list[Expr]:
    """What reaches each variable when `seed` is passed down from `expr`."""
    shares: dict[Expr, dict[Gate, list[Expr]]] = {expr: {None: [number(seed)]}}
    for node in paced(topological([expr])[::-1]):
        if node.args and node in shares:
            gate, adjoint = _collected(shares.pop(node))
            branches = () if node.op is SUM else node.op.branches
            for position, share in shares_of(node, adjoint):
                below = gate
                if position in branches:
                    test = node.args[0]
                    below = _gated(gate, test if position == 1 else WHERE(test, 1, -1), 1)
                shares.setdefault(node.args[position], {}).setdefault(below, []).append(share)
    return [_gated(*_collected(shares[x])) if x in shares else number(0) for x in variables]


def _moving(node: Expr) -> list[int]:
    """The positions of the arguments that lead to a variable."""
    return [position for position, arg in enumerate(node.args) if not arg.is_constant]


def _chain_rule(node: Expr, adjoint: Expr) -> list[tuple[int, Expr]]:
    if node.op is SUM:
        weights = node.data[1:]
        return [(k, linear([(weights[k], adjoint)])) for k in _moving(node) if weights[k]]
    partials = node.op.partials(node.args, node)
    return [(k, adjoint if k in node.op.branches else adjoint * partials[k]) for k in _moving(node)]


@nearest
def gradient_exprs(expr: Expr, variables: Sequence[Expr]) -> list[Expr]:
    """The partial derivatives of `expr`, by one backward sweep.

    They equal the derivatives wherever `expr` is smooth. At a kink of `abs`, `minimum` or `maximum`
    they hold both one-sided ones, and at a jump they are unbounded. Where the derivative of one
    operation is infinite or 0/0 they are undefined. They may be defined where `expr` is not, as
    that of `log(x)` is.
    """
    return _swept(as_expr(expr), 1, variables, _chain_rule)


def _chain_rule_at_cones(node: Expr, adjoint: Expr) -> list[tuple[int, Expr]]:
    """At the tip of `hypot`, each partial is anything in [-1, 1], as that of `abs` is at 0."""
    if node.op is not HYPOT:
        return _chain_rule(node, adjoint)
    return [(k, adjoint * WHERE(node, ABS_SLOPE(node), node.args[k] / node)) for k in _moving(node)]


def _steep_points(node: Expr, count: Expr) -> list[tuple[int, Expr]]:
    """Passes down a count, to which a node adds 1 where its derivative may be infinite.

    That is at the ends of its domain, or if it has none where its first argument is 0.
    """
    if node.op is not SUM and node.op.steep and node.op is not HYPOT:
        x = node.args[0]
        ends = [end for end in getattr(node.op, "domain", ()) if math.isfinite(end)] or [0]
        count = linear([(1, count), *((1, WHERE(abs(x - end), 1, 0)) for end in ends)])
    return [(k, count) for k in _moving(node)]


@nearest
def stationarity_exprs(expr: Expr, variables: Sequence[Expr]) -> list[Expr]:
    """For each variable, an expression that can be 0 wherever `expr` is extreme along it.

    It is the partial derivative, but 0 where an operation above that variable is at a steep point.
    There the chain rule says nothing: `sqrt(x**4)` is smooth at 0, and `sqrt(abs(x))` is least.
    Only extremes at the jump of an operation can be missed.
    """
    partials = _swept(expr, 1, variables, _chain_rule_at_cones)
    counts = _swept(expr, 0, variables, _steep_points)
    # A test that is exactly 0 counts as a kink, where no root can be proved.
    return [WHERE(k - 0.5, partial, 0) for k, partial in zip(counts, partials, strict=True)]


def on_domain_of(expr: Expr, derived: Expr) -> Expr:
    """`derived`, but undefined wherever `expr` is."""
    return linear([(1, derived), (0, expr)])
