"""A positive power of `g` times a logarithm of `g`, as one operation: the entropy `-F log(F)`.

As a product it has no lower bound near `g = 0`, however small the box. Every logarithm is a multiple
of the natural one, which turns products, quotients and powers into sums. So wherever `F = g**p` with
`p > 0` meets `log(g)`, their product is `F log(F) / p`, which is convex and bounded down to zero.
That needs `g > 0`, and all the rewrites here keep the points where the logarithm was defined.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection

from ..engine.budget import paced
from ..graph.expr import Expr, apply, linear, number, rebuilt
from ..graph.node import NUMBER, SUM, topological
from ..graph.numbers import times
from ..graph.terms import as_power, linear_terms
from ..ops.algebraic import IntegerPower
from ..ops.exact import Number
from ..ops.logarithm import LOG, LOG1P, LOG2, LOG10
from ..ops.products import DIV, MUL
from ..ops.xlogy import ENTROPY
from .model import Model
from .rows import ratio
from .step import Reduction

#: Each logarithm's base, or `None` for e; and what it adds to its argument.
_LOGARITHMS = {LOG: (None, 0), LOG2: (2, 0), LOG10: (10, 0), LOG1P: (None, 1)}
#: A longer product is not searched for such a pair.
_MOST_FACTORS = 8


def _multiple(a: Expr, b: Expr) -> Number | None:
    """`c` with `a = c * b`."""
    if a is b or SUM not in (a.op, b.op):
        return 1 if a is b else None
    mine, theirs = linear_terms(a), linear_terms(b)
    if mine.keys() != theirs.keys() or not all(theirs.values()):
        return None
    ratios = {ratio(mine[node], weight) for node, weight in theirs.items()}
    return ratios.pop() if len(ratios) == 1 else None


def _split_log(argument: Expr, g: Expr, is_positive: bool) -> tuple[Number, Expr] | None:
    """`(q, rest)` with `log(argument) = q * log(g) + rest`, where the two sides have one domain.

    `is_positive` says that `g` is nowhere negative; without that, a product may hide its sign.
    """
    if (c := _multiple(argument, g)) is not None:
        return (1, number(0) if c == 1 else LOG(number(c))) if c > 0 else None
    if argument.op is SUM:
        if len(argument.args) > 1 or argument.data[0] or not argument.data[1] > 0:
            return None
        found = _split_log(argument.args[0], g, is_positive)
        return found and (found[0], found[1] + LOG(number(argument.data[1])))
    base, power = as_power(argument)
    is_integer_power = isinstance(argument.op, IntegerPower)
    if base is g and power and (is_positive or not is_integer_power or power % 2):
        return power, number(0)
    for place in (0, 1) if argument.op in (MUL, DIV) else ():
        other, signs = argument.args[1 - place], (1, 1 if argument.op is MUL else -1)
        if argument.args[place] is g and (is_positive or (other.op is NUMBER and other.data > 0)):
            return signs[place], signs[1 - place] * LOG(other)
    return None


def _product(factor: Expr, other: Expr, not_negative: Collection[Expr]) -> Expr | None:
    """`factor * other`, if a term of the second is a logarithm of what the first is a power of."""
    constant, terms = (other.data[0], list(other.terms())) if other.op is SUM else (0, [(1, other)])
    g, power = as_power(factor)
    for k, (weight, term) in enumerate(terms):
        if term.op not in _LOGARITHMS or not weight:
            continue
        base, shift = _LOGARITHMS[term.op]
        for x, p in [(factor, 1), *[(g, power)] * (g is not factor and power > 0)]:
            # The sign of a linear form is free: `(t - 1) * log(1 - t)`.
            sign = -1 if x is factor and (_multiple(term.args[0] + shift, x) or 0) < 0 else 1
            if found := _split_log(term.args[0] + shift, sign * x, sign * x in not_negative):
                entropy = (times(-sign, ratio(found[0], p)), apply(ENTROPY, sign * factor))
                # Unlike the logarithm, the entropy is defined at zero, and for any even power.
                natural = linear([entropy, (1, factor * found[1]), (0, LOG(sign * x))])
                own = natural if base is None else natural / LOG(number(base))
                return linear(
                    [(weight, own), (1, factor * linear(terms[:k] + terms[k + 1 :], constant))]
                )
    return None


def _factors(node: Expr) -> list[Expr]:
    """Those of a chain of products, with a quotient's divisor as its reciprocal."""
    factors: list[Expr] = []
    stack = [node]
    while stack:
        top = stack.pop()
        if len(factors) + len(stack) >= _MOST_FACTORS:
            factors.append(top)
        elif top.op is MUL:
            stack += top.args[::-1]
        elif top.op is DIV and not top.args[0].is_constant:
            stack += [1 / top.args[1], top.args[0]]
        else:
            factors.append(top)
    return factors


def _rewritten(node: Expr, not_negative: Collection[Expr]) -> Expr:
    factors = _factors(node)
    for i, j in itertools.permutations(range(len(factors)), 2):
        if not factors[i].is_constant:
            found = _product(factors[i], factors[j], not_negative)
            if found is not None:
                return math.prod((f for k, f in enumerate(factors) if k not in (i, j)), start=found)
    return node


class Entropy(Reduction):
    name = "xlogx"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        nodes = topological(model.roots)
        if not any(node.op in _LOGARITHMS for node in nodes):
            return
        lows = zip(model.variables, model.bounds.outer[0].tolist(), strict=True)
        not_negative = {x for x, lo in lows if lo >= 0.0}
        image: dict[Expr, Expr] = {}
        for node in paced(nodes):
            new = rebuilt(node, [image[arg] for arg in node.args])
            image[node] = _rewritten(new, not_negative) if self._looks_at(new) else new
        self.models = [model.with_roots([image[root] for root in model.roots])]

    def _looks_at(self, node: Expr) -> bool:
        return node.op is MUL


def _unscaled(node: Expr) -> Expr:
    is_scaled = node.op is SUM and len(node.args) == 1 and not node.data[0] and node.data[1] > 0
    return node.args[0] if is_scaled else node


class ReleasedEntropy(Entropy):
    """Only the products that release 0.1.0 knew, so that its checkpoints fall into the same parts."""

    name = "entropy"

    def _looks_at(self, node: Expr) -> bool:
        for factor, other in (node.args, node.args[::-1]) if node.op is MUL else ():
            for log in (t for t in (other.args if other.op is SUM else [other]) if t.op is LOG):
                x, inner = _unscaled(factor), _unscaled(log.args[0])
                if inner is x or (inner.op is DIV and inner.args[0] is x):
                    return True
        return False
