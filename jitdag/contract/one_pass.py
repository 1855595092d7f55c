"""One forward and one backward pass over batches of boxes.

The backward half costs most, and can change only a box that the constraints' ranges neither refute nor
prove feasible throughout. In a large batch such boxes are often few, and are picked out first.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..boxes import Batch, batch_shape, rows, run
from ..calculus.regularity import regularity
from ..engine.garbage import collector_paused
from ..engine.progress import run_slices
from ..engine.sweep import Sweep
from ..graph.evaluate import forward
from ..interval import Interval
from ..ops.arithmetic import if_within, meet, unless_empty
from ..ops.operation import DEFINED, if_at_least
from ..ops.piecewise import integers_in
from ..ops.value import Writer
from .revise import whole_pass
from .system import System

#: The least batch that is screened, which repays a second program and a sample of this many boxes.
LEAST_SCREENED, _SAMPLE = 8192, 128
#: With more of the sample undecided, picking those boxes out costs more than it saves.
_MOST_UNDECIDED = 0.35
#: The sides that are looked through at a time, which bounds the memory.
_PIECE = 1 << 18


class OnePass:
    """The pass for one system. Screening changes no result."""

    def __init__(self, system: System) -> None:
        self._system, self._n = system, len(system.variables)

    @cached_property
    @collector_paused()
    def _pass(self) -> Sweep:
        system, writer = self._system, Writer(self._n, self._system.columns - self._n)
        narrowed, witness = whole_pass(system, [*writer.inputs[0], *writer.inputs[1]], writer.zero)
        sides = [unless_empty(narrowed[variable], witness) for variable in system.variables]
        return writer.sweep(sides or [witness])

    @cached_property
    @collector_paused()
    def _screen(self) -> Sweep:
        """The result for a box that its ranges decide. Any other gets the whole line as first side.

        The pass loses no feasible point, so it returns a box of nothing else as it is.
        """
        system, writer = self._system, Writer(self._n, self._system.columns - self._n)
        box = {
            variable: integers_in(side) if variable in system.integers else side
            for variable, side in zip(system.variables, writer.inputs[0], strict=True)
        }
        values, witness = forward(system.nodes, box, writer.zero), writer.zero
        (first, *others), line = box.values(), witness.entire()
        level = regularity(system.nodes, system.roots, values)
        first = if_at_least(level, DEFINED, first, line)
        bounds = [witness.interval(*constraint.outer) for constraint in system.constraints]
        for root, allowed in zip(system.roots, bounds + writer.inputs[1], strict=True):
            first = if_within(values[root], allowed, first, line)
            witness = unless_empty(witness, meet(values[root], allowed))
        for variable in system.variables:
            if variable in system.integers:
                witness = unless_empty(witness, box[variable])
        return writer.sweep([unless_empty(side, witness) for side in (first, *others)])

    def __call__(self, boxes: Batch, allowed: Batch) -> Interval:
        """The narrowed boxes; without variables, one interval each that is empty if infeasible."""
        n = self._n
        if not n or boxes.lo.size < n * LEAST_SCREENED:
            return run(self._pass, (n,) if n else (), boxes, allowed)
        shape = batch_shape(boxes, allowed)
        blocks = [rows(batch, shape) for batch in (boxes, allowed)]
        count = len(blocks[0][0])

        def picked(chosen: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
            return [(_take(lo, chosen), _take(hi, chosen)) for lo, hi in blocks]

        # An odd step does not fall in with the rows of a grid.
        sample = self._screen(*picked(np.arange(0, count, count // _SAMPLE | 1)))
        if np.count_nonzero(sample[0, :, 0] == -np.inf) > _MOST_UNDECIDED * sample.shape[1]:
            return run(self._pass, (n,), boxes, allowed)
        result = run(self._screen, (n,), boxes, allowed)
        lo, hi = (end.reshape(count, n) for end in (result._lo, result._hi))
        step, backward = _PIECE // n + 1, self._pass

        def narrow(start: int) -> None:
            chosen = start + np.flatnonzero(lo[start : start + step, 0] == -np.inf)
            for end, new in zip((lo, hi), backward(*picked(chosen)), strict=True):
                _as_records(end).put(chosen, _as_records(new))

        run_slices(narrow, count, step)
        return result


def _take(array: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    # `take` is much the faster, but first makes the whole array contiguous.
    return array.take(chosen, axis=0) if array.flags.c_contiguous else array[chosen]


def _as_records(array: np.ndarray) -> np.ndarray:
    """Contiguous rows as single items, which NumPy moves several times as fast."""
    return array.view(f"V{8 * array.shape[1]}")[:, 0]
