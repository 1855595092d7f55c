"""Regions round a local minimiser in which the objective lies above a convex quadratic.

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
from ...engine.sweep import Sweep
from ...engine.work import CALL, charge
from ...estimate.convex import least_eigenvalue
from ...function import Function
from ...graph.expr import linear
from ...interval import Interval, trusted
from ...ops.algebraic import SQR
from ...ops.arithmetic import and_below, if_positive, meet, narrow_factor
from ...ops.value import Writer, total
from ..batch import Batch
from ..part import Part
from ..points.descent import Descent
from ..worker import Stage, Worker

#: The Hessian is dense, and checking its factor takes the cube of the number of variables.
MOST_VARIABLES = 120
#: Each region costs a little in every batch.
_MOST_REGIONS = 32
#: The radii of the regions that are tried, as shares of the widths; and the most that a width counts
#: for, as a multiple of the centre's size.
_RADII, _WIDEST = np.array([math.inf, *0.5 ** np.arange(1.0, 13.0)]), 100.0
#: With its diagonal scaled to about one, a Hessian whose rows are wider than the first is hopeless,
#: and an eigenvalue above the second is zero but for rounding.
_HOPELESS_WIDTH, _NEARLY_ZERO = 4.0, -1e-10
#: The share of a slope away from a bound that may make up for curvature of the wrong sign.
_SPARE_SLOPE = 0.9


@functools.lru_cache(maxsize=16)
def _above_quadratic(n: int) -> Sweep:
    """From a box with the objective's range, and a region's terms, to what is left of the box."""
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


class ConvexRegion(NamedTuple):
    #: `(2, n)`
    region: np.ndarray
    #: `(2, 3 * n + 1)`: the value at the centre, the centre, the gradient there, and `C`.
    terms: np.ndarray

    def holds(self, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        return np.asarray(((self.region[0] <= lo) & (hi <= self.region[1])).all(axis=-1))

    def narrow(self, batch: Batch) -> None:
        boxes, inside = batch.boxes, np.flatnonzero(self.holds(*batch.sides))
        if len(inside):
            lo, hi = (np.broadcast_to(end, (len(inside), len(end))) for end in self.terms)
            sweep = _above_quadratic(self.region.shape[1])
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
    if not np.isfinite(scaled.width).all() or scaled.width.sum(axis=1).max() > _HOPELESS_WIDTH:
        return None
    least = least_eigenvalue(scaled)
    return (Interval(least) / scales / scales - spare).lo if least > _NEARLY_ZERO else None


class ConvexRegions(Stage):
    """Looks for one at each new best point, or else where the lowest box leads a local solve."""

    name, shares, delay = "convex regions", (0.3, 0.005), 8e6

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self._lagrangian: Function | None = None
        self._found: list[ConvexRegion] = []
        #: A best point above this has been tried.
        self._tried_level = math.inf

    def applies(self, batch: Batch, worker: Worker) -> bool:
        part, has_point = self.part, worker.leads and worker.incumbent.x is not None
        worthwhile = (part.n > 1 or part.model.constraints) and not part.integer.all()
        few = part.n <= MOST_VARIABLES and len(self._found) < _MOST_REGIONS
        return bool(has_point and worthwhile and few and Descent(part.evaluator).usable)

    def _is_covered(self, x: np.ndarray) -> bool:
        return any(region.holds(x, x).all() for region in self._found)

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        part, incumbent, descent = self.part, worker.incumbent, Descent(self.part.evaluator)
        start = batch.points()[batch.lower.argmin()]
        if incumbent.upper < self._tried_level and incumbent.x is not None:
            start, self._tried_level = incumbent.x, incumbent.level
        start = incumbent.placed(start[None])
        if not self._is_covered(start):
            box = np.where(part.integer, start, part.box.usable[:, None])
            (z,), verdicts = incumbent.offer(descent.repair(descent.descend(start, box), box))
            if verdicts.feasible[0] and not self._is_covered(z):
                region = self.widest_region(z, descent.multipliers(z, box[:, 0]), worker.reach())
                if region is not None:
                    worker.facts[self.name, len(self._found)] = region
                    self._found.append(region)
                    worker.cut_off(batch)
                    region.narrow(batch)
        return batch.boxes.holds_points()

    def _function(self, multipliers: np.ndarray) -> tuple[Function, Interval]:
        """The Lagrangian without its constant, and that constant."""
        system, weights = self.part.system, multipliers.tolist()
        ends = [c.outer[w > 0.0] for c, w in zip(system.constraints, weights, strict=True)]
        used = [k for k, w in enumerate(weights) if 0.0 < abs(w) < 1e100 and abs(ends[k]) < 1e200]
        expr = linear([(1, system.roots[-1]), *((weights[k], system.roots[k]) for k in used)])
        if self._lagrangian is None or self._lagrangian.exprs[0] is not expr:
            self._lagrangian = Function(expr, system.variables)
        return self._lagrangian, -(Interval(multipliers[used]) * np.array(ends)[used]).sum()

    def widest_region(
        self, z: np.ndarray, multipliers: np.ndarray, box: np.ndarray
    ) -> ConvexRegion | None:
        """The widest region round `z`, within the `(2, n)` box, that can be proved."""
        lagrangian, constant = self._function(multipliers)
        charge(40 * CALL + 20_000 * len(self.part.system.nodes))  # for writing its Hessian
        centre, lo, hi = Interval(z), np.minimum(box[0], z), np.maximum(box[1], z)
        value, gradient = lagrangian.range(centre) + constant, lagrangian.gradient(centre)
        if not np.isfinite(value.width + gradient.width).all() or value.is_empty:
            return None
        reach = _RADII[:, None] * np.clip(hi - lo, 1e-300, _WIDEST * np.maximum(np.abs(z), 1.0))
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
                (_SPARE_SLOPE * slope / region.width)[curved].clip(0.0, 1e100),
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
            return ConvexRegion(np.array([region._lo, region._hi]), np.array(terms))
        return None
