"""Gomory's mixed-integer cuts, as mixed-integer rounding of rows of the tableau, safely rounded.

The tableau only suggests multipliers. With `s` the rows' activities, `y . (A x - s) = 0` holds for any
`y`. Each of `x` and `s` is written as a bound plus or minus some `t >= 0`, which gives `alpha . t <=
beta`; as `t >= 0`, `alpha` may be rounded down and `beta` up. With `f` the fractional part of `beta`,

    sum over whole t of (floor(alpha) + max(0, frac(alpha) - f) / (1 - f)) * t
        + sum over other t of min(alpha, 0) / (1 - f) * t  <=  floor(beta)

(Nemhauser and Wolsey, 1990), whose coefficients may be rounded down again (Cook, Dash, Fukasawa and
Goycoolea, 2009). Substituting back is one more sum of rows.
"""

from __future__ import annotations

import numpy as np

from ...engine.work import CALL, ENTRY, charge
from ..cuts import EPSILON, UNDERFLOW
from .pool import Row, combine
from .program import Node, Program

#: A value nearer than this to a whole number gives no cut worth its rounding errors.
_AWAY = 0.01
#: Scaled coefficients below this share of the largest are removed, at the cost of the side.
_SMALLEST = 1e-6
#: A cut must be this far from the point, in scaled units.
_LEAST_DEPTH = 1e-4
#: Of two cuts at an angle with a larger cosine, only the deeper is taken.
_PARALLEL = 0.95


def sum_above(terms: np.ndarray) -> float:
    """An upper bound on a sum, each of whose terms has been rounded up to three times."""
    return float(terms.sum() + ((len(terms) + 4) * EPSILON * np.abs(terms).sum() + UNDERFLOW))


def _below(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Less the error of a few roundings of numbers of these sizes."""
    return values - (4.0 * EPSILON * sizes + UNDERFLOW * (sizes > 0.0))


def rounded(
    program: Program,
    floor: np.ndarray,
    x: np.ndarray,
    rows: np.ndarray,
    y: np.ndarray,
    at_upper: np.ndarray,
) -> Row | None:
    """The cut from multipliers of rows of the pool, each measured from one of its sides.

    It holds in the box `floor`, if the rows do. `x` only says which bound of each column to take.
    """
    pool, (lo, hi), n = program.pool, (floor[:, 0], -floor[:, 1]), len(x)
    sides, sums = pool.sides[rows, at_upper.astype(int)], np.empty((3, n))
    # `combine` skips a multiplier whose side is infinite, and here only its coefficients are wanted.
    combine(pool._replace(sides=np.zeros_like(pool.sides)), rows, y, sums)
    from_hi = (hi - x < x - lo) | (lo == -np.inf)
    used = np.flatnonzero(sums[1])
    signs = np.where(np.concatenate([from_hi[used], at_upper]), -1.0, 1.0)
    bounds = np.concatenate([np.where(from_hi, hi, lo)[used], sides])
    middle, doubt = np.concatenate([sums[0, used], -y]), np.concatenate([sums[1, used], 0.0 * y])
    beta = sum_above(np.concatenate([-middle * bounds, doubt * np.abs(bounds)]))
    if not (abs(beta) < 1e9 and _AWAY < (f := beta - np.floor(beta)) < 1.0 - _AWAY):
        return None
    alpha = _below(signs * middle - doubt, np.abs(middle) + doubt)
    is_whole = [
        r >= program.slots and program.rows[r - program.slots].is_whole for r in rows.tolist()
    ]
    whole = np.concatenate([program.lifted.integer[used], is_whole]) & (bounds == np.floor(bounds))
    base = np.where(whole, np.floor(alpha), 0.0)
    rest = np.where(whole, np.maximum(alpha - base - f, 0.0), np.minimum(alpha, 0.0)) / (1.0 - f)
    # `f` and the fractional parts are off by a rounding of one, which `1 - f` magnifies.
    gamma = signs * _below(
        base + rest, np.abs(base) + (np.abs(rest) + whole * (rest > 0.0)) / _AWAY
    )
    combine(pool._replace(sides=np.zeros_like(pool.sides)), rows, gamma[len(used) :].copy(), sums)
    values, radii = sums[0], sums[1]
    values[used] += gamma[: len(used)]
    radii += 2.0 * EPSILON * np.abs(values) + UNDERFLOW * (values != 0.0)
    # A coefficient that is small goes, and so does each radius, where the column's bounds allow it.
    scaled, reach = np.abs(values) * program.basis.scale[:n], np.maximum(np.abs(lo), np.abs(hi))
    least = np.minimum(values * lo, values * hi)
    small = (scaled < _SMALLEST * scaled.max()) | (lo == hi)
    bounded, small = (radii > 0.0) & (reach < 1e9), (radii > 0.0) & small & (reach < 1e9)
    moved = [[np.floor(beta)], gamma * bounds, -least[small], (radii * reach)[bounded]]
    upper, kept = sum_above(np.concatenate(moved)), np.flatnonzero((radii > 0.0) & ~small)
    entries = np.column_stack([values, np.where(bounded, 0.0, radii)])[kept]
    charge(6 * CALL + 60 * ENTRY * n)
    return Row(kept, entries, -np.inf, upper) if np.isfinite(entries.sum() + upper) else None


def gomory_cuts(program: Program, node: Node, most: int) -> list[Row]:
    """For the box of all the points that matter, which must be the last that was solved."""
    lp, basis, n, x = program.lp, program.basis, program.lifted.columns, node.x
    away = np.abs(x - np.rint(x)) * (program.lifted.integer & (basis.place[:n] > 0))
    tight = np.flatnonzero(lp.nonbasic >= n)
    variables = lp.nonbasic[tight]
    rows = basis.source[variables - n]
    at_upper = lp.upper[variables] - lp.value[variables] < lp.value[variables] - lp.lower[variables]
    found = []
    for j in np.argsort(-away, kind="stable")[: min(2 * most, np.count_nonzero(away > _AWAY))]:
        y = lp.tableau[basis.place[j], tight] * basis.scale[j] / basis.scale[variables]
        used = np.abs(lp.tableau[basis.place[j], tight]) > 1e-11
        cut = rounded(program, node.floor, x, rows[used], y[used], at_upper[used])
        if cut is not None and len(cut.columns):
            normal = np.zeros(n)
            normal[cut.columns] = cut.entries[:, 0]
            excess, normal = normal @ x - cut.upper, normal * basis.scale[:n]
            length = np.sqrt(normal @ normal)
            if excess > _LEAST_DEPTH * length:
                found.append((excess / length, normal / length, cut))
    chosen: list[tuple[np.ndarray, Row]] = []
    for _, normal, cut in sorted(found, key=lambda item: -item[0]):
        if len(chosen) < most and all(normal @ other < _PARALLEL for other, _ in chosen):
            chosen.append((normal, cut))
    return [cut for _, cut in chosen]
