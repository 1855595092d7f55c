"""The search for the best fit, and its answer."""

from __future__ import annotations

import math

import numpy as np

from ...engine.work import spent
from ...presolve.model import Model
from ...presolve.step import Reduction
from ...problem import Problem
from ..batch import Batch, concatenated
from ..branch_and_bound import BranchAndBound
from ..branching import bisect
from ..clusters import coarsened
from ..conclusion import Conclusion
from ..part import Part
from ..run.limits import Limits
from ..worker import Brancher, Kit, Stage, Worker
from .gauss_newton import GaussNewton
from .part import FitPart
from .relaxation import relaxed

#: Every box is first bounded by a sample of so many rows, if there are several times as many.
_SAMPLE, _LEAST_SAMPLES = 128, 4
#: A sample foretells the bound from more rows to within about this factor.
_FORETOLD = 1.2
#: A box goes on to all the rows if cutting it could raise its bound by only this share of the cutoff.
_TIGHT = 0.3
#: A box is cut only if its relaxation has left each side at least this share of its width.
_STALLED = 0.5
#: The first boxes are cut until there are so many, as a batch has a fixed cost.
_FILL = 8
#: The weight of a side's plain width in the choice of a cut. It keeps any side from being forgotten.
_WIDTH_WEIGHT = 0.05
#: The work that may go into narrowing the boxes of the answer, and the most boxes in it.
_LAST_WORK, _MOST_BOXES = 1e8, 256
#: In that, sides narrower than this share of their bounds are not cut.
_FINE = 1e-4


class LinearisedResiduals(Stage):
    """Bounds each box by as few rows as are likely to close it: any subset gives a lower bound."""

    name = "linearised residuals"
    part: FitPart

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        every, cutoff = self.part.residuals.rows, worker.incumbent.cutoff
        widths = batch.sides.hi - batch.sides.lo
        batch.notes.update(relaxed=np.empty(widths.shape), scores=np.empty(widths.shape))
        np.maximum(batch.lower, 0.0, out=batch.lower)
        batch.tags["rank"] = batch.rank.copy()
        rows, wanted = _SAMPLE, np.zeros(batch.size)
        while (wanted < math.inf).any():
            rows = every if rows * (_LEAST_SAMPLES if rows == _SAMPLE else 1.5) > every else rows
            if len(chosen := np.flatnonzero(wanted <= rows)):
                wanted[chosen] = self._bound(batch, chosen, rows, cutoff)
            rows *= 2
        batch.notes["narrowed"] = (batch.sides.hi - batch.sides.lo < _STALLED * widths).any(axis=1)
        return batch.sides.holds_points() & (batch.lower <= cutoff) & (batch.lower < math.inf)

    def _bound(self, batch: Batch, chosen: np.ndarray, rows: int, cutoff: float) -> np.ndarray:
        """Returns how many rows each box should get next; infinity for none."""
        every = self.part.residuals.rows
        found = relaxed(self.part.residuals, batch.sides.pick(chosen), rows, cutoff)
        batch.lower[chosen] = np.fmax(batch.lower[chosen], found.lower)
        batch.sides.lo[chosen], batch.sides.hi[chosen] = found.sides
        batch.notes["relaxed"][chosen], batch.notes["scores"][chosen] = found.points, found.scores
        batch.rank[chosen] = np.nan_to_num(found.estimate * (every / rows), nan=math.inf)
        needed = _FORETOLD * rows * cutoff / np.maximum(found.lower, 0.0)
        is_tight = ~((found.estimate - found.lower) * every > _TIGHT * cutoff * rows)
        wanted = np.where(needed <= every, needed, np.where(is_tight, every, math.inf))
        is_open = (found.lower <= cutoff) & (found.lower < math.inf) & found.sides.holds_points()
        return np.where(is_open & (rows < every), wanted, math.inf)


class LargestBlame(Brancher):
    """The side that causes most of the linearisation's error. Boxes that cannot be cut are stuck."""

    def scores(self, batch: Batch) -> np.ndarray:
        (lo, hi), (least, most) = batch.sides, self.part.box.outer
        shares = (
            batch.notes["scores"],
            (0.5 * hi - 0.5 * lo) / (0.5 * most - 0.5 * least + 1e-300),
        )
        blame, widths = (np.nan_to_num(s / s.max(axis=1, keepdims=True)) for s in shares)
        return np.asarray(blame + _WIDTH_WEIGHT * widths)

    def cut(self, batch: Batch, eps: np.ndarray, fill: int = 0) -> tuple[Batch, Batch]:
        """The children, and the boxes that are too small. One that has just shrunk goes on whole."""
        again = batch.notes["narrowed"]
        stalled = batch.pick(~again)
        children, whole = bisect(stalled, self.scores(stalled), eps, self.part.integer, fill, 0.5)
        return concatenated([children, batch.pick(again)]), stalled.pick(whole)

    def branch(self, batch: Batch, worker: Worker) -> Batch:
        children, stuck = self.cut(batch, self.part.eps, _FILL)
        if stuck.size:
            worker.incumbent.offer(np.vstack(stuck.sides))
            worker.finish("stuck", stuck)
        return children


class Fitter(BranchAndBound):
    """The problem's objective is the residual, and its parameters are the columns of the data."""

    kind = "fit"
    kit = Kit(presolve=(), stages=(LinearisedResiduals, GaussNewton), brancher=LargestBlame)

    def __init__(self, problem: Problem, values: np.ndarray, **tolerances: float) -> None:
        self.values, self._columns = values, problem.parameters
        model = Model(problem.variables, problem._box, (), problem.objective, frozenset())
        super().__init__(problem, self.kit, Reduction(model), [model], **tolerances)

    def new_part(self, model: Model) -> Part:
        assert self.values is not None
        return FitPart(model, self._columns, self.values)

    def _narrowed(self, batch: Batch, limits: Limits) -> Batch:
        """A box is closed as soon as its bound is near the best sum, which may be while it is wide."""
        tree, done = self.trees[0], [batch.pick(np.zeros(0, int))]
        stage, brancher = LinearisedResiduals(tree.part), LargestBlame(tree.part)
        eps, end = _FINE * np.ptp(tree.part.box.outer, axis=0) + 5e-324, spent() + _LAST_WORK
        with limits.if_time_allows():
            while 0 < batch.size <= _MOST_BOXES and spent() < end:
                left = batch.copy()
                batch, small = brancher.cut(left.pick(stage.narrow(left, tree.crew.lead)), eps)
                done.append(small)
        return concatenated([*done, batch])

    def conclusion(self, limits: Limits) -> Conclusion:
        tree, (answer,) = self.trees[0], self.answers()
        if answer.x is not None:
            answer = answer._replace(witness=np.array(tree.part.box.around(answer.x, answer.x)))
        stored = [batch for kind in ("pending", *self.outputs) for batch in tree.stored(kind)]
        batch = concatenated([tree.empty, *stored])
        batch = batch.pick(batch.lower <= answer.upper)
        pending = concatenated([tree.empty, *tree.stored("pending")])
        if self.is_closed(answer):
            batch, pending = self._narrowed(batch, limits), tree.empty
        return Conclusion(
            answer, np.array(coarsened(batch.sides, _MOST_BOXES)), np.array(pending.sides)
        )
