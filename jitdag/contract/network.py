"""Propagation as tables: blocks of rows that update shared slots, and what wakes each block.

This is FBPD (Vu, Schichl and Sam-Haroud, 2009) with the unshared parts of the DAG collapsed. The
*state* is the box and the ranges of the shared nodes. A shared node has a forward block and a
backward block; a constraint has one block that does both. A round visits forward blocks from the
leaves up, then constraints, then backward blocks from the top down, each in the lanes where it is
waiting. With no shared nodes, each constraint is a tree of its own and this is HC4.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..calculus.regularity import regularity
from ..engine.garbage import collector_paused
from ..engine.instruction import MaskedInstruction
from ..engine.lanes import Mask, Span
from ..engine.program import EMPTY
from ..engine.tables import TableWriter
from ..engine.target import LANE_BYTES
from ..graph.dag import optional_nodes
from ..graph.evaluate import Values, enclosure, forward
from ..graph.expr import Constraint, Expr
from ..graph.node import SUM, topological
from ..ops.arithmetic import is_within, meet
from ..ops.operation import DEFINED, if_at_least
from ..ops.piecewise import integers_in
from ..ops.rounding import add_up, mul_up
from ..ops.value import Value, Writer
from .revise import backward
from .system import System

#: The lanes of a tile: one bit each in a 64-bit mask.
TILE = 64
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


@dataclass
class _Block:
    outputs: list[Value] = field(default_factory=list)
    #: The state slots that it reads, with how often.
    reads: Counter[int] = field(default_factory=Counter)
    #: The slots that its outputs overwrite, by reference.
    updates: dict[int, int] = field(default_factory=dict)
    #: The slots whose backward block its outputs wake, by reference.
    alerts: dict[int, int] = field(default_factory=dict)
    #: The slot of the shared node that it evaluates or propagates.
    slot: int = -1


def _state_nodes(system: System, share: str) -> list[Expr]:
    if share == "none":
        return []
    uses = Counter(arg for node in system.nodes for arg in node.args)
    uses.update(system.roots)
    optional = optional_nodes(system.nodes, system.roots)
    return [
        node
        for node in system.nodes
        if node.args and not node.is_constant and node not in optional
        if (node.op is not SUM and node.op.costly) or (share == "all" and uses[node] > 1)
    ]


class Network:
    """The propagation tables of a system.

    `share` says which nodes keep their range between blocks: `"all"` the shared and the costly ones,
    only the `"costly"` ones, or `"none"`. Without `narrow`, constraints are only tested.
    """

    @collector_paused()
    def __init__(self, system: System, share: str = "all", narrow: bool = True) -> None:
        self.system, self.shared = system, _state_nodes(system, share)
        self.state_count = system.columns + len(self.shared)
        self._slot = {variable: k for k, variable in enumerate(system.variables)}
        self._slot.update({node: system.columns + k for k, node in enumerate(self.shared)})
        writer = Writer(self.state_count + 1)
        *self._state, self._threshold = writer.inputs[0]
        self._zero, self._narrow = writer.zero, narrow
        #: Whether a constraint without variables fails.
        self.is_infeasible = any(_constant_fails(c) for c in system.constraints)

        owners = [(node, self._slot[node]) for node in self.shared]
        if system.objective is not None:
            owners.append((system.objective, system.columns - 1))
        pairs = [self._node_blocks(node, slot) for node, slot in owners]
        ups = [self._rounding_block(v) for v in system.variables if v in system.integers]
        ups += [up for up, _ in pairs]
        ups += [self._constraint_block(c) for c in system.constraints if not c.expr.is_constant]
        self._tabulate(ups, [down for _, down in pairs if narrow][::-1])

    def _forward(self, root: Expr, owned: bool) -> tuple[list[Expr], Values, _Block]:
        """The inner nodes and ranges of the piece between a root and the state below it."""
        tops = root.args if owned else [root]
        below = topological(tops, self._slot)
        inner = [node for node in below if node not in self._slot] + [root] * owned
        block = _Block()
        block.reads.update(
            self._slot[arg] for node in inner for arg in node.args if arg in self._slot
        )
        if not owned and root in self._slot:
            block.reads[self._slot[root]] = 1
        given = {node: self._state[self._slot[node]] for node in below if node in self._slot}
        return inner, forward(inner, given, self._zero), block

    def _update(self, block: _Block, slot: int, new: Value) -> None:
        row = commit(self._state[slot], new, self._threshold)
        block.outputs.append(row)
        block.updates[row.reference] = slot

    def _backward(self, block: _Block, inner: list[Expr], values: Values, targets: Values) -> None:
        for node, new in backward(inner, values, targets).items():
            slot = self._slot.get(node, -1)
            if slot in block.reads and not new.same(self._state[slot]):
                if slot >= self.system.columns:
                    new = shrunk(self._state[slot], new)
                    block.outputs.append(new)
                    block.alerts[new.reference] = slot
                self._update(block, slot, integers_in(new) if node in self.system.integers else new)

    def _node_blocks(self, node: Expr, slot: int) -> tuple[_Block, _Block]:
        inner, values, up = self._forward(node, owned=slot >= self.system.columns)
        image, state = values[node], self._state[slot]
        kept = meet(state, image)
        # Where the piece may be undefined, its backward rules can cut whatever the ranges say.
        image = if_at_least(regularity(inner, [node], values), DEFINED, image, image.entire())
        up.outputs.append(overhang(image, kept, self._threshold))
        self._update(up, slot, up.outputs[0])
        down = _Block(reads=up.reads, slot=slot)
        up.slot = slot
        if self._narrow:
            # An objective that is a variable or a shared node has no piece of its own.
            self._backward(down, inner, values, {node: state if inner else kept})
        return up, down

    def _constraint_block(self, constraint: Constraint) -> _Block:
        root = constraint.expr
        inner, values, block = self._forward(root, owned=False)
        image, zero = values[root], self._zero
        level = regularity(inner, [root], values)
        doubt = if_at_least(level, DEFINED, zero.interval(*EMPTY), zero)
        block.outputs.append(
            require(image, doubt, zero.interval(*constraint.outer), self._threshold)
        )
        if self._narrow:
            self._backward(block, inner, values, {root: block.outputs[0]})
        return block

    def _rounding_block(self, variable: Expr) -> _Block:
        block, slot = _Block(), self._slot[variable]
        self._update(block, slot, integers_in(self._state[slot]))
        return block

    def _tabulate(self, ups: Sequence[_Block], downs: Sequence[_Block]) -> None:
        blocks = [*ups, *downs]
        up_of = {block.slot: k for k, block in enumerate(ups) if block.slot >= 0}
        down_of = {block.slot: len(ups) + k for k, block in enumerate(downs)}
        readers: dict[int, list[int]] = defaultdict(list)
        for k, block in enumerate(ups):
            for slot in block.reads:
                readers[slot].append(k)
        for slot, k in down_of.items():
            readers[slot].append(k)

        table, program = TableWriter(self.state_count + 1), self._zero.program
        first_row = [0]
        # For each row that reports: its action, the slot whose readers it wakes, and one to spare.
        reports: dict[int, tuple[int, int, int]] = {}
        for k, block in enumerate(blocks):
            table.write(program, [row.reference for row in block.outputs], block.updates)
            for row in block.outputs:
                slot = block.updates.get(row.reference, -1)
                if row.reference in block.alerts:
                    report = (WAKE, self.state_count + block.alerts[row.reference], -1)
                elif slot < 0 and block.slot < 0:
                    report = (GATE, 0, 0)
                elif slot < 0:  # an overhang wakes the node's backward block alone
                    report = (WAKE, self.state_count + block.slot, -1)
                elif slot == block.slot:
                    report = (WAKE, slot, down_of.get(slot, -1))
                else:  # going through a tree again gains nothing, unless a leaf occurs twice
                    again = any(count > 1 for count in block.reads.values())
                    report = (WAKE, slot, -1 if again else up_of.get(block.slot, k))
                reports[table.table_row[row.reference]] = report
            first_row.append(len(table))

        self.tables = table.finish([])
        nodes, *self._referenced = self.tables.link(TILE * LANE_BYTES)
        rows = np.zeros((nodes.shape[1], 6), np.int64)
        rows[:, :3] = nodes.T
        if reports:
            rows[list(reports), 3:] = list(reports.values())
        lists = [readers.get(slot, []) for slot in range(self.state_count)]
        lists += [[down_of[slot]] if slot in down_of else [] for slot in range(self.state_count)]
        #: Rows; each block's first row; the wake lists, joined; the blocks that wait at the start.
        self.arrays = (
            rows,
            np.array(first_row, np.int64),
            np.cumsum([0, *map(len, lists)], dtype=np.int64),
            np.array([k for woken in lists for k in woken], np.int64),
            len(ups),
            self.state_count,
        )


def _constant_fails(constraint: Constraint) -> bool:
    if not constraint.expr.is_constant:
        return False
    (lo, hi), (least, most) = enclosure(constraint.expr), constraint.outer
    return not max(lo, least) <= min(hi, most)
