"""Tabu search (Glover, 1989) where all variables are integers. All neighbours are tried in lanes.

Each move changes one variable by one, even for the worse, and may not be undone for a while. A missed
constraint costs a weight, which grows while it is missed and fades while it is not.
"""

from __future__ import annotations

import numpy as np

from ...engine.work import CALL, ENTRY, charge, spent
from ..batch import Batch
from ..worker import Source, Worker
from .sampling import MOST_ENTRIES

#: The work of one walk.
_WALK = 1e8
#: A move is tabu for between these shares of the number of variables, and a few moves more.
_TENURE = (0.02, 0.15)
#: What a weight is multiplied by after a move that misses its constraint, and after one that does not.
_GROWING, _FADING = 1.1, 0.99


class Tabu(Source):
    name, shares, delay = "tabu search", (0.3, 0.07), 4e8

    def applies(self, batch: Batch, worker: Worker) -> bool:
        fits = 1 < batch.n and batch.n**2 <= 2 * MOST_ENTRIES
        return fits and bool(self.part.integer.all()) and worker.incumbent.x is not None

    def propose(self, batch: Batch, worker: Worker) -> None:
        evaluator, incumbent, random, n = (
            self.part.evaluator,
            worker.incumbent,
            worker.random,
            batch.n,
        )
        assert incumbent.x is not None
        (lo, hi), (least, most), m = self.part.box.usable, evaluator.inner, evaluator.m
        kick = random.choice([-1.0, 1.0], n) * (
            random.random(n) < random.uniform(0.0, 0.6 if not m else 0.1)
        )
        x, free_from, weights = np.clip(incumbent.x + kick, lo, hi), np.zeros(n), None
        limit, move = spent() + _WALK, 0
        while spent() < limit:
            steps, axes = np.nonzero([x > lo, x < hi])
            if not len(axes):
                return
            trials, move = np.tile(x, (len(axes), 1)), move + 1
            trials[np.arange(len(axes)), axes] += 2.0 * steps - 1.0
            values = np.nan_to_num(evaluator.values((trials, trials))[1, :, : m + 1], neginf=1e100)
            excess = np.maximum(np.maximum(least - values[:, :m], values[:, :m] - most), 0.0)
            if weights is None:
                weights = (
                    values[:, m].std() / (values[:, :m].std(axis=0) + 1e-9) / np.sqrt(n) + 1e-9
                )
            costs = values[:, m] + excess @ weights
            is_record = (values[:, m] < incumbent.upper) & ~excess.any(axis=1)
            if is_record.any():
                incumbent.offer(trials[is_record])
            costs += 1e-9 * np.abs(costs) * random.random(len(axes))
            best = int(np.where(is_record | (free_from[axes] <= move), costs, np.inf).argmin())
            x, weights = trials[best], weights * np.where(excess[best] > 0.0, _GROWING, _FADING)
            free_from[axes[best]] = move + 3 + n * random.uniform(*_TENURE)
            charge(2 * CALL + ENTRY * (trials.size + 4 * values.size))
