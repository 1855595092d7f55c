"""Enclosures of a range that are tighter than the natural one on small boxes.

The centred forms of orders 2 to 4 are those of Schichl and Markot.
"""

from __future__ import annotations

from collections.abc import Sequence

from ..graph.evaluate import Values, forward
from ..graph.expr import Expr
from ..graph.node import topological
from ..ops.arithmetic import if_empty, meet, or_entire, upper_end
from ..ops.operation import CONTINUOUS, SMOOTH, Operation, if_at_least
from ..ops.piecewise import ABS, MAXIMUM, MINIMUM
from ..ops.polar import HYPOT
from ..ops.value import Value, total
from .directional import hessian_product, third_product
from .edges import plain_product
from .expansion import Expansion
from .hessian import Entries, half_hessian_form
from .instructions import between, if_not_negative
from .second_slopes import as_form
from .taylor import taylor
from .tightening import Form, edge_count, tightened_under

#: A second-order form takes up to `n * (edges + n**2)` terms. This many are written in some 0.2 s.
_SECOND_ORDER_ROWS = 5000


def natural(at: Expansion, root: Expr) -> Value:
    return at.values[root]


def _narrowed(at: Expansion, root: Expr, form: Value, needed: int) -> Value:
    """The natural range, cut by a form where the function is regular enough up to the centre."""
    plain = natural(at, root)
    return if_at_least(at.with_centre.regularity(root), needed, meet(plain, or_entire(form)), plain)


def mean_value(at: Expansion, root: Expr) -> Value:
    gradient = at.with_centre.gradients.sparse(root)
    return _narrowed(at, root, at.linear_form(root, gradient), CONTINUOUS)


def slope_form(at: Expansion, root: Expr) -> Value:
    return meet(natural(at, root), or_entire(at.linear_form(root, at.slopes.sparse(root))))


def highest_face(whole: Value, partial: Value, side: int) -> Value:
    """The part of one side of a box on which `side` times a continuous function is greatest."""
    rising, falling = (
        if_empty(upper_end(s * whole), whole, s * upper_end(s * whole)) for s in (side, -side)
    )
    return if_not_negative(partial, rising, if_not_negative(-partial, falling, whole))


def monotonic(at: Expansion, root: Expr) -> Value:
    """Each end is sought on the face where the variables with a derivative of one sign put it."""
    gradient, nodes, ends = at.gradients.sparse(root), topological([root]), []
    for side in (-1, 1):
        face = {x: at.values[x] for x in nodes if x in at.columns}
        face |= {x: highest_face(face[x], partial, side) for x, partial in gradient.items()}
        ends.append(forward(nodes, face, at.zero)[root])
    return _narrowed(at, root, between(*ends), CONTINUOUS)


def _quadratic(at: Expansion, root: Expr, form: Entries, matrix: Entries | None = None) -> Value:
    """`f(z) + f'(z) . d` plus a form in `d`, of which `matrix` may give another arrangement."""
    d, zero = at.offset_list, at.zero
    gradient = at.by_column(at.at_centre.gradients.sparse(root))
    # Each variable with those before it, so that squares are evaluated as squares.
    factors, squares = dict(gradient), {}
    for (i, j), weight in form.items():
        if i == j:
            squares[i] = weight
        else:
            factors[j] = factors.get(j, zero) + weight * d[i]
    terms = []
    for i in sorted(factors.keys() | squares.keys()):
        b, a = factors.get(i, zero), squares.get(i, zero)
        nested = (b + plain_product(a, d[i])) * d[i]
        terms.append(meet(nested, b * d[i] + a * d[i].squared()) if i in squares else nested)
    result = total(terms, zero)
    if matrix is not None:
        result = meet(result, _nested(at, gradient, matrix, d))
    return at.start(root) + result


def _nested(at: Expansion, slope: dict[int, Value], matrix: Entries, e: list[Value]) -> Value:
    """`(slope + e' matrix) . d`."""
    factors = dict(slope)
    for (i, j), weight in matrix.items():
        factors[j] = factors.get(j, at.zero) + weight * e[i]
    return total((factor * at.offset_list[j] for j, factor in factors.items()), at.zero)


def hessian_form(at: Expansion, root: Expr) -> Value:
    form = half_hessian_form(at.with_centre.derivative_edges(root), at.columns)
    matrix: Entries = {}
    for (i, j), weight in form.items():
        matrix[i, j] = matrix[j, i] = weight if i == j else 0.5 * weight
    return _narrowed(at, root, _quadratic(at, root, form, matrix), SMOOTH)


def second_slope_form(at: Expansion, root: Expr) -> Value:
    matrix = at.second_slope(root)
    return meet(natural(at, root), or_entire(_quadratic(at, root, as_form(matrix), matrix)))


def bicentred_form(at: Expansion, root: Expr, second_centre: Sequence[Value]) -> Value:
    """`f(z) + (f[z,w] + (X - w)' f[z,w,X]) . d`."""
    second = at.about(second_centre)
    slope, matrix = at.slope_between(root, second), at.second_slope(root, second)
    form = at.start(root, second) + _nested(at, slope, matrix, second.offset_list)
    return meet(natural(at, root), or_entire(form))


def third_form(at: Expansion, root: Expr) -> Value:
    d, centre_edges = at.offsets, at.at_centre.derivative_edges(root)
    cubic = third_product(at.with_centre.derivative_edges(root), d, d)
    curved = hessian_product(centre_edges, d)
    factors: Values = {
        x: partial + (curved[x] + cubic[x] / 3) / 2
        for x, partial in at.at_centre.gradients.sparse(root).items()
    }
    by_terms = _quadratic(at, root, half_hessian_form(centre_edges, at.columns))
    by_terms += taylor(root, at.with_centre.values, d, 3)[3]
    return _narrowed(at, root, meet(at.linear_form(root, factors), by_terms), SMOOTH)


def is_rough(op: Operation) -> bool:
    """Whether it has a kink or a jump, across which a form knows little of its arguments."""
    return op.steps or op in (ABS, MAXIMUM, MINIMUM, HYPOT)


def needs_tight_arguments(op: Operation) -> bool:
    """Whether too wide an argument can keep it from being proved smooth, or even defined."""
    return not op.total or is_rough(op)


def affords_second_order(variables: int, nodes: Sequence[Expr]) -> bool:
    """Whether a search should write second-order slopes."""
    return variables * (edge_count(nodes) + variables**2) <= _SECOND_ORDER_ROWS


def through_kinks(form: Form) -> Form:
    """The form, applied first to the arguments of kinks and jumps and then to the root."""
    return lambda at, root: form(at.part(tightened_under, is_rough, form), root)


CENTRED_FORMS: dict[str, Form] = {
    "monotonic": through_kinks(monotonic),
    "mean-value": through_kinks(mean_value),
    "slope": through_kinks(slope_form),
    "hessian": through_kinks(hessian_form),
    "slope2": through_kinks(second_slope_form),
    "third": through_kinks(third_form),
}
