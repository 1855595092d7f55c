"""The global minimum or maximum of a problem, with a proof."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..engine.fpstate import nearest
from ..errors import InputError
from ..interval import Interval, trusted
from ..presolve.entropy import Entropy, ReleasedEntropy
from ..presolve.epigraph import Epigraph
from ..presolve.opposites import OppositeInequalities
from ..presolve.parts import SeparateParts
from ..presolve.squares import CompletedSquares
from ..presolve.step import Answer, Presolved, Reduction
from ..problem import Problem
from .batch import Boxes
from .branchers import LargestError
from .conclusion import EQ_TOL, Conclusion, conclude
from .points.axes import AxisMoves
from .points.local_solves import ContinuousMultistart, Multistart, Polish
from .points.quasi_newton import QuasiNewton
from .points.sampling import Sampling
from .points.sparse_solves import NonlinearDive
from .points.tabu import Tabu
from .race import Race
from .run import run
from .run.driver import statistics
from .run.limits import Limits, tolerance
from .run.result import Result
from .run.search import checked
from .run.storage import stored_options
from .semi_infinite import Exchange
from .stages.branch_and_cut import BranchAndCut
from .stages.bucket_elimination import BucketElimination
from .stages.convex_regions import ConvexRegions
from .stages.growth import Growth
from .stages.lagrangian import LagrangianBound
from .stages.linear_programs import LinearBound, LinearHull
from .stages.mean_value import MeanValue
from .stages.monotonicity import Monotonicity
from .stages.propagation import Propagation
from .stages.range_forms import LinearRanges, ThroughKinks
from .stages.shaving import Shaving
from .stages.stationarity import Stationarity
from .worker import Kit

#: Of a user's starting points, a local solve starts from so many.
_STARTS = 4


class Optimizer(Race):
    #: A stage that removes boxes here also raises the bounds of their neighbours in the queue, and so
    #: is worth far more than its share says.
    kit = Kit(
        presolve=(OppositeInequalities, Entropy, Epigraph, CompletedSquares, SeparateParts),
        stages=(
            Propagation,
            Sampling,
            Polish,
            Growth,
            LagrangianBound,
            Monotonicity,
            MeanValue,
            ThroughKinks,
            LinearRanges,
            partial(Shaving, first=1, last=4),
            Stationarity,
            LinearHull,
            LinearBound,
            Multistart,
            AxisMoves,
            QuasiNewton,
            BucketElimination,
            ConvexRegions,
        ),
        brancher=LargestError,
        leverage=8.0,
    )
    #: The stages after branch and cut see only the boxes that it can do nothing with.
    rival_kit = Kit(
        presolve=(),
        stages=(
            Propagation,
            ContinuousMultistart,
            AxisMoves,
            Tabu,
            NonlinearDive,
            BranchAndCut,
            Monotonicity,
            MeanValue,
            LinearHull,
        ),
        brancher=LargestError,
        leverage=8.0,
    )
    released_options = {"ineq_tol": 0.0, "presolve": ["entropy", "epigraph", "separate parts"]}

    def __init__(self, problem: Problem, presolve: Sequence[str], **tolerances: float) -> None:
        """`presolve` names the steps to take: a checkpoint's boxes are those of its own steps."""
        model = problem._model()
        goal = -model.roots[-1] if problem.maximizes else model.roots[-1]
        model = replace(
            model, objective=goal, eq_tol=tolerances["eq_tol"], ineq_tol=tolerances["ineq_tol"]
        )
        known: list[type[Reduction]] = [*self.kit.presolve, ReleasedEntropy]
        steps = [step for name in presolve for step in known if step.name == name]
        presolved, names = Presolved(model, steps), [step.name for step in steps]
        super().__init__(
            problem, self.kit, presolved, presolved.models, **tolerances, presolve=names
        )

    def suggest(self, points: np.ndarray) -> None:
        """Try points of the whole problem, and mark the best of them for local solves."""
        for tree, own in zip(self.trees, self.presolved.project(points), strict=True):
            own, verdicts = tree.crew.lead.incumbent.offer(own)
            tree.crew.lead.starts.append(own[verdicts.order()[:_STARTS]])


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Result):
    """What `optimize` returns. All of it is true however the search ended.

    `status` is `"optimal"`, `"infeasible"`, `"unresolved"`, or says why the search stopped early.

    Attributes
    ----------
    value : Interval
        Encloses the optimum, or the infimum or supremum; empty if the problem is infeasible.
    x : array or None
        A point that is proved feasible within the tolerances, with its objective in `value`; or
        `None`.
    boxes : Interval
        `(k, n)` boxes that hold every global optimiser, also if the search was stopped.
    history : array
        `(k, 3)` rows of seconds into this run, and the lower and upper bound on the optimum then.
    exact : bool
        Whether `value` and `boxes` are those of the problem as written, not only within tolerances.
    witness : Interval or None
        An `(n,)` box that holds an exactly feasible point whose objective is in `value`; or `None`.
    tolerances : dict or None
        The tolerances, by name, that an answer which is not exact rests on.
    bounds : Interval or None
        The `(n,)` box that was searched, where it is known.
    status, variables, pending, stats
        As for every `Result`.

    Examples
    --------
    >>> x = jd.variable("x")
    >>> best = jd.optimize(jd.Problem([x], [[0, 9]], minimize=jd.sin(x)))
    >>> best.x.round(2), bool(best.value.contains(-1))
    (array([4.71]), True)
    """

    kind = "optimize"
    value: Interval
    x: np.ndarray | None
    boxes: Interval
    history: np.ndarray
    exact: bool = False
    witness: Interval | None = None
    tolerances: dict[str, float] | None = None
    bounds: Interval | None = None

    @property
    def caveat(self) -> str:
        """What the answer rests on, in words; nothing if it is exact."""
        if self.exact or self.status == "infeasible":
            return ""
        named = " and ".join(f"{name}={value:g}" for name, value in (self.tolerances or {}).items())
        return f"not exact: for the constraints within {named or 'the tolerance eq_tol'}"

    def __repr__(self) -> str:
        if self.status == "infeasible":
            return "Optimum(infeasible)"
        pairs = [] if self.x is None else zip(self.variables[:8], self.x.tolist(), strict=False)
        point = ", ".join(f"{name} = {number:.9g}" for name, number in pairs)
        where = "no feasible point found" if self.x is None else f"at {point or 'any point'}"
        if self.x is None and self.witness is not None:
            where = "at a point in .witness that no doubles can stand for"
        more = ", ..." * (len(self.variables) > 8 and self.x is not None)
        return f"Optimum({self.status}: {self.value}, {where}{more}{self.caveat and '; ' + self.caveat})"


