"""What the first derivatives over a box say: monotonicity, the mean value form, where to cut."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ...contract.revise import shares
from ...engine.sweep import Sweep
from ...ops.arithmetic import meet, narrow_factor
from ...ops.operation import CONTINUOUS, SMOOTH
from ...ops.value import Writer, total
from ..frontier import Boxes
from .evaluator import Evaluator

_HUGE = 1e100
#: An unbounded side counts as this wide when its effect is weighed.
_UNBOUNDED_WIDTH = 1e4
#: In choosing a side: the weight of a derivative's size beside its width, and of the smear beside
#: what the multipliers say.
_LINEAR_WEIGHT, _SMEAR_WEIGHT = 0.1, 0.3


@functools.lru_cache(maxsize=64)
def _mean_value(n: int) -> Sweep:
    """From a box with the objective's range, a centre with its value, and a gradient."""
    writer = Writer(n + 1, n + 1, n)
    (*box, allowed), (*centre, value), gradient = writer.inputs
    offsets = [side - z for side, z in zip(box, centre, strict=True)]
    terms = [slope * offset for slope, offset in zip(gradient, offsets, strict=True)]
    allowed = meet(allowed, value + total(terms, writer.zero))
    rows = zip(box, centre, offsets, gradient, shares(terms, allowed - value), strict=True)
    sides = [meet(x, z + narrow_factor(d, share, slope)) for x, z, d, slope, share in rows]
    return writer.sweep([*sides, allowed])


class Derivatives(NamedTuple):
    """The outputs of the Jacobian's sweep, and which constraints may fail on which side."""

    lo: np.ndarray
    hi: np.ndarray
    #: `(boxes, roots)`. The objective counts as failing above, since it should be lower.
    low: np.ndarray
    high: np.ndarray

    def pick(self, which: np.ndarray) -> Derivatives:
        return Derivatives(*(array[which] for array in self))


