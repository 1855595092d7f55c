"""A trial of new machine code against the code that defines its results.

Rounding in hardware rests on LLVM leaving constrained operations alone, and on the CPU (or its
emulator) heeding the mode. Either fault shows in almost any inexact operation, so a few cases do.
"""

import ctypes
import warnings

import llvmlite
import numpy as np

from . import fpstate, target
from .target import END_BYTES, LANE_BYTES, WIDTH

#: The cases: as many as a masked instruction takes.
LANES = 64
_CALL = ctypes.PYFUNCTYPE(None, *[ctypes.c_int64] * 5)


def aligned_zeros(count: int) -> np.ndarray:
    """`count` doubles that start on a boundary fit for a slot."""
    memory = np.zeros(count + 2 * WIDTH)
    skip = -memory.ctypes.data % (2 * END_BYTES) // 8
    return memory[skip : skip + count]


def call(address: int, *arguments: int) -> None:
    """Call an instruction from Python, in the mode that it expects."""
    run, saved = _CALL(address), fpstate.swap_mode()(fpstate.NEAREST)
    try:
        fpstate.swap_mode()(fpstate.SWEEP_MODE)
        run(*arguments)
    finally:
        fpstate.swap_mode()(saved)


def _operands(arity: int) -> np.ndarray:
    """`(arity, LANES, 2)` bounds with full significands.

    All are positive, as short cuts and some rules want, but for the first operand's later lanes.
    """
    steps = np.arange(2.0, 2.0 + 2 * LANES * arity).reshape(arity, LANES, 2)
    bounds = 0.1 + np.sqrt(1009.0 * steps**3) % 1.0 * 2.9
    bounds[0, LANES // 2 :] -= 1.7
    return np.sort(bounds)


def _results(address: int, arity: int) -> np.ndarray:
    work = aligned_zeros(2 * LANES * (arity + 1))
    slots = work.reshape(arity + 1, -1, 2, WIDTH)
    slots[1:] = (_operands(arity) * [-1.0, 1.0]).reshape(arity, -1, WIDTH, 2).swapaxes(2, 3)
    size = LANES * LANE_BYTES
    edges = np.array([(size * (k + 1), -1) for k in range(arity)], np.int64)
    masks = np.array([-1, 0, 0], np.int64)
    call(address, work.ctypes.data, 0, edges.ctypes.data, size, masks.ctypes.data)
    return np.append(slots[0], masks.view(np.uint32))


def agree(first: int, second: int, arity: int) -> bool:
    """Whether the instructions at two addresses give the same intervals and masks."""
    return np.array_equal(_results(first, arity), _results(second, arity), equal_nan=True)


def warn(suspect: str, replacement: str) -> None:
    warnings.warn(
        f"jitdag: {suspect} does not round as it should when llvmlite {llvmlite.__version__} "
        f"compiles it for {target.CPU}. Slower {replacement} takes its place, so results are right.",
        RuntimeWarning,
        stacklevel=2,
    )
