"""The preconditioned Hansen-Sengupta step, one box a lane.

Matrices are held as midpoint and radius (Rump, 1999) and computed to nearest. Rounding is covered
by an a priori bound: a dot product of `k` terms errs by at most `k u` times that of the magnitudes,
plus underflow. `margin` is more than twice `k u`, which also covers the rounding of the radii
themselves, and TINY is far above any underflow. A NaN or an infinity fails every test that would cut.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..engine.jit import kernel, subroutine
from ..engine.vector import LANES, load, magnitude, store

TINY = 2.0**-1000
ULP = 2.0**-52
#: What a step found out about a box: nothing; no root; its image is strictly inside it.
UNKNOWN, REFUTED, INTERIOR = range(3)


@subroutine
def _above(x: float) -> float:
    """At least the exact number that rounded to `x`."""
    return x + (abs(x) * ULP + TINY)


@subroutine
def _sum_up(x: float, y: float) -> float:
    total = x + y
    return np.nextafter(total, math.inf) if total - x < y or total - y < x else total


@subroutine
def _midpoint_radius(lo: float, hi: float) -> tuple[float, float]:
    middle = 0.5 * lo + 0.5 * hi
    return middle, _above(max(hi - middle, middle - lo))


@subroutine
def _eliminate(matrix: Any, factors: Any, chosen: Any, m: int, n: int) -> None:
    """Gauss-Jordan in place on an `m` by `n` matrix, each lane with its own row pivots.

    The first `n` rows become the inverse of the rows `chosen[:n]`, taken in that order.
    """
    for row in range(m):
        for lane in range(LANES):
            chosen[row, lane] = row
    for k in range(n):
        for lane in range(LANES):
            best = k
            for row in range(k + 1, m):
                if abs(matrix[row * n + k, lane]) > abs(matrix[best * n + k, lane]):
                    best = row
            if best != k:
                chosen[k, lane], chosen[best, lane] = chosen[best, lane], chosen[k, lane]
                for j in range(n):
                    a, b = k * n + j, best * n + j
                    matrix[a, lane], matrix[b, lane] = matrix[b, lane], matrix[a, lane]
            # Any preconditioner is valid, so a singular one is simply patched.
            pivot = matrix[k * n + k, lane]
            factors[0, lane] = 1.0 / pivot if abs(pivot) > TINY else 1.0
        store(matrix, k * n + k, 1.0)
        for j in range(n):
            store(matrix, k * n + j, load(matrix, k * n + j) * load(factors, 0))
        for row in range(m):
            if row != k:
                factor = load(matrix, row * n + k)
                store(matrix, row * n + k, 0.0)
                for j in range(n):
                    store(
                        matrix,
                        row * n + j,
                        load(matrix, row * n + j) - factor * load(matrix, k * n + j),
                    )


@subroutine
def _divide(
    top_lo: float, top_hi: float, lo: float, hi: float, old_lo: float, old_hi: float
) -> Any:
    """Bounds on the `t` in `[old_lo, old_hi]` with `t * [lo, hi] = [top_lo, top_hi]`."""
    if not (math.isfinite(top_lo - top_hi) and math.isfinite(lo - hi)):
        return -math.inf, math.inf
    if lo > 0.0:
        least, most = top_lo / (hi if top_lo > 0.0 else lo), top_hi / (lo if top_hi > 0.0 else hi)
        return -_above(-min(least, 1e308)), _above(max(most, -1e308))
    if lo < 0.0 < hi and (top_lo > 0.0 or top_hi < 0.0):
        # The solutions leave a gap round zero, and an end of the old interval may lie in it.
        left, right = (top_lo / lo, top_lo / hi) if top_lo > 0.0 else (top_hi / hi, top_hi / lo)
        left, right = _above(max(left, -1e308)), -_above(-min(right, 1e308))
        return (right if old_lo > left else -math.inf), (left if old_hi < right else math.inf)
    return -math.inf, math.inf


@subroutine
def _precondition(ends: Any, first: int, pattern: Any, space: Any, m: int, n: int) -> None:
    """Load the entries as midpoints and padded radii, and invert the midpoint matrix."""
    entries, matrix, inverse, row_work, _, chosen = space
    count, margin = len(pattern), (m + n + 8) * ULP
    for lane in range(LANES):
        box = min(first + lane, ends.shape[1] - 1)
        for k in range(count):
            middle, radius = _midpoint_radius(ends[0, box, k], ends[1, box, k])
            entries[2 * k, lane], entries[2 * k + 1, lane] = middle, radius + margin * abs(middle)
    for k in range(m * n):
        store(matrix, k, 0.0)
        store(inverse, k, 0.0)
    for k in range(count):
        if pattern[k, 1] < n:
            store(matrix, pattern[k, 0] * n + pattern[k, 1], load(entries, 2 * k))
    _eliminate(matrix, row_work, chosen, m, n)
    for lane in range(LANES):
        for j in range(n):
            for i in range(n):
                inverse[i * m + chosen[j, lane], lane] = matrix[i * n + j, lane]


@subroutine
def _row_sum(pattern: Any, space: Any, i: int, m: int, n: int) -> None:
    """Row `i` of the preconditioned system, and in its last pair the sum off the diagonal."""
    entries, _, inverse, row, offsets, _ = space
    margin = (m + n + 8) * ULP
    for j in range(2 * n + 2):
        store(row, j, 0.0)
    for k in range(len(pattern)):
        weight, j = load(inverse, i * m + pattern[k, 0]), 2 * pattern[k, 1]
        store(row, j, load(row, j) + weight * load(entries, 2 * k))
        store(row, j + 1, load(row, j + 1) + magnitude(weight) * load(entries, 2 * k + 1))
    for j in range(n + 1):
        store(row, 2 * j + 1, load(row, 2 * j + 1) * (1.0 + margin) + TINY)
    middle = load(row, 2 * n)
    radius = load(row, 2 * n + 1) + magnitude(middle) * margin
    for j in range(n):
        if j != i:
            entry, centre, spread = load(row, 2 * j), load(offsets, 2 * j), load(offsets, 2 * j + 1)
            middle = middle + entry * centre
            radius = radius + magnitude(entry) * (spread + magnitude(centre) * margin + TINY)
            radius = radius + load(row, 2 * j + 1) * (magnitude(centre) + spread)
    store(row, 2 * n, middle)
    store(row, 2 * n + 1, radius * (1.0 + margin) + TINY)


@kernel
def hansen_sengupta(
    ends: Any,
    pattern: Any,
    m: int,
    free: Any,
    lo: Any,
    hi: Any,
    intersect: bool,
    found: Any,
    space: Any,
) -> None:
    """One step on each box, in place, for `m` equations in the columns `free`.

    `ends[:, box]` bounds the entries at `pattern`'s `(row, column)`, where column `n` holds the
    residuals at the centre; the centre follows them. Without `intersect` a box is replaced by its
    image, which still holds all of its roots.
    """
    n, count = len(free), len(pattern)
    row, offsets = space[3], space[4]
    for first in range(0, len(lo), LANES):
        lanes = min(LANES, len(lo) - first)
        _precondition(ends, first, pattern, space, m, n)
        for lane in range(lanes):
            box = first + lane
            found[box] = INTERIOR
            for j in range(n):
                centre = ends[0, box, count + j]
                offsets[2 * j, lane], offsets[2 * j + 1, lane] = _midpoint_radius(
                    -_above(centre - lo[box, free[j]]), _above(hi[box, free[j]] - centre)
                )
        for i in range(n):
            _row_sum(pattern, space, i, m, n)
            for lane in range(lanes):
                box = first + lane
                centre, old_lo, old_hi = ends[0, box, count + i], lo[box, free[i]], hi[box, free[i]]
                rest, spread = row[2 * n, lane], row[2 * n + 1, lane]
                diagonal, doubt = row[2 * i, lane], row[2 * i + 1, lane]
                old_least, old_most = -_above(centre - old_lo), _above(old_hi - centre)
                least, most = _divide(
                    -_above(rest + spread),
                    _above(spread - rest),
                    -_above(doubt - diagonal),
                    _above(diagonal + doubt),
                    old_least,
                    old_most,
                )
                new_lo, new_hi = -_sum_up(-centre, -least), _sum_up(centre, most)
                if new_lo > old_hi or new_hi < old_lo or new_lo > new_hi:
                    found[box] = REFUTED
                    continue
                if found[box] == INTERIOR and not (
                    old_lo < new_lo and new_hi < old_hi and doubt < diagonal
                ):
                    found[box] = UNKNOWN
                if intersect or not math.isfinite(new_hi - new_lo):
                    new_lo, new_hi = max(new_lo, old_lo), min(new_hi, old_hi)
                lo[box, free[i]], hi[box, free[i]] = new_lo, new_hi
                offsets[2 * i, lane], offsets[2 * i + 1, lane] = _midpoint_radius(
                    max(least, old_least), min(most, old_most)
                )


def work_space(entries: int, m: int, n: int) -> tuple[np.ndarray, ...]:
    rows = (2 * entries, m * n, m * n, 2 * n + 2, 2 * n)
    return (*(np.zeros((count, LANES)) for count in rows), np.zeros((m, LANES), np.int64))
