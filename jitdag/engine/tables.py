"""Programs as struct-of-arrays tables, and those tables with addresses for numbers."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from . import budget
from .allocation import FUSED_POSITIONS, HEAD_BITS, WORDS_A_ROW, write_tables
from .fpstate import nearest
from .instruction import Instruction
from .jit import kernel
from .program import ARITY_BITS, ARITY_MASK, HEADS, INSTRUCTIONS, Program
from .sharing import share
from .target import END_BYTES, WIDTH
from .tiers import Tiered


class Fusion(NamedTuple):
    """One instruction for an outer row and an inner one. It takes the inner row's operands first."""

    fused: Instruction
    #: If the inner result is read negated: which operands to negate, and whether the result is.
    flips: tuple[int, ...]
    flips_result: bool


#: By outer instruction, operand position and inner instruction. Entries are only ever added.
FUSIONS: dict[tuple[Instruction, int, Instruction], Fusion] = {}
_NOTHING = np.empty(0, np.int32)


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


class Tables:
    """A program, ready to be swept.

    Row `r` applies `instructions[opcode[r]]` to the edges `first_edge[r]` to `first_edge[r + 1]` and
    puts the result in slot `result[r]`. An edge reads slot `edge_source[e]` or, where that is
    negative, `constants[~edge_source[e]]`, times `edge_coefficient[e]`, which is 1 or -1; any other
    factor of a sum is a constant operand of a `times` or `scale` row. The inputs start in the first
    slots, and the edges after `first_edge[-1]` are the outputs.
    """

    def __init__(
        self,
        instructions: tuple[Instruction, ...],
        rows: np.ndarray,
        edges: np.ndarray,
        ends: np.ndarray,
        input_count: int,
        slot_count: int,
        origins: np.ndarray = _NOTHING,
    ) -> None:
        self.instructions, self.input_count, self.slot_count = instructions, input_count, slot_count
        # The columns are made from these when they are asked for, as a sweep needs none.
        self._rows, self._edges, self._ends = rows, edges, ends
        #: The place of each constant among those of the program.
        self._origins = origins

    def with_data(self, data: Sequence[float]) -> Tables:
        """The same tables with other ends for all the data of their program."""
        ends = self._ends.tolist()
        for k, origin in enumerate((2 * self._origins).tolist()):
            if origin < len(data):
                ends[2 * k : 2 * k + 2] = data[origin : origin + 2]
        counts = self.input_count, self.slot_count
        return Tables(
            self.instructions, self._rows, self._edges, np.array(ends), *counts, self._origins
        )

    @cached_property
    def opcode(self) -> np.ndarray:
        return _frozen(self._rows[:-3:3].astype(np.int16))

    @cached_property
    def result(self) -> np.ndarray:
        return _frozen(self._rows[1:-3:3].copy())

    @cached_property
    def first_edge(self) -> np.ndarray:
        return _frozen(self._rows[2::3].copy())

    @cached_property
    def edge_source(self) -> np.ndarray:
        return _frozen(self._edges >> 1)

    @cached_property
    def edge_coefficient(self) -> np.ndarray:
        return _frozen(1.0 - 2.0 * (self._edges & 1))

    @cached_property
    def constants(self) -> np.ndarray:
        return _frozen(self._ends.reshape(-1, 2))

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each opcode."""
        return tuple(instruction.name for instruction in self.instructions)

    @property
    def output_count(self) -> int:
        return len(self._edges) - int(self._rows[-1])

    def __len__(self) -> int:
        return len(self._rows) // 3 - 1

    def __repr__(self) -> str:
        return f"<Tables: {len(self)} nodes, {len(self._edges)} edges, {self.slot_count} slots>"

    @nearest
    def __str__(self) -> str:
        def edges(start: int, stop: int | None) -> str:
            pairs = zip(
                self.edge_source[start:stop], self.edge_coefficient[start:stop], strict=True
            )
            return ", ".join(
                "-" * int(sign < 0) + (f"s{k}" if k >= 0 else str(self.constants[~k].tolist()))
                for k, sign in pairs
            )

        names, first = self.names, self.first_edge
        rows = [
            f"s{self.result[r]} = {names[self.opcode[r]]}({edges(first[r], first[r + 1])})"
            for r in range(len(self))
        ]
        return "\n".join([*rows, f"return {edges(first[-1], None)}"])

    def link(self, slot_bytes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The tables with addresses for numbers, as instructions take them.

        Returns the nodes (code, result offset, edge address), the edges, and the constant pool;
        the last two must outlive the first.
        """
        code = np.array([0, *[instruction.address for instruction in self.instructions]], np.int64)
        nodes, edges = np.empty(len(self._rows), np.int64), np.empty(2 * len(self._edges), np.int64)
        pool = np.empty(WIDTH * (len(self._ends) + 2))
        places = (slot_bytes, edges.ctypes.data, pool.ctypes.data)
        _link(len(self), self._rows, self._edges, self._ends, code, nodes, edges, pool, *places)
        return nodes.reshape(3, -1), edges.reshape(-1, 2), pool


