"""`reach`, `regularity` and the adjoint sweep for all trees of a forest at once.

Each writes the rows that its namesake writes for one root, and adds in the same order. Values are
arrays of references, by vertex or by edge.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..engine.program import Program
from ..graph.layout import Layout, runs
from ..graph.sums import Sizes
from ..ops.arithmetic import add, greatest, if_empty, mul
from ..ops.bulk import in_bulk
from ..ops.operation import SMOOTH, UNPROVED
from ..ops.value import Value
from .regularity import node_level


def reach_in_bulk(program: Program, layout: Layout, values: np.ndarray) -> np.ndarray:
    """`regularity.reach` by vertex; the constant 1 for those that are not optional."""
    is_optional, one = layout.is_optional, program.constant(1.0, 1.0)
    reached = np.full(len(layout), one, np.int32)
    is_asked = is_optional & (layout.degree > 0)
    if not is_asked.any():
        return reached
    reached[is_asked] = program.placeholders(int(is_asked.sum()))
    weights = np.full(len(layout.child), one, np.int32)
    for op, _, edges in layout.by_operation(True):
        if op.branches:
            weights[edges[1:]] = in_bulk(program, op.weights, 2, values[layout.child[edges[0]]])
    edges = np.flatnonzero(is_asked[layout.child])
    order, first = layout.arrivals(edges)
    shares = program.emit_in_bulk(mul, weights[edges], reached[layout.parent[edges]])
    most = program.accumulate(greatest, shares[order], first)[first[1:] - 1]
    program.define(reached[is_asked], most)
    return reached


def regularity_in_bulk(
    program: Program, forest: Layout, values: np.ndarray, reached: np.ndarray
) -> np.ndarray:
    """`regularity.regularity` by tree; the constant `SMOOTH` where that is `None`."""
    smooth = program.constant(SMOOTH, SMOOTH)
    levels = np.full(len(forest), smooth, np.int32)
    for is_constant in (False, True):
        for op, vertices, edges in forest.by_operation(forest.is_constant == is_constant):

            def rule(weight: Value, h: Value, *x: Value) -> list[Value]:
                gate = None if weight.bounds == (1.0, 1.0) else weight
                return [node_level(op, x, h, is_constant, gate) or h.lift(SMOOTH)]  # noqa: B023

            given = reached[vertices], values[vertices], *values[forest.child[edges]]
            (levels[vertices],) = in_bulk(program, rule, 1, *given)
    doubtful = np.flatnonzero(levels != smooth)
    first = runs(forest.tree[doubtful])
    trees = forest.tree[doubtful[first[:-1]]]
    lowest = program.accumulate(greatest, levels[doubtful] ^ 1, first)[first[1:] - 1] ^ 1
    result, unproved = np.full(len(forest.roots), smooth, np.int32), (UNPROVED, UNPROVED)
    result[trees] = program.emit_in_bulk(
        if_empty, values[forest.roots[trees]], program.constant(*unproved), lowest
    )
    return result


def labels_in_bulk(
    program: Program, layout: Layout, rule: Any, ranges: Sequence[np.ndarray]
) -> np.ndarray:
    """By edge, but for those of sums: `rule(op, *lists)`, each list a node's arguments and itself."""
    labels = np.zeros(len(layout.child), np.int32)
    for op, vertices, edges in layout.by_operation(~layout.is_constant):

        def on_lists(*flat: Value, op: Any = op) -> Sequence[Value]:
            length = op.arity + 1
            return rule(op, *(list(flat[k : k + length]) for k in range(0, len(flat), length)))

        places = np.vstack([layout.child[edges], vertices])
        given = np.vstack([values[places] for values in ranges])
        labels[edges] = in_bulk(program, on_lists, op.arity, *given)
    return labels


def adjoints_in_bulk(
    program: Program, forest: Layout, pass_down: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The vertices of the variables, by tree and in the order that they are reached, and adjoints.

    `pass_down(edges, adjoints)` gives the shares along edges that leave no sum.
    """
    edges = forest.downward()
    edges = edges[~forest.is_constant[forest.child[edges]]]
    order, first = forest.arrivals(edges)
    earliest, edges = order[first[:-1]], edges[order]
    children, parents = forest.child[edges[first[:-1]]], forest.parent[edges]
    is_inner = forest.degree[children] > 0
    adjoints = np.full(len(forest), program.constant(1.0, 1.0), np.int32)
    adjoints[children[is_inner]] = program.placeholders(int(is_inner.sum()))

    shares, of_sum = adjoints[parents], forest.is_sum[parents]
    weights = forest.labels.weight[forest.edge[edges[of_sum]]]
    scaled = Sizes.of(program, forest.labels).scaled(program, shares[of_sum], weights >> 1)
    shares[of_sum], shares[~of_sum] = (
        scaled ^ (weights & 1),
        pass_down(edges[~of_sum], shares[~of_sum]),
    )
    totals = program.accumulate(add, shares, first)[first[1:] - 1]
    program.define(adjoints[children[is_inner]], totals[is_inner])

    leaves = np.flatnonzero(~is_inner)
    leaves = leaves[np.lexsort((earliest[leaves], forest.tree[children[leaves]]))]
    return children[leaves], totals[leaves]
