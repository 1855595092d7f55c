"""Sparse local solves by an interior point method. Their results are only candidates.

Each side of a constraint, `g(x) <= 0`, is made elastic: `g + r - s = 0` with `r, s > 0`, at the cost
`price * s - mu * log(r * s)`. For a given `x` the best `r` and `s` have a closed form, which leaves a
smooth merit function of `x` alone, and no point is too infeasible to start from (Curtis, 2012). Steps
are primal-dual Newton steps, bent by a second-order correction; all their lengths are tried in lanes.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...engine.work import CALL, ENTRY, charge, spent
from ..evaluator import Evaluator
from .curvature import Curvature
from .descent import HUGE, tame

#: There are no solves with more entries in the Hessian.
_MOST_ENTRIES = 300_000
_STEPS = np.array([1.0, 0.8, 0.6, 0.4, 0.25, 0.12, 0.05, 0.02, 5e-3, 1e-3, 1e-4, 1e-6])
#: With rows and objective scaled to slopes of one: the highest price of missing a side, and how far
#: the sides may be missed after any step.
_HIGHEST_PRICE, _ALWAYS_ALLOWED = 1e7, 0.1
_LEAST_BARRIER = 1e-14
#: A step leaves at least this share of the distance to a bound, and of a multiplier.
_KEPT = 0.005
#: Keeps the rows' block of the matrix invertible, so that it can be factored in any order.
_DUAL_DAMPING = 1e-9
#: The least and the most that is added to the Hessian's diagonal.
_LEAST_DAMPING, _MOST_DAMPING = 1e-11, 1e10
#: The barrier falls after so many steps even if they have not converged.
_STEPS_A_BARRIER = 20
#: A solve begins anew, at most so often, when a root's slopes have changed by this factor.
_RESCALINGS, _OUT_OF_SCALE = 3, 30.0


class _Matrix:
    """`[[H + diag, J'], [J, -diag]]`, with its pattern and its order of elimination found once."""

    def __init__(self, n: int, m: int, hessian: np.ndarray, jacobian: np.ndarray) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        self._n, size, every = n, n + m, np.arange(n + m)
        (i, k), (rows, columns) = hessian, jacobian
        ends = np.concatenate(
            [[i, k], [k, i], [rows + n, columns], [columns, rows + n], [every] * 2], 1
        )
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        dominant = np.where(ends[0] == ends[1], 4.0 * len(ends[0]), 1.0)
        first = splu(csc_array((dominant, tuple(ends)), (size, size)), "MMD_AT_PLUS_A", **options)
        self._new, lengths = first.perm_c.astype(np.int64), np.diff(first.L.indptr)
        self._old = np.argsort(self._new)
        keys, self._places = np.unique(
            self._new[ends[1]] * size + self._new[ends[0]], return_inverse=True
        )
        starts = np.searchsorted(keys, size * np.arange(size + 1))
        self._pattern = (keys % size).astype(np.int32), starts.astype(np.int32)
        self._factor = lambda data: splu(
            csc_array((data, *self._pattern), (size, size)),
            "NATURAL",
            relax=1,
            panel_size=1,
            **options,
        )
        self._work = 5 * CALL + 200 * size + 30 * first.L.nnz + float(lengths @ (1.0 * lengths)) / 2

    def solver(
        self, hessian: np.ndarray, jacobian: np.ndarray, diagonal: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray] | None:
        """`None` unless the matrix has one positive eigenvalue for each variable."""
        charge(self._work)
        data = np.concatenate([0.5 * hessian, 0.5 * hessian, jacobian, jacobian, diagonal])
        try:
            factors = self._factor(np.bincount(self._places, data))
        except RuntimeError:  # it is singular
            return None
        if np.count_nonzero(factors.U.diagonal() > 0.0) != self._n:
            return None
        return lambda right: tame(factors.solve(right[self._old])[self._new])


def _slacks(g: np.ndarray, mu: float, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best `r` and `s`, without cancellation."""
    t, size = mu / price, np.abs(g)
    small = t + 2.0 * t * t / (np.sqrt(g * g + 4.0 * t * t) + size)
    return small + np.maximum(-g, 0.0), small + np.maximum(g, 0.0)


