"""The program that expands a system's constraints about the middle of each box."""

from __future__ import annotations

import itertools
from collections.abc import Container, Iterator, Sequence

import numpy as np

from ..calculus.backward import Gradients, Slopes
from ..calculus.regularity import regularity
from ..engine.trace import Trace
from ..graph.evaluate import Values, forward
from ..graph.expr import Expr
from ..graph.layout import layout_of
from ..graph.node import topological
from ..graph.shapes import FEWEST_ALIKE, alike, outline
from ..ops.arithmetic import midpoint, or_entire
from ..ops.operation import CONTINUOUS, if_at_least
from ..ops.value import Value, Writer
from .system import System


class Linearisation:
    """Sparse slopes or derivatives of constraints by the `free` variables, about each box's middle.

    The sweep's outputs are the entries at `pattern`, then the centre. An entry in column `len(free)`
    is a residual at the centre, unbounded wherever the expansion does not hold.
    """

    def __init__(self, system: System, free: np.ndarray, derivatives: bool) -> None:
        self.columns = np.ascontiguousarray(free, np.int64)
        self.sweep, self.pattern = system.shape.sweep(
            (Linearisation, derivatives, self.columns.tobytes()),
            lambda writer: _linearise(writer, system, free, derivatives),
        )


def _expansions(
    constraints: Sequence[tuple[Expr, Value]],
    box: Values,
    free: Container[Expr],
    zero: Value,
    derivatives: bool,
) -> Iterator[tuple[Values, Value]]:
    """For each root and its bounds: the entries by free variable, and the residual."""
    nodes = topological([root for root, _ in constraints])
    centre = {v: midpoint(side) if v in free else side for v, side in box.items()}
    values, centres = forward(nodes, box, zero), forward(nodes, centre, zero)
    rows = Gradients(values) if derivatives else Slopes(values, centres)
    for root, bounds in constraints:
        residual = centres[root] - bounds
        if derivatives:
            level = regularity(topological([root]), [root], values)
            residual = if_at_least(level, CONTINUOUS, residual, zero.entire())
        entries = {v: entry for v, entry in rows.sparse(root).items() if v in free}
        yield entries, residual if root.is_total else or_entire(residual)


def _linearise(
    writer: Writer, system: System, free: np.ndarray, derivatives: bool
) -> tuple[list[Value], np.ndarray]:
    box, zero = dict(zip(system.variables, writer.inputs[0], strict=True)), writer.zero
    column_of = {system.variables[k]: column for column, k in enumerate(free)}
    given = [(c.expr, zero.datum(c.outer)) for c in system.constraints]
    is_free = {v: v in column_of for v in box}
    found: dict[int, tuple[Values, Value]] = {}

    def copy(group: list[int]) -> None:
        root, bounds = given[group[0]]
        order: list[int] = []  # the entries' places among the leaves
        leaves = [[node for node in pieces[k] if node in box] for k in group]

        def rule(references: list[int]) -> list[int]:
            *sides, own = (Value(writer.program, reference) for reference in references)
            rows = [(root, bounds if bounds.bounds else own)]
            some = dict(zip(leaves[0], sides, strict=True))
            ((entries, residual),) = _expansions(rows, some, column_of, zero, derivatives)
            order.extend(map(dict(zip(some, itertools.count())).__getitem__, entries))
            return [value.reference for value in (*entries.values(), residual)]

        trace = Trace(writer.program, len(leaves[0]) + 1, rule)
        for k, own in zip(group, leaves, strict=True):
            references = trace([*(box[v].reference for v in own), given[k][1].reference])
            *entries, residual = (Value(writer.program, reference) for reference in references)
            found[k] = dict(zip(map(own.__getitem__, order), entries, strict=True)), residual

    lone: Sequence[int] = range(len(given))
    if len(given) >= FEWEST_ALIKE and layout_of(system.nodes) is None:
        pieces = [topological([root]) for root, _ in given]
        lone, groups = alike(
            (outline(piece, is_free), b.bounds) for piece, (_, b) in zip(pieces, given, strict=True)
        )
        for group in groups:
            copy(group)
    rest = _expansions([given[k] for k in lone], box, column_of, zero, derivatives)
    found.update(zip(lone, rest, strict=True))
    places, outputs = [], []
    for row in range(len(given)):
        entries, residual = found[row]
        places += [*((row, column_of[v]) for v in entries), (row, len(free))]
        outputs += [*entries.values(), residual]
    outputs += [midpoint(box[v]) for v in column_of]
    return outputs, np.array(places, np.int64).reshape(-1, 2)
