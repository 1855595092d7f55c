"""Square roots and integer powers."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..engine.instruction import instruction
from ..engine.lanes import Span
from .arithmetic import (
    CORE,
    emptied,
    hull,
    meet,
    narrow_magnitude,
    or_entire,
    unless_empty,
)
from .exact import Number, enclose
from .names import INTERNAL, Names
from .operation import OPERATIONS, Univariate
from .products import level_off_zero
from .roots import odd_root
from .rounding import mul_up, sqrt_down, sqrt_up
from .value import Value

#: Exact results are folded up to this size; larger ones are enclosed when they are evaluated.
MAX_FOLDED_BITS = 4096


@instruction(CORE)
def square_root(x: Span) -> Span:
    return emptied(Span(-sqrt_down(x.lo.at_least(0.0)), sqrt_up(abs(x.hi))), x.hi < 0.0)


@instruction(CORE)
def _narrow_square(x: Span, h: Span) -> Span:
    return narrow_magnitude(x, square_root(h))


@instruction(CORE, commutes=True)
def _signed_product(x: Span, y: Span) -> Span:
    """From enclosures of `t * abs(t)^j` for two `j`, that for their sum plus one; end by end.

    Where an end is negative, rounding it upward rounded its size down, as the product needs.
    """
    return Span(mul_up(abs(x.neg_lo), y.neg_lo), mul_up(abs(x.hi), y.hi))


def _positive_power(x: Value, n: int) -> Value:
    """`x**n` by repeated squaring; `n - 1` roundings reach the result."""
    if n % 2 == 0:
        x, n = x.squared(), n // 2
    result = x
    for bit in bin(n)[3:]:
        result = _signed_product(result, result)
        if bit == "1":
            result = _signed_product(result, x)
    return result


def _root(h: Value, n: int) -> Value:
    """The `n`-th root of the sign of `h`; for even `n`, of the part of `h` that is not negative."""
    while n % 2 == 0:
        h, n = square_root(h), n // 2
    return h if n == 1 else odd_root(h, n)


class _SquareRoot(Univariate):
    name, point = "sqrt", np.sqrt
    names = Names(
        "The square root, for x >= 0.",
        "[-1, 2] -> [0.000, 1.415]",
        numpy="sqrt",
        sympy="Sqrt",
        to_sympy=lambda sympy, made, x: made(sympy.Pow, x, sympy.S.Half),
        minibex="sqrt",
        nl=39,
        latex=r"\sqrt{%s}",
    )
    domain, monotone, steep = (0.0, math.inf), 1, True

    def range(self, *x: Value) -> Value:
        return square_root(x[0])

    def fold(self, *x: Number) -> Number | None:
        number = Fraction(x[0])
        root = Fraction(math.isqrt(abs(number.numerator)), math.isqrt(number.denominator))
        return root if root * root == number else None

    def derivative(self, x: Any, h: Any) -> Any:
        return 0.5 / h

    def curvature(self, x: Value, h: Value) -> int:
        return -1

    def inverse(self, h: Value) -> Value:
        return h.squared()

    def slopes(self, z: Sequence[Value], x: Sequence[Value], hz: Value, h: Value) -> list[Value]:
        return [or_entire(1 / (hz + h))]


_SQUARE = Names(
    "The square, `x**2`.",
    "[-1, 2] -> [0.000, 4.000]",
)


class IntegerPower(Univariate):
    """`x**n` for any base; `x**0` is 1, at 0 too. Get one from `power`."""

    def __init__(self, exponent: int) -> None:
        self.exponent = exponent
        self.name = "sqr" if exponent == 2 else f"pow{exponent}"
        self.names = _SQUARE if exponent == 2 else INTERNAL
        self.monotone = int(exponent > 0 and exponent % 2 == 1)
        self.has_gaps = exponent < 0
        self.costly = abs(exponent) & (abs(exponent) - 1) != 0

    def __reduce__(self) -> tuple[Any, ...]:
        return power, (self.exponent,)

    @property
    def total(self) -> bool:  # type: ignore[override]
        return self.exponent >= 0

    def point(self, x: Any) -> Any:  # type: ignore[override]
        size = np.abs(x) ** enclose(self.exponent)[0]
        return np.copysign(size, x) if self.exponent % 2 else size

    def range(self, *x: Value) -> Value:
        n = self.exponent
        if n == 0:
            return unless_empty(x[0].lift(1), x[0])
        if n > 0:
            return _positive_power(x[0], n)
        if n == -1:
            return 1 / x[0]
        # The first is the tighter, unless the power overflows or underflows on the way.
        return meet(1 / _positive_power(x[0], -n), _positive_power(1 / x[0], -n))

    def fold(self, *x: Number) -> Number | None:
        base = Fraction(x[0])
        bits = max(abs(base.numerator), base.denominator).bit_length() - 1
        if bits * abs(self.exponent) > MAX_FOLDED_BITS or (not base and self.exponent < 0):
            return None
        return base**self.exponent

    def derivative(self, x: Any, h: Any) -> Any:
        n = self.exponent
        return n if n in (0, 1) else n * (x if n == 2 else power(n - 1)(x))

    def curvature(self, x: Value, h: Value) -> Value | int:
        return x if self.exponent % 2 else 1

    def regularity(self, x: Sequence[Value], h: Value) -> Value | None:
        return level_off_zero(x[0]) if self.exponent < 0 else None

    def narrow(self, x: Sequence[Value], h: Value) -> Sequence[Value]:
        n = self.exponent
        if n == 2:
            return [_narrow_square(x[0], h)]
        if n == 0:
            return [unless_empty(x[0], h)]
        if n % 2 == 0:
            return [narrow_magnitude(x[0], _root(h, n) if n > 0 else 1 / _root(h, -n))]
        if n > 0:
            return [meet(x[0], _root(h, n))]
        root = _root(h, -n)
        halves = (meet(root, h.interval(*side)) for side in ((-math.inf, 0.0), (0.0, math.inf)))
        return [hull(*(meet(x[0], 1 / half) for half in halves))]

    def slopes(self, z: Sequence[Value], x: Sequence[Value], hz: Value, h: Value) -> list[Value]:
        n, centre, box = self.exponent, z[0], x[0]
        if n in (0, 1, 2):
            return [centre + box if n == 2 else h.lift(n)]
        if n == 3:  # z^2 + z x + x^2, in two ways of which each is exact for one kind of centre
            by_square = (box + 0.5 * centre).squared() + 0.75 * centre.squared()
            return [meet(by_square, centre.squared() + centre * box + box.squared())]
        if n == -1:
            return [or_entire(-(hz * h))]
        return super().slopes(z, x, hz, h)


_powers: dict[int, IntegerPower] = {}


def power(exponent: int) -> IntegerPower:
    """The operation `x**exponent`: one object for each exponent, whatever its type or thread."""
    exponent = int(operator.index(exponent))
    return _powers.get(exponent) or _powers.setdefault(exponent, IntegerPower(exponent))


SQRT: Univariate = _SquareRoot().register()
SQR = OPERATIONS["sqr"] = power(2)
