"""`jitdag STUB.nl -AMPL`: the protocol by which AMPL, Pyomo and JuMP call a solver."""

from __future__ import annotations

import math
import os
import re
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from .. import __version__
from ..errors import InputError
from ..formats.ampl import sol
from ..formats.text import quoted
from ..problem import Problem
from . import models, optimize, searches
from .report import FINISHED

_OPTIONS = (
    "time_limit",
    "max_boxes",
    "rtol",
    "atol",
    "eq_tol",
    "ineq_tol",
    "threads",
    "checkpoint",
    "scheduler",
)
_VARIABLE = "jitdag_options"
_ALIASES = {"timelimit": "time_limit", "timelim": "time_limit", "maxtime": "time_limit"}
_NO_LIMIT = {("max_boxes", "inf"), ("checkpoint", ""), ("scheduler", "")}
_SETTING = re.compile(r"""([^\s=]+)\s*=?\s*(?:"(.*?)"(?=\s)|'(.*?)'(?=\s)|(\S*))""", re.S)
# Unboundedness is never proved. It is reported once a feasible point's objective is this far out.
_FAR = 1e20
# Modelling systems need a point, and expect a tolerance. Solvers that prove nothing allow 1e-6.
_FALLBACK_INEQ_TOL = 1e-8


def _environment_words(given: Sequence[str]) -> list[str]:
    """The options in `jitdag_options`, as `name=value`. Quotes count only round a whole value."""
    text = f" {os.environ.get(_VARIABLE, '')} "
    # Pyomo repeats its arguments there, quoted in a way that not every value survives.
    for word in sorted(given, key=len, reverse=True):
        name, equals, value = word.partition("=")
        for copy in (f'{name}="{value}"', word) if equals else ():
            text = text.replace(f" {copy} ", " ", 1)
    return [f"{name}={''.join(value)}" for name, *value in _SETTING.findall(text)]


def reworded(error: InputError) -> InputError:
    """An error of `jitdag optimize` about a flag, in the words of the option behind it."""
    found = re.fullmatch(r"argument --([\w-]+): (.*) \(see .*\)", str(error), re.S)
    return InputError(f"option {found[1].replace('-', '_')}: {found[2]}") if found else error


def as_optimize(arguments: Sequence[str]) -> list[str]:
    """The same request in the words of `jitdag optimize`; arguments override `jitdag_options`."""
    stub, *given = [argument for argument in arguments if argument != "-AMPL"] or [""]
    if not stub:
        raise InputError("-AMPL needs the name of a model: jitdag STUB.nl -AMPL")
    words = iter([*_environment_words(given), *given])
    flags: dict[str, str] = {}
    for word in words:
        name, equals, value = word.partition("=")
        name, value = name.lower().replace("-", "_"), value if equals else next(words, "")
        name = _ALIASES.get(name, name)
        if name in (*_OPTIONS, "outlev") and (value == "None" or (name, value) in _NO_LIMIT):
            flags.pop(name, None)
        elif name == "outlev":
            flags[name] = "--no-progress" if value in ("0", "0.0", "False") else "--progress"
        elif name in _OPTIONS:
            flags[name] = f"--{name.replace('_', '-')}={value}"
        elif name != "wantsol":  # the .sol file is always written
            raise InputError(
                f"unknown option {quoted(name)}; choose from {', '.join(_OPTIONS)}, outlev"
            )
    return ["optimize", *flags.values(), stub if stub.lower().endswith(".nl") else stub + ".nl"]


def _result_code(result: Any, problem: Problem) -> int:
    if result.status in searches.EARLY:
        return sol.LIMIT + list(searches.EARLY).index(result.status)
    if result.status != "unresolved":
        return sol.SOLVED if result.status == "optimal" else sol.INFEASIBLE
    value = -result.value if problem.maximizes else result.value
    is_unbounded = value.lo == -math.inf and value.hi < -_FAR
    return sol.UNBOUNDED if is_unbounded else sol.LIMIT + len(searches.EARLY)


def _with_some_point(problem: Problem, options: Namespace) -> Any:
    """The optimum; with a small `ineq_tol` if none was set, and the feasible set has no inside."""
    result = optimize.search(problem, options)
    if result.status != "unresolved" or options.ineq_tol is not None:
        return result
    if all(c.is_equality for c in problem.constraints):
        return result
    left = options.time_limit and max(options.time_limit - result.stats["seconds"], 0.0)
    changes = {"ineq_tol": _FALLBACK_INEQ_TOL, "time_limit": left, "checkpoint": None}
    second = optimize.search(problem, Namespace(**vars(options) | changes))
    if second.x is None or (result.x is not None and second.status != "optimal"):
        return result
    options.ineq_tol = _FALLBACK_INEQ_TOL
    return second


def answer(options: Namespace) -> int:
    """The exit status is 0 whenever a .sol file was written; the file says how the search ended."""
    model, path = models.load(options.model), options.model[: -len(".nl")] + ".sol"
    models.check_output(path)
    problem = given = model.problem
    if given.objective is None:  # any feasible point will do
        problem = Problem(
            given.variables,
            given._box,
            given.constraints,
            0,
            integers=given.integers,
            guess=given.guess,
        )
    result = _with_some_point(problem, options)
    message = f"jitdag {__version__}: {searches.headline(result)}"
    if given.objective is not None and result.status != "infeasible":
        message += f"; objective in {result.value}"
    if result.caveat:
        message += f"; {result.caveat}"
    elif options.ineq_tol and result.x is not None:
        message += f"; the point is feasible within ineq_tol={options.ineq_tol:g}"
    x = [] if result.x is None else result.x.tolist()
    sol.write_sol(path, model, message, _result_code(result, problem), x)
    print(message)
    return FINISHED
