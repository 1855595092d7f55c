"""A semidefinite quadratic objective as a sum of squares.

Along its flat directions it does not grow, so nothing bounds an unbounded variable, and as written it
has no lower bound on any unbounded box. With its squares completed exactly, it has its minimum.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from ..graph.expr import linear
from ..graph.node import VARIABLE, topological
from ..graph.numbers import normal
from ..graph.polynomials import Ring, TooLong, degree, places, squares
from .model import Model
from .step import Reduction

#: A larger objective is not multiplied out.
_MOST_NODES = 2000


class CompletedSquares(Reduction):
    name = "completed squares"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        goal, is_open = model.objective, np.isinf(model.bounds.outer).any(axis=0)
        if goal is None or not goal.is_total or not is_open.any():
            return
        nodes = topological([goal])
        loose = {x for x, unbounded in zip(model.variables, is_open, strict=True) if unbounded}
        loose -= set(topological(c.expr for c in model.constraints))  # those may well be bounded
        if len(nodes) > _MOST_NODES or loose.isdisjoint(nodes):
            return
        with contextlib.suppress(TooLong):
            p = (ring := Ring()).expanded(goal)
            if max(map(degree, p), default=0) != 2 or any(a.op is not VARIABLE for a in ring.atoms):
                return
            if (found := squares(ring, p)) is not None and len(found[0]) < len(places(p)):
                terms = [(normal(weight), ring.expression(q) ** 2) for weight, q in found[0]]
                self.models = [replace(model, objective=linear(terms, normal(found[1])))]
