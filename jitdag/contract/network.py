"""Propagation as tables: blocks of rows that update shared slots, and what wakes each block.

This is FBPD (Vu, Schichl and Sam-Haroud, 2009) with the unshared parts of the DAG collapsed. The
*state* is the box and the ranges of the shared nodes. A shared node has a forward block and a
backward block; a constraint has one block that does both. A round visits forward blocks from the
leaves up, then constraints, then backward blocks from the top down, each in the lanes where it is
waiting. With no shared nodes, each constraint is a tree of its own and this is HC4.
"""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from ..engine.tables import tabulate_blocks
from ..engine.target import LANE_BYTES
from ..graph.dag import optional_nodes
from ..graph.evaluate import enclosure
from ..graph.expr import Constraint, Expr
from ..graph.layout import layout_of
from ..graph.node import SUM
from .blocks import GATE as GATE
from .blocks import Plan, blocks_one_by_one
from .blocks_bulk import blocks_in_bulk
from .system import System

#: The lanes of a tile: one bit each in a 64-bit mask.
TILE = 64


def _state_nodes(system: System, share: str) -> list[Expr]:
    if share == "none":
        return []
    inner = [node for node in system.nodes if node.args and not node.is_constant]
    uses = Counter([arg for node in inner for arg in node.args] + system.roots)
    optional = optional_nodes(system.nodes, system.roots)
    return [
        node
        for node in inner
        if (node.op is not SUM and node.op.costly) or (share == "all" and uses[node] > 1)
        if node not in optional
    ]


class Network:
    """The propagation tables of a system.

    `share` says which nodes keep their range between blocks: `"all"` the shared and the costly ones,
    only the `"costly"` ones, or `"none"`. Without `narrow`, constraints are only tested.
    """

    def __init__(self, system: System, share: str = "all", narrow: bool = True) -> None:
        self.system, self._share, shape = system, share, system.shape
        #: Whether a constraint without variables fails.
        self.is_infeasible = any(map(_constant_fails, system.constraints))
        options = Network, share, narrow, system.is_integer.tobytes()
        tables, rows, *rest = shape.written(options, lambda: self._write(narrow))
        self.tables = tables.with_data(shape.ends) if shape.ends else tables
        nodes, *self._referenced = self.tables.link(TILE * LANE_BYTES)
        rows = rows.copy()
        rows[:, :3] = nodes.T
        #: Rows; each block's first row; the wake lists, joined; the blocks that wait at the start.
        self.arrays, self.state_count = (rows, *rest), rest[-1]

    @cached_property
    def shared(self) -> list[Expr]:
        return _state_nodes(self.system, self._share)

    def _write(self, narrow: bool) -> tuple[Any, ...]:
        """The tables, and `arrays` but for the addresses in their rows."""
        plan, layout = Plan(self.system, self.shared, narrow), layout_of(self.system.nodes)
        outputs, woken = blocks_one_by_one(plan) if layout is None else blocks_in_bulk(plan, layout)
        first_output = outputs[:, 0].searchsorted(np.arange(plan.block_count + 1))
        tables, places, first_row = tabulate_blocks(
            plan.program, outputs[:, 1], first_output, outputs[:, 2]
        )
        rows = np.zeros((len(tables) + 1, 6), np.int64)
        rows[places, 3:] = outputs[:, 3:]
        order = woken[:, 0].argsort(kind="stable")
        first_woken = woken[order, 0].searchsorted(np.arange(2 * plan.state_count + 1))
        counts = plan.forward_count, plan.state_count
        return tables, rows, first_row, first_woken, woken[order, 1], *counts


def _constant_fails(constraint: Constraint) -> bool:
    if not constraint.expr.is_constant:
        return False
    (lo, hi), (least, most) = enclosure(constraint.expr), constraint.outer
    return not max(lo, least) <= min(hi, most)