class InteriorPoint:
    """What the solves of one model share. It never changes."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.curvature = evaluator, Curvature(evaluator)
        self.usable = self.curvature.size <= _MOST_ENTRIES
        _, rows, self.columns = evaluator.jacobian
        self.rows, self.of_constraints = rows, rows < evaluator.m
        least, most = evaluator.inner
        below, above = np.flatnonzero(least > -np.inf), np.flatnonzero(most < np.inf)
        #: By side: its constraint, its sign and its bound.
        self.owners, self.signs = (
            np.append(below, above),
            np.repeat([-1.0, 1.0], [len(below), len(above)]),
        )
        self.bounds = np.append(least[below], most[above])

    @cached_property
    def pattern(self) -> np.ndarray:
        return self.curvature.pattern()

    @cached_property
    def matrix(self) -> _Matrix:
        jacobian = np.array([self.rows, self.columns])[:, self.of_constraints]
        return _Matrix(self.evaluator.n, self.evaluator.m, self.pattern, jacobian)

    def is_nearly_feasible(self, x: np.ndarray) -> bool:
        values = self.evaluator.values((x[None], x[None]))[0, 0, self.owners]
        return bool(
            (self.signs * (values - self.bounds) < 1e-4 * (1.0 + np.abs(self.bounds))).all()
        )

    def solve(
        self,
        x: np.ndarray,
        box: np.ndarray,
        mu: float,
        price: float,
        gap: Callable[[float], float],
        most_work: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The last few points on the way from `x` to a local minimiser in the `(2, n)` box, and the
        multipliers of the constraints there.

        `mu` is the first barrier; a small one stays near `x`. A low first `price` lets the objective
        lead, and a high one the constraints. `gap` says how near to a value is enough.
        """
        limit, points = spent() + most_work, list[np.ndarray]()
        for left in range(_RESCALINGS, -1, -1):
            solve = _Solve(self, x, box, mu, price)
            if solve.run(gap, limit, points, left > 0):
                break
            x, mu = solve.x, min(max(solve.mu, 1e-3), mu)
        return np.array([*points[-4:], solve.x]), solve.multipliers()