class FirstOrder:
    def __init__(self, evaluator: Evaluator, bounds: np.ndarray) -> None:
        self._evaluator, self._bounds = evaluator, bounds
        self._n, self._m = evaluator.n, evaluator.m
        self._sweep, self._rows, self._columns = evaluator.jacobian
        self._of_objective = self._rows == self._m
        self._by_column = np.argsort(self._columns, kind="stable")
        self._used, self._column_starts = np.unique(
            self._columns[self._by_column], return_index=True
        )
        _, self._row_starts, self._row_of = np.unique(
            self._rows, return_index=True, return_inverse=True
        )
        self._integer = evaluator.system.is_integer

    def _per_variable(self, entries: np.ndarray) -> np.ndarray:
        """The sum, or for bools the `or`, of the entries in each variable's column."""
        result = np.zeros((len(entries), self._n), entries.dtype)
        if len(self._used):
            add = np.logical_or if entries.dtype == bool else np.add
            result[:, self._used] = add.reduceat(
                entries[:, self._by_column], self._column_starts, 1
            )
        return result

    def derivatives(self, boxes: Boxes) -> Derivatives:
        n, m, (least, most) = self._n, self._m, self._evaluator.inner
        lo, hi = self._sweep((boxes.lo[:, :n], boxes.hi[:, :n]))
        low, high = np.zeros((boxes.size, m + 1), bool), np.ones((boxes.size, m + 1), bool)
        low[:, :m] = ~((lo[:, :m] > least) | (least == -np.inf))
        high[:, :m] = ~((hi[:, :m] < most) | (most == np.inf))
        return Derivatives(lo, hi, low, high)

    def gradient(self, at: Derivatives) -> np.ndarray:
        """The objective's, `(2, boxes, n)`."""
        ends, places = np.zeros((2, len(at.lo), self._n)), self._columns[self._of_objective]
        start = at.lo.shape[1] - len(places)
        ends[0][:, places], ends[1][:, places] = at.lo[:, start:], at.hi[:, start:]
        return ends

    def is_free(self, boxes: Boxes, at: Derivatives) -> np.ndarray:
        """Which variables could move a little either way from every point, on a smooth objective."""
        n, m = self._n, self._m
        free = (boxes.lo[:, :n] > self._bounds[0]) & (boxes.hi[:, :n] < self._bounds[1])
        free &= self._is_smooth(boxes, at)[:, None] & ~self._integer
        if m:
            free &= ~self._per_variable((at.low | at.high)[:, self._rows] & ~self._of_objective)
        return free

    def _is_smooth(self, boxes: Boxes, at: Derivatives) -> np.ndarray:
        bounded = np.isfinite(boxes.hi[:, : self._n] - boxes.lo[:, : self._n]).all(axis=1)
        return bounded & (at.lo[:, self._m + 1] == SMOOTH)

    def monotonicity(self, boxes: Boxes, at: Derivatives, gradient: np.ndarray) -> np.ndarray:
        """Shrink boxes to the faces where their minimisers must be; return which boxes are left.

        A variable moves to a face if that surely lowers the objective and harms no constraint that
        may fail. If it could then move on, out of the box, the box holds no minimiser.
        """
        n, m = self._n, self._m
        lo, hi = boxes.lo[:, :n], boxes.hi[:, :n]
        continuous = (at.lo[:, m + 1] >= CONTINUOUS)[:, None]
        down, up = continuous & (gradient[0] > 0.0), continuous & (gradient[1] < 0.0)
        if not (down.any() or up.any()):
            return np.ones(boxes.size, bool)
        onward = (down & (lo > self._bounds[0])) | (up & (hi < self._bounds[1]))
        if m:
            low, high = at.low[:, self._rows], at.high[:, self._rows]
            may_fall, may_rise = at.lo[:, m + 2 :] < 0.0, at.hi[:, m + 2 :] > 0.0
            down &= ~self._per_variable((high & may_fall) | (low & may_rise))
            up &= ~self._per_variable((high & may_rise) | (low & may_fall))
            onward &= ~self._per_variable((low | high) & ~self._of_objective)
        dropped = (onward & ~self._integer).any(axis=1) & self._is_smooth(boxes, at)
        # Sides of integers are whole here, so a face is made of points that count.
        # A bound such as 0.1 lies between two doubles, and the face keeps both.
        np.copyto(hi, np.clip(self._bounds[0], lo, hi), where=down & (lo > -np.inf))
        np.copyto(lo, np.clip(self._bounds[1], lo, hi), where=up & (hi < np.inf))
        return ~dropped

    def mean_value(
        self, boxes: Boxes, at: Derivatives, gradient: np.ndarray, centre: Boxes
    ) -> np.ndarray:
        """Narrow boxes by the mean value form about centres in them; return which are left."""
        ends = _mean_value(self._n)(boxes, centre, (gradient[0], gradient[1]))
        valid = ((at.lo[:, self._m + 1] >= CONTINUOUS) & (centre.lo <= centre.hi).all(axis=1))[
            :, None
        ]
        np.copyto(boxes.lo, ends[0], where=valid)
        np.copyto(boxes.hi, ends[1], where=valid)
        return boxes.holds_points()

    def _shares_of_rows(self, entries: np.ndarray, noise: np.ndarray) -> np.ndarray:
        totals = np.add.reduceat(entries + noise, self._row_starts, axis=1)
        return entries / (totals[:, self._row_of] + 1e-300)

    def scores(
        self, boxes: Boxes, at: Derivatives, relative: np.ndarray, multipliers: np.ndarray | None
    ) -> np.ndarray:
        """How much cutting each side promises; `relative` are the widths as shares of the first box.

        This is the relative smear sum (Trombettoni et al., 2011), mostly of the derivatives' widths,
        which measure the error of linearisation. A linear relaxation's multipliers weigh the rows.
        """
        n, m, rows, columns = self._n, self._m, self._rows, self._columns
        if not len(rows) or n == 1:
            return relative
        widths = boxes.hi[:, :n] - boxes.lo[:, :n]
        widths = np.where(widths < np.inf, np.minimum(widths, _HUGE), _UNBOUNDED_WIDTH)[:, columns]
        lo, hi = at.lo[:, m + 2 :], at.hi[:, m + 2 :]
        size, spread = np.maximum(-lo, hi) * widths, (hi - lo) * widths
        steep = ~(np.abs(spread) < _HUGE)
        if steep.any():  # an infinite derivative must not claim every cut
            ranges = np.clip(at.hi[:, : m + 1] - at.lo[:, : m + 1], 0.0, _HUGE)[:, rows]
            share = relative / (relative.max(axis=1, keepdims=True) + 1e-300)
            stand_in = ranges * np.sqrt(share[:, columns])
            size, spread = np.where(steep, stand_in, size), np.where(steep, stand_in, spread)
        may_fail = (at.low | at.high)[:, rows]
        curved, size = (np.minimum(part, _HUGE) * may_fail for part in (spread, size))
        scores = self._shares_of_rows(curved, 1e-9 * size)
        scores += _LINEAR_WEIGHT * self._shares_of_rows(size, 0.0 * size)
        scores = _normalised(self._per_variable(scores))
        if multipliers is not None:
            weighted = np.minimum(multipliers, _HUGE)[:, rows] * spread
            scores = _SMEAR_WEIGHT * scores + _normalised(self._per_variable(weighted))
        return scores + 1e-3 * _normalised(relative)


def _normalised(scores: np.ndarray) -> np.ndarray:
    return scores / (scores.sum(axis=1, keepdims=True) + 1e-300)
