"""Repeating a contraction on each box for as long as it makes progress there."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine.jit import kernel
from ..engine.tiers import Tiered

#: Narrows copies of some boxes in place, given their rows too, and returns which are left.
Step = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@Tiered
@kernel
def _take_in(
    boxes: Any, copies: Any, rows: Any, left: Any, alive: Any, floor: Any, kept: float
) -> int:
    """Store the narrowed copies; move those that go round again to the front, and count them."""
    n, his, copied_his, count = len(floor), len(boxes) // 2, len(copies) // 2, 0
    for k in range(len(left)):
        row, again = rows[k], False
        for j in range(n):
            lo, hi, at = copies[k * n + j], copies[copied_his + k * n + j], row * n + j
            before = boxes[his + at] - boxes[at]
            again |= before > floor[j] and hi - lo < kept * before
            boxes[at], boxes[his + at] = (lo, hi) if left[k] else (math.inf, -math.inf)
            copies[count * n + j], copies[copied_his + count * n + j] = lo, hi
        alive[row], rows[count] = left[k], row
        count += again and left[k]
    return count


def until_stalled(
    step: Step,
    lo: np.ndarray,
    hi: np.ndarray,
    rows: np.ndarray,
    rounds: int,
    kept: float,
    floor: Any = 0.0,
) -> np.ndarray:
    """Narrow some rows of `(boxes, columns)` bounds in place; return which of all are left.

    A box goes round again while a side that was wider than `floor` falls below the share `kept`.
    One that is refuted becomes empty.
    """
    alive, floors = np.empty(len(lo), bool), np.empty(lo.shape[1])
    alive[:], floors[:] = True, floor
    boxes, rows, count = np.array((lo, hi), order="C"), rows.astype(np.int64), len(rows)
    copies = boxes.take(rows, axis=1)
    flat = boxes.ravel(), copies.ravel()
    with np.errstate(all="ignore"):
        while count and rounds:
            left = step(copies[0, :count], copies[1, :count], rows[:count])
            count = _take_in(count * len(floors) + 16, *flat, rows, left, alive, floors, kept)
            rounds -= 1
    lo[...], hi[...] = boxes[0], boxes[1]
    return alive
