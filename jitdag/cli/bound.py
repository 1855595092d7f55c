"""`jitdag bound`: ranges, gradients and contraction over one box or many, in bounded memory."""

from __future__ import annotations

import math
import sys
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from .. import plot
from ..boxes import as_boxes, grid, run
from ..calculus.expansion import Expansion
from ..engine.garbage import collector_paused
from ..errors import InputError
from ..estimate.ranges import RANGE_METHODS
from ..formats.box_reader import read_boxes
from ..formats.box_writer import STDOUT, interval_table
from ..formats.text import quoted
from ..function import Function
from ..graph.printing import shortened
from ..interval import Interval, trusted
from ..ops.arithmetic import unless_empty
from ..ops.value import Writer
from ..problem import Problem
from ..search.run.limits import Limits
from . import models
from .report import FINISHED, STOPPED, Span, counted, print_boxes, print_json, print_table, spans

MAX_BOXES = 10**9
MAX_PIECES = 10**7
# A picture needs all its boxes in memory.
_MAX_PLOTTED = 2 * 10**7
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


class _Tightener:
    """True ranges for `--rtol` and `--atol`. All the parts of a batch share the time limit."""

    def __init__(self, function: Function, options: Namespace) -> None:
        given = {"rtol": options.rtol, "atol": options.atol}
        self._tolerances = {name: value for name, value in given.items() if value is not None}
        self._function, self._limits = function, Limits(options.time_limit)
        self.status, self.unconverged = "complete", 0

    def over(self, boxes: Interval) -> Interval:
        left = max(self._limits.time_left(), 0.0) if self.status == "complete" else 0.0
        found = self._function.tight_range(boxes, time_limit=left, **self._tolerances)
        self.status = found.status if self.status == "complete" else self.status
        self.unconverged += int(np.count_nonzero(~found.converged))
        return found.outer


class _Totals:
    """What is kept of the boxes that have gone by."""

    def __init__(self, problem: Problem, rows: Sequence[models.Row], method: str) -> None:
        self.problem, self.enclosures = problem, _Enclosures(problem, rows, method)
        self.hull, self.contracted = (
            trusted(np.full(size, np.inf), np.full(size, -np.inf))
            for size in (self.enclosures.width, len(problem.variables))
        )
        self.infeasible, self._rows = 0, rows
        self.tightener: _Tightener | None = None

    def add(self, boxes: Interval) -> Interval:
        """Take in some boxes, and give the ranges over each."""
        found, count = self.enclosures.over(boxes), len(self._rows)
        if self.tightener:
            found = _joined(
                [found[:, :count] & self.tightener.over(boxes), found[:, count:]], axis=1
            )
        if self.problem.constraints or self.problem.integers:
            contraction = self.problem.contract(boxes)
            self.infeasible += int(np.count_nonzero(contraction.infeasible))
            boxes = contraction.boxes
        self.hull, self.contracted = self.hull | _hull(found), self.contracted | _hull(boxes)
        return found[:, :count]

    def functions(self) -> list[dict[str, Any]]:
        names, ends = models.variable_names(self.problem), spans(self.hull)
        listed: list[dict[str, Any]] = [
            {"name": row.name, "expression": repr(row.expr), "range": span, "gradient": {}}
            for row, span in zip(self._rows, ends, strict=False)
        ]
        for (k, variable), span in zip(self.enclosures.partials, ends[len(listed) :], strict=True):
            listed[k]["gradient"][names[variable]] = span
        return listed


@collector_paused()
def bound(options: Namespace) -> int:
    if options.time_limit is not None and options.rtol is None and options.atol is None:
        raise InputError("--time-limit is for the search that --rtol or --atol starts")
    model = models.load(options.model, options.ranges, needs_ranges=options.boxes is None)
    models.check_output(options.output, options.model, options.boxes)
    problem, rows = model.problem, models.rows_of(model)
    names = models.variable_names(problem)
    given = None if options.boxes is None else read_boxes(options.boxes, names)
    counts = _grid_counts(problem, options.split)
    total = math.prod(counts) if given is None else len(given)
    if options.plot is not None:
        plot.check_target(options.plot)
        if total * len(names) > _MAX_PLOTTED:
            raise InputError(f"--plot draws at most {_MAX_PLOTTED // len(names):,} of these boxes")

    def parts(step: int) -> Iterator[Interval]:
        if given is None:
            return _grid_parts(problem.bounds, counts, step)
        return (given[start : start + step] for start in range(0, total, step))

    started, listed = time.perf_counter(), []
    totals = _Totals(problem, rows, options.method)
    if options.rtol is not None or options.atol is not None:
        totals.tightener = _Tightener(
            Function([row.root for row in rows], problem.variables), options
        )
    columns = names + [row.name for row in rows]
    with (
        interval_table(options.output, columns, total) if options.output else nullcontext() as write
    ):
        for boxes in parts(
            max(64, _INTERVALS_AT_ONCE // (totals.enclosures.width + len(names) + 1))
        ):
            ranges = totals.add(boxes)
            if write:
                write(_joined([boxes, ranges], axis=1))
            elif given is not None:
                listed.append(Interval(ranges))  # a copy, so that the partials are freed
    result = {"variables": names, "constraints": len(problem.constraints), "boxes": total}
    result |= {"functions": totals.functions(), "contracted": totals.contracted}
    result |= {"infeasible": totals.infeasible, "seconds": time.perf_counter() - started}
    result |= {"ranges": _joined(listed, axis=0)} if listed else {}
    if tightener := totals.tightener:
        result |= {"status": tightener.status, "unconverged": tightener.unconverged}
    if options.json:
        print_json(result)
    elif options.output != STDOUT:
        _print_summary(problem, rows, result)
    if options.plot is not None:
        function = Function([row.expr for row in rows], problem.variables)
        plot.save_enclosure(function, next(parts(total)), options.plot, options.method)
    if tightener and tightener.unconverged:
        why = "" if tightener.status == "complete" else f" ({tightener.status})"
        missed = counted(tightener.unconverged, "range", "ranges")
        print(f"jitdag: the tolerance is missed for {missed}{why}", file=sys.stderr)
    return STOPPED if tightener and tightener.status != "complete" else FINISHED


def _joined(parts: Sequence[Interval], axis: int) -> Interval:
    return trusted(
        *(np.concatenate([getattr(x, end) for x in parts], axis) for end in ("lo", "hi"))
    )


def _print_summary(problem: Problem, rows: Sequence[models.Row], result: dict[str, Any]) -> None:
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
    if "ranges" in result:
        print("ranges over each box")
        print_boxes([row.name for row in rows], result["ranges"], "--output FILE writes them all")
