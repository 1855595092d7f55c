"""The mathematical functions, on expressions and on intervals. Plain numbers become constants."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from .graph.arrays import symbolic
from .graph.expr import Expr, as_expr
from .interval import Interval
from .ops import OPERATIONS


def call(name: str, *args: Any) -> Any:
    """Apply the operation of that name to expressions, intervals or arrays of either."""
    operation = OPERATIONS[name]
    if len(args) != operation.arity:
        raise TypeError(f"{name}() takes {operation.arity} argument(s), not {len(args)}")
    if any(isinstance(arg, Interval) for arg in args):
        first, *rest = args
        return (first if isinstance(first, Interval | Expr) else Interval(first)).apply(
            operation, *rest
        )
    if any(isinstance(arg, list | tuple | np.ndarray) and np.ndim(arg) for arg in args):
        arrays = [np.array(arg, dtype=object) for arg in args]
        return symbolic(np.frompyfunc(lambda *entries: call(name, *entries), len(args), 1)(*arrays))
    return operation(*map(as_expr, args))


def _function(name: str, meaning: str, variadic: bool = False) -> Callable[..., Any]:
    def function(*args: Any) -> Any:
        if variadic and len(args) > 2:
            return reduce(function, args)
        return call(name, *args)

    function.__name__ = function.__qualname__ = name
    function.__doc__ = f"{meaning}, of expressions or of intervals."
    return function


sqr = _function("sqr", "The square")
sqrt = _function("sqrt", "The square root, for x >= 0")
cbrt = _function("cbrt", "The real cube root")
exp = _function("exp", "The exponential")
exp2 = _function("exp2", "2**x")
exp10 = _function("exp10", "10**x")
expm1 = _function("expm1", "exp(x) - 1")
log = _function("log", "The natural logarithm, for x > 0")
log2 = _function("log2", "The logarithm to base 2, for x > 0")
log10 = _function("log10", "The logarithm to base 10, for x > 0")
log1p = _function("log1p", "log(1 + x), for x > -1")
sin = _function("sin", "The sine")
cos = _function("cos", "The cosine")
tan = _function("tan", "The tangent")
asin = _function("asin", "The inverse sine, on [-1, 1]")
acos = _function("acos", "The inverse cosine, on [-1, 1]")
atan = _function("atan", "The inverse tangent")
atan2 = _function("atan2", "atan2(y, x): the angle in (-pi, pi] of a point other than the origin")
sinh = _function("sinh", "The hyperbolic sine")
cosh = _function("cosh", "The hyperbolic cosine")
tanh = _function("tanh", "The hyperbolic tangent")
asinh = _function("asinh", "The inverse hyperbolic sine")
acosh = _function("acosh", "The inverse hyperbolic cosine, for x >= 1")
atanh = _function("atanh", "The inverse hyperbolic tangent, for -1 < x < 1")
hypot = _function("hypot", "sqrt(x**2 + y**2) without overflow")
abs = _function("abs", "The absolute value")
sign = _function("sign", "-1, 0 or 1")
floor = _function("floor", "The greatest integer at or below x")
ceil = _function("ceil", "The least integer at or above x")
minimum = _function("minimum", "The least of two or more arguments", variadic=True)
maximum = _function("maximum", "The greatest of two or more arguments", variadic=True)
