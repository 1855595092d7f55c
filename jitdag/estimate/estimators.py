"""Linear and quadratic functions with float coefficients below and above an expression.

Where a method finds no finite bound it gives way to a lower order, and last to the natural range.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..boxes import Batch, as_boxes, as_points
from ..calculus.expansion import Expansion
from ..calculus.hessian import Entries, half_hessian_form
from ..calculus.instructions import some_double
from ..calculus.programs import Programs, Row
from ..calculus.second_slopes import as_form
from ..errors import InputError, choice
from ..graph.expr import Expr
from ..interval import Interval, elementwise, tables, trusted
from ..ops.operation import CONTINUOUS, SMOOTH, if_at_least
from ..ops.value import Value
from .convex import convexified
from .dense import dense_bounds
from .direct import direct
from .polynomial import Polynomial, add_interpolated, interpolated
from .recursive import Recursion, tightened_recursion

LINEAR_METHODS = ("slope", "recursive", "thin", "tightened", "gradient")
QUADRATIC_METHODS = ("slope2", "hessian", "direct", "hessian-chords")
_SIGNS = (1, -1)
#: The most entries of a second-order matrix that one estimator is made from.
MAX_QUADRATIC_TERMS = 25_000


@dataclass(frozen=True, eq=False)
class Estimator:
    """`constant + linear . d + d' quadratic d`, with `d = x - center`.

    Attributes
    ----------
    quadratic : array or None
        Symmetric; `None` for a linear estimator.
    constant : floats `(...)`
    linear : floats `(..., n)`

    Examples
    --------
    >>> x = jd.variable("x")
    >>> print(jd.Function(x**2, [x]).linear_bounds([[1, 3]]).upper.linear.round(9))
    [4.]
    """

    constant: np.ndarray
    linear: np.ndarray
    quadratic: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Bounds:
    """What `Function.linear_bounds` and `quadratic_bounds` return.

    In exact arithmetic, `lower <= f <= upper` at every point of the box where `f` is defined.

    Attributes
    ----------
    center : floats `(..., n)`
    lower, upper : Estimator

    Examples
    --------
    >>> x = jd.variable("x")
    >>> jd.Function(x**2, [x]).linear_bounds([[1, 3]]).center
    array([2.])
    """

    center: np.ndarray
    lower: Estimator
    upper: Estimator

    def _repr_html_(self) -> str:
        return tables.estimators(self)


def _limited(entries: Entries) -> Entries:
    if len(entries) > MAX_QUADRATIC_TERMS:
        raise InputError(
            f"the quadratic bounds would have {len(entries):,} terms, past the limit of "
            f"{MAX_QUADRATIC_TERMS:,}; use linear bounds"
        )
    return entries


def _by_slopes(at: Expansion, root: Expr) -> Polynomial:
    return Polynomial(at.centres[root], at.by_column(at.slopes.sparse(root)))


def _bicentred(at: Expansion, second: Expansion, root: Expr, d: list[Value]) -> list[Polynomial]:
    between = at.slope_between(root, second)
    matrix = _limited(at.second_slope(root, second))
    start = Polynomial(at.start(root, second), between)
    sides = [start, -start]
    for sign, side in zip(_SIGNS, sides, strict=True):
        for (j, i), weight in matrix.items():
            add_interpolated(side, sign * weight, i, j, d, at.centre[j] - second.centre[j])
    return sides


def _centre_value(at: Expansion, root: Expr, needed: int) -> Value:
    """The value at the centre, or the whole line where Taylor's theorem may not reach from there."""
    value = at.centres[root]
    return if_at_least(at.with_centre.regularity(root), needed, value, value.entire())


def _two_sided(at: Expansion, root: Expr, method: str) -> Polynomial:
    if method == "slope":
        return _by_slopes(at, root)
    if method == "thin":
        return at.part(Recursion).polynomial(root, 0)
    if method == "gradient":
        gradient = at.by_column(at.with_centre.gradients.sparse(root))
        return Polynomial(_centre_value(at, root, CONTINUOUS), gradient)
    if method == "direct":
        return direct(at, root)
    gradient = at.by_column(at.at_centre.gradients.sparse(root))
    if method == "slope2":
        return Polynomial(at.start(root), gradient, as_form(at.second_slope(root)))
    form = half_hessian_form(at.with_centre.derivative_edges(root), at.columns)
    return Polynomial(_centre_value(at, root, SMOOTH), gradient, form)


