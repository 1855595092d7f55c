"""Local solves from a batch of points at once. Their results are only candidates.

`descend` is sequential quadratic programming with a line search on the l1 merit function (Nocedal and
Wright, Numerical Optimization, chapter 18). Lanes make it cheap to take the Hessian from differences
of gradients, and to try all step lengths together. `repair` is the same step without an objective.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...engine.work import CALL, ENTRY, charge, spent
from ..evaluator import Evaluator
from .quadratic import least_norm

#: The linear algebra is dense, so there are no local solves with more variables and constraints.
MAX_SIZE = 500
#: Numbers beyond this are taken for overflow, and ignored.
HUGE = 1e100
#: The step lengths of the line search, the last for comparison.
_STEPS = np.array([1.0, 0.7, 0.4, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-4, 1e-6, 0.0])
#: A local solve ends after this much work, so that a hopeless one does not hold up the search.
_MOST_WORK = 2e8
#: A repair always gets so many steps, and then goes on while each cuts the excess to this share.
_FREE_STEPS, _CONVERGING = 3, 0.7
#: Its most steps. Far from the set, a step on a quartic cuts the excess only to a third.
_MOST_STEPS = 20
#: The relative step of the differences that give the Hessian: about the root of the precision.
_DIFFERENCE = 1e-7
#: The damping (Levenberg and Marquardt) at first and at the least, as a share of the gradient.
_FIRST_DAMPING, _LEAST_DAMPING = 0.3, 1e-7
#: What the damping is multiplied by, for each of `_STEPS` that may be the best.
_DAMPING_FACTORS = np.array([0.15] * 2 + [1.0] * 2 + [5.0] * 7)
#: A descent ends when a step gains less than this, relatively and absolutely.
_RELATIVE_GAIN, _ABSOLUTE_GAIN = 1e-10, 1e-12
#: In a scaled step, a constraint this near is taken to be active.
_ACTIVE = 1e-6


def tame(array: np.ndarray) -> np.ndarray:
    return np.where(np.abs(array) < HUGE, array, 0.0)


class _Linearised(NamedTuple):
    """Constraints on a scaled step: `lower <= rows @ step <= upper`, the box's sides last."""

    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    #: What each constraint was divided by.
    norms: np.ndarray


