"""Sparser equations, from exact combinations of those that are linear in the same nodes.

This automates the change of variables in Kearfott's article on intermediate terms: what two equations
share cancels, which no interval evaluation of the two can see.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ..engine.budget import paced
from ..graph.expr import Constraint, Expr
from ..graph.node import SUM
from ..graph.terms import linear_terms
from .model import Model
from .rows import Row, equation, without
from .step import Reduction

#: Terms compared before the search for combinations gives up, and terms in one equation.
_BUDGET, _MOST_TERMS = 300_000, 2000
#: A combination is kept if it has at most this share of the equation's terms.
_SHORTER = 0.75
#: Up to so many equations, comparing all pairs is quicker than indexing their terms.
_FEW_EQUATIONS = 64


def _row(c: Constraint) -> Row:
    terms = linear_terms(c.expr - c.lower) if c.is_equality else {}
    return {node: w for node, w in terms.items() if w} if len(terms) <= _MOST_TERMS else {}


def _variable_terms(row: Row) -> dict[Expr, float]:
    return {
        n: float(w) for n, w in row.items() if not n.is_constant and 1e-100 < max(w, -w) < 1e100
    }


def _may_cancel(equations: Sequence[Constraint]) -> bool:
    """A quick test for small systems: whether two equations have enough terms in common."""
    sums = [c.expr.args for c in equations if c.is_equality and c.expr.op is SUM]
    if len(sums) > _FEW_EQUATIONS:
        return True
    terms = [{term for term in args if not term.is_constant} for args in sums]
    is_nested = len(terms) > 1 and any(term.op is SUM for own in terms for term in own)
    return is_nested or any(
        len(a & b) > 1 and len(a ^ b) <= _SHORTER * max(len(a), len(b))
        for a, b in itertools.combinations(terms, 2)
    )


def sparser(equations: Sequence[Constraint]) -> list[Constraint]:
    """Equivalent equations, wherever the given ones are defined; unchanged ones are the same objects."""
    if not _may_cancel(equations):
        return list(equations)
    rows = [_row(c) for c in paced(equations)]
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
            rows[k] = without(best[1], rows[k], rows[best[0]])
            sketches[k] = _variable_terms(rows[k])
            for node in mine:
                holders[node].discard(k)
            for node in sketches[k]:
                holders.setdefault(node, set()).add(k)
            result[k] = equation(rows[k])
    return result


class SparserEquations(Reduction):
    """Adds them as stand-ins. The given equations stay, for their domains and for propagation."""

    name = "sparser equations"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        old = model.constraints
        new = {k: c for k, c in enumerate(sparser(old)) if c is not old[k]}
        stand_ins = {k: len(old) + place for place, k in enumerate(new)}
        if new:
            self.models = [replace(model, constraints=[*old, *new.values()], stand_ins=stand_ins)]
