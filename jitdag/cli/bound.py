"""`jitdag bound`: ranges, gradients and contraction over one box or many, in bounded memory."""

from __future__ import annotations

import math
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from ..boxes import as_boxes, grid, run
from ..calculus.forms import RANGE_METHODS, Expansion
from ..errors import InputError
from ..formats.box_reader import read_boxes
from ..formats.box_writer import interval_table
from ..formats.reading import collector_paused
from ..formats.text import quoted
from ..graph.printing import shortened
from ..interval import Interval, trusted
from ..ops.arithmetic import unless_empty
from ..ops.value import Writer
from ..problem import Problem
from . import models
from .report import FINISHED, Span, counted, print_boxes, print_json, print_table, spans

MAX_BOXES = 10**9
MAX_PIECES = 10**7
_INTERVALS_AT_ONCE = 1 << 19


def _grid_counts(problem: Problem, split: Sequence[int]) -> list[int]:
    sides = spans(problem.bounds)
    if len(split) not in (1, len(sides)):
        raise InputError(f"--split takes one count, or one for each of the {len(sides)} variables")
    # A side that is a single point has nothing to cut.
    counts = [split[k % len(split)] if lo < hi else 1 for k, (lo, hi) in enumerate(sides)]
    if (
        sum(map(math.log, counts)) > math.log(MAX_BOXES + 0.5)
        or max(counts, default=1) > MAX_PIECES
    ):
        raise InputError(
            f"--split would pass the limit of {MAX_BOXES:,} boxes or of {MAX_PIECES:,} pieces a side"
        )
    for name, side, count in zip(models.variable_names(problem), sides, counts, strict=True):
        if count > 1 and (math.isinf(side.lo) or math.isinf(side.hi)):
            raise InputError(
                f"--split cannot cut {quoted(name)} in {side} evenly; add {name}=LO:HI"
            )
    return counts


def _grid_parts(box: Interval, counts: Sequence[int], step: int) -> Iterator[Interval]:
    """The boxes of `grid(box, counts)`, in its order, `step` at a time."""
    cut = {k: grid(box[k : k + 1], count)[:, 0] for k, count in enumerate(counts) if count > 1}
    total = math.prod(counts)
    for start in range(0, total, step):
        rest = np.arange(start, min(start + step, total), dtype=np.uint32)
        lo, hi = (np.repeat(end[:, None], len(rest), axis=1) for end in (box.lo, box.hi))
        for k in reversed(cut):
            rest, piece = np.divmod(rest, counts[k])
            lo[k], hi[k] = cut[k].lo.take(piece), cut[k].hi.take(piece)
        yield trusted(lo.T, hi.T)


def _hull(intervals: Interval) -> Interval:
    """Over the first axis. NumPy is slow to reduce a long axis across a short one, so fold it first."""
    count, width = intervals.shape
    whole = count - count % 64
    if not whole or not width:
        return intervals.hull(0)
    lo, hi = (end[:whole].reshape(-1, 64, width) for end in (intervals.lo, intervals.hi))
    return trusted(lo, hi).hull(0).hull(0) | intervals[whole:].hull(0)


class _Enclosures:
    """One program for the range of each row, and then the partials that are not always zero."""

    def __init__(self, problem: Problem, rows: Sequence[models.Row], method: str) -> None:
        writer = Writer(len(problem.variables))
        at = Expansion(problem._dag, problem.variables, writer.inputs[0], writer.zero)
        position = {variable: k for k, variable in enumerate(problem.variables)}
        outputs = [RANGE_METHODS[method](at, row.root) for row in rows]
        #: The row and the variable of each partial.
        self.partials: list[tuple[int, int]] = []
        for k, row in enumerate(rows):
            gradient, value = at.gradients.sparse(row.root), at.values[row.root]
            for variable in sorted(gradient, key=position.__getitem__):
                self.partials.append((k, position[variable]))
                entry = gradient[variable]
                outputs.append(entry if row.root.is_total else unless_empty(entry, value))
        self.width = len(outputs)
        self._sweep = writer.sweep(outputs or [writer.zero])

    def over(self, boxes: Interval) -> Interval:
        return run(self._sweep, (self.width or 1,), as_boxes(boxes, None))[:, : self.width]


