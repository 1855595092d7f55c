"""The instructions that all programs are made of: arithmetic and set operations, all tightest.

Empty operands give empty results unless a docstring says otherwise. Infinity is a bound and never a
member, so zero times an unbounded interval is zero.
"""

import math

from ..engine.instruction import instruction
from ..engine.lanes import Mask, Span
from .rounding import add_up, div_up, mul_up

INF = math.inf
#: These are compiled together, so that a new model finds all of them ready.
CORE = "arithmetic"


def emptied(x: Span, where: Mask) -> Span:
    ones = where.as_bits()  # all bits set is a NaN
    return Span((x.neg_lo.bits() | ones).as_double(), (x.hi.bits() | ones).as_double())


def checked(x: Span) -> Span:
    """`x`, or empty where its ends have crossed or one of them is NaN."""
    return emptied(x, ~(x.lo <= x.hi))


def holds_zero(x: Span) -> Mask:
    return (x.neg_lo >= 0.0) & (x.hi >= 0.0)


def is_zero(x: Span) -> Mask:
    return x.neg_lo.equals(0.0) & x.hi.equals(0.0)


def is_within(x: Span, outer: Span) -> Mask:
    """Where `x` is a subset of `outer` and not empty."""
    return (x.neg_lo <= outer.neg_lo) & (x.hi <= outer.hi)


@instruction(CORE, commutes=True)
def add(x: Span, y: Span) -> Span:
    return Span(add_up(x.neg_lo, y.neg_lo), add_up(x.hi, y.hi))


def _multiply(x: Span, y: Span, infinity_is_member: bool) -> Span:
    if x.hi.trace.hopes is not None:  # many models have only positive factors
        x.hi.trace.hopes.append(x.neg_lo.max(y.neg_lo) < 0.0)
        return Span(mul_up(x.neg_lo, y.lo), mul_up(x.hi, y.hi))
    finite = x.is_finite and y.is_finite
    if finite and x.is_thin and y.is_thin:
        return Span(mul_up(x.neg_lo, y.hi), mul_up(x.hi, y.hi))
    if finite and (x.is_thin or y.is_thin):
        number, other = (x.hi, y) if x.is_thin else (y.hi, x)
        return Span(*(mul_up(abs(number), end) for end in number.sign_bit().pick(-other, other)))
    # x*y is the hull of hi(x)*y and lo(x)*y, and a negative factor exchanges the ends of y.
    by_hi, by_lo = x.hi.sign_bit().pick(-y, y), x.neg_lo.sign_bit().pick(y, -y)
    a, b = (mul_up(abs(x.hi), end) for end in by_hi)
    c, d = (mul_up(abs(x.neg_lo), end) for end in by_lo)

    def zero_times_infinity() -> Span:
        ends = [product.is_nan().choose(0.0, product) for product in (a, b, c, d)]
        span = Span(ends[0].max(ends[2]), ends[1].max(ends[3]))
        if infinity_is_member:
            span = (is_zero(x) | is_zero(y)).pick(x.constant(-INF, INF), span)
        return emptied(span, x.hi.is_nan(y.hi))

    usual = Span(a.max(c), b.max(d))
    if finite:
        return usual
    return (a.is_nan(b) | c.is_nan(d)).patch(zero_times_infinity, usual)


@instruction(CORE, commutes=True, hopeful=True)
def mul(x: Span, y: Span) -> Span:
    return _multiply(x, y, infinity_is_member=False)


@instruction(CORE, commutes=True)
def chain(x: Span, y: Span) -> Span:
    """A product of derivatives: an unbounded one may be infinite, and 0 times that is anything."""
    return _multiply(x, y, infinity_is_member=True)


@instruction(CORE, constants=(1,))
def times(x: Span, factor: Span) -> Span:
    """`x * factor` for a constant factor that is one positive double."""
    return Span(mul_up(x.neg_lo, factor.hi), mul_up(x.hi, factor.hi))


@instruction(CORE, constants=(1,))
def scale(x: Span, factor: Span) -> Span:
    """`x * factor` for a constant factor that is positive and bounded."""
    return Span(*(mul_up(end, end.sign_bit().choose(factor.lo, factor.hi)) for end in x))


@instruction(CORE, constants=(1,))
def shrink(x: Span, divisor: Span) -> Span:
    """`x / divisor` for a divisor that is positive, and constant if this is a row."""
    return Span(*(div_up(end, end.sign_bit().choose(divisor.hi, divisor.lo)) for end in x))


@instruction(CORE)
def magnitude(x: Span) -> Span:
    """`abs(x)`."""
    return Span(x.neg_lo.min(x.hi).at_most(0.0), x.neg_lo.max(x.hi))


@instruction(CORE)
def square(x: Span) -> Span:
    size = x if x.is_thin else magnitude(x)
    return Span(mul_up(size.neg_lo, size.lo), mul_up(size.hi, size.hi))


