"""Finding the rows that a point violates: in the pool, and among the planes of the nonlinear terms.

A term's cut goes into a scratch row, `a . x <= upper`, and stays in the tableau for later boxes.
McCormick's planes get a new side in each box, from the corners of that box. Any other cut has
conditions on its columns, and is void in a box that does not meet them.

Boxes are given as `floor`: for each column, a lower bound on it and one on its negative.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...engine.jit import subroutine
from ..cuts import EPSILON, UNDERFLOW
from ..simplex import DONE, Simplex
from .pool import SCRATCH, Pool
from .tableau import FEASIBILITY, ROWS, Basis, append, release

#: Kinds of terms: `w = p * q`, `w = p * p`, any other operation on `p` and perhaps `q`, and `hypot`,
#: which has tangents beside those planes.
PRODUCT, SQUARE, OTHER, NORM = range(4)
#: A scaled cut of a term must cut off this much.
_LEAST_VIOLATION = 20 * FEASIBILITY
#: A round takes the rows of the pool that are violated by at least this share of the most.
_NEAR_WORST = 0.05
#: A cut with a scaled coefficient this many times that of its term says nothing in doubles.
_STEEPEST = 1e9


class Terms(NamedTuple):
    #: By term: its kind; the columns `w`, `p` and `q`; and the place and the number of its planes on
    #: each side, which are laid out as in `lp/planes.py`.
    table: Any
    #: By term: whether the relaxation needs planes below `w`, and above.
    needs: Any
    #: `(terms, ring, 7)`: `sign * w >= c + s * p` for some `s` within `radius` of `slope`, while `p` is
    #: in a range. The entries are `sign`, `c`, `slope`, `radius`, the `floor` of that range, and
    #: whether that is the range at all the points that matter.
    tangents: Any
    #: By term: a binary column or -1; the value that switches the term off; and then the `floor` of
    #: `w` and that of `p`.
    switches: Any
    #: By term: for a product `q * h(p / q)`, the term `h`, else -1; and for both of them, the columns
    #: `p` and `q`, else -1.
    perspectives: Any
    #: By column.
    integer: Any
    #: By scratch row: its kind, and for each entry the least `floor` under which the row holds.
    kinds: Any
    conditions: Any


@subroutine
def _corner_side(pool: Pool, floor: Any, r: int, kind: int) -> float:
    """The most that `sign * (p - a) * (q - b) - sign * a * b` can be, which is a row's activity.

    That is at a corner of the box; for a square, which is convex, at an end of the side.
    """
    e = SCRATCH * r
    sign, p, q = pool.entry[e, 0], pool.index[e + 1], pool.index[e + 2]
    b, a, top = -sign * pool.entry[e + 1, 0], -sign * pool.entry[e + 2, 0], -np.inf
    for i in range(2):
        for k in range(2):
            left, right = (1 - 2 * i) * floor[p, i] - a, (1 - 2 * k) * floor[q, k] - b
            if kind == PRODUCT or i == k:
                top = max(top, sign * left * right if left != 0.0 and right != 0.0 else 0.0)
    side = (top - sign * a * b) + (4.0 * EPSILON * (abs(top) + abs(a * b)) + UNDERFLOW)
    return side if abs(side) < np.inf else np.inf


@subroutine
def bound_slot(lp: Simplex, basis: Basis, pool: Pool, terms: Terms, floor: Any, slot: int) -> bool:
    """Set the sides of a slot's row for a box, and the bounds of its variable; false if it is void."""
    r, v = basis.source[slot], len(lp.nonbasic) + slot
    holds, least, most = True, 0.0, 0.0
    for e in range(pool.span[r, 0], pool.span[r, 1]):
        j = pool.index[e]
        factor = pool.entry[e, 0] * basis.scale[j] / basis.scale[v]
        least += min(factor * lp.lower[j], factor * lp.upper[j])
        most += max(factor * lp.lower[j], factor * lp.upper[j])
        if r == slot and terms.kinds[r] == OTHER:
            holds &= floor[j, 0] >= terms.conditions[e, 0] and floor[j, 1] >= terms.conditions[e, 1]
    if r == slot and terms.kinds[r] != OTHER:
        pool.sides[r, 1] = _corner_side(pool, floor, r, terms.kinds[r])
    elif not holds:
        pool.sides[r, 1] = np.inf
    lower, upper = pool.sides[r, 0] / basis.scale[v], pool.sides[r, 1] / basis.scale[v]
    lp.lower[v] = lower if lower > -np.inf else min(least, upper) - 1.0
    lp.upper[v] = upper if upper < np.inf else max(most, lower) + 1.0
    lp.work[DONE] += 20 + 5 * (pool.span[r, 1] - pool.span[r, 0])
    return lower > -np.inf or upper < np.inf


