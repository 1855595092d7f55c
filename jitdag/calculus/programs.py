"""The programs that have been written for one DAG, and how they are run on users' batches."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..boxes import Batch, as_boxes, as_points, batch_shape, check_output_size, run
from ..engine.garbage import collector_paused
from ..engine.sweep import Sweep
from ..graph.dag import Dag
from ..graph.expr import Expr
from ..interval import Interval, trusted
from ..ops.value import Value, Writer
from .expansion import Expansion

#: The entries of one row of outputs by position, and what stands at all other positions.
Row = tuple[Mapping[int, Value], Value]
#: Writes rows of outputs from an `Expansion` and further blocks of inputs.
Recipe = Callable[..., Sequence[Row]]


class RowSweep:
    """Rows of `size` outputs each. If most are structural zeros, those are filled in afterwards."""

    def __init__(self, writer: Writer, rows: Sequence[Row], size: int) -> None:
        self._rows, self.size = len(rows), size
        self._places: np.ndarray | None = None
        if len(rows) * size <= 4 * sum(len(entries) for entries, _ in rows) + 256:
            outputs = [entries.get(k, rest) for entries, rest in rows for k in range(size)]
        else:
            outputs = [rest for _, rest in rows]
            outputs += [entry for entries, _ in rows for entry in entries.values()]
            places = [row * size + k for row, (entries, _) in enumerate(rows) for k in entries]
            self._places = np.array(places, np.int64)
        self._count = len(outputs)
        self._sweep: Sweep = writer.sweep(outputs)

    def __call__(self, tail: tuple[int, ...], *batches: Batch, allow_nan: bool = False) -> Interval:
        """All rows for each box, shaped `(..., *tail)`."""
        if self._places is None:
            return run(self._sweep, tail, *batches, allow_nan=allow_nan)
        shape = batch_shape(*batches)
        check_output_size(math.prod(shape) * math.prod(tail), "the result")
        computed, ends = run(self._sweep, (self._count,), *batches, allow_nan=allow_nan), []
        for end in (computed._lo, computed._hi):
            full = np.repeat(end[..., : self._rows], self.size, axis=-1)
            full[..., self._places] = end[..., self._rows :]
            ends.append(full.reshape(*shape, *tail))
        return trusted(*ends)


class Programs:
    """Each program is written when it is first needed, and kept under a key."""

    def __init__(self, dag: Dag, variables: Sequence[Expr]) -> None:
        self.dag, self.variables = dag, variables
        self._sweeps: dict[Hashable, RowSweep] = {}

    @cached_property
    def of_last_root(self) -> Programs:
        """For a problem's objective alone."""
        return Programs(Dag(self.dag.roots[-1:]), self.variables)

    def start(self, blocks: int = 1, centred: bool = False) -> tuple[Writer, Expansion, list[Any]]:
        """A new program, the DAG over its first block, and the blocks after that and the centre."""
        writer = Writer(*[len(self.variables)] * blocks)
        box, *more = writer.inputs
        centre = more.pop(0) if centred else None
        return writer, Expansion(self.dag, self.variables, box, writer.zero, centre), more

    def sweep(
        self, key: Hashable, recipe: Recipe, size: int, blocks: int = 1, centred: bool = False
    ) -> RowSweep:
        sweep = self._sweeps.get((key, blocks, centred))
        if sweep is None:
            with collector_paused():
                writer, at, more = self.start(blocks, centred)
                sweep = RowSweep(writer, recipe(at, *more), size)
            self._sweeps[key, blocks, centred] = sweep
        return sweep

    def evaluate(
        self,
        key: Hashable,
        recipe: Recipe,
        rows: tuple[int, ...],
        tail: tuple[int, ...],
        boxes: Any,
        center: Any = None,
        **more: Any,
    ) -> Interval:
        """The outputs as `(..., *rows, *tail)`. `more` are further points, by the user's names."""
        n = len(self.variables)
        batches = [boxes if isinstance(boxes, Batch) else as_boxes(boxes, n)]
        if center is not None:
            batches.append(as_points(center, n, "center"))
        batches += [as_points(points, n, name) for name, points in more.items()]
        check_output_size(math.prod(rows + tail), "the result for one box")
        sweep = self.sweep(key, recipe, math.prod(tail), len(batches), center is not None)
        return sweep(rows + tail, *batches)
