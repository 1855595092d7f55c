"""Boxes as users pass them: checking, broadcasting, running a sweep over them, and grids."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .engine.fpstate import nearest
from .engine.sweep import Sweep
from .errors import InputError
from .interval import Interval, check_bounds, doubles_around, trusted

#: The most intervals that one call returns: 8 GiB of bounds.
MAX_OUTPUT_INTERVALS = 1 << 29


class Batch(NamedTuple):
    """Bounds of shape `(..., n)`. Their values are checked by the sweep that reads them."""

    lo: np.ndarray
    hi: np.ndarray
    what: str

    def checked(self) -> Interval:
        check_bounds(*self)
        return trusted(self.lo, self.hi)


def as_boxes(boxes: Any, n: int | None, what: str = "boxes") -> Batch:
    """An `Interval` of shape `(..., n)` or an array-like of shape `(..., n, 2)`."""
    if type(boxes) in (list, tuple) and boxes and type(boxes[0]) is Interval:
        if any(type(entry) is not Interval for entry in boxes):
            raise InputError(f"{what}: the list mixes intervals with other things")
        if len({entry.shape for entry in boxes}) > 1:
            raise InputError(f"{what}: the intervals in the list differ in shape")
        boxes = trusted(np.stack([x._lo for x in boxes]), np.stack([x._hi for x in boxes]))
    if isinstance(boxes, Interval):
        lo, hi, shape = boxes._lo, boxes._hi, boxes._lo.shape
        if shape and n in (None, shape[-1]):
            return Batch(lo, hi, what)
        got = f"an Interval of shape {shape}"
    else:
        lo, hi = doubles_around(boxes, what)
        if lo.shape == (0,) and not n:
            lo = hi = lo.reshape(0, 2)
        if lo.ndim >= 2 and lo.shape[-1] == 2 and n in (None, lo.shape[-2]):
            return Batch(lo[..., 0], hi[..., 1], what)
        got = f"shape {lo.shape}"
    size = "n" if n is None else n
    raise InputError(
        f"{what} must be an Interval of shape (..., {size}) or an array of shape (..., {size}, 2), "
        f"with one [lo, hi] for each variable; got {got}"
    )


def as_points(points: Any, n: int, what: str) -> Batch:
    """Points of shape `(..., n)`, or an `Interval` of that shape."""
    lo, hi = (
        (points._lo, points._hi) if isinstance(points, Interval) else doubles_around(points, what)
    )
    if lo.shape[-1:] != (n,):
        raise InputError(f"{what} must have shape (..., {n}), one entry a variable; got {lo.shape}")
    return Batch(lo, hi, what)


def check_output_size(count: int, what: str) -> None:
    if count > MAX_OUTPUT_INTERVALS:
        raise InputError(
            f"{what} would be {count:,} intervals, past the limit of {MAX_OUTPUT_INTERVALS:,}; "
            "work in smaller batches"
        )


def batch_shape(*batches: Batch) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(batch.lo.shape[:-1] for batch in batches))
    except ValueError:
        shapes = " and ".join(f"{batch.what} {batch.lo.shape}" for batch in batches)
        raise InputError(f"the shapes of {shapes} do not broadcast together") from None


def rows(batch: Batch, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, broadcast to a batch shape and flattened to one box a row."""
    lo, hi, _ = batch
    n = lo.shape[-1]
    if lo.shape[:-1] != shape:
        lo, hi = np.broadcast_to(lo, (*shape, n)), np.broadcast_to(hi, (*shape, n))
    return (
        (lo, hi)
        if len(shape) == 1
        else (lo.reshape(math.prod(shape), n), hi.reshape(math.prod(shape), n))
    )


