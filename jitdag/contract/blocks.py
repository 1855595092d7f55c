"""The blocks of a propagation network: their rows, and what each row's outcome wakes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..calculus.regularity import regularity
from ..engine.budget import paced
from ..engine.instruction import MaskedInstruction
from ..engine.lanes import Mask, Span
from ..engine.program import EMPTY
from ..engine.trace import Trace
from ..graph.evaluate import Values, forward
from ..graph.expr import Expr
from ..graph.node import topological
from ..graph.shapes import FEWEST_ALIKE, alike, outline
from ..ops.arithmetic import is_within, meet
from ..ops.operation import DEFINED, if_at_least
from ..ops.piecewise import integers_in
from ..ops.rounding import add_up, mul_up
from ..ops.value import Value
from .revise import backward
from .system import System

#: What the schedule does after a row: nothing; wake blocks; go on only where the constraint may fail.
PLAIN, WAKE, GATE = range(3)


def _moved(old: Span, new: Span, threshold: Span) -> Mask:
    """Where `new` is narrower by more than `ratio * width + slack`; `threshold` holds the two."""
    ratio, slack = threshold
    width = add_up(old.neg_lo, old.hi)
    needed = add_up(add_up(new.neg_lo, new.hi), add_up(mul_up(width, ratio), slack))

    def by_ends() -> tuple:
        # An unbounded interval has no width to compare with, so each end is compared with itself.
        a, b = (
            add_up(n, add_up(mul_up(abs(n), ratio), slack)) < o
            for o, n in zip(old, new, strict=True)
        )
        return ((a | b).choose(-math.inf, math.inf),)

    return width.equals(math.inf).patch(by_ends, (needed,))[0] < width


def _commit(active: Mask, old: Span, new: Span, threshold: Span) -> tuple[Span, Mask, Mask]:
    return active.pick(new, old), active & _moved(old, new, threshold), active & new.is_empty()


def _overhang(active: Mask, image: Span, kept: Span, threshold: Span) -> tuple[Span, Mask, Mask]:
    # Only where the forward range sticks out of the node's can the backward rule gain anything.
    return kept, active & _moved(image, kept, threshold), active & kept.is_empty()


def _shrunk(active: Mask, old: Span, new: Span) -> tuple[Span, Mask, Mask]:
    # No threshold: exp(x) >= 5 cuts next to nothing off [1, 1e43], and much off x.
    return new, active & ((new.neg_lo < old.neg_lo) | (new.hi < old.hi)), active & new.is_empty()


def _require(
    active: Mask, image: Span, doubt: Span, bounds: Span, _: Span
) -> tuple[Span, Mask, Mask]:
    # The last operand is any input: it keeps the row from being evaluated as a constant.
    kept, holds = meet(image, bounds), is_within(image, bounds) & doubt.is_empty()
    return kept, active & ~holds, active & kept.is_empty()


commit, overhang, shrunk, require = (
    MaskedInstruction(rule, "propagation") for rule in (_commit, _overhang, _shrunk, _require)
)


class Plan:
    """The slots and blocks of a network, and the program that their rows go into.

    An *owner* is a node that has a slot and two blocks: a shared node, or the objective. The blocks
    that round integers come first, then the owners' forward blocks, the constraints' blocks and, if
    the network narrows, the owners' backward blocks in reverse.

    Wake list `slot` holds the blocks that read the slot and its own backward block; wake list
    `state_count + slot` holds that one alone.
    """

    def __init__(self, system: System, shared: Sequence[Expr], narrow: bool) -> None:
        self.system, self.narrow, self.state_count = system, narrow, system.columns + len(shared)
        self.owners = list(shared)
        self.owner_slots = list(range(system.columns, self.state_count))
        self.slot = {variable: k for k, variable in enumerate(system.variables)}
        self.slot.update(zip(self.owners, self.owner_slots, strict=True))
        if system.objective is not None:
            self.owners.append(system.objective)
            self.owner_slots.append(system.columns - 1)
        self.rounded = system.is_integer.nonzero()[0].tolist()
        self.constraints = [c for c in system.constraints if not c.expr.is_constant]
        self.forward_count = len(self.rounded) + len(self.owners) + len(self.constraints)
        self.block_count = self.forward_count + narrow * len(self.owners)
        writer = system.shape.writer(self.state_count + 1)
        *self.state, self.threshold = writer.inputs[0]
        self.zero, self.program = writer.zero, writer.program


class Blocks(NamedTuple):
    #: A row for each output, in the order of the blocks: its block and its reference; the slot that
    #: it overwrites or -1; its action, the wake list for that, and a block on the list to spare or -1.
    outputs: np.ndarray
    #: A row for each entry of a wake list: the list and the block.
    woken: np.ndarray


def evaluated(image: Value, level: Value | None, state: Value, threshold: Value) -> list[Value]:
    """An owner's new range, and the outputs that compare its forward range with it and store it."""
    kept = meet(state, image)
    # Where the piece may be undefined, its backward rules can cut whatever the ranges say.
    compared = overhang(if_at_least(level, DEFINED, image, image.entire()), kept, threshold)
    return [kept, compared, commit(state, compared, threshold)]


