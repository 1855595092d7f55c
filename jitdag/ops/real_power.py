"""The real power `x**y`, for x > 0 or for x = 0 and y > 0, and the cube root."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..engine.instruction import instruction
from ..engine.lanes import Lanes, Mask, Span
from .algebraic import SQR
from .algebraic import power as integer_power
from .arithmetic import INF, emptied, holds_zero, hull, is_zero, meet, unless_empty
from .exact import Number
from .kernels import power
from .kernels.estimate import side_by_side
from .kernels.exp import exp_of_sum
from .logarithm import LOG
from .names import Names
from .operation import CONTINUOUS, SMOOTH, UNPROVED, Operation, Univariate
from .piecewise import ABS
from .roots import odd_root
from .value import Value

_LOGIC = "pow_logic"


def _exponentials(least: power.Pair, most: power.Pair, from_one: Mask, to_one: Mask) -> Span:
    """The powers between two exponents. The masks say where those are surely >= 0 and <= 0."""
    lower, upper = side_by_side(exp_of_sum, power.moved(least, -1.0), power.moved(most, 1.0))
    lo = lower.lower_of_positive().at_least(from_one.choose(1.0, 0.0))
    return Span(-lo, upper.upper_of_positive().at_most(to_one.choose(1.0, INF)))


def _extreme(side: int, a: power.Pair, b: power.Pair) -> power.Pair:
    """The greater for side 1, else the lesser. A near tie may go either way, inside the slack."""
    lead = (a[0] - b[0]) + (a[1] - b[1])
    first = lead > 0.0 if side > 0 else lead < 0.0
    return first.choose(a[0], b[0]), first.choose(a[1], b[1])


@instruction()
def _pow(x: Span, y: Span) -> Span:
    # y log(x) is a product of two intervals: for each end of x, its side of 1 picks the end of y.
    lo, hi = x.lo.at_least(0.0), x.hi
    logs = side_by_side(power.logarithm, (lo,), (hi,))
    rises = [end > 1.0 for end in (lo, hi)]
    corners = list(zip(logs, rises, strict=True))
    least = _extreme(-1, *(power.times(log, up.choose(y.lo, y.hi)) for log, up in corners))
    most = _extreme(1, *(power.times(log, up.choose(y.hi, y.lo)) for log, up in corners))
    above, below, positive, negative = hi > 1.0, lo < 1.0, y.hi > 0.0, y.neg_lo > 0.0
    from_one = ~((above & negative) | (below & positive))
    to_one = ~((above & positive) | (below & negative))
    result = hi.equals(0.0).pick(x.constant(0.0, 0.0), _exponentials(least, most, from_one, to_one))
    return emptied(result, (hi < 0.0) | (hi.equals(0.0) & ~positive) | hi.is_nan(y.hi))


def _holds_one(x: Span) -> Mask:
    return (x.neg_lo >= -1.0) & (x.hi >= 1.0)


@instruction()
def _narrow_base(x: Span, y: Span, h: Span) -> Span:
    """The hull of the bases in `x` with a power in `h >= 0`, for y of one sign and not 0."""
    negative = y.neg_lo > 0.0
    size = negative.pick(-y, y)
    ends = negative.choose(h.hi, h.lo), negative.choose(h.lo, h.hi)
    sign = negative.choose(-1.0, 1.0)
    logs = side_by_side(power.logarithm, ends[:1], ends[1:])
    first, last = ((head * sign, low * sign) for head, low in logs)
    least = power.over(first, (first[0] > 0.0).choose(size.hi, abs(size.neg_lo)))
    most = power.over(last, (last[0] > 0.0).choose(abs(size.neg_lo), size.hi))
    roots = _exponentials(least, most, first[0] >= 0.0, last[0] <= 0.0)
    result = meet(x, h.hi.equals(0.0).pick(x.constant(0.0, 0.0), roots))
    # The bases 0 and 1 may be mere limits, of exponents that tend to 0 or to infinity.
    only_zero = is_zero(result) & (negative | ~holds_zero(h))
    only_one = result.neg_lo.equals(-1.0) & result.hi.equals(1.0) & ~_holds_one(h)
    return emptied(result, only_zero | only_one | is_zero(y) | y.hi.is_nan(h.hi))


@instruction(_LOGIC)
def _unless_only_zero(x: Span, witness: Span) -> Span:
    """`x`, or empty where it is [0, 0] and the witness does not hold zero."""
    return emptied(x, is_zero(x) & ~holds_zero(witness))


@instruction(_LOGIC)
def _pow_level(x: Span, y: Span) -> Span:
    from_zero = (x.neg_lo.equals(0.0) & (y.neg_lo < 0.0)).choose(CONTINUOUS, UNPROVED)
    level: Lanes = (x.neg_lo < 0.0).choose(SMOOTH, from_zero)
    return Span(-level, level)


@instruction(_LOGIC)
def _label_at_zero(label: Span, x: Span, y: Span) -> Span:
    """At the base 0 alone, `y x**(y - 1)` overlooks the exponents up to 1."""
    return (x.hi.equals(0.0) & (y.neg_lo >= -1.0)).pick(x.constant(0.0, INF), label)


def _halves(x: Value) -> list[Value]:
    """The parts on either side of zero, leaving out one that a constant does not have."""
    bounds = x.bounds
    if bounds is not None and (bounds[0] >= 0.0 or bounds[1] <= 0.0):
        return [x]
    return [meet(x, x.interval(-INF, 0.0)), meet(x, x.interval(0.0, INF))]


def _if_meet(kept: Value, *pairs: tuple[Value, int]) -> Value:
    """`kept` where each value holds its number, else empty."""
    for value, number in pairs:
        kept = unless_empty(kept, meet(value, value.lift(number)))
    return kept


class _Section(Univariate):
    """The power as a function of one argument, with the other a constant. It lends Kolev's rule."""

    def __init__(self, position: int, other: Value) -> None:
        self.position, self.other = position, other
        if position == 0:
            self.domain = (0.0, INF)

    def _both(self, x: Value) -> list[Value]:
        return [self.other, x] if self.position else [x, self.other]

    def range(self, *x: Value) -> Value:
        return POW.range(*self._both(x[0]))

    def labels(self, x: Sequence[Value], h: Value) -> list[Value]:
        return [POW.labels(self._both(x[0]), h)[self.position]]

    def curvature(self, x: Value, h: Value) -> Value | int:
        return 1 if self.position else self.other * (self.other - 1)


