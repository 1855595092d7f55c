"""Lower bounds from relaxations. HiGHS suggests multipliers, and interval arithmetic proves a bound.

For rows `A d <= b` that hold at feasible points, and any `y >= 0`, `y . (A d - b) <= 0` there
(Neumaier and Shcherbina, 2004). All rows are written in `d = x - centre`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..calculus.instructions import some_double
from ..calculus.programs import Programs
from ..errors import InputError
from ..graph.expr import Constraint
from ..interval import Interval, elementwise
from .convex import exact
from .estimators import Bounds, linear_bounds, quadratic_bounds
from .relaxation import below, limits, right_sides

BOUND_METHODS = ("lp", "qp", "qcqp")
#: The most functions times variables, as the rows are held dense.
MAX_MATRIX = 2_000_000
#: Coefficients that are held at once, for a slice of the batch.
_SLICE_ENTRIES = 1 << 22
#: Limits on the untrusted solvers. A bound is still true when they stop early.
_LP_SECONDS, _QP_STEPS, _QP_VARIABLES = 60.0, 100, 500
#: On a side with one infinite end, a reduced cost that rounds to the wrong sign ruins the bound.
#: Tilting the cost towards that end gives multipliers with a margin.
_TILTS = (0.0, 1e-10, 1e-6)


class Rows(NamedTuple):
    """`a . d - b`, which is at most the objective in the rows marked `goal`, and else at most 0."""

    a: np.ndarray
    b: np.ndarray
    goal: np.ndarray

    def joined(self, other: Rows) -> Rows:
        return Rows(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


def _scales(d: Interval) -> np.ndarray:
    size = np.maximum(-d._lo, d._hi)
    return np.where((size > 0.0) & (size < np.inf), size, 1.0)


def _multipliers(rows: Rows, d: Interval, tilt: float) -> tuple[np.ndarray | None, bool]:
    """Those of minimising the greatest `goal` row, and whether HiGHS found no feasible point."""
    from scipy.optimize import linprog

    scales = _scales(d)
    a = rows.a * scales
    sizes = np.abs(a).max(axis=1, initial=1e-300)
    # The rows that `t` bounds share one scale, and only their differences matter.
    sizes[rows.goal] = sizes[rows.goal].max()
    b = np.where(rows.goal, rows.b - rows.b[rows.goal].min(), rows.b)
    a, b = np.column_stack([a / sizes[:, None], -1.0 * rows.goal]), (b / sizes).clip(-1e15, 1e15)
    if not np.isfinite(a).all():
        return None, False
    sides = np.column_stack([np.append(d._lo / scales, -np.inf), np.append(d._hi / scales, np.inf)])
    cost = np.append(tilt * (1.0 * np.isinf(d._lo) - np.isinf(d._hi)), 1.0)
    result = linprog(cost, a, b, bounds=sides, method="highs", options={"time_limit": _LP_SECONDS})
    if result.status != 0:
        return None, result.status == 2
    y = np.maximum(-result.ineqlin.marginals, 0.0) * (sizes[rows.goal].max() / sizes)
    return np.where(np.isfinite(y), y, 0.0), False


def _proved(rows: Rows, y: np.ndarray, d: Interval) -> float:
    """The least value on the box of the rows' weighted sum, over the weight of the `goal` rows."""
    used = y > 0.0
    weights, total = exact(y[used]), exact(y[rows.goal]).sum()
    slopes = (exact(rows.a[used]) * weights[:, None]).sum(axis=0)
    value = (slopes * d).sum() - (weights * exact(rows.b[used])).sum()
    return float((value / total).lo) if total.lo > 0.0 else -np.inf


def _least_greatest(rows: Rows, d: Interval) -> tuple[float, bool]:
    """A bound on the greatest `goal` row, and whether HiGHS found no feasible point."""
    for tilt in _TILTS:
        y, infeasible = _multipliers(rows, d, tilt)
        bound = -np.inf if y is None else _proved(rows, y, d)
        if y is None or bound > -np.inf:
            break
    return bound, infeasible


