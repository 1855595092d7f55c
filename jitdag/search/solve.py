"""All solutions of a system: branch and prune, with a proof for each regular root."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..contract.gauss_seidel import INTERIOR
from ..engine.fpstate import nearest
from ..interval import Interval
from ..presolve.combine import SparserEquations
from ..presolve.horner import HornerForm
from ..presolve.opposites import OppositeInequalities
from ..presolve.step import Presolved
from ..problem import Problem
from .batch import Batch, Boxes, concatenated
from .branchers import LargestSmear
from .clusters import FAR, groups, joined_clusters, merged_by_owner
from .frontier import NearestFirst
from .part import Part
from .points.newton_starts import NewtonStarts, distinct, with_guesses
from .reasons import NOT_EXAMINED, reasons
from .run import run
from .run.driver import statistics
from .run.limits import Limits, limit
from .run.result import Result, unexplored
from .run.search import Search, State, checked, resolution, within_bounds
from .stages.far_regions import FarRegions
from .stages.futility import Futility
from .stages.linear_programs import LinearHull
from .stages.newton import Newton
from .stages.propagation import Propagation
from .stages.root_proof import RootProof
from .stages.shaving import Probing, Shaving
from .stages.uncertain_constants import UncertainConstants
from .stages.uncertain_roots import UncertainRoots
from .worker import Crew, Kit, Outcome

#: A search stops with "box_limit" after this many undecided boxes: it is following a continuum.
MAX_UNDECIDED = 1 << 21
#: Undecided boxes are merged whenever they pass this many intervals, so that a stop is quick.
_MERGE_AT = 100_000
#: Undecided boxes belong to one cluster if they are at most this many times `eps` apart.
_GAP = 4.0
#: Proofs need derivatives anyway, so Newton starts with those. Slopes are narrower, and are written
#: after this much work for each node, which is a few times what writing them costs.
_SLOPES_AFTER = 1e5
#: The ranks of the sides that each stage of shaving takes.
_RUNGS = ((1, 2), (3, 6), (7, 14), (15, 30), (31, 62))


class Solver(Search):
    kind, outputs = "solve", ("proved", "undecided")
    kit = Kit(
        presolve=(OppositeInequalities, SparserEquations, HornerForm),
        stages=(
            Propagation,
            Probing,
            UncertainConstants,
            FarRegions,
            NewtonStarts,
            *(partial(Shaving, first=first, last=last) for first, last in _RUNGS),
            Newton,
            LinearHull,
            RootProof,
            UncertainRoots,
            Futility,
        ),
        brancher=LargestSmear,
        leverage=2.2,
    )

    def __init__(
        self,
        problem: Problem,
        eps: list[float],
        max_solutions: float = math.inf,
        thin: Sequence[int] = (),
    ) -> None:
        """`thin` are the sides that are one number in each of the boxes that it will start with."""
        model = problem._model(with_parameters=True)
        model = model if model.objective is None else replace(model, objective=None)
        (model,) = Presolved(model, self.kit.presolve).models
        widths = np.array([*eps, *[1.0] * len(problem.parameters)])
        part = Part(model, widths)
        options: dict[str, Any] = {"eps": eps}
        # Where the equations determine all sides, the thin ones stay unknowns: fewer could not be
        # proved to meet them all.
        if thin and sum(map(part.is_equation, model.own)) < len(part.free):
            part = Part(
                replace(model, parameters=frozenset(model.variables[k] for k in thin)), widths
            )
            options["thin"] = list(thin)
        crew, part.uses_slopes = Crew(part, self.kit), False
        #: `(k, n)` points that Newton's method has taken for roots.
        self._guesses = np.empty((0, part.n))
        super().__init__(problem, [crew], **options)
        self._prover = next((s for s in crew.stages if isinstance(s, RootProof)), RootProof(part))
        apart = (part.integer | part.box.given)[: len(eps)]
        self._gap = np.where(apart, 0.0, [_GAP * min(max(e, 1e-300), 1e300) for e in eps])
        self._most_undecided = MAX_UNDECIDED
        self._max_solutions, self._merge_at = max_solutions, _MERGE_AT // (part.n + 1)

    def new_frontier(self, empty: Batch) -> Any:
        lo, hi = self.problem._box.outer
        is_vast = (hi - lo > FAR).any()
        return NearestFirst(empty, np.clip(0.0, lo, hi)) if is_vast else super().new_frontier(empty)

    def stop_reason(self) -> str | None:
        roots = self.trees[0].found["proved"]
        if len(roots) + len(self._guesses) >= self._max_solutions:
            boxes = roots.view().boxes
            if len(groups(self.with_guesses(boxes)[0])[1]) >= self._max_solutions:
                return "solution_limit"
        return (
            "box_limit"
            if self.counts["undecided"] > self._most_undecided
            else super().stop_reason()
        )

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        super().absorb(batch, outcome)
        self.counts["undecided"] += sum(b.size for kind, b in outcome.found if kind == "undecided")
        part = self.trees[0].part
        part.uses_slopes = self.counts["work"] > _SLOPES_AFTER * (len(part.system.nodes) + 30)

    def store(self, kind: str, batch: Batch) -> None:
        if kind == "guessed":
            self._guesses = distinct(np.vstack([self._guesses, batch.boxes.lo]))
            return
        super().store(kind, batch)
        undecided = self.trees[0].found["undecided"]
        if len(undecided) > self._merge_at:
            undecided.push(merged_by_owner(undecided.pop(len(undecided)), self._gap))
            self._merge_at = max(self._merge_at, 2 * len(undecided))

    def shared(self) -> State:
        return {"guesses": self._guesses} if len(self._guesses) else {}

    def merge(self, state: State) -> None:
        super().merge(state)
        if (points := state.get("guesses")) is not None:
            self.store("guessed", Batch(Boxes(points, points), self.columns))

    def guess_once(self) -> None:
        """For a search that was stopped before Newton's starts had their turn."""
        crew = self.trees[0].crew
        for source in (stage for stage in crew.stages if isinstance(stage, NewtonStarts)):
            if self.counts["boxes"] and not self.counts[f"{source.name}.runs"] and source.is_usable:
                self._guesses = source.new_roots(crew.lead)

    def with_guesses(self, proved: Boxes) -> tuple[Boxes, Boxes]:
        """The proved and the pending boxes, once the roots that were guessed in those are proved."""
        pending = self.trees[0].frontier.view().boxes
        if pending.size and len(self._guesses):
            return with_guesses(self._prover, self._guesses, proved, pending)
        return proved, pending

    def reasons(self, undecided: Batch, limits: Limits) -> tuple[str, ...]:
        with limits.if_time_allows():
            return reasons(self._prover.part, undecided) if undecided.size else ()
        return (NOT_EXAMINED,) * undecided.size

    def answer(self, limits: Limits) -> tuple[Batch, Batch]:
        """The proved boxes, one for each root, and the undecided clusters.

        Of those, the tag `"regular"` marks the ones that hold exactly one root of the equations.
        """
        roots, undecided = (stack.view() for stack in self.trees[0].found.values())
        prover, doubtful = self._prover, self.trees[0].empty
        if undecided.size:
            undecided = merged_by_owner(undecided, self._gap)
            with limits.if_time_allows():
                settled, more, doubtful = prover.prove(undecided)
                roots = concatenated([roots, more])
                undecided = undecided.pick(~settled)
        # Neighbours find a root on their cut twice, in boxes that meet. Their hull settles it.
        roots, sizes = joined_clusters(roots, len(self._gap))
        if roots.size == sum(sizes.tolist()) and not undecided.size + doubtful.size:
            return roots, undecided.copy()
        repeated = (sizes > 1) & bool(len(prover.part.free))
        if repeated.any():
            with limits.if_time_allows():
                verdicts = prover.newton.certify(*roots.boxes.pick(repeated))[0]
                repeated[repeated] = verdicts != INTERIOR
        left = concatenated([doubtful, undecided, roots.pick(repeated)])
        left.tags["regular"] = np.arange(left.size) < doubtful.size * bool(len(prover.part.free))
        return roots.pick(~repeated), left


