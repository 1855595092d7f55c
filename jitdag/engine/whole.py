"""Tables compiled whole, for a program that has proved hot.

Runs of rows become loops that keep their values in registers, read the boxes where they lie and write
the results where they belong. The rules are the same, so the results are the same bits. Rows that
round to nearest, such as `exp`, gain nothing from that, and are called as they are in the sweep.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import fpstate, native, transfer
from .lanes import Bits, Lanes, Span, Trace
from .stages import TRANSFER_LINES, Operand, Step, plan
from .tables import Tables
from .target import END_BYTES, HARDWARE_ROUNDING, LANE_BYTES, WIDTH

#: A block of inputs: its lower and upper bounds, `(boxes, columns)` doubles in any layout.
Block = tuple[np.ndarray, np.ndarray]
#: For each block: its columns, the strides of its two arrays, and whether those are one array.
Layout = tuple[tuple[int, tuple[int, ...], tuple[int, ...], bool], ...]
#: The boxes that go through one stage before the next.
TILE = 32
#: The most lines of IR that are compiled, which takes about half a second.
MOST_LINES = 8000
#: Boxes beyond about this size are left to the rows. A polynomial of degree 12 stays finite below it.
_USUAL = 2.0**80
#: The bytes of a cache line, and the least distance at which one is asked for in advance.
_LINE, _AHEAD = 64, 2048


def layout_of(blocks: Sequence[Block]) -> Layout:
    return tuple([(lo.shape[1], lo.strides, hi.strides, lo is hi) for lo, hi in blocks])


class Whole:
    """Machine code for one program and one layout of its inputs.

    `address` is that of `int64 run(start, stop, work, out_lo, out_hi, lo, hi, ...)`, with a pair of
    bounds for each block. It takes whole vectors of boxes, and returns where it has stopped: early,
    at the start of a tile, if a side in that tile is huge, unbounded, empty or no interval.
    """

    @fpstate.nearest
    def __init__(self, tables: Tables, layout: Layout) -> None:
        writer = _Writer(tables, layout)
        self.work_doubles = 2 * (TILE * (max(writer.slots.values(), default=0) + 1) + WIDTH)
        self._referenced = writer.linked
        with native.LOCK:
            self._module = native.Module(native.machine_code(writer.module_text()))
            self.address = self._module.address("run")

    @staticmethod
    @fpstate.nearest
    def suits(tables: Tables) -> bool:
        """Whether the tables are small enough, have inputs and outputs, and can trust the compiler."""
        if not all(instruction.is_trusted for instruction in tables.instructions):
            return False
        lengths = np.array([instruction.inline_lines or 1 for instruction in tables.instructions])
        transfers = (tables.input_count + tables.output_count) * TRANSFER_LINES // 2
        lines = lengths[tables.opcode].sum() + transfers
        return bool(tables.input_count and tables.output_count and lines <= MOST_LINES)


class _Facts(NamedTuple):
    """What is known of a value while it waits in a slot."""

    limits: tuple[float, float] = (math.inf, math.inf)
    is_thin: bool = False


class _Writer:
    def __init__(self, tables: Tables, layout: Layout) -> None:
        self.tables, self.layout, self.trace = tables, layout, Trace(HARDWARE_ROUNDING)
        self.stages, self.slots = plan(tables, [columns for columns, *_ in layout])
        self.linked = self._link([stage[0] for stage in self.stages if stage[0].lines is None])
        self._facts: dict[int, _Facts] = {}
        self._columns = [(b, k) for b, (columns, *_) in enumerate(layout) for k in range(columns)]

    def _link(self, calls: list[Step]) -> tuple[np.ndarray, ...]:
        """The calls as rows of linked tables."""
        if not calls:
            return (np.empty((3, 0), np.int64),)
        tables = self.tables
        rows: list[int] = []
        edges: list[int] = []
        for instruction, operands, (result,), _ in calls:
            rows += [tables.instructions.index(instruction), self.slots[result], len(edges)]
            edges += [2 * self.slots.get(value, value) + negated for value, negated in operands]
        columns = np.array([*rows, -1, 0, len(edges)], np.int32), np.array(edges, np.int32)
        ends = tables.constants.flatten()
        return Tables(tables.instructions, *columns, ends, 0, 0).link(TILE * LANE_BYTES)

    def module_text(self) -> str:
        trace, calls = self.trace, iter(self.linked[0].T.tolist())
        strict = "strictfp" if HARDWARE_ROUNDING else ""
        work = trace.emit("ptrtoint ptr %work to i64")
        fetches = self._fetches()
        with trace.loop("%start", "%stop", TILE) as first:
            self._first = first
            left = trace.emit(f"sub i64 %stop, {first}")
            count = trace.call("i64", "llvm.smin.i64", ("i64", left), ("i64", str(TILE)))
            size = trace.emit(f"mul i64 {count}, {LANE_BYTES}")
            for stage, wanted in zip(self.stages, fetches, strict=True):
                if stage[0].lines is None:
                    code, result, edges = next(calls)
                    trace.lines.append(
                        f"call void inttoptr (i64 {code} to ptr)(i64 {work}, i64 {result}, "
                        f"i64 {edges}, i64 {size}, i64 0) {strict}"
                    )
                    continue
                with trace.loop("0", count, WIDTH) as lane:
                    self._box = trace.emit(f"add i64 {first}, {lane}")
                    self._work = trace.offset("%work", trace.emit(f"mul i64 {lane}, {LANE_BYTES}"))
                    self._write_stage(stage, wanted)
        trace.lines.append("ret i64 %stop")
        bounds = "".join(f", ptr %lo{b}, ptr %hi{b}" for b in range(len(self.layout)))
        header = f"i64 @run(i64 %start, i64 %stop, ptr %work, ptr %lo, ptr %hi{bounds}) nounwind"
        return native.module_text([(f"{header} {strict}", trace)])

    def _fetches(self) -> list[list[tuple[str, int, int]]]:
        """The cache lines of one vector of later boxes, shared out among the loops by their length."""
        streams = [(base, 8 * self.tables.output_count) for base in ("%lo", "%hi")]
        for b, (columns, *_) in enumerate(self.layout):
            streams += [
                (base, row)
                for base, row, step in self._arrays(b)
                if 0 < row == columns * step <= 16 * columns
            ]
        lines = [
            (base, row, offset + max(_AHEAD, 2 * TILE * row))
            for base, row in streams
            for offset in range(0, WIDTH * row, _LINE)
        ]
        lengths = [sum(step.lines or 0 for step in stage) for stage in self.stages]
        cuts = [0, *(len(lines) * end // sum(lengths) for end in itertools.accumulate(lengths))]
        return [lines[a:b] for a, b in itertools.pairwise(cuts)]

    def _arrays(self, block: int) -> list[tuple[str, int, int]]:
        """The name and strides of a block's lower bounds, and of its upper ones if they are others."""
        _, (lo_row, lo_step), (hi_row, hi_step), is_points = self.layout[block]
        lower, upper = (f"%lo{block}", lo_row, lo_step), (f"%hi{block}", hi_row, hi_step)
        return [lower] if is_points else [lower, upper]

    def _rows(self, base: str, row: int, offset: int) -> list[str]:
        """Pointers to a column of this vector's boxes."""
        start = self.trace.offset(base, self.trace.emit(f"mul i64 {self._box}, {row}"))
        return [self.trace.offset(start, offset + lane * row) for lane in range(WIDTH)]

    def _slot(self, value: int) -> list[str]:
        start = self.slots[value] * TILE * LANE_BYTES
        return [self.trace.offset(self._work, start + end) for end in (0, END_BYTES)]

    def _keep(self, value: int, span: Span) -> None:
        self._facts[value] = _Facts((span.neg_lo.limit, span.hi.limit), span.is_thin)
        for end, place in zip(span, self._slot(value), strict=True):
            self.trace.store(end, place)

    def _recall(self, value: int) -> Span:
        facts = self._facts.get(value, _Facts())
        ends = zip(self._slot(value), facts.limits, strict=True)
        neg_lo, hi = (Lanes(self.trace, self.trace.load(at).name, limit) for at, limit in ends)
        return Span(-hi if facts.is_thin else neg_lo, hi)

    def _write_stage(self, stage: list[Step], fetches: list[tuple[str, int, int]]) -> None:
        trace = self.trace
        known: dict[int, Span] = {}
        self._check: tuple[Lanes, Bits | None] | None = None

        def read(operand: Operand) -> Span:
            value, negated = operand
            if value < 0:
                lo, hi = self.tables.constants[~value].tolist()
                known[value] = Span(*map(trace.lift, (-lo, hi) if lo <= hi else (math.nan,) * 2))
            elif value not in known:
                known[value] = self._recall(value)
            return -known[value] if negated else known[value]

        for k, step in enumerate(stage):
            for fetch in fetches[k :: len(stage)]:
                how = [("i32", "0"), ("i32", "2"), ("i32", "1")]  # to read; into L2; data
                trace.call("void", "llvm.prefetch.p0", ("ptr", self._rows(*fetch)[0]), *how)
            operands = list(map(read, step.operands))
            if step.instruction:
                results = [step.instruction.rule(*operands)]
            else:
                results = self._load(step.results) if step.results else self._store(step, operands)
            for value, span in zip(step.results, results, strict=True):
                known[value] = span
                if value in self.slots:
                    self._keep(value, span)
        if self._check:
            size, signs = self._check
            large = ~(size < _USUAL)
            trace.return_if_any(large | (signs < 0) if signs else large, self._first)

    def _load(self, inputs: Sequence[int]) -> list[Span]:
        b, first = self._columns[inputs[0]]
        columns, ends = self.layout[b][0], []
        for base, row, step in self._arrays(b):
            if step == 8 and columns > 1:
                start = min(first, columns - 2)
                pair = transfer.two_columns(self.trace, self._rows(base, row, 8 * start))
                ends.append(pair[first - start :])
            else:
                places = [self._rows(base, row, step * (first + k)) for k in range(len(inputs))]
                ends.append([transfer.one_column(self.trace, rows)[0] for rows in places])
        return list(map(self._assumed_usual, ends[0], ends[-1]))

    def _assumed_usual(self, lo: Lanes, hi: Lanes) -> Span:
        """The span of bounds that the end of the loop will check.

        If no width is negative and the sum of all `width + hi**2` is below `_USUAL`, then each pair
        is an interval, and both its bounds are below twice that in size. A NaN fails the second test.
        """
        size, signs = self._check or (hi.constant(0.0), None)
        if lo is not hi:
            width = hi.in_any_mode("fsub", lo)
            size = width.in_any_mode("fadd", size) if self._check else width
            signs = width.bits() | signs if signs else width.bits()
        self._check = hi.in_any_mode("fma", hi, size), signs
        lo.limit = hi.limit = 2 * _USUAL
        return Span(-lo, hi)

    def _store(self, step: Step, spans: list[Span]) -> list[Span]:
        row = 8 * self.tables.output_count
        ends = [transfer.public_ends(span) for span in spans]
        for base in ("%lo", "%hi"):
            places = self._rows(base, row, 8 * step.output)
            if row == 8:
                self.trace.store(ends[0][base], places[0])
            else:
                transfer.store_columns([end[base] for end in ends], places)
        return []
