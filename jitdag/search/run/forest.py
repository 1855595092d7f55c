"""A search with several trees, whose boxes have an objective's range and say which tree is theirs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...problem import Problem
from ..batch import Batch, Boxes, joined
from .search import Search, Tree


class Forest(Search):
    """The place of a tree is the `owner` of its boxes."""

    def restate(self, problem: Problem) -> None:
        """The trees depend on how the problem is written, so this becomes that problem's twin."""
        type(self).__init__(self, problem, **self.options)

    def root(self, tree: int) -> Batch:
        whole = super().root(tree)
        return Batch(whole.boxes, whole.n, {"owner": np.array([tree]), "rank": np.zeros(1)})

    def tree_of(self, batch: Batch) -> Tree:
        return self.trees[batch.owner[0]]

    def packed(self, batches: Sequence[Batch]) -> np.ndarray:
        """A stored row is the sides, padded; the objective's range; and the owner and the rank."""
        rows = []
        for batch in batches:
            ends = np.zeros((2, batch.size, self.columns + 1))
            ends[:, :, : batch.n] = batch.sides
            ends[:, :, -2], ends[:, :, -1] = (batch.lower, batch.upper), (batch.owner, batch.rank)
            rows.append(Boxes(*ends))
        return np.stack(joined(rows, self.columns + 1))

    def unpacked(self, array: np.ndarray) -> list[Batch]:
        owners, batches = array[0, :, -1], []
        if not np.isin(owners, np.arange(len(self.trees))).all():
            raise InputError("some of the stored boxes belong to no part of the problem")
        for k in np.unique(owners).astype(int):
            ends, n = array[:, owners == k], self.trees[k].part.n
            tags = {"owner": np.full(ends.shape[1], k), "rank": ends[1, :, -1]}
            batches.append(Batch(Boxes(*ends.take([*range(n), -2], axis=2)), n, tags))
            batches[-1].upper[:] = np.inf  # release 0.1.0 counted a tolerance into some objectives
        return batches
