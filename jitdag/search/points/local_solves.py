"""Local solves with the integers fixed: from promising points, the best one, and the open boxes."""

from __future__ import annotations

import numpy as np

from ..batch import Batch, Boxes
from ..part import Part
from ..worker import Source, Worker
from .descent import Descent
from .sparse_solves import is_large, solve_sparse, varied

#: Starting points in one run: with integers, as most roundings fail at once; in few variables, whose
#: lanes are nearly free; and in more.
_WITH_INTEGERS, _IN_FEW, _IN_MORE = 32, 6, 3
#: What counts as few variables; and as so many that one point at a time is all that can be afforded.
_FEW_VARIABLES, _MANY_VARIABLES = 12, 80
#: Of the roundings of the integers that survive propagation, so many are solved.
_SURVIVORS = 4
#: Where the feasible set is thin, only round numbers may be provably in it: the end of a solve is
#: also tried rounded to multiples of the inverses of these.
_GRIDS = (2.0**20, 2.0**30, 2.0**40)


def solve_from(worker: Worker, points: np.ndarray, sides: Boxes | None, descend: bool) -> None:
    """Offer where the points lead: down the objective, or only to the nearest feasible point.

    Each stays within its own `sides`, or the part's.
    """
    part, descent = worker.part, Descent(worker.part.evaluator)
    points = worker.incumbent.placed(points)
    box = np.array([np.where(part.integer, points, end) for end in sides or part.box.usable])
    if part.model.integers:
        anything = np.broadcast_to([[[-np.inf]], [[np.inf]]], (2, len(points), 1))
        fixed = Batch(Boxes(*np.concatenate([box, anything], axis=2)), part.n)
        rows = np.flatnonzero(worker.propagate(fixed))[:_SURVIVORS]
        points, box = points[rows], np.array(fixed.sides)[:, rows]
    if not len(points):
        return
    points = np.minimum(np.maximum(points, box[0]), box[1])
    if is_large(part):
        solve_sparse(worker, varied(worker, points[0], box[:, 0]), box=box[:, 0])
        return
    if part.n > _MANY_VARIABLES:
        points, box = points[:1], box[:, :1]
    if (box[0] < box[1]).any() and descent.usable:
        points = descent.repair(descent.descend(points, box) if descend else points, box)
    worker.incumbent.offer(np.vstack([points, *(np.rint(points * grid) / grid for grid in _GRIDS)]))


class Polish(Source):
    """From the points that others have left in `worker.starts`."""

    name = "polish"

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return bool(worker.starts)

    def propose(self, batch: Batch, worker: Worker) -> None:
        while worker.starts:
            solve_from(worker, worker.starts.pop(0), None, descend=True)
            if worker.starts and is_large(
                self.part
            ):  # the first bound should not wait for them all
                break


class Multistart(Source):
    """From the box with the least bound and others at random; and from each new best point."""

    name, shares = "multistart", (0.4, 0.03)

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        few = _IN_FEW if part.n <= _FEW_VARIABLES else _IN_MORE
        self._count = _WITH_INTEGERS if part.model.integers else few

    def applies(self, batch: Batch, worker: Worker) -> bool:
        part = self.part
        worthwhile = (part.n > 1 or part.model.constraints) and not part.integer.all()
        return bool(worthwhile and (Descent(part.evaluator).usable or is_large(part)))

    def propose(self, batch: Batch, worker: Worker) -> None:
        incumbent = worker.incumbent
        rows = worker.random.permutation(batch.size)[: self._count]
        rows[0] = batch.lower.argmin()
        starts = batch.points()[rows]
        if incumbent.upper < incumbent.polished:
            is_first = self.part.model.integers or batch.n > _MANY_VARIABLES
            starts[0 if is_first else -1] = incumbent.x
            solve_from(worker, starts, None, descend=True)
            incumbent.polished = incumbent.upper
            return
        # In turn: anywhere; only to feasibility, which is cheap; and within each start's own box.
        turn = worker.scheduler.runs(self) % 3
        sides = batch.sides.pick(rows) if turn == 2 else None
        solve_from(worker, starts, sides, descend=turn != 1 or not self.part.model.constraints)


class ContinuousMultistart(Multistart):
    """For a kit that has better starts than roundings where there are integers."""

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return not self.part.model.integers and super().applies(batch, worker)
