"""Ranges of inner nodes that are tighter than the natural ones, and carried on to the nodes above.

They hold wherever in the box the node is defined, so every rule may use them in place of the natural
ones. That sets them apart from the ranges that constraints narrow.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Container, Sequence

from ..graph.evaluate import node_range
from ..graph.expr import Expr
from ..graph.node import SUM, VARIABLE, topological
from ..ops.operation import Operation
from ..ops.value import Value
from .expansion import Expansion

#: An enclosure of one node over the box of an expansion.
Form = Callable[[Expansion, Expr], Value]
#: Sets of variables are masks of this many bits. Two that share a bit only cost a needless bound.
_MASK_BITS = 1024
#: Each inner form sweeps all below its node. Together they may pass the DAG once, and so many edges.
_SPARE_EDGES = 5000


def overestimated(nodes: Sequence[Expr], wanted: Container[Expr]) -> list[Expr]:
    """The `wanted` nodes that can be too wide, even with those below them tightened.

    An evaluation in which no variable occurs twice gives the exact range (Moore, 1966).
    """
    masks: dict[Expr, int] = {}
    loose: set[Expr] = set()
    found, variables = [], 0
    for node in nodes:
        mask, repeats = 0, False
        if node.op is VARIABLE:
            mask, variables = 1 << variables % _MASK_BITS, variables + 1
        for arg in node.args:
            repeats = repeats or arg in loose or bool(mask & masks[arg])
            mask |= masks[arg]
        masks[node] = mask
        if repeats and node in wanted:
            found.append(node)
        elif repeats:
            loose.add(node)
    return found


def arguments_of(nodes: Sequence[Expr], chosen: Callable[[Operation], bool]) -> set[Expr]:
    """The arguments of the chosen operations."""
    users = (node for node in nodes if node.args and node.op is not SUM and chosen(node.op))
    return {arg for node in users for arg in node.args}


def edge_count(nodes: Sequence[Expr]) -> int:
    return sum(len(node.args) for node in nodes)


def tightened(at: Expansion, targets: Collection[Expr], form: Form) -> Expansion:
    """The same expansion with the form as the range of each target, children first."""
    if not targets:
        return at
    other = at.about(at.given_centre)
    other.values = values = at.by_variable(at.box)
    other.centres, other.columns = at.centres, at.columns
    for node in at.dag.nodes:
        if node not in values:
            values[node] = node_range(node, [values[arg] for arg in node.args], at.zero)
        if node in targets:
            values[node] = form(other, node)
    return other


def tightened_under(at: Expansion, chosen: Callable[[Operation], bool], form: Form) -> Expansion:
    """With the arguments of the chosen operations tightened: the outermost, if there are many."""
    nodes, targets = at.dag.nodes, set()
    if wanted := arguments_of(nodes, chosen):
        left = edge_count(nodes) + _SPARE_EDGES
        for node in reversed(overestimated(nodes, wanted)):
            left -= edge_count(topological([node]))
            if left < 0:
                break
            targets.add(node)
    return tightened(at, targets, form)
