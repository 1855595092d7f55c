"""Local fits by the method of Levenberg and Marquardt, from several points at once."""

from __future__ import annotations

import numpy as np

from ...engine.work import CALL, ENTRY, charge
from ..batch import Batch, Boxes
from ..points.descent import tame
from ..points.sampling import sample
from ..worker import Source, Worker
from .part import FitPart
from .quadratic import minimisers
from .residuals import Residuals
from .rows import Rows

#: Starts are tried on so many rows, which tell their basins apart.
_ROWS = 256
#: The starts in the first box, and in a later batch.
_FIRST_STARTS, _STARTS = 32, 8
#: The most steps from a start, and from the best of them on all the rows.
_STEPS, _LAST_STEPS = 15, 60
#: The damping at first, as a share of the diagonal; and its factors after a good step and a bad one.
_DAMPING, _LESS, _MORE = 1e-3, 0.1, 10.0
#: A fit ends when a step promises less than this share of the sum.
_LEAST_GAIN = 1e-11
#: A point is fitted on all the rows if its sum is at most this many times the incumbent's. That
#: allows for what a fit to a sample loses on the others.
_PROMISING = 1.1


def _linearised(residuals: Residuals, x: np.ndarray, rows: Rows) -> np.ndarray:
    """For each point, `[r J]' [r J]`. Its corner, the sum of squares, is infinite where undefined."""
    products = np.empty((len(x), residuals.n + 1, residuals.n + 1))
    for some, ends in rows.chunks(residuals.at_points, Boxes(x, x)):
        charge(2 * CALL + 6 * ENTRY * ends[0].size)
        matrix = tame(ends[1, ..., 1:])
        products[some] = matrix.swapaxes(1, 2) @ matrix
        products[some, 0, 0] = np.nan_to_num(
            (ends[1, ..., 1] ** 2).sum(axis=1), nan=np.inf, posinf=np.inf
        )
    return products


def descend(residuals: Residuals, x: np.ndarray, rows: Rows, steps: int) -> np.ndarray:
    """Better points, from the best to the worst."""
    x, (lo, hi), eye = x.copy(), residuals.box.usable, np.eye(residuals.n)
    products, damping = _linearised(residuals, x, rows), np.full(len(x), _DAMPING)
    todo = np.flatnonzero(products[:, 0, 0] < np.inf)
    for _ in range(steps):
        charge(3 * CALL)
        matrix, gradient = products[todo, 1:, 1:], products[todo, 0, 1:]
        matrix = matrix * (1.0 + damping[todo, None, None] * eye)
        step = minimisers(matrix, gradient, lo - x[todo], hi - x[todo])
        going = -(gradient * step).sum(axis=1) > _LEAST_GAIN * products[todo, 0, 0]
        todo, trials = todo[going], np.clip(x[todo] + step, lo, hi)[going]
        if not len(todo):
            break
        found = _linearised(residuals, trials, rows)
        better = found[:, 0, 0] < products[todo, 0, 0]
        x[todo[better]], products[todo[better]] = trials[better], found[better]
        damping[todo] *= np.where(better, _LESS, _MORE)
    return x[np.argsort(products[:, 0, 0], kind="stable")]


class GaussNewton(Source):
    """Starts at random in the first box, and later in the boxes that the linear fits favour."""

    name, shares = "Gauss-Newton", (0.5, 0.1)
    part: FitPart

    def propose(self, batch: Batch, worker: Worker) -> None:
        residuals, incumbent = self.part.residuals, worker.incumbent
        starts = batch.points()[np.argsort(batch.rank, kind="stable")[:_STARTS]]
        if worker.batches == 1 or incumbent.x is None:
            (lo,), (hi,) = batch.sides.hull()
            starts = np.vstack([starts, sample(worker.random, lo, hi, _FIRST_STARTS)])
        found = descend(residuals, incumbent.placed(starts), residuals.sample(_ROWS), _STEPS)
        best, verdicts = incumbent.offer(found[:1])
        if verdicts.upper[0] <= _PROMISING * incumbent.upper:
            incumbent.offer(descend(residuals, best, residuals.every, _LAST_STEPS))
