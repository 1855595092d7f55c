"""Sums whose terms are written as perspectives, `q * h(p / q)` with `q > 0`, where they are such.

A tangent of `h`, multiplied by `q`, is a tangent of the perspective, which is convex if `h` is. That
covers `p**2 / q`, geometric means, and the convex hulls of disjunctions. Each rewrite is an identity
within the bounds.
"""

from __future__ import annotations

from fractions import Fraction

from ...graph.expr import Expr, linear, number
from ...graph.node import SUM
from ...graph.numbers import normal
from ...graph.terms import ONE, linear_terms
from ...ops.algebraic import SQR
from ...ops.products import DIV, MUL
from ...ops.real_power import POW
from .cones import powers_of
from .forms import Sides, Sum, replaced_terms

#: Exponents such as 0.1 and 0.9 may add up to a little more than 1. Such a product is nearly concave.
_MOST_DEGREE = 1 + Fraction(1, 10**9)


def _perspective(operation: object, p: Expr, q: Expr, *constants: Expr) -> Expr:
    inner = Expr.interned(operation, (Expr.interned(DIV, (p, q)), *constants))
    return Expr.interned(MUL, (q, inner))


def _numerator(ratios: Expr, q: Expr) -> Expr | None:
    """`q` times a sum of quotients by `q` and a constant; `None` if it is no such sum."""
    if ratios.is_constant or ratios.op not in (SUM, DIV):
        return None
    terms = linear_terms(ratios)
    if not all(x is ONE or (x.op is DIV and x.args[1] is q) for x in terms):
        return None
    return linear((c, q if x is ONE else x.args[0]) for x, c in terms.items())


def _multiplied_out(q: Expr, factor: Expr) -> Sum | None:
    """`q * factor`, if that has a perspective among its terms."""
    terms, others, has_perspective = [], [], False
    for x, c in linear_terms(factor).items():
        is_unary = len(x.args) == 1 or (x.op is POW and x.args[1].is_constant)
        if x is ONE or (x.op is DIV and x.args[1] is q):
            terms.append((c, q if x is ONE else x.args[0]))
        elif is_unary and (p := _numerator(x.args[0], q)) is not None:
            terms.append((c, _perspective(x.op, p, q, *x.args[1:])))
            has_perspective = True
        else:
            others.append((c, x))
    if not has_perspective:
        return None
    return linear_terms(linear(terms + [(c, q * x) for c, x in others]))


def _as_means(powers: dict[Expr, Fraction]) -> Expr:
    """A product of positive powers, as a tree of weighted geometric means."""
    parts = list(powers.items())
    while len(parts) > 1:
        (p, a), (q, b), *parts = parts
        parts.append((_perspective(POW, p, q, number(normal(a / (a + b)))), a + b))
    ((mean, degree),) = parts
    return mean if degree == 1 else Expr.interned(POW, (mean, number(normal(degree))))


def _rewritten(node: Expr, sides: Sides) -> Sum | None:
    if node.op not in (MUL, DIV) or not any(x.args for x in node.args):
        return None
    top, bottom = node.args
    if node.op is DIV:
        squares = linear_terms(top)
        if all(x.op is SQR for x in squares) and sides.is_positive_sum(bottom):
            return {_perspective(SQR, x.args[0], bottom): c for x, c in squares.items()}
    for q, factor in ((top, bottom), (bottom, top)) if node.op is MUL else ():
        if factor.args and sides.is_positive_sum(q) and (found := _multiplied_out(q, factor)):
            return found
    powers = powers_of(node, sides, 1)
    return {_as_means(powers): 1} if powers and sum(powers.values()) <= _MOST_DEGREE else None


def with_perspectives(terms: Sum, sides: Sides) -> Sum:
    """The same sum, with the terms that can be written as perspectives so written."""
    return replaced_terms(terms, lambda node: _rewritten(node, sides))
