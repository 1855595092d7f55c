"""The model that a command line names: a file, or expressions with the ranges of their variables."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..errors import InputError
from ..exact_box import End, ExactBox, doubles_of
from ..formats.box_writer import STDOUT
from ..formats.infix import parse
from ..formats.model import Model
from ..formats.reading import read_model
from ..formats.text import plain, quoted
from ..formats.tokens import suggestion
from ..graph.expr import Constraint, Expr
from ..graph.node import VARIABLE, topological
from ..graph.numbers import infinity
from ..graph.printing import shortened
from ..problem import Problem
from .report import counted, note

# An extension, but not the `.e3` of a number.
_LIKE_A_FILE = re.compile(r"\.(?![eE][-+]?\d*$)[A-Za-z]\w*$|^[~/]|^\.\.?/|\\")
_WHOLE_LINE = (-math.inf, math.inf)
#: By variable, the exact ends of its side.
Ranges = dict[str, tuple[End, End]]


class Row(NamedTuple):
    """The objective or a constraint."""

    name: str
    expr: Expr
    #: Its node in the reduced DAG.
    root: Expr
    constraint: Constraint | None

    def statement(self, subject: str) -> str:
        """What is required of the row's value, which is called `subject`."""
        constraint = self.constraint
        if constraint is None or (constraint.lower is None and constraint.upper is None):
            return subject
        lower, upper, less = constraint.lower, constraint.upper, "<" if constraint.strict else "<="
        if constraint.is_equality:
            return f"{subject} == {upper}"
        if upper is None:
            return f"{subject} {less.replace('<', '>')} {lower}"
        return f"{lower} <= " * (lower is not None) + f"{subject} {less} {upper}"


def rows_of(model: Model) -> list[Row]:
    """The objective, if there is one, then the constraints, under names that no variable has."""
    problem, count = model.problem, len(model.problem.constraints)
    names = model.row_names or [*(f"c{k + 1}" for k in range(count)), "f"]
    taken, rows = set(variable_names(problem)), []
    for k, (name, root) in enumerate(zip(names, problem._dag.roots, strict=False)):
        while name in taken:
            name += "_"
        taken.add(name)
        constraint = problem.constraints[k] if k < count else None
        expr: Any = problem.objective if constraint is None else constraint.expr
        rows.append(Row(name, expr, root, constraint))
    return rows[count:] + rows[:count]


def variable_names(problem: Problem) -> list[str]:
    return [variable.name for variable in problem.variables]


def sense(problem: Problem) -> str | None:
    return None if problem.objective is None else "maximize" if problem.maximizes else "minimize"


def summary(problem: Problem) -> str:
    parts = [counted(len(problem.variables), "variable")]
    parts[0] += f" ({len(problem.integers):,} integer)" * bool(problem.integers)
    parts += [counted(len(problem.constraints), "constraint")] * bool(problem.constraints)
    return ", ".join(parts)


def _end(text: str) -> End:
    if (end := infinity(text)) is not None:
        return end
    try:
        value = parse(text)
    except InputError as error:
        raise InputError(str(error).partition(": ")[2]) from None
    if not isinstance(value, Expr) or not value.is_constant:
        raise InputError(f"{quoted(text)} is not a number")
    return value


def _ranges(arguments: Sequence[str]) -> Ranges:
    found: Ranges = {}
    for argument in arguments:
        name, _, text = (part.strip() for part in argument.rpartition("="))
        text = plain(text)
        ends = text[1:-1].split(",") if text[:1] + text[-1:] == "[]" else text.split(":")
        try:
            if not name or len(ends) > 2:
                raise InputError("write the range of a variable as NAME=LO:HI, such as x=1:2")
            if name in found:
                raise InputError(f"{quoted(name)} has a range already")
            lower, upper = (*map(_end, ends),) * (3 - len(ends))
            lo, hi = doubles_of(lower)[0], doubles_of(upper)[1]
            if not (lo <= hi and lo < math.inf and hi > -math.inf):
                reversed_ends = math.inf > lo > hi > -math.inf
                raise InputError(
                    "the lower bound is above the upper"
                    if reversed_ends
                    else "no real number is in it"
                )
        except InputError as error:
            raise InputError(f"{quoted(argument)}: {error}") from None
        found[name] = lower, upper
    return found


