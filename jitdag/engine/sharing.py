"""The compiled pass that does for rows written in bulk what `Value` does for single ones.

It puts each placeholder's definition in its place, moves signs outward, drops `x + 0` and `x * 1`,
and makes equal rows one. None of that changes a result.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import budget
from .instruction import Instruction
from .jit import kernel, subroutine
from .program import ARITY_BITS, ARITY_MASK, CONSTANT_ROWS, HEADS, INSTRUCTIONS, Program

#: Where an input or a placeholder starts in the code. Constant `k` starts at `OPEN - 1 - k`.
OPEN = -1
_UNSEEN, _ENTERED = -1, -2
#: A few milliseconds' worth, after which the budget is checked.
_STEPS = 1 << 16


@dataclass(frozen=True)
class Laws:
    """Identities of an instruction that hold for every interval."""

    #: The operands whose sign may move to the result, and those whose sign does not matter.
    odd: tuple[int, ...] = ()
    even: tuple[int, ...] = ()
    #: The number, 0 or 1, with which it returns its other operand.
    neutral: int | None = None
    #: What does the same faster when the second operand is a constant, positive double.
    by_double: Instruction | None = None


LAWS: dict[Instruction, Laws] = {}
_COMMUTES, _ODD, _EVEN, _NEUTRAL, _BY_DOUBLE = range(5)


def _law_table() -> np.ndarray:
    rows = []
    for instruction in INSTRUCTIONS:
        laws = LAWS.get(instruction, Laws())
        odd, even = (sum(1 << k for k in positions) for positions in (laws.odd, laws.even))
        faster = -1 if laws.by_double is None else HEADS[laws.by_double]
        neutral = -1 if laws.neutral is None else laws.neutral
        rows.append((instruction.commutes, odd, even, neutral, faster))
    return np.array(rows, np.int32)


@subroutine
def find_rows(code: Any, start: Any) -> None:
    """Note where each row starts in the code."""
    at = row = constants = 0
    while at < len(code):
        if code[at] >= 0:
            start[row] = at
            at, row = at + 1 + (code[at] & ARITY_MASK), row + 1
            continue
        for _ in range(code[at + 1]):
            start[row] = OPEN
            if code[at] == CONSTANT_ROWS:
                start[row], constants = OPEN - 1 - constants, constants + 1
            row += 1
        at += 2


@subroutine
def _double(start: Any, ends: Any, reference: int) -> float:
    """The value of a row that is one constant double, which is never negative; else NaN."""
    k = OPEN - 1 - start[reference >> 1]
    return ends[2 * k] if k >= 0 and ends[2 * k] == ends[2 * k + 1] else math.nan


@subroutine
def _simplify(code: Any, at: int, start: Any, ends: Any, laws: Any) -> tuple[int, int]:
    """Bring a row to normal form. Returns an operand that it equals or else -1, and its sign."""
    law, sign = laws[code[at] >> ARITY_BITS], 0
    for k in range(code[at] & ARITY_MASK):
        sign ^= code[at + 1 + k] & (law[_ODD] >> k) & 1
        code[at + 1 + k] &= ~(((law[_ODD] | law[_EVEN]) >> k) & 1)
    if law[_COMMUTES] and code[at + 1] > code[at + 2]:
        code[at + 1], code[at + 2] = code[at + 2], code[at + 1]
    if law[_NEUTRAL] >= 0:
        for k in range(2):
            if _double(start, ends, code[at + 1 + k]) == law[_NEUTRAL]:
                return code[at + 2 - k], sign
    if law[_BY_DOUBLE] >= 0:
        for k in range(2):
            factor, other = code[at + 1 + k], code[at + 2 - k]
            if 0.0 < _double(start, ends, factor) < math.inf:
                code[at], code[at + 1], code[at + 2] = law[_BY_DOUBLE], other, factor
                break
    return -1, sign


@subroutine
def _first_equal(code: Any, start: Any, row: int, table: Any) -> int:
    """The first row with the same words, by open addressing in a table of 2**k rows."""
    at, hashed = start[row], 0
    words = 1 + (code[at] & ARITY_MASK)
    for k in range(words):
        hashed = (hashed + code[at + k]) * 0x2545F4914F6CDD1D
    place = (hashed >> 32) & (len(table) - 1)
    while table[place] >= 0:
        other, k = start[table[place]], 0
        while k < words and code[other + k] == code[at + k]:
            k += 1
        if k == words:
            return table[place]
        place = (place + 1) & (len(table) - 1)
    table[place] = row
    return row


@kernel
def _share(code: Any, ends: Any, laws: Any, space: Any, top: int, is_first: bool) -> int:
    """Go on with a depth-first walk from the `top` rows on the stack. Returns the rows left."""
    meaning, same, start, depth, stack, table = space
    if is_first:
        find_rows(code, start)
    for _ in range(_STEPS):
        if not top:
            break
        top -= 1
        row = stack[top]
        if row >= 0 and same[row] == _UNSEEN:  # on the way down
            same[row], stack[top], at = _ENTERED, ~row, start[row]
            top += 1
            if at >= 0:
                for j in range(code[at] & ARITY_MASK):
                    stack[top] = code[at + 1 + j] >> 1
                    top += 1
            elif meaning[row] >= 0:
                stack[top] = meaning[row] >> 1
                top += 1
        elif row < 0:  # on the way up, with all that it reads done
            row = ~row
            at, defined = start[row], meaning[row]
            if at < 0:
                same[row] = 2 * row if defined < 0 else same[defined >> 1] ^ (defined & 1)
                continue
            for j in range(at + 1, at + 1 + (code[at] & ARITY_MASK)):
                code[j] = same[code[j] >> 1] ^ (code[j] & 1)
                depth[row] = max(depth[row], depth[code[j] >> 1] + 1)
            equal, sign = _simplify(code, at, start, ends, laws)
            if equal < 0:
                equal = 2 * _first_equal(code, start, row, table)
            same[row] = equal ^ sign
    return top


def share(program: Program, code: np.ndarray, ends: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Rewrite the program's code and the outputs in place. Returns the depth of each row."""
    size = program.size
    meaning, same = np.full((2, size), _UNSEEN, np.int32)
    for placeholders, references in program.definitions:
        meaning[placeholders >> 1] = references
    start, depth = np.empty(size, np.int32), np.zeros(size, np.int32)
    stack = np.empty(len(code) + 2 * size + len(outputs), np.int32)
    stack[: len(outputs)] = outputs[::-1] >> 1
    table = np.full(1 << (len(code) // 2).bit_length(), -1, np.int32)  # a row has two words or more
    given = code, ends, _law_table(), (meaning, same, start, depth, stack, table)
    top = _share(*given, len(outputs), True)
    while top:
        budget.check()
        top = _share(*given, top, False)
    outputs[:] = same[outputs >> 1] ^ (outputs & 1)
    return depth
