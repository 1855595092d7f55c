"""Boxes in bulk, as struct of arrays: bare bounds, and the batches that searches pass round."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..interval import Interval, trusted


def _rows(which: np.ndarray) -> np.ndarray:
    return which.nonzero()[0] if which.dtype == bool else which


class Boxes(NamedTuple):
    """`(boxes, columns)` bounds."""

    lo: np.ndarray
    hi: np.ndarray

    @property
    def size(self) -> int:
        return len(self.lo)

    def pick(self, which: Any) -> Boxes:
        """A C-contiguous copy of the boxes that a mask or an array of indices selects."""
        rows = _rows(which)
        return Boxes(self.lo.take(rows, 0), self.hi.take(rows, 0))

    def holds_points(self) -> np.ndarray:
        """Which boxes have no empty side."""
        return np.asarray((self.lo <= self.hi).all(axis=1))

    def hull(self) -> Boxes:
        """One box round them all."""
        return Boxes(self.lo.min(axis=0, keepdims=True), self.hi.max(axis=0, keepdims=True))

    def copy(self) -> Boxes:
        return Boxes(self.lo.copy(), self.hi.copy())

    def centres(self) -> np.ndarray:
        """The middle of each bounded side, else its point nearest to zero."""
        middle = 0.5 * self.lo + 0.5 * self.hi
        return np.minimum(np.maximum(np.where(np.isfinite(middle), middle, 0.0), self.lo), self.hi)

    def as_interval(self) -> Interval:
        return trusted(self.lo + 0.0, self.hi + 0.0)


def joined(parts: Sequence[Boxes], columns: int) -> Boxes:
    nothing = np.empty((0, columns))
    return Boxes(*(np.concatenate([nothing, *(part[end] for part in parts)]) for end in (0, 1)))


class Batch:
    """Boxes of a search, with all that is known of each.

    | Column | Meaning |
    |---|---|
    | `sides` | the bounds of the `n` variables |
    | `lower`, `upper` | the objective's range over the points of the box that still matter |
    | `owner` | the problem that the box belongs to, where a search has several |
    | `rank` | the order among boxes with the same `lower`, least first |

    `boxes` is the sides and the range in one C-contiguous block, the layout of a `System`, which
    kernels narrow in place. `tags` holds `owner` and `rank`; they pass to a box's children and into
    the frontier. `notes` are what a stage leaves for later ones, until the box is cut: arrays of
    shape `(boxes,)`, `(boxes, k)` or `(2, boxes, k)`.
    """

    __slots__ = ("boxes", "n", "notes", "tags")

    def __init__(self, boxes: Boxes, n: int, tags: dict[str, np.ndarray] | None = None) -> None:
        self.boxes, self.n, self.tags = boxes, n, tags or {}
        self.notes: dict[str, np.ndarray] = {}

    @property
    def size(self) -> int:
        return len(self.boxes.lo)

    @property
    def sides(self) -> Boxes:
        return Boxes(self.boxes.lo[:, : self.n], self.boxes.hi[:, : self.n])

    @property
    def lower(self) -> np.ndarray:
        return self.boxes.lo[:, self.n]

    @property
    def upper(self) -> np.ndarray:
        return self.boxes.hi[:, self.n]

    @property
    def owner(self) -> np.ndarray:
        return self.tags["owner"] if "owner" in self.tags else np.zeros(self.size, np.int64)

    @property
    def rank(self) -> np.ndarray:
        return self.tags["rank"]

    def derived(self, boxes: Boxes, parents: np.ndarray) -> Batch:
        """Other boxes, each with the tags of the row of this batch that it came from."""
        if not self.tags:
            return Batch(boxes, self.n)
        rows = _rows(parents)
        return Batch(boxes, self.n, {name: tag.take(rows) for name, tag in self.tags.items()})

    def pick(self, which: np.ndarray) -> Batch:
        """A copy of the rows that a mask or an array of indices selects."""
        rows = _rows(which)
        picked = self.derived(self.boxes.pick(rows), rows)
        for name, note in self.notes.items():
            picked.notes[name] = note.take(rows, axis=note.ndim // 3)
        return picked

    def keep(self, alive: np.ndarray) -> Batch:
        """As `pick`, but this very batch if all are alive."""
        rows = alive.nonzero()[0]
        return self if len(rows) == len(alive) else self.pick(rows)

    def copy(self) -> Batch:
        return Batch(self.boxes.copy(), self.n, dict(self.tags))

    def points(self) -> np.ndarray:
        """A likely point of each box: the minimiser of its relaxation, or else its centre."""
        return self.notes["relaxed"] if "relaxed" in self.notes else self.sides.centres()

    def is_unbounded(self) -> bool:
        lo, hi = self.sides
        return bool(np.isinf(hi - lo).any())


def concatenated(batches: Sequence[Batch]) -> Batch:
    """One or more batches as one, without their notes."""
    first = batches[0]
    tags = {name: np.concatenate([batch.tags[name] for batch in batches]) for name in first.tags}
    return Batch(joined([batch.boxes for batch in batches], first.boxes.lo.shape[1]), first.n, tags)
