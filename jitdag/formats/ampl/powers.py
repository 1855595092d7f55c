"""Powers as AMPL and Pyomo mean them: C's `pow`, which takes a negative base at a whole exponent."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ...engine.program import Bounds
from ...graph.evaluate import Values, node_range
from ...graph.expr import Expr
from ...graph.node import VARIABLE, topological
from ...graph.ufuncs import any_base_power
from ...ops.value import Writer
from .. import scalars
from ..scalars import Scalar, node, unwrapped


class Powers:
    """Writes each power as a real one where the bounds show that to be the same, else in full.

    A file gives its bounds after its expressions. So it is first read without them, and again with
    them only if `needs_bounds`.
    """

    def __init__(self, bounds: Mapping[str, Bounds] | None = None) -> None:
        self.needs_bounds = False
        self._bounds, self._zero = bounds, Writer().zero
        self._ranges: Values = {}

    def _range(self, value: Scalar) -> Bounds:
        assert self._bounds is not None
        root, ranges = node(value), self._ranges
        for part in topological([root], ranges):
            if part.op is VARIABLE:
                side = self._bounds.get(part.name, (-math.inf, math.inf))
                ranges[part] = self._zero.interval(*side)
            elif part not in ranges:
                ranges[part] = node_range(part, [ranges[arg] for arg in part.args], self._zero)
        found = ranges[root].bounds
        assert found is not None
        return found

    def __call__(self, base: Scalar, exponent: Scalar) -> Scalar:
        if type(exponent) is not Expr or (type(base) is not Expr and base > 0):
            return scalars.power(base, exponent)
        if self._bounds is None:
            self.needs_bounds = True
            return scalars.power(base, exponent)
        least, (lo, hi) = self._range(base)[0], self._range(exponent)
        may_be_whole = lo <= hi and (math.isinf(hi) or math.floor(hi) >= lo)
        if (least < 0 and may_be_whole) or (least == 0 and lo <= 0 <= hi):
            return unwrapped(any_base_power(node(base), exponent, may_be_negative=least < 0))
        return scalars.power(base, exponent)
