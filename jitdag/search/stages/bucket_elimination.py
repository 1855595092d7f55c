"""Bounding a sum of loosely coupled terms by dynamic programming on a grid.

Branching on a chain such as `f(x1, x2) + f(x2, x3) + ...` takes time exponential in its length. Here
the terms are gathered in a tree of buckets of a few variables each (Dechter, Bucket elimination,
1999). Each bucket keeps the cells of a common grid that are still in question, with a lower bound on
its terms. Two passes over the tree give, for each cell, the least sum of all grid boxes that agree
with it. Cells above the best known value are dropped, and the others are halved.
Constraints are left out, which only adds points: the bounds hold with any constraints as well.
"""

from __future__ import annotations

import heapq
import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...calculus.forms import Expansion
from ...contract.system import System
from ...engine.budget import check, paced
from ...engine.sweep import Sweep
from ...engine.work import CALL, ENTRY, charge, spent
from ...graph.build import variables
from ...graph.dag import Dag, substituted
from ...graph.expr import Expr, linear, number
from ...graph.node import VARIABLE, topological
from ...ops.arithmetic import meet, or_entire
from ...ops.operation import CONTINUOUS, if_at_least
from ...ops.value import Writer, total
from ...presolve.parts import terms_of
from ..batch import Batch
from ..part import Part
from ..points.local_solves import solve_from
from ..worker import Stage, Worker

#: The most variables in a bucket, cells in all buckets, and halvings of the grid.
_WIDEST, _MOST_CELLS, _DEEPEST = 3, 1 << 21, 30
#: The halvings of the first grid; and the most nodes, summed over the terms, that are looked at.
_FIRST_DEPTH, _MOST_WORK = 3, 1_000_000
#: In a bucket of so many cells, the lowest are bounded more closely.
_CROWDED = 10_000


@dataclass
class _Bucket:
    """Its first variable is eliminated here; it shares the others with its parent."""

    scope: list[int]
    terms: list = field(default_factory=list)
    parent: int = -1
    #: `(cells, len(scope))` positions in the grid.
    cells: np.ndarray = field(default_factory=lambda: np.empty(0))


def _buckets(scopes: list[list[int]], n: int) -> tuple[list[_Bucket], dict[int, int]] | None:
    """Children first, by eliminating the variable with the fewest neighbours; and each one's place."""
    neighbours: list[set[int]] = [set() for _ in range(n)]
    for scope in scopes:
        for j in scope:
            neighbours[j] |= set(scope) - {j}
    waiting = sorted((len(near), j) for j, near in enumerate(neighbours))
    buckets: list[_Bucket] = []
    place: dict[int, int] = {}
    while waiting:
        count, j = heapq.heappop(waiting)
        if j in place or count != len(neighbours[j]):
            continue
        if count >= min(_WIDEST, n - 1):
            return None
        place[j] = len(buckets)
        buckets.append(_Bucket([j, *sorted(neighbours[j])]))
        for k in neighbours[j]:
            neighbours[k] = (neighbours[k] | neighbours[j]) - {j, k}
            heapq.heappush(waiting, (len(neighbours[k]), k))
    for bucket in buckets:
        bucket.parent = min((place[j] for j in bucket.scope[1:]), default=-1)
    return buckets, place


def _bounding_sweep(expr: Expr, names: list[Expr]) -> Sweep:
    """From cells and tilts `t` to enclosures of `expr - t . x` and of the gradient of `expr`."""
    writer, dag = Writer(len(names), len(names)), Dag([expr])
    (box, tilts), zero, (root,) = writer.inputs, writer.zero, dag.roots
    at = Expansion(dag, names, box, zero)
    gradient = at.gradients.dense(root, names)
    natural, middle = (
        values[root] - total((t * x for t, x in zip(tilts, sides, strict=True)), zero)
        for values, sides in ((at.values, box), (at.centres, at.centre))
    )
    rises = ((g - t) * at.offsets[x] for g, t, x in zip(gradient, tilts, names, strict=True))
    form = meet(natural, or_entire(middle + total(rises, zero)))
    return writer.sweep([if_at_least(at.regularity(root), CONTINUOUS, form, natural), *gradient])


def _sum_below(a: np.ndarray | float, b: np.ndarray | float) -> np.ndarray:
    """At most the sum; infinite, for no point at all, if `a` or `b` is."""
    result = np.nextafter(a + b, -np.inf)
    return np.where((a == np.inf) | (b == np.inf), np.inf, result)


