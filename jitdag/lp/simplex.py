"""A small dense simplex method with bounded variables. It only makes suggestions.

Variables `0 .. n-1` are the columns, and variable `n + r` is the activity of row `r`. The tableau is
condensed: its row `i > 0` gives the variable `basic[i]`, and its row 0 the cost, in terms of the `n`
nonbasic variables. A nonbasic variable that costs nothing may rest between its bounds. `primal`
follows a change of cost and `dual` follows new rows, so each program starts where the last one ended.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ..engine.jit import subroutine

#: Rows of matrices are padded to whole vectors of this many doubles.
PADDING = 8
#: For columns and rows scaled to size one: the excess that is let pass, and the least pivot.
TOLERANCE, _LEAST_PIVOT = 1e-11, 1e-9
#: What `dual` returns unless it has found a row that cannot be met.
FEASIBLE, STALLED = 0, -1
#: The entries of `Simplex.work`.
DONE, LIMIT = 0, 1


class Simplex(NamedTuple):
    tableau: Any
    lower: Any
    upper: Any
    value: Any
    basic: Any
    nonbasic: Any
    #: The work done so far, and that at which `primal` and `dual` give up.
    work: Any


def padded(count: int) -> int:
    return max(-(-count // PADDING), 1) * PADDING


def new_simplex(columns: int, rows: int) -> Simplex:
    lower, upper, value = np.zeros((3, columns + rows))
    tableau = np.zeros((rows + 1, padded(columns)))
    basic, nonbasic = np.zeros(rows + 1, np.int64), np.zeros(columns, np.int64)
    return Simplex(tableau, lower, upper, value, basic, nonbasic, np.array([0, 1 << 62]))


@intrinsic
def add_multiple(typing_context, matrix, target, source, factor):  # type: ignore[no-untyped-def]
    """`matrix[target] += factor * matrix[source]`. Rows are too short for LLVM to vectorise well."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        vector = ir.VectorType(ir.DoubleType(), PADDING)
        count = builder.udiv(builder.extract_value(array.shape, 1), ir.IntType(64)(PADDING))
        data = builder.bitcast(array.data, vector.as_pointer())
        rows = [builder.gep(data, [builder.mul(row, count)]) for row in arguments[1:3]]
        factors = vector(ir.Undefined)
        for lane in range(PADDING):
            factors = builder.insert_element(factors, arguments[3], ir.IntType(32)(lane))
        with cgutils.for_range(builder, count) as loop:
            places = [builder.gep(row, [loop.index]) for row in rows]
            old, other = (builder.load(place, align=8) for place in places)
            builder.store(builder.fadd(old, builder.fmul(factors, other)), places[0], align=8)
        return context.get_dummy_value()

    return types.void(matrix, types.int64, types.int64, types.float64), emit


@subroutine
def move(lp: Simplex, rows: int, column: int, step: float, pivot: int) -> None:
    """Move a nonbasic variable by `step`; then exchange it with that of row `pivot`, unless 0."""
    tableau, value, basic = lp.tableau, lp.value, lp.basic
    value[lp.nonbasic[column]] += step
    lp.work[DONE] += 4 * (rows + len(lp.nonbasic))  # with the choice of the pivot
    for i in range(1, rows + 1):
        value[basic[i]] += step * tableau[i, column]
    if pivot:
        inverse = 1.0 / tableau[pivot, column]
        for i in range(rows + 1):
            factor = tableau[i, column] * inverse
            if factor != 0.0 and i != pivot:
                add_multiple(tableau, i, pivot, -factor)
                tableau[i, column] = factor
                lp.work[DONE] += 2 + tableau.shape[1] // 4
        for k in range(tableau.shape[1]):
            tableau[pivot, k] *= -inverse
        tableau[pivot, column] = inverse
        basic[pivot], lp.nonbasic[column] = lp.nonbasic[column], basic[pivot]


