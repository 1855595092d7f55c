"""Plain floats at points, for SciPy and plots. Nothing here is a bound."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..graph.dag import Dag
from ..graph.evaluate import enclosure
from ..graph.expr import Expr
from ..graph.node import SUM
from ..interval import Interval
from ..ops.exact import enclose


def middles(enclosures: Interval) -> np.ndarray:
    """The float that best stands for each narrow enclosure: NaN if empty, infinite if overflowed."""
    lo, hi = enclosures._lo, enclosures._hi
    with np.errstate(all="ignore"):
        return np.where(lo == hi, lo, 0.5 * lo + 0.5 * hi)


def is_vague(enclosures: Interval, middle: np.ndarray) -> np.ndarray:
    """Where an enclosure at a point says too little: beside a jump, or for `sin(1e300)`."""
    with np.errstate(all="ignore"):
        width = enclosures._hi - enclosures._lo
        return (width > 1e-6 * np.maximum(np.abs(middle), 1.0)) | (width == np.inf)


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
