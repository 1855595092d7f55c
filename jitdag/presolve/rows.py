"""Equations as rows of exact coefficients on nodes, and one step of Gaussian elimination on them."""

from __future__ import annotations

from fractions import Fraction

from ..graph.expr import Constraint, Expr, linear, number
from ..graph.numbers import normal, plus, times
from ..ops.exact import Number

#: As `linear_terms` gives it: `ONE` has the constant.
Row = dict[Expr, Number]


def ratio(a: Number, b: Number) -> Number:
    return normal(Fraction(a) / Fraction(b))


def without(pivot: Expr, row: Row, other: Row) -> Row:
    """`row` less the multiple of `other` that cancels its pivot. Terms that cancel lose their domain."""
    factor, result = ratio(-row[pivot], other[pivot]), dict(row)
    for node, weight in other.items():
        result[node] = plus(result.get(node, 0), times(factor, weight))
    return {node: weight for node, weight in result.items() if weight}


def equation(expr: Expr | Row) -> Constraint:
    """That an expression, or the sum of a row, is zero."""
    if isinstance(expr, dict):
        expr = linear((weight, node) for node, weight in expr.items())
    return Constraint(expr, number(0), number(0))
