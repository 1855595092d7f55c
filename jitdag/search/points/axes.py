"""Moves of the best point along each axis, and then the good ones together.

This needs no derivatives, so it serves integers and kinks, and it jumps between the valleys of a
function that is nearly separable, where a local solve stays in one.
"""

from __future__ import annotations

import numpy as np

from ...engine.work import CALL, charge
from ..batch import Batch
from ..worker import Source, Worker
from .sampling import MOST_ENTRIES, sample

#: The moves that are tried on each axis. Half are near the point, down to this many decades nearer.
_MOVES, _DECADES = 32, 4.0


class AxisMoves(Source):
    name, shares = "axis moves", (0.2, 0.015)

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return worker.incumbent.x is not None and batch.n > 1

    def propose(self, batch: Batch, worker: Worker) -> None:
        incumbent, random, n = worker.incumbent, worker.random, batch.n
        upper, x = incumbent.upper, incumbent.x
        assert x is not None
        charge(8 * CALL)
        axes = random.permutation(n)[: 1 + MOST_ENTRIES // (_MOVES * n)]
        lo, hi = self.part.box.outer[:, axes]
        moves = sample(random, lo, hi, _MOVES)
        near = 10.0 ** random.uniform(-_DECADES, 0.0, moves[::2].shape)
        moves[::2] = x[axes] + near * (moves[::2] - x[axes])
        moves[0], moves[2] = np.floor(x[axes] + 1.0), np.ceil(x[axes] - 1.0)
        trials, each = np.tile(x, (_MOVES, len(axes), 1)), np.arange(len(axes))
        trials[:, each, axes] = moves
        trials, verdicts = incumbent.offer(trials.reshape(-1, n))
        values = np.where(verdicts.feasible, verdicts.upper, np.inf).reshape(_MOVES, -1)
        moves = trials.reshape(_MOVES, -1, n)[values.argmin(axis=0), each, axes]
        order = np.argsort(values.min(axis=0), kind="stable")[: (values.min(axis=0) < upper).sum()]
        if len(order) > 1:
            trials = np.tile(x, (len(order), 1))
            trials[:, axes[order]] = np.where(np.tri(len(order)), moves[order], x[axes[order]])
            incumbent.offer(trials)
