"""Pavings: boxes that are wholly feasible, and small ones that cover the rest of the feasible set."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..engine.fpstate import nearest
from ..errors import InputError
from ..interval import Interval, trusted
from ..presolve.horner import HornerForm
from ..presolve.step import Presolved
from ..problem import Problem
from .batch import Batch, Boxes, joined
from .branchers import Widest
from .branching import bisect
from .frontier import Queue
from .overlap import overlapping
from .part import Part
from .run import run
from .run.driver import statistics
from .run.limits import Limits
from .run.result import Result, unexplored
from .run.search import Search, checked, resolution
from .stages.inner_slabs import InnerSlabs
from .stages.quantifiers import Quantifiers
from .worker import Crew, Kit

#: Slivers beside a bound that is no double are cut down to `eps` while there are at most so many.
_MOST_SLIVERS = 1 << 17


class Paver(Search):
    kind, outputs, frontier_type = "pave", ("inner", "boundary"), Queue
    kit = Kit(presolve=(HornerForm,), stages=(Quantifiers, InnerSlabs), brancher=Widest)

    def __init__(self, problem: Problem, eps: list[float]) -> None:
        model = replace(problem._model(with_quantified=True), objective=None)
        (model,) = Presolved(model, self.kit.presolve).models
        super().__init__(problem, [Crew(Part(model, np.array(eps)), self.kit)], eps=eps)
        # Each box may give two slabs for each side.
        self.largest_batch = max(64, min(8192, (1 << 20) // len(eps) ** 2))

    def start(self, boxes: Any = None) -> None:
        super().start(boxes)
        given = self.trees[0].frontier.view().boxes
        if pair := overlapping(given):  # their volume would count twice
            first, second = given.pick(np.array(pair)).as_interval()
            raise InputError(f"the boxes to pave must not overlap, but {first} and {second} do")

    def answer(self) -> tuple[Boxes, Boxes]:
        """The inner and the boundary boxes.

        The search covers the bounds rounded outward. Only what lies within them rounded inward is
        surely feasible, and the slivers between the two go to the boundary.
        """
        part = self.trees[0].part
        inner, boundary = (stack.view().boxes for stack in self.trees[0].found.values())
        if not part.box.written:
            return inner, boundary
        inner, slivers = inner.copy(), []
        for j in part.box.written:
            for side, sign in ((0, 1.0), (1, -1.0)):
                bound = part.box.inner[side, j]
                beyond = sign * inner[side][:, j] < sign * bound
                crosses = beyond & (sign * inner[1 - side][:, j] > sign * bound)
                slivers.append(inner.pick(beyond))
                slivers[-1][1 - side][crosses[beyond], j] = bound
                inner[side][crosses, j] = bound
                inner = inner.pick(crosses | ~beyond)
        thin = Batch(joined(slivers, part.n), part.n)
        pieces, whole = bisect(
            thin, np.zeros(thin.boxes.lo.shape), part.eps, part.integer, _MOST_SLIVERS, 0.5
        )
        return inner, joined([boundary, thin.boxes.pick(whole), pieces.boxes], part.n)


def _volume(boxes: Interval) -> Interval:
    """The total volume of boxes whose interiors are disjoint."""
    largest = np.finfo(float).max
    upper = trusted(np.minimum(boxes._hi, largest), boxes._hi)
    lower = trusted(boxes._lo, np.maximum(boxes._lo, -largest))
    return (upper - lower).prod(axis=1).sum()


@dataclass(frozen=True, eq=False, repr=False)
class Paving(Result):
    """What `pave` returns.

    Every feasible point lies in `inner`, `boundary` or `pending`, whose interiors are disjoint.

    Attributes
    ----------
    inner : Interval
        `(k, n)` boxes of which every point is feasible.
    boundary : Interval
        Undecided boxes with no side wider than `eps`, unless doubles cannot split it.
    status, variables, pending, stats
        As for every `Result`.

    Examples
    --------
    >>> x, y = jd.variables("x y")
    >>> disc = jd.pave(jd.Problem([x, y], [[-2, 2], [-2, 2]], [x**2 + y**2 <= 1]), 0.01)
    >>> disc.hull.hi.round(1), round(disc.inner_volume, 1)
    (array([1., 1.]), 3.1)
    """

    kind = "pave"
    inner: Interval
    boundary: Interval

    @cached_property
    def volume(self) -> Interval:
        """An enclosure of the volume of the feasible set."""
        inner = _volume(self.inner)
        return Interval(inner.lo, (inner + _volume(self.boundary) + _volume(self.pending)).hi)

    @cached_property
    def hull(self) -> Interval:
        """The `(n,)` box round all that may be feasible; empty if nothing is."""
        return self.inner.hull(0) | self.boundary.hull(0) | self.pending.hull(0)

    @property
    def inner_volume(self) -> float:
        """The volume of `inner`, rounded down."""
        return float(self.volume.lo)

    @property
    def boundary_volume(self) -> float:
        """The volume of `boundary`, rounded up."""
        return float(_volume(self.boundary).hi)

    @property
    def outer_volume(self) -> float:
        """The volume of all the boxes, rounded up."""
        return float(self.volume.hi)

    def __repr__(self) -> str:
        counts = (
            f"{len(self.inner)} inner, {len(self.boundary)} boundary, {len(self.pending)} pending"
        )
        return f"Paving({self.status}: {counts}; volume in {self.volume})"


@nearest
@np.errstate(all="ignore")
def pave(
    problem: Problem,
    eps: Any,
    time_limit: float | None = None,
    max_boxes: int | None = None,
    progress: Any = None,
    checkpoint: Any = None,
    executor: Any = None,
    *,
    boxes: Any = None,
) -> Paving:
    """Cover the feasible set with inner boxes, and with boundary boxes no wider than `eps`.

    Parameters
    ----------
    problem : Problem
        In continuous variables. Its objective is ignored.
    eps : float, or one for each variable
        The width of the boundary boxes.
    time_limit, max_boxes, progress, checkpoint, executor
        As for `solve`. A paving that is stopped is about equally fine everywhere.
    boxes : boxes, optional
        Only these are paved, such as an earlier result's `.pending` or `.boundary`. They may touch,
        but not overlap.

    Returns
    -------
    Paving
        `.inner`, `.boundary`, and `.volume`, which holds the volume of the feasible set.

    Examples
    --------
    >>> x, y = jd.variables("x y")
    >>> disc = jd.pave(jd.Problem([x, y], [[-2, 2], [-2, 2]], [x**2 + y**2 <= 1]), 0.01)
    >>> bool(disc.volume.contains(np.pi)), bool(disc.volume.width < 0.05)
    (True, True)
    """
    limits, paver = Limits(time_limit, max_boxes), None
    widths = resolution(eps, len(checked(problem, "pave").variables))
    if problem.integers or not widths:
        raise InputError("a paving needs variables, and all of them continuous; use solve")
    with limits.if_time_allows():
        paver = Paver(problem, widths)
    if paver is None:
        return unexplored(Paving, problem, boxes, statistics({}, limits.elapsed()))
    status = run(paver, limits, progress, checkpoint, executor, boxes) or "complete"
    inner, boundary = (found.as_interval() for found in paver.answer())
    pending = paver.trees[0].frontier.view().boxes.as_interval()
    stats = statistics(paver.counts, limits.elapsed())
    return Paving(status, problem.variables, pending, stats, inner, boundary)