def _with_ranges(problem: Problem, ranges: Ranges, maximize: bool) -> Problem:
    sides = map(problem._box.ends, range(len(problem.variables)))
    bounds: Ranges = dict(zip(variable_names(problem), sides, strict=True))
    for name in ranges:
        if name not in bounds:
            raise InputError(f"the model has no variable {quoted(name)}{suggestion(name, bounds)}")
    goal = {"maximize" if maximize or problem.maximizes else "minimize": problem.objective}
    return Problem(
        problem.variables,
        ExactBox.from_ends(list((bounds | ranges).values())),
        problem.constraints,
        integers=problem.integers,
        guess=problem.guess,
        **goal,
    )


def _inline(text: str, ranges: Ranges, needs_ranges: bool, maximize: bool) -> Problem:
    pieces = text.rstrip("; ").split(";")
    # Padding keeps the columns in messages those of the whole text.
    parts = [
        parse(" " * sum(len(p) + 1 for p in pieces[:k]) + piece) for k, piece in enumerate(pieces)
    ]
    constraints = [part for part in parts if isinstance(part, Constraint)]
    objectives = [part for part in parts if not isinstance(part, Constraint)]
    if len(objectives) > 1:
        raise InputError("give one expression at most; the other parts must be constraints")
    nodes = topological(part.expr if isinstance(part, Constraint) else part for part in parts)
    missing = [node.name for node in nodes if node.op is VARIABLE and node.name not in ranges]
    if missing and not ranges and re.fullmatch(r"[\w/]+", text):
        raise InputError(
            f"{shortened(text)}: there is no such file, nor a range such as {missing[0]}=0:1"
        )
    if missing and needs_ranges:
        raise InputError(f"the variable {quoted(missing[0])} has no range; add {missing[0]}=LO:HI")
    ranges = ranges | dict.fromkeys(missing, _WHOLE_LINE)
    goal = {"maximize" if maximize else "minimize": objective for objective in objectives}
    return Problem(list(ranges), ExactBox.from_ends(list(ranges.values())), constraints, **goal)


def names_a_file(source: str, arguments: Sequence[str]) -> bool:
    exists = os.path.exists(source) and not (arguments and os.path.isdir(source))
    return exists or source == "-" or bool(_LIKE_A_FILE.search(source))


def ranged_names(arguments: Sequence[str]) -> set[str]:
    return set(_ranges(arguments))


def with_parameters(problem: Problem, names: Sequence[str]) -> Problem:
    """The problem with the variables of these names as parameters."""
    kept = [k for k, variable in enumerate(problem.variables) if variable.name not in names]
    return Problem(
        [problem.variables[k] for k in kept],
        problem._box.pick(kept),
        problem.constraints,
        integers=[variable for variable in problem.integers if variable.name not in names],
        parameters=names,
        **{sense(problem) or "minimize": problem.objective},
    )


def load(
    source: str, arguments: Sequence[str] = (), needs_ranges: bool = True, maximize: bool = False
) -> Model:
    """`arguments` are ranges such as `x=1:2`; for a file they replace its own."""
    ranges = _ranges(arguments)
    if not names_a_file(source, arguments):
        return Model(_inline(source, ranges, needs_ranges, maximize))
    source = "/dev/stdin" if source == "-" else source
    model = read_model(source, any_box=bool(ranges) or not needs_ranges)
    for message in model.warnings:
        note(f"warning: {message}")
    if ranges or maximize:
        return model._replace(problem=_with_ranges(model.problem, ranges, maximize))
    return model


def check_output(path: str | None, *inputs: str | None) -> None:
    """Refuse, before any work is done, a path that cannot be written or that is an input."""
    if path is None or path == STDOUT:
        return
    if not path or os.path.isdir(path):
        raise InputError(f"{path!r} is not the name of a file")
    folder = os.path.dirname(os.path.realpath(path))
    is_special = os.path.exists(path) and not os.path.isfile(path)
    if not is_special and not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise InputError(f"{path}: cannot write the file: its folder is missing or read-only")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError(f"{path}: cannot write the file: it is read-only")
    if any(other and os.path.realpath(other) == os.path.realpath(path) for other in inputs):
        raise InputError(f"{path}: this file is also an input, so it is not overwritten")
