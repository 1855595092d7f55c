"""Why a box of `solve` is undecided."""

from __future__ import annotations

import numpy as np

from .batch import Batch
from .part import Part
from .stages.uncertain_constants import uncertain_constants

#: For the boxes that there was no time to look at.
NOT_EXAMINED = "not examined"
#: Within the first distance from the origin hardly anything overflows, and past the second squares do.
_MODERATE, _HUGE = 20.0, 1e150


def reasons(part: Part, clusters: Batch) -> tuple[str, ...]:
    """For each box, the first that applies. They are explanations: nothing rests on them."""
    (lo, hi), is_regular = clusters.boxes, clusters.tags["regular"]
    equations, unknowns = sum(map(part.is_equation, part.model.own)), len(part.free)
    distance = np.maximum(lo, -hi).max(axis=1, initial=0.0)
    is_defined, is_lost = np.ones(clusters.size, bool), np.zeros(clusters.size, bool)
    if distance.max() > _MODERATE or not all(root.is_total for root in part.system.roots):
        is_defined, is_lost = part.ranges.survey(clusters.boxes)
    on_bound = ((lo <= part.box.inner[0]) | (hi >= part.box.inner[1]))[:, part.free].any(axis=1)
    is_uncertain = bool(uncertain_constants(part)) or part.wide_values is not None
    cases = {
        "overflow or underflow": (distance > _HUGE) | (is_lost & (distance > _MODERATE)),
        "fewer equations than unknowns": equations < unknowns,
        "more equations than unknowns": equations > unknowns > 0,
        "on a bound": is_regular & on_bound,
        "on the edge of an inequality": is_regular & (equations < len(part.model.own)),
        "on the edge of a domain": ~is_defined,
        "an uncertain constant": is_uncertain,
        "within rounding of a solution": not unknowns,
        "singular or not smooth": True,
    }
    first = np.array([np.broadcast_to(case, clusters.size) for case in cases.values()]).argmax(
        axis=0
    )
    return tuple(map(list(cases).__getitem__, first.tolist()))
