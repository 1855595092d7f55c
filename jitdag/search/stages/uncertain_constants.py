"""Propagation with the uncertain constants as variables.

Each is one number, so what one constraint says of it holds in the others too. A point goes only if it
is a solution for none of their values. What is learnt of the constants themselves is forgotten, as a
proof must hold for all their values.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...contract.propagator import Propagator
from ...contract.system import System
from ...graph.expr import Constraint, Expr, named_variable, number
from ...graph.node import INTERVAL, NUMBER, topological
from ...presolve.model import replaced
from ..batch import Batch
from ..part import Part
from ..ranges import margins
from ..worker import Stage, Worker


def uncertain_constants(part: Part) -> list[Expr]:
    ends = (end for c in part.model.own for end in (c.lower, c.upper))
    sides = topological(end for end in ends if end is not None and end.op is not NUMBER)
    return list(dict.fromkeys(node for node in (*part.system.nodes, *sides) if node.op is INTERVAL))


class UncertainConstants(Stage):
    name, shares, by_box = "uncertain constants", (1.0, 0.05), True

    @cached_property
    def _constants(self) -> list[Expr]:
        return uncertain_constants(self.part)

    @cached_property
    def _propagator(self) -> Propagator:
        model = self.part.model
        stem = max((variable.name for variable in model.variables), key=len, default="c")
        image = {c: named_variable(f"{stem}#{k}") for k, c in enumerate(self._constants)}
        variables = [*model.variables, *image.values()]
        sides = [
            (m.expr, c.is_equality) for c in model.own for m in margins(c)[: 2 - c.is_equality]
        ]
        roots = replaced([expr for expr, _ in sides], image)
        rows = [
            Constraint(root, number(0), number(0) if is_equality else None)
            for root, (_, is_equality) in zip(roots, sides, strict=True)
        ]
        return Propagator(System(variables, rows, None, model.integers), "all", 0.1, 0.0, 10)

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return bool(self._constants)

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        ends = np.array([constant.data[:2] for constant in self._constants]).T
        lo, hi = (
            np.hstack([sides, np.tile(end, (batch.size, 1))])
            for sides, end in zip(batch.boxes, ends, strict=True)
        )
        alive = self._propagator.contract(lo, hi)
        batch.boxes.lo[:], batch.boxes.hi[:] = lo[:, : batch.n], hi[:, : batch.n]
        return alive
