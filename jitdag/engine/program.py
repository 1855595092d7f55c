"""Straight-line programs over intervals: what calculus writes, before it becomes tables."""

from __future__ import annotations

import ctypes
import functools
import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import budget
from .instruction import Instruction
from .target import END_BYTES, WIDTH
from .trial import aligned_zeros, call

Bounds = tuple[float, float]
EMPTY: Bounds = (math.inf, -math.inf)

#: A row is stored as its *head*, `opcode << ARITY_BITS | arity`, and then its operands.
ARITY_BITS = 5
ARITY_MASK = (1 << ARITY_BITS) - 1
#: These two heads are followed by a count: so many inputs or placeholders, or so many constants.
OPEN_ROWS, CONSTANT_ROWS = -1, -2
#: Rows and their operands are numbered by 32-bit integers.
_MOST_WORDS = 1 << 29

#: By opcode. The numbers depend on what the process did before, and no result depends on them.
INSTRUCTIONS: list[Instruction] = []


class _Heads(dict[Instruction, int]):
    _lock = threading.Lock()

    def __missing__(self, instruction: Instruction) -> int:
        with self._lock:
            if instruction not in self:
                INSTRUCTIONS.append(instruction)
                self[instruction] = (len(INSTRUCTIONS) - 1) << ARITY_BITS | instruction.arity
        return self[instruction]


HEADS = _Heads()


