"""The pass from a program's code to tables: dead rows dropped, pairs fused, slots reused.

It runs as Python or compiled (see `tiers`), on arrays that `tables` provides.
"""

from __future__ import annotations

from typing import Any

from .jit import kernel, subroutine
from .program import ARITY_BITS, ARITY_MASK
from .sharing import OPEN, find_rows

#: The table of fusions has an entry for each outer opcode, operand position and inner opcode, or 0.
#: Its low bits are the head of the fused row. The next say what to negate if the inner row's result
#: is negated: first the fused row's result, then each of its operands.
FUSED_POSITIONS, HEAD_BITS = 8, 24
#: The places of the counts that the pass keeps.
ROWS, EDGES, CONSTANTS, OPCODES, SLOTS = range(5)
#: The number of integers that it needs for each row of the program.
WORDS_A_ROW = 7
_MERGED = -1


@subroutine
def _order_rows(
    code: Any, start: Any, depth: Any, outputs: Any, uses: Any, stack: Any, order: Any
) -> int:
    """List the rows that the outputs need, depth first so that values die young, and count uses."""
    count, top = 0, len(outputs)
    for k in range(top):
        stack[top - 1 - k] = outputs[k] >> 1
    while top:
        top -= 1
        row = stack[top]
        if row < 0:
            order[count] = ~row
            count += 1
            continue
        uses[row] += 1
        at = start[row]
        if at >= 0 and uses[row] == 1:
            stack[top] = ~row
            top = bottom = top + 1
            # The deepest or else the latest operand first: in a long sum that is the sum so far.
            for k in range(at + 1, at + 1 + (code[at] & ARITY_MASK)):
                operand, j = code[k] >> 1, top
                while j > bottom and (
                    depth[stack[j - 1]] > depth[operand] if len(depth) else stack[j - 1] > operand
                ):
                    stack[j] = stack[j - 1]
                    j -= 1
                stack[j] = operand
                top += 1
    return count


@subroutine
def _fuse_rows(
    code: Any,
    start: Any,
    order: Any,
    uses: Any,
    fusions: Any,
    opcodes: int,
    fused: Any,
    place: Any,
    edge: Any,
) -> None:
    """Copy each row to `fused[place[row]:]`, merged with those that only it uses where possible.

    `edge[row]` becomes 1 if the result comes out negated.
    """
    end = 0
    for row in order:
        at = start[row]
        head = code[at]
        for k in range(1, 1 + (head & ARITY_MASK)):
            fused[end + k] = code[at + k]
        position = flipped = 0
        while head >> ARITY_BITS < opcodes and position < min(head & ARITY_MASK, FUSED_POSITIONS):
            operand, rule = fused[end + 1 + position], 0
            inner = operand >> 1
            if uses[inner] == 1 and start[inner] >= 0:
                opcode = fused[place[inner]] >> ARITY_BITS
                if opcode < opcodes:
                    site = (head >> ARITY_BITS) * FUSED_POSITIONS + position
                    rule = fusions[site * opcodes + opcode]
            if not rule:
                position += 1
                continue
            # The fused row takes the operands of the inner one, then the others.
            taken = fused[place[inner]] & ARITY_MASK
            for k in range((head & ARITY_MASK) - 1, -1, -1):
                if k != position:
                    fused[end + taken + k + (k < position)] = fused[end + 1 + k]
            for k in range(1, 1 + taken):
                fused[end + k] = fused[place[inner] + k]
            head, position, place[inner] = rule & ((1 << HEAD_BITS) - 1), 0, _MERGED
            if (operand ^ edge[inner]) & 1:
                flipped ^= (rule >> HEAD_BITS) & 1
                for k in range(1, 1 + (head & ARITY_MASK)):
                    fused[end + k] ^= (rule >> (HEAD_BITS + k)) & 1
        fused[end], place[row], edge[row] = head, end, flipped
        end += 1 + (head & ARITY_MASK)


@subroutine
def _edge_to(reference: int, start: Any, edge: Any, constants: Any, counts: Any) -> int:
    """Twice the slot that a reference reads, or the complement of its constant, plus its sign."""
    row = reference >> 1
    if start[row] == OPEN:
        return reference
    if start[row] < OPEN and edge[row] == 0:
        constants[counts[CONSTANTS]] = OPEN - 1 - start[row]
        edge[row] = 2 * ~counts[CONSTANTS]
        counts[CONSTANTS] += 1
    return edge[row] ^ (reference & 1)


@kernel
def write_tables(
    code: Any,
    depth: Any,
    outputs: Any,
    first_output: Any,
    updates: Any,
    fusions: Any,
    opcodes: int,
    space: Any,
    scratch: Any,
    counts: Any,
    numbering: Any,
    constants: Any,
    rows: Any,
    edges: Any,
    first_row: Any,
) -> bool:
    """Write the rows for each run of outputs in turn; false if `rows` or `edges` is too short.

    `rows` gets an opcode, a result slot and a first edge for each. `numbering[opcode]` is one more
    than its opcode in the tables. Without `updates`, each output becomes the edge that reads it.
    With them, it becomes its row, the inputs keep their slots, and an output overwrites the slot
    that `updates` gives for it, if that is not negative.
    """
    n = len(space) // WORDS_A_ROW
    start, uses, order, place = space[:n], space[n : 2 * n], space[2 * n : 3 * n], space[3 * n :]
    edge, free, target = space[4 * n :], space[5 * n :], space[6 * n :]
    find_rows(code, start)
    inputs = counts[SLOTS] = code[1]
    row_count = edge_count = 0
    for run in range(len(first_output) - 1):
        first, last = first_output[run], first_output[run + 1]
        needed = order[: _order_rows(code, start, depth, outputs[first:last], uses, scratch, order)]
        _fuse_rows(code, start, needed, uses, fusions, opcodes, scratch, place, edge)
        for k in range(first, min(last, len(updates))):
            target[outputs[k] >> 1] = updates[k] + 1
        spare, unused = 0, inputs
        for row in needed:
            at = place[row]
            if at == _MERGED:
                continue
            opcode, arity = scratch[at] >> ARITY_BITS, scratch[at] & ARITY_MASK
            if 3 * row_count >= len(rows) or edge_count + arity > len(edges):
                return False
            if not numbering[opcode]:
                counts[OPCODES] += 1
                numbering[opcode] = counts[OPCODES]
            rows[3 * row_count], rows[3 * row_count + 2] = numbering[opcode] - 1, edge_count
            for k in range(at + 1, at + 1 + arity):
                source = scratch[k] >> 1
                edges[edge_count] = _edge_to(scratch[k], start, edge, constants, counts)
                uses[source] -= 1
                # A row reads a vector before it writes it, so it may reuse a slot that it frees.
                if not uses[source] and edges[edge_count] >> 1 >= (inputs if len(updates) else 0):
                    free[spare] = edges[edge_count] >> 1
                    spare += 1
                edge_count += 1
            if target[row]:
                slot = target[row] - 1
            elif spare:
                spare -= 1
                slot = free[spare]
            else:
                slot, unused = unused, unused + 1
            edge[row] += 2 * slot
            rows[3 * row_count + 1], place[row] = slot, row_count
            row_count += 1
        for k in range(first, last):
            if len(updates):
                outputs[k] = place[outputs[k] >> 1]
            else:
                outputs[k] = _edge_to(outputs[k], start, edge, constants, counts)
        for row in needed:
            uses[row] = target[row] = 0
        counts[SLOTS], first_row[run + 1] = max(counts[SLOTS], unused), row_count
    counts[ROWS], counts[EDGES] = row_count, edge_count
    return True
