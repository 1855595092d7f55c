"""The dual simplex method on a tableau that lasts from box to box. It only makes suggestions.

The tableau is that of `lp/simplex.py`, and holds only the rows of the pool that have lately been
needed, each in a *slot*. Every variable has two finite bounds, so any basis can be made dual feasible
by moving nonbasic variables from one to the other. That is why any box can start from any other's basis.
Pricing is Devex (Harris, 1973), and the ratio test flips bounds.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...engine.jit import subroutine
from ..simplex import DONE, FEASIBLE, LIMIT, STALLED, Simplex, add_multiple
from .pool import Pool

#: What `dual` returns once the cost has passed its limit.
CUT_OFF = -2
#: In scaled units: the excess and the wrong reduced cost that are let pass.
FEASIBILITY, _OPTIMALITY = 1e-9, 1e-10
#: Entries below the first are noise and become zero; below the second they are no pivots; and below
#: the third they are pivots only for want of better.
_NOISE, _LEAST_PIVOT, _POOR_PIVOT = 1e-13, 1e-9, 1e-6
#: The entries of `Basis.counts`: the tableau's rows, and the pivots since it was last written afresh.
ROWS, PIVOTS = 0, 1
#: A pivot row with fewer than one entry in so many is applied entry by entry.
_SPARSE = 6


class Basis(NamedTuple):
    """What goes with a `Simplex`, whose variable `n + k` is the activity of the row in slot `k`."""

    #: By variable: its row in the tableau, or its column negated; and its unit.
    place: Any
    scale: Any
    #: By slot: the row of the pool or -1, and the boxes since it was last tight.
    source: Any
    age: Any
    #: By row of the pool: whether it is in a slot.
    is_loaded: Any
    #: The scaled cost of each column, and the Devex weight of each row.
    cost: Any
    weight: Any
    counts: Any
    #: Work space, as long as there are variables.
    listed: Any
    amounts: Any


@subroutine
def exchange(lp: Simplex, basis: Basis, pivot: int, column: int) -> None:
    tableau, listed, weight, n = lp.tableau, basis.listed, basis.weight, len(lp.nonbasic)
    inverse, count, touched = 1.0 / tableau[pivot, column], 0, 0
    for k in range(n):
        if abs(tableau[pivot, k]) > _NOISE:
            tableau[pivot, k] *= -inverse
            listed[count] = k
            count += 1
        else:
            tableau[pivot, k] = 0.0
    tableau[pivot, column] = inverse
    heavy = weight[pivot] * inverse * inverse
    for i in range(basis.counts[ROWS] + 1):
        factor = tableau[i, column]
        if factor != 0.0 and i != pivot:
            tableau[i, column] = 0.0
            if abs(factor) > _NOISE:
                weight[i], touched = max(weight[i], factor * factor * heavy), touched + 1
                if _SPARSE * count < n:
                    for e in range(count):
                        at = np.uint64(listed[e])  # which spares the test for a negative index
                        tableau[i, at] += factor * tableau[pivot, at]
                else:
                    add_multiple(tableau, i, pivot, factor)
    weight[pivot] = max(heavy, 1.0)
    lp.basic[pivot], lp.nonbasic[column] = lp.nonbasic[column], lp.basic[pivot]
    basis.place[lp.basic[pivot]], basis.place[lp.nonbasic[column]] = pivot, -column
    basis.counts[PIVOTS] += 1
    lp.work[DONE] += 2 * (n + basis.counts[ROWS]) + touched * (8 + min(count, n // _SPARSE))


@subroutine
def _shift(lp: Simplex, basis: Basis, count: int) -> None:
    """The basic variables follow the `listed` nonbasic ones, which have moved by their `amounts`."""
    tableau, listed, amounts = lp.tableau, basis.listed, basis.amounts
    for i in range(1, basis.counts[ROWS] + 1 if count else 0):
        total = 0.0
        for e in range(count):
            total += tableau[i, np.uint64(listed[e])] * amounts[e]
        lp.value[lp.basic[i]] += total
    lp.work[DONE] += count * basis.counts[ROWS]


@subroutine
def settle(lp: Simplex, basis: Basis, afresh: bool) -> None:
    """Put each nonbasic variable at the bound that its cost asks for, and let the others follow."""
    count = 0
    for i in range(1, basis.counts[ROWS] + 1):
        basis.weight[i] = 1.0
        if afresh:
            lp.value[lp.basic[i]] = 0.0
    for k in range(len(lp.nonbasic)):
        v, cost = lp.nonbasic[k], lp.tableau[0, k]
        old, lower, upper = lp.value[v], lp.lower[v], lp.upper[v]
        if abs(cost) > 10.0 * _OPTIMALITY:
            new = lower if cost > 0.0 else upper
        else:
            new = lower if old - lower <= upper - old else upper
        lp.value[v], amount = new, new if afresh else new - old
        if amount != 0.0:
            basis.listed[count], basis.amounts[count] = k, amount
            count += 1
    _shift(lp, basis, count)


@subroutine
def _add_column(lp: Simplex, basis: Basis, row: int, j: int, factor: float) -> None:
    """Add a multiple of the model's column `j`, in terms of the nonbasic variables, to a row."""
    if basis.place[j] > 0:
        add_multiple(lp.tableau, row, basis.place[j], factor)
        lp.work[DONE] += len(lp.nonbasic) // 4
    else:
        lp.tableau[row, -basis.place[j]] += factor


