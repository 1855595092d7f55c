"""Interval constants. Each is one unknown number, and remembers its exact ends."""

from __future__ import annotations

import math

from ...errors import InputError
from ...graph.evaluate import enclosure
from ...graph.expr import Expr, unknown_between
from ...graph.node import INTERVAL, SUM, topological
from ...graph.numbers import normal
from ...ops.exact import enclose
from .. import scalars
from ..limits import Budget
from ..scalars import Scalar

#: The lower and the upper end; `None` is infinite.
Ends = tuple[Scalar | None, Scalar | None]


def doubles(value: Scalar) -> tuple[float, float]:
    """The doubles round a constant; `(inf, -inf)` if it is empty."""
    return enclosure(value) if type(value) is Expr else enclose(value)


def constant(value: Scalar, role: str) -> Scalar:
    if type(value) is Expr and not value.is_constant:
        raise InputError(f"{role} must be constant, but this depends on a variable")
    return value


def empty() -> Expr:
    return unknown_between(math.inf, -math.inf)


class Intervals:
    """The interval constants of one model."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._ends: dict[Expr, Ends] = {}

    def between(self, a: Scalar | None, b: Scalar | None) -> Scalar:
        """A new unknown from the lower end of `a` to the upper end of `b`."""
        lower = None if a is None else self.ends(a)[0]
        upper = None if b is None else self.ends(b)[1]
        if lower is not None and upper is not None:
            exact = type(lower) is not Expr and type(upper) is not Expr
            if lower is upper or (exact and lower >= upper):
                return empty() if exact and lower > upper else lower
        made = unknown_between(
            -math.inf if lower is None else doubles(lower)[0],
            math.inf if upper is None else doubles(upper)[1],
        )
        if made.op is INTERVAL:
            self._ends[made] = lower, upper
        return made

    def copy(self, value: Scalar) -> Scalar:
        """The same set of values, but independent of the original."""
        return self.between(value, value)

    def bounds(self, value: Scalar) -> tuple[Scalar, Scalar]:
        """The ends of a constant as the bounds of a variable; reversed if it is empty."""
        (lo, hi), (lower, upper) = doubles(value), self.ends(value)
        if lo > hi:
            return lo, hi
        return -math.inf if lower is None else lower, math.inf if upper is None else upper

    def ends(self, value: Scalar) -> Ends:
        """The ends of a constant: exact for a written interval or a linear function of one."""
        if type(value) is not Expr:
            return value, value
        if value in self._ends:
            return self._ends[value]
        nodes = topological([value])
        self._budget.spend(len(nodes))
        if not any(node.op is INTERVAL for node in nodes):
            return value, value
        if value.op is SUM and len(value.args) == 1 and value.args[0] in self._ends:
            shift, factor = value.data
            a, b = (
                None if end is None else scalars.total(((1, shift), (factor, end)))
                for end in self._ends[value.args[0]]
            )
            return (a, b) if factor > 0 else (b, a)
        lo, hi = enclosure(value)
        if lo > hi:
            return empty(), empty()
        return None if lo == -math.inf else normal(lo), None if hi == math.inf else normal(hi)

    def point(self, which: str, value: Scalar) -> Scalar:
        """`inf`, `mid` or `sup`."""
        lower, upper = self.ends(constant(value, f"the argument of {which}"))
        needed = {"inf": [lower], "mid": [lower, upper], "sup": [upper]}[which]
        if any(end is None for end in needed):
            raise InputError(f"{which} of this unbounded interval is not a number")
        return scalars.total((1 if len(needed) == 1 else 0.5, end) for end in needed)
