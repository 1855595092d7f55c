"""Matrices as midpoint and radius, and bounds on what BLAS makes of their products.

BLAS's threads keep a floating-point mode of their own. So the bounds hold for any order of
summation, with or without fused multiply-add, in any rounding mode, and if subnormal numbers are
flushed to zero: each operation errs by at most `ULP` times its result, plus `NORMAL`. They do
assume that an entry is a sum of its `k` products, which rules out Strassen's method.

All other arithmetic here is done by the calling thread, which must round to nearest.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..engine.jit import kernel

ULP = 2.0**-52
#: The least normal double.
NORMAL = 2.0**-1022
#: Directed rounding may turn an overflow into the largest double. A sum of magnitudes that stays
#: below this had none.
HUGE = 2.0**1020


#: Marks each product whose rounding is bounded as above. Tests run it in foreign modes.
blas_product = np.matmul


def gamma(k: int) -> float:
    """At least `(1 + ULP)**(k + 1) - 1`, for any `k` below 2**40.

    A dot product of `k` terms errs by at most this times that of the magnitudes, plus `underflow`
    (Higham, "Accuracy and Stability of Numerical Algorithms").
    """
    return (k + 1) * ULP * (1 + 2.0**-10)


def slack(k: int) -> float:
    """A factor that makes up for rounding in a sum of `k` magnitudes, and in a few steps round it."""
    return 1 + 2 * gamma(k + 8)


def underflow(k: int) -> float:
    """Twice what `k` products and `k` sums can lose to underflow."""
    return 4 * (k + 1) * NORMAL


class MidRad(NamedTuple):
    """No entry of either is subnormal. What was unbounded or empty is NaN in both."""

    mid: np.ndarray
    rad: np.ndarray


@kernel
def _split(lo: Any, hi: Any, mid: Any, rad: Any) -> None:
    for k in range(len(lo)):
        middle = 0.5 * lo[k] + 0.5 * hi[k]
        middle = lo[k] if lo[k] == hi[k] else middle
        middle = 0.0 if abs(middle) < NORMAL else middle
        # A difference is zero only if it is exact. The factor makes up for its rounding.
        radius = max(hi[k] - middle, middle - lo[k]) * (1 + 2 * ULP)
        radius = NORMAL if 0.0 < radius < NORMAL else radius
        is_finite = abs(middle) + radius < math.inf
        mid[k], rad[k] = (middle, radius) if is_finite else (math.nan, math.nan)


def split(lo: np.ndarray, hi: np.ndarray) -> MidRad:
    """Midpoints and radii that cover the intervals."""
    mid, rad = np.empty(lo.shape), np.empty(lo.shape)
    _split(*(np.require(end, requirements=("C", "W")).reshape(-1) for end in (lo, hi, mid, rad)))
    return MidRad(mid, rad)


def without_subnormals(x: np.ndarray) -> np.ndarray:
    return np.where(abs(x) < NORMAL, 0.0, x)


def product_above(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """An upper bound on `p @ q` for entries that are not negative; infinite or NaN on overflow.

    The operands may have been rounded a few times. `q` should be the smaller one.
    """
    k, q = p.shape[-1], np.maximum(q, 2 * NORMAL)
    # BLAS may take a subnormal entry of p for zero.
    bound = (blas_product(p, q) + 2 * NORMAL * q.sum(-2, keepdims=True)) * slack(k) + underflow(k)
    return np.where(bound < HUGE, bound, np.inf)
