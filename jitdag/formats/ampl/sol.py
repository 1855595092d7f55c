"""The .sol file in which a solver answers AMPL, Pyomo or JuMP."""

from __future__ import annotations

from collections.abc import Sequence

from ..box_writer import replacing
from ..model import Model

#: The first result code of each of AMPL's classes.
SOLVED, INFEASIBLE, UNBOUNDED, LIMIT = 0, 200, 300, 400
_USUAL_OPTIONS = ("1", "1", "0")


def write_sol(path: str, model: Model, message: str, code: int, x: Sequence[float]) -> None:
    """`x` is empty if there is no point. Dual values are never given."""
    options = list(model.ampl_options) if len(model.ampl_options) > 2 else list(_USUAL_OPTIONS)
    # A tolerance stands after the sizes, and is announced by counting two more options.
    tolerance = [options.pop()] if options[1] == "3" and len(options) > 3 else []
    sizes = [len(model.problem.constraints), 0, len(model.problem.variables), len(x)]
    lines = [
        message,
        "",
        "Options",
        len(options) + 2 * len(tolerance),
        *options,
        *sizes,
        *tolerance,
    ]
    with replacing(path) as file:
        file.write("".join(f"{line}\n" for line in [*lines, *x, f"objno 0 {code}"]).encode())
