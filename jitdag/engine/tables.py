"""Programs as struct-of-arrays tables: dead rows dropped, pairs fused, slots reused."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .budget import paced
from .fpstate import nearest
from .instruction import Instruction
from .program import Program, constant_pool
from .target import END_BYTES

#: From the inner row's operands, whether its result is negated, and the outer row's other operands,
#: to one row that does the work of both and whether that row's result comes out negated.
Fusion = Callable[[tuple[int, ...], int, tuple[int, ...]], tuple[tuple[Any, ...], int]]
#: By outer instruction, then by operand position and inner instruction.
FUSIONS: dict[Instruction, dict[tuple[int, Instruction], Fusion]] = {}


@dataclass(frozen=True)
class Tables:
    """A program, ready to be swept.

    Row `r` applies `instructions[opcode[r]]` to the edges `first_edge[r]` to `first_edge[r + 1]` and
    puts the result in slot `result[r]`. An edge reads slot `edge_source[e]` or, where that is
    negative, `constants[~edge_source[e]]`, times `edge_coefficient[e]`, which is 1 or -1; any other
    factor of a sum is a constant operand of a `times` or `scale` row. The inputs start in the first
    slots, and the edges after `first_edge[-1]` are the outputs.
    """

    instructions: tuple[Instruction, ...]
    opcode: np.ndarray
    result: np.ndarray
    first_edge: np.ndarray
    edge_source: np.ndarray
    edge_coefficient: np.ndarray
    constants: np.ndarray
    input_count: int
    slot_count: int

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each opcode."""
        return tuple(instruction.name for instruction in self.instructions)

    @property
    def output_count(self) -> int:
        return len(self.edge_source) - int(self.first_edge[-1])

    def __len__(self) -> int:
        return len(self.opcode)

    def __repr__(self) -> str:
        return (
            f"<Tables: {len(self)} nodes, {len(self.edge_source)} edges, {self.slot_count} slots>"
        )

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
        pool = constant_pool(self.constants.tolist())
        source = self.edge_source.astype(np.int64)
        edges = np.empty((len(source), 2), np.int64)
        place = np.where(
            source >= 0, source * slot_bytes, pool.ctypes.data + 2 * END_BYTES * ~source
        )
        edges[:, 0] = place + END_BYTES * (self.edge_coefficient < 0)
        edges[:, 1] = np.where(source >= 0, -1, 0)
        nodes = np.zeros((3, len(self) + 1), np.int64)
        code = np.array([instruction.address for instruction in self.instructions], np.int64)
        nodes[0, :-1] = code[self.opcode]
        nodes[1, :-1] = self.result.astype(np.int64) * slot_bytes
        nodes[2] = edges.ctypes.data + 16 * self.first_edge.astype(np.int64)
        return nodes, edges, pool


def _needed_rows(program: Program, outputs: Sequence[int]) -> tuple[list[int], dict[int, int]]:
    """The rows that the outputs need, depth first so that values die young, and their use counts."""
    rows, order = program.rows, []
    uses: dict[int, int] = {}
    stack = [reference >> 1 for reference in reversed(outputs)]
    while stack:
        index = stack.pop()
        if index < 0:
            order.append(~index)
        elif index in uses:
            uses[index] += 1
        else:
            uses[index] = 1
            row = rows[index]
            if row is not None:
                stack.append(~index)
                # The latest operand first: in a long sum that is the sum so far.
                for operand in sorted(row[1:]):
                    stack.append(operand >> 1)
    return order, uses


