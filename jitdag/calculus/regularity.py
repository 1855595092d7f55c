"""What can be proved of a function on a whole box: that it is defined, continuous or smooth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..graph.dag import optional_nodes
from ..graph.evaluate import Values, forward
from ..graph.expr import Expr
from ..graph.node import SUM, topological
from ..ops.arithmetic import INF, greatest, if_empty, if_positive, upper_end
from ..ops.operation import DEFINED, SMOOTH, UNPROVED, if_at_least, lowest
from ..ops.value import Value, Writer


def reach(nodes: Sequence[Expr], roots: Sequence[Expr], values: Values) -> Values:
    """For each node that only branches of `where` lead to, whether the roots evaluate it.

    The answer is 1 for at every point of the box, 0 for at none, and [0, 1] if unknown.
    """
    optional = optional_nodes(nodes, roots)
    reached: Values = {}
    for node in reversed(nodes) if optional else ():
        if node.args and any(arg in optional for arg in node.args):
            weights = [values[node].lift(1)] * len(node.args)
            if node.op is not SUM and node.op.branches:
                weights[1:] = node.op.weights(values[node.args[0]])
            for arg, weight in zip(node.args, weights, strict=True):
                if arg in optional:
                    weight = weight * reached[node] if node in optional else weight
                    reached[arg] = greatest(reached[arg], weight) if arg in reached else weight
    return reached


def node_level(
    op: Any, x: Sequence[Value], h: Value, is_constant: bool, reached: Value | None
) -> Value | None:
    """The level that one node allows, given whether it is `reached` if it is optional."""
    level = op.regularity(x, h)
    if level is not None and is_constant:  # whatever it is made of, one with a value is smooth
        level = if_positive(level, h.lift(SMOOTH), level)
    if level is not None and reached is not None:
        level = if_positive(upper_end(reached), level, h.lift(SMOOTH))
    return level


def regularity(nodes: Sequence[Expr], roots: Sequence[Expr], values: Values) -> Value | None:
    """The level (see `ops.operation`) proved for all the roots; `None` if they are always smooth.

    `nodes` are those under the roots, and `values` their plain ranges: not narrowed ones.
    """
    reached = reach(nodes, roots, values)
    levels = []
    for node in nodes:
        if node.args and node.op is not SUM:
            args = [values[arg] for arg in node.args]
            level = node_level(node.op, args, values[node], node.is_constant, reached.get(node))
            if level is not None and level.bounds != (SMOOTH, SMOOTH):
                levels.append(level)
    if not levels:
        return None
    level = lowest(levels)
    for root in roots:
        level = if_empty(values[root], level.lift(UNPROVED), level)
    return level


def start_of_slopes(root: Expr, centres: Values, values: Values) -> Value:
    """The root's value at a centre, but empty unless all that moves from there surely has a value.

    Slopes join points of the domain. An uncertain constant, a parameter or rounding can leave some
    range at the centre although the true point is outside, and its distance is then counted wrongly.
    """
    if root.is_total:
        return centres[root]

    def moves(node: Expr) -> bool:
        return not (node.is_constant or centres[node].same(values[node]))

    nodes, levels = topological([root]), []
    reached = reach(nodes, [root], centres)
    inner = [node for node in nodes if node.args and node.op is not SUM]
    # A node that stays as it is may still be needed at the centre alone, if a choice moves.
    switches = any(node.op.branches and moves(node.args[0]) for node in inner)
    for node in inner:
        if not node.op.total and (any(map(moves, node.args)) or (switches and node in reached)):
            z = [centres[arg] for arg in node.args]
            levels.append(node_level(node.op, z, centres[node], False, reached.get(node)))
    start, known = centres[root], [level for level in levels if level is not None]
    return if_at_least(lowest(known) if known else None, DEFINED, start, start.interval(INF, -INF))


def is_surely_defined(constant: Expr) -> bool:
    """Whether an expression without variables is proved to have a value."""
    if constant.is_total:
        return True
    nodes = topological([constant])
    level = regularity(nodes, [constant], forward(nodes, {}, Writer().zero))
    return level is None or (level.bounds is not None and level.bounds[0] >= DEFINED)
