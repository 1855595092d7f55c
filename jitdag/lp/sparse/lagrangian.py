"""A bound from the multipliers of a local solve, without any linear program.

The constraints are summed with those multipliers. Going down from the last column, the weight that is
left on each is then cancelled by its definition, or by the best plane of its term at the point. If all
those are tangents, as in a convex model, what remains is the gradient of the Lagrangian, and the bound
meets the point's value. It is proved like any other sum of rows, in time linear in the model's size.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...engine.jit import kernel
from ...engine.work import CALL, charge
from ..cuts import EPSILON, UNDERFLOW
from ..tighten import narrow_columns
from .outline import Node, Outline
from .pool import Pool, combine
from .separation import Terms, write_cut


@kernel
def _cancel_and_prove(
    pool: Pool, terms: Terms, box: tuple[Any, Any, Any], makers: Any, rows: Any, y: Any, sums: Any
) -> bool:
    """`makers[j]` is the row that defines column `j`; for a term, its scratch row; or -1."""
    combine(pool, rows, y, sums)
    for j in range(len(makers) - 1, -1, -1):
        r, weight = makers[j], sums[0, j]
        if r < 0 or weight == 0.0:
            continue
        if r < len(terms.table) and not write_cut(pool, terms, box, r, int(weight < 0.0), r):
            continue
        if r < len(terms.table):  # McCormick's constant is a product, rounded to nearest
            pool.sides[r, 1] += 2.0 * EPSILON * abs(pool.sides[r, 1]) + UNDERFLOW
        y[r] = abs(weight) if r < len(terms.table) else weight
        for e in range(pool.span[r, 0], pool.span[r, 1]):
            sums[0, pool.index[e]] += y[r] * pool.entry[e, 0]
    bound, size, count = combine(pool, rows, y, sums)
    return narrow_columns(sums[0], sums[1], box[0], bound, size, count)


def lagrangian_bound(outline: Outline, node: Node, x: np.ndarray, multipliers: np.ndarray) -> None:
    """Narrow a box, from a point of the columns. The outline needs a scratch row for each term."""
    lifted, first = outline.lifted, outline.slots
    makers, y = np.full(lifted.columns, -1, np.int64), np.zeros(len(outline.pool.sides))
    y[first], y[first + 1 : first + 1 + len(multipliers)] = 1.0, multipliers
    for r in range(lifted.stated, len(lifted.rows)):
        makers[lifted.rows[r].columns[-1]] = first + r
    own = np.flatnonzero(lifted.table[:, 1] == lifted.results)  # a quotient is kept as a product
    makers[lifted.table[own, 1]] = own
    outline.add_tangents(node.floor, x, True)
    charge(CALL + 40 * len(outline.pool.index))
    box, rows = (node.floor, x, node.planes), np.arange(len(y), dtype=np.int64)
    sums = np.empty((3, lifted.columns))
    node.is_empty |= not _cancel_and_prove(outline.pool, outline.terms, box, makers, rows, y, sums)
