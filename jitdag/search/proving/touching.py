"""Proofs round a point where a goal is exactly zero, so that no enclosure near it has one sign.

Let `g` be smooth on a box that holds the point `z`, whose coordinates are exact constants.

- *Along one variable.* If the derivatives of orders 1 to `m - 1` by `x` vanish identically where
  `x = z`, then by Taylor's theorem `g = g(x = z) + D (x - z)**m / m!`, with `D` a value of the next
  derivative in the box. If that term is not negative, what is left is `g` on the face `x = z`.
  Another variable may stand for `z`, when `g` is zero all along their diagonal.
- *Convexity.* If all Hessians on the box are positive definite, and the gradient at `z` is zero or
  points into the feasible side, `g` is least at `z` alone.

What must be exactly zero is decided on expressions, and all else on intervals.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...calculus.regularity import is_surely_defined
from ...calculus.symbolic import gradient_exprs
from ...engine.work import CALL, charge
from ...exact_box import as_constant
from ...graph.dag import Dag
from ...graph.evaluate import enclosure
from ...graph.expr import Constraint, Expr, linear, number
from ...graph.node import VARIABLE, topological
from ...graph.numbers import normal
from ...graph.polynomials import Ring
from ...interval import Interval, trusted
from ...ops.operation import SMOOTH
from ...presolve.entropy import Entropy
from ..batch import Batch, Boxes
from ..part import Part
from ..ranges import CentredRanges, margins
from ..worker import Stage, Worker
from .algebra import is_zero, signs_in
from .exact_points import at, landmarks, simple_points
from .goals import GoalPart

#: The highest order of a zero, and the most nodes in a derivative.
_HIGHEST_ORDER, _MOST_NODES = 24, 1500
#: The most variables for which faces are followed; for which two ways down are; and for diagonals.
_MOST_VARIABLES, _TWO_WAYS, _WITH_DIAGONALS = 24, 3, 4
#: The boxes of a batch in which points are sought; and the most points that are tried, and kept.
_BOXES_SEARCHED, _MOST_TRIED, _MOST_KEPT = 4, 96, 24
#: A point is tried if the goal is this near to zero there, and kept if it settles a box this wide.
_NEARLY_ZERO, _TRIAL_WIDTH = 1e-9, 1e-7
#: The weights of the squared constraints, which make a Lagrangian convex across them.
_PENALTIES = (0, 1, 32)
#: A multiplier is taken for a fraction with at most this denominator.
_SIMPLEST = 10_000


class Anchor(NamedTuple):
    """Where the expansions are made: for some variables an exact constant, or another variable."""

    variables: Sequence[Expr]
    values: dict[Expr, Expr]
    #: 1 for a variable that no feasible point has below its value, -1 for none above.
    sides: dict[Expr, int]
    #: For a strict goal, the expressions that are given not to be zero; else `None`.
    nonzero: list[Expr] | None

    def ends(self, x: Expr, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of a variable or a constant, in each box."""
        if x.op is not VARIABLE:
            return np.full(boxes.size, enclosure(x)[0]), np.full(boxes.size, enclosure(x)[1])
        k = next(k for k, variable in enumerate(self.variables) if variable is x)
        return boxes.lo[:, k], boxes.hi[:, k]

    def hull(self, boxes: Boxes) -> Boxes:
        """Each box with all its segments to the anchor."""
        lo, hi = found = boxes.copy()
        for k, x in enumerate(self.variables):
            if x in self.values:
                least, most = self.ends(self.values[x], boxes)
                lo[:, k], hi[:, k] = np.minimum(lo[:, k], least), np.maximum(hi[:, k], most)
        return found

    def lies(self, x: Expr, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        """In which boxes no feasible point has `x` below its value; and in which none above."""
        (lo, hi), (least, most) = self.ends(x, boxes), self.ends(self.values[x], boxes)
        return (lo >= most) | (self.sides.get(x) == 1), (hi <= least) | (self.sides.get(x) == -1)


def derivatives(expr: Expr, x: Expr, most: int) -> Iterator[tuple[Expr, Expr]]:
    """From the first on: each in a short form, and in the one that must be defined for it to be right.

    The short form is often multiplied out. Without that, they would grow exponentially.
    """
    for _ in range(most):
        (raw,), ring = gradient_exprs(expr, [x]), Ring()
        forms = Dag([raw]).roots[0], ring.expression(ring.expanded(raw))
        expr = min(forms, key=lambda form: len(topological([form])))
        if len(topological([expr])) > _MOST_NODES:
            return
        yield expr, raw


def _is_definite(matrix: Interval) -> np.ndarray:
    """Whether all symmetric matrices in each are positive definite: all their pivots are positive."""
    found = np.ones(len(matrix), bool)
    while matrix.shape[1]:
        pivot, column = matrix[:, :1, :1], matrix[:, 1:, :1]
        found &= (pivot.lo > 0.0)[:, 0, 0] & ~pivot.is_empty[:, 0, 0]
        matrix = matrix[:, 1:, 1:] - column * matrix[:, :1, 1:] / pivot
    return found


def _multipliers(slopes: list[list[Expr]]) -> list[Expr]:
    """Guessed weights that make the first row of constants the sum of the others."""
    middles = np.array([[sum(enclosure(entry)) / 2 for entry in row] for row in slopes])
    if not np.isfinite(middles).all():
        return []
    if len(slopes) == 2:
        largest = int(np.abs(middles[1]).argmax())
        return [slopes[0][largest] / slopes[1][largest]]
    guessed = np.linalg.lstsq(middles[1:].T, middles[0], rcond=None)[0].clip(-1e100, 1e100)
    return [number(normal(Fraction(m).limit_denominator(_SIMPLEST))) for m in guessed.tolist()]


class Face:
    """An expression with the variables `fixed` at their anchors. It remembers only what it derives."""

    def __init__(self, expr: Expr, anchor: Anchor, fixed: tuple[Expr, ...] = ()) -> None:
        self.expr, self._anchor, self._fixed = expr, anchor, fixed
        self._is_strict = anchor.nonzero is not None
        self._own = [node for node in topological([expr]) if node.op is VARIABLE]
        self._moving = [x for x in self._own if x in anchor.values]
        self._expansions: dict[Expr, tuple[int, CentredRanges, Face] | None] = {}

    def _below(self, more: Sequence[Expr]) -> Face:
        expr = at(self.expr, {x: self._anchor.values[x] for x in more})
        return Face(expr, self._anchor, (*self._fixed, *more))

    def _is_positive(self, lo: np.ndarray) -> np.ndarray:
        return lo > 0.0 if self._is_strict else lo >= 0.0

    @cached_property
    def _verdict(self) -> bool | None:
        """If the expression is zero: whether that will do, as it does where no point is feasible."""
        if not is_zero(self.expr):
            return None
        values = {x: self._anchor.values[x] for x in self._fixed}
        return not self._is_strict or any(
            is_zero(at(h, values)) for h in self._anchor.nonzero or ()
        )

    @cached_property
    def _range(self) -> CentredRanges:
        return CentredRanges([self.expr], self._anchor.variables)

    def _expansion(self, x: Expr) -> tuple[int, CentredRanges, Face] | None:
        """The order of the first derivative by `x` that is not zero at its anchor; it; and the face."""
        if x not in self._expansions:
            found, all_steps = None, [self.expr]
            for order, (derivative, raw) in enumerate(derivatives(self.expr, x, _HIGHEST_ORDER), 1):
                all_steps.append(raw)
                if not is_zero(at(derivative, {x: self._anchor.values[x]})):
                    ranges = CentredRanges([derivative, raw], self._anchor.variables, all_steps)
                    found = order, ranges, self._below([x])
                    break
            self._expansions[x] = found
        return self._expansions[x]

    @cached_property
    def _second_order(self) -> tuple[list[tuple[float, float]], CentredRanges, Face]:
        """The gradient at the anchor, the Hessian, and the value there."""
        gradient = gradient_exprs(self.expr, self._moving)
        hessian = [entry for row in gradient for entry in gradient_exprs(row, self._moving)]
        slopes = [at(entry, self._anchor.values) for entry in gradient]
        return (
            [(0.0, 0.0) if is_zero(slope) else enclosure(slope) for slope in slopes],
            CentredRanges(hessian, self._anchor.variables, [self.expr, *gradient]),
            self._below(self._moving),
        )

    def holds(self, boxes: Boxes, hull: Boxes) -> np.ndarray:
        """In which boxes it is proved not to be negative; for a strict goal, zero only if infeasible."""
        if self._verdict is not None:
            return np.full(boxes.size, self._verdict)
        values = self._range(boxes)[0]
        found = self._is_positive(values.lo[:, 0]) & values.holds_points()
        ways = [] if found.all() else [self._along(x, boxes, hull) for x in self._moving]
        ways.sort(key=lambda way: -int(way[0].sum()))
        for fits, face in ways[: 1 + (len(self._moving) <= _TWO_WAYS)]:
            if (rows := fits & ~found).any():
                found[rows] = face.holds(boxes.pick(rows), hull.pick(rows))
        if 1 < len(self._moving) == len(self._own) and not found.all():
            found |= self._is_convex(boxes, hull)
        return found

    def _along(self, x: Expr, boxes: Boxes, hull: Boxes) -> tuple[np.ndarray, Face]:
        """Where it is least on the face of `x`, and that face."""
        if (expansion := self._expansion(x)) is None:
            return np.zeros(boxes.size, bool), self
        order, derivative, face = expansion
        (lo, hi), level = derivative(hull)
        lo, hi = lo.max(axis=1), hi.min(axis=1)  # of its two forms
        fits = self._is_positive(lo)
        if order % 2:
            above, below = self._anchor.lies(x, boxes)
            fits = (fits & above) | (self._is_positive(-hi) & below)
        return fits & (level >= SMOOTH) & (lo <= hi), face

    def _is_convex(self, boxes: Boxes, hull: Boxes) -> np.ndarray:
        slopes, hessian, point = self._second_order
        fits = point.holds(boxes, hull)
        for x, (lo, hi) in zip(self._moving, slopes, strict=True):
            above, below = self._anchor.lies(x, boxes)
            fits &= (above | (hi <= 0.0)) & (below | (lo >= 0.0)) & (lo <= hi)
        if fits.any():
            entries, level = hessian(hull)
            fits &= (level >= SMOOTH) & entries.holds_points()
            n = len(self._moving)
            charge(4 * n * CALL + 10 * int(fits.sum()) * n**3)
            fits[fits] = _is_definite(trusted(*(end[fits].reshape(-1, n, n) for end in entries)))
        return fits


class Touch:
    """A fact: the goal holds in the boxes where an expression below it, or of its sign, is proved.

    That it is below needs the `guards` not to be negative.
    """

    def __init__(self, expr: Expr, anchor: Anchor, guards: Sequence[Expr] = ()) -> None:
        self._face, self._anchor = Face(expr, anchor), anchor
        self._guards = CentredRanges(guards, anchor.variables) if guards else None

    def holds(self, boxes: Boxes) -> np.ndarray:
        charge(4 * CALL)
        found = self._face.holds(boxes, self._anchor.hull(boxes))
        return (
            found
            if self._guards is None
            else found & (self._guards(boxes)[0].lo >= 0.0).all(axis=1)
        )

    def narrow(self, batch: Batch) -> None:
        if len(rows := np.flatnonzero(batch.boxes.holds_points())):
            rows = rows[self.holds(batch.sides.pick(rows))]
            batch.boxes.lo[rows], batch.boxes.hi[rows] = np.inf, -np.inf


class TouchingPoints(Stage):
    """Looks for simple exact points, and diagonals, at which the goal is zero."""

    name = "touching points"
    part: GoalPart

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self._variables = part.model.variables
        self._used = np.flatnonzero(part.eps < np.inf).tolist()
        self._forms: list[Expr] = []
        #: By the ids of their coordinates, which the values keep alive.
        self._tried: dict[tuple[int, ...], list[Expr]] = {}
        self._kept = 0

    def applies(self, batch: Batch, worker: Worker) -> bool:
        has_room = len(self._tried) < _MOST_TRIED and self._kept < _MOST_KEPT
        return worker.leads and has_room and 0 < len(self._used) <= _MOST_VARIABLES

    @cached_property
    def _limits(self) -> list[Constraint]:
        """The given constraints, and then the bounds as such."""
        ends = ((self._variables[k], self.part.box.ends(k)) for k in self._used)
        return [
            *self.part.goal.given,
            *(Constraint(x, as_constant(lo), as_constant(hi)) for x, (lo, hi) in ends),
        ]

    @cached_property
    def _landmarks(self) -> list[Expr]:
        sides = (side for c in self._limits for side in (c.lower, c.upper) if side is not None)
        return landmarks([*self.part.model.roots, *sides])

    @cached_property
    def _values(self) -> CentredRanges:
        return CentredRanges(self._forms, self._variables)

    def _anchor(self, values: dict[Expr, Expr]) -> Anchor:
        goal, sides = self.part.goal, {}
        for h in (margin.expr for c in self._limits for margin in margins(c)):
            if len(own := [node for node in topological([h]) if node in values]) == 1:
                slope, x = gradient_exprs(h, own)[0], own[0]
                if slope.is_constant and is_zero(h - slope * (x - values[x])):
                    sides[x] = (enclosure(slope)[0] > 0.0) - (enclosure(slope)[1] < 0.0)
        nonzero = [margin.expr for c in goal.given for margin in margins(c) if margin.strict]
        return Anchor(self._variables, values, sides, nonzero if goal.strict else None)

    def _diagonals(self) -> Iterator[Touch]:
        used = [self._variables[k] for k in self._used] * (len(self._used) <= _WITH_DIAGONALS)
        for form, (x, y) in itertools.product(self._forms, itertools.combinations(used, 2)):
            if is_zero(at(form, {x: y})):
                yield from (Touch(form, self._anchor({a: b})) for a, b in ((x, y), (y, x)))

    def _lagrangians(self, form: Expr, anchor: Anchor) -> Iterator[Touch]:
        """`form - m h + p h**2`, for the constraints `h >= 0` that are exactly zero at the anchor."""
        active = [
            (margin.expr, c.is_equality)
            for c in self.part.goal.given
            for margin in margins(c)[: 1 if c.is_equality else 2]
            if is_zero(at(margin.expr, anchor.values))
        ]
        inside = [x for x in anchor.values if x not in anchor.sides]
        if not active or not inside:
            return
        rows = (gradient_exprs(expr, inside) for expr in (form, *(h for h, _ in active)))
        slopes = [[at(entry, anchor.values) for entry in row] for row in rows]
        terms = [
            (h, m, is_equality)
            for (h, is_equality), m in zip(active, _multipliers(slopes), strict=False)
            if is_surely_defined(m) and (is_equality or enclosure(m)[0] > 0.0)
        ]
        for penalty in _PENALTIES if terms else ():
            below = form + linear((1, (penalty * h - m) * h) for h, m, _ in terms)
            yield Touch(below, anchor, [m - penalty * h for h, m, is_eq in terms if not is_eq])

    def _touch_at(self, point: list[Expr], middle: np.ndarray, forms: list[Expr]) -> Touch | None:
        """The first form that settles a small box round the point."""
        anchor = self._anchor({self._variables[k]: point[k] for k in self._used})
        reach = _TRIAL_WIDTH * np.maximum(np.abs(middle), 1.0)
        lo, hi = self.part.box.outer
        small = Boxes(np.clip(middle - reach, lo, hi)[None], np.clip(middle + reach, lo, hi)[None])
        for form in forms:
            for touch in itertools.chain([Touch(form, anchor)], self._lagrangians(form, anchor)):
                if touch.holds(small)[0]:
                    return touch
        return None

    def _new_touches(self, batch: Batch, worker: Worker) -> Iterator[Touch]:
        if not self._forms:
            goal = self.part.goal
            numerator = signs_in(worker, goal).numerator(goal.expr)
            self._forms = [goal.expr, *[numerator] * (numerator is not goal.expr)]
            if numerator is not goal.expr:  # beside a pole, its plain range may be the better one
                (cleared,) = Entropy(replace(self.part.model, objective=numerator)).models
                yield Touch(cleared.roots[-1], self._anchor({}))
            yield from self._diagonals()
        rows = np.unique(np.arange(_BOXES_SEARCHED) * batch.size // _BOXES_SEARCHED)
        rows[0] = batch.lower.argmin()
        points = simple_points(batch.sides.pick(rows), self.part.box.outer, self._landmarks)
        charge(len(points) * len(self._used) * CALL)
        middles = np.array([[enclosure(value)[0] for value in point] for point in points])
        lo, hi = self._values(Boxes(middles, middles))[0]
        near = (lo <= _NEARLY_ZERO) & (hi >= -_NEARLY_ZERO) & (hi - lo < math.inf)
        for k in np.flatnonzero(near.any(axis=1)):
            if (key := tuple(id(points[k][j]) for j in self._used)) not in self._tried:
                forms = list(itertools.compress(self._forms, near[k]))
                touch = self._touch_at(points[k], middles[k], forms)
                self._tried[key] = points[k]
                if touch is not None:
                    yield touch

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        for touch in self._new_touches(batch, worker):
            worker.facts[self.name, self._kept] = touch
            self._kept += 1
            touch.narrow(batch)
            if not batch.boxes.holds_points().any():
                break
        return batch.boxes.holds_points()
