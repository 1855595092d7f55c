"""The nodes of the DAG. Equal ones are one object, and those that nobody holds are freed."""

from __future__ import annotations

import os
import threading
import weakref
from collections.abc import Callable, Container, Iterable, Iterator
from typing import Any, TypeVar

from ..ops.exact import Number
from .numbers import normal

VARIABLE, NUMBER, INTERVAL, PI, SUM = "variable", "number", "interval", "pi", "sum"
SomeNode = TypeVar("SomeNode", bound="Node")

_nodes: weakref.WeakValueDictionary[tuple[Any, ...], Any] = weakref.WeakValueDictionary()
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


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
        key = (op, data, *map(id, args))  # a live node keeps its arguments, and so their ids
        node = _nodes.get(key)
        if node is None:
            # 2, 2.0 and Fraction(2) are one key, so whichever comes first must not set the type.
            if op is NUMBER:
                data = normal(data)
            elif op is SUM:
                data = tuple(map(normal, data))
            node = object.__new__(cls)
            node.op, node.args, node.data = op, args, data
            node.is_constant, node.is_total = op is not VARIABLE, type(op) is str or op.total
            node.is_literal = node.is_constant
            for arg in args:
                node.is_constant &= arg.is_constant
                node.is_literal &= arg.is_literal
                node.is_total &= arg.is_total
            with _lock:
                node = _nodes.setdefault(key, node)
        return node

    @classmethod
    def cancelled(cls: type[SomeNode], value: Number) -> SomeNode:
        """A number that is what was left when variables cancelled."""
        node = object.__new__(cls)
        node.op, node.args, node.data = NUMBER, (), normal(value)
        node.is_constant, node.is_literal, node.is_total = True, False, True
        with _lock:
            return _nodes.setdefault(("cancelled", value), node)

    def terms(self) -> Iterator[tuple[Number, Any]]:
        """The `(coefficient, argument)` pairs of a sum."""
        return zip(self.data[1:], self.args, strict=True)


def topological(roots: Iterable[SomeNode], stop_at: Container[Node] = ()) -> list[SomeNode]:
    """All nodes under the roots, children first. Those in `stop_at` are listed but not entered."""
    order: list[SomeNode] = []
    seen: set[Node] = set()
    stack: list[Any] = list(roots)[::-1]
    while stack:
        node = stack.pop()
        if node is None:
            order.append(stack.pop())
        elif node not in seen:
            seen.add(node)
            if node.args and node not in stop_at:
                stack += (node, None, *node.args[::-1])
            else:
                order.append(node)
    return order


def flatten(roots: Iterable[Node]) -> tuple[list[tuple[Any, ...]], list[int]]:
    """The DAG as flat rows `(op, data, *argument rows)` and the roots' rows, for pickling."""
    roots = list(roots)
    rows: dict[tuple[Any, ...], int] = {}  # a cancelled number shares the row of the plain one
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
