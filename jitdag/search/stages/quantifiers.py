"""Deciding `forall` and `exists` on boxes, by a search over the bound variables for each of them.

A *pair* is a box `X` of the batch with a piece `Y` of the bound variables' box. All pairs of all boxes
share the lanes. Pieces are cut until they are a little finer than their box, as the width of `X` then
decides; whatever is still unknown is left to the halves of `X`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...contract.propagator import Propagator
from ...contract.system import System
from ...engine.work import CALL, ENTRY, charge
from ...function import Function
from ...graph.dag import Dag
from ...graph.expr import Expr
from ...ops.operation import CONTINUOUS, DEFINED
from ...quantifiers import Quantified
from ..batch import Batch, Boxes
from ..branching import bisect
from ..ranges import CentredRanges, margins, one_sided
from ..worker import Stage, Worker

#: Pieces become this many times finer than their box, both as shares of the whole.
_FINER = 8.0
#: A box counts as at least this share of the whole, so that the search for a point ends.
_FINEST = 1e-13
#: The pieces that one box may have at once: round a smooth extreme their number grows as the square
#: root of the fineness. A box that has failed keeps a few, which lead to its worst point.
_FEWEST_PIECES, _MOST_PIECES, _BEAM = 16, 4096, 3
#: The pairs of all boxes together, beyond which each box gets fewer.
_MOST_PAIRS = 1 << 18
#: The most cuts along each bound variable.
_DEPTH = 64
#: A sign change is sought across a piece that is widened by each of these shares.
_WIDENINGS = (0.1, 1.5)


class _Decider:
    """For one quantifier. `decide` narrows boxes, and says in which it surely holds throughout."""

    def __init__(self, q: Quantified, variables: Sequence[Expr], widths: np.ndarray) -> None:
        self.n, self.box, self.variables = len(variables), q.box, [*variables, *q.variables]
        roots = Dag([c.expr for c in q.constraints]).roots
        self.constraints = [c._on(root) for c, root in zip(q.constraints, roots, strict=True)]
        self.propagator = Propagator(System(self.variables, self.constraints), "all", 0.1, 0.0, 6)
        free = set(q.free)
        self._scales = np.where([variable in free for variable in variables], widths, np.inf)
        own = q.box.outer[1] - q.box.outer[0]
        self._own_scales = np.where(np.isfinite(own) & (own > 0.0), own, 1.0)
        sides = [(margin, c) for c in self.constraints for margin in margins(c)]
        self.margins = [margin.expr for margin, _ in sides] or [0 * roots[0]]
        self.least = np.array([5e-324 * margin.strict for margin, _ in sides] or [0.0])
        self.ranges = CentredRanges(self.margins, self.variables, roots)

    def decide(self, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        """In place. Returns which boxes are left, and in which of those it holds at every point."""
        raise NotImplementedError

    def first_pairs(self, boxes: Boxes) -> Batch:
        own = np.broadcast_to(self.box.outer[:, None], (2, boxes.size, len(self.box)))
        pairs = Boxes(*np.concatenate([np.array(boxes), own], axis=2))
        return Batch(pairs, len(self.variables), {"owner": np.arange(boxes.size)})

    def paired(self, boxes: Boxes, owner: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> Boxes:
        """Whole boxes, each with the nearest piece of the exact bounds, which surely holds a value."""
        own = self.box.around(self.box.nearest(lo), self.box.nearest(hi))
        return Boxes(*(np.hstack([x[owner], y]) for x, y in zip(boxes, own, strict=True)))

    def pieces(self, pairs: Batch) -> Boxes:
        return Boxes(pairs.boxes.lo[:, self.n :], pairs.boxes.hi[:, self.n :])

    def judged(self, pairs: Boxes) -> tuple[np.ndarray, np.ndarray, Boxes]:
        """Where all the constraints hold throughout; where one holds nowhere; and their margins."""
        (lo, hi), level = values = self.ranges(pairs)
        holds = ((lo >= self.least) & (lo <= hi)).all(axis=1) & (level >= DEFINED)
        return holds, np.asarray(((hi < self.least) | (lo > hi)).any(axis=1)), values[0]

    @cached_property
    def _functions(self) -> list[Function]:
        return [Function(margin, self.variables) for margin in self.margins]

    def to_faces(self, pairs: Boxes, row: int, lowest: bool) -> None:
        """Where a margin is monotonic in a bound variable, its extreme is at one end of that side."""
        lo, hi = pairs.lo[:, self.n :], pairs.hi[:, self.n :]
        slopes = self._functions[row].gradient(pairs.as_interval())[:, self.n :]
        valid = (self.ranges(pairs)[1] >= CONTINUOUS)[:, None] & ~slopes.is_empty
        rises, falls = valid & (slopes.lo >= 0.0), valid & (slopes.hi <= 0.0)
        np.copyto(hi, lo, where=(rises if lowest else falls) & (lo > -np.inf))
        np.copyto(lo, hi, where=(falls if lowest else rises) & (hi < np.inf))

    def is_fine(
        self, pairs: Batch, boxes: Boxes, whole: Boxes, central: Boxes
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which pieces need no further cut; and which boxes have too many pieces.

        `whole` and `central` are the margins over each pair, and with its piece's centre.
        """
        charge(4 * CALL + 40 * ENTRY * pairs.boxes.lo.size)
        shares = np.nan_to_num((boxes.hi - boxes.lo) / self._scales, posinf=1.0)
        fineness = shares.max(axis=1, initial=0.0).clip(_FINEST, 1.0)
        lo, hi = self.pieces(pairs)
        fine = ((hi - lo) / self._own_scales).max(axis=1) * _FINER <= fineness[pairs.owner]
        spread, least = whole.hi - whole.lo, (1.0 + 1.0 / _FINER) * (central.hi - central.lo)
        is_open = whole.lo < self.least  # if none is, what is in doubt is the domain
        fine |= (~is_open | ((spread <= least) & (spread < np.inf))).all(axis=1) & is_open.any(
            axis=1
        )
        most = (2.0 ** min(len(self.box) + 2, 12) / fineness**0.5).clip(max=_MOST_PIECES)
        counts = np.bincount(pairs.owner, minlength=boxes.size)
        if pairs.size > _MOST_PAIRS:
            most = np.minimum(most, _MOST_PAIRS / np.count_nonzero(counts))
        return fine, counts > np.maximum(most, _FEWEST_PIECES)

    def halves(self, pairs: Batch) -> tuple[Batch, np.ndarray]:
        """Each piece is cut across its widest side; also returns those that cannot be."""
        eps = np.append(np.full(self.n, np.inf), _FINEST / _FINER * self._own_scales)
        return bisect(
            pairs, np.zeros(pairs.boxes.lo.shape), eps, np.zeros(pairs.n, bool), share=0.5
        )


