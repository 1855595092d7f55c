"""A DAG as NumPy arrays, from which the programs of large models are written in bulk."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..engine import budget
from ..engine.jit import kernel
from ..ops.exact import Number
from .node import LARGE, SUM, Node, Nodes


def offsets(counts: Any) -> np.ndarray:
    """Where each of some runs starts when they are joined, and where the last one ends."""
    first = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=first[1:])
    return first


def runs(keys: np.ndarray) -> np.ndarray:
    """The `offsets` of the runs of equal keys."""
    is_first = np.ones(len(keys) + 1, bool)
    is_first[1:-1] = keys[1:] != keys[:-1]
    return np.flatnonzero(is_first)


def spans(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges with these starts and lengths, joined."""
    first = offsets(counts)
    return np.repeat(starts - first[:-1], counts) + np.arange(first[-1])


def _numbered(items: Sequence[Any]) -> tuple[list[Any], np.ndarray]:
    """The distinct items, and the place of each item among them."""
    places = dict(zip(dict.fromkeys(items), itertools.count()))
    return list(places), np.fromiter(map(places.__getitem__, items), np.int32, len(items))


def _column(nodes: Iterable[Node], name: str) -> Iterator[Any]:
    return map(operator.attrgetter(name), nodes)


class Labels:
    """What the nodes of a DAG hold besides their arguments, in arrays by node."""

    def __init__(self, place: dict[Any, int], first: np.ndarray) -> None:
        self.place, self.nodes = place, (nodes := list(place))
        self.operations, self.operation = _numbered(list(_column(nodes, "op")))
        self.is_constant = np.fromiter(_column(nodes, "is_constant"), bool, len(nodes))
        self.is_sum = self.where(lambda op: op is SUM)
        budget.check()
        sums = np.flatnonzero(self.is_sum)
        data = _column(map(nodes.__getitem__, sums.tolist()), "data")
        numbers, places = _numbered(list(itertools.chain.from_iterable(data)))
        #: The distinct absolute values of the sums' numbers. A *signed size* is twice a place in
        #: this list, plus one for a negative number.
        self.sizes: list[Number]
        self.sizes, size = _numbered(list(map(abs, numbers)))
        signed = (2 * size + np.array([number < 0 for number in numbers], np.int32))[places]
        counts = np.diff(first)[sums]
        starts = offsets(counts + 1)[:-1]
        #: The signed size of each sum's constant, and of the coefficient on each of its edges.
        self.shift, self.weight = np.zeros(len(nodes), np.int32), np.zeros(first[-1], np.int32)
        self.shift[sums] = signed[starts]
        self.weight[spans(first[sums], counts)] = np.delete(signed, starts)

    def where(self, test: Any) -> np.ndarray:
        """Which nodes have an `op` that passes a test."""
        return np.array([bool(test(op)) for op in self.operations], bool)[self.operation]


