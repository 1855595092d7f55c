"""A proof that an exactly feasible point lies near one that is feasible within tolerances.

No double may satisfy an equation exactly, but a box can be proved to hold a point that does (Hansen
and Walster, Global Optimization Using Interval Analysis; Kearfott, Rigorous Global Search). Hold all
variables but as many as there are equations, and let interval Newton prove a root of that square
system. If every other constraint is defined and holds on the whole of Newton's box, and the box lies
in the bounds, that root is feasible.

Newton needs a regular system and room in the inequalities. Where it has neither, as at a degenerate
vertex, the variables at their bounds are put in as exact numbers and equations are solved exactly,
which cancels those that repeat others. That only restricts the model, so its points are the model's.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...contract.gauss_seidel import INTERIOR
from ...contract.newton import Newton
from ...engine.budget import check
from ...exact_box import ExactBox, as_constant
from ...graph.expr import Constraint, Expr, number
from ...graph.node import NUMBER
from ...graph.numbers import normal
from ...ops.operation import DEFINED
from ...presolve.elimination import eliminated
from ...presolve.model import Model, Survey, replaced
from ..part import Part
from .descent import Descent

#: Relative distances within which a variable is at its bound but for rounding, and may be meant to be.
_AT_BOUND, _NEAR_BOUND = 1e-15, 1e-6
#: Inequalities are met by this many roundings, which leaves room for the width of Newton's box.
_ROOM = 1e3
#: In a Jacobian whose rows are scaled to size one, a pivot below this means a dependent row.
_LEAST_PIVOT = 1e-9
#: A singular root is found only to about the root of the tolerance. If it is a fraction with a
#: denominator up to this, it is guessed.
_SIMPLE = 1000


def _at_bounds(part: Part, x: np.ndarray, distance: float) -> np.ndarray:
    """`(2, n)`: which variables are at their lower bound, and which at their upper one."""
    return np.abs(x - part.box.usable) <= distance * np.maximum(np.abs(x), 1.0)


def _pivots(matrix: np.ndarray) -> tuple[list[int], list[int]]:
    """The rows and columns of a large regular submatrix, by elimination with complete pivoting."""
    matrix = matrix / (np.abs(matrix).max(axis=1, keepdims=True, initial=0.0) + 1e-300)
    rows, columns, largest = [], [], np.abs(matrix).max(axis=1, initial=0.0)
    for _ in range(min(matrix.shape)):
        check()
        i = int(largest.argmax())
        j = int(np.abs(matrix[i]).argmax())
        if not abs(matrix[i, j]) > _LEAST_PIVOT:
            break
        rows.append(i)
        columns.append(j)
        touched = np.flatnonzero(matrix[:, j])  # few, in a sparse model
        matrix[touched] -= np.outer(matrix[touched, j], matrix[i] / matrix[i, j])
        largest[touched] = np.abs(matrix[touched]).max(axis=1)
    return rows, columns


def _checked(part: Part, lo: np.ndarray, hi: np.ndarray, solved: list[int]) -> np.ndarray | None:
    """The box, if it is in the bounds, all is defined on it, and all but the `solved` rows hold."""
    evaluator, m = part.evaluator, part.evaluator.m
    (least, most), (inner_lo, inner_hi) = evaluator.values((lo, hi))[:, 0], evaluator.exact_inner
    holds = (inner_lo <= least[:m]) & (most[:m] <= inner_hi)
    holds[solved] = True
    defined = (least <= most).all() and least[m + 1] >= DEFINED
    return np.vstack([lo, hi]) if defined and holds.all() and part.box.holds(lo, hi)[0] else None


def _by_newton(part: Part, x: np.ndarray, distance: float | None = None) -> np.ndarray | None:
    """Variables within the `distance` of a bound are put on it, and stay there."""
    model, box = part.model, part.box
    held = part.integer | box.lacks_double
    if distance is not None:
        lower, upper = _at_bounds(part, x, distance)
        x = np.where(lower, box.usable[0], np.where(upper, box.usable[1], x))
        held = held | lower | upper
    equations = [k for k, c in enumerate(model.constraints) if c.is_equality]
    sides = part.evaluator.exact_inner.copy()
    for k in equations:
        sides[:, k] = model.constraints[k].outer[0]
    descent = Descent(part.evaluator, sides, _ROOM)
    if descent.usable:
        x = descent.repair(x[None], np.where(held, x, box.usable)[:, None], always=True)[0]
    lower, upper = _at_bounds(part, x, _AT_BOUND)
    x = np.where(lower, box.usable[0], np.where(upper, box.usable[1], x))
    lo, hi = box.around(x[None], x[None])
    if (found := _checked(part, lo, hi, [])) is not None or not equations:
        return found
    # A variable counts for as far as it can move, so those next to a bound are the last to be chosen.
    room = np.minimum(np.abs(x - box.usable).min(axis=0), np.maximum(np.abs(x), 1.0))
    rows, columns = _pivots(descent.jacobian(x)[equations] * np.where(held, 0.0, room))
    solved = [equations[row] for row in rows]
    newton = Newton(model.variables, np.array(columns), [model.constraints[k] for k in solved])
    if not newton.can_prove:
        return None
    verdict, lo, hi = newton.certify(lo, hi)
    return _checked(part, lo, hi, solved) if verdict[0] == INTERIOR else None


def _is_exactly_true(constraint: Constraint) -> bool:
    nodes = [e for e in (constraint.lower, constraint.expr, constraint.upper) if e is not None]
    if constraint.strict or any(node.op is not NUMBER for node in nodes):
        return False
    return sorted(node.data for node in nodes) == [node.data for node in nodes]


def _by_algebra(
    part: Part, x: np.ndarray, model: Model, values: dict[int, Expr]
) -> np.ndarray | None:
    """With some variables at exact values within their bounds, and what then follows exactly."""
    variables, kept = model.variables, [k for k in range(part.n) if k not in values]
    known = {variables[k]: value for k, value in values.items()}
    model = model.with_roots(replaced(model.roots, dict(known)))
    model = replace(model, variables=[variables[k] for k in kept], bounds=part.box.pick(kept))
    model = eliminated(replace(model, integers=frozenset(), eq_tol=0.0, ineq_tol=0.0))
    rest = Part(
        replace(model, constraints=[c for c in model.constraints if not _is_exactly_true(c)])
    )
    start = dict(zip(variables, x.tolist(), strict=True))
    found = _by_newton(rest, np.array([start[v] for v in model.variables]))
    if found is None:
        return None
    meanings = [known.get(v, model.definitions.get(v, v)) for v in variables]
    ends = Survey(meanings, model.variables, ExactBox(found)).box(meanings)
    return np.array(
        [np.maximum(ends.lo, part.box.outer[0]), np.minimum(ends.hi, part.box.outer[1])]
    )


def _attempts(part: Part, x: np.ndarray) -> Iterator[np.ndarray | None]:
    model, box, m = part.model, part.box, part.evaluator.m
    yield _checked(part, *box.around(x[None], x[None]), [])
    yield _by_newton(part, x)
    near = _at_bounds(part, x, _NEAR_BOUND)
    if near.any():
        yield _by_newton(part, x, _NEAR_BOUND)
    values = {k: number(int(x[k])) for k in np.flatnonzero(part.integer).tolist()}
    for k in np.flatnonzero(box.lacks_double | (near.any(axis=0) & ~part.integer)).tolist():
        if (end := as_constant(box.ends(k)[0 if near[0, k] else 1])) is None:
            return
        values[k] = end
    yield _by_algebra(part, x, model, values)
    tight = list(model.constraints)
    for side, k in np.argwhere(part.evaluator.active(x)).tolist():
        if not tight[k].strict and not tight[k].is_equality:
            end = (tight[k].lower, tight[k].upper)[side]
            tight += [Constraint(tight[k].expr, end, end)]
    if len(tight) > m:
        yield _by_algebra(part, x, replace(model, constraints=tight), values)
    simple = {
        k: Fraction(x[k]).limit_denominator(_SIMPLE) for k in range(part.n) if k not in values
    }
    inner = box.inner.tolist()
    if all(inner[0][k] <= value <= inner[1][k] for k, value in simple.items()):
        yield _by_algebra(
            part, x, model, values | {k: number(normal(v)) for k, v in simple.items()}
        )


def witness(part: Part, x: np.ndarray) -> np.ndarray | None:
    """A `(2, n)` box with a point that meets the part's constraints without their tolerances.

    `x` is a finite point from `box.nearest`, and whole where it must be. It need not be feasible.
    """
    if not part.box.is_inhabited:  # an end of a side may then be no point of it
        return None
    return next((found for found in _attempts(part, x) if found is not None), None)