def doubt(level: Value | None, zero: Value) -> Value:
    """Empty where a constraint is proved to be defined."""
    return if_at_least(level, DEFINED, zero.interval(*EMPTY), zero)


class _Piece(NamedTuple):
    """What lies between a root and the state below it. It has a forward and a backward block."""

    up: int
    #: The same as `up` for a constraint.
    down: int
    #: Children first, the root last; and the slots of the state among them, the root's aside.
    nodes: list[Expr]
    leaves: dict[Expr, int]
    #: An owner's slot, or else -1 and a constraint's bounds.
    slot: int
    bounds: Value


class _BlockWriter:
    """Writes one block after the other. `blocks_bulk` writes the same ones all at once."""

    def __init__(self, plan: Plan, state: Sequence[Value] | dict[int, Value]) -> None:
        self.plan, self.state = plan, state
        #: The rows of `Blocks`, joined.
        self.outputs: list[int] = []
        self.woken: list[int] = []

    def _output(
        self, block: int, row: Value, slot: int, action: int, woken: int, spared: int = -1
    ) -> None:
        self.outputs += (block, row.reference, slot, action, woken, spared)

    def _forward(self, piece: _Piece) -> tuple[list[Expr], Values, int]:
        """The piece's inner nodes and their ranges.

        Also the block that narrowing need not wake: going through a tree again gains nothing,
        unless a leaf occurs twice.
        """
        inner = [node for node in piece.nodes if node not in piece.leaves]
        given = {node: self.state[slot] for node, slot in piece.leaves.items()}
        for slot in piece.leaves.values():
            self.woken += (slot, piece.up)
        reads = len([arg for node in inner for arg in node.args if arg in given])
        return inner, forward(inner, given, self.plan.zero), -1 if reads > len(given) else piece.up

    def _backward(
        self, block: int, inner: list[Expr], values: Values, targets: Values, spared: int
    ) -> None:
        plan = self.plan
        for node, new in backward(inner, values, targets).items():
            slot = plan.slot.get(node, -1)
            if slot < 0 or (inner and node is inner[-1]) or new.same(self.state[slot]):
                continue
            if slot >= plan.system.columns:
                new = shrunk(self.state[slot], new)
                self._output(block, new, -1, WAKE, plan.state_count + slot)
            elif node in plan.system.integers:
                new = integers_in(new)
            stored = commit(self.state[slot], new, plan.threshold)
            self._output(block, stored, slot, WAKE, slot, spared)

    def rounding(self, block: int, slot: int) -> None:
        state = self.state[slot]
        stored = commit(state, integers_in(state), self.plan.threshold)
        self._output(block, stored, slot, WAKE, slot, block)

    def _owner(self, piece: _Piece) -> None:
        (up, down, (*_, node), _, slot, _), plan = piece, self.plan
        state, (inner, values, spared) = self.state[slot], self._forward(piece)
        level = regularity(inner, [node], values)
        kept, compared, stored = evaluated(values[node], level, state, plan.threshold)
        self._output(up, compared, -1, WAKE, plan.state_count + slot)
        self._output(up, stored, slot, WAKE, slot, down if plan.narrow else -1)
        if plan.narrow:
            self.woken += (slot, down, plan.state_count + slot, down)
            # An objective that is a variable or a shared node has no piece of its own.
            self._backward(down, inner, values, {node: state if inner else kept}, spared)

    def _constraint(self, piece: _Piece) -> None:
        plan, root = self.plan, piece.nodes[-1]
        inner, values, spared = self._forward(piece)
        unproved = doubt(regularity(inner, [root], values), plan.zero)
        kept = require(values[root], unproved, piece.bounds, plan.threshold)
        self._output(piece.up, kept, -1, GATE, 0, 0)
        if plan.narrow:
            self._backward(piece.up, inner, values, {root: kept}, spared)

    def write(self, piece: _Piece) -> None:
        (self._constraint if piece.slot < 0 else self._owner)(piece)

    def write_alike(self, pieces: Sequence[_Piece]) -> None:
        """Write the first, and copy it for all of them with their own slots and blocks."""
        plan, first, recorder = self.plan, pieces[0], _BlockWriter(self.plan, {})
        slots = [[*piece.leaves.values(), piece.slot] for piece in pieces]

        def rule(references: list[int]) -> list[int]:
            *state, bounds = (Value(plan.program, reference) for reference in references)
            recorder.state = dict(zip(slots[0], state, strict=True))
            recorder.write(first._replace(bounds=bounds))
            return recorder.outputs[1::6]

        trace = Trace(plan.program, len(slots[0]) + 1, rule)
        lists = [*slots[0], *(plan.state_count + slot for slot in slots[0] if slot >= 0)]
        for piece, own in zip(pieces, slots, strict=True):
            block = {first.down: piece.down, first.up: piece.up}
            slot = dict(zip(lists, [*own, *(plan.state_count + k for k in own)], strict=False))
            rows, woken = recorder.outputs.copy(), recorder.woken.copy()
            rows[1::6] = trace([*(self.state[k].reference for k in own), piece.bounds.reference])
            # What is not renamed is -1, or belongs to a gate, which does not read it.
            for words, start, step, image in (
                (rows, 0, 6, block),
                (rows, 2, 6, slot),
                (rows, 4, 6, slot),
                (rows, 5, 6, block),
                (woken, 0, 2, slot),
                (woken, 1, 2, block),
            ):
                words[start::step] = map(image.get, words[start::step], words[start::step])
            self.outputs += rows
            self.woken += woken


