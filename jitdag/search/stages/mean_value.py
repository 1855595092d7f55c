"""The mean value form of the objective, `f(z) + G . (x - z)`, solved for its range and for each side.

It holds where the objective is continuous on the box, `G` encloses its gradient there, and `z` lies in
the box. Its excess falls with the square of the width, where that of propagation falls only in
proportion. The centres have to be evaluated for it, so they are offered as points too.
"""

from __future__ import annotations

import functools

import numpy as np

from ...contract.revise import shares
from ...engine.sweep import Sweep
from ...engine.work import CALL, ENTRY, charge
from ...ops.arithmetic import meet, narrow_factor
from ...ops.value import Writer, total
from ..batch import Batch, Boxes
from ..worker import Stage, Worker


@functools.lru_cache(maxsize=64)
def _form(n: int) -> Sweep:
    """From a box with the objective's range, a centre with its value, and a gradient."""
    writer = Writer(n + 1, n + 1, n)
    (*box, allowed), (*centre, value), gradient = writer.inputs
    offsets = [side - z for side, z in zip(box, centre, strict=True)]
    terms = [slope * offset for slope, offset in zip(gradient, offsets, strict=True)]
    allowed = meet(allowed, value + total(terms, writer.zero))
    rows = zip(box, centre, offsets, gradient, shares(terms, allowed - value), strict=True)
    sides = [meet(x, z + narrow_factor(d, share, slope)) for x, z, d, slope, share in rows]
    return writer.sweep([*sides, allowed])


class MeanValue(Stage):
    name = "mean value"

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        first_order, (lo, hi) = self.part.first_order, batch.sides
        at = first_order.of(batch)
        points, verdicts = worker.incumbent.offer(batch.sides.centres(), batch.owner)
        batch.tags["rank"] = np.where(np.abs(verdicts.upper) < np.inf, verdicts.upper, 1e308)
        worker.cut_off(batch)
        centre = Boxes(*(np.column_stack([points, end]) for end in verdicts[:2]))
        ends = _form(batch.n)(batch.boxes, centre, Boxes(*first_order.gradient(at)))
        charge(2 * CALL + 20 * ENTRY * lo.size)
        valid = (
            at.continuous & centre.holds_points() & ((lo <= points) & (points <= hi)).all(axis=1)
        )
        np.copyto(batch.boxes.lo, ends[0], where=valid[:, None])
        np.copyto(batch.boxes.hi, ends[1], where=valid[:, None])
        return batch.boxes.holds_points()
