"""The global minimum or maximum of a problem, with a proof."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.fpstate import nearest
from ..errors import InputError
from ..function import Function
from ..interval import Interval, trusted
from ..problem import Problem
from .base import as_interval
from .driver import clock, limit
from .frontier import Boxes, joined
from .optimization.incumbent import centres
from .optimization.optimizer import Optimizer, by_part, coarsened
from .result import Result
from .run import run

#: The most boxes in `.boxes`; past that, clusters are joined.
MAX_BOXES = 1024
#: The most intervals in `.pending`; past that, runs of boxes are joined, so that a stop stays quick.
MAX_PENDING_INTERVALS = 1 << 20


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Result):
    """`status` is `"optimal"`, `"infeasible"`, `"unresolved"`, or says why the search stopped."""

    kind = "optimize"
    #: Encloses the optimum, or the infimum or supremum; empty if the problem is infeasible.
    value: Interval
    #: A point that is proved feasible and whose objective lies in `value`, or `None`.
    x: np.ndarray | None
    #: `(k, n)` boxes that hold every global optimiser, also if the search was stopped.
    boxes: Interval
    #: `(k, 3)` rows of seconds into this run, and the lower and upper bound on the optimum then.
    history: np.ndarray

    def __repr__(self) -> str:
        if self.status == "infeasible":
            return "Optimum(infeasible)"
        pairs = [] if self.x is None else zip(self.variables[:8], self.x.tolist(), strict=False)
        point = ", ".join(f"{name} = {number:.9g}" for name, number in pairs)
        where = "no feasible point found" if self.x is None else f"at {point or 'any point'}"
        more = ", ..." * (len(self.variables) > 8 and self.x is not None)
        return f"Optimum({self.status}: {self.value}, {where}{more})"


def _starting_points(problem: Problem, x0: Any) -> np.ndarray:
    """`(points, n)`; the middle of the bounds stands in for an entry that is NaN."""
    n, points = len(problem.variables), [] if problem.guess is None else [problem.guess]
    if x0 is not None:
        try:
            given = np.atleast_1d(np.asarray(x0, float))
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"x0 must be {n} numbers, one for each variable; got {x0!r}") from None
        if given.ndim > 2 or given.shape[-1] != n:
            raise InputError(f"x0 must have shape ({n},) or (k, {n}); got {given.shape}")
        if np.isinf(given).any():
            raise InputError("x0 must be finite, or NaN where it is not known")
        points += np.atleast_2d(given).tolist()
    known = np.array(points, float).reshape(len(points), n)
    return np.where(np.isfinite(known), known, centres(problem.bounds._lo, problem.bounds._hi))


def _own_bounds(problem: Problem) -> np.ndarray:
    whole = [np.ceil(problem._inner[0]), np.floor(problem._inner[1])]
    return np.where(problem._is_integer, whole, [problem.bounds._lo, problem.bounds._hi])


def _point(optimizer: Optimizer, bounds: np.ndarray) -> np.ndarray | None:
    x = np.clip(np.clip(0.0, *optimizer.problem._inner), *bounds)
    for part, bounder in zip(optimizer.parts, optimizer.bounders, strict=True):
        best = bounder.incumbent.best.x
        if best is None:
            return None
        for places in part.copies:
            x[places] = best[: len(places)]
    return x


def _across_slivers(problem: Problem, x: np.ndarray | None) -> float:
    """The worst objective at `x`, with variables fixed between two doubles anywhere between them."""
    lo, hi = problem.bounds._lo, problem.bounds._hi
    slivers = ~problem._is_integer & (lo < hi) & (np.nextafter(lo, np.inf) == hi)
    if x is None or not slivers.any():
        return -math.inf
    box = trusted(np.where(slivers, lo, x), np.where(slivers, hi, x))
    value = Function(problem.objective, problem.variables).range(box)
    return float(-value.lo if problem.maximizes else value.hi)


def _clusters(optimizer: Optimizer) -> list[Boxes]:
    """For each part, a few boxes that hold all its minimisers."""
    stored = [*optimizer.frontier.views(), *(stack.view() for stack in optimizer.found.values())]
    owned: dict[int, list[Boxes]] = {}
    for part, own in (pair for view in stored for pair in by_part(view)):
        if own.size > 4 * MAX_BOXES:  # an early stop must not be slow
            own = own.hull()
        owned.setdefault(part, []).append(own)
    clusters = []
    for part, bounder in enumerate(optimizer.bounders):
        boxes = optimizer.boxes_of(part, joined(owned.get(part, []), optimizer.columns))
        boxes = bounder.narrowed(boxes)
        clusters.append(coarsened(boxes, MAX_BOXES, np.zeros(boxes.lo.shape[1])))
    return clusters


def _product(optimizer: Optimizer, clusters: list[Boxes], bounds: np.ndarray) -> np.ndarray:
    """All ways to take one cluster for each copy of a part; where those are too many, their hull."""
    ends = bounds[:, None, :].copy()
    pairs = sorted(zip(optimizer.parts, clusters, strict=True), key=lambda pair: pair[1].size)
    for part, own in pairs:
        for places in part.copies:
            options = np.array(own)[:, :, : len(places)]
            if ends.shape[1] * own.size > MAX_BOXES:
                options = np.array([options[0].min(axis=0), options[1].max(axis=0)])[:, None]
            count = ends.shape[1]
            if options.shape[1] != 1:
                ends = np.repeat(ends, options.shape[1], axis=1)
            ends[:, :, places] = np.tile(options, (1, count, 1))
    return ends


def _pending(optimizer: Optimizer, boxes: np.ndarray) -> Boxes:
    """Each open box of a part, with the hull of `boxes` for the other variables."""
    n, count = boxes.shape[2], len(optimizer.frontier)
    hull = np.array([boxes[0].min(axis=0, initial=np.inf), boxes[1].max(axis=0, initial=-np.inf)])
    if not boxes.shape[1] or not count:
        return joined([], n)
    if len(optimizer.parts) > 1 or len(optimizer.parts[0].copies) > 1:
        return Boxes(*boxes)
    views, step = optimizer.frontier.views(), -(-count * n // MAX_PENDING_INTERVALS)
    if step > 1:
        starts = [np.arange(0, view.size, step) for view in views]
        views = [
            Boxes(np.minimum.reduceat(view.lo, at), np.maximum.reduceat(view.hi, at))
            for view, at in zip(views, starts, strict=True)
            if view.size
        ]
    waiting, (places,) = joined(views, optimizer.columns), optimizer.parts[0].copies
    ends = np.repeat(hull[:, None], waiting.size, axis=1)
    for target, end in zip(ends, waiting, strict=True):
        target[:, places] = end[:, : len(places)]
    return Boxes(*ends)


@nearest
def optimize(
    problem: Problem,
    rtol: float = 1e-6,
    atol: float = 1e-7,
    eq_tol: float = 1e-8,
    time_limit: float | None = None,
    max_boxes: int | None = None,
    progress: Any = None,
    checkpoint: Any = None,
    executor: Any = None,
    *,
    x0: Any = None,
) -> Optimum:
    """Enclose the global optimum, until the gap is at most `atol`, or `rtol` times the optimum.

    An equality is read as `abs(h) <= eq_tol`. `x0` is a point to start from, or several; it need
    not be feasible.
    """
    started = clock()
    with np.errstate(all="ignore"):
        optimizer = Optimizer(problem, rtol, atol, eq_tol)
        bounds, starts = _own_bounds(problem), _starting_points(problem, x0)
        optimizer.is_whole = True
        optimizer.is_void = not (bounds[0] <= bounds[1]).all()
        optimizer.set_deadline(started + limit("time_limit", time_limit))
        optimizer.suggest(starts)
        stopped, stats = run(
            optimizer, started, time_limit, max_boxes, progress, checkpoint, executor
        )
        lower, upper = optimizer.value()
        if lower == math.inf:
            nothing = as_interval(joined([], len(problem.variables)))
            empty = trusted(np.array(math.inf), np.array(-math.inf))
            history = np.array(optimizer.history).reshape(-1, 3)
            return Optimum(
                "infeasible", problem.variables, nothing, stats, empty, None, nothing, history
            )
        boxes = _product(optimizer, _clusters(optimizer), bounds)
        epigraph = optimizer.decomposition.epigraph
        epigraph.complete_boxes(boxes)
        x, at_x = epigraph.complete_point(_point(optimizer, bounds))
        upper = max(upper, at_x, _across_slivers(problem, x))
        closed = upper - lower <= optimizer.allowed_gap(upper) < math.inf
        pending = _pending(optimizer, boxes[:, : 0 if closed else None])
    ends = (0.0 - upper, 0.0 - lower) if problem.maximizes else (lower + 0.0, upper + 0.0)
    return Optimum(
        "optimal" if closed else stopped or "unresolved",
        problem.variables,
        trusted(*pending),
        stats,
        trusted(*map(np.array, ends)),
        x,
        as_interval(Boxes(*boxes)),
        np.array([*optimizer.history, (clock() - started, *ends)]),
    )
