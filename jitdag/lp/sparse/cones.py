"""Norms, cones, products of powers and sums of exponentials: convex, although their parts are not.

The square root is concave, so planes for it and for the squares under it lose the convexity of a norm.
A tree of `hypot` keeps it, as each has exact tangents. So does a tree of `logaddexp` for the logarithm
of a sum of exponentials. A product of powers of positive numbers is convex in their logarithms, as in
geometric programming. Coefficients are rounded so that each form stays below what it replaces.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Set
from fractions import Fraction

from ...graph.evaluate import enclosure
from ...graph.expr import Expr, linear, number
from ...graph.numbers import normal
from ...graph.terms import ONE, as_power, linear_terms
from ...ops.algebraic import SQR, SQRT
from ...ops.exact import Number
from ...ops.exponential import EXP
from ...ops.log_sum import LOGADDEXP
from ...ops.logarithm import LOG, LOG1P
from ...ops.polar import HYPOT
from ...ops.products import DIV, MUL
from .forms import Sides, Sum, replaced_terms, with_squares

#: A product is taken apart into at most so many nodes, as shared ones may recur without end.
_MOST_FACTORS = 1000
#: Coefficients beyond this and its inverse have no useful root or logarithm in doubles.
_LARGEST = 1e300
#: A cone that is widened by more than this is a hyperboloid, and far from convex.
_TOLERANCE = 1e-4


def _is_moderate(coefficient: Number) -> bool:
    return 1 / _LARGEST < coefficient < _LARGEST


def _ends(operation: object, constant: Number) -> list[Number]:
    """Doubles below and above an operation's value; none if one of them is infinite."""
    ends = enclosure(Expr.interned(operation, (number(normal(constant)),)))
    return [normal(end) for end in ends] if all(map(math.isfinite, ends)) else []


def _legs(squares: Sum, sides: Sides) -> list[Expr]:
    """Those whose squares come to at most a convex quadratic form, and hardly less; else none."""
    terms = {x: c for x, c in (with_squares(squares, sides) or squares).items() if c}
    if not all((x is ONE or x.op is SQR) and _is_moderate(c) for x, c in terms.items()):
        return []
    return [linear([(_ends(SQRT, c)[0], x if x is ONE else x.args[0])]) for x, c in terms.items()]


def _hypots(legs: list[Expr]) -> Expr:
    """Of two or more."""
    while len(legs) > 1:
        legs = [*legs[2:], Expr.interned(HYPOT, (legs[0], legs[1]))]
    return legs[0]


def powers_of(node: Expr, sides: Sides, sign: int) -> dict[Expr, Fraction]:
    """The exponents in a product of powers of two or more positive sums, if all have this sign."""
    found, waiting = defaultdict[Expr, Fraction](Fraction), [(node, Fraction(1))]
    for _ in range(_MOST_FACTORS):
        if not waiting:
            fits = len(found) > 1 and all(power * sign > 0 for power in found.values())
            return found if fits and all(map(sides.is_positive_sum, found)) else {}
        part, power = waiting.pop()
        base, exponent = as_power(part)
        if part.op is MUL or part.op is DIV:
            waiting += zip(part.args, (power, -power if part.op is DIV else power), strict=True)
        elif base is not part:
            waiting.append((base, power * Fraction(exponent)))
        elif part.is_constant and part is not ONE:
            break
        elif part is not ONE:
            found[part] += power
    return {}


def _logarithm(powers: dict[Expr, Fraction], sign: int) -> Sum:
    return {Expr.interned(LOG, (x,)): normal(sign * power) for x, power in powers.items()}


def _softened_maximum(node: Expr) -> Sum | None:
    """For the logarithm of a sum of exponentials, at most that: a tree of `b + logaddexp(a - b, 0)`."""
    terms = linear_terms(node.args[0] + 1 if node.op is LOG1P else node.args[0])
    fits = all((x is ONE or x.op is EXP) and _is_moderate(c) for x, c in terms.items())
    if len(terms) < 2 or not fits:
        return None
    parts = [_ends(LOG, c)[0] + (number(0) if x is ONE else x.args[0]) for x, c in terms.items()]
    while len(parts) > 1:
        a, b, *parts = parts
        parts.append(b + Expr.interned(LOGADDEXP, (a - b, number(0))))
    return linear_terms(parts[0])


def _convex_below(node: Expr, sides: Sides) -> Sum | None:
    if not any(x.args for x in node.args):
        return None
    if node.op is SQRT and len(legs := _legs(linear_terms(node.args[0]), sides)) > 1:
        return {_hypots(legs): 1}
    if node.op is LOG or node.op is LOG1P:
        return _softened_maximum(node)
    if powers := powers_of(node, sides, -1):
        return {Expr.interned(EXP, (linear((c, x) for x, c in _logarithm(powers, 1).items()),)): 1}
    return None


def with_convex_terms(terms: Sum, sides: Sides) -> Sum:
    """A sum that is at most the given one, in which these terms have exact tangents."""
    return replaced_terms(terms, lambda x: _convex_below(x, sides) if terms[x] > 0 else None)


def in_logarithms(terms: Sum, upper: float, sides: Sides) -> Sum | None:
    """For a bound on one product of powers, a convex sum that is at most 0 wherever it holds."""
    moving = [(node, weight) for node, weight in terms.items() if node is not ONE]
    if len(moving) != 1 or not moving[0][1] or not math.isfinite(upper):
        return None
    ((node, weight),), room = moving, Fraction(upper) - Fraction(terms.get(ONE, 0))
    sign, bound = 1 if weight > 0 else -1, room / Fraction(weight)
    if not (bound > 0 and (powers := powers_of(node, sides, -sign))):
        return None
    ends = _ends(LOG, bound**-sign)
    return {**_logarithm(powers, sign), ONE: ends[0]} if ends else None


def as_cone(terms: Sum, upper: float, sides: Sides, integers: Set[Expr]) -> Sum | None:
    """For `squares <= t**2` or `squares <= y * z`, a sum that is at most 0 wherever it holds.

    The second is `4 * squares + (y - z)**2 <= (y + z)**2`. Both then compare two norms, and the one on
    the right is linear where its leg keeps one sign, but for a constant such as a tolerance.
    """
    negative = [node for node, weight in terms.items() if weight < 0 and node is not ONE]
    if len(negative) != 1 or negative[0].op not in (SQR, MUL) or not math.isfinite(upper):
        return None
    (node,), scale = negative, -Fraction(terms[negative[0]]) / (1 if negative[0].op is SQR else 4)
    room = (Fraction(upper) - Fraction(terms.get(ONE, 0))) / scale
    if node.is_constant or not room <= _TOLERANCE:
        return None
    if not all(sides.is_positive_sum(x, or_zero=True) for x in node.args):
        return None
    if not integers.isdisjoint(node.args):  # a binary factor gives the stronger perspective cuts
        return None
    squares = {x: normal(Fraction(c) / scale) for x, c in terms.items() if x is not node}
    legs = _legs(squares | {ONE: normal(max(-room, Fraction(0)))}, sides)
    if all(x.is_constant for x in legs):
        return None
    right = linear((1, x) for x in node.args)
    legs += [node.args[0] - node.args[1]] if node.op is MUL else []
    if room > 0:
        right = _hypots([right, number(_ends(SQRT, room)[1])])
    return linear_terms(_hypots(legs) - right) if len(legs) > 1 else None
