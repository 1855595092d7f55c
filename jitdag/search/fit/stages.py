"""Bounding boxes by as little of the data as is likely to decide them."""

from __future__ import annotations

import math

import numpy as np

from ..batch import Batch
from ..worker import Stage, Worker
from .part import FitPart
from .relaxation import Relaxed, relaxed
from .rows import Bins, Rows

#: A sample foretells the bound from more rows to within about this factor.
_FORETOLD = 1.2
#: A box needs more data once cuts could raise its bound by only this share of what closes it.
_TIGHT = 0.3
#: It needs finer bins once their width causes this share of the error.
_COARSE = 0.4
#: A box is cut only if its relaxation has left each side at least this share of its width.
_STALLED = 0.5


class LinearisedResiduals(Stage):
    """Each box starts at the smallest of the tables, and leaves as soon as a cut is the better way."""

    name = "linearised residuals"
    part: FitPart

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        cutoff, widths = worker.incumbent.cutoff, batch.sides.hi - batch.sides.lo
        batch.notes.update(relaxed=np.empty(widths.shape), scores=np.empty(widths.shape))
        batch.tags["rank"] = batch.rank.copy()
        np.maximum(batch.lower, 0.0, out=batch.lower)
        #: By box, the size of the next table that it should get.
        wanted, every = np.zeros(batch.size), self.part.residuals.every
        for rows in (*self.part.tables, every):
            if len(chosen := np.flatnonzero(wanted <= rows.size)):
                by_table = self._by_bins if isinstance(rows, Bins) else self._by_rows
                wanted[chosen] = by_table(batch, chosen, rows, cutoff)
                is_open = batch.sides.holds_points() & (batch.lower <= min(cutoff, 1.7e308))
                wanted[~is_open] = math.inf
        batch.notes["narrowed"] = (batch.sides.hi - batch.sides.lo < _STALLED * widths).any(axis=1)
        return is_open

    def _keep(self, batch: Batch, chosen: np.ndarray, found: Relaxed) -> None:
        batch.lower[chosen] = np.fmax(batch.lower[chosen], found.lower)
        batch.sides.lo[chosen], batch.sides.hi[chosen] = found.sides
        batch.notes["relaxed"][chosen], batch.notes["scores"][chosen] = found.points, found.scores
        batch.rank[chosen] = np.nan_to_num(found.estimate, nan=math.inf)

    def _by_rows(self, batch: Batch, chosen: np.ndarray, rows: Rows, cutoff: float) -> np.ndarray:
        """The sum over any subset of the rows is a lower bound."""
        residuals, every = self.part.residuals, self.part.residuals.every.size
        found = relaxed(residuals, batch.sides.pick(chosen), rows, np.full(len(chosen), cutoff))
        self._keep(batch, chosen, found._replace(estimate=found.estimate * (every / rows.size)))
        needed = _FORETOLD * rows.size * cutoff / np.maximum(found.lower, 0.0)
        is_loose = (found.estimate - found.lower) * every > _TIGHT * cutoff * rows.size
        return np.where(needed <= every, needed, np.where(is_loose, math.inf, every))

    def _by_bins(self, batch: Batch, chosen: np.ndarray, bins: Rows, cutoff: float) -> np.ndarray:
        found = relaxed(
            self.part.residuals, batch.sides.pick(chosen), bins, np.full(len(chosen), cutoff)
        )
        self._keep(batch, chosen, found)
        is_tight = ~(found.estimate - found.lower > _TIGHT * (cutoff - found.within))
        is_blurred = ~(found.blur < _COARSE * found.scores.sum(axis=1))
        return np.where(is_tight | is_blurred, 0.0, math.inf)
