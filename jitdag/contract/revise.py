"""Backward propagation: the program that narrows arguments to what their results allow.

The rules are those of Vu, Schichl and Sam-Haroud (2009); each operation holds its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import accumulate

from ..calculus.backward import Slopes
from ..calculus.regularity import reach
from ..graph.evaluate import Values, by_size, forward
from ..graph.expr import Expr
from ..graph.node import SUM
from ..graph.ranges import LaidOutValues
from ..ops.arithmetic import if_positive, meet, narrow_factor, or_entire, unless_empty
from ..ops.piecewise import integers_in
from ..ops.value import Value
from .revise_bulk import backward_over_layout
from .system import System


def shares(parts: Sequence[Value], target: Value) -> list[Value]:
    """For each part of a sum, the target less all the other parts, in linear time."""
    if len(parts) == 1:
        return [target]
    before = list(accumulate(parts[:-1], Value.__add__))  # the forward pass has these rows already
    found = []
    for part, others in zip(parts[:0:-1], before[::-1], strict=True):
        found.append(target - others)
        target = target - part
    return [target, *found[::-1]]


def _narrow_sum(node: Expr, target: Value, values: Values) -> list[tuple[Expr, Value]]:
    if node.data[0]:
        target = target - target.datum(node.data[0])
    if len(node.args) == 1 and (weight := node.data[1]):  # the commonest case, by a shorter way
        own = target.unweighted(-weight if weight < 0 else weight)
        return [(node.args[0], -own if weight < 0 else own)]
    groups = by_size(node.terms())
    signed = {
        size: [-values[arg] if negative else values[arg] for negative, arg in group]
        for size, group in groups.items()
    }
    parts = [reduce(Value.__add__, terms).weighted(size) for size, terms in signed.items()]
    allowed = []
    for (size, group), share in zip(groups.items(), shares(parts, target), strict=True):
        if size:
            each = shares(signed[size], share.unweighted(size))
            allowed += [
                (arg, -s if negative else s) for (negative, arg), s in zip(group, each, strict=True)
            ]
    return allowed


def backward(inner: Sequence[Expr], values: Values, targets: Values) -> Values:
    """Narrow all that lies under the targets' nodes, parents first.

    `inner` are the nodes to go through, children first, and `values` their forward ranges and those
    of their arguments. The targets must lie within these ranges.
    """
    narrowed = dict(targets)
    reached = reach(inner, list(targets), values)
    for node in reversed(inner):
        if node.is_constant or (node not in narrowed and node.is_total):
            continue
        target = narrowed.get(node) or values[node]
        if node.op is SUM:
            allowed = _narrow_sum(node, target, values)
        else:
            current = [narrowed.get(arg) or values[arg] for arg in node.args]
            allowed = list(zip(node.args, node.op.narrow(current, target), strict=True))
        for position, (arg, new) in enumerate(allowed):
            if not arg.is_constant:
                old = narrowed.get(arg) or values[arg]
                if node.op is SUM or not old.same(current[position]):
                    new = meet(old, new)
                # A branch that may not be taken says nothing about its arguments.
                narrowed[arg] = if_positive(reached[node], new, old) if node in reached else new
    return narrowed


def whole_pass(
    system: System, box: Sequence[Value], zero: Value, known: Values | None = None
) -> tuple[Values, Value]:
    """One forward and one backward pass over the whole DAG, from a box and some nodes' ranges.

    Returns the narrowed range of every node, and a value that is empty if the box is infeasible.
    """
    given = {
        variable: integers_in(side) if variable in system.integers else side
        for variable, side in zip(system.variables, box, strict=False)
    }
    values = forward(system.nodes, {**(known or {}), **given}, zero)
    bounds = [zero.interval(*constraint.outer) for constraint in system.constraints]
    targets: Values = {}
    for root, allowed in zip(system.roots, [*bounds, *box[len(given) :]], strict=True):
        targets[root] = meet(targets.get(root) or values[root], allowed)
    if isinstance(values, LaidOutValues):
        narrowed = backward_over_layout(values, targets)
    else:
        inner = [node for node in system.nodes if node.args]
        narrowed = {**values, **backward(inner, values, targets)}
    for variable in system.integers:
        narrowed[variable] = integers_in(narrowed[variable])
    witness = zero
    for node in (*system.roots, *system.variables):
        witness = unless_empty(witness, narrowed[node])
    return narrowed, witness


def narrow_by_slopes(slopes: Slopes, root: Expr, target: Value, sides: Values) -> Values:
    """Narrow the variables' sides through `f(z) + S . (x - z)`, which must meet the target."""
    entries, centres = slopes.sparse(root), slopes.centres
    offsets = {variable: sides[variable] - centres[variable] for variable in entries}
    terms = [slope * offsets[variable] for variable, slope in entries.items()]
    allowed = shares(terms, target - or_entire(centres[root])) if terms else []
    return {
        variable: meet(
            sides[variable], centres[variable] + narrow_factor(offsets[variable], share, slope)
        )
        for (variable, slope), share in zip(entries.items(), allowed, strict=True)
    }
