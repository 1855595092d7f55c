"""The kit's interfaces, and the worker that takes a batch through them.

A search chooses a `Kit`. For each model, a `Crew` sets the kit's parts up once, and keeps one `Worker`
for each thread. A worker has all that changes while batches are explored: its scheduler, its random
numbers, its incumbent and its facts. Workers exchange those only between rounds, in a fixed order, so
what a batch becomes never depends on which thread was faster.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from ..engine.work import CALL, ENTRY, charge
from ..presolve.step import Reduction
from .batch import Batch
from .part import THOROUGH, Part
from .points.incumbent import Incumbent
from .schedule import Scheduled, Scheduler, share_removed

#: Without a point, or while the gap stays wide, a point source's least share is so many times as large.
_URGENCY = 5.0


class Stage(Scheduled):
    """Narrows boxes. It may remove only points that the search does not ask for: infeasible ones,
    and under an objective also those that are no global minimisers.

    Threads share a stage, so it keeps nothing that changes, unless it runs only where `worker.leads`.
    """

    def __init__(self, part: Part) -> None:
        self.part = part

    def applies(self, batch: Batch, worker: Worker) -> bool:
        """Whether it has anything to try. The scheduler decides whether it does."""
        return True

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        """Narrow the batch in place, and return which boxes are still open."""
        raise NotImplementedError


class Source(Scheduled):
    """Looks for good feasible points. It is not trusted: only the incumbent accepts a point."""

    narrows = False

    def __init__(self, part: Part) -> None:
        self.part = part

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return True

    def propose(self, batch: Batch, worker: Worker) -> None:
        """Offer points to `worker.incumbent`, perhaps starting from the open boxes."""
        raise NotImplementedError


class Brancher:
    """Cuts the boxes that the stages have left open."""

    def __init__(self, part: Part) -> None:
        self.part = part

    def scores(self, batch: Batch) -> np.ndarray:
        """How much each side matters, `(boxes, n)`."""
        return np.zeros((batch.size, batch.n))

    def branch(self, batch: Batch, worker: Worker) -> Batch:
        """Children that cover the boxes, but for those that it gives to `worker.finish`."""
        raise NotImplementedError


class Fact(Protocol):
    """Something that was learnt about a whole part, and holds in every box. It never changes."""

    def narrow(self, batch: Batch) -> None:
        """In place; some boxes may become empty."""


@dataclass(frozen=True)
class Kit:
    """What a search is made of. Stages and point sources run in the order given."""

    presolve: Sequence[type[Reduction]]
    stages: Sequence[Callable[[Part], Stage | Source]]
    brancher: Callable[[Part], Brancher]
    #: See `Scheduler`.
    leverage: float = 1.0


@dataclass
class Outcome:
    """What became of a batch: boxes still to explore, finished ones by kind, and counts."""

    children: Batch
    found: list[tuple[str, Batch]] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class _Reach:
    """A `(2, n)` box that holds all the points that still matter."""

    sides: np.ndarray

    def narrow(self, batch: Batch) -> None:
        lo, hi = batch.sides
        np.maximum(lo, self.sides[0], out=lo)
        np.minimum(hi, self.sides[1], out=hi)


class Worker:
    def __init__(self, crew: Crew, seed: int) -> None:
        self.part, self.brancher, self._stages = crew.part, crew.brancher, crew.stages
        self._seed, self.leads = seed, seed == 0
        self.scheduler = Scheduler(crew.kit.leverage)
        self.incumbent = crew.new_incumbent(crew.part, crew.allowed_gap)
        self.facts: dict[object, Fact] = {}
        #: Groups of points that are worth a local solve.
        self.starts: list[np.ndarray] = []
        #: Where the last sparse local solve ended, if that is feasible, and its multipliers.
        self.multipliers: tuple[np.ndarray, np.ndarray] | None = None
        #: The sparse solves that it has begun afresh.
        self.sparse_solves = 0
        #: Whether the gap is so wide, so late, that better points are all there is to hope for.
        self.is_far = False
        #: The batches that it has begun.
        self.batches = 0
        self._found: list[tuple[str, Batch]] = []

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def finish(self, kind: str, batch: Batch) -> None:
        """Hand boxes to the search as finished; or, under an objective, as still `"open"`."""
        if batch.size:
            self._found.append((kind, batch))

    def cut_off(self, batch: Batch) -> None:
        """Hold the objective's range, if there is one, to the incumbent's cutoff."""
        if self.part.has_objective:
            np.minimum(batch.upper, self.incumbent.cutoff_for(batch), out=batch.upper)

    def propagate(self, batch: Batch, rounds: int | None = None) -> np.ndarray:
        """Propagate the constraints, and that the objective is at most the cutoff."""
        self.cut_off(batch)
        return self.part.propagator.contract(*batch.boxes, rounds=rounds)

    def apply_facts(self, batch: Batch, rounds: int | None = None) -> np.ndarray:
        """Narrow by all that has been learnt, and propagate."""
        for fact in self.facts.values():
            self.cut_off(batch)
            fact.narrow(batch)
        return self.propagate(batch, rounds)

    def reach(self, within: np.ndarray | None = None) -> np.ndarray:
        """`(2, n)` sides round all the points that still matter; `within` is known to hold them."""
        whole = self.part.whole(within)
        before = np.array(whole.sides)[:, 0]
        sides = np.array(whole.sides)[:, 0] if self.apply_facts(whole, THOROUGH)[0] else before
        self.facts[_Reach] = _Reach(sides)
        return sides

    def explore(self, batch: Batch) -> Outcome:
        """Narrow and cut a batch, which it overwrites."""
        scheduler, size, self._found = self.scheduler, batch.size, []
        self.batches += 1
        scheduler.begin_batch(batch.size)
        charge(CALL + 4 * ENTRY * batch.boxes.lo.size)  # for the frontier
        for item in self._stages:
            if not batch.size:
                break
            if (granted := scheduler.grant(item, batch.size)) and item.applies(batch, self):
                if isinstance(item, Source):
                    batch = self._propose(item, batch)
                else:
                    batch = self._narrow(item, batch, granted)
        finished = len(self._found)
        children = self.brancher.branch(batch, self) if batch.size else batch
        scheduler.end_batch()
        uncut = sum(found.size for _, found in self._found[finished:])
        counts = {**scheduler.counts, "boxes": size, "splits": children.size + uncut - batch.size}
        scheduler.counts.clear()
        return Outcome(children, self._found, counts)

    def _open(self, batch: Batch, alive: np.ndarray) -> Batch:
        """Without the boxes that are refuted, or whose bound is now near enough to the best value."""
        if self.part.has_objective:
            closed = alive & (batch.lower >= self.incumbent.level_for(batch))
            if closed.any():
                self.finish("closed", batch.derived(batch.boxes.pick(closed), closed))
                alive = alive & ~closed
        return batch.keep(alive)

    def _propose(self, source: Source, batch: Batch) -> Batch:
        incumbent, level = self.incumbent, self.incumbent.level
        source.propose(batch, self)
        left = self._open(batch, np.ones(batch.size, bool))
        urgency = _URGENCY if incumbent.x is None or self.is_far else 1.0
        self.scheduler.settle(source, incumbent.upper < level, batch.size - left.size, urgency)
        return left

    def _narrow(self, stage: Stage, batch: Batch, granted: int) -> Batch:
        paid = stage.shares[0] == stage.shares[1]
        if paid:
            alive = stage.narrow(batch, self)
        else:
            rows = np.arange(granted) * batch.size // granted
            sample = batch if granted == batch.size else batch.pick(rows)
            before = sample.boxes.copy()
            alive = useful = stage.narrow(sample, self)
            if self.part.has_objective:
                useful = alive & (sample.lower < self.incumbent.enough_for(sample))
            charge(CALL + 6 * ENTRY * before.lo.size)
            gain = share_removed(before, sample.boxes, useful)
            paid = (
                self.scheduler.pays(stage, gain, granted, batch.size) if stage.by_box else gain > 0
            )
            if sample is not batch:
                batch.boxes.lo[rows], batch.boxes.hi[rows] = sample.boxes
                alive, sampled = np.ones(batch.size, bool), alive
                alive[rows] = sampled
        self.part.restore_parameters(batch)
        left = self._open(batch, alive)
        self.scheduler.settle(stage, paid, batch.size - left.size)
        return left


class Crew:
    """`allowed_gap` says how far below an upper bound a box may be closed."""

    def __init__(
        self,
        part: Part,
        kit: Kit,
        allowed_gap: Callable[[float], float] = lambda upper: 0.0,
        new_incumbent: Callable[..., Incumbent] = Incumbent,
    ) -> None:
        self.kit, self.new_incumbent = kit, new_incumbent
        self.part, self.allowed_gap = part, allowed_gap
        self.stages, self.brancher = [make(part) for make in kit.stages], kit.brancher(part)
        self.lead = Worker(self, 0)
        self._workers = [self.lead]

    def worker(self, place: int) -> Worker:
        """The worker for a place in a round, knowing all that the lead knows."""
        while len(self._workers) <= place:
            self._workers.append(Worker(self, len(self._workers)))
        worker = self._workers[place]
        if place:
            worker.facts = dict(self.lead.facts)
            worker.incumbent.adopt(self.lead.incumbent)
            worker.incumbent.slack = self.lead.incumbent.slack
        return worker

    def gather(self) -> Incumbent:
        """The lead's incumbent, once it has the best of all. No worker may be at work."""
        for worker in self._workers[1:]:
            self.lead.incumbent.adopt(worker.incumbent)
        return self.lead.incumbent
