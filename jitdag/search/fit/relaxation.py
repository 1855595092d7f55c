"""A lower bound on a sum of squares over a box, and a smaller box, from the linearised residuals.

With `d` the offset from the centre, each residual is `r = c + A d + d'M d`, within an error `e + B d`.

**The error grows with an amplitude.** In a wide box, a row is expanded only in the unknowns that enter
linearly, about the box's point nearest to 0, the *anchor*. Each coefficient's radius is then multiplied
by the distance from the anchor, which lies below its secant over the side (Oettli and Prager). That is
`B`. With it, a side that keeps one sign loses nothing by its width.

**The bound.** For any vector `u`, Cauchy and Schwarz give `|r|^2 >= (u.r)^2 / |u|^2`. Summed over the
rows, `u.r` is at least one quadratic in `d`, whose least value `t` is bounded term by term. The best
`u` is the residual of the linear fit in the box, each entry shrunk by its error. As it is nearly
orthogonal to the model's derivatives, the terms `M` mostly cancel in the sum, and the excess is small.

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
_FITS = 8
#: A linear side that keeps one sign is still blamed for this share of its error: a cut sets the large
#: amplitudes apart, whose steep slopes cost the bins their scatter.
_AMPLITUDE_BLAME = 0.25
#: A row's two expansions are compared this far from the centre towards the anchor, as the best fit in
#: a wide box mostly has a small amplitude.
_TOWARDS_ANCHOR = 0.75
# The columns of the table of rows: c, e, a bound on d'Md, the most that `c + A d` can be off by; the
# residual of the fit and the error that it allows for, and their changes along a step; u, and the best
# u. A and B follow.
_C, _E, _Q, _WORST, _FIT, _GIVE, _STEP, _GROWTH, _U, _BEST, _A = range(11)
# The rows of a box's offsets from its centre: its ends, the larger of their sizes, and the anchor; and
# a line `height + tilt d` that is nowhere below the distance from the anchor.
_BELOW, _ABOVE, _REACH, _ANCHOR, _HEIGHT, _TILT = range(6)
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
    #: The part of the lower bound that is from within the bins.
    within: np.ndarray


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
        shares[j], table[i, _A + n + j] = radius * reach[j], 0.0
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
def _in_linear(
    lo: Any, hi: Any, i: int, form: Any, offsets: Any, table: Any, error: float
) -> tuple[float, float]:
    """Replace what `_in_all` filled in: `c` and `e`. The other unknowns share the typical `error`."""
    (linear, _, shares, _), reach, tilt = form, offsets[_REACH], offsets[_TILT]
    n = len(reach)
    for j in range(n):
        share = shares[j] + abs(table[i, _A + j]) * reach[j]
        shares[j], table[i, _A + j] = share if share < _HUGE else _HUGE, 0.0
    for k in range(len(linear)):
        shares[linear[k]] = 0.0
    _share_out(shares, min(error, _HUGE))
    c, e = _middle_radius(lo[i, 1], hi[i, 1])
    for k in range(len(linear)):
        j = linear[k]
        table[i, _A + j], radius = _middle_radius(lo[i, 2 + k], hi[i, 2 + k])
        c, e = c - table[i, _A + j] * offsets[_ANCHOR, j], e + radius * offsets[_HEIGHT, j]
        table[i, _A + n + j] = radius * tilt[j]
        shares[j] = radius * reach[j] * (1.0 - (1.0 - _AMPLITUDE_BLAME) * abs(tilt[j]))
    return c, e


@subroutine
def _expand(
    lo: Any, hi: Any, blur: Any, form: Any, offsets: Any, table: Any, blame: Any, margin: float
) -> tuple[float, float]:
    """Fill in the better expansion of each row. Return the bound that the plain ranges give, and the
    part of it from the rows at a jump, which are left out of the table.

    `lo` and `hi` are the outputs of `Residuals.over_boxes`, to be widened by `blur`. `blame` sums the
    errors that each side causes, then those of the data's width, then those of jumps.
    """
    (linear, _, shares, is_pointwise), reach = form, offsets[_REACH]
    n, total, aside, second = len(reach), 0.0, 0.0, 2 + len(linear)
    for i in range(len(lo)):
        if not lo[i, 0] <= hi[i, 0]:
            return math.inf, 0.0
        least, by_cases = max(max(lo[i, 0], -hi[i, 0]) - blur[i], 0.0), lo[i, lo.shape[1] - 1]
        total += least * least
        c, e, q = _in_all(lo, hi, i, form, reach, table)
        plain_e, fall = _middle_radius(lo[i, 1], hi[i, 1])[1], 0.0
        for k in range(len(linear)):
            j, radius = linear[k], _middle_radius(lo[i, 2 + k], hi[i, 2 + k])[1]
            plain_e += radius * offsets[_HEIGHT, j]
            fall += radius * abs(offsets[_TILT, j]) * reach[j]
        if e + _KEPT * q < plain_e - _TOWARDS_ANCHOR * fall:
            _share_out(shares, e + _KEPT * q)
        else:
            (c, e), q = _in_linear(lo, hi, i, form, offsets, table, plain_e), 0.0
        e += blur[i]
        worst, size = e + q, abs(c)
        for j in range(n):
            worst += abs(table[i, _A + n + j]) * reach[j]
            size += abs(table[i, _A + j]) * reach[j]
        size += worst
        # The mean over a bin may lie between the two sides of a jump.
        if is_pointwise and least == 0.0 and 0.0 < by_cases < _HUGE:
            aside, size = aside + by_cases * by_cases, math.inf
            blame[n + 1] += min(by_cases, plain_e)
        if size < _HUGE:
            width = _middle_radius(lo[i, second], hi[i, second])[1] + blur[i]
            blame[n] += width if width < _HUGE else 0.0
            for j in range(n):
                blame[j] += shares[j]
        else:  # with such an error, the row's u is 0
            c, e, q, worst, size = 0.0, _HUGE * _HUGE, 0.0, _HUGE * _HUGE, 0.0
            for j in range(2 * n):
                table[i, _A + j] = 0.0
        table[i, _C], table[i, _E], table[i, _Q] = c, e + margin * size, q
        table[i, _WORST] = worst + margin * size
    return min(total + aside, 1e308) * (1.0 - margin), aside * (1.0 - margin)


@subroutine
def _at(table: Any, i: int, d: Any) -> tuple[float, float]:
    """A row's linear residual at an offset, and the error that the fit allows for there."""
    fit, give = table[i, _C], table[i, _E] + _KEPT * table[i, _Q]
    for j in range(len(d)):
        fit += table[i, _A + j] * d[j]
        give += table[i, _A + len(d) + j] * d[j]
    return fit, give


