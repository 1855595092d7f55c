"""Opposite inequalities as one equality: `g <= b` with `g >= b` is `g == b`.

As inequalities they leave no room, so that no double can be proved to meet both, and Newton does not
see an equation. Two half-spaces are opposite if their exact coefficients, on the same nodes and with
the constant, are negative multiples of each other. A bound of a variable counts as one too.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from ..engine.budget import paced
from ..exact_box import as_constant
from ..graph.expr import Constraint, Expr, linear
from ..graph.terms import ONE, linear_terms
from ..ops.exact import Number
from .model import Model
from .rows import Row, ratio
from .step import Reduction


class _Half(NamedTuple):
    """`row <= 0`, from the lower (0) or upper (1) side of a constraint; of a bound, if that is -1."""

    constraint: int
    side: int
    row: Row

    @property
    def scale(self) -> Number:
        return max((max(weight, -weight) for weight in self.row.values()), default=0)

    def shape(self, sign: int) -> frozenset[object]:
        scale = sign * self.scale
        return frozenset((id(node), ratio(weight, scale)) for node, weight in self.row.items())


def _halves(k: int, expr: Expr, ends: tuple[Expr | None, ...]) -> list[_Half]:
    return [
        _Half(k, side, linear_terms(linear([(sign, expr), (-sign, end)])))
        for side, sign, end in zip((0, 1), (-1, 1), ends, strict=True)
        if end is not None
    ]


class OppositeInequalities(Reduction):
    name = "opposite inequalities"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        groups: dict[frozenset[Expr], list[_Half]] = defaultdict(list)
        # A tolerance on inequalities gives them more room than the equality would have.
        for k, c in enumerate(paced(model.constraints) if model.ineq_tol <= model.eq_tol else ()):
            if not c.is_equality and not c.strict:
                for half in _halves(k, c.expr, (c.lower, c.upper)):
                    groups[frozenset(half.row.keys() - {ONE})].append(half)
        if not groups:
            return
        for j, variable in enumerate(model.variables):
            if (alone := frozenset([variable])) in groups:
                groups[alone] += _halves(
                    -1, variable, tuple(map(as_constant, model.bounds.ends(j)))
                )
        ends = [[c.lower, c.upper] for c in model.constraints]
        equalities: dict[int, Expr | None] = {}
        for group in (group for group in groups.values() if len(group) > 1):
            shapes: dict[frozenset[object], list[_Half]] = defaultdict(list)
            for half in (half for half in group if half.scale):
                shapes[half.shape(1)].append(half)
            while shapes:
                alike = shapes.popitem()[1]
                opposite = shapes.pop(alike[0].shape(-1), [])
                rows = [half for half in alike + opposite if half.constraint >= 0]
                if opposite and rows:
                    # The tolerance goes to the largest multiple, and so covers the others.
                    k, side, _ = max(rows, key=lambda half: half.scale)
                    if k not in equalities:
                        equalities[k] = ends[k][side]
                        for half in rows:
                            ends[half.constraint][half.side] = None
        if equalities:
            constraints = []
            for k, (c, (lower, upper)) in enumerate(zip(model.constraints, ends, strict=True)):
                if k in equalities:
                    constraints.append(Constraint(c.expr, equalities[k], equalities[k]))
                if lower is c.lower and upper is c.upper:
                    constraints.append(c)
                elif lower is not None or upper is not None:
                    constraints.append(Constraint(c.expr, lower, upper))
            self.models = [replace(model, constraints=constraints)]
