"""`revise.backward` for all the vertices of a layout at once: the same rows, written in bulk."""

from __future__ import annotations

from typing import cast

import numpy as np

from ..calculus.bulk import reach_in_bulk
from ..engine.program import Program
from ..graph.evaluate import Values
from ..graph.layout import Layout
from ..graph.ranges import LaidOutValues
from ..graph.sums import Sizes, Sums
from ..ops.arithmetic import add, if_positive, meet
from ..ops.bulk import in_bulk


def _shares_in_bulk(
    program: Program, parts: np.ndarray, first: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """`shares` for each run of parts and its target."""
    starts, lengths, places = first[:-1], np.diff(first), np.arange(len(parts))
    before = program.accumulate(add, parts, first)
    # From the right, each part gets the target less the parts after it.
    mirror = np.repeat(starts + first[1:] - 1, lengths) - places
    steps = np.roll(parts[mirror], 1) ^ 1
    steps[starts] = targets
    found, later = program.accumulate(add, steps, first)[mirror], np.delete(places, starts)
    found[later] = program.emit_in_bulk(add, found[later], before[later - 1] ^ 1)
    return found


def _narrow_sums(
    program: Program, layout: Layout, targets: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`_narrow_sum` for all sums: their edges in its order, and what each allows its child."""
    sums, sizes = Sums(layout, ~layout.is_constant), Sizes.of(program, layout.labels)
    terms, parts = sums.terms_and_parts(program, values)
    totals = sums.shifted(program, targets[sums.vertices], negate=True)
    of_parts = _shares_in_bulk(program, parts, sums.first_part, totals)
    of_parts = sizes.scaled(program, of_parts, sums.size, divide=True)
    allowed = _shares_in_bulk(program, terms, sums.first_term, of_parts) ^ sums.is_negative
    counts = np.repeat(~sizes.is_zero[sums.size], np.diff(sums.first_term))
    return sums.edges[counts], allowed[counts]


def backward_in_bulk(
    program: Program, layout: Layout, values: np.ndarray, targets: np.ndarray, reached: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`backward` on references by vertex; `targets` are the `values` but at the roots.

    Returns the narrowed ranges, and the vertices that edges narrowed, in the order of the first.
    """
    is_inner = (layout.degree > 0) & ~layout.is_constant
    narrowed = targets.copy()
    narrowed[is_inner] = pending = program.placeholders(int(is_inner.sum()))
    sum_edges, allowed = _narrow_sums(program, layout, narrowed, values)
    edges = np.concatenate([sum_edges, np.flatnonzero((is_inner & ~layout.is_sum)[layout.parent])])
    edges = edges[~layout.is_constant[layout.child[edges]]]
    edges = edges[np.argsort(-layout.parent[edges], kind="stable")]
    order, first = layout.arrivals(edges)
    earliest, edges = order[first[:-1]], edges[order]
    children, parents = layout.child[edges[first[:-1]]], layout.parent[edges]

    # Each edge narrows what the one before it on the same child left.
    after, before = program.placeholders(len(edges)), targets[layout.child]
    old = np.roll(after, 1)
    old[first[:-1]] = targets[children]
    # A rule gets an argument as it was before the node, even if the node has it twice.
    is_repeat = parents == np.roll(parents, 1)
    is_repeat[first[:-1]] = False
    before[edges] = old[np.maximum.accumulate(np.where(is_repeat, 0, np.arange(len(edges))))]
    new = np.empty(len(layout.child), np.int32)
    new[sum_edges] = allowed
    for op, vertices, own in layout.by_operation(is_inner):
        given = narrowed[vertices], *before[own]
        new[own] = in_bulk(program, lambda h, *x, op=op: op.narrow(x, h), op.arity, *given)
    new, some = new[edges], layout.is_sum[parents] | is_repeat
    new[some] = program.emit_in_bulk(meet, old[some], new[some])
    some = layout.is_optional[parents]
    new[some] = program.emit_in_bulk(if_positive, reached[parents[some]], new[some], old[some])
    program.define(after, new)

    final = targets.copy()
    final[children] = after[first[1:] - 1]
    program.define(pending, final[is_inner])
    return final, children[np.argsort(earliest)]


def backward_over_layout(values: LaidOutValues, targets: Values) -> Values:
    """The values after `backward` from the roots of their DAG."""
    program, layout, ranges, narrowed = (
        values.program,
        values.layout,
        values.references,
        values.copy(),
    )
    narrowed.update(targets)
    reached = reach_in_bulk(program, layout, ranges)
    narrowed.references, _ = backward_in_bulk(program, layout, ranges, narrowed.references, reached)
    return cast(Values, narrowed)
