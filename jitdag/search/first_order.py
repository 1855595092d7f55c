"""The Jacobian over each box of a batch, computed once and read by several stages.

An enclosure over a box also holds over any part of it, so it stays true as the box is narrowed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..engine.work import CALL, ENTRY, charge
from ..ops.operation import CONTINUOUS, SMOOTH
from .batch import Batch
from .evaluator import Evaluator


class Derivatives(NamedTuple):
    #: `(2, boxes, roots)`: the ranges of the constraints and of the objective.
    values: np.ndarray
    #: `(2, boxes, entries)`: the derivatives at `FirstOrder.rows` and `.columns`.
    entries: np.ndarray
    #: `(2, boxes, roots)`: which constraints may fail below, and which above. The objective counts
    #: as failing above, since it should be lower. Tolerances are left out, so that what follows from
    #: these holds for the problem as written and for the widened one alike.
    may_fail: np.ndarray
    #: By box: whether all roots are continuous on it; and smooth, with the box bounded.
    continuous: np.ndarray
    smooth: np.ndarray


class FirstOrder:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._n, self._m = evaluator, evaluator.n, evaluator.m
        self._sweep, self.rows, self.columns = evaluator.jacobian
        self.of_objective = self.rows == self._m
        self._by_column = np.argsort(self.columns, kind="stable")
        self._used, self._starts = np.unique(self.columns[self._by_column], return_index=True)

    def per_variable(self, entries: np.ndarray) -> np.ndarray:
        """The sum, or for bools the `or`, of the entries in each variable's column."""
        result = np.zeros((len(entries), self._n), entries.dtype)
        if len(self._used):
            add = np.logical_or if entries.dtype == bool else np.add
            result[:, self._used] = add.reduceat(entries[:, self._by_column], self._starts, 1)
        charge(CALL // 2 + 3 * ENTRY * entries.size)
        return result

    def of(self, batch: Batch) -> Derivatives:
        m, notes = self._m, batch.notes
        if "jacobian" not in notes:
            ends, (least, most) = self._sweep(batch.sides), self._evaluator.exact_inner
            may_fail = np.zeros((2, batch.size, m + 1), bool)
            may_fail[0, :, :m] = ~((ends[0, :, :m] > least) | (least == -np.inf))
            may_fail[1, :, :m] = ~((ends[1, :, :m] < most) | (most == np.inf))
            may_fail[1, :, m] = True
            notes.update(jacobian=ends, may_fail=may_fail)
        ends, (lo, hi) = notes["jacobian"], batch.sides
        level, values, entries = ends[0, :, m + 1], ends[:, :, : m + 1], ends[:, :, m + 2 :]
        smooth = (level == SMOOTH) & np.isfinite(hi - lo).all(axis=1)
        return Derivatives(values, entries, notes["may_fail"], level >= CONTINUOUS, smooth)

    def gradient(self, at: Derivatives) -> np.ndarray:
        """The objective's, `(2, boxes, n)`."""
        ends = np.zeros((2, len(at.smooth), self._n))
        ends[:, :, self.columns[self.of_objective]] = at.entries[:, :, self.of_objective]
        return ends

    def is_held(self, at: Derivatives) -> np.ndarray:
        """Which variables occur in a constraint that may fail on the box, `(boxes, n)`."""
        return self.per_variable(
            (at.may_fail[0] | at.may_fail[1])[:, self.rows] & ~self.of_objective
        )
