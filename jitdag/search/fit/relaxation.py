"""A lower bound on a sum of squares over a box, and a smaller box, from the linearised residuals.

With `d` the offset from the centre, each residual is `r = c + A d + d'M d`, within an error `e`.

**The bound.** For any vector `u`, Cauchy and Schwarz give `|r|^2 >= (u.r)^2 / |u|^2`. Summed over the
rows, `u.r` is one quadratic in `d`, whose least value `t` is bounded term by term. The best `u` is the
residual of the linear fit in the box, each entry shrunk by its error. As it is nearly orthogonal to the
model's derivatives, the terms `M` mostly cancel in the sum, and the bound's excess is small.

**The box.** Where `|r|^2 <= U`, and for `u` scaled at its best, `|r - u|^2 <= U - 2t + |u|^2`, the
*gap*. So `A d` lies in a ball, and `d` in an ellipsoid. That pins the unknowns that enter linearly as
soon as the others are narrow, and converges as Newton's method does.

**Rounding.** All is computed to nearest. Each sum over the rows errs by at most `margin` times the sum
of its terms' magnitudes (`interval/midrad.py`), so adding `margin` times a row's magnitude to its `e`
covers them all. A NaN or an infinity fails every test that would cut.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...engine.jit import kernel, subroutine
from ...engine.work import CALL, ENTRY, charge
from ...exact_box import ExactBox
from ...interval.midrad import NORMAL, ULP, gamma
from ..batch import Boxes
from .quadratic import minimise, work_space
from .residuals import Residuals
from .rows import Bins, Rows

#: A row whose expansion is larger than this is left out, so that no square overflows.
_HUGE = 1e140
#: The share of the quadratic terms that is expected not to cancel.
_KEPT = 0.25
#: The linear fit is repeated at most so many times, as the set of rows that it misses changes.
_FITS = 4
# The columns of the table of rows: c, e, a bound on d'Md, the error that the fit allows for,
# the residual of the fit, its change along a step, u, and the best u. A follows.
_C, _E, _Q, _GIVE, _FIT, _STEP, _U, _BEST, _A = range(9)
# The figures of a box.
_LOWER, _ESTIMATE, _GAP, _RADIUS = range(4)


class Relaxed(NamedTuple):
    """By box. The lower bound is infinite if the residual is undefined on all of it."""

    lower: np.ndarray
    #: The minimiser of the linear fit, and about the sum of squares that may be there.
    points: np.ndarray
    estimate: np.ndarray
    #: How much of the error each side causes.
    scores: np.ndarray
    sides: Boxes
    #: The part of the error that is there even at the centre, from the width of the data.
    blur: np.ndarray


@subroutine
def _middle_radius(lo: float, hi: float) -> tuple[float, float]:
    middle = 0.5 * lo + 0.5 * hi
    return middle, max(hi - middle, middle - lo)


@subroutine
def _in_all(
    lo: Any, hi: Any, i: int, form: Any, reach: Any, table: Any
) -> tuple[float, float, float]:
    """Row `i` to second order: `c`, `e` and a bound on `d'M d`. It fills in `A`, and each side's
    share of the error."""
    linear, pairs, shares, _ = form
    n, first, q = len(reach), 2 + len(linear), 0.0
    c, e = _middle_radius(lo[i, first], hi[i, first])
    for j in range(n):
        table[i, _A + j], radius = _middle_radius(lo[i, first + 1 + j], hi[i, first + 1 + j])
        e += radius * reach[j]
        shares[j] = radius * reach[j]
    for k in range(len(pairs)):
        a, b, place = pairs[k, 0], pairs[k, 1], first + 1 + n + k
        middle, radius = _middle_radius(lo[i, place], hi[i, place])
        e += radius * reach[a] * reach[b]
        q += abs(middle) * reach[a] * reach[b]
        share = (radius + _KEPT * abs(middle)) * reach[a] * reach[b]
        shares[a] += share
        shares[b] += share
    return c, e, q


@subroutine
def _share_out(shares: Any, error: float) -> None:
    total = 1e-300
    for j in range(len(shares)):
        total += shares[j]
    for j in range(len(shares)):
        shares[j] *= error / total


@subroutine
def _in_linear(lo: Any, hi: Any, i: int, form: Any, reach: Any, table: Any, spread: float) -> None:
    """Replace what `_in_all` filled in. The other unknowns share the `spread` of the value."""
    linear, _, shares, _ = form
    for j in range(len(reach)):
        share = shares[j] + abs(table[i, _A + j]) * reach[j]
        shares[j], table[i, _A + j] = share if share < _HUGE else _HUGE, 0.0
    for k in range(len(linear)):
        shares[linear[k]] = 0.0
    _share_out(shares, min(spread, _HUGE))
    for k in range(len(linear)):
        table[i, _A + linear[k]], radius = _middle_radius(lo[i, 2 + k], hi[i, 2 + k])
        shares[linear[k]] = radius * reach[linear[k]]


@subroutine
def _expand(
    lo: Any, hi: Any, form: Any, reach: Any, table: Any, blame: Any, margin: float
) -> tuple[float, float]:
    """Fill in the better expansion of each row. Return the bound that the plain ranges give, and the
    part of it from the rows at a jump, which are left out of the table.

    `lo` and `hi` are the outputs of `Residuals.over_boxes`. `blame` sums the errors that each side
    causes, then those of the data's width, then those of jumps.
    """
    linear, _, shares, is_pointwise = form
    n, total, aside, second = len(reach), 0.0, 0.0, 2 + len(linear)
    for i in range(len(lo)):
        if not lo[i, 0] <= hi[i, 0]:
            return math.inf, 0.0
        least, by_cases = max(lo[i, 0], -hi[i, 0], 0.0), lo[i, lo.shape[1] - 1]
        total += least * least
        c, e, q = _in_all(lo, hi, i, form, reach, table)
        plain_c, spread = _middle_radius(lo[i, 1], hi[i, 1])
        plain_e = spread
        for k in range(len(linear)):
            plain_e += _middle_radius(lo[i, 2 + k], hi[i, 2 + k])[1] * reach[linear[k]]
        if e + _KEPT * q < plain_e:
            _share_out(shares, e + _KEPT * q)
        else:
            c, e, q = plain_c, plain_e, 0.0
            _in_linear(lo, hi, i, form, reach, table, spread)
        size = abs(c) + e + q
        for j in range(n):
            size += abs(table[i, _A + j]) * reach[j]
        # The mean over a bin may lie between the two sides of a jump.
        if is_pointwise and least == 0.0 and 0.0 < by_cases < _HUGE:
            aside, size = aside + by_cases * by_cases, math.inf
            blame[n + 1] += min(by_cases, spread)
        if size < _HUGE:
            blur = _middle_radius(lo[i, second], hi[i, second])[1]
            blame[n] += blur if blur < _HUGE else 0.0
            for j in range(n):
                blame[j] += shares[j]
        else:  # with such an error, the row's u is 0
            c, e, q, size = 0.0, _HUGE * _HUGE, 0.0, 0.0
            for j in range(n):
                table[i, _A + j] = 0.0
        table[i, _C], table[i, _E], table[i, _Q] = c, e + margin * size, q
        table[i, _GIVE] = e + _KEPT * q
    return min(total + aside, 1e308) * (1.0 - margin), aside * (1.0 - margin)


@subroutine
def _fit(table: Any, m: int, lo: Any, hi: Any, d: Any, space: Any) -> None:
    """Minimise the sum of squares of what the rows miss by, beyond their errors; `u` is that."""
    matrix, linear, trial, slope, inner = space
    n, best = len(d), 0.0
    for i in range(m):
        table[i, _FIT], table[i, _BEST] = table[i, _C], 0.0
    for _ in range(_FITS):
        for j in range(n):
            linear[j], trial[j], slope[j] = 0.0, d[j], 0.0
            for k in range(j + 1):
                matrix[j, k] = 0.0
        before = 0.0
        for i in range(m):
            if abs(table[i, _FIT]) > table[i, _GIVE]:
                before += (abs(table[i, _FIT]) - table[i, _GIVE]) ** 2
                target = table[i, _C] - math.copysign(table[i, _GIVE], table[i, _FIT])
                for j in range(n):
                    linear[j] += table[i, _A + j] * target
                    for k in range(j + 1):
                        matrix[j, k] += table[i, _A + j] * table[i, _A + k]
        if not before > 0.0:
            return
        minimise(matrix, linear, lo, hi, trial, inner)
        dual, size = 0.0, 0.0
        for i in range(m):
            fit = table[i, _C]
            for j in range(n):
                fit += table[i, _A + j] * trial[j]
            table[i, _STEP], u = fit - table[i, _FIT], 0.0
            if abs(table[i, _FIT]) > table[i, _GIVE]:
                u = fit - math.copysign(table[i, _GIVE], table[i, _FIT])
                dual += u * fit - abs(u) * table[i, _GIVE]
                size += u * u
            table[i, _U] = u
        if dual > 0.0 and dual * (dual / size) > best:
            best = dual * (dual / size)
            for i in range(m):
                table[i, _BEST] = table[i, _U]
        share, after = 2.0, math.inf
        while not after <= before and share > 0.01:
            share, after = 0.5 * share, 0.0
            for i in range(m):
                after += (
                    max(abs(table[i, _FIT] + share * table[i, _STEP]) - table[i, _GIVE], 0.0) ** 2
                )
        for i in range(m):
            table[i, _FIT] += share * table[i, _STEP]
        for j in range(n):
            d[j] = min(max(d[j] + share * (trial[j] - d[j]), lo[j]), hi[j])
        if best >= 0.99 * after:
            return


@subroutine
def _least_product(
    lo: Any, hi: Any, form: Any, offsets: Any, table: Any, slope: Any, sums: Any
) -> tuple[float, float]:
    """`t` and `|u|^2`, but for underflow. `slope` becomes `A'u`."""
    (linear, pairs, _, _), (below, above, reach) = form, offsets
    n, least, size = len(reach), 0.0, 0.0
    for k in range(len(pairs)):
        sums[k] = 0.0
    for i in range(len(lo)):
        u = table[i, _BEST]
        if u != 0.0:
            least += u * table[i, _C] - abs(u) * table[i, _E]
            size += u * u
            for j in range(n):
                slope[j] += u * table[i, _A + j]
            for k in range(len(pairs) if table[i, _Q] > 0.0 else 0):
                place = 3 + len(linear) + n + k
                sums[k] += u * _middle_radius(lo[i, place], hi[i, place])[0]
    for j in range(n):
        least += min(slope[j] * below[j], slope[j] * above[j])
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        least -= (0.5 * (abs(sums[k]) - sums[k]) if a == b else abs(sums[k])) * reach[a] * reach[b]
    return least, size


@subroutine
def _ellipsoid(
    table: Any, m: int, d: Any, scale: float, gap: float, gram: Any, margin: float
) -> float:
    """A radius with `|W A (x - d)| <= radius`, for weights `W` up to 1; `gram` becomes `(WA)'WA`."""
    n, floor, inverses, squares = len(d), math.sqrt(gap / m), 0.0, 0.0
    for i in range(m):
        miss = table[i, _C] - scale * table[i, _BEST]
        for j in range(n):
            miss += table[i, _A + j] * d[j]
        miss = abs(miss) + margin * abs(scale * table[i, _BEST]) + table[i, _E] + table[i, _Q]
        table[i, _STEP] = miss
        inverses += 1.0 / (miss + floor)
    # Rows with more than the usual error would widen the ball more than they narrow the ellipsoid.
    for i in range(m):
        if table[i, _E] < _HUGE:
            weight = min(m / inverses / table[i, _STEP], 1.0)
            squares += (weight * table[i, _STEP]) ** 2
            for j in range(n):
                for k in range(j + 1):
                    gram[j, k] += (weight * table[i, _A + j]) * (weight * table[i, _A + k])
    return (math.sqrt(gap) + math.sqrt(squares + m * NORMAL)) * (1.0 + margin)


@kernel
def _relax(
    ends: Any, form: Any, offsets: Any, cutoffs: Any, margin: float, out: Any, space: Any
) -> None:
    (figures, points, blame, slopes, grams), (table, sums, fitting) = out, space
    m = ends.shape[2]
    for box in range(ends.shape[1]):
        lo, hi, d, cutoff = ends[0, box], ends[1, box], points[box], cutoffs[box]
        below, above, reach = offsets[0][box], offsets[1][box], offsets[2][box]
        extent = 1.0
        for j in range(len(d)):
            extent += reach[j]
        tiny = 64.0 * NORMAL * (m + len(sums)) * extent * extent  # for all that may underflow
        plain, aside = _expand(lo, hi, form, reach, table, blame[box], margin)
        figures[box, _LOWER] = plain - tiny
        if figures[box, _LOWER] > cutoff or figures[box, _LOWER] == math.inf:
            continue
        _fit(table, m, below, above, d, fitting)
        least, size = _least_product(lo, hi, form, (below, above, reach), table, slopes[box], sums)
        least, size = least - tiny * (1.0 + size), size * (1.0 + margin) + tiny
        scale = least / size if 0.0 < least < math.inf else 0.0
        bound = min(aside + (scale * least if scale else 0.0), 1e308) * (1.0 - margin) - tiny
        figures[box, _LOWER] = max(figures[box, _LOWER], bound)
        for i in range(m):
            if table[i, _E] < _HUGE:
                figures[box, _ESTIMATE] += table[i, _FIT] ** 2 + table[i, _GIVE] ** 2
        gap = (cutoff - bound) + margin * cutoff + tiny
        if 0.0 < gap < math.inf:
            figures[box, _GAP] = gap / (2.0 * scale) * (1.0 + margin)
            figures[box, _RADIUS] = _ellipsoid(table, m, d, scale, gap, grams[box], margin)


def _reach_of_ellipsoid(gram: Any, radius: Any, reach: Any, margin: float) -> np.ndarray:
    """Bounds on `|x|`, where `x' gram x <= radius^2` and `|x| <= reach`; NaN if there are none.

    For any vector `v`, `|v' gram x| <= radius sqrt(v' gram v)`. Near a row of the inverse, the left
    side is mostly one entry of `x`. The inverse is damped where a side is the tighter limit.
    """
    eye, radius = np.eye(gram.shape[1]), radius[:, None]
    gram = gram + np.tril(gram, -1).swapaxes(1, 2)
    norms = np.sqrt(gram.diagonal(axis1=1, axis2=2)) + 1.0 / _HUGE
    damping = np.nan_to_num((radius / (norms * reach)) ** 2, nan=1.0).clip(1e-14, 1e14)
    unit = np.nan_to_num(gram / norms[:, :, None] / norms[:, None], nan=0.0, posinf=0.0, neginf=0.0)
    try:
        v = np.linalg.inv(unit + damping[:, None] * eye) / norms[:, None]
    except np.linalg.LinAlgError:
        return np.full(reach.shape, np.nan)
    # No entry of the exact matrix exceeds the product of two norms, which bounds all rounding.
    size, image = (np.abs(v) * norms[:, None]).sum(axis=2), v @ gram
    doubt = margin * size[:, :, None] * norms[:, None]
    length = np.sqrt(np.abs((image * v).sum(axis=2)) + margin * size**2 + NORMAL)
    others = ((np.abs(image) + doubt) * (1.0 - eye) * reach[:, None]).sum(axis=2)
    pivot = (image - doubt).diagonal(axis1=1, axis2=2)
    bound = (radius * length + others + NORMAL) / pivot * (1.0 + margin) + NORMAL
    return np.where(pivot > 0.0, bound, np.nan)


def _up(x: np.ndarray) -> np.ndarray:
    return np.asarray(np.nextafter(x, np.inf))


def relative_widths(boxes: Boxes, bounds: ExactBox) -> np.ndarray:
    """Each side's share of its bounds, over the largest such share in its box."""
    least, most = bounds.outer
    shares = (0.5 * boxes.hi - 0.5 * boxes.lo) / (0.5 * most - 0.5 * least + 1e-300)
    return np.nan_to_num(shares / shares.max(axis=1, keepdims=True))


