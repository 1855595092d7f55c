"""What follows from the ranges of all columns with a binary variable at 0, and with it at 1.

If an activity is at most `U0` in the one case and `U1` in the other, it is at most `U0 + (U1 - U0) * b`.
For a single column that is an implied bound, and for a row it tightens a big-M coefficient
(Savelsbergh, 1994). A term whose argument one of the cases fixes gets that binary as its switch.
"""

from __future__ import annotations

import numpy as np

from ...engine.work import CALL, ENTRY, charge, spent
from ..cuts import EPSILON, UNDERFLOW
from .pool import Row
from .program import Program
from .rounding import sum_above
from .separation import PRODUCT

#: A bound is worth a row if a case moves it by this share of the column's width.
_WORTHWHILE = 0.05
#: An argument counts as fixed once it has this share of its width.
_FIXED = 1e-4
#: The most implied bounds, for each column of the program.
_MOST_IMPLIED = 8
#: The most work on tightening rows.
_MOST_WORK = 6e7


def _between(columns: np.ndarray, entries: np.ndarray, b: int, at_0: float, at_1: float) -> Row:
    """`a . x <= at_0 + (at_1 - at_0) * b`, where `b` is none of the columns."""
    step = at_0 - at_1
    entries = np.vstack([entries, [step, EPSILON * abs(step) + UNDERFLOW]])
    return Row(np.append(columns, b), entries, -np.inf, at_0)


def implied_bounds(floor: np.ndarray, binaries: np.ndarray, cases: np.ndarray) -> list[Row]:
    """`cases[k, v]` is the `floor` with the column `binaries[k]` at `v`; none may be empty."""
    width = -floor.sum(axis=1)
    gain = np.abs(cases[:, 0] - cases[:, 1]) / np.clip(width, 1e-4, 1e6)[:, None]
    gain[np.arange(len(binaries)), binaries] = 0.0
    gain[~(np.abs(cases).max(axis=1) < 1e9)] = 0.0
    found = np.argwhere(gain > _WORTHWHILE)
    found = found[np.argsort(-gain[tuple(found.T)], kind="stable")[: _MOST_IMPLIED * len(floor)]]
    charge(CALL + 8 * ENTRY * cases.size + CALL // 4 * len(found))
    return [
        _between(
            np.array([j]), np.array([[2.0 * side - 1.0, 0.0]]), binaries[k], *-cases[k, :, j, side]
        )
        for k, j, side in found.tolist()
    ]


def tightened_rows(rows: list[Row], binaries: np.ndarray, cases: np.ndarray) -> list[Row]:
    """Copies of the inequalities that have slack in one case of a binary of theirs, without it."""
    place, found = {b: k for k, b in enumerate(binaries.tolist())}, []
    limit = spent() + _MOST_WORK
    for columns, entries, lower, upper, _ in rows:
        if spent() > limit:
            break
        own = [e for e, j in enumerate(columns.tolist()) if j in place]
        if len(columns) < 3 or not 0 < len(own) <= 4 or (lower > -np.inf) == (upper < np.inf):
            continue
        sign, side = (1.0, upper) if upper < np.inf else (-1.0, -lower)
        for e in own:
            others, b = np.arange(len(columns)) != e, int(columns[e])
            rest, (weight, radius) = entries[others] * [sign, 1.0], entries[e] * [sign, 1.0]
            stated, ends = (side, sum_above(np.array([side, -weight, radius]))), []
            for value in (0, 1):
                floor = cases[place[b], value, columns[others]]
                most = -np.abs(rest[:, 0]) * floor[np.arange(len(rest)), (rest[:, 0] > 0.0) * 1]
                doubt = np.where(rest[:, 1] > 0.0, rest[:, 1] * np.abs(floor).max(axis=1), 0.0)
                ends.append(float(np.fmin(sum_above(np.concatenate([most, doubt])), stated[value])))
            charge(2 * CALL)
            if sum(stated) - sum(ends) > 1e-3 * abs(weight) and np.isfinite(ends).all():
                found.append(_between(columns[others], rest, b, *ends))
    return found


def set_switches(program: Program, binaries: np.ndarray, cases: np.ndarray) -> None:
    widths, whole = -cases.sum(axis=3), -program.floor.sum(axis=1)
    for t, (kind, w, p, q, *_) in enumerate(program.lifted.table.tolist()):
        if kind != PRODUCT and p == q and not program.lifted.integer[p]:
            fixed = np.argwhere(
                (widths[:, :, p] < _FIXED * min(whole[p], 1.0)) & (widths[:, :, w] < np.inf)
            )
            if len(fixed):
                # Of several, the one that is least often on makes the strongest cuts.
                k, value = fixed[
                    widths[fixed[:, 0], fixed[:, 1]].clip(0.0, 1.0).sum(axis=1).argmax()
                ]
                program.terms.switches[t] = (
                    binaries[k],
                    value,
                    *cases[k, value, w],
                    *cases[k, value, p],
                )
    charge(CALL * (1 + len(program.lifted.table) // 4))
