"""`jitdag fit`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

from .. import plot
from ..errors import InputError
from ..formats.column_reader import Columns
from ..formats.text import quoted
from ..function import Function
from ..interval import Interval
from ..problem import Problem
from ..questions.fit import fit_rows
from . import models, searches
from .optimize import logged
from .report import counted, print_table

_NO_CONFIDENCE = "these bounds hold every best fit; they are no confidence region"


def _measured(table: Columns, taken: set[int], name: str | None) -> tuple[tuple[int, int], str]:
    """The column to fit, and its name: the one asked for, or `y`, or else the only one left."""
    if name is not None:
        return table.require(name), name
    if (found := table.find("y")) and found[0] not in taken:
        return found, "y"
    left = [k for k, heading in enumerate(table.header) if heading and k not in taken]
    left = [k for k in left if table.holds_numbers(k)] or left
    if len(left) != 1:
        choices = ", ".join(quoted(table.header[k]) for k in left[:12])
        raise InputError(
            f"which column is to be fitted? Name one of {choices} with --y NAME"
            if left
            else "the table needs one more column, with the values to be fitted"
        )
    return (left[0], left[0]), table.header[left[0]]


def _data(options: Namespace, given: list[str], y: str | None) -> tuple[Interval, str]:
    """The model's columns, then the measured values and any sigma; and the name of those values."""
    sigma = [] if options.sigma is None else [options.sigma]
    table = Columns(options.data, [*given, y or "y", *sigma])
    if len(given) == 1 and not sigma and (columns := table.unnamed(2)):
        return table.read(columns, [*given, "y"]), y or "y"
    columns = [table.require(name, f"; to fit it, add {name}=LO:HI") for name in given]
    last = [table.require(name) for name in sigma]
    measured, y = _measured(table, {k for pair in columns + last for k in pair}, y)
    return table.read([*columns, measured, *last], [*given, y, *sigma]), y


def _draw(path: str, row: Problem, data: Interval, result: Any, y_name: str) -> None:
    k, model = len(row.parameters), Function(row.objective, row.parameters + row.variables)

    def curve(x: np.ndarray, *best: float) -> np.ndarray:
        x = np.atleast_2d(x).T
        return model(np.hstack([x, np.broadcast_to(best, (len(x), len(best)))]))

    x, y, sigma = data.mid.T[:k], data.mid[:, k], data.mid.T[k + 1 :]
    names = (row.parameters[0].name, y_name)
    plot.save_fit(result, curve, x[0] if k == 1 else x, y, path, *sigma, names=names)


def fit(options: Namespace) -> int:
    y, _, text = options.model.rpartition("=")
    if y and options.y:
        raise InputError('name the values to be fitted once: as in "y = a*t", or with --y')
    if ";" in text or any(sign in y for sign in "<>!=;"):
        raise InputError('the model of a fit is one expression, such as "a*exp(-k*t)"')
    options.model = " " * (len(options.model) - len(text)) + text
    whole = searches.load(options, options.data)
    ranged = models.ranged_names(options.ranges)
    given = [name for name in models.variable_names(whole) if name not in ranged]
    if whole.objective is None or whole.constraints or not given or not ranged:
        raise InputError(
            'the model of a fit is an expression such as "a*exp(-k*t)", in columns of the data (t) '
            "and in parameters with ranges (a=0:10 k=0:5)"
        )
    row, k = models.with_parameters(whole, given), len(given)
    data, y_name = _data(options, given, y.strip() or options.y)
    ends = np.array([data.lo, data.hi])
    sigmas = None if options.sigma is None else ends[..., k + 1]
    if sigmas is not None and not (sigmas[0] > 0.0).all():
        place = int((sigmas[0] > 0.0).argmin())
        raise InputError(
            f"{options.data}: {quoted(options.sigma)} must be positive, but is {sigmas[0, place]:g} "
            f"in row {place + 1} of the data"
        )
    settings = {"table": ends[..., :k], "ys": ends[..., k], "rtol": options.rtol}
    result = logged(fit_rows, row, options, **settings, sigmas=sigmas, atol=options.atol)

    def describe(names: list[str]) -> None:
        print(f"least sum of squares over {counted(len(data), 'row')} in {result.value}")
        if result.x is None:
            print("no parameters were found at which every row has a value")
            return
        rows = zip(names, result.x.tolist(), result.boxes.hull(0), strict=True)
        print_table([(name, f"{best!r:24} in {side}") for name, best, side in rows])
        print(_NO_CONFIDENCE)

    figures = {"value": result.value, "x": result.x}
    return searches.finish(
        result,
        options,
        figures,
        {"boxes": result.boxes},
        describe,
        lambda path: _draw(path, row, data, result, y_name),
    )
