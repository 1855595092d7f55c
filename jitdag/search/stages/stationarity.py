"""Newton's method on `gradient = 0`, in the variables that nothing holds back.

Take a box on which all roots are smooth, and a continuous variable that is strictly inside its bounds
there and occurs in no constraint that may fail. It can move a little either way from every point, so
the objective's partial derivative by it is zero at every minimiser.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...calculus.symbolic import gradient_exprs
from ...contract.newton import Newton
from ...contract.repeat import until_stalled
from ...graph.dag import Dag
from ...graph.node import topological
from ...presolve.rows import equation
from ..batch import Batch
from ..worker import Stage, Worker

#: The Hessian is treated as dense.
_MOST_VARIABLES = 120
#: A step is repeated on a box while it halves a side, at most so many times.
_CONVERGING, _REPEATS = 0.5, 6


class Stationarity(Stage):
    name, shares, by_box, delay = "stationarity", (1.0, 0.04), True, 3e6

    @cached_property
    def _newton(self) -> tuple[Newton, np.ndarray]:
        model = self.part.model
        partials = Dag(gradient_exprs(model.roots[-1], model.variables)).roots
        # Only a variable that occurs in its own equation can have that equation swapped for itself.
        pairs = enumerate(zip(model.variables, partials, strict=True))
        held = model.integers | model.parameters
        own = [k for k, (v, e) in pairs if v not in held and v in set(topological([e]))]
        columns = np.array(own, np.int64)
        return Newton(model.variables, columns, [equation(partials[k]) for k in own]), columns

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return 1 < self.part.sought <= _MOST_VARIABLES

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        part, (lo, hi) = self.part, batch.sides
        at = part.first_order.of(batch)
        free = (lo > part.box.inner[0]) & (hi < part.box.inner[1]) & at.smooth[:, None]
        free &= ~part.integer & ~part.box.given & ~part.first_order.is_held(at)
        if not free.any() or not self._newton[0].can_contract:
            return np.ones(batch.size, bool)

        def step(lo: np.ndarray, hi: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return self._step(lo, hi, free[rows])

        rows = np.flatnonzero(free.any(axis=1))
        return until_stalled(step, *batch.boxes, rows, _REPEATS, _CONVERGING)

    def _step(self, lo: np.ndarray, hi: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Where a variable is not free, its equation gives way to `x - centre in side - centre`."""
        (newton, own), n = self._newton, self.part.n
        ends, held = newton.slopes.sweep((lo[:, :n], hi[:, :n])), ~free[:, own]
        if held.any():
            rows, columns = newton.slopes.pattern.T
            width = np.nextafter((hi - lo)[:, own], np.inf)[:, rows]
            spare, one = np.where(columns == len(own), width, 0.0), rows == columns
            np.copyto(ends[0, :, : len(rows)], one - spare, where=held[:, rows])
            np.copyto(ends[1, :, : len(rows)], one + spare, where=held[:, rows])
        return newton.contract(lo, hi, ends)
