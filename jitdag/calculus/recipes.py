"""What each method of `Function` outputs for one root: `(expansion, root, *directions) -> Row`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence

from ..graph.evaluate import Values
from ..graph.expr import Expr
from ..ops.arithmetic import or_entire, unless_empty
from ..ops.operation import SMOOTH
from ..ops.value import Value, total
from .directional import forward_gradient, hessian_product, tangents, third_product
from .edges import Edges, plain_product
from .expansion import Expansion
from .hessian import Entries, hessian
from .programs import Row
from .regularity import start_of_slopes
from .taylor import taylor

Direction = Sequence[Value]


def _row(at: Expansion, root: Expr, entries: Mapping[int, Value]) -> Row:
    """Zero but for the entries, and all empty where the root has no value."""
    defined = {k: at.where_defined(root, entry) for k, entry in entries.items()}
    return defined, at.where_defined(root, at.zero)


def _vector(at: Expansion, root: Expr, by_variable: Values) -> Row:
    return _row(at, root, at.by_column(by_variable))


def _matrix(at: Expansion, root: Expr, entries: Entries) -> Row:
    n = len(at.variables)
    return _row(at, root, {i * n + j: entry for (i, j), entry in entries.items()})


def regularity(at: Expansion, root: Expr) -> Row:
    return {}, at.regularity(root) or at.zero.lift(SMOOTH)


def _backward(at: Expansion, root: Expr) -> Row:
    return _vector(at, root, at.gradients.sparse(root))


def _backward_along(at: Expansion, root: Expr, along: Direction) -> Row:
    gradient = at.by_column(at.gradients.sparse(root))
    return _row(at, root, {0: total((g * along[k] for k, g in gradient.items()), at.zero)})


def _forward(at: Expansion, root: Expr) -> Row:
    return _vector(at, root, forward_gradient(at.derivative_edges(root)))


def _forward_along(at: Expansion, root: Expr, along: Direction) -> Row:
    return _row(at, root, {0: tangents(at.derivative_edges(root), at.by_variable(along))[root]})


#: For each mode, the whole gradient and its product with a direction.
GRADIENTS: dict[str, tuple[Callable[..., Row], Callable[..., Row]]] = {
    "backward": (_backward, _backward_along),
    "forward": (_forward, _forward_along),
}


def slope(at: Expansion, root: Expr) -> Row:
    return _vector(at, root, at.slopes.sparse(root))


def slope_along(at: Expansion, root: Expr, along: Direction) -> Row:
    # A slope is a real number, so zero times an unbounded one is zero.
    edges = Edges(root, at.slope_edges(root).values, at.slopes.labels, plain_product)
    found = tangents(edges, at.by_variable(along))[root]
    if not root.is_total:
        found = or_entire(unless_empty(found, start_of_slopes(root, at.centres, at.values)))
    return _row(at, root, {0: found})


def hessian_along(at: Expansion, root: Expr, along: Direction) -> Row:
    return _vector(at, root, hessian_product(at.derivative_edges(root), at.by_variable(along)))


def dense_hessian(at: Expansion, root: Expr) -> Row:
    return _matrix(at, root, hessian(at.derivative_edges(root), at.columns))


def sparse_hessians(at: Expansion) -> tuple[list[tuple[int, int]], list[Row]]:
    """The pattern that all roots share, and their entries in it."""
    matrices = [hessian(at.derivative_edges(root), at.columns) for root in at.dag.roots]
    pattern = sorted({key for matrix in matrices for key in matrix})
    place = {key: k for k, key in enumerate(pattern)}
    return pattern, [
        _row(at, root, {place[key]: entry for key, entry in matrix.items()})
        for root, matrix in zip(at.dag.roots, matrices, strict=True)
    ]


def second_slope(at: Expansion, root: Expr, second_centre: Direction | None = None) -> Row:
    second = None if second_centre is None else at.about(second_centre)
    return _matrix(at, root, at.second_slope(root, second))


def second_slope_along(at: Expansion, root: Expr, *blocks: Direction) -> Row:
    """The blocks are the direction, and then the second centre if there is one."""
    along, *second = blocks
    return _vector(at, root, at.second_slope_along(root, along, *map(at.about, second)))


def third(at: Expansion, root: Expr, u: Direction, v: Direction) -> Row:
    edges = at.derivative_edges(root)
    return _vector(at, root, third_product(edges, at.by_variable(u), at.by_variable(v)))


@functools.cache
def taylor_to(order: int) -> Callable[..., Row]:
    def coefficients(at: Expansion, root: Expr, along: Direction | None = None) -> Row:
        direction = at.by_variable([at.zero.lift(1)] if along is None else along)
        return _row(at, root, dict(enumerate(taylor(root, at.values, direction, order))))

    return coefficients
