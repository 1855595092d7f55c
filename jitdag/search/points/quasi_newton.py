"""SciPy's L-BFGS-B from the best point, for models without constraints that are too large for SQP."""

from __future__ import annotations

import numpy as np

from ...engine.work import CALL, ENTRY, charge
from ..batch import Batch
from ..worker import Source, Worker
from .descent import HUGE, Descent, tame

#: One run's iterations; the next goes on from where it ended. Each takes some twenty vector steps.
_ITERATIONS, _STEPS = 600, 20


class QuasiNewton(Source):
    name, shares = "quasi-Newton", (0.5, 0.03)

    def applies(self, batch: Batch, worker: Worker) -> bool:
        part, incumbent = self.part, worker.incumbent
        is_large = not part.model.constraints and not Descent(part.evaluator).usable
        return is_large and incumbent.upper < incumbent.polished

    def propose(self, batch: Batch, worker: Worker) -> None:
        from scipy.optimize import Bounds, minimize

        part, incumbent = self.part, worker.incumbent
        (sweep, _, columns), x = part.evaluator.jacobian, incumbent.x
        assert x is not None

        def value_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            charge(4 * CALL + _STEPS * ENTRY * part.n)
            middle, gradient = (
                sweep((point[None], point[None]))[:, 0].mean(axis=0),
                np.zeros(part.n),
            )
            gradient[columns] = tame(middle[2:])
            return middle[0] if abs(middle[0]) < HUGE else HUGE, gradient

        found = minimize(
            value_and_gradient,
            x,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(*np.where(part.integer, x, part.box.usable)),
            options={"maxiter": _ITERATIONS, "ftol": 1e-12},
        )
        incumbent.polished = incumbent.upper
        incumbent.offer(np.where(np.isfinite(found.x), found.x, x)[None])
