"""Tangents of the operations that have one moving argument, where their curvature has one sign."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ...engine.jit import kernel
from ...engine.sweep import Sweep
from ...ops.arithmetic import or_entire
from ...ops.operation import CONTINUOUS, Operation, if_at_least
from ...ops.products import DIV
from ...ops.value import Writer
from ..cuts import EPSILON, UNDERFLOW
from .separation import Terms, tangent_point

#: A point at an end of its side moves in by this share, as the slope there may be infinite.
_INSIDE = 1e-7


@functools.cache
def tangent_sweep(operation: Operation, moving: int) -> Sweep | None:
    """From the arguments' ranges and a point `z` of the moving one's: `h(z) - h'(z) * z`, `h'(z)`,
    and an interval with the sign of the curvature on the range. `None` if that is never known."""
    writer = Writer(operation.arity + 1)
    *box, z = writer.inputs[0]
    box = list(operation.restrict(box))
    centre, values = (
        [z if k == moving else side for k, side in enumerate(box)],
        operation.range(*box),
    )
    section, value = operation.section(moving, box), operation.range(*centre)
    if operation is DIV and moving == 1:  # c/x has the second derivative 2h/x^2
        curvature, has_gaps = values, True
    elif section is None or (known := section.curvature(box[moving], values)) is None:
        return None
    else:
        curvature, has_gaps = z.lift(known), section.has_gaps
    if has_gaps:
        curvature = if_at_least(
            operation.regularity(box, values), CONTINUOUS, curvature, z.entire()
        )
    slope = operation.labels(centre, value)[moving]
    return writer.sweep([or_entire(part) for part in (value - slope * z, slope, curvature)])


@kernel
def ask(
    terms: Terms, members: Any, moving: int, floor: Any, x: Any, is_local: Any, inputs: Any
) -> None:
    """Fill the inputs of a `tangent_sweep`: the point, and the box's range where `is_local`."""
    for k in range(len(members)):
        p = terms.table[members[k], 2]
        lo, hi = floor[p, 0], -floor[p, 1]
        if is_local[k]:
            inputs[0, k, moving], inputs[1, k, moving] = lo, hi
        margin = _INSIDE * min(hi - lo, 1.0)
        z = min(max(tangent_point(terms, floor, x, members[k]), lo + margin), hi - margin)
        inputs[0, k, -1] = inputs[1, k, -1] = z


@kernel
def keep(
    terms: Terms,
    members: Any,
    moving: int,
    x: Any,
    is_local: Any,
    inputs: Any,
    outputs: Any,
    turns: Any,
    every: bool,
) -> int:
    """Put the tangents that are worth having into the rings, and return their number."""
    count, ring = 0, terms.tangents
    for k in range(len(members)):
        t, z = members[k], inputs[0, k, -1]
        side = 0 if outputs[0, k, 2] >= 0.0 else 1
        if (side and not outputs[1, k, 2] <= 0.0) or not terms.needs[t, side]:
            continue
        sign, lo, hi = 1.0 - 2.0 * side, outputs[0, k, 1], outputs[1, k, 1]
        constant, slope = sign * outputs[side, k, 0], sign * lo
        radius = (hi - lo) * (1.0 + 2.0 * EPSILON) + UNDERFLOW
        height, w, p = constant + slope * z, terms.table[t, 1], terms.table[t, 2]
        is_cut = height - sign * x[w] > 1e-9 * abs(height) or abs(z - x[p]) > 1e-4 * abs(z)
        inside = inputs[0, k, moving] <= z <= inputs[1, k, moving]
        if (
            inside
            and (every or is_cut)
            and abs(height) < np.inf
            and radius <= 1e-9 * abs(slope) + 1e-12
        ):
            place = turns[t] % ring.shape[1]
            ring[t, place, 0], ring[t, place, 1] = sign, constant
            ring[t, place, 2], ring[t, place, 3] = slope, radius
            ring[t, place, 4], ring[t, place, 5] = inputs[0, k, moving], -inputs[1, k, moving]
            ring[t, place, 6] = 0.0 if is_local[k] else 1.0
            turns[t], count = turns[t] + 1, count + 1
    return count