@subroutine
def _dual(table: Any, m: int, lo: Any, hi: Any, slope: Any) -> tuple[float, float]:
    """About `t` and `|u|^2` for the latest `u`, without the terms `M`. It only chooses among them."""
    n, dual, size = len(slope), 0.0, 0.0
    for j in range(n):
        slope[j] = 0.0
    for i in range(m):
        u = table[i, _U]
        if u != 0.0:
            dual += u * table[i, _C] - abs(u) * (table[i, _E] + _KEPT * table[i, _Q])
            size += u * u
            for j in range(n):
                slope[j] += u * table[i, _A + j] - abs(u) * table[i, _A + n + j]
    for j in range(n):
        dual += min(slope[j] * lo[j], slope[j] * hi[j])
    return dual, size


@subroutine
def _fit(table: Any, m: int, lo: Any, hi: Any, d: Any, space: Any) -> None:
    """Minimise the sum of squares of what the rows miss by, beyond their errors; `u` is that."""
    matrix, linear, trial, row, inner = space
    n, best = len(d), 0.0
    for i in range(m):
        (table[i, _FIT], table[i, _GIVE]), table[i, _BEST] = _at(table, i, d), 0.0
    for _ in range(_FITS):
        for j in range(n):
            linear[j], trial[j] = 0.0, d[j]
            for k in range(j + 1):
                matrix[j, k] = 0.0
        before = 0.0
        for i in range(m):
            if abs(table[i, _FIT]) > table[i, _GIVE]:
                before += (abs(table[i, _FIT]) - table[i, _GIVE]) ** 2
                sign = math.copysign(1.0, table[i, _FIT])
                target = table[i, _C] - sign * (table[i, _E] + _KEPT * table[i, _Q])
                for j in range(n):
                    row[j] = table[i, _A + j] - sign * table[i, _A + n + j]
                    linear[j] += row[j] * target
                    for k in range(j + 1):
                        matrix[j, k] += row[j] * row[k]
        if not before > 0.0:
            return
        minimise(matrix, linear, lo, hi, trial, inner)
        for i in range(m):
            fit, give = _at(table, i, trial)
            table[i, _STEP], table[i, _GROWTH], u = (
                fit - table[i, _FIT],
                give - table[i, _GIVE],
                0.0,
            )
            if abs(table[i, _FIT]) > table[i, _GIVE]:
                u = fit - math.copysign(1.0, table[i, _FIT]) * give
            table[i, _U] = u
        dual, size = _dual(table, m, lo, hi, row)
        if dual > 0.0 and dual * (dual / size) > best:
            best = dual * (dual / size)
            for i in range(m):
                table[i, _BEST] = table[i, _U]
        share, after = 2.0, math.inf
        while not after <= before and share > 0.01:
            share, after = 0.5 * share, 0.0
            for i in range(m):
                give = table[i, _GIVE] + share * table[i, _GROWTH]
                after += max(abs(table[i, _FIT] + share * table[i, _STEP]) - give, 0.0) ** 2
        for i in range(m):
            table[i, _FIT] += share * table[i, _STEP]
            table[i, _GIVE] += share * table[i, _GROWTH]
        for j in range(n):
            d[j] = min(max(d[j] + share * (trial[j] - d[j]), lo[j]), hi[j])
        if best >= 0.99 * after:
            return


