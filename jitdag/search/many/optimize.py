"""The global optima of many problems: branch and bound with an incumbent for each row of values.

The rows share the stages of `optimize` that work box by box. Those that learn facts about one whole
problem cannot be shared, so a row that turns out to be hard is handed to `optimize` itself.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...engine.fpstate import nearest
from ...interval import trusted
from ...presolve.opposites import OppositeInequalities
from ...presolve.step import Presolved
from ...problem import Problem
from ..batch import Batch, Boxes, concatenated
from ..branchers import LargestError
from ..clusters import hulls, joined_clusters
from ..conclusion import EQ_TOL
from ..optimize import Optimum, optimize, require_objective
from ..part import Part
from ..run import run
from ..run.driver import statistics
from ..run.limits import Limits, tolerance
from ..run.search import State
from ..stages.linear_programs import LinearBound
from ..stages.mean_value import MeanValue
from ..stages.monotonicity import Monotonicity
from ..stages.propagation import Propagation
from ..stages.stationarity import Stationarity
from ..worker import Crew, Kit, Outcome
from .incumbents import FeasiblePoints, Found, Incumbents, Records
from .results import ManyOptima, by_row
from .rows import BOXES_A_ROW, RowSearch, table_for

#: A row is handed over after this much work, which is about what `optimize` takes at the least.
_HARD = 3e7
#: The boxes that `optimize` first gets for a row, and the factor for each new start. So one row
#: that takes for ever does not keep the others waiting.
_FIRST_BOXES, _MORE_BOXES = 100_000, 8
#: A parameter is wide if its width is more than this share of its size: more than rounding.
_WIDE = 1e-14
#: No gap need close under a wide parameter. After this much work, its row is content with a lower
#: bound that cannot rise further.
_PATIENCE = 1e6
#: The share of the allowed gap that the search aims at. The rest is for rounding.
_AIM = 0.999
#: Finished boxes are joined whenever there are this many more than the rows may keep.
_JOIN_AT = 1 << 16


def _hull_by_row(batch: Batch) -> Batch:
    order = np.argsort(batch.owner, kind="stable")
    starts = np.flatnonzero(np.diff(batch.owner[order], prepend=-1))
    return batch.derived(hulls(batch.boxes, order, starts), order[starts])


class ManyOptimizer(RowSearch):
    """Boxes are closed or stuck as in `BranchAndBound`, or `hard`. A row that `optimize` has finished
    is `alone`, and only the boxes of that kind count for it."""

    kind, outputs = "optimize_many", ("closed", "stuck", "hard", "alone")

    def __init__(self, problem: Problem, values: np.ndarray, **tolerances: float) -> None:
        self.values = values
        self._is_wide = (values[1] - values[0] > _WIDE * np.abs(values[1])).any(axis=1)
        stages: list[Any] = [Propagation, Monotonicity, MeanValue, Stationarity]
        if problem.constraints:  # without any, linear programs cost more than they save
            stages += [LinearBound, partial(FeasiblePoints, eq_tol=tolerances["eq_tol"])]
        kit = Kit((OppositeInequalities,), stages, LargestError, leverage=4.0)
        model = problem._model(with_parameters=True)
        model = replace(model, objective=-model.roots[-1] if problem.maximizes else model.roots[-1])
        part, n = Part(Presolved(model, kit.presolve).models[0]), len(problem.variables)
        self.records = Records(self.rows, n)
        #: By row: 0 until `optimize` has finished it; then 1 if that answer is exact, else 2.
        self.alone = np.zeros(self.rows)
        crew = Crew(part, kit, new_incumbent=partial(Incumbents, records=self.records))
        self._join_at = _JOIN_AT + BOXES_A_ROW * self.rows
        super().__init__(problem, [crew], **tolerances)

    def allowed_gap(self, upper: np.ndarray) -> np.ndarray:
        rtol = self.options["rtol"]
        gap = np.maximum(self.options["atol"], np.abs(upper) * (rtol / (1.0 + rtol)))
        return np.where(np.isfinite(upper), gap, 0.0)

    def _retarget(self, rows: np.ndarray) -> None:
        records = self.records
        content = self._is_wide[rows] & (self.used[rows] > _PATIENCE)
        upper = np.minimum(records.upper[rows], np.where(content, records.ceiling[rows], np.inf))
        level = np.nextafter(upper - _AIM * self.allowed_gap(upper), np.inf)
        records.level[rows] = np.minimum(level, upper)

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        incumbents = self.trees[0].crew.gather()
        assert isinstance(incumbents, Incumbents)
        for found in incumbents.news:
            self.records.take_in(found)
        for owner, values in incumbents.ceilings:
            np.minimum.at(self.records.ceiling, owner, values)
        incumbents.news, incumbents.ceilings = [], []
        self._retarget(batch.owner)
        super().absorb(batch, outcome)

    def put_back(self, batch: Batch) -> None:
        done = batch.lower >= self.records.level[batch.owner]
        hard = ~done & (self.used[batch.owner] > _HARD)
        self.store("closed", batch.pick(done))
        self.store("hard", batch.pick(hard))
        super().put_back(batch.keep(~(done | hard)))

    def _may_be_best(self, batch: Batch) -> Batch:
        return batch.keep(batch.lower <= self.records.upper[batch.owner])

    def store(self, kind: str, batch: Batch) -> None:
        stack = self.trees[0].found[kind]
        stack.push(batch if kind == "alone" else self._may_be_best(batch))
        if len(stack) > self._join_at and kind != "alone":
            left = self._may_be_best(stack.pop(len(stack)))
            left = joined_clusters(left, len(self.problem.variables))[0]
            stack.push(left if 2 * left.size < self._join_at else _hull_by_row(left))

    def summary(self) -> dict[str, Any]:
        return {"pending": self.waiting(), "points": int((self.records.upper < np.inf).sum())}

    def shared(self) -> State:
        records = self.records
        known = {"x": records.x, "witness": np.array(records.witness), "upper": records.upper}
        return super().shared() | known | {"ceiling": records.ceiling, "finished": self.alone}

    def merge(self, state: State) -> None:
        records = self.records
        better = (state["upper"] < records.upper) | (state["finished"] > self.alone)
        records.x[better], records.upper[better] = state["x"][better], state["upper"][better]
        records.witness.lo[better], records.witness.hi[better] = state["witness"][:, better]
        np.minimum(records.ceiling, state["ceiling"], out=records.ceiling)
        np.maximum(self.alone, state["finished"], out=self.alone)
        np.maximum(self.used, state["used"], out=self.used)
        self._retarget(np.arange(self.rows))
        super().merge(state)

    def standing(self, *kinds: str) -> Batch:
        """The boxes of some kinds that may hold a minimiser."""
        tree, kept = self.trees[0], []
        for kind in kinds:
            for batch in tree.stored(kind):
                batch = batch if kind == "alone" else self._may_be_best(batch)
                kept.append(batch.pick((self.alone[batch.owner] > 0) == (kind == "alone")))
        return concatenated([tree.empty, *kept])

    def lower_bounds(self) -> np.ndarray:
        """On each row's minimum, and on the objective at its point; infinite if it is infeasible."""
        lower = np.minimum(self.records.upper, self.records.witness.lo[:, -1])
        boxes = self.standing("pending", *self.outputs)
        np.minimum.at(lower, boxes.owner, boxes.lower)
        return lower

    def is_closed(self, lower: np.ndarray) -> np.ndarray:
        upper = self.records.upper
        return np.asarray((upper - lower <= self.allowed_gap(upper)) | (lower == np.inf))

    def unfinished(self) -> np.ndarray:
        """Which rows more work might help."""
        left = ~self.is_closed(self.lower_bounds()) & (self.alone == 0)
        has_open_boxes = np.isin(np.arange(self.rows), self.standing("pending", "hard").owner)
        return np.asarray(left & (has_open_boxes | ~self._is_wide))

    def adopt(self, row: int, best: Optimum, is_final: bool) -> None:
        """Take in what `optimize` found for a row. If it was stopped, only the exact bounds count."""
        records, n = self.records, len(self.problem.variables)
        lo, hi = float(best.value.lo), float(best.value.hi)
        lower, upper = (-hi, -lo) if self.problem.maximizes else (lo, hi)
        x = np.full(n, np.nan) if best.x is None else best.x
        witness = np.full((2, n + 1), [[np.inf], [-np.inf]])
        if best.witness is not None:
            witness[:, :n], witness[:, n] = (best.witness.lo, best.witness.hi), (lower, upper)
        if not is_final:
            hard = self.trees[0].found["hard"].view()
            np.maximum(hard.lower, lower, out=hard.lower, where=hard.owner == row)
            if best.witness is not None:
                records.take_in(Found(np.array([row]), x[None], Boxes(*witness[:, None])))
            return
        records.x[row], records.upper[row] = x, upper if lower <= upper else np.inf
        records.witness.lo[row], records.witness.hi[row] = witness
        self.alone[row] = 1 if best.exact or best.status == "infeasible" else 2
        boxes = self.roots(np.full(max(len(best.boxes), int(lower <= upper)), row))
        if len(best.boxes):
            boxes.boxes.lo[:, :n], boxes.boxes.hi[:, :n] = best.boxes.lo, best.boxes.hi
        boxes.lower[:] = lower
        self.store("alone", boxes)


