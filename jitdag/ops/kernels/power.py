"""Real powers and roots: the exponential of a product or quotient that is held in two doubles.

The error of the exponent is no fixed number of steps of the result, so the exponent itself is moved
to the safe side. Rounding in `times`, `over` and `moved` is below 2^-100 of the exponent, or
underflows; half of the slack covers the logarithm and the other half that.
"""

import math

from ...engine.lanes import Lanes
from . import log
from .estimate import Estimate, exact_product, quick_sum
from .exp import SATURATION, exp_of_sum

#: A number as a double and a far smaller correction.
Pair = tuple[Lanes, Lanes]
_UNDERFLOW_SLACK = 2.0**-100


def logarithm(x: Lanes) -> Pair:
    """Of x in [0, inf]. Its head has the sign of the true value."""
    head, low = log.precise_log(x)
    return log.with_limits(x, 0.0, head), low


def saturated(head: Lanes, low: Lanes) -> Pair:
    """An exponent cut to the size that matters. NaN is 0: it came from 1^inf, 0^0 or the like."""
    ordinary = abs(head) < SATURATION
    head = head.at_least(-SATURATION).at_most(SATURATION)
    return head.is_nan().choose(0.0, head), ordinary.choose(low, 0.0)


def times(a: Pair, y: Lanes) -> Pair:
    head, error = exact_product(a[0], y)
    return saturated(head, a[1].fma(y, error))


def over(a: Pair, y: Lanes) -> Pair:
    """For y in [+0, inf]. Beyond the cap the quotient is inside the slack."""
    y = y.at_most(2.0**200)
    head = a[0] / y
    return saturated(head, ((-head).fma(y, a[0]) + a[1]) / y)


def moved(exponent: Pair, side: float) -> Pair:
    """A multiple of `logarithm`, moved beyond the true one: up for side 1, down for -1."""
    head, low = exponent
    return head, low + abs(head).fma(side * 2 * log.RELATIVE_ERROR, side * _UNDERFLOW_SLACK)


def root(x: Lanes, n: Lanes, side: Lanes) -> Estimate:
    """An estimate of a number just above (side 1) or below (side -1) x^(1/n), for x >= 0, n >= 3.

    The division shrinks the error of the logarithm to a third, so the quick one will do.
    """
    total, total_low = quick_sum(*log.log_parts(x))
    inverse = 1.0 / n
    head = total * inverse
    low = ((-head).fma(n, total) + total_low).fma(inverse, side * (log.ABSOLUTE_ERROR / 2))
    y = exp_of_sum(head, low)
    return Estimate(((x > 0.0) & (x < math.inf)).choose(y.value, x), y.steps)
