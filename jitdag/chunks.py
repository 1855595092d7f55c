"""Dask arrays of boxes or points, evaluated lazily and chunk by chunk."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from .engine.fpstate import nearest
from .errors import InputError
from .extras import optional
from .interval import Interval

Method = TypeVar("Method", bound=Callable[..., Any])


class LazyInterval:
    """Intervals that Dask has yet to compute. `.pairs` is the Dask array `(..., 2)` of their bounds."""

    def __init__(self, pairs: Any) -> None:
        self.pairs = pairs
        self.lo, self.hi, self.shape = pairs[..., 0], pairs[..., 1], pairs.shape[:-1]

    def compute(self, **options: Any) -> Interval:
        """All the intervals, in memory. The options are Dask's."""
        return Interval.of(self.pairs.compute(**options))

    def hull(self, axis: int | tuple[int, ...] | None = None) -> LazyInterval:
        """As `Interval.hull`, with only a few chunks in memory at a time."""
        count = len(self.shape)
        axes = np.lib.array_utils.normalize_axis_tuple(
            range(count) if axis is None else axis, count
        )
        if not axes:
            return self
        meta = np.empty((0,) * (count + 1 - len(axes)))
        reduction = optional("dask.array").reduction
        return LazyInterval(reduction(self.pairs, _hull, _hull, axes, dtype=float, meta=meta))

    def __repr__(self) -> str:
        return f"LazyInterval(shape={self.shape}, chunks={self.pairs.npartitions})"


@nearest
def _hull(pairs: np.ndarray, axis: tuple[int, ...], keepdims: bool) -> np.ndarray:
    hull = Interval.of(pairs).hull(axis).pairs
    return np.expand_dims(hull, axis) if keepdims else hull


def _on_chunk(chunk: np.ndarray, call: tuple[Any, ...], block_info: Any = None) -> np.ndarray:
    model, name, args, options = call
    try:
        result = getattr(model, name)(chunk, *args, **options)
    except InputError as error:
        corner = [start for start, _ in block_info[0]["array-location"]]
        raise InputError(f"in the chunk that starts at {corner}: {error}") from None
    return result.pairs if isinstance(result, Interval) else np.asarray(result)


def _lazily(array: Any, own_axes: int, call: tuple[Any, ...]) -> Any:
    model, name, args, options = call
    batch = array.ndim - own_axes
    if batch < 0 or np.isnan(array.shape[batch:]).any():
        raise InputError(f"a Dask array of shape {array.shape} is no batch of boxes or points")
    # An empty batch checks the other arguments now, and tells the shape of the result.
    probe = getattr(model, name)(np.empty((0, *array.shape[batch:])), *args, **options)
    if isinstance(probe, tuple) or probe.shape[0] != 0:
        raise InputError(
            "with a Dask array, results are dense and other arguments are single points"
        )
    sample = probe.pairs if isinstance(probe, Interval) else probe
    tail, whole = sample.shape[1:], array.rechunk(dict.fromkeys(range(batch, array.ndim), -1))
    # As a task of its own, the model reaches each worker once.
    shared = optional("dask").delayed(call, traverse=False)
    result = whole.map_blocks(
        _on_chunk,
        shared,
        drop_axis=range(batch, array.ndim),
        new_axis=range(batch, batch + len(tail)),
        chunks=(*whole.chunks[:batch], *((size,) for size in tail)),
        meta=np.empty((0,) * (batch + len(tail)), sample.dtype),
    )
    return LazyInterval(result) if isinstance(probe, Interval) else result


def by_chunks(own_axes: int = 2) -> Callable[[Method], Method]:
    """Let a method take a Dask array first: of boxes, or of points if `own_axes` is 1."""

    def decorate(method: Method) -> Method:
        keyword = "boxes" if own_axes == 2 else "points"

        @functools.wraps(method)
        def either(self: Any, *args: Any, **options: Any) -> Any:
            first = args[0] if args else options.get(keyword)
            if not hasattr(first, "map_blocks"):
                return method(self, *args, **options)
            options.pop(keyword, None)
            return _lazily(first, own_axes, (self, method.__name__, args[1:], options))

        return cast(Method, either)

    return decorate