def _one_by_one(
    search: ManyOptimizer, limits: Limits, attend: Callable[[], None], executor: Any
) -> str | None:
    """Hand the unfinished rows to `optimize`; return why that stopped early, if it did."""
    rows, allowance = np.flatnonzero(search.unfinished()).tolist(), float(_FIRST_BOXES)

    def should_stop(figures: Any) -> bool:
        attend()
        return limits.interrupted

    while rows:
        for row in rows:
            if limits.reason():
                return limits.reason()
            most = min(limits.boxes_left, allowance if len(rows) > 1 else np.inf)
            best = optimize(
                search.problem.at(trusted(*search.values[:, row])),
                **search.options,
                time_limit=max(limits.time_left(), 0.0),
                max_boxes=most,  # type: ignore[arg-type]
                progress=should_stop,
                executor=executor,
            )
            limits.boxes_left -= best.stats["boxes"]
            limits.interrupted |= best.status == "interrupted"
            search.counts.update({name: best.stats[name] for name in ("boxes", "splits", "work")})
            if best.status == "box_limit" and best.stats["boxes"] < most - 1:
                search.adopt(row, best, is_final=False)
                return "box_limit"  # it is out of memory
            is_final = best.status in ("optimal", "infeasible", "unresolved")
            search.adopt(row, best, is_final)
            search.counts["alone"] += is_final
            attend()
        rows, allowance = [row for row in rows if not search.alone[row]], _MORE_BOXES * allowance
    return None


