"""Finding boxes whose interiors meet, without comparing all pairs."""

from __future__ import annotations

import numpy as np

from .batch import Boxes

#: Pairs of sides that are compared at once.
_PAIRS = 1 << 16


def _among(boxes: Boxes) -> tuple[int, int] | None:
    step = 1 + _PAIRS // boxes.lo.size
    for first in range(0, boxes.size, step):
        lo, hi = (end[first : first + step, None] for end in boxes)
        meets = ((lo < boxes.hi[first:]) & (boxes.lo[first:] < hi)).all(axis=2)
        pairs = np.argwhere(np.triu(meets, 1)) + first
        if len(pairs):
            return pairs[0, 0], pairs[0, 1]
    return None


def overlapping(boxes: Boxes) -> tuple[int, int] | None:
    """The rows of two boxes that share some volume, if there are any."""
    groups = [np.flatnonzero((boxes.lo < boxes.hi).all(axis=1))]
    while groups:
        rows = groups.pop()
        part = boxes.pick(rows)
        if len(rows) > 32:
            cuts = np.partition(part.lo, len(rows) // 2, axis=0)[len(rows) // 2]
            below, above = part.lo < cuts, part.hi > cuts
            # Comparing pairs takes quadratic time, and a box across the cut is on both sides.
            work = below.mean(axis=0) ** 2 + above.mean(axis=0) ** 2
            if work.min() < 0.95:
                groups += [rows[side[:, work.argmin()]] for side in (below, above)]
                continue
        if len(rows) > 1 and (pair := _among(part)):
            return int(rows[pair[0]]), int(rows[pair[1]])
    return None
