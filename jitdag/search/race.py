"""Two kits race on each part: the stages in lanes, and branch and cut.

Which of them suits a model shows only by trying, and a tree that one has grown is a poor start for the
other. So a part that is not finished soon gets a second tree, from its root. Each tree by itself covers
all the points that matter, so either may stand for the part; they share the best point, and the first
to be finished ends the search. Most of the work goes to the one whose bound was higher at equal work.
"""

from __future__ import annotations

import bisect
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..lp.sparse.lifted import can_lift
from ..presolve.step import Answer
from .batch import Batch
from .branch_and_bound import BranchAndBound
from .part import Part
from .run.search import State, Tree
from .worker import Crew, Kit, Outcome

#: The work after which branch and cut joins: soon where it mostly wins, and else only in a long search.
_SOON, _LATE = 8e7, 1e9
#: Without integers it waits so many times as long, as the lanes finish more of those soon.
_IF_CONTINUOUS = 3.0
#: It mostly wins with constraints and from so many variables on, or with so many integers.
_MANY_VARIABLES, _MANY_INTEGERS = 25, 8
#: The work that it gets before it is judged, that of a turn, and the share of the tree that is behind.
_TRIAL, _TURN, _TRAILING = 2e8, 4e7, 0.08
#: Its share while it is behind on a model that it mostly wins: without integers, and with them.
_FAVOURED = (0.25, 0.6)


@dataclass
class _Runner:
    tree: Tree
    cuts: bool
    work: int = 0
    #: Its work and its least lower bound at the end of each turn.
    marks: list[tuple[float, float]] = field(default_factory=list)

    def bound_at(self, work: float) -> float:
        return self.marks[min(bisect.bisect_left(self.marks, (work,)), len(self.marks) - 1)][1]


def _suits_cuts(part: Part) -> bool:
    is_large = part.n >= _MANY_VARIABLES and bool(part.model.constraints)
    return is_large or len(part.model.integers) >= _MANY_INTEGERS


class Race(BranchAndBound):
    """`trees` has the tree of each part whose turn it is."""

    rival_kit: Kit

    def clear(self) -> None:
        super().clear()
        #: By part: its runners, first the one whose turn it is.
        self._runners = [[_Runner(tree, self._cuts(tree.crew))] for tree in self.trees]
        self._due: set[int] = set()

    def _cuts(self, crew: Crew) -> bool:
        return crew.kit is self.rival_kit

    def _other_tree(self, k: int) -> Tree:
        """An empty one for a part, with the kit that its present tree does not have."""
        tree = self.trees[k]
        crew = Crew(
            tree.part, self.kit if self._cuts(tree.crew) else self.rival_kit, self._aimed_gap
        )
        return Tree(crew, tree.empty, self.frontier_type, self.outputs)

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        super().absorb(batch, outcome)
        k = int(batch.owner[0])
        runner = self._runners[k][0]
        runner.work += outcome.counts["work"]
        last = runner.marks[-1][0] if runner.marks else 0.0
        if self._is_whole and runner.work >= max(last + _TURN, 1.02 * last):
            self._due.add(k)

    def take(self, count: int) -> Batch:
        while self._due and not self.in_flight:
            self._end_turn(min(self._due))
        return super().take(count)

    def _ranked(self, k: int) -> list[_Runner]:
        """A part's runners, the leader first."""
        runners = self._runners[k]
        if not all(runner.marks for runner in runners):
            return sorted(runners, key=lambda runner: not runner.marks)
        work, suits = min(runner.work for runner in runners), _suits_cuts(self.trees[k].part)
        # Bounds that differ by less than the allowed gap tell nothing.
        head = self.allowed_gap(min(abs(runners[0].bound_at(work)), 1e300))
        return sorted(
            runners, key=lambda r: (-r.bound_at(work) - head * (r.cuts == suits), r.cuts != suits)
        )

    def _end_turn(self, k: int) -> None:
        self._due.remove(k)
        runners, tree = self._runners[k], self.trees[k]
        if not len(tree.frontier):
            return
        runners[0].marks.append((runners[0].work, self._least(tree, ("pending", *self.outputs))))
        if len(runners) == 1:
            soon = _SOON if tree.part.model.integers else _IF_CONTINUOUS * _SOON
            is_early = _suits_cuts(tree.part) and not runners[0].cuts
            if runners[0].work >= (soon if is_early else _LATE) and can_lift(tree.part.system):
                runners.append(_Runner(self._other_tree(k), not runners[0].cuts))
                runners[1].tree.frontier.push(self.root(k))
                self._swap(k)
            return
        (ahead, behind), resting = self._ranked(k), runners[1]
        share = _TRAILING
        if behind.cuts and _suits_cuts(tree.part):
            share = _FAVOURED[bool(tree.part.model.integers)]
        chosen = behind if behind.work < share * (ahead.work + behind.work) else ahead
        chosen = next(
            (runner for runner in runners if runner.cuts and runner.work < _TRIAL), chosen
        )
        if chosen is resting or resting.marks[-1][1] >= self._levels[k]:
            self._swap(k)

    def _swap(self, k: int) -> None:
        self._runners[k].reverse()
        self._put_in_place(k, self._runners[k][0].tree)

    def _put_in_place(self, k: int, tree: Tree) -> None:
        old, lead = self.trees[k], tree.crew.lead
        lead.incumbent.adopt(old.crew.gather())
        lead.incumbent.slack = old.crew.lead.incumbent.slack
        lead.facts.update(old.crew.lead.facts)
        self.trees[k] = tree
        self._crews = [tree.crew for tree in self.trees]
        self._waiting += len(tree.frontier) - len(old.frontier)
        self.sort_boxes(k, True, True)

    def answers(self) -> list[Answer]:
        answers = super().answers()
        for k, (answer, runners) in enumerate(zip(answers, self._runners, strict=True)):
            if len(runners) > 1 and runners[1].marks:
                answers[k] = answer._replace(
                    lower=min(max(answer.lower, runners[1].marks[-1][1]), answer.upper)
                )
        return answers

    def shared(self) -> State:
        return {
            **super().shared(),
            "cuts": np.array([self._cuts(tree.crew) for tree in self.trees], float),
        }

    def snapshot(self) -> State:
        """With the boxes of each part's leader, unless some of the other's are being worked on."""
        present, points = self.trees, super().shared()
        if not self.in_flight:
            self.trees = [
                self._ranked(k)[0].tree if len(tree.frontier) else tree
                for k, tree in enumerate(present)
            ]
        try:
            return super().snapshot() | points
        finally:
            self.trees = present

    def merge(self, state: State) -> None:
        """Stored boxes go on with the kit that made them."""
        cuts: Any = state.get("cuts", ())
        for k, tree in enumerate(self.trees) if np.shape(cuts) == (len(self.trees),) else ():
            is_new = not len(tree.frontier) and not any(map(len, tree.found.values()))
            differs = cuts[k] and not self._cuts(tree.crew)
            if differs and is_new and not self.in_flight and can_lift(tree.part.system):
                self._runners[k] = [_Runner(self._other_tree(k), True)]
                self._put_in_place(k, self._runners[k][0].tree)
        super().merge(state)