def require_objective(problem: Problem, instead: str) -> None:
    if problem.objective is None:
        raise InputError(
            f"the problem has no objective: give it minimize= or maximize=, or call {instead}() for "
            "its solutions; prove() shows that no point is feasible, or finds one"
        )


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
    return np.where(np.isfinite(known), known, Boxes(*problem._box.outer).centres())


def _result(search: Optimizer, stopped: str | None, limits: Limits) -> Optimum:
    problem, options = search.problem, search.options
    if search.value().lower == math.inf:
        status, nothing = "infeasible", np.empty((2, 0, len(problem.variables)))
        found = Conclusion(Answer(math.inf, -math.inf), nothing, nothing)
    else:
        # Release 0.1.0 kept only the minimisers of the widened problem in its checkpoints.
        found = conclude(search, limits, options["presolve"] != search.released_options["presolve"])
        status = "optimal" if search.is_closed(found.answer) else stopped or "unresolved"
    rows = [c for model in search.presolved.models for c in model.constraints] + [
        *problem.constraints
    ]
    used = {"eq_tol" if c.is_equality else "ineq_tol" for c in rows}
    tolerances = {name: options[name] for name in sorted(used) if options[name]}
    return optimum_of(
        problem,
        status,
        found,
        statistics(search.counts, limits.elapsed()),
        search.history,
        tolerances,
    )


