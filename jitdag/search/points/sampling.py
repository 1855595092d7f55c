"""Landmarks of the first box, and a random sample of it, before anything else is known."""

from __future__ import annotations

import numpy as np

from ..batch import Batch
from ..worker import Source, Worker

#: The most coordinates in one batch of trial points.
MOST_ENTRIES = 1 << 17
#: An unbounded side is sampled out to this many times the size of its point nearest to zero.
_REACH = 1e3
#: The sample grows with the variables, to 252 points: two tiles cost little more than one point.
_POINTS = (124, 188, 252)


def sample(random: np.random.Generator, lo: np.ndarray, hi: np.ndarray, count: int) -> np.ndarray:
    """Random points of a box: half of them even in it, and half even in their magnitudes."""
    reach = _REACH * np.maximum(np.abs(np.clip(0.0, lo, hi)), 1.0)
    a, b = np.where(lo > -np.inf, lo, -reach), np.where(hi < np.inf, hi, reach)
    share = random.random((count, len(lo)))
    points, half = a * (1.0 - share) + b * share, count // 2
    points[:half] = np.sinh(np.arcsinh(a) * (1.0 - share) + np.arcsinh(b) * share)[:half]
    return points


class Sampling(Source):
    """Leaves its most promising points, the box's centre last, in `worker.starts`."""

    name = "sampling"

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return worker.leads and worker.batches == 1

    def propose(self, batch: Batch, worker: Worker) -> None:
        hull = batch.sides.hull()
        (lo,), (hi,), (centre,) = *hull, hull.centres()
        nearest = np.clip(0.0, lo, hi)
        marks = [centre, nearest, *(np.where(np.isfinite(end), end, nearest) for end in (lo, hi))]
        count = min(_POINTS[min(batch.n, 3) - 1], 4 + MOST_ENTRIES // batch.n)
        points = np.vstack([*marks, sample(worker.random, lo, hi, count)])
        points, verdicts = worker.incumbent.offer(points)
        if batch.n > 1:  # on a line, the centres of the children are as good as a local solve
            worker.starts.append(np.vstack([points[verdicts.order()[:3]], centre]))
