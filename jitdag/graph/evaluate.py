"""The forward pass: the program that encloses the range of each node."""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, cast

import numpy as np

from ..engine.program import Bounds
from ..ops.exact import Number, enclose
from ..ops.value import Value, Writer
from .layout import Layout, layout_of
from .node import INTERVAL, NUMBER, PI, SUM, Node, topological
from .ranges import LaidOutValues

# math.pi is the double nearest to pi, and lies below it.
PI_BOUNDS = (math.pi, math.nextafter(math.pi, math.inf))
Values = dict[Any, Value]

_enclosures: dict[int, Bounds] = {}


def by_size(terms: Iterable[tuple[Number, Any]]) -> dict[Number, list[tuple[bool, Any]]]:
    """Terms as `(is negative, term)`, grouped by the size of their coefficient."""
    groups: dict[Number, list[tuple[bool, Any]]] = {}
    for coefficient, term in terms:
        negative = coefficient < 0
        groups.setdefault(-coefficient if negative else coefficient, []).append((negative, term))
    return groups


def linear_value(terms: Iterable[tuple[Number, Value]], constant: Number, zero: Value) -> Value:
    """`constant + sum(c * value)`, with one multiplication for each distinct `abs(c)`."""
    groups: dict[Number, list[Value]] = {}
    for size, value in terms:
        if size < 0:
            size, value = -size, -value
        groups.setdefault(size, []).append(value)
    parts = [reduce(Value.__add__, group).weighted(size) for size, group in groups.items()]
    result = reduce(Value.__add__, parts) if parts else zero
    return result + zero.datum(constant) if constant else result


def node_range(node: Node, args: Sequence[Value], zero: Value) -> Value:
    """The range of any node but a variable, from those of its arguments."""
    op = node.op
    if op is SUM:
        if len(args) == 1:  # the commonest case, by a shorter way
            shift, weight = node.data
            term = (-args[0]).weighted(-weight) if weight < 0 else args[0].weighted(weight)
            return term + zero.datum(shift) if shift else term
        return linear_value(zip(node.data[1:], args, strict=True), node.data[0], zero)
    if op is NUMBER:
        return zero.lift(node.data)
    if op is INTERVAL:
        return zero.interval(*node.data[:2])
    return zero.interval(*PI_BOUNDS) if op is PI else op.range(*args)


def forward(nodes: Iterable[Node], given: Mapping[Any, Value], zero: Value) -> Values:
    """The ranges of nodes, listed children first, where those in `given` are taken as they are."""
    layout = layout_of(nodes)
    # Rows in bulk are not evaluated at once, which is what constants for variables would ask for.
    if layout is not None and given and not _has_constants(given, zero):
        in_bulk = LaidOutValues(zero.program, layout, given)
        in_bulk.update(constant_ranges(layout, given, zero))
        in_bulk.complete()
        return cast(Values, in_bulk)
    values = dict(given)
    for node in nodes:
        if node not in values:
            values[node] = node_range(node, list(map(values.__getitem__, node.args)), zero)
    return values


def _has_constants(given: Mapping[Any, Value], zero: Value) -> bool:
    return not zero.program.constants.keys().isdisjoint([v.reference for v in given.values()])


def constant_ranges(layout: Layout, given: Mapping[Any, Value], zero: Value) -> Values:
    """The ranges of a DAG's nodes without variables, in their order."""
    nodes = map(layout.labels.nodes.__getitem__, np.flatnonzero(layout.is_constant).tolist())
    values: Values = {}
    for node in nodes:
        values[node] = given.get(node) or node_range(node, [values[a] for a in node.args], zero)
    return values


def enclosure(node: Node) -> Bounds:
    """The bounds of a node without variables; `(inf, -inf)` if it is undefined."""
    if node.op is NUMBER:
        return enclose(node.data)
    if id(node) not in _enclosures:
        zero = Writer().zero
        nodes = topological([node], _AlreadyEnclosed())
        given = {n: zero.interval(*_enclosures[id(n)]) for n in nodes if id(n) in _enclosures}
        bounds = forward(nodes, given, zero)[node].bounds
        assert bounds is not None
        _enclosures[id(node)] = bounds
        weakref.finalize(node, _enclosures.pop, id(node), None)
    return _enclosures[id(node)]


class _AlreadyEnclosed:
    def __contains__(self, node: object) -> bool:
        return id(node) in _enclosures