class _Pow(Operation):
    name, arity, total, steep, costly = "pow", 2, False, True, True
    names = Names(to_sympy=lambda sympy, made, a, b: made(sympy.Pow, a, b))

    def point(self, x: Any, y: Any) -> Any:  # type: ignore[override]
        defined = ((x > 0) & (y == y)) | ((x == 0) & (y > 0))
        return np.where(defined, np.power(np.abs(x), y), np.nan)

    def range(self, *x: Value) -> Value:
        return _pow(*x)

    def fold(self, *x: Number) -> Number | None:
        base, exponent = x
        if base == 1 or (base == 0 and exponent > 0):
            return int(base)
        whole = base > 0 and Fraction(exponent).denominator == 1
        return integer_power(int(exponent)).fold(base) if whole else None

    def restrict(self, x: Sequence[Value]) -> Sequence[Value]:
        base, bounds = x[0], x[0].bounds
        return x if bounds and bounds[0] >= 0.0 else [meet(base, base.interval(0.0, INF)), x[1]]

    def section(self, position: int, x: Sequence[Value]) -> Univariate:
        return _Section(position, x[1 - position])

    def partials(self, x: Sequence[Any], h: Any) -> Sequence[Any]:
        base, exponent = x
        return exponent * self(base, exponent - 1), h * LOG(base)

    def labels(self, x: Sequence[Value], h: Value) -> list[Value]:
        by_base, by_exponent = super().labels(x, h)
        return [_label_at_zero(by_base, *x), by_exponent]

    def regularity(self, x: Sequence[Value], h: Value) -> Value | None:
        bounds = x[0].bounds
        return None if bounds and bounds[0] > 0.0 else _pow_level(*x)

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        (base, exponent), h = self.restrict(x), meet(h, h.interval(0.0, INF))
        if base.bounds is None:
            base = self._bases(base, exponent, h)
            if exponent.bounds is not None:
                return base, unless_empty(exponent, base)
        exponent = self._exponents(base, exponent, h)
        return unless_empty(base, exponent), exponent

    @staticmethod
    def _bases(x: Value, y: Value, h: Value) -> Value:
        parts = [_narrow_base(x, half, h) for half in _halves(y)]
        bounds = y.bounds
        if bounds is None or bounds[0] <= 0.0 <= bounds[1]:
            parts.append(_if_meet(_unless_only_zero(x, x.lift(1)), (y, 0), (h, 1)))
        result = parts[0]
        for part in parts[1:]:
            result = hull(result, part)
        return result

    @staticmethod
    def _exponents(x: Value, y: Value, h: Value) -> Value:
        log_h = LOG(h)
        result = _if_meet(y, (x, 1), (h, 1))
        for half in _halves(LOG(x)):
            result = hull(result, _unless_only_zero(meet(y, log_h / half), log_h))
        positive = _unless_only_zero(meet(y, y.interval(0.0, INF)), y.lift(1))
        return hull(result, _if_meet(positive, (x, 0), (h, 0)))

    def slopes(self, z: Sequence[Value], x: Sequence[Value], hz: Value, h: Value) -> list[Value]:
        slopes = super().slopes(z, x, hz, h)
        for position in (0, 1):
            other = x[1 - position]
            if other.bounds is not None and other.same(z[1 - position]):
                section = _Section(position, other)
                (slopes[position],) = section.slopes([z[position]], [x[position]], hz, h)
        return slopes


class _CubeRoot(Univariate):
    name, point, monotone, steep = "cbrt", np.cbrt, 1, True
    names = Names(
        "The real cube root.",
        "[-8, 2] -> [-2.000, 1.260]",
        numpy="cbrt",
        to_sympy=lambda sympy, made, x: sympy.sign(x) * sympy.cbrt(abs(x)),
        latex=r"\sqrt[3]{%s}",
    )

    def range(self, *x: Value) -> Value:
        return odd_root(x[0], 3)

    def fold(self, *x: Number) -> Number | None:
        return x[0] if x[0] in (-1, 0, 1) else None

    def derivative(self, x: Any, h: Any) -> Any:
        return 1 / (3 * SQR(h))

    def curvature(self, x: Value, h: Value) -> Value:
        return -x

    def inverse(self, h: Value) -> Value:
        return integer_power(3).range(h)

    def regularity(self, x: Sequence[Value], h: Value) -> Value:
        return ABS.regularity(x, h)


POW: Operation = _Pow().register()
CBRT: Univariate = _CubeRoot().register()
