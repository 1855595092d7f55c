"""Users' numbers as the doubles round them, and the check that bounds make intervals."""

from __future__ import annotations

import math
from decimal import Decimal
from typing import Any

import numpy as np

from ..errors import InputError
from ..graph.evaluate import enclosure
from ..graph.expr import Expr
from ..graph.numbers import exact, from_text, infinity
from ..ops.exact import enclose
from .text import from_hexadecimal

_CHUNK = 1 << 16
_EXACT_INTEGERS = 2.0**53


def exact_value(value: Any) -> Any:
    """A user's number as a float, which may be infinite or NaN, an exact number or a constant."""
    if isinstance(value, float) or (isinstance(value, Expr) and value.is_constant):
        return value
    if isinstance(value, np.floating | Decimal) and str(value).lower().endswith("nan"):
        return math.nan
    if isinstance(value, str) and value.strip().lower().lstrip("+-").startswith("0x"):
        return from_hexadecimal(value)
    if (end := infinity(value)) is not None:
        return end
    number = from_text(value) if isinstance(value, str) else exact(value)
    if number is None:
        raise InputError(
            f"{value!r:.60} is not a real number" + "; no bound is inf" * (value is None)
        )
    return number


def _enclose_one(value: Any) -> tuple[float, float]:
    value = exact_value(value)
    return enclosure(value) if isinstance(value, Expr) else enclose(value)


def _place(index: tuple[Any, ...]) -> str:
    return f" at index {[int(k) for k in index]}" if index else ""


def _has_large_entry(doubles: np.ndarray) -> bool:
    if doubles.size > 64:
        return bool((np.abs(doubles) >= _EXACT_INTEGERS).any())
    return not sum(map(abs, doubles.ravel().tolist())) < _EXACT_INTEGERS  # quicker for one box


def doubles_around(values: Any, what: str) -> tuple[np.ndarray, np.ndarray]:
    """The doubles below and above exact numbers; an array of doubles is returned as it is, twice."""
    if hasattr(values, "mask") and np.ma.is_masked(values):
        raise InputError(f"{what}: masked entries have no value")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise InputError(f"{what} must be a rectangular array of numbers") from None
    kind, is_array = array.dtype.kind, isinstance(values, (np.ndarray, np.generic))
    if kind in "fiub" and array.itemsize <= 8:
        doubles = array.astype(np.float64, copy=False)
        # A list that mixes floats with large integers has been rounded by now.
        if (kind == "f" and is_array) or not _has_large_entry(doubles):
            return doubles, doubles
    elif kind not in "fOU":
        raise InputError(f"{what} must be real numbers, not {array.dtype}")
    entries = array.astype(object) if is_array else np.array(values, dtype=object)
    ends = np.empty((2, *entries.shape))
    for index, entry in np.ndenumerate(entries):
        try:
            ends[(slice(None), *index)] = _enclose_one(entry)
        except InputError as error:
            raise InputError(f"{what}{_place(index)}: {error}") from None
    return ends[0, ...], ends[1, ...]


def check_bounds(lo: np.ndarray, hi: np.ndarray, what: str) -> None:
    """Refuse anything but intervals and the empty `(inf, -inf)`, in bounded memory."""
    done = 0
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    for a, b in np.nditer((lo, hi), flags, order="C", buffersize=_CHUNK):
        good = ((a <= b) & (a < np.inf) & (b > -np.inf)) | ((a == np.inf) & (b == -np.inf))
        if not good.all():
            k = int(good.argmin())
            cause = (
                "the lower bound is above the upper" if a[k] > b[k] else "no real number is in it"
            )
            cause = "a bound is NaN" if np.isnan(a[k]) or np.isnan(b[k]) else cause
            place = _place(np.unravel_index(done + k, lo.shape))
            raise InputError(f"{what}{place} is [{a[k]}, {b[k]}]: {cause}")
        done += len(a)