def _lowest(rows: Rows, d: Interval) -> float:
    plain = ~rows.goal
    if (plain & (rows.b < 0.0) & ~rows.a.any(axis=1)).any():
        return np.inf
    bound, infeasible = _least_greatest(rows, d) if rows.goal.any() else (-np.inf, True)
    if infeasible and plain.any():
        # If the greatest of the constraints' rows is above zero everywhere, no point meets them.
        excess = Rows(rows.a[plain], rows.b[plain], np.ones(plain.sum(), bool))
        if _least_greatest(excess, d)[0] > 0.0:
            return np.inf
    return bound


class Quadrics(NamedTuple):
    """`Rows` with a convex term `d' q d` added to each."""

    q: np.ndarray
    rows: Rows


def _near_minimum(curved: Quadrics, rows: Rows, d: Interval) -> np.ndarray:
    """A guess at the point where the curved `goal` row is least, subject to the other rows."""
    from scipy.optimize import minimize

    scales, plain, is_goal = _scales(d), ~rows.goal, curved.rows.goal
    a, b = (
        np.vstack([curved.rows.a, rows.a[plain]]) * scales,
        np.append(curved.rows.b, rows.b[plain]),
    )
    q, count, point = curved.q * scales * scales[:, None], len(curved.q), np.zeros(len(scales))
    sizes = np.abs(a).max(axis=1, initial=1e-300)
    sizes[:count] = np.maximum(sizes[:count], np.abs(q).max(axis=(1, 2), initial=0.0))
    a, b, q = a / sizes[:, None], (b / sizes).clip(-1e15, 1e15), q / sizes[:count, None, None]
    if not (0 < len(point) <= _QP_VARIABLES and np.isfinite(a).all() and np.isfinite(q).all()):
        return point
    goal = np.append(is_goal, np.zeros(len(b) - count, bool))
    b[goal] = 0.0

    def slopes(u: np.ndarray, bend: float = 2.0) -> np.ndarray:
        return np.vstack([a[:count] + bend * (q @ u), a[count:]])

    def values(u: np.ndarray) -> np.ndarray:
        return slopes(u, 1.0) @ u - b

    met = {"type": "ineq", "fun": lambda u: -values(u)[~goal], "jac": lambda u: -slopes(u)[~goal]}
    found = minimize(
        lambda u: (values(u) @ goal, goal @ slopes(u)),
        point,
        jac=True,
        method="SLSQP",
        bounds=np.column_stack([d._lo / scales, d._hi / scales]),
        constraints=[] if goal.all() else [met],
        options={"maxiter": _QP_STEPS, "ftol": 1e-14},
    )
    point = scales * found.x
    return np.where(np.isfinite(point), point, 0.0)


def _tangents(curved: Quadrics, point: np.ndarray, d: Interval) -> Rows:
    """Planes below the convex rows, since `(d - point)' q (d - point) >= 0`."""
    u, (a, b, goal) = exact(point), curved.rows
    turned = (exact(curved.q) * u).sum(axis=-1)
    slope = exact(a) + 2 * turned
    limit = exact(b) + (turned * u).sum(axis=-1) - ((slope - exact(slope.mid)) * d).sum(axis=-1)
    return Rows(*(part[np.isfinite(limit._hi)] for part in (slope.mid, limit._hi, goal)))


def _quadrics(bounds: Bounds, constraints: Sequence[Constraint], sense: int, box: int) -> Quadrics:
    """The convex estimators of the objective, and of the constraints that stand before it."""
    goal = np.arange(len(constraints) + 1) == len(constraints)
    parts = []
    for sign, limit in _limits(constraints, sense).items():
        side = below(bounds, sign, box)
        b = right_sides(limit, side.constant)
        assert side.quadratic is not None
        parts.append([part[np.isfinite(b)] for part in (side.quadratic, side.linear, b, goal)])
    q, *rows = map(np.concatenate, zip(*parts, strict=True))
    return Quadrics(q, Rows(*rows))