def _least_by_key(keys: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each wanted key, the least of the values that have it, or infinity."""
    check()
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    least, keys = np.minimum.reduceat(values[order], starts), keys[starts]
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, least[places], np.inf)


class Pieces(NamedTuple):
    """A lower bound on the objective, and for each variable the `(2, k)` pieces that are left."""

    lower: float
    pieces: list[np.ndarray]

    def narrow(self, batch: Batch) -> None:
        lo, hi = batch.sides
        charge(len(self.pieces) * (CALL // 2 + 30 * ENTRY * batch.size))
        np.maximum(batch.lower, self.lower, out=batch.lower)
        batch.upper[batch.lower == np.inf] = -np.inf
        for j, (starts, ends) in enumerate(self.pieces):
            first, last = (
                np.searchsorted(ends, lo[:, j]),
                np.searchsorted(starts, hi[:, j], "right"),
            )
            lo[:, j] = np.maximum(lo[:, j], np.append(starts, np.inf)[first])
            hi[:, j] = np.minimum(hi[:, j], np.append(-np.inf, ends)[last])


class Grid:
    """What is known after each `refine` holds for all points whose value is at most `upper`."""

    def __init__(self, system: System, box: np.ndarray) -> None:
        self._box, self._depth, n = box, _FIRST_DEPTH - 1, len(system.variables)
        self._buckets: list[_Bucket] = []
        self.known = Pieces(-math.inf, [])
        constant, terms = terms_of(system.roots[-1], 1)
        position, scopes, work = {x: j for j, x in enumerate(system.variables)}, [], 0
        for _, term in paced(terms):
            nodes = topological([term])
            scopes.append([position[node] for node in nodes if node.op is VARIABLE])
            work += len(nodes)
            if len(scopes[-1]) > _WIDEST or work > _MOST_WORK:
                return
        tree = _buckets(scopes, n) if np.isfinite(box[1] - box[0]).all() else None
        if tree is None:
            return
        self._buckets, place = tree
        for pair, scope in zip([*terms, (1, number(constant))], [*scopes, []], strict=True):
            self._buckets[min((place[j] for j in scope), default=-1)].terms.append(pair)
        self._sweeps, known = [], {}
        for bucket in self._buckets:
            check()
            names, own = (
                variables("v", len(bucket.scope)),
                (system.variables[j] for j in bucket.scope),
            )
            (expr,) = substituted([linear(bucket.terms)], dict(zip(own, names, strict=True)))
            if (id(expr), len(names)) not in known:
                known[id(expr), len(names)] = expr, _bounding_sweep(expr, names)
            self._sweeps.append(known[id(expr), len(names)][1])
            bucket.cells = np.array(list(np.ndindex(*[1 << self._depth] * len(names))))

    @property
    def next_size(self) -> float:
        """The cells that the next `refine` works on; infinite if there is none to come."""
        size = sum(len(bucket.cells) << len(bucket.scope) for bucket in self._buckets)
        return size if 0 < size <= _MOST_CELLS and self._depth < _DEEPEST else math.inf

    def _edges(self, cells: np.ndarray, scope: list[int] | int) -> np.ndarray:
        # Rounding is monotone, and an edge is the same double at every depth: there are no gaps.
        lo, hi = self._box[:, scope]
        inner = np.minimum(lo + (hi - lo) * (cells / (1 << self._depth)), hi)
        return np.where(cells == 1 << self._depth, hi, inner)

    def _keys(self, bucket: _Bucket, shared: list[int]) -> np.ndarray:
        keys = np.zeros(len(bucket.cells), np.int64)
        for j in shared:
            keys = (keys << self._depth) + bucket.cells[:, bucket.scope.index(j)]
        return keys

    def _tilts(self, x: np.ndarray | None) -> list[np.ndarray]:
        """Linear terms that cancel exactly in the sum, and make each bucket level at the point `x`.

        Without them, bounds would near the minimum only as fast as the cells shrink.
        """
        tilts = [np.zeros((2, len(bucket.scope))) for bucket in self._buckets]
        for bucket, sweep, tilt in zip(self._buckets, self._sweeps, tilts, strict=True):
            if x is not None and bucket.parent >= 0 and self._depth > 2 * _FIRST_DEPTH:
                point = x[None, bucket.scope]
                slopes = sweep((point, point), (0.0 * point,) * 2)[:, 0, 1:].mean(axis=0)
                passed = np.where(np.abs(slopes) < 1e100, slopes, 0.0)[1:] - tilt[0, 1:]
                parent = self._buckets[bucket.parent].scope
                places = [parent.index(j) for j in bucket.scope[1:]]
                for ends, where, sign in (
                    (tilt, slice(1, None), 1),
                    (tilts[bucket.parent], places, -1),
                ):
                    ends[:, where] = np.nextafter(
                        ends[:, where] + sign * passed, [[-np.inf], [np.inf]]
                    )
        return tilts

    def _sharpened(
        self, bucket: _Bucket, sweep: Sweep, tilt: np.ndarray, bounds: np.ndarray
    ) -> np.ndarray:
        """A few cells, such as those on a kink, can hold down a whole table: cut them finer."""
        width = len(bucket.scope)
        for finer in (2, 4) if len(bounds) >= _CROWDED else ():
            grid = np.indices([1 << finer] * width).reshape(width, -1).T
            lowest = np.argpartition(bounds, len(bounds) // (2 * len(grid)))[
                : len(bounds) // (2 * len(grid))
            ]
            cells = ((bucket.cells[lowest, None] << finer) + grid).reshape(-1, width)
            sides = (self._edges(ends / (1 << finer), bucket.scope) for ends in (cells, cells + 1))
            lo, hi = (np.broadcast_to(end, cells.shape) for end in tilt)
            least = sweep((next(sides), next(sides)), (lo, hi))[0, :, 0].reshape(-1, len(grid))
            bounds[lowest] = np.maximum(bounds[lowest], least.min(axis=1))
        return bounds

    def refine(self, upper: float, x: np.ndarray | None) -> np.ndarray | None:
        """Halve the cells and drop those above `upper`; returns the middle of the best grid box."""
        buckets, self._depth, sums = self._buckets, self._depth + 1, []
        for bucket, sweep, tilt in zip(buckets, self._sweeps, self._tilts(x), strict=True):
            corners = np.array(list(itertools.product((0, 1), repeat=len(bucket.scope))))
            bucket.cells = cells = (2 * bucket.cells[:, None] + corners).reshape(
                -1, len(corners[0])
            )
            charge(12 * CALL + 100 * ENTRY * len(cells))  # mostly for sorting them by their keys
            sides = self._edges(cells, bucket.scope), self._edges(cells + 1, bucket.scope)
            lo, hi = (np.broadcast_to(end, cells.shape) for end in tilt)
            sums.append(self._sharpened(bucket, sweep, tilt, sweep(sides, (lo, hi))[0, :, 0]))
        # The buckets without a parent are the children of one more, with one cell and no terms.
        top = _Bucket([], cells=np.zeros((1, 0), np.int64))
        sums.append(np.zeros(1))
        links = []
        for k, bucket in enumerate(buckets):
            parent, shared = buckets[bucket.parent] if bucket.parent >= 0 else top, bucket.scope[1:]
            own, theirs = self._keys(bucket, shared), self._keys(parent, shared)
            message = _least_by_key(own, sums[k], theirs)
            sums[bucket.parent] = _sum_below(sums[bucket.parent], message)
            links.append((own, theirs, message))
        best = np.zeros(self._box.shape[1], np.int64)
        for k, bucket in reversed(list(enumerate(buckets))):
            own, theirs, message = links[k]
            rest = np.where(message > -np.inf, _sum_below(sums[bucket.parent], -message), -np.inf)
            rest[message == np.inf] = np.inf
            sums[k] = _sum_below(sums[k], _least_by_key(theirs, rest, own))
            agrees = (bucket.cells[:, 1:] == best[bucket.scope[1:]]).all(axis=1)
            best[bucket.scope[0]] = bucket.cells[np.where(agrees, sums[k], np.inf).argmin(), 0]
        pieces = [np.empty(0)] * len(best)
        for bucket, bounds in zip(buckets, sums, strict=False):
            bucket.cells = bucket.cells[(bounds <= upper) & (bounds < np.inf)]
            left, j = np.unique(bucket.cells[:, 0]), bucket.scope[0]
            pieces[j] = self._edges(np.array([left, left + 1]), j)
        if not all(len(bucket.cells) for bucket in buckets):
            self._buckets, self.known = [], Pieces(math.inf, [])
            return None
        self.known = Pieces(max(self.known.lower, float(sums[-1][0])), pieces)
        return self._edges(best + 0.5, list(range(len(best))))


class BucketElimination(Stage):
    """Refines the grid for as long as its share of the work allows."""

    #: A grid may show nothing until it is fine, so its share never falls.
    name, shares, delay = "bucket elimination", (0.7, 0.7), 5e6

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self._grid: Grid | None = None
        self._work_per_cell = 0.0

    def _is_due(self, worker: Worker) -> bool:
        if self._grid is None:
            return True
        size, is_open = self._grid.next_size, self._grid.known.lower < worker.incumbent.level
        return (
            is_open
            and size < math.inf
            and worker.scheduler.affords(self, size * self._work_per_cell / 2)
        )

    def applies(self, batch: Batch, worker: Worker) -> bool:
        if not (worker.leads and batch.n > 2 and self._is_due(worker)):
            return False
        # A bound without the constraints can only meet a minimum that none of them holds back.
        x = worker.incumbent.x
        return not self.part.model.constraints or (
            x is not None and not self.part.evaluator.active(x).any()
        )

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        incumbent, grid = worker.incumbent, self._grid or Grid(self.part.system, worker.reach())
        self._grid = grid
        while self._is_due(worker):
            size, began = grid.next_size, spent()
            point = grid.refine(incumbent.cutoff, incumbent.x)
            worker.facts[self.name], self._work_per_cell = grid.known, (spent() - began) / size
            if point is not None:
                solve_from(worker, incumbent.offer(point[None])[0], None, descend=True)
        grid.known.narrow(batch)
        return batch.boxes.holds_points()
