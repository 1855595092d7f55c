"""Shaving: cut a side into slices, propagate each, and keep the hull of what is left of them.

The slices cover the side, so nothing is lost; and as each is narrower, propagation sees more in it.
The sides that matter most go first. How many are worth shaving differs by problem (Neveu, Trombettoni
and Araya's ACID), so a search lists several of these stages, each for a run of ranks, and the
scheduler finds out which of them pay.
"""

from __future__ import annotations

import numpy as np

from ..batch import Batch
from ..part import Part
from ..worker import Stage, Worker

#: The slices of a side, and the rounds of propagation in each.
_SLICES, _ROUNDS = 4, 4
#: The most rows of the network times shaved sides in one run, so that limits are noticed in time.
_MOST_ROWS = 400_000
#: In this few variables, cutting does nearly as well. Shaving then waits for some work, so that a
#: small problem need not compile it.
_FEW, _DELAY = 3, 3e6


class Shaving(Stage):
    """Shaves the sides whose rank, from 1 for the one that matters most, is `first` to `last`."""

    shares, by_box = (1.0, 0.02), True

    def __init__(self, part: Part, first: int, last: int) -> None:
        super().__init__(part)
        self.delay = _DELAY if part.n <= _FEW else 0.0
        self.name, self._first, self._last = f"shaving {first} to {last}", first, last

    def applies(self, batch: Batch, worker: Worker) -> bool:
        # Each side that is shaved has less to give than the one before.
        is_next = batch.notes.get("shaved", np.zeros(1))[0] == self._first - 1
        size = len(self.part.propagator.network.tables) * (self._last - self._first + 1)
        return is_next and max(self._first, 2) <= self.part.sought and size <= _MOST_ROWS

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        notes = batch.notes
        if "order" not in notes:
            notes["order"] = np.argsort(-worker.brancher.scores(batch), axis=1, kind="stable")
        notes["shaved"] = np.full(batch.size, self._last)
        notes.pop("slopes", None)  # those of the narrower box will be better
        order = notes["order"][:, self._first - 1 : self._last]
        return self.part.propagator.contract(*batch.boxes, order, _SLICES, _ROUNDS)
