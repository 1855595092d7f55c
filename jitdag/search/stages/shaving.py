"""Shaving: cut a side into slices, propagate each, and keep the hull of what is left of them.

The slices cover the side, so nothing is lost; and as each is narrower, propagation sees more in it.
The sides that matter most go first. How many are worth shaving differs by problem (Neveu, Trombettoni
and Araya's ACID), so a search lists several of these stages, each for a run of ranks, and the
scheduler finds out which of them pay.

That gives each box a lane, and near the root of the tree leaves most lanes idle. There, *probing*
gives a lane to each slice of each side, and keeps what all the sides' hulls have in common.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...contract.propagator import Propagator
from ...contract.repeat import until_stalled
from ...engine.work import CALL, ENTRY, charge
from ..batch import Batch
from ..part import Part
from ..worker import Stage, Worker

#: The slices of a side, in a search for roots and for a minimum; and the rounds of propagation in each.
_SLICES, _ROUNDS = (3, 4), 4
#: The most rows of the network times shaved sides in one run, so that limits are noticed in time.
_MOST_ROWS = 400_000
#: In this few variables, cutting does nearly as well. Both stages then wait for some work, so that
#: a small problem need not compile or prepare them; but sides beyond this width are probed at once.
_FEW, _WIDE, _DELAY = 4, 1e4, 3e6
#: Probing takes batches of up to so many boxes, and cuts each side into so many slices.
_PROBED_BOXES, _PROBED_SLICES, _PROBED_ROUNDS = 2, 8, 8
#: It is repeated up to so many times, while a side falls to this share, from above this width.
#: Below it, Newton mostly converges faster.
_PROBES, _KEPT, _NARROW = 30, 0.8, 0.25
#: In a slice, only a change by this share wakes other blocks: the next pass sees the smaller ones.
_PROBED_RATIO = 0.3
_SHARES = np.append(np.arange(_PROBED_SLICES) / _PROBED_SLICES, np.nan)


class Shaving(Stage):
    """Shaves the sides whose rank, from 1 for the one that matters most, is `first` to `last`."""

    shares, by_box = (1.0, 0.02), True

    def __init__(self, part: Part, first: int, last: int) -> None:
        super().__init__(part)
        self.delay = _DELAY if part.sought <= _FEW else 0.0
        self.name, self._first, self._last = f"shaving {first} to {last}", first, last

    def applies(self, batch: Batch, worker: Worker) -> bool:
        # Each side that is shaved has less to give than the one before.
        is_next = batch.notes.get("shaved", np.zeros(1))[0] == self._first - 1
        size = len(self.part.propagator.network.tables) * (self._last - self._first + 1)
        return is_next and max(self._first, 2) <= self.part.sought and size <= _MOST_ROWS

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        notes = batch.notes
        if "order" not in notes:
            notes["order"] = np.argsort(-worker.brancher.scores(batch), axis=1, kind="stable")
        notes["shaved"] = np.full(batch.size, self._last)
        notes.pop("slopes", None)  # those of the narrower box will be better
        order = notes["order"][:, self._first - 1 : self._last]
        slices = _SLICES[self.part.has_objective]
        return self.part.propagator.contract(*batch.boxes, order, slices, _ROUNDS)


class Probing(Stage):
    name, shares, by_box = "probing", (1.0, 0.02), True

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        sides = part.box.outer.T[: part.sought]
        if len(sides) <= _FEW and all(hi - lo < _WIDE for lo, hi in sides.tolist()):
            self.delay = _DELAY

    @cached_property
    def _propagator(self) -> Propagator:
        slack = self.part.propagator.slack
        return Propagator(self.part.system, "costly", _PROBED_RATIO, slack, _PROBED_ROUNDS)

    @cached_property
    def _cut_sides(self) -> np.ndarray:
        return np.arange(_PROBED_BOXES * self.part.n).repeat(_PROBED_SLICES) % self.part.n

    def applies(self, batch: Batch, worker: Worker) -> bool:
        size = len(self.part.propagator.network.tables) * batch.n
        return batch.size <= _PROBED_BOXES and batch.n > 1 and size <= _MOST_ROWS

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        batch.notes["shaved"] = np.full(batch.size, -1)  # it takes the place of shaving
        propagator, n = self._propagator, batch.n
        # With the ranges of the shared nodes, a slice need only wake what reads its side.
        state = np.empty((2, batch.size, propagator.network.state_count))
        lo, hi = state[0], state[1]
        lo[:, n:], hi[:, n:], state[:, :, :n] = -np.inf, np.inf, batch.boxes
        rows = propagator.contract(lo, hi).nonzero()[0]
        floor = np.where(np.arange(lo.shape[1]) < n, _NARROW, np.inf)
        until_stalled(self._probe, lo, hi, rows, _PROBES, _KEPT, floor)
        batch.boxes.lo[...], batch.boxes.hi[...] = state[:, :, :n]
        return batch.boxes.holds_points()

    def _probe(self, lo: np.ndarray, hi: np.ndarray, _rows: np.ndarray) -> np.ndarray:
        (count, columns), n = lo.shape, self.part.n
        least, most = lo[:, :n, None], hi[:, :n, None]
        # Neighbours share a cut. A cut that is NaN gives way to the end of the side: so does the
        # last one, and so do all those of an unbounded side.
        widths = most - least
        cuts = least + (widths + 0.0 * widths) * _SHARES
        slices = np.empty((2, count, n, _PROBED_SLICES, columns))
        slices[0], slices[1] = lo[:, None, None], hi[:, None, None]
        own = np.einsum("ebjsj->ebjs", slices[..., :n])  # a view of the side that was cut
        np.fmax(cuts[:, :, :-1], least, out=own[0])
        np.fmin(cuts[:, :, 1:], most, out=own[1])
        charge(3 * CALL + ENTRY * slices.size)
        changed = self._cut_sides[: count * n * _PROBED_SLICES]
        ends = slices.reshape(2, -1, columns)
        self._propagator.contract(ends[0], ends[1], changed=changed)
        slices[0].min(axis=2).max(axis=1, out=lo)
        slices[1].max(axis=2).min(axis=1, out=hi)
        return np.asarray((lo <= hi).all(axis=1))