@subroutine
def _least_product(
    lo: Any, hi: Any, form: Any, offsets: Any, table: Any, slope: Any, sums: Any
) -> tuple[float, float]:
    """`t` and `|u|^2`, but for underflow. `slope` becomes `A'u - B'|u|`."""
    linear, pairs, _, _ = form
    below, above, reach = offsets[_BELOW], offsets[_ABOVE], offsets[_REACH]
    n, least, size = len(reach), 0.0, 0.0
    for k in range(len(pairs)):
        sums[k] = 0.0
    for i in range(len(lo)):
        u = table[i, _BEST]
        if u != 0.0:
            least += u * table[i, _C] - abs(u) * table[i, _E]
            size += u * u
            for j in range(n):
                slope[j] += u * table[i, _A + j] - abs(u) * table[i, _A + n + j]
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
        miss = abs(miss) + margin * abs(scale * table[i, _BEST]) + table[i, _WORST]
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
    ends: Any, blur: Any, form: Any, offsets: Any, cutoffs: Any, margin: float, out: Any, space: Any
) -> None:
    (figures, points, blame, slopes, grams), (table, sums, fitting) = out, space
    m = ends.shape[2]
    for box in range(ends.shape[1]):
        lo, hi, d, cutoff = ends[0, box], ends[1, box], points[box], cutoffs[box]
        own = offsets[box]
        below, above, reach = own[_BELOW], own[_ABOVE], own[_REACH]
        extent = 1.0
        for j in range(len(d)):
            extent += reach[j]
        tiny = 64.0 * NORMAL * (m + len(sums)) * extent * extent  # for all that may underflow
        plain, aside = _expand(lo, hi, blur[box], form, own, table, blame[box], margin)
        figures[box, _LOWER] = plain - tiny
        if figures[box, _LOWER] > cutoff or figures[box, _LOWER] == math.inf:
            continue
        _fit(table, m, below, above, d, fitting)
        least, size = _least_product(lo, hi, form, own, table, slopes[box], sums)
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


def _offsets(boxes: Boxes, centres: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    below, above, anchor = -_up(centres - boxes.lo), _up(boxes.hi - centres), anchors - centres
    reach, left, right = np.maximum(-below, above), np.abs(below - anchor), np.abs(above - anchor)
    tilt = np.nan_to_num((right - left) / (above - below)).clip(-1.0, 1.0)
    # The distance is convex, so any line above it at both ends will do. The rest covers rounding.
    height = np.maximum(left - tilt * below, right - tilt * above) + 16 * ULP * reach + NORMAL
    return np.stack([below, above, reach, anchor, height, tilt], axis=1)


def relative_widths(boxes: Boxes, bounds: ExactBox) -> np.ndarray:
    """Each side's share of its bounds, over the largest such share in its box."""
    least, most = bounds.outer
    shares = (0.5 * boxes.hi - 0.5 * boxes.lo) / (0.5 * most - 0.5 * least + 1e-300)
    return np.nan_to_num(shares / shares.max(axis=1, keepdims=True))


def relaxed(residuals: Residuals, boxes: Boxes, table: Rows, cutoffs: np.ndarray) -> Relaxed:
    """The new sides keep each point whose sum over the table's data is at most its box's cutoff."""
    rows = table.size
    (sweep, pairs), (count, n), centres = residuals.over_boxes, boxes.lo.shape, boxes.centres()
    anchors = np.clip(0.0, *boxes)
    offsets = _offsets(boxes, centres, anchors)
    below, above = offsets[:, _BELOW], offsets[:, _ABOVE]
    margin = 2 * gamma(rows + n * n + 32)
    figures, blame, (d, slopes) = (
        np.zeros((count, 4)),
        np.zeros((count, n + 2)),
        np.zeros((2, count, n)),
    )
    figures[:, _GAP:], grams = np.nan, np.zeros((count, n, n))
    fitting = (np.zeros((n, n)), *np.zeros((3, n)), work_space(n))
    space = np.empty((rows, _A + 2 * n)), np.empty(len(pairs)), fitting
    form = residuals.linear, pairs, np.empty(n), not isinstance(table, Bins)
    blocks, within = (boxes, Boxes(centres, centres), Boxes(anchors, anchors)), np.empty(count)
    for some, ends, blur, within[some] in table.expansions(sweep, *blocks):
        charge(CALL + ends.shape[1] * (rows * (40 + 2 * n * n + 4 * len(pairs)) + 20 * n**3))
        out = figures[some], d[some], blame[some], slopes[some], grams[some]
        _relax(
            ends, blur, form, offsets[some], _up(cutoffs[some] - within[some]), margin, out, space
        )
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
    lower = np.where(figures[:, _LOWER] == np.inf, np.inf, -_up(-figures[:, _LOWER] - within))
    estimate = figures[:, _ESTIMATE] + within
    return Relaxed(lower, points, estimate, scores, sides, blame[:, n], within)
