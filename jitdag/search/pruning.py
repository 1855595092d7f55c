"""The solver's chain of contractors: propagation, shaving, Newton and linear relaxation.

Each stage after the first runs while it pays. The model behind that: a stage that removes the share
`g` of the work under each box (`payoff.share_removed`) shrinks the tree by `(1 - g) ** LEVERAGE`,
because it does so again on the levels below. That must outweigh what it adds to the time of a box.
"""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..contract.newton import Linearisation, Newton
from ..contract.propagator import Propagator
from ..contract.system import System
from ..engine.native import compile_seconds
from ..graph.expr import Constraint, named_variable
from ..lp.polytope import Polytope
from .bisection import smear
from .frontier import Boxes
from .payoff import share_removed

#: The model's exponent, found by trial, and the largest gain that it is trusted with.
_LEVERAGE, _SUREST_GAIN = 2.2, 0.99
_SLICES, _SLICE_ROUNDS = 4, 4
#: Propagation goes on while a side shrinks by this share, for at most so many rounds.
_RATIO, _ROUNDS = 0.1, 10
#: A stage that does not pay is tried on a few boxes, for at most this share of the search's time.
_PROBE_SHARE, _PROBE_SECONDS, _LONGEST_STAGE = 0.05, 0.001, 0.1
#: Relaxations wait for this many seconds of search, which pays for setting them up.
_RELAX_AFTER = 0.03
#: Rows times shaved variables that one batch may take, so that limits are noticed in time.
_SHAVING_BUDGET = 400_000
#: About the seconds that any batch costs, and the most boxes that are made just to fill lanes.
_BATCH_OVERHEAD, _FULLEST = 1e-3, 32
#: Newton is repeated on a box while a side falls to this share, at most so many times.
_CONVERGING, _NEWTON_REPEATS = 0.7, 10


# Costs are this thread's own time, but for Windows, which counts that in steps of 15 ms.
_thread_seconds = time.perf_counter if sys.platform == "win32" else time.thread_time


class _Stopwatch:
    def __init__(self) -> None:
        self._began, self._compiled = _thread_seconds(), compile_seconds()

    def seconds(self) -> float:
        return max(_thread_seconds() - self._began - (compile_seconds() - self._compiled), 1e-6)


def _benefit(gain: Any) -> Any:
    """The logarithm of the factor by which the tree shrinks."""
    return -_LEVERAGE * np.log1p(-np.minimum(gain, _SUREST_GAIN))


@cache
def load_relaxation() -> None:
    """Compile its kernels with the others, and not in the middle of some later, timed search."""
    x = named_variable("x")
    Polytope([x], [x**3], [(0.0, 1.0)]).contract(np.zeros((1, 1)), np.ones((1, 1)))


class _Record:
    """What a stage has lately gained and cost."""

    def __init__(self) -> None:
        self.gain, self.seconds_per_box, self.is_on = 0.0, 0.0, False
        self.next_probe, self._weight, self._gained = 0.0, 0.0, 0.0

    def add(self, gain: float, seconds: float, boxes: int) -> None:
        # One box without gain is added, so that a small sample cannot vouch for too much.
        self._weight, self._gained = 0.8 * self._weight + boxes, 0.8 * self._gained + gain * boxes
        self.gain = self._gained / (self._weight + 1.0)
        self.seconds_per_box = seconds / boxes


