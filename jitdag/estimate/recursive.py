"""Linear estimators by backward recursion (Schichl and Neumaier; McCormick, 1976).

Each node has a linear enclosure `h in rest + sum(slope * argument)`. Any slopes will do as long as
`rest` is right for them, so they are chosen freely to make the end of `rest` that matters tight.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

from ..calculus.edges import plain_product, varying
from ..calculus.expansion import Expansion
from ..calculus.instructions import if_bounded_below, if_not_negative, some_double
from ..calculus.section import Section
from ..graph.expr import Expr
from ..graph.node import SUM, topological
from ..ops.algebraic import SQR
from ..ops.arithmetic import (
    div_star,
    hull,
    if_empty,
    if_positive,
    if_thin,
    magnitude,
    meet,
    or_entire,
    unless_empty,
    upper_end,
)
from ..ops.operation import CONTINUOUS, if_at_least
from ..ops.piecewise import ABS, CEIL, FLOOR, MAXIMUM, MINIMUM, WHERE
from ..ops.products import DIV, MUL
from ..ops.value import Value, total
from .polynomial import Polynomial, lower_end

#: `rest` and the slopes, by the arguments' positions. Empty where the rule does not apply.
Enclosure = tuple[Value, dict[int, Value]]
#: Interval Newton steps towards the tangent that is parallel to a secant. The error squares in each.
_NEWTON_STEPS = 4


def _pivot(x: Sequence[Value], z: Sequence[Value], side: Value | None) -> list[Value]:
    """`(a, b)` where `side * (p - a) * (q - b) >= 0`: of two corners, the better at the centre.

    Without a side it is the middle.
    """
    if side is None:
        return [some_double(interval) for interval in x]
    (p_lo, p_hi), (q_lo, q_hi) = ((lower_end(p), upper_end(p)) for p in x)
    corners = [
        (if_not_negative(side, *ps), q) for ps, q in (((p_lo, p_hi), q_lo), ((p_hi, p_lo), q_hi))
    ]
    z = [some_double(centre) for centre in z]
    gaps = [some_double(magnitude((z[0] - a) * (z[1] - b))) for a, b in corners]
    second_is_better = if_empty(
        corners[0][0] + corners[0][1],
        side.lift(1),
        unless_empty(gaps[0] - gaps[1], corners[1][0] + corners[1][1]),
    )
    return [some_double(if_positive(second_is_better, b, a)) for a, b in zip(*corners, strict=True)]


def _absolute(x: Value) -> Enclosure:
    lo, hi = lower_end(x), upper_end(x)
    secant = some_double((hi + lo) / (hi - lo))
    slope = if_not_negative(x, x.lift(1), if_not_negative(-x, x.lift(-1), secant))
    halves = (
        meet(sign * x, x.interval(0.0, float("inf"))) * (1 - sign * slope) for sign in (1, -1)
    )
    return hull(*halves), {0: slope}


def _univariate(f: Section, x: Value) -> Enclosure:
    """The secant's slope. `f(p) - slope * p` is extreme at the ends or where `f'` equals it."""
    x = f.restrict(x)
    lo, hi = lower_end(x), upper_end(x)
    slope = some_double(meet(or_entire((f(hi) - f(lo)) / (hi - lo)), f.derivative(x)))
    # Most functions change their curvature, or have their kink, at zero.
    cut = if_positive(-(lo * hi), x.lift(0), some_double(x))
    found = [or_entire(f(p) - slope * p) for p in (lo, cut, hi)]
    for part in (hull(lo, cut), hull(cut, hi)):
        for _ in range(_NEWTON_STEPS):
            middle = some_double(part)
            step = div_star(f.derivative(middle) - slope, f.derivative(part, 2))
            part = meet(part, middle - step)
        middle = some_double(part)
        inside = f(middle) - slope * middle + (f.slope(middle, part) - slope) * (part - middle)
        found.append(meet(or_entire(inside), f(part) - slope * part))
    rest = if_at_least(f.regularity(x), CONTINUOUS, reduce(hull, found), x.entire())
    return rest, {f.position: slope}


def _by_slopes(node: Expr, x: Sequence[Value], h: Value) -> Enclosure:
    moving = varying(node)
    z = [some_double(p) if k in moving else p for k, p in enumerate(node.op.restrict(x))]
    rest = node.op.range(*z)
    slopes, chosen = node.op.slopes(z, x, rest, h), {}
    for k in moving:
        chosen[k] = some_double(slopes[k])
        rest += (slopes[k] - chosen[k]) * (x[k] - z[k]) - chosen[k] * z[k]
    return rest, chosen


def _enclosure(at: Expansion, node: Expr, side: Value | None) -> Enclosure:
    op, moving, zero, h = node.op, varying(node), at.zero, at.values[node]
    x, z = ([ranges[arg] for arg in node.args] for ranges in (at.values, at.centres))
    if op is MUL and len(moving) == 1:
        return zero, {moving[0]: x[1 - moving[0]]}
    if op is MUL:
        a, b = _pivot(x, z, side)
        return (x[0] - a) * (x[1] - b) - a * b, {0: b, 1: a}
    if op is DIV and moving == [0]:
        return zero, {0: 1 / x[1]}
    if op is DIV and len(moving) == 2:  # McCormick's planes for the product p = h * q
        flipped = None if side is None else -(side * some_double(x[1]))
        a, b = _pivot([h, x[1]], [at.centres[node], z[1]], flipped)
        return a - (h - a) * (x[1] - b) / b, {0: 1 / b, 1: -a / b}
    if op is SQR:
        middle = some_double(x[0])
        return (x[0] - middle).squared() - middle.squared(), {0: 2 * middle}
    if op is ABS:
        return _absolute(x[0])
    if op in (MAXIMUM, MINIMUM):  # (p + q +- abs(p - q)) / 2
        rest, slopes = _absolute(x[0] - x[1])
        lead = 0.5 * op.side * slopes[0]
        return 0.5 * op.side * rest, {0: 0.5 + lead, 1: 0.5 - lead}
    if op in (FLOOR, CEIL):
        rest = op.side * zero.interval(-1.0, 0.0)
        return if_thin(h, h, rest), {0: if_thin(h, zero, zero.lift(1))}
    if op is WHERE:
        one = zero.lift(1)
        taken = {1: op.choose(x[0], one, zero, zero), 2: op.choose(x[0], zero, one, zero)}
        return op.choose(x[0], zero, zero, h), taken
    if len(moving) == 1:
        return _univariate(Section(node, at.values), x[moving[0]])
    return _by_slopes(node, x, h)


def backward(at: Expansion, root: Expr, sign: int, two_sided: bool = False) -> Polynomial:
    """`sign * root` as a linear polynomial, tight from below or, if `two_sided`, in the middle."""
    zero = at.zero
    weights, constant = {root: zero.lift(sign)}, zero
    for node in reversed(topological([root])):
        if node not in weights or node in at.columns:
            continue
        weight, value = weights.pop(node), or_entire(at.values[node])
        if node.is_constant:
            constant += weight * value
            continue
        if node.op is SUM:
            rest = zero.lift(node.data[0])
            shares = [(arg, weight * c) for c, arg in node.terms() if c]
        else:
            rest, slopes = _enclosure(at, node, None if two_sided else some_double(weight))
            rest = unless_empty(rest, total(slopes.values(), zero))
            # Where that leaves no bound, the node's own range may still give one.
            test = hull(rest, -rest) if two_sided else weight * rest
            rest = if_bounded_below(test, rest, value)
            shares = [
                (node.args[k], weight * if_bounded_below(test, slope, zero))
                for k, slope in slopes.items()
            ]
        constant += plain_product(weight, rest)
        for arg, share in shares:
            weights[arg] = weights.get(arg, zero) + share
    linear = at.by_column(weights)
    shift = total((slope * at.centre[i] for i, slope in linear.items()), zero)
    return Polynomial(constant + shift, linear)
