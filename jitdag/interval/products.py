"""Products of interval matrices: small ones term by term, and large ones by BLAS."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..engine.fpstate import nearest
from ..engine.jit import kernel
from ..errors import InputError
from .array import Interval, trusted
from .midrad import HUGE, NORMAL, ULP, blas_product, gamma, slack, split, underflow

#: How many products of entries are held at once.
_PRODUCTS_AT_ONCE = 1 << 20
#: Up to this many products of entries take milliseconds term by term, which is tighter.
_SMALL = 1 << 19
#: If a side is shorter than this, converting the operands costs most of what BLAS would save.
_SHORTEST_SIDE = 16
#: If no two factors are this small, all products and their sums are multiples of `NORMAL`.
_NO_UNDERFLOW = 2.0**-450


def matmul(a: Interval, b: Interval) -> Interval:
    """`a @ b`, with NumPy's rules for shapes."""
    if not a.ndim or not b.ndim or a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise InputError(f"intervals of shapes {a.shape} and {b.shape} have no matrix product")
    if a.ndim > 2 and b.ndim == 2 and a.size:  # a stack of rows is one matrix
        return matmul(a.reshape(-1, a.shape[-1]), b).reshape(*a.shape[:-1], b.shape[-1])
    left, right = a[None] if a.ndim == 1 else a, b[:, None] if b.ndim == 1 else b
    m, k, n = *left.shape[-2:], right.shape[-1]
    if m * k * n <= _SMALL or min(m, k, n) < _SHORTEST_SIDE:
        return _by_terms(left, right).squeeze((-2,) * (a.ndim == 1) + (-1,) * (b.ndim == 1))
    if a.ndim == b.ndim == 2:
        return _by_blas(a, b)
    try:
        stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    except ValueError:
        raise InputError(f"stacks of shapes {a.shape} and {b.shape} do not broadcast") from None
    a, b = (x._arranged(lambda end: np.broadcast_to(end, stack + end.shape[-2:])) for x in (a, b))
    lo, hi = np.empty((2, *stack, m, n))
    for index in np.ndindex(stack):
        part = _by_blas(a[index], b[index])
        lo[index], hi[index] = part._lo, part._hi
    return trusted(lo, hi)


def _by_terms(a: Interval, b: Interval) -> Interval:
    rows, columns = a[..., None], b[..., None, :, :]
    total = (rows[..., :0, :] * columns[..., :0, :]).sum(-2)
    step = max(_PRODUCTS_AT_ONCE // max(total.size, 1), 1)
    for k in range(0, a.shape[-1], step):
        total = total + (rows[..., k : k + step, :] * columns[..., k : k + step, :]).sum(-2)
    return total


@kernel
def _inspect(mid: Any, rad: Any, bad_rows: Any, bad_columns: Any) -> tuple[bool, bool]:
    """Flag the NaNs and make them zero. Is any radius positive, and could any factor underflow?"""
    is_wide = is_tiny = False
    for i in range(mid.shape[0]):
        is_bad = False
        for j in range(mid.shape[1]):
            size, radius = abs(mid[i, j]), rad[i, j]
            is_bad |= size != size
            is_wide |= radius > 0.0
            # A midpoint is scaled by gamma before it is a factor.
            is_tiny |= (size > 0.0) & (size < _NO_UNDERFLOW / ULP)
            is_tiny |= (radius > 0.0) & (radius < _NO_UNDERFLOW)
        for j in range(mid.shape[1] if is_bad else 0):
            if mid[i, j] != mid[i, j]:
                mid[i, j] = rad[i, j] = 0.0
                bad_rows[i] = bad_columns[j] = True
    return is_wide, is_tiny


@kernel
def _weights(mid: Any, rad: Any, rounding: float) -> None:
    """In place: `mid` becomes `|mid| + rad`, and `rad` becomes `rad + rounding |mid|`."""
    for k in range(len(mid)):
        size = abs(mid[k]) + rad[k]
        spread = max(rad[k] + rounding * abs(mid[k]), 2 * NORMAL)
        mid[k], rad[k] = size, spread if size > 0.0 else 0.0


@kernel
def _to_ends(mid: Any, rad: Any, factor: float, floor: float, overflowed: Any) -> None:
    """In place: `mid` becomes the lower bounds and `rad` the upper ones."""
    for i in range(mid.shape[0]):
        is_huge = False
        for j in range(mid.shape[1]):
            middle = mid[i, j]
            # The radius is at least ULP times any partial sum of the midpoint.
            is_huge |= not rad[i, j] < HUGE * ULP
            radius = rad[i, j] * factor + floor + abs(middle) * ULP  # the last is for the next line
            mid[i, j], rad[i, j] = middle - radius, middle + radius
        overflowed[i] |= is_huge


@nearest
def _by_blas(a: Interval, b: Interval) -> Interval:
    """Two products of floats if either matrix is of floats, else three.

    With `g = gamma(k)`, the exact products lie within `|mA| (rB + g |mB|) + rA (|mB| + rB)` of the
    computed `mA mB`, apart from underflow (Rump, "Fast interval matrix multiplication", 2012).
    """
    (m, k), n = a.shape, b.shape[1]
    rows, inner, columns = np.zeros(m, bool), np.zeros(k, bool), np.zeros(n, bool)
    left, right = split(a._lo, a._hi), split(b._lo, b._hi)
    left_is_wide, left_is_tiny = _inspect(*left, rows, inner)
    right_is_wide, right_is_tiny = _inspect(*right, inner, columns)
    with np.errstate(all="ignore"):
        mid = blas_product(left.mid, right.mid)
        # The formula holds with the two sides exchanged, and has no second term if rA is zero.
        plain, weighted = (left, right) if right_is_wide else (right, left)
        _weights(weighted.mid.reshape(-1), weighted.rad.reshape(-1), gamma(k))
        np.abs(plain.mid, out=plain.mid)
        rad = blas_product(*((left.mid, right.rad) if right_is_wide else (left.rad, right.mid)))
        if left_is_wide and right_is_wide:
            rad += blas_product(left.rad, right.mid)
    _to_ends(mid, rad, slack(k), 3 * underflow(k) if left_is_tiny or right_is_tiny else 0.0, rows)
    # What an unbounded or empty entry or an overflow reaches is done again.
    if rows.any():
        part = _by_terms(a[rows], b)
        mid[rows], rad[rows] = part._lo, part._hi
    if columns.any() and not rows.all():
        part = _by_terms(a, b[:, columns])
        mid[:, columns], rad[:, columns] = part._lo, part._hi
    return trusted(mid, rad)
