"""Linear programs over cuts that hold at every feasible point of a box (`lp/polytope.py`).

Propagation looks at one constraint at a time, and these at all of them together. The simplex method
only suggests multipliers; a bound counts once they have been checked with bounds on all rounding.
"""

from __future__ import annotations

import numpy as np

from ..batch import Batch
from ..part import Part
from ..worker import Stage, Worker

#: The most work on one box: for its first program, and for bounding its sides after that.
BUDGET = (150_000_000, 30_000_000)
#: Without an objective or without constraints, most searches end before the cuts could be set up.
_DELAY_FOR_ROOTS, _DELAY_IF_UNCONSTRAINED = 2e7, 4e6
#: Setting them up takes longer in a large system.
_DELAY_A_NODE = 2e5
#: Much of what they cut off a system's box, the cheaper stages would refute a level further down.
_TRUST_FOR_ROOTS = 0.4


class LinearBound(Stage):
    """A lower bound on the objective. Its minimiser and multipliers guide the later steps."""

    name, shares, by_box = "LP bound", (1.0, 0.04), True
    _sides = False

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        if not part.has_objective:
            self.delay = max(_DELAY_FOR_ROOTS, _DELAY_A_NODE * len(part.system.nodes))
            self.trust = _TRUST_FOR_ROOTS
        elif not part.model.constraints and (np.isfinite(part.box.outer) | part.box.given).all():
            self.delay = _DELAY_IF_UNCONSTRAINED if part.sought > 1 else np.inf

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return "relaxed" not in batch.notes and self.part.polytope.usable

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        part = self.part
        alive, points, multipliers = part.polytope.relax(*batch.boxes, self._sides, BUDGET)
        if part.has_objective and alive.any():
            batch.notes.update(relaxed=points, multipliers=multipliers)
            worker.incumbent.offer(points[alive], batch.owner[alive])
        # That also moves the bounds of integers, which the programs leave between two of them.
        if (part.has_objective or part.model.integers) and alive.any():
            alive &= worker.propagate(batch)
        return alive


class LinearHull(LinearBound):
    """Both bounds of each variable too: the hull of the polytope."""

    name, _sides = "LP hull", True
