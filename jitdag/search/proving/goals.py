"""From claims to goals: expressions that must not be negative wherever some constraints hold.

A goal speaks only of the points where its expression is defined. That the claim is defined is said by
further goals, one for each edge of the domain of each of its operations.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine.budget import check
from ...graph.dag import Dag
from ...graph.expr import Constraint, Expr, number
from ...graph.node import SUM, topological
from ...ops import OPERATIONS
from ...ops.algebraic import IntegerPower
from ...ops.operation import Univariate
from ...ops.piecewise import ABS, FLOOR, MAXIMUM, MINIMUM, WHERE
from ...presolve.model import Model, Survey, replaced
from ...presolve.step import Presolved, Reduction
from ...quantifiers import Quantified
from ..part import Part
from ..ranges import margins

#: The kinks of a goal are split into cases while that gives at most so many.
_MOST_CASES = 32
#: Past this many paths through `where`, a branch must be defined whether it is taken or not.
_MOST_PATHS = 256
_ZERO = number(0)


class Goal(NamedTuple):
    """`expr >= 0`, or with `strict` `expr > 0`, wherever it is defined and all that is given holds."""

    expr: Expr
    strict: bool = False
    given: tuple[Constraint, ...] = ()


class GoalPart(Part):
    """A goal as a minimum: of its expression, over the model's box where all that is given holds."""

    def __init__(
        self,
        model: Model,
        goal: Goal,
        presolve: Sequence[type[Reduction]] = (),
        claimed: Sequence[Quantified] = (),
    ) -> None:
        """The steps of `presolve` must keep the variables. `claimed` may use further ones."""
        check()
        model = replace(model, constraints=goal.given, objective=goal.expr)
        model = model.with_roots(Dag(model.roots).roots)
        #: As it was before the presolve, whose forms suit intervals better than algebra.
        self.goal = Goal(model.roots[-1], goal.strict, tuple(model.constraints))
        (model,) = Presolved(model, presolve).models
        used = {
            *topological(model.roots),
            *(v for q in (*model.quantified, *claimed) for v in q.free),
        }
        super().__init__(
            model, np.array([5e-324 if v in used else np.inf for v in model.variables])
        )


def _compared(expr: Expr, sign: int, strict: bool = False) -> Constraint:
    """`sign * expr >= 0`."""
    return Constraint(expr, _ZERO if sign > 0 else None, None if sign > 0 else _ZERO, strict)


def domain_of(node: Expr) -> list[Goal]:
    """What a node's arguments must meet for it to have a value."""
    op = node.op
    if isinstance(op, str) or op.total:
        return []
    x, y = node.args[0], node.args[-1]
    if op.name == "div" or isinstance(op, IntegerPower):
        return [Goal(abs(y), True)] * (op.name == "div" or op.exponent < 0)
    match op.name:
        case "tan":
            return [Goal(abs(OPERATIONS["cos"](x)), True)]
        case "gamma" | "lgamma":
            return [Goal(MAXIMUM(x, x - FLOOR(x)), True)]
        case "atan2":
            return [Goal(x**2 + y**2, True)]
        case "pow":
            return [Goal(x), Goal(MAXIMUM(x, y), True)]
        case "xlogy":
            return [Goal(WHERE(abs(x), 1, y), True)]
    if isinstance(op, Univariate) and op.domain != Univariate.domain:
        ends = zip((1, -1), op.domain, strict=True)
        return [Goal(s * (x - end), op.open_domain) for s, end in ends if math.isfinite(end)]
    return [Goal(number(-1))]  # an unknown domain is never proved


def _domain_goals(roots: Sequence[Expr], model: Model) -> Iterator[Goal]:
    """But for the nodes that are plainly defined on the whole box."""
    roots = [root for root in roots if not root.is_total]
    is_defined = Survey(roots, model.variables, model.bounds).defined if roots else {}
    waiting: list[tuple[Expr, tuple[Constraint, ...]]] = [(root, ()) for root in roots]
    seen, paths = set(), 0
    while waiting:
        check()
        node, path = waiting.pop()
        if is_defined[node] or (key := (id(node), *((id(c.expr), c.strict) for c in path))) in seen:
            continue
        seen.add(key)
        yield from (goal._replace(given=path) for goal in domain_of(node))
        below = [path] * len(node.args)
        if node.op is not SUM and node.op.branches and (paths := paths + 2) <= _MOST_PATHS:
            test = node.args[0]
            below[1:] = (*path, _compared(test, -1)), (*path, _compared(test, 1, True))
        waiting += zip(node.args, below, strict=True)


def _pieces(node: Expr) -> list[tuple[Constraint, Expr]]:
    """For a node with a kink or a jump: where each of its two pieces applies."""
    if node.op is WHERE:
        test, yes, no = node.args
        return [(_compared(test, -1), yes), (_compared(test, 1, True), no)]
    if node.op is ABS:
        return [(_compared(node.args[0], sign), sign * node.args[0]) for sign in (1, -1)]
    if node.op is MAXIMUM or node.op is MINIMUM:
        (a, b), sign = node.args, 1 if node.op is MAXIMUM else -1
        return [(_compared(a - b, sign), a), (_compared(a - b, -sign), b)]
    return []


def _cases(goal: Goal) -> list[Goal]:
    """Goals without kinks that together say the same.

    The outermost kink goes first. It lies in no branch of a `where`, so its test is defined.
    """
    waiting, done = deque([goal]), list[Goal]()
    while waiting and len(waiting) + len(done) < _MOST_CASES:
        check()
        goal = waiting.popleft()
        roots = [goal.expr, *(c.expr for c in goal.given)]
        node = next((node for node in topological(roots)[::-1] if _pieces(node)), None)
        if node is None:
            done.append(goal)
            continue
        for condition, piece in _pieces(node):
            expr, *rest = replaced(roots, {node: piece})
            given = (c._on(root) for c, root in zip(goal.given, rest, strict=True))
            waiting.append(Goal(expr, goal.strict, (*given, condition)))
    return [*done, *waiting]


def goals_of(claims: Sequence[Constraint], model: Model) -> list[Goal]:
    """If all of these hold, the claims are defined and true at the model's feasible points."""
    roots = [e for c in claims for e in (c.expr, c.lower, c.upper) if e is not None]
    goals = [*_domain_goals(roots, model), *(Goal(*m) for claim in claims for m in margins(claim))]
    distinct = {(id(g.expr), g.strict, *map(id, g.given)): g for g in goals}
    return [
        case
        for g in distinct.values()
        for case in _cases(g._replace(given=(*model.constraints, *g.given)))
    ]