@subroutine
def price(lp: Simplex, basis: Basis) -> None:
    for k in range(len(lp.nonbasic)):
        lp.tableau[0, k] = 0.0
    for j in range(len(lp.nonbasic)):
        _add_column(lp, basis, 0, j, basis.cost[j])


@subroutine
def append(lp: Simplex, basis: Basis, pool: Pool, slot: int) -> None:
    """Write the row in a slot into the tableau, with its activity basic."""
    n, r = len(lp.nonbasic), basis.source[slot]
    basis.counts[ROWS] += 1
    row, value = basis.counts[ROWS], 0.0
    for k in range(n):
        lp.tableau[row, k] = 0.0
    for e in range(pool.span[r, 0], pool.span[r, 1]):
        j = pool.index[e]
        factor = pool.entry[e, 0] * basis.scale[j] / basis.scale[n + slot]
        _add_column(lp, basis, row, j, factor)
        value += factor * lp.value[j]
    lp.basic[row], basis.place[n + slot], basis.weight[row] = n + slot, row, 1.0
    lp.value[n + slot] = value
    lp.work[DONE] += 50 + n // 4


@subroutine
def release(lp: Simplex, basis: Basis, row: int) -> None:
    """Take a row whose activity is basic out of the tableau; the last one takes its place."""
    last, slot = basis.counts[ROWS], lp.basic[row] - len(lp.nonbasic)
    basis.is_loaded[basis.source[slot]], basis.source[slot] = False, -1
    for k in range(len(lp.nonbasic)):
        lp.tableau[row, k] = lp.tableau[last, k]
    lp.basic[row], basis.weight[row] = lp.basic[last], basis.weight[last]
    basis.place[lp.basic[row]], basis.counts[ROWS] = row, last - 1
    lp.work[DONE] += len(lp.nonbasic) // 4


@subroutine
def rewrite(lp: Simplex, basis: Basis, pool: Pool) -> None:
    """Write the tableau afresh from the tight rows, which rids it of its rounding errors."""
    n, was_basic = len(lp.nonbasic), basis.amounts
    for j in range(n):
        was_basic[j], basis.place[j], lp.nonbasic[j] = basis.place[j] > 0, -j, j
    basis.counts[ROWS] = 0
    for slot in range(len(basis.source)):
        if basis.source[slot] >= 0 and basis.place[n + slot] > 0:
            basis.is_loaded[basis.source[slot]], basis.source[slot] = False, -1
        elif basis.source[slot] >= 0:
            append(lp, basis, pool, slot)
            row, column, largest = basis.counts[ROWS], -1, _POOR_PIVOT
            for k in range(n):
                if lp.nonbasic[k] < n and was_basic[k] and abs(lp.tableau[row, k]) > largest:
                    column, largest = k, abs(lp.tableau[row, k])
            if column >= 0:
                exchange(lp, basis, row, column)
    basis.counts[PIVOTS] = 0
    price(lp, basis)


