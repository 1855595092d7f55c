"""Small convex quadratic programs over a box, by a primal active set method. They are not trusted."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...engine.jit import kernel, subroutine

#: The share of its size that is added to the diagonal, so that a singular matrix has a factor.
_RIDGE = 1e-14


@subroutine
def _newton_step(matrix: Any, factor: Any, held: Any, step: Any) -> None:
    """Solve in place by Cholesky's method, with 0 for the entries that are held."""
    n = len(step)
    for i in range(n):
        for j in range(i + 1):
            entry = 0.0 if held[i] or held[j] else matrix[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = entry / factor[j, j]
            else:
                factor[i, i] = math.sqrt(max(entry, 0.0) + _RIDGE * matrix[i, i] + 1e-300)
        entry = 0.0 if held[i] else step[i]
        for k in range(i):
            entry -= factor[i, k] * step[k]
        step[i] = entry / factor[i, i]
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]


@subroutine
def minimise(matrix: Any, linear: Any, lo: Any, hi: Any, x: Any, space: Any) -> None:
    """Move `x` to the least of `x' matrix x / 2 + linear . x`; only the lower triangle is read."""
    factor, held, step = space
    n = len(x)
    for j in range(n):
        held[j] = not lo[j] < x[j] < hi[j]
    is_least = False
    for _ in range(6 * n + 2):
        freed, steepest = -1, 0.0
        for j in range(n):
            step[j] = -linear[j]
            for k in range(n):
                step[j] -= matrix[max(j, k), min(j, k)] * x[k]
            gain = step[j] * ((hi[j] if step[j] > 0.0 else lo[j]) - x[j])
            if held[j] and gain > steepest:
                freed, steepest = j, gain
        if is_least:
            if freed < 0:
                break
            held[freed] = False
        _newton_step(matrix, factor, held, step)
        share, blocked = 1.0, -1
        for j in range(n):
            if not abs(step[j]) < math.inf:
                return
            room = (hi[j] if step[j] > 0.0 else lo[j]) - x[j]
            if share * abs(step[j]) > abs(room):
                share, blocked = room / step[j], j
        for j in range(n):
            x[j] = min(max(x[j] + share * step[j], lo[j]), hi[j])
        is_least = blocked < 0
        if not is_least:
            x[blocked], held[blocked] = hi[blocked] if step[blocked] > 0.0 else lo[blocked], True


def work_space(n: int) -> tuple[np.ndarray, ...]:
    return np.zeros((n, n)), np.zeros(n, bool), np.zeros(n)


@kernel
def _minimise_each(matrices: Any, linear: Any, lo: Any, hi: Any, x: Any, space: Any) -> None:
    for k in range(len(x)):
        minimise(matrices[k], linear[k], lo[k], hi[k], x[k], space)


def minimisers(matrices: Any, linear: Any, lo: Any, hi: Any) -> np.ndarray:
    """For a batch of programs, whose boxes hold 0."""
    x = np.zeros(linear.shape)
    arrays = map(np.ascontiguousarray, (matrices, linear, lo, hi))
    _minimise_each(*arrays, x, work_space(x.shape[1]))
    return x
