"""Gradients and slopes: label the edges, then sweep adjoints from a root down to the variables.

The method is that of Schichl and Neumaier (2005). Labels are made once and shared by all roots.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..engine.budget import paced
from ..graph.dag import optional_nodes
from ..graph.evaluate import Values
from ..graph.expr import Expr
from ..graph.layout import Layout
from ..graph.node import SUM, topological
from ..graph.ranges import LaidOutValues
from ..ops.arithmetic import chain, or_entire, unless_empty
from ..ops.bulk import each, in_bulk, values_of
from ..ops.products import MUL
from ..ops.value import Value
from .bulk import adjoints_in_bulk, labels_in_bulk, reach_in_bulk
from .regularity import reach, start_of_slopes


def _on_one_layout(ranges: Sequence[Any]) -> Sequence[LaidOutValues]:
    """The ranges if all are laid out alike, else none."""
    if not all(type(values) is LaidOutValues and values.is_whole for values in ranges):
        return ()
    first, *others = (values.layout.labels.place for values in ranges)
    return ranges if all(other is first or other == first for other in others) else ()


class _Adjoints:
    """A subclass gives the rule for labels, and that for passing an adjoint down an edge."""

    def __init__(self, values: Values, *more: Values) -> None:
        self.values, self._ranges = values, (values, *more)
        self._labels: dict[Expr, Sequence[Value]] = {}
        self._layout: Layout | None = None
        self._swept: dict[Expr, Values] = {}
        if type(values) is not dict and (laid_out := _on_one_layout(self._ranges)):
            self._layout, self._program = laid_out[0].layout, laid_out[0].program
            self._references = [ranges.references for ranges in laid_out]

    def _label_rule(self, op: Any, *ranges: list[Value]) -> Sequence[Value]:
        """Each list has the ranges of a node's arguments, and then its own."""
        raise NotImplementedError

    def labels(self, node: Expr) -> Sequence[Value]:
        """The labels of the edges from a node, which is no sum, to its arguments."""
        labels = self._labels.get(node)
        if labels is None:
            places = (*node.args, node)
            ranges = [list(map(values.__getitem__, places)) for values in self._ranges]
            labels = self._labels[node] = self._label_rule(node.op, *ranges)
        return labels

    def _sweep(self, root: Expr) -> Values:
        """The adjoints of the variables under the root."""
        if root.is_constant:
            return {}
        if self._layout is not None and root.args and root in self._root_places:
            if root not in self._swept:
                self._sweep_in_bulk(self._layout, self._root_places[root])
            return dict(self._swept[root])
        nodes = topological([root])
        pass_down, adjoints = self._passing(nodes), {root: self.values[root].lift(1)}
        for node in paced(nodes[::-1]):
            if node.is_constant or not node.args:
                continue
            adjoint, is_sum = adjoints.pop(node), node.op is SUM
            labels: Any = node.data[1:] if is_sum else self.labels(node)
            for arg, label in zip(node.args, labels, strict=True):
                if not arg.is_constant:
                    if not is_sum:
                        share = pass_down(node, adjoint, label)
                    else:
                        share = -adjoint if label == -1 else adjoint.weighted(label)
                    adjoints[arg] = adjoints[arg] + share if arg in adjoints else share
        return adjoints

    def _passing(self, nodes: Sequence[Expr]) -> Any:
        """The function from one of the nodes under a root, its adjoint and a label, to the share."""
        raise NotImplementedError

    def _pass_in_bulk(
        self, forest: Layout, parents: np.ndarray, adjoints: np.ndarray, labels: np.ndarray
    ) -> np.ndarray:
        """The same for arrays of vertices and references."""
        raise NotImplementedError

    @cached_property
    def _root_places(self) -> dict[Expr, int]:
        assert self._layout is not None
        roots = map(self._layout.labels.nodes.__getitem__, self._layout.roots.tolist())
        return dict(zip(roots, itertools.count()))

    @cached_property
    def _label_references(self) -> np.ndarray:
        assert self._layout is not None
        return labels_in_bulk(self._program, self._layout, self._label_rule, self._references)

    def _sweep_in_bulk(self, layout: Layout, place: int) -> None:
        """Sweep from one of the layout's roots, and from as many others as take about as long."""
        node_at, roots = layout.labels.nodes.__getitem__, np.roll(layout.roots, -place)
        roots = roots[[node_at(root) not in self._swept for root in roots.tolist()]]
        forest = layout.unfolded(roots, enough=1 + len(layout.child) // 2)

        def pass_down(edges: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
            labels = self._label_references[forest.edge[edges]]
            return self._pass_in_bulk(forest, forest.parent[edges], adjoints, labels)

        leaves, adjoints = adjoints_in_bulk(self._program, forest, pass_down)
        entries = zip(
            map(node_at, forest.node[leaves].tolist()),
            values_of(self._program, adjoints),
            strict=True,
        )
        counts = np.bincount(forest.tree[leaves], minlength=len(forest.roots))
        for root, count in zip(forest.node[forest.roots].tolist(), counts.tolist(), strict=True):
            self._swept[node_at(root)] = dict(itertools.islice(entries, count))

    def sparse(self, root: Expr) -> Values:
        """The entries for the variables that occur under `root`."""
        return self._sweep(root)

    def dense(self, root: Expr, variables: Sequence[Expr]) -> list[Value]:
        """All entries; empty where the root has no value."""
        entries, value = self.sparse(root), self.values[root]
        zero = value.lift(0)
        row = [entries.get(variable, zero) for variable in variables]
        return row if root.is_total else each(unless_empty, row, [value] * len(row))


def _may_be_infinite(op: Any) -> bool:
    return type(op) is not str and (op.steep or op.steps)


def _chained(adjoint: Value, label: Value, reached: Value | None, steep: bool) -> Value:
    if reached is not None:
        label = or_entire(label)
    # At 0, the factors of the derivative of cbrt(x**3) are infinite and zero, and it is 1.
    # The same goes for x*sign(x)**2.
    risky = steep and not any(
        x.bounds and x.bounds[0] > 0.0 for x in (adjoint, label, -adjoint, -label)
    )
    share = chain(adjoint, label) if risky else adjoint * label
    return share if reached is None else share * reached


class Gradients(_Adjoints):
    """Interval gradients from the ranges of all nodes, which may have been narrowed."""

    def _label_rule(self, op: Any, *ranges: list[Value]) -> Sequence[Value]:
        return op.labels(ranges[0][:-1], ranges[0][-1])

    def _passing(self, nodes: Sequence[Expr]) -> Any:
        reached = reach(nodes, nodes[-1:], self.values)
        steep = any(_may_be_infinite(node.op) and not node.is_constant for node in nodes)
        return lambda node, adjoint, label: _chained(adjoint, label, reached.get(node), steep)

    def _pass_in_bulk(
        self, forest: Layout, parents: np.ndarray, adjoints: np.ndarray, labels: np.ndarray
    ) -> np.ndarray:
        program, shares = self._program, np.empty_like(adjoints)
        reached = reach_in_bulk(program, forest, self._references[0][forest.node])[parents]
        is_steep = np.zeros(len(forest.roots), bool)
        causes = forest.labels.where(_may_be_infinite)[forest.node] & ~forest.is_constant
        is_steep[forest.tree[causes]] = True

        def rule(steep: bool, adjoint: Value, label: Value, weight: Value) -> list[Value]:
            return [_chained(adjoint, label, None if weight.bounds else weight, steep)]

        for steep in (False, True):
            some = is_steep[forest.tree[parents]] == steep
            given = adjoints[some], labels[some], reached[some]
            (shares[some],) = in_bulk(program, functools.partial(rule, steep), 1, *given)
        return shares


class Slopes(_Adjoints):
    """Slopes from the ranges of all nodes over the box and over the centre.

    `product_rule` is Schichl and Neumaier's lambda: 1 labels `p*q` with `(Q, z_p)`, 0 with
    `(z_q, P)`, and `None` picks for each box by their radius rule.
    """

    def __init__(self, values: Values, centres: Values, product_rule: int | None = 1) -> None:
        super().__init__(values, centres)
        self.centres, self._product_rule = centres, product_rule

    def _label_rule(self, op: Any, *ranges: list[Value]) -> Sequence[Value]:
        (*x, h), (*z, hz) = ranges
        if op is MUL and self._product_rule != 1 and not any(side.bounds for side in x):
            return MUL.slopes_by_radius(z, x) if self._product_rule is None else [z[1], x[0]]
        return op.slopes(z, x, hz, h)

    def _passing(self, nodes: Sequence[Expr]) -> Any:
        optional = optional_nodes(nodes, nodes[-1:])
        return lambda node, adjoint, s: adjoint * (or_entire(s) if node in optional else s)

    def _pass_in_bulk(
        self, forest: Layout, parents: np.ndarray, adjoints: np.ndarray, labels: np.ndarray
    ) -> np.ndarray:
        optional = forest.is_optional[parents]
        labels[optional] = self._program.emit_in_bulk(or_entire, labels[optional])
        return in_bulk(self._program, lambda adjoint, s: [adjoint * s], 1, adjoints, labels)[0]

    def sparse(self, root: Expr) -> Values:
        slopes = self._sweep(root)
        if root.is_total:
            return slopes
        # From a centre without a value there is no slope, and a missing slope is unbounded.
        centres = [start_of_slopes(root, self.centres, self.values)] * len(slopes)
        guarded = each(
            lambda s, centre: or_entire(unless_empty(s, centre)), slopes.values(), centres
        )
        return dict(zip(slopes, guarded, strict=True))
