"""Second-order slopes (Schichl and Markot): `f[z,x] = f[z,w] + (x - w)' M`.

A node's slope labels `S[k]` satisfy `S[k](z,x) - S[k](z,w) = sum(T * (p(x) - p(w)))` over a few
*terms* `(p, k, T)`. They are the whole local rule; edge pushing does the rest.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, TypeVar

from ..graph.evaluate import Values
from ..graph.expr import Expr
from ..graph.node import SUM
from ..ops.algebraic import SQRT, IntegerPower, power
from ..ops.arithmetic import hull, if_positive, meet, or_entire, unless_empty, upper_end
from ..ops.operation import CONTINUOUS, SMOOTH, Univariate, if_at_least
from ..ops.piecewise import ABS
from ..ops.polar import HYPOT
from ..ops.products import DIV, MUL
from ..ops.value import Value, total
from .directional import tangents
from .edges import Edges, is_zero, local_partial, varying
from .hessian import Columns, Entries, Pairs, pass_down
from .instructions import if_not_negative
from .regularity import start_of_slopes
from .section import Section

Term = tuple[Expr, int, Value]
Key = TypeVar("Key")
#: Up to this exponent the second slope of a power is also summed from its monomials.
_MAX_EXPANDED_POWER = 12


def _thin_difference(f: Section, z: Value, w: Value, x: Value) -> Value:
    """The second divided difference at three doubles. Derivatives stand in where two are close."""

    def first(a: Value, b: Value) -> Value:
        if a.same(b):
            return f.derivative(a)
        return meet(or_entire((f(b) - f(a)) / (b - a)), f.derivative(hull(a, b)))

    result = 0.5 * f.derivative(hull(hull(z, w), x), 2)
    for a, b in ((z, w), (w, z)):
        result = meet(result, or_entire((first(a, x) - first(z, w)) / (x - b)))
    return or_entire(unless_empty(result, x + z + w))


def _power_difference(n: int, z: Value, w: Value, x: Value) -> Value:
    """The sum of all monomials of degree `n - 2` in the three."""
    of_centres = [x.lift(1)]
    for degree in range(1, n - 1):
        of_centres.append(of_centres[-1] * w + power(degree).range(z))
    terms = (c * power(j).range(x) if j else c for j, c in enumerate(reversed(of_centres)))
    return total(terms, x.lift(0))


def _univariate_difference(f: Section, z: Value, w: Value, x: Value) -> Value:
    op = f.node.op
    exponent = op.exponent if isinstance(op, IntegerPower) else None
    if exponent in (2, 3):
        return _power_difference(exponent, z, w, x)
    if exponent == -1:
        return f(z) * f(w) * f(x)
    if op is SQRT:
        return -1 / ((f(z) + f(w)) * (f(z) + f(x)) * (f(w) + f(x)))
    if op is ABS:  # beyond the kink it is 2|x| / ((x - z)(x - w)), if both centres are before it
        limit = if_positive(z * w, x.interval(0.0, 0.5) / f(hull(z, w)), x.entire())
        return meet(f.derivative(hull(hull(z, w), x), 2), limit)
    z, w, x = map(f.restrict, (z, w, x))
    span = hull(hull(z, w), x)
    result = 0.5 * f.derivative(span, 2)
    if is_zero(result):
        return result
    # Where the third derivative has one sign, the difference is monotone in each of its points.
    ends = (_thin_difference(f, *(s * upper_end(s * p) for p in (z, w, x))) for s in (-1, 1))
    optimal, third = meet(result, hull(*ends)), f.derivative(span, 3)
    result = if_not_negative(third, optimal, if_not_negative(-third, optimal, result))
    if not isinstance(op, Univariate) or op.has_gaps:
        result = if_at_least(f.regularity(span), CONTINUOUS, result, x.entire())
    if exponent is not None and 3 < exponent <= _MAX_EXPANDED_POWER:
        result = meet(result, _power_difference(exponent, z, w, x))
    return result


def _half_hessian_terms(node: Expr, z: Values, w: Values, x: Values) -> list[Term]:
    """For labels that are mean values of the partials, half the Hessian over the hull."""
    span = [hull(hull(z[arg], w[arg]), x[arg]) for arg in node.args]
    h = node.op.range(*span)
    level, terms = node.op.regularity(span, h), []
    for k, m in itertools.product(varying(node), repeat=2):
        if not is_zero(half := 0.5 * local_partial(node, span, h, k, m)):
            terms.append((node.args[m], k, if_at_least(level, SMOOTH, half, h.entire())))
    return terms


def _terms(node: Expr, z: Values, w: Values, x: Values) -> list[Term]:
    moving, q = varying(node), node.args[-1]
    if node.op is MUL:
        return [(q, 0, x[node].lift(1))] if len(moving) == 2 else []
    if node.op is DIV:
        return [(node, 1, -1 / z[q])] if 1 in moving else []
    if len(moving) == 1 and not node.op.branches:
        p = node.args[moving[0]]
        return [(p, moving[0], _univariate_difference(Section(node, x), z[p], w[p], x[p]))]
    if node.op is HYPOT:  # its labels are (z[k] + x[k]) / (h(z) + h(x))
        inverse = 1 / (z[node] + x[node])
        between = HYPOT.slopes(*([at[p] for p in node.args] for at in (z, w)), z[node], w[node])
        own = [(node, k, -(between[k] * inverse)) for k in moving]
        return own + [(node.args[k], k, inverse) for k in moving]
    return _half_hessian_terms(node, z, w, x)


def local_terms(node: Expr, z: Values, w: Values, x: Values) -> list[Term]:
    """The terms of an inner node, given the ranges of all nodes at the centres and on the box."""
    if node.op is SUM:
        return []
    return [(p, k, or_entire(weight)) for p, k, weight in _terms(node, z, w, x)]


class ThreePoints(NamedTuple):
    """The slopes between each two of `z`, `w` and `x`, and the ranges of the nodes at the three."""

    zx: Edges
    wx: Edges
    zw: Edges
    ranges: Sequence[Values]

    def from_centres(self, entries: dict[Key, Value]) -> dict[Key, Value]:
        """From a centre without a value there is no slope, and a missing slope is unbounded."""
        if self.zx.root.is_total:
            return entries
        root, (z, w, x) = self.zx.root, self.ranges
        centres = reduce(unless_empty, (start_of_slopes(root, at, x) for at in (z, w)))
        return {key: or_entire(unless_empty(entry, centres)) for key, entry in entries.items()}


def second_slope(points: ThreePoints, columns: Columns) -> Entries:
    """The matrix `M`."""
    zx, wx, zw, ranges = points
    pairs, adjoints = Pairs(zx, columns, ordered=True), {zx.root: zx.zero.lift(1)}
    for node in reversed(zx.nodes):
        adjoint = adjoints.pop(node, zx.zero)
        for p, k, weight in local_terms(node, *ranges):
            pairs.add(p, node.args[k], zx.times(adjoint, zx.gated(node, weight)))
        pairs.push(node, wx[node], zw[node])
        pass_down(zx[node], adjoint, adjoints)
    return points.from_centres(pairs.entries())


def second_slope_product(points: ThreePoints, direction: Values) -> Values:
    """`M v` by variable: the second factor of each term is a directional slope, known beforehand."""
    zx, wx, zw, ranges = points
    along = tangents(zw, direction)
    adjoints, products = {zx.root: zx.zero.lift(1)}, dict.fromkeys(zx.variables, zx.zero)
    for node in reversed(zx.nodes):
        adjoint = adjoints.pop(node, zx.zero)
        for p, k, weight in local_terms(node, *ranges):
            term = zx.times(zx.times(adjoint, zx.gated(node, weight)), along[node.args[k]])
            products[p] = products.get(p, zx.zero) + term
        pass_down(wx[node], products.pop(node, zx.zero), products)
        pass_down(zx[node], adjoint, adjoints)
    return points.from_centres(products)


def as_form(matrix: Entries) -> Entries:
    """The coefficients of `d[i] * d[j]`, for `i <= j`, in `d' M d`."""
    form: Entries = {}
    for (i, j), entry in matrix.items():
        key = (min(i, j), max(i, j))
        form[key] = form[key] + entry if key in form else entry
    return form