def _pieces(plan: Plan) -> Iterator[_Piece]:
    def piece(up: int, down: int, root: Expr, slot: int, bounds: Value) -> _Piece:
        is_shared = slot >= plan.system.columns  # and so not a leaf of its own piece
        nodes = topological(root.args if is_shared else [root], plan.slot)
        leaves = {node: plan.slot[node] for node in nodes if node in plan.slot}
        return _Piece(up, down, nodes + [root] * is_shared, leaves, slot, bounds)

    first = len(plan.rounded)
    for k, node in enumerate(paced(plan.owners)):
        yield piece(first + k, plan.block_count - 1 - k, node, plan.owner_slots[k], plan.zero)
    for block, constraint in enumerate(paced(plan.constraints), first + len(plan.owners)):
        yield piece(block, block, constraint.expr, -1, plan.zero.datum(constraint.outer))


def blocks_one_by_one(plan: Plan) -> Blocks:
    writer, pieces, system = _BlockWriter(plan, plan.state), list(_pieces(plan)), plan.system
    for block, slot in enumerate(plan.rounded):
        writer.rounding(block, slot)
    lone: Sequence[int] = range(len(pieces))
    if len(pieces) >= FEWEST_ALIKE:
        kinds = {
            node: (k < system.columns, node in system.integers) for node, k in plan.slot.items()
        }
        lone, groups = alike(
            (
                outline(p.nodes, {leaf: kinds[leaf] for leaf in p.leaves}),
                p.slot < 0,
                p.slot < system.columns,
            )
            for p in pieces
        )
        for group in groups:
            writer.write_alike([pieces[k] for k in group])
    for k in paced(lone):
        writer.write(pieces[k])
    outputs = np.array(writer.outputs, np.int64).reshape(-1, 6)
    woken = np.array(writer.woken, np.int64).reshape(-1, 2)
    return Blocks(outputs[outputs[:, 0].argsort(kind="stable")], woken)
