"""The error function, its complement and the normal distribution function."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from ..engine.instruction import Instruction
from ..engine.lanes import Lanes, Span
from .algebraic import SQR, SQRT
from .arithmetic import (
    INF,
    and_below,
    checked,
    if_positive,
    if_within,
    meet,
    unless_empty,
    upper_end,
)
from .exact import Number
from .exponential import EXP
from .floats import middle_of_range
from .inverse_trigonometric import ACOS
from .kernels import erf
from .kernels.estimate import Estimate, side_by_side
from .monotone import Monotone
from .names import Names
from .value import Value

#: A guess at an inverse is moved outward by this share, beyond its own rounding errors.
_MARGIN = 2.0**-49


def _pi(like: Any) -> Any:
    """In any algebra."""
    return ACOS(like.lift(-1))


class _Sigmoid(Monotone):
    """A function that bends at 0, and whose inverse is guessed and then checked."""

    guess: Callable[..., Lanes]
    #: By how many doubles a target is widened, so that the enclosure at its guess clears it.
    clearance = 3 * erf.TAIL_STEPS
    point = middle_of_range  # type: ignore[assignment]

    def __init__(self) -> None:
        super().__init__()
        self._guesses = Instruction(self._guess_ends, name=f"{self.name}_guess")

    def fold(self, *x: Number) -> Number | None:
        return None if x[0] else Fraction(self.anchor[1])

    def curvature(self, x: Value, h: Value) -> Value:
        return -self.monotone * x

    def _guess_ends(self, h: Span) -> Span:
        neg_lo, hi = (Estimate(end, self.clearance).upper() for end in h)
        least, most = self.image
        ends = [(end.at_least(least).at_most(most),) for end in (-neg_lo, hi)][:: self.monotone]
        lo, hi = side_by_side(type(self).guess, *ends)
        return checked(Span(abs(lo).fma(_MARGIN, -lo), abs(hi).fma(_MARGIN, hi)))

    def inverse(self, h: Value) -> Value:
        guesses, result = self._guesses(h), unless_empty(h.entire(), h)
        for side in (-1, 1):
            end, way = upper_end(side * guesses), side * self.monotone
            beyond = way * (self.range(side * end) - h)
            limit = if_positive(beyond, and_below(end), h.entire())
            # The guesses lose the exact value at 0.
            left = h.interval(-INF, 0.0)
            limit = if_within(way * (h - self.anchor[1]), left, meet(limit, left), limit)
            result = meet(result, side * limit)
        return result


class _Erf(_Sigmoid):
    name, kernel, guess = "erf", erf.erf, erf.inverse_erf
    names = Names("The error function.", "[0, 1] -> [0.000, 0.843]", numpy="erf", sympy="erf")
    image, clearance = (-1.0, 1.0), 6

    def derivative(self, x: Any, h: Any) -> Any:
        return 2 / SQRT(_pi(x)) * EXP(-SQR(x))


class _Erfc(_Sigmoid):
    name, kernel, guess = "erfc", erf.erfc, erf.inverse_erfc
    names = Names(
        "`1 - erf(x)`, accurate for large x.",
        "[0, 1] -> [0.157, 1.000]",
        numpy="erfc",
        sympy="erfc",
    )
    monotone, anchor, image = -1, (0.0, 1.0), (0.0, 2.0)

    def derivative(self, x: Any, h: Any) -> Any:
        return -ERF.derivative(x, None)


class _Ndtr(_Sigmoid):
    name, kernel, guess = "ndtr", erf.ndtr, erf.inverse_ndtr
    names = Names(
        "The distribution function of the standard normal law, `scipy.stats.norm.cdf`.",
        "[0, 1] -> [0.500, 0.842]",
        numpy="ndtr",
        to_sympy=lambda sympy, made, x: sympy.erfc(-x / sympy.sqrt(2), evaluate=False) / 2,
        latex=r"\Phi",
    )
    anchor, image = (0.0, 0.5), (0.0, 1.0)

    def derivative(self, x: Any, h: Any) -> Any:
        return 1 / SQRT(2 * _pi(x)) * EXP(-0.5 * SQR(x))


ERF: Monotone = _Erf().register()
ERFC: Monotone = _Erfc().register()
NDTR: Monotone = _Ndtr().register()
