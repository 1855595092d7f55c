"""The LP, QP and QCQP relaxations of a problem on one box (Schichl and Markot)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..boxes import as_points
from ..calculus.programs import Programs
from ..errors import InputError, choice
from ..graph.expr import Constraint
from ..interval import Interval
from .convex import exact
from .estimators import (
    LINEAR_METHODS,
    QUADRATIC_METHODS,
    Bounds,
    Estimator,
    linear_bounds,
    quadratic_bounds,
)

METHODS = (*LINEAR_METHODS, "lp", "qp", "qcqp", *QUADRATIC_METHODS)
_ESTIMATORS = {"lp": "slope", "qp": "slope", "qcqp": "slope2"}


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Minimise `offset + c . x + x' Q x` with `A_ub[k] . x + x' Q_ub[k] x <= b_ub[k]`, in `bounds`.

    In exact arithmetic every feasible point of the problem satisfies these rows, and this objective
    is at most the problem's there; for a maximisation, at most its negative.

    Attributes
    ----------
    c, offset, A_ub, b_ub, bounds : floats
    integrality : array
        1 for an integer variable, else 0.
    Q, Q_ub : array or None
        `None` where the relaxation is linear.

    Examples
    --------
    >>> x = jd.variable("x")
    >>> from scipy.optimize import linprog
    >>> linprog(**jd.Problem([x], [[1, 3]], minimize=x**2).relax().linprog).x
    array([1.])
    """

    c: np.ndarray
    offset: float
    A_ub: np.ndarray
    b_ub: np.ndarray
    bounds: np.ndarray
    integrality: np.ndarray
    Q: np.ndarray | None = None
    Q_ub: np.ndarray | None = None

    @property
    def linprog(self) -> dict[str, Any]:
        """An LP as the keyword arguments of `scipy.optimize.linprog`; add `offset` to its value."""
        if self.Q is not None:
            raise TypeError("this relaxation is quadratic, and linprog takes only an LP")
        return {"c": self.c, "A_ub": self.A_ub, "b_ub": self.b_ub, "bounds": self.bounds}


def below(bounds: Bounds, sign: int, index: Any) -> Estimator:
    """The estimators below `sign` times some of the expressions."""
    side = bounds.lower if sign > 0 else bounds.upper
    quadratic = None if side.quadratic is None else sign * side.quadratic[index]
    return Estimator(sign * side.constant[index], sign * side.linear[index], quadratic)


def limits(constraints: Sequence[Constraint]) -> dict[int, np.ndarray]:
    """For each sign, doubles at or above that sign times each constraint's expression."""
    outer = np.array([constraint.outer for constraint in constraints]).reshape(-1, 2)
    return {1: outer[:, 1], -1: -outer[:, 0]}


def right_sides(limit: np.ndarray, constant: np.ndarray) -> np.ndarray:
    """`limit - constant` rounded up: -inf for a row that nothing meets, inf for no row at all."""
    finite = np.isfinite(limit) & np.isfinite(constant)
    gap = exact(np.where(finite, limit, 0.0)) - exact(np.where(finite, constant, 0.0))
    impossible = (limit == -np.inf) | (constant == np.inf)
    return np.where(finite, gap._hi, np.where(impossible, -np.inf, np.inf))


def _about_origin(side: Estimator, centre: np.ndarray, box: Interval) -> Estimator:
    """Estimators in `x` below those in `x - centre`."""
    z, finite = exact(centre), np.isfinite(side.constant)
    slope, constant = exact(side.linear), exact(np.where(finite, side.constant, 0.0))
    linear = side.linear
    if side.quadratic is not None:
        turned = (exact(side.quadratic) * z).sum(axis=-1)
        constant = constant + (turned * z).sum(axis=-1)
        linear = (slope - 2 * turned).mid
        constant = constant + ((slope - 2 * turned - exact(linear)) * box).sum(axis=-1)
    constant = constant - (slope * z).sum(axis=-1)
    return Estimator(np.where(finite, constant._lo, side.constant), linear, side.quadratic)


def relaxation(
    programs: Programs,
    constraints: Sequence[Constraint],
    sense: int,
    integrality: np.ndarray,
    box: Interval,
    center: Any,
    method: str,
    convex: bool,
) -> Relaxation:
    """`programs` has the constraints' roots, then an objective unless `sense`, its sign, is 0."""
    name = _ESTIMATORS.get(choice("method", method, METHODS), method)
    shape, m, n = (len(programs.dag.roots),), len(constraints), len(box)
    if center is not None and as_points(center, n, "center").lo.ndim != 1:
        raise InputError("center must be a single point, not a batch")
    if name in LINEAR_METHODS:
        bounds = linear_bounds(programs, shape, box, center, name)
    else:
        bounds = quadratic_bounds(programs, shape, box, center, name, convex)
    rows = [_about_origin(below(bounds, sign, slice(m)), bounds.center, box) for sign in (1, -1)]
    b = np.concatenate(
        [
            right_sides(limit, row.constant)
            for limit, row in zip(limits(constraints).values(), rows, strict=True)
        ]
    )
    a = np.concatenate([row.linear for row in rows])
    q = None if name in LINEAR_METHODS else np.concatenate([row.quadratic for row in rows])
    goal = Estimator(
        np.array(0.0), np.zeros(n), None if q is None and method != "qp" else np.zeros((n, n))
    )
    if sense and method == "qp":
        bounds = quadratic_bounds(programs.of_last_root, (1,), box, center, "slope2", convex)
    if sense:
        goal = _about_origin(below(bounds, sense, -1), bounds.center, box)
    sides, kept = np.stack([box.lo, box.hi], axis=-1), np.isfinite(b)
    a, q = a[kept], None if q is None else q[kept]
    if (b == -np.inf).any() or goal.constant == np.inf or box.is_empty.any():
        # Solvers take no infinite right side or empty bound, so `0 <= -1` says the same.
        a, b, kept = np.zeros((1, n)), np.array([-1.0]), np.array([True])
        q = None if q is None else np.zeros((1, n, n))
        sides[box.is_empty] = 0.0
    offset = float(goal.constant)
    return Relaxation(
        goal.linear + 0.0, offset, a + 0.0, b[kept], sides, integrality, goal.quadratic, q
    )
