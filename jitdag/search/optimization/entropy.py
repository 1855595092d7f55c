"""`x * log(x)` as one operation. As a product it has no lower bound near zero, however small the box."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ...graph.expr import Expr, apply, linear, number, rebuilt
from ...graph.node import SUM, topological
from ...ops.arithmetic import hull, if_empty, meet, unless_empty, upper_end
from ...ops.exponential import EXP
from ...ops.logarithm import LOG
from ...ops.operation import Univariate
from ...ops.products import DIV, MUL
from ...ops.value import Value


class _Entropy(Univariate):
    name, domain, open_domain, costly = "xlogx", (0.0, math.inf), True, True

    def point(self, x: Any) -> Any:  # type: ignore[override]
        return x * np.log(x)

    def range(self, *x: Value) -> Value:
        # It is convex, tends to 0 at 0, and is least at 1/e, where it is -1/e.
        (inside,) = self.restrict(x)
        left, right, turn = -upper_end(-inside), upper_end(inside), EXP(inside.lift(-1))
        at_left, at_right = left * LOG(left), right * LOG(right)
        ends = hull(
            if_empty(at_left, inside.lift(0), at_left),
            if_empty(right, inside.interval(0.0, math.inf), at_right),
        )
        values = hull(ends, unless_empty(-turn, meet(inside, turn)))
        return unless_empty(values, if_empty(right, inside, at_right))

    def derivative(self, x: Any, h: Any) -> Any:
        return LOG(x) + 1

    def curvature(self, x: Value, h: Value) -> int:
        return 1

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        (inside,) = self.restrict(x)
        factor, logarithm = MUL.narrow([inside, LOG(inside)], h)
        return [meet(factor, EXP(logarithm))]


XLOGX = _Entropy()


def _unscaled(node: Expr) -> tuple[Any, Expr]:
    if node.op is SUM and len(node.args) == 1 and node.data[0] == 0 and node.data[1] > 0:
        return node.data[1], node.args[0]
    return 1, node


def _times_logarithm(x: Expr, term: Expr, not_negative: Collection[Expr]) -> Expr | None:
    """`x * term`, if the term is the logarithm of a multiple of `x`."""
    if term.op is not LOG:
        return None
    scale, inner = _unscaled(term.args[0])
    if inner is x:
        rest = [] if scale == 1 else [LOG(number(scale))]
    elif inner.op is DIV and inner.args[0] is x and x in not_negative:
        rest = [LOG(number(scale)) - LOG(inner.args[1])]
    else:
        return None
    return linear([(1, apply(XLOGX, x)), *((1, x * part) for part in rest)])


def _product(factor: Expr, other: Expr, not_negative: Collection[Expr]) -> Expr | None:
    scale, x = _unscaled(factor)
    constant, terms = (other.data[0], list(other.terms())) if other.op is SUM else (0, [(1, other)])
    for k, (weight, term) in enumerate(terms):
        if (found := _times_logarithm(x, term, not_negative)) is not None:
            rest = linear(terms[:k] + terms[k + 1 :], constant)
            return scale * linear([(weight, found), (1, x * rest)])
    return None


def with_entropy(roots: Sequence[Expr], not_negative: Collection[Expr]) -> list[Expr]:
    """The roots, with the same values and domains wherever the given variables are not negative."""
    nodes = topological(roots)
    if not any(node.op is LOG for node in nodes):
        return list(roots)
    image: dict[Expr, Expr] = {}
    for node in nodes:
        args, new = [image[arg] for arg in node.args], None
        for pair in (args, args[::-1]) if node.op is MUL and not node.is_constant else ():
            new = _product(pair[0], pair[1], not_negative) if new is None else new
        image[node] = rebuilt(node, args) if new is None else new
    return [image[root] for root in roots]
