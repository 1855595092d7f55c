"""Contracting a box with the constraints, and then with their negations.

What the first contraction cuts off is infeasible. What the second cuts off holds no point at which a
constraint fails or is undefined, so it is feasible throughout, and needs no bisection.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ...calculus.backward import Slopes
from ...calculus.regularity import regularity
from ...contract.revise import backward, narrow_by_slopes, whole_pass
from ...contract.system import System
from ...engine.jit import kernel
from ...engine.program import EMPTY
from ...engine.sweep import Sweep
from ...engine.work import CALL, ENTRY, charge
from ...graph.evaluate import Values, forward
from ...graph.expr import Constraint, Expr
from ...graph.node import VARIABLE, topological
from ...ops.arithmetic import hull, if_within, meet, midpoint, unless_empty
from ...ops.operation import DEFINED, if_at_least
from ...ops.value import Value, Writer
from ..batch import Batch, Boxes
from ..worker import Stage, Worker

#: A feasible slab becomes a box of its own if it is at least this share of its side.
_WORTHWHILE_SLAB = 0.2


class _Piece:
    """One constraint over one box, with its slopes if a variable occurs in it more than once."""

    def __init__(self, constraint: Constraint, box: Values, zero: Value) -> None:
        self.root, self._box = constraint.expr, box
        self._nodes = topological([self.root])
        self._variables = [node for node in self._nodes if node.op is VARIABLE]
        self.values = forward(self._nodes, {v: box[v] for v in self._variables}, zero)
        uses = [arg for node in self._nodes for arg in node.args if not arg.is_constant]
        self._slopes = None
        if len(uses) > len(set(uses)):
            centres = forward(self._nodes, {v: midpoint(box[v]) for v in self._variables}, zero)
            self._slopes = Slopes(self.values, centres)

    def is_defined(self, yes: Value, no: Value) -> Value:
        return if_at_least(regularity(self._nodes, [self.root], self.values), DEFINED, yes, no)

    def where_in(self, allowed: Value, propagate: bool) -> tuple[Values, Value]:
        """Sides that hold the points whose value is allowed, and a value that is empty if none is."""
        witness = meet(self.values[self.root], allowed)
        sides = {v: self._box[v] for v in self._variables}
        if propagate:
            narrowed = backward(
                [n for n in self._nodes if n.args], self.values, {self.root: witness}
            )
            sides = {v: narrowed.get(v) or side for v, side in sides.items()}
        if self._slopes is not None:
            sides.update(narrow_by_slopes(self._slopes, self.root, witness, sides))
        return sides, reduce(lambda value, side: unless_empty(value, side), sides.values(), witness)


def _write_sweep(system: System) -> Sweep:
    """From a box to its outer contraction, then the part of that where a constraint may fail."""
    variables: Sequence[Expr] = system.variables
    writer = Writer(len(variables))
    zero = writer.zero
    narrowed, witness = whole_pass(system, writer.inputs[0], zero)
    box, nothing = {v: narrowed[v] for v in variables}, zero.interval(*EMPTY)
    outer, doubtful = dict(box), dict.fromkeys(variables, nothing)
    for constraint in system.constraints:
        piece = _Piece(constraint, box, zero)
        sides, feasible = piece.where_in(zero.interval(*constraint.outer), propagate=False)
        outer.update(
            {v: side if side.same(outer[v]) else meet(outer[v], side) for v, side in sides.items()}
        )
        witness = unless_empty(witness, feasible)
        least, most = constraint.inner
        failing = [] if least <= most else [box]
        for fine, wrong in (
            ((least, math.inf), (-math.inf, least)),
            ((-math.inf, most), (most, math.inf)),
        ):
            if least <= most and fine != (-math.inf, math.inf):
                sides, fails = piece.where_in(zero.interval(*wrong), propagate=True)
                fails = if_within(piece.values[piece.root], zero.interval(*fine), nothing, fails)
                failing.append({v: unless_empty(sides.get(v) or box[v], fails) for v in variables})
        if not piece.root.is_total:
            failing.append({v: piece.is_defined(nothing, side) for v, side in box.items()})
        for sides in failing:
            doubtful = {
                v: sides[v] if doubtful[v] is nothing else hull(doubtful[v], sides[v])
                for v in variables
            }
    return writer.sweep([*(unless_empty(outer[v], witness) for v in variables), *doubtful.values()])


@kernel
def _peel(ends: Any, inner: Any, lows: Any, highs: Any, alive: Any) -> int:
    """Cut the feasible slabs off each box, and count them. The rest of it goes to `lows`, `highs`."""
    n, slabs = lows.shape[1], 0
    for box in range(ends.shape[1]):
        feasible, sure = True, False
        for j in range(n):
            lo, hi = ends[0, box, j], ends[1, box, j]
            lows[box, j], highs[box, j] = lo, hi
            feasible &= lo <= hi
            sure |= (
                ends[0, box, n + j] > hi
                or ends[1, box, n + j] < lo
                or ends[0, box, n + j] == math.inf
            )
        for cut in range((1 if sure else 2 * n) if feasible else 0):
            j, side = cut // 2, cut % 2
            outward, edge = 2.0 * side - 1.0, ends[side, box, n + j]
            face = highs if side else lows
            slab, width = outward * (face[box, j] - edge), highs[box, j] - lows[box, j]
            if sure or (slab > 0.0 and slab >= _WORTHWHILE_SLAB * width):
                for k in range(n):
                    inner[0, slabs, k], inner[1, slabs, k] = lows[box, k], highs[box, k]
                if not sure:  # the edge itself may fail, and the next double does not
                    edge = np.nextafter(edge, outward * math.inf)
                    if math.isinf(edge) or edge == face[box, j]:
                        continue
                    inner[1 - side, slabs, j] = face[box, j] = edge
                slabs += 1
        alive[box] = feasible and not sure
    return slabs


class InnerSlabs(Stage):
    name = "inner slabs"

    @cached_property
    def _sweep(self) -> Sweep:
        return _write_sweep(self.part.system)

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        inner, alive = np.empty((2, 2 * batch.n * batch.size, batch.n)), np.empty(batch.size, bool)
        charge(CALL + 8 * ENTRY * batch.boxes.lo.size)
        ends = self._sweep(batch.boxes)
        if (doubtful := batch.notes.get("doubtful")) is not None:  # a quantifier may fail anywhere
            ends[:, doubtful, batch.n :] = ends[:, doubtful, : batch.n]
        slabs = _peel(ends, inner, *batch.boxes, alive)
        worker.finish("inner", Batch(Boxes(*inner[:, :slabs]), batch.n))
        return alive
