"""Where boxes wait, and in which order they come out: depth first, breadth first or best first."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from .batch import Batch, Boxes, concatenated

#: The best boxes, about this many, are kept apart, so that taking a batch need not look at the others.
_NEAR = 1 << 13
#: The radii of the shells of `NearestFirst`, and the boxes, for each side, that a round is filled to.
_SHELLS, _LANES = np.array([1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e8, 1e12, 1e16, 1e100]), 64


class Stack:
    """Last in, first out: a frontier then holds about one batch for each level of the tree.

    `empty` is a batch without boxes, which gives the columns.
    """

    def __init__(self, empty: Batch) -> None:
        self._n, self._names = empty.n, list(empty.tags)
        self._arrays = [*empty.boxes, *empty.tags.values()]
        self._start = self._stop = 0

    def __len__(self) -> int:
        return self._stop - self._start

    def _batch(self, arrays: list[np.ndarray]) -> Batch:
        tags = dict(zip(self._names, arrays[2:], strict=True)) if self._names else None
        return Batch(Boxes(arrays[0], arrays[1]), self._n, tags)

    def push(self, batch: Batch) -> None:
        if not (size := batch.size):
            return
        if self._stop + size > len(self._arrays[0]):
            count = len(self)
            room = 64 + (count + size) * 3 // 2
            grown = [np.empty((room, *array.shape[1:]), array.dtype) for array in self._arrays]
            for new, old in zip(grown, self._arrays, strict=True) if count else ():
                new[:count] = old[self._start : self._stop]
            self._arrays, self._start, self._stop = grown, 0, count
        values = [*batch.boxes, *map(batch.tags.__getitem__, self._names)]
        for array, value in zip(self._arrays, values, strict=True):
            array[self._stop : self._stop + size] = value
        self._stop += size

    def pop(self, count: int) -> Batch:
        stop, self._stop = self._stop, max(self._stop - count, self._start)
        return self._batch([array[self._stop : stop].copy() for array in self._arrays])

    def remove(self, rows: np.ndarray) -> Batch:
        """Take out the boxes at some indices; the last ones fill the gaps."""
        found, left = self.view().pick(rows), len(self) - len(rows)
        staying = np.ones(len(rows), bool)
        staying[rows[rows >= left] - left] = False
        gaps, last = self._start + rows[rows < left], self._start + left + np.flatnonzero(staying)
        for array in self._arrays:
            array[gaps] = array[last]
        self._stop -= len(rows)
        return found

    def view(self) -> Batch:
        """All the boxes, valid until the next change."""
        return self._batch([array[self._start : self._stop] for array in self._arrays])

    def views(self) -> list[Batch]:
        return [self.view()] if len(self) else []


class Queue(Stack):
    """First in, first out: whenever the search stops, all regions are refined about equally."""

    def pop(self, count: int) -> Batch:
        start, self._start = self._start, min(self._start + count, self._stop)
        return self._batch([array[start : self._start].copy() for array in self._arrays])


class NearestFirst:
    """Depth first within shells round the point `origin`, and the nearest shell first.

    On an unbounded box, a plain stack would go down for ever where doubles are too coarse to decide.
    """

    def __init__(self, empty: Batch, origin: np.ndarray) -> None:
        self._empty, self._origin, self._lanes = empty, origin, _LANES * len(origin)
        self._shells: dict[int, Stack] = defaultdict(lambda: Stack(empty))

    def __len__(self) -> int:
        return sum(map(len, self._shells.values()))

    def push(self, batch: Batch) -> None:
        if len(self) + batch.size <= self._lanes:  # so few are all taken at once
            self._shells[0].push(batch)
            return
        lo, hi = (end[:, : len(self._origin)] - self._origin for end in batch.boxes)
        shells = np.searchsorted(_SHELLS, np.maximum(lo, -hi).max(axis=1))
        for shell in np.unique(shells).tolist():
            self._shells[shell].push(batch.keep(shells == shell))

    def pop(self, count: int) -> Batch:
        """Farther shells only fill the lanes that would be idle."""
        taken, wanted = [self._empty], count
        for shell in sorted(self._shells):
            if wanted > 0 and len(self._shells[shell]):
                taken.append(self._shells[shell].pop(wanted))
                wanted = min(count, self._lanes) - sum(batch.size for batch in taken)
        return concatenated(taken)

    def views(self) -> list[Batch]:
        """The farthest first, as in a stack."""
        return [
            view for k in sorted(self._shells, reverse=True) for view in self._shells[k].views()
        ]

    def view(self) -> Batch:
        return concatenated([self._empty, *self.views()])


class BestFirst:
    """The least lower bounds first. Boxes pushed while it is `crowded` are taken depth first."""

    def __init__(self, empty: Batch) -> None:
        self.crowded = False
        self._near, self._far, self._deep = self._stacks = [Stack(empty) for _ in range(3)]
        #: No box in `_far` has a lower bound below this.
        self._level = np.inf

    def __len__(self) -> int:
        return len(self._near) + len(self._far) + len(self._deep)

    def push(self, batch: Batch) -> None:
        if self.crowded:
            self._deep.push(batch.pick(np.argsort(-batch.lower, kind="stable")))
        elif len(self._far):
            far = batch.lower > self._level
            self._far.push(batch.pick(far))
            self._near.push(batch.pick(~far))
        else:
            self._near.push(batch)

    def pop(self, count: int) -> Batch:
        if len(self._deep):
            if self.crowded:
                return self._deep.pop(count)
            self.push(self._deep.pop(len(self._deep)))
        wanted = max(_NEAR, len(self._far) // 64)
        if len(self._near) < count and len(self._far):
            best = _take_least(self._far, wanted)
            self._near.push(best)
            self._level = best.lower.max()
        elif len(self._near) > 4 * wanted:
            best = _take_least(self._near, len(self._near) // 4)
            self._far.push(self._near.pop(len(self._near)))
            self._near.push(best)
            self._level = min(self._level, best.lower.max())
        return _take_least(self._near, count)

    def remove_from(self, level: float) -> Batch:
        """Take out the boxes whose lower bound is at least `level`."""
        stacks = [stack for stack in self._stacks if len(stack) or stack is self._near]
        return concatenated([s.remove(np.flatnonzero(s.view().lower >= level)) for s in stacks])

    def views(self) -> list[Batch]:
        return [stack.view() for stack in self._stacks if len(stack)]


def _take_least(stack: Stack, count: int) -> Batch:
    if len(stack) <= count:
        return stack.pop(count)
    stored = stack.view()
    bounds = stored.lower.copy()
    level = np.partition(bounds, count - 1)[count - 1]
    below, tied = np.flatnonzero(bounds < level), np.flatnonzero(bounds == level)
    wanted = count - len(below)
    tied = tied[np.argpartition(stored.rank[tied], wanted - 1)[:wanted]]
    return stack.remove(np.concatenate([below, tied]))
