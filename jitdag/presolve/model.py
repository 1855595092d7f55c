"""A problem as the transformations see it, and what they need to know about its nodes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..boxes import as_boxes, run
from ..exact_box import ExactBox
from ..graph.dag import rewired
from ..graph.evaluate import forward
from ..graph.expr import Constraint, Expr, number
from ..graph.node import SUM, topological
from ..interval import Interval, trusted
from ..ops.operation import DEFINED, SMOOTH
from ..ops.value import Writer


@dataclass(frozen=True)
class Model:
    variables: Sequence[Expr]
    bounds: ExactBox
    constraints: Sequence[Constraint]
    objective: Expr | None
    integers: frozenset[Expr]
    #: The variables that a transformation added or removed, as expressions in the others.
    definitions: Mapping[Expr, Expr] = field(default_factory=dict)

    @property
    def roots(self) -> list[Expr]:
        """The constraints' expressions, then the objective if there is one."""
        goal = [] if self.objective is None else [self.objective]
        return [c.expr for c in self.constraints] + goal

    def with_roots(self, roots: Sequence[Expr]) -> Model:
        constraints = [c._on(root) for c, root in zip(self.constraints, roots, strict=False)]
        objective = None if self.objective is None else roots[len(constraints)]
        return replace(self, constraints=constraints, objective=objective)


def equation(expr: Expr) -> Constraint:
    zero = number(0)
    return Constraint(expr, zero, zero)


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
    for node in topological(exprs, image):
        if node not in image:
            image[node] = rewired(node, [image[arg] for arg in node.args])
    return [image[expr] for expr in exprs]


def resolved(definitions: Iterable[tuple[Expr, Expr]]) -> dict[Expr, Expr]:
    """Definitions of variables, each of which may use earlier ones, without those."""
    image: dict[Expr, Expr] = {}
    result = {}
    for variable, expr in definitions:
        result[variable] = image[variable] = replaced([expr], image)[0]
    return result
