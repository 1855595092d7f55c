"""The Hessian of a weighted sum of the roots, from a few differences of gradients. It is no bound.

Variables that share no row of the Hessian are moved together (Curtis, Powell and Reid, 1974), so a
sparse model needs a few lanes whatever its size.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...calculus.backward import Gradients
from ...contract.system import System
from ...engine.budget import paced
from ...engine.sweep import Sweep
from ...engine.work import CALL, ENTRY, charge
from ...graph.evaluate import forward
from ...graph.expr import Expr, linear, named_variable
from ...graph.node import SUM, topological
from ...ops.products import MUL
from ...ops.value import Writer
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

    @cached_property
    def _gradient(self) -> Sweep:
        """From a point and the weights of the roots, the gradient of their sum."""
        system = self._evaluator.system
        weights = [named_variable(f"weight of root {k}") for k in range(len(system.roots))]
        products = (Expr.interned(MUL, pair) for pair in zip(weights, system.roots, strict=True))
        total, inputs = linear((1, product) for product in products), [*system.variables, *weights]
        writer = Writer(len(inputs))
        values = forward(
            topological([total]), dict(zip(inputs, writer.inputs[0], strict=True)), writer.zero
        )
        return writer.sweep(Gradients(values).dense(total, system.variables))

    def at(
        self, x: np.ndarray, shift: np.ndarray, weights: np.ndarray, pattern: np.ndarray
    ) -> np.ndarray:
        """The entries, by steps of `shift`."""
        (i, k), n = pattern, len(x)
        if not self.size:
            return np.zeros(0)
        points = np.repeat(np.append(x, weights)[None], self._count, axis=0)
        points[self._lanes, np.arange(n)] += shift * (self._lanes > 0)
        gradients = tame(self._gradient((points, points))[0])
        charge(CALL + ENTRY * (points.size + 6 * self.size))
        return tame((gradients[self._lanes[k], i] - gradients[0, i]) / shift[k])
