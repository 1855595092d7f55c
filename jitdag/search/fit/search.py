"""The search for the best fit, and its answer."""

from __future__ import annotations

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
from ..worker import Brancher, Kit, Worker
from .gauss_newton import GaussNewton
from .part import FitPart
from .relaxation import relative_widths
from .stages import LinearisedResiduals

#: The first boxes are cut until there are so many, as a batch has a fixed cost.
_FILL = 8
#: The weight of a side's plain width in the choice of a cut. It keeps any side from being forgotten.
_WIDTH_WEIGHT = 0.05
#: The work that may go into narrowing the boxes of the answer, and the most boxes in it.
_LAST_WORK, _MOST_BOXES = 1e8, 256
#: In that, sides narrower than this share of their bounds are not cut.
_FINE = 1e-4


class LargestBlame(Brancher):
    """The side that causes most of the linearisation's error. Boxes that cannot be cut are stuck."""

    def scores(self, batch: Batch) -> np.ndarray:
        blame, widths = batch.notes["scores"], relative_widths(batch.sides, self.part.box)
        return np.nan_to_num(blame / blame.max(axis=1, keepdims=True)) + _WIDTH_WEIGHT * widths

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
