"""Forward mode, and products of higher derivatives with directions (Schichl and Markot)."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict

from ..graph.evaluate import Values
from ..graph.expr import Expr
from ..graph.node import SUM
from ..ops.value import Value, total
from .edges import Budget, Edges, varying


def _sparse(edges: Edges, given: Values) -> Values:
    return defaultdict(lambda: edges.zero, given)


def tangents(edges: Edges, direction: Values) -> Values:
    """The derivative or slope of every node along a direction, which is given by variable."""
    along = _sparse(edges, direction)
    for node in edges.nodes:
        along[node] = total((edge.times(along[edge.arg]) for edge in edges[node]), edges.zero)
    return along


def forward_gradient(edges: Edges) -> Values:
    """The gradient by carrying the nonzeros of a whole vector up from the variables."""
    budget = Budget("the forward gradient", 'use mode="backward"')
    vectors: dict[Expr, Values] = {x: {x: edges.zero.lift(1)} for x in edges.variables}
    uses = Counter(edge.arg for node in edges.nodes for edge in edges[node])
    for node in edges.nodes:
        vector = vectors[node] = {}
        for edge in edges[node]:
            budget.spend(len(vectors[edge.arg]))
            for x, entry in vectors[edge.arg].items():
                vector[x] = vector.get(x, edges.zero) + edge.times(entry)
            uses[edge.arg] -= 1
            if not uses[edge.arg]:
                del vectors[edge.arg]
    return vectors.get(edges.root, {})


def _applied(edges: Edges, node: Expr, fixed: tuple[int, ...], *vectors: Values) -> Value:
    """The local derivative by the `fixed` arguments, differentiated along each of the vectors."""
    result = edges.zero
    if node.op is not SUM:
        for positions in itertools.product(varying(node), repeat=len(vectors)):
            factors = [vector[node.args[k]] for vector, k in zip(vectors, positions, strict=True)]
            if len(factors) == 2 and vectors[0] is vectors[1] and positions[0] == positions[1]:
                factors = [factors[0].squared()]
            term = edges.partial(node, *fixed, *positions)
            for factor in factors:
                term = edges.times(term, factor)
            result = result + term
    return result


def _passed(edges: Edges, node: Expr) -> list[tuple[int, Expr]]:
    """The arguments that an operation depends on, even by a label that is zero."""
    return [] if node.op is SUM else [(k, node.args[k]) for k in varying(node)]


def _backward(edges: Edges, node: Expr, *adjoints: Values) -> None:
    for adjoint in adjoints:
        for edge in edges[node]:
            adjoint[edge.arg] += edge.times(adjoint[node])


def hessian_product(edges: Edges, direction: Values) -> Values:
    """The Hessian times a direction, by variable: the backward sweep differentiated along it."""
    v = tangents(edges, direction)
    a, av = _sparse(edges, {edges.root: edges.zero.lift(1)}), _sparse(edges, {})
    for node in reversed(edges.nodes):
        _backward(edges, node, a, av)
        for k, arg in _passed(edges, node):
            av[arg] += edges.times(_applied(edges, node, (k,), v), a[node])
    return av


def third_product(edges: Edges, first: Values, second: Values) -> Values:
    """The third derivative applied to two directions, by variable."""
    v = tangents(edges, first)
    w = v if second is first else tangents(edges, second)
    vw = _sparse(edges, {})
    for node in edges.nodes:
        passed_on = (edge.times(vw[edge.arg]) for edge in edges[node])
        vw[node] = _applied(edges, node, (), v, w) + total(passed_on, edges.zero)
    a = _sparse(edges, {edges.root: edges.zero.lift(1)})
    av, aw, avw = (_sparse(edges, {}) for _ in range(3))
    times = edges.times
    for node in reversed(edges.nodes):
        _backward(edges, node, a, av, aw, avw)
        for k, arg in _passed(edges, node):
            lv, lw = (_applied(edges, node, (k,), vector) for vector in (v, w))
            lvw = _applied(edges, node, (k,), v, w) + _applied(edges, node, (k,), vw)
            av[arg] += times(lv, a[node])
            aw[arg] += times(lw, a[node])
            avw[arg] += times(lvw, a[node]) + times(lw, av[node]) + times(lv, aw[node])
    return avw
