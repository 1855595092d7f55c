"""Optima under `forall` and `exists`, as a series of ordinary problems.

The variables of `exists` are simply sought too. A `forall` is replaced by its constraint at finitely
many points, which gives a lower bound, and the point that the optimum breaks most joins them
(Blankenship and Falk, 1976). Candidates come from the same problem with a little room demanded at each
point (Mitsos), and count once `prove` has shown them feasible.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..exact_box import as_constant
from ..function import Function
from ..graph.expr import Constraint, Expr, number, unknown_between
from ..graph.numbers import normal
from ..interval import Interval, trusted
from ..presolve.model import replaced
from ..problem import Problem
from ..quantifiers import Quantified, lifted
from .batch import Boxes
from .proving.prover import Prover
from .ranges import one_sided
from .run import run
from .run.driver import statistics
from .run.limits import Limits
from .run.progress import Reporter

#: The share of the allowed gap that each ordinary problem may leave, and the first room demanded.
_SHARE = 0.2
#: The room is divided by this when it costs too much, and the search ends after so many idle rounds.
_LESS_ROOM, _IDLE_ROUNDS = 8.0, 8
#: The worst point is found to this relative accuracy.
_ROUGHLY = 1e-3
#: The boxes that the search for a worst point, and a proof of feasibility, may each take.
_INNER_BOXES = 50_000
#: The first points lie at these shares of the way along the diagonal of the bounds.
_FIRST_POINTS = (0.0, 0.3, 0.5, 0.8, 1.0)


class _Stopped(Exception):
    """With the status."""


class _Side:
    """One side of one constraint of a `forall`, and the points at which it stands for them all."""

    def __init__(self, q: Quantified) -> None:
        self.q, self.rows = q, dict[tuple[float, ...], Constraint]()
        centre = Boxes(*q.box.outer).centres()
        lo, hi = (
            np.where(np.isfinite(e), e, centre + s)
            for e, s in zip(q.box.outer, (-1, 1), strict=True)
        )
        for share in _FIRST_POINTS:
            self.add(lo * (1.0 - share) + hi * share)

    def add(self, y: np.ndarray) -> None:
        box, (c,) = self.q.box, self.q.constraints
        key = tuple(box.nearest(y).tolist())
        values = [
            as_constant(box.ends(k)[0]) if box.lacks_double[k] else number(normal(value))
            for k, value in enumerate(key)
        ]
        image: dict[Expr, Any] = dict(zip(self.q.variables, values, strict=True))
        self.rows[key] = c._on(replaced([c.expr], image)[0])

    def with_room(self, room: float) -> list[Constraint]:
        return [
            c.expr >= room if room and c.lower is not None and not c.expr.is_constant else c
            for c in self.rows.values()
        ]


class Exchange:
    """`optimize` is the call for ordinary problems. Values are those of a minimum."""

    def __init__(
        self, problem: Problem, optimize: Callable[..., Any], limits: Limits, **options: Any
    ) -> None:
        self._problem, self._optimize, self._limits, self._options = (
            problem,
            optimize,
            limits,
            options,
        )
        some = [q for q in problem.quantified if q.kind == "exists"]
        self._variables, self._box, bodies = lifted(
            problem.variables, problem._box, some, problem.quantified
        )
        self._plain = [*problem.constraints, *(c for body in bodies for c in body)]
        self._sides = [
            _Side(one) for q in problem.quantified if q.kind == "forall" for one in one_sided(q)
        ]
        self._sign = -1.0 if problem.maximizes else 1.0
        self._reporter, self._counts = Reporter(False, "optimize"), Counter[str]()
        self._lower, self._upper = -math.inf, math.inf
        #: The lower bounds for the constraints as written, and for them within their tolerances.
        self._lower_exact = self._lower_within = -math.inf
        self._best: Any = None
        self._history: list[tuple[float, float, float]] = []

    def _relaxed(self, room: float = 0.0) -> Problem:
        rows = [*self._plain, *(row for side in self._sides for row in side.with_room(room))]
        goal = {"maximize" if self._problem.maximizes else "minimize": self._problem.objective}
        return Problem(self._variables, self._box, rows, integers=self._problem.integers, **goal)

    def _widened(self, problem: Problem) -> Problem:
        model = replace(problem._model(), **{k: self._options[k] for k in ("eq_tol", "ineq_tol")})
        rows = [model.widened(c) for c in model.constraints]
        return problem._transformed(replace(model, constraints=rows))

    def _ends(self) -> tuple[float, float]:
        return (
            (0.0 - self._upper, 0.0 - self._lower) if self._sign < 0 else (self._lower, self._upper)
        )

    def _report(self, figures: dict[str, Any]) -> bool:
        if self._reporter.is_due(now := self._limits.elapsed()):
            stats = statistics(self._counts, now) | {
                "boxes": self._counts["boxes"] + figures["boxes"]
            }
            ends = dict(zip(("lower", "upper"), self._ends(), strict=True))
            self._limits.interrupted |= self._reporter.show(stats | ends)
        return self._limits.interrupted

    def _left(self, most: float = math.inf) -> dict[str, float]:
        if (reason := self._limits.reason()) is not None:
            raise _Stopped(reason)
        seconds = max(self._limits.time_left(), 0.0)
        return {"time_limit": seconds, "max_boxes": min(self._limits.boxes_left, most)}

    def _count(self, stats: dict[str, Any], status: str | None) -> None:
        self._counts.update({name: stats[name] for name in ("boxes", "splits", "work")})
        self._limits.boxes_left -= stats["boxes"]
        self._limits.interrupted |= status == "interrupted"

    def _solved(self, problem: Problem, most: float = math.inf, **options: Any) -> Any:
        found = self._optimize(problem, progress=self._report, **self._left(most), **options)
        self._count(found.stats, found.status)
        return found

    def _allowed_gap(self, value: float) -> float:
        rtol, size = self._options["rtol"], abs(value) if math.isfinite(value) else 0.0
        return max(self._options["atol"], size * rtol / (1.0 + rtol))

    def _is_inexact(self) -> bool:
        return self._best is not None and not self._best.exact

    def _note_bound(self, found: Any = None, within: bool = False) -> None:
        """Of a relaxation. The one that counts is for the same problem as the best point is."""
        bound = -math.inf if found is None else float((self._sign * found.value).lo)
        self._lower_exact = max(self._lower_exact, bound)
        self._lower_within = max(self._lower_within, bound if within else -math.inf)
        self._lower = self._lower_within if self._is_inexact() else self._lower_exact

    def _is_closed(self) -> bool:
        return self._upper - self._lower <= self._allowed_gap(self._upper)

    def _constants(self, box: Interval) -> dict[Expr, Expr]:
        values = map(unknown_between, box.lo.tolist(), box.hi.tolist())
        return dict(zip(self._variables, values, strict=True))

    def _violation(self, found: Any, accuracy: float) -> float:
        """By how much a point breaks the quantifiers. Its worst points join; it may become the best."""
        near = (
            Interval(found.x)
            if found.witness is None
            else trusted(
                np.minimum(found.witness.lo, found.x), np.maximum(found.witness.hi, found.x)
            )
        )
        worst, at_x = 0.0, self._constants(Interval(found.x))
        for side in self._sides:
            q = side.q.at(at_x)
            margin = Problem(q.variables, q.box, minimize=q.constraints[0].expr)
            least = self._solved(margin, _INNER_BOXES, rtol=_ROUGHLY, atol=accuracy)
            if least.x is not None and least.value.hi < 0.0:
                side.add(least.x)
                worst = max(worst, -float(least.value.hi))
        upper = float((self._sign * found.value).hi)
        if not worst and upper < self._upper:
            image = self._constants(near)
            if all(self._holds(side, image) for side in self._sides):
                self._upper, self._best = upper, found
                self._note_bound()
        return worst

    def _holds(self, side: _Side, image: dict[Expr, Expr]) -> bool:
        q = side.q.at(image)
        prover = Prover(Problem(q.variables, q.box, q.constraints), [1, 0])
        status = run(prover, Limits(**self._left(_INNER_BOXES)))
        self._count(statistics(prover.counts, 0.0), status)
        if (box := prover.counterexample()) is not None:
            side.add(box[0])
        return prover.is_proved()

    def _rounds(self, x0: np.ndarray | None) -> str:
        options = self._options | {name: _SHARE * self._options[name] for name in ("rtol", "atol")}
        share, idle = _SHARE, 0
        while idle < _IDLE_ROUNDS:
            before = sum(len(side.rows) for side in self._sides), self._upper - self._lower
            self._last = self._relaxed()
            found = self._solved(self._last, x0=x0, **options)
            if found.status == "infeasible":
                return "infeasible"
            self._note_bound(found, not found.exact)
            if found.x is None:
                break
            least_room, x0 = share * self._allowed_gap(self._lower) + 1e-300, found.x
            room = 2.0 * self._violation(found, 0.1 * least_room)
            if not self._is_closed():
                tight = self._relaxed(max(room, least_room) + options["ineq_tol"])
                most = _INNER_BOXES + 4 * found.stats["boxes"]
                if (inside := self._solved(tight, most, x0=x0, **options)).x is not None:
                    self._violation(inside, 0.1 * least_room)
            if self._is_inexact() and found.exact:
                strict = options | {"eq_tol": 0.0, "ineq_tol": 0.0}
                self._note_bound(self._solved(self._widened(self._last), x0=x0, **strict), True)
            self._history.append((self._limits.elapsed(), *self._ends()))
            if self._is_closed():
                return "optimal"
            share /= _LESS_ROOM if room <= least_room else 1.0
            has_grown = (
                room > least_room and sum(len(side.rows) for side in self._sides) > before[0]
            )
            is_nearer = self._upper - self._lower < 0.9 * before[1]
            idle = 0 if is_nearer or (has_grown and self._lower > -math.inf) else idle + 1
        return self._limits.reason() or "unresolved"

    def result(self, x0: np.ndarray, progress: Any, checkpoint: Any) -> Any:
        """The `Optimum`; `x0` is `(k, n)` points to start from."""
        starts = np.full((len(x0), len(self._variables)), np.nan)
        starts[:, : x0.shape[1]], self._last = x0, self._relaxed()
        if not self._sides:
            options = {"progress": progress, "checkpoint": checkpoint, **self._options}
            seconds, boxes = max(self._limits.time_left(), 0.0), self._limits.boxes_left
            found = self._optimize(
                self._last, x0=starts, time_limit=seconds, max_boxes=boxes, **options
            )
            return self._projected(found)
        if checkpoint is not None:
            raise InputError("optimize cannot keep a checkpoint of a problem with forall")
        self._reporter = Reporter(progress, "optimize")
        try:
            status = self._rounds(starts)
        except _Stopped as stop:
            status = "optimal" if self._is_closed() else stop.args[0]
        finally:
            self._reporter.close()
        return self._projected(self._concluded(status))

    def _concluded(self, status: str) -> Any:
        best, last = self._best, self._last
        if status == "infeasible":
            self._lower, self._upper, best = math.inf, -math.inf, None
        elif best is not None:  # within the tolerances, the point may be better than any exact one
            at_x = Function(last.objective, self._variables).range(Interval(best.x))
            self._lower = min(self._lower, float((self._sign * at_x).lo))
            if not best.exact:  # and so the boxes are those of the problem within them
                last = self._widened(last)
        limit: Any = {"lower_bound" if self._sign < 0 else "upper_bound": self._sign * self._upper}
        left = last.bounds[None] if best is None else last.contract(**limit).boxes[None]
        boxes = left[: int(status != "infeasible")]
        blank = best or self._optimize(last, max_boxes=0, progress=False)
        return replace(
            blank,
            status=status,
            value=trusted(*map(np.array, self._ends())),
            x=best and best.x,
            witness=best and best.witness,
            boxes=boxes,
            pending=boxes[: int(status not in ("optimal", "unresolved"))],
            stats=statistics(self._counts, self._limits.elapsed()),
            history=np.array(self._history).reshape(-1, 3),
        )

    def _projected(self, found: Any) -> Any:
        """Without the variables of `exists`."""
        n = len(self._problem.variables)
        fields = {name: getattr(found, name) for name in ("x", "witness", "boxes", "pending")}
        cut = {name: value[..., :n] for name, value in fields.items() if value is not None}
        return replace(found, variables=self._problem.variables, **cut)
