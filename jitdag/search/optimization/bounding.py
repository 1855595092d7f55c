"""One step of branch and bound on a batch of boxes of one part."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ...contract.newton import Newton
from ...contract.propagator import Propagator
from ...graph.build import variable
from ...lp.polytope import Polytope
from ...lp.tightened import tightened_polytope
from ..bisection import bisect
from ..driver import clock
from ..frontier import Boxes
from ..payoff import Stage, share_removed
from ..pruning import load_relaxation
from .evaluator import Evaluator
from .first_order import Derivatives, FirstOrder
from .incumbent import Incumbent, centres
from .insight import Insight
from .parts import Part
from .quadratic import least_norm
from .stationary import Stationarity

#: Propagation goes on while it cuts this share off a side, for at most so many rounds.
_RATIO, _ROUNDS = 0.05, 12
#: Shaving cuts so many sides into so many slices, and propagates each for so many rounds.
_SHAVED, _SLICES, _SLICE_ROUNDS = 4, 4, 3
#: A box that a stage removes is taken to save the work of this many; and a stage that removes less
#: than this share does not pay, however cheap it is.
_WORTH, _LEAST_GAIN = 10.0, 0.05
#: Boxes are cut again until there are this many children: in one variable, and in several.
_FILL_LINE, _FILL = 128, 16
#: What a fractional value adds to an integer's score, where the others' sum to about one.
_FRACTIONAL = 1.0
#: The least number of boxes on which a stage is tried out.
_SAMPLE = 32
#: Many searches end within this many batches, before costly preparations could pay.
_FIRST_LESSON = 5


class Batch:
    """Boxes with the objective as their last column, and what the stages have noted about each."""

    def __init__(self, boxes: Boxes) -> None:
        self.boxes = boxes
        self.derivatives: Derivatives | None = None
        self.notes: dict[str, np.ndarray] = {}
        self.closed: list[Boxes] = []

    def keep(self, alive: np.ndarray) -> None:
        if not alive.all():
            rows = np.flatnonzero(alive)
            self.boxes = self.boxes.pick(rows)
            self.notes = {name: array[rows] for name, array in self.notes.items()}
            self.derivatives = self.derivatives and self.derivatives.pick(rows)


def _is_unbounded(batch: Batch) -> bool:
    return bool(np.isinf(batch.boxes.hi[:, :-1] - batch.boxes.lo[:, :-1]).any())


def _cuts_towards_zero(boxes: Boxes) -> np.ndarray:
    """For boxes without a lower bound: halving would take a thousand steps to a pole at zero."""
    lo, hi = boxes.lo[:, :-1], boxes.hi[:, :-1]
    bottomless = boxes.lo[:, -1:] == -np.inf
    if not bottomless.any():
        return np.full(lo.shape, np.nan)
    cuts = np.where((lo < 0.0) & (hi > 0.0), 0.0, (lo + hi) * (hi - lo) ** 0.25)
    return np.where(bottomless & (lo <= 0.0) & (hi >= 0.0) & (hi - lo < 1e-6), cuts, np.nan)


class Step(NamedTuple):
    """Children with their ranks, and boxes that are close enough or cannot be cut."""

    children: Boxes
    ranks: np.ndarray
    closed: list[Boxes]
    stuck: Boxes


@cache
def _load_kernels() -> None:
    """Compile those of the later stages now, and not in the middle of some other, timed search."""
    x, unit = variable("x"), np.array([[[0.0]], [[1.0]]])
    load_relaxation()
    least_norm(np.ones((1, 1, 1)), *unit)
    bisect(Boxes(*unit), unit[1], np.ones(1), np.zeros(1, bool), cuts=unit[0])
    Newton([x], np.zeros(1, np.int64), [x == 0]).contract(*unit)


class Bounder:
    def __init__(self, part: Part, allowed_gap: Callable[[float], float]) -> None:
        _load_kernels()
        self._system = system = part.system
        self._n, self._integer = len(system.variables), system.is_integer
        whole = [np.ceil(part.inner[0]), np.floor(part.inner[1])]
        self.bounds, self._inner = (
            np.where(self._integer, whole, ends) for ends in (part.bounds, part.inner)
        )
        self._evaluator = Evaluator(system)
        self.incumbent = Incumbent(self._evaluator, self.propagate, self._inner)
        #: This part's share of the allowed gap; with `None`, it is treated as the whole problem.
        self.slack: float | None = None
        self._allowed_gap = allowed_gap
        self._batches, self._seconds, self._boxes = 0, 0.0, 0
        self._stages: dict[str, Stage] = {}
        self._unpaid: set[str] = set()
        self._full_widths = np.ones(self._n)
        self.insight = Insight(system, self.bounds, self.incumbent, self.propagate)

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(self._system, "all", _RATIO, 0.0, _ROUNDS)

    @cached_property
    def _first_order(self) -> FirstOrder:
        return FirstOrder(self._evaluator, self._inner)

    @cached_property
    def _stationarity(self) -> Stationarity:
        return Stationarity(self._system)

    @cached_property
    def _polytope(self) -> Polytope:
        return tightened_polytope(self._system)

    def level(self) -> float:
        """The lower bound from which a box is closed."""
        upper = self.incumbent.best.upper
        slack = 0.999 * self._allowed_gap(upper) if self.slack is None else self.slack
        return min(math.nextafter(upper - slack, math.inf), upper) if upper < math.inf else upper

    def propagate(self, boxes: Boxes, rounds: int | None = None) -> np.ndarray:
        np.minimum(boxes.hi[:, -1], self.incumbent.best.upper, out=boxes.hi[:, -1])
        return self._propagator.contract(*boxes, rounds=rounds)

    def _known(self, boxes: Boxes, rounds: int | None = None) -> np.ndarray:
        """Apply the best value and all else that is known of the whole part, and propagate."""
        np.minimum(boxes.hi[:, -1], self.incumbent.best.upper, out=boxes.hi[:, -1])
        self.insight.contract(boxes)
        return self.propagate(boxes, rounds)

    def narrowed(self, boxes: Boxes) -> Boxes:
        """What is left of finished boxes under the final best value, without the objective."""
        # A part that was never searched has no programs yet, and an early stop must not be slow.
        searched = self._batches or (boxes.lo[:, -1] > -math.inf).any()
        if searched and self.incumbent.best.x is not None:
            boxes = boxes.pick(self._known(boxes, 50))
        return Boxes(boxes.lo[:, :-1], boxes.hi[:, :-1])

    def _begin(self, boxes: Boxes) -> None:
        n = self._n
        self.propagate(boxes, 100)
        alive = boxes.pick(boxes.holds_points())
        if alive.size:
            lo, hi = alive.lo[:, :n].min(axis=0), alive.hi[:, :n].max(axis=0)
            self._full_widths = np.clip(hi - lo, 1e-100, 1e8)
            starts = self.incumbent.begin(lo, hi)
            if n > 1 and alive.lo[:, n].min() < self.level():
                self.incumbent.polish(np.vstack([starts[:3], centres(lo, hi)]))

    def _centred(self, batch: Batch) -> np.ndarray:
        """The monotonicity test and the mean value form. The centres are tried as points."""
        n, boxes, first_order = self._n, batch.boxes, self._first_order
        at = batch.derivatives = first_order.derivatives(boxes)
        gradient = first_order.gradient(at)
        alive = first_order.monotonicity(boxes, at, gradient)
        points, verdicts = self.incumbent.offer(centres(boxes.lo[:, :n], boxes.hi[:, :n]))
        batch.notes.update(points=points, ranks=verdicts.upper)
        np.minimum(boxes.hi[:, n], self.incumbent.best.upper, out=boxes.hi[:, n])
        centre = Boxes(*(np.column_stack([points, end]) for end in verdicts[:2]))
        return alive & first_order.mean_value(boxes, at, gradient, centre)

    def _scores(self, batch: Batch) -> np.ndarray:
        (lo, hi), n = batch.boxes, self._n
        assert batch.derivatives is not None
        relative = np.minimum((hi - lo)[:, :n] / self._full_widths, 1.0)
        return self._first_order.scores(
            batch.boxes, batch.derivatives, relative, batch.notes.get("multipliers")
        )

    def _shave(self, batch: Batch) -> np.ndarray:
        order = np.argsort(-self._scores(batch), axis=1)[:, :_SHAVED]
        return self._propagator.contract(*batch.boxes, order, _SLICES, _SLICE_ROUNDS)

    def _newton(self, batch: Batch) -> np.ndarray:
        assert batch.derivatives is not None
        alive = np.ones(batch.boxes.size, bool)
        is_free = self._first_order.is_free(batch.boxes, batch.derivatives)
        todo = np.flatnonzero(is_free.any(axis=1))
        for _ in range(6):
            if not len(todo) or not self._stationarity.usable:
                break
            part = batch.boxes.pick(todo)
            widths = part.hi - part.lo
            alive[todo] = left = self._stationarity.contract(part, is_free[todo])
            batch.boxes.lo[todo], batch.boxes.hi[todo] = part
            todo = todo[left & (part.hi - part.lo < 0.5 * widths).any(axis=1)]
        return alive

    def _hull(self, batch: Batch) -> np.ndarray:
        return self._relax(batch, sides=True)

    def _relax(self, batch: Batch, sides: bool = False) -> np.ndarray:
        alive, points, multipliers = self._polytope.relax(*batch.boxes, sides=sides)
        if self._polytope.usable and alive.any():
            batch.notes.update(points=points, multipliers=multipliers)
            self.incumbent.offer(points[alive])
            alive &= self.propagate(batch.boxes)
        return alive

    def _run(self, stage: Callable[[Batch], np.ndarray], batch: Batch) -> bool:
        """Run a costly stage if it is due; it pays if it saves more work than it costs."""
        name = stage.__name__
        schedule = self._stages.setdefault(name, Stage())
        if not batch.boxes.size or not schedule.is_due():
            return False
        # One that has not been paying must show on a sample, which is thrown away, that it does.
        is_trial = name in self._unpaid and batch.boxes.size > 2 * _SAMPLE
        if is_trial:
            batch = copy.copy(batch)
            batch.keep(np.arange(batch.boxes.size) % min(batch.boxes.size // _SAMPLE, 16) == 0)
        before, began = batch.boxes.copy(), clock()
        alive = stage(batch)
        cost = (clock() - began) / before.size
        # A box whose bound nears a value that no bound can pass is as good as closed, point or not.
        ceiling, enough = self.incumbent.ceiling, self.level()
        if math.isfinite(ceiling):
            enough = min(enough, ceiling - self._allowed_gap(ceiling))
        gain = share_removed(before, batch.boxes, alive & (batch.boxes.lo[:, -1] < enough))
        paid = gain > max(_LEAST_GAIN, cost * self._boxes / (_WORTH * self._seconds))
        schedule.record(paid)
        (self._unpaid.discard if paid else self._unpaid.add)(name)
        if not is_trial:
            self._sort(batch, alive)
        return not is_trial

    def _sort(self, batch: Batch, alive: np.ndarray) -> None:
        done = alive & (batch.boxes.lo[:, -1] >= self.level())
        if done.any():
            batch.closed.append(batch.boxes.pick(done))
        batch.keep(alive & ~done)

    def step(self, boxes: Boxes) -> Step:
        began, n, constrained = clock(), self._n, bool(self._system.constraints)
        if not self._batches:
            self._begin(boxes)
        self._batches += 1
        self.insight.bound_growth()
        batch = Batch(boxes)
        self._sort(batch, self._known(boxes))
        if batch.boxes.size:
            self._sort(batch, self._centred(batch))
        self._boxes += boxes.size
        self._seconds += clock() - began
        began = clock()
        if n > 1:
            self._run(self._shave, batch)
            if self._batches > 3:
                self._run(self._newton, batch)
        wanted = constrained or (n > 1 and self._batches > _FIRST_LESSON) or _is_unbounded(batch)
        if wanted and not self._run(self._hull, batch):
            self._run(self._relax, batch)
        if batch.boxes.size and (n > 1 or constrained):
            self.incumbent.improve(batch.boxes, batch.notes["points"], self.level(), self._seconds)
            if self._batches > _FIRST_LESSON:
                self.insight.learn(batch.boxes, batch.notes["points"], self.level, self._seconds)
            self._sort(batch, batch.boxes.lo[:, n] <= self.incumbent.best.upper)
        step = self._branch(batch)
        self._seconds += clock() - began
        return step

    def _branch(self, batch: Batch) -> Step:
        n, closed = self._n, batch.closed
        if self._integer.any():
            for end, rounded in zip(batch.boxes, (np.ceil, np.floor), strict=True):
                rounded(end[:, :n], out=end[:, :n], where=self._integer)
            batch.keep(batch.boxes.holds_points())
        boxes = batch.boxes
        if not boxes.size:
            return Step(boxes, np.empty(0), closed, boxes)
        scores, cuts = self._scores(batch), _cuts_towards_zero(boxes)
        if "multipliers" in batch.notes and self._integer.any():
            points = batch.notes["points"]
            away = np.abs(points - np.rint(points))
            inside = (boxes.lo[:, :n] < points) & (points < boxes.hi[:, :n])
            fractional = self._integer & (away > 1e-6) & inside
            scores = scores + _FRACTIONAL * fractional * (0.5 + away)
            cuts = np.where(fractional, points, cuts)
        ranks = np.where(np.abs(batch.notes["ranks"]) < np.inf, batch.notes["ranks"], 1e308)
        ranked = Boxes(*(np.column_stack([end, ranks]) for end in boxes))
        # Repeated cuts of an unbounded side would soon reach numbers on which all overflows.
        fill = 0 if _is_unbounded(batch) else _FILL if n > 1 else _FILL_LINE
        children, whole = bisect(ranked, scores, np.full(n, 5e-324), self._integer, fill, cuts=cuts)
        stuck = boxes.pick(whole)
        if stuck.size:
            self.incumbent.offer(np.vstack(stuck)[:, :n])
            # Propagation reads a strict inequality as a weak one, so it keeps a point on its edge.
            refuted = (stuck.lo == stuck.hi)[:, :n].all(axis=1)
            refuted &= ~self._evaluator.judge(stuck.lo[:, :n]).possible
            stuck = stuck.pick(self.propagate(stuck) & ~refuted)
        return Step(Boxes(*(end[:, :-1] for end in children)), children.lo[:, -1], closed, stuck)
