"""The values and first derivatives of a system's roots, on boxes and at points."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..calculus.backward import Gradients
from ..calculus.regularity import regularity
from ..contract.system import System
from ..engine.sweep import Sweep
from ..engine.work import ENTRY, charge
from ..exact_box import ExactBox
from ..graph.evaluate import Values, forward
from ..graph.expr import Constraint
from ..ops.operation import DEFINED, SMOOTH
from ..ops.value import Value, Writer

#: A point nearly meets a constraint if it misses by no more than so many widths of its enclosure.
_ROUNDINGS = 16.0
#: It is taken to be on a constraint within this relative distance, which is what local solves reach.
_ACTIVE = 1e-6


class Verdicts(NamedTuple):
    """By point: the objective's bounds, whether it is proved feasible, and whether it nearly may be.

    A point that is not `possible` is surely not feasible.
    """

    lower: np.ndarray
    upper: np.ndarray
    feasible: np.ndarray
    possible: np.ndarray

    def order(self) -> np.ndarray:
        """The points from the most promising: feasible ones first, each kind by its value."""
        return np.lexsort((self.upper + 0.0 * self.lower, ~self.feasible))


class Jacobian(NamedTuple):
    """A sweep to the roots, their regularity, and the derivatives of `rows` by `columns`."""

    sweep: Sweep
    rows: np.ndarray
    columns: np.ndarray


def _sides(constraints: Sequence[Constraint], kind: str) -> np.ndarray:
    return np.array([getattr(c, kind) for c in constraints]).reshape(-1, 2).T


class Evaluator:
    """`system` has the constraints widened by their tolerances, and `exact` as they were written."""

    def __init__(self, system: System, exact: Sequence[Constraint], box: ExactBox) -> None:
        self.system, self.box = system, box
        self.n, self.m = len(system.variables), len(system.constraints)
        #: `(2, m)`: between these bounds a constraint surely holds; outside those it surely fails.
        self.inner, self.outer = (_sides(system.constraints, kind) for kind in ("inner", "outer"))
        #: Between these it surely holds without its tolerance.
        self.exact_inner = _sides(exact, "inner")
        self._strict = np.array([c.strict for c in system.constraints], bool)

    def _forward(self, writer: Writer) -> tuple[Values, list[Value]]:
        system = self.system
        box = dict(zip(system.variables, writer.inputs[0], strict=True))
        ranges = forward(system.nodes, box, writer.zero)
        level = regularity(system.nodes, system.roots, ranges) or writer.zero.lift(SMOOTH)
        return ranges, [*(ranges[root] for root in system.roots), level]

    @cached_property
    def values(self) -> Sweep:
        """From boxes to the ranges of the roots, and then the regularity that all of them have."""
        return self.system.shape.sweep(Evaluator, lambda w: (self._forward(w)[1], None))[0]

    @cached_property
    def jacobian(self) -> Jacobian:
        sweep, places = self.system.shape.sweep((Jacobian, self.box.given.tobytes()), self._entries)
        return Jacobian(sweep, *places.T)

    def _entries(self, writer: Writer) -> tuple[list[Value], np.ndarray]:
        ranges, outputs = self._forward(writer)
        gradients = Gradients(ranges)
        column_of = {variable: k for k, variable in enumerate(self.system.variables)}
        entries = {
            (row, column_of[variable]): entry
            for row, root in enumerate(self.system.roots)
            for variable, entry in gradients.sparse(root).items()
            if not self.box.given[column_of[variable]]  # a parameter is a constant
        }
        return [*outputs, *entries.values()], np.array(list(entries), np.int64).reshape(-1, 2)

    def active(self, x: np.ndarray) -> np.ndarray:
        """`(2, m)`: which constraints a point meets only just, at their lower and their upper side."""
        values = self.values((x[None], x[None]))[0, 0, : self.m]
        return np.abs(values - self.outer) <= _ACTIVE * np.maximum(np.abs(values), 1.0)

    def judge(self, points: np.ndarray, boxes: Sequence[np.ndarray] | None = None) -> Verdicts:
        """The caller sees to it that the points are `box.nearest`, and whole where they must be.

        On a side that holds no double, the verdict is for the whole side, and so for its numbers.
        With the two ends of `boxes` round the points, it is for all of each box.
        """
        (lo, hi), m = self.values(self.box.around(*(boxes or (points, points)))), self.m
        charge(ENTRY * (4 * points.size + 12 * lo.size))
        possible = lo[:, m] <= hi[:, m]
        possible &= np.isfinite(points).all(axis=1)
        feasible = possible & (lo[:, m + 1] >= DEFINED) & self.box.is_inhabited
        if m:
            a, b = lo[:, :m], hi[:, :m]
            # A local solve aims inside by a few roundings, and so misses a set with no inside.
            give = _ROUNDINGS * (b - a)
            below, above = self.outer[0] - give, self.outer[1] + give
            weak, strict = (a <= above) & (b >= below), (a < above) & (b > below)
            possible &= (
                (a <= b) & (np.where(self._strict, strict, weak) | ~np.isfinite(give))
            ).all(axis=1)
            feasible &= possible & ((self.inner[0] <= a) & (b <= self.inner[1])).all(axis=1)
        return Verdicts(lo[:, m], hi[:, m], feasible, possible)