class _Forall(_Decider):
    """For one side of one constraint. Each value of the bound variables gives a plain constraint on
    `X`, which may narrow it; and it holds on `X` once it does on every piece."""

    def decide(self, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        pairs, n = self.first_pairs(boxes), self.n
        alive, sure = np.ones((2, boxes.size), bool)
        for _ in range(_DEPTH * len(self.box)):
            self.to_faces(pairs.boxes, 0, lowest=True)
            settled, _, whole = self.judged(pairs.boxes)
            pairs, whole = pairs.keep(~settled), whole.pick(~settled)
            if not pairs.size:
                break
            owner, centres = pairs.owner, self.pieces(pairs).centres()
            trials = self.paired(boxes, owner, centres, centres)
            holds, fails, values = self.judged(trials)
            sure[owner[~holds]] = False
            alive[owner[fails | ~self.propagator.contract(*trials)]] = False
            np.maximum.at(boxes.lo, owner, trials.lo[:, :n])
            np.minimum.at(boxes.hi, owner, trials.hi[:, :n])
            alive &= boxes.holds_points()
            pairs.boxes.lo[:, :n], pairs.boxes.hi[:, :n] = boxes.pick(owner)
            fine, crowded = self.is_fine(pairs, boxes, whole, values)
            sure[owner[fine | crowded[owner]]] = False
            order = np.lexsort((values.lo[:, 0] + values.hi[:, 0], owner))
            place = np.empty(pairs.size, int)
            place[order] = np.arange(pairs.size) - np.searchsorted(owner[order], owner[order])
            # A crowd is kept for as long as it can be, since the worst point may lie in any piece.
            kept = sure[owner] | (place < np.where(crowded[owner], _BEAM, _FEWEST_PIECES // 2))
            pairs = pairs.pick(alive[owner] & ~fine & kept)
            before, (pairs, uncut) = pairs.owner, self.halves(pairs)
            sure[before[uncut]] = False
            if not pairs.size:
                break
        sure[pairs.owner] = False
        return alive, alive & sure


class _Exists(_Decider):
    """`X` shrinks to the hull of the pairs that cannot be refuted. It holds on all of `X` if one value
    will do; or, with one equation, if that changes its sign across a piece where the rest hold."""

    @cached_property
    def _equation(self) -> tuple[Function, np.ndarray] | None:
        """If there is just one: its residual, and which of the margins are not its own."""
        is_own = np.array([c.is_equality for c in self.constraints for _ in margins(c)], bool)
        if is_own.sum() != 2:
            return None
        return Function(self.margins[int(is_own.argmax())], self.variables), ~is_own

    def _changes_sign(self, boxes: Boxes, pairs: Batch, widening: float) -> np.ndarray:
        """By the intermediate value theorem, along the segment between two corners of a piece."""
        assert self._equation is not None
        (residual, others), (lo, hi), n = self._equation, self.pieces(pairs), self.n
        pad = widening * (hi - lo + 1e-14 * np.maximum(-lo, hi)) + 1e-300
        ends = (end.clip(-1e300, 1e300) for end in (lo - pad, hi + pad))
        wide = self.paired(boxes, pairs.owner, *ends)
        values, level = self.ranges(wide)
        found = (level >= CONTINUOUS) & (values.lo >= self.least)[:, others].all(axis=1)
        if not found.any():
            return found
        wide, owner, row = wide.pick(found), pairs.owner[found], int(others.argmin())
        rises = residual.gradient_at(wide.centres())[:, n:] >= 0.0
        least, most = wide.lo[:, n:], wide.hi[:, n:]
        corners = np.where(rises, least, most), np.where(rises, most, least)
        below, above = (self.ranges(self.paired(boxes, owner, y, y))[0] for y in corners)
        found[found] = (below.hi[:, row] <= 0.0) & (above.lo[:, row] >= 0.0)
        return found

    def _fails_far_out(self, pairs: Batch) -> np.ndarray:
        """On unbounded pieces, where `t**2 - t` encloses to the whole line, but has a highest face."""
        lo, hi = self.pieces(pairs)
        rows, found = np.flatnonzero(np.isinf(hi - lo).any(axis=1)), np.zeros(pairs.size, bool)
        for k in range(len(self.margins)) if len(rows) else ():
            faces = pairs.boxes.pick(rows)
            self.to_faces(faces, k, lowest=False)
            found[rows] |= self.ranges(faces)[0].hi[:, k] < self.least[k]
        return found

    def decide(self, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        pairs, sure = self.first_pairs(boxes), np.zeros(boxes.size, bool)
        hull = Boxes(np.full(boxes.lo.shape, np.inf), np.full(boxes.lo.shape, -np.inf))
        alive = sure.copy()

        def leave(rest: Batch) -> None:
            alive[rest.owner] = True
            np.minimum.at(hull.lo, rest.owner, rest.boxes.lo[:, : self.n])
            np.maximum.at(hull.hi, rest.owner, rest.boxes.hi[:, : self.n])

        for _ in range(_DEPTH * len(self.box)):
            pairs = pairs.keep(self.propagator.contract(*pairs.boxes))
            _, refuted, whole = self.judged(pairs.boxes)
            refuted |= self._fails_far_out(pairs)
            pairs, whole = pairs.keep(~refuted), whole.pick(~refuted)
            if not pairs.size:
                break
            owner, pieces = pairs.owner, self.pieces(pairs)
            centres = pieces.centres()
            holds, _, values = self.judged(self.paired(boxes, owner, centres, centres))
            for end in pieces if self._equation is None else ():
                y = np.where(np.isfinite(end), end, centres)
                holds |= self.judged(self.paired(boxes, owner, y, y))[0]
            sure[owner[holds]] = True
            for widening in _WIDENINGS if self._equation is not None else ():
                sure[owner[self._changes_sign(boxes, pairs, widening)]] = True
            fine, crowded = self.is_fine(pairs, boxes, whole, values)
            done = fine | crowded[owner]
            leave(pairs.pick(done))
            before = pairs.pick(~done & ~sure[owner])
            pairs, uncut = self.halves(before)
            leave(before.pick(uncut))
            if not pairs.size:
                break
        leave(pairs)
        boxes.lo[~sure], boxes.hi[~sure] = hull.pick(~sure)
        return alive | sure, sure


class Conjunction:
    """Several quantified constraints. `widths` are the scales of the variables."""

    def __init__(
        self, quantified: Sequence[Quantified], variables: Sequence[Expr], widths: np.ndarray
    ) -> None:
        self._deciders: list[_Decider] = []
        for q in quantified:
            if q.kind == "exists":
                self._deciders.append(_Exists(q, variables, widths))
            else:
                self._deciders += [_Forall(one, variables, widths) for one in one_sided(q)]

    def decide(self, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        """Narrow in place; returns which boxes are left, and in which all hold at every point."""
        alive, sure = np.ones((2, boxes.size), bool)
        for decider in self._deciders:
            if len(rows := np.flatnonzero(alive)):
                some = boxes.pick(rows)
                alive[rows], holds = decider.decide(some)
                boxes.lo[rows], boxes.hi[rows] = some
                sure[rows] &= holds
        return alive, sure & alive


class Quantifiers(Stage):
    """Notes as `"doubtful"` the boxes in which they are not proved to hold throughout."""

    name = "quantifiers"

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return bool(self.part.model.quantified)

    @cached_property
    def conjunction(self) -> Conjunction:
        model = self.part.model
        return Conjunction(model.quantified, model.variables, self.part.full_widths)

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        alive, sure = self.conjunction.decide(batch.sides)
        batch.notes["doubtful"] = ~sure
        return alive
