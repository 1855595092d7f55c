"""Sums in forms whose convexity shows term by term, so that their tangents are those of the whole.

Product by product, McCormick's planes lose the convexity of `x' Q x`. For any matrix `B`, though,
`x' Q x = |B' x|^2 + x' R x` with `R = Q - B B'`; and with Cholesky's factor for `B`, the rest `R` is
proved to be at least `-diag(alpha)` for an `alpha` that is zero or next to it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from ...engine.budget import paced
from ...estimate.convex import MAX_FACTORED, exact, square_root_below
from ...graph.expr import Expr, linear
from ...graph.node import SUM, VARIABLE
from ...graph.numbers import normal, plus, times
from ...graph.terms import ONE, linear_terms
from ...interval import trusted
from ...ops.algebraic import SQR
from ...ops.exact import Number, enclose
from ...ops.products import DIV, MUL

Sum = dict[Expr, Number]
#: The most products that a sum is multiplied out into.
_MOST_PRODUCTS = 50_000


class Sides(dict[Expr, list[float]]):
    """The bounds of each variable."""

    def __init__(self, variables: Sequence[Expr], sides: np.ndarray) -> None:
        super().__init__(zip(variables, sides.T.tolist(), strict=True))
        self._least: dict[Expr, Fraction | float] = {}

    def is_positive_sum(self, base: Expr, or_zero: bool = False) -> bool:
        """Whether it is linear in the variables, and positive within their bounds."""
        if base not in self._least:  # a long sum may be a factor of many terms
            self._least[base] = -math.inf if base.is_constant else self._least_of(base)
        return self._least[base] >= 0 if or_zero else self._least[base] > 0

    def _least_of(self, base: Expr) -> Fraction | float:
        least = Fraction(0)
        for x, c in linear_terms(base).items():
            end = 1.0 if x is ONE else self[x][c < 0] if x.op is VARIABLE else math.inf
            if not math.isfinite(end):
                return -math.inf
            least += Fraction(c) * Fraction(end)
        return least


def replaced_terms(terms: Sum, rule: Callable[[Expr], Sum | None]) -> Sum:
    """With what the rule gives, if anything, in the place of each nonlinear term."""
    result: Sum = {}
    for node, weight in paced(list(terms.items())):
        found = rule(node) if node.args and not node.is_constant else None
        for part, factor in (found or {node: 1}).items():
            result[part] = plus(result.get(part, 0), times(weight, factor))
    return result


def linear_factors(node: Expr) -> tuple[Sum, Sum] | None:
    """Those of a product or a square of expressions that are linear in the variables."""
    if node.op is not MUL and node.op is not SQR:
        return None
    sums: list[Sum] = [linear_terms(arg) if arg.op is SUM else {arg: 1} for arg in node.args]
    is_linear = all(x is ONE or not (x.args or x.is_constant) for part in sums for x in part)
    return (sums[0], sums[-1]) if is_linear else None


def _blocks(products: dict[Expr, tuple[Sum, Sum]]) -> list[list[Expr]]:
    """The products in groups that share no variable."""
    leader: dict[Expr, Expr] = {}

    def find(x: Expr) -> Expr:
        while leader.setdefault(x, x) is not x:
            leader[x] = leader[leader[x]]
            x = leader[x]
        return x

    for node, (left, right) in products.items():
        for x in (*left, *right):
            if x is not ONE:
                leader[find(node)] = find(x)
    groups = defaultdict(list)
    for node in products:
        groups[find(node)].append(node)
    return list(groups.values())


def _as_squares(
    block: list[tuple[Number, Sum, Sum]], sides: Sides
) -> list[tuple[Number, Expr]] | None:
    """Terms whose sum is at most that of the weighted products, and hardly less."""
    place = {x: None for _, left, right in block for x in (*left, *right) if x is not ONE}
    if len(place) > MAX_FACTORED or sum(len(a) * len(b) for _, a, b in block) > _MOST_PRODUCTS:
        return None
    index, rest = {x: k for k, x in enumerate(place)}, []
    entries: dict[tuple[int, int], Number] = {}
    for weight, left, right in paced(block):
        for x, a in left.items():
            for y, b in right.items():
                product = times(weight, times(a, b))
                if x is ONE or y is ONE:
                    rest.append((product, y if x is ONE else x))
                else:
                    key = index[x], index[y]
                    entries[key] = plus(entries.get(key, 0), product)
    if not entries:
        return None
    ends = np.zeros((2, len(index), len(index)))
    rows, columns = np.array(list(entries)).T
    ends[:, rows, columns] = np.array([enclose(entry) for entry in entries.values()]).T
    if not np.isfinite(ends).all():
        return None
    found = square_root_below(0.5 * (trusted(*ends) + trusted(*ends.transpose(0, 2, 1).copy())))
    if found is None:
        return None
    factor, alpha = found
    sizes = np.where(alpha > 0.0, [max(map(abs, sides[x])) for x in index], 0.0)
    if not np.isfinite(sizes).all():
        return None
    loss = float((exact(alpha) * exact(sizes) ** 2).sum().hi)
    for column in factor.T.tolist():
        base = linear((normal(c), x) for c, x in zip(column, index, strict=True) if c)
        rest.append((1, Expr.interned(SQR, (base,))))
    return [*rest, (normal(-loss), ONE)] if loss < np.inf else None


def with_squares(terms: Sum, sides: Sides) -> Sum | None:
    """A sum that is at most the given one, with its convex blocks of products as squares.

    `None` if there is no such block.
    """
    signs = {(node.op, c > 0) for node, c in terms.items() if node.op is MUL or node.op is SQR}
    if signs <= {(SQR, True)} or signs <= {(SQR, False)}:
        return None
    products = {
        node: pair for node in terms if not node.is_constant and (pair := linear_factors(node))
    }
    result, changed = dict(terms), False
    for nodes in _blocks(products):
        if all(node.op is SQR for node in nodes) and len({terms[node] > 0 for node in nodes}) == 1:
            continue
        if len(nodes) == 1 and products[nodes[0]][0].keys().isdisjoint(products[nodes[0]][1]):
            continue
        if squares := _as_squares([(terms[node], *products[node]) for node in nodes], sides):
            changed = True
            for node in nodes:
                result[node] = plus(result[node], -terms[node])
            for weight, node in squares:
                result[node] = plus(result.get(node, 0), weight)
    return {node: weight for node, weight in result.items() if weight} if changed else None


def with_reciprocals(terms: Sum) -> Sum:
    """The same sum, with each `(a * q + b) / q` as `a + b * (1 / q)`, which has tangents."""
    result = dict(terms)
    for node, weight in terms.items():
        if node.op is DIV and not any(arg.is_constant for arg in node.args):
            top, bottom = map(linear_terms, node.args)
            b, d = top.pop(ONE, 0), bottom.pop(ONE, 0)
            if top.keys() == bottom.keys() and all(bottom.values()):
                ratios = {Fraction(top[x]) / Fraction(bottom[x]) for x in top}
                if len(ratios) == 1:
                    a, inverse = normal(ratios.pop()), Expr.interned(DIV, (ONE, node.args[1]))
                    parts = (node, -1), (ONE, a), (inverse, plus(b, times(-a, d)))
                    for part, factor in parts:
                        result[part] = plus(result.get(part, 0), times(weight, factor))
    return result
