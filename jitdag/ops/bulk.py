"""A rule on `Value`s, applied to many operands at once.

The rule runs once, in a small program of its own, whose rows NumPy then copies for all the operands.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..engine.program import Bounds, Program
from .arithmetic import add
from .value import Value

Rule = Callable[..., Sequence[Value]]
#: Copying a row takes as long as writing about so many, one at a time.
_FEWEST_COPIES = 12
#: Lists are written in bulk from this length on, if the model's own rows were.
_LONG_LIST = 256


def references_of(values: Iterable[Value]) -> np.ndarray:
    return np.fromiter(map(operator.attrgetter("reference"), values), np.int32)


def values_of(program: Program, references: np.ndarray) -> list[Value]:
    return list(map(Value, itertools.repeat(program), references.tolist()))


def _alike(constants: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The places of each group of equal columns that is worth copying, and those of the rest."""
    differing = constants[(constants != constants[:, :1]).any(axis=1)]
    order = np.lexsort(differing) if len(differing) else np.arange(constants.shape[1])
    first = np.flatnonzero(np.r_[True, np.diff(differing[:, order]).any(axis=0), True])
    sizes = np.diff(first)
    groups = [order[first[k] : first[k + 1]] for k in np.flatnonzero(sizes >= _FEWEST_COPIES)]
    return groups, order[np.repeat(sizes < _FEWEST_COPIES, sizes)]


class _Template(Program):
    """A rule's rows for a program. `constants` has a reference or else -1 for each operand."""

    def __init__(self, program: Program, rule: Rule, constants: np.ndarray) -> None:
        super().__init__(len(constants))
        #: Whether the rule asked for the bounds of a value that is not known to be constant.
        self._program, self.was_asked = program, False
        operands = [
            Value(self, 2 * k if known < 0 else self.constant(*program.constants[known]))
            for k, known in enumerate(constants.tolist())
        ]
        self._outputs = [value.reference for value in rule(*operands)]

    def bounds(self, reference: int) -> Bounds | None:
        self.was_asked |= reference not in self.constants
        return self.constants.get(reference)

    def copy(self, operands: np.ndarray, results: np.ndarray, places: np.ndarray) -> None:
        copies = self._program.replicate(self, list(operands[:, places]), self._outputs)
        for result, copy in zip(results, copies, strict=True):
            result[places] = copy


def in_bulk(program: Program, rule: Rule, count: int, *operands: np.ndarray) -> np.ndarray:
    """The references of the rule's `count` results, `(count, n)`, for `n` references an operand.

    The rule sees which operands are constants, as it would if it were called for each entry.
    """
    given = np.array(operands)
    results = np.empty((count, given.shape[1]), np.int32)
    if not given.size:
        return results
    is_constant = np.zeros(2 * program.size, bool)
    is_constant[np.fromiter(program.constants, np.int32)] = True
    constants = np.where(is_constant[given], given, -1)
    groups, rest = _alike(constants)
    for group in groups:
        _Template(program, rule, constants[:, group[0]]).copy(given, results, group)
    if len(rest) >= _FEWEST_COPIES:
        # As in `maximum(x, data[k])`: a rule that never asks for bounds takes constants as inputs.
        common = (constants[:, rest] == constants[:, rest[:1]]).all(axis=1)
        template = _Template(program, rule, np.where(common, constants[:, rest[0]], -1))
        if not template.was_asked:
            template.copy(given, results, rest)
            return results
    found = map(rule, *(values_of(program, operand[rest]) for operand in given))
    results[:, rest] = references_of(itertools.chain.from_iterable(found)).reshape(-1, count).T
    return results


def _is_long(values: Sequence[Value]) -> bool:
    return len(values) >= _LONG_LIST and values[0].program.has_bulk


def long_sum(values: Sequence[Value]) -> Value:
    """The sum of one or more values from left to right, but far quicker for a long list."""
    if not _is_long(values):
        return functools.reduce(operator.add, values)
    program = values[0].program
    sums = program.accumulate(add, references_of(values), np.array([0, len(values)]))
    return Value(program, int(sums[-1]))


def each(rule: Callable[..., Value], *operands: Iterable[Value]) -> list[Value]:
    """`map(rule, *operands)`, but far quicker for long lists. The rule may use no other `Value`."""
    lists = list(map(list, operands))
    if not _is_long(lists[0]):
        return list(map(rule, *lists))
    program = lists[0][0].program
    (results,) = in_bulk(program, lambda *x: [rule(*x)], 1, *map(references_of, lists))
    return values_of(program, results)
