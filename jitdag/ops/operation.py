"""What an operation must say about itself, and what follows from that.

An operation is one object, found by name in `OPERATIONS`. Its rules take and return `Value`s, so they
only write rows of a program; the numbers are in the instructions that they call. Only `partials`
(`derivative` for a function of one argument) is written for *any* algebra: values, expressions, Taylor
series. There, use `+ - * /`, exact numbers, and other operations as functions, such as `SQR(x)`.
Every derivative of every order, symbolic or enclosed, comes from that one rule.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from ..engine.instruction import instruction
from ..engine.lanes import Mask, Span
from .arithmetic import (
    CORE,
    checked,
    div,
    emptied,
    greatest,
    hull,
    if_within,
    is_within,
    meet,
    or_entire,
    upper_end,
)
from .exact import Number
from .names import INTERNAL, Names
from .value import Value

OPERATIONS: dict[str, Operation] = {}

#: Regularity levels, each implying those below. On the whole box the function is proved to be:
#: defined; continuous; infinitely differentiable in a neighbourhood of every point.
UNPROVED, DEFINED, CONTINUOUS, SMOOTH = range(4)


def lowest(levels: Sequence[Value]) -> Value:
    """The least of some regularity levels, each a thin interval."""
    return -reduce(greatest, [-level for level in levels])


def if_at_least(level: Value | None, needed: int, yes: Value, no: Value) -> Value:
    """`yes` where a regularity level reaches `needed`; `None` stands for smooth everywhere."""
    return yes if level is None else if_within(level, yes.interval(needed, SMOOTH), yes, no)


class Operation:
    """A real function of `arity` arguments. It has no value where an argument has none."""

    name: str
    names: Names = INTERNAL
    arity = 1
    commutes = False
    #: Whether it is defined at all real arguments.
    total = True
    #: Whether a derivative can be infinite where the function has a value, as `sqrt` has at 0.
    steep = False
    #: Whether its first argument only makes it jump: that label is 0, or unbounded at a jump.
    steps = False
    #: Whether the backward rule costs far more than a division, and is worth skipping.
    costly = False
    #: The positions of arguments that are not always evaluated. Only `where` has any.
    branches: tuple[int, ...] = ()
    #: The function on NumPy arrays of floats. It never decides a bound.
    point: Callable[..., Any]

    def register(self) -> Any:
        OPERATIONS[self.name] = self
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return operation_named, (self.name,)

    def __repr__(self) -> str:
        return f"<operation {self.name}>"

    def __call__(self, first: Any, *rest: Any) -> Any:
        """Apply the operation in the algebra of its arguments, of which some may be numbers."""
        if hasattr(first, "apply"):
            return first.apply(self, *rest)
        return next(x for x in rest if hasattr(x, "apply")).lift(first).apply(self, *rest)

    def range(self, *x: Value) -> Value:
        """An enclosure of the values at the points of `x` in the domain; empty if there is none."""
        raise NotImplementedError

    def partials(self, x: Sequence[Any], h: Any) -> Sequence[Any]:
        """The partial derivatives at `x`, where the value is `h`, in any algebra.

        An entry may be an exact number. On intervals they must hold all one-sided derivatives at a
        kink, and be unbounded across a jump.
        """
        raise NotImplementedError

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        """Subsets of `x` that keep every point in the domain whose value is in `h`.

        Callers have already intersected `h` with the range over `x`, or over a superset of `x`.
        """
        raise NotImplementedError

    def regularity(self, x: Sequence[Value], h: Value) -> Value | None:
        """The level proved on the box `x`, as a thin interval; `None` if always `SMOOTH`.

        Where an argument is empty it may be any level, but not empty itself.
        """
        return None

    def fold(self, *x: Number) -> Number | None:
        """The exact value at exact arguments, where that is rational and cheap to find."""
        return None

    def simplified(self, x: Sequence[Any], numbers: Sequence[Number | None]) -> Any:
        """A better expression with the same values and domain at the expressions `x`, or `None`.

        `numbers` has the value of each argument that is a number. Only for `arity > 1`.
        """
        return None

    def restrict(self, x: Sequence[Value]) -> Sequence[Value]:
        """The box cut to the closure of the domain, or any box between the two."""
        return x

    def section(self, position: int, x: Sequence[Value]) -> Univariate | None:
        """The function of one argument, with the others fixed in `x`, if its curvature is known."""
        return None

    def labels(self, x: Sequence[Value], h: Value) -> list[Value]:
        """Enclosures of the partial derivatives over `x`. A missing one is unbounded, not empty."""
        labels = [h.lift(partial) for partial in self.partials(self.restrict(x), h)]
        return [or_entire(label) for label in labels] if self.steep or not self.total else labels

    def slopes(self, z: Sequence[Value], x: Sequence[Value], hz: Value, h: Value) -> list[Value]:
        """`S` with `op(x) - op(z)` in `S . (x - z)`, for all `x` and `z` in the boxes and the domain.

        `hz` and `h` enclose the values there. By the mean value theorem, the derivatives over the
        hull will do if the function is continuous on it.
        """
        both = [hull(a, b) for a, b in zip(z, x, strict=True)]
        values = self.range(*both)
        level = self.regularity(both, values)
        return [if_at_least(level, CONTINUOUS, s, h.entire()) for s in self.labels(both, values)]


_numbered: dict[str, Callable[[int], Operation]] = {}


def numbered(stem: str, make: Callable[[int], Operation]) -> Callable[[int], Operation]:
    """Register the operations `make(n)`, whose names are the stem and n: one object for each n."""
    made: dict[int, Operation] = {}
    _numbered[stem] = lambda n: made.get(n) or made.setdefault(n, make(n))
    return _numbered[stem]


def find_operation(name: str) -> Operation | None:
    match = re.fullmatch(r"([a-z]+)(0|[1-9][0-9]{0,3})", name)
    if match and match[1] in _numbered:
        return _numbered[match[1]](int(match[2]))
    return OPERATIONS.get(name)


def operation_named(name: str) -> Operation:
    operation = OPERATIONS.get(name) or find_operation(name)
    if operation is None:
        raise KeyError(name)
    return operation


def operations_in(language: str) -> dict[str, Operation]:
    """The operations by their names in one field of `Names`, such as `"numpy"`."""
    return {name: op for op in OPERATIONS.values() for name in getattr(op.names, language).split()}


@instruction(CORE)
def _level_in_domain(x: Span, domain: Span) -> Span:
    inside = (x.neg_lo < domain.neg_lo) | domain.neg_lo.equals(math.inf)
    inside &= (x.hi < domain.hi) | domain.hi.equals(math.inf)
    level = is_within(x, domain).choose(inside.choose(SMOOTH, CONTINUOUS), UNPROVED)
    return Span(-level, level)


def _bends_both_ways(curvature: Span) -> Mask:
    return ~((curvature.neg_lo <= 0.0) | (curvature.hi <= 0.0))


@instruction(CORE)
def _if_bent_one_way(x: Span, curvature: Span) -> Span:
    return emptied(x, _bends_both_ways(curvature))


@instruction(CORE)
def _between_chords(lower: Span, upper: Span, curvature: Span, derivative: Span) -> Span:
    # Where a chord is 0/0, ends at infinity or has cancelled, the derivative's bound takes over.
    convex, unknown = curvature.neg_lo <= 0.0, _bends_both_ways(curvature)
    chords = Span(convex.choose(lower.neg_lo, upper.neg_lo), convex.choose(upper.hi, lower.hi))
    slope = Span(chords.neg_lo.min(derivative.neg_lo), chords.hi.min(derivative.hi))
    return or_entire(checked(unknown.pick(derivative, slope)))


class Univariate(Operation):
    """A function of one argument that is smooth inside one interval, its domain.

    A subclass gives `name`, `point`, `range` and `derivative`, declares the class attributes, and
    gives either `inverse` or its own `narrow`. Labels, Kolev's slopes and regularity follow.
    A function with poles, kinks or jumps also gives its own `regularity`.
    """

    #: The closure of the domain, and whether its finite ends are left out.
    domain = (-math.inf, math.inf)
    open_domain = False
    #: 1 if increasing on the whole domain, -1 if decreasing, else 0.
    monotone = 0
    #: Whether there are poles or jumps inside `domain`, which no chord or derivative may cross.
    has_gaps = False

    @property
    def total(self) -> bool:  # type: ignore[override]
        return self.domain == Univariate.domain

    def derivative(self, x: Any, h: Any) -> Any:
        """The derivative at `x`, where the value is `h`, in any algebra (see `partials`)."""
        raise NotImplementedError

    def curvature(self, x: Value, h: Value) -> Value | int | None:
        """Anything with the sign of the second derivative on `x`, where the values are `h`.

        1 for a convex function, -1 for a concave one, `-h` for the sine; `None` if unknown.
        """
        return None

    def inverse(self, h: Value) -> Value:
        """An enclosure of the preimage of `h`, for a monotone function."""
        raise NotImplementedError

    def section(self, position: int, x: Sequence[Value]) -> Univariate:
        return self

    def partials(self, x: Sequence[Any], h: Any) -> Sequence[Any]:
        return [self.derivative(x[0], h)]

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        return [meet(self.restrict(x)[0], self.inverse(h))]

    def restrict(self, x: Sequence[Value]) -> Sequence[Value]:
        return x if self.domain == Univariate.domain else [meet(x[0], x[0].interval(*self.domain))]

    def regularity(self, x: Sequence[Value], h: Value) -> Value | None:
        if self.domain == Univariate.domain:
            return None
        level = _level_in_domain(x[0], h.interval(*self.domain))
        return if_at_least(level, SMOOTH, level, h.lift(UNPROVED)) if self.open_domain else level

    def slopes(self, z: Sequence[Value], x: Sequence[Value], hz: Value, h: Value) -> list[Value]:
        """Kolev's rule (1997): where the curvature has one sign, chords grow with both their ends."""
        (centre,), (box,) = self.restrict(z), self.restrict(x)
        both = hull(centre, box)
        values = self.range(both)
        slope = self.labels([both], values)[0]
        curvature = self.curvature(both, values)
        if curvature is not None:
            if isinstance(curvature, Value):  # no chord counts otherwise, and `rise` may skip it
                box = _if_bent_one_way(box, curvature)
            chords = (self._chord(centre, box, side) for side in (-1, 1))
            slope = _between_chords(*chords, h.lift(curvature), slope)
        if self.has_gaps:
            slope = if_at_least(self.regularity([both], values), CONTINUOUS, slope, h.entire())
        return [slope]

    def rise(self, a: Value, b: Value) -> Value:
        """`f(b) - f(a)` for thin or empty intervals, which a kernel can do in half the work."""
        return self.range(b) - self.range(a)

    def _chord(self, centre: Value, box: Value, side: int) -> Value:
        """The slope between the lower (`side = -1`) or the upper ends of the two intervals."""
        a, b = (side * upper_end(side * interval) for interval in (centre, box))
        return div(self.rise(a, b), b - a)
