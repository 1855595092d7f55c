"""How release 0.1.0 wrote the models that now get other nodes, so that its checkpoints are known.

A checkpoint has only a hash of its problem. So each way in which the release may have written this
one is tried, and only such ways as have the same values and domain throughout the bounds.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

from ...calculus.recipes import regularity
from ...function import Function
from ...graph.dag import Dag
from ...graph.expr import Constraint, Expr, as_expr, linear, pi, rebuilt
from ...graph.node import SUM, topological
from ...ops import OPERATIONS
from ...ops.operation import DEFINED
from ...problem import Problem

#: The searches that it had.
KINDS = ("solve", "pave", "optimize")
OTHER_MEANINGS = (
    "a model to which release 0.1.0 gave another meaning, as it did to numpy.sinc, sums of "
    "comparisons, some powers, and some results of stationary() and eliminate()"
)
DIV, EXP, LOG, POW, SIN = (OPERATIONS[name] for name in ("div", "exp", "log", "pow", "sin"))
LOG_SUM, SINC, WHERE = (OPERATIONS[name] for name in ("logaddexp", "sinc", "where"))
#: The release's form of each node so far.
Old = dict[Any, Any]
#: For the nodes that it applies to, how to make that form.
Rule = dict[Expr, Callable[[Old], Expr]]


def _nodes(problem: Problem) -> list[Expr]:
    exprs = [e for c in problem.constraints for e in (c.expr, c.lower, c.upper)]
    return topological(e for e in (*exprs, problem.objective) if e is not None)


def _ranges_if_defined(problem: Problem, nodes: Sequence[Expr]) -> dict[Expr, list[float]]:
    """The ranges of those of the nodes that are proved to be defined throughout the bounds."""
    if not nodes:
        return {}
    f, box = Function(nodes, problem.variables), problem.bounds
    pairs = zip(nodes, f.range(box).pairs.tolist(), strict=True)
    return dict(itertools.compress(pairs, f._evaluate(regularity, (), box).hi >= DEFINED))


def _log_sum(a: Expr, b: Expr, old: Old) -> Expr:
    return LOG(EXP(old[a]) + EXP(old[b]))


def _sinc(x: Expr, old: Old) -> Expr:
    return (old[x] == 0).select(as_expr(1), SIN(old[x]) / old[x])


def _sum(terms: list[tuple[Any, Expr]], constant: Any, old: Old) -> Expr:
    return linear([(weight, old[term]) for weight, term in terms], constant)


def _rules(problem: Problem, nodes: list[Expr]) -> list[Rule]:
    # Branches guard the powers that take any base, and the derivatives in `stationary`.
    tests = [node.args[0] for node in nodes if node.op is WHERE]
    # Such terms keep the domain of a power whose exponent cancelled, or of a comparison's factor.
    zeros = [t for node in nodes if node.op is SUM for c, t in node.terms() if not c]
    ranges = _ranges_if_defined(problem, tests + zeros)
    rules: list[Rule] = [{}, {}, {}, {}]
    log_sums, sincs, branches, zero_terms = rules
    for node in nodes:
        op, args = node.op, node.args
        if op is LOG_SUM:
            log_sums[node] = partial(_log_sum, *args)
        elif op is SINC and args[0].op is DIV and args[0].args[1] is pi:
            sincs[node] = partial(_sinc, args[0].args[0])
        elif op is WHERE and args[0] in ranges:
            lo, hi = ranges[args[0]]
            if hi <= 0 or lo > 0:
                branches[node] = itemgetter(args[1 if hi <= 0 else 2])
        elif op is SUM:
            kept = [(c, t) for c, t in node.terms() if c or t not in ranges]
            if len(kept) < len(args):
                zero_terms[node] = partial(_sum, kept, node.data[0])
    return [rule for rule in rules if rule]


def as_released(problem: Problem) -> Iterator[Problem]:
    """The same problem, in each other way that the release may have written it."""
    nodes, model = _nodes(problem), problem._model(reduced=False)
    rules = _rules(problem, nodes)
    # The user may have written some of these forms, which the release then had too.
    for count in range(len(rules), 0, -1):
        for chosen in itertools.combinations(rules, count):
            makers = {node: make for rule in chosen for node, make in rule.items()}
            old: Old = {None: None}
            for node in nodes:
                make = makers.get(node)
                old[node] = make(old) if make else rebuilt(node, [old[arg] for arg in node.args])
            constraints = [
                Constraint(old[c.expr], old[c.lower], old[c.upper], c.strict)
                for c in model.constraints
            ]
            yield problem._transformed(
                replace(model, constraints=constraints, objective=old[model.objective])
            )


def had_other_meaning(problem: Problem) -> bool:
    """Whether the release took any base in a power that has the same nodes now, but is a real one."""
    powers = [
        node
        for node in _nodes(problem)
        if node.op is POW
        and not node.args[1].is_constant
        and Dag([node.args[1]]).roots[0].is_constant
    ]
    return len(_ranges_if_defined(problem, powers)) < len(powers)
