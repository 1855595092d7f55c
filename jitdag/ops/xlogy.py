"""`x * log(y)`, which is 0 where x is 0, whatever y is; and the entropy `-x * log(x)`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..engine.instruction import instruction
from ..engine.lanes import Span
from .arithmetic import (
    INF,
    and_below,
    emptied,
    holds_zero,
    hull,
    if_empty,
    is_zero,
    meet,
    narrow_factor,
    unless_empty,
    upper_end,
)
from .bracketing import narrow_by_search
from .exact import Number
from .exponential import EXP
from .floats import middle_of_range
from .logarithm import LOG
from .names import Names
from .operation import CONTINUOUS, SMOOTH, UNPROVED, Operation, Univariate
from .value import Value

_LOGIC = "xlogy_logic"


@instruction(_LOGIC)
def _or_zero(product: Span, x: Span, y: Span) -> Span:
    """The product holds 0 if `x` does, unless it is empty because no y is positive."""
    zero = emptied(x.constant(0.0, 0.0), ~holds_zero(x) | y.is_empty())
    return product.is_empty().pick(zero, product)


@instruction(_LOGIC)
def _if_both_hold_zero(x: Span, h: Span, yes: Span, no: Span) -> Span:
    return (holds_zero(x) & holds_zero(h)).pick(yes, no)


@instruction(_LOGIC)
def _xlogy_level(x: Span, y: Span) -> Span:
    level = (y.neg_lo < 0.0).choose(SMOOTH, is_zero(x).choose(CONTINUOUS, UNPROVED))
    return Span(-level, level)


class _Entropy(Univariate):
    """It is concave and greatest at 1/e. As a product it would have no upper bound near 0."""

    name, point, domain, steep, costly = "entr", middle_of_range, (0.0, INF), True, True
    names = Names(
        numpy="entr",
        to_sympy=lambda sympy, made, x: -XLOGY.names.to_sympy(sympy, made, x, x),  # type: ignore[misc]
    )

    def range(self, *x: Value) -> Value:
        (inside,), turn = self.restrict(x), EXP(x[0].lift(-1))
        left, right = (side * upper_end(side * inside) for side in (-1, 1))
        at_left, at_right = (-XLOGY.range(end, end) for end in (left, right))
        ends = hull(at_left, if_empty(right, and_below(at_left), at_right))
        return hull(ends, unless_empty(turn, meet(inside, turn)))

    def fold(self, *x: Number) -> Number | None:
        return 0 if x[0] in (0, 1) else None

    def derivative(self, x: Any, h: Any) -> Any:
        return -1 - LOG(x)

    def curvature(self, x: Value, h: Value) -> int:
        return -1

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        # It is below its tangent 1 - x.
        return [narrow_by_search(self.range, meet(self.restrict(x)[0], and_below(1 - h)), h)]


class _XLogY(Operation):
    name, arity, total, steep, costly, point = "xlogy", 2, False, True, True, middle_of_range
    names = Names(
        "`x * log(y)` for y > 0, and 0 where x is 0. `xlogy(p, p)` is bounded and continuous at 0.",
        "[0, 2], [1, 3] -> [0.000, 2.198]",
        numpy="xlogy",
        to_sympy=lambda sympy, made, x, y: sympy.Piecewise(
            (0, sympy.Eq(x, 0)), (made(sympy.Mul, x, made(sympy.log, y)), True)
        ),
    )

    def range(self, *x: Value) -> Value:
        return _or_zero(x[0] * LOG(x[1]), *x)

    def fold(self, *x: Number) -> Number | None:
        return 0 if x[0] == 0 or x[1] == 1 else None

    def simplified(self, x: Sequence[Any], numbers: Sequence[Number | None]) -> Any:
        if numbers[0] is not None:
            return x[0] * (LOG(x[1]) if numbers[0] else x[1])
        return -ENTROPY(x[0]) if x[0] is x[1] else None

    def partials(self, x: Sequence[Any], h: Any) -> Sequence[Any]:
        return LOG(x[1]), x[0] / x[1]

    def regularity(self, x: Sequence[Value], h: Value) -> Value:
        return _xlogy_level(*x)

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        factor = narrow_factor(x[0], h, LOG(x[1]))
        argument = meet(x[1], EXP(narrow_factor(LOG(x[1]), h, factor)))
        factor = unless_empty(unless_empty(factor, h), argument)
        # Beside those points, where y > 0, there are the ones where x is 0.
        kept = (hull(factor, h.lift(0)), factor), (x[1], unless_empty(argument, factor))
        return [_if_both_hold_zero(x[0], h, *pair) for pair in kept]


ENTROPY: Univariate = _Entropy().register()
XLOGY: Operation = _XLogY().register()