@subroutine
def _free_slot(lp: Simplex, basis: Basis) -> int:
    """If all are taken, the rows with slack make way; -1 if there is none."""
    if basis.counts[ROWS] == len(basis.source):
        for i in range(basis.counts[ROWS], 0, -1):
            v = lp.basic[i]
            if v >= len(lp.nonbasic) and lp.lower[v] < lp.value[v] < lp.upper[v]:
                release(lp, basis, i)
    for slot in range(len(basis.source)):
        if basis.source[slot] < 0:
            return slot
    return -1


@subroutine
def _violation(basis: Basis, pool: Pool, x: Any, r: int) -> tuple[float, float]:
    """How far a point is outside a row, in the row's unit; and that unit."""
    activity, unit = 0.0, UNDERFLOW
    for e in range(pool.span[r, 0], pool.span[r, 1]):
        j = np.uint64(pool.index[e])
        activity += pool.entry[e, 0] * x[j]
        unit = max(unit, abs(pool.entry[e, 0]) * basis.scale[j])
    return max(activity - pool.sides[r, 1], pool.sides[r, 0] - activity) / unit, unit


@subroutine
def _load(
    lp: Simplex, basis: Basis, pool: Pool, terms: Terms, floor: Any, slot: int, r: int, unit: float
) -> None:
    basis.source[slot], basis.age[slot], basis.is_loaded[r] = r, 0, True
    basis.scale[len(lp.nonbasic) + slot] = unit
    bound_slot(lp, basis, pool, terms, floor, slot)
    append(lp, basis, pool, slot)


@subroutine
def from_pool(
    lp: Simplex, basis: Basis, pool: Pool, terms: Terms, floor: Any, x: Any, first: int, excess: Any
) -> int:
    """Load the most violated rows from `first` on, and return their number."""
    worst, added = 0.0, 0
    for r in range(first, len(pool.sides)):
        excess[r] = 0.0 if basis.is_loaded[r] else _violation(basis, pool, x, r)[0]
        worst = max(worst, min(excess[r], 1.0))
    lp.work[DONE] += 2 * (len(pool.index) - pool.span[first - 1, 1]) + 4 * (len(pool.sides) - first)
    for r in range(first, len(pool.sides)):
        if excess[r] > max(_NEAR_WORST * worst, 2.0 * FEASIBILITY):
            slot = _free_slot(lp, basis)
            if slot < 0 or 2 * added > len(x) + 40:
                break
            _load(lp, basis, pool, terms, floor, slot, r, _violation(basis, pool, x, r)[1])
            added += 1
    return added


@subroutine
def _switch_off(pool: Pool, terms: Terms, t: int, r: int) -> None:
    """Strengthen a cut in `w` and `p` by what it is when the term is switched off.

    With `off` the most that its activity can be then, it is at most `upper + (off - upper) * b` for a
    binary `b` that is 1 when off. For a tangent, that is the perspective cut (Frangioni and Gentile,
    2006). A smaller gain is valid too, so rounding may only shrink it.
    """
    e, upper = SCRATCH * r, pool.sides[r, 1]
    off, size = 0.0, abs(upper)
    for k in range(2):
        lo, hi = terms.switches[t, 2 + 2 * k], -terms.switches[t, 3 + 2 * k]
        factor, reach = pool.entry[e + k, 0], max(abs(lo), abs(hi))
        off += max(factor * lo, factor * hi) + pool.entry[e + k, 1] * reach
        size += (abs(factor) + pool.entry[e + k, 1]) * reach
    gain = (upper - off) - (8.0 * EPSILON * size + UNDERFLOW)
    if 0.0 < gain < np.inf:
        pool.index[e + 2], pool.span[r, 1] = int(terms.switches[t, 0]), e + 3
        pool.entry[e + 2, 0] = gain if terms.switches[t, 1] else -gain
        if not terms.switches[t, 1]:
            pool.sides[r, 1] = (upper - gain) + (2.0 * EPSILON * (abs(upper) + gain) + UNDERFLOW)


