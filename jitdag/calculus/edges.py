"""The DAG under one root with a label on each edge, and the local derivatives of higher order.

A constant zero is a structural zero: it drops out of sums and products as they are written.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..errors import InputError
from ..graph.evaluate import Values, forward
from ..graph.expr import Expr, named_variable
from ..graph.node import SUM, VARIABLE, topological
from ..ops.arithmetic import INF, if_positive, if_thin, or_entire, upper_end
from ..ops.exact import Number
from ..ops.operation import SMOOTH, Operation, if_at_least
from ..ops.value import ZERO, Value
from .instructions import wary_mul
from .regularity import reach
from .symbolic import gradient_exprs

#: The most products that one forward gradient, matrix or series may be written with.
MAX_TERMS = 2_000_000

Product = Callable[[Value, Any], Value]


class Budget:
    """Counts terms before they are written, so that a hopeless program is refused."""

    def __init__(self, what: str, advice: str) -> None:
        self._what, self._advice, self._spent = what, advice, 0

    def spend(self, terms: int) -> None:
        self._spent += terms
        if self._spent > MAX_TERMS:
            raise InputError(
                f"{self._what} would take more than the limit of {MAX_TERMS:,} terms; {self._advice}"
            )


def is_zero(value: Value) -> bool:
    return value.bounds == ZERO


def plain_product(a: Value, b: Value | Number) -> Value:
    if isinstance(b, Value) and is_zero(b):
        return b
    return a if is_zero(a) else a * b


def wary_product(a: Value, b: Value) -> Value:
    """The product of two derivatives, of which one that is unbounded may be infinite at a point."""
    for bounds in (a.bounds, b.bounds):
        if bounds is not None and -INF < bounds[0] <= bounds[1] < INF:
            return plain_product(a, b)
    return wary_mul(a, b)


def varying(node: Expr) -> list[int]:
    """The positions of the arguments that are not constant."""
    return [position for position, arg in enumerate(node.args) if not arg.is_constant]


def product_for(nodes: Sequence[Expr], values: Values) -> Product:
    """The plain product if every node is smooth everywhere, else the wary one."""
    for node in nodes:
        if node.args and node.op is not SUM and not node.is_constant:
            args = [values[arg] for arg in node.args]
            if node.op.regularity(args, values[node]) is not None:
                return wary_product
    return plain_product


@functools.lru_cache(maxsize=1024)
def _formula(op: Operation, positions: tuple[int, ...]) -> tuple[list[Expr], list[Expr]]:
    """Stand-ins for the arguments and the value, and the nodes of a partial derivative in them."""
    args = [named_variable(f"argument {k}") for k in range(op.arity)]
    partial = value = Expr.interned(op, tuple(args))
    # Last argument first: only the weight of a branch of `where` knows that it jumps with the test.
    for position in reversed(positions):
        (partial,) = gradient_exprs(partial, [args[position]])
    return [*args, value], topological([partial], {value})


def blurred(node: Expr, x: Sequence[Value], h: Value, derivative: Value) -> Value:
    """A derivative of order two or more, or the whole line where its formula cannot be trusted.

    At a steep point it is a limit, which the formula finds only along one axis and with room to move.
    """
    level = node.op.regularity(x, h) if node.op.steep else None
    if level is None or is_zero(derivative):
        return derivative
    limit = if_thin(h, h.entire(), derivative) if len(varying(node)) == 1 else h.entire()
    return if_at_least(level, SMOOTH, derivative, limit)


def local_partial(node: Expr, x: Sequence[Value], h: Value, *positions: int) -> Value:
    """A partial derivative of order two or more of the node's operation over `x`; never empty."""
    stand_ins, nodes = _formula(node.op, tuple(sorted(positions)))
    given = dict(zip(stand_ins, (*node.op.restrict(x), h), strict=True))
    partial = forward(nodes, given, h.lift(0))[nodes[-1]]
    if node.op.steep or not node.is_total:
        partial = or_entire(partial)
    return blurred(node, x, h, partial)


class Edge(NamedTuple):
    arg: Expr
    position: int
    label: Value | Number
    product: Product

    def times(self, value: Value) -> Value:
        return self.product(value, self.label)


class Edges:
    """The labelled edges under a root. Labels are never empty, and zero in a branch not taken.

    `values` must hold the ranges of the nodes at every point that the labels speak of.
    """

    def __init__(
        self,
        root: Expr,
        values: Values,
        labels: Callable[[Expr], Sequence[Value]],
        product: Product | None = None,
    ) -> None:
        below = topological([root])
        self.root, self.values, self.zero = root, values, values[root].lift(0)
        #: The inner nodes that depend on a variable, children first.
        self.nodes = [node for node in below if node.args and not node.is_constant]
        self.variables = [node for node in below if node.op is VARIABLE]
        self.times: Product = product or product_for(below, values)
        self._labels, self._reached = labels, reach(below, [root], values)
        self._edges: dict[Expr, list[Edge]] = {}

    def gated(self, node: Expr, value: Value) -> Value:
        """`value` where the node may be evaluated, else zero."""
        if node not in self._reached or is_zero(value):
            return value
        return if_positive(upper_end(self._reached[node]), or_entire(value), self.zero)

    def __getitem__(self, node: Expr) -> list[Edge]:
        if node not in self._edges:
            self._edges[node] = self._edges_from(node)
        return self._edges[node]

    def _edges_from(self, node: Expr) -> list[Edge]:
        if node.op is SUM:
            weights = node.data[1:]
            return [
                Edge(node.args[k], k, weights[k], plain_product)
                for k in varying(node)
                if weights[k]
            ]
        labels, branches = self._labels(node), node.op.branches
        edges = []
        for k in varying(node):
            label = labels[k] if node.is_total else or_entire(labels[k])
            if not is_zero(label):
                product = plain_product if k in branches else self.times
                edges.append(Edge(node.args[k], k, self.gated(node, label), product))
        return edges

    def partial(self, node: Expr, *positions: int) -> Value:
        """A local derivative of order two or more over `values`."""
        if node.op is SUM:
            return self.zero
        x = [self.values[arg] for arg in node.args]
        return self.gated(node, local_partial(node, x, self.values[node], *positions))
