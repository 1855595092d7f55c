"""The gamma function and the logarithm of its size, with poles at 0, -1, -2 and so on.

Between two poles, and to the right of 0, log|gamma| is convex. So on an interval within such a
*branch* it is least at the point nearest to the branch's minimum, and greatest at an end.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ..engine.instruction import instruction
from ..engine.lanes import Lanes, Mask, Span
from ..errors import InputError
from .arithmetic import INF, and_below, emptied, hull, if_within, magnitude, meet
from .bracketing import narrow_by_search
from .exact import LARGEST, Number
from .exponential import EXP
from .kernels import gamma, power
from .kernels.estimate import Estimate, side_by_side
from .kernels.exp import exp_of_sum
from .kernels.sinc import is_odd
from .logarithm import LOG
from .names import Names
from .operation import Univariate
from .polygamma import MAX_ORDER, WithPoles, polygamma, touches_pole
from .rounding import add_up
from .value import Value

#: A point, and 1 for an upper bound on the value there or -1 for one on the value's negative.
Request = tuple[Lanes, float]
#: gamma has overflowed long before this.
_OVERFLOWED = 200.0
#: gamma(n) is a double for the integers from 1 to this.
_LAST_EXACT = 23
#: Factorials are folded up to this; larger ones are enclosed when they are evaluated.
_LAST_FOLDED = 500


def _is_pole(x: Lanes) -> Mask:
    return (x <= 0.0) & x.floor().equals(x)


def _crosses_pole(x: Span) -> Mask:
    return (x.lo < 0.0) & (x.hi.ceil() - x.lo.floor() > 1.0)


def _has_no_value(x: Span) -> Mask:
    return x.is_empty() | (_is_pole(x.lo) & x.lo.equals(x.hi))


def _branch(x: Span) -> Lanes:
    """The n for which `x` starts between -n and 1 - n; 0 if it is not negative."""
    return x.neg_lo.ceil().at_least(0.0)


def _nearest_to_minimum(x: Span, branch: Lanes) -> Lanes:
    listed = (branch + 2.0**52).bits().look_up(gamma.minima())
    place = (branch < gamma.BRANCHES).choose(listed, gamma.GUESSED_OFFSET - branch)
    return place.max(x.lo).min(x.hi)


def _logarithms(requests: Sequence[Request]) -> list[power.Pair]:
    """log|gamma|, moved past the truth to the side that is asked for. It is infinite at a pole."""
    balls = side_by_side(gamma.log_gamma, *((abs(x),) for x, _ in requests))
    pairs = []
    for (x, side), ball in zip(requests, balls, strict=True):
        head, low, radius = (x < 0.0).patch(partial(gamma.reflected, -x, *ball), ball)
        pole = _is_pole(x)
        pairs.append((pole.choose(INF, head), pole.choose(0.0, radius.fma(side, low))))
    return pairs


def _bounds_of_logarithm(*requests: Request) -> list[Lanes]:
    def bound(x: Lanes, side: float, head: Lanes, low: Lanes) -> Lanes:
        def huge() -> tuple[Lanes]:
            value, steps = gamma.log_gamma_huge(x.at_most(LARGEST))
            return (Estimate(value * side, steps).upper(),)

        return (x >= gamma.HUGE).patch(huge, (add_up(head * side, low * side),))[0]

    return [
        bound(*request, *pair)
        for request, pair in zip(requests, _logarithms(requests), strict=True)
    ]


def _bounds_of_size(*requests: Request) -> list[Lanes]:
    def bound(x: Lanes, side: float, size: Estimate) -> Lanes:
        def exactly() -> tuple[Lanes]:
            table = [float(math.factorial(max(n - 1, 0))) for n in range(32)]
            return ((x + 2.0**52).bits().look_up(table) * side,)

        usual = size.upper_of_positive() if side > 0 else -size.lower_of_positive()
        return (x.floor().equals(x) & (x > 0.0) & (x <= _LAST_EXACT)).patch(exactly, (usual,))[0]

    exponents = _logarithms([(x.at_most(_OVERFLOWED), side) for x, side in requests])
    sizes = side_by_side(exp_of_sum, *(power.saturated(*pair) for pair in exponents))
    return [bound(*request, size) for request, size in zip(requests, sizes, strict=True)]


def _on_branch(bounds: Callable[..., list[Lanes]], x: Span) -> Span:
    """The range of log|gamma| or of |gamma|, if `x` is within a branch whose minimum is listed."""
    least = _nearest_to_minimum(x, _branch(x))
    before_end = least < x.hi
    neg_lo, hi = bounds((least, -1.0), (before_end.choose(x.hi, x.lo), 1.0))
    (hi,) = (before_end & (least > x.lo)).patch(lambda: (bounds((x.lo, 1.0))[0].max(hi),), (hi,))
    return Span(neg_lo, touches_pole(x).choose(INF, hi))


@instruction()
def _gamma(x: Span) -> Span:
    branch, size = _branch(x), _on_branch(_bounds_of_size, x)
    # Beyond the listed minima, the value underflows at every double but the poles.
    size = Span((branch < gamma.BRANCHES).choose(size.neg_lo, 0.0), size.hi)
    result = _crosses_pole(x).pick(x.constant(-INF, INF), is_odd(branch).pick(-size, size))
    return emptied(result, _has_no_value(x))


@instruction()
def _lgamma(x: Span) -> Span:
    branch, result = _branch(x), _on_branch(_bounds_of_logarithm, x)

    def across_poles() -> tuple[Lanes]:
        # The minima of the negative branches rise to the right, as gamma(x + 1) = x gamma(x).
        others = (_nearest_to_minimum(x, n) for n in (branch - 1.0, branch.constant(0.0)))
        following, positive = _bounds_of_logarithm(*((point, -1.0) for point in others))
        return (result.neg_lo.max(following).max(positive),)

    def unlisted() -> Span:
        doubt = add_up(x.hi, x.neg_lo).at_most(gamma.GUESSED_OFFSET) * gamma.STEEPEST
        widened = Span(*(add_up(end, doubt) for end in result))
        return ((x.lo < gamma.COARSE) & (x.lo < x.hi)).pick(x.constant(-INF, INF), widened)

    result = Span(*_crosses_pole(x).patch(across_poles, result[:1]), result.hi)
    result = (branch >= gamma.BRANCHES).patch(unlisted, result)
    return emptied(result, _has_no_value(x))


def real_loggamma(x: Any) -> Any:
    """The `loggamma` of SymPy and SciPy, which is real only for x > 0."""
    return LGAMMA(x) + 0 * LOG(x)


def _to_sympy(sympy: Any, made: Any, x: Any) -> Any:
    """SymPy would work out the factorial of a number, however long that takes."""
    return sympy.gamma(x, evaluate=False)


def _from_polygamma(order: Any, x: Any) -> Any:
    """SymPy's derivatives of lgamma, of which the order is an expression."""
    if type(order.data) is not int or not 0 <= order.data <= MAX_ORDER:
        raise InputError(f"the order of polygamma must be an integer from 0 to {MAX_ORDER}")
    return polygamma(order.data)(x)


