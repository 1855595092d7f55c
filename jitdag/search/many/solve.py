"""All solutions of many systems: `solve`'s kit, on boxes that belong to different rows of values."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...engine.fpstate import nearest
from ...problem import Problem
from ..run import run
from ..run.driver import statistics
from ..run.limits import Limits
from ..run.search import resolution
from ..solve import Solver
from .results import ManySolutions, by_row
from .rows import BOXES_A_ROW, RowSearch, table_for


class ManySolver(RowSearch, Solver):
    kind = "solve_many"

    def __init__(self, problem: Problem, values: np.ndarray, eps: list[float]) -> None:
        self.values = values
        super().__init__(problem, eps)
        self._most_undecided += BOXES_A_ROW * self.rows


@nearest
@np.errstate(all="ignore")
def solve_many(
    problem: Problem,
    values: Any,
    eps: Any = 1e-8,
    time_limit: float | None = None,
    max_boxes: int | None = None,
    progress: Any = None,
    checkpoint: Any = None,
    executor: Any = None,
) -> ManySolutions:
    """Find and prove every solution of a problem, for each row of values of its parameters.

    Parameters
    ----------
    problem : Problem
        With `parameters`.
    values : array_like or Interval, shape (count, k); or a table with a column for each parameter
        For a wide interval, what is proved holds for each of its values.
    eps, time_limit, max_boxes, progress, checkpoint, executor
        As for `solve`. The limits are on all the rows together.

    Returns
    -------
    ManySolutions
        A sequence of `Solutions`, in the order given. It is also flat: `.proved` is `(k, n)` and
        `.proved_index` has the row of each box, ascending; likewise `.undecided` and `.pending`.
        `.status` is `(count,)`.

    Examples
    --------
    >>> x, a = jd.variables("x a")
    >>> roots = jd.solve_many(jd.Problem([x], [[-9, 9]], [x**2 == a], parameters=[a]), [2, -1, 3])
    >>> roots.proved_index, roots[1]
    (array([0, 0, 2, 2]), Solutions(complete: 0 proved, 0 undecided, 0 pending))
    """
    limits, table = Limits(time_limit, max_boxes), table_for(problem, values, "solve_many")
    n = len(problem.variables)
    solver = ManySolver(problem, table, resolution(eps, n))
    stopped = run(solver, limits, progress, checkpoint, executor)
    roots, clusters = solver.answer(limits)
    clusters = clusters.pick(np.argsort(clusters.owner, kind="stable"))
    proved, undecided, why = (
        by_row(roots, n),
        by_row(clusters, n),
        solver.reasons(clusters, limits),
    )
    pending, waiting = by_row(solver.trees[0].frontier.view(), n)
    status = np.array(["complete", stopped or ""])[np.isin(np.arange(solver.rows), waiting) * 1]
    stats = statistics(solver.counts, limits.elapsed())
    return ManySolutions(
        status, problem.variables, pending, stats, waiting, *proved, *undecided, why
    )
