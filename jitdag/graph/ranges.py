"""The ranges of a large DAG's nodes, written in bulk and kept in an array."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, MutableMapping
from typing import Any

import numpy as np

from ..engine.program import Program
from ..ops.bulk import in_bulk
from ..ops.value import Value
from .layout import Layout
from .sums import Sums

_MISSING = -1


class LaidOutValues(MutableMapping[Any, Value]):
    """Stands in for a dictionary from nodes to `Value`s, and tells later passes to work in bulk."""

    def __init__(self, program: Program, layout: Layout, given: Mapping[Any, Value]) -> None:
        self.program, self.layout, self._place = program, layout, layout.labels.place
        #: By vertex.
        self.references = np.full(len(layout), _MISSING, np.int32)
        places = [self._place.get(node, _MISSING) for node in given]
        inside = np.array(places, np.int64) != _MISSING
        references = np.array([value.reference for value in given.values()], np.int32)
        self.references[np.array(places, np.int64)[inside]] = references[inside]
        self._others = {} if inside.all() else {n: given[n] for n in given if n not in self._place}

    def __getitem__(self, node: Any) -> Value:
        place = self._place.get(node)
        if place is None:
            return self._others[node]
        if (reference := self.references.item(place)) == _MISSING:
            raise KeyError(node)
        return Value(self.program, reference)

    def __setitem__(self, node: Any, value: Value) -> None:
        if node in self._place:
            self.references[self._place[node]] = value.reference
        else:
            self._others[node] = value

    def __delitem__(self, node: Any) -> None:
        if node in self._place:
            self.references[self._place[node]] = _MISSING
        else:
            del self._others[node]

    def __iter__(self) -> Iterator[Any]:
        present = np.flatnonzero(self.references != _MISSING).tolist()
        return iter([*self._others, *map(self.layout.labels.nodes.__getitem__, present)])

    def __len__(self) -> int:
        return len(self._others) + int((self.references != _MISSING).sum())

    def __or__(self, other: Mapping[Any, Value]) -> dict[Any, Value]:
        return {**self, **other}

    def __ror__(self, other: Mapping[Any, Value]) -> dict[Any, Value]:
        return {**other, **self}

    def copy(self) -> LaidOutValues:
        other = LaidOutValues(self.program, self.layout, self._others)
        other.references[:] = self.references
        return other

    @property
    def is_whole(self) -> bool:
        """Whether every node of the layout has a value."""
        return _MISSING not in self.references

    def complete(self) -> None:
        """Give the nodes that have no value their ranges. All leaves must have one."""
        is_known = self.references != _MISSING
        for vertex in np.flatnonzero(~is_known & (self.layout.degree == 0)).tolist():
            raise KeyError(self.layout.labels.nodes[vertex])
        known = self.references[is_known]
        self.references = ranges_in_bulk(self.program, self.layout, is_known, known)


def ranges_in_bulk(
    program: Program, layout: Layout, is_known: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """References to the ranges of all vertices, from those of the known ones, leaves included."""
    values = np.empty(len(layout), np.int32)
    values[is_known], values[~is_known] = known, program.placeholders(len(layout) - len(known))
    for op, vertices, edges in layout.by_operation(~is_known):
        args = values[layout.child[edges]]
        (ranges,) = in_bulk(program, lambda *x, op=op: [op.range(*x)], 1, *args)
        program.define(values[vertices], ranges)
    sums = Sums(layout, ~is_known)
    program.define(values[sums.vertices], sums.ranges(program, values))
    return values
