"""Plain floats of the operations that NumPy lacks."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..engine.sweep import Sweep
from .exact import LARGEST
from .operation import Operation
from .value import Writer


@functools.cache
def _sweep(operation: Operation) -> Sweep:
    writer = Writer(operation.arity)
    return writer.sweep([operation.range(*writer.inputs[0])])


def middle_of_range(operation: Operation, *x: Any) -> Any:
    """An operation's `point`: the middle of its enclosure, or NaN where it has no value."""
    points = np.stack(np.broadcast_arrays(*x), axis=-1).clip(-LARGEST, LARGEST)
    rows = np.nan_to_num(points).reshape(-1, len(x))
    lo, hi = (end.reshape(points.shape[:-1]) for end in _sweep(operation)((rows, rows)))
    with np.errstate(all="ignore"):
        return np.where(np.isnan(points).any(axis=-1), np.nan, 0.5 * lo + 0.5 * hi)
