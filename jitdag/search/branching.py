"""Choosing where to cut boxes, and cutting them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..engine.jit import kernel, subroutine
from ..engine.work import CALL, ENTRY, charge
from .batch import Batch, Boxes, concatenated

#: Where a side is cut: off centre, because roots and optima like round numbers.
OFF_CENTRE = 0.45
#: A side this many times wider than its distance from the unit interval is cut by magnitude.
_MANY_MAGNITUDES = 1e3
_LARGEST = float(np.finfo(float).max)


@subroutine
def _cut_point(lo: float, hi: float, share: float) -> float:
    """A point inside the side, or one of its ends if doubles cannot split it."""
    if lo == -math.inf and hi == math.inf:
        return share - 0.5
    if hi == math.inf:
        return min(max(lo, 0.0) * max(lo, 16.0) + 16.0 * share, _LARGEST)
    if lo == -math.inf:
        return -min(max(-hi, 0.0) * max(-hi, 16.0) + 16.0 * share, _LARGEST)
    if hi - lo > _MANY_MAGNITUDES * max(1.0, lo, -hi):
        return math.sinh(math.asinh(lo) * (1.0 - share) + math.asinh(hi) * share)
    point = lo * (1.0 - share) + hi * share
    return point if lo < point < hi else 0.5 * lo + 0.5 * hi


@subroutine
def _can_cut(lo: float, hi: float, eps: float, integer: bool, share: float) -> bool:
    if integer and max(-lo, hi) < 2.0**53:
        return np.ceil(lo) < np.floor(hi)
    width = hi - lo
    too_wide = width > eps or (width == eps and (hi - width > lo or lo + width < hi))
    return too_wide and lo < _cut_point(lo, hi, share) < hi


@kernel
def _split(
    lo: Any, hi: Any, scores: Any, cuts: Any, eps: Any, integer: Any, share: float, out: Any
) -> int:
    halves, whole = out
    count = 0
    for box in range(len(lo)):
        best, best_score, best_width = -1, -math.inf, 0.0
        for j in range(len(eps)):
            score, width = scores[box, j], (hi[box, j] - lo[box, j]) / eps[j]
            if hi[box, j] - lo[box, j] == math.inf and not len(cuts):
                score = math.inf
            elif score != score:
                score = 0.0
            better = best < 0 or score > best_score or (score == best_score and width > best_width)
            if better and _can_cut(lo[box, j], hi[box, j], eps[j], integer[j], share):
                best, best_score, best_width = j, score, width
        whole[box] = best < 0
        if best >= 0:
            for half in range(count, count + 2):
                for j in range(lo.shape[1]):
                    halves[0, half, j], halves[1, half, j] = lo[box, j], hi[box, j]
            below = above = _cut_point(lo[box, best], hi[box, best], share)
            if len(cuts) and lo[box, best] < cuts[box, best] < hi[box, best]:
                below = above = cuts[box, best]
            if integer[best] and abs(below) < 2.0**53:
                below = max(np.floor(below), np.ceil(lo[box, best]))
                below = min(below, np.floor(hi[box, best]) - 1.0)
                above = below + 1.0
            halves[1, count, best], halves[0, count + 1, best] = below, above
            scores[box, best] *= 0.5
            count += 2
    return count


def bisect(
    batch: Batch,
    scores: np.ndarray,
    eps: np.ndarray,
    integer: np.ndarray,
    fill: int = 0,
    share: float = OFF_CENTRE,
    cuts: np.ndarray | None = None,
) -> tuple[Batch, np.ndarray]:
    """Cut each box across its side with the highest score, or the widest among equals.

    Sides are cut only where they are wider than `eps` or hold two integers. While there are fewer
    than `fill` children they are cut again, to fill the lanes.
    An unbounded side goes first, unless the caller steers by `cuts`: where to cut each side, or NaN.
    Returns the children, and which boxes could not be cut.
    """
    parents, done = np.arange(batch.size), []
    scores, uncut = np.array(scores, float, order="C"), None
    lo, hi, size = *batch.boxes, batch.size
    while uncut is None or 0 < 2 * size <= fill:
        charge(CALL + 6 * ENTRY * lo.size)
        halves, whole = np.empty((2, 2 * size, lo.shape[1])), np.empty(size, bool)
        places = scores[:0] if cuts is None else cuts.take(parents, axis=0)
        count = _split(lo, hi, scores, places, eps, integer, share, (halves, whole))
        if count < 2 * size:
            if uncut is not None:
                done.append(batch.derived(Boxes(lo, hi).pick(whole), parents[whole]))
            parents, scores = parents[~whole], scores[~whole]
        lo, hi, size, parents = halves[0, :count], halves[1, :count], count, parents.repeat(2)
        scores = scores.repeat(2, axis=0) if 2 * count <= fill else scores
        uncut = whole if uncut is None else uncut
    children = batch.derived(Boxes(lo, hi), parents)
    return concatenated([*done, children]) if done else children, uncut


@kernel
def _smear(
    ends: Any, pattern: Any, columns: Any, lo: Any, hi: Any, impact: Any, scores: Any
) -> None:
    for box in range(len(lo)):
        first, total = 0, 0.0
        for k in range(len(pattern)):
            if pattern[k, 1] < len(columns):
                j = columns[pattern[k, 1]]
                size, width = (
                    max(-ends[0, box, k], ends[1, box, k], 0.0),
                    min(hi[box, j] - lo[box, j], 1e140),
                )
                if size > 1e140:  # beside a pole slopes say nothing, and relative widths decide
                    size, width = 1e300, width / min(max(-lo[box, j], hi[box, j], 1.0), 1e140)
                impact[k] = size * width
                total += impact[k]
                continue
            for entry in range(first, k if total > 0.0 else first):
                scores[box, columns[pattern[entry, 1]]] += impact[entry] / total
            first, total = k + 1, 0.0


def smear(ends: np.ndarray, pattern: np.ndarray, columns: np.ndarray, boxes: Boxes) -> np.ndarray:
    """The relative smear sum (Trombettoni et al., 2011) from the outputs of a `Linearisation`."""
    charge(CALL + 2 * ENTRY * ends[0].size)
    scores = np.zeros(boxes.lo.shape)
    _smear(ends, pattern, columns, *boxes, np.empty(len(pattern)), scores)
    return scores
