"""Linear rows multiplied by the bounds of a variable: the RLT of Sherali and Adams.

`(y - lo) * (upper - a . x) >= 0` is linear in the products `y * x`. Where the model has all of those,
as pooling models do, it ties them together far better than their own planes can.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction

from ...engine.budget import paced
from ...graph.expr import Constraint, Expr, linear
from ...graph.node import VARIABLE
from ...graph.numbers import normal, times
from ...graph.terms import ONE, linear_terms
from ...ops.products import MUL
from .forms import Sides, Sum, linear_factors

#: The most pairs of a row and a variable, as each takes half a millisecond to write.
_MOST_PAIRS = 300
#: A product of two sums counts as that of their variables if there are at most so many.
_MOST_HIDDEN = 12


def _times_bounds(
    terms: Sum, room: Sequence[float], y: Expr, sides: Sides, product: dict[Expr, Expr]
) -> Iterator[Sum]:
    for sign, side in zip((-1, 1), room, strict=True):
        for direction, end in zip((1, -1), sides[y], strict=True):
            if math.isfinite(side) and math.isfinite(end):
                # `direction * (y - end) >= 0`, times `sign * (terms - side) <= 0`.
                found = defaultdict[Expr, Fraction](Fraction)
                for x, a in [*terms.items(), (ONE, -side)]:
                    found[y if x is ONE else product[x]] += Fraction(a)
                    found[x] -= Fraction(end) * Fraction(a)
                yield {x: normal(sign * direction * c) for x, c in found.items()}


def row_products(
    constraints: Sequence[Constraint], nodes: Sequence[Expr], sides: Sides
) -> Iterator[tuple[Sum, float]]:
    """Sums that are at most 0 at the feasible points, each with its least value, 0 or `-inf`."""
    partners, hidden = defaultdict[Expr, dict[Expr, Expr | None]](dict), {}
    for node in paced(nodes):
        if node.is_constant or not (factors := linear_factors(node)):
            continue
        pairs = [(x, y) for x in factors[0] for y in factors[1] if x is not ONE and y is not ONE]
        if all(x.op is VARIABLE for x in node.args):
            partners[pairs[0][0]][pairs[0][1]] = partners[pairs[0][1]][pairs[0][0]] = node
        elif node.op is MUL and len(pairs) <= _MOST_HIDDEN:
            hidden[node] = factors, pairs
            for x, y in pairs:
                partners[x].setdefault(y), partners[y].setdefault(x)

    def product(x: Expr, y: Expr) -> Expr:
        if x is ONE or y is ONE:
            return y if x is ONE else x
        if (node := partners[x][y]) is None:
            node = partners[x][y] = partners[y][x] = x * y
        return node

    used, count = set[tuple[Expr, Expr]](), 0
    for constraint in paced(constraints) if partners else ():
        terms = linear_terms(constraint.expr)
        own = [x for x in terms if x is not ONE]
        if len(own) > 1 and all(x in partners for x in own):
            for y, shared in Counter(y for x in own for y in partners[x]).items():
                if shared == len(own) and (count := count + 1) <= _MOST_PAIRS:
                    used.update(pair for x in own for pair in ((x, y), (y, x)))
                    rows = _times_bounds(
                        terms, constraint.outer, y, sides, {x: product(x, y) for x in own}
                    )
                    yield from ((row, -math.inf) for row in rows)
    for node, ((left, right), pairs) in hidden.items():
        if used.issuperset(pairs):  # it is the sum of those products
            parts = [
                (times(a, b), product(x, y)) for x, a in left.items() for y, b in right.items()
            ]
            yield linear_terms(linear([*parts, (-1, node)])), 0.0
