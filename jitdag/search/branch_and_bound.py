"""Branch and bound over the parts of a presolved model: their boxes, their bounds, and when to stop.

A box is *closed* when its lower bound is near enough to the best value, and *stuck* when doubles cannot
cut it. Both are kept, as they may hold minimisers. The least lower bound of all the boxes that are
kept or open is a lower bound on a part's minimum, and its incumbent gives an upper one.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..presolve.model import Model
from ..presolve.step import Answer, Reduction
from ..problem import Problem
from .batch import Batch
from .clusters import coarsened
from .frontier import BestFirst
from .part import Part
from .run.forest import Forest
from .run.search import State, Tree
from .worker import Crew, Kit, Outcome

#: Past this many intervals (128 MiB of bounds) in the frontier, the search goes depth first.
FRONTIER_INTERVALS = 1 << 23
#: Past this many intervals, closed boxes are replaced by the hulls of their clusters.
_CLOSED_INTERVALS = 1 << 21
#: Once no bound can rise further, a point that closes the gap is sought for at least so many boxes.
_PATIENCE = 3000
#: Nor can a bound rise once it is this close, relatively, to the value that it cannot pass.
_NOISE = 1e-13
#: A batch is at most this many boxes, or the best of so many equal shares of its queue.
_LEAST_BATCH, _BATCHES_A_QUEUE = 128, 4
#: The share of the allowed gap that the search aims at. The rest is for rounding; and where there are
#: tolerances, for the step from the best point to an exactly feasible one.
_AIM, _AIM_WITH_TOLERANCES = 0.999, 0.8


class BranchAndBound(Forest):
    """Each of `models` is a part, with a tree of its own."""

    kind, outputs, frontier_type = "optimize", ("closed", "stuck"), BestFirst

    def __init__(
        self,
        problem: Problem,
        kit: Kit,
        presolved: Reduction,
        models: Sequence[Model],
        **options: Any,
    ) -> None:
        self.kit, self.presolved = kit, presolved
        parts = [self.new_part(model) for model in models]
        self._aim = _AIM_WITH_TOLERANCES if any(part.is_widened for part in parts) else _AIM
        #: False in an executor's worker, which sees only some of the boxes.
        self._is_whole = False
        self._hopeless_since: int | None = None
        self._turn, self._diving = 0, [False] * len(parts)
        #: Rows of seconds, lower and upper bound.
        self.history: list[tuple[float, float, float]] = []
        super().__init__(problem, [Crew(part, kit, self._aimed_gap) for part in parts], **options)

    def new_part(self, model: Model) -> Part:
        return Part(model)

    def clear(self) -> None:
        super().clear()
        self._waiting = 0
        #: By part: the incumbent's value, its ceiling, and the bound from which boxes are closed.
        self._uppers, self._ceilings, self._levels = np.full((3, len(self.trees)), math.inf)
        self.retarget(range(len(self.trees)))

    def allowed_gap(self, upper: float) -> float:
        """A gap below `upper` that meets the tolerances, whichever end they are taken from."""
        rtol = self.options["rtol"]
        return max(self.options["atol"], abs(upper) * (rtol / (1.0 + rtol)))

    def _aimed_gap(self, upper: float) -> float:
        return self._aim * self.allowed_gap(upper)

    def is_closed(self, answer: Answer) -> bool:
        return answer.upper - answer.lower <= self.allowed_gap(answer.upper) < math.inf

    def start(self, boxes: Any = None) -> None:
        self._is_whole = True
        lo, hi = self.problem._box.whole_where(self.problem._is_integer).outer
        for tree in range(len(self.trees)) if (lo <= hi).all() else ():
            self.put_back(self.root(tree))

    def retarget(self, changed: Sequence[int]) -> None:
        """After new best points in some parts: share out the allowed gap, and sort the boxes anew."""
        before = self._uppers.copy()
        for k in changed:
            incumbent = self.trees[k].crew.gather()
            self._uppers[k], self._ceilings[k] = incumbent.upper, incumbent.ceiling
        if (before == self._uppers).all():
            return
        if (slack := self.presolved.share_of_gap(self._uppers, self._aimed_gap)) is not None:
            changed = range(len(self.trees))
        for k in changed:
            incumbent = self.trees[k].crew.lead.incumbent
            incumbent.slack = slack
            old, self._levels[k] = self._levels[k], incumbent.level
            self.sort_boxes(k, self._levels[k] < old, self._levels[k] > old)

    def sort_boxes(self, k: int, may_close: bool, may_open: bool) -> None:
        """Move a part's boxes between its frontier and its closed ones, as its level now has it."""
        tree, level = self.trees[k], self._levels[k]
        if may_close and len(tree.frontier):
            done = tree.frontier.remove_from(level)
            self._waiting -= done.size
            self._close(tree, done)
        if may_open:
            closed = tree.found["closed"]
            self.put_back(closed.remove(np.flatnonzero(closed.view().lower < level)))

    def _close(self, tree: Tree, batch: Batch) -> None:
        closed, cutoff = tree.found["closed"], tree.crew.lead.incumbent.cutoff
        closed.push(batch.keep(batch.lower <= cutoff))
        most = _CLOSED_INTERVALS // (self.columns * len(self.trees))
        if len(closed) > max(most, 4):
            every = closed.pop(len(closed))
            hulls = coarsened(every.boxes.pick(every.lower <= cutoff), max(most // 4, 1))
            closed.push(every.derived(hulls, np.zeros(hulls.size, int)))

    def put_back(self, batch: Batch) -> None:
        if batch.size:
            tree, done = self.tree_of(batch), batch.lower >= self._levels[batch.owner[0]]
            if done.any():
                self._close(tree, batch.pick(done))
                batch = batch.pick(~done)
            tree.frontier.crowded = self._waiting * self.columns > FRONTIER_INTERVALS
            tree.frontier.push(batch)
            self._waiting += batch.size

    def store(self, kind: str, batch: Batch) -> None:
        # A box may have been closed under another share of the gap.
        self.put_back(batch) if kind in ("open", "closed") else super().store(kind, batch)

    def waiting(self) -> int:
        return self._waiting

    def take(self, count: int) -> Batch:
        """Parts take turns, first those without a feasible point."""
        size = len(self.trees)
        order = ((self._turn + k) % size for k in range(1, size + 1))
        lacking = np.flatnonzero(self._uppers == math.inf).tolist()
        lacking.sort(key=lambda k: (k - self._turn - 1) % size)
        self._turn = next(
            (k for k in itertools.chain(lacking, order) if len(self.trees[k].frontier)), 0
        )
        queue = self.trees[self._turn].frontier
        # Boxes far from the best are likely to go for nothing once a better point is found.
        # Those without a lower bound may have a long way down, which small batches go sooner.
        wanted = 0 if self._diving[self._turn] else len(queue) // _BATCHES_A_QUEUE
        batch = queue.pop(min(count, max(_LEAST_BATCH, wanted)))
        self._diving[self._turn] = bool((batch.lower == -math.inf).any())
        self._waiting -= batch.size
        return batch

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        self.retarget([batch.owner[0]])
        super().absorb(batch, outcome)

    def _least(self, tree: Tree, kinds: Sequence[str]) -> float:
        """The least lower bound among some kinds of a part's boxes; infinite if there are none."""
        batches = [batch for kind in kinds for batch in tree.stored(kind)]
        if "pending" in kinds:
            batches += [batch for batch in self.in_flight.values() if self.tree_of(batch) is tree]
        return min((float(batch.lower.min()) for batch in batches), default=math.inf)

    def answers(self) -> list[Answer]:
        """What is known of each part's minimum; both bounds are infinite if it has no point."""
        found = []
        for tree in self.trees:
            incumbent, lower = tree.crew.gather(), self._least(tree, ("pending", *self.outputs))
            found.append(Answer(min(lower, incumbent.upper), incumbent.upper, incumbent.x))
        return found

    def value(self) -> Answer:
        """Bounds on the whole minimum."""
        answers = [Answer(lower, upper) for lower, upper, *_ in self.answers()]
        if any(answer.lower == math.inf for answer in answers):
            return Answer(math.inf, math.inf)
        return self.presolved.restore(answers)

    def stop_reason(self) -> str | None:
        if self._is_whole:
            for k in np.flatnonzero(self._uppers == math.inf):
                if not len(self.trees[k].frontier) and self.value().lower == math.inf:
                    return "infeasible"
            if self._is_hopeless():
                return "unresolved"
        return super().stop_reason()

    def _is_hopeless(self) -> bool:
        """No lower bound will pass a stuck box, or a point that cannot be refuted."""
        ceilings = self._ceilings.copy()
        for k in (k for k, tree in enumerate(self.trees) if len(tree.found["stuck"])):
            ceilings[k] = min(ceilings[k], self._least(self.trees[k], ["stuck"]))
        useful, blocked = self._levels.copy(), np.flatnonzero(ceilings < self._levels).tolist()
        for k in blocked:
            size = abs(ceilings[k]) if math.isfinite(ceilings[k]) else 0.0
            useful[k] = ceilings[k] - max(self.allowed_gap(size), _NOISE * size)
        pairs = zip(self.trees, useful, strict=True)
        if not len(blocked) or any(self._least(tree, ["pending"]) < level for tree, level in pairs):
            self._hopeless_since = None
            return False
        since = self._hopeless_since = self._hopeless_since or self.counts["boxes"]
        # Nothing closes a gap that reaches to infinity.
        return self.counts["boxes"] > since + _PATIENCE + (0 if -math.inf in ceilings else since)

    def note_time(self, seconds: float) -> None:
        # Ever rarer, as the bounds take a pass over the frontier.
        if self._is_whole and (not self.history or seconds >= 1.1 * self.history[-1][0]):
            figures = self.summary()
            self.history.append((seconds, figures["lower"], figures["upper"]))

    def summary(self) -> dict[str, Any]:
        lower, upper, *_ = self.value()
        if self.problem.maximizes:
            lower, upper = -upper, -lower
        return {"lower": lower, "upper": upper, "pending": self._waiting}

    def shared(self) -> State:
        points = np.full((len(self.trees), self.columns + 1), np.nan)
        for row, tree in zip(points, self.trees, strict=True):
            incumbent = tree.crew.gather()
            row[-2:] = incumbent.ceiling, incumbent.upper
            if incumbent.x is not None:
                row[: tree.part.n] = incumbent.x
        return {"points": points}

    def _trusts_released_boxes(self) -> bool:
        """Whether release 0.1.0 searched the same models, and lost no point beside their bounds."""
        problem, whole = self.problem, self.problem._is_integer
        box = problem._box.whole_where(whole)
        if box.lacks_double.any() or whole[list(box.written)].any():
            return False
        *rows, goal = problem._dag.roots
        # Its epigraphs saw a maximised objective before it was negated.
        is_shared = problem.maximizes and any(row is goal for row in rows)
        return self.presolved.is_as_released and not is_shared

    @np.errstate(all="ignore")
    def merge(self, state: State) -> None:
        """Points are proved again, not trusted. If one fails, what it cut off is searched again."""
        is_checkpoint = "count.microseconds" in state
        if is_checkpoint and "count.work" not in state and not self._trusts_released_boxes():
            super().merge({name: state[name] for name in state if name.startswith("count.")})
            self.start()
            return
        self._is_whole |= is_checkpoint
        points, failed = state["points"], []
        if points.shape != (len(self.trees), self.columns + 1):
            raise InputError(f"the stored points have the wrong shape {points.shape}")
        for k, (row, tree) in enumerate(zip(points, self.trees, strict=True)):
            incumbent = tree.crew.lead.incumbent
            incumbent.ceiling = min(incumbent.ceiling, float(row[-2]))
            if (
                row[-1] < incumbent.upper
                and not incumbent.offer(row[None, : tree.part.n])[1].feasible
            ):
                failed.append(k)
        self.retarget(range(len(self.trees)))
        super().merge(state)
        for k in failed:
            self.put_back(self.root(k))
