"""What the commands print: text for people, strict JSON for programs."""

from __future__ import annotations

import itertools
import json
import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..formats.decimals import outward, outward_all
from ..graph.printing import bound_text
from ..interval import Interval

FINISHED, STOPPED, BAD_INPUT = range(3)
#: A summary lists this many boxes of a kind.
BOXES_SHOWN = 10
_BOUNDS_AT_ONCE = 1 << 16


class Span(NamedTuple):
    """One interval, without the cost of an array."""

    lo: float
    hi: float

    def __str__(self) -> str:
        if self.lo > self.hi:
            return "[empty]"
        return f"[{bound_text(self.lo, -1)}, {bound_text(self.hi, 1)}]"


def spans(intervals: Interval) -> list[Span]:
    return list(map(Span, np.ravel(intervals.lo).tolist(), np.ravel(intervals.hi).tolist()))


def note(message: str) -> None:
    print(f"jitdag: {message}", file=sys.stderr)


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def print_table(rows: Sequence[tuple[str, Any]], indent: int = 2) -> None:
    width = min(max((len(label) for label, _ in rows), default=0), 30)
    print("".join(f"{'':{indent}}{label:{width}}  {value}\n" for label, value in rows), end="")


def print_boxes(
    names: Sequence[str], boxes: Interval, hint: str, notes: Sequence[str] = ()
) -> None:
    for k, box in enumerate(boxes[:BOXES_SHOWN], 1):
        print(f"  box {k}" + "".join(f": {note}" for note in notes[k - 1 : k]))
        print_table(list(zip(names, spans(box), strict=True)), 4)
    if len(boxes) > BOXES_SHOWN:
        print(f"  ... {len(boxes) - BOXES_SHOWN:,} more; {hint}")


def _json_pair(lo: str, hi: str) -> str:
    return f"[{lo}, {hi}]".replace("-inf", '"-oo"').replace("inf", '"inf"').replace("oo", "inf")


def _json_intervals(intervals: Interval) -> Iterator[str]:
    if intervals.ndim != 2:
        yield from _json(list(intervals) if intervals.ndim else spans(intervals)[0])
        return
    step = 1 + _BOUNDS_AT_ONCE // (intervals.shape[1] + 1)
    yield "["
    for start in range(0, len(intervals), step):
        part = intervals[start : start + step]
        lows, highs = outward_all(part.lo, -1).tolist(), outward_all(part.hi, 1).tolist()
        rows = (", ".join(map(_json_pair, lo, hi)) for lo, hi in zip(lows, highs, strict=True))
        yield ", " * bool(start) + ", ".join(f"[{row}]" for row in rows)
    yield "]"


def _json(value: Any) -> Iterator[str]:
    if isinstance(value, Span):
        yield _json_pair(outward(value.lo, -1), outward(value.hi, 1))
    elif isinstance(value, Interval):
        yield from _json_intervals(value)
    elif isinstance(value, np.ndarray | np.generic):
        yield from _json(value.tolist())
    elif isinstance(value, Mapping):
        yield "{"
        for k, (key, entry) in enumerate(value.items()):
            yield f"{', ' * bool(k)}{json.dumps(str(key))}: "
            yield from _json(entry)
        yield "}"
    elif isinstance(value, list | tuple):
        yield "["
        for k, entry in enumerate(value):
            yield ", " * bool(k)
            yield from _json(entry)
        yield "]"
    elif isinstance(value, float) and not math.isfinite(value):
        yield "null" if math.isnan(value) else f'"{value}"'
    else:
        yield json.dumps(value)


def print_json(value: Any) -> None:
    """Intervals are `[lo, hi]`, rounded outward; infinities are the strings "inf" and "-inf"."""
    pieces = _json(value)
    while group := list(itertools.islice(pieces, 64)):
        print("".join(group), end="")
    print()
