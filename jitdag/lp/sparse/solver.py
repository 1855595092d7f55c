"""The kernel that bounds one box: simplex steps and rounds of cuts in turn, and then the proof.

The proof takes nothing from the simplex method but multipliers. They sum the true rows into one
inequality (Neumaier and Shcherbina, 2004), which bounds the objective's column from below, narrows
every other column by its reduced cost, or shows that the box is empty.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...engine.jit import kernel, subroutine
from ..simplex import DONE, FEASIBLE, Simplex, primal
from ..tighten import narrow_columns
from .pool import Pool, combine
from .separation import Terms, bound_slot, from_pool, from_terms
from .tableau import PIVOTS, ROWS, Basis, dual, price, release, rewrite, settle, total_cost

#: What `solve` returns for a box that is proved empty.
EMPTY = -3
#: Where the simplex method puts an infinite bound, in scaled units.
FAR = 1e6
#: A row that has had slack for so many programs leaves the tableau.
_OLDEST = 6
#: The tableau is written afresh after so many pivots, and so many more for each of its rows.
_STALE, _STALE_A_ROW = 300, 4
#: Rounds of the pool's rows that one call may take.
_MOST_ROUNDS = 200


class Space(NamedTuple):
    #: The point, and what `combine` gives.
    x: Any
    sums: Any
    #: The rows of a proof and their multipliers; and a number for each row of the pool.
    rows: Any
    multipliers: Any
    excess: Any


@subroutine
def _enter(lp: Simplex, basis: Basis, pool: Pool, terms: Terms, floor: Any, goal: int) -> None:
    """Move on to a box. `goal` is the objective's column, which rests at its upper bound."""
    n, afresh = len(lp.nonbasic), basis.counts[PIVOTS] > _STALE + _STALE_A_ROW * basis.counts[ROWS]
    if afresh:
        rewrite(lp, basis, pool)
    for j in range(n):
        lo, hi = floor[j, 0] / basis.scale[j], -floor[j, 1] / basis.scale[j]
        lp.lower[j], lp.upper[j] = max(lo, min(hi, 0.0) - FAR), min(hi, max(lo, 0.0) + FAR)
    lp.lower[goal] = lp.upper[goal]
    for slot in range(len(basis.source)):
        if basis.source[slot] >= 0:
            holds, row = bound_slot(lp, basis, pool, terms, floor, slot), basis.place[n + slot]
            basis.age[slot] = basis.age[slot] + 1 if row > 0 else 0
            if row > 0 and (basis.age[slot] > _OLDEST or not holds):
                release(lp, basis, row)
    settle(lp, basis, afresh)


@subroutine
def _prove(
    lp: Simplex,
    basis: Basis,
    pool: Pool,
    space: Space,
    floor: Any,
    ray: int,
    share: float,
    unit: float,
) -> bool:
    """By the multipliers of a row of the tableau (or none, for 0), and `share` times those of the cost.

    The cost is the objective in this `unit`; or something else, if that is infinite.
    """
    n, rows, multipliers = len(lp.nonbasic), space.rows, space.multipliers
    rows[0], multipliers[0], count, sign = len(basis.source), share / unit, 1, 0.0
    if ray:
        v = lp.basic[ray]
        sign = 1.0 if lp.value[v] > lp.upper[v] else -1.0
        if v >= n:
            rows[1], multipliers[1], count = basis.source[v - n], sign / basis.scale[v], 2
    for k in range(n):
        v, y = lp.nonbasic[k], -sign * lp.tableau[ray, k] - share * lp.tableau[0, k]
        if v >= n and y != 0.0:
            rows[count], multipliers[count] = basis.source[v - n], y / basis.scale[v]
            count += 1
    bound, size, terms = combine(pool, rows[:count], multipliers[:count], space.sums)
    lp.work[DONE] += 25 * n + 30 * count
    return narrow_columns(space.sums[0], space.sums[1], floor, bound, size, terms)


@kernel
def solve(
    lp: Simplex,
    basis: Basis,
    pool: Pool,
    terms: Terms,
    space: Space,
    floor: Any,
    planes: Any,
    goal: int,
    unit: float,
    limit: float,
    rounds: int,
    stall: float,
    is_new_cost: bool,
) -> tuple[int, float]:
    """Narrow `floor`, and return a status of `dual` or `EMPTY`, and the scaled cost.

    It stops at a cost above `limit`; and adds no cuts of terms after so many `rounds`, or once a
    round has gained less than `stall` times what is left to the limit.
    """
    n, x = len(lp.nonbasic), space.x
    _enter(lp, basis, pool, terms, floor, goal)
    if is_new_cost:
        status = dual(lp, basis, np.inf)
        price(lp, basis)
        if status == FEASIBLE:
            primal(lp, basis.counts[ROWS])
        for k in range(n):
            basis.place[lp.nonbasic[k]] = -k
        for i in range(1, basis.counts[ROWS] + 1):
            basis.counts[PIVOTS] += basis.place[lp.basic[i]] != i
            basis.place[lp.basic[i]] = i
        settle(lp, basis, False)
    # The objective's own row matters only under another cost, and with a cutoff.
    first = len(basis.source) + (unit < np.inf or floor[goal, 1] == -np.inf)
    status, cost, before = FEASIBLE, 0.0, -np.inf
    for turn in range(_MOST_ROUNDS):
        status = dual(lp, basis, limit)
        cost = total_cost(lp, basis)
        for j in range(n):
            x[j] = lp.value[j] * basis.scale[j]
        if status != FEASIBLE or turn == _MOST_ROUNDS - 1:
            break
        added = from_pool(lp, basis, pool, terms, floor, x, first, space.excess)
        if not added and turn > 1:
            if cost - before < stall * min(limit - cost, abs(cost) + 1.0):
                rounds = 0
            before = cost
        if rounds > 0:
            rounds -= not added
            added += from_terms(lp, basis, pool, terms, (floor, x, planes))
        if not added:
            break
    # The cost's lean gives a ray's residuals a sign in the columns that are unbounded.
    for share in (0.0, 1e-5, 1e-2):
        if status > 0 and not _prove(lp, basis, pool, space, floor, status, share, unit):
            return EMPTY, cost
    if not _prove(lp, basis, pool, space, floor, 0, 1.0, unit):
        return EMPTY, cost
    for j in range(n):
        if terms.integer[j]:
            floor[j, 0], floor[j, 1] = np.ceil(floor[j, 0]), np.ceil(floor[j, 1])
        if floor[j, 0] > -floor[j, 1]:
            return EMPTY, cost
    return status, cost
