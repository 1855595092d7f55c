"""What contractors and searches work on: a problem as reduced nodes and bounds."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..graph.expr import Constraint, Expr
from ..graph.horner import in_horner_form
from ..graph.node import topological
from ..graph.shapes import Shape


class System:
    """Constraints whose expressions are nodes of one reduced DAG.

    A box has one column for each variable and, if there is an `objective`, one more: the values that
    the objective may take. A point is feasible only where all the roots are defined.
    """

    def __init__(
        self,
        variables: Sequence[Expr],
        constraints: Sequence[Constraint],
        objective: Expr | None = None,
        integers: Collection[Expr] = (),
    ) -> None:
        self.variables, self.constraints, self.objective = (
            tuple(variables),
            tuple(constraints),
            objective,
        )
        self.integers = frozenset(integers)
        self.is_integer = np.array([variable in self.integers for variable in variables], bool)
        self.columns = len(self.variables) + (objective is not None)
        #: The constraints' expressions, then the objective.
        self.roots = [c.expr for c in constraints] + ([] if objective is None else [objective])
        #: Its propagation tables by kind. They are costly to write, so all contractors share them.
        self.networks: dict[str, Any] = {}

    @cached_property
    def nodes(self) -> list[Expr]:
        """Children first."""
        return topological(self.roots)

    @cached_property
    def shape(self) -> Shape:
        return Shape(self.variables, self.nodes, [c.outer for c in self.constraints])

    def with_constraints(self, constraints: Sequence[Constraint]) -> System:
        return System(self.variables, constraints, self.objective, self.integers)

    def factored(self) -> System:
        """The same system in Horner form, which has fewer repeated variables."""
        roots = in_horner_form(self.roots)
        constraints = [c._on(root) for root, c in zip(roots, self.constraints, strict=False)]
        return System(
            self.variables,
            constraints,
            None if self.objective is None else roots[-1],
            self.integers,
        )
