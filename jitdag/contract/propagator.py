"""Propagation, shaving and box consistency on arrays of boxes."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from ..engine.program import aligned_zeros
from ..engine.work import CALL, charge
from .network import TILE, Network
from .schedule import SLOT, WORK, make_box_consistent, propagate, propagate_and_shave
from .system import System

_ALL_CHANGED = np.empty(0, np.int64)


class Propagator:
    """Narrows `(boxes, columns)` arrays in place. Threads may share it.

    A change wakes other blocks if it cuts more than `ratio` of an interval's width, plus `slack`.
    `share` is as for `Network`; `"tests"` gives box consistency in place of propagation.
    """

    def __init__(
        self,
        system: System,
        share: str = "all",
        ratio: float = 1e-3,
        slack: float = 0.0,
        rounds: int = 200,
    ) -> None:
        self._only_tests = share == "tests"
        if share not in system.networks:
            kept = "none" if self._only_tests else share
            system.networks[share] = Network(system, kept, narrow=not self._only_tests)
        self.network: Network = system.networks[share]
        self.ratio, self.slack, self.rounds = ratio, slack, rounds
        self._integer = np.zeros(system.columns, bool)
        self._integer[: len(system.variables)] = system.is_integer
        self._local = threading.local()

    def _space(self) -> Any:
        space = getattr(self._local, "space", None)
        if space is None:
            network = self.network
            blocks, doubles = len(network.arrays[1]) - 1, network.tables.slot_count * SLOT
            area = aligned_zeros(3 * doubles)
            areas = area[:doubles], area[doubles : 2 * doubles], area[2 * doubles :]
            marks = tuple([np.zeros(size, np.int64) for size in (blocks, blocks, blocks, WORK + 1)])
            space = self._local.space = (
                areas,
                marks,
                np.zeros((3, SLOT)),
                np.zeros(TILE, np.int64),
            )
        return space

    def contract(
        self,
        lo: np.ndarray,
        hi: np.ndarray,
        order: np.ndarray | None = None,
        slices: int = 4,
        slice_rounds: int = 4,
        gains: np.ndarray | None = None,
        rounds: int | None = None,
        changed: np.ndarray = _ALL_CHANGED,
    ) -> np.ndarray:
        """Propagate, then shave the columns `order[box]` in turn; return which boxes are left.

        The others become empty. `gains`, `(steps, 2)`, sums the boxes that each step of shaving
        tried and the share of them that it cut off. Arrays with `network.state_count` columns
        carry the ranges of the shared nodes too. If each box has been propagated but for one of
        its columns, `changed` may give that column.
        """
        network = self.network
        if not (lo.shape == hi.shape and len(self._integer) <= lo.shape[1] <= network.state_count):
            raise ValueError(f"bounds of shape {lo.shape} do not fit the system")
        if not (lo.flags.c_contiguous and hi.flags.c_contiguous):  # that would compile a new kernel
            copies = lo.copy(), hi.copy()
            alive = self.contract(*copies, order, slices, slice_rounds, gains, rounds, changed)
            lo[...], hi[...] = copies
            return alive
        if network.is_infeasible:
            lo[...], hi[...] = np.inf, -np.inf
        alive = np.empty(len(lo), bool)
        options = (
            (float(self.ratio), float(self.slack)),
            rounds or self.rounds,
            slices,
            slice_rounds,
        )
        space = self._space()
        common = (network.arrays, space, lo, hi, alive, self._integer)
        counter = space[1][3]
        counter[WORK] = 0
        if self._only_tests:
            make_box_consistent(*common, options)
        elif order is None or not order.shape[1]:
            propagate(network.arrays, space[0][0], space[1], lo, hi, alive, changed, *options[:2])
        else:
            order = np.ascontiguousarray(order, np.int64)
            gains = np.zeros((order.shape[1], 2)) if gains is None else gains
            propagate_and_shave(*common, order, gains, options)
        charge(CALL + counter[WORK] + len(lo) * network.state_count)
        return alive & False if network.is_infeasible else alive  # there may be no side to empty