class _Solve:
    def __init__(
        self, model: InteriorPoint, x: np.ndarray, box: np.ndarray, mu: float, price: float
    ) -> None:
        self.model, self.box, self.mu, (lo, hi) = model, box, mu, box
        self.n, self.m, size = len(x), model.evaluator.m, np.maximum(np.abs(x), 1.0)
        self.moves = hi - lo > 1e-11 * size
        #: `(2, n)`: which bounds have a barrier.
        self.walls = self.moves & (np.abs(box) < HUGE)
        inside = min(mu, 0.01) * np.minimum(hi - lo, size) * self.moves
        self.x = np.minimum(np.maximum(x, lo + inside), hi - inside)
        self.price, self.damping = np.full(len(model.owners), price), 0.0
        ends = model.evaluator.jacobian.sweep((self.x[None], self.x[None]))
        self._filter: list[tuple[float, float]] = []
        self.values, self.entries = tame(ends[0, 0, : self.m + 1]), tame(ends[0, 0, self.m + 2 :])
        #: What each root is multiplied by.
        self.units = self._fitting_units()
        r, _ = _slacks(self._excess(self.values), mu, self.price)
        self.y, self.z = np.minimum(mu / r, 1.0), mu / self._distances(self.x) * self.walls

    def _scale(self) -> np.ndarray:
        """The size of a large step in each variable."""
        return (
            np.minimum(self.box[1] - self.box[0], np.clip(np.abs(self.x), 1.0, HUGE)) * self.moves
        )

    def _fitting_units(self) -> np.ndarray:
        norms = np.zeros(self.m + 1)
        np.maximum.at(
            norms, self.model.rows, np.abs(self.entries) * self._scale()[self.model.columns]
        )
        # A row that is missed by far counts for no more than one that is missed by a large step.
        model = self.model
        np.maximum.at(norms, model.owners, model.signs * (self.values[model.owners] - model.bounds))
        return 1.0 / np.where(norms > 0.0, np.maximum(norms, 1e-3), 1.0)

    def _excess(self, values: np.ndarray) -> np.ndarray:
        model = self.model
        return (values[..., model.owners] - model.bounds) * (model.signs * self.units[model.owners])

    def _distances(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.walls, np.stack([x - self.box[0], self.box[1] - x], axis=-2), 1.0)

    def _by_row(self, by_side: np.ndarray) -> np.ndarray:
        return np.bincount(self.model.owners, by_side, self.m).astype(float)

    def multipliers(self) -> np.ndarray:
        return self._by_row(self.model.signs * self.y) * self.units[:-1] / self.units[-1]

    def _values(self, points: np.ndarray) -> np.ndarray:
        lo, hi = self.model.evaluator.values((points, points))[:, :, : self.m + 1]
        return 0.5 * (lo + hi)

    def _merits(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By point: its merit, how far it misses the sides, and its cost with the bounds' barrier."""
        values = self._values(points)
        excess, walls = self._excess(values), np.log(self._distances(points)).sum(axis=(1, 2))
        (r, s), costs = (
            _slacks(excess, self.mu, self.price),
            values[:, -1] * self.units[-1] - self.mu * walls,
        )
        merits = costs + s @ self.price - self.mu * np.log(r * s).sum(axis=1)
        charge(3 * CALL + 10 * ENTRY * (r.size + points.size))
        bad = ~(np.abs(merits) < np.inf)
        return (
            np.where(bad, np.inf, merits),
            np.where(bad, np.inf, excess.clip(0.0).sum(axis=1)),
            costs,
        )

    def _pass_filter(self, missing: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """Which trials beat each earlier point of this barrier in one of the two. The last is `x`.

        So long steps along curved constraints pass, which the merit would refuse at a high price.
        """
        self._filter.append((missing[-1], costs[-1]))
        missed, cost = np.array(self._filter).T
        beats = (missing[:, None] < 0.99 * missed) | (costs[:, None] < cost - 1e-3 * missed)
        return beats.all(axis=1) & (missing < max(2.0 * missing[-1], _ALWAYS_ALLOWED))

    def _factored(self, hessian: np.ndarray, jacobian: np.ndarray, diagonal: np.ndarray) -> Any:
        """With the least damping that gives a direction of descent (Wächter and Biegler, 2006)."""
        damping, unknowns = (
            max(self.damping / 4.0, _LEAST_DAMPING),
            np.arange(len(diagonal)) < self.n,
        )
        while damping < _MOST_DAMPING:
            if solver := self.model.matrix.solver(hessian, jacobian, diagonal + damping * unknowns):
                self.damping = damping
                return solver
            damping = max(10.0 * damping, 1e-5)
        return None

    def _step(self) -> float:
        """Returns what the step promised to gain; 0 if it gained nothing, and NaN if there is none."""
        model, x, y, z, mu, scale, n = (
            self.model,
            self.x,
            self.y,
            self.z,
            self.mu,
            self._scale(),
            self.n,
        )
        distances, weights = self._distances(x), self._by_row(model.signs * y)
        room = np.where(self.walls, distances, np.inf)
        shift = np.minimum(
            1e-7 * np.maximum(np.abs(x), 1e-2), 0.01 * room.min(axis=0) + 1e-12 * np.abs(x)
        )
        shift *= np.where(room[0] <= room[1], 1.0, -1.0) * self.moves
        hessian = model.curvature.at(x, shift, np.append(weights, 1.0) * self.units, model.pattern)
        ends = model.evaluator.jacobian.sweep((x[None], x[None]))[:, 0]
        ends, entries = ends[:, : self.m + 1], tame(ends[0, self.m + 2 :])
        self.values = values = 0.5 * (ends[0] + ends[1])
        if not (np.abs(values) < HUGE).all():
            return np.nan
        self.entries, entries = entries, entries * self.units[model.rows] * scale[model.columns]
        own = model.of_constraints
        jacobian, rows, columns = entries[own], model.rows[own], model.columns[own]
        gradient = np.bincount(model.columns[~own], entries[~own], n).astype(float)
        pull = mu * self.walls / distances
        gradient += (pull[1] - pull[0]) * scale
        r, s = _slacks(self._excess(values), mu, self.price)
        stiffness = 1.0 / (r / y + s / (self.price - y))
        give, estimate = 1.0 / (self._by_row(stiffness) + 1e-30), self._by_row(model.signs * mu / r)
        diagonal = np.append(
            (z / distances).sum(axis=0) * scale**2 + ~self.moves, -give - _DUAL_DAMPING
        )
        solver = self._factored(hessian * scale[model.pattern].prod(axis=0), jacobian, diagonal)
        if solver is None:
            return np.nan
        found = solver(np.append(-gradient, -give * estimate - _DUAL_DAMPING * weights))
        change = np.bincount(rows, jacobian * found[columns], self.m)
        step, promise = found[:n] * scale, -float(gradient @ found[:n] + estimate @ change)
        towards = np.array([-step, step]) * self.walls / distances
        longest = (1.0 - _KEPT) / max(towards.max(), 1.0 - _KEPT)
        missed = (self._values(x[None] + longest * step)[0] - values)[:-1] * self.units[:-1]
        bend = (
            solver(np.append(np.zeros(n), tame(longest * change - missed) / longest**2))[:n] * scale
        )
        lengths = np.concatenate([_STEPS[_STEPS > longest][:6], longest * _STEPS])[:, None]
        trials = x + np.vstack([lengths * (step + lengths * bend), lengths[::2] * step, 0.0 * x])
        limits = np.where(
            self.walls, self.box + 4.0 * _KEPT * distances * [[1.0], [-1.0]], self.box
        )
        trials = np.minimum(np.maximum(trials, limits[0]), limits[1])
        merits, missing, costs = self._merits(trials)
        taken = np.concatenate([lengths[:, 0], lengths[::2, 0], [0.0]])
        best = int(merits.argmin())
        passes = self._pass_filter(missing, costs) & (taken[best] < taken) & (taken <= longest)
        best = int(passes.argmax()) if passes.any() else best
        # The rows' multipliers come from the solve, which is more accurate than `change` is.
        moved = model.signs * ((found[n:] - estimate) * give)[model.owners]
        self.y = np.clip(
            mu / r + stiffness * moved, _KEPT * y, self.price - _KEPT * (self.price - y)
        )
        self.z = np.maximum(pull + z * towards, _KEPT * z)
        self.x, gain = trials[best], merits[-1] - merits[best]
        if taken[best] < 0.1 * longest:
            self.damping = max(12.0 * self.damping, 1e-5)
        if taken[best] < 0.5:
            share = max(taken[best], 0.1)
            self.y, self.z = y + share * (self.y - y), z + share * (self.z - z)
        charge(10 * CALL + 60 * ENTRY * (n + len(y)) + 10 * ENTRY * len(entries))
        return abs(promise) if abs(gain) > 1e-14 * abs(merits[best]) else 0.0

    def run(
        self,
        gap: Callable[[float], float],
        limit: float,
        points: list[np.ndarray],
        may_rescale: bool,
    ) -> bool:
        """Add the likely feasible points on the way to a list. False if it should begin anew."""
        steps, count = 0, len(self.y) + np.count_nonzero(self.walls)
        while spent() < limit and not np.isnan(promise := self._step()):
            steps, excess = steps + 1, self._excess(self.values)
            is_near = self.mu * count <= 0.05 * gap(self.values[-1]) * self.units[-1]
            is_feasible = not (excess > 0.0).any()
            points += [self.x] * is_feasible
            if promise > self.mu * (1.0 + 0.1 * count * (not is_near)) and steps < _STEPS_A_BARRIER:
                continue
            change = self._fitting_units() / self.units
            if may_rescale and not 1.0 / _OUT_OF_SCALE < change.min() <= change[-1] < _OUT_OF_SCALE:
                return False
            # A side is missed for want of a price if its multiplier has come up against that.
            dear = (self.y > 0.9 * self.price) & (excess > 0.0)
            if (is_near and is_feasible) or self.mu < _LEAST_BARRIER:
                break
            if dear.any() and self.price[dear].max() > _HIGHEST_PRICE:
                break
            self._filter.clear()
            steps, self.price = 0, np.where(dear, 10.0 * self.price, self.price)
            self.price = np.maximum(self.price, 0.1 * self.price.max(initial=0.0))
            self.mu *= 0.7 if dear.any() else 0.15 if self.mu > 1e-4 else 0.05
        return True
