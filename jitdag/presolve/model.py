"""A problem as the transformations see it, and what they need to know about its nodes."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..boxes import as_boxes, run
from ..engine.budget import paced
from ..exact_box import ExactBox
from ..graph.evaluate import forward
from ..graph.expr import Constraint, Expr, rebuilt
from ..graph.node import SUM, topological
from ..interval import Interval, trusted
from ..ops.operation import DEFINED, SMOOTH
from ..ops.value import Writer
from ..quantifiers import Quantified


@dataclass(frozen=True)
class Model:
    variables: Sequence[Expr]
    bounds: ExactBox
    constraints: Sequence[Constraint]
    objective: Expr | None
    integers: frozenset[Expr]
    #: The variables that a transformation added or removed, as expressions in the others.
    definitions: Mapping[Expr, Expr] = field(default_factory=dict)

    #: How far a point may miss an equality, and an inequality.
    eq_tol: float = 0.0
    ineq_tol: float = 0.0
    #: By position, equations that a sparser one may stand in for. Those are the last constraints.
    stand_ins: Mapping[int, int] = field(default_factory=dict)
    #: Variables that are given, not sought: each box brings their values, which may be intervals.
    parameters: frozenset[Expr] = frozenset()
    #: Further constraints, made by `forall` and `exists`. Only the stage `Quantifiers` reads them.
    quantified: Sequence[Quantified] = ()

    def tolerance(self, constraint: Constraint) -> float:
        if constraint.lower is None and constraint.upper is None:
            return 0.0
        return self.eq_tol if constraint.is_equality else self.ineq_tol

    def widened(self, c: Constraint) -> Constraint:
        """By its tolerance; the same object if it has none."""
        if not (tolerance := self.tolerance(c)):
            return c
        lower = None if c.lower is None else c.lower - tolerance
        return Constraint(c.expr, lower, None if c.upper is None else c.upper + tolerance, c.strict)

    @property
    def own(self) -> Sequence[Constraint]:
        """The constraints without the stand-ins."""
        return self.constraints[: len(self.constraints) - len(self.stand_ins)]

    @property
    def sparse(self) -> list[Constraint]:
        """The own constraints, each replaced by its stand-in if it has one."""
        return [self.constraints[self.stand_ins.get(k, k)] for k in range(len(self.own))]

    @property
    def roots(self) -> list[Expr]:
        """The constraints' expressions, then the objective if there is one."""
        goal = [] if self.objective is None else [self.objective]
        return [c.expr for c in self.constraints] + goal

    def with_roots(self, roots: Sequence[Expr]) -> Model:
        if all(map(operator.is_, roots, self.roots)):
            return self
        constraints = [c._on(root) for c, root in zip(self.constraints, roots, strict=False)]
        objective = None if self.objective is None else roots[len(constraints)]
        return replace(self, constraints=constraints, objective=objective)


class Survey:
    """The natural range of each node under some roots, and whether it is defined on the whole box."""

    def __init__(self, roots: Iterable[Expr], variables: Sequence[Expr], box: ExactBox) -> None:
        nodes, writer = topological(roots), Writer(len(variables))
        values = forward(nodes, dict(zip(variables, writer.inputs[0], strict=True)), writer.zero)
        outputs, smooth = [], writer.zero.lift(SMOOTH)
        for node in nodes:
            level = None
            if node.args and node.op is not SUM and not node.op.total:
                level = node.op.regularity([values[arg] for arg in node.args], values[node])
            outputs += [values[node], level or smooth]
        found = run(writer.sweep(outputs), (len(nodes), 2), as_boxes(box.interval, len(variables)))
        self.ranges: dict[Expr, tuple[float, float]] = {}
        self.defined: dict[Expr, bool] = {}
        for node, (lo, level), (hi, _) in zip(
            nodes, found.lo.tolist(), found.hi.tolist(), strict=True
        ):
            self.ranges[node] = lo, hi
            below = all(self.defined[arg] for arg in node.args)
            self.defined[node] = node.is_total or (below and lo <= hi and level >= DEFINED)

    def box(self, nodes: Iterable[Expr]) -> Interval:
        ends = np.array([self.ranges[node] for node in nodes]).reshape(-1, 2)
        return trusted(ends[:, 0], ends[:, 1])


def replaced(exprs: Sequence[Expr], image: dict[Expr, Expr]) -> list[Expr]:
    """The expressions with the nodes in `image` replaced. It learns the image of all the others."""
    for node in paced(topological(exprs, image)):
        if node not in image:
            image[node] = rebuilt(node, [image[arg] for arg in node.args])
    return [image[expr] for expr in exprs]


def resolved(definitions: Iterable[tuple[Expr, Expr]]) -> dict[Expr, Expr]:
    """Definitions of variables, each of which may use earlier ones, without those."""
    image: dict[Expr, Expr] = {}
    result = {}
    for variable, expr in definitions:
        result[variable] = image[variable] = replaced([expr], image)[0]
    return result
