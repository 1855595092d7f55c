"""Enclosures of the solutions of linear systems, and of inverses.

For any matrix `R` and vector `x`, a solution `x + e` of `A (x + e) = b` has

    e = R (b - A x) + (I - R A) e.

Let `z` enclose the first term and `G` bound `|I - R A|`, for all `A` and `b` in the intervals. If some
`y > 0` has `|z| + G y < y`, the spectral radius of `G` is below 1. Then every `A` is regular,
`|e| <= y`, and `e` lies within `G y` of `z` (Rump, "Verification methods", Acta Numerica 2010).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic
from numpy.linalg import LinAlgError

from ..engine.fpstate import nearest
from ..engine.jit import kernel
from ..errors import InputError
from .array import Interval, trusted
from .midrad import (
    HUGE,
    NORMAL,
    ULP,
    MidRad,
    blas_product,
    gamma,
    product_above,
    split,
    underflow,
    without_subnormals,
)

#: Refinement gains a digit a step or more wherever a proof can succeed.
_REFINEMENTS = 16
#: Well-conditioned matrices of floats need one or two. Others are served by solving for `y`.
_INFLATIONS = 3
#: If `G y` is above this share of `y`, it pays to bound it as tightly as possible.
_WIDE = 0.01


@intrinsic
def _fma(typing_context, a, b, c):  # type: ignore[no-untyped-def]
    """`a * b + c` with one rounding."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit


@kernel
def _subtract_products(a: Any, x: Any, head: Any, tail: Any, size: Any) -> None:
    """`head -= a @ x` for stacks. Its rounding errors add up in `tail`, their magnitudes in `size`.

    The errors are exact but for underflow (Dot2 of Ogita, Rump and Oishi, 2005).
    """
    for s in range(a.shape[0]):
        for i in range(a.shape[1]):
            heads, tails, sizes = head[s, i], tail[s, i], size[s, i]
            for k in range(a.shape[2]):
                factor, row = -a[s, i, k], x[s, k]
                for j in range(len(row) if factor else 0):
                    product, before = factor * row[j], heads[j]
                    total = before + product
                    added = total - before
                    of_product = _fma(factor, row[j], -product)
                    of_sum = (before - (total - added)) + (product - added)
                    heads[j] = total
                    tails[j] += of_product + of_sum
                    sizes[j] += abs(of_product) + abs(of_sum)


def _residual(a: np.ndarray, x: np.ndarray, b: np.ndarray) -> MidRad:
    """`b - a @ x`, as if in twice the precision. An overflow gives NaN."""
    head, tail, size = b.copy(), np.zeros(b.shape), np.zeros(b.shape)
    _subtract_products(a, x, head, tail, size)
    mid, n = without_subnormals(head + tail), a.shape[-1]
    return MidRad(mid, 2 * ULP * abs(mid) + 2 * gamma(n) * size + underflow(n))


class _Preconditioned:
    """A stack of interval matrices `A`, approximate inverses `R`, and the bound `G` on `|I - R A|`."""

    def __init__(self, a: MidRad) -> None:
        self.a, self.n, self.is_wide = a, a.mid.shape[-1], bool(a.rad.any())
        self.inverse = without_subnormals(_approximate_inverse(a.mid))
        self._size = abs(self.inverse)
        #: `G` is `_defect + |R| _spread`, plus underflow. The product is too costly to form.
        self._defect, self._spread = blas_product(self.inverse, a.mid), abs(a.mid)
        sums = product_above(self._spread, np.ones((*a.mid.shape[:-1], 1)))
        #: Skeel's condition number. If it is finite, nothing in `R @ mid` has overflowed.
        self.condition = product_above(self._size, sums).max(-2, keepdims=True)
        np.einsum("sii->si", self._defect)[...] -= 1.0
        np.abs(self._defect, out=self._defect)
        self._spread *= gamma(self.n)
        if self.is_wide:
            self._spread += a.rad

    def times(self, r: MidRad) -> MidRad:
        """An enclosure of `R r`."""
        spread = product_above(self._size, r.rad + gamma(self.n) * abs(r.mid) + NORMAL)
        # It is at least ULP times any partial sum of the midpoint, so it shows an overflow there.
        spread = np.where(spread < HUGE * ULP, spread + underflow(self.n), np.inf)
        return MidRad(blas_product(self.inverse, r.mid), spread)

    def defect_times(self, y: np.ndarray) -> np.ndarray:
        """An upper bound on `G y`."""
        lost = underflow(self.n) * (y.sum(-2, keepdims=True) + 1.0)
        rest = product_above(self._size, product_above(self._spread, y))
        return _sum_above(product_above(self._defect, y), rest, lost)

    def defect(self) -> np.ndarray:
        """An upper bound on `G`."""
        return _sum_above(self._defect, product_above(self._size, self._spread), underflow(self.n))


def _sum_above(*terms: Any) -> np.ndarray:
    return np.asarray(sum(terms)) * (1 + 4 * ULP)


