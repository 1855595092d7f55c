"""True ranges to a tolerance: branch and bound for both ends over a whole batch of boxes at once.

Each end over each box is a problem of its own, the least value of `sign * f`. The pieces of all the
problems share the lanes of one sweep, which moves a piece to the face where monotonicity puts its
minimum and bounds it there by centred forms. A likely point of each piece gives the inner bounds.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..boxes import as_boxes, rows
from ..calculus.expansion import Expansion
from ..calculus.forms import (
    affords_second_order,
    highest_face,
    mean_value,
    needs_tight_arguments,
    second_slope_form,
    slope_form,
)
from ..calculus.squares import completed_squares
from ..calculus.tightening import tightened_under
from ..engine.garbage import collector_paused
from ..engine.sweep import Sweep
from ..graph.dag import Dag
from ..graph.expr import Expr
from ..graph.node import INTERVAL
from ..interval import Interval, doubles_around, tables, trusted
from ..ops.arithmetic import meet
from ..ops.operation import CONTINUOUS, DEFINED, SMOOTH, if_at_least
from ..ops.value import Writer
from ..search.batch import Batch, Boxes, concatenated
from ..search.branching import bisect
from ..search.run.limits import Limits, tolerance
from ..search.run.progress import Reporter
from ..search.run.rounds import run_rounds

#: A round takes this many rows times pieces, some 20 ms, but no more pieces than stay in cache.
_ROUND_WORK, _ROUND_PIECES = 3e7, 1 << 13
#: Pieces are cut again until there are this many, since a round has a fixed cost.
_FILL = 128
#: A round takes at least this share of the open pieces, to pay for sorting them; and new problems
#: get at least this share of a round, so that a hard one does not hold up the others.
_LEAST_SHARE = 1 / 16
#: Along a line of poles, or where no point is proved to have a value, pieces with an infinite gap
#: double for ever. All problems share this many of them, and each has at least that many.
_UNBOUNDED_PIECES, _LEAST_UNBOUNDED = 1 << 17, 4096
#: The most sides of open pieces that are held: 256 MiB of bounds.
_MOST_SIDES = 1 << 24
#: The share of the tolerance that is aimed at, which leaves room for rounding.
_AIM = 0.99
#: An unbounded side counts as this wide when sides are compared.
_WIDE = 1e8
_LARGEST = float(np.finfo(float).max)


@dataclass(frozen=True, eq=False, repr=False)
class TightRange:
    """The answer of `Function.tight_range`, which is true also if the call was stopped early.

    Attributes
    ----------
    outer : Interval
        Holds the range.
    inner : Interval
        From a proved upper bound on the infimum to a proved lower bound on the supremum; may be
        empty.
    converged : array
        For each box and output, whether both ends are known within the tolerance.
    status : str
        `"complete"`, or why it stopped early: `"time_limit"`, `"box_limit"` or `"interrupted"`.
    stats : dict
        The `"boxes"` that were examined, and the `"seconds"` taken.

    Examples
    --------
    >>> x = jd.variable("x")
    >>> found = jd.Function(x * (1 - x), [x]).tight_range([[0, 1]])
    >>> print(found.converged, f"{found.outer:.3}")
    True [0, 0.25]
    """

    outer: Interval
    inner: Interval
    converged: np.ndarray
    status: str
    stats: dict[str, Any]

    def _summary(self) -> str:
        done, count = int(np.sum(self.converged)), self.outer.size
        share = f"{done:,} of {count:,} " if self.outer.ndim else "" if done else "not "
        return share + "converged" + f", {self.status}" * (self.status != "complete")

    def __repr__(self) -> str:
        if not self.outer.ndim:
            return f"TightRange({self._summary()}: outer {self.outer}, inner {self.inner})"
        return f"TightRange({self._summary()})\nouter\n{self.outer}\ninner\n{self.inner}"

    def _repr_html_(self) -> str:
        caption = f"Tight range: {self._summary()}"
        if not self.outer.ndim:
            return tables.facts(caption, [["outer", self.outer], ["inner", self.inner]])
        sides = ((self.outer, f"{caption}; outer"), (self.inner, "inner"))
        return "".join(tables.array_table(*side) for side in sides)


class Bounder:
    """The programs for one expression. Each is written when it is first needed."""

    def __init__(self, root: Expr, variables: Sequence[Expr]) -> None:
        self._root, self._variables = root, variables

    @cached_property
    def _dag(self) -> Dag:
        return Dag([self._root])

    @cached_property
    def is_uncertain(self) -> bool:
        return any(node.op is INTERVAL for node in self._dag.nodes)

    @cached_property
    @collector_paused()
    def over_pieces(self) -> Sweep:
        """From pieces and signs to faces, `sign * f` on them, what each side adds, and likely points."""
        dag, writer = self._dag, Writer(len(self._variables), 1)
        (root,), (box, (sign,)), zero = dag.roots, writer.inputs, writer.zero
        at = Expansion(dag, self._variables, box, zero)
        at = tightened_under(at, needs_tight_arguments, mean_value)
        gradient, level = at.by_column(at.gradients.sparse(root)), at.regularity(root)
        partials = [gradient.get(k, zero) for k in range(len(box))]
        face = [
            if_at_least(level, CONTINUOUS, highest_face(side, sign * partial, -1), side)
            for side, partial in zip(box, partials, strict=True)
        ]
        on_face = Expansion(dag, self._variables, face, zero)
        on_face = tightened_under(on_face, needs_tight_arguments, slope_form)
        bound, point = sign * meet(at.values[root], slope_form(on_face, root)), on_face.centre
        if affords_second_order(len(dag.variables), dag.nodes):
            above, point = completed_squares(on_face, root, sign)
            bound = meet(meet(bound, above), sign * second_slope_form(on_face, root))
        smears = [partial * (side - side) for side, partial in zip(face, partials, strict=True)]
        return writer.sweep([*face, bound, *smears, *point])

    @cached_property
    @collector_paused()
    def at_points(self) -> Sweep:
        """From points and signs to `sign * f`, and the regularity there."""
        writer = Writer(len(self._variables), 1)
        (root,), (point, (sign,)) = self._dag.roots, writer.inputs
        at = Expansion(self._dag, self._variables, point, writer.zero)
        return writer.sweep([sign * at.values[root], at.regularity(root) or sign.lift(SMOOTH)])


class _Ends:
    """The problems of one expression: number `2 * k` is the lower end over box `k`, the next the upper.

    A round lowers `_closed` before it replaces the open pieces, so the bounds are true at any moment.
    """

    def __init__(
        self, bounder: Bounder, outer: Boxes, inner: Boxes, natural: Boxes, tolerances: Any
    ) -> None:
        self._bounder, self._outer, self._inner = bounder, outer, inner
        self._rtol, self._atol = tolerances
        self._n, count = outer.lo.shape[1], 2 * outer.size
        self._natural = np.column_stack([natural.lo, -natural.hi]).ravel()
        #: By problem: the least value that was proved at a point, and the least bound of a closed piece.
        self.best, self._closed = np.full((2, count), np.inf)
        self._unbounded = np.zeros(count, np.int64)
        self._allowance = max(_UNBOUNDED_PIECES // max(count, 1), _LEAST_UNBOUNDED)
        #: The open pieces, and the first problem that has not begun.
        self._state = self._whole(np.arange(0)), 0

    def _whole(self, owners: np.ndarray) -> Batch:
        sides, lower = self._outer.pick(owners >> 1), self._natural[owners]
        boxes = Boxes(*(np.column_stack([end, lower]) for end in sides))
        return Batch(boxes, self._n, {"owner": owners})

    def waiting(self) -> int:
        return self._state[0].size + len(self.best) - self._state[1]

    def stored(self) -> int:
        return self._state[0].boxes.lo.size

    def lower(self) -> np.ndarray:
        (pieces, begun), lower = self._state, self._closed.copy()
        np.minimum.at(lower, pieces.owner, pieces.lower)
        lower[begun:] = self._natural[begun:]
        return lower

    def allowed(self, owners: np.ndarray, strictly: bool = False) -> np.ndarray:
        """`strictly`, an end that may be infinite does not make the other one vague."""
        own, other = self.best[owners], -self.best[owners ^ 1]
        if strictly:
            other = np.where(self._natural[owners ^ 1] > -np.inf, other, 0.0)
        # The infimum is at most `own`, and the supremum at least `other`.
        size = np.maximum(np.maximum(-own, other), 0.0)
        return np.maximum(self._atol, self._rtol * size)

    def _open(self, pieces: Batch, hopeless: Any = False) -> np.ndarray:
        """Which pieces are still worth cutting. The bounds of the others are noted."""
        owners, lower = pieces.owner, pieces.lower
        level = self.best[owners] - _AIM * self.allowed(owners, strictly=True)
        closed = (lower >= np.minimum(level, self._closed[owners])) | hopeless
        np.minimum.at(self._closed, owners[closed], lower[closed])
        return ~closed

    def _try_points(
        self, pieces: Batch, points: np.ndarray, signs: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray:
        """Returns which pieces are bounded about as well as rounding lets their point be."""
        owners, (a, b) = pieces.owner, pieces.sides
        points = np.fmin(np.fmax(points.clip(-_LARGEST, _LARGEST), a), b)
        point = points, points
        if self._inner is not self._outer:  # a side that holds no double is taken whole
            a, b = self._inner.pick(owners >> 1)
            point = np.minimum(np.maximum(points, a), b), np.maximum(np.minimum(points, b), a)
        lo, hi = self._bounder.at_points(point, signs)
        least, most = lo[:, 0], hi[:, 0]
        np.minimum.at(
            self.best, owners, np.where((lo[:, 1] >= DEFINED) & (least <= most), most, np.inf)
        )
        slack = self.allowed(owners, strictly=True) / 4
        if not self._bounder.is_uncertain:
            slack = np.fmax(slack, np.minimum(most - least + 4 * np.abs(np.spacing(least)), 1e308))
        return (pieces.lower >= least - slack) & np.isfinite(least)

    def _steep_scores(self, pieces: Batch, smears: np.ndarray) -> np.ndarray:
        """A side with an infinite derivative is blamed for the gap, but less as it gets narrow."""
        sides, whole = pieces.sides, self._outer.pick(pieces.owner >> 1)
        widths = np.minimum(sides.hi - sides.lo, _WIDE) / np.minimum(whole.hi - whole.lo, _WIDE)
        widths = np.where(smears > 0.0, widths, 0.0)
        shares = widths / widths.max(axis=1, keepdims=True)
        gaps = np.minimum(self.best[pieces.owner] - pieces.lower, _LARGEST)
        return np.where(smears < np.inf, smears, gaps[:, None] * shares**0.25)

    def _children(self, pieces: Batch) -> Batch:
        n, owners, signs = self._n, pieces.owner, 1.0 - 2.0 * (pieces.owner & 1)[:, None]
        lo, hi = self._bounder.over_pieces(pieces.sides, (signs, signs))
        np.maximum(lo[:, n], pieces.lower, out=lo[:, n])
        pieces = Batch(Boxes(lo[:, : n + 1], hi[:, : n + 1]), n, pieces.tags)
        hopeless = self._try_points(pieces, lo[:, 2 * n + 1 :], (signs, signs))
        if (unbounded := self.best[owners] - pieces.lower == np.inf).any():
            np.add.at(self._unbounded, owners[unbounded], 1)
            hopeless |= unbounded & (self._unbounded[owners] > self._allowance)
        kept = self._open(pieces, hopeless).nonzero()[0]
        pieces, scores = pieces.pick(kept), hi[kept, n + 1 : 2 * n + 1]
        if (steep := ~np.isfinite(scores.sum(axis=1))).any():
            scores[steep] = self._steep_scores(pieces.pick(steep), scores[steep])
        children, uncut = bisect(pieces, scores, np.full(n, 5e-324), np.zeros(n, bool), _FILL)
        np.minimum.at(self._closed, pieces.owner[uncut], pieces.lower[uncut])
        return children

    def refine(self, most: float) -> int:
        pieces, begun = self._state
        size = min(_ROUND_WORK / (len(self._bounder.over_pieces.tables) + 1), _ROUND_PIECES)
        size = int(min(most, max(size, _FILL, _LEAST_SHARE * pieces.size)))
        fresh = min(max(size - pieces.size, int(_LEAST_SHARE * size)), len(self.best) - begun)
        left, count = [], size - fresh
        # One piece without a bound makes all work on the others of its problem idle.
        count = min(count, int(np.sum(pieces.lower == -np.inf)) or count)
        if pieces.size > count:  # those furthest from the tolerance go first
            best = self.best[pieces.owner]
            gaps = np.fmin((best - pieces.lower) / self.allowed(pieces.owner), _LARGEST)
            order = np.argpartition(np.where(pieces.lower > -np.inf, -gaps, -np.inf), count)
            pieces, rest = pieces.pick(order[:count]), pieces.pick(order[count:])
            left = [rest.keep(self._open(rest))]
        if fresh:
            new = self._whole(np.arange(begun, begun + fresh))
            pieces = concatenated([pieces, new.keep(new.lower < np.inf)])
        children = self._children(pieces)
        self._state = concatenated([*left, children]) if left else children, begun + fresh
        return max(pieces.size, 1)


class _AllEnds:
    """The expressions take turns."""

    def __init__(self, ends: list[_Ends]) -> None:
        self._turns = [each for each in ends if each.waiting()]

    def is_finished(self) -> bool:
        return not self._turns

    def refine(self, most: float) -> int:
        if sum(each.stored() for each in self._turns) > _MOST_SIDES:
            return 0
        first, *others = self._turns
        done = first.refine(most)
        self._turns = others + [first] * bool(first.waiting())
        return done

    def summary(self) -> dict[str, Any]:
        return {"pending": sum(each.waiting() for each in self._turns)}


def _inner_boxes(boxes: Any, outer: Boxes) -> Boxes:
    """The doubles just inside the exact bounds; the wrong way round on a side that holds none."""
    if isinstance(boxes, Interval) or (
        isinstance(boxes, list | tuple) and boxes and isinstance(boxes[0], Interval)
    ):
        return outer
    below, above = doubles_around(boxes, "boxes")
    if np.array_equal(below, above):
        return outer
    return Boxes(above[..., 0].reshape(outer.lo.shape), below[..., 1].reshape(outer.lo.shape))


def _interval(lo: np.ndarray, hi: np.ndarray) -> Interval:
    empty = ~(lo <= hi)
    return trusted(np.where(empty, np.inf, lo + 0.0), np.where(empty, -np.inf, hi + 0.0))


def tight_range(
    bounders: Sequence[Bounder],
    natural: Interval,
    boxes: Any,
    rtol: Any,
    atol: Any,
    limits: Limits,
    progress: Any,
) -> TightRange:
    """`natural` holds the ranges of the expressions over the boxes, in the shape of the result."""
    tolerances, batch = (tolerance("rtol", rtol), tolerance("atol", atol)), as_boxes(boxes, None)
    outer = Boxes(*rows(batch, batch.lo.shape[:-1]))
    inner, shape = _inner_boxes(boxes, outer), (outer.size, len(bounders))
    lo, hi = natural._lo.reshape(shape), natural._hi.reshape(shape)
    ends = [
        _Ends(bounder, outer, inner, Boxes(lo[:, k], hi[:, k]), tolerances)
        for k, bounder in enumerate(bounders)
    ]
    status, stats = run_rounds(_AllEnds(ends), limits, Reporter(progress, "tight_range"))

    def both(columns: list[np.ndarray]) -> np.ndarray:
        """`(2, *shape)`, for the lower and the upper ends."""
        stacked = np.reshape(columns, (len(ends), outer.size, 2))
        return stacked.transpose(2, 1, 0).reshape(2, *natural.shape)

    with np.errstate(all="ignore"):
        lower, best = both([each.lower() for each in ends]), both([each.best for each in ends])
        allowed = both([each.allowed(np.arange(2 * outer.size)) for each in ends])
        found = _interval(lower[0], -lower[1])
        converged = (best - lower <= allowed).all(axis=0) | found.is_empty
    return TightRange(found, _interval(best[0], -best[1]), converged[()], status, stats)
