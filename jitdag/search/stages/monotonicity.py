"""The monotonicity test: shrink a box to the faces where its minimisers must be.

If all roots are continuous on a box, moving one variable surely lowers the objective, and the move
harms no constraint that may fail, then every minimiser has that variable at the end of its side.
If the variable is also continuous, occurs in no constraint that may fail, and could go on past that
end within the bounds, on smooth functions, then the box holds no minimiser at all.
"""

from __future__ import annotations

import numpy as np

from ...engine.work import CALL, ENTRY, charge
from ..batch import Batch
from ..worker import Stage, Worker


class Monotonicity(Stage):
    name = "monotonicity"

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        first_order, (least, most), (lo, hi) = (
            self.part.first_order,
            self.part.box.inner,
            batch.sides,
        )
        at = first_order.of(batch)
        gradient, continuous = first_order.gradient(at), at.continuous[:, None]
        down, up = continuous & (gradient[0] > 0.0), continuous & (gradient[1] < 0.0)
        charge(2 * CALL + 16 * ENTRY * lo.size)
        if not (down.any() or up.any()):
            return np.ones(batch.size, bool)
        onward = (down & (lo > least)) | (up & (hi < most))
        if self.part.model.constraints:
            (low, high), falls, rises = at.may_fail[:, :, first_order.rows], *at.entries
            may_fall, may_rise = falls < 0.0, rises > 0.0
            down &= ~first_order.per_variable((high & may_fall) | (low & may_rise))
            up &= ~first_order.per_variable((high & may_rise) | (low & may_fall))
            onward &= ~first_order.is_held(at)
        # Sides of integers are whole here, so a face is made of points that count.
        # A bound such as 0.1 lies between two doubles, and the face keeps both.
        np.copyto(hi, np.clip(least, lo, hi), where=down & (lo > -np.inf))
        np.copyto(lo, np.clip(most, lo, hi), where=up & (hi < np.inf))
        return ~((onward & ~self.part.integer).any(axis=1) & at.smooth)
