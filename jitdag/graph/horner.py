"""Sums of products with their common factors taken out: `x*y + x*z` becomes `x*(y + z)`.

Interval arithmetic is subdistributive, so this narrows ranges and slopes wherever no even power is
broken up. The factor in the most terms goes first, as in Ceberio and Kreinovich (2004).
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

from ..engine.budget import paced
from ..ops.exact import Number
from ..ops.products import MUL
from .expr import Expr, base_and_exponent, integer_power, linear, number, rebuilt
from .node import SUM, topological

#: Larger sums and products are left as they are, and factoring stops at this depth.
_MOST_TERMS, _MOST_FACTORS, _DEEPEST = 500, 32, 32

#: A coefficient, the exponent of each base, and the product as a node if there is one already.
Term = tuple[Number, dict[Expr, int], Expr | None]


def _powers(product: Expr) -> dict[Expr, int]:
    if product.op is not MUL:
        return dict((base_and_exponent(product),))
    powers: dict[Expr, int] = {}
    stack = [product]
    for _ in range(2 * _MOST_FACTORS):
        if not stack:
            return powers
        factor = stack.pop()
        if factor.op is MUL:
            stack += factor.args[::-1]
        else:
            base, exponent = base_and_exponent(factor)
            powers[base] = powers.get(base, 0) + exponent
    return {product: 1}


def _commonest(terms: Sequence[Term]) -> Expr | None:
    bases = [base for _, powers, _ in terms for base in powers if not base.is_constant]
    return Counter(bases).most_common(1)[0][0] if len(set(bases)) < len(bases) else None


def _factored(terms: Sequence[Term], constant: Number, depth: int) -> Expr:
    parts: list[tuple[Number, Expr]] = []
    while depth < _DEEPEST and (base := _commonest(terms)) is not None:
        sharing = [(weight, powers) for weight, powers, _ in terms if base in powers]
        terms = [term for term in terms if base not in term[1]]
        least = min(powers[base] for _, powers in sharing)
        rest: list[Term] = []
        for weight, powers in sharing:
            lowered = {**powers, base: powers[base] - least}
            rest.append((weight, {factor: n for factor, n in lowered.items() if n}, None))
        parts.append((1, integer_power(base, least) * _factored(rest, 0, depth + 1)))
    for weight, powers, node in terms:
        if node is None:
            node = math.prod((integer_power(*power) for power in powers.items()), start=number(1))
        parts.append((weight, node))
    return linear(parts, constant)


def in_horner_form(roots: Sequence[Expr]) -> list[Expr]:
    """The same functions, on the same domains; a root with nothing to factor is the same object."""
    image: dict[Expr, Expr] = {}  # of the nodes that change
    for node in paced(topological(roots)):
        new = node
        if image and not image.keys().isdisjoint(node.args):
            new = rebuilt(node, [image.get(arg, arg) for arg in node.args])
        if new.op is SUM and 1 < len(new.args) <= _MOST_TERMS:
            terms: list[Term] = [(weight, _powers(term), term) for weight, term in new.terms()]
            if _commonest(terms) is not None:
                new = _factored(terms, new.data[0], 0)
        if new is not node:
            image[node] = new
    return [image.get(root, root) for root in roots]