def relaxed(residuals: Residuals, boxes: Boxes, table: Rows, cutoffs: np.ndarray) -> Relaxed:
    """The new sides keep each point whose sum over the table is at most its box's cutoff."""
    rows = table.size
    (sweep, pairs), (count, n), centres = residuals.over_boxes, boxes.lo.shape, boxes.centres()
    below, above = -_up(centres - boxes.lo), _up(boxes.hi - centres)
    offsets, margin = (below, above, np.maximum(-below, above)), 2 * gamma(rows + n * n + 32)
    figures, blame, (d, slopes) = (
        np.zeros((count, 4)),
        np.zeros((count, n + 2)),
        np.zeros((2, count, n)),
    )
    figures[:, _GAP:], grams = np.nan, np.zeros((count, n, n))
    fitting = (np.zeros((n, n)), *np.zeros((3, n)), work_space(n))
    space = np.empty((rows, _A + n)), np.empty(len(pairs)), fitting
    form = residuals.linear, pairs, np.empty(n), not isinstance(table, Bins)
    for some, ends in table.chunks(sweep, boxes, Boxes(centres, centres)):
        charge(CALL + ends.shape[1] * (rows * (40 + 2 * n * n + 4 * len(pairs)) + 20 * n**3))
        out = figures[some], d[some], blame[some], slopes[some], grams[some]
        _relax(ends, form, tuple(end[some] for end in offsets), cutoffs[some], margin, out, space)
    charge(8 * CALL + 30 * ENTRY * grams.size)
    reach = _up(np.maximum(d - below, above - d))
    reach = _reach_of_ellipsoid(grams, figures[:, _RADIUS], reach, margin)
    least, most = -_up(reach - d), _up(d + reach)
    # Moving away from the side where `u.r` is least uses up the gap.
    room = _up(figures[:, _GAP, None] / np.abs(slopes) * (1.0 + 4 * ULP))
    most = np.fmin(most, np.where(slopes > 0.0, _up(below + room), np.nan))
    least = np.fmax(least, np.where(slopes < 0.0, -_up(room - above), np.nan))
    sides = Boxes(np.fmax(boxes.lo, -_up(-centres - least)), np.fmin(boxes.hi, _up(centres + most)))
    points = np.clip(centres + d, *boxes)
    # No cut gets rid of the last row at a jump. Its bound improves only as all sides shrink.
    scores = blame[:, :n] + blame[:, n + 1 :] * relative_widths(boxes, residuals.box)
    return Relaxed(figures[:, _LOWER], points, figures[:, _ESTIMATE], scores, sides, blame[:, n])