@dataclass(frozen=True, eq=False)
class Layout:
    """*Vertices*, children first, each of which stands for a node of a DAG.

    The edges of vertex `v` are `first[v]` to `first[v + 1]`, and lead to the vertices in `child`.
    In a DAG's own layout each node is one vertex. In a forest that was `unfolded` from it, a node has
    a vertex in each tree that holds it, without edges where the tree stops.
    """

    labels: Labels
    #: The node of each vertex, and the DAG's edge for each edge.
    node: np.ndarray
    edge: np.ndarray
    first: np.ndarray
    child: np.ndarray
    roots: np.ndarray

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def degree(self) -> np.ndarray:
        return np.diff(self.first)

    @cached_property
    def parent(self) -> np.ndarray:
        """By edge."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.degree)

    @cached_property
    def tree(self) -> np.ndarray:
        """In a forest, the number of each vertex's tree. A root is the last vertex of its tree."""
        return np.repeat(np.arange(len(self.roots)), np.diff(self.roots, prepend=-1))

    @cached_property
    def is_constant(self) -> np.ndarray:
        return self.labels.is_constant[self.node]

    @cached_property
    def is_sum(self) -> np.ndarray:
        return self.labels.is_sum[self.node] & (self.degree > 0)

    def by_operation(self, chosen: Any) -> Iterator[tuple[Any, np.ndarray, np.ndarray]]:
        """Of the chosen vertices with edges, sums aside: `(op, vertices, (arity, count) edges)`."""
        vertices = np.flatnonzero(chosen & (self.degree > 0) & ~self.is_sum)
        kinds = self.labels.operation[self.node[vertices]]
        order = np.argsort(kinds, kind="stable")
        for start, stop in itertools.pairwise(runs(kinds[order]).tolist()):
            op, group = self.labels.operations[kinds[order[start]]], vertices[order[start:stop]]
            yield op, group, self.first[group] + np.arange(op.arity)[:, None]

    def downward(self) -> np.ndarray:
        """The edges as a backward sweep meets them: the last vertex's first, each from the left."""
        return spans(self.first[-2::-1], self.degree[::-1])

    def arrivals(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stable order that sorts edges by their child, and the `offsets` of each child's."""
        order = np.argsort(self.child[edges], kind="stable")
        return order, runs(self.child[edges[order]])

    @cached_property
    def is_optional(self) -> np.ndarray:
        """The vertices that the roots reach only through a branch of a `where`."""
        is_optional = np.zeros(len(self), bool)
        has_branches = self.labels.where(lambda op: getattr(op, "branches", ()))
        if has_branches.any():
            is_branch = np.zeros(len(self.child), bool)
            for op, _, edges in self.by_operation(has_branches[self.node]):
                is_branch[edges[list(op.branches)]] = True
            is_optional[:] = True
            is_optional[self.roots] = False
            _clear_needed(self.first, self.child, is_branch, is_optional)
        return is_optional

    def unfolded(
        self,
        roots: np.ndarray,
        stops: np.ndarray | None = None,
        entered: int = 0,
        enough: int = 1 << 62,
    ) -> Layout:
        """A forest with a tree for each root, in the order that `topological` gives.

        Trees stop at the vertices marked in `stops`, but the first `entered` not at their own roots.
        No tree is begun once there are `enough` edges, so the later roots may be left out.
        """
        stops = np.zeros(len(self), bool) if stops is None else stops
        size, roots = len(self) + len(self.child), roots.astype(np.int32)
        room = 2 * size + len(roots)
        while True:
            budget.check()
            node, edge, child = np.empty((3, room), np.int32)
            first, tops = np.zeros(room + 1, np.int64), np.empty(len(roots), np.int32)
            space = np.full(len(self), -1, np.int32), np.empty(size + 1, np.int32)
            given = self.first, self.child, roots, stops, entered, enough
            trees = _unfold(*given, *space, node, edge, first, child, tops)
            if trees >= 0:
                break
            room *= 4
        count = tops[trees - 1] + 1 if trees else 0
        edges = first[count]
        node, edge = self.node[node[:count]], self.edge[edge[:edges]]
        return Layout(
            self.labels, node, edge, first[: count + 1].copy(), child[:edges].copy(), tops[:trees]
        )


@kernel
def _clear_needed(first: Any, child: Any, is_branch: Any, is_optional: Any) -> None:
    for vertex in range(len(is_optional) - 1, -1, -1):
        if not is_optional[vertex]:
            for k in range(first[vertex], first[vertex + 1]):
                is_optional[child[k]] &= is_branch[k]


@kernel
def _unfold(
    first: Any,
    child: Any,
    roots: Any,
    stops: Any,
    entered: int,
    enough: int,
    copy: Any,
    stack: Any,
    new_node: Any,
    new_edge: Any,
    new_first: Any,
    new_child: Any,
    new_roots: Any,
) -> int:
    """The number of trees written, or -1 without room. `copy` holds each vertex's latest copy."""
    vertices = edges = 0
    for tree in range(len(roots)):
        if edges >= enough:
            return tree
        base, stack[0], top = vertices, roots[tree], 1
        while top:
            top -= 1
            vertex = stack[top]
            if vertex < 0:  # all its children have their copies
                vertex = ~vertex
                if edges + first[vertex + 1] - first[vertex] > len(new_edge):
                    return -1
                for k in range(first[vertex], first[vertex + 1]):
                    new_edge[edges], new_child[edges] = k, copy[child[k]]
                    edges += 1
            elif copy[vertex] >= base:
                continue
            elif not stops[vertex] or (tree < entered and vertex == roots[tree]):
                stack[top] = ~vertex
                for k in range(first[vertex + 1] - 1, first[vertex] - 1, -1):
                    top += 1
                    stack[top] = child[k]
                top += 1
                continue
            if vertices == len(new_node):
                return -1
            new_node[vertices], new_first[vertices + 1], copy[vertex] = vertex, edges, vertices
            vertices += 1
        new_roots[tree] = vertices - 1
    return len(roots)


def layout_of(nodes: Iterable[Node]) -> Layout | None:
    """The layout of a large DAG as `topological` listed it; else `None`."""
    if type(nodes) is not Nodes or nodes.edge_count < LARGE:
        return None
    if nodes.layout is None:
        args = list(_column(nodes, "args"))
        first = offsets(np.fromiter(map(len, args), np.int64, len(args)))
        place = dict(zip(nodes, itertools.count()))
        budget.check()
        child, roots = (
            np.fromiter(map(place.__getitem__, some), np.int32)
            for some in (itertools.chain.from_iterable(args), nodes.roots)
        )
        node, edge = (np.arange(count, dtype=np.int32) for count in (len(nodes), len(child)))
        nodes.layout = Layout(Labels(place, first), node, edge, first, child, roots)
    return nodes.layout