def _approximate_inverse(a: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.inv(a)
    except LinAlgError:  # find out which; NaN fails every proof
        if len(a) == 1:
            return np.full(a.shape, np.nan)
        return np.concatenate([_approximate_inverse(half) for half in np.array_split(a, 2)])


def _refined(system: _Preconditioned, b: np.ndarray) -> tuple[np.ndarray, MidRad]:
    """An approximate solution for the midpoints, and its residual."""
    x, last = system.inverse @ b, np.array(np.inf)
    # The enclosure adds the next correction itself, and loses about this share of it.
    loss = np.minimum(system.condition * gamma(system.n), 1.0)
    for left in reversed(range(_REFINEMENTS)):
        residual = _residual(system.a.mid, x, b)
        correction = system.inverse @ residual.mid
        step = abs(correction).max(-2, keepdims=True)
        pays = (step * loss > ULP / 2 * abs(x).max(-2, keepdims=True)) & (step < last / 2)
        if not left or not pays.any():
            break
        x, last = np.where(pays, x + correction, x), np.where(pays, step, 0.0)
    return x, residual


def _error_bound(system: _Preconditioned, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For `|z| <= size`: a bound on `G |e|`, and for which matrices it is proved."""
    y = size
    for _ in range(_INFLATIONS):
        y = 1.125 * y
        rest = system.defect_times(y)
        image = _sum_above(size, rest)
        holds, y = (image < y).all((-2, -1)), image
        if holds.all():
            break
    if holds.all() and not (system.is_wide and (rest.max(-2) > _WIDE * y.max(-2)).any()):
        return rest, holds
    # The least y solves (I - G) y = size. The second term leaves room for rounding.
    resolvent = _approximate_inverse(np.eye(system.n) - system.defect())
    y = resolvent @ (size + 2 * system.defect_times(np.zeros(size.shape)))
    y = abs(y + 2.0**-26 * (resolvent @ y))
    least = system.defect_times(y)
    solved = (_sum_above(size, least) < y).all((-2, -1))
    return np.where(solved[:, None, None], least, rest), holds | solved


def _around(x: MidRad) -> Interval:
    is_finite = np.isfinite(x.mid) & np.isfinite(x.rad)
    mid, rad = np.where(is_finite, x.mid, 0.0), np.where(is_finite, x.rad, np.inf)
    return trusted(mid, mid) + trusted(-rad, rad)


def _gauss_seidel(system: _Preconditioned, b: MidRad, x: Interval) -> Interval:
    """Each unknown from its row of `R A x = R b`, which is tighter where `A` is wide."""
    others = system.defect()
    own = np.einsum("sii->si", others)[..., None].copy()
    np.einsum("sii->si", others)[...] = 0.0
    right = system.times(b)
    spread = _sum_above(right.rad, product_above(others, abs(x)._hi))
    diagonal = _around(MidRad(np.ones(own.shape), np.where(own < 1.0, own, np.inf)))
    quotient = _around(MidRad(right.mid, spread)) / diagonal
    return x & quotient


def _enclosure(a: MidRad, b: MidRad) -> tuple[Interval, np.ndarray]:
    """For stacks `(s, n, n)` and `(s, n, k)`: the solutions, and for which matrices they hold."""
    system = _Preconditioned(a)
    x, residual = _refined(system, b.mid)
    spread = product_above(a.rad, abs(x)) if system.is_wide else 0.0
    z = system.times(MidRad(residual.mid, _sum_above(residual.rad, b.rad, spread)))
    rest, holds = _error_bound(system, _sum_above(abs(z.mid), z.rad))
    holds &= np.isfinite(system.condition).all((-2, -1))
    if not holds.all():
        return Interval(0), holds
    found = trusted(x, x) + _around(MidRad(z.mid, _sum_above(z.rad, rest)))
    if system.is_wide and (rest.max(-2) > _WIDE * z.rad.max(-2)).any():
        found = _gauss_seidel(system, b, found)
    return found, holds


def _square(a: Interval) -> int:
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise LinAlgError(f"intervals of shape {a.shape} are no square matrix, or stack of them")
    return a.shape[-1]


def _refuse(bad: np.ndarray, stack: tuple[int, ...], cause: str) -> None:
    if bad.any():
        place = (
            f" at index {[int(k) for k in np.unravel_index(bad.argmax(), stack)]}" if stack else ""
        )
        raise LinAlgError(f"the matrix{place} is not proved regular: {cause}")


@nearest
def solve(a: Interval, b: Interval) -> Interval:
    """`numpy.linalg.solve`: an enclosure of the solution for every matrix and right side."""
    n = _square(a)
    if b.ndim == 1:
        return solve(a, b[:, None])[..., 0]
    try:
        stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    except ValueError:
        stack = None
    if stack is None or b.ndim < 2 or b.shape[-2] != n:
        raise InputError(f"matrices of shape {a.shape} take no right side of shape {b.shape}")
    shape = (*stack, n, b.shape[-1])
    if 0 in shape:
        return Interval(np.zeros(shape))
    if a.ndim == 2 and stack:  # one inverse serves the whole stack
        columns = solve(a, b._arranged(lambda end: np.moveaxis(end, -2, 0).reshape(n, -1)))
        return columns._arranged(lambda end: np.moveaxis(end.reshape(n, *stack, -1), 0, -2))

    def stacked(end: np.ndarray) -> np.ndarray:
        if end.shape[:-2] != stack:
            end = np.broadcast_to(end, stack + end.shape[-2:])
        return end.reshape(-1, *end.shape[-2:])

    b = b._arranged(stacked)
    left, right = split(stacked(a._lo), stacked(a._hi)), split(b._lo, b._hi)
    _refuse(np.isnan(left.mid).any((-2, -1)), stack, "it has an unbounded or empty entry")
    unbounded, empty = (flags.any(-2, keepdims=True) for flags in (np.isnan(right.mid), b.is_empty))
    with np.errstate(all="ignore"):
        x, holds = _enclosure(left, MidRad(*map(np.nan_to_num, right)))
    _refuse(
        ~holds, stack, "it may be singular, too wide or too ill-conditioned, or values overflow"
    )
    lo = np.where(empty, np.inf, np.where(unbounded, -np.inf, x._lo))
    hi = np.where(empty, -np.inf, np.where(unbounded, np.inf, x._hi))
    return trusted(lo.reshape(shape), hi.reshape(shape))


def inverse(a: Interval) -> Interval:
    """`numpy.linalg.inv`: an enclosure of the inverse of every matrix."""
    return solve(a, Interval(np.eye(_square(a))))
