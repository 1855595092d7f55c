"""Programs for small models, written once for all the models that differ only in their numbers.

A model's *data* are the numbers in its sums and the bounds of its constraints. Its *shape* is all the
rest, with what the writer may know of each datum: its sign, whether it is a double, and which others
equal it. A program is always written for the shape, without looking at the data (see `Program`), and
then given them. So it is the same whether it was found here or not.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from ..engine.garbage import collector_paused
from ..engine.program import EMPTY, Bounds
from ..engine.sweep import Sweep
from ..ops.exact import Number, enclose
from ..ops.value import ZERO, Value, Writer, better_reciprocal
from .node import LARGE, SUM, Node

Written = TypeVar("Written")
#: Recording a piece and replaying it twice takes about as long as writing it twice.
FEWEST_ALIKE = 3


@functools.lru_cache(maxsize=128)
def _shelf(_key: Hashable) -> list[Any]:
    return []


#: Empties the store, so that a benchmark can time a model's first solve again.
forget = _shelf.cache_clear


class Shape:
    """Of the `nodes` that `topological` lists for some roots. A large model has no data."""

    def __init__(
        self, variables: Sequence[Node], nodes: Any, bounds: Sequence[Bounds] = ()
    ) -> None:
        self._inputs = len(variables)
        #: The place of each datum: a positive number or a pair of bounds.
        self._places: dict[Any, int] = {}
        #: The lower and upper bound of each datum, by turns.
        self.ends: list[float] = []
        self._key: tuple[Any, ...] | None = None
        if nodes.edge_count >= LARGE or len(variables) >= LARGE:
            return
        # Operations may look at their constant arguments, so those are evaluated as they are written.
        sizes = [abs(c) for n in nodes if n.is_constant and n.op is SUM for c in n.data]
        self._kept = {*sizes, *map(better_reciprocal, sizes)}
        place, rows = {variable: k for k, variable in enumerate(variables)}, []
        for node in nodes:
            if node not in place:
                data = node.data
                if node.op is SUM:
                    data = (self._number(data[0]), *map(self._coefficient, data[1:]))
                rows.append((node.op, data, *map(place.__getitem__, node.args)))
                place[node] = len(place)
        sides = [pair if pair in (ZERO, EMPTY) else self._place(pair, pair) for pair in bounds]
        self._key = len(variables), tuple(rows), *map(place.__getitem__, nodes.roots), tuple(sides)

    def _place(self, datum: Any, bounds: Bounds) -> int:
        place = self._places.setdefault(datum, len(self._places))
        if 2 * place == len(self.ends):
            self.ends += bounds
        return place

    def _number(self, number: Number) -> Any:
        """What the writer may know of a number. It has short cuts for 0 and for powers of two."""
        size = -number if number < 0 else number
        if size in (0, 1) or size in self._kept:
            return number
        lo, hi = enclose(size)
        if not 1e-300 < lo < 1e300 or (lo == hi and math.frexp(lo)[0] == 0.5):
            return number
        return self._place(size, (lo, hi)), number < 0, lo == hi

    def _coefficient(self, number: Number) -> Any:
        if number == 1 or number == -1:
            return number
        divisor = better_reciprocal(number)
        return self._number(number) if divisor is None else ("/", self._number(divisor))

    def writer(self, inputs: int) -> Writer:
        writer = Writer(inputs, data=self.ends)
        for datum, place in self._places.items():
            writer.program.data[datum] = reference = 2 * (inputs + place)
            if type(datum) is not tuple:
                writer.program.data[-datum] = reference + 1
        return writer

    def written(self, options: Hashable, write: Callable[[], Written]) -> Written:
        """What `write()` gave for this shape; `options` must hold all else that it depends on."""
        shelf = [] if self._key is None else _shelf((options, self._key))
        if not shelf:
            with collector_paused():
                shelf.append(write())
        return shelf[0]

    def sweep(
        self,
        options: Hashable,
        write: Callable[[Writer], tuple[Sequence[Value], Written]],
    ) -> tuple[Sweep, Written]:
        """Likewise a sweep over the variables. `write` gives its outputs and facts about them."""

        def whole() -> tuple[Sweep, Written, list[float]]:
            writer = self.writer(self._inputs)
            outputs, more = write(writer)
            return writer.sweep(outputs), more, self.ends

        sweep, more, ends = self.written(options, whole)
        return sweep if ends is self.ends else sweep.with_data(self.ends), more


def outline(nodes: Sequence[Node], leaves: Mapping[Any, Hashable]) -> tuple[Any, ...]:
    """What a piece of a DAG has in common with those that differ only in their leaves.

    `nodes` are listed children first, and `leaves` says what the writer knows of each leaf.
    """
    place = dict(zip(nodes, itertools.count())).__getitem__
    return tuple(
        [
            leaves[node]
            if node in leaves
            else (node.op, node.data, node.is_total, *map(place, node.args))
            for node in nodes
        ]
    )


def alike(outlines: Iterable[Hashable]) -> tuple[list[int], list[list[int]]]:
    """The places of the pieces that are best written one by one, and groups that share a `Trace`."""
    groups: dict[Hashable, list[int]] = {}
    for k, key in enumerate(outlines):
        groups.setdefault(key, []).append(k)
    lone = [k for group in groups.values() if len(group) < FEWEST_ALIKE for k in group]
    return sorted(lone), [group for group in groups.values() if len(group) >= FEWEST_ALIKE]
