"""The best point of each row. It counts only with a box that is proved to hold a feasible point.

The constraints have no tolerances here. Where there are equations, the box comes from interval Newton
on as many of the variables, as in `points/witness.py`, but for a batch of points at once.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...contract.gauss_seidel import INTERIOR
from ...contract.newton import Newton
from ...engine.work import CALL, ENTRY, charge
from ...ops.operation import DEFINED
from ..batch import Batch, Boxes
from ..evaluator import Verdicts
from ..part import Part
from ..points.descent import Descent, tame
from ..points.incumbent import Incumbent
from ..worker import Stage, Worker

#: Inequalities are met by this many roundings, which leaves room for the width of Newton's box.
_ROOM = 1e3


def least_of_each(owner: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """For each owner, the position of its least key."""
    order = np.lexsort((keys, owner))
    return order[np.flatnonzero(np.diff(owner[order], prepend=-1))]


class Found(NamedTuple):
    """Points, NaN if they miss an equation by too much; and witnesses, with the objective's range."""

    owner: np.ndarray
    x: np.ndarray
    witness: Boxes


class Records:
    """What is known of each row. It changes only between rounds, so threads may read it."""

    def __init__(self, count: int, n: int) -> None:
        self.x = np.full((count, n), np.nan)
        self.witness = Boxes(np.full((count, n + 1), np.inf), np.full((count, n + 1), -np.inf))
        #: As in `Incumbent`.
        self.upper, self.level, self.ceiling = np.full((3, count), np.inf)

    def take_in(self, found: Found) -> None:
        best = least_of_each(found.owner, found.witness.hi[:, -1])
        best = best[found.witness.hi[best, -1] < self.upper[found.owner[best]]]
        rows = found.owner[best]
        self.x[rows] = found.x[best]
        self.witness.lo[rows], self.witness.hi[rows] = found.witness.pick(best)
        self.upper[rows] = found.witness.hi[best, -1]


class Incumbents(Incumbent):
    """One worker's view of the records. What it finds takes effect when the round is over."""

    def __init__(self, part: Part, allowed_gap: Callable[[float], float], records: Records) -> None:
        super().__init__(part, allowed_gap)
        self.records = records
        self.news: list[Found] = []
        #: Owners, and values at points of theirs that cannot be refuted.
        self.ceilings: list[tuple[np.ndarray, np.ndarray]] = []

    def cutoff_for(self, batch: Batch) -> np.ndarray:
        return self.records.upper.take(batch.owner)

    def level_for(self, batch: Batch) -> np.ndarray:
        return self.records.level.take(batch.owner)

    enough_for = level_for

    def around(self, points: np.ndarray, owner: np.ndarray) -> Batch:
        """A box round each point, with all the values of its row's parameters."""
        boxes = Boxes(*self._part.box.around(points, points)).copy()
        batch = Batch(boxes, self._part.n, {"owner": owner})
        self._part.restore_parameters(batch)
        return batch

    def offer(
        self, points: np.ndarray, owner: np.ndarray | None = None
    ) -> tuple[np.ndarray, Verdicts]:
        assert owner is not None
        points = self.placed(points)
        boxes = self.around(points, owner).boxes
        verdicts = self._part.evaluator.judge(points, boxes)
        self.ceilings.append((owner[verdicts.possible], verdicts.lower[verdicts.possible]))
        self.report(owner, points, boxes, verdicts[:2], verdicts.feasible)
        return points, verdicts

    def report(
        self,
        owner: np.ndarray,
        x: np.ndarray,
        boxes: Boxes,
        objective: tuple[np.ndarray, ...],
        proved: np.ndarray,
    ) -> None:
        rows = np.flatnonzero(proved & (objective[1] < self.records.upper.take(owner)))
        n, pairs = self._part.sought, zip(boxes, objective, strict=True)
        witness = Boxes(*(np.column_stack([end[rows, :n], value[rows]]) for end, value in pairs))
        self.news.append(Found(owner[rows], x[rows, :n], witness))

    def adopt(self, other: Incumbent) -> None:
        assert isinstance(other, Incumbents)
        self.news, other.news = self.news + other.news, []
        self.ceilings, other.ceilings = self.ceilings + other.ceilings, []


