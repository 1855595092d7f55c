"""Proofs where a constant or a parameter is an interval. A root's box then never becomes small, as it
holds the root for each of their values, so the proof of `RootProof` is tried on boxes of any size.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...contract.repeat import until_stalled
from ...graph.node import INTERVAL, topological
from ..batch import Batch
from ..worker import Worker
from .root_proof import RootProof

#: An interval that is narrower than this share of its size leaves a root's box small enough.
_NARROW = 1e-10
#: Newton's steps on a proved box go on while a side falls to this share, at most so many times.
_CONVERGING, _REPEATS = 0.98, 20


class UncertainRoots(RootProof):
    name = "uncertain roots"

    @cached_property
    def _is_uncertain(self) -> bool:
        part = self.part
        exprs = [e for c in part.model.own for e in (c.expr, c.lower, c.upper) if e is not None]
        ends = [np.array(node.data[:2]) for node in topological(exprs) if node.op is INTERVAL]
        ends += [] if part.wide_values is None else [part.wide_values]
        return any((hi - lo > _NARROW * np.abs(hi)).any() for lo, hi in ends)

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return self._is_uncertain and self.newton.can_prove

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        places = {"place": np.arange(batch.size)}
        settled, proved, doubtful = self.prove(Batch(batch.boxes, batch.n, batch.tags | places))
        # A wide box may reach past a bound although its root does not. That needs more cuts.
        settled[doubtful.tags["place"]] = False
        del proved.tags["place"]

        def step(lo: np.ndarray, hi: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return self.newton.contract(lo, hi)

        until_stalled(step, *proved.boxes, np.arange(proved.size), _REPEATS, _CONVERGING)
        worker.finish("proved", proved)
        return ~settled
