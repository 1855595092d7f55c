"""Goals on unbounded boxes, where the enclosure of `exp(x) - x**2` is the whole line for ever.

If a function and its first derivatives outward are positive on the finite face of a half line, and the
next derivative is nowhere negative, then each of them only grows from there. Where all
derivatives tend to zero, as those of `sqrt(x) - log(x)` do, algebra may show the sign of the first.
"""

from __future__ import annotations

import numpy as np

from ...engine.work import CALL, charge
from ...exact_box import ExactBox
from ...ops.operation import SMOOTH
from ..batch import Batch
from ..clusters import FAR
from ..part import Part
from ..ranges import CentredRanges
from ..worker import Stage, Worker
from .algebra import Signs
from .goals import GoalPart
from .touching import derivatives

#: Enough to remove a polynomial of degree 7.
_HIGHEST_ORDER = 8
#: Algebra is tried once for each end of each variable, so only if there are at most so many.
_FEW = 3


class Tails(Stage):
    name, shares = "tails", (1.0, 0.1)
    part: GoalPart

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self._series: dict[int, CentredRanges] = {}
        self._growing: dict[tuple[int, int], bool] = {}

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return batch.is_unbounded()

    def _derivatives(self, k: int) -> CentredRanges:
        if k not in self._series:
            expr, variables = self.part.goal.expr, self.part.model.variables
            steps = list(derivatives(expr, variables[k], _HIGHEST_ORDER))
            short = [expr, *(derivative for derivative, _ in steps)]
            self._series[k] = CentredRanges(short, variables, [raw for _, raw in steps])
        return self._series[k]

    def _grows_far_out(self, k: int, sign: int) -> bool:
        """Whether the derivative outward is nowhere negative where `sign * x[k] >= FAR`."""
        if (k, sign) not in self._growing:
            variables, box = self.part.model.variables, self.part.box.outer.copy()
            box[:, k] = sorted((sign * FAR, sign * np.inf))
            self._growing[k, sign] = any(
                Signs(variables, ExactBox(box), ()).proves(sign * derivative, False)
                for derivative, _ in derivatives(self.part.goal.expr, variables[k], 1)
            )
        return self._growing[k, sign]

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        alive, (lo, hi) = np.ones(batch.size, bool), batch.sides
        is_half = (np.isinf(lo) != np.isinf(hi)) & (self.part.eps < np.inf)
        for k in np.flatnonzero(is_half.any(axis=0)).tolist():
            charge(6 * CALL)
            rows = np.flatnonzero(is_half[:, k])
            boxes, face = batch.sides.pick(rows), batch.sides.pick(rows)
            rises = np.isinf(hi[rows, k])
            face.lo[:, k] = face.hi[:, k] = np.where(rises, lo[rows, k], hi[rows, k])
            (whole, level), (start, _) = map(self._derivatives(k), (boxes, face))
            is_flipped = ~rises[:, None] & (np.arange(whole.lo.shape[1]) % 2 == 1)
            least, first = (np.where(is_flipped, -v.hi, v.lo) for v in (whole, start))
            starts_well = first >= 0.0
            starts_well[:, 0] = first[:, 0] >= worker.incumbent.level
            grows = np.logical_and.accumulate(starts_well, axis=1)[:, :-1] & (least[:, 1:] >= 0.0)
            settled = grows.any(axis=1)
            for sign in (1, -1) if np.count_nonzero(self.part.eps < np.inf) <= _FEW else ():
                far = (sign * face.lo[:, k] >= FAR) & (rises == (sign > 0)) & starts_well[:, 0]
                if (far & ~settled).any() and self._grows_far_out(k, sign):
                    settled |= far
            alive[rows] &= ~(settled & (level >= SMOOTH))
        return alive
