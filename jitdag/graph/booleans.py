"""Comparisons as NumPy's booleans, which are numbers in some calls and truth values in others."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any

import numpy as np

from .expr import Constraint, Expr, as_expr
from .node import NUMBER, SUM

BOOLEANS = (Constraint, bool, np.bool_)
_FACTORS = (Expr, Constraint, Real)
_WHOLE = (NUMBER, SUM, "where", "mul", "sqr", "abs", "minimum", "maximum", "floor", "ceil")
#: No dtype holds more, and bounds must not grow without end.
_LARGEST_COUNT = 2**64
_tracing = ContextVar("tracing", default=False)


class Indicator(Constraint):
    """A boolean that arithmetic made, such as `(x > 0) * (y > 0)`. It also serves as 1 or 0."""

    __slots__ = ("number",)
    number: Expr

    def as_constant(self) -> Expr:  # how `as_expr` converts what is not an expression
        return real(self)


def real(entry: Any) -> Expr:
    """An entry as an expression; a condition counts as 1 or 0, as a boolean does."""
    if isinstance(entry, Indicator):
        return entry.number
    if isinstance(entry, Constraint):
        return entry.select(as_expr(1), as_expr(0))
    return as_expr(entry)


def condition(entry: Any) -> Constraint:
    """That an entry is true, or not zero."""
    return entry if isinstance(entry, Constraint) else ~(real(entry) == 0)


def indicator(entry: Any) -> Any:
    """An entry as a boolean."""
    if isinstance(entry, BOOLEANS):
        return entry
    if not isinstance(entry, Expr):
        return bool(entry)
    found = condition(entry)
    made = Indicator(found.expr, found.lower, found.upper, found.strict)
    made.number = entry if (ends := count_range(entry)) and {*ends} <= {0, 1} else real(found)
    return made


def count_range(root: Expr) -> tuple[int, int] | None:
    """Bounds on an expression that conditions and whole arithmetic make of integers; else `None`."""
    ends: dict[Expr, tuple[int, int]] = {}
    stack = [root]
    while stack:
        node = stack[-1]
        name = getattr(node.op, "name", node.op)
        numbers = node.data if name == SUM else [node.data] * (name == NUMBER)
        if name not in _WHOLE or any(type(c) is not int for c in numbers):
            return None
        args = node.args[name == "where" :]
        if waiting := [arg for arg in args if arg not in ends]:
            stack += waiting
            continue
        sides = [ends[arg] for arg in args]
        if numbers:
            terms = [sorted((c * a, c * b)) for c, (a, b) in zip(numbers[1:], sides, strict=True)]
            values = [numbers[0] + sum(term[k] for term in terms) for k in (0, 1)]
        elif name == "mul":
            values = [a * b for a in sides[0] for b in sides[1]]
        else:
            values = [end for side in sides for end in side]
            if name in ("abs", "sqr"):
                values = [0, *(abs(end) ** (1 + (name == "sqr")) for end in values)]
        ends[stack.pop()] = min(values), max(values)
        if max(map(abs, values)) > _LARGEST_COUNT:
            return None
    return ends[root]


@contextmanager
def tracing() -> Iterator[None]:
    """Inside, a single comparison has the operators of a `numpy.bool`."""
    token = _tracing.set(True)
    try:
        yield
    finally:
        _tracing.reset(token)


def _operator(ufunc: Any, otherwise: Any, swap: bool) -> Callable[..., Any]:
    def method(self: Constraint, *others: Any) -> Any:
        if not _tracing.get():
            return otherwise(self, *others)
        if any(other is None or isinstance(other, str) for other in others):
            return NotImplemented
        if ufunc is np.multiply and type(self) is Constraint and isinstance(others[0], _FACTORS):
            factor = real(others[0])
            product = otherwise(self, factor) + 0 * factor  # 0 times NaN is no value
            return indicator(product) if isinstance(others[0], BOOLEANS) else product
        # A plain array of objects calls these for its `sum` and `diff`, which mean something else.
        if ufunc in (np.add, np.subtract) and isinstance(others[0], BOOLEANS):
            raise TypeError(
                "a sum or difference of two single comparisons is ambiguous: "
                "write a | b for 'or', and 1 * a + 1 * b to count"
            )
        return ufunc(*others, self) if swap else ufunc(self, *others)

    return method


def _unsupported(self: Constraint, *others: Any) -> Any:
    if not others:
        raise TypeError("a constraint is no number; write jitdag.where(constraint, 1, 0)")
    return NotImplemented


def _add_operators() -> None:
    paired: dict[str, Any]
    single: dict[str, Any]
    paired = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide}
    paired |= {"pow": np.power, "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor}
    single = {"eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal}
    single |= {"gt": np.greater, "ge": np.greater_equal, "abs": np.absolute}
    for prefix, table in (("", paired | single), ("r", paired)):
        for name, ufunc in table.items():
            dunder = f"__{prefix}{name}__"
            own = getattr(Constraint, dunder) if dunder in dir(Constraint) else _unsupported
            method = _operator(ufunc, own, swap=bool(prefix))
            if name in ("and", "or", "xor"):  # their ufuncs come back here
                method = _connective(own, method)
            setattr(Constraint, dunder, method)


def _connective(own: Any, general: Any) -> Callable[..., Any]:
    return lambda self, other: (own if isinstance(other, Constraint) else general)(self, other)


_add_operators()