class TableWriter:
    """Collects the rows of one or more programs over the same input slots."""

    def __init__(self, input_count: int) -> None:
        self.input_count = self.slot_count = input_count
        #: Where the rows of a program with updates went when they were last written, by reference.
        self.table_row: dict[int, int] = {}
        self._instructions: dict[Instruction, int] = {}
        self._constants: dict[tuple[float, float], int] = {}
        self._opcode: list[int] = []
        self._result: list[int] = []
        self._first_edge: list[int] = []
        self._edges: list[int] = []

    def __len__(self) -> int:
        return len(self._opcode)

    def append(self, instruction: Instruction, slot: int, edges: Sequence[int]) -> None:
        """Add a row. An edge is twice its source, plus one if it is negated."""
        self._opcode.append(self._instructions.setdefault(instruction, len(self._instructions)))
        self._result.append(slot)
        self._first_edge.append(len(self._edges))
        self._edges += edges

    def constant_edge(self, bounds: tuple[float, float]) -> int:
        return 2 * ~self._constants.setdefault(bounds, len(self._constants))

    def write(
        self, program: Program, outputs: Sequence[int], updates: Mapping[int, int] | None = None
    ) -> list[int]:
        """Add the rows that compute `outputs`, and return the edges that read them.

        With `updates`, the inputs keep their slots, and each output named there overwrites one.
        """
        keep_inputs, updates = updates is not None, updates or {}
        order, uses = _needed_rows(program, outputs)
        rows, flipped = _fused(program, order, uses)
        edge_of: dict[int, int] = {}
        for index in uses:
            if index < self.input_count:
                edge_of[index] = 2 * index
                uses[index] += keep_inputs
            elif index in program.constants:
                edge_of[index] = self.constant_edge(program.constants[index])
                uses[index] += 1
        free: list[int] = []
        unused = self.input_count
        for index, row in paced(list(rows.items())):
            edges = []
            for operand in row[1:]:
                source = operand >> 1
                edges.append(edge_of[source] ^ (operand & 1))
                uses[source] -= 1
                if not uses[
                    source
                ]:  # a row reads a vector before it writes it, so it may reuse this
                    free.append(edge_of[source] >> 1)
            if 2 * index in updates:
                slot = updates[2 * index]
            elif free:
                slot = free.pop()
            else:
                slot, unused = unused, unused + 1
            edge_of[index] = 2 * slot + (index in flipped)
            if keep_inputs:
                self.table_row[2 * index] = len(self._opcode)
            self.append(row[0], slot, edges)
        self.slot_count = max(self.slot_count, unused)
        return [edge_of[reference >> 1] ^ (reference & 1) for reference in outputs]

    def finish(self, output_edges: Sequence[int]) -> Tables:
        edges = np.array([*self._edges, *output_edges], np.int32)
        columns = (
            np.array(self._opcode, np.int16),
            np.array(self._result, np.int32),
            np.array([*self._first_edge, len(self._edges)], np.int32),
            edges >> 1,
            1.0 - 2.0 * (edges & 1),
            np.array(list(self._constants), float).reshape(-1, 2),
        )
        for column in columns:
            column.flags.writeable = False
        return Tables(tuple(self._instructions), *columns, self.input_count, self.slot_count)


def _fused(
    program: Program, order: list[int], uses: dict[int, int]
) -> tuple[dict[int, tuple[Any, ...]], set[int]]:
    """The rows, with those used once merged into their user where one instruction does both."""
    rows: dict[int, tuple[Any, ...]] = {}
    flipped: set[int] = set()
    for index in paced(order):
        row, position = program.rows[index], 0
        while (fusions := FUSIONS.get(row[0])) and position + 1 < len(row):
            operand = row[position + 1]
            inner = rows.get(operand >> 1)
            if inner and uses[operand >> 1] == 1 and (fuse := fusions.get((position, inner[0]))):
                negated = (operand & 1) ^ (operand >> 1 in flipped)
                row, flip = fuse(inner[1:], negated, row[1 : position + 1] + row[position + 2 :])
                del rows[operand >> 1]
                position = 0
                if flip:
                    flipped ^= {index}
            else:
                position += 1
        rows[index] = row
    return rows, flipped


def tabulate(program: Program, outputs: Sequence[int]) -> Tables:
    writer = TableWriter(program.input_count)
    return writer.finish(writer.write(program, outputs))
