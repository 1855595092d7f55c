"""The blocks of a propagation network: their rows, and what each row's outcome wakes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..calculus.regularity import regularity
from ..engine.budget import paced
from ..engine.instruction import MaskedInstruction
from ..engine.lanes import Mask, Span
from ..engine.program import EMPTY
from ..graph.evaluate import Values, forward
from ..graph.expr import Constraint, Expr
from ..graph.node import topological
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


class _BlockWriter:
    """Writes one block after the other. `blocks_bulk` writes the same ones all at once."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.outputs: list[list[int]] = [[] for _ in range(plan.block_count)]
        self.woken: list[int] = []

    def _output(
        self, block: int, row: Value, slot: int, action: int, woken: int, spared: int = -1
    ) -> None:
        self.outputs[block] += (block, row.reference, slot, action, woken, spared)

    def _forward(self, block: int, root: Expr, owned: bool) -> tuple[list[Expr], Values, int]:
        """The inner nodes and ranges of the piece between a root and the state below it.

        Also the block that narrowing need not wake: going through a tree again gains nothing,
        unless a leaf occurs twice.
        """
        slots, inner, given = self.plan.slot, [], {}
        for node in topological(root.args if owned else [root], slots):
            if node in slots:
                given[node] = self.plan.state[slots[node]]
                self.woken += (slots[node], block)
            else:
                inner.append(node)
        inner += [root] * owned
        reads = len([arg for node in inner for arg in node.args if arg in given])
        return inner, forward(inner, given, self.plan.zero), -1 if reads > len(given) else block

    def _backward(
        self, block: int, inner: list[Expr], values: Values, targets: Values, spared: int
    ) -> None:
        plan = self.plan
        for node, new in backward(inner, values, targets).items():
            slot = plan.slot.get(node, -1)
            if slot < 0 or (inner and node is inner[-1]) or new.same(plan.state[slot]):
                continue
            if slot >= plan.system.columns:
                new = shrunk(plan.state[slot], new)
                self._output(block, new, -1, WAKE, plan.state_count + slot)
            elif node in plan.system.integers:
                new = integers_in(new)
            stored = commit(plan.state[slot], new, plan.threshold)
            self._output(block, stored, slot, WAKE, slot, spared)

    def rounding(self, block: int, slot: int) -> None:
        state = self.plan.state[slot]
        stored = commit(state, integers_in(state), self.plan.threshold)
        self._output(block, stored, slot, WAKE, slot, block)

    def owner(self, up: int, down: int, node: Expr, slot: int) -> None:
        plan, state = self.plan, self.plan.state[slot]
        inner, values, spared = self._forward(up, node, owned=slot >= plan.system.columns)
        level = regularity(inner, [node], values)
        kept, compared, stored = evaluated(values[node], level, state, plan.threshold)
        self._output(up, compared, -1, WAKE, plan.state_count + slot)
        self._output(up, stored, slot, WAKE, slot, down if plan.narrow else -1)
        if plan.narrow:
            self.woken += (slot, down, plan.state_count + slot, down)
            # An objective that is a variable or a shared node has no piece of its own.
            self._backward(down, inner, values, {node: state if inner else kept}, spared)

    def constraint(self, block: int, constraint: Constraint) -> None:
        plan, root = self.plan, constraint.expr
        inner, values, spared = self._forward(block, root, owned=False)
        unproved = doubt(regularity(inner, [root], values), plan.zero)
        kept = require(values[root], unproved, plan.zero.datum(constraint.outer), plan.threshold)
        self._output(block, kept, -1, GATE, 0, 0)
        if plan.narrow:
            self._backward(block, inner, values, {root: kept}, spared)


def blocks_one_by_one(plan: Plan) -> Blocks:
    writer, first = _BlockWriter(plan), len(plan.rounded)
    for k, node in enumerate(paced(plan.owners)):
        writer.owner(first + k, plan.block_count - 1 - k, node, plan.owner_slots[k])
    for block, slot in enumerate(plan.rounded):
        writer.rounding(block, slot)
    for block, constraint in enumerate(paced(plan.constraints), first + len(plan.owners)):
        writer.constraint(block, constraint)
    outputs = np.array([word for block in writer.outputs for word in block], np.int64)
    return Blocks(outputs.reshape(-1, 6), np.array(writer.woken, np.int64).reshape(-1, 2))
