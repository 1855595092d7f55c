"""Proofs for the boxes that have become small: exactly one solution, or none.

Interval Newton with inflation gives a box with exactly one root of the equations, outside which the
old box has none. That root is a solution if the new box lies within the exact bounds and the other
constraints hold on all of it. Integers and fixed variables are parameters: the proof is for each of
their values in the box.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...contract.gauss_seidel import INTERIOR, REFUTED
from ...contract.newton import Newton
from ...engine.work import CALL, ENTRY, charge
from ..batch import Batch, Boxes
from ..worker import Stage, Worker

#: A proof is tried on boxes of this relative width, as Newton may stall above `eps`.
_WORTH_PROVING = 1e-6


class Proofs(NamedTuple):
    #: Which of the boxes are dealt with. Their solutions lie in the other two.
    settled: np.ndarray
    proved: Batch
    #: Roots that may be no solutions.
    doubtful: Batch


class RootProof(Stage):
    name = "root proof"

    @cached_property
    def _is_equation(self) -> np.ndarray:
        return np.array([self.part.is_equation(c) for c in self.part.model.own], bool)

    @cached_property
    def newton(self) -> Newton:
        """On the model's own equations, as their combinations may have a larger domain."""
        model = self.part.model
        if not model.stand_ins:
            return self.part.newton
        rows = [c for c, chosen in zip(model.own, self._is_equation, strict=True) if chosen]
        return Newton(model.variables, self.part.free, rows)

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        (lo, hi), part = batch.boxes, self.part
        charge(CALL + 8 * ENTRY * lo.size)
        size = np.maximum(np.maximum(-lo, hi), 1.0)
        small = (hi - lo <= np.maximum(part.eps, _WORTH_PROVING * size)) & (size < np.inf)
        small = (small | part.box.is_fixed).all(axis=1)
        if small.any():
            small[small], proved, doubtful = self.prove(batch.pick(small))
            worker.finish("proved", proved)
            worker.finish("undecided", doubtful)
        return ~small

    def prove(self, batch: Batch) -> Proofs:
        part, box = self.part, self.part.box
        lo, hi = box.around(*batch.boxes)
        settled = ((lo == hi) | box.is_fixed)[:, part.integer].all(axis=1)
        if not len(part.free):
            roots = batch.derived(Boxes(lo, hi).pick(settled), settled)
        elif batch.size and self.newton.can_prove and box.is_fixed[box.lacks_double].all():
            verdict, least, most = self.newton.certify(lo, hi)
            unique = settled & (verdict == INTERIOR)
            here = unique & (least <= hi).all(axis=1) & (lo <= most).all(axis=1)
            roots = batch.derived(Boxes(least, most).pick(here), here)
            settled = unique | (verdict == REFUTED)
        else:
            settled[:] = False
            roots = batch.pick(settled)
        sure = box.holds(*roots.boxes)
        if roots.size and not self._is_equation.all():
            sure &= (part.ranges.hold(roots.boxes) | self._is_equation).all(axis=1)
        doubtful = roots.pick(~sure)
        if doubtful.size:
            np.maximum(doubtful.boxes.lo, box.outer[0], out=doubtful.boxes.lo)
            np.minimum(doubtful.boxes.hi, box.outer[1], out=doubtful.boxes.hi)
            doubtful = doubtful.pick(part.propagator.contract(*doubtful.boxes.copy()))
        return Proofs(settled, roots.pick(sure), doubtful)
