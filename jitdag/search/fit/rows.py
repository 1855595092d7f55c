"""Tables of data for the residual: some of the rows, or bins that stand for all of them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...engine.sweep import Sweep
from ...interval import trusted
from ...interval.midrad import NORMAL, slack
from ..batch import Boxes

#: The lanes of one sweep, unless a single box has more rows: its outputs then stay in the cache.
_LANES = 4096


class Rows:
    """`data` is `(2, rows, columns)` bounds. The last two columns are `y` and `sigma`."""

    def __init__(self, data: np.ndarray) -> None:
        self.data, self.size = data, data.shape[1]
        self._step = max(_LANES // self.size, 1)

    @cached_property
    def _tiled(self) -> np.ndarray:
        return np.tile(self.data, (1, self._step, 1))

    def chunks(self, sweep: Sweep, *blocks: Boxes) -> Iterator[tuple[slice, np.ndarray]]:
        """Some of the boxes, and their outputs on these rows: `(2, boxes, rows, outputs)`."""
        for start in range(0, blocks[0].size, self._step):
            some = slice(start, start + self._step)
            inputs = [Boxes(*(end[some].repeat(self.size, 0) for end in block)) for block in blocks]
            lanes = inputs[0].size
            ends = sweep(*inputs, Boxes(*self._tiled[:, :lanes]))
            yield some, ends.reshape(2, lanes // self.size, self.size, -1)


class Bins(Rows):
    """Runs of rows that are neighbours in their one `x`, each as one row. That averages the noise out.

    With weights `w = 1 / sigma^2`, means `f'` and `y'` by those weights, and `e = y - y'`, in each bin

        sum w (f - y)^2 = (sum w) (f' - y')^2 + sum w (f - f' - e)^2.

    The first term is the square of the bin's residual, as `f'` is among the values that an enclosure
    over the bin's `x` allows. The second is at least `sum w e^2 - 2 sum w e f`. Summation by parts
    bounds the last sum by the largest slope of `f` in the bin, times the sum of the steps in `x`, each
    multiplied by the size of the partial sum of `w e` so far.
    """

    def __init__(self, data: np.ndarray, count: int) -> None:
        rows = data.shape[1]
        size = -(-rows // count)
        places = np.arange(-(-rows // size) * size).reshape(-1, size)
        order = np.argsort(data[0, :, 0], kind="stable")[places.clip(max=rows - 1)]
        x, y, sigma = (trusted(*data[:, order, k]) for k in range(3))
        weights = (places < rows).astype(float) / sigma**2  # the last bin is padded
        total = weights.sum(axis=1)
        mean, scale = (weights * y).sum(axis=1) / total, 1 / np.sqrt(total)
        errors, steps = y - mean[:, None], abs(x[:, 1:] - x[:, :-1])
        terms, partial, leverage = weights * errors, 0 * total, 0 * total
        for k in range(size - 1):
            partial = partial + terms[:, k]
            leverage = leverage + abs(partial) * steps[:, k]
        ends = [(x.lo.min(axis=1), x.hi.max(axis=1)), (mean.lo, mean.hi), (scale.lo, scale.hi)]
        super().__init__(np.stack(ends, axis=2))
        self._scatter = (weights * errors**2).sum(axis=1).lo.clip(0.0, 1e290)
        self._leverage = (2 * leverage * scale).hi

    def within(self, slopes: np.ndarray) -> np.ndarray:
        """Lower bounds on the second terms' sum, from `(2, boxes, bins)` slopes of the residuals."""
        steepest = np.maximum(-slopes[0], slopes[1])
        lost = np.where(self._leverage > 0.0, steepest * self._leverage * slack(1) + NORMAL, 0.0)
        left = np.fmax(self._scatter - lost, 0.0)
        return np.asarray(left.sum(axis=1) / slack(self.size) - NORMAL)
