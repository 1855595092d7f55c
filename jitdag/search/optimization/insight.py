"""What is learnt about a part as a whole, and then holds in every box: growth, chains and bowls."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable

import numpy as np

from ...contract.system import System
from ..driver import clock
from ..frontier import Boxes
from .bowls import MOST_VARIABLES, Bowls
from .chains import Chain
from .growth import bounded_by_growth
from .incumbent import Incumbent

#: The shares of the search's time that go into the grid of a chain, and at first into bowls.
_CHAIN_SHARE, _BOWL_SHARE = 0.7, 0.3
_MOST_BOWLS = 32


class Insight:
    """`propagate` narrows boxes to their feasible points that are no worse than the best one."""

    def __init__(
        self,
        system: System,
        bounds: np.ndarray,
        incumbent: Incumbent,
        propagate: Callable[[Boxes, int], np.ndarray],
    ) -> None:
        self._system, self._incumbent, self._propagate = system, incumbent, propagate
        self._n = len(system.variables)
        #: Holds every feasible point that is no worse than the best one.
        self._reach = bounds
        self._grown_with_best: bool | None = None
        self._chain: Chain | None = None
        self._chain_seconds, self._cell_seconds = 0.0, 0.0
        self._bowls, self._bowl_seconds, self._bowl_share = Bowls(system), 0.0, _BOWL_SHARE
        self._dug_level = math.inf
        self._learning = threading.Lock()
        #: A grid that would not be refined by this time on the clock is left as it is.
        self.deadline = math.inf

    def contract(self, boxes: Boxes) -> None:
        """Narrow boxes, whose last column is the objective; some may become empty."""
        np.maximum(boxes.lo[:, :-1], self._reach[0], out=boxes.lo[:, :-1])
        np.minimum(boxes.hi[:, :-1], self._reach[1], out=boxes.hi[:, :-1])
        if self._chain is not None:
            self._chain.contract(boxes)
        for bowl in self._bowls.found:
            bowl.contract(boxes)

    def _narrow_reach(self) -> np.ndarray:
        whole = Boxes(*np.column_stack([self._reach, [-math.inf, math.inf]])[:, None])
        if self._chain is not None:
            self._chain.contract(whole)
        if self._propagate(whole, 100)[0]:
            self._reach = np.array(whole)[:, 0, :-1]
        return self._reach

    def bound_growth(self) -> None:
        """At the start, and again once there is a feasible point."""
        upper, x = self._incumbent.best
        if self._grown_with_best != (upper < math.inf):
            self._grown_with_best = upper < math.inf
            if np.isinf(self._reach).any():
                self._reach = bounded_by_growth(self._system, self._narrow_reach(), upper, x)

    def learn(
        self, boxes: Boxes, points: np.ndarray, level: Callable[[], float], elapsed: float
    ) -> None:
        """Spend a share of the search's time; `points` lie in the open `boxes`."""
        if not self._learning.acquire(blocking=False):
            return
        try:
            if self._n > 2 and not self._system.constraints:
                self._refine_chain(level, elapsed)
            few = self._n <= MOST_VARIABLES and len(self._bowls.found) < _MOST_BOWLS
            if few and self._bowl_seconds <= self._bowl_share * elapsed:
                began = clock()
                self._dig(boxes, points, level())
                self._bowl_seconds += clock() - began
        finally:
            self._learning.release()

    def _refine_chain(self, level: Callable[[], float], elapsed: float) -> None:
        chain = self._chain = self._chain or Chain(self._system, self._narrow_reach())
        while chain.known[0] < level() and (size := chain.next_size) < math.inf:
            if self._chain_seconds + 0.5 * size * self._cell_seconds > _CHAIN_SHARE * elapsed:
                break
            began = clock()
            if began + size * self._cell_seconds > self.deadline:
                break
            point = chain.refine(*self._incumbent.best)
            self._cell_seconds = (clock() - began) / size
            if point is not None:
                self._incumbent.polish(self._incumbent.offer(point[None])[0])
            self._chain_seconds += clock() - began
            elapsed += clock() - began

    def _dig(self, boxes: Boxes, points: np.ndarray, level: float) -> None:
        """At a new best point, or else at the local minimiser that the lowest box leads to."""
        upper, start = self._incumbent.best
        if start is None:
            return
        if upper < self._dug_level:
            self._dug_level = level
        else:
            start = points[boxes.lo[:, -1].argmin()]
        self._bowl_share *= 0.6
        if any(bowl.holds(start, start) for bowl in self._bowls.found):
            return
        found = self._incumbent.stationary_point(start)
        if found is None or any(bowl.holds(found[0], found[0]) for bowl in self._bowls.found):
            return
        bowl = self._bowls.dig(*found, self._narrow_reach())
        if bowl is not None and bowl.holds(boxes.lo[:, :-1], boxes.hi[:, :-1]).any():
            self._bowl_share = _BOWL_SHARE
