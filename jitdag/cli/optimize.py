"""`jitdag optimize`."""

from __future__ import annotations

import math
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from ..graph.printing import bound_text
from ..problem import Problem
from ..search.optimize import optimize as find_optimum
from . import models, searches
from .report import counted, print_table

# Seconds between two lines: at least the first, and this share of the time so far.
_PERIOD, _SHARE = 0.2, 0.1


class _Log:
    """A table on stderr, with a line whenever a bound has moved."""

    def __init__(self) -> None:
        self._due, self._last = 0.0, ("", "")

    def __call__(self, figures: dict[str, Any], is_last: bool = False) -> None:
        seconds, lower, upper = figures["seconds"], figures["lower"], figures["upper"]
        bounds = bound_text(lower, -1, 10), bound_text(upper, 1, 10)
        if not is_last and seconds < self._due * (2 if bounds == self._last else 1):
            return
        if not self._due:
            self._line("seconds", "boxes", "lower bound", "upper bound", "gap")
        gap = f"{upper - lower:.1e}" if lower <= upper else ""
        self._line(f"{seconds:.1f}", f"{figures['boxes']:,}", *bounds, gap)
        self._due, self._last = seconds + max(_PERIOD, _SHARE * seconds), bounds

    @staticmethod
    def _line(*cells: str) -> None:
        print("{:>8} {:>14} {:>17} {:>17} {:>8}".format(*cells), file=sys.stderr)


def logged(call: Callable[..., Any], problem: Problem, options: Namespace, **settings: Any) -> Any:
    is_watched = bool(sys.stderr and sys.stderr.isatty())
    log = _Log() if (is_watched if options.progress is None else options.progress) else False
    result = searches.run(call, problem, options, progress=log, **settings)
    if isinstance(log, _Log):
        ends = {"lower": float(result.value.lo), "upper": float(result.value.hi)}
        log(result.stats | ends, is_last=True)
    return result


def search(problem: Problem, options: Namespace) -> Any:
    tolerances = {name: getattr(options, name) for name in ("rtol", "atol", "eq_tol", "ineq_tol")}
    return logged(find_optimum, problem, options, **tolerances)


def optimize(options: Namespace) -> int:
    problem = searches.require_objective(searches.load(options))
    result = search(problem, options)

    def describe(names: list[str]) -> None:
        if result.status == "infeasible":
            print("no point satisfies the constraints")
            return
        print(f"{'maximum' if problem.maximizes else 'minimum'} in {result.value}")
        if result.caveat:
            print(result.caveat)
        if result.status == "unresolved":
            is_open = math.isinf(result.value.hi if problem.maximizes else result.value.lo)
            print("doubles cannot close this gap" + "; the objective may be unbounded" * is_open)
        if result.x is None:
            print("no feasible point was found")
        else:
            has_tolerance = options.ineq_tol or any(c.is_equality for c in problem.constraints)
            print(
                "best point, proved feasible"
                + " within the tolerances" * bool(has_tolerance or result.caveat)
            )
            print_table(list(zip(names, map(repr, result.x.tolist()), strict=True)))
        count = counted(len(result.boxes), "box holds", "boxes hold")
        print(f"{count} every global optimiser; {searches.ALL_BOXES}")

    figures = {"sense": models.sense(problem), "value": result.value, "x": result.x}
    figures |= {name: getattr(result, name) for name in ("exact", "tolerances", "witness")}
    return searches.finish(result, options, figures, {"boxes": result.boxes}, describe)
