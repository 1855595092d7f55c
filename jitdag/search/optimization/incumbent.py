"""Looking for good feasible points. A point counts only once interval arithmetic has proved it."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..driver import clock
from ..frontier import Boxes
from .descent import Descent
from .evaluator import Evaluator, Verdicts

#: The share of a search's time that goes into points: after a success, and at the least.
_MOST_SHARE, _LEAST_SHARE = 0.5, 0.04
#: Importing SciPy takes about half a second, so it waits until a search has run this long.
_SCIPY_SECONDS = 4.0
#: The most coordinates in one batch of trial points.
_MOST_ENTRIES = 1 << 17
#: With more variables, a local solve starts from one point at a time.
_MANY_VARIABLES = 80
#: The end of a local solve is also tried rounded to multiples of their inverses.
_GRIDS = (2.0**20, 2.0**30, 2.0**40)
# Before SciPy 1.16, SLSQP keeps its state in Fortran's static variables.
_IN_SCIPY = threading.Lock()


class Point(NamedTuple):
    """A feasible point and an upper bound on its value."""

    upper: float
    x: np.ndarray | None


def centres(lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """The middle of each bounded side, else its point nearest to zero."""
    middle = 0.5 * lo + 0.5 * hi
    return np.minimum(np.maximum(np.where(np.isfinite(middle), middle, 0.0), lo), hi)


class Incumbent:
    """The best point of one part so far, and the means to better it."""

    def __init__(
        self, evaluator: Evaluator, propagate: Callable[[Boxes], np.ndarray], bounds: np.ndarray
    ) -> None:
        self._evaluator, self._propagate, self._descent = evaluator, propagate, Descent(evaluator)
        self._n, self._integer = evaluator.n, evaluator.system.is_integer
        self._bounds = bounds
        self.best = Point(math.inf, None)
        #: The least value at a point that cannot be refuted: no lower bound will ever pass it.
        self.ceiling = math.inf
        self._updating, self._searching = threading.Lock(), threading.Lock()
        self._random = np.random.default_rng(0)
        self._spent, self._share, self._turn = 0.0, _MOST_SHARE, 0
        self._polished: Point = self.best

    def _placed(self, points: np.ndarray) -> np.ndarray:
        """Within the bounds, which are whole for integers, and whole where they must be."""
        if self._integer.any():
            points = np.where(self._integer, np.rint(points), points)
        return np.minimum(np.maximum(points, self._bounds[0]), self._bounds[1])

    def offer(self, points: np.ndarray) -> tuple[np.ndarray, Verdicts]:
        """Try some points; returns them as they were tried, and the verdicts."""
        points = self._placed(points)
        verdicts = self._evaluator.judge(points)
        if verdicts.possible.any():
            values = np.where(verdicts.feasible, verdicts.upper, np.inf)
            k, least = values.argmin(), verdicts.lower[verdicts.possible].min()
            with self._updating:
                self.ceiling = min(self.ceiling, float(least))
                if values[k] < self.best.upper:
                    self.best = Point(float(values[k]), points[k] + 0.0)
        return points, verdicts

    def _sample(self, lo: np.ndarray, hi: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Random points: half of them even in the box, and half even in their magnitudes."""
        reach = 1e3 * np.maximum(np.abs(np.clip(0.0, lo, hi)), 1.0)
        a, b = np.where(lo > -np.inf, lo, -reach), np.where(hi < np.inf, hi, reach)
        share = self._random.random(shape)
        points, half = a * (1.0 - share) + b * share, shape[0] // 2
        points[:half] = np.sinh(np.arcsinh(a) * (1.0 - share) + np.arcsinh(b) * share)[:half]
        return points

    def begin(self, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        """Try landmarks of a box and a sample; returns the points, the most promising first."""
        nearest = np.clip(0.0, lo, hi)
        marks = [
            centres(lo, hi),
            nearest,
            *(np.where(np.isfinite(e), e, nearest) for e in (lo, hi)),
        ]
        count = min(60 + 64 * min(self._n, 3), 4 + _MOST_ENTRIES // self._n)
        points, verdicts = self.offer(np.vstack([*marks, self._sample(lo, hi, (count, self._n))]))
        return points[np.lexsort((verdicts.upper + 0.0 * verdicts.lower, ~verdicts.feasible))]

    def _along_axes(self, box: np.ndarray) -> None:
        """Move each coordinate of the best point on its own, then make the good moves together."""
        upper, x = self.best
        assert x is not None
        axes = self._random.permutation(self._n)[: 1 + _MOST_ENTRIES // (32 * self._n)]
        lo, hi = box[:, axes]
        moves = self._sample(lo, hi, (32, len(axes)))
        near = 10.0 ** self._random.uniform(-4.0, 0.0, moves[::2].shape)
        moves[::2] = x[axes] + near * (moves[::2] - x[axes])
        moves[0], moves[2] = np.floor(x[axes] + 1.0), np.ceil(x[axes] - 1.0)
        trials, each = np.tile(x, (32, len(axes), 1)), np.arange(len(axes))
        trials[:, each, axes] = moves
        trials, verdicts = self.offer(trials.reshape(-1, self._n))
        values = np.where(verdicts.feasible, verdicts.upper, np.inf).reshape(32, -1)
        moves = trials.reshape(32, -1, self._n)[values.argmin(axis=0), each, axes]
        order = np.argsort(values.min(axis=0))[: (values.min(axis=0) < upper).sum()]
        if len(order) > 1:
            trials = np.tile(x, (len(order), 1))
            trials[:, axes[order]] = np.where(np.tri(len(order)), moves[order], x[axes[order]])
            self.offer(trials)

    def _solve(self, points: np.ndarray, box: np.ndarray, method: str) -> None:
        """Local solves with the integers fixed; `box` is `(2, n)` or `(2, points, n)`."""
        n, points = self._n, self._placed(points)
        lo, hi = np.empty((2, len(points), n + 1))
        lo[:, :n], hi[:, :n] = (np.where(self._integer, points, end) for end in box)
        if self._integer.any():
            lo[:, n], hi[:, n] = -np.inf, np.inf
            alive = self._propagate(Boxes(lo, hi))
            lo, hi, points = lo[alive][:4], hi[alive][:4], points[alive][:4]
        most = 1 if n > _MANY_VARIABLES else len(points)
        box = np.array([lo[:most, :n], hi[:most, :n]])
        points = np.minimum(np.maximum(points[:most], box[0]), box[1])
        if not len(points):
            return
        if (box[0] < box[1]).any():
            if method == "descend":
                points = self._descent.descend(points, box)
            elif method == "scipy":
                with _IN_SCIPY:
                    points, box = self._descent.with_scipy(points[0], box[:, 0])[None], box[:, :1]
            if self._descent.usable:
                points = self._descent.repair(points, box)
        # Where the feasible set is thin, only round numbers may be provably in it.
        self.offer(np.vstack([points, *(np.rint(points * grid) / grid for grid in _GRIDS)]))

    def polish(self, points: np.ndarray) -> None:
        """Local solves from given points, within the problem's own bounds."""
        if self._descent.usable:
            self._solve(points, self._bounds, "descend")

    def stationary_point(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """A guess at a local minimiser with the same integers as `start`, and its multipliers."""
        if not self._descent.usable or self._integer.all():
            return None
        start = self._placed(start[None])
        box = np.where(self._integer, start, self._bounds[:, None])
        points, verdicts = self.offer(self._descent.repair(self._descent.descend(start, box), box))
        if not verdicts.feasible[0]:
            return None
        return points[0], self._descent.multipliers(points[0], box[:, 0])

    def improve(self, boxes: Boxes, points: np.ndarray, level: float, elapsed: float) -> None:
        """Spend a share of the search's time on a batch of boxes, with a point in each."""
        if self._spent > self._share * elapsed or not self._searching.acquire(blocking=False):
            return
        try:
            began = clock()
            self._attempt(boxes, points, elapsed)
            if self.best.upper < level:
                self._share = _MOST_SHARE
            else:
                least = _LEAST_SHARE if self.best.x is not None else 5 * _LEAST_SHARE
                self._share = max(0.85 * self._share, least)
            self._spent += clock() - began
        finally:
            self._searching.release()

    def _attempt(self, boxes: Boxes, points: np.ndarray, elapsed: float) -> None:
        n, best, constrained = self._n, self.best, self._evaluator.m > 0
        self._turn += 1
        can_descend = self._descent.usable and not self._integer.all()
        with_scipy = self._turn % 8 == 7 and (elapsed > _SCIPY_SECONDS or _has_scipy(elapsed))
        if with_scipy and best.x is not None and not (constrained or self._descent.usable):
            self._solve(best.x[None], self._bounds, "scipy")
        elif best.x is not None and (
            not can_descend or self._turn % (4 if constrained else 2) == 0
        ):
            self._along_axes(self._bounds)
        elif can_descend:
            # The box with the least bound, and others at random; with integers, many drop out.
            count = 32 if self._integer.any() else 6 if n <= 12 else 3
            chosen = self._random.permutation(boxes.size)[:count]
            chosen[0] = boxes.lo[:, n].argmin()
            starts, own = points[chosen], np.array(boxes.pick(chosen))[:, :, :n]
            if best.x is not None and best is not self._polished:
                starts[-1 if count < 32 and n <= _MANY_VARIABLES else 0] = best.x
                self._solve(starts, self._bounds, "descend")
                self._polished = self.best
            elif with_scipy:
                self._solve(starts, self._bounds, "scipy")
            elif self._turn % 3 == 0:
                self._solve(starts, own, "descend")
            else:
                method = "repair" if self._turn % 3 == 2 and constrained else "descend"
                self._solve(starts, self._bounds, method)


def _has_scipy(elapsed: float) -> bool:
    return elapsed > 0.1 * _SCIPY_SECONDS and "scipy.optimize" in sys.modules