class Program:
    """Rows in the order of their creation.

    A *reference* is twice a row's number, plus one for its negative. The first rows are the inputs,
    which come in blocks of columns.

    Rows come one at a time or *in bulk*, with arrays of references for operands. A single row is
    shared with an equal one, and is evaluated at once if its operands are all constant. Rows in bulk
    may read placeholders that are defined later, and are shared when the tables are written.

    The rows after the inputs are the `data`, given by their ends: constants that the tables may
    later be given other values for. No row on them is evaluated at once, and `bounds` hides them.
    """

    def __init__(self, *block_sizes: int, data: Sequence[float] = ()) -> None:
        self.block_sizes = block_sizes
        self.input_count = sum(block_sizes)
        #: The bounds of the constants, by reference. A zero is never -0.0, as they are cache keys.
        self.constants: dict[int, Bounds] = {}
        #: The `lo` and `hi` of each constant row, by turns.
        self.constant_ends: list[float] = []
        #: Placeholders, and the references that they stand for.
        self.definitions: list[tuple[np.ndarray, np.ndarray]] = []
        #: For those who write in bulk, and need some rows more than once.
        self.memo: dict[Any, Any] = {}
        self._next = 2 * self.input_count
        #: The reference of each single row, in the order of their creation.
        self.written: dict[tuple[int, ...], int] = {}
        self._constant_rows: dict[Bounds, int] = {}
        self._chunks: list[np.ndarray] = []
        self._words = [OPEN_ROWS, self.input_count]
        #: The reference of each datum, by what it is called in the model.
        self.data: dict[Any, int] = {}
        for bounds in zip(data[::2], data[1::2], strict=True):
            self._new_constant(*bounds)
        self._after_data = self._next

    @property
    def size(self) -> int:
        """The number of rows."""
        return self._next >> 1

    @property
    def has_bulk(self) -> bool:
        return bool(self._chunks or self.definitions)

    def code(self) -> np.ndarray:
        """A new array of all rows, one after the other."""
        words = np.array(self._words, np.int32)
        if sum(map(len, self._chunks), len(words)) > _MOST_WORDS:
            raise MemoryError("the program for this model is too long")
        return np.concatenate([*self._chunks, words]) if self._chunks else words

    def inputs(self, block: int) -> range:
        first = sum(self.block_sizes[:block])
        return range(2 * first, 2 * (first + self.block_sizes[block]), 2)

    def constant(self, lo: float, hi: float) -> int:
        reference = self._constant_rows.get((lo, hi))
        if reference is not None:
            return reference
        if lo <= hi and -lo > hi:
            return self.constant(-hi, -lo) ^ 1
        lo, hi = bounds = (lo + 0.0, hi + 0.0) if lo <= hi else EMPTY
        reference = self._constant_rows.setdefault(bounds, self._next)
        if reference == self._next:
            self._new_constant(lo, hi)
        return reference

    def _new_constant(self, lo: float, hi: float) -> None:
        self.constants[self._next], self.constants[self._next + 1] = (lo, hi), (0.0 - hi, 0.0 - lo)
        self._next += 2
        self._words += (CONSTANT_ROWS, 1)
        self.constant_ends += (lo, hi)

    def bounds(self, reference: int) -> Bounds | None:
        """The bounds of a constant, else `None`."""
        return self.constants.get(reference) if reference >= self._after_data else None

    def emit(self, instruction: Instruction, *operands: int) -> int:
        if instruction.commutes and operands[0] > operands[1]:
            operands = (operands[1], operands[0], *operands[2:])
        return self.row((HEADS[instruction], *operands))

    def row(self, row: tuple[int, ...]) -> int:
        """The reference of `(head, *operands)`."""
        reference = self.written.get(row)
        if reference is None:
            constants = self.constants
            if row[1] in constants and all(map(self.bounds, row[1:])):
                bounds = tuple(map(constants.__getitem__, row[1:]))
                instruction = INSTRUCTIONS[row[0] >> ARITY_BITS]
                reference = self.constant(*evaluate_once(instruction, bounds))
            else:
                reference = self._next
                if not reference % (2 * budget.STRIDE):
                    budget.check()
                self._next = reference + 2
                self._words += row
            self.written[row] = reference
        return reference

    def _reserve(self, count: int) -> np.ndarray:
        budget.check()
        self._next += 2 * count
        if self._next > _MOST_WORDS:
            raise MemoryError("the program for this model is too long")
        return np.arange(self._next - 2 * count, self._next, 2, dtype=np.int32)

    def placeholders(self, count: int) -> np.ndarray:
        """References that can be read now, and that `define` gives their meaning later."""
        references = self._reserve(count)
        self._words += (OPEN_ROWS, count)
        return references

    def define(self, placeholders: np.ndarray, references: np.ndarray) -> None:
        self.definitions.append((placeholders, references))

    def constants_in_bulk(self, ends: np.ndarray) -> np.ndarray:
        """Rows for `(count, 2)` bounds that are not negative. `bounds` does not know them."""
        references = self._reserve(len(ends))
        self._words += (CONSTANT_ROWS, len(ends))
        self.constant_ends += ends.ravel().tolist()
        return references

    def emit_in_bulk(self, instruction: Instruction, *operands: Any) -> np.ndarray:
        """A row for each entry of the operands: arrays of references, or single ones."""
        count = np.broadcast(*operands).size
        chunk = np.empty((count, 1 + len(operands)), np.int32)
        for k, column in enumerate((HEADS[instruction], *operands)):
            chunk[:, k] = column
        references = self._reserve(count)
        self._chunks += (np.array(self._words, np.int32), chunk.ravel())
        self._words = []
        return references

    def accumulate(
        self, instruction: Instruction, operands: np.ndarray, first: np.ndarray
    ) -> np.ndarray:
        """The running results, left to right, in each run `operands[first[k] : first[k + 1]]`."""
        is_later = np.ones(len(operands) + 1, bool)
        is_later[first] = False
        later, results = np.flatnonzero(is_later), operands.copy()
        results[later] = self._next + 2 * np.arange(len(later))
        self.emit_in_bulk(instruction, results[later - 1], operands[later])
        return results

    def replicate(
        self, template: Program, inputs: Sequence[np.ndarray], outputs: Sequence[int]
    ) -> list[Any]:
        """The outputs of a small program of single rows, for each entry of its inputs."""
        image: dict[int, Any] = dict(enumerate(inputs))

        def copied(reference: int) -> Any:
            bounds = template.constants.get(reference)
            return self.constant(*bounds) if bounds else image[reference >> 1] ^ (reference & 1)

        for (head, *operands), reference in template.written.items():
            if reference not in template.constants:
                instruction = INSTRUCTIONS[head >> ARITY_BITS]
                image[reference >> 1] = self.emit_in_bulk(instruction, *map(copied, operands))
        return list(map(copied, outputs))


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
