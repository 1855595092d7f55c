"""Growing collections of boxes, as struct of arrays."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np


class Boxes(NamedTuple):
    """C-contiguous `(boxes, columns)` bounds."""

    lo: np.ndarray
    hi: np.ndarray

    @property
    def size(self) -> int:
        return len(self.lo)

    def pick(self, which: Any) -> Boxes:
        """A copy of the boxes that a mask or an array of indices selects."""
        rows = np.flatnonzero(which) if which.dtype == bool else which
        return Boxes(self.lo.take(rows, axis=0), self.hi.take(rows, axis=0))

    def holds_points(self) -> np.ndarray:
        """Which boxes have no empty side."""
        return np.asarray((self.lo <= self.hi).all(axis=1))

    def hull(self) -> Boxes:
        """One box round them all."""
        return Boxes(self.lo.min(axis=0, keepdims=True), self.hi.max(axis=0, keepdims=True))

    def copy(self) -> Boxes:
        return Boxes(self.lo.copy(), self.hi.copy())


def joined(parts: list[Boxes], columns: int) -> Boxes:
    nothing = np.empty((0, columns))
    return Boxes(*(np.concatenate([nothing, *(part[end] for part in parts)]) for end in (0, 1)))


class Stack:
    """Boxes, taken from the deep end: the frontier then holds about one batch for each level."""

    def __init__(self, columns: int) -> None:
        self._ends = np.empty((2, 64, columns))
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def push(self, boxes: Boxes) -> None:
        needed = self._count + boxes.size
        if needed > self._ends.shape[1]:
            grown = np.empty((2, needed + needed // 2, self._ends.shape[2]))
            grown[:, : self._count] = self._ends[:, : self._count]
            self._ends = grown
        self._ends[0, self._count : needed], self._ends[1, self._count : needed] = boxes
        self._count = needed

    def pop(self, count: int) -> Boxes:
        stop, self._count = self._count, max(self._count - count, 0)
        return Boxes(*self._ends[:, self._count : stop].copy())

    def view(self) -> Boxes:
        """All the boxes, valid until the next change."""
        return Boxes(*self._ends[:, : self._count])
