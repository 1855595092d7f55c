"""All solutions of a system: branch and prune, with a proof for each regular root."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..contract.combine import sparser
from ..contract.gauss_seidel import INTERIOR, REFUTED
from ..contract.newton import Linearisation, Newton
from ..contract.propagator import Propagator
from ..engine.fpstate import nearest
from ..graph.node import topological
from ..interval import Interval
from ..problem import Problem
from .base import Outcome, Search, as_interval, resolution
from .bisection import bisect, smear
from .clusters import groups, hulls, merged
from .driver import clock
from .frontier import Boxes, joined
from .payoff import Stage
from .result import Result
from .run import run
from .verdicts import Verdicts


class Solver(Search):
    kind, outputs = "solve", ("proved", "undecided")

    def __init__(self, problem: Problem, eps: Any) -> None:
        n = len(problem.variables)
        super().__init__(problem, n, eps=resolution(eps, n))
        self._eps = np.array(self.options["eps"])
        system = problem._system()
        self._integer = system.is_integer
        self._free = np.flatnonzero(~system.is_integer & (problem.bounds.lo < problem.bounds.hi))
        unknowns = {problem.variables[k] for k in self._free}
        equations = [
            c
            for c in system.constraints
            if c.is_equality and not unknowns.isdisjoint(topological([c.expr]))
        ]
        self._is_equation = np.array([c in equations for c in system.constraints], bool)
        combined = sparser(equations)
        extra = [c for c in combined if c not in equations]
        self._system = system.with_constraints([*system.constraints, *extra])
        self._newton = Newton(system.variables, self._free, combined)
        self._prover = Newton(system.variables, self._free, equations) if extra else self._newton
        self._verdicts = Verdicts(system.variables, system.constraints)
        self._propagator = Propagator(
            self._system, "all", 0.1, 1e-3 * self._eps.min(initial=1.0), 10
        )
        self._futility = Stage(8)

    @cached_property
    def _smear_form(self) -> tuple[Linearisation, np.ndarray]:
        if self._newton.can_contract and self._is_equation.all() and not self._integer.any():
            return self._newton.slopes, self._free
        every = np.arange(self.columns)
        return Linearisation(self._system.variables, every, self._system.constraints, False), every

    def expand(self, boxes: Boxes) -> Outcome:
        boxes = boxes.pick(self._propagator.contract(*boxes))
        form, columns = self._smear_form
        ends = form.sweep(boxes)
        scores = smear(ends, form.pattern, columns, boxes)
        proved, undecided = [], []
        k = min(3, self.columns)
        if k:
            order = np.argsort(-scores, axis=1)[:, :k]
            alive = self._propagator.contract(*boxes, order, 4, 3)
            boxes = boxes.pick(alive)
            ends = form.sweep(boxes)
            scores = smear(ends, form.pattern, columns, boxes)
        if self._newton.can_contract:
            before = boxes.hi - boxes.lo
            alive = self._newton.contract(*boxes, ends if form is self._newton.slopes else None)
            todo = np.flatnonzero(alive & (boxes.hi - boxes.lo < 0.7 * before).any(axis=1))
            for _ in range(10):
                if not len(todo):
                    break
                part = boxes.pick(todo)
                width = part.hi - part.lo
                alive[todo] = left = self._newton.contract(*part)
                boxes.lo[todo], boxes.hi[todo] = part
                todo = todo[
                    left & ((part.hi - part.lo < 0.7 * width) & (width > self._eps)).any(axis=1)
                ]
            scores *= np.nan_to_num((boxes.hi - boxes.lo) / before, nan=1.0)
            boxes, scores = boxes.pick(alive), scores[alive]
        small = (
            boxes.hi - boxes.lo
            <= np.maximum(self._eps, 1e-6 * np.maximum(np.maximum(-boxes.lo, boxes.hi), 1.0))
        ).all(axis=1)
        if small.any():
            settled, roots, doubtful = self._prove(boxes.pick(small))
            proved.append(roots)
            undecided.append(doubtful)
            small[small] = settled
            boxes, scores = boxes.pick(~small), scores[~small]
        if self._futility.is_due():
            futile = self._verdicts.is_futile(boxes) & (boxes.lo == boxes.hi)[:, self._integer].all(
                axis=1
            )
            self._futility.record(bool(futile.any()))
            undecided.append(boxes.pick(futile))
            boxes, scores = boxes.pick(~futile), scores[~futile]
        children, whole = bisect(boxes, scores, self._eps, self._integer, 32)
        undecided.append(boxes.pick(whole))
        found = {
            "proved": joined(proved, self.columns),
            "undecided": joined(undecided, self.columns),
        }
        return Outcome(children, found, {"splits": children.size - int((~whole).sum())})

    def _prove(self, boxes: Boxes) -> tuple[np.ndarray, Boxes, Boxes]:
        """Which boxes are settled; the solutions proved in them; and roots that may be none."""
        fixed = (boxes.lo == boxes.hi)[:, self._integer].all(axis=1)
        if not len(self._free):
            sure = fixed & self._verdicts.hold(boxes).all(axis=1)
            return fixed, boxes.pick(sure), boxes.pick(fixed & ~sure)
        if not self._prover.can_prove:
            nothing = np.zeros(boxes.size, bool)
            return nothing, boxes.pick(nothing), boxes.pick(nothing)
        verdict, lo, hi = self._prover.certify(*boxes)
        unique = fixed & (verdict == INTERIOR)
        roots = Boxes(lo, hi).pick(
            unique & (lo <= boxes.hi).all(axis=1) & (boxes.lo <= hi).all(axis=1)
        )
        bounds = self.problem.bounds
        sure = ((bounds.lo <= roots.lo) & (roots.hi <= bounds.hi)).all(axis=1)
        if not self._is_equation.all():
            sure &= (self._verdicts.hold(roots) | self._is_equation).all(axis=1)
        doubtful = roots.pick(~sure)
        if doubtful.size:
            doubtful = Boxes(np.maximum(doubtful.lo, bounds.lo), np.minimum(doubtful.hi, bounds.hi))
            doubtful = doubtful.pick(self._propagator.contract(*doubtful.copy()))
        return unique | (verdict == REFUTED), roots.pick(sure), doubtful

    def answer(self) -> tuple[Boxes, Boxes]:
        """The proved boxes, one for each root, and the undecided clusters."""
        gap = np.where(self._integer, 0.0, 4.0 * self._eps) + 1e-300
        clusters = merged(self.found["undecided"].view(), gap)
        settled, more, doubtful = self._prove(clusters)
        roots = joined([self.found["proved"].view(), more], self.columns)
        # Neighbours find a root on their cut twice, in boxes that meet. Their hull settles it.
        order, starts = groups(roots, np.zeros(self.columns))
        roots, repeated = hulls(roots, order, starts), np.diff(starts, append=roots.size) > 1
        if repeated.any() and len(self._free):
            repeated[repeated] = self._prover.certify(*roots.pick(repeated))[0] != INTERIOR
        else:
            repeated[:] = False
        undecided = joined([clusters.pick(~settled), doubtful, roots.pick(repeated)], self.columns)
        return roots.pick(~repeated), undecided


@dataclass(frozen=True, eq=False, repr=False)
class Solutions(Result):
    """Every solution lies in `proved`, `undecided` or `pending`."""

    kind = "solve"
    #: `(k, n)` boxes with exactly one solution each, and none twice.
    proved: Interval
    #: Merged clusters that may hold any number of solutions, or none.
    undecided: Interval

    def __repr__(self) -> str:
        counts = f"{len(self.proved)} proved, {len(self.undecided)} undecided, {len(self.pending)} pending"
        return f"Solutions({self.status}: {counts})"


@nearest
def solve(
    problem: Problem,
    eps: Any = 1e-8,
    time_limit: float | None = None,
    max_boxes: int | None = None,
    progress: Any = None,
    checkpoint: Any = None,
    executor: Any = None,
    *,
    boxes: Any = None,
) -> Solutions:
    """Find every solution of the problem's constraints, and prove each regular one.

    Boxes narrower than `eps` are not split. `boxes`, such as an earlier result's `.pending`,
    restricts the search to a part of the bounds.
    """
    started = clock()
    solver = Solver(problem, eps)
    stopped, stats = run(
        solver, started, time_limit, max_boxes, progress, checkpoint, executor, boxes
    )
    with np.errstate(all="ignore"):
        proved, undecided = solver.answer()
    pending = as_interval(solver.frontier.view())
    return Solutions(
        stopped or "complete",
        problem.variables,
        pending,
        stats,
        as_interval(proved),
        as_interval(undecided),
    )