@subroutine
def express(lp: Simplex, rows: int, target: int, coefficients: Any) -> float:
    """Write a linear form of the columns into a row of the tableau, and return its value."""
    tableau, n = lp.tableau, len(lp.nonbasic)
    for k in range(n):
        tableau[target, k] = coefficients[lp.nonbasic[k]] if lp.nonbasic[k] < n else 0.0
    for i in range(1, rows + 1):
        if lp.basic[i] < n and coefficients[lp.basic[i]] != 0.0:
            add_multiple(tableau, target, i, coefficients[lp.basic[i]])
    lp.work[DONE] += 2 * rows + n * (3 + min(rows, n) // 16)
    total = 0.0
    for j in range(n):
        total += coefficients[j] * lp.value[j]
    return total


@subroutine
def primal(lp: Simplex, rows: int) -> None:
    """From a feasible point, go on until the cost is least."""
    tableau, lower, upper, value, basic, nonbasic, work = lp
    for _ in range(4 * len(nonbasic) + 20):
        column, steepest = -1, TOLERANCE
        for k in range(len(nonbasic)):
            cost, entering = tableau[0, k], nonbasic[k]
            if abs(cost) > steepest and value[entering] != (
                lower[entering] if cost > 0.0 else upper[entering]
            ):
                column, steepest = k, abs(cost)
        if column < 0 or work[DONE] > work[LIMIT]:
            return
        mover, direction = nonbasic[column], -1.0 if tableau[0, column] > 0.0 else 1.0
        bound = upper[mover] if direction > 0.0 else lower[mover]
        step = reach = abs(bound - value[mover])
        pivot = 0
        for i in range(1, rows + 1):
            rate = direction * tableau[i, column]
            limit = upper[basic[i]] if rate > 0.0 else lower[basic[i]]
            room = max(limit - value[basic[i]] if rate > 0.0 else value[basic[i]] - limit, 0.0)
            # The tolerance breaks ties in favour of large pivots (Harris, 1973).
            if room + TOLERANCE < reach * abs(rate) and abs(rate) > _LEAST_PIVOT:
                reach, step = (room + TOLERANCE) / abs(rate), room / abs(rate)
                pivot, mover, bound = i, basic[i], limit
        if not step < np.inf:
            return
        move(lp, rows, column, direction * step, pivot)
        value[mover] = bound


@subroutine
def dual(lp: Simplex, rows: int) -> int:
    """From a point of least cost, go on until it is feasible; or return a row that cannot be."""
    tableau, lower, upper, value, basic, nonbasic, work = lp
    for _ in range(4 * len(nonbasic) + rows + 20):
        pivot, worst = 0, TOLERANCE
        for i in range(1, rows + 1):
            excess = max(value[basic[i]] - upper[basic[i]], lower[basic[i]] - value[basic[i]])
            if excess > worst:
                pivot, worst = i, excess
        if not pivot:
            return FEASIBLE
        if work[DONE] > work[LIMIT]:
            break
        leaving = basic[pivot]
        bound = upper[leaving] if value[leaving] > upper[leaving] else lower[leaving]
        change, column, ratio = bound - value[leaving], -1, np.inf
        for k in range(len(nonbasic)):
            rate, entering = tableau[pivot, k], nonbasic[k]
            rising = (rate > 0.0) == (change > 0.0)
            cost = max(tableau[0, k] if rising else -tableau[0, k], 0.0) + TOLERANCE
            if (
                cost < ratio * abs(rate)
                and abs(rate) > _LEAST_PIVOT
                and value[entering] != (upper[entering] if rising else lower[entering])
            ):
                column, ratio = k, cost / abs(rate)
        if column >= 0:
            move(lp, rows, column, change / tableau[pivot, column], pivot)
        elif worst > _LEAST_PIVOT:
            return pivot
        # Otherwise entries too small to pivot on may account for the excess, and it is let pass.
        value[leaving] = bound
    return STALLED