def optimum_of(
    problem: Problem,
    status: str,
    found: Conclusion,
    stats: dict[str, Any],
    history: Sequence[tuple[float, float, float]] = (),
    tolerances: dict[str, float] | None = None,
) -> Optimum:
    lower, upper, x, witness, exact = found.answer
    ends = (0.0 - upper, 0.0 - lower) if problem.maximizes else (lower + 0.0, upper + 0.0)
    seconds = stats["seconds"] if not history else max(stats["seconds"], history[-1][0])
    return Optimum(
        status,
        problem.variables,
        Boxes(*found.pending).as_interval(),
        stats,
        trusted(*map(np.array, ends)),
        x,
        Boxes(*found.boxes).as_interval(),
        np.array([*history, *[(seconds, *ends)] * (status != "infeasible")]).reshape(-1, 3),
        exact,
        None if witness is None else Boxes(*witness).as_interval(),
        None if exact else tolerances,
        problem.bounds,
    )


@nearest
@np.errstate(all="ignore")
def optimize(
    problem: Problem,
    rtol: float = 1e-6,
    atol: float = 1e-7,
    eq_tol: float = EQ_TOL,
    time_limit: float | None = None,
    max_boxes: int | None = None,
    progress: Any = None,
    checkpoint: Any = None,
    executor: Any = None,
    *,
    x0: Any = None,
    ineq_tol: float = 0.0,
) -> Optimum:
    """Enclose the global optimum of a problem, and give a point that is proved feasible.

    Parameters
    ----------
    problem : Problem
        With an objective. Variables may be unbounded or integer.
    rtol, atol : float
        The search ends when the gap is at most `atol`, or `rtol` times the optimum.
    eq_tol, ineq_tol : float
        How far the point may miss an equality and an inequality. The value is still that of the
        exact problem wherever that can be proved, and `.exact` says whether it was.
    time_limit, max_boxes, progress, checkpoint, executor
        As for `solve`.
    x0 : array_like, optional
        A point to start from, or `(k, n)` points. They need not be feasible.

    Returns
    -------
    Optimum
        `.value` holds the optimum, `.x` is the point, and `.boxes` hold every optimiser.

    Examples
    --------
    >>> x, y = jd.variables("x y")
    >>> best = jd.optimize(jd.Problem([x, y], [[0, 2], [0, 2]], [x**2 + y**2 == 2], maximize=x * y))
    >>> best.status, best.exact, bool(best.value.contains(1))
    ('optimal', True, True)
    """
    limits, search = Limits(time_limit, max_boxes), None
    require_objective(checked(problem, "optimize"), "solve")
    given = {"rtol": rtol, "atol": atol, "eq_tol": eq_tol, "ineq_tol": ineq_tol}
    tolerances = {name: tolerance(name, value) for name, value in given.items()}
    starts, stored = _starting_points(problem, x0), stored_options(checkpoint, Optimizer)
    if problem.quantified:
        exchange = Exchange(problem, optimize, limits, executor=executor, **tolerances)
        return exchange.result(starts, progress, checkpoint)
    with limits.if_time_allows():
        steps = stored.get("presolve", [step.name for step in Optimizer.kit.presolve])
        search = Optimizer(problem, steps, **tolerances)
        if starts.size:
            search.suggest(starts)
    if search is None:
        whole = problem._box.outer[:, None]
        found = Conclusion(Answer(-math.inf, math.inf), whole, whole)
        return optimum_of(problem, "time_limit", found, statistics({}, limits.elapsed()))
    search.retarget(range(len(search.trees)))
    return _result(search, run(search, limits, progress, checkpoint, executor), limits)