def _sides(at: Expansion, root: Expr, method: str, second: Expansion | None) -> list[Polynomial]:
    """Polynomials with float coefficients below `root` and below `-root`."""
    d = at.offset_list
    if second is not None:
        sides = _bicentred(at, second, root, d)
    elif method in ("recursive", "tightened"):
        recursion = at.part(Recursion if method == "recursive" else tightened_recursion)
        sides = [recursion.polynomial(root, sign) for sign in _SIGNS]
    else:
        both = _two_sided(at, root, method)
        _limited(both.quadratic)
        if method == "thin":
            both = both.rounded(d, through_middle=True)
        sides = [both, -both]
        if method in ("slope2", "direct", "hessian-chords"):
            sides = [interpolated(side, d) for side in sides]
    if method != "thin":
        sides = [side.rounded(d) for side in sides]
    if method in QUADRATIC_METHODS:
        spares = _sides(at, root, "slope", None)
    else:
        spares = [Polynomial(sign * at.values[root]) for sign in _SIGNS]
    sides = [side.or_else(spare) for side, spare in zip(sides, spares, strict=True)]
    for side in sides:
        side.constant = at.where_defined(root, side.constant)
    return sides


def _row(side: Polynomial, sign: int, n: int) -> Row:
    entries = {0: side.constant} | {1 + i: slope for i, slope in side.linear.items()}
    for (i, j), weight in side.quadratic.items():
        entries[1 + n + i * n + j] = entries[1 + n + j * n + i] = weight
    return {k: sign * entry for k, entry in entries.items()}, side.constant.lift(0)


def centre_of(boxes: Batch, center: Any) -> np.ndarray:
    """Doubles in the centre if one is given, else in the box, which the main sweep checks."""
    if center is None:
        return elementwise(some_double, trusted(boxes.lo, boxes.hi))._hi
    return elementwise(some_double, as_points(center, boxes.lo.shape[-1], "center").checked())._hi


def _bounds(
    programs: Programs, shape: tuple[int, ...], boxes: Batch, center: Any, method: str, **more: Any
) -> Bounds:
    n, centre = len(programs.variables), centre_of(boxes, center)

    def recipe(at: Expansion, *second_centre: Sequence[Value]) -> list[Row]:
        second = at.about(*second_centre) if second_centre else None
        return [
            _row(side, sign, n)
            for root in at.dag.roots
            for sign, side in zip(_SIGNS, _sides(at, root, method, second), strict=True)
        ]

    is_quadratic = method in QUADRATIC_METHODS
    size = 1 + n + n * n * is_quadratic

    def by_program(boxes: Batch, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        key = ("bounds", method)
        out = programs.evaluate(key, recipe, (*shape, 2), (size,), boxes, centre, **more)
        return out._lo[..., 0, :], out._hi[..., 1, :]

    dense = dense_bounds(programs, method)
    rows = (
        dense.estimators(boxes, centre, shape, by_program) if dense else by_program(boxes, centre)
    )
    sides = []
    for row in rows:
        if not (finite := np.isfinite(row[..., 0])).all():
            row[~finite, 1:] = 0.0  # an empty box has empty coefficients
        quadratic = row[..., 1 + n :].reshape(*row.shape[:-1], n, n) if is_quadratic else None
        sides.append(Estimator(row[..., 0][()], row[..., 1 : 1 + n], quadratic))
    return Bounds(np.broadcast_to(centre, (*row.shape[: -len(shape) - 1], n)), *sides)


def linear_bounds(
    programs: Programs, shape: tuple[int, ...], boxes: Any, center: Any, method: str
) -> Bounds:
    """For the roots of the DAG, which make up axes of the given shape."""
    method = choice("method", method, LINEAR_METHODS)
    return _bounds(programs, shape, as_boxes(boxes, len(programs.variables)), center, method)


def quadratic_bounds(
    programs: Programs,
    shape: tuple[int, ...],
    boxes: Any,
    center: Any,
    method: str,
    convex: bool = False,
    second_center: Any = None,
) -> Bounds:
    method, batch = (
        choice("method", method, QUADRATIC_METHODS),
        as_boxes(boxes, len(programs.variables)),
    )
    if second_center is not None and method != "slope2":
        raise InputError(f'second_center is for method="slope2", not {method!r}')
    more = {} if second_center is None else {"second_center": second_center}
    bounds = _bounds(programs, shape, batch, center, method, **more)
    if not convex:
        return bounds
    linear = _bounds(programs, shape, batch, bounds.center, "slope")
    d = (batch.checked() - Interval(bounds.center))[(..., *[None] * len(shape), slice(None))]
    pairs = zip(_SIGNS, (bounds.lower, bounds.upper), (linear.lower, linear.upper), strict=True)
    return Bounds(bounds.center, *(_convex_side(*pair, d) for pair in pairs))


def _convex_side(sign: int, side: Estimator, spare: Estimator, d: Interval) -> Estimator:
    assert side.quadratic is not None
    constant, linear, quadratic = convexified(
        sign * np.asarray(side.constant), sign * side.linear, sign * side.quadratic, d
    )
    kept = np.isfinite(constant)
    return Estimator(
        np.where(kept, sign * constant, spare.constant)[()],
        np.where(kept[..., None], sign * linear, spare.linear) + 0.0,
        np.where(kept[..., None, None], sign * quadratic, 0.0) + 0.0,
    )
