"""What is known of a lifted model on the box of all the points that matter: rows and tangents."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...engine.work import CALL, ENTRY, charge
from .lifted import Lifted
from .pool import SCRATCH, extended, scratch_pool
from .separation import NORM, SQUARE, Terms
from .tangents import ask, keep, tangent_sweep

#: The tangents that are kept for each term.
_RING = 16


@dataclass
class Node:
    """A box in all the columns, and what the program made of it."""

    #: `(columns, 2)`: lower bounds on each column and on its negative.
    floor: np.ndarray
    planes: np.ndarray
    is_empty: bool = False
    #: Whether `x` is the minimiser of the relaxation, and `value` its objective. Both are mere hints.
    is_solved: bool = False
    value: float = -np.inf
    x: np.ndarray = field(init=False)
    #: By column, the size of the multipliers that bear on it.
    weights: np.ndarray = field(init=False)


class Outline:
    """`ranges` are those of `Lifted.ranges` on that box. The pool has `slots` scratch rows."""

    def __init__(self, lifted: Lifted, ranges: np.ndarray, slots: int) -> None:
        self.lifted, self.ranges, self.slots, count = lifted, ranges, slots, len(lifted.table)
        self.pool = extended(scratch_pool(slots), lifted.rows)
        self.terms = Terms(
            lifted.table,
            lifted.needs(ranges),
            np.zeros((count, _RING if lifted.groups else 0, 7)),
            np.full((count, 6), -1.0),
            lifted.perspectives(),
            lifted.integer,
            np.zeros(slots, np.int64),
            np.zeros((SCRATCH * slots, 2)),
        )
        self._turns = np.zeros(count, np.int64)
        self.floor = (ranges[:, : lifted.columns] * [[1.0], [-1.0]]).T.copy()
        self._classify()

    def _classify(self) -> None:
        """Find which sides of which terms are convex on the whole box."""
        table, self._curved = self.lifted.table, []
        #: By term and side; and by column, whether a cut that is needed depends on its bounds.
        self.is_convex = np.column_stack(
            [np.isin(table[:, 0], (SQUARE, NORM)), np.zeros(len(table), bool)]
        )
        for op, moving, members, places, _ in self.lifted.groups:
            if len(moving) == 1 and (sweep := tangent_sweep(op, moving[0])) is not None:
                inputs = np.ascontiguousarray(self.ranges[:, places])
                least, most = sweep((inputs[0], inputs[1]))[:, :, 2]
                self.is_convex[members] = np.column_stack([least >= 0.0, most <= 0.0])
                self._curved.append(
                    (sweep, members, moving[0], (least < 0.0) & (most > 0.0), inputs)
                )
        self.is_decisive = np.zeros(self.lifted.columns, bool)
        self.is_decisive[table[(self.terms.needs & ~self.is_convex).any(axis=1), 2:4]] = True
        self.is_decisive &= ~self.lifted.integer | (self.floor.sum(axis=1) < -1.0)

    def nodes(self, lo: np.ndarray, hi: np.ndarray, within: np.ndarray) -> list[Node]:
        """From boxes of the system, and a `floor` that is known to hold in all of them."""
        ranges, n = self.lifted.ranges((lo, hi)), self.lifted.columns
        floors = np.empty((len(lo), n, 2))
        floors[:, :, 0], floors[:, :, 1] = ranges[0, :, :n], -ranges[1, :, :n]
        np.maximum(floors, within, out=floors)
        np.ceil(floors, out=floors, where=self.lifted.integer[:, None])
        ranges[0, :, :n], ranges[1, :, :n] = floors[:, :, 0], -floors[:, :, 1]
        alive = (ranges[0] <= ranges[1]).all(axis=1).tolist()
        charge(CALL + 10 * ENTRY * floors.size)
        triples = zip(floors, self.lifted.planes(ranges), alive, strict=True)
        return [Node(floor, planes, not is_alive) for floor, planes, is_alive in triples]

    def add_tangents(self, floor: np.ndarray, x: np.ndarray, every: bool = False) -> int:
        """Those at a point of a box that cut it off, or `every` one; returns their number."""
        count = 0
        for sweep, members, moving, is_local, inputs in self._curved:
            ask(self.terms, members, moving, floor, x, is_local, inputs)
            outputs = sweep((inputs[0], inputs[1]))
            count += keep(
                self.terms, members, moving, x, is_local, inputs, outputs, self._turns, every
            )
        return count
