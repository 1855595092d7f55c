"""Tables of data for the residual: some of the rows, or bins that stand for all of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...engine.sweep import Sweep
from ...engine.work import CALL, ENTRY, charge
from ...interval import trusted
from ...interval.midrad import NORMAL, ULP, slack
from ..batch import Boxes

#: The lanes of one sweep, unless a single box has more rows: its outputs then stay in the cache.
_LANES = 4096
#: A bin's figures are held below this, so that their sum cannot overflow.
_LARGEST = 1e290


class Expansions(NamedTuple):
    """For some of the boxes: `(2, boxes, rows, outputs)` bounds on the rows' residuals."""

    some: slice
    ends: np.ndarray
    #: `(boxes, rows)`: how much further off each residual may be.
    blur: np.ndarray
    #: By box, a lower bound on what the data's sum has beyond the squares of these residuals.
    within: np.ndarray


class Rows:
    """`data` is `(2, rows, columns)` bounds. The last two columns are `y` and `sigma`."""

    def __init__(self, data: np.ndarray) -> None:
        self.data, self.size = data, data.shape[1]
        self._step = max(_LANES // self.size, 1)

    @cached_property
    def _tiled(self) -> np.ndarray:
        return np.tile(self.data, (1, self._step, 1))

    def _swept(self, sweep: Sweep, blocks: Sequence[Boxes], some: slice, data: Any) -> np.ndarray:
        inputs = [Boxes(*(end[some].repeat(self.size, 0) for end in block)) for block in blocks]
        lanes = inputs[0].size
        return sweep(*inputs, Boxes(*data[:, :lanes])).reshape(2, lanes // self.size, self.size, -1)

    def chunks(self, sweep: Sweep, *blocks: Boxes) -> Iterator[tuple[slice, np.ndarray]]:
        """Some of the boxes, and their outputs on these rows: `(2, boxes, rows, outputs)`."""
        for start in range(0, blocks[0].size, self._step):
            some = slice(start, start + self._step)
            yield some, self._swept(sweep, blocks, some, self._tiled)

    def expansions(self, sweep: Sweep, *blocks: Boxes) -> Iterator[Expansions]:
        """The first block has the boxes."""
        for some, ends in self.chunks(sweep, *blocks):
            yield Expansions(some, ends, np.zeros(ends.shape[1:3]), np.zeros(ends.shape[1]))


class Bins(Rows):
    """Runs of rows that are neighbours in their one `x`, each as one row. That averages the noise out.

    With weights `w = 1 / sigma^2`, means `x'`, `f'` and `y'` by those, and `e = y - y'`, in each bin

        sum w (f - y)^2 = (sum w) (f' - y')^2 + sum w (f - f')^2 - 2 sum w e f + sum w e^2.

    Let the slopes of `f` between any two `x` of the bin lie within `r` of `s`, and be `g` or steeper.

    - The first term is the square of the bin's residual. As the offsets `x - x'` have the mean 0, `f'`
      is within `r` times their mean size of `f(x')`. Where `f` has no such slopes, `f'` is still among
      the values that an enclosure over all of the bin's `x` allows.
    - The second is at least `g^2 sum w (x - x')^2`.
    - Summation by parts makes the third a sum over the steps in `x`, each times its slope and twice
      the partial sum of `w e` so far.

    `by_x` is the sweep for those slopes.
    """

    def __init__(self, data: np.ndarray, count: int, by_x: Sweep) -> None:
        rows, self._by_x = data.shape[1], by_x
        size = -(-rows // count)
        places = np.arange(-(-rows // size) * size).reshape(-1, size)
        order = np.argsort(data[0, :, 0], kind="stable")[places.clip(max=rows - 1)]
        x, y, sigma = (trusted(*data[:, order, k]) for k in range(3))
        weights = (places < rows).astype(float) / sigma**2  # the last bin is padded
        total = weights.sum(axis=1)
        mean, scale = (weights * y).sum(axis=1) / total, 1 / np.sqrt(total)
        hull = trusted(x.lo.min(axis=1), x.hi.max(axis=1))
        centre = hull & (weights * x).sum(axis=1) / total
        errors, offsets, steps = y - mean[:, None], x - centre[:, None], x[:, 1:] - x[:, :-1]
        terms, partial, signed, leverage = weights * errors, 0 * total, 0 * total, 0 * total
        for k in range(size - 1):
            partial = partial + terms[:, k]
            signed, leverage = signed + partial * steps[:, k], leverage + abs(partial * steps[:, k])
        super().__init__(np.stack([(v.lo, v.hi) for v in (hull, mean, scale)], axis=2))
        self._centres = np.array([centre.lo, centre.hi])[:, None]
        self._offset = ((weights * abs(offsets)).sum(axis=1) / total).hi
        self._scatter = (weights * errors**2).sum(axis=1).lo.clip(0.0, _LARGEST)
        # The slopes will be those of the residual, which are `f`'s over `scale`.
        self._variance = ((weights * offsets**2).sum(axis=1) / total).lo.clip(0.0, _LARGEST)
        signed, self._leverage = 2 * signed * scale, (2 * leverage * scale).hi
        self._signed, self._doubt = signed.mid, signed.width + 4 * ULP * self._leverage

    def expansions(self, sweep: Sweep, *blocks: Boxes) -> Iterator[Expansions]:
        data = self._tiled.copy()
        xs, hulls = data.reshape(2, self._step, self.size, 3)[..., 0], self.data[:, None, :, 0]
        for some, slopes in self.chunks(self._by_x, blocks[0]):
            charge(6 * CALL + 25 * ENTRY * slopes[0].size)
            lo, hi = slopes[..., 0]
            middle = 0.5 * lo + 0.5 * hi
            radius = np.maximum(hi - middle, middle - lo) * slack(1)
            blur = radius * self._offset * slack(1) + NORMAL
            has_slopes = blur < _LARGEST
            # Where most slopes have no sure sign, the enclosure over all of `x` is the narrower.
            has_slopes &= np.sum(np.abs(middle) - radius, 1, where=has_slopes, keepdims=True) > 0.0
            xs[:, : len(lo)] = np.where(has_slopes, self._centres, hulls)
            ends = self._swept(sweep, blocks, some, data)
            within = self._within(middle, radius, np.maximum(np.maximum(lo, -hi), 0.0))
            yield Expansions(some, ends, np.where(has_slopes, blur, 0.0), within)

    def _within(self, middle: np.ndarray, radius: np.ndarray, least: np.ndarray) -> np.ndarray:
        """Lower bounds on the last three terms over all bins, from `(boxes, bins)` slopes."""
        lost = (radius * self._leverage + np.abs(middle) * self._doubt) * slack(1) + NORMAL
        lost = np.where(self._leverage > 0.0, lost - middle * self._signed, 0.0)
        kept = self._scatter + np.fmin(least * self._variance * least, _LARGEST)
        left = np.fmax(kept / slack(1) - lost, 0.0)
        return np.asarray(np.minimum(left, _LARGEST).sum(axis=1) / slack(self.size) - NORMAL)
