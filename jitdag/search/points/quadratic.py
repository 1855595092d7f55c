"""The convex quadratic programs of a local solve. Nothing here is a bound."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...engine.jit import kernel
from ...engine.work import CALL, charge
from ...lp.simplex import DONE, Simplex, move, new_simplex

# A row counts as dependent on the active ones when no more than this share of it is left.
_DEPENDENT = 1e-11


@kernel
def _solve(lp: Simplex, gram: Any, lower: Any, upper: Any, multipliers: Any, state: Any) -> None:
    """The dual method of Goldfarb and Idnani (1983), as pivots on the diagonal of the Gram matrix.

    Variable `i` is the multiplier of row `i`, and variable `count + i` its activity. `state` is 1 for
    a row held at its lower bound, -1 at its upper one, 0 for a free one and 2 for one given up.
    """
    count, tableau, value = len(state), lp.tableau, lp.value
    for program in range(len(gram)):
        for i in range(count):
            lp.nonbasic[i], lp.basic[i + 1], state[i] = i, count + i, 0
            value[i] = value[count + i] = 0.0
            for k in range(count):
                tableau[i + 1, k] = gram[program, i, k]
        row, sign, target = -1, 0, 0.0
        for _ in range(5 * count):
            lp.work[DONE] += 4 * count
            if row < 0:
                worst = 0.0
                for i in range(count):
                    below = lower[program, i] - value[count + i]
                    above = value[count + i] - upper[program, i]
                    if state[i] == 0 and max(below, above) > worst:
                        row, worst, sign = i, max(below, above), 1 if below > above else -1
                if row < 0:
                    break
                target = lower[program, row] if sign > 0 else upper[program, row]
            step, pivot = np.inf, row
            if tableau[row + 1, row] > _DEPENDENT * gram[program, row, row]:
                step = abs(target - value[count + row]) / tableau[row + 1, row]
            for i in range(count):
                rate = -sign * state[i] * tableau[i + 1, row]
                if abs(state[i]) == 1 and rate > _DEPENDENT and state[i] * value[i] < step * rate:
                    step, pivot = max(state[i] * value[i], 0.0) / rate, i
            if not step < np.inf:
                state[row], row = 2, -1
                continue
            move(lp, count, row, sign * step, 0)
            move(lp, count, pivot, 0.0, pivot + 1)
            state[pivot] = sign if pivot == row else 0
            row = -1 if pivot == row else row
        for i in range(count):
            multipliers[program, i] = value[i]


def least_norm(rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """For each program, multipliers `u` such that `y = u @ rows` is the shortest vector with
    `lower <= rows @ y <= upper`. A row that contradicts the others is left out."""
    count = rows.shape[1]
    multipliers, gram = np.empty(lower.shape), rows @ rows.transpose(0, 2, 1)
    lp = new_simplex(count, count)
    _solve(lp, gram, lower, upper, multipliers, np.zeros(count, np.int64))
    charge(CALL + lp.work[DONE] + gram.size * (2 + rows.shape[2] // 16))
    return multipliers
