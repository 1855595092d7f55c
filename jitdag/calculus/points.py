"""Plain floats at points, for SciPy and plots. Nothing here is a bound."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..boxes import Batch, run
from ..engine.instruction import instruction
from ..engine.lanes import Span
from ..engine.sweep import Sweep
from ..graph.dag import Dag
from ..graph.evaluate import enclosure
from ..graph.expr import Expr
from ..graph.node import SUM
from ..interval import Interval, trusted
from ..ops.exact import enclose
from ..ops.rounding import add_up, mul_up

#: An enclosure wider than this share of its size, or of 1, says too little about a point.
_VAGUE = 1e-6


@instruction()
def settled(x: Span) -> Span:
    """The thin interval at the middle of a narrow `x`, with ties to even; any other `x` as it is."""
    half = Span(mul_up(x.neg_lo, 0.5), mul_up(x.hi, 0.5))
    above, neg_below = add_up(half.hi, half.lo), add_up(half.neg_lo, -half.hi)
    middle = ((above.bits() << 63) < 0).choose(-neg_below, above)
    narrow = add_up(x.neg_lo, x.hi) < mul_up(abs(middle).at_least(1.0), _VAGUE)
    return (~narrow).patch(lambda: x, Span(-middle, middle))


def values_at(sweep: Sweep, dag: Dag, variables: Sequence[Expr], points: Batch) -> np.ndarray:
    """The roots as `(..., roots)` floats, from a sweep of their `settled` ranges."""
    found = run(sweep, (len(dag.roots),), points, allow_nan=True)
    values, unsettled = found._lo, found._lo != found._hi
    if unsettled.any():
        chosen = unsettled.any(axis=-1)
        enclosures = trusted(values[chosen], found._hi[chosen])
        middle = middles(enclosures)
        vague = is_vague(enclosures, middle)
        if vague.any():
            plain = with_numpy(dag, variables, points.lo[chosen])
            outside = (plain < enclosures._lo) | (plain > enclosures._hi)
            overflowed = np.isinf(middle) & np.isnan(plain)
            middle = np.where(vague & ~outside & ~overflowed, plain, middle)
        values[chosen] = middle
    return values


def middles(enclosures: Interval) -> np.ndarray:
    """The float that best stands for each narrow enclosure: NaN if empty, infinite if overflowed."""
    lo, hi = enclosures._lo, enclosures._hi
    with np.errstate(all="ignore"):
        return np.where(lo == hi, lo, 0.5 * lo + 0.5 * hi)


def is_vague(enclosures: Interval, middle: np.ndarray) -> np.ndarray:
    """Where an enclosure at a point says too little: beside a jump, or for `sin(1e300)`."""
    with np.errstate(all="ignore"):
        width = enclosures._hi - enclosures._lo
        return (width > _VAGUE * np.maximum(np.abs(middle), 1.0)) | (width == np.inf)


def with_numpy(dag: Dag, variables: Sequence[Expr], points: np.ndarray) -> np.ndarray:
    """The roots at `(k, n)` points in ordinary floating point, as `(k, roots)`."""
    values: dict[Expr, Any] = dict(zip(variables, points.T, strict=True))
    with np.errstate(all="ignore"):
        for node in dag.nodes:
            if node.is_constant:
                lo, hi = enclosure(node)
                values[node] = np.float64(0.5 * lo + 0.5 * hi)
            elif node.op is SUM:
                constant, *weights = (_nearest(number) for number in node.data)
                values[node] = (
                    sum(w * values[a] for w, a in zip(weights, node.args, strict=True)) + constant
                )
            elif node.args:
                values[node] = node.op.point(*(values[arg] for arg in node.args))
    return np.stack([np.broadcast_to(values[root], len(points)) for root in dag.roots], axis=1)


def _nearest(number: Any) -> float:
    lo, hi = enclose(number)
    return float(number) if hi - lo < np.inf else lo + hi
