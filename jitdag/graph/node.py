"""The nodes of the DAG. Equal ones are one object, and those that nobody holds are freed."""

from __future__ import annotations

import weakref
from _weakref import _remove_dead_weakref  # type: ignore[attr-defined]
from collections.abc import Callable, Container, Iterable, Iterator
from typing import Any, TypeVar

from ..engine import budget
from ..engine.garbage import untrack
from ..ops.exact import Number
from .numbers import normal

VARIABLE, NUMBER, INTERVAL, PI, SUM = "variable", "number", "interval", "pi", "sum"
SomeNode = TypeVar("SomeNode", bound="Node")
_EDGES_A_CHECK = 8 * budget.STRIDE


class _Entry(weakref.ref[Any]):
    __slots__ = ("key",)
    key: tuple[Any, ...]


# A `WeakValueDictionary` would do, but it takes longer than all the rest of making a node.
_nodes: dict[tuple[Any, ...], _Entry] = {}


def _forget(entry: _Entry, nodes: Any = _nodes, remove: Any = _remove_dead_weakref) -> None:
    remove(nodes, entry.key)  # in one step, and only if no new node has taken the key


class Node:
    """An immutable node: `op` applied to `args`.

    | `op` | `data` |
    |---|---|
    | `VARIABLE` | its name |
    | `NUMBER` | an exact number |
    | `INTERVAL` | `(lo, hi, tag)`: one unknown number between two doubles; the tag tells which |
    | `PI` | `None` |
    | `SUM` | `(constant, *coefficients)`, exact; a zero keeps the domain of its term |
    | an `Operation` | `None` |
    """

    __slots__ = ("__weakref__", "args", "data", "is_constant", "is_literal", "is_total", "op")
    op: Any
    args: tuple[Any, ...]
    data: Any
    #: Whether no variable lies below it.
    is_constant: bool
    #: Whether it was written without variables too. `y - y` is constant, but not literal.
    is_literal: bool
    #: Whether it is known to be defined at every point.
    is_total: bool

    @classmethod
    def interned(
        cls: type[SomeNode], op: Any, args: tuple[Any, ...] = (), data: Any = None
    ) -> SomeNode:
        # 2, 2.0 and Fraction(2) are one key, so whichever comes first must not set the type.
        if op is NUMBER:
            data = normal(data)
        elif op is SUM:
            data = tuple(map(normal, data))
        return unique(cls, (id(op), data, *map(id, args)), op, args, data)

    def cancelled(self: SomeNode) -> SomeNode:
        """The same constant, as what was left when variables cancelled: it is not literal."""
        key = ("cancelled", id(self.op), self.data, *map(id, self.args))
        return unique(type(self), key, self.op, self.args, self.data, is_literal=False)

    def terms(self) -> Iterator[tuple[Number, Any]]:
        """The `(coefficient, argument)` pairs of a sum."""
        return zip(self.data[1:], self.args, strict=True)


def unique(
    kind: type[SomeNode],
    key: tuple[Any, ...],
    op: Any,
    args: tuple[Any, ...],
    data: Any,
    is_literal: bool = True,
) -> SomeNode:
    """The live node with the key, or a new one. Numbers must be in normal form.

    The key is `(id(op), data, *map(id, args))`: a live node keeps those objects, and so their ids.
    """
    entry = _nodes.get(key)
    if entry is not None and (node := entry()) is not None:
        return node
    node = object.__new__(kind)
    node.op = op
    node.args = args
    node.data = data
    is_constant, is_total = op is not VARIABLE, type(op) is str or op.total
    for arg in args:
        if not arg.is_literal:
            is_literal = False
            if not arg.is_constant:
                is_constant = False
        if not arg.is_total:
            is_total = False
    node.is_constant = is_constant
    node.is_literal = is_literal and is_constant
    node.is_total = is_total
    own = _Entry(node, _forget)
    own.key = key
    # Users build models with the collector on, and its passes over the nodes took a third of the time.
    untrack(node)
    untrack(args)
    untrack(own)
    while (entry := _nodes.setdefault(key, own)) is not own:
        if (first := entry()) is not None:  # another thread was quicker
            return first
        _forget(entry)
    return node


class Nodes(list[SomeNode]):
    """All the nodes under some roots, children first. Callers may share one, so none may change it."""

    __slots__ = ("__weakref__", "edge_count", "layout", "roots")
    roots: list[SomeNode]
    edge_count: int
    #: See `layout.layout_of`, which makes it.
    layout: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


#: From so many edges on, a DAG is large: its programs are written in bulk. That is quicker from about
#: a third of this, but needs compiled code that a first search on a small model should not wait for.
LARGE = 600
# The nodes of large DAGs while they are in use, by the ids of their roots.
_listed: weakref.WeakValueDictionary[tuple[int, ...], Any] = weakref.WeakValueDictionary()


def topological(
    roots: Iterable[SomeNode], stop_at: Container[Node] | None = None
) -> list[SomeNode]:
    """All nodes under the roots, children first. Those in `stop_at` are listed but not entered."""
    roots = list(roots)
    if stop_at is None and _listed and (known := _listed.get(tuple(map(id, roots)))):
        return known
    order: Any = Nodes() if stop_at is None else []
    seen: set[Node] = set()
    # The path from a root down, and for each node on it the arguments that are still to come.
    path: list[Any] = [None]
    waiting, edges, next_check = [iter(roots)], 0, _EDGES_A_CHECK
    while waiting:
        for node in waiting[-1]:
            if node not in seen:
                seen.add(node)
                if node.args and (stop_at is None or node not in stop_at):
                    path.append(node)
                    waiting.append(iter(node.args))
                    edges += len(node.args)
                    break
                order.append(node)
        else:
            waiting.pop()
            order.append(path.pop())
            if edges > next_check:
                budget.check()
                next_check = edges + _EDGES_A_CHECK
    order.pop()
    if stop_at is None:
        order.roots, order.edge_count, order.layout = roots, edges, None
        if edges >= LARGE:
            _listed[tuple(map(id, roots))] = order
    return order


def flatten(roots: Iterable[Node]) -> tuple[list[tuple[Any, ...]], list[int]]:
    """The DAG as flat rows `(op, data, *argument rows)` and the roots' rows, for pickling."""
    roots = list(roots)
    rows: dict[tuple[Any, ...], int] = {}  # a cancelled constant shares the row of the plain one
    row_of: dict[Node, int] = {}
    for node in topological(roots):
        row = (node.op, node.data, *(row_of[arg] for arg in node.args))
        row_of[node] = rows.setdefault(row, len(rows))
    return list(rows), [row_of[root] for root in roots]


def unflatten(
    make: Callable[..., SomeNode], rows: list[tuple[Any, ...]], roots: list[int]
) -> list[SomeNode]:
    kinds = {kind: kind for kind in (VARIABLE, NUMBER, INTERVAL, PI, SUM)}  # compared by identity
    nodes: list[SomeNode] = []
    for op, data, *args in rows:
        nodes.append(make(kinds.get(op, op), tuple(nodes[row] for row in args), data))
    return [nodes[row] for row in roots]
