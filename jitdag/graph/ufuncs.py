"""What NumPy's ufuncs mean, as formulas that work on expressions and on intervals alike."""

from __future__ import annotations

import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from ..ops import OPERATIONS, operations_in
from ..ops.gamma import real_loggamma
from ..ops.piecewise import ABS, CEIL, FLOOR, MAXIMUM, MINIMUM, WHERE
from ..ops.polygamma import polygamma
from ..ops.xlogy import ENTROPY, XLOGY
from .expr import Expr, integer_power, pi
from .node import NUMBER


def _rint(x: Any) -> Any:
    """Ties go to the even integer: the first term steps up at a tie, the second just after one."""
    return FLOOR((x + 0.5) / 2) + CEIL((x - 0.5) / 2)


def any_base_power(
    base: Expr, exponent: Expr, is_whole: bool = False, may_be_negative: bool = True
) -> Expr:
    """The `pow` of C: a real power, but `0**0` is 1, and a whole exponent takes a negative base."""
    power = base**exponent
    if exponent.op is NUMBER:
        return integer_power(base, exponent.data) if type(exponent.data) is int else power
    power = WHERE(MAXIMUM(ABS(base), ABS(exponent)), 1, power)
    if not may_be_negative:
        return power
    whole = exponent if is_whole else FLOOR(exponent)
    size = (-base) ** whole
    signed = WHERE(whole - 2 * FLOOR(whole / 2), size, -size)
    if not is_whole:
        signed = signed + 0 * (whole - exponent) ** 0.5  # defined at whole exponents only
    return WHERE(-base, power, signed)


#: By the ufunc's name. All arguments must be of one algebra.
FORMULAS: dict[str, Callable[..., Any]] = {
    **operations_in("numpy"),
    **dict.fromkeys(("positive", "conjugate"), operator.pos),
    **dict.fromkeys(("power", "float_power"), operator.pow),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * pi / 180),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * 180 / pi),
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "clip": lambda x, lo, hi: MINIMUM(MAXIMUM(x, lo), hi),
    "floor_divide": lambda a, b: FLOOR(a / b),
    "remainder": lambda a, b: a - b * FLOOR(a / b),
    "trunc": lambda x: FLOOR(MAXIMUM(x, 0)) + CEIL(MINIMUM(x, 0)),
    "rint": _rint,
    # Those of scipy.special that are short formulas.
    "psi": polygamma(0),
    "loggamma": real_loggamma,
    "erfcx": lambda x: OPERATIONS["exp"](x**2) * OPERATIONS["erfc"](x),
    "log_ndtr": lambda x: OPERATIONS["log"](OPERATIONS["ndtr"](x)),
    "log_expit": lambda x: -OPERATIONS["logaddexp"](-x, 0),
    "xlog1py": lambda x, y: XLOGY(x, 1 + y),
    "rel_entr": lambda x, y: -ENTROPY(x) - XLOGY(x, y) + 0 * y**0.5,
    "expit": lambda x: 1 / (1 + OPERATIONS["exp"](-x)),
    "logit": lambda x: OPERATIONS["log"](x) - OPERATIONS["log1p"](-x),
}

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
}


def vector_norm(x: Any, order: Any, axis: Any, keepdims: bool) -> Any:
    """`numpy.linalg.norm` of an array of either algebra, where it needs no singular values."""
    axes = tuple(range(x.ndim)) if axis is None else axis if isinstance(axis, tuple) else (axis,)
    along = {"axis": axes, "keepdims": keepdims}
    if order is None or (order, len(axes)) in ((2, 1), ("fro", 2)):
        return (x**2).sum(**along) ** 0.5
    if len(axes) == 2 and order in (1, float("inf")):
        summed = abs(x).sum(axis=axes[order != 1], keepdims=True)
        return summed.max(**along)
    if len(axes) != 1 or isinstance(order, str) or order == 0:
        raise TypeError(f"jitdag has no rule for the norm of order {order!r} over {len(axes)} axes")
    if abs(order) == float("inf"):
        return abs(x).max(**along) if order > 0 else abs(x).min(**along)
    return (abs(x) ** order).sum(**along) ** (1 / Fraction(order))
