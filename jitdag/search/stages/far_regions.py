"""Clearing the far regions of a system, where its terms overflow and no cut decides anything.

Three things bound its solutions: the leading terms of one constraint (`growth.py`); those of a
combination of two equations in which a term cancels; and a change of variables. With `x = y / t`, where
`1 / t` is the largest `abs(x[j])`, a polynomial of degree `d` times `t**d` is a polynomial in bounded
variables. If those have no common solution with `t < s`, the system has none beyond `1 / s`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...contract.propagator import Propagator
from ...contract.system import System
from ...engine.work import CALL, charge
from ...function import Function
from ...graph.expr import Constraint, Expr, linear, named_variable, number, unknown_between
from ...graph.polynomials import Ring, coefficients, combined, degree, places
from ...interval import Interval
from ..batch import Batch, Boxes
from ..branching import bisect
from ..clusters import FAR
from ..part import Part
from ..ranges import margins
from ..worker import Stage, Worker
from .growth import bounded_by_growth

#: The most nodes of a system that is multiplied out, and the most combinations that are tried.
_MOST_NODES, _MOST_COMBINATIONS = 3000, 24
#: The search at infinity gets so many boxes, and ends at one this narrow: a solution lies there.
_MOST_BOXES, _NARROWEST = 30_000, 1e-7
#: In a bounded box, cutting mostly gets there first, so it waits for several times what it costs.
_DELAY_IF_BOUNDED = 4e8
#: A bound on `t` below this is not worth having.
_LEAST_INVERSE = 1e-12


def _combinations(system: System) -> Iterator[Constraint]:
    ring = Ring()
    rows = [ring.expanded(margins(c)[0].expr) for c in system.constraints if c.is_equality]
    for p, q in itertools.combinations(rows, 2):
        for ratio in dict.fromkeys(p[m] / q[m] for m in p if m and m in q):
            yield ring.expression(combined((1, p), (-ratio, q))) == 0


def _homogenised(system: System, box: np.ndarray, t: Expr) -> tuple[list[Constraint], list[int]]:
    """The rows that are polynomials in the unbounded variables; and which of those they use.

    A coefficient stands as its range, which is all that propagation needs.
    """
    variables, rows, used = system.variables, [], set()
    loose = {variables[j]: j for j in np.flatnonzero(np.isinf(box).any(axis=0)).tolist()}
    for c in system.constraints:
        for margin in margins(c)[: 1 if c.is_equality else 2]:
            terms = coefficients(margin.expr, loose)
            if not (top := max(map(degree, terms), default=0)):
                continue
            ranges = Function(list(terms.values()), variables).range(Interval(*box))
            if np.isfinite(ranges.pairs).all():
                products = (
                    math.prod((variables[j] ** k for j, k in m), start=t ** (top - degree(m)))
                    * unknown_between(*ends)
                    for m, ends in zip(terms, ranges.pairs.tolist(), strict=True)
                )
                body = linear((1, product) for product in products)
                rows.append(Constraint(body, number(0), number(0) if c.is_equality else None))
                used.update(places(terms))
    return rows, sorted(used)


def _bounded_at_infinity(system: System, box: np.ndarray) -> np.ndarray:
    t = named_variable("1/" + max((variable.name for variable in system.variables), key=len))
    rows, used = _homogenised(system, box, t)
    if not used:
        return box
    own = System([*(system.variables[j] for j in used), t], rows).factored()
    propagator, n = Propagator(own, "all", 0.1, 0.0, 8), len(used) + 1
    cube = np.column_stack([np.where(box[:, used] * [[-1], [1]] > 0, [[-1], [1]], 0), [0.0, 1.0]])
    faces = np.repeat(cube[:, None], 2 * len(used), axis=1)
    for k, (j, end) in enumerate(itertools.product(range(len(used)), (0, 1))):
        faces[:, k, j] = 2 * end - 1
    is_possible = np.abs(cube[:, :-1]).T.ravel() > 0
    batch, least, left = Batch(Boxes(*faces), n).pick(is_possible), 1.0, _MOST_BOXES
    while batch.size:
        batch = batch.pick(propagator.contract(*batch.boxes))
        is_finite = batch.boxes.lo[:, -1] >= _LEAST_INVERSE
        least = batch.boxes.lo[is_finite, -1].min(initial=least)
        batch, left = batch.pick(~is_finite), left - batch.size
        scores = np.zeros((batch.size, n))
        batch, whole = bisect(batch, scores, np.full(n, _NARROWEST), np.zeros(n, bool), 32, 0.5)
        if whole.any() or batch.size > left:
            return box
    radius, box = math.nextafter(1.0 / least, math.inf), box.copy()
    box[:, used] = np.maximum(box[0, used], -radius), np.minimum(box[1, used], radius)
    return box


def _by_combinations(system: System, box: np.ndarray) -> np.ndarray:
    rows = list(itertools.islice(_combinations(system), _MOST_COMBINATIONS))
    charge(20 * CALL * len(rows))
    return bounded_by_growth(system.with_constraints(rows), box, math.inf, None)


class FarRegions(Stage):
    """Runs once, when a far box has survived propagation. Sides that reach far count as infinite."""

    name = "far regions"

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        farthest = max(map(abs, part.box.outer.flat), default=0.0)
        self._is_needed = farthest > FAR and not part.box.given.any()
        self.delay = _DELAY_IF_BOUNDED if farthest < math.inf else 0.0

    def applies(self, batch: Batch, worker: Worker) -> bool:
        if not self._is_needed or not worker.leads or worker.scheduler.runs(self):
            return False
        is_small = len(self.part.system.nodes) <= _MOST_NODES
        return is_small and bool((np.maximum(batch.boxes.lo, -batch.boxes.hi) > FAR).any())

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        system, reach = self.part.system.with_constraints(self.part.model.own), worker.reach()
        for bounded in (
            lambda system, box: bounded_by_growth(system, box, math.inf, None),
            _bounded_at_infinity,
            _by_combinations,
        ):
            box = np.where(reach * [[-1], [1]] > FAR, [[-np.inf], [np.inf]], reach)
            if np.isinf(box).any() and (reach[0] <= reach[1]).all():
                charge(CALL + 10_000 * len(system.nodes))  # for multiplying out
                lo, hi = bounded(system, box)
                reach = worker.reach(np.array([np.maximum(lo, reach[0]), np.minimum(hi, reach[1])]))
        return worker.apply_facts(batch)
