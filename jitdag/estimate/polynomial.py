"""Polynomials of degree two in `d = x - centre` with interval coefficients, and floats below them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..calculus.edges import is_zero, plain_product
from ..calculus.hessian import Entries
from ..calculus.instructions import chord_below, if_bounded_below, some_double
from ..ops.arithmetic import if_empty, or_entire, upper_end
from ..ops.bulk import each, long_sum
from ..ops.value import Value

#: `constant + slope * d[i]`, as `(i, constant, slope)`.
Line = tuple[int, Value, Value]


def lower_end(x: Value) -> Value:
    """The thin interval at `lo(x)`; empty if that is infinite."""
    return -upper_end(-x)


@dataclass
class Polynomial:
    """At each point, some choice of the coefficients gives a value at or below the function's."""

    constant: Value
    linear: dict[int, Value] = field(default_factory=dict)
    #: The coefficient of `d[i] * d[j]`, for `i <= j`.
    quadratic: Entries = field(default_factory=dict)

    def __neg__(self) -> Polynomial:
        """For one that takes the function's very value, that of the negated function."""
        return Polynomial(
            -self.constant,
            {i: -c for i, c in self.linear.items()},
            {key: -c for key, c in self.quadratic.items()},
        )

    def add_product(self, weight: Value, first: Line, second: Line) -> None:
        (i, a, b), (j, c, e), zero = first, second, weight.lift(0)

        def term(p: Value, q: Value) -> Value:
            return plain_product(weight, plain_product(p, q))

        self.constant += term(a, c)
        for k, coefficient in ((i, term(b, c)), (j, term(a, e))):
            if not is_zero(coefficient):
                self.linear[k] = self.linear.get(k, zero) + coefficient
        key = (min(i, j), max(i, j))
        self.quadratic[key] = self.quadratic.get(key, zero) + term(b, e)

    def rounded(self, d: Sequence[Value], through_middle: bool = False) -> Polynomial:
        """One with doubles for coefficients, and all their errors over `d` in the constant.

        Linear terms become chords, or midpoints if `through_middle`. Squares take their least
        coefficient and products their middle one, which is kept as twice a double.
        """
        slopes, offsets = self.linear.values(), [d[i] for i in self.linear]
        doubles = (
            each(some_double, slopes) if through_middle else each(chord_below, slopes, offsets)
        )
        errors = each(
            lambda slope, double, offset: (slope - double) * offset, slopes, doubles, offsets
        )
        constant = long_sum([self.constant, *errors])
        result = Polynomial(constant, dict(zip(self.linear, doubles, strict=True)))
        for (i, j), weight in self.quadratic.items():
            if i == j:
                chosen = if_empty(lower_end(weight), weight.lift(0), lower_end(weight))
                result.constant += (weight - chosen) * d[i].squared()
            else:
                chosen = some_double(0.5 * weight)
                result.constant += (weight - 2 * chosen) * (d[i] * d[j])
            result.quadratic[i, j] = chosen
        return result

    def or_else(self, other: Polynomial) -> Polynomial:
        """This one where its constant has a lower bound, and elsewhere the other."""
        test, zero = self.constant, self.constant.lift(0)

        def chosen(mine: Mapping, theirs: Mapping) -> dict:
            keys = {**mine, **theirs}
            sides = ([side.get(key, zero) for key in keys] for side in (mine, theirs))
            return dict(zip(keys, each(if_bounded_below, [test] * len(keys), *sides), strict=True))

        return Polynomial(
            if_bounded_below(test, test, other.constant),
            chosen(self.linear, other.linear),
            chosen(self.quadratic, other.quadratic),
        )


def _parts(i: int, d: Value, shift: Value) -> tuple[Line, Line]:
    """Chords above the positive and the negative part of `t = d[i] + shift`, as lines in `d[i]`."""
    t, unit = d + shift, d.interval(0.0, 1.0)
    slope = -chord_below(-unit, t)
    height = or_entire(upper_end((unit - slope) * t))
    rising, falling = ((i, height + plain_product(s, shift), s) for s in (slope, slope - 1))
    return rising, falling


def add_interpolated(
    polynomial: Polynomial, weight: Value, i: int, j: int, d: Sequence[Value], shift: Value
) -> None:
    """Add a polynomial below `weight * d[i] * (d[j] + shift)` that meets it at the corners.

    This is Proposition 5.2 of Schichl and Markot, with its signs corrected.
    """
    zero, one = shift.lift(0), shift.lift(1)
    least = or_entire(lower_end(weight))
    polynomial.add_product(least, (i, zero, one), (j, shift, one))
    loss = least - or_entire(upper_end(weight))
    if not is_zero(loss):
        first, second = _parts(i, d[i], zero), _parts(j, d[j], shift)
        polynomial.add_product(loss, first[0], second[1])
        polynomial.add_product(loss, first[1], second[0])


def interpolated(polynomial: Polynomial, d: Sequence[Value]) -> Polynomial:
    """With products of two variables bounded through the corners, which suits any centre."""
    squares = {(i, j): weight for (i, j), weight in polynomial.quadratic.items() if i == j}
    result = Polynomial(polynomial.constant, dict(polynomial.linear), squares)
    for (i, j), weight in polynomial.quadratic.items():
        if i != j:
            add_interpolated(result, weight, i, j, d, weight.lift(0))
    return result
