"""The plan for compiling tables whole: which rows share a loop, and what waits in slots between loops.

A *value* is an input's number, or `input_count + r` for row `r`, or `~k` for constant `k`.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .instruction import Instruction
from .tables import Tables

#: A value, and whether it is negated.
Operand = tuple[int, bool]
#: Lines of IR in one loop. Longer ones save stores, but the CPU no longer overlaps their rounds.
_LOOP_LINES = 300
#: Lines that moving a pair of columns in or out takes.
TRANSFER_LINES = 40


class Step(NamedTuple):
    """A row; or without an instruction, the loading of inputs or the storing of outputs."""

    instruction: Instruction | None
    operands: Sequence[Operand]
    results: Sequence[int]
    #: The first of the outputs that it stores.
    output: int = 0

    @property
    def lines(self) -> int | None:
        """Its length in a loop, or `None` if it must be called."""
        return self.instruction.inline_lines if self.instruction else TRANSFER_LINES


class Plan(NamedTuple):
    #: Each is one call on the whole tile, or the steps of one loop over its vectors.
    stages: list[list[Step]]
    #: The slots of the values that outlive their stage.
    slots: dict[int, int]


def _rows(tables: Tables) -> tuple[list[Step], list[Operand]]:
    """The rows and the outputs, with values in place of slots."""
    held = {slot: slot for slot in range(tables.input_count)}
    edges = list(
        zip(tables.edge_source.tolist(), (tables.edge_coefficient < 0).tolist(), strict=True)
    )
    first, rows = tables.first_edge.tolist(), []

    def read(start: int, stop: int | None) -> list[Operand]:
        return [(held.get(source, source), negated) for source, negated in edges[start:stop]]

    for r, (opcode, slot) in enumerate(zip(tables.opcode, tables.result.tolist(), strict=True)):
        value = tables.input_count + r
        rows.append(Step(tables.instructions[opcode], read(first[r], first[r + 1]), [value]))
        held[slot] = value
    return rows, read(first[-1], None)


def _with_calls_together(rows: list[Step]) -> list[Step]:
    """Calls go as early as they can and the other rows as late, which leaves long runs of those."""
    phase: dict[int, int] = {}  # odd for calls
    for row in rows:
        after = max(phase.get(value, 0) for value, _ in row.operands)
        phase[row.results[0]] = after | 1 if row.lines is None else after + after % 2
    last = max(phase.values(), default=0)
    needed: dict[int, int] = {}
    for row in reversed(rows):
        (result,) = row.results
        if row.lines is not None:
            phase[result] = needed.get(result, last + 1) & -2
        for value, _ in row.operands:
            needed[value] = min(needed.get(value, last + 1), phase[result])
    return sorted(rows, key=lambda row: phase[row.results[0]])


def _with_transfers(
    rows: list[Step], outputs: list[Operand], blocks: Sequence[int]
) -> Iterator[Step]:
    """Load pairs of columns just before they are needed, and store pairs as soon as they are ready."""
    loads: dict[int, range] = {}
    for size in blocks:
        columns = range(len(loads), len(loads) + size)
        loads |= {column: columns[k & -2 :][:2] for k, column in enumerate(columns)}
    position = {row.results[0]: k for k, row in enumerate(rows)}
    stores: dict[int, list[Step]] = {}
    for first in range(0, len(outputs), 2):
        pair = outputs[first : first + 2]
        ready = max(position.get(value, len(rows)) for value, _ in pair)
        stores.setdefault(ready, []).append(Step(None, pair, [], first))

    def loading(values: Sequence[int]) -> Iterator[Step]:
        for value in values:
            if pair := loads.get(value):
                yield Step(None, [], pair)
                for column in pair:
                    del loads[column]

    waiting: list[Step] = []
    for k, row in enumerate(rows):
        waiting += stores.get(k, [])
        if row.lines is None and (k == 0 or rows[k - 1].lines is not None):
            calls = itertools.takewhile(lambda row: row.lines is None, rows[k:])
            yield from loading([value for call in calls for value, _ in call.operands])
        yield from loading([value for value, _ in row.operands])
        yield row
        if row.lines is not None:
            yield from waiting
            waiting = []
    yield from loading(list(loads))  # those that nothing reads must still be checked
    yield from waiting + stores.get(len(rows), [])


def _cut(steps: Iterator[Step]) -> list[list[Step]]:
    stages: list[list[Step]] = []
    for called, group in itertools.groupby(steps, lambda step: step.lines is None):
        run = list(group)
        if called:
            stages += [[step] for step in run]
            continue
        ends = list(itertools.accumulate(step.lines or 0 for step in run))
        loops: list[list[Step]] = [[] for _ in range(-(-ends[-1] // _LOOP_LINES))]
        for step, end in zip(run, ends, strict=True):
            loops[(end - 1) * len(loops) // ends[-1]].append(step)
        stages += filter(None, loops)
    return stages


def plan(tables: Tables, blocks: Sequence[int]) -> Plan:
    """The stages of tables whose inputs come in blocks of so many columns."""
    rows, outputs = _rows(tables)
    stages = _cut(_with_transfers(_with_calls_together(rows), outputs, blocks))
    last_use = {
        value: k for k, stage in enumerate(stages) for step in stage for value, _ in step.operands
    }
    slots: dict[int, int] = {}
    free: list[int] = []
    fresh = itertools.count()
    for k, stage in enumerate(stages):
        for step in stage:
            for value in step.results:
                if last_use.get(value, k) > k:
                    slots[value] = free.pop() if free else next(fresh)
        read = dict.fromkeys(value for step in stage for value, _ in step.operands)
        free += [slots[value] for value in read if last_use[value] == k and value in slots]
    return Plan(stages, slots)
