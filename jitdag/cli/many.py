"""`jitdag solve` and `optimize` with `--values`: a table of parameters in, and one table out."""

from __future__ import annotations

import sys
from argparse import Namespace
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.box_writer import STDOUT, interval_table
from ..formats.column_reader import Columns
from ..interval import Interval
from ..problem import Problem
from ..search.many.optimize import optimize_many
from ..search.many.solve import solve_many
from . import models, searches
from .report import FINISHED, STOPPED, counted, print_json


def _load(options: Namespace) -> tuple[Problem, Interval]:
    """The parameters are the variables without a range, or those of a file that the table names."""
    if options.plot is not None:
        raise InputError("--plot draws one problem, so it cannot go with --values")
    if getattr(options, "ineq_tol", None):
        raise InputError("--ineq-tol cannot go with --values")
    whole = searches.load(options, options.values)
    names, ranged = models.variable_names(whole), models.ranged_names(options.ranges)
    given = [name for name in names if name not in ranged]
    table = Columns(options.values, given)
    if models.names_a_file(options.model, options.ranges):
        given = [name for name in given if table.find(name)]
    if not given or len(given) == len(names):
        raise InputError(
            f"--values needs a model with both kinds of variables: parameters, which {options.values} "
            "has a column for, and unknowns, which have a range such as x=0:1"
        )
    advice = "; or give it a range, if it is an unknown"
    given.sort(key=lambda name: table.find(name) or (0, 0))
    columns = (len(given) == 1 and table.unnamed(1)) or [table.require(n, advice) for n in given]
    return models.with_parameters(whole, given), table.read(columns, given)


def _finish(
    result: Any,
    options: Namespace,
    fields: list[str],
    names: list[str],
    parts: Any,
    labels: Any,
) -> int:
    """The table goes to stdout unless it has a file. Its columns are `labels`, then `parts`."""
    boxes = np.hstack(parts)
    path = options.output or (None if options.json else STDOUT)
    if options.json:
        variables = [variable.name for variable in result.variables]
        listed = ["status", *fields, "pending", "pending_index", "stats"]
        print_json({"variables": variables} | {name: getattr(result, name) for name in listed})
    else:
        effort = (
            f"{counted(result.stats['boxes'], 'box', 'boxes')} in {result.stats['seconds']:.2f} s"
        )
        summary = f"{counted(len(result), 'row')}: {result.tally()}; {effort}"
        print(summary, file=sys.stderr if path == STDOUT else sys.stdout)
    if path is not None:
        with interval_table(path, names, len(boxes), list(labels)) as write:
            write(boxes, np.array([np.asarray(column, str) for column in labels.values()]).T)
    return STOPPED if np.isin(result.status, list(searches.EARLY)).any() else FINISHED


def solve(options: Namespace) -> int:
    """A line for each box, and one with empty sides for a row that has no solution."""
    problem, values = _load(options)
    searches.require_constraints(problem)
    result = searches.run(solve_many, problem, options, values=values, eps=options.eps)
    kinds = ("proved", "undecided", "pending")
    groups = {kind: (getattr(result, kind), getattr(result, f"{kind}_index")) for kind in kinds}
    bare = np.setdiff1d(
        np.arange(len(result)), np.concatenate([rows for _, rows in groups.values()])
    )
    groups["none"] = Interval(np.full((len(bare), len(problem.variables)), np.inf), -np.inf), bare
    rows = np.concatenate([rows for _, rows in groups.values()])
    order = np.argsort(rows, kind="stable")
    kind = np.repeat(list(groups), [len(rows) for _, rows in groups.values()])[order]
    boxes, rows = np.concatenate([boxes for boxes, _ in groups.values()])[order], rows[order]
    names = [variable.name for variable in problem.parameters + problem.variables]
    labels = {"row": rows, "status": result.status[rows], "kind": kind}
    fields = ["proved", "proved_index", "undecided", "undecided_index"]
    return _finish(result, options, fields, names, [values[rows], boxes], labels)


def optimize(options: Namespace) -> int:
    """A line for each row, with its best point and the bounds on its optimum."""
    problem, values = _load(options)
    searches.require_objective(problem)
    tolerances = {name: getattr(options, name) for name in ("rtol", "atol", "eq_tol")}
    result = searches.run(optimize_many, problem, options, values=values, **tolerances)
    labels = {"row": np.arange(len(result)), "status": result.status, "exact": result.exact}
    for name, column in zip(models.variable_names(problem), result.x.T, strict=True):
        labels[f"best_{name}"] = np.where(np.isnan(column), "", column.astype(str))
    names = [parameter.name for parameter in problem.parameters]
    names.append("optimum" + "_" * ("optimum" in names))
    fields = ["value", "x", "exact", "boxes", "boxes_index"]
    return _finish(result, options, fields, names, [values, result.value[:, None]], labels)
