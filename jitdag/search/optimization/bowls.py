"""Bowls: regions round a local minimiser in which the objective lies above a convex quadratic.

With multipliers of the right signs, the Lagrangian `L` is at most the objective at feasible points.
If all its Hessians on a region exceed a diagonal matrix `2 * C`, then there
`L(x) >= L(z) + L'(z) . d + d' C d` with `d = x - z`. That settles a convex problem at once, and spares
others the crowd of small boxes round a minimiser (Schichl, Markot and Neumaier, 2014).
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ...contract.revise import shares
from ...contract.system import System
from ...engine.sweep import Sweep
from ...function import Function
from ...graph.expr import linear
from ...interval import Interval, trusted
from ...ops.algebraic import SQR
from ...ops.arithmetic import and_below, if_positive, meet, narrow_factor
from ...ops.value import Writer, total
from ..frontier import Boxes

#: The Hessian is dense, and checking its factor takes the cube of the number of variables.
MOST_VARIABLES = 120
#: The radii of the regions that are tried, as shares of the widths.
_RADII = np.array([math.inf, *0.5 ** np.arange(1.0, 13.0)])


def least_eigenvalue(matrix: Interval) -> float:
    """A lower bound for all symmetric matrices in a bounded interval matrix.

    Less a shift, the matrix is `R R'` and a remainder, whose discs are bounded (Gershgorin).
    """
    middle, identity = matrix.mid, np.eye(len(matrix))
    try:
        values = np.linalg.eigvalsh(middle)
        shift = values[0] - 1e-14 * len(matrix) * np.abs(values).max() - 1e-200
        factor = np.linalg.cholesky(middle - shift * identity)
    except np.linalg.LinAlgError:
        return -math.inf
    if not np.isfinite(factor).all():
        return -math.inf
    r = Interval(factor)
    remainder = matrix - shift * identity - (r[:, None, :] * r[None, :, :]).sum(axis=2)
    return float((shift - abs(remainder).sum(axis=1)).lo.min())


@functools.lru_cache(maxsize=16)
def _above_bowl(n: int) -> Sweep:
    """From a box with the objective's range, and a bowl's terms, to what is left of the box."""
    writer = Writer(n + 1, 3 * n + 1)
    (*box, allowed), (value, *rest) = writer.inputs
    rows = list(zip(box, rest[:n], rest[n : 2 * n], rest[2 * n :], strict=True))
    # A term is d * (g + c * d), and where c is positive also c * (d + g/2c)^2 - c * (g/2c)^2.
    terms = []
    for x, z, g, c in rows:
        d, shift = x - z, 0.5 * g / c
        product = d * (g + c * d)
        square = c * ((d + shift).squared() - shift.squared())
        terms.append(if_positive(c, meet(product, square), product))
    allowed = meet(allowed, -and_below(-value - total(terms, writer.zero)))
    sides = []
    for (x, z, g, c), share in zip(rows, shares(terms, and_below(allowed - value)), strict=True):
        d, shift = x - z, 0.5 * g / c
        by_square = SQR.narrow(
            [d + shift], meet((d + shift).squared(), share / c + shift.squared())
        )
        d = if_positive(c, meet(d, by_square[0] - shift), d)
        sides.append(meet(x, z + narrow_factor(d, share, g + c * d)))
    return writer.sweep([*sides, allowed])


class Bowl(NamedTuple):
    #: `(2, n)`
    region: np.ndarray
    #: `(2, 3 * n + 1)`: the value at the centre, the centre, the gradient there, and `C`.
    terms: np.ndarray

    def holds(self, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        return np.asarray(((self.region[0] <= lo) & (hi <= self.region[1])).all(axis=-1))

    def contract(self, boxes: Boxes) -> None:
        """Narrow the boxes that lie in the region; some may become empty."""
        inside = np.flatnonzero(self.holds(boxes.lo[:, :-1], boxes.hi[:, :-1]))
        if len(inside):
            lo, hi = (np.broadcast_to(end, (len(inside), len(end))) for end in self.terms)
            sweep = _above_bowl(self.region.shape[1])
            boxes.lo[inside], boxes.hi[inside] = sweep(boxes.pick(inside), (lo, hi))


def _diagonal_below(hessian: Interval, spare: np.ndarray) -> np.ndarray | None:
    """`C` with `2 * C` below all the matrices, and not much below `-spare`; `None` if not found."""
    lo, hi, n = hessian._lo.copy(), hessian._hi.copy(), len(spare)
    hi[np.diag_indices(n)] = np.diagonal(lo)
    heights = 0.5 * np.diagonal(lo) + spare
    if not (np.isfinite(hi - lo).all() and (heights > 1e-200).all()):
        return None
    scales = 2.0 ** np.round(-0.5 * np.log2(heights))
    scaled = (0.5 * trusted(lo, hi) + np.diag(spare)) * scales[:, None] * scales
    if not np.isfinite(scaled.width).all() or scaled.width.sum(axis=1).max() > 4.0:
        return None
    least = least_eigenvalue(scaled)
    return (Interval(least) / scales / scales - spare).lo if least > -1e-10 else None


class Bowls:
    def __init__(self, system: System) -> None:
        self._system = system
        self._lagrangian: Function | None = None
        self.found: list[Bowl] = []

    def _function(self, multipliers: np.ndarray) -> tuple[Function, Interval]:
        """The Lagrangian without its constant, and that constant."""
        system, weights = self._system, multipliers.tolist()
        ends = [c.outer[w > 0.0] for c, w in zip(system.constraints, weights, strict=True)]
        used = [k for k, w in enumerate(weights) if 0.0 < abs(w) < 1e100 and abs(ends[k]) < 1e200]
        expr = linear([(1, system.roots[-1]), *((weights[k], system.roots[k]) for k in used)])
        if self._lagrangian is None or self._lagrangian.exprs[0] is not expr:
            self._lagrangian = Function(expr, system.variables)
        return self._lagrangian, -(Interval(multipliers[used]) * np.array(ends)[used]).sum()

    def dig(self, z: np.ndarray, multipliers: np.ndarray, box: np.ndarray) -> Bowl | None:
        """The widest bowl round `z`, within the `(2, n)` box, that can be proved."""
        lagrangian, constant = self._function(multipliers)
        centre, lo, hi = Interval(z), np.minimum(box[0], z), np.maximum(box[1], z)
        value, gradient = lagrangian.range(centre) + constant, lagrangian.gradient(centre)
        if not np.isfinite(value.width + gradient.width).all() or value.is_empty:
            return None
        reach = _RADII[:, None] * np.clip(hi - lo, 1e-300, 100.0 * np.maximum(np.abs(z), 1.0))
        # The Hessian does not depend on a variable that occurs only linearly.
        flat = ~np.isin(np.arange(len(z)), lagrangian.hessian(centre, sparse=True)[0])
        reach[:, flat] = np.inf
        regions = trusted(np.maximum(lo, z - reach), np.minimum(hi, z + reach))
        rows, columns, entries = lagrangian.hessian(regions, sparse=True)
        for k in np.flatnonzero(lagrangian.continuous(regions) & ~entries.is_empty.any(axis=1)):
            region, ends = regions[k], np.zeros((2, len(z), len(z)))
            ends[:, rows, columns] = entries._lo[k], entries._hi[k]
            curved = np.flatnonzero(~flat & (region.width > 0.0))
            # A slope away from a bound makes up for some curvature of the wrong sign.
            slope = np.maximum(gradient.lo * (z == lo), -gradient.hi * (z == hi)).clip(0.0)
            spare, diagonal = (
                (0.9 * slope / region.width)[curved].clip(0.0, 1e100),
                np.zeros(len(z)),
            )
            if len(curved):
                found = _diagonal_below(trusted(*ends[:, curved][:, :, curved]), spare)
                if found is None:
                    continue
                diagonal[curved] = found
            terms = [
                np.hstack([value._lo, z, end, diagonal]) for end in (gradient._lo, gradient._hi)
            ]
            self.found.append(Bowl(np.array([region._lo, region._hi]), np.array(terms)))
            return self.found[-1]
        return None
