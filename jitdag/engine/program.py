"""Straight-line programs over intervals: what calculus writes, before it becomes tables."""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import budget
from .instruction import Instruction
from .target import END_BYTES, WIDTH
from .trial import aligned_zeros, call

Bounds = tuple[float, float]
EMPTY: Bounds = (math.inf, -math.inf)


class Program:
    """Rows in the order of their creation, each distinct one once.

    A *reference* is twice a row's number, plus one for its negative. The first rows are the inputs,
    which come in blocks of columns. A row whose operands are all constant is evaluated at once.
    """

    def __init__(self, *block_sizes: int) -> None:
        self.block_sizes = block_sizes
        self.input_count = sum(block_sizes)
        #: `(instruction, *operand references)`, or `None` for an input or a constant.
        self.rows: list[Any] = [None] * self.input_count
        #: The bounds of the constant rows.
        self.constants: dict[int, Bounds] = {}
        self._known: dict[tuple[Any, ...], int] = {}

    def inputs(self, block: int) -> range:
        first = sum(self.block_sizes[:block])
        return range(2 * first, 2 * (first + self.block_sizes[block]), 2)

    def constant(self, lo: float, hi: float) -> int:
        if lo <= hi and -lo > hi:
            return self.constant(-hi, -lo) ^ 1
        key = (lo + 0.0, hi + 0.0) if lo <= hi else EMPTY
        reference = self._known.get(key)
        if reference is None:
            reference = self._known[key] = 2 * len(self.rows)
            self.constants[len(self.rows)] = key
            self.rows.append(None)
        return reference

    def bounds(self, reference: int) -> Bounds | None:
        """The bounds of a constant, else `None`. A zero is never -0.0, as they are cache keys."""
        bounds = self.constants.get(reference >> 1)
        return (0.0 - bounds[1], 0.0 - bounds[0]) if bounds and reference & 1 else bounds

    def emit(self, instruction: Instruction, *operands: int) -> int:
        if instruction.commutes and operands[0] > operands[1]:
            operands = (operands[1], operands[0], *operands[2:])
        row = (instruction, *operands)
        reference = self._known.get(row)
        if reference is None:
            constants = self.constants
            for operand in operands:
                if operand >> 1 not in constants:
                    reference = 2 * len(self.rows)
                    if not reference % (2 * budget.STRIDE):
                        budget.check()
                    self.rows.append(row)
                    break
            else:
                known: tuple[Any, ...] = tuple(map(self.bounds, operands))
                reference = self.constant(*evaluate_once(instruction, known))
            self._known[row] = reference
        return reference


def constant_pool(constants: Sequence[Bounds]) -> np.ndarray:
    """One vector of intervals for each constant."""
    pool = aligned_zeros(2 * WIDTH * len(constants) + 1)
    if constants:
        ends = np.array([(-lo, hi) if lo <= hi else (math.nan, math.nan) for lo, hi in constants])
        pool[:-1].reshape(-1, 2, WIDTH)[:] = ends[:, :, None]
    return pool


@functools.lru_cache(maxsize=4096)
def evaluate_once(instruction: Instruction, operands: tuple[Bounds, ...]) -> Bounds:
    """Apply an instruction to constants, by the same machine code that the sweep runs."""
    pool = constant_pool([(0.0, 0.0), *operands])
    start = pool.ctypes.data
    places = [part for k in range(len(operands)) for part in (start + 2 * END_BYTES * (k + 1), 0)]
    edges = (ctypes.c_int64 * len(places))(*places)
    call(instruction.address, start, 0, ctypes.addressof(edges), 2 * END_BYTES, 0)
    lo, hi = -float(pool[0]), float(pool[WIDTH])
    return (lo, hi) if lo <= hi else EMPTY
