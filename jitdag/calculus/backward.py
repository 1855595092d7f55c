"""Gradients and slopes: label the edges, then sweep adjoints from a root down to the variables.

The method is that of Schichl and Neumaier (2005). Labels are made once and shared by all roots.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..graph.dag import optional_nodes
from ..graph.evaluate import Values
from ..graph.expr import Expr
from ..graph.node import SUM, topological
from ..ops.arithmetic import chain, or_entire, unless_empty
from ..ops.products import MUL
from ..ops.value import Value
from .regularity import reach


class _Adjoints:
    def __init__(self, values: Values) -> None:
        self.values = values
        self._labels: dict[Expr, Sequence[Value]] = {}

    def _node_labels(self, node: Expr) -> Sequence[Value]:
        raise NotImplementedError

    def labels(self, node: Expr) -> Sequence[Value]:
        """The labels of the edges from a node, which is no sum, to its arguments."""
        if node not in self._labels:
            self._labels[node] = self._node_labels(node)
        return self._labels[node]

    def _pass_down(self, node: Expr, adjoint: Value, label: Value) -> Value:
        return adjoint * label

    def _sweep(self, nodes: Sequence[Expr]) -> Values:
        """The adjoints of the variables among `nodes`, of which the last is the root."""
        adjoints = {nodes[-1]: self.values[nodes[-1]].lift(1)}
        for node in reversed(nodes):
            if node.is_constant or not node.args:
                continue
            adjoint, is_sum = adjoints.pop(node), node.op is SUM
            labels: Any = node.data[1:] if is_sum else self.labels(node)
            for arg, label in zip(node.args, labels, strict=True):
                if not arg.is_constant:
                    if not is_sum:
                        share = self._pass_down(node, adjoint, label)
                    else:
                        share = (
                            adjoint if label == 1 else -adjoint if label == -1 else adjoint * label
                        )
                    adjoints[arg] = adjoints[arg] + share if arg in adjoints else share
        return {} if nodes[-1].is_constant else adjoints

    def sparse(self, root: Expr) -> Values:
        """The entries for the variables that occur under `root`."""
        raise NotImplementedError

    def dense(self, root: Expr, variables: Sequence[Expr]) -> list[Value]:
        """All entries; empty where the root has no value."""
        entries, value = self.sparse(root), self.values[root]
        row = [entries.get(variable) or value.lift(0) for variable in variables]
        return row if root.is_total else [unless_empty(entry, value) for entry in row]


class Gradients(_Adjoints):
    """Interval gradients from the ranges of all nodes, which may have been narrowed."""

    def _node_labels(self, node: Expr) -> Sequence[Value]:
        return node.op.labels([self.values[arg] for arg in node.args], self.values[node])

    def sparse(self, root: Expr) -> Values:
        nodes = topological([root])
        self._reached = reach(nodes, [root], self.values)
        self._steep = any(
            n.args and n.op is not SUM and (n.op.steep or n.op.steps) and not n.is_constant
            for n in nodes
        )
        return self._sweep(nodes)

    def _pass_down(self, node: Expr, adjoint: Value, label: Value) -> Value:
        reached = self._reached.get(node)
        if reached is not None:
            label = or_entire(label)
        # At 0, the factors of the derivative of cbrt(x**3) are infinite and zero, and it is 1.
        # The same goes for x*sign(x)**2.
        risky = self._steep and not any(
            x.bounds and x.bounds[0] > 0.0 for x in (adjoint, label, -adjoint, -label)
        )
        share = chain(adjoint, label) if risky else adjoint * label
        return share if reached is None else share * reached


class Slopes(_Adjoints):
    """Slopes from the ranges of all nodes over the box and over the centre.

    `product_rule` is Schichl and Neumaier's lambda: 1 labels `p*q` with `(Q, z_p)`, 0 with
    `(z_q, P)`, and `None` picks for each box by their radius rule.
    """

    def __init__(self, values: Values, centres: Values, product_rule: int | None = 1) -> None:
        super().__init__(values)
        self.centres, self._product_rule = centres, product_rule

    def _node_labels(self, node: Expr) -> Sequence[Value]:
        z, x = ([ranges[arg] for arg in node.args] for ranges in (self.centres, self.values))
        if node.op is MUL and self._product_rule != 1 and not any(a.is_constant for a in node.args):
            return MUL.slopes_by_radius(z, x) if self._product_rule is None else [z[1], x[0]]
        return node.op.slopes(z, x, self.centres[node], self.values[node])

    def sparse(self, root: Expr) -> Values:
        nodes = topological([root])
        self._optional = optional_nodes(nodes, [root])
        slopes = self._sweep(nodes)
        if root.is_total:
            return slopes
        # From a centre without a value there is no slope, and a missing slope is unbounded.
        centre = self.centres[root]
        return {x: or_entire(unless_empty(slope, centre)) for x, slope in slopes.items()}

    def _pass_down(self, node: Expr, adjoint: Value, label: Value) -> Value:
        return adjoint * (or_entire(label) if node in self._optional else label)
