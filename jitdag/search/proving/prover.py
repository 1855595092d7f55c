"""The search for a counterexample, which is a proof when it runs out of boxes.

It is branch and bound on each goal with the cutoff fixed at zero. Of the optimiser's stages it takes
those that remove only points above the cutoff, so the boxes that are left hold every counterexample.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...exact_box import ExactBox
from ...graph.expr import named_variable, number
from ...presolve.entropy import Entropy
from ...presolve.model import Model
from ...problem import Problem
from ...quantifiers import lifted
from ..batch import Batch, Boxes
from ..branchers import LargestError
from ..branching import bisect
from ..frontier import BestFirst
from ..part import Part
from ..points.local_solves import Multistart, Polish
from ..points.sampling import Sampling
from ..run.forest import Forest
from ..run.search import State
from ..stages.growth import Growth
from ..stages.linear_programs import LinearBound, LinearHull
from ..stages.mean_value import MeanValue
from ..stages.propagation import Propagation
from ..stages.quantifiers import Quantifiers
from ..stages.shaving import Shaving
from ..worker import Brancher, Crew, Kit, Stage, Worker
from .algebra import Algebra
from .counterexamples import Refuter, RoundPoints, Statement
from .goals import Goal, GoalPart, goals_of
from .tails import Tails
from .touching import TouchingPoints

#: Once a box is stuck there can be no proof. A counterexample is sought for so many more boxes.
_PATIENCE = 20_000
#: A bound within so many rounding errors of zero will not rise, in a box of this relative width.
_ROUNDINGS, _TINY = 8.0, 1e-6


class Noise(Stage):
    """Gives up on boxes where the goal is lost in rounding errors, or overflows. It also removes those
    that lie on the edge of a strict constraint, which propagation reads as a weak one."""

    name = "noise"

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        part, (lo, hi) = self.part, (end.clip(-1e308, 1e308) for end in batch.sides)
        alive = np.ones(batch.size, bool)
        if any(c.strict for c in part.model.constraints):
            alive = ~part.ranges.fail(batch.sides)
        verdicts = part.evaluator.judge(np.vstack([batch.sides.centres(), lo, hi]))
        least, most = verdicts.lower.reshape(3, -1), verdicts.upper.reshape(3, -1)
        used = part.eps < np.inf
        size, noise = np.maximum(-lo, hi)[:, used], _ROUNDINGS * (most - least)[0] + 1e-300
        is_tiny = ((hi - lo)[:, used] <= _TINY * size).all(axis=1)
        is_flat = (np.abs(most) <= noise).all(axis=0) & (worker.batches > 1)
        stuck = (is_tiny | is_flat) & (batch.lower >= -noise) & (noise < np.inf)
        stuck &= (lo == hi)[:, part.integer & used].all(axis=1) | (size > 2.0**53).any(axis=1)
        is_far = (np.maximum(lo, -hi)[:, used] > 1.0).any(axis=1)
        stuck |= ((least == -np.inf) & (most == np.inf)).all(axis=0) & is_far
        worker.finish("stuck", batch.pick(stuck & alive))
        return alive & ~stuck


class Claimed(Stage):
    """Removes the boxes in which the quantified claims hold throughout."""

    name = "claimed"

    def __init__(self, part: Part, statement: Statement) -> None:
        super().__init__(part)
        self._statement = statement

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        rest = batch.sides.copy()
        alive, sure = self._statement.claimed.decide(rest)
        # Whatever a contraction cuts off is no use to a proof.
        is_whole = ((rest.lo == batch.sides.lo) & (rest.hi == batch.sides.hi)).all(axis=1)
        return ~(alive & sure & is_whole)


class RelativeWidth(Brancher):
    """Where quantifiers hide what matters, the side that is the largest share of its bounds."""

    def branch(self, batch: Batch, worker: Worker) -> Batch:
        part, (lo, hi) = self.part, batch.sides
        eps = np.maximum(part.eps, _TINY * _TINY * part.full_widths)
        batch.tags["rank"] = -((hi - lo) / eps).max(axis=1, initial=0.0)  # the widest go first
        children, whole = bisect(batch, (hi - lo) / part.full_widths, eps, part.integer, 16)
        worker.finish("stuck", batch.pick(whole))
        return children


class Prover(Forest):
    """The problem's constraints are what is given and then the claims: `claims` counts those, the plain
    and the quantified. The variables of a claimed `forall` and of a given `exists` become sides too."""

    kind, outputs, frontier_type = "prove", ("stuck",), BestFirst
    kit = Kit(
        presolve=(Entropy,),
        stages=(
            Propagation,
            RoundPoints,
            Sampling,
            MeanValue,
            Algebra,
            TouchingPoints,
            Growth,
            Tails,
            Quantifiers,
            Polish,
            partial(Shaving, first=1, last=4),
            LinearHull,
            LinearBound,
            Multistart,
            Noise,
        ),
        brancher=LargestError,
        leverage=8.0,
    )

    def __init__(self, problem: Problem, claims: list[int]) -> None:
        plain, quantified = (
            len(problem.constraints) - claims[0],
            len(problem.quantified) - claims[1],
        )
        given, claimed = problem.quantified[:quantified], problem.quantified[quantified:]
        written = problem._model(with_quantified=True).constraints
        some = [q for q in given if q.kind == "exists"]
        every = [q for q in claimed if q.kind == "forall"]
        variables, box, bodies = lifted(
            problem.variables, problem._box, some + every, problem.quantified
        )
        if not variables:  # the kit needs a side
            variables, box = [named_variable("_")], ExactBox([[0.0], [0.0]])
        model = Model(
            variables,
            box,
            [*written[:plain], *(c for body in bodies[: len(some)] for c in body)],
            None,
            frozenset(problem.integers),
            quantified=[q for q in given if q.kind == "forall"],
        )
        self.statement = statement = Statement(
            model,
            [*written[plain:], *(c for body in bodies[len(some) :] for c in body)],
            [q for q in claimed if q.kind == "exists"],
        )
        kit = replace(self.kit, brancher=RelativeWidth) if model.quantified else self.kit
        goals = goals_of(statement.claims, model) or [Goal(number(1))]  # a search needs a tree
        parts = [(GoalPart(model, g, kit.presolve), kit) for g in goals]
        if statement.quantified:  # its goal is never met: only `Claimed` removes feasible boxes
            stages = (Propagation, Quantifiers, partial(Claimed, statement=statement), RoundPoints)
            goal, used = Goal(number(-1), False, tuple(model.constraints)), statement.quantified
            parts.append((GoalPart(model, goal, (), used), Kit((), stages, RelativeWidth)))
        new = partial(Refuter, statement)
        self._turn, self._stuck_since = 0, 0
        super().__init__(problem, [Crew(*part, new_incumbent=new) for part in parts], claims=claims)

    def _refuter(self, tree: int) -> Any:
        return self.trees[tree].crew.gather()

    def counterexample(self) -> np.ndarray | None:
        found = (self._refuter(k).found for k in range(len(self.trees)))
        return next((box for box in found if box is not None), None)

    def is_proved(self) -> bool:
        is_open = self.waiting() or any(len(tree.found["stuck"]) for tree in self.trees)
        return not is_open and self.counterexample() is None

    def start(self, boxes: Any = None) -> None:
        for k in range(len(self.trees)):
            root = self.root(k)
            self.put_back(root.keep(root.sides.holds_points()))

    def take(self, count: int) -> Batch:
        """The goals take turns."""
        order = ((self._turn + k) % len(self.trees) for k in range(len(self.trees)))
        turn = next((k for k in order if len(self.trees[k].frontier)), 0)
        self._turn = turn + 1
        return self.trees[turn].frontier.pop(count)

    def store(self, kind: str, batch: Batch) -> None:
        if kind == "stuck":  # a closed box is proved
            super().store(kind, batch)
            self._stuck_since = self._stuck_since or self.counts["boxes"] + 1

    def stop_reason(self) -> str | None:
        if self.counterexample() is not None:
            return "refuted"
        if self._stuck_since and self.counts["boxes"] > self._stuck_since + _PATIENCE:
            return "stuck"
        return super().stop_reason()

    def summary(self) -> dict[str, Any]:
        stuck = sum(len(tree.found["stuck"]) for tree in self.trees)
        return {"pending": self.waiting(), "undecided": stuck}

    def shared(self) -> State:
        box = self.counterexample()
        return {} if box is None else {"counterexample": box}

    @np.errstate(all="ignore")
    def merge(self, state: State) -> None:
        """A counterexample is proved again, not trusted."""
        super().merge(state)
        if (box := state.get("counterexample")) is not None:
            if box.shape != (2, self.columns - 1):
                raise InputError(f"the stored counterexample has the wrong shape {box.shape}")
            self._refuter(0).confirm(Boxes(*box[:, None]).centres())
