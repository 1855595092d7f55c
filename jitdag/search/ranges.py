"""Tests on whole boxes that end their exploration: constraints that hold, and no progress left."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..calculus.expansion import Expansion
from ..calculus.forms import slope_form
from ..calculus.regularity import regularity
from ..engine.sweep import Sweep
from ..engine.work import CALL, charge
from ..graph.dag import Dag
from ..graph.evaluate import enclosure, forward
from ..graph.expr import Constraint, Expr, linear, number
from ..graph.node import NUMBER, topological
from ..graph.numbers import normal
from ..ops.operation import DEFINED, SMOOTH, if_at_least
from ..ops.value import Writer
from ..presolve.model import replaced
from ..quantifiers import Quantified
from .batch import Boxes


class Margin(NamedTuple):
    """By how much one side of a constraint holds: it is not negative, or with `strict` positive."""

    expr: Expr
    strict: bool


def margins(c: Constraint) -> list[Margin]:
    sides = ((1, c.lower), (-1, c.upper))
    return [Margin(linear([(s, c.expr), (-s, e)]), c.strict) for s, e in sides if e is not None]


def one_sided(q: Quantified) -> list[Quantified]:
    """A `forall` as one for each side of each constraint, with its margin held against zero."""
    sides = [
        side
        for c in q.constraints
        for side in [Constraint(m.expr, number(0), None, m.strict) for m in margins(c)] or [c]
    ]
    return [Quantified(q.kind, q.variables, q.box, (side,)) for side in sides]


def is_exactly_true(
    constraints: Sequence[Constraint], variables: Sequence[Expr], x: np.ndarray
) -> bool | None:
    """Whether all hold at a point, in rational arithmetic; `None` if that cannot tell."""
    if not np.isfinite(x).all():
        return None
    image = {v: number(normal(value)) for v, value in zip(variables, x.tolist(), strict=True)}
    sides = [m for c in constraints for m in margins(c) or [Margin(0 * c.expr, False)]]
    values = replaced([m.expr for m in sides], image)
    charge(CALL + 5000 * len(image))
    verdicts = {
        None if value.op is not NUMBER else value.data > 0 or (value.data == 0 and not m.strict)
        for m, value in zip(sides, values, strict=True)
    }
    return False if False in verdicts else None if None in verdicts else True


class CentredRanges:
    """The slope forms of some expressions, and the regularity that they and the `others` all have."""

    def __init__(
        self, exprs: Sequence[Expr], variables: Sequence[Expr], others: Sequence[Expr] = ()
    ) -> None:
        dag, writer = Dag([*exprs, *others]), Writer(len(variables))
        at = Expansion(dag, variables, writer.inputs[0], writer.zero)
        level = at.regularity(*dag.roots) or writer.zero.lift(SMOOTH)
        self._sweep = writer.sweep([*(slope_form(at, r) for r in dag.roots[: len(exprs)]), level])

    def __call__(self, boxes: Boxes) -> tuple[Boxes, np.ndarray]:
        lo, hi = self._sweep(boxes)
        return Boxes(lo[:, :-1], hi[:, :-1]), lo[:, -1]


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

    @cached_property
    def _outer(self) -> tuple[np.ndarray, ...]:
        """The least and the greatest value that each constraint may allow; and which are strict."""
        least, most = np.array([c.outer for c in self._constraints]).reshape(-1, 2).T
        return least, most, np.array([c.strict for c in self._constraints], bool)

    def fail(self, boxes: Boxes) -> np.ndarray:
        """The boxes on all of which some constraint is false or undefined, strict edges included."""
        least, most, strict = self._outer
        lo, hi = (end[:, : len(strict)] for end in self._sweep(boxes))
        on_edge = strict & ((hi == least) | (lo == most))
        return np.asarray(((lo > hi) | (hi < least) | (lo > most) | on_edge).any(axis=1))

    def survey(self, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        """On which boxes all are defined; and at whose centres one overflows or underflows."""
        centres = boxes.centres()
        lo, hi = (end[:, : len(self._constraints)] for end in self._sweep((centres, centres)))
        is_lost = (lo < hi) & ((hi - lo == np.inf) | (np.maximum(-lo, hi) < 1e-300))
        return np.asarray(self._evaluate(*boxes)[1].all(axis=1)), np.asarray(is_lost.any(axis=1))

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
