"""`jitdag show`: the reduced DAG."""

from __future__ import annotations

from argparse import Namespace

from ..formats.dot import dot_lines
from ..graph import printing
from . import models
from .report import FINISHED, print_json, spans


def show(options: Namespace) -> int:
    model = models.load(options.model, options.ranges, needs_ranges=False)
    problem, rows = model.problem, models.rows_of(model)
    sense, nodes = models.sense(problem), problem._dag.nodes
    statements = [
        f"{sense} {row.name}" if row.constraint is None else row.statement(row.name) for row in rows
    ]
    if options.dot:
        for line in dot_lines(
            nodes, list(zip(statements, (row.root for row in rows), strict=True))
        ):
            print(line)
        return FINISHED
    code = printing.code_list(nodes, {row.name: row.root for row in rows}).splitlines()
    names, integers = models.variable_names(problem), [x.name for x in problem.integers]
    if options.json:
        fields = {
            "variables": names,
            "bounds": problem.bounds,
            "integers": integers,
            "sense": sense,
        }
        print_json(fields | {"nodes": len(nodes), "code": code, "statements": statements})
        return FINISHED
    print(f"# {models.summary(problem)}, {len(nodes):,} nodes")
    is_integer = set(integers).__contains__
    for name, side in zip(names, spans(problem.bounds), strict=True):
        print(f"{name} in {side}" + ", integer" * is_integer(name))
    print("\n".join(code + statements))
    return FINISHED
