"""Convex quadratics below others, by the alpha-BB shift of Adjiman, Floudas and others (1998).

Adding `alpha[i] * (d[i] - lo) * (d[i] - hi)` with `alpha >= 0` only lowers a function on its box. The
matrix is then proved semidefinite: it is `B B'` plus a diagonally dominant rest, for a guessed `B`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..interval import Interval, trusted

#: With more variables `B` is left out, as checking it takes the cube of their number.
MAX_FACTORED = 200
#: The products of entries of `B` that are held at once.
_PRODUCTS = 1 << 20
#: With a unit diagonal, an eigenvalue this far below zero may come from data written to ten digits.
_NEARLY_SEMIDEFINITE = 1e-8


def exact(values: Any) -> Interval:
    """Finite doubles as intervals, unchecked."""
    return trusted(np.asarray(values), np.asarray(values))


def _scales(d: Interval, shape: tuple[int, ...]) -> np.ndarray:
    """Positive weights like the widths, within a moderate ratio of each other."""
    widths = np.broadcast_to(d._hi - d._lo, shape)
    largest = np.where(np.isfinite(widths), widths, 0.0).max(axis=-1, keepdims=True, initial=1e-300)
    return np.nan_to_num(widths / largest, nan=1.0).clip(2.0**-20, 1.0)


def _without_convex_part(matrix: np.ndarray, scales: np.ndarray) -> Interval:
    """`matrix - B B'`, where `B` holds the eigenvectors of the positive eigenvalues."""
    scaled = matrix * scales[..., :, None] * scales[..., None, :]
    try:
        values, vectors = np.linalg.eigh(scaled)
    except np.linalg.LinAlgError:
        return exact(matrix)
    factor = vectors * np.sqrt(values.clip(0.0))[..., None, :] / scales[..., :, None]
    return _less_square(exact(matrix), factor)


def _less_square(matrix: Interval, factor: np.ndarray) -> Interval:
    """`matrix - B B'` for any guessed `B`. If that is semidefinite, so is the matrix."""
    columns = exact(np.where(np.isfinite(factor), factor, 0.0))
    step = max(_PRODUCTS // max(factor.size, 1), 1)
    for k in range(0, factor.shape[-1], step):
        some = columns[..., k : k + step]
        matrix = matrix - (some[..., :, None, :] * some[..., None, :, :]).sum(axis=-1)
    return matrix


def _shift(rest: Interval, scales: np.ndarray) -> np.ndarray:
    """What the diagonal lacks for the scaled Gershgorin discs to stay right of zero."""
    off = np.where(np.eye(scales.shape[-1], dtype=bool), 0.0, np.maximum(-rest._lo, rest._hi))
    sizes = trusted(np.zeros_like(off), off)
    radii = (sizes * exact(scales[..., None, :])).sum(axis=-1) / exact(scales)
    diagonal = trusted(*(np.diagonal(end, axis1=-2, axis2=-1) for end in (rest._lo, rest._hi)))
    return np.maximum((radii - diagonal)._hi, 0.0)


def least_eigenvalue(matrix: Interval) -> float:
    """A lower bound for all symmetric matrices in one bounded interval matrix.

    Less a shift just below the least eigenvalue of its middle, Cholesky's factor is the guess for `B`.
    """
    middle, ones = matrix.mid, np.ones(len(matrix))
    try:
        values = np.linalg.eigvalsh(middle)
        shift = values[0] - 1e-14 * len(matrix) * np.abs(values).max() - 1e-200
        factor = np.linalg.cholesky(middle - np.diag(shift * ones))
    except np.linalg.LinAlgError:
        return -np.inf
    if not np.isfinite(shift):  # the greatest eigenvalue may be past the doubles
        return -np.inf
    lacking = _shift(_less_square(matrix - np.diag(shift * ones), factor), ones).max()
    return float((exact(shift) - lacking).lo) if lacking < np.inf else -np.inf


def square_root_below(matrix: Interval) -> tuple[np.ndarray, np.ndarray] | None:
    """`B` and `alpha` such that `M + diag(alpha) - B B'` is semidefinite for all symmetric `M` in one
    bounded interval matrix. `alpha` is next to zero; `None` if the matrix is too far from semidefinite.
    """
    middle, n = matrix.mid, len(matrix)
    if not (np.diagonal(middle) > 1e-200).all():
        return None
    scales = np.diagonal(middle) ** -0.5
    scaled = middle * scales[:, None] * scales
    try:
        least, room = np.linalg.eigvalsh(scaled)[0], 1e-14 * n * n
        if not least > -_NEARLY_SEMIDEFINITE:
            return None
        factor = np.linalg.cholesky(scaled - min(least - room, room) * np.eye(n)) / scales[:, None]
    except np.linalg.LinAlgError:
        return None
    alpha = _shift(_less_square(matrix, factor), scales)
    return (factor, alpha) if np.isfinite(factor).all() and np.isfinite(alpha).all() else None


def convexified(
    constant: np.ndarray, linear: np.ndarray, matrix: np.ndarray, d: Interval
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A convex quadratic below the given one on `d`. Its constant is not finite if none is found."""
    n = linear.shape[-1]
    with np.errstate(all="ignore"):
        scales = _scales(d, linear.shape)
        shift = _shift(exact(matrix), scales)
        if 1 < n <= MAX_FACTORED and shift.any():
            other = _shift(_without_convex_part(matrix, scales), scales)
            better = ((other - shift) * scales**2).sum(axis=-1, keepdims=True) < 0.0
            shift = np.where(better, other, shift)
        old = exact(np.diagonal(matrix, axis1=-2, axis2=-1))
        diagonal = (old + trusted(np.zeros_like(shift), shift))._hi
        # A side that is not shifted may be unbounded.
        lo, hi = (np.where(shift > 0.0, end, 0.0) for end in (d._lo, d._hi))
        usable = np.isfinite(diagonal) & np.isfinite(lo) & np.isfinite(hi)
        raised, left, right = (exact(np.where(usable, x, 0.0)) for x in (diagonal, lo, hi))
        alpha = raised - old
        exact_slope = exact(linear) - alpha * (left + right)
        slope = exact_slope.mid
        found = np.isfinite(constant) & usable.all(axis=-1)
        change = (alpha * left * right + (exact_slope - exact(slope)) * d).sum(axis=-1)
        lowered = (exact(np.where(found, constant, 0.0)) + change)._lo
    matrix = np.where(np.eye(n, dtype=bool), raised._hi[..., None], matrix)
    return np.where(found, lowered, -np.inf), slope, matrix