@subroutine
def _ratio_test(lp: Simplex, basis: Basis, pivot: int, change: float) -> int:
    """The column that enters as a basic variable moves by `change`, or -1. Those passed are flipped."""
    tableau, listed, rooms = lp.tableau, basis.listed, basis.amounts
    count, flipped, slope = 0, 0, abs(change)
    for k in range(len(lp.nonbasic)):
        if abs(tableau[pivot, k]) > _LEAST_PIVOT:
            v = lp.nonbasic[k]
            room = (lp.upper[v] if tableau[pivot, k] * change > 0.0 else lp.lower[v]) - lp.value[v]
            if room != 0.0:
                listed[count], rooms[count] = k, room
                count += 1
    column, kept = -1, 0
    while flipped < count and slope > FEASIBILITY:
        reach, before, best, largest = np.inf, flipped, -1, 0.0
        for e in range(flipped, count):
            cost = max(tableau[0, listed[e]] if rooms[e] > 0.0 else -tableau[0, listed[e]], 0.0)
            reach = min(reach, (cost + _OPTIMALITY) / abs(tableau[pivot, listed[e]]))
        for e in range(before, count):
            k, room = listed[e], rooms[e]
            rate = abs(tableau[pivot, k])
            if not (tableau[0, k] if room > 0.0 else -tableau[0, k]) > reach * rate:
                listed[e], rooms[e] = listed[flipped], rooms[flipped]
                listed[flipped], rooms[flipped] = k, room
                flipped, slope = flipped + 1, slope - rate * abs(room)
                if rate > largest:
                    best, largest = k, rate
        lp.work[DONE] += 5 * (count - before)
        if flipped == before:
            return -1
        if largest > _POOR_PIVOT or column < 0 or abs(tableau[pivot, column]) < largest:
            column, kept = best, before
    if slope > FEASIBILITY:
        return -1
    for e in range(kept):
        v = lp.nonbasic[listed[e]]
        lp.value[v] = lp.upper[v] if rooms[e] > 0.0 else lp.lower[v]
    _shift(lp, basis, kept)
    return column


@subroutine
def total_cost(lp: Simplex, basis: Basis) -> float:
    total = 0.0
    for j in range(len(lp.nonbasic)):
        total += basis.cost[j] * lp.value[j]
    return total


@subroutine
def dual(lp: Simplex, basis: Basis, limit: float) -> int:
    """Go on until the point is feasible or costs more than `limit`; or return a row that cannot be."""
    tableau, lower, upper, value, basic, nonbasic, work = lp
    rows = basis.counts[ROWS]
    for _ in range(200 + 5 * rows):
        pivot, worst = 0, 0.0
        for i in range(1, rows + 1):
            v = basic[i]
            excess = max(value[v] - upper[v], lower[v] - value[v])
            if excess > FEASIBILITY and excess * excess > worst * basis.weight[i]:
                pivot, worst = i, excess * excess / basis.weight[i]
        work[DONE] += 4 * rows + 3 * len(nonbasic)
        if total_cost(lp, basis) > limit:
            return CUT_OFF
        if not pivot:
            return FEASIBLE
        if work[DONE] > work[LIMIT]:
            break
        leaving = basic[pivot]
        bound = upper[leaving] if value[leaving] > upper[leaving] else lower[leaving]
        column = _ratio_test(lp, basis, pivot, bound - value[leaving])
        if column < 0:
            if abs(bound - value[leaving]) > 100.0 * FEASIBILITY * (1.0 + abs(bound)):
                return pivot
            value[leaving] = bound  # rounding may account for so little
            continue
        step = (bound - value[leaving]) / tableau[pivot, column]
        if tableau[0, column] * step < 0.0:
            tableau[0, column] = 0.0
        for i in range(1, rows + 1):
            value[basic[i]] += step * tableau[i, column]
        value[nonbasic[column]] += step
        value[leaving] = bound
        exchange(lp, basis, pivot, column)
    return STALLED
