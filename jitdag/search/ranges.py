"""Tests on whole boxes that end their exploration: constraints that hold, and no progress left."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..calculus.regularity import regularity
from ..engine.sweep import Sweep
from ..graph.evaluate import enclosure, forward
from ..graph.expr import Constraint, Expr
from ..graph.node import topological
from ..ops.operation import DEFINED, if_at_least
from ..ops.value import Writer
from .batch import Boxes


class ConstraintRanges:
    """Plain ranges of constraints, and what follows from them."""

    def __init__(
        self,
        variables: Sequence[Expr],
        constraints: Sequence[Constraint],
        given: np.ndarray | None = None,
    ) -> None:
        """`given` marks the sides of parameters, which are never cut."""
        self._given = np.zeros(len(variables), bool) if given is None else given
        self._variables, self._constraints = variables, constraints
        self._inner = np.array([c.inner for c in constraints]).reshape(-1, 2).T
        # An uncertain side of a constraint blurs it as much as rounding does.
        sides = [[enclosure(s) for s in (c.lower, c.upper) if s is not None] for c in constraints]
        self._vagueness = np.array([max([0.0, *(hi - lo for lo, hi in ends)]) for ends in sides])

    @cached_property
    def _sweep(self) -> Sweep:
        """For each constraint its range, then the same again but empty unless it is surely defined."""
        writer, roots = Writer(len(self._variables)), [c.expr for c in self._constraints]
        values = forward(
            topological(roots),
            dict(zip(self._variables, writer.inputs[0], strict=True)),
            writer.zero,
        )
        levels = [
            None if root.is_total else regularity(topological([root]), [root], values)
            for root in roots
        ]
        nothing = writer.zero.interval(np.inf, -np.inf)
        sure = [
            if_at_least(level, DEFINED, values[root], nothing)
            for root, level in zip(roots, levels, strict=True)
        ]
        return writer.sweep([*(values[root] for root in roots), *sure])

    def _evaluate(
        self, lo: np.ndarray, hi: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each range's width (negative if empty), whether it is defined, and whether it holds."""
        (least, sure_least), (most, sure_most) = (
            np.hsplit(end, 2) for end in self._sweep((lo, hi))
        )
        defined = sure_least <= sure_most
        return most - least, defined, defined & (least >= self._inner[0]) & (most <= self._inner[1])

    def hold(self, boxes: Boxes) -> np.ndarray:
        """Whether each constraint is proved at every point of each box, `(boxes, constraints)`."""
        return self._evaluate(*boxes)[2]

    def is_futile(self, boxes: Boxes) -> np.ndarray:
        """Where splitting cannot decide more: ranges are as narrow as at a point, or overflow."""
        lo, hi = boxes.lo.clip(-1e308, 1e308), boxes.hi.clip(-1e308, 1e308)
        middle = 0.5 * lo + 0.5 * hi
        widths, defined, holds = self._evaluate(*boxes)
        noise = (
            self._evaluate(*(np.where(self._given, end, middle) for end in boxes))[0]
            + self._vagueness
        )
        futile = (holds | (defined & (widths <= 2.0 * noise) & (widths < np.inf))).all(axis=1)
        overflows = (noise == np.inf) & ~holds
        if overflows.any():
            for point in (lo, hi, np.clip(0.0, lo, hi)):
                overflows &= self._evaluate(point, point)[0] == np.inf
            # Only far from the origin does a box that overflows at these points overflow throughout.
            futile |= overflows.any(axis=1) & (np.maximum(lo, -hi).max(axis=1) > 1.0)
        return futile
