"""The pool: sparse rows that hold at every point that matters, and rigorous sums of them.

A row says that `lower <= a . x <= upper` for some `a` whose entries lie within a radius of the stored
ones. So a coefficient such as one tenth, or a derivative, need not be a double.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...engine.jit import kernel
from ..cuts import EPSILON, UNDERFLOW

#: The entries of a scratch row.
SCRATCH = 3


class Row(NamedTuple):
    columns: np.ndarray
    #: `(entries, 2)`: each coefficient and its radius.
    entries: np.ndarray
    lower: float
    upper: float
    #: Whether `a . x` is a whole number. Its finite sides are then whole too.
    is_whole: bool = False


class Pool(NamedTuple):
    """Row `r` has the entries from `span[r, 0]` up to `span[r, 1]`.

    The first rows are scratch space for cuts that may hold only in some boxes. Then comes the row that
    ties the objective to its column, and then the others.
    """

    span: Any
    index: Any
    entry: Any
    sides: Any


def scratch_pool(count: int) -> Pool:
    first = SCRATCH * np.arange(count, dtype=np.int64)
    index, entry = np.zeros(SCRATCH * count, np.int64), np.zeros((SCRATCH * count, 2))
    return Pool(np.column_stack([first, first]), index, entry, np.zeros((count, 2)))


def extended(pool: Pool, rows: Sequence[Row]) -> Pool:
    ends = len(pool.index) + np.cumsum([0, *(len(row.columns) for row in rows)], dtype=np.int64)
    return Pool(
        np.concatenate([pool.span, np.column_stack([ends[:-1], ends[1:]])]),
        np.concatenate([pool.index, *(row.columns for row in rows)]),
        np.concatenate([pool.entry, *(row.entries for row in rows)]),
        np.concatenate([pool.sides, np.reshape([(row.lower, row.upper) for row in rows], (-1, 2))]),
    )


@kernel
def combine(pool: Pool, rows: Any, multipliers: Any, sums: Any) -> tuple[float, float, int]:
    """Sum some rows into `sums[0] . x <= bound`, with each coefficient known up to `sums[1]`.

    A positive multiplier takes the upper side; one whose side is infinite is set to zero. `sums[2]`
    gets the size of all that met in each column. Returns `bound`, `size` and `terms`, as
    `narrow_columns` takes them; the error bound is that of `tighten._certify`.
    """
    for j in range(sums.shape[1]):
        sums[0, j] = sums[1, j] = sums[2, j] = 0.0
    bound = size = 0.0
    terms = 4
    for k in range(len(rows)):
        r, y = rows[k], multipliers[k]
        part = y * pool.sides[r, int(y > 0.0)]
        if y == 0.0 or not abs(part) < np.inf:
            multipliers[k] = 0.0
            continue
        bound, size = bound + part, size + abs(part)
        terms += (
            SCRATCH if pool.span[r, 1] - pool.span[r, 0] <= SCRATCH else 1
        )  # a column may recur
        for e in range(pool.span[r, 0], pool.span[r, 1]):
            j, term = pool.index[e], y * pool.entry[e, 0]
            sums[0, j] += term
            sums[1, j] += abs(y) * pool.entry[e, 1] + UNDERFLOW
            sums[2, j] += abs(term)
    for j in range(sums.shape[1]):
        sums[1, j] = 2.0 * sums[1, j] + terms * EPSILON * sums[2, j]
    return bound, size, terms