class Pruner:
    """Narrows batches for one system. Threads may share it: a race only blurs its statistics."""

    def __init__(
        self,
        system: System,
        free: np.ndarray,
        equations: Sequence[Constraint],
        others: Sequence[Constraint],
        eps: np.ndarray,
    ) -> None:
        load_relaxation()
        self._system, self._free, self._eps = system, free, eps
        self._relaxed = [*equations, *others]
        self.propagator = Propagator(system, "costly", _RATIO, 1e-3 * eps.min(initial=1.0), _ROUNDS)
        self.newton = Newton(system.variables, free, equations)
        self._shares_slopes = (
            self.newton.can_contract and not others and not system.is_integer.any()
        )
        self._newton_record, self._relax_record = _Record(), _Record()
        rows = len(self.propagator.network.tables)
        self._most_steps = min(system.columns, _SHAVING_BUDGET // (rows + 1))
        self._steps, self._next_shave_probe = 0, 0.0
        self._step_gains = np.zeros((self._most_steps, 2))
        #: The seconds spent so far, and lately on one box from start to finish.
        self._spent, self._seconds_per_box = 0.0, 0.0

    @cached_property
    def _smear_form(self) -> tuple[Linearisation, np.ndarray]:
        if self._shares_slopes:
            return self.newton.slopes, self._free
        every = np.arange(self._system.columns)
        return Linearisation(self._system.variables, every, self._relaxed, derivatives=False), every

    @cached_property
    def _polytope(self) -> Polytope:
        return Polytope(
            self._system.variables,
            [c.expr for c in self._relaxed],
            [c.outer for c in self._relaxed],
        )

    def _linearised(self, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        form, columns = self._smear_form
        ends = form.sweep(boxes)
        return ends, smear(ends, form.pattern, columns, boxes)

    def prune(self, boxes: Boxes) -> tuple[Boxes, np.ndarray]:
        """The narrowed boxes that are left, and how much each of their sides matters."""
        _ = self._smear_form
        watch, count = _Stopwatch(), boxes.size
        boxes = boxes.pick(self.propagator.contract(*boxes))
        ends, scores = self._linearised(boxes)
        if boxes.size and (shaved := self._shave(boxes, scores, count)) is not None:
            boxes = boxes.pick(shaved)
            ends, scores = self._linearised(boxes)
        if self.newton.can_contract:
            known = ends if self._shares_slopes else None
            boxes, scores = self._stage(
                self._newton_record, lambda part: self._newton(part, known), boxes, scores, count
            )
        if self._spent >= _RELAX_AFTER and self._polytope.usable:
            boxes, scores = self._stage(self._relax_record, self._relax, boxes, scores, count)
        seconds = watch.seconds()
        self._spent, self._seconds_per_box = self._spent + seconds, seconds / count
        return boxes, scores

    @property
    def fill(self) -> int:
        """To how many boxes a thin frontier is split at once: spare lanes are nearly free."""
        fewest = 2 if self._relax_record.is_on else 8  # a relaxation takes one box at a time
        return int(min(max(_BATCH_OVERHEAD / self._seconds_per_box, fewest), _FULLEST))

    def _stage(
        self,
        record: _Record,
        contract: Callable[[Boxes], np.ndarray],
        boxes: Boxes,
        scores: np.ndarray,
        count: int,
    ) -> tuple[Boxes, np.ndarray]:
        if not boxes.size or not (record.is_on or self._spent >= record.next_probe):
            return boxes, scores
        if not record.seconds_per_box:  # the first call loads code, and the second sizes the third
            for _ in range(2):
                watch = _Stopwatch()
                contract(Boxes(boxes.lo[:1].copy(), boxes.hi[:1].copy()))
            record.seconds_per_box = watch.seconds()
        # The batch may have been sized before this stage came on.
        affordable = (_LONGEST_STAGE if record.is_on else _PROBE_SECONDS) / record.seconds_per_box
        tried = min(boxes.size, int(affordable) + 2)
        part, alive = Boxes(boxes.lo[:tried], boxes.hi[:tried]), np.ones(boxes.size, bool)
        before, watch = part.copy(), _Stopwatch()
        alive[:tried] = contract(part)
        seconds = watch.seconds()
        reached = boxes.size / count
        without = self._seconds_per_box - record.is_on * record.seconds_per_box * reached
        without = max(without, 0.02 * self._seconds_per_box, 1e-7)
        record.add(share_removed(before, part, alive[:tried]), seconds, tried)
        cost = math.log1p(record.seconds_per_box * reached / without)
        record.is_on = bool(_benefit(record.gain) > cost) or not self._spent
        record.next_probe = self._spent + seconds / _PROBE_SHARE
        ratios = (part.hi - part.lo) / (before.hi - before.lo)
        scores[:tried] *= np.where(ratios < 1.0, ratios, 1.0)
        return boxes.pick(alive), scores[alive]

    def _relax(self, boxes: Boxes) -> np.ndarray:
        alive = self._polytope.contract(*boxes)
        if self._system.integers:  # the relaxation leaves their bounds between integers
            alive &= self.propagator.contract(*boxes)
        return alive

    def _newton(self, boxes: Boxes, ends: np.ndarray | None) -> np.ndarray:
        widths = boxes.hi - boxes.lo
        alive = self.newton.contract(
            *boxes, None if ends is None else np.ascontiguousarray(ends[:, : boxes.size])
        )
        todo = np.flatnonzero(alive & (boxes.hi - boxes.lo < _CONVERGING * widths).any(axis=1))
        for _ in range(_NEWTON_REPEATS):
            if not len(todo):
                break
            part = boxes.pick(todo)
            widths = part.hi - part.lo
            alive[todo] = left = self.newton.contract(*part)
            boxes.lo[todo], boxes.hi[todo] = part
            todo = todo[
                left
                & ((part.hi - part.lo < _CONVERGING * widths) & (widths > self._eps)).any(axis=1)
            ]
        return alive

    def _shave(self, boxes: Boxes, scores: np.ndarray, count: int) -> np.ndarray | None:
        """Shave as many variables, by falling smear, as has paid best (after Neveu et al., 2015)."""
        probing = self._spent >= self._next_shave_probe
        steps = self._most_steps if probing else self._steps
        if not steps:
            return None
        order, gains = np.argsort(-scores, axis=1)[:, :steps], np.zeros((steps, 2))
        if probing:
            order[64:, self._steps :] = -1
        watch = _Stopwatch()
        alive = self.propagator.contract(*boxes, order, _SLICES, _SLICE_ROUNDS, gains)
        seconds = watch.seconds()
        step_seconds = seconds / (gains[:, 0].sum() + boxes.size / 4)
        if probing:
            self._next_shave_probe = (
                self._spent + step_seconds * gains[self._steps :, 0].sum() / _PROBE_SHARE
            )
        known = self._step_gains
        known[:steps] = 0.7 * known[:steps] + gains
        shares = known[:, 1] / np.maximum(known[:, 0], 1e-9)
        # A box that one step removes does not pay for the next.
        costs = np.cumsum(
            step_seconds * boxes.size / count * np.cumprod([1.0, *(1.0 - 0.5 * shares[:-1])])
        )
        without = max(
            self._seconds_per_box - (costs[self._steps - 1] if self._steps else 0.0), costs[0] / 2
        )
        merit = np.cumsum(_benefit(shares)) - np.log1p(costs / without)
        self._steps = int(merit.argmax()) + 1 if merit.max() > 0.0 else 0
        return alive
