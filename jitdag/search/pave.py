"""Pavings: boxes that are wholly feasible, and small ones that cover the rest of the feasible set."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..calculus.backward import Slopes
from ..calculus.regularity import regularity
from ..contract.revise import backward, narrow_by_slopes, whole_pass
from ..contract.system import System
from ..engine.fpstate import nearest
from ..engine.jit import kernel
from ..engine.program import EMPTY
from ..engine.sweep import Sweep
from ..errors import InputError
from ..graph.evaluate import Values, forward
from ..graph.expr import Constraint, Expr
from ..graph.node import VARIABLE, topological
from ..interval import Interval, trusted
from ..ops.arithmetic import hull, if_within, meet, midpoint, unless_empty
from ..ops.operation import DEFINED, if_at_least
from ..ops.value import Value, Writer
from ..problem import Problem
from .base import Outcome, Search, as_interval, resolution
from .bisection import bisect
from .driver import clock
from .frontier import Boxes
from .overlap import overlapping
from .result import Result
from .run import run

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
def _peel(ends: Any, inner: Any, rest: Any) -> tuple[int, int]:
    """Cut the feasible slabs off each box; count them, and the boxes that remain."""
    n, slabs, kept = rest.shape[2], 0, 0
    for box in range(ends.shape[1]):
        feasible, sure = True, False
        for j in range(n):
            lo, hi = ends[0, box, j], ends[1, box, j]
            rest[0, kept, j], rest[1, kept, j] = lo, hi
            feasible &= lo <= hi
            sure |= (
                ends[0, box, n + j] > hi
                or ends[1, box, n + j] < lo
                or ends[0, box, n + j] == math.inf
            )
        for cut in range((1 if sure else 2 * n) if feasible else 0):
            j, side = cut // 2, cut % 2
            outward, edge = 2.0 * side - 1.0, ends[side, box, n + j]
            slab, width = (
                outward * (rest[side, kept, j] - edge),
                rest[1, kept, j] - rest[0, kept, j],
            )
            if sure or (slab > 0.0 and slab >= _WORTHWHILE_SLAB * width):
                for k in range(n):
                    inner[0, slabs, k], inner[1, slabs, k] = rest[0, kept, k], rest[1, kept, k]
                if not sure:  # the edge itself may fail, and the next double does not
                    edge = np.nextafter(edge, outward * math.inf)
                    if math.isinf(edge) or edge == rest[side, kept, j]:
                        continue
                    inner[1 - side, slabs, j] = rest[side, kept, j] = edge
                slabs += 1
        kept += feasible and not sure
    return slabs, kept


class Paver(Search):
    kind, outputs = "pave", ("inner", "boundary")

    def __init__(self, problem: Problem, eps: Any) -> None:
        n = len(problem.variables)
        super().__init__(problem, n, eps=resolution(eps, n))
        if problem.integers or not n:
            raise InputError("a paving needs variables, and all of them continuous; use solve")
        self.largest_batch = max(64, min(8192, (1 << 20) // (n * n)))
        self._eps, self._integer = np.array(self.options["eps"]), np.zeros(n, bool)
        self._sweep = _write_sweep(problem._system().factored())

    def start(self, boxes: Any = None) -> None:
        super().start(boxes)
        given = self.frontier.view()
        if pair := overlapping(given):  # their volume would count twice
            first, second = as_interval(given.pick(np.array(pair)))
            raise InputError(f"the boxes to pave must not overlap, but {first} and {second} do")

    def expand(self, boxes: Boxes) -> Outcome:
        n = self.columns
        inner, rest = np.empty((2, 2 * n * boxes.size, n)), np.empty((2, boxes.size, n))
        slabs, kept = _peel(self._sweep(boxes), inner, rest)
        remaining = Boxes(*rest[:, :kept])
        children, whole = bisect(
            remaining, np.zeros((kept, n)), self._eps, self._integer, share=0.5
        )
        found = {"inner": Boxes(*inner[:, :slabs]), "boundary": remaining.pick(whole)}
        return Outcome(children, found, {"splits": children.size // 2})


def _volume(boxes: Interval) -> Interval:
    """The total volume of boxes whose interiors are disjoint."""
    largest = np.finfo(float).max
    upper = trusted(np.minimum(boxes._hi, largest), boxes._hi)
    lower = trusted(boxes._lo, np.maximum(boxes._lo, -largest))
    return (upper - lower).prod(axis=1).sum()


@dataclass(frozen=True, eq=False, repr=False)
class Paving(Result):
    """Every feasible point lies in `inner`, `boundary` or `pending`, whose interiors are disjoint."""

    kind = "pave"
    #: `(k, n)` boxes of which every point is feasible.
    inner: Interval
    #: Undecided boxes with no side wider than `eps`, unless doubles cannot split it.
    boundary: Interval

    @cached_property
    def volume(self) -> Interval:
        """An enclosure of the volume of the feasible set."""
        inner = _volume(self.inner)
        return Interval(inner.lo, (inner + _volume(self.boundary) + _volume(self.pending)).hi)

    @property
    def inner_volume(self) -> float:
        """The volume of `inner`, rounded down."""
        return float(self.volume.lo)

    @property
    def boundary_volume(self) -> float:
        """The volume of `boundary`, rounded up."""
        return float(_volume(self.boundary).hi)

    @property
    def outer_volume(self) -> float:
        """The volume of all the boxes, rounded up."""
        return float(self.volume.hi)

    def __repr__(self) -> str:
        counts = (
            f"{len(self.inner)} inner, {len(self.boundary)} boundary, {len(self.pending)} pending"
        )
        return f"Paving({self.status}: {counts}; volume in {self.volume})"


@nearest
def pave(
    problem: Problem,
    eps: Any,
    time_limit: float | None = None,
    max_boxes: int | None = None,
    progress: Any = None,
    checkpoint: Any = None,
    executor: Any = None,
    *,
    boxes: Any = None,
) -> Paving:
    """Cover the feasible set with inner boxes, and with boundary boxes no wider than `eps`.

    `boxes`, such as an earlier result's `.pending` or `.boundary`, restricts the paving to them.
    They may touch, but not overlap.
    """
    started = clock()
    paver = Paver(problem, eps)
    stopped, stats = run(
        paver, started, time_limit, max_boxes, progress, checkpoint, executor, boxes
    )
    inner, boundary, pending = (
        as_interval(part.view()) for part in (*paver.found.values(), paver.frontier)
    )
    return Paving(stopped or "complete", problem.variables, pending, stats, inner, boundary)
