"""Forward and backward propagation on the DAG, after all that has been learnt about the whole part.

Each backward rule keeps every point at which its node can have an allowed value, so no feasible point
is lost. Under an objective, its range is held to the cutoff: what is worse than a known point goes too.
"""

from __future__ import annotations

import numpy as np

from ..batch import Batch
from ..part import THOROUGH
from ..worker import Stage, Worker


class Propagation(Stage):
    name = "propagation"

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        is_first = worker.batches == 1 and self.part.has_objective
        return worker.apply_facts(batch, THOROUGH if is_first else None)
