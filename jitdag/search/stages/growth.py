"""Bounds for unbounded variables, from linear rows and from how fast a polynomial grows.

On an unbounded box, `x**4 - x**2` encloses to the whole line, and no cut changes that. Let `T` be the
largest of the `abs(x[j]) ** D[j]`, where `D[j]` is the highest power of `x[j]` alone. A monomial with
exponents `a` is at most `T ** sum(a / D)` in size, so if those highest powers are positive they outgrow
the rest from some `T` on.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ...contract.system import System
from ...engine.budget import check
from ...engine.program import Bounds
from ...engine.work import CALL, charge
from ...estimate.convex import least_eigenvalue
from ...function import Function
from ...graph.expr import Expr
from ...graph.node import SUM, VARIABLE, topological
from ...graph.polynomials import Monomial, coefficients
from ...interval import Interval
from ...lp.polytope import Polytope
from ..batch import Batch
from ..part import Part
from ..worker import Stage, Worker
from .convex_regions import MOST_VARIABLES
from .linear_programs import BUDGET

#: The bounds of the coefficients.
Terms = dict[Monomial, tuple[float, float]]
#: The walls for the linear rows are this many times as far out as the known point.
_WALLS = 1e7
#: The sides that one call of the linear programs bounds, so that a stop is noticed between calls.
_SIDES_AT_ONCE = 32


def _least_curvature(terms: Terms, used: list[int]) -> float:
    """A lower bound on the eigenvalues of a quadratic form."""
    ends, place = np.zeros((2, len(used), len(used))), {j: k for k, j in enumerate(used)}
    for monomial, sides in terms.items():
        ends[:, place[monomial[0][0]], place[monomial[-1][0]]] = sides
    return least_eigenvalue(Interval(*ends) / 2 + Interval(*ends.swapaxes(1, 2)) / 2)


def _lead(terms: Terms, degrees: dict[int, int], box: np.ndarray) -> Fraction:
    """`c` such that the terms of full degree come to `c * T` or more, but for the highest odd powers
    of variables on the side of their finite ends."""
    if set(degrees.values()) == {2} and len(degrees) <= MOST_VARIABLES:
        return Fraction(max(_least_curvature(terms, list(degrees)), 0.0))
    leads = dict.fromkeys(degrees, Fraction(0))
    for monomial, (lo, hi) in terms.items():
        (j, power), is_even = monomial[0], all(power % 2 == 0 for _, power in monomial)
        if len(monomial) == 1:
            signs = [lo] * bool(is_even or box[1, j] == math.inf)
            signs += [-hi] * bool(not is_even and box[0, j] == -math.inf)
            leads[j] += Fraction(min(signs, default=0.0))  # a side may have been bounded meanwhile
        else:  # by the inequality of the arithmetic and geometric means
            for j, power in monomial:
                size = max(-lo, 0.0 if is_even else hi)
                leads[j] -= Fraction(size) * power / degrees[j]
    return min(leads.values())


def _radii(terms: Terms, limit: float, box: np.ndarray) -> dict[int, float]:
    """Bounds on the sizes of the variables, at the points of the box where `sum <= limit`."""
    degrees: dict[int, int] = {}
    for monomial in terms:
        for j, power in monomial:
            degrees[j] = max(degrees.get(j, 0), power if len(monomial) == 1 else 0)
    if not degrees or 0 in degrees.values():
        return {}
    # Each of the rest is at most `size * T ** share`.
    top, start, rest = {}, 0, [(Fraction(0), abs(Fraction(limit)))]
    for monomial, (lo, hi) in terms.items():
        check()
        share = sum((Fraction(power, degrees[j]) for j, power in monomial), Fraction(0))
        is_even = all(power % 2 == 0 for _, power in monomial)
        size = max(-lo, 0.0 if is_even else hi)
        if not size < math.inf or (share > 1 and size):
            return {}
        if share == 1:  # a larger coefficient of an even monomial only helps
            top[monomial] = (lo, lo if is_even else hi)
        elif size:
            rest.append((share, Fraction(size)))
    for j, degree in degrees.items():
        end = max((abs(end) for end in box[:, j].tolist() if math.isfinite(end)), default=0.0)
        if degree % 2 and end:
            start, (lo, hi) = max(start, degree * math.frexp(end)[1]), top[((j, degree),)]
            rest.append((Fraction(0), 2 * Fraction(max(-lo, hi)) * Fraction(end) ** degree))
    lead = _lead(top, degrees, box)
    # Divided by T, the rest only falls: once the lead is ahead at T = 2**k, it stays so.
    for k in (start + 4 * step * step for step in range(20) if lead > 0):
        check()
        if lead * 2**k > sum(size * 2 ** math.ceil(k * share) for share, size in rest):
            powers = {j: -(-k // degree) for j, degree in degrees.items()}
            return {j: 2.0**power for j, power in powers.items() if power < 1000}
    return {}


def _bound_by(root: Expr, sides: Sequence[float], variables: list[Expr], box: np.ndarray) -> None:
    loose = np.flatnonzero(np.isinf(box).any(axis=0))
    polynomial = coefficients(root, {variables[j]: int(j) for j in loose})
    if not any(power > 1 for monomial in polynomial for _, power in monomial):
        return
    ranges = Function(list(polynomial.values()), variables).range(Interval(*box))
    if ranges.is_empty.any():
        return
    used = {j for monomial in polynomial for j, _ in monomial}
    for sign, limit in ((-1, -sides[0]), (1, sides[1])):
        signed = zip(
            polynomial, (sign * ranges).lo.tolist(), (sign * ranges).hi.tolist(), strict=True
        )
        terms = {monomial: (lo, hi) for monomial, lo, hi in signed if lo or hi}
        # A single variable is taken one direction at a time, which allows an odd degree.
        for side in ([0], [1]) if len(used) == 1 else ([0, 1],):
            half = box.copy()
            if len(side) == 1 and np.isinf(half[:, min(used)]).all():
                half[1 - side[0], min(used)] = 0.0
            for j, radius in _radii(terms, limit, half).items() if math.isfinite(limit) else ():
                box[side, j] = np.clip(box[side, j], -radius, radius)


def _is_linear(root: Expr) -> bool:
    return all(
        node.op is SUM or node.op is VARIABLE or node.is_constant for node in topological([root])
    )


def _bound_by_rows(system: System, sides: list[Bounds], box: np.ndarray, x: np.ndarray) -> None:
    """The linear rows describe a convex set that meets the box `x`. So if its part in a very large box
    round `x` does not come near that box's walls, there is no other part."""
    position = {variable: j for j, variable in enumerate(system.variables)}
    rows = [
        (root, ends, {position[node] for node in topological([root]) if node.op is VARIABLE})
        for root, ends in zip(system.roots, sides, strict=True)
        if _is_linear(root)
    ]
    walls = np.where(np.isinf(box), np.array([[-_WALLS], [_WALLS]]) * (1.0 + np.abs(x).max()), box)
    for _ in range(4):
        used = sorted(set().union(*(row[2] for row in rows)))
        if np.isinf(box[:, used]).sum() < 2 or not np.isfinite(walls).all():
            return
        own = [system.variables[j] for j in used]
        polytope = Polytope(own, [row[0] for row in rows], [row[1] for row in rows])
        inside = walls[:, None, used].copy()
        groups = np.arange(len(used)) // _SIDES_AT_ONCE
        for group in [*range(groups[-1] + 1)] * 2:
            if not polytope.relax(
                inside[0], inside[1], groups == group, (BUDGET[0], BUDGET[0])
            ).alive[0]:
                return
        touching = (np.isinf(box[:, used]) & (inside[:, 0] == walls[:, used])).any(axis=0)
        if not touching.any():
            box[:, used] = inside[:, 0]
            return
        rows = [row for row in rows if row[2].isdisjoint(np.array(used)[touching].tolist())]