@subroutine
def _inner_tangent(terms: Terms, h: int, sign: float, at: float) -> tuple[float, float, float]:
    """The highest at a point among the tangents of `sign * h` that hold in every box.

    That is its constant, which is NaN if there is none, its slope and the slope's radius.
    """
    constant, slope, radius, ring = np.nan, 0.0, 0.0, terms.tangents
    if terms.table[h, 0] == SQUARE and sign > 0.0:
        constant, slope = -at * at - (2.0 * EPSILON * at * at + UNDERFLOW), 2.0 * at
    for k in range(ring.shape[1]):
        is_lower = ring[h, k, 1] + ring[h, k, 2] * at <= constant + slope * at
        if ring[h, k, 0] == sign and ring[h, k, 6] and not is_lower:
            constant, slope, radius = ring[h, k, 1], ring[h, k, 2], ring[h, k, 3]
    return constant, slope, radius


@subroutine
def write_cut(
    pool: Pool, terms: Terms, box: tuple[Any, Any, Any], t: int, side: int, r: int
) -> bool:
    """Write the plane that is highest at `x` below `w` (`side = 0`) or `-w`, if there is any."""
    floor, x, planes = box
    kind, w, p, q = terms.table[t, 0], terms.table[t, 1], terms.table[t, 2], terms.table[t, 3]
    sign, e = 1.0 - 2.0 * side, SCRATCH * r
    # The plane is `sign * w >= constant + by_p * p + by_q * q`.
    best, constant, by_p, by_q, radius, size = -1e300, np.nan, 0.0, 0.0, 0.0, 2
    on, length = switched_on(terms, x, t), np.sqrt(x[p] * x[p] + x[q] * x[q])
    for k in range(SCRATCH):
        terms.conditions[e + k, 0] = terms.conditions[e + k, 1] = -np.inf
    if kind == SQUARE and not side:
        # For an integer, the chord between its neighbours; else the tangent.
        a = b = min(max(on, floor[p, 0]), -floor[p, 1])
        if terms.integer[p] and abs(a) < 2.0**50:
            a, b = np.floor(a), np.floor(a) + 1.0
        kind, constant, by_p = OTHER, -a * b - (2.0 * EPSILON * abs(a * b) + UNDERFLOW), a + b
    elif kind == NORM and not side and 1e-140 < length < 1e140:
        # Cauchy and Schwarz, for a vector that rounding cannot make longer than 1.
        kind, constant, size, length = OTHER, 0.0, 3, length * (1.0 + 8.0 * EPSILON)
        by_p, by_q = x[p] / length, x[q] / length
    elif kind < OTHER:
        for k in range(2):
            a = -floor[p, 1] if k else floor[p, 0]
            b = -floor[q, 1] if k != side else floor[q, 0]
            height = sign * (b * x[p] + a * x[q] - a * b)
            if np.inf > height > best:
                best, constant, by_p, by_q, size = height, -sign * a * b, sign * b, sign * a, 3
        h, top, bottom = (
            terms.perspectives[t, 0],
            terms.perspectives[t, 1],
            terms.perspectives[t, 2],
        )
        if h >= 0 and floor[bottom, 0] >= 0.0:  # a tangent of `h`, times its denominator
            at = tangent_point(terms, floor, x, h)
            c, slope, doubt = _inner_tangent(terms, h, sign, at)
            if np.inf > c * x[bottom] + slope * x[top] > best:
                kind, p, q, size, terms.conditions[e + 2, 0] = OTHER, top, bottom, 3, 0.0
                constant, by_p, by_q, radius = 0.0, slope, c, doubt
    else:
        count, step = terms.table[t, 5], 2 if p == q else 3
        for k in range(count):
            place = terms.table[t, 4] + (side * count + k) * step
            other = planes[place + 2] if p != q else 0.0
            height = planes[place] + planes[place + 1] * on + other * x[q]
            if np.inf > height > best:
                best, constant, by_p, by_q, size = (
                    height,
                    planes[place],
                    planes[place + 1],
                    other,
                    step,
                )
        chosen, ring = -1, terms.tangents
        for k in range(ring.shape[1]):
            height = ring[t, k, 1] + ring[t, k, 2] * on
            holds = floor[p, 0] >= ring[t, k, 4] and floor[p, 1] >= ring[t, k, 5]
            if ring[t, k, 0] == sign and holds and np.inf > height >= best - 1e-12 * abs(best):
                best, chosen = height, k
        for end in range(2):
            if chosen >= 0:
                constant, by_p, radius = ring[t, chosen, 1], ring[t, chosen, 2], ring[t, chosen, 3]
                terms.conditions[e + 1, end], size = ring[t, chosen, 4 + end], 2
            else:
                for k in range(size):
                    terms.conditions[e + k, end] = floor[terms.table[t, 1 + k], end]
    if not abs(constant) < np.inf:
        return False
    pool.index[e], pool.index[e + 1], pool.index[e + 2], pool.span[r, 1] = w, p, q, e + size
    pool.entry[e, 0], pool.entry[e + 1, 0], pool.entry[e + 2, 0] = -sign, by_p, by_q
    pool.entry[e + 1, 1], pool.sides[r, 0], pool.sides[r, 1] = radius, -np.inf, -constant
    terms.kinds[r] = min(kind, OTHER)
    if size == 2 and terms.switches[t, 0] >= 0.0:
        _switch_off(pool, terms, t, r)
    return True


