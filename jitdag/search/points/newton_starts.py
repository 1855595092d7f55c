"""Newton's method in floats from many starts, so that a search that is stopped has some roots to show.

Its points are only guesses. They take no part in the search, and are proved if it ends early.
"""

from __future__ import annotations

import numpy as np

from ...engine.work import CALL, ENTRY, charge
from ..batch import Batch, Boxes, joined
from ..part import Part
from ..stages.root_proof import RootProof
from ..worker import Source, Worker
from .sampling import sample

#: The Jacobians are dense: the most unknowns, and the most entries of all those of one run.
_MOST_UNKNOWNS, _MOST_ENTRIES = 200, 1 << 16
#: The starts of one run, the steps from each, and the most guesses that are kept.
_STARTS, _STEPS, MOST_GUESSES = 256, 60, 1000
#: A run has at most one start for so much work done, which keeps the first ones within their share.
_WORK_A_START = 5e6
#: A start has converged once its step is this share of its size; guesses this near are one.
_CONVERGED, _SAME = 1e-11, 1e-7
#: The box round a guess that is proved to hold no other root, as a share of its size.
_AROUND = 1e-10
#: After a run that found nothing new, the next waits until the search has grown by this factor.
_PAUSE = 1.2
#: Half of the starts are drawn towards the origin by up to so many powers of ten.
_SCALES = 2.5


def _steps(part: Part, points: np.ndarray) -> np.ndarray:
    """Newton's step from each point; NaN where there is none."""
    form, n = part.newton.slopes, len(part.free)
    lo, hi = form.sweep((points, points))[:, :, : len(form.pattern)]
    charge(6 * CALL + len(points) * (n**3 + 30 * ENTRY * n**2))
    system, steps = np.zeros((len(points), n, n + 1)), np.full((len(points), n), np.nan)
    system[:, form.pattern[:, 0], form.pattern[:, 1]] = 0.5 * lo + 0.5 * hi
    usable = np.asarray(np.isfinite(system).all(axis=(1, 2)))
    usable[usable] = np.linalg.slogdet(system[usable, :, :n])[0] != 0.0
    steps[usable] = -np.linalg.solve(system[usable, :, :n], system[usable, :, n:])[..., 0]
    return steps


def distinct(points: np.ndarray) -> np.ndarray:
    """The first of each group that agree to several digits."""
    keys = np.rint(np.arcsinh(points) / _SAME) + 0.0
    return points[np.sort(np.unique(keys, axis=0, return_index=True)[1])][:MOST_GUESSES]


class NewtonStarts(Source):
    """Hands its new roots to the search as `"guessed"`."""

    name, shares, delay = "Newton starts", (0.06, 0.06), 1e8

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self._found, self._due = np.empty((0, part.n)), 0.0

    @property
    def is_usable(self) -> bool:
        part = self.part
        is_plain = not part.integer.any() and not part.box.given.any()
        few = len(part.free) <= _MOST_UNKNOWNS and len(self._found) < MOST_GUESSES
        return is_plain and few and part.newton.can_prove

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return worker.leads and worker.scheduler.total >= self._due and self.is_usable

    def propose(self, batch: Batch, worker: Worker) -> None:
        new = self.new_roots(worker, min(_STARTS, int(worker.scheduler.total / _WORK_A_START)))
        worker.finish("guessed", Batch(Boxes(new, new), self.part.n))
        self._due = 0.0 if len(new) else _PAUSE * worker.scheduler.total

    def new_roots(self, worker: Worker, starts: int = _STARTS) -> np.ndarray:
        part, (lo, hi), random = self.part, worker.reach(), worker.random
        count = min(starts, 2 + _MOST_ENTRIES // len(part.free) ** 2)
        points, origin = sample(random, lo, hi, count), np.clip(0.0, lo, hi)
        points[::2] = (origin + (points - origin) * 0.1 ** random.uniform(0, _SCALES, (count, 1)))[
            ::2
        ]
        roots = [self._found]
        for _ in range(_STEPS):
            steps = _steps(part, points)
            length = np.abs(steps).max(axis=1) / np.maximum(np.abs(points).max(axis=1), 1.0)
            points[:, part.free] += steps / np.maximum(length, 1.0)[:, None]
            points = points.clip(lo, hi)
            roots.append(points[length <= _CONVERGED])
            if not len(points := points[length > _CONVERGED]):
                break
        known, self._found = len(self._found), distinct(np.vstack(roots))
        return self._found[known:]


def _meets(boxes: Boxes, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    charge(CALL // 4 + ENTRY * boxes.lo.size)
    return np.asarray(((boxes.lo <= hi) & (lo <= boxes.hi)).all(axis=1))


def _without(boxes: Boxes, lo: np.ndarray, hi: np.ndarray) -> Boxes:
    """Boxes that cover the given ones but for one box, and none of its inside."""
    touched = _meets(boxes, lo, hi)
    rest, slabs = boxes.pick(touched), [boxes.pick(~touched)]
    for j in range(len(lo)):
        below, above = rest.pick(rest.lo[:, j] < lo[j]), rest.pick(rest.hi[:, j] > hi[j])
        below.hi[:, j], above.lo[:, j] = lo[j], hi[j]
        rest.lo[:, j], rest.hi[:, j] = rest.lo[:, j].clip(lo[j]), rest.hi[:, j].clip(max=hi[j])
        slabs += [below, above]
    return joined(slabs, len(lo))


def with_guesses(
    prover: RootProof, guesses: np.ndarray, proved: Boxes, pending: Boxes
) -> tuple[Boxes, Boxes]:
    """The proved and the pending boxes, once the roots at the guesses are moved from these to those.

    A small box round each guess is shown to hold no other root, and is cut out of the pending ones.
    """
    part = prover.part
    pad = _AROUND * np.maximum(np.abs(guesses), 1.0) * ~part.box.is_fixed
    near = Boxes(*part.box.around(guesses - pad, guesses + pad))
    roots = prover.prove(Batch(near, part.n, {"rank": np.arange(len(guesses))})).proved
    for lo, hi, k in zip(*roots.boxes, roots.rank, strict=True):
        if _meets(pending, lo, hi).any() and not _meets(proved, lo, hi).any():
            proved = joined([proved, Boxes(lo[None], hi[None])], part.n)
            pending = _without(pending, near.lo[k], near.hi[k])
    return proved, pending
