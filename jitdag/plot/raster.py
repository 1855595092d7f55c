"""Many rectangles as one image. This module needs matplotlib, so import it only to draw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.image import AxesImage

_MAX_PIXELS = 3000


def covered(cells: Sequence[np.ndarray], columns: int, rows: int) -> np.ndarray:
    """Which pixels some rectangle touches, given `x0, x1, y0, y1` in pixels.

    Each marks its four corners, and a running sum along both axes fills it in: the time does not
    depend on the rectangles' sizes.
    """
    x0, x1, y0, y1 = cells
    seen = (x1 >= 0) & (x0 <= columns) & (y1 >= 0) & (y0 <= rows)

    def pixels(lo: np.ndarray, hi: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        first = np.floor(lo[seen]).clip(0, count - 1).astype(np.intp)
        return first, np.maximum(np.ceil(hi[seen]).clip(0, count).astype(np.intp), first + 1)

    (left, right), (bottom, top) = pixels(x0, x1, columns), pixels(y0, y1, rows)
    marks = np.zeros((rows + 1) * (columns + 1), np.intp)
    for y, x, sign in ((bottom, left, 1), (bottom, right, -1), (top, left, -1), (top, right, 1)):
        marks += sign * np.bincount(y * (columns + 1) + x, minlength=len(marks))
    return marks.reshape(rows + 1, columns + 1).cumsum(0).cumsum(1)[:-1, :-1] > 0


class BoxImage(AxesImage):
    """Rectangles, painted anew for each view, so that zooming in shows more."""

    def __init__(self, ax: Any, ends: Sequence[np.ndarray], color: Any, **style: Any) -> None:
        super().__init__(ax, origin="lower", interpolation="nearest", extent=(0, 1, 0, 1), **style)
        self._ends, self._rgba = ends, (255 * to_rgba_array(color)[0]).round().astype(np.uint8)
        self._view: Any = None
        self.set_transform(ax.transAxes)
        self.set_data(np.zeros((1, 1, 4), np.uint8))

    def make_image(self, renderer: Any, magnification: float = 1.0, unsampled: bool = False) -> Any:
        ax = self.axes
        size = tuple(int(np.clip(side * magnification, 1, _MAX_PIXELS)) for side in ax.bbox.size)
        view = (size, ax.get_xlim(), ax.get_ylim(), ax.get_xscale(), ax.get_yscale())
        if view != self._view:
            cells = []
            for axis, ends, count in zip(
                (ax.xaxis, ax.yaxis), (self._ends[:2], self._ends[2:]), size, strict=True
            ):
                scale = axis.get_transform().transform
                start, stop = scale(np.array(axis.get_view_interval()))
                a, b = ((scale(end) - start) / (stop - start) * count for end in ends)
                cells += [np.minimum(a, b), np.maximum(a, b)]
            self._view = view
            self.set_data(covered(cells, *size)[..., None] * self._rgba)
        return super().make_image(renderer, magnification, unsampled)
