"""A rule on `Value`s, applied to many operands at once.

The rule runs once, in a small program of its own, whose rows NumPy then copies for all the operands.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ..engine.program import Program
from .arithmetic import add
from .value import Value, Writer

Rule = Callable[..., Sequence[Value]]
#: Copying a row takes as long as writing about so many, one at a time.
_FEWEST_COPIES = 12
#: Lists are written in bulk from this length on, if the model's own rows were.
_LONG_LIST = 256


def references_of(values: Iterable[Value]) -> np.ndarray:
    return np.fromiter(map(operator.attrgetter("reference"), values), np.int32)


def values_of(program: Program, references: np.ndarray) -> list[Value]:
    return list(map(Value, itertools.repeat(program), references.tolist()))


def _alike(constants: np.ndarray) -> Iterator[np.ndarray]:
    """The places of each group of equal columns."""
    differing = constants[(constants != constants[:, :1]).any(axis=1)]
    if not len(differing):
        return iter([np.arange(constants.shape[1])])
    order = np.lexsort(differing)
    return iter(np.split(order, 1 + np.flatnonzero(np.diff(differing[:, order]).any(axis=0))))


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
    for group in _alike(constants):
        if len(group) < _FEWEST_COPIES:
            for k in group.tolist():
                found = rule(*values_of(program, given[:, k]))
                results[:, k] = [value.reference for value in found]
            continue
        template = Writer(len(given))
        inputs = [
            value if known < 0 else value.interval(*program.constants[known])
            for value, known in zip(template.inputs[0], constants[:, group[0]], strict=True)
        ]
        outputs = [value.reference for value in rule(*inputs)]
        copies = program.replicate(template.program, list(given[:, group]), outputs)
        for result, copy in zip(results, copies, strict=True):
            result[group] = copy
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