def _thin_sides(problem: Problem, boxes: Any) -> list[int]:
    """The sides that are one number in each of the boxes, but not in the bounds."""
    if boxes is None:
        return []
    lo, hi = within_bounds(problem._box.outer, boxes)
    thin = (lo == hi).all(axis=0) & ~problem._box.is_fixed & ~problem._is_integer
    return np.flatnonzero(thin).tolist() if len(lo) else []


@dataclass(frozen=True, eq=False, repr=False)
class Solutions(Result):
    """What `solve` returns. Every solution lies in `proved`, `undecided` or `pending`.

    Attributes
    ----------
    proved : Interval
        `(k, n)` boxes with exactly one solution each, and none twice.
    undecided : Interval
        Merged clusters that may hold any number of solutions, or none.
    status, variables, pending, stats
        As for every `Result`.

    Examples
    --------
    >>> x = jd.variable("x")
    >>> print(f"{jd.solve(jd.Problem([x], [[0, 9]], [x**2 == 2])).proved[0]:.6}")
    [[1.41421, 1.41422]]
    """

    kind = "solve"
    proved: Interval
    undecided: Interval
    #: Why each of those is undecided, such as `"singular or not smooth"` or `"on a bound"`.
    reasons: Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "reasons", tuple(self.reasons))  # a file has a list

    def __repr__(self) -> str:
        counts = f"{len(self.proved)} proved, {len(self.undecided)} undecided"
        return f"Solutions({self.status}: {counts}, {len(self.pending)} pending)"


