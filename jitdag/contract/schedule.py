"""The compiled loops over a `Network`: propagation, shaving and box consistency, 64 boxes a tile.

Each block has a mask of the lanes where it is waiting. A lane's result depends on that lane alone.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from ..engine.fpstate import SWEEP_MODE
from ..engine.jit import call_instruction, kernel, subroutine, swap_mode
from ..engine.target import LANE_BYTES, WIDTH
from .network import GATE, TILE

#: Doubles in a slot.
SLOT = 2 * TILE
#: The entry after the three masks, in which the work is counted.
WORK = 3


@subroutine
def _place(slot: int, lane: int) -> int:
    """The index of a lane's `-lo` in a work area; its `hi` is WIDTH further on."""
    return slot * SLOT + lane + (lane & -WIDTH)


@subroutine
def _row_work(active: int) -> int:
    """The lanes from the first active one to the last, and as much as eight more for the call."""
    return 72 - leading_zeros(active) - trailing_zeros(active)


@subroutine
def _wake(net: Any, waiting: Any, which: int, spared: int, lanes: int) -> None:
    first, woken = net[2], net[3]
    for k in range(first[which], first[which + 1]):
        if woken[k] != spared:
            waiting[woken[k]] |= lanes


@subroutine
def _propagate(
    net: Any, work: Any, waiting: Any, dropped: Any, masks: Any, alive: int, rounds: int
) -> int:
    """Run waiting blocks until none is left or the rounds are spent; return the lanes still alive."""
    rows, first_row = net[0], net[1]
    start, cell = np.int64(work.ctypes.data), np.int64(masks.ctypes.data)
    saved = swap_mode(SWEEP_MODE)
    for _ in range(rounds):
        busy = False
        for block in range(len(waiting)):
            active = waiting[block] & alive & ~dropped[block]
            if active == 0:
                continue
            waiting[block], busy = 0, True
            # Only the vectors between the first and the last active lane are computed.
            skipped = trailing_zeros(active) & -WIDTH
            size = (((63 - leading_zeros(active)) | (WIDTH - 1)) + 1 - skipped) * LANE_BYTES
            base = start + skipped * LANE_BYTES
            masks[0] = active >> skipped
            masks[WORK] += (first_row[block + 1] - first_row[block]) * _row_work(active)
            for row in range(first_row[block], first_row[block + 1]):
                call_instruction(rows[row, 0], base, rows[row, 1], rows[row, 2], size, cell)
                if rows[row, 3]:
                    reported = masks[1] << skipped
                    alive &= ~(masks[2] << skipped)
                    if rows[row, 3] == GATE:
                        dropped[block] |= active & ~reported
                        active = reported
                    elif reported:
                        _wake(net, waiting, rows[row, 4], rows[row, 5], reported)
                    active &= alive
                    if active == 0:
                        break
                    masks[0] = active >> skipped
        if not busy:
            break
    swap_mode(saved)
    return alive


