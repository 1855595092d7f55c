"""Which side of a box to cut, and where: for a paving, for roots, and for a minimum."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..engine.work import CALL, ENTRY, charge
from .batch import Batch
from .branching import bisect, smear
from .worker import Brancher, Worker

#: About the work that any batch costs; and the fewest and the most boxes that are made just to fill
#: the lanes. Linear programs take one box at a time, so with them there are no spare lanes.
_BATCH_OVERHEAD, _FEWEST, _FULLEST = 3e6, 8, 128
#: Before any cost is known: the children of a root with up to so many sides, and with more.
_MANY_SIDES, _FIRST_FILL = 8, (32, 16)
#: Under an objective, boxes are cut until there are this many: in one variable, and in several.
_FILL_LINE, _FILL = 128, 16
_HUGE = 1e100
#: An unbounded side counts as this wide when its effect is weighed.
_UNBOUNDED_WIDTH = 1e4
#: The weights of a derivative's size beside its width; of the smear beside what the multipliers say;
#: and of the plain width, which only breaks ties.
_LINEAR_WEIGHT, _SMEAR_WEIGHT, _WIDTH_WEIGHT = 0.1, 0.3, 1e-3
#: A derivative's width below this share of its size is rounding, and says nothing of curvature.
_NOISE = 1e-9
#: An integer's relaxed value counts as fractional from this distance on. That adds about one to its
#: score, as much as all the others have together.
_FRACTIONAL = 1e-6
#: A side this narrow round zero, in a box without a lower bound, is taken to hold a pole.
_AT_POLE = 1e-6


class Widest(Brancher):
    """The widest side, in units of `eps`, is halved. Boxes too small to cut are on the boundary."""

    def branch(self, batch: Batch, worker: Worker) -> Batch:
        part = self.part
        children, whole = bisect(batch, self.scores(batch), part.eps, part.integer, share=0.5)
        worker.finish("boundary", batch.pick(whole))
        return children


class LargestSmear(Brancher):
    """The side that moves the constraints most. Boxes too small to cut are undecided."""

    @cached_property
    def _eps(self) -> np.ndarray:
        part, used = self.part, set(self.part.system.nodes)
        matters = np.array([v in used for v in part.model.variables], bool) & ~part.box.is_fixed
        return np.where(matters, part.eps, np.inf)

    def scores(self, batch: Batch) -> np.ndarray:
        form = self.part.slopes
        return smear(self.part.slopes_over(batch), form.pattern, form.columns, batch.boxes)

    def branch(self, batch: Batch, worker: Worker) -> Batch:
        fewest = 2 if worker.scheduler.is_on("LP hull") else _FEWEST
        if work := worker.scheduler.work_per_box:
            fill = int(min(max(_BATCH_OVERHEAD / work, fewest), _FULLEST))
        else:
            fill = _FIRST_FILL[batch.n > _MANY_SIDES]
        children, whole = bisect(batch, self.scores(batch), self._eps, self.part.integer, fill)
        worker.finish("undecided", batch.pick(whole))
        return children


def _normalised(scores: np.ndarray) -> np.ndarray:
    return scores / (scores.sum(axis=1, keepdims=True) + 1e-300)


def _cuts_towards_zero(batch: Batch) -> np.ndarray:
    """For boxes without a lower bound: halving would take a thousand steps to a pole at zero."""
    (lo, hi), bottomless = batch.sides, batch.lower[:, None] == -np.inf
    if not bottomless.any():
        return np.full(lo.shape, np.nan)
    cuts = np.where((lo < 0.0) & (hi > 0.0), 0.0, (lo + hi) * (hi - lo) ** 0.25)
    return np.where(bottomless & (lo <= 0.0) & (hi >= 0.0) & (hi - lo < _AT_POLE), cuts, np.nan)


class LargestError(Brancher):
    """The side over which the derivatives vary most, as that is the error of linearisation; or an
    integer whose relaxed value is fractional. Boxes that doubles cannot cut are stuck."""

    @cached_property
    def _rows(self) -> tuple[np.ndarray, ...]:
        """Where each row of the Jacobian starts, and the row of each entry among those."""
        return np.unique(self.part.first_order.rows, return_index=True, return_inverse=True)[1:]

    def _shares_of_rows(self, entries: np.ndarray, noise: np.ndarray | float = 0.0) -> np.ndarray:
        starts, row_of = self._rows
        return entries / (np.add.reduceat(entries + noise, starts, axis=1)[:, row_of] + 1e-300)

    def scores(self, batch: Batch) -> np.ndarray:
        """The relative smear sum, mostly of widths. A linear program's multipliers weigh the rows."""
        widths = batch.sides.hi - batch.sides.lo
        if self.part.sought == 1:
            return np.ones_like(widths)
        first_order, relative = (
            self.part.first_order,
            np.minimum(widths / self.part.full_widths, 1.0),
        )
        rows, columns = first_order.rows, first_order.columns
        if not len(rows):
            return relative
        at = first_order.of(batch)
        widths = np.where(widths < np.inf, np.minimum(widths, _HUGE), _UNBOUNDED_WIDTH)[:, columns]
        charge(4 * CALL + 24 * ENTRY * widths.size)
        lo, hi = at.entries
        size, spread = np.maximum(-lo, hi) * widths, (hi - lo) * widths
        steep = ~(np.abs(spread) < _HUGE)
        if steep.any():  # an infinite derivative must not claim every cut
            ranges = np.clip(at.values[1] - at.values[0], 0.0, _HUGE)[:, rows]
            share = relative / (relative.max(axis=1, keepdims=True) + 1e-300)
            stand_in = ranges * np.sqrt(share[:, columns])
            size, spread = np.where(steep, stand_in, size), np.where(steep, stand_in, spread)
        may_fail = (at.may_fail[0] | at.may_fail[1])[:, rows]
        curved, size = (np.minimum(part, _HUGE) * may_fail for part in (spread, size))
        scores = self._shares_of_rows(curved, _NOISE * size)
        scores += _LINEAR_WEIGHT * self._shares_of_rows(size)
        scores = _normalised(first_order.per_variable(scores))
        if "multipliers" in batch.notes:
            weighted = np.minimum(batch.notes["multipliers"], _HUGE)[:, rows] * spread
            scores = _SMEAR_WEIGHT * scores + _normalised(first_order.per_variable(weighted))
        return scores + _WIDTH_WEIGHT * _normalised(relative)

    def branch(self, batch: Batch, worker: Worker) -> Batch:
        part, integer = self.part, self.part.integer
        if part.model.integers:
            for end, rounded in zip(batch.sides, (np.ceil, np.floor), strict=True):
                rounded(end, out=end, where=integer)
            batch = batch.keep(batch.boxes.holds_points())
        scores, cuts = self.scores(batch), _cuts_towards_zero(batch)
        if "relaxed" in batch.notes and part.model.integers:
            points, (lo, hi) = batch.notes["relaxed"], batch.sides
            away = np.abs(points - np.rint(points))
            fractional = integer & (away > _FRACTIONAL) & (lo < points) & (points < hi)
            scores = scores + np.where(fractional, 0.5 + away, 0.0)
            cuts = np.where(fractional, points, cuts)
        # Repeated cuts of an unbounded side would soon reach numbers on which all overflows.
        fill = 0 if batch.is_unbounded() else _FILL if batch.n > 1 else _FILL_LINE
        children, whole = bisect(batch, scores, part.eps, integer, fill, cuts=cuts)
        if whole.any():
            stuck = batch.pick(whole)
            lo, hi = stuck.sides
            worker.incumbent.offer(np.vstack([lo, hi]), np.tile(stuck.owner, 2))
            # Propagation reads a strict inequality as a weak one, so it keeps a point on its edge.
            refuted = (lo == hi).all(axis=1) & ~part.evaluator.judge(lo).possible
            worker.finish("stuck", stuck.pick(worker.propagate(stuck) & ~refuted))
        return children
