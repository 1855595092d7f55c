"""A backward rule for any function of one argument, from its range alone.

An end `a` of an interval may move to `p` if the range over `[a, p]` misses the target. That test is
all that rigour needs. The points `p` come from regula falsi on the distance between range and
target, with the scaling of Anderson and Bjorck (1973), and so converge on the first solution.
"""

from __future__ import annotations

from collections.abc import Callable

from ..engine.instruction import instruction
from ..engine.lanes import Lanes, Span
from .arithmetic import INF, and_below, if_positive, meet, unless_empty
from .exact import LARGEST
from .value import Value

_FAMILY = "bracketing"
#: For each step, the least share of the bracket on either side of the new point. The early steps
#: then make progress however curved the function is; the later ones converge.
_GUARDS = (0.25, 0.125, 2.0**-6, 0.0, 0.0, 0.0, 0.0, 0.0)
#: A point is at most this many times `1 + abs(a)` past `a`, which matters in an unbounded bracket.
_REACH = 64.0
#: Points are set back by this share of their size, so that one that has converged passes the test.
_SETBACK = 2.0**-47

# `gaps` holds the distances from the target up to the ranges that end at the two ends of the
# bracket: its upper end is that of `a`, which is positive, and its lower end that of the other.


def _gap(values: Span, target: Span) -> Lanes:
    """Positive only if all the values are above the target."""
    return values.lo - target.hi


@instruction(_FAMILY)
def _lower_end(x: Span) -> Span:
    end = x.lo.at_least(-LARGEST)
    return Span(-end, end)


@instruction(_FAMILY)
def _first_gaps(at_start: Span, values: Span, target: Span) -> Span:
    # At a pole there is no value, and the gap is infinite.
    return Span((-_gap(values, target)).max(0.0), _gap(at_start, target).min(INF).max(0.0))


@instruction(_FAMILY)
def _trial(bracket: Span, gaps: Span, guard: Span) -> Span:
    a, total = bracket.lo.at_least(-LARGEST), gaps.neg_lo + gaps.hi
    share = (total < INF).choose(gaps.hi / total, 0.5).max(guard.hi).min(1.0 - guard.hi)
    p = a + (share * (bracket.hi - a)).min((abs(a) + 1.0) * _REACH)
    return Span(bracket.neg_lo, abs(p).fma(-_SETBACK, p).max(a).min(bracket.hi))


@instruction(_FAMILY)
def _next_bracket(bracket: Span, trial: Span, values: Span, target: Span) -> Span:
    return (_gap(values, target) > 0.0).pick(Span(-trial.hi, bracket.hi), trial)


@instruction(_FAMILY)
def _next_gaps(gaps: Span, values: Span, target: Span) -> Span:
    gap = _gap(values, target)
    size = abs(gap).min(INF)
    return (gap > 0.0).pick(Span(gaps.neg_lo, size), Span(size, gaps.hi))


@instruction(_FAMILY)
def _scaled_gaps(bracket: Span, gaps: Span, new_bracket: Span, new_gaps: Span) -> Span:
    """The new gaps, with that of the end that stayed scaled by the ratio of two secants' slopes."""
    rose = new_bracket.neg_lo < bracket.neg_lo
    step = (bracket.neg_lo - new_bracket.neg_lo) + (bracket.hi - new_bracket.hi)
    change = (gaps.neg_lo - new_gaps.neg_lo) + (gaps.hi - new_gaps.hi)
    ratio = change * (bracket.hi + bracket.neg_lo) / (step * (gaps.neg_lo + gaps.hi))
    ratio = ((ratio > 0.0) & (ratio < INF)).choose(ratio, 0.5)
    neg_lo, hi = new_gaps
    return rose.pick(Span(neg_lo * ratio, hi), Span(neg_lo, hi * ratio))


def _raised(function: Callable[[Value], Value], x: Value, values: Value, h: Value) -> Value:
    """`x` with a higher lower end. `values` is the range over `x`."""
    at_start = function(_lower_end(x))
    is_below = h - at_start

    def upright(y: Value) -> Value:
        return if_positive(is_below, -y, y)

    target, bracket = upright(h), x
    scaled = gaps = _first_gaps(upright(at_start), upright(values), target)
    for guard in _GUARDS:
        trial = _trial(bracket, scaled, x.lift(guard))
        found = upright(function(trial))
        new = _next_bracket(bracket, trial, found, target), _next_gaps(gaps, found, target)
        scaled = _scaled_gaps(bracket, gaps, *new)
        bracket, gaps = new
    return meet(x, -and_below(-bracket))


def narrow_by_search(function: Callable[[Value], Value], x: Value, h: Value) -> Value:
    """A subset of `x` that keeps every point with a value in `h`, given the function's range."""
    values = function(x)
    lower, upper = _raised(function, x, values, h), -_raised(lambda t: function(-t), -x, values, h)
    return unless_empty(meet(lower, upper), meet(values, h))