def _result(search: ManyOptimizer, stopped: str | None, limits: Limits) -> ManyOptima:
    records, problem, tree = search.records, search.problem, search.trees[0]
    n, lower, upper = len(problem.variables), search.lower_bounds(), records.upper
    is_closed, unfinished = search.is_closed(lower), search.unfinished()
    words = np.array(["unresolved", stopped or "unresolved", "optimal", "infeasible"])
    status = words[np.select([lower == np.inf, is_closed, unfinished], [3, 2, 1], 0)]
    boxes = search.standing("pending", "closed", "stuck", "hard")
    with limits.if_time_allows():
        narrowed = boxes.copy()
        boxes = narrowed.pick(tree.crew.lead.propagate(narrowed))
    boxes = concatenated([joined_clusters(boxes, n)[0], search.standing("alone")])
    left = search.standing("pending", "hard")
    pending, waiting = by_row(left.pick(unfinished[left.owner]), n)
    upper = np.where(lower == np.inf, -np.inf, upper)
    ends = (0.0 - upper, 0.0 - lower) if problem.maximizes else (lower + 0.0, upper + 0.0)
    exact = search.alone < 2
    return ManyOptima(
        status,
        problem.variables,
        pending,
        statistics({"alone": 0, **search.counts}, limits.elapsed()),
        waiting,
        trusted(*ends),
        records.x + 0.0,
        *by_row(boxes, n),
        exact,
        Boxes(*(end[:, :n] for end in records.witness)).as_interval(),
        None if exact.all() else {"eq_tol": search.options["eq_tol"]},
    )


@nearest
@np.errstate(all="ignore")
def optimize_many(
    problem: Problem,
    values: Any,
    rtol: float = 1e-6,
    atol: float = 1e-7,
    time_limit: float | None = None,
    max_boxes: int | None = None,
    progress: Any = None,
    checkpoint: Any = None,
    executor: Any = None,
    *,
    eq_tol: float = EQ_TOL,
) -> ManyOptima:
    """Enclose the global optimum of a problem, for each row of values of its parameters.

    Parameters
    ----------
    problem : Problem
        With an objective and `parameters`.
    values : array_like or Interval, shape (count, k); or a table with a column for each parameter
        For a wide interval, `.value` holds the optimum for each of its values. The gap then need
        not close, and the row is `"unresolved"`.
    rtol, atol, eq_tol
        As for `optimize`, for each row.
    time_limit, max_boxes, progress, checkpoint, executor
        As for `solve`. The limits are on all the rows together.

    Returns
    -------
    ManyOptima
        A sequence of `Optimum`, in the order given. Also `.value`, `.status` and `.exact`, each
        `(count,)`; `.x`, `(count, n)`, with NaN where there is no point; and `.boxes`, `(k, n)`,
        with the row of each in `.boxes_index`.

    Examples
    --------
    >>> x, a = jd.variables("x a")
    >>> wells = jd.Problem([x], [[-3, 3]], minimize=(x**2 - 1) ** 2 + a * x, parameters=[a])
    >>> jd.optimize_many(wells, [-0.5, 0.5]).x.round(2).tolist()
    [[1.06], [-1.06]]
    """
    limits, table = Limits(time_limit, max_boxes), table_for(problem, values, "optimize_many")
    require_objective(problem, "solve_many")
    given = {"rtol": rtol, "atol": atol, "eq_tol": eq_tol}
    search = ManyOptimizer(problem, table, **{k: tolerance(k, value) for k, value in given.items()})
    afterwards = partial(_one_by_one, search, limits, executor=executor)
    return _result(
        search, run(search, limits, progress, checkpoint, executor, None, afterwards), limits
    )
