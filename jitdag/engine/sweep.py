"""The sweep: load a tile of boxes, call each row's instruction on it, store the tile."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types

from . import trial
from .fpstate import SWEEP_MODE
from .heat import Heat
from .jit import (
    call_address,
    call_instruction,
    kernel,
    native_function,
    prefetch,
    subroutine,
    swap_mode,
)
from .program import Program
from .progress import run_slices
from .tables import Tables, tabulate
from .target import END_BYTES, LANE_BYTES, WIDTH
from .threads import available_threads
from .transfer import MOST_PACKED
from .whole import Block, Whole, layout_of
from .work import CALL, charge

MAX_BLOCKS = 4
#: The work area that a tile may take, by its number of lanes: L1 for the large ones, else L2.
_TILES = ((128, 16 << 10), (64, 384 << 10), (32, 4 << 20), (16, 32 << 20), (8, 1 << 62))
#: Boxes of more columns than this crowd the cache when a tile of them is read across.
_SHORT_ROW = 24
#: A whole program is given up for a slice if it refuses more than one tile in so many.
_REFUSALS = 4
#: The boxes on which a whole program must match the rows before it is used.
_TRIAL_BOXES = 512
#: Rows times boxes: what is worth a thread, and what runs between two chances for Ctrl-C.
_THREAD_WORK, _SLICE_WORK = 300_000, 20_000_000

#: Calling a row costs about as much as this many lanes of it.
_SPARE_LANES = 8

_load_single, _load_pairs = native_function("load_single", 10), native_function("load_pairs", 10)
_load_packed = native_function("load_packed", 10)
_store_rows = native_function("store_rows", 6)
_store_strided = native_function("store_strided", 6)
_store_contiguous = native_function("store_contiguous", 6)


@subroutine
def _address(array: Any, row: int) -> int:
    return np.int64(array.ctypes.data) + row * array.strides[0]  # type: ignore[return-value]


@subroutine
def load_block(slots: int, slot_bytes: int, lo: Any, hi: Any, start: int, count: int) -> int:
    """Transpose `count` boxes into consecutive slots; nonzero if one of them is no interval."""
    (lo_row, lo_step), (hi_row, hi_step), columns = lo.strides, hi.strides, lo.shape[1]
    packed = lo_step == 8 and hi_step == 8 and lo_row == 8 * columns and hi_row == lo_row
    if packed and columns <= MOST_PACKED and count % WIDTH == 0:
        lows, highs = _address(lo, start), _address(hi, start)
        return _load_packed(slots, slot_bytes, count, columns, lows, lo_row, 8, highs, hi_row, 8)
    paired = columns & -2 if lo_step == 8 and hi_step == 8 else 0
    # Long rows go one vector at a time, or a cache line is gone before its next column is read.
    step, empty = WIDTH if columns > _SHORT_ROW else count, 0
    for first in range(0, count, step):
        lows, highs = _address(lo, start + first), _address(hi, start + first)
        place, some = slots + first * LANE_BYTES, min(step, count - first)
        empty |= _load_pairs(place, slot_bytes, some, paired, lows, lo_row, 8, highs, hi_row, 8)
        if paired < columns:
            place, lows, highs = place + paired * slot_bytes, lows + 8 * paired, highs + 8 * paired
            empty |= _load_single(
                place,
                slot_bytes,
                some,
                columns - paired,
                lows,
                lo_row,
                lo_step,
                highs,
                hi_row,
                hi_step,
            )
    return empty


@subroutine
def _store_tile(work: int, edges: int, out: Any, start: int, count: int) -> None:
    row = 8 * out.shape[2]
    lows = np.int64(out.ctypes.data) + row * start
    highs, whole = lows + row * out.shape[1], count & -WIDTH
    if row == 8:
        _store_contiguous(work, edges, count, lows, highs, row)
        return
    _store_rows(work, edges, whole, lows, highs, row)
    work, lows, highs = work + whole * LANE_BYTES, lows + whole * row, highs + whole * row
    for k in range(out.shape[2] if whole < count else 0):
        _store_strided(work, edges + 16 * k, count - whole, lows + 8 * k, highs + 8 * k, row)


@kernel
def _sweep(
    nodes: Any, whole: int, memory: Any, tile: int, inputs: Any, out: Any, start: int, stop: int
) -> int:
    """Run boxes `start` to `stop`, by the code at `whole` where that is not 0 and takes them."""
    work = (np.int64(memory.ctypes.data) + 2 * END_BYTES - 1) & (-2 * END_BYTES)
    rows, slot_bytes = nodes.shape[1] - 1, tile * LANE_BYTES
    # The next tile's boxes are fetched a few lines after each row, while this one is computed.
    lo, hi = inputs[0], inputs[1]
    ahead = tile * lo.strides[0] if 0 < lo.strides[0] <= 16 * min(lo.shape[1], _SHORT_ROW) else 0
    stride = 64 * (ahead // (64 * max(rows, 1)) + 1)
    ends, vectors_stop = _address(out, 0), stop - (stop - start) % WIDTH
    first, refused, empty = start, 0, 0
    saved = swap_mode(SWEEP_MODE)
    while first < stop:
        if whole and (refused - 1) * _REFUSALS * tile <= first - start:
            numbers = (first, vectors_stop, work, ends, ends + out.strides[0])
            first, refused = call_address(whole, numbers, inputs), refused + 1
            if first == stop:
                break
        count, slots = min(tile, stop - first), work
        for block in range(0, 2 * MAX_BLOCKS, 2):
            if inputs[block].shape[1]:
                empty |= load_block(
                    slots, slot_bytes, inputs[block], inputs[block + 1], first, count
                )
                slots += slot_bytes * inputs[block].shape[1]
        size = ((count + WIDTH - 1) & -WIDTH) * LANE_BYTES
        next_lo, next_hi = _address(lo, first + tile), _address(hi, first + tile)
        fetched = 0 if first + tile < stop else ahead
        for row in range(rows):
            call_instruction(nodes[0, row], work, nodes[1, row], nodes[2, row], size, 0)
            limit = min(fetched + stride, ahead)
            while fetched < limit:
                prefetch(next_lo + fetched)
                prefetch(next_hi + fetched)
                fetched += 64
        _store_tile(work, nodes[2, rows], out, first, count)
        first += tile
    swap_mode(saved)
    return empty


@functools.cache
def _compiled_sweep() -> Any:
    """The one specialisation of the sweep, to be called without Numba's dispatch on types."""
    inputs = types.UniTuple(types.Array(types.float64, 2, "A", True, aligned=False), 2 * MAX_BLOCKS)
    arrays = (
        types.int64[:, ::1],
        types.int64,
        types.float64[::1],
        types.int64,
        inputs,
        types.float64[:, :, ::1],
    )
    return _sweep.compile((*arrays, types.int64, types.int64))