@nearest
@np.errstate(all="ignore")
def solve(
    problem: Problem,
    eps: Any = 1e-8,
    time_limit: float | None = None,
    max_boxes: int | None = None,
    progress: Any = None,
    checkpoint: Any = None,
    executor: Any = None,
    *,
    boxes: Any = None,
    max_solutions: int | None = None,
) -> Solutions:
    """Find every solution of a problem's constraints, and prove each regular one.

    Parameters
    ----------
    problem : Problem
        Its objective is ignored.
    eps : float, or one for each variable
        Boxes narrower than this are not split.
    time_limit : float, optional
        Seconds, after which the result is partial but true. Compilation does not count.
    max_boxes : int, optional
        The same for the boxes that are explored. Unlike time, this repeats exactly.
    progress : bool or callable, optional
        By default, long runs in terminals and notebooks show a bar. A function is called with a dict
        of figures, and stops the search by returning `True`.
    checkpoint : path, optional
        A file that the search saves to, and resumes from if it exists.
    executor : Executor or Dask client, optional
        Spreads the search over its workers, in place of this process's threads.
    boxes : boxes, optional
        Only these parts of the bounds are searched, such as an earlier result's `.pending`.
        A side that is one number in each of them counts as fixed, as it would in the bounds.
    max_solutions : int, optional
        Stop with the status `"solution_limit"` once at least so many are proved.

    Returns
    -------
    Solutions
        Each box of `.proved` holds exactly one; all others lie in `.undecided` or `.pending`.

    Examples
    --------
    >>> x, y = jd.variables("x y")
    >>> jd.solve(jd.Problem([x, y], [[-9, 9], [-9, 9]], [x**2 + y**2 == 1, y == x**2]))
    Solutions(complete: 2 proved, 0 undecided, 0 pending)
    """
    limits, solver = Limits(time_limit, max_boxes), None
    widths = resolution(
        eps, len(checked(problem, "solve")._without_quantifiers("solve()").variables)
    )
    with limits.if_time_allows():
        solver = Solver(
            problem, widths, limit("max_solutions", max_solutions), _thin_sides(problem, boxes)
        )
    if solver is None:
        return unexplored(Solutions, problem, boxes, statistics({}, limits.elapsed()))
    status = run(solver, limits, progress, checkpoint, executor, boxes) or "complete"
    roots, undecided = solver.answer(limits)
    proved, pending = roots.boxes, solver.trees[0].frontier.view().boxes
    with limits.if_time_allows():
        if status in ("time_limit", "box_limit"):
            solver.guess_once()
        proved, pending = solver.with_guesses(proved)
    why, stats = solver.reasons(undecided, limits), statistics(solver.counts, limits.elapsed())
    found = proved.as_interval(), undecided.boxes.as_interval()
    return Solutions(status, problem.variables, pending.as_interval(), stats, *found, why)
