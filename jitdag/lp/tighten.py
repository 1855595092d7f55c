"""Narrowing boxes by linear programs, whose rows are cuts made as they are needed.

The simplex method sees a shifted and scaled copy of each cut, and is not trusted. Its multipliers
combine the true cuts into one inequality, with a bound on the rounding error (Neumaier and
Shcherbina, 2004), and that inequality then narrows every column or proves the box empty.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..engine.jit import kernel, subroutine
from .cuts import EPSILON, UNDERFLOW, Estimates, Graph, cut, estimate
from .simplex import DONE, FEASIBLE, LIMIT, STALLED, Simplex, dual, express, primal

#: Where the simplex method puts an infinite bound, in the units of the finite one.
_FAR = 1e7
#: A cost that leans towards an infinite bound gives that column's residual a known sign.
_LEAN = 1e-9
#: The fractional parts of its multiples lie far apart, so they break ties among the costs.
_GOLDEN = 0.618
#: A ray that fails to prove infeasibility is tried again with this much of the cost, for its lean.
_COST_IN_RAY = 1e-3
#: A scaled cut must cut off this much to be added.
_LEAST_VIOLATION = 1e-9
#: Shares of a side: a bound is not tried if a feasible point is this close to it, and no more cuts
#: are made for a bound that the last ones moved by less than this.
_ATTAINED, _STALL = 0.04, 0.02


class Work(NamedTuple):
    """Cut `r` is `rows[r] . x <= sides[r, 0]`, from the target `source[r]`.

    The simplex method has it times `sides[r, 1]`, in `t` with `x = origin + scale * t`.
    """

    rows: Any
    sides: Any
    source: Any
    origin: Any
    scale: Any
    combined: Any
    doubt: Any
    multiplier: Any
    untried: Any


@subroutine
def _least(coefficient: float, doubt: float, floor: Any, j: int) -> float:
    """The least product of a column with a coefficient that is known up to `doubt`."""
    if doubt == 0.0:
        return 0.0
    lo, hi = floor[j, 0], -floor[j, 1]
    at_lo = lo * (coefficient + doubt if lo < 0.0 else coefficient - doubt)
    at_hi = hi * (coefficient + doubt if hi < 0.0 else coefficient - doubt)
    return -np.inf if np.isnan(at_lo) or np.isnan(at_hi) else min(at_lo, at_hi)


@subroutine
def _certify(lp: Simplex, work: Work, floor: Any, count: int, row: int, cost: float) -> bool:
    """Narrow the columns by the multipliers in a row of the tableau, plus `cost` times those of the
    cost; false if nothing is left.

    A sum of `k` products is off by at most `k * EPSILON / 2` times the sum of their sizes (Higham,
    Accuracy and Stability of Numerical Algorithms, 3.1). Twice that, and four terms more, also
    covers the rounding of the products and quotients that the sum goes into.
    """
    n, combined, doubt, multiplier = len(lp.nonbasic), work.combined, work.doubt, work.multiplier
    for r in range(count):
        multiplier[r] = 0.0
    sign = -1.0
    if row and lp.basic[row] >= n:
        multiplier[lp.basic[row] - n] = work.sides[lp.basic[row] - n, 1]
    elif row and lp.value[lp.basic[row]] < lp.lower[lp.basic[row]]:
        sign = 1.0
    for k in range(n):
        combined[k] = doubt[k] = 0.0
        if lp.nonbasic[k] >= n:
            r = lp.nonbasic[k] - n
            multiplier[r] = (sign * lp.tableau[row, k] - cost * lp.tableau[0, k]) * work.sides[r, 1]
    bound = size = 0.0
    terms = 4
    for r in range(count):
        y = multiplier[r]
        if y > 0.0:
            terms += 1
            bound, size = bound + y * work.sides[r, 0], size + abs(y * work.sides[r, 0])
            for j in range(n):
                term = y * work.rows[r, j]
                combined[j] += term
                doubt[j] += abs(term) + (UNDERFLOW if work.rows[r, j] != 0.0 else 0.0)
    lp.work[DONE] += 2 * count + (terms + 8) * n
    for j in range(n):
        doubt[j] *= terms * EPSILON
    return narrow_columns(combined, doubt, floor, bound, size, terms)


@subroutine
def narrow_columns(
    combined: Any, doubt: Any, floor: Any, bound: float, size: float, terms: int
) -> bool:
    """Narrow the columns by `combined . x <= bound`; false if nothing is left.

    Each coefficient is known up to its `doubt`, which is zero only for an exact zero and has room for
    a few more roundings. `bound` is a rounded sum of at most `terms - 4` products of this total `size`.
    """
    n = len(combined)
    # The largest term is kept out of the sum: it may be infinite, or swamp the others.
    largest, apart = 0, 0.0
    for j in range(n):
        if not doubt[j] < np.inf:
            return True
        term = _least(combined[j], doubt[j], floor, j)
        if abs(term) > abs(apart):
            largest, apart, term = j, term, apart
        bound, size = bound - term, size + abs(term)
    rest = bound + ((terms + n) * EPSILON * size + UNDERFLOW)
    if not size < np.inf or apart == np.inf:
        return True
    room = (bound - apart) + ((terms + n) * EPSILON * (size + abs(apart)) + UNDERFLOW)
    if room < 0.0:
        return False
    for j in range(n):
        steep = abs(combined[j])
        if steep > 2.0 * doubt[j]:
            top = rest if j == largest else room + _least(combined[j], doubt[j], floor, j)
            end = top / (steep - doubt[j] if top > 0.0 else steep + doubt[j]) + UNDERFLOW
            side = int(combined[j] > 0.0)
            if floor[j, side] < -end < np.inf:
                floor[j, side] = -end
                if floor[j, 0] > -floor[j, 1]:
                    return False
    return True


@subroutine
def _separate(
    graph: Graph, at: Estimates, lp: Simplex, work: Work, planes: Any, count: int, every: bool
) -> tuple[int, int]:
    """Add the cuts that the point in `at` violates, or `every` one that the box does.

    Returns the number of rows, and how many of them are new.
    """
    n, origin, scale, scaled = len(lp.nonbasic), work.origin, work.scale, work.combined
    estimate(graph, at, planes, n)
    lp.work[DONE] += 8 * len(graph.nodes)
    added = 0
    for target in range(len(graph.limits)):
        node, side = graph.targets[target, 0], int(graph.limits[target, 0] < 0.0)
        if not every and not at.under[node, side] > graph.limits[target, 1]:
            continue
        bound = shifted = cut(graph, at, planes, n, target)
        lp.work[DONE] += 6 * n + 12 * (graph.targets[target + 1, 1] - graph.targets[target, 1])
        norm = most = activity = 0.0
        for j in range(n):
            scaled[j] = at.weight[j] * scale[j]
            shifted -= at.weight[j] * origin[j]
            norm = max(norm, abs(scaled[j]))
            most += max(scaled[j] * lp.lower[j], scaled[j] * lp.upper[j])
            activity += scaled[j] * lp.value[j]
        norm = max(norm, 1e-6 * abs(shifted), UNDERFLOW)
        if not np.inf > (most if every else activity) - shifted > _LEAST_VIOLATION * norm:
            continue
        row = count + 1
        if count < len(work.source):
            lp.basic[row], count = n + count, row
        else:  # the cut with the most slack makes way
            row, slackest = 0, 0.0
            for i in range(1, count + 1):
                slack = lp.upper[lp.basic[i]] - lp.value[lp.basic[i]]
                if lp.basic[i] >= n and slack > slackest:
                    row, slackest = i, slack
            if not row:
                break
        variable = lp.basic[row]
        for j in range(n):
            work.rows[variable - n, j] = at.weight[j]
            scaled[j] /= norm
        work.sides[variable - n, 0], work.sides[variable - n, 1] = bound, 1.0 / norm
        work.source[variable - n] = target
        lp.lower[variable], lp.upper[variable] = -np.inf, shifted / norm
        lp.value[variable] = express(lp, count, row, scaled)
        added += 1
    return count, added


@subroutine
def _start(at: Estimates, lp: Simplex, work: Work) -> None:
    """Scale the columns, and put the simplex method at the middle of the box, with no rows."""
    for j in range(len(lp.nonbasic)):
        lo, hi = at.floor[j, 0], -at.floor[j, 1]
        origin, width = min(max(0.0, lo), hi), hi - lo
        scale = width if width < 1e150 else max(abs(origin), 1.0)
        lower, upper = max((lo - origin) / scale, -_FAR), min((hi - origin) / scale, _FAR)
        if not width > UNDERFLOW:
            lower = upper = scale = 0.0
        work.origin[j], work.scale[j], lp.nonbasic[j] = origin, scale, j
        lp.lower[j], lp.upper[j] = lower, upper
        lp.value[j] = 0.5 * (lower + upper) if width < 1e150 else 0.0
        at.under[j, 0] = origin + scale * lp.value[j]
        at.under[j, 1] = -at.under[j, 0]


@subroutine
def _next_goal(at: Estimates, lp: Simplex, work: Work, solved: bool) -> int:
    """The untried bound that is nearest to the point, as twice its column plus its side; or -1."""
    goal, nearest = -1, np.inf
    for k in range(len(work.untried)):
        if work.untried[k]:
            j, sign = k >> 1, 1.0 - 2.0 * (k & 1)
            point = work.origin[j] + work.scale[j] * lp.value[j]
            distance = min((sign * point - at.floor[j, k & 1]) / work.scale[j], _FAR)
            if not distance > (_ATTAINED if solved else -np.inf):
                work.untried[k] = False
            elif distance < nearest:
                goal, nearest = k, distance
    return goal


@kernel
def tighten(
    graph: Graph,
    at: Estimates,
    lp: Simplex,
    work: Work,
    boxes: tuple[Any, Any, Any, Any, Any],
    results: tuple[Any, Any, Any],
    goals: Any,
    effort: tuple[int, int, int, int, int],
) -> None:
    """Narrow each box that is alive.

    `boxes` are the bounds of the boxes, the bounds of the nodes' ranges, and the planes. `effort` is
    the column to minimise first (or -1), the rounds of cuts for that, the rounds for each of the other
    bounds, which `goals` marks, and the work that a box may take for the first and for the others.
    `results` are whether a box is alive, and the point and the multipliers (by target) of the first
    program. A program that is cut short still gives a true bound.
    """
    lo, hi, range_lo, range_hi, planes = boxes
    alive, points, multipliers = results
    n, floor = len(lp.nonbasic), at.floor
    for box in range(len(lo)):
        if not alive[box]:
            continue
        for node in range(len(floor)):
            place = graph.nodes[node, 2]
            floor[node, 0] = range_lo[box, place] if place >= 0 else -np.inf
            floor[node, 1] = -range_hi[box, place] if place >= 0 else -np.inf
        for j in range(lo.shape[1]):
            floor[j, 0], floor[j, 1] = max(floor[j, 0], lo[box, j]), max(floor[j, 1], -hi[box, j])
        _start(at, lp, work)
        for k in range(len(goals)):
            work.untried[k] = goals[k] and work.scale[k >> 1] > 0.0
        count, first, ties = 0, True, 0.0
        lp.work[LIMIT] = lp.work[DONE] + effort[3]
        goal, rounds = 2 * effort[0], effort[1]
        while True:
            cost = work.combined
            for j in range(n):
                cost[j] = _LEAN * (int(floor[j, 0] == -np.inf) - int(floor[j, 1] == -np.inf))
                if cost[j] == 0.0:
                    cost[j] = ties * (1.0 + _GOLDEN * j % 1.0)
            if goal >= 0:
                cost[goal >> 1], work.untried[goal] = 1.0 - 2.0 * (goal & 1), False
            express(lp, count, 0, cost)
            primal(lp, count)
            status, before = FEASIBLE, -np.inf
            for turn in range(rounds):
                every = turn == 0 and (first or count == 0 < ties)
                if not every:
                    if goal >= 0:
                        sign = 1.0 - 2.0 * (goal & 1)
                        now = sign * lp.value[goal >> 1]
                        far = lp.lower[goal >> 1] if goal & 1 else lp.upper[goal >> 1]
                        if turn > 2 and now - before < _STALL * min(sign * far - now, 1.0):
                            break
                        before = now
                    for j in range(n):
                        at.under[j, 0] = work.origin[j] + work.scale[j] * lp.value[j]
                        at.under[j, 1] = -at.under[j, 0]
                count, added = _separate(graph, at, lp, work, planes[box], count, every)
                status = dual(lp, count)
                if status != FEASIBLE or not (added or every):
                    break
            for share in (0.0, _COST_IN_RAY):
                alive[box] = _certify(lp, work, floor, count, max(status, 0), share)
                if status <= FEASIBLE or not alive[box]:
                    break
            if first:
                lp.work[LIMIT] = lp.work[DONE] + effort[4]
                for j in range(points.shape[1]):
                    points[box, j] = work.origin[j] + work.scale[j] * lp.value[j]
                for r in range(count if status != STALLED else 0):
                    multipliers[box, work.source[r]] += max(work.multiplier[r], 0.0)
            # Among equal costs the dual method may cycle. Then it begins again, with unequal ones.
            is_solved = status == FEASIBLE
            if not is_solved and not ties and not (first and goal >= 0):
                _start(at, lp, work)
                count, ties, status = 0, _LEAN, FEASIBLE
            goal, rounds, first = (
                _next_goal(at, lp, work, is_solved),
                effort[2],
                False,
            )
            if goal < 0 or status != FEASIBLE or not alive[box] or lp.work[DONE] > lp.work[LIMIT]:
                break
        for j in range(lo.shape[1]):
            lo[box, j], hi[box, j] = floor[j, 0] + 0.0, 0.0 - floor[j, 1]
            alive[box] &= lo[box, j] <= hi[box, j]
