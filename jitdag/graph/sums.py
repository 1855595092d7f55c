"""The rows of all the sums of a layout, in bulk. They round as `evaluate.linear_value` does."""

from __future__ import annotations

import itertools
import math
import operator

import numpy as np

from ..engine.program import Program
from ..ops.arithmetic import add, scale, shrink, times
from ..ops.bulk import in_bulk
from ..ops.exact import enclose
from ..ops.value import better_reciprocal
from .layout import Labels, Layout, runs


class Sizes:
    """The numbers in a DAG's sums as constants of a program. Get them from `Sizes.of`."""

    def __init__(self, program: Program, labels: Labels) -> None:
        self._sizes = labels.sizes
        ends = itertools.chain.from_iterable(map(enclose, labels.sizes))
        lo, hi = (bounds := np.fromiter(ends, float).reshape(-1, 2)).T
        self._references = program.constants_in_bulk(bounds)
        self.is_zero, self._is_one, self._is_double = hi == 0.0, (lo == 1.0) & (hi == 1.0), lo == hi
        # `Value` has a rule of its own for these. They are few, but for reciprocals of doubles.
        self._is_special = (lo == 0.0) | (hi == math.inf) | (np.frexp(lo)[0] == 0.5)
        for k in np.flatnonzero(~self._is_double).tolist():
            self._is_special[k] |= better_reciprocal(labels.sizes[k]) is not None

    @staticmethod
    def of(program: Program, labels: Labels) -> Sizes:
        if labels not in program.memo:
            program.memo[labels] = Sizes(program, labels)
        return program.memo[labels]

    def signed(self, signed_sizes: np.ndarray) -> np.ndarray:
        return self._references[signed_sizes >> 1] ^ (signed_sizes & 1)

    def scaled(
        self, program: Program, values: np.ndarray, sizes: np.ndarray, divide: bool = False
    ) -> np.ndarray:
        """Each value times its size, or divided by it."""
        results = values.copy()
        is_plain, is_double = ~self._is_special[sizes], self._is_double[sizes]
        for instruction, chosen in ((times, is_plain & is_double), (scale, is_plain & ~is_double)):
            results[chosen] = program.emit_in_bulk(
                shrink if divide else instruction, values[chosen], self._references[sizes[chosen]]
            )
        special = np.flatnonzero(~is_plain & ~self._is_one[sizes])
        special = special[np.argsort(sizes[special], kind="stable")]
        rule = operator.truediv if divide else operator.mul
        for start, stop in itertools.pairwise(runs(sizes[special]).tolist()):
            group, size = special[start:stop], self._sizes[sizes[special[start]]]
            (results[group],) = in_bulk(program, lambda x, c=size: [rule(x, c)], 1, values[group])
        return results


class Sums:
    """Some sums of a layout. The terms of each are grouped into *parts*, one for each size."""

    def __init__(self, layout: Layout, chosen: np.ndarray) -> None:
        is_chosen = chosen & layout.is_sum
        self.vertices = np.flatnonzero(is_chosen)
        edges = np.flatnonzero(is_chosen[layout.parent])
        weights, parents = layout.labels.weight[layout.edge[edges]], layout.parent[edges]
        keys = parents * np.int64(len(layout.labels.sizes)) + (weights >> 1)
        _, leaders, part = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(leaders[part], kind="stable")
        #: The edges by part, and whether each has a negative coefficient.
        self.edges, self.is_negative = edges[order], weights[order] & 1
        #: Where each part starts among those edges, and each sum among the parts.
        self.first_term = runs(part[order])
        self.first_part = runs(parents[order][self.first_term[:-1]])
        self.size = weights[order][self.first_term[:-1]] >> 1
        self.shift = layout.labels.shift[layout.node[self.vertices]]
        self._layout = layout

    def terms_and_parts(
        self, program: Program, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the values of all vertices, the terms with their signs, and the parts."""
        terms = values[self._layout.child[self.edges]] ^ self.is_negative
        totals = program.accumulate(add, terms, self.first_term)[self.first_term[1:] - 1]
        return terms, Sizes.of(program, self._layout.labels).scaled(program, totals, self.size)

    def shifted(self, program: Program, values: np.ndarray, negate: bool = False) -> np.ndarray:
        """A value for each sum, plus or minus that sum's constant."""
        sizes, results = Sizes.of(program, self._layout.labels), values.copy()
        some = ~sizes.is_zero[self.shift >> 1]
        constants = sizes.signed(self.shift[some]) ^ int(negate)
        results[some] = program.emit_in_bulk(add, values[some], constants)
        return results

    def ranges(self, program: Program, values: np.ndarray) -> np.ndarray:
        _, parts = self.terms_and_parts(program, values)
        totals = program.accumulate(add, parts, self.first_part)[self.first_part[1:] - 1]
        return self.shifted(program, totals)
