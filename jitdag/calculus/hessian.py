"""Sparse second-order terms by edge pushing (Gower and Mello, 2012), and with it Hessians.

The backward sweep carries a quadratic form in the nodes. Each node adds its own second-order term,
and is then replaced by its labelled arguments, so only entries that are not zero are ever touched.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

from ..graph.expr import Expr
from ..graph.node import SUM
from ..ops.value import Value
from .edges import Budget, Edge, Edges, is_zero, varying

#: The entries of a sparse matrix by row and column, or of a quadratic form by its two variables.
Entries = dict[tuple[int, int], Value]
#: The position of each variable.
Columns = Mapping[Expr, int]


class Pairs:
    """A sum of terms `weight * p * q` in nodes. Unless `ordered`, `p * q` and `q * p` are one."""

    def __init__(self, edges: Edges, columns: Columns, ordered: bool = False) -> None:
        self._nodes = [*sorted(edges.variables, key=columns.__getitem__), *edges.nodes]
        self._columns = columns
        self._rank = {node: rank for rank, node in enumerate(self._nodes)}
        self._ordered = ordered
        # A term is kept under the later of its nodes, which the sweep comes to first.
        self._terms: dict[int, Entries] = {}
        self._budget = Budget("the second-order matrix", "use a product with a direction")

    def add(self, p: Expr, q: Expr, weight: Value) -> None:
        if is_zero(weight):
            return
        i, j = self._rank[p], self._rank[q]
        key = (i, j) if self._ordered or i <= j else (j, i)
        terms = self._terms.setdefault(max(i, j), {})
        terms[key] = terms[key] + weight if key in terms else weight

    def partners(self, node: Expr) -> Iterator[tuple[Expr, Value]]:
        """The other node and the weight of each term with this node, once its parents are gone."""
        for key, weight in self._terms.get(self._rank[node], {}).items():
            yield self._nodes[min(key)], weight

    def push(self, node: Expr, left: Sequence[Edge], right: Sequence[Edge]) -> None:
        """Replace the node by its arguments: by `left` as a first factor, by `right` as a second."""
        rank = self._rank[node]
        terms = self._terms.pop(rank, {})
        self._budget.spend(len(terms) * len(left))
        for (i, j), weight in terms.items():
            if i != rank:
                for edge in right:
                    self.add(self._nodes[i], edge.arg, edge.times(weight))
            elif j != rank:
                for edge in left:
                    self.add(edge.arg, self._nodes[j], edge.times(weight))
            elif self._ordered:
                self._budget.spend(len(left) * len(right))
                for a in left:
                    share = a.times(weight)
                    for b in right:
                        self.add(a.arg, b.arg, b.times(share))
            else:
                self._push_square(left, weight)

    def _push_square(self, edges: Sequence[Edge], weight: Value) -> None:
        self._budget.spend(len(edges) ** 2 // 2)
        for k, a in enumerate(edges):
            if isinstance(a.label, Value):
                self.add(a.arg, a.arg, a.product(weight, a.label.squared()))
            else:
                self.add(a.arg, a.arg, a.times(a.times(weight)))
            share = a.times(2 * weight)
            for b in edges[:k]:
                self.add(a.arg, b.arg, b.times(share))

    def entries(self) -> Entries:
        """What is left when all inner nodes are pushed, by the variables' positions."""
        column = [self._columns.get(node, -1) for node in self._nodes]
        return {
            (column[i], column[j]): weight
            for terms in self._terms.values()
            for (i, j), weight in terms.items()
        }


def pass_down(edges: Sequence[Edge], adjoint: Value, adjoints: dict[Expr, Value]) -> None:
    for edge in edges:
        share = edge.times(adjoint)
        adjoints[edge.arg] = adjoints[edge.arg] + share if edge.arg in adjoints else share


def half_hessian_form(edges: Edges, columns: Columns) -> Entries:
    """The coefficients of `d[i] * d[j]`, for `i <= j`, in `d' H d / 2`."""
    pairs, adjoints = Pairs(edges, columns), {edges.root: edges.zero.lift(1)}
    for node in reversed(edges.nodes):
        adjoint = adjoints.pop(node, edges.zero)
        pairs.push(node, edges[node], edges[node])
        if node.op is not SUM:
            for k, m in itertools.combinations_with_replacement(varying(node), 2):
                local = edges.partial(node, k, m) * (0.5 if k == m else 1)
                pairs.add(node.args[k], node.args[m], edges.times(adjoint, local))
        pass_down(edges[node], adjoint, adjoints)
    return pairs.entries()


def hessian(edges: Edges, columns: Columns) -> Entries:
    """The entries that are not structurally zero, of both triangles."""
    entries = {}
    for (i, j), weight in half_hessian_form(edges, columns).items():
        entries[i, j] = entries[j, i] = 2 * weight if i == j else weight
    return entries
