"""Counterexamples. A point that breaks a goal is only a hint, and is tried on the claim itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...engine.work import CALL, charge
from ...graph.expr import Constraint, number
from ...presolve.model import Model
from ...quantifiers import Quantified
from ..batch import Batch, Boxes
from ..evaluator import Verdicts
from ..part import Part
from ..points.incumbent import Incumbent
from ..points.witness import witness
from ..ranges import ConstraintRanges, is_exactly_true
from ..stages.quantifiers import Conjunction
from ..worker import Source, Worker
from .exact_points import round_points
from .goals import GoalPart

#: Of the points of one offer, so many of the worst are tried.
_TRIED = 4
#: Each is first tried rounded to multiples of these: round numbers read well, and meet equations.
_GRIDS = np.array([1.0, 2.0**-3, 2.0**-8, 2.0**-16, 2.0**-32])
#: So many coordinates are tried as the one that meets an equation.
_MOST_COMPLETED = 16


class Statement:
    """What is given, as a model with a constant objective; and what is claimed."""

    def __init__(
        self, model: Model, claims: Sequence[Constraint], quantified: Sequence[Quantified]
    ) -> None:
        self.model, self.claims, self.quantified = model, claims, quantified

    @cached_property
    def part(self) -> Part:
        return Part(replace(self.model, objective=number(0)))

    @cached_property
    def _ranges(self) -> ConstraintRanges:
        return ConstraintRanges(self.model.variables, self.claims)

    def _conjunction(self, quantified: Sequence[Quantified]) -> Conjunction:
        return Conjunction(quantified, self.model.variables, self.part.full_widths)

    @cached_property
    def _given(self) -> Conjunction:
        return self._conjunction(self.model.quantified)

    @cached_property
    def claimed(self) -> Conjunction:
        return self._conjunction(self.quantified)

    def is_false(self, boxes: Boxes) -> np.ndarray:
        """Where the quantifiers that are given hold, and the claim is false or undefined throughout."""
        found = self._ranges.fail(boxes) if self.claims else np.zeros(boxes.size, bool)
        found |= ~self.claimed.decide(boxes.copy())[0]
        found[found] = self._given.decide(boxes.pick(found))[1]
        return found

    def refuting(self, points: np.ndarray) -> np.ndarray:
        """Which points are counterexamples. They are within the bounds, and whole where they must be."""
        found = self.part.evaluator.judge(points).feasible
        found[found] = self.is_false(Boxes(*self.part.box.around(points, points)).pick(found))
        return found

    def completed(self, points: np.ndarray) -> np.ndarray:
        """With one coordinate at a time set by what is given: a linear equation is then met exactly."""
        part = self.part
        is_open = np.tile(
            np.eye(min(part.n, _MOST_COMPLETED), part.n, dtype=bool), (len(points), 1)
        )
        fixed = points.repeat(len(is_open) // len(points), axis=0)
        boxes = part.whole().boxes.pick(np.zeros(len(fixed), int))
        for end in boxes:
            np.copyto(end[:, : part.n], fixed, where=~is_open)
        alive = part.propagator.contract(*boxes)
        return Batch(boxes, part.n).pick(alive).sides.centres()

    def refutes_exactly(self, x: np.ndarray) -> bool:
        """The same in exact arithmetic, for a point where rounding hides the answer."""
        model = self.model
        if model.quantified or not self.part.box.holds(x, x) or self.part.box.lacks_double.any():
            return False
        given = is_exactly_true(model.constraints, model.variables, x)
        return bool(given) and is_exactly_true(self.claims, model.variables, x) is False

    def refuting_box(self, x: np.ndarray) -> np.ndarray | None:
        """For given equations that no double meets: a `(2, n)` box that holds a counterexample."""
        box = witness(self.part, x)
        return box if box is not None and self.is_false(Boxes(*box[:, None]))[0] else None


class Refuter(Incumbent):
    """Its level stays at zero, so that boxes go only where the goal is proved."""

    def __init__(
        self, statement: Statement, part: GoalPart, allowed_gap: Callable[[float], float]
    ) -> None:
        super().__init__(part, allowed_gap)
        self._statement, self._offers = statement, 0
        self.upper = self.cutoff = self.polished = 5e-324 if part.goal.strict else 0.0
        #: A `(2, n)` box that holds a counterexample; mostly a point.
        self.found: np.ndarray | None = None

    def accept(self, upper: float, x: np.ndarray | None) -> None:
        pass

    def adopt(self, other: Incumbent) -> None:
        if self.found is None and isinstance(other, Refuter):
            self.found = other.found

    def offer(
        self, points: np.ndarray, owner: np.ndarray | None = None
    ) -> tuple[np.ndarray, Verdicts]:
        points = self.placed(points)
        verdicts = self._part.evaluator.judge(points)
        doubtful = np.flatnonzero(verdicts.possible & (verdicts.lower < self.upper))
        if len(doubtful) and self.found is None:
            worst = doubtful[np.argsort(verdicts.upper[doubtful], kind="stable")[:_TRIED]]
            self.found = self._tried(points[worst], verdicts.upper[worst[0]] < self.upper)
        return points, verdicts

    def confirm(self, points: np.ndarray) -> None:
        """Try the centre of what was found in another run."""
        self._offers = 0
        if self.found is None:
            self.found = self._tried(self.placed(points), True)

    def _tried(self, points: np.ndarray, breaks_goal: bool) -> np.ndarray | None:
        statement, grids = self._statement, _GRIDS[:, None, None]
        charge(6 * CALL)
        rounded = np.concatenate(np.rint(points / grids) * grids)
        has_equation = any(c.is_equality for c in statement.model.constraints)
        if has_equation:
            rounded = np.vstack([rounded, statement.completed(rounded[:: len(points)])])
        tried = self.placed(np.vstack([rounded, points])) + 0.0
        if (refuting := statement.refuting(tried)).any():
            x = tried[refuting.argmax()]
            return np.array(statement.part.box.around(x, x))
        self._offers += 1
        if self._offers & (self._offers - 1) and self._offers % 16:  # the rest is dear
            return None
        for x in tried[len(rounded) :]:
            if statement.refutes_exactly(x):
                return np.array([x, x])
        return statement.refuting_box(points[0]) if breaks_goal and has_equation else None


class RoundPoints(Source):
    """The roundest point of each box, and its centre."""

    name = "round points"

    def propose(self, batch: Batch, worker: Worker) -> None:
        worker.incumbent.offer(np.vstack([round_points(batch.sides), batch.sides.centres()]))