@kernel
def _link_tables(
    rows: Any,
    edges: Any,
    ends: Any,
    code: Any,
    nodes: Any,
    linked: Any,
    pool: Any,
    slot_bytes: int,
    edges_address: int,
    pool_address: int,
) -> None:
    count, skipped = len(rows) // 3, -pool_address & (2 * END_BYTES - 1)
    for row in range(count):
        nodes[row] = code[rows[3 * row] + 1]
        nodes[count + row] = rows[3 * row + 1] * slot_bytes
        nodes[2 * count + row] = edges_address + 16 * rows[3 * row + 2]
    for k in range(len(edges)):
        source, place, keep = edges[k] >> 1, END_BYTES * (edges[k] & 1), -1
        if source >= 0:
            place += source * slot_bytes
        else:
            place, keep = place + pool_address + skipped + 2 * END_BYTES * ~source, 0
        linked[2 * k], linked[2 * k + 1] = place, keep
    for k in range(len(ends)):
        end = ends[k] if k & 1 else -ends[k]
        if not ends[k & -2] <= ends[k | 1]:
            end = math.nan
        for lane in range(WIDTH):
            pool[skipped // 8 + k * WIDTH + lane] = end


_write, _link = Tiered(write_tables), Tiered(_link_tables)


@functools.lru_cache(maxsize=1)
def _fusion_table(_count: int) -> tuple[np.ndarray, int, int]:
    """`FUSIONS` as `allocation` reads it, the opcodes that it covers, and its longest row."""
    heads = [HEADS[part] for outer, _, inner in FUSIONS for part in (outer, inner)]
    opcodes, longest = 1 + (max(heads, default=0) >> ARITY_BITS), 0
    table = np.zeros((opcodes, FUSED_POSITIONS, opcodes), np.int64)
    for (outer, position, inner), (fused, flips, flips_result) in FUSIONS.items():
        signs = sum(flip << k for k, flip in enumerate((flips_result, *flips)))
        site = HEADS[outer] >> ARITY_BITS, position, HEADS[inner] >> ARITY_BITS
        table[site], longest = HEADS[fused] | signs << HEAD_BITS, max(longest, 1 + fused.arity)
    return table.ravel(), opcodes, longest


def _written(
    program: Program, references: Any, first_output: np.ndarray, updates: np.ndarray
) -> tuple[Tables, np.ndarray, np.ndarray]:
    """The tables, what `write_tables` makes of the outputs, and the first row of each run."""
    code, ends, size = program.code(), np.array(program.constant_ends, float), program.size
    references = np.array(references, np.int32)
    depth = share(program, code, ends, references) if program.has_bulk else _NOTHING
    fusions, opcodes, longest = _fusion_table(len(FUSIONS))
    scratch = np.empty(len(code) + len(references) + longest * size + ARITY_MASK, np.int32)
    constants, first_row = np.empty(len(ends) // 2, np.int32), np.zeros(len(first_output), np.int64)
    room = 2 if len(updates) else 1
    while True:  # runs of outputs may repeat each other's rows, any number of times
        budget.check()
        space, outputs = np.zeros(WORDS_A_ROW * size, np.int32), references.copy()
        counts, numbering = np.zeros(5, np.int32), np.zeros(len(INSTRUCTIONS), np.int32)
        rows, edges = np.empty(3 * room * size, np.int32), np.empty(room * len(code), np.int32)
        given = (code, depth, outputs, first_output, updates, fusions, opcodes, space, scratch)
        if _write(room * size, *given, counts, numbering, constants, rows, edges, first_row):
            break
        room *= 4
        if room * len(code) >= 1 << 31:
            raise MemoryError("the tables for this model are too long")
    row_count, edge_count, constant_count, _, slot_count = counts.tolist()
    used = numbering.nonzero()[0]
    tables = Tables(
        tuple(map(INSTRUCTIONS.__getitem__, used[numbering[used].argsort()].tolist())),
        np.concatenate((rows[: 3 * row_count], np.array((-1, 0, edge_count), np.int32))),
        np.concatenate((edges[:edge_count], _NOTHING if len(updates) else outputs)),
        ends.reshape(-1, 2).take(constants[:constant_count], axis=0).ravel(),
        program.input_count,
        slot_count,
        constants[:constant_count],
    )
    return tables, outputs, first_row


def tabulate(program: Program, outputs: Sequence[int]) -> Tables:
    """The tables that compute some references."""
    return _written(program, outputs, np.array((0, len(outputs)), np.int32), _NOTHING)[0]


def tabulate_blocks(
    program: Program, outputs: np.ndarray, first_output: np.ndarray, updates: np.ndarray
) -> tuple[Tables, np.ndarray, np.ndarray]:
    """Tables of blocks, each of which computes a run of the outputs from the inputs.

    The inputs keep their slots, and an output overwrites the one that `updates` gives, unless that
    is -1. Returns the tables, the row of each output, and the first row of each block.
    """
    return _written(program, outputs, first_output.astype(np.int32), updates.astype(np.int32))
