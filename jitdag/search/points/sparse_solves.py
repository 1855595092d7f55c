"""Local solves of the larger models: where they start, and diving through the integers."""

from __future__ import annotations

import numpy as np

from ..batch import Batch
from ..part import THOROUGH, Part
from ..worker import Source, Worker
from .descent import Descent

#: Past this many variables and constraints, a dense solve takes longer than importing a sparse one.
_DENSE_SIZE = 160
#: The first barrier of a solve, and that from a point which is nearly a minimiser.
_BARRIER, _NEAR_BARRIER = 0.1, 1e-4
#: The first prices of solves in turn, as each finds what the other misses; and that from such a point.
_PRICES, _NEAR_PRICE = (1e4, 30.0), 100.0
#: The most work on a solve: this much, and this much more for each entry of the Jacobian.
_WORK, _WORK_AN_ENTRY = 1.5e8, 5e4
#: A dive solves the relaxation so often, and fixes an equal share of the fractional integers each time.
_DIVE_STAGES = 3
#: An integer this near to a whole number counts as whole.
_NEARLY_WHOLE = 0.02


def is_large(part: Part) -> bool:
    """Whether its local solves are sparse ones."""
    size = part.n + len(part.model.constraints)
    return bool(part.model.constraints) and size > _DENSE_SIZE and part.interior.usable


def varied(worker: Worker, x: np.ndarray, box: np.ndarray) -> np.ndarray:
    """A start in the `(2, n)` box: at first, and then now and again, `x` itself.

    Vertices of relaxations and centres of boxes are often singular, or far out. So the others are near
    one, which is where models in scaled units live; anywhere at a moderate size; or near the best point.
    """
    random, (lo, hi), best = worker.random, box, worker.incumbent.x
    turn, noise = worker.sparse_solves % 5, random.uniform(-1.0, 1.0, len(x))
    middle = np.where(hi - lo < 1e4, 0.5 * (lo + hi), np.clip(1.0, lo, hi))
    reach = np.minimum(0.5 * (hi - lo), np.where(hi - lo < 1e4, np.inf, np.abs(middle)))
    if turn in (3, 4) and best is not None:
        moves = random.random(len(x)) < random.uniform(0.1, 0.6)
        x = best + noise * moves * np.minimum(reach, np.maximum(np.abs(best), 1.0))
    elif turn == 1:
        x = middle + 0.02 * noise * reach
    elif turn in (2, 4):
        x = middle + noise * reach
    else:
        x = x + 1e-3 * noise * np.minimum(reach, 1.0)
    return np.minimum(np.maximum(x, lo), hi)


def _solved(
    worker: Worker, x: np.ndarray, box: np.ndarray, is_near: bool
) -> tuple[np.ndarray, np.ndarray]:
    interior = worker.part.interior
    price = _PRICES[worker.sparse_solves % 2]
    worker.sparse_solves += not is_near
    start = (_NEAR_BARRIER, _NEAR_PRICE) if is_near else (_BARRIER, price)
    work = _WORK + _WORK_AN_ENTRY * len(interior.rows)
    return interior.solve(x, box, *start, worker.incumbent.allowed_gap, work)


def fixed_box(worker: Worker, x: np.ndarray) -> np.ndarray | None:
    """The part's `(2, n)` box with the integers fixed as in `x`, and propagated; `None` if empty."""
    fixed = worker.part.whole(np.where(worker.part.integer, x, worker.part.box.usable))
    return np.array(fixed.sides)[:, 0] if worker.propagate(fixed)[0] else None


def solve_sparse(worker: Worker, x: np.ndarray, box: np.ndarray, is_near: bool = False) -> None:
    """Offer where the interior point method leads from a point, within a `(2, n)` box."""
    part, incumbent = worker.part, worker.incumbent
    if part.interior.usable and (box[0] < box[1]).any():
        found, multipliers = _solved(worker, x, box, is_near)
        _, verdicts = incumbent.offer(found)
        x, descent = found[-1], Descent(part.evaluator)
        worker.multipliers = (x, multipliers) if verdicts.feasible[-1] else None
        if verdicts.feasible[-1] or not verdicts.upper[-1] < incumbent.upper:
            return
        if descent.usable and part.interior.is_nearly_feasible(x):
            x = descent.repair(x[None], box[:, None], iterations=4)[0]
    incumbent.offer(x[None])


class NonlinearDive(Source):
    """Solves the model with its integers relaxed, and rounds them a few at a time, with propagation.

    Where the linear relaxation is weak, its whole points say little, and this finds what they miss.
    """

    name, shares, delay = "nonlinear dive", (0.3, 0.025), 3e8

    def applies(self, batch: Batch, worker: Worker) -> bool:
        part, is_needed = self.part, worker.incumbent.x is None or worker.is_far
        return (
            is_needed
            and bool(part.model.integers)
            and not part.integer.all()
            and part.interior.usable
        )

    def propose(self, batch: Batch, worker: Worker) -> None:
        part, whole = self.part, self.part.whole(self.part.box.usable)
        if not worker.propagate(whole, THOROUGH)[0]:
            return
        box = np.array(whole.sides)[:, 0]
        x = varied(worker, whole.sides.centres()[0], box)
        for left in range(_DIVE_STAGES, 0, -1):
            x = _solved(worker, x, box, left < _DIVE_STAGES)[0][-1]
            distances = np.abs(x - np.rint(x)) * worker.random.uniform(0.7, 1.0, part.n)
            free = np.flatnonzero(part.integer & (box[0] < box[1]))
            free = free[np.argsort((distances - 0.5 * (x > 0.5))[free], kind="stable")]
            fractional = np.flatnonzero(distances[free] > _NEARLY_WHOLE)
            count = (
                len(free)
                if left == 1 or not len(fractional)
                else fractional[len(fractional) // left] + 1
            )
            for j in free[:count].tolist():
                if (narrower := self._fixed(worker, box, j, x[j])) is None:
                    return
                box = narrower
            if count == len(free):
                break
        solve_sparse(worker, np.minimum(np.maximum(x, box[0]), box[1]), box)

    def _fixed(self, worker: Worker, box: np.ndarray, j: int, value: float) -> np.ndarray | None:
        """With a variable at the nearer whole number; or at the other, if propagation refutes that."""
        if box[0, j] == box[1, j]:
            return box
        nearest = np.rint(value)
        both = self.part.whole(box).pick(np.zeros(2, int))
        for end in both.sides:
            end[:, j] = np.clip([nearest, nearest + (1.0 if value > nearest else -1.0)], *box[:, j])
        alive = worker.propagate(both)
        return np.array(both.sides)[:, alive.argmax()] if alive.any() else None
