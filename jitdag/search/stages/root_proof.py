"""Proofs for the boxes that have become small: exactly one solution, or none.

Interval Newton with inflation gives a box with exactly one root of the equations, outside which the
old box has none. That root is a solution if the new box lies within the exact bounds and the other
constraints hold on all of it. Integers and fixed variables are parameters: the proof is for each of
their values in the box.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...contract.gauss_seidel import INTERIOR, REFUTED
from ...contract.newton import Newton
from ...engine.jit import kernel
from ...engine.tiers import Tiered
from ...engine.work import CALL, ENTRY, charge
from ..batch import Batch, Boxes
from ..ranges import is_exactly_true
from ..worker import Stage, Worker

#: A proof is tried on boxes of this relative width, as Newton may stall above `eps`.
_WORTH_PROVING = 1e-6


@Tiered
@kernel
def _mark_small(lo: Any, hi: Any, eps: Any, is_fixed: Any, small: Any) -> int:
    """Mark the boxes that are worth a proof, and count them."""
    count = 0
    for box in range(len(small)):
        is_small = True
        for j in range(len(eps)):
            a, b = lo[box * len(eps) + j], hi[box * len(eps) + j]
            size = max(-a, b, 1.0)
            is_small &= is_fixed[j] or (
                b - a <= max(eps[j], _WORTH_PROVING * size) and size < math.inf
            )
        small[box], count = is_small, count + is_small
    return count


class Proofs(NamedTuple):
    #: Which of the boxes are dealt with. Their solutions lie in the other two.
    settled: np.ndarray
    proved: Batch
    #: Roots that may be no solutions.
    doubtful: Batch


class RootProof(Stage):
    name = "root proof"

    @cached_property
    def _is_equation(self) -> list[bool]:
        return [self.part.is_equation(c) for c in self.part.model.own]

    @cached_property
    def newton(self) -> Newton:
        """On the model's own equations, unless their combinations surely have the same domain."""
        model = self.part.model
        is_total = all(self._is_equation) and all(c.expr.is_total for c in model.own)
        is_square = len(model.own) == len(self.part.free) and self.part.newton.can_prove
        if not model.stand_ins or (is_total and is_square):
            return self.part.newton
        rows = [c for c, chosen in zip(model.own, self._is_equation, strict=True) if chosen]
        return Newton(model.variables, self.part.free, rows)

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        (lo, hi), part = batch.boxes, self.part
        charge(CALL + 8 * ENTRY * lo.size)
        small = np.empty(len(lo), bool)
        if _mark_small(lo.size + 16, lo.ravel(), hi.ravel(), part.eps, part.box.is_fixed, small):
            small[small], proved, doubtful = self.prove(batch.pick(small))
            worker.finish("proved", proved)
            worker.finish("undecided", doubtful)
        return ~small

    def prove(self, batch: Batch) -> Proofs:
        part, box = self.part, self.part.box
        lo, hi = box.around(*batch.boxes)
        settled = np.ones(len(lo), bool)
        if part.model.integers:
            settled = ((lo == hi) | box.is_fixed)[:, part.integer].all(axis=1)
        if not len(part.free):
            roots = batch.derived(Boxes(lo, hi).pick(settled), settled)
        elif batch.size and self.newton.can_prove and all(box.is_fixed[box.lacks_double].tolist()):
            verdict, least, most = self.newton.certify(lo, hi)
            unique = settled & (verdict == INTERIOR)
            here = unique & ((least <= hi) & (lo <= most)).all(axis=1)
            roots = batch.derived(Boxes(least, most).pick(here), here)
            settled = unique | (verdict == REFUTED)
        else:
            settled[:] = False
            roots = batch.pick(settled)
        sure = box.holds(*roots.boxes)
        if roots.size and not all(self._is_equation):
            sure &= (part.ranges.hold(roots.boxes) | self._is_equation).all(axis=1)
        possible = ~sure
        if np.count_nonzero(possible):
            possible[possible] = ~part.ranges.fail(roots.boxes.pick(possible))
        if not len(part.free):  # at a point, fractions may tell what rounding hides
            is_point = (roots.boxes.lo == roots.boxes.hi).all(axis=1) & box.holds(*roots.boxes)
            for k in np.flatnonzero(possible & is_point):
                truth = is_exactly_true(part.model.own, part.model.variables, roots.boxes.lo[k])
                sure[k], possible[k] = truth is True, truth is None
        doubtful = roots.pick(possible)
        if doubtful.size:
            np.maximum(doubtful.boxes.lo, box.outer[0], out=doubtful.boxes.lo)
            np.minimum(doubtful.boxes.hi, box.outer[1], out=doubtful.boxes.hi)
            doubtful = doubtful.pick(part.propagator.contract(*doubtful.boxes.copy()))
        return Proofs(settled, roots.pick(sure), doubtful)
