"""Interval Newton on the equations, with slopes (`contract/newton.py`).

Every root `x` of a box solves `f(z) + S (x - z) = 0` for some matrix in the slopes `S` about its centre
`z`, so it survives a Gauss-Seidel step on that linear system. Near a regular root the width squares
with each step, which is why the step is repeated for as long as it converges.
Ranges of derivatives hold the slopes, and stand in for them while a search is short.
"""

from __future__ import annotations

import numpy as np

from ...contract.repeat import until_stalled
from ..batch import Batch
from ..worker import Stage, Worker

#: A step is repeated on a box while a side falls to this share, at most so many times.
CONVERGING, REPEATS = 0.7, 10


class Newton(Stage):
    name, shares, by_box = "Newton", (1.0, 0.05), True

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return self.part.newton.can_contract

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        part, newton = self.part, self.part.newton
        form = newton.slopes if part.uses_slopes else newton.derivatives
        # The brancher needs them too, so the first step shares them where it can.
        known = [part.slopes_over(batch)] if part.slopes is form else []

        def step(lo: np.ndarray, hi: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return newton.contract(lo, hi, known.pop() if known else None, form)

        return until_stalled(
            step, *batch.boxes, np.arange(batch.size), REPEATS, CONVERGING, part.eps
        )
