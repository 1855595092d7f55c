"""All solutions of a system: branch and prune, with a proof for each regular root."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..contract.gauss_seidel import INTERIOR, REFUTED
from ..contract.newton import Newton
from ..engine.fpstate import nearest
from ..graph.node import topological
from ..interval import Interval
from ..presolve.combine import sparser
from ..problem import Problem
from .base import Outcome, Search, State, as_interval, resolution
from .bisection import bisect
from .clusters import groups, hulls, merged
from .driver import clock, limit
from .frontier import Boxes, joined
from .payoff import Stage
from .pruning import Pruner
from .result import Result
from .run import run
from .verdicts import Verdicts

#: A search stops with "box_limit" after this many undecided boxes: it is following a continuum.
MAX_UNDECIDED = 1 << 21
#: A proof is tried on boxes of this relative width, as Newton may stall above `eps`.
_WORTH_PROVING = 1e-6
#: Most square systems are solved within this many batches, and never need the test for futility.
_FUTILITY_AFTER = 16


class Solver(Search):
    kind, outputs = "solve", ("proved", "undecided")
    max_solutions: float = math.inf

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
        square = set(equations)
        self._is_equation = np.array([c in square for c in system.constraints], bool)
        combined, others = sparser(equations), [c for c in system.constraints if c not in square]
        given = [*system.constraints, *(c for c in combined if c not in square)]
        extended = system.with_constraints(given).factored()
        twin = dict(zip(given, extended.constraints, strict=True))
        combined, others = [twin[c] for c in combined], [twin[c] for c in others]
        self._pruner = Pruner(extended, self._free, combined, others, self._eps)
        # A proof takes the equations as given, as their combinations may have a larger domain.
        self._prover = Newton(system.variables, self._free, equations)
        self._verdicts = Verdicts(system.variables, system.constraints)
        self._gap = np.where(self._integer, 0.0, 4.0 * self._eps.clip(max=1e300)) + 1e-300
        used = set(system.nodes)  # cutting any other variable decides nothing
        self._cut_above = np.where([v in used for v in system.variables], self._eps, np.inf)
        self._merge_at = 100_000 // (n + 1)
        self._futility, self._batches = Stage(8), 0

    def expand(self, boxes: Boxes) -> Outcome:
        boxes, scores = self._pruner.prune(boxes)
        proved, undecided = [], []
        size = np.maximum(np.maximum(-boxes.lo, boxes.hi), 1.0)
        small = (boxes.hi - boxes.lo <= np.maximum(self._eps, _WORTH_PROVING * size)).all(axis=1)
        small &= (size < np.inf).all(axis=1)
        if small.any():
            small[small], roots, doubtful = self._prove(boxes.pick(small))
            proved.append(roots)
            undecided.append(doubtful)
            boxes, scores = boxes.pick(~small), scores[~small]
        self._batches += 1
        if (
            self._batches > _FUTILITY_AFTER or not self._prover.can_prove
        ) and self._futility.is_due():
            futile = self._verdicts.is_futile(boxes) & (boxes.lo == boxes.hi)[:, self._integer].all(
                axis=1
            )
            self._futility.record(bool(futile.any()))
            undecided.append(boxes.pick(futile))
            boxes, scores = boxes.pick(~futile), scores[~futile]
        children, whole = bisect(boxes, scores, self._cut_above, self._integer, self._pruner.fill)
        undecided.append(boxes.pick(whole))
        found = {
            "proved": joined(proved, self.columns),
            "undecided": joined(undecided, self.columns),
        }
        splits = children.size - int((~whole).sum())
        return Outcome(children, found, {"splits": splits, "undecided": found["undecided"].size})

    def stop_reason(self) -> str | None:
        roots = self.found["proved"].view()
        if roots.size >= self.max_solutions:
            with np.errstate(all="ignore"):
                if len(groups(roots, np.zeros(self.columns))[1]) >= self.max_solutions:
                    return "solution_limit"
        return "box_limit" if self.counts["undecided"] > MAX_UNDECIDED else super().stop_reason()

    def absorb(self, outcome: Outcome) -> None:
        super().absorb(outcome)
        self._merge_undecided()

    def merge(self, state: State) -> None:
        super().merge(state)
        self._merge_undecided()

    def _merge_undecided(self) -> None:
        """Merge as the search goes, so that little is left to do when it is told to stop."""
        undecided = self.found["undecided"]
        if len(undecided) > self._merge_at:
            with np.errstate(all="ignore"):
                undecided.push(merged(undecided.pop(len(undecided)), self._gap))
            self._merge_at = max(self._merge_at, 2 * len(undecided))

    def _prove(self, boxes: Boxes) -> tuple[np.ndarray, Boxes, Boxes]:
        """Which boxes are settled; the solutions proved in them; and roots that may be none."""
        fixed = (boxes.lo == boxes.hi)[:, self._integer].all(axis=1)
        if not len(self._free):
            sure = fixed & self._verdicts.hold(boxes).all(axis=1)
            return fixed, boxes.pick(sure), self._unrefuted(boxes.pick(fixed & ~sure))
        if not self._prover.can_prove:
            nothing = np.zeros(boxes.size, bool)
            return nothing, boxes.pick(nothing), boxes.pick(nothing)
        verdict, lo, hi = self._prover.certify(*boxes)
        unique = fixed & (verdict == INTERIOR)
        roots = Boxes(lo, hi).pick(
            unique & (lo <= boxes.hi).all(axis=1) & (boxes.lo <= hi).all(axis=1)
        )
        bounds = self.problem.bounds
        least, most = self.problem._inner
        sure = ((least <= roots.lo) & (roots.hi <= most)).all(axis=1)
        if not self._is_equation.all():
            sure &= (self._verdicts.hold(roots) | self._is_equation).all(axis=1)
        doubtful = roots.pick(~sure)
        doubtful = Boxes(np.maximum(doubtful.lo, bounds.lo), np.minimum(doubtful.hi, bounds.hi))
        return unique | (verdict == REFUTED), roots.pick(sure), self._unrefuted(doubtful)

    def _unrefuted(self, boxes: Boxes) -> Boxes:
        return boxes.pick(self._pruner.propagator.contract(*boxes.copy())) if boxes.size else boxes

    def answer(self) -> tuple[Boxes, Boxes]:
        """The proved boxes, one for each root, and the undecided clusters."""
        clusters = merged(self.found["undecided"].view(), self._gap)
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
        counts = f"{len(self.proved)} proved, {len(self.undecided)} undecided"
        return f"Solutions({self.status}: {counts}, {len(self.pending)} pending)"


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
    max_solutions: int | None = None,
) -> Solutions:
    """Find every solution of the problem's constraints, and prove each regular one.

    Boxes narrower than `eps` are not split. `boxes`, such as an earlier result's `.pending`,
    restricts the search to a part of the bounds. With `max_solutions`, the search stops with the
    status `"solution_limit"` once it has proved at least so many.
    """
    started = clock()
    solver = Solver(problem, eps)
    solver.max_solutions = limit("max_solutions", max_solutions)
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
