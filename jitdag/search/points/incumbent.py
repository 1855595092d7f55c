"""The best point so far. A point counts only once interval arithmetic has proved it feasible."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..batch import Batch
from ..evaluator import Verdicts
from ..part import Part

#: A point within tolerances may be a little better than any exact one. So that exact minimisers are
#: not cut off by it, the cutoff lies above its value by this share of the allowed gap.
_MARGIN = 0.25


class Incumbent:
    def __init__(self, part: Part, allowed_gap: Callable[[float], float]) -> None:
        self._part, self.allowed_gap = part, allowed_gap
        #: A feasible point, and an upper bound on its objective.
        self.x: np.ndarray | None = None
        self.upper = math.inf
        #: If `x` is from a search with wider tolerances: a `(2, n)` box with a point that is feasible
        #: here, and as good.
        self.witness: np.ndarray | None = None
        #: Points with an objective above this are dropped. It only ever falls.
        self.cutoff = math.inf
        #: The least value at a point that cannot be refuted: no lower bound will ever pass it.
        self.ceiling = math.inf
        #: This part's share of the allowed gap; with `None`, it is treated as the whole problem.
        self.slack: float | None = None
        #: Its value when a local solve last started from it.
        self.polished = math.inf

    @property
    def level(self) -> float:
        """The lower bound from which a box is closed."""
        upper = self.upper
        slack = self.allowed_gap(upper) if self.slack is None else self.slack
        return min(math.nextafter(upper - slack, math.inf), upper) if upper < math.inf else upper

    @property
    def enough(self) -> float:
        """A box whose bound is this high is as good as closed, be there a point or only a ceiling."""
        if not math.isfinite(self.ceiling):
            return self.level
        return min(self.level, self.ceiling - self.allowed_gap(self.ceiling))

    # A search over many problems has these three for each box, by its owner.
    def cutoff_for(self, batch: Batch) -> float | np.ndarray:
        return self.cutoff

    def level_for(self, batch: Batch) -> float | np.ndarray:
        return self.level

    def enough_for(self, batch: Batch) -> float | np.ndarray:
        return self.enough

    def placed(self, points: np.ndarray) -> np.ndarray:
        """Within the bounds, and whole where they must be."""
        if self._part.model.integers:
            points = np.where(self._part.integer, np.rint(points), points)
        return self._part.box.nearest(points)

    def offer(
        self, points: np.ndarray, owner: np.ndarray | None = None
    ) -> tuple[np.ndarray, Verdicts]:
        """Try some points; returns them as they were tried, and the verdicts.

        `owner` is that of each point's box. Only a search over many problems needs it.
        """
        points = self.placed(points)
        verdicts = self._part.evaluator.judge(points)
        if verdicts.possible.any():
            self.ceiling = min(self.ceiling, float(verdicts.lower[verdicts.possible].min()))
            values = np.where(verdicts.feasible, verdicts.upper, np.inf)
            self.accept(float(values.min()), points[values.argmin()] + 0.0)
        return points, verdicts

    def accept(self, upper: float, x: np.ndarray | None) -> None:
        """Take a point that has been proved already, if it is better."""
        if upper < self.upper:
            margin = _MARGIN * self.allowed_gap(upper) if self._part.is_widened else 0.0
            self.x, self.upper, self.cutoff = x, upper, min(self.cutoff, upper + margin)
            self.witness = None

    def adopt(self, other: Incumbent) -> None:
        """Learn what another worker's incumbent knows."""
        self.accept(other.upper, other.x)
        self.ceiling = min(self.ceiling, other.ceiling)
        self.cutoff, self.polished = (
            min(self.cutoff, other.cutoff),
            min(self.polished, other.polished),
        )
