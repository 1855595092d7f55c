"""Newton's method on `gradient = 0`, in the variables that nothing holds back."""

from __future__ import annotations

import numpy as np

from ...calculus.symbolic import gradient_exprs
from ...contract.newton import Newton
from ...contract.system import System
from ...graph.dag import Dag
from ...graph.expr import Constraint, number
from ...graph.node import topological
from ..frontier import Boxes

#: The Hessian is treated as dense.
_MOST_VARIABLES = 120


class Stationarity:
    def __init__(self, system: System) -> None:
        assert system.objective is not None
        self._n = len(system.variables)
        self.usable = self._n <= _MOST_VARIABLES
        if not self.usable:
            return
        partials = Dag(gradient_exprs(system.objective, system.variables)).roots
        # Only a variable that occurs in its own equation can have that equation swapped for itself.
        pairs = enumerate(zip(system.variables, partials, strict=True))
        own = [k for k, (v, e) in pairs if v not in system.integers and v in set(topological([e]))]
        self._free, zero = np.array(own, np.int64), number(0)
        equations = [Constraint(partials[k], zero, zero) for k in own]
        self._newton = Newton(system.variables, self._free, equations)
        self.usable = self._newton.can_contract

    def contract(self, boxes: Boxes, is_free: np.ndarray) -> np.ndarray:
        """One step in place; returns which boxes are left.

        Where a variable is not free, its equation gives way to `x - centre in side - centre`.
        """
        form, count = self._newton.slopes, len(self._free)
        lo, hi = boxes.lo[:, : self._n], boxes.hi[:, : self._n]
        ends, held = form.sweep((lo, hi)), ~is_free[:, self._free]
        if held.any():
            rows, columns = form.pattern.T
            width = np.nextafter((hi - lo)[:, self._free], np.inf)[:, rows]
            spare, one = np.where(columns == count, width, 0.0), rows == columns
            np.copyto(ends[0, :, : len(rows)], one - spare, where=held[:, rows])
            np.copyto(ends[1, :, : len(rows)], one + spare, where=held[:, rows])
        return self._newton.contract(*boxes, ends)
