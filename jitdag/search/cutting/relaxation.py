"""A worker's linear program, joined to its propagation and its incumbent."""

from __future__ import annotations

import numpy as np

from ...engine.work import CALL, charge, spent
from ...lp.sparse.program import Node, Program
from ..batch import Batch, Boxes
from ..worker import Worker

#: A value this far from a whole number is fractional.
FRACTIONAL = 1e-5
#: A bound is not tried if a point of the relaxation is within this share of the side from it.
_ATTAINED = 0.02


class Relaxation:
    def __init__(self, worker: Worker, program: Program) -> None:
        self.worker, self.program, self.n = worker, program, worker.part.n
        self.integers = np.flatnonzero(worker.part.integer)
        #: The programs that have been solved.
        self.solved = 0

    def floors(self, boxes: Boxes) -> np.ndarray:
        """Boxes of the search as boxes in all the columns."""
        floors = np.tile(self.program.floor, (boxes.size, 1, 1))
        own = floors[:, : self.n + 1]
        np.maximum(own, np.stack([boxes.lo, -boxes.hi], axis=2), out=own)
        return floors

    def boxes(self, floors: np.ndarray) -> Boxes:
        return Boxes(floors[:, : self.n + 1, 0] + 0.0, 0.0 - floors[:, : self.n + 1, 1])

    def nodes(self, floors: np.ndarray) -> list[Node]:
        """Propagated, but not yet solved."""
        batch = Batch(self.boxes(floors), self.n)
        self.worker.propagate(batch)
        return self.program.nodes(*batch.boxes, floors)

    def is_open(self, node: Node) -> bool:
        return not node.is_empty and node.floor[self.n, 0] < self.worker.incumbent.level

    def bound(self, node: Node, rounds: int, stall: float) -> None:
        incumbent, goal = self.worker.incumbent, node.floor[self.n]
        goal[1] = max(goal[1], -incumbent.cutoff)
        node.is_empty |= goal[0] > -goal[1]
        if self.is_open(node):
            self.solved += 1
            self.program.bound(node, incumbent.level, rounds, stall)

    def fractional(self, node: Node) -> np.ndarray:
        """The integer variables whose values are not whole, and may be cut there."""
        x, floor = node.x[self.integers], node.floor[self.integers]
        inside = (floor[:, 0] < x) & (x < -floor[:, 1])
        return self.integers[inside & (np.abs(x - np.rint(x)) > FRACTIONAL)]

    def tighten(self, node: Node, limit: float) -> float:
        """Minimise and maximise the columns whose bounds the cuts depend on, and those that lack one.

        Returns the mean share that was cut off their sides. It stops when the work reaches `limit`.
        """
        floor, program = node.floor, self.program
        before = -floor.sum(axis=1)
        untried = (program.is_decisive & (before > 1e-5))[:, None] | (floor == -np.inf)
        untried[self.n] = False
        tried, x = untried.any(axis=1), node.x if node.is_solved else None
        widths = np.clip(before, 1e-9, 1e9)[:, None]
        while not node.is_empty and spent() < limit:
            distance = (
                np.zeros_like(floor) if x is None else (x[:, None] * [1.0, -1.0] - floor) / widths
            )
            untried &= (distance > _ATTAINED) | (x is None)
            if not untried.any():
                break
            aim = int(np.where(untried, np.minimum(distance, 2.0), 3.0).argmin())
            untried.flat[aim], x = False, program.tighten(node, aim)
            charge(CALL // 2 + 10 * floor.size)
        left = np.nan_to_num(-floor.sum(axis=1) / before, nan=1.0)[tried]
        return 1.0 - float(left.mean()) if len(left) else 0.0