class Descent:
    """Aims `room` roundings inside the constraints' `(2, m)` sides, by default the evaluator's."""

    def __init__(
        self, evaluator: Evaluator, sides: np.ndarray | None = None, room: float = 2.0
    ) -> None:
        self._evaluator, self._n, self._m = evaluator, evaluator.n, evaluator.m
        self._sides, self._room = evaluator.inner if sides is None else sides, room
        self.usable = 0 < self._n <= MAX_SIZE - self._m

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """At one point, `(m + 1, n)`."""
        return self.jacobians(x[None])[0]

    def jacobians(self, points: np.ndarray) -> np.ndarray:
        ends = self._evaluator.jacobian.sweep((points, points))
        return self._dense(tame(ends.mean(axis=0)[:, self._m + 2 :]))

    def _dense(self, entries: np.ndarray) -> np.ndarray:
        _, rows, columns = self._evaluator.jacobian
        matrix = np.zeros((len(entries), self._m + 1, self._n))
        matrix[:, rows, columns] = entries
        return matrix

    def _linearised(
        self,
        ends: np.ndarray,
        matrix: np.ndarray,
        x: np.ndarray,
        box: np.ndarray,
        scale: np.ndarray,
    ) -> _Linearised:
        m, (least, most) = self._m, self._sides
        values, matrix = tame(ends[:, :, :m]), matrix[:, :m]
        # Aim so far inside the bounds that rounding cannot push the point out again.
        noise = values[1] - values[0] + 4e-16 * (np.abs(matrix) @ np.abs(x)[:, :, None])[:, :, 0]
        margin = np.minimum(self._room * noise, 0.5 * (most - least))
        rows = matrix * scale[:, None, :]
        norms = np.abs(rows).max(axis=2)
        norms[norms < 1.0 / HUGE] = HUGE
        middle = 0.5 * (values[0] + values[1])
        room = (box - x) / np.where(scale > 0.0, scale, 1.0)
        charge(5 * CALL + 8 * ENTRY * len(x) * (m + self._n) * self._n)
        all_rows = np.empty((len(x), m + self._n, self._n))
        all_rows[:, :m], all_rows[:, m:] = rows / norms[:, :, None], np.eye(self._n)
        lower = np.concatenate([(least - middle + margin) / norms, room[0]], axis=1)
        upper = np.concatenate([(most - middle - margin) / norms, room[1]], axis=1)
        return _Linearised(all_rows, lower, upper, norms)

    def repair(
        self, x: np.ndarray, box: np.ndarray, always: bool = False, iterations: int = _MOST_STEPS
    ) -> np.ndarray:
        """Move points to the nearest feasible ones in their boxes, `(2, points, n)`.

        With `always`, a point that is only just feasible is moved inside too.
        """
        m, (least, most) = self._m, self._sides
        x, todo, previous = x.copy(), np.arange(len(x)), np.full(len(x), np.inf)
        limit = spent() + _MOST_WORK
        for turn in range(iterations if m else 0):
            ends = self._evaluator.jacobian.sweep((x[todo], x[todo]))
            excess = np.maximum(least - ends[0, :, :m], ends[1, :, :m] - most).max(axis=1)
            going = (excess > 0.0) | (always and not turn)
            going &= excess < (HUGE if turn < _FREE_STEPS else _CONVERGING * previous)
            todo, ends, previous = todo[going], ends[:, going], excess[going]
            if not len(todo) or (turn > 1 and spent() > limit):
                break
            at, sides = x[todo], box[:, todo]
            scale = _scale(at, sides)
            matrix = self._dense(tame(0.5 * (ends[0] + ends[1])[:, m + 2 :]))
            rows, lower, upper, _ = self._linearised(ends, matrix, at, sides, scale)
            step = tame((least_norm(rows, lower, upper)[:, None, :] @ rows)[:, 0])
            x[todo] = np.minimum(np.maximum(at + step * scale, sides[0]), sides[1])
        return x

    def _second_order(
        self, x: np.ndarray, box: np.ndarray, scale: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sweep's outputs, the Jacobian, and the scaled Hessian of the weighted roots."""
        (count, n), (sweep, rows, columns) = x.shape, self._evaluator.jacobian
        shift = _DIFFERENCE * np.maximum(np.abs(x), 1e-3 * scale) + 1e-200
        shift = np.where(x + shift > box[1], -shift, shift)
        points = np.repeat(x[:, None, :], n + 1, axis=1)
        points[:, np.arange(1, n + 1), np.arange(n)] += shift
        points = points.reshape(-1, n)
        ends = sweep((points, points)).reshape(2, count, n + 1, -1)
        entries = tame(0.5 * (ends[0] + ends[1])[:, :, self._m + 2 :])
        charge(12 * CALL + count * (n * len(rows) * (6 * ENTRY + n // 16) + n * n * (100 + n)))
        change = (entries[:, 1:] - entries[:, :1]) * weights[:, None, rows]
        hessian = change @ (columns[:, None] == np.arange(n)).astype(float)
        hessian = tame(hessian * (scale / shift)[:, :, None] * scale[:, None, :])
        return ends[:, :, 0], self._dense(entries[:, 0]), 0.5 * (hessian + hessian.swapaxes(1, 2))

    def descend(self, x: np.ndarray, box: np.ndarray, iterations: int = 25) -> np.ndarray:
        """Move points towards local minimisers in their boxes, `(2, points, n)`."""
        m, (least, most) = self._m, self._sides
        result, todo = x.copy(), np.arange(len(x))
        weights, prices = np.zeros((len(x), m + 1)), np.zeros((len(x), m))
        weights[:, m], damping = 1.0, np.full(len(x), _FIRST_DAMPING)
        limit = spent() + _MOST_WORK
        for _ in range(iterations):
            scale = _scale(x, box)
            ends, matrix, hessian = self._second_order(x, box, scale, weights)
            rows, lower, upper, norms = self._linearised(ends, matrix, x, box, scale)
            gradient = tame(matrix[:, m] * scale)
            size = np.abs(gradient).max(axis=1) + 1.0 / HUGE
            if m:  # only curvature along the active constraints should count
                active = rows[:, :m] * (weights[:, :m] != 0.0)[:, :, None]
                strength = 3.0 * np.abs(hessian).max(axis=(1, 2))
                hessian += strength[:, None, None] * (active.swapaxes(1, 2) @ active)
            try:
                curvatures, axes = np.linalg.eigh(tame(hessian))
            except np.linalg.LinAlgError:
                break
            curvatures = np.abs(curvatures)
            floor = damping * size + 1e-12 * curvatures.max(axis=1)
            axes /= np.sqrt(curvatures + floor[:, None])[:, None, :]
            free = -(axes @ (gradient[:, None, :] @ axes).swapaxes(1, 2))
            moved, rows = (rows @ free)[:, :, 0], rows @ axes
            multipliers = tame(least_norm(rows, lower - moved, upper - moved))
            step = tame((free + axes @ (multipliers[:, None, :] @ rows).swapaxes(1, 2))[:, :, 0])
            weights[:, :m] = -multipliers[:, :m] / norms
            needed = 1.5 * np.abs(weights[:, :m]) + 1e-3 * size[:, None] / norms
            prices = np.maximum(needed, 0.3 * prices)

            trials = x[:, None, :] + _STEPS[:, None] * (step * scale)[:, None, :]
            trials = np.minimum(np.maximum(trials, box[0][:, None]), box[1][:, None])
            flat = trials.reshape(-1, self._n)
            values = self._evaluator.values((flat, flat)).sum(axis=0).reshape(len(x), -1, m + 2) / 2
            excess = np.maximum(np.maximum(least - values[..., :m], values[..., :m] - most), 0.0)
            merit = values[..., m] + (excess @ prices[:, :, None])[:, :, 0]
            merit[np.isnan(merit)] = np.inf
            best, each = merit.argmin(axis=1), np.arange(len(x))
            gain = merit[:, -1] - merit[each, best]
            result[todo] = x = trials[each, best]
            damping = np.maximum(damping * _DAMPING_FACTORS[best], _LEAST_DAMPING)
            going = gain > _RELATIVE_GAIN * np.abs(merit[each, best]) + _ABSOLUTE_GAIN
            if not going.all():
                x, box, todo = x[going], box[:, going], todo[going]
                weights, prices, damping = weights[going], prices[going], damping[going]
            if not len(todo) or spent() > limit:
                break
        return result

    def multipliers(self, x: np.ndarray, box: np.ndarray) -> np.ndarray:
        """Weights of the active constraints that cancel as much as they can of the gradient at `x`."""
        m, x, box = self._m, x[None], box[:, None]
        ends, scale = self._evaluator.jacobian.sweep((x, x)), _scale(x, box)
        matrix = self._dense(tame(0.5 * (ends[0] + ends[1])[:, m + 2 :]))
        rows, lower, upper, norms = self._linearised(ends, matrix, x, box, scale)
        moved = -(rows @ (matrix[0, m] * scale[0]))
        lower, upper = (
            np.where(lower > -_ACTIVE, 0.0, -np.inf),
            np.where(upper < _ACTIVE, 0.0, np.inf),
        )
        return tame(-least_norm(rows, lower - moved, upper - moved)[0, :m] / norms[0])


def _scale(x: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The size of a large step in each variable."""
    return np.minimum(np.minimum(box[1] - box[0], np.maximum(np.abs(x), 1.0)), HUGE)