def _pivot_columns(matrices: np.ndarray) -> np.ndarray:
    """For each `(m, n)` matrix, `m` columns that are likely to be independent."""
    each, chosen = np.arange(len(matrices)), np.zeros(matrices.shape[::2], bool)
    for k in range(matrices.shape[1]):
        row = matrices[:, k]
        column = np.where(chosen, -1.0, np.abs(row)).argmax(axis=1)
        chosen[each, column] = True
        ratios = tame(row / row[each, column, None])
        matrices = matrices - matrices[each, :, column, None] * ratios[:, None]
    return chosen


class FeasiblePoints(Stage):
    """Moves a point of each row's most promising box into the feasible set. It narrows nothing."""

    name = "feasible points"

    def __init__(self, part: Part, eq_tol: float) -> None:
        super().__init__(part)
        self._eq_tol = eq_tol
        self._equations = [k for k, c in enumerate(part.model.constraints) if part.is_equation(c)]
        self._newtons: dict[bytes, Newton] = {}

    @cached_property
    def _descent(self) -> Descent:
        evaluator = self.part.evaluator
        sides = evaluator.inner.copy()
        sides[:, self._equations] = evaluator.outer[0, self._equations]
        return Descent(evaluator, sides, _ROOM)

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return self._descent.usable

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        incumbents, box = worker.incumbent, self.part.box
        assert isinstance(incumbents, Incumbents)
        best = least_of_each(batch.owner, batch.lower)
        owner, points = batch.owner[best], incumbents.placed(batch.points()[best])
        held = self.part.integer | box.is_fixed | box.lacks_double
        points = self._descent.repair(points, np.where(held, points, box.usable[:, None]), True)
        points, _ = incumbents.offer(points, owner)
        if 0 < len(self._equations) <= (~held).sum():
            self._prove(incumbents, points, owner, held)
        return np.ones(batch.size, bool)

    def _prove(
        self, incumbents: Incumbents, points: np.ndarray, owner: np.ndarray, held: np.ndarray
    ) -> None:
        box, evaluator, equations = self.part.box, self.part.evaluator, self._equations
        charge(10 * CALL + 10 * ENTRY * points.size * len(equations) ** 2)
        # A variable counts for as far as it can move, so those at a bound are the last to be chosen.
        room = np.minimum(np.abs(points - box.usable[:, None]).min(axis=0), np.abs(points) + 1.0)
        matrices = self._descent.jacobians(points)[:, equations] * room[:, None]
        chosen = np.zeros(points.shape, bool)
        chosen[:, ~held] = _pivot_columns(matrices[:, :, ~held])
        (lo, hi), proved = incumbents.around(points, owner).boxes, np.zeros(len(points), bool)
        for columns in np.unique(chosen, axis=0):
            rows = np.flatnonzero((chosen == columns).all(axis=1))
            verdicts, lo[rows], hi[rows] = self._newton(columns).certify(lo[rows], hi[rows])
            proved[rows] = verdicts == INTERIOR
        (least, most), m = evaluator.values((lo, hi)), evaluator.m
        holds = (evaluator.inner[0] <= least[:, :m]) & (most[:, :m] <= evaluator.inner[1])
        holds[:, equations] = True
        proved &= holds.all(axis=1) & (least <= most).all(axis=1) & (least[:, m + 1] >= DEFINED)
        misses = np.maximum(most[:, :m] - evaluator.outer[0], evaluator.outer[1] - least[:, :m])
        x = box.nearest(Boxes(lo, hi).centres())
        x[~(misses[:, equations] < self._eq_tol).all(axis=1)] = np.nan
        objective = least[:, m], most[:, m]
        incumbents.report(owner, x, Boxes(lo, hi), objective, proved & box.holds(lo, hi))

    def _newton(self, columns: np.ndarray) -> Newton:
        if (key := columns.tobytes()) not in self._newtons:
            model = self.part.model
            equations = [model.constraints[k] for k in self._equations]
            self._newtons[key] = Newton(model.variables, np.flatnonzero(columns), equations)
        return self._newtons[key]
