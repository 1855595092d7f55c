"""What `solve_many` and `optimize_many` share: a tree whose boxes are owned by the rows of a table.

The parameters are the last sides of each box. Rows take turns by counted work, so a hard one does not
starve the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...parameters import value_table
from ...problem import Problem
from ..batch import Batch, Boxes, concatenated
from ..frontier import Stack
from ..run.search import MAX_STORED_INTERVALS, Search, State, checked
from ..worker import Outcome

#: The work that a row gets before the others have had theirs, and the factor for each later turn.
_FIRST_TURN, _LONGER = 1e6, 2.0
#: Boxes that each row may keep, beyond the memory that any search may take.
BOXES_A_ROW = 64


class TakingTurns:
    """A frontier, depth first. The boxes of a row that has `used` its turn wait for all the others."""

    def __init__(self, empty: Batch, used: np.ndarray) -> None:
        self._now, self._later, self._used = Stack(empty), Stack(empty), used
        self._turn = _FIRST_TURN

    def __len__(self) -> int:
        return len(self._now) + len(self._later)

    def push(self, batch: Batch) -> None:
        late = self._used[batch.owner] > self._turn
        if late.any():
            self._later.push(batch.pick(late))
        self._now.push(batch.keep(~late))

    def pop(self, count: int) -> Batch:
        while not len(self._now) and len(self._later):
            self._turn *= _LONGER
            waiting = self._later.pop(len(self._later))
            self.push(waiting.pick(np.argsort(-waiting.owner, kind="stable")))
        return self._now.pop(count)

    def view(self) -> Batch:
        return concatenated([self._later.view(), self._now.view()])

    def views(self) -> list[Batch]:
        return self._later.views() + self._now.views()


class RowSearch(Search):
    """A subclass sets `values` before it calls `Search.__init__`."""

    values: np.ndarray
    #: Enough boxes to make the fixed cost of a batch small, and few enough to stay in the cache.
    first_batch, largest_batch = 1024, 8192

    @property
    def rows(self) -> int:
        return self.values.shape[1]

    def clear(self) -> None:
        #: The work that each row has taken.
        self.used = np.zeros(self.rows)
        super().clear()
        tree = self.trees[0]
        tree.part.wide_values = None if np.array_equal(*self.values) else self.values

    def new_frontier(self, empty: Batch) -> Any:
        return TakingTurns(empty, self.used)

    def root(self, tree: int) -> Batch:
        whole = super().root(tree)
        return Batch(whole.boxes, whole.n, {"owner": np.zeros(1, np.int64)})

    def roots(self, owner: np.ndarray) -> Batch:
        """The whole box of each of some rows."""
        batch = self.root(0).pick(np.zeros(len(owner), int))
        batch.tags["owner"] = owner
        for end, values in zip(batch.sides, self.values, strict=True):
            end[:, len(self.problem.variables) :] = values[owner]
        return batch

    def start(self, boxes: Any = None) -> None:
        if self.root(0).boxes.holds_points()[0]:
            self.put_back(self.roots(np.arange(self.rows)[::-1]))

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        np.add.at(self.used, batch.owner, outcome.counts["work"] / batch.size)
        super().absorb(batch, outcome)

    def most_stored(self) -> int:
        return MAX_STORED_INTERVALS + BOXES_A_ROW * self.rows * self.columns

    def packed(self, batches: Sequence[Batch]) -> np.ndarray:
        """A stored row is a box, and then its owner."""
        batch = concatenated([self.trees[0].empty, *batches])
        return np.array([np.column_stack([end, batch.owner]) for end in batch.boxes])

    def unpacked(self, array: np.ndarray) -> list[Batch]:
        owner = array[0, :, -1]
        if not ((owner >= 0) & (owner < self.rows)).all():
            raise InputError("some of the stored boxes belong to no row of the values")
        boxes = Boxes(*np.ascontiguousarray(array[:, :, :-1]))
        return [Batch(boxes, self.trees[0].part.n, {"owner": owner.astype(np.int64)})]

    def shared(self) -> State:
        return {"used": self.used}

    def merge(self, state: State) -> None:
        np.maximum(self.used, state["used"], out=self.used)
        super().merge(state)


def table_for(problem: Problem, values: Any, call: str) -> np.ndarray:
    if (
        not checked(problem, call, with_parameters=True)
        ._without_quantifiers(f"{call}()")
        .parameters
    ):
        raise InputError(
            f"{call}() needs a problem with parameters: name them in Problem(..., parameters=[...])"
        )
    return value_table(values, problem.parameters)