@subroutine
def _copy(target: Any, source: Any, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


@subroutine
def _fill(target: Any, value: Any) -> None:
    for k in range(len(target)):
        target[k] = value


@subroutine
def _cut(lo: float, hi: float, share: float) -> float:
    """A point of `[lo, hi]` that never moves down as `share` goes from 0 to 1."""
    return hi if share >= 1.0 else min(lo + (hi - lo) * share, hi)


@subroutine
def _try_slices(
    net: Any,
    areas: Any,
    marks: Any,
    columns: Any,
    shares: Any,
    integer: Any,
    lanes: int,
    rounds: int,
) -> int:
    """Propagate a copy of the state in which each lane's column is cut to a share of itself."""
    state, trial = areas[0], areas[1]
    waiting, dropped, masks = marks[0], marks[2], marks[3]
    _copy(trial, state, (net[5] + 1) * SLOT)
    masks[WORK] += net[5] * TILE  # for this copy, and for the hull of the slices
    _copy(dropped, marks[1], len(dropped))
    _fill(waiting, 0)
    column, same = -1, 0
    for lane in range(TILE):
        if lanes >> lane & 1:
            if columns[lane] != column:
                if same:
                    _wake(net, waiting, column, -1, same)
                column, same = columns[lane], 0
            at = _place(column, lane)
            lo, hi = -state[at], state[at + WIDTH]
            lo, hi = _cut(lo, hi, shares[0, lane]), _cut(lo, hi, shares[1, lane])
            if integer[column]:
                lo, hi = np.ceil(lo), np.floor(hi)
            if lo <= hi:
                trial[at], trial[at + WIDTH] = -lo, hi
                same |= 1 << lane
            else:
                lanes &= ~(1 << lane)
    if same:
        _wake(net, waiting, column, -1, same)
    return _propagate(net, trial, waiting, dropped, masks, lanes, rounds)


@subroutine
def _cuttable(state: Any, columns: Any, alive: int, slack: float) -> int:
    lanes = 0
    for lane in range(TILE):
        if alive >> lane & 1 and columns[lane] >= 0:
            at = _place(columns[lane], lane)
            if slack < state[at] + state[at + WIDTH] < math.inf:
                lanes |= 1 << lane
    return lanes


@subroutine
def _spread(lanes: int, chosen: Any) -> None:
    """A mask as one entry for each double of a slot."""
    for lane in range(TILE):
        at = _place(0, lane)
        chosen[at] = chosen[at + WIDTH] = lanes >> lane & 1


@subroutine
def _shave(
    net: Any,
    areas: Any,
    marks: Any,
    scratch: Any,
    columns: Any,
    integer: Any,
    lanes: int,
    slices: int,
    rounds: int,
) -> int:
    """CID (Trombettoni and Chabert, 2007): the hull of the propagated slices, in `areas[2]`."""
    trial, union, shares, chosen = areas[1], areas[2], scratch[:2], scratch[2]
    _fill(union[: net[5] * SLOT], -math.inf)
    survivors = 0
    for piece in range(slices):
        _fill(shares[0], piece / slices)
        _fill(shares[1], (piece + 1) / slices)
        kept = _try_slices(net, areas, marks, columns, shares, integer, lanes, rounds)
        if kept:
            survivors |= kept
            _spread(kept, chosen)
            for slot in range(net[5]):
                old, new = (
                    union[slot * SLOT : (slot + 1) * SLOT],
                    trial[slot * SLOT : (slot + 1) * SLOT],
                )
                for k in range(SLOT):
                    old[k] = new[k] if (chosen[k] != 0.0) & (new[k] > old[k]) else old[k]
    return survivors


@subroutine
def _adopt(state: Any, union: Any, chosen: Any, slots: int, columns: int, lanes: int) -> float:
    """Replace the state in some lanes; return the sum over those of `1 - sqrt(volume kept)`."""
    gain = 0.0
    for lane in range(TILE):
        if lanes >> lane & 1:
            volume = 1.0
            for column in range(columns):
                at = _place(column, lane)
                ratio = (union[at] + union[at + WIDTH]) / (state[at] + state[at + WIDTH])
                volume *= ratio if ratio < 1.0 else 1.0
            gain += 1.0 - math.sqrt(volume)
    _spread(lanes, chosen)
    for slot in range(slots):
        old, new = state[slot * SLOT : (slot + 1) * SLOT], union[slot * SLOT : (slot + 1) * SLOT]
        for k in range(SLOT):
            old[k] = new[k] if chosen[k] != 0.0 else old[k]
    return gain


@subroutine
def _start_tile(
    net: Any, state: Any, marks: Any, lo: Any, hi: Any, first: int, threshold: Any
) -> int:
    """Load a tile of boxes from `first` on, with every forward block waiting; return those not empty."""
    for k in range(net[5] * SLOT):
        state[k] = math.inf
    lanes = 0
    for lane in range(TILE):
        at = _place(net[5], lane)
        state[at], state[at + WIDTH] = threshold
        if first + lane < len(lo):
            possible = True
            for column in range(lo.shape[1]):
                possible &= lo[first + lane, column] <= hi[first + lane, column]
            for column in range(lo.shape[1] * possible):
                at = _place(column, lane)
                state[at], state[at + WIDTH] = -lo[first + lane, column], hi[first + lane, column]
            lanes |= possible << lane
    waiting, dropped = marks[0], marks[1]
    for block in range(len(waiting)):
        waiting[block], dropped[block] = lanes if block < net[4] else 0, 0
    return lanes


@subroutine
def _finish_tile(state: Any, lo: Any, hi: Any, alive: Any, first: int, lanes: int) -> None:
    for box in range(first, min(first + TILE, len(lo))):
        alive[box] = kept = lanes >> (box - first) & 1
        for column in range(lo.shape[1]):
            at = _place(column, box - first)
            lo[box, column] = 0.0 - state[at] if kept else math.inf
            hi[box, column] = 0.0 + state[at + WIDTH] if kept else -math.inf


@kernel
def propagate(
    net: Any,
    state: Any,
    marks: Any,
    lo: Any,
    hi: Any,
    alive: Any,
    changed: Any,
    threshold: Any,
    rounds: int,
) -> None:
    """Narrow boxes in place, and set `alive`. `lo` and `hi` may have columns for the shared nodes.

    Unless `changed` is empty, only the blocks that read column `changed[box]` wait at the start.
    It is a kernel of its own so that a search which never shaves does not wait for that to compile.
    """
    for first in range(0, len(lo), TILE):
        lanes = _start_tile(net, state, marks, lo, hi, first, threshold)
        for block in range(net[4] if len(changed) else 0):
            marks[0][block] = 0
        for box in range(first, min(first + TILE, len(changed))):
            _wake(net, marks[0], changed[box], -1, 1 << (box - first))
        lanes = _propagate(net, state, marks[0], marks[1], marks[3], lanes, rounds)
        _finish_tile(state, lo, hi, alive, first, lanes)


@kernel
def propagate_and_shave(
    net: Any,
    space: Any,
    lo: Any,
    hi: Any,
    alive: Any,
    integer: Any,
    order: Any,
    gains: Any,
    options: Any,
) -> None:
    """As `propagate`, then shave the columns `order[box]` one after the other.

    `gains[k]` grows by the lanes that step `k` tried and by the share of them that it cut off.
    """
    areas, marks, scratch, columns = space
    threshold, rounds, slices, slice_rounds = options
    state = areas[0]
    for first in range(0, len(lo), TILE):
        lanes = _start_tile(net, state, marks, lo, hi, first, threshold)
        lanes = _propagate(net, state, marks[0], marks[1], marks[3], lanes, rounds)
        for step in range(order.shape[1]):
            for lane in range(min(TILE, len(lo) - first)):
                columns[lane] = order[first + lane, step]
            tried = _cuttable(state, columns, lanes, threshold[1])
            if tried:
                kept = _shave(
                    net, areas, marks, scratch, columns, integer, tried, slices, slice_rounds
                )
                lanes &= kept | ~tried
                gains[step, 1] += _adopt(state, areas[2], scratch[2], net[5], len(integer), kept)
                for lane in range(TILE):
                    gains[step, 0] += tried >> lane & 1
                    gains[step, 1] += (tried & ~kept) >> lane & 1
        _finish_tile(state, lo, hi, alive, first, lanes)


@subroutine
def _trim(
    net: Any, space: Any, integer: Any, column: int, side: int, lanes: int, ratio: float
) -> Any:
    """Cut slices off one end while evaluation refutes them, halving the slice when it does not."""
    areas, marks, scratch, columns = space
    state, shares, step = areas[0], scratch[:2], scratch[2]
    _fill(columns, column)
    _fill(step, 1.0)
    moved = refuted = 0
    for _ in range(64):
        lanes = _cuttable(state, columns, lanes, state[_place(net[5], 0) + WIDTH])
        if lanes == 0:
            break
        for lane in range(TILE):
            shares[0, lane], shares[1, lane] = (
                (1.0 - step[lane], 1.0) if side else (0.0, step[lane])
            )
        kept = _try_slices(net, areas, marks, columns, shares, integer, lanes, 1)
        for lane in range(TILE):
            bit, at = 1 << lane, _place(column, lane)
            if lanes & kept & bit:
                step[lane] *= 0.5
                lanes &= ~bit if step[lane] < ratio else -1
            elif lanes & bit and step[lane] == 1.0:
                refuted, lanes = refuted | bit, lanes & ~bit
            elif lanes & bit:
                end = _cut(-state[at], state[at + WIDTH], shares[1 - side, lane])
                if integer[column]:
                    end = np.floor(end) if side else np.ceil(end)
                state[at + side * WIDTH], moved = end if side else -end, moved | bit
                step[lane] = min(2.0 * step[lane], 0.5)
    return moved, refuted


@kernel
def make_box_consistent(
    net: Any, space: Any, lo: Any, hi: Any, alive: Any, integer: Any, options: Any
) -> None:
    """Box consistency (Benhamou, McAllester and Van Hentenryck, 1994), on a network that only tests."""
    state, marks = space[0][0], space[1]
    threshold, rounds = options[0], options[1]
    for first in range(0, len(lo), TILE):
        lanes = _start_tile(net, state, marks, lo, hi, first, threshold)
        busy = lanes = _propagate(net, state, marks[0], marks[1], marks[3], lanes, 1)
        for _ in range(rounds):
            again = 0
            for end in range(2 * len(integer)):
                moved, refuted = _trim(
                    net, space, integer, end // 2, end % 2, busy & lanes, threshold[0]
                )
                again, lanes = again | moved, lanes & ~refuted
            busy = again & lanes
            if busy == 0:
                break
        # A side that has been trimmed to a point has no slice left to test.
        _fill(marks[0][: net[4]], lanes)
        lanes = _propagate(net, state, marks[0], marks[1], marks[3], lanes, 1)
        _finish_tile(state, lo, hi, alive, first, lanes)
