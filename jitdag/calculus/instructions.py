"""The instructions that only higher derivatives and estimators need."""

from __future__ import annotations

from ..engine.instruction import instruction
from ..engine.lanes import Mask, Span
from ..ops.arithmetic import INF, emptied, holds_zero, midpoint, mul
from ..ops.rounding import add_up, div_up, mul_up

_FAMILY = "calculus"


def _is_unbounded(x: Span) -> Mask:
    return x.neg_lo.max(x.hi).equals(INF)


@instruction(_FAMILY, commutes=True)
def wary_mul(x: Span, y: Span) -> Span:
    """A product of derivatives: the whole line where one may be infinite and the other zero."""
    unknown = (_is_unbounded(x) & holds_zero(y)) | (_is_unbounded(y) & holds_zero(x))
    return unknown.pick(x.constant(-INF, INF), mul(x, y))


@instruction(_FAMILY)
def if_bounded_below(test: Span, yes: Span, no: Span) -> Span:
    """`yes` where `test` has a finite lower end, `no` elsewhere and where it is empty."""
    return (test.neg_lo < INF).pick(yes, no)


@instruction(_FAMILY)
def if_not_negative(test: Span, yes: Span, no: Span) -> Span:
    """`yes` where all of `test` is at least zero, `no` elsewhere and where it is empty."""
    return (test.neg_lo <= 0.0).pick(yes, no)


@instruction(_FAMILY)
def between(low: Span, high: Span) -> Span:
    """From the lower end of one interval to the upper end of another; empty if either is."""
    return emptied(Span(low.neg_lo, high.hi), low.hi.is_nan(high.hi))


@instruction(_FAMILY)
def some_double(x: Span) -> Span:
    """`midpoint`, but zero where `x` is empty."""
    return x.is_empty().pick(x.constant(0.0, 0.0), midpoint(x))


@instruction(_FAMILY)
def chord_below(factor: Span, offset: Span) -> Span:
    """A double near the slope of the best line below `factor * d` for `d` in `offset`.

    That line is the chord between the ends of `offset` (Schichl and Neumaier, 2005).
    """
    left, right = offset.neg_lo, offset.hi
    share = div_up(abs(left), add_up(abs(left), abs(right)))
    slope = add_up(factor.lo, mul_up(share, add_up(factor.hi, factor.neg_lo))).min(factor.hi)
    slope = ((right <= 0.0) | left.equals(INF)).choose(factor.hi, slope)
    slope = ((left <= 0.0) | right.equals(INF)).choose(factor.lo, slope)
    return (abs(slope) < INF).pick(Span(-slope, slope), some_double(factor))