def bounded_by_growth(
    system: System, box: np.ndarray, upper: float, x: np.ndarray | None
) -> np.ndarray:
    """A part of the `(2, n)` box that holds its feasible points with an objective up to `upper`.

    `x` is a `(2, n)` box that is proved to hold such a point, if one is known.
    """
    box, sides = box.copy(), [*(c.outer for c in system.constraints), (-math.inf, upper)]
    if x is not None and ((box[0] <= x[1]) & (x[0] <= box[1])).all():
        _bound_by_rows(system, sides, box, x)
    position = {variable: j for j, variable in enumerate(system.variables)}
    for root, ends in zip(system.roots, sides, strict=False):  # there may be no objective
        charge(CALL)
        own = [node for node in topological([root]) if node.op is VARIABLE]
        places = [position[variable] for variable in own]
        if np.isinf(part := box[:, places]).any() and np.isfinite(ends).any():
            _bound_by(root, ends, own, part)
            box[:, places] = part
    return box


class Growth(Stage):
    """Runs at the start, and again once there is a feasible point."""

    name = "growth"

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self._is_needed = bool(np.isinf(part.box.outer).any())
        self._had_point: bool | None = None

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return (
            self._is_needed and worker.leads and self._had_point != (worker.incumbent.x is not None)
        )

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        incumbent, reach = worker.incumbent, worker.reach()
        if np.isinf(reach).any():
            known = incumbent.witness
            if known is None and incumbent.x is not None:
                known = np.array([incumbent.x, incumbent.x])
            worker.reach(bounded_by_growth(self.part.system, reach, incumbent.cutoff, known))
        self._had_point = incumbent.x is not None
        return worker.apply_facts(batch)
