"""The open boxes of one part, taken from the best end."""

from __future__ import annotations

import numpy as np

from ..frontier import Boxes, Stack, joined

#: A row is a box, then the objective's bounds, then `(part, rank among equal lower bounds)`.
OBJECTIVE, TAG = -2, -1
# The best boxes, about this many, are kept apart so that taking a batch need not look at the others.
_NEAR = 1 << 13


class Queue:
    """Boxes by their lower bounds. While it is `crowded`, new boxes are taken first, depth first."""

    def __init__(self, columns: int) -> None:
        self._columns, self.crowded = columns, False
        self._near, self._far, self._deep = (Stack(columns) for _ in range(3))
        #: No box in `_far` has a lower bound below this.
        self._level = np.inf

    def __len__(self) -> int:
        return len(self._near) + len(self._far) + len(self._deep)

    def push(self, boxes: Boxes) -> None:
        if self.crowded:
            self._deep.push(boxes.pick(np.argsort(-boxes.lo[:, OBJECTIVE], kind="stable")))
        elif len(self._far):
            far = boxes.lo[:, OBJECTIVE] > self._level
            self._far.push(boxes.pick(far))
            self._near.push(boxes.pick(~far))
        else:
            self._near.push(boxes)

    def pop(self, count: int) -> Boxes:
        if len(self._deep):
            if self.crowded:
                return self._deep.pop(count)
            self.push(self._deep.pop(len(self._deep)))
        if len(self._near) < count and len(self._far):
            best = _take_least(self._far, max(_NEAR, len(self._far) // 64))
            self._near.push(best)
            self._level = best.lo[:, OBJECTIVE].max()
        elif len(self._near) > 4 * max(_NEAR, len(self._far) // 64):
            best = _take_least(self._near, len(self._near) // 4)
            self._far.push(self._near.pop(len(self._near)))
            self._near.push(best)
            self._level = min(self._level, best.lo[:, OBJECTIVE].max())
        return _take_least(self._near, count)

    def remove_from(self, level: float) -> Boxes:
        """Take out the boxes whose lower bound is at least `level`."""
        stacks = self._near, self._far, self._deep
        found = [remove(s, np.flatnonzero(s.view().lo[:, OBJECTIVE] >= level)) for s in stacks]
        return joined(found, self._columns)

    def views(self) -> list[Boxes]:
        return [stack.view() for stack in (self._near, self._far, self._deep)]


def remove(stack: Stack, rows: np.ndarray) -> Boxes:
    """Take some rows out of a stack; the last ones fill the gaps."""
    found, left = stack.view().pick(rows), len(stack) - len(rows)
    staying = np.ones(len(rows), bool)
    staying[rows[rows >= left] - left] = False
    last, gaps = stack.pop(len(rows)), rows[rows < left]
    for ends, moved in zip(stack.view(), last, strict=True):
        ends[gaps] = moved[staying]
    return found


def _take_least(stack: Stack, count: int) -> Boxes:
    if len(stack) <= count:
        return stack.pop(count)
    lo, hi = stack.view()
    bounds = lo[:, OBJECTIVE].copy()
    level = np.partition(bounds, count - 1)[count - 1]
    below, tied = np.flatnonzero(bounds < level), np.flatnonzero(bounds == level)
    wanted = count - len(below)
    tied = tied[np.argpartition(hi[tied, TAG], wanted - 1)[:wanted]]
    return remove(stack, np.concatenate([below, tied]))
