"""Operators for an object that stands for its expressions, as a `Function` does."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import symbolic


def unwrapped(value: Any) -> Any:
    """The expressions of a stand-in; anything else as it is."""
    return value._expressions() if isinstance(value, StandIn) else value


def expression_array(exprs: Any, shape: tuple[int, ...]) -> Any:
    """An array of that shape, or the one expression for the shape `()`."""
    return symbolic(np.array(exprs, object).reshape(shape)[()])


def _forwarded(rule: Callable[..., Any], swap: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        return rule(*map(unwrapped, operands[::-1] if swap else operands))

    return method


class _Between(tuple[Any, ...]):
    """The constraints of `f == g` or `f != g`. Its truth is by identity, so `f in [g, f]` works."""

    holds: bool

    def __bool__(self) -> bool:
        return self.holds


def _equality(rule: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: StandIn, other: Any) -> Any:
        if other is None or isinstance(other, str):
            return NotImplemented
        try:
            found = rule(self._expressions(), unwrapped(other))
        except (TypeError, ValueError):  # unlike things are unequal
            return NotImplemented
        if not isinstance(other, StandIn):
            return found
        between = _Between(np.array(found, object).flat)
        between.holds = rule(id(self), id(other))
        return between

    return method


class StandIn:
    """Arithmetic on it gives expressions, and comparisons give constraints."""

    __array_ufunc__ = None  # so that an array on the left leaves the operator to us

    def _expressions(self) -> Any:
        """An expression, or an array of them."""
        raise NotImplementedError

    __add__, __radd__ = _forwarded(operator.add), _forwarded(operator.add, swap=True)
    __sub__, __rsub__ = _forwarded(operator.sub), _forwarded(operator.sub, swap=True)
    __mul__, __rmul__ = _forwarded(operator.mul), _forwarded(operator.mul, swap=True)
    __pow__, __rpow__ = _forwarded(operator.pow), _forwarded(operator.pow, swap=True)
    __truediv__, __rtruediv__ = _forwarded(operator.truediv), _forwarded(operator.truediv, True)
    __matmul__, __rmatmul__ = _forwarded(operator.matmul), _forwarded(operator.matmul, swap=True)
    __neg__, __abs__ = _forwarded(operator.neg), _forwarded(operator.abs)
    __le__, __lt__ = _forwarded(operator.le), _forwarded(operator.lt)
    __ge__, __gt__ = _forwarded(operator.ge), _forwarded(operator.gt)
    __eq__, __ne__ = _equality(operator.eq), _equality(operator.ne)
    __hash__ = object.__hash__
