"""Branch and bound as a search for the driver: the parts, their queues, and when to stop."""

from __future__ import annotations

import itertools
import math
import numbers
from typing import Any

import numpy as np

from ...errors import InputError
from ...interval import Interval, trusted
from ...problem import Problem
from ..base import Outcome, Search, State
from ..clusters import groups, hulls
from ..driver import clock
from ..frontier import Boxes, joined
from .bounding import Bounder
from .parts import Decomposition
from .queue import OBJECTIVE, TAG, Queue, remove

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


def _tolerance(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number that is not negative; got {value!r}")
    return float(value)


class _Frontier:
    """One queue for each part."""

    def __init__(self, parts: int, columns: int) -> None:
        self.queues, self._columns = [Queue(columns) for _ in range(parts)], columns
        self.count = 0

    def __len__(self) -> int:
        return self.count

    def views(self) -> list[Boxes]:
        return [view for queue in self.queues for view in queue.views()]

    def view(self) -> Boxes:
        return joined(self.views(), self._columns)


def by_part(boxes: Boxes) -> list[tuple[int, Boxes]]:
    tags = boxes.lo[:, TAG]
    if boxes.size and tags.min() == tags.max():
        return [(int(tags[0]), boxes)]
    order = np.argsort(tags, kind="stable")
    parts, starts = np.unique(tags[order], return_index=True)
    pairs = zip(parts, np.split(order, starts[1:]), strict=False)
    return [(int(part), boxes.pick(rows)) for part, rows in pairs]


class Optimizer(Search):
    """Boxes are *closed* when their lower bound is near enough to the best value, and *stuck* when
    doubles cannot cut them. Both are kept, as they may hold minimisers."""

    kind, outputs = "optimize", ("closed", "stuck")

    def __init__(self, problem: Problem, rtol: Any, atol: Any, eq_tol: Any) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"optimize() takes a Problem, not {type(problem).__name__}")
        if problem.objective is None:
            raise InputError(
                "the problem has no objective: give it minimize= or maximize=, or call solve()"
            )
        given = {"rtol": rtol, "atol": atol, "eq_tol": eq_tol}
        options = {name: _tolerance(name, value) for name, value in given.items()}
        self.decomposition = Decomposition(problem, options["eq_tol"])
        self.parts = self.decomposition.parts
        self.bounders = [Bounder(part, self.allowed_gap) for part in self.parts]
        self._copies = np.array([len(part.copies) for part in self.parts], float)
        self._width = max(len(part.system.variables) for part in self.parts)
        #: False in a worker, which sees only some of the boxes.
        self.is_whole = False
        #: Whether the bounds hold no point, be it in a variable that occurs nowhere.
        self.is_void = False
        self._hopeless_since: int | None = None
        self._deadline = math.inf
        self._turn, self._diving = 0, [False] * len(self.parts)
        #: Rows of seconds, lower and upper bound.
        self.history: list[tuple[float, float, float]] = []
        super().__init__(problem, self._width + 2, **options)

    def clear(self) -> None:
        super().clear()
        self.frontier = _Frontier(len(self.parts), self.columns)
        self._levels = np.full(len(self.parts), math.inf)
        self._uppers = np.full(len(self.parts), math.nan)
        self._retarget()

    def rows(self, part: int, boxes: Boxes, ranks: Any = 0.0) -> Boxes:
        """A part's boxes, with the objective last, as rows of the frontier."""
        ends, n = np.zeros((2, boxes.size, self.columns)), boxes.lo.shape[1] - 1
        for row, end, tag in zip(ends, boxes, (part, ranks), strict=True):
            row[:, :n], row[:, OBJECTIVE], row[:, TAG] = end[:, :n], end[:, n], tag
        return Boxes(*ends)

    def boxes_of(self, part: int, rows: Boxes) -> Boxes:
        places = [*range(len(self.parts[part].system.variables)), OBJECTIVE]
        return Boxes(*(end.take(places, axis=1) for end in rows))

    def start(self, boxes: Any = None) -> None:
        for part, bounder in enumerate(() if self.is_void else self.bounders):
            lo, hi = np.column_stack([bounder.bounds, [-np.inf, np.inf]])[:, None]
            self.put_back(self.rows(part, Boxes(lo, hi)))

    def set_deadline(self, deadline: float) -> None:
        """The time on the clock that steps which cannot be cut short should keep to."""
        self._deadline = deadline
        for bounder in self.bounders:
            bounder.insight.deadline = deadline

    def suggest(self, points: np.ndarray) -> None:
        """Try points of the whole problem, and until the deadline local solves from them."""
        for part, bounder in zip(self.parts, self.bounders, strict=True):
            if len(points) and part.copies[0] and not self.is_void:
                own = np.unique(np.vstack([points[:, places] for places in part.copies]), axis=0)
                verdicts = bounder.incumbent.offer(own)[1]
                if clock() < self._deadline:
                    order = np.lexsort((verdicts.upper, ~verdicts.feasible))
                    bounder.incumbent.polish(own[order[:4]])
        self._retarget()

    def _total(self, lowers: np.ndarray, uppers: np.ndarray, less: Any = 0.0) -> Interval:
        """The objective where the parts' values are in these bounds, or their sum is `less` lower."""
        largest, outer = np.finfo(float).max, self.decomposition.outer
        values = trusted(np.minimum(lowers, largest), np.maximum(uppers, -largest))
        if outer is None:
            return values[0]
        inner = (values * self._copies).sum() - Interval(0.0 * less, less)
        return outer.range((inner & self.decomposition.domain)[..., None])

    def allowed_gap(self, upper: float) -> float:
        """A gap below `upper` that meets the tolerances, whichever end they are taken from."""
        rtol = self.options["rtol"]
        return max(self.options["atol"], abs(upper) * (rtol / (1.0 + rtol)))

    def _retarget(self) -> None:
        """After a new best point: share the allowed gap among the parts, and sort the boxes anew."""
        uppers = np.array([bounder.incumbent.best.upper for bounder in self.bounders])
        if (uppers == self._uppers).all():
            return
        self._uppers = uppers
        if self.decomposition.outer is not None and np.isfinite(uppers).all():
            upper = float(self._total(uppers, uppers).hi)
            gap = 0.99 * self.allowed_gap(upper)
            ladder = min(gap, 1e200) * 2.0 ** np.arange(-60.0, 60.0, 0.5)
            fits = ladder[upper - self._total(uppers, uppers, ladder).lo <= gap]
            for bounder in self.bounders:
                bounder.slack = float(fits.max(initial=0.0) / self._copies.sum())
        old, self._levels = self._levels, np.array([b.level() for b in self.bounders])
        for part in np.flatnonzero(self._levels < old):
            done = self.frontier.queues[part].remove_from(self._levels[part])
            self.frontier.count -= done.size
            self._close(done)
        if (self._levels > old).any():
            closed = self.found["closed"]
            lo = closed.view().lo
            again = lo[:, OBJECTIVE] < self._levels[lo[:, TAG].astype(int)]
            self.put_back(remove(closed, np.flatnonzero(again)))

    def _close(self, boxes: Boxes) -> None:
        closed = self.found["closed"]
        closed.push(boxes.pick(self._may_hold_minimiser(boxes)))
        if len(closed) * self.columns > _CLOSED_INTERVALS:
            every = closed.pop(len(closed))
            for _, own in by_part(every.pick(self._may_hold_minimiser(every))):
                own.hi[:, TAG] = own.lo[:, TAG]
                most = _CLOSED_INTERVALS // (4 * self.columns * len(self.parts))
                closed.push(coarsened(own, max(most, 1), np.zeros(self.columns)))

    def _may_hold_minimiser(self, boxes: Boxes) -> np.ndarray:
        return boxes.lo[:, OBJECTIVE] <= self._uppers[boxes.lo[:, TAG].astype(int)]

    def put_back(self, boxes: Boxes) -> None:
        crowded = self.frontier.count * self.columns > FRONTIER_INTERVALS
        for part, own in by_part(boxes):
            done = own.lo[:, OBJECTIVE] >= self._levels[part]
            if done.any():
                self._close(own.pick(done))
                own = own.pick(~done)
            self.frontier.queues[part].crowded = crowded
            self.frontier.queues[part].push(own)
            self.frontier.count += own.size

    def take(self, count: int) -> Boxes:
        """Parts take turns, first those without a feasible point."""
        queues, size = self.frontier.queues, len(self.parts)
        order = ((self._turn + k) % size for k in range(1, size + 1))
        lacking = np.flatnonzero(self._uppers == math.inf).tolist()
        lacking.sort(key=lambda part: (part - self._turn - 1) % size)
        self._turn = next((k for k in itertools.chain(lacking, order) if len(queues[k])), 0)
        queue = queues[self._turn]
        # Boxes far from the best are likely to go for nothing once a better point is found.
        # Those without a lower bound may have a long way down, which small batches go sooner.
        wanted = 0 if self._diving[self._turn] else len(queue) // _BATCHES_A_QUEUE
        batch = queue.pop(min(count, max(_LEAST_BATCH, wanted)))
        self._diving[self._turn] = bool((batch.lo[:, OBJECTIVE] == -math.inf).any())
        self.frontier.count -= batch.size
        return batch

    def expand(self, boxes: Boxes) -> Outcome:
        part = int(boxes.lo[0, TAG])
        children, ranks, closed, stuck = self.bounders[part].step(self.boxes_of(part, boxes))
        found = {"closed": joined(closed, stuck.lo.shape[1]), "stuck": stuck}
        found = {name: self.rows(part, own) for name, own in found.items() if own.size}
        return Outcome(self.rows(part, children, ranks), found, {"splits": children.size // 2})

    @np.errstate(all="ignore")
    def absorb(self, outcome: Outcome) -> None:
        self._retarget()
        self.put_back(outcome.children)
        for name, boxes in outcome.found.items():
            (self.put_back if name == "closed" else self.found[name].push)(boxes)
        self.counts.update(outcome.counts)

    def _least(self, views: list[Boxes]) -> np.ndarray:
        """Each part's least lower bound among some boxes; NaN if it has none."""
        least = np.full(len(self.parts), np.nan)
        for lo, _ in views:
            if len(least) == 1 and len(lo):
                least = np.fmin(least, lo[:, OBJECTIVE].min())
            elif len(lo):
                np.fmin.at(least, lo[:, TAG].astype(int), lo[:, OBJECTIVE])
        return least

    def _open(self) -> list[Boxes]:
        return [*self.frontier.views(), *self.in_flight.values()]

    @np.errstate(all="ignore")
    def value(self) -> tuple[float, float]:
        """Bounds on the minimum; `(inf, inf)` if there is no feasible point."""
        uppers = np.array([bounder.incumbent.best.upper for bounder in self.bounders])
        lowers = self._least(self._open() + [stack.view() for stack in self.found.values()])
        if (np.isnan(lowers) & (uppers == math.inf)).any():
            return math.inf, math.inf
        value = self._total(np.fmin(lowers, uppers), uppers)
        return float(value.lo), math.inf if math.inf in uppers else float(value.hi)

    @np.errstate(all="ignore")
    def stop_reason(self) -> str | None:
        if not self.is_whole:
            return super().stop_reason()
        for part in np.flatnonzero(self._uppers == math.inf):
            if not len(self.frontier.queues[part]) and self.value()[0] == math.inf:
                return "infeasible"
        # No lower bound will pass a stuck box, or a point that cannot be refuted.
        ceilings = np.array([bounder.incumbent.ceiling for bounder in self.bounders])
        if len(self.found["stuck"]):
            ceilings = np.fmin(ceilings, self._least([self.found["stuck"].view()]))
        blocked = ceilings < self._levels
        if blocked.any():
            sizes = np.where(np.isfinite(ceilings), np.abs(ceilings), 0.0).tolist()
            margins = [max(self.allowed_gap(size), _NOISE * size) for size in sizes]
            useful = np.where(blocked, np.minimum(ceilings - margins, self._levels), self._levels)
            if not (self._least(self._open()) < useful).any():
                since = self._hopeless_since = self._hopeless_since or self.counts["boxes"]
                # Nothing closes a gap that reaches to infinity.
                patience = _PATIENCE + (0 if -math.inf in ceilings else since)
                if self.counts["boxes"] > since + patience:
                    return "unresolved"
                return super().stop_reason()
        self._hopeless_since = None
        return super().stop_reason()

    def note_time(self, seconds: float) -> None:
        # Ever rarer, as the bounds take a pass over the frontier.
        if self.is_whole and (not self.history or seconds >= 1.1 * self.history[-1][0]):
            figures = self.summary()
            self.history.append((seconds, figures["lower"], figures["upper"]))

    def summary(self) -> dict[str, Any]:
        lower, upper = self.value()
        if self.problem.maximizes:
            lower, upper = -upper, -lower
        return {"lower": lower, "upper": upper, "pending": len(self.frontier)}

    def shared(self) -> State:
        points = np.full((len(self.parts), self._width + 2), np.nan)
        for row, bounder in zip(points, self.bounders, strict=True):
            (row[-1], x), row[-2] = bounder.incumbent.best, bounder.incumbent.ceiling
            if x is not None:
                row[: len(x)] = x
        return {"points": points}

    @np.errstate(all="ignore")
    def merge(self, state: State) -> None:
        """Points are proved again, not trusted."""
        points = state["points"]
        if points.shape != (len(self.parts), self._width + 2):
            raise InputError(f"the stored points have the wrong shape {points.shape}")
        for name in ("pending", *self.outputs):
            tags: Any = state[name][0, :, TAG] if name in state and state[name].ndim == 3 else []
            if not np.isin(tags, np.arange(len(self.parts))).all():
                raise InputError(f"the stored boxes {name!r} belong to no part of the problem")
        for row, bounder in zip(points, self.bounders, strict=True):
            bounder.incumbent.ceiling = min(bounder.incumbent.ceiling, float(row[-2]))
            if row[-1] < bounder.incumbent.best.upper:
                bounder.incumbent.offer(row[None, : bounder.bounds.shape[1]])
        self._retarget()
        super().merge(state)
        if "closed" in state:  # they may have been closed under another share of the gap
            self.put_back(self.found["closed"].pop(state["closed"].shape[1]))


def coarsened(boxes: Boxes, most: int, gap: np.ndarray) -> Boxes:
    """At most so many boxes that cover the given ones: the hulls of clusters, or of several."""
    order, starts = groups(boxes, gap)
    return hulls(boxes, order, starts[:: max(-(-len(starts) // most), 1)])