class _LogGamma(WithPoles):
    name, costly = "lgamma", True
    names = Names(
        "`log(abs(gamma(x)))`, which is SciPy's `gammaln`, off the poles at 0, -1, -2 and so on.",
        "[1, 4] -> [-0.122, 1.792]",
        numpy="gammaln",
        to_sympy=lambda sympy, made, x: sympy.log(
            sympy.Abs(_to_sympy(sympy, made, x), evaluate=False)
        ),
        from_sympy={"loggamma": real_loggamma},
        text="gammaln",
    )

    def range(self, *x: Value) -> Value:
        return _lgamma(x[0])

    def fold(self, *x: Number) -> Number | None:
        return 0 if x[0] in (1, 2) else None

    def derivative(self, x: Any, h: Any) -> Any:
        return polygamma(0)(x)

    def curvature(self, x: Value, h: Value) -> int:
        return 1

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        # For x > 0, lgamma(x) > x - 3: it is convex, and its tangents at 3 and 4 show that.
        bounded = meet(x[0], and_below(hull(h, h.lift(0)) + 3))
        # And gamma(x) = gamma(1 + x) / x > 0.88 / x, which takes an end off the pole at 0.
        off_pole = meet(bounded, -and_below(-0.88 * EXP(-h)))
        bounded = if_within(bounded, h.interval(0.0, INF), off_pole, bounded)
        return [narrow_by_search(self.range, bounded, h)]


class _Gamma(WithPoles):
    name, costly = "gamma", True
    names = Names(
        "The gamma function, off its poles at 0, -1, -2 and so on.",
        "[1, 4] -> [0.885, 6.000]",
        numpy="gamma",
        sympy="gamma",
        to_sympy=_to_sympy,
        from_sympy={
            "factorial": lambda x: GAMMA(x + 1),
            "polygamma": _from_polygamma,
        },
        latex=r"\Gamma",
    )

    def range(self, *x: Value) -> Value:
        return _gamma(x[0])

    def fold(self, *x: Number) -> Number | None:
        whole = 0 < x[0] <= _LAST_FOLDED and x[0] == int(x[0])
        return math.factorial(int(x[0]) - 1) if whole else None

    def derivative(self, x: Any, h: Any) -> Any:
        return h * polygamma(0)(x)

    def curvature(self, x: Value, h: Value) -> Value:
        return h

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        # It is positive right of 0, and negative between -1 and 0.
        left, right = h.interval(-INF, 0.0), h.interval(0.0, INF)
        kept = if_within(h, left, meet(x[0], left), x[0])
        past_negative = if_within(kept, h.interval(-1.0, INF), meet(kept, right), kept)
        return LGAMMA.narrow([if_within(h, right, past_negative, kept)], LOG(magnitude(h)))


LGAMMA: Univariate = _LogGamma().register()
GAMMA: Univariate = _Gamma().register()
