"""Giving up on boxes that no cut could decide. They are reported as undecided, so nothing is lost."""

from __future__ import annotations

import numpy as np

from ..batch import Batch
from ..worker import Stage, Worker

#: Most square systems are solved within this many batches, and never need the test.
_BATCHES_IF_SQUARE = 16


class Futility(Stage):
    name, shares = "futility", (1.0, 0.03)

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return worker.batches > _BATCHES_IF_SQUARE or not self.part.newton.can_prove

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        lo, hi = batch.boxes
        futile = self.part.ranges.is_futile(batch.boxes) & (lo == hi)[:, self.part.integer].all(
            axis=1
        )
        worker.finish("undecided", batch.pick(futile))
        return ~futile
