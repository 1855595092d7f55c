"""`jitdag solve` and `jitdag pave`, and the course that every search takes."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from .. import plot
from ..errors import InputError
from ..extras import optional
from ..formats.box_writer import STDOUT, interval_table
from ..graph.printing import bound_text
from ..interval import Interval
from ..problem import Problem
from ..search.pave import pave as find_paving
from ..search.solve import solve as find_solutions
from . import models
from .report import FINISHED, STOPPED, counted, print_boxes, print_json, print_table

EARLY = {
    "time_limit": "stopped at the time limit",
    "box_limit": "stopped at the limit on boxes",
    "interrupted": "interrupted",
}
ALL_BOXES = "--json or --output FILE gives them all"
_CONNECT_SECONDS = 10
# The default paving has about this many boundary boxes, and no more pieces a side than this.
_BOUNDARY_BOXES, _PIECES = 1e5, 200


@contextmanager
def _executor(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        client = optional("distributed").Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: cannot connect to {address!r}: {error}") from None
    with client:
        yield client


def load(options: Namespace, table: str | None = None) -> Problem:
    """The problem, once it is clear that the results can be written.

    With the path of a `table`, variables need no range: it may have their values.
    """
    problem = models.load(options.model, options.ranges, table is None, options.maximize).problem
    inputs = (options.model, options.checkpoint, table)
    models.check_output(options.output, *inputs)
    models.check_output(options.plot, *inputs, options.output)
    if options.output and options.output.lower().endswith(".npy"):
        raise InputError(f"{options.output}: an .npy file cannot say what kind a box is; use .csv")
    if options.plot is not None:
        plot.check_target(options.plot)
    return problem


def run(search: Callable[..., Any], problem: Problem, options: Namespace, **settings: Any) -> Any:
    """Settings that are `None` keep the search's defaults."""
    settings = {"progress": options.progress} | settings
    with _executor(options.scheduler) as executor:
        return search(
            problem,
            time_limit=options.time_limit,
            max_boxes=options.max_boxes,
            checkpoint=options.checkpoint,
            executor=executor,
            **{name: value for name, value in settings.items() if value is not None},
        )


def headline(result: Any) -> str:
    stats, ending = result.stats, EARLY.get(result.status, result.status)
    return f"{ending}: {counted(stats['boxes'], 'box', 'boxes')} in {stats['seconds']:.2f} s"


def finish(
    result: Any,
    options: Namespace,
    figures: Mapping[str, Any],
    boxes: Mapping[str, Interval],
    describe: Callable[[list[str]], None],
    draw: Callable[[str], None] | None = None,
) -> int:
    """Print the result as JSON or with `describe`, and then write the files that were asked for."""
    names = [variable.name for variable in result.variables]
    boxes = {**boxes, "pending": result.pending}
    try:
        if options.json:
            fields = {"status": result.status, "variables": names, **figures, **boxes}
            print_json(fields | {"stats": result.stats})
        elif options.output != STDOUT:
            print(headline(result))
            describe(names)
            if len(result.pending):
                advice = (
                    "run again to go on"
                    if options.checkpoint
                    else "--checkpoint FILE can save them"
                )
                print(f"{counted(len(result.pending), 'box', 'boxes')} not explored; {advice}")
    finally:  # a closed pipe must not cost the files of a long search
        if options.output:
            with interval_table(
                options.output, names, sum(map(len, boxes.values())), ["kind"]
            ) as write:
                for kind, group in boxes.items():
                    write(group, kind)
        if options.plot is not None:
            draw(options.plot) if draw else plot.save(result, options.plot)
    return STOPPED if result.status in EARLY else FINISHED


def require_objective(problem: Problem) -> Problem:
    if problem.objective is None:
        raise InputError("the model has no objective; solve or pave finds its feasible points")
    return problem


def require_constraints(problem: Problem) -> Problem:
    if problem.objective is not None and not problem.constraints:
        raise InputError(
            'there is an expression but no constraint: write one like "x^2 = 2", or use optimize'
        )
    return problem


def solve(options: Namespace) -> int:
    result = run(find_solutions, require_constraints(load(options)), options, eps=options.eps)

    def describe(names: list[str]) -> None:
        if not len(result.proved) + len(result.undecided) + len(result.pending):
            print("there is no solution")
            return
        print(f"{counted(len(result.proved), 'solution')} proved, each alone in its box")
        print_boxes(names, result.proved, ALL_BOXES)
        if len(result.undecided):
            clusters = counted(len(result.undecided), "undecided box", "undecided boxes")
            print(f"{clusters}, which may hold any number of solutions")
            print_boxes(names, result.undecided, ALL_BOXES, result.reasons)

    boxes = {"proved": result.proved, "undecided": result.undecided}
    return finish(result, options, {"reasons": result.reasons}, boxes, describe)


def _default_eps(box: Interval) -> float:
    widths = box.width[box.width > 0]
    if not np.isfinite(widths).all():
        raise InputError("pave needs --eps, the width of boundary boxes, when a range is unbounded")
    pieces = min(_PIECES, _BOUNDARY_BOXES ** (1 / max(len(widths) - 1, 1)))
    return float(f"{widths.max() / pieces:.2g}") if len(widths) else 1.0


def pave(options: Namespace) -> int:
    problem = require_constraints(load(options))
    eps = _default_eps(problem.bounds) if options.eps is None else options.eps
    result = run(find_paving, problem, options, eps=eps)

    def describe(names: list[str]) -> None:
        inner, boundary = (counted(len(x), "box", "boxes") for x in (result.inner, result.boundary))
        volume = (
            f"[{bound_text(result.inner_volume, -1, 9)}, {bound_text(result.outer_volume, 1, 9)}]"
        )
        rows = [("inner", f"{inner}, feasible throughout")]
        print_table([*rows, ("boundary", f"{boundary}, for eps = {eps:g}"), ("volume", volume)])

    boxes = {"inner": result.inner, "boundary": result.boundary}
    return finish(result, options, {"eps": eps, "volume": result.volume}, boxes, describe)
