"""Substituting away the variables that equations define (Schichl and Neumaier, 2005)."""

from __future__ import annotations

import graphlib
import math
from dataclasses import replace
from fractions import Fraction

from ..graph.dag import substituted
from ..graph.expr import Constraint, Expr, linear, number
from ..graph.node import NUMBER, VARIABLE, topological
from ..graph.numbers import normal, times
from .model import Model, Survey, linear_terms, resolved


def _leads_to(start: set[Expr], goal: Expr, uses: dict[Expr, set[Expr]]) -> bool:
    seen, stack = set(start), list(start)
    while stack and goal not in seen:
        new = uses.get(stack.pop(), set()) - seen
        seen |= new
        stack += new
    return goal in seen


def _definitions(model: Model) -> tuple[list[tuple[Expr, Expr]], set[int]]:
    """Variables and their values, each after those that it uses, and the equations that said so."""
    column = {variable: k for k, variable in enumerate(model.variables)}
    values: dict[Expr, Expr] = {}
    uses: dict[Expr, set[Expr]] = {}
    mentioned: set[Expr] = set()
    spent = set()
    for k, constraint in enumerate(model.constraints):
        if not constraint.is_equality:
            continue
        terms = linear_terms(constraint.expr - constraint.upper)
        inside = {n for n in topological(t for t in terms if t.args) if n.op is VARIABLE}
        alone = {term for term in terms if term.op is VARIABLE}
        # Later variables go first: they are the ones that a lifting or a modeller adds.
        for x in sorted(alone - inside - model.integers, key=column.__getitem__, reverse=True):
            if x in values:
                continue
            others = (inside | alone) - {x}
            if x not in mentioned or not _leads_to(others, x, uses):
                factor = normal(-1 / Fraction(terms.pop(x)))
                values[x] = linear((times(factor, weight), term) for term, weight in terms.items())
                uses[x] = others
                mentioned |= others
                spent.add(k)
                break
    order: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for x in values:
        order.add(column[x], *sorted(column[y] for y in uses[x] if y in values))
    chosen = (model.variables[k] for k in order.static_order())
    return [(x, values[x]) for x in chosen], spent


def _within(expr: Expr, lo: float, hi: float) -> Constraint:
    if lo > hi:
        return Constraint(expr, number(1), number(0))
    lower, upper = (None if math.isinf(end) else number(normal(end)) for end in (lo, hi))
    return Constraint(expr, lower, upper)


def _is_trivial(constraint: Constraint) -> bool:
    return (
        constraint.is_equality
        and constraint.expr.op is NUMBER
        and constraint.expr is constraint.upper
    )


def eliminated(model: Model) -> Model:
    """Without the continuous variables that occur in some equation only as a linear term.

    Their bounds become constraints on their values, unless the other bounds imply them.
    """
    original = model
    found: list[tuple[Expr, Expr]] = []
    while True:
        definitions, spent = _definitions(model)
        if not definitions:
            break
        values = resolved(definitions)
        found = list(values.items()) + found
        model = replace(
            model, constraints=[c for k, c in enumerate(model.constraints) if k not in spent]
        )
        model = model.with_roots(substituted(model.roots, values))
    values = resolved(found)
    kept = [k for k, variable in enumerate(original.variables) if variable not in values]
    variables, bounds = [original.variables[k] for k in kept], original.bounds[kept]
    survey = Survey(values.values(), variables, bounds)
    constraints = [c for c in model.constraints if not _is_trivial(c)]
    sides = zip(
        original.variables, original.bounds.lo.tolist(), original.bounds.hi.tolist(), strict=True
    )
    definitions_in_order = {}
    for x, lo, hi in (side for side in sides if side[0] in values):
        value = definitions_in_order[x] = values[x]
        least, most = survey.ranges[value]
        if not (survey.defined[value] and lo <= least <= most <= hi):
            constraints.append(_within(value, lo, hi))
    return replace(
        model,
        variables=variables,
        bounds=bounds,
        constraints=constraints,
        definitions=definitions_in_order,
    )
