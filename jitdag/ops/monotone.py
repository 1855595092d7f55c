"""Elementary functions that only rise or only fall: a kernel at each end gives the range."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine.instruction import Instruction
from ..engine.lanes import Lanes, Mask, Span
from .arithmetic import INF, add, emptied
from .exact import Number
from .kernels.estimate import Estimate, side_by_side
from .operation import OPERATIONS, Univariate
from .value import Value


def capped(bound: Lanes, x: Lanes, anchor: tuple[float, float], ceiling: float) -> Lanes:
    """An upper bound at x of a rising function, held below its value at the anchor on the left."""
    return bound.at_most((x <= anchor[0]).choose(anchor[1], ceiling))


class Monotone(Univariate):
    """A subclass declares the attributes below and gives `derivative` and `curvature`."""

    monotone = 1
    costly = True
    #: The function from `Lanes` to an `Estimate`.
    kernel: Callable[..., Estimate]
    #: The same function in NumPy.
    ufunc: Callable[..., Any]
    #: The name of the inverse operation.
    undone_by: str
    #: A point of the graph. Results are exact there, and never cross its value elsewhere.
    anchor = (0.0, 0.0)
    #: Bounds on all values.
    image = (-INF, INF)

    def __init__(self) -> None:
        self._instruction = Instruction(self.enclose, name=self.name)
        self._rise = Instruction(self._enclose_rise, name=f"{self.name}_rise")

    def point(self, x: Any) -> Any:  # type: ignore[override]
        y = self.ufunc(x)
        for end in filter(math.isfinite, self.domain if self.open_domain else ()):
            y = np.where(x == end, np.nan, y)
        return y

    def range(self, *x: Value) -> Value:
        return self._instruction(x[0])

    def fold(self, *x: Number) -> Number | None:
        return int(self.anchor[1]) if x[0] == self.anchor[0] else None

    def inverse(self, h: Value) -> Value:
        return OPERATIONS[self.undone_by].range(h)

    def rise(self, a: Value, b: Value) -> Value:
        return self._rise(a, b) if self.monotone else super().rise(a, b)

    def _ends(self, x: Span) -> tuple[tuple[Lanes, Lanes], Mask | None]:
        """The arguments of the least and the greatest value, and where `x` misses the domain."""
        (least, most), lo, hi = self.domain, x.lo, x.hi
        outside = []
        if least > -INF:
            lo = lo.at_least(least)
            outside.append(x.hi <= least if self.open_domain else x.hi < least)
        if most < INF:
            hi = hi.at_most(most)
            outside.append(x.lo >= most if self.open_domain else x.lo > most)
        ends = (lo, hi) if self.monotone >= 0 else (hi, lo)
        return ends, outside[0] | outside[-1] if outside else None

    def enclose(self, x: Span) -> Span:
        ends, outside = self._ends(x)
        result = self.widen(ends, *side_by_side(type(self).kernel, ends[:1], ends[1:]))
        return result if outside is None else emptied(result, outside)

    def _enclose_rise(self, a: Span, b: Span) -> Span:
        """As `enclose` of both, with one call of the kernel for each thin interval's two ends."""
        points, values = [self._ends(a), self._ends(b)], []
        estimates = side_by_side(type(self).kernel, *(ends[:1] for ends, _ in points))
        for (ends, outside), estimate in zip(points, estimates, strict=True):
            value = self.widen(ends, estimate, estimate)
            values.append(value if outside is None else emptied(value, outside))
        return add(values[1], -values[0])

    def widen(self, ends: tuple[Lanes, Lanes], lower: Estimate, upper: Estimate) -> Span:
        """The range, from the arguments of the least and the greatest value, and estimates."""
        if self.image[0] == 0.0 and upper.steps == 1:
            neg_lo, hi = -lower.lower_of_positive(), upper.upper_of_positive()
        else:
            neg_lo, hi = (-lower).upper(), upper.upper()
        low, high = ends if self.monotone >= 0 else (-ends[0], -ends[1])
        x0, y0 = (self.monotone or 1) * self.anchor[0], self.anchor[1]
        return Span(
            capped(neg_lo, -low, (-x0, -y0), -self.image[0]),
            capped(hi, high, (x0, y0), self.image[1]),
        )
