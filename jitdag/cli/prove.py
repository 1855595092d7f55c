"""`jitdag prove`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from ..errors import InputError
from ..formats.infix import parse
from ..graph.build import variables
from ..graph.expr import Constraint
from ..problem import Problem
from ..questions.prove import prove as find_proof
from . import searches
from .report import FINISHED, STOPPED, counted, print_boxes, print_table


def _hypothesis(text: str) -> Constraint:
    try:
        found = parse(text)
    except InputError as error:
        raise InputError(f"--given: {error}") from None
    if not isinstance(found, Constraint):
        raise InputError(f'--given takes constraints such as "x > 0", not {text.strip()!r:.40}')
    return found


def prove(options: Namespace) -> int:
    """The model's constraints are the claims. Only a proof gives the exit status 0."""
    problem = searches.load(options)
    if not problem.constraints or problem.objective is not None:
        raise InputError('prove takes claims and no objective: write one like "sin(x) <= x"')
    given = [_hypothesis(t) for text in options.given for t in text.split(";") if t.strip()]
    integers = list(dict.fromkeys([*problem.integers, *variables(options.integers)]))

    def search(problem: Problem, **limits: Any) -> Any:
        claims = problem.constraints
        return find_proof(claims, problem.variables, problem._box, given, integers, **limits)

    result = searches.run(search, problem, options)

    def describe(names: list[str]) -> None:
        if result:
            print("the claim is defined and true at every point" + " that is given" * bool(given))
        elif result.counterexample is not None:
            is_near = bool(result.witness.width.any())
            print("the claim is false or undefined" + " within rounding of" * is_near, end="")
            print(" this point" if is_near else " at this point" * bool(names))
            print_table(list(zip(names, map(repr, result.counterexample.tolist()), strict=True)))
        else:
            count = counted(len(result.undecided), "box holds", "boxes hold")
            print(f"{result.reason}; {count} every counterexample")
            print_boxes(names, result.undecided, searches.ALL_BOXES)

    figures = {name: getattr(result, name) for name in ("counterexample", "witness", "reason")}
    searches.finish(result, options, figures, {"undecided": result.undecided}, describe)
    return FINISHED if result else STOPPED
