"""Operations as functions that take expressions, intervals, numbers and arrays of them."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import reduce
from inspect import Parameter, Signature
from typing import Any

import numpy as np

from ..graph.arrays import symbolic
from ..graph.expr import Expr, as_expr
from ..ops import OPERATIONS
from .array import Interval

_DOCSTRING = """{summary}

Parameters
----------
{parameters} : Expr, Interval, number or array_like
    A number is an exact constant. Arrays broadcast.

Returns
-------
Interval, Expr or array of Expr
    Of intervals, an enclosure of the values at all their points in the domain, which is empty if
    there is none. Otherwise an expression.

Examples
--------
>>> print(f"{{jd.{name}({arguments}):.3f}}")
{result}
"""


def call(name: str, *args: Any) -> Any:
    """Apply the operation of that name to expressions, intervals or arrays of either."""
    operation = OPERATIONS[name]
    if len(args) != operation.arity:
        raise TypeError(f"{name}() takes {operation.arity} argument(s), not {len(args)}")
    if type(args[0]) is Expr and type(args[-1]) is Expr and len(args) < 3:
        return args[0].apply(operation, *args[1:])
    if any(isinstance(arg, Interval) for arg in args):
        first, *rest = args
        return (first if isinstance(first, Interval | Expr) else Interval(first)).apply(
            operation, *rest
        )
    if any(isinstance(arg, list | tuple | np.ndarray) and np.ndim(arg) for arg in args):
        arrays = [np.array(arg, dtype=object) for arg in args]
        return symbolic(np.frompyfunc(lambda *entries: call(name, *entries), len(args), 1)(*arrays))
    return operation(*map(as_expr, args))


def public_function(name: str) -> Callable[..., Any]:
    """`jd.<name>`, with the docstring and signature that the operation's `Names` give."""
    names, arity = OPERATIONS[name].names, OPERATIONS[name].arity

    def function(*args: Any) -> Any:
        if names.variadic and len(args) > 2:
            return reduce(function, args)
        return call(name, *args)

    parameters = names.parameters or ", ".join("xy"[:arity])
    signature = [Parameter(word, Parameter.POSITIONAL_ONLY) for word in parameters.split(", ")]
    signature += [Parameter("more", Parameter.VAR_POSITIONAL)] * names.variadic
    arguments, result = names.example.split(" -> ")
    function.__doc__ = _DOCSTRING.format(
        name=name,
        summary=names.summary,
        parameters=parameters + ", *more" * names.variadic,
        arguments=re.sub(r"\[(.*?)\]", r"jd.Interval(\1)", arguments),
        result=result,
    )
    function.__name__ = function.__qualname__ = name
    function.__module__ = "jitdag.elementary"  # where pickle finds it
    function.__signature__ = Signature(signature)  # type: ignore[attr-defined]
    return function
