"""Ranges of the objective and the constraints by the tighter methods of `Function.range`.

They hold at every point of a box where a root is defined. So a box is refuted if the range of a
constraint misses its bounds, and the objective's range may be cut to the one found.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...calculus.forms import affords_second_order, is_rough
from ...calculus.tightening import arguments_of, edge_count, overestimated
from ...estimate.layers import has_long_sums
from ...function import Function
from ...interval import trusted
from ...ops.operation import Operation
from ..batch import Batch
from ..part import Part
from ..worker import Stage, Worker

#: About what it takes to write a form, for each edge and each sweep over it; and to set one up at all.
_WORK_AN_EDGE, _SET_UP = 4e5, 1e7


class _RangeForm(Stage):
    """It is tried on the roots under which an argument that it tightens can be too wide."""

    shares, by_box = (1.0, 0.04), True
    method: str

    @staticmethod
    def tightens_under(op: Operation) -> bool:
        return True

    @cached_property
    def _chosen(self) -> list[int]:
        nodes = self.part.system.nodes
        marked = set(overestimated(nodes, arguments_of(nodes, self.tightens_under)))
        for node in nodes if marked else ():
            if not marked.isdisjoint(node.args):
                marked.add(node)
        return [k for k, root in enumerate(self.part.system.roots) if root in marked]

    @cached_property
    def _function(self) -> Function:
        system = self.part.system
        return Function([system.roots[k] for k in self._chosen], system.variables)

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return bool(self._chosen)

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        found = self._function.range(trusted(*batch.sides), self.method)
        constraints, alive = self.part.system.constraints, np.ones(batch.size, bool)
        for k, lo, hi in zip(self._chosen, found._lo.T, found._hi.T, strict=True):
            if k < len(constraints):
                least, most = constraints[k].outer
                alive &= (lo <= most) & (hi >= least)
            else:
                np.maximum(batch.lower, lo, out=batch.lower)
                np.minimum(batch.upper, hi, out=batch.upper)
        return alive & batch.boxes.holds_points()


class ThroughKinks(_RangeForm):
    """Centred forms of the arguments of kinks, whose natural ranges are all that other stages know."""

    name, tightens_under = "forms through kinks", staticmethod(is_rough)

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        nodes = part.system.nodes
        self.method, sweeps = (
            ("slope2", part.n) if affords_second_order(part.n, nodes) else ("slope", 1)
        )
        self.delay = _SET_UP + _WORK_AN_EDGE * sweeps * edge_count(nodes)


class LinearRanges(_RangeForm):
    """Linear bounds through layers of nonlinear nodes. The cuts of an LP rest on propagated ranges."""

    name, method = "linear ranges", "linear"

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        nodes = part.system.nodes  # dense layers need no rows
        self.delay = 2 * _SET_UP + _WORK_AN_EDGE * (
            0 if has_long_sums(nodes) else edge_count(nodes)
        )
