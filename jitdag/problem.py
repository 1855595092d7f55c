"""Problems: variables with bounds, constraints and an objective."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from typing import Any

from .boxes import as_boxes, single_box
from .contract.contraction import NO_COLUMNS, Contraction, Contractors, objective_range
from .contract.methods import METHODS
from .contract.system import System
from .engine.fpstate import nearest
from .errors import InputError, choice
from .graph import printing
from .graph.build import variable_list
from .graph.dag import Dag
from .graph.expr import Constraint, Expr, Packed, as_expr
from .interval import Interval


def _constraint_list(given: Any) -> tuple[Constraint, ...]:
    found = []
    for position, entry in enumerate(given if isinstance(given, Iterable) else [given]):
        group = getattr(entry, "flat", entry) if isinstance(entry, Iterable) else [entry]
        for constraint in [entry] if isinstance(entry, str) else group:
            if not isinstance(constraint, Constraint):
                raise TypeError(
                    f"constraints[{position}] is {type(constraint).__name__}, not a constraint "
                    "such as e <= 0, e == 0 or jitdag.within(e, lo, hi)"
                )
            found.append(constraint)
    return tuple(found)


class Problem:
    """Variables in a box, constraints on them, and perhaps something to minimise or maximise.

    A point where a constraint or the objective is undefined is not feasible.
    """

    @nearest
    def __init__(
        self,
        variables: Any,
        bounds: Any,
        constraints: Any = (),
        minimize: Any = None,
        maximize: Any = None,
        integers: Any = (),
        *,
        guess: Any = None,
    ) -> None:
        if minimize is not None and maximize is not None:
            raise InputError("give either minimize or maximize, not both")
        self.variables: tuple[Expr, ...] = variable_list(variables)
        self.bounds: Interval = single_box(bounds, len(self.variables), "bounds")
        self.constraints: tuple[Constraint, ...] = _constraint_list(constraints)
        goal = minimize if maximize is None else maximize
        #: The expression as it was given, whichever way it is optimised; `None` without one.
        self.objective: Expr | None = None if goal is None else as_expr(goal)
        self.maximizes = maximize is not None
        self.integers: tuple[Expr, ...] = variable_list(integers, ordered=False)
        #: A starting point for `optimize`, as floats with NaN for unknown entries; or `None`.
        self.guess: tuple[float, ...] | None = None if guess is None else tuple(map(float, guess))
        if self.guess is not None and len(self.guess) != len(self.variables):
            raise InputError(f"guess must have {len(self.variables)} entries, one a variable")
        known = set(self.variables)
        for variable in self.integers:
            if variable not in known:
                raise InputError(f"the integer {variable.name!r} is not among the variables")
        #: Its roots are the constraints' expressions, then the objective if there is one.
        self._dag = Dag(
            [c.expr for c in self.constraints]
            + ([] if self.objective is None else [self.objective])
        )
        self._dag.require_variables(self.variables)
        self._contractors: dict[bool, Contractors] = {}

    def _system(self, with_objective: bool = False) -> System:
        roots = self._dag.roots
        constraints = [
            Constraint(root, c.lower, c.upper, c.strict)
            for root, c in zip(roots, self.constraints, strict=False)
        ]
        return System(
            self.variables, constraints, roots[-1] if with_objective else None, self.integers
        )

    @nearest
    def contract(
        self,
        boxes: Any = None,
        upper_bound: Any = None,
        method: str = "fbpd",
        max_rounds: int | None = None,
        *,
        lower_bound: Any = None,
    ) -> Contraction:
        """Narrow boxes (by default `.bounds`) without losing a feasible point.

        `upper_bound` and `lower_bound`, numbers or one for each box, limit the objective as it was
        given. `max_rounds=1` is one forward and one backward pass, or one step of a stronger method.
        """
        prepare = METHODS[choice("method", method, METHODS)]
        if max_rounds is not None and operator.index(max_rounds) < 1:
            raise InputError(f"max_rounds must be at least 1, not {max_rounds}")
        bounded = upper_bound is not None or lower_bound is not None
        if bounded and self.objective is None:
            raise InputError("a bound on the objective was given, but the problem has no objective")
        if bounded not in self._contractors:
            self._contractors[bounded] = Contractors(self._system(bounded), self._dag.image)
        batch = as_boxes(self.bounds if boxes is None else boxes, len(self.variables))
        allowed = objective_range(lower_bound, upper_bound) if bounded else NO_COLUMNS
        rounds = None if max_rounds is None else min(operator.index(max_rounds), 1 << 62)
        one_pass = rounds == 1 and method == "fbpd"
        return self._contractors[bounded].contract(
            batch, allowed, None if one_pass else prepare, rounds
        )

    def __repr__(self) -> str:
        def listed(lines: list[str], total: int) -> list[str]:
            return [f"  {line}" for line in lines] + [f"  ... {total - 20} more"] * (total > 20)

        integers = set(self.integers)
        sides = [
            f"{variable} in {side}" + ", integer" * (variable in integers)
            for variable, side in zip(self.variables[:20], self.bounds, strict=False)
        ]
        lines = ["Problem with variables", *listed(sides, len(self.variables))]
        if self.objective is not None:
            lines += ["maximize" if self.maximizes else "minimize", f"  {self.objective}"]
        if self.constraints:
            shown = [printing.shortened(repr(c), 400) for c in self.constraints[:20]]
            lines += ["subject to", *listed(shown, len(self.constraints))]
        return "\n".join(lines)

    def __reduce__(self) -> tuple[Any, ...]:
        exprs = [c.expr for c in self.constraints] + (
            [] if self.objective is None else [self.objective]
        )
        sides = [(c.lower, c.upper, c.strict) for c in self.constraints]
        rest = (self.maximizes, self.integers, self.guess)
        return _unpickle, (Packed(self.variables), self.bounds, Packed(exprs), sides, *rest)


def _unpickle(
    variables: Any, bounds: Any, exprs: Any, sides: Any, maximizes: bool, integers: Any, guess: Any
) -> Problem:
    constraints = [Constraint(expr, *side) for expr, side in zip(exprs, sides, strict=False)]
    goal = {"maximize" if maximizes else "minimize": exprs[-1]} if len(exprs) > len(sides) else {}
    return Problem(variables, bounds, constraints, integers=integers, guess=guess, **goal)
