"""Running each costly stage about as often as it has been paying off."""

from __future__ import annotations

import numpy as np

from .frontier import Boxes


def share_removed(before: Boxes, after: Boxes, alive: np.ndarray) -> float:
    """The mean share of the work under each box that a contraction removed, by a crude model.

    The work under a box is taken to grow as the square root of its volume.
    """
    ratios = (after.hi - after.lo) / (before.hi - before.lo)
    kept = np.sqrt(np.where(ratios < 1.0, ratios, 1.0).clip(0.0).prod(axis=1))
    return 1.0 - float(np.where(alive, kept, 0.0).mean())


class Stage:
    """Runs on every batch while it pays; otherwise ever more rarely, to see whether it does again."""

    def __init__(self, longest_pause: int = 64) -> None:
        self._longest_pause = longest_pause
        self._pause = self._wait = 0

    def is_due(self) -> bool:
        self._wait -= 1
        return self._wait < 0

    def record(self, paid: bool) -> None:
        self._pause = 0 if paid else min(2 * self._pause + 1, self._longest_pause)
        self._wait = self._pause // 2
