"""The values of a problem's parameters, as users give them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .errors import InputError
from .graph.build import const
from .graph.expr import Expr, unknown_between
from .interval import Interval, doubles_around


def _by_name(values: Any, names: Sequence[str]) -> list[Any] | None:
    """One entry for each parameter, from a mapping, a table's columns or a Series' labels."""
    if isinstance(values, Mapping):
        values = {key.name if isinstance(key, Expr) else key: v for key, v in values.items()}
    elif not hasattr(values, "keys") or set(names).isdisjoint(values.keys()):
        return None
    if missing := [name for name in names if name not in values]:
        raise InputError(f"values has nothing for the parameter {missing[0]!r}")
    return [values[name] for name in names]


def ends_of(numbers: Any, what: str) -> np.ndarray:
    """`(2, ...)`: the doubles round some numbers, or the bounds of an `Interval`."""
    if type(numbers) in (list, tuple) and any(isinstance(x, Interval) for x in numbers):
        parts = [ends_of(x, what) for x in numbers]
        if len({part.shape for part in parts}) > 1:
            raise InputError(f"{what}: the entries of the list differ in shape")
        return np.stack(parts, axis=1)
    is_interval = isinstance(numbers, Interval)
    return np.array((numbers._lo, numbers._hi) if is_interval else doubles_around(numbers, what))


def _ends(values: Any, names: Sequence[str]) -> np.ndarray:
    if not (columns := _by_name(values, names)):
        return ends_of(values, "values")
    ends = [np.moveaxis(ends_of(column, "values"), 0, -1) for column in columns]
    try:
        return np.moveaxis(np.stack(np.broadcast_arrays(*ends)), (-1, 0), (0, -1))
    except ValueError:
        shapes = ", ".join(f"{name} {e.shape[:-1]}" for name, e in zip(names, ends, strict=True))
        raise InputError(f"the columns of values differ in length: {shapes}") from None


def _finite(ends: np.ndarray, names: Sequence[str]) -> np.ndarray:
    if not (good := np.isfinite(ends).all(axis=0)).all():
        *row, column = place = np.argwhere(~good)[0].tolist()
        lo, hi = ends[(slice(None), *place)]
        found = "empty" if lo > hi else "NaN" if lo != lo else "infinite"
        where = f"values[{row[0]}]" if row else "values"
        raise InputError(f"{where}: the parameter {names[column]!r} is {found}")
    return np.ascontiguousarray(ends) + 0.0


def value_table(values: Any, parameters: Sequence[Expr]) -> np.ndarray:
    """`(2, count, k)` finite bounds on the `k` parameters."""
    names = [parameter.name for parameter in parameters]
    ends, k = _ends(values, names), len(names)
    if ends.ndim == 2 and (k == 1 or not ends.size):
        ends = ends.reshape(2, ends.shape[1], k)
    if ends.ndim != 3 or ends.shape[2] != k:
        raise InputError(
            f"values must have shape (count, {k}), a row for each problem and a column for each "
            f"parameter ({', '.join(names):.200}); got {ends.shape[1:]}"
        )
    return _finite(ends, names)


def value_row(values: Any, parameters: Sequence[Expr]) -> list[Expr]:
    """One constant for each parameter: an exact number, or an unknown one within an interval."""
    names = [parameter.name for parameter in parameters]
    ends = _ends(values, names)
    if ends.ndim == 1 and len(names) == 1:
        ends, values = ends[:, None], [values]
    if ends.shape[1:] != (len(names),):
        raise InputError(
            f"values must have shape ({len(names)},), an entry for each parameter "
            f"({', '.join(names):.200}); got {ends.shape[1:]}"
        )
    entries = zip(_by_name(values, names) or values, *_finite(ends, names).tolist(), strict=True)
    return [
        unknown_between(lo, hi) if lo == hi or isinstance(entry, Interval) else const(entry)
        for entry, lo, hi in entries
    ]
