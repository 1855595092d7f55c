"""The blocks of a large network, written all at once: one tree of a forest for each piece."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ..calculus.bulk import reach_in_bulk, regularity_in_bulk
from ..graph.evaluate import constant_ranges
from ..graph.layout import Layout
from ..graph.ranges import ranges_in_bulk
from ..ops.bulk import in_bulk, references_of
from ..ops.operation import SMOOTH
from ..ops.piecewise import integers_in
from ..ops.value import Value
from .blocks import GATE, WAKE, Blocks, Plan, commit, doubt, evaluated, require, shrunk
from .revise_bulk import backward_in_bulk


def _table(*columns: Any) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(*columns)).astype(np.int64)


def _unless_smooth(level: Value) -> Value | None:
    return None if level.bounds and level.bounds[0] == SMOOTH else level


class _Pieces:
    """The owners' pieces and then the constraints', with their forward ranges.

    A slot's input is row `slot` of the program, so its reference is `2 * slot`.
    """

    def __init__(self, plan: Plan, layout: Layout) -> None:
        self.plan, program, nodes = plan, plan.program, layout.labels.nodes
        slots = np.fromiter(map(plan.slot.get, nodes, itertools.repeat(-1)), np.int32, len(nodes))
        shared = np.flatnonzero((slots >= 0) & (layout.degree > 0))
        tested, objective = np.split(layout.roots, [len(plan.system.constraints)])
        roots = np.concatenate([shared, objective, tested[~layout.is_constant[tested]]])
        self.forest = forest = layout.unfolded(roots, slots >= 0, entered=len(shared))
        #: By vertex, the slot that it reads or -1.
        self.slot = np.where(forest.degree > 0, -1, slots[forest.node])
        #: By tree, its forward block and the block that narrows it.
        self.up = len(plan.rounded) + np.arange(len(roots))
        self.down = self.up.copy()
        self.down[: len(plan.owners)] = plan.block_count - 1 - np.arange(len(plan.owners))

        known = 2 * slots
        known[layout.is_constant] = references_of(constant_ranges(layout, {}, plan.zero).values())
        is_known = (self.slot >= 0) | forest.is_constant
        self.values = ranges_in_bulk(program, forest, is_known, known[forest.node[is_known]])
        self.reached = reach_in_bulk(program, forest, self.values)
        self.levels = regularity_in_bulk(program, forest, self.values, self.reached)
        self.targets = self.values.copy()

    def owner_outputs(self) -> list[np.ndarray]:
        plan, count = self.plan, len(self.plan.owners)
        roots, slots, up = (
            self.forest.roots[:count],
            np.array(plan.owner_slots, int),
            self.up[:count],
        )
        kept, compared, stored = in_bulk(
            plan.program,
            lambda image, level, *rest: evaluated(image, _unless_smooth(level), *rest),
            3,
            self.values[roots],
            self.levels[:count],
            2 * slots,
            np.full(count, plan.threshold.reference),
        )
        self.targets[roots] = np.where(self.slot[roots] < 0, 2 * slots, kept)
        return [
            _table(up, compared, -1, WAKE, plan.state_count + slots, -1),
            _table(up, stored, slots, WAKE, slots, self.down[:count] if plan.narrow else -1),
        ]

    def constraint_outputs(self) -> np.ndarray:
        plan, program, first = self.plan, self.plan.program, len(self.plan.owners)
        roots, levels = self.forest.roots[first:], self.levels[first:]
        (unproved,) = in_bulk(program, lambda v: [doubt(_unless_smooth(v), v.lift(0))], 1, levels)
        bounds = np.array([program.constant(*c.outer) for c in plan.constraints], np.int32)
        self.targets[roots] = kept = program.emit_in_bulk(
            require, self.values[roots], unproved, bounds, plan.threshold.reference
        )
        return _table(self.up[first:], kept, -1, GATE, 0, 0)

    def narrowing_outputs(self) -> np.ndarray:
        plan, program, forest = self.plan, self.plan.program, self.forest
        narrowed, leaves = backward_in_bulk(
            program, forest, self.values, self.targets, self.reached
        )
        leaves = np.concatenate([forest.roots, leaves])
        leaves = leaves[self.slot[leaves] >= 0]
        new, slots, trees = narrowed[leaves], self.slot[leaves], forest.tree[leaves]
        is_shared, is_integer = slots >= plan.system.columns, np.isin(slots, plan.rounded)
        new[is_shared] = program.emit_in_bulk(shrunk, 2 * slots[is_shared], new[is_shared])
        new[is_integer] = program.emit_in_bulk(integers_in, new[is_integer])
        stored = program.emit_in_bulk(commit, 2 * slots, new, plan.threshold.reference)
        spared = self.up.copy()
        uses = np.bincount(forest.child, minlength=len(forest))
        spared[forest.tree[(uses > 1) & (self.slot >= 0)]] = -1
        alerts = _table(self.down[trees], new, -1, WAKE, plan.state_count + slots, -1)
        updates = _table(self.down[trees], stored, slots, WAKE, slots, spared[trees])
        return np.stack([alerts, updates], 1)[np.stack([is_shared, np.ones_like(is_shared)], 1)]

    def woken(self) -> np.ndarray:
        plan, leaves = self.plan, np.flatnonzero(self.slot >= 0)
        entries = [_table(self.slot[leaves], self.up[self.forest.tree[leaves]])]
        if plan.narrow:
            slots, down = np.array(plan.owner_slots, int), self.down[: len(plan.owners)]
            entries += [_table(slots, down), _table(plan.state_count + slots, down)]
        return np.concatenate(entries)


def blocks_in_bulk(plan: Plan, layout: Layout) -> Blocks:
    """What `blocks.blocks_one_by_one` gives, from the layout of the system's nodes."""
    program, pieces = plan.program, _Pieces(plan, layout)
    slots, blocks = np.array(plan.rounded, int), np.arange(len(plan.rounded))
    whole = program.emit_in_bulk(integers_in, 2 * slots)
    stored = program.emit_in_bulk(commit, 2 * slots, whole, plan.threshold.reference)
    parts = [_table(blocks, stored, slots, WAKE, slots, blocks)]
    parts += [*pieces.owner_outputs(), pieces.constraint_outputs()]
    outputs = np.concatenate(parts + [pieces.narrowing_outputs()] if plan.narrow else parts)
    return Blocks(outputs[np.argsort(outputs[:, 0], kind="stable")], pieces.woken())
