"""Variables that only carry a term of the objective, as `t` does in `min t` with `t == f(x)`.

Modelling languages write objectives so. With the term put in its place, the objective can be separated
and its derivatives used.
"""

from __future__ import annotations

from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...function import Function
from ...graph.expr import Constraint, Expr, linear
from ...graph.node import SUM, topological
from ...graph.numbers import normal
from ...interval import Interval, trusted
from ...ops.exact import Number
from ...problem import Problem


class _Carrier(NamedTuple):
    position: int
    #: Its value at every minimiser, and the way in which it may move from there.
    best: Expr
    direction: int
    constraint: Constraint


def _terms(root: Expr) -> tuple[Number, list[tuple[Number, Expr]]]:
    return (root.data[0], list(root.terms())) if root.op is SUM else (0, [(1, root)])


class Epigraph:
    """`goal` and `constraints` are the problem without those variables; `goal` is minimised."""

    def __init__(self, problem: Problem, objective: Expr, constraints: list[Constraint]) -> None:
        self._problem = problem
        sign, roots = -1 if problem.maximizes else 1, [objective, *(c.expr for c in constraints)]
        self._whole_goal = sign * objective
        uses = Counter([*roots, *(arg for node in topological(roots) for arg in node.args)])
        constant, terms = _terms(objective)
        integers = set(problem.integers)
        prices: dict[Expr, Number] = {term: c if sign > 0 else -c for c, term in terms}
        candidates = {
            x: k
            for k, x in enumerate(problem.variables)
            if prices.get(x) and uses[x] == 2 and x not in integers
            if objective is x or uses[objective] == 1
        }
        found = (self._carrier(c, candidates, prices) for c in constraints if uses[c.expr] == 1)
        self._carriers = self._unhindered([carrier for carrier in found if carrier])
        used = {id(carrier.constraint) for carrier in self._carriers}
        self.constraints = [c for c in constraints if id(c) not in used]
        best = {problem.variables[carrier.position]: carrier.best for carrier in self._carriers}
        self.goal = self._whole_goal
        if best:
            self.goal = sign * linear([(c, best.get(term, term)) for c, term in terms], constant)

    def _carrier(
        self, constraint: Constraint, candidates: dict[Expr, int], prices: dict[Expr, Number]
    ) -> _Carrier | None:
        constant, terms = _terms(constraint.expr)
        found = [(a, t) for a, t in terms if a and t in candidates]
        if len(found) != 1 or constraint.strict or not constraint.inner[0] <= constraint.inner[1]:
            return None
        ((weight, t),) = found
        end = constraint.lower if (weight > 0) == (prices[t] > 0) else constraint.upper
        if end is None:
            return None
        rest, factor = (
            linear([term for term in terms if term[1] is not t], constant),
            normal(1 / Fraction(weight)),
        )
        best, position = linear([(factor, end), (-factor, rest)]), candidates[t]
        return _Carrier(position, best, 1 if prices[t] > 0 else -1, constraint)

    def _unhindered(self, carriers: list[_Carrier]) -> list[_Carrier]:
        """Those whose own bounds never bind."""
        problem, places = self._problem, [carrier.position for carrier in carriers]
        lo, hi = problem._inner[:, places]
        if not np.isfinite([lo, hi]).any():
            return carriers
        values = Function([c.best for c in carriers], problem.variables).range(problem.bounds)
        binds = ((lo > -np.inf) & (values.lo <= lo)) | ((hi < np.inf) & (values.hi >= hi))
        return [carrier for carrier, bound in zip(carriers, binds, strict=True) if not bound]

    def _best(self, boxes: Interval) -> Interval:
        return Function([c.best for c in self._carriers], self._problem.variables).range(boxes)

    def complete_boxes(self, ends: np.ndarray) -> None:
        """Narrow those variables in `(2, boxes, n)` bounds to their values at minimisers."""
        if self._carriers and ends.shape[1]:
            places = [carrier.position for carrier in self._carriers]
            values = self._best(trusted(*ends)) & trusted(*ends[:, :, places])
            ends[:, :, places] = np.where(
                values.is_empty, ends[:, :, places], [values.lo, values.hi]
            )

    def complete_point(self, x: np.ndarray | None) -> tuple[np.ndarray | None, float]:
        """The point with proved values for those variables, and an upper bound on its objective.

        There is no point if no double can be proved to meet one of the constraints.
        """
        if x is None or not self._carriers:
            return x, -np.inf
        carriers, problem, values = self._carriers, self._problem, self._best(Interval(x))
        places, directions = (
            [c.position for c in carriers],
            np.array([c.direction for c in carriers]),
        )
        steps = np.append(0.0, 2.0 ** np.arange(12))[:, None] * directions
        trials, start = np.tile(x, (len(steps), 1)), np.where(directions > 0, values.hi, values.lo)
        trials[:, places] = start + steps * np.maximum(values.width, np.abs(np.spacing(start)))
        if not np.isfinite(trials).all():
            return None, -np.inf
        trials = np.clip(trials, *problem._inner)
        rows = Function([c.constraint.expr for c in carriers], problem.variables).range(
            Interval(trials)
        )
        least, most = np.array([c.constraint.inner for c in carriers]).T
        holds = (least <= rows.lo) & (rows.lo <= rows.hi) & (rows.hi <= most)
        if not holds.any(axis=0).all():
            return None, -np.inf
        x[places] = trials[holds.argmax(axis=0), places]
        return x, float(Function(self._whole_goal, problem.variables).range(Interval(x)).hi)
