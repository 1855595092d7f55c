"""Lines below and above one node (Schichl and Neumaier; McCormick, 1976).

Each node has a linear enclosure `h in rest + sum(slope * argument)`. Any slopes will do as long as
`rest` is right for them, so they are chosen freely to make the end of `rest` that matters tight.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

from ..calculus.edges import varying
from ..calculus.instructions import if_bounded_below, if_not_negative, some_double
from ..calculus.section import Section
from ..graph.evaluate import Values
from ..graph.expr import Expr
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
from .polynomial import lower_end

#: `rest` and the slopes, by the arguments' positions. A rule that does not apply leaves them empty.
Enclosure = tuple[Value, dict[int, Value]]
#: Interval Newton steps towards the tangent that is parallel to a secant. The error squares in each.
_NEWTON_STEPS = 4
#: Which line touches a kink: the one along its right face if that has more than this share of the
#: range, and else the one along its left face; with `None`, the one parallel to the secant.
KinkRule = float | None
#: The longer face leaves the least area. This is the rule of CROWN (Zhang et al., 2018).
LONGER_FACE = 0.5
#: Area is only a guess at what the root needs. On small random networks, trying these too at the
#: root takes a further 3 to 5 percent off the width.
KINK_RULES = (LONGER_FACE, 0.3, 0.7, None)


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


def _absolute(x: Value, rule: KinkRule) -> Enclosure:
    lo, hi = lower_end(x), upper_end(x)
    if rule is None:
        across = some_double((hi + lo) / (hi - lo))
    else:
        across = if_positive((1 - rule) * hi + rule * lo, x.lift(1), x.lift(-1))
    slope = if_not_negative(x, x.lift(1), if_not_negative(-x, x.lift(-1), across))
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


def _enclosure(node: Expr, values: Values, centres: Values, sign: int, rule: KinkRule) -> Enclosure:
    op, moving, h = node.op, varying(node), values[node]
    zero, side = h.lift(0), h.lift(sign) if sign else None
    x, z = ([ranges[arg] for arg in node.args] for ranges in (values, centres))
    if op is MUL and len(moving) == 1:
        return zero, {moving[0]: x[1 - moving[0]]}
    if op is MUL:
        a, b = _pivot(x, z, side)
        return (x[0] - a) * (x[1] - b) - a * b, {0: b, 1: a}
    if op is DIV and moving == [0]:
        return zero, {0: 1 / x[1]}
    if op is DIV and len(moving) == 2:  # McCormick's planes for the product p = h * q
        flipped = None if side is None else -(side * some_double(x[1]))
        a, b = _pivot([h, x[1]], [centres[node], z[1]], flipped)
        return a - (h - a) * (x[1] - b) / b, {0: 1 / b, 1: -a / b}
    if op is SQR:
        middle = some_double(x[0])
        return (x[0] - middle).squared() - middle.squared(), {0: 2 * middle}
    if op is ABS:
        return _absolute(x[0], rule if sign > 0 else None)
    if op in (MAXIMUM, MINIMUM):  # (p + q +- abs(p - q)) / 2
        rest, slopes = _absolute(x[0] - x[1], rule if sign == op.side else None)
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
        return _univariate(Section(node, values), x[moving[0]])
    return _by_slopes(node, x, h)


def has_kink(op: object) -> bool:
    return op in (ABS, MAXIMUM, MINIMUM)


def line(
    node: Expr, values: Values, centres: Values, sign: int, rule: KinkRule = None
) -> Enclosure:
    """The enclosure that is tight from below (`sign = 1`), from above (-1) or in the middle (0).

    Neither `rest` nor a slope is ever empty.
    """
    rest, slopes = _enclosure(node, values, centres, sign, rule)
    zero = rest.lift(0)
    rest = unless_empty(rest, total(slopes.values(), zero))
    # Where that leaves no bound, the node's own range may still give one.
    test = sign * rest if sign else hull(rest, -rest)
    kept = {k: if_bounded_below(test, slope, zero) for k, slope in slopes.items()}
    return if_bounded_below(test, rest, or_entire(values[node])), kept
