"""The bound that a local minimiser's multipliers give (`lp/sparse/lagrangian.py`).

It holds for any model and any multipliers, and closes the gap of a convex one at the root, whatever its
size. Convexity is never assumed: where a term has no tangent, a weaker plane stands in.
"""

from __future__ import annotations

import numpy as np

from ...engine.work import CALL, charge
from ...lp.sparse.lagrangian import lagrangian_bound
from ...lp.sparse.lifted import Lifted, can_lift
from ...lp.sparse.outline import Outline
from ..batch import Batch
from ..part import Part
from ..points.sparse_solves import is_large, solve_sparse
from ..worker import Stage, Worker

#: Smaller models are left to the convex regions, which need no sparse solve.
_FEWEST_VARIABLES = 100


class LagrangianBound(Stage):
    """Runs once, on the first batch."""

    name = "Lagrangian bound"

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self._suits = part.n >= _FEWEST_VARIABLES and not part.model.integers

    def applies(self, batch: Batch, worker: Worker) -> bool:
        is_first = worker.leads and worker.batches == 1 and worker.incumbent.x is not None
        if not (is_first and self._suits):
            return False
        has_converged = worker.multipliers is not None or not is_large(self.part)
        return has_converged and can_lift(self.part.system)

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        part, sides, n = self.part, worker.reach(), self.part.n
        lifted, whole = Lifted(part.system, sides), part.whole(sides)
        charge(CALL * (len(lifted.rows) + lifted.columns))
        whole.upper[:] = worker.incumbent.cutoff
        outline = Outline(lifted, lifted.ranges(whole.boxes)[:, 0], len(lifted.table))
        (node,) = outline.nodes(*whole.boxes, outline.floor)
        if node.is_empty or (outline.terms.needs & ~outline.is_convex).any():
            return np.ones(batch.size, bool)
        if worker.multipliers is None:
            solve_sparse(worker, worker.incumbent.x, box=sides)  # type: ignore[arg-type]
        if worker.multipliers is not None:
            x, multipliers = worker.multipliers
            columns = lifted.ranges(part.whole(np.array([x, x])).boxes)[0, 0, : lifted.columns]
            lagrangian_bound(outline, node, np.nan_to_num(columns), multipliers)
            np.maximum(batch.boxes.lo, node.floor[: n + 1, 0], out=batch.boxes.lo)
            np.minimum(batch.boxes.hi, -node.floor[: n + 1, 1], out=batch.boxes.hi)
        return batch.boxes.holds_points()
