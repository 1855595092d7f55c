"""Sparser equations, from exact combinations of those that are linear in the same nodes.

This automates the change of variables in Kearfott's article on intermediate terms: what two equations
share cancels, which no interval evaluation of the two can see.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from ..graph.expr import Constraint, Expr, linear, number
from ..graph.numbers import normal, plus, times
from ..graph.terms import linear_terms
from ..ops.exact import Number

#: Terms compared before the search for combinations gives up, and terms in one equation.
_BUDGET, _MOST_TERMS = 300_000, 2000
#: A combination is kept if it has at most this share of the equation's terms.
_SHORTER = 0.75

Row = dict[Expr, Number]


def _row(equation: Constraint) -> Row:
    terms = linear_terms(equation.expr - equation.lower)
    return {node: w for node, w in terms.items() if w} if len(terms) <= _MOST_TERMS else {}


def _variable_terms(row: Row) -> dict[Expr, float]:
    return {
        n: float(w) for n, w in row.items() if not n.is_constant and 1e-100 < max(w, -w) < 1e100
    }


def _subtract(row: Row, other: Row, pivot: Expr) -> Row:
    factor, result = normal(-Fraction(row[pivot]) / Fraction(other[pivot])), dict(row)
    for node, weight in other.items():
        result[node] = plus(result.get(node, 0), times(factor, weight))
    return {node: weight for node, weight in result.items() if weight}


def sparser(equations: Sequence[Constraint]) -> list[Constraint]:
    """Equivalent equations, wherever the given ones are defined; unchanged ones are the same objects."""
    rows = [_row(equation) for equation in equations]
    sketches = [_variable_terms(row) for row in rows]
    holders: dict[Expr, set[int]] = {}
    for k, sketch in enumerate(sketches):
        for node in sketch:
            holders.setdefault(node, set()).add(k)
    result, budget = list(equations), _BUDGET
    for k in [*range(len(rows))] * 2:
        mine, best, fewest = sketches[k], None, _SHORTER * len(sketches[k])
        overlaps = Counter(j for node in mine for j in holders[node] if j != k)
        budget -= overlaps.total()
        for j, overlap in sorted(overlaps.items()):
            other = sketches[j]
            if budget < 0 or len(mine) + len(other) - 2 * overlap > fewest:
                continue
            # Floats only suggest which terms are in proportion; the combination itself is exact.
            ratios = {
                node: float(f"{mine[node] / other[node]:.12g}") for node in mine if node in other
            }
            ratio, cancelled = Counter(ratios.values()).most_common(1)[0]
            terms = len(mine) + len(other) - overlap - cancelled
            if cancelled > 1 and (terms < fewest or (best is None and terms == fewest)):
                best, fewest = (j, next(node for node in ratios if ratios[node] == ratio)), terms
        if budget < 0:
            break
        if best is not None:
            rows[k] = _subtract(rows[k], rows[best[0]], best[1])
            sketches[k] = _variable_terms(rows[k])
            for node in mine:
                holders[node].discard(k)
            for node in sketches[k]:
                holders.setdefault(node, set()).add(k)
            result[k] = Constraint(
                linear((w, node) for node, w in rows[k].items()), number(0), number(0)
            )
    return result