def _limits(constraints: Sequence[Constraint], sense: int) -> dict[int, np.ndarray]:
    """`limits`, and then zero for the objective's own sign."""
    found = limits(constraints).items()
    return {sign: np.append(limit, 0.0 if sign == sense else np.inf) for sign, limit in found}


def _recentred(bounds: Bounds, sign: int, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    side = below(bounds, sign, ...)
    moved = (exact(side.linear) * (exact(centre) - exact(bounds.center))[:, None]).sum(axis=-1)
    finite = np.isfinite(side.constant)
    constant = (exact(np.where(finite, side.constant, 0.0)) + moved)._lo
    return side.linear, np.where(finite, constant, side.constant)


def _planes(
    programs: Programs, constraints: Sequence[Constraint], sense: int, boxes: Interval, centre: Any
) -> Rows:
    """For each box: planes by recursion and from slopes, at the centre and at two opposite corners."""
    shape, parts = (len(constraints) + 1,), []
    corners = [np.where(np.isfinite(end), end, centre) for end in (boxes._lo, boxes._hi)]
    for point in (centre, *corners):
        for method in ("slope", "recursive"):
            bounds = linear_bounds(programs, shape, boxes, point, method)
            for sign, limit in _limits(constraints, sense).items():
                a, constant = _recentred(bounds, sign, centre)
                b = right_sides(limit, constant)
                parts.append((a, b))
    goal = np.tile(np.arange(shape[0]) == len(constraints), len(parts))
    a, b = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
    return Rows(a, b, goal)


def lower_bounds(
    programs: Programs, constraints: Sequence[Constraint], sense: int, boxes: Interval, method: str
) -> np.ndarray:
    """Of `sense` times the last root, for boxes `(k, n)`; inf where no point is feasible."""
    count, n = boxes.shape
    if len(programs.dag.roots) * n > MAX_MATRIX:
        raise InputError(
            f"a relaxation of {len(programs.dag.roots):,} functions in {n:,} variables is past the "
            f"limit of {MAX_MATRIX:,} for their product"
        )
    result = np.full(count, -np.inf)
    # The functions that get convex quadratic estimators: the objective, and for "qcqp" all.
    bent = constraints if method == "qcqp" else []
    of_bent, shape = programs if bent else programs.of_last_root, (len(bent) + 1,)
    step = 1 + _SLICE_ENTRIES // (
        (12 * len(programs.dag.roots) + n * shape[0] * (method != "lp")) * (n + 1)
    )
    if bent and shape[0] * n * n > MAX_MATRIX:
        raise InputError(
            f"{shape[0]:,} quadratic estimators in {n:,} variables are past the limit of "
            f'{MAX_MATRIX:,} coefficients; use method="qp"'
        )
    for start in range(0, count, step):
        part = boxes[start : start + step]
        centre = elementwise(some_double, part)._hi
        offsets, planes = part - exact(centre), _planes(programs, constraints, sense, part, centre)
        if method != "lp":
            convex = quadratic_bounds(of_bent, shape, part, centre, "slope2", True)
        for k, d in enumerate(offsets):
            if (planes.b[k] == -np.inf).any():
                result[start + k] = np.inf
                continue
            table = np.column_stack([planes.a[k], planes.b[k], planes.goal])
            table = np.unique(table[planes.b[k] < np.inf], axis=0)
            rows = Rows(table[:, :n], table[:, n], table[:, -1] > 0.0)
            with np.errstate(all="ignore"):
                bound = _lowest(rows, d)
                if method != "lp" and bound < np.inf:
                    curved = _quadrics(convex, bent, sense, k)
                    tangents = _tangents(curved, _near_minimum(curved, rows, d), d)
                    bound = max(bound, _lowest(rows.joined(tangents), d))
            result[start + k] = bound
    return result
