"""Making the program as strong as it can be made on the box that holds all the points that matter.

All that is learnt here holds only for those points, which are the ones that a search must keep.
"""

from __future__ import annotations

import numpy as np

from ...engine.work import spent
from ...lp.sparse.probing import implied_bounds, set_switches, tightened_rows
from ...lp.sparse.program import Node
from ...lp.sparse.rounding import gomory_cuts
from .relaxation import Relaxation

#: Rounds of cuts at the root, and the share of the gap that each must close.
ROUNDS, STALL = 40, 0.002
#: Passes of bound tightening; each but the first must have cut this share off the sides.
_PASSES, _SHRINKING = 6, 0.05
#: The most work on bound tightening, and on Gomory's cuts.
_TIGHTENING_WORK, _GOMORY_WORK = 2e8, 2e8
#: Their rounds, the cuts in each, and the rounds in a row that may gain nothing.
_GOMORY_ROUNDS, _CUTS_A_ROUND, _IDLE_ROUNDS = 15, 30, 2
#: Binaries are probed if that takes no more ranges than this.
_MOST_PROBED = 1 << 21


def _probe(relaxation: Relaxation, root: Node) -> None:
    """Propagate each binary at 0 and at 1, all in lanes."""
    program, n = relaxation.program, relaxation.n
    is_binary = program.lifted.integer & (root.floor[:, 0] == 0.0) & (root.floor[:, 1] == -1.0)
    binaries = np.flatnonzero(is_binary[:n])[: _MOST_PROBED // (4 * len(root.floor))]
    if not len(binaries):
        return
    floors = np.tile(root.floor, (len(binaries), 2, 1, 1))
    floors[np.arange(len(binaries)), :, binaries] = [[0.0, 0.0], [1.0, -1.0]]
    nodes = relaxation.nodes(floors.reshape(-1, *root.floor.shape))
    cases = np.array([node.floor + (np.inf if node.is_empty else 0.0) for node in nodes])
    cases = np.where(np.isnan(cases), np.inf, cases).reshape(floors.shape)
    np.maximum(root.floor, cases.min(axis=1).max(axis=0), out=root.floor)
    root.is_empty = bool((root.floor.sum(axis=1) > 0.0).any())
    if not root.is_empty:
        both = (cases < np.inf).all(axis=(1, 2, 3))
        binaries, cases = binaries[both], np.maximum(cases[both], root.floor)
        program.set_root(root.floor)
        set_switches(program, binaries, cases)
        stated = program.lifted.rows[1:]
        program.add(
            tightened_rows(stated, binaries, cases) + implied_bounds(root.floor, binaries, cases)
        )


def _cut(relaxation: Relaxation, root: Node) -> None:
    program, limit, idle = relaxation.program, spent() + _GOMORY_WORK, 0
    first, start = len(program.rows), root.value
    for _ in range(_GOMORY_ROUNDS):
        if (
            not relaxation.is_open(root)
            or not root.is_solved
            or spent() > limit
            or idle > _IDLE_ROUNDS
        ):
            break
        if not (cuts := gomory_cuts(program, root, _CUTS_A_ROUND)):
            break
        before = root.value
        program.add(cuts)
        relaxation.bound(root, ROUNDS, STALL)
        program.forget(first)
        idle = idle + 1 if root.value - before <= 0.02 * (root.value - start) else 0


def tightened(relaxation: Relaxation, root: Node) -> Node:
    """The root after some passes of bound tightening, and solved."""
    limit = spent() + _TIGHTENING_WORK
    for _ in range(_PASSES):
        relaxation.bound(root, ROUNDS, STALL)
        if not relaxation.is_open(root) or spent() > limit:
            return root
        gain = relaxation.tighten(root, limit)
        if root.is_empty or (root := relaxation.nodes(root.floor[None])[0]).is_empty:
            return root
        relaxation.program.set_root(root.floor)
        if gain < _SHRINKING:
            break
    relaxation.bound(root, ROUNDS, STALL)
    return root


def strengthened(relaxation: Relaxation, root: Node) -> Node:
    """The root after probing, bound tightening and cuts, and solved."""
    _probe(relaxation, root)
    if not root.is_empty and not (root := relaxation.nodes(root.floor[None])[0]).is_empty:
        root = tightened(relaxation, root)
        _cut(relaxation, root)
    return root
