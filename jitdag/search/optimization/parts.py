"""Cutting a problem into parts that share no variable, each to be minimised on its own.

The objective must be a sum of the parts' objectives, or a strictly monotone function of such a sum.
Parts that differ only in the names of their variables are solved once.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...contract.system import System
from ...function import Function
from ...graph.build import variable, variables
from ...graph.dag import substituted
from ...graph.evaluate import enclosure
from ...graph.expr import Constraint, Expr, linear
from ...graph.node import SUM, VARIABLE, topological
from ...graph.numbers import plus, times
from ...interval import Interval
from ...ops.algebraic import IntegerPower
from ...ops.exact import Number
from ...ops.operation import Univariate
from ...ops.piecewise import ABS
from ...ops.products import DIV, MUL
from ...ops.real_power import POW
from ...problem import Problem
from .entropy import with_entropy
from .epigraph import Epigraph


@dataclass
class Part:
    system: System
    #: `(2, n)`, rounded outward and rounded inward.
    bounds: np.ndarray
    inner: np.ndarray
    #: For each copy of the part, the positions of its variables in the problem.
    copies: list[list[int]] = field(default_factory=list)


def _relaxed(root: Expr, like: Constraint, eq_tol: float) -> Constraint:
    if like.lower is None or not like.is_equality:
        return Constraint(root, like.lower, like.upper, like.strict)
    return Constraint(root, like.lower - eq_tol, like.lower + eq_tol)


def _direction(node: Expr, problem: Problem) -> int:
    """1 or -1 if the node is defined and strictly monotone in its one moving argument, else 0."""
    op, (moving,) = node.op, (arg for arg in node.args if not arg.is_constant)
    if op is SUM and len(node.args) == 1:
        return (node.data[1] > 0) - (node.data[1] < 0)
    known = op in (SUM, MUL, DIV, ABS) or (op is POW and moving is node.args[0])
    if not (known or isinstance(op, IntegerPower) or (isinstance(op, Univariate) and op.monotone)):
        return 0
    if any(lo <= 0.0 <= hi for lo, hi in (enclosure(a) for a in node.args if a is not moving)):
        return 0
    inside, t = Function(moving, problem.variables).range(problem.bounds)[None], variable("t")
    outer = Function(substituted([node], {moving: t})[0], [t])
    if not outer.continuous(inside) or not outer.range(inside).width > 0.0:
        return 0
    # None of these functions is level on a part of an interval on which it is continuous.
    slope = outer.gradient(inside)
    return int(slope.lo.item() >= 0.0) - int(slope.hi.item() <= 0.0)


def _groups(roots: list[Expr]) -> list[list[int]]:
    """The positions of the roots, grouped so that no two groups share a variable."""
    leader: dict[Expr, Expr] = {}

    def find(node: Expr) -> Expr:
        while leader[node] is not node:
            leader[node] = node = leader[leader[node]]
        return node

    for node in topological(roots):
        leader[node] = node
        for arg in node.args:
            if not arg.is_constant:
                leader[find(arg)] = find(node)
    groups: dict[Expr | None, list[int]] = {}
    for k, root in enumerate(roots):
        groups.setdefault(None if root.is_constant else find(root), []).append(k)
    return list(groups.values())


def terms_of(goal: Expr, sign: int) -> tuple[Number, list[tuple[Number, Expr]]]:
    """`sign * goal` as a constant and terms that are no sums, unless they are shared."""
    constant: Number = 0
    stack: list[tuple[Number, Expr]] = [(sign, goal)]
    terms, seen = [], set()
    while stack:
        weight, node = stack.pop()
        if node.op is SUM and node not in seen and weight:
            seen.add(node)
            constant = plus(constant, times(weight, node.data[0]))
            stack += [(times(weight, c), arg) for c, arg in node.terms()][::-1]
        else:
            terms.append((weight, node))
    return constant, terms


class Decomposition:
    """`outer(the sum of the parts' objectives)` is what is to be minimised, and `outer` rises."""

    def __init__(self, problem: Problem, eq_tol: float) -> None:
        self._problem = problem
        system = problem._system(with_objective=True)
        lows = zip(problem.variables, problem.bounds._lo.tolist(), strict=True)
        *roots, goal = with_entropy(system.roots, {x for x, lo in lows if lo >= 0.0})
        pairs = zip(roots, system.constraints, strict=True)
        self.epigraph = Epigraph(problem, goal, [_relaxed(root, c, eq_tol) for root, c in pairs])
        self._constraints, goal = self.epigraph.constraints, self.epigraph.goal
        self._position = {v: k for k, v in enumerate(problem.variables)}
        self.parts: list[Part] = []
        #: A function of one variable, or `None` for the identity.
        self.outer: Function | None = None
        #: Holds all the values that the sum may take.
        self.domain = Interval(-math.inf, math.inf)
        if not self._split(goal):
            self.parts = [self._part(self._constraints, goal, renamed=False)]

    def _split(self, goal: Expr) -> bool:
        chain, core = [], goal
        while len(moving := [arg for arg in core.args if not arg.is_constant]) == 1:
            chain.append(core)
            core = moving[0]
        affine = all(node.op is SUM for node in chain)
        for inner, above in [(core, chain)] * (not affine) + [(goal, [])]:
            terms = terms_of(inner, 1)[1]
            groups = _groups([term for _, term in terms] + [c.expr for c in self._constraints])
            # Past a few functions, one round the other, the test would cost more than it may save.
            if len(groups) > 1 and len(above) <= 8:
                sign = math.prod(_direction(node, self._problem) for node in above)
                if sign:
                    self._write_parts(goal, inner, sign, groups)
                    return True
        return False

    def _write_parts(self, goal: Expr, inner: Expr, sign: int, groups: list[list[int]]) -> None:
        (constant, terms), t = terms_of(inner, sign), variable("t")
        self.outer = Function(substituted([goal], {inner: sign * (t + constant)})[0], [t])
        if inner is not goal:
            whole = Function(sign * inner - constant, self._problem.variables)
            self.domain = whole.range(self._problem.bounds)
        known: dict[Any, Part] = {}
        for group in groups:
            own = [self._constraints[k - len(terms)] for k in group if k >= len(terms)]
            part = self._part(own, linear(terms[k] for k in group if k < len(terms)), renamed=True)
            system = part.system
            sides = tuple((id(c.lower), id(c.upper), c.strict) for c in system.constraints)
            key = (
                *map(id, system.roots),
                sides,
                part.bounds.tobytes(),
                part.inner.tobytes(),
                system.is_integer.tobytes(),
            )
            if known.setdefault(key, part) is not part:
                known[key].copies += part.copies
        self.parts = list(known.values())

    def _part(self, constraints: list[Constraint], goal: Expr, renamed: bool) -> Part:
        problem, roots = self._problem, [*(c.expr for c in constraints), goal]
        places = sorted(self._position[v] for v in topological(roots) if v.op is VARIABLE)
        own = [problem.variables[k] for k in places]
        bounds = np.array([problem.bounds._lo[places], problem.bounds._hi[places]])
        inner, integers = problem._inner[:, places], set(problem.integers)
        names = variables("v", len(own)) if renamed else own
        whole = [name for name, v in zip(names, own, strict=True) if v in integers]
        if renamed:
            roots = substituted(roots, dict(zip(own, names, strict=True)))
        if not own:  # a fixed stand-in spares every stage the case of no variables
            names, bounds, inner = [variable("v")], np.zeros((2, 1)), np.zeros((2, 1))
        constraints = [c._on(root) for root, c in zip(roots, constraints, strict=False)]
        return Part(System(names, constraints, roots[-1], whole), bounds, inner, [places])
