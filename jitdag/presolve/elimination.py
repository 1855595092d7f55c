"""Substituting away the variables that equations define (Schichl and Neumaier, 2005)."""

from __future__ import annotations

import graphlib
from dataclasses import replace

from ..exact_box import ExactBox, as_constant
from ..graph.expr import Constraint, Expr, linear, number
from ..graph.node import VARIABLE, topological
from ..graph.numbers import times
from ..graph.terms import linear_terms
from ..ops.exact import Number
from .model import Model, Survey, replaced, resolved
from .rows import equation, ratio

#: Exact coefficients grow, so no equation is read after this many 64-bit words of them.
MAX_WORDS = 1_000_000


def _words(weight: Number) -> int:
    return 1 + sum(part.bit_length() for part in weight.as_integer_ratio()) // 64


def _leads_to(start: set[Expr], goal: Expr, uses: dict[Expr, set[Expr]]) -> bool:
    seen, stack = set(start), list(start)
    while stack and goal not in seen:
        new = uses.get(stack.pop(), set()) - seen
        seen |= new
        stack += new
    return goal in seen


def _one_round(model: Model, budget: int) -> tuple[list[tuple[Expr, Expr]], list[Constraint], int]:
    """Variables and values, each after those that it uses; the constraints and budget left."""
    column = {variable: k for k, variable in enumerate(model.variables)}
    values: dict[Expr, Expr] = {}
    uses: dict[Expr, set[Expr]] = {}
    mentioned: set[Expr] = set()
    left = []
    for constraint in model.constraints:
        if not constraint.is_equality or budget < 0:
            left.append(constraint)
            continue
        terms = linear_terms(constraint.expr - constraint.upper)
        budget -= sum(map(_words, terms.values()))
        inside = {n for n in topological(t for t in terms if t.args) if n.op is VARIABLE}
        alone = {term for term in terms if term.op is VARIABLE}
        # Later variables go first: they are the ones that a lifting or a modeller adds.
        for x in sorted(alone - inside - model.integers, key=column.__getitem__, reverse=True):
            if x in values:
                continue
            others = (inside | alone) - {x}
            if x not in mentioned or not _leads_to(others, x, uses):
                factor = ratio(-1, terms.pop(x))
                values[x] = linear((times(factor, weight), term) for term, weight in terms.items())
                uses[x] = others
                mentioned |= others
                break
        else:  # multiplied out, so that substitutions do not pile up in it
            left += [equation(terms)] if terms else []
    order: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for x in values:
        order.add(column[x], *sorted(column[y] for y in uses[x] if y in values))
    chosen = (model.variables[k] for k in order.static_order())
    return [(x, values[x]) for x in chosen], left, budget


def _within(expr: Expr, box: ExactBox, k: int) -> Constraint:
    if box.outer[0, k] > box.outer[1, k]:
        return Constraint(expr, number(1), number(0))
    lower, upper = map(as_constant, box.ends(k))
    return Constraint(expr, lower, upper)


def eliminated(model: Model) -> Model:
    """Without the continuous variables that occur in some equation only as a linear term.

    Their bounds become constraints on their values, unless the other bounds imply them.
    """
    original, budget = model, MAX_WORDS
    found: list[tuple[Expr, Expr]] = []
    while True:
        definitions, constraints, budget = _one_round(model, budget)
        if not definitions:
            break
        values = resolved(definitions)
        found = list(values.items()) + found
        model = replace(model, constraints=constraints)
        model = model.with_roots(replaced(model.roots, dict(values)))
    values = resolved(found)
    kept = [k for k, variable in enumerate(original.variables) if variable not in values]
    variables, bounds = [original.variables[k] for k in kept], original.bounds.pick(kept)
    survey = Survey(values.values(), variables, bounds)
    definitions_in_order = {}
    for k, x in (pair for pair in enumerate(original.variables) if pair[1] in values):
        value = definitions_in_order[x] = values[x]
        (least, most), (lo, hi) = survey.ranges[value], original.bounds.inner[:, k]
        if not (survey.defined[value] and lo <= least <= most <= hi):
            constraints.append(_within(value, original.bounds, k))
    return replace(
        model,
        variables=variables,
        bounds=bounds,
        constraints=constraints,
        definitions=definitions_in_order,
    )
