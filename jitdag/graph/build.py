"""The public ways to make variables, constants and constraints."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..engine.fpstate import nearest
from ..errors import InputError
from ..ops.piecewise import MAXIMUM
from .arrays import holds_expressions, symbolic
from .dag import written_with
from .evaluate import enclosure
from .expr import Constraint, Expr, as_expr, named_variable, number, unknown_between, written
from .node import NUMBER, VARIABLE
from .numbers import from_text, infinity
from .stand_in import unwrapped

MAX_VARIABLES = 1_000_000


def variable(name: str) -> Expr:
    """The variable of that name. Two variables with one name are the same.

    Parameters
    ----------
    name : str

    Returns
    -------
    Expr

    Examples
    --------
    >>> jd.variable("x") ** 2 + 1
    x**2 + 1
    """
    if not isinstance(name, str):
        raise TypeError(f"a variable's name must be text, not {type(name).__name__}")
    if not name.strip():
        raise InputError("a variable's name must not be blank")
    return named_variable(str(name))


def variables(names: str | Iterable[str], count: int | None = None) -> list[Expr]:
    """Several variables.

    Parameters
    ----------
    names : str, or a list of them
        Text is split at spaces and commas.
    count : int, optional
        Makes so many numbered variables from the one name.

    Returns
    -------
    list of Expr
        `numpy.stack` makes it an array that can be compared.

    Examples
    --------
    >>> jd.variables("x y"), jd.variables("v", 3)
    ([x, y], [v[0], v[1], v[2]])
    """
    if count is None:
        listed = names.replace(",", " ").split() if isinstance(names, str) else names
        return [variable(name) for name in listed]
    if not 0 <= operator.index(count) <= MAX_VARIABLES:
        raise InputError(f"the number of variables must be from 0 to {MAX_VARIABLES}, not {count}")
    stem = variable(names).name  # type: ignore[arg-type]
    return [named_variable(f"{stem}[{k}]") for k in range(count)]


def variable_list(given: Any, ordered: bool = True) -> tuple[Expr, ...]:
    """Check the `variables` argument of a function or a problem."""
    listed = (
        [given]
        if isinstance(given, Expr)
        else variables(given)
        if isinstance(given, str)
        else given
    )
    if not isinstance(listed, Iterable):
        raise TypeError(f"variables must be a list of variables, not {type(given).__name__}")
    if ordered and isinstance(listed, set | frozenset):
        raise TypeError("variables must be a list, as a set has no order to match a box's sides")
    found: dict[Expr, None] = {}
    for position, entry in enumerate(listed):
        node = variable(entry) if isinstance(entry, str) else entry
        if not isinstance(node, Expr) or node.op is not VARIABLE:
            raise InputError(f"variables[{position}] is not a variable: {node!r}")
        if node in found:
            raise InputError(f"variables[{position}] repeats the variable {node.name!r}")
        found[node] = None
    return tuple(found)


def _exact_expr(value: Any) -> Expr:
    return number(from_text(value)) if isinstance(value, str) else as_expr(value)


@nearest
def const(lo: Any, hi: Any = None) -> Expr:
    """An exact constant or, with two arguments, one unknown number between them.

    Parameters
    ----------
    lo, hi : number or str
        A float means that double; text, `int`, `Fraction` and `Decimal` mean the exact number.

    Returns
    -------
    Expr
        Each call with two bounds makes a new unknown number.

    Examples
    --------
    >>> print(jd.Interval(jd.const("1/3")))
    [0.3333333333333333, 0.33333333333333338]
    >>> jd.const(1, 2) * jd.variable("x")
    const(1, 2)*x
    """
    ends: list[Any] = [
        infinity(end) or _exact_expr(end) for end in ((lo,) if hi is None else (lo, hi))
    ]
    if any(isinstance(end, Expr) and not end.is_constant for end in ends):
        raise InputError("a constant cannot depend on a variable")
    if hi is None or ends[0] is ends[1]:
        return as_expr(ends[0])
    lower, upper = (enclosure(end) if isinstance(end, Expr) else (end, end) for end in ends)
    if not lower[0] <= upper[1] or lower[0] == math.inf or upper[1] == -math.inf:
        raise InputError(f"const({lo}, {hi}): no number lies between these bounds")
    return unknown_between(lower[0], upper[1])


@nearest
def within(expr: Any, lo: Any, hi: Any = ...) -> Any:
    """The constraint `lo <= expr <= hi`, or an array of them.

    Parameters
    ----------
    expr : Expr, Function or array_like
    lo, hi : number, text, Expr, None or array_like
        `None` or an infinity is no bound. Arrays and Series broadcast. A single `Interval`, in place
        of the two, gives both.

    Returns
    -------
    Constraint, or an array of them

    Examples
    --------
    >>> x, y = jd.variables("x y")
    >>> jd.within(x * y, 0, 2)
    within(x*y, 0, 2)
    >>> list(jd.within([x, y], [0, None], 1))
    [within(x, 0, 1), y <= 1]
    """
    if hi is ...:
        if not hasattr(lo, "hull"):
            raise TypeError("within() takes a lower and an upper bound, or one Interval")
        lo, hi = lo.lo, lo.hi
    parts = [unwrapped(part) for part in (expr, lo, hi)]
    if not any(isinstance(part, list | tuple) or getattr(part, "ndim", 0) for part in parts):
        return _within(*(part[()] if isinstance(part, np.ndarray) else part for part in parts))
    arrays = [np.asarray(part, dtype=object) for part in parts]
    try:
        np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise InputError(f"within(): the shapes {shapes} do not broadcast together") from None
    with np.errstate(all="ignore"):
        return symbolic(np.frompyfunc(_within, 3, 1)(*arrays))


def _within(expr: Any, lo: Any, hi: Any) -> Constraint:
    lo, hi = -math.inf if lo is None else lo, math.inf if hi is None else hi
    if infinity(lo) == math.inf or infinity(hi) == -math.inf:
        raise InputError(f"within(..., {lo}, {hi}): no number lies between these bounds")
    expr = as_expr(expr)
    lower, upper = (None if infinity(end) else _exact_expr(end) for end in (lo, hi))
    if lower is not None and upper is not None:
        if lower.op is NUMBER and upper.op is NUMBER and lower.data > upper.data:
            raise InputError(f"within(..., {lo}, {hi}): the lower bound is above the upper one")
        if not (lower.is_constant and upper.is_constant):
            return expr == lower if lower is upper else MAXIMUM(lower - expr, expr - upper) <= 0
    elif lower is not None:
        return expr >= lower
    elif upper is not None:
        return expr <= upper
    return Constraint(expr, lower, upper)


@nearest
def substitute(model: Any, values: Mapping[Any, Any]) -> Any:
    """What writing a model with values for some variables gives: `x**k` becomes `x**2`, for any base.

    Parameters
    ----------
    model : Expr, Constraint or Function, or a list of expressions and constraints
    values : mapping
        For each variable an expression, a number, or an `Interval` for one unknown number inside it.

    Returns
    -------
    Expr or Constraint, or a list of them

    Examples
    --------
    >>> x, k = jd.variables("x k")
    >>> jd.substitute(x**k, {k: 2})
    x**2
    """
    targets = variable_list(list(values))
    replacements = dict(zip(targets, map(_exact_expr, values.values()), strict=True))
    model = unwrapped(model)
    many = isinstance(model, Iterable) and not isinstance(model, str)
    listed = list(model) if many else [model]
    bodies = [entry.expr if isinstance(entry, Constraint) else as_expr(entry) for entry in listed]
    results = [
        Constraint(new, old.lower, old.upper, old.strict) if isinstance(old, Constraint) else new
        for old, new in zip(listed, written_with(bodies, replacements), strict=True)
    ]
    return results if many else results[0]


def where(constraint: Constraint, a: Any, b: Any) -> Expr:
    """`a` where the constraint holds, else `b`. The one that is not chosen need not be defined.

    Parameters
    ----------
    constraint : Constraint, or an array of them
    a, b : Expr, number or array_like

    Returns
    -------
    Expr, or an array of them

    Examples
    --------
    >>> x = jd.variable("x")
    >>> jd.Function(jd.where(x > 0, jd.log(x), 0), [x])([[-1], [1]])
    array([0., 0.])
    """
    if holds_expressions(constraint) and any(isinstance(x, np.ndarray) for x in (constraint, a, b)):
        return np.where(symbolic(constraint), a, b)  # type: ignore[return-value]
    if not isinstance(constraint, Constraint):
        raise TypeError(
            f"where() takes a constraint such as x <= 0, not {type(constraint).__name__}"
        )
    a, b = as_expr(a), as_expr(b)
    return written(constraint.select(a, b), constraint.expr, a, b)
