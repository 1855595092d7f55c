"""Repeating a contraction on each box for as long as it makes progress there."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

#: Narrows copies of some boxes in place, given their rows too, and returns which are left.
Step = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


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
    alive = np.ones(len(lo), bool)
    for _ in range(rounds):
        if not len(rows):
            break
        a, b = lo[rows], hi[rows]
        with np.errstate(all="ignore"):
            before = b - a
            alive[rows] = left = step(a, b, rows)
            a[~left], b[~left] = np.inf, -np.inf
            lo[rows], hi[rows] = a, b
            rows = rows[left & ((b - a < kept * before) & (before > floor)).any(axis=1)]
    return alive