@instruction(CORE)
def div(x: Span, y: Span) -> Span:
    """`x / y` where `y` is not zero: `div_empty` of Vu, Schichl and Sam-Haroud (2009)."""
    negative = y.hi <= 0.0
    x, y = negative.pick(-x, x), negative.pick(-y, y)
    least = abs(y.neg_lo)
    quotient = Span(*(div_up(end, (end < 0.0).choose(y.hi, least)) for end in x))

    def near_zero() -> Span:
        # An end that is zero stays zero, and dividing by an end that is zero gave infinity.
        result = Span(*(end.is_nan().choose(0.0, end) for end in quotient))
        result = ((y.neg_lo > 0.0) & ~is_zero(x)).pick(x.constant(-INF, INF), result)
        return emptied(result, x.hi.is_nan(y.hi) | is_zero(y))

    return (~(y.neg_lo < 0.0)).patch(near_zero, quotient)


@instruction(CORE)
def div_star(x: Span, y: Span) -> Span:
    """The hull of all `t` with `t * y = x`."""
    return (holds_zero(x) & holds_zero(y)).pick(x.constant(-INF, INF), div(x, y))


@instruction(CORE)
def div_real(x: Span, y: Span) -> Span:
    """`x / y`, or the whole line if `y` holds zero."""
    return (holds_zero(y) & ~x.is_empty()).pick(x.constant(-INF, INF), div(x, y))


@instruction(CORE, commutes=True)
def meet(x: Span, y: Span) -> Span:
    """The intersection. A NaN in either operand reaches one end, where `checked` sees it."""
    return checked(Span(x.neg_lo.min(y.neg_lo), y.hi.min(x.hi)))


@instruction(CORE, commutes=True)
def hull(x: Span, y: Span) -> Span:
    """The hull of the union; empty only if both are."""
    return y.is_empty().pick(x, Span(x.neg_lo.max(y.neg_lo), x.hi.max(y.hi)))


@instruction(CORE)
def narrow_factor(x: Span, product: Span, other: Span) -> Span:
    """The hull of the `t` in `x` with `t * other = product`, minding the gap round zero."""
    negative = other.hi < 0.0
    top, bottom = negative.pick(-product, product), negative.pick(-other, other)
    usual = meet(x, shrink(top, bottom))

    def beside_gap() -> Span:
        # With product > 0 >= lo(other), t is at least lo(product)/hi(other) or at most the mirror.
        flip = product.hi < 0.0
        least, factor = flip.choose(product.hi, product.neg_lo), flip.pick(-other, other)
        right, left = (div_up(least, abs(end)) for end in (factor.hi, factor.neg_lo))
        whole = x.hi.constant(INF)
        right_part = emptied(meet(x, Span(right, whole)), factor.hi.equals(0.0))
        left_part = emptied(meet(x, Span(whole, left)), factor.neg_lo.equals(0.0))
        return hull(left_part, right_part)

    touches_zero = holds_zero(other)
    result = touches_zero.pick(x, usual)
    return (touches_zero & ~holds_zero(product)).patch(beside_gap, result)


@instruction(CORE)
def narrow_magnitude(x: Span, size: Span) -> Span:
    """The hull of the `t` in `x` with `abs(t)` in `size`, which is not negative."""
    return hull(meet(x, size), meet(x, -size))


@instruction(CORE)
def or_entire(x: Span) -> Span:
    """The whole line where `x` is empty."""
    return Span(x.neg_lo.min(INF), x.hi.min(INF))


@instruction(CORE)
def unless_empty(x: Span, witness: Span) -> Span:
    """`x`, or empty where the witness is."""
    return emptied(x, witness.is_empty())


@instruction(CORE)
def if_positive(test: Span, yes: Span, no: Span) -> Span:
    """`yes` where all of `test` is above zero, else `no` (also where `test` is empty)."""
    return (test.neg_lo < 0.0).pick(yes, no)


@instruction(CORE)
def if_within(x: Span, outer: Span, yes: Span, no: Span) -> Span:
    """`yes` where `x` is a subset of `outer` and not empty, else `no`."""
    return is_within(x, outer).pick(yes, no)


@instruction(CORE)
def if_thin(x: Span, yes: Span, no: Span) -> Span:
    return x.lo.equals(x.hi).pick(yes, no)


@instruction(CORE)
def if_empty(x: Span, yes: Span, no: Span) -> Span:
    return x.is_empty().pick(yes, no)


@instruction(CORE, commutes=True)
def greatest(x: Span, y: Span) -> Span:
    """`max(x, y)`."""
    return emptied(Span(x.neg_lo.min(y.neg_lo), x.hi.max(y.hi)), x.hi.is_nan(y.hi))


@instruction(CORE)
def upper_end(x: Span) -> Span:
    """The thin interval at `hi(x)`; empty if that is infinite."""
    return emptied(Span(-x.hi, x.hi), x.hi.equals(INF))


@instruction(CORE)
def and_below(x: Span) -> Span:
    """`[-inf, hi(x)]`."""
    return Span(x.neg_lo.at_least(INF), x.hi)


@instruction(CORE)
def midpoint(x: Span) -> Span:
    """A thin interval at a double of `x`: near its middle, or nearest to 0 if it is unbounded."""
    middle = add_up(mul_up(x.hi, 0.5), mul_up(x.lo, 0.5))
    middle = (abs(middle) < INF).choose(middle, 0.0).max(x.lo).min(x.hi)
    return Span(-middle, middle)