@collector_paused()
def bound(options: Namespace) -> int:
    model = models.load(options.model, options.ranges, needs_ranges=options.boxes is None)
    models.check_output(options.output, options.model, options.boxes)
    problem, rows = model.problem, models.rows_of(model)
    names = models.variable_names(problem)
    columns = names + [row.name for row in rows]
    given = None if options.boxes is None else read_boxes(options.boxes, names)
    counts = _grid_counts(problem, options.split)
    total = math.prod(counts) if given is None else len(given)

    started = time.perf_counter()
    enclosures = _Enclosures(problem, rows, options.method)
    step = max(64, _INTERVALS_AT_ONCE // (enclosures.width + len(names) + 1))
    parts = (
        _grid_parts(problem.bounds, counts, step)
        if given is None
        else (given[start : start + step] for start in range(0, total, step))
    )
    hull = contracted = None
    infeasible, listed = 0, []
    with (
        interval_table(options.output, columns, total) if options.output else nullcontext() as write
    ):
        for boxes in parts:
            found, left = enclosures.over(boxes), boxes
            if problem.constraints or problem.integers:
                contraction = problem.contract(boxes)
                left = contraction.boxes
                infeasible += int(np.count_nonzero(contraction.infeasible))
            hull = _hull(found) if hull is None else hull | _hull(found)
            if given is None and not (problem.constraints or problem.integers):
                contracted = problem.bounds
            else:
                contracted = _hull(left) if contracted is None else contracted | _hull(left)
            if write:
                write(_joined([boxes, found[:, : len(rows)]], axis=1))
            elif given is not None:
                listed.append(found[:, : len(rows)])
    assert hull is not None and contracted is not None

    functions: list[dict[str, Any]] = [
        {"name": row.name, "expression": repr(row.expr), "range": span, "gradient": {}}
        for row, span in zip(rows, spans(hull), strict=False)
    ]
    for (k, variable), span in zip(enclosures.partials, spans(hull[len(rows) :]), strict=True):
        functions[k]["gradient"][names[variable]] = span
    result = {"variables": names, "constraints": len(problem.constraints), "boxes": total}
    result |= {"functions": functions, "contracted": contracted, "infeasible": infeasible}
    result |= {"ranges": _joined(listed, axis=0)} if listed else {}
    result["seconds"] = time.perf_counter() - started
    if options.json:
        print_json(result)
    else:
        _print_summary(problem, rows, result, given)
    return FINISHED


def _joined(parts: Sequence[Interval], axis: int) -> Interval:
    return trusted(
        *(np.concatenate([getattr(x, end) for x in parts], axis) for end in ("lo", "hi"))
    )


def _print_summary(
    problem: Problem, rows: Sequence[models.Row], result: dict[str, Any], given: Interval | None
) -> None:
    names, total = result["variables"], result["boxes"]
    print(f"{models.summary(problem)}, {counted(total, 'box', 'boxes')}", end="")
    print(f" in {result['seconds']:.2f} s; the hull of their enclosures:" if total > 1 else "")
    for row, function in zip(rows, result["functions"], strict=True):
        text = shortened(function["expression"], 90)
        print(
            f"{row.name} = {text}"
            if row.constraint is None
            else f"{row.name}: {row.statement(text)}"
        )
        partials: dict[str, Span] = function["gradient"]
        print_table([("range", function["range"]), *((f"d/d{x}", d) for x, d in partials.items())])
    if result["infeasible"] == total:
        print("contracted box: empty, so no point is feasible")
    elif problem.constraints or problem.integers or not rows:
        dropped = f" ({result['infeasible']:,} of the boxes hold no feasible point)"
        print("contracted box" + dropped * (total > 1))
        print_table(list(zip(names, spans(result["contracted"]), strict=True)))
    if given is not None and "ranges" in result:
        print("ranges over each box")
        print_boxes([row.name for row in rows], result["ranges"], "--output FILE writes them all")
