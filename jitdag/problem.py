"""Problems: variables with bounds, constraints and an objective."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .boxes import as_boxes, single_box
from .calculus.programs import Programs
from .chunks import by_chunks
from .contract.contraction import NO_COLUMNS, Contraction, Contractors, objective_range
from .contract.methods import METHODS
from .contract.system import System
from .engine.fpstate import nearest
from .errors import InputError, choice
from .estimate.relaxation import Relaxation, relaxation
from .estimate.safe_bound import BOUND_METHODS, lower_bounds
from .exact_box import ExactBox
from .graph import latex, printing
from .graph.build import variable_list
from .graph.dag import Dag
from .graph.expr import Constraint, Expr, Packed, as_expr
from .interval import Interval, trusted
from .lp.tightened import linear_programs
from .parameters import value_row
from .presolve import elimination, lifting, rewrites
from .presolve.model import Model, replaced
from .quantifiers import constraint_lists, with_domain_of_sides

_CONTRACTORS = {**METHODS, "lp": linear_programs}


class Problem:
    """Variables in a box, constraints on them, and perhaps something to minimise or maximise.

    Give it to `solve`, `pave` or `optimize`. A point where a constraint or the objective is undefined
    is not feasible.

    Parameters
    ----------
    variables : list of `n` variables or names
    bounds : pairs `(n, 2)`, Interval `(n,)` or scipy.optimize.Bounds
        `None` or an infinity is no bound. Text and fractions are exact.
    constraints : Constraint, or a list or an array of them
        `forall` and `exists` make constraints too.
    minimize, maximize : Expr or Function, optional
        At most one of them; it becomes `.objective`.
    integers : list of variables
        Those that take only whole values.
    guess : floats `(n,)`, optional
        A starting point for `optimize`, with NaN for unknown entries.
    parameters : list of variables
        They are given, not sought: they have no bounds and no column in any box. `at` gives them
        values, and `solve_many` and `optimize_many` a whole table of values.

    Examples
    --------
    >>> x, y = jd.variables("x y")
    >>> jd.Problem([x, y], [(0, 2), (0, None)], [x + y == 1], maximize=x * y)
    Problem with variables
      x in [0, 2]
      y in [0, inf]
    maximize
      x*y
    subject to
      x + y == 1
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
        parameters: Any = (),
    ) -> None:
        if minimize is not None and maximize is not None:
            raise InputError("give either minimize or maximize, not both")
        self.variables: tuple[Expr, ...] = variable_list(variables)
        self._box = ExactBox.of(bounds, len(self.variables))
        #: Rounded outward. The searches and transformations use the exact numbers.
        self.bounds: Interval = self._box.interval
        #: Those made by `forall` and `exists` are kept apart from the plain ones.
        self.constraints, self.quantified = constraint_lists(constraints)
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
        self.parameters: tuple[Expr, ...] = variable_list(parameters)
        for parameter in known.intersection(self.parameters):
            raise InputError(f"{parameter.name!r} is both a variable and a parameter")
        for quantified in self.quantified:
            quantified.check_among(known.union(self.parameters))
        for variable in self.integers:
            if variable not in known:
                raise InputError(f"the integer {variable.name!r} is not among the variables")
        #: Its roots are the constraints' expressions, then the objective if there is one.
        self._dag = Dag(
            [with_domain_of_sides(c) for c in self.constraints]
            + ([] if self.objective is None else [self.objective])
        )
        self._dag.require_variables(self.variables + self.parameters)
        self._contractors: dict[bool, Contractors] = {}
        #: After a transformation, each variable that it added or removed, in terms of the others.
        self.definitions: dict[Expr, Expr] = {}

    @nearest
    def at(self, values: Any) -> Problem:
        """The ordinary problem for one row of values of the parameters.

        Parameters
        ----------
        values : numbers or Interval, shape (k,); or a mapping
            In the order of `.parameters`, or by name. An interval is one unknown number inside it.

        Returns
        -------
        Problem
            Without parameters. Powers keep their kind: `x**k` needs `x >= 0` for any value of `k`.

        Examples
        --------
        >>> x, a = jd.variables("x a")
        >>> jd.solve(jd.Problem([x], [[-9, 9]], [x**2 == a], parameters=[a]).at([2]))
        Solutions(complete: 2 proved, 0 undecided, 0 pending)
        """
        image = dict(zip(self.parameters, value_row(values, self.parameters), strict=True))
        goal = None if self.objective is None else replaced([self.objective], image)[0]
        exprs = replaced([c.expr for c in self.constraints], image)
        pairs = zip(exprs, self.constraints, strict=True)
        constraints = [Constraint(expr, c.lower, c.upper, c.strict) for expr, c in pairs]
        model = Model(self.variables, self._box, constraints, goal, frozenset(self.integers))
        return self._transformed(replace(model, quantified=[q.at(image) for q in self.quantified]))

    def _without_parameters(self, call: str = "this call") -> Problem:
        if self.parameters:
            names = printing.shortened(", ".join(p.name for p in self.parameters))
            raise InputError(
                f"{call} cannot take a problem with parameters ({names}): give them values with "
                "problem.at(values), or use solve_many or optimize_many"
            )
        return self

    def _without_quantifiers(self, call: str = "this call") -> Problem:
        if self.quantified:
            raise InputError(
                f"{call} cannot take a constraint with {self.quantified[0].kind}; "
                "pave, prove and optimize do"
            )
        return self

    @cached_property
    def _is_integer(self) -> np.ndarray:
        integers = set(self.integers)
        return np.array([variable in integers for variable in self.variables], bool)

    def _system(self, with_objective: bool = False) -> System:
        roots = self._without_parameters()._dag.roots
        constraints = [c._on(root) for root, c in zip(roots, self.constraints, strict=False)]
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
        """Narrow boxes without losing a feasible point.

        Parameters
        ----------
        boxes : Interval `(..., n)` or array-like `(..., n, 2)`, optional
            By default `.bounds`.
        upper_bound, lower_bound : number, or one for each box, optional
            Limits on the objective as it was given.
        method : str
            `"fbpd"` runs each operation forward and backward. `"shave"`, `"newton"` and `"lp"` are
            stronger and slower; `"hc4"` and `"box"` are there for comparison.
        max_rounds : int, optional
            1 is one forward and one backward pass, or one step of a stronger method.

        Returns
        -------
        Contraction
            `.boxes` are the narrowed boxes, and `.infeasible` says which hold no feasible point.

        Examples
        --------
        >>> x, y = jd.variables("x y")
        >>> print(jd.Problem([x, y], [[0, 9], [1, 9]], [x + y <= 3]).contract().boxes)
        [[0, 2], [1, 3]]
        """
        prepare = _CONTRACTORS[choice("method", method, _CONTRACTORS)]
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

    @cached_property
    def _programs(self) -> Programs:
        return Programs(self._without_parameters()._dag, self.variables)

    @nearest
    def relax(
        self, box: Any = None, center: Any = None, method: str = "slope", convex: bool = False
    ) -> Relaxation:
        """The relaxation on one box, as arrays. It minimises, so a maximised objective is negated.

        Parameters
        ----------
        box : Interval `(n,)` or array-like `(n, 2)`, optional
            By default `.bounds`.
        center : point `(n,)`, optional
            Where the estimators are expanded; by default the midpoint.
        method : str
            One of `Function.linear_bounds`, or `"lp"`, gives an LP; `"qp"` a quadratic objective;
            and one of `quadratic_bounds`, or `"qcqp"`, quadratic rows too.
        convex : bool
            Makes the quadratics convex.

        Returns
        -------
        Relaxation

        Examples
        --------
        >>> x = jd.variable("x")
        >>> jd.Problem([x], [[1, 3]], minimize=x**2).relax().c.round(9)
        array([4.])
        """
        box = self.bounds if box is None else single_box(box, len(self.variables), "box")
        sense = 0 if self.objective is None else -1 if self.maximizes else 1
        whole = self._is_integer.astype(np.int64)
        return relaxation(
            self._programs, self.constraints, sense, whole, box, center, method, convex
        )

    def _bound(self, sense: int, boxes: Any, method: str) -> np.ndarray:
        choice("method", method, BOUND_METHODS)
        if self.objective is None:
            raise InputError("the problem has no objective to bound")
        contracted = self.contract(boxes, upper_bound=np.inf)
        values, narrowed = contracted.range(self.objective), contracted.boxes
        result, open_ = np.array(values.lo if sense > 0 else -values.hi), ~np.array(values.is_empty)
        left = trusted(narrowed._lo[open_], narrowed._hi[open_])
        relaxed = lower_bounds(self._programs, self.constraints, sense, left, method)
        result[open_] = np.maximum(result[open_], relaxed)
        return (sense * result + 0.0)[()]

    @by_chunks()
    @nearest
    def lower_bound(self, boxes: Any = None, method: str = "lp") -> np.ndarray:
        """Numbers that the objective is below at no feasible point, from contracting and relaxing.

        Parameters
        ----------
        boxes : Interval `(..., n)` or array-like `(..., n, 2)`, optional
            By default `.bounds`.
        method : str
            `"lp"`; `"qp"` adds a convex quadratic objective, and `"qcqp"` such constraints as well.

        Returns
        -------
        floats `(...)`
            inf where no point is feasible.

        Examples
        --------
        >>> x, y = jd.variables("x y")
        >>> p = jd.Problem([x, y], [[0, 2], [0, 2]], [x + y >= 1], minimize=x + y)
        >>> print(p.lower_bound().round(6))
        1.0
        """
        return self._bound(1, boxes, method)

    @by_chunks()
    @nearest
    def upper_bound(self, boxes: Any = None, method: str = "lp") -> np.ndarray:
        """Numbers that the objective is above at no feasible point, which is what bounds a maximum.

        Parameters
        ----------
        boxes, method
            As for `lower_bound`.

        Returns
        -------
        floats `(...)`
            -inf where no point is feasible.

        Examples
        --------
        >>> x, y = jd.variables("x y")
        >>> p = jd.Problem([x, y], [[0, 2], [0, 2]], [x + y <= 3], maximize=x + y)
        >>> print(p.upper_bound().round(6))
        3.0
        """
        return self._bound(-1, boxes, method)

    def _model(
        self, reduced: bool = True, with_parameters: bool = False, with_quantified: bool = False
    ) -> Model:
        if not with_quantified:
            self._without_quantifiers()
        if not with_parameters:
            self._without_parameters()
        unbounded = np.full(len(self.parameters), np.inf)
        model = Model(
            self.variables + self.parameters,
            self._box.extended(trusted(-unbounded, unbounded)) if self.parameters else self._box,
            self.constraints,
            self.objective,
            frozenset(self.integers),
            parameters=frozenset(self.parameters),
            quantified=self.quantified,
        )
        return model.with_roots(self._dag.roots) if reduced else model

    def _transformed(self, model: Model) -> Problem:
        goal = {"maximize" if self.maximizes else "minimize": model.objective}
        known = dict(zip(self.variables, self.guess or (), strict=False))
        guess = [known.get(variable, np.nan) for variable in model.variables] if known else None
        problem = Problem(
            model.variables,
            model.bounds,
            [*model.constraints, *model.quantified],
            integers=self.integers,
            guess=guess,
            **goal,
        )
        problem.definitions = dict(model.definitions)
        return problem

    @nearest
    def stationary(self) -> Problem:
        """This problem with an equation for each continuous variable: the objective's partial is 0.

        It keeps the optimisers where the objective is smooth and no bound or constraint is active.

        Returns
        -------
        Problem

        Examples
        --------
        >>> x = jd.variable("x")
        >>> jd.Problem([x], [[-9, 9]], minimize=jd.sin(x)).stationary().constraints
        (cos(x) == 0,)
        """
        if self.objective is None:
            raise InputError("the problem has no objective, so it has no stationary points")
        return self._transformed(rewrites.stationary(self._model()))

    @nearest
    def ternary(self) -> Problem:
        """An equivalent problem with at most three variables a constraint, and a linear objective.

        Returns
        -------
        Problem
            Its `.definitions` give the added variables.

        Examples
        --------
        >>> x, y = jd.variables("x y")
        >>> len(jd.Problem([x, y], [[0, 1]] * 2, minimize=jd.sin(x * y)).ternary().variables)
        3
        """
        return self._transformed(lifting.ternary(self._model()))

    @nearest
    def lift(self, exprs: Any = None) -> Problem:
        """An equivalent problem with one more variable and equation for each of the expressions.

        Equations that become linear are solved for the new variables (Kearfott's change of variables).

        Parameters
        ----------
        exprs : Expr, or a list of them, optional
            By default the nonlinear terms that equations share.

        Returns
        -------
        Problem
            Its `.definitions` give the added variables.

        Examples
        --------
        >>> x, y = jd.variables("x y")
        >>> list(jd.Problem([x, y], [[0, 1]] * 2, [jd.sin(x * y) <= x]).lift(x * y).definitions.values())
        [x*y]
        """
        if exprs is not None:
            is_list = isinstance(exprs, Iterable) and not isinstance(exprs, str)
            exprs = [as_expr(expr) for expr in (exprs if is_list else [exprs])]
        return self._transformed(lifting.lifted(self._model(reduced=exprs is None), exprs))

    @nearest
    def eliminate(self) -> Problem:
        """An equivalent problem without the variables that equations define.

        Returns
        -------
        Problem
            Its `.definitions` give the removed variables.

        Examples
        --------
        >>> x, y = jd.variables("x y")
        >>> jd.Problem([x, y], [[0, 1]] * 2, [y == jd.sin(x)], minimize=y).eliminate().definitions
        {y: sin(x)}
        """
        return self._transformed(elimination.eliminated(self._model()))

    @nearest
    def rewrite(self) -> Problem:
        """The same problem after the rewrites that its bounds allow, such as `abs(x)` to `x`.

        Returns
        -------
        Problem

        Examples
        --------
        >>> x = jd.variable("x")
        >>> jd.Problem([x], [[1, 2]], minimize=abs(x)).rewrite().objective
        x
        """
        return self._transformed(rewrites.rewritten(self._model()))

    def __repr__(self) -> str:
        def listed(lines: list[str], total: int) -> list[str]:
            return [f"  {line}" for line in lines] + [f"  ... {total - 20} more"] * (total > 20)

        integers = set(self.integers)
        sides = [
            f"{variable} in {side}" + ", integer" * (variable in integers)
            for variable, side in zip(self.variables[:20], self.bounds, strict=False)
        ]
        lines = ["Problem with variables", *listed(sides, len(self.variables))]
        if self.parameters:
            lines += [
                "parameters",
                *listed([*map(str, self.parameters[:20])], len(self.parameters)),
            ]
        if self.objective is not None:
            lines += ["maximize" if self.maximizes else "minimize", f"  {self.objective}"]
        if constraints := self.constraints + self.quantified:
            shown = [printing.shortened(repr(c), 400) for c in constraints[:20]]
            lines += ["subject to", *listed(shown, len(constraints))]
        return "\n".join(lines)

    def _repr_latex_(self) -> str | None:
        return None if self.quantified else latex.problem(self)

    def __reduce__(self) -> tuple[Any, ...]:
        exprs = [c.expr for c in self.constraints] + (
            [] if self.objective is None else [self.objective]
        )
        sides = [(c.lower, c.upper, c.strict) for c in self.constraints]
        defined = Packed([*self.definitions, *self.definitions.values()])
        rest = (
            self.maximizes,
            self.integers,
            self.guess,
            defined,
            self._box,
            Packed(self.parameters),
            self.quantified,
        )
        return _unpickle, (Packed(self.variables), self.bounds, Packed(exprs), sides, *rest)


def _unpickle(
    variables: Any,
    bounds: Any,
    exprs: Any,
    sides: Any,
    maximizes: bool,
    integers: Any,
    guess: Any,
    defined: Any,
    box: Any,
    parameters: Any = (),
    quantified: Any = (),
) -> Problem:
    constraints = [Constraint(expr, *side) for expr, side in zip(exprs, sides, strict=False)]
    constraints += quantified
    goal = {"maximize" if maximizes else "minimize": exprs[-1]} if len(exprs) > len(sides) else {}
    if not isinstance(box, ExactBox):  # release 0.1.0 stored only the doubles just inside
        box = ExactBox.between(bounds, box)
    problem = Problem(
        variables, box, constraints, integers=integers, guess=guess, parameters=parameters, **goal
    )
    problem.definitions = dict(zip(defined, defined[len(defined) // 2 :], strict=False))
    return problem
