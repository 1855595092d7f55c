"""Inner nodes as variables: chosen ones, shared ones, or enough for ternary form.

The change of variables is from Kearfott, "Interval analysis: intermediate terms".
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..errors import InputError
from ..graph.dag import Dag, optional_nodes
from ..graph.expr import Constraint, Expr, linear, named_variable, rebuilt
from ..graph.node import SUM, VARIABLE, topological
from ..graph.numbers import is_huge, plus, times
from ..graph.printing import shortened
from ..graph.terms import ONE, linear_terms
from ..ops.exact import Number
from ..ops.piecewise import WHERE
from .model import Model, Survey, resolved
from .rows import Row, equation, ratio, without

#: Exact elimination among the lifted variables stops after this many operations on coefficients.
_ELIMINATION_BUDGET = 300_000


def _fresh_variables(model: Model) -> Iterator[Expr]:
    taken = {variable.name for variable in model.variables}
    return (named_variable(f"t{k}") for k in itertools.count(1) if f"t{k}" not in taken)


def _extended(model: Model, definitions: dict[Expr, Expr], order: Sequence[Expr]) -> Model:
    """With new variables in that order. A definition may use those that come before it."""
    meanings = resolved(definitions.items())
    box = Survey(meanings.values(), model.variables, model.bounds).box(meanings[t] for t in order)
    return replace(
        model,
        variables=[*model.variables, *order],
        bounds=model.bounds.extended(box),
        constraints=[*model.constraints, *(equation(definitions[t] - t) for t in order)],
        definitions={t: meanings[t] for t in order},
    )


def _unsafe_nodes(model: Model, nodes: Sequence[Expr], roots: Sequence[Expr]) -> set[Expr]:
    """Those that may be undefined at a feasible point, which an equation for them would cut off."""
    doubtful = [node for node in optional_nodes(nodes, roots) if not node.is_total]
    under_roots = set(topological(roots))
    doubtful += [node for node in nodes if node not in under_roots and not node.is_total]
    defined = Survey(doubtful, model.variables, model.bounds).defined if doubtful else {}
    return {node for node in doubtful if not defined[node]}


def _shared_terms(model: Model) -> list[Expr]:
    """The nonlinear terms of several equations; those that are always in proportion, as one sum."""
    columns: dict[Expr, list[tuple[int, Number]]] = {}
    for k, constraint in enumerate(model.constraints):
        for node, weight in linear_terms(constraint.expr).items() if constraint.is_equality else ():
            if weight and node.args and not node.is_constant:
                columns.setdefault(node, []).append((k, weight))
    groups: dict[tuple[tuple[int, Number], ...], list[tuple[Number, Expr]]] = {}
    for node, column in columns.items():
        if len(column) > 1:
            shape = tuple((k, ratio(weight, column[0][1])) for k, weight in column)
            groups.setdefault(shape, []).append((column[0][1], node))
    return [linear((ratio(c, group[0][0]), node) for c, node in group) for group in groups.values()]


def _with_partial_sums(terms: Row, sums: dict[Expr, list[tuple[Expr, Expr]]]) -> Row:
    """Put the variable of a lifted sum wherever a multiple of all its terms is among these."""
    for first in list(terms):
        for target, variable in sums.get(first, ()):
            factor = ratio(terms.get(first, 0), target.data[1])
            if factor and all(terms.get(arg) == times(factor, c) for c, arg in target.terms()):
                for arg in target.args:
                    del terms[arg]
                terms[variable] = factor
                terms[ONE] = plus(terms.get(ONE, 0), times(-factor, target.data[0]))
    return terms


def _solved_for(constraints: Sequence[Constraint], unknowns: Sequence[Expr]) -> list[Constraint]:
    """Gauss-Jordan elimination of the unknowns, exactly, among the equations that are linear."""
    rows: dict[int, Row] = {}
    holders: dict[Expr, set[int]] = {unknown: set() for unknown in unknowns}
    for k, constraint in enumerate(constraints):
        if constraint.is_equality:
            terms = linear_terms(constraint.expr - constraint.upper)
            if all(node.is_total and (node.is_constant or not node.args) for node in terms):
                rows[k] = terms
                for node in terms.keys() & holders.keys():
                    holders[node].add(k)
    result, budget = list(constraints), _ELIMINATION_BUDGET
    pivots: set[int] = set()
    for unknown in unknowns:
        having = sorted(k for k in holders[unknown] if unknown in rows[k])
        pivot = min(set(having) - pivots, key=lambda k: (len(rows[k]), k), default=None)
        if pivot is None:
            continue
        pivots.add(pivot)
        for k in (k for k in having if k != pivot):
            budget -= len(rows[pivot]) + len(rows[k])
            rows[k] = without(unknown, rows[k], rows[pivot])
            if budget < 0 or any(map(is_huge, rows[k].values())):
                return result
            for node in rows[pivot].keys() & holders.keys():
                holders[node].add(k)
            result[k] = equation(rows[k])
    return result


def lifted(model: Model, exprs: Sequence[Expr] | None) -> Model:
    """A variable for each expression, or by default for the terms that equations share."""
    if exprs is None:
        flat = [
            linear((c, node) for node, c in linear_terms(e.expr).items())
            if e.is_equality
            else e.expr
            for e in model.constraints
        ]
        model = model.with_roots(flat + model.roots[len(flat) :])
        exprs = _shared_terms(model)
    dag = Dag([*model.roots, *exprs])
    dag.require_variables(model.variables)
    roots, targets = dag.roots[: len(model.roots)], dag.roots[len(model.roots) :]
    unsafe = _unsafe_nodes(model, dag.nodes, roots)
    for k, target in enumerate(targets):
        if target in unsafe:
            shown = shortened(repr(target))
            raise InputError(
                f"exprs[{k}] may be undefined at feasible points, so it cannot be lifted: {shown}"
            )
    names = dict(zip(dict.fromkeys(targets), _fresh_variables(model), strict=False))
    # Short sums are defined first, so that a longer one can use them.
    by_length = sorted(names, key=lambda target: len(target.args))
    image: dict[Expr, Expr] = {}
    definitions: dict[Expr, Expr] = {}
    sums: dict[Expr, list[tuple[Expr, Expr]]] = {}
    for root in [*(target for target in by_length if target.op is SUM), *by_length, *roots]:
        for node in (node for node in topological([root], image) if node not in image):
            if node.op is SUM:
                terms = _with_partial_sums({arg: c for c, arg in node.terms()}, sums)
                new = linear(((c, image.get(arg, arg)) for arg, c in terms.items()), node.data[0])
            else:
                new = rebuilt(node, [image[arg] for arg in node.args])
            image[node] = names.get(node, new)
            if node in names:
                definitions[names[node]] = new
                # A shifted variable is no part of the other sums that hold that variable.
                if node.op is SUM and all(node.data[1:]) and (node.args[1:] or node.args[0].args):
                    sums.setdefault(node.args[0], []).insert(0, (node, names[node]))
    model, order = model.with_roots([image[root] for root in roots]), list(names.values())
    model = replace(model, constraints=_solved_for(model.constraints, order))
    return _extended(model, definitions, order)


class _Ternary:
    """Rewrites nodes as expressions in two variables at most, adding variables where it must."""

    def __init__(self, model: Model) -> None:
        self.definitions: dict[Expr, Expr] = {}
        self.image: dict[Expr, Expr] = {}
        self._fresh = _fresh_variables(model)
        self._supports: dict[Expr, frozenset[Expr]] = {}

    def support(self, *exprs: Expr) -> frozenset[Expr]:
        """Their variables, or four of them if there are more."""
        known = self._supports
        for node in (node for node in topological(exprs, known) if node not in known):
            below = frozenset().union(*(known[arg] for arg in node.args))
            known[node] = frozenset([node] if node.op is VARIABLE else itertools.islice(below, 4))
        return frozenset().union(*(known[expr] for expr in exprs))

    def named(self, expr: Expr, most: int = 1) -> Expr:
        """A new variable for the expression if it has more than `most`."""
        if len(self.support(expr)) <= most:
            return expr
        variable = next(self._fresh)
        self.definitions[variable] = expr
        return variable

    def summed(self, terms: Sequence[tuple[Number, Expr]], constant: Number, most: int) -> Expr:
        if len(self.support(*(term for _, term in terms))) <= most:
            return linear(terms, constant)
        head: list[tuple[Number, Expr]] = []
        used: frozenset[Expr] = frozenset()
        for position, (weight, term) in enumerate(terms, 1):
            room = most if position == len(terms) else 2
            if len(used | self.support(term)) > room:
                term = self.named(term)
            if len(used | self.support(term)) > room:
                head = [(1, self.named(linear(head)))]
                used = self.support(head[0][1])
            head.append((weight, term))
            used |= self.support(term)
        return linear(head, constant)

    def rewritten(self, node: Expr, most: int, unsafe: set[Expr]) -> Expr:
        args = [self.image[arg] for arg in node.args]
        if node in unsafe or len(self.support(*args)) <= most:
            return rebuilt(node, args)
        if node.op is SUM:
            return self.summed(list(zip(node.data[1:], args, strict=True)), node.data[0], most)
        for arg in node.args:
            if arg not in unsafe:
                self.image[arg] = self.named(self.image[arg])
        args = [self.image[arg] for arg in node.args]
        if node.op is not WHERE or len(self.support(*args)) <= most:
            return rebuilt(node, args)
        return self.named(WHERE(args[0], args[1], 0)) + self.named(WHERE(args[0], 0, args[2]))


def ternary(model: Model) -> Model:
    """At most three variables in a constraint, and one as the objective."""
    roots = model.roots
    nodes, form = topological(roots), _Ternary(model)
    unsafe = _unsafe_nodes(model, nodes, roots)
    uses = Counter(arg for node in nodes for arg in node.args)
    for node in nodes:
        is_whole_constraint = not uses[node] and node is not model.objective
        new = form.rewritten(node, 3 if is_whole_constraint else 2, unsafe)
        form.image[node] = form.named(new) if uses[node] > 1 and node not in unsafe else new
    images = [form.image[root] for root in roots]
    if model.objective is not None and images[-1].args:
        images[-1] = form.named(images[-1], most=0)
    return _extended(model.with_roots(images), form.definitions, list(form.definitions))
