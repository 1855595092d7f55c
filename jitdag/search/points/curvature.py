"""The Hessian of a weighted sum of the roots, from a few differences of gradients. It is no bound.

Variables that share no row of the Hessian are moved together (Curtis, Powell and Reid, 1974), so a
sparse model needs a few lanes whatever its size.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...contract.system import System
from ...engine.budget import paced
from ...engine.work import CALL, ENTRY, charge
from ...graph.node import SUM
from ...ops.products import MUL
from ..evaluator import Evaluator
from .descent import tame


def _members(bits: int) -> Iterator[int]:
    while bits:
        yield (k := bits.bit_length() - 1)
        bits ^= 1 << k


def _partners(system: System) -> list[int]:
    """For each variable, as the bits of a number, those with which it may have a second derivative."""
    below = {x: 1 << k for k, x in enumerate(system.variables)}
    pairs = set()
    for node in paced(system.nodes):
        if node not in below:
            bits = 0
            for arg in node.args:
                bits |= below[arg]
            below[node] = bits
            if node.op is MUL:
                left, right = (below[arg] for arg in node.args)
                pairs.update([(left, right), (right, left)])
            elif node.op is not SUM:
                pairs.add((bits, bits))
    partners = [0] * len(system.variables)
    for left, right in paced(list(pairs)):
        for k in _members(left):
            partners[k] |= right
    return partners


class Curvature:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, partners = evaluator, _partners(evaluator.system)
        covered: list[int] = []
        #: By variable, the lane in which it moves; 0, the point itself, if it has no curvature.
        self._lanes = np.zeros(evaluator.n, int)
        for k, own in enumerate(paced(partners)):
            if own:
                lane = next((c for c, bits in enumerate(covered) if not bits & own), len(covered))
                covered[lane : lane + 1] = [own | sum(covered[lane : lane + 1])]
                self._lanes[k] = lane + 1
        self._count, self.size = len(covered) + 1, sum(own.bit_count() for own in partners)
        self._partners = partners

    def pattern(self) -> np.ndarray:
        """`(2, size)`: the rows and the columns of the entries."""
        pairs = [(i, k) for k, own in enumerate(paced(self._partners)) for i in _members(own)]
        return np.array(pairs, np.int64).reshape(-1, 2).T

    def at(
        self, x: np.ndarray, shift: np.ndarray, weights: np.ndarray, pattern: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The roots' values, the Jacobian's entries, and the Hessian's by steps of `shift`."""
        (sweep, rows, columns), n, m = self._evaluator.jacobian, len(x), self._evaluator.m
        points = np.repeat(x[None], self._count, axis=0)
        points[self._lanes, np.arange(n)] += shift * (self._lanes > 0)
        ends = sweep((points, points))
        curved = np.flatnonzero(self._lanes[columns])
        entries = tame(ends[0, :, m + 2 :][:, curved])
        places = np.arange(self._count)[:, None] * n + columns[curved]
        change = (entries - entries[0]) * weights[rows[curved]]
        change = np.bincount(places.ravel(), change.ravel(), self._count * n)
        charge(2 * CALL + 6 * ENTRY * (entries.size + self.size + len(rows)))
        i, k = pattern
        hessian = tame(change[self._lanes[k] * n + i] / shift[k])
        return ends[:, 0, : m + 1], tame(ends[0, 0, m + 2 :]), hessian