def run(
    sweep: Sweep, tail: Sequence[int], boxes: Batch, *more: Batch, allow_nan: bool = False
) -> Interval:
    """The sweep's outputs for each box, shaped `(..., *tail)`; empty for a box with an empty side."""
    shape = batch_shape(boxes, *more) if more else boxes.lo.shape[:-1]
    check_output_size(math.prod(shape) * math.prod(tail), "the result")
    first = rows(boxes, shape)
    ends, saw_empty = sweep.run(first, *[rows(batch, shape) for batch in more])
    if saw_empty:
        for batch in () if allow_nan else (boxes, *more):
            check_bounds(*batch)
        step = 1 + (1 << 16) // max(boxes.lo.shape[-1], 1)
        for start in range(0, len(first[0]), step):
            lo, hi, out = (
                first[0][start : start + step],
                first[1][start : start + step],
                ends[:, start : start + step],
            )
            empty = ~((lo < np.inf) & (hi > -np.inf)).all(axis=1)
            out[0, empty], out[1, empty] = np.inf, -np.inf
    ends = ends.reshape(2, *shape, *tail)
    return trusted(ends[0, ...], ends[1, ...])


def plain_bounds(bounds: Any) -> Any:
    """The bounds of one box without SciPy's spellings: `Bounds`, `zip(lows, highs)` and `None`."""
    if hasattr(bounds, "lb"):
        bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1).tolist()
    if isinstance(bounds, np.ndarray) and bounds.dtype == object and bounds.ndim:
        bounds = list(bounds)
    if not isinstance(bounds, list | tuple | Iterator):
        return bounds

    def opened(side: Any) -> Any:
        if not isinstance(side, list | tuple | np.ndarray) or np.array(side, object).shape != (2,):
            return side
        return [-math.inf if side[0] is None else side[0], math.inf if side[1] is None else side[1]]

    return [opened(side) for side in opened(list(bounds))]


def single_box(box: Any, n: int | None, what: str) -> Interval:
    """One checked box, copied."""
    checked = as_boxes(plain_bounds(box), n, what).checked()
    if checked.ndim != 1:
        raise InputError(f"{what} must be a single box, not a batch of shape {checked.shape[:-1]}")
    return Interval(checked)


@nearest
def grid(box: Any, k: int | Sequence[int]) -> Interval:
    """A box cut into `k` pieces a side, with no gaps.

    Parameters
    ----------
    box : Interval `(n,)` or array-like `(n, 2)`
    k : int, or one for each side

    Returns
    -------
    Interval `(boxes, n)`
        The last side varies fastest.

    Examples
    --------
    >>> print(jd.grid([[0, 1], [0, 4]], [2, 1]).pairs.tolist())
    [[[0.0, 0.5], [0.0, 4.0]], [[0.5, 1.0], [0.0, 4.0]]]
    """
    whole = single_box(box, None, "box")
    n = len(whole)
    try:
        counts = [operator.index(c) for c in ([k] * n if np.ndim(k) == 0 else k)]  # type: ignore
    except TypeError:
        raise InputError(f"the numbers of pieces must be integers, not {k!r}") from None
    if len(counts) != n or min(counts, default=1) < 1:
        raise InputError(f"k must be a positive integer, or {n} of them; got {k!r}")
    total = 1
    for count in counts:
        total *= count
        check_output_size(total * n, "the grid")
    lo, hi = np.empty((2, total, n))
    after = total
    for side, (count, a, b) in enumerate(zip(counts, whole.lo, whole.hi, strict=True)):
        cuts = np.array([a, b])
        if count > 1:
            if not np.isfinite(cuts).all():
                raise InputError(
                    f"side {side} of the box is [{a}, {b}], which cannot be cut evenly"
                )
            share = np.arange(count + 1) / count
            cuts = a + (b - a) * share if abs(a) < 1e300 > abs(b) else a * (1 - share) + b * share
            cuts = np.maximum.accumulate(cuts.clip(a, b))
            cuts[0], cuts[-1] = a, b
        after //= count
        for ends, values in ((lo, cuts[:-1]), (hi, cuts[1:])):
            ends.reshape(-1, count, after, n)[..., side] = values[:, None]
    return trusted(lo, hi)