@subroutine
def from_terms(
    lp: Simplex, basis: Basis, pool: Pool, terms: Terms, box: tuple[Any, Any, Any]
) -> int:
    """Load the best cut of each term, and return their number. `box` is `floor`, `x` and the planes."""
    floor, x, _ = box
    slot, added = _free_slot(lp, basis), 0
    for t in range(len(terms.table)):
        kind, w, p, q = terms.table[t, 0], terms.table[t, 1], terms.table[t, 2], terms.table[t, 3]
        for side in range(2):
            if slot < 0 or not terms.needs[t, side]:
                continue
            is_met = kind < OTHER and (1 - 2 * side) * (x[p] * x[q] - x[w]) <= 0.0
            is_plain = terms.switches[t, 0] < 0.0 and terms.perspectives[t, 0] < 0
            if is_met and is_plain and not (kind == SQUARE and terms.integer[p]):
                continue
            lp.work[DONE] += 60
            if write_cut(pool, terms, box, t, side, slot):
                excess, unit = _violation(basis, pool, x, slot)
                if excess > _LEAST_VIOLATION and unit < _STEEPEST * basis.scale[w]:
                    _load(lp, basis, pool, terms, floor, slot, slot, unit)
                    slot, added = _free_slot(lp, basis), added + 1
    lp.work[DONE] += 8 * len(terms.table)
    return added


@subroutine
def switched_on(terms: Terms, x: Any, t: int) -> float:
    """Where `p` is when the term is on, if `x` is a mixture of on and off."""
    p, switch = terms.table[t, 2], int(terms.switches[t, 0])
    if switch < 0:
        return x[p]
    share, off = abs(x[switch] - terms.switches[t, 1]), terms.switches[t, 4]
    return off + (x[p] - off) / share if share > 1e-6 else x[p]


@subroutine
def tangent_point(terms: Terms, floor: Any, x: Any, t: int) -> float:
    """Where a tangent of a term gives the deepest cut, within the box."""
    p, top, bottom = terms.table[t, 2], terms.perspectives[t, 1], terms.perspectives[t, 2]
    at = x[top] / x[bottom] if top >= 0 and x[bottom] > 0.0 else switched_on(terms, x, t)
    return min(max(at, floor[p, 0]), -floor[p, 1])