_UNUSED = (np.empty((0, 0)),) * 2


class Sweep:
    """A program's outputs, evaluated over batches. Threads may share it."""

    def __init__(self, program: Program, outputs: Sequence[int]) -> None:
        self.tables: Tables = tabulate(program, outputs)
        self._columns = list(program.block_sizes)
        self._padding = _UNUSED * (MAX_BLOCKS - len(self._columns))
        slots = max(self.tables.slot_count, 1)
        self._tile = next(lanes for lanes, room in _TILES if slots * lanes * LANE_BYTES <= room)
        self._work_doubles = 2 * (slots * self._tile + WIDTH)
        self._outputs = len(outputs)
        self._cost = len(self.tables) + program.input_count + len(outputs) + 1
        self._run = _compiled_sweep()
        self._link()

    def _link(self) -> None:
        self._nodes, *self._referenced = self.tables.link(self._tile * LANE_BYTES)
        self._heat = Heat()

    def with_data(self, data: Sequence[float]) -> Sweep:
        """See `Tables.with_data`."""
        if not data:
            return self
        twin = object.__new__(Sweep)
        vars(twin).update(vars(self), tables=self.tables.with_data(data))
        twin._link()
        return twin

    def __call__(self, *blocks: Block) -> np.ndarray:
        """The lower and upper bounds of the outputs, as one `(2, boxes, outputs)` array."""
        return self.run(*blocks)[0]

    def run(self, *blocks: Block) -> tuple[np.ndarray, int]:
        """The same, and whether any input was empty or no interval (it was then read as empty)."""
        count, inputs = len(blocks[0][0]), sum(blocks, ()) + self._padding
        for (lo, hi), columns in zip(blocks, self._columns, strict=True):
            if not lo.shape == hi.shape == (count, columns):  # the kernel trusts the shapes
                raise ValueError(f"expected bounds of shape {(count, columns)}, got {lo.shape}")
        charge(CALL + (count + _SPARE_LANES) * self._cost)
        out = np.empty((2, count, self._outputs))
        nodes, tile, doubles = self._nodes, self._tile, self._work_doubles
        whole = 0
        if compiled := self._heat.code_for(blocks, self._compile_whole):
            whole, doubles = compiled.address, max(doubles, compiled.work_doubles)
        if count * self._cost <= _THREAD_WORK:
            return out, self._run(nodes, whole, np.empty(doubles), tile, inputs, out, 0, count)
        threads = available_threads()
        pieces = max(count * self._cost // _SLICE_WORK, 1 if threads == 1 else 4 * threads)
        step = -(-count // (pieces * tile)) * tile

        def run_slice(start: int) -> int:
            stop = min(start + step, count)
            return self._run(nodes, whole, np.empty(doubles), tile, inputs, out, start, stop)

        return out, any(run_slices(run_slice, count, step))

    def _compile_whole(self, blocks: Sequence[Block]) -> Whole | None:
        """Code for blocks that are laid out like these, if it is worth having and passes a trial."""
        if not Whole.suits(self.tables):
            return None
        whole = Whole(self.tables, layout_of(blocks))
        count, inputs = min(len(blocks[0][0]), _TRIAL_BOXES), sum(blocks, ()) + self._padding
        memory = np.empty(max(self._work_doubles, whole.work_doubles))
        results = np.empty((2, 2, count, self._outputs))
        for address, out in zip((0, whole.address), results, strict=True):
            self._run(self._nodes, address, memory, self._tile, inputs, out, 0, count)
        if np.array_equal(*results):
            return whole
        trial.warn("a program that was compiled whole", "code")
        return None
