"""Global minimisation with a proof, called as SciPy's solvers are."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..boxes import plain_bounds
from ..errors import InputError, users_stacklevel
from ..formats.numpy_trace import traced_outputs
from ..function import Function
from ..graph.arrays import symbolic
from ..graph.build import variables, within
from ..graph.expr import Constraint, Expr
from ..interval import Interval
from ..problem import Problem
from ..search.optimize import Optimum, optimize

#: The options that go to `optimize`.
_OWN = frozenset(inspect.signature(optimize).parameters) - {"problem", "x0"}
#: The solvers whose arguments are taken. What only steers their heuristics is ignored.
_SOLVERS = (
    "minimize",
    "shgo",
    "differential_evolution",
    "dual_annealing",
    "direct",
    "basinhopping",
)
#: The same for what `scipy.optimize.minimize` spreads from `options=` into a method's keywords.
_METHOD_OPTIONS = (
    "adaptive barrier_tol c1 c2 catol direc f_target fatol feasibility_tol final_tr_radius "
    "finite_diff_rel_step ftol gtol initial_simplex initial_tr_radius initial_trust_radius iprint "
    "max_trust_radius maxcor maxfev maxls norm return_all rhobeg scale verbose xatol xrtol xtol"
)
#: With an open bound and no limit, the search gives up after so many boxes: it may have no end.
_MOST_BOXES_IF_OPEN = 500_000
#: `.status` and `.message`; any other ending is an early stop.
_ENDINGS = {
    "optimal": (0, "The global minimum is proved to lie in {value}"),
    "infeasible": (2, "It is proved that no point is feasible"),
    "unresolved": (3, "The global minimum lies in {value}, which rounding or overflow keeps wide"),
}
_STOPPED = (1, "Stopped early ({status}). The global minimum, if any, lies in {value}")


def _parameters_of(solver: str) -> list[str]:
    import scipy.optimize  # which takes longer to load than jitdag does

    return list(inspect.signature(getattr(scipy.optimize, solver)).parameters)


def _are_bounds(value: Any) -> bool:
    """Whether it is bounds and no point."""
    if hasattr(value, "lb") or isinstance(value, Interval | Iterator):
        return True
    return np.array(value, object).ndim > 1


def _positional_names(given: tuple[Any, ...], keywords: Mapping[str, Any]) -> list[str]:
    """The names of the positional arguments, by the solver that the call was written for."""
    fourth, fifth = (*given[3:], None, None)[:2]
    names_a_method = isinstance(fourth, str) or callable(fourth)
    if len(given) > 1 and "bounds" not in keywords and _are_bounds(given[1]):
        solver = "dual_annealing" if isinstance(fourth, int) else "shgo"
        return _parameters_of("differential_evolution" if names_a_method else solver)
    if names_a_method or callable(fifth) or isinstance(fifth, bool | str) or len(given) > 6:
        return _parameters_of("minimize")
    return ["fun", "x0", "args", "bounds", "constraints", "integrality"]


def _also_called_as_scipy(solver: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(solver)
    def call(*given: Any, **keywords: Any) -> Any:
        names = _positional_names(given, keywords)
        if len(given) > len(names):
            raise TypeError(f"minimize() takes at most {len(names)} positional arguments")
        named: dict[str, Any] = {}
        for name, value in (*zip(names, given, strict=False), *keywords.items()):
            if (name := "fun" if name == "func" else name) in named:
                raise TypeError(f"minimize() got multiple values for argument {name!r}")
            named[name] = value
        # What the local solves of a global solver must respect is part of the problem.
        local = named.get("minimizer_kwargs") or {}
        for name in ("bounds", "constraints", "args", "jac"):
            if name in local and named.get(name) is None:
                named[name] = local[name]
        # The global solvers spread any sequence; `minimize` passes all but a tuple as one argument.
        is_global = names[1] == "bounds" or named.get("x0") is None
        if is_global and isinstance(named.get("args"), list | np.ndarray):
            named["args"] = tuple(named["args"])
        return solver(**named)

    return call


def _warn(words: str) -> None:
    warnings.warn(f"minimize() {words}", stacklevel=users_stacklevel())


def _search_options(options: Mapping[str, Any]) -> dict[str, Any]:
    foreign = {name for solver in _SOLVERS for name in _parameters_of(solver)}
    if unknown := set(options) - _OWN - foreign - {"maxtime", "bracket", *_METHOD_OPTIONS.split()}:
        # As SciPy does: a custom method must accept the keywords of later versions.
        _warn(f"ignores the unknown options {sorted(unknown)}")
    if options.get("callback") is not None:
        _warn("calls no callback; see progress= of jitdag.solve")
    given = {**(options.get("options") or {}), **options}
    own = {name: value for name, value in given.items() if name in _OWN}
    own.setdefault("time_limit", given.get("maxtime"))
    if (
        own.get("atol") == 0
    ):  # the default of `differential_evolution`; a minimum of 0 never meets it
        del own["atol"]
    return own


def _count(fun: Any, x0: Any, bounds: Any) -> int:
    """The number of variables."""
    if isinstance(fun, Function):
        return len(fun.variables)
    if x0 is not None:
        return np.atleast_1d(x0).shape[-1]
    if bounds is None:
        raise InputError("minimize() needs bounds, or x0, to know the number of variables")
    is_one_side = np.array(bounds, object).ndim == 0 or all(map(np.isscalar, bounds))
    return 1 if is_one_side else len(bounds)


class _Tracer:
    """Turns the user's functions of one vector into expressions."""

    def __init__(self, unknowns: list[Expr], index: Any) -> None:
        """They are given `x[index]`, if there is an index."""
        self._unknowns, self._index = unknowns, index

    def outputs(self, fun: Any, args: Any = (), with_gradient: bool = False) -> np.ndarray:
        def call(code: Any, x: Any) -> Any:
            result = code(x if self._index is None else x[self._index], *args)
            return result[0] if with_gradient else result

        return np.ravel(np.array(traced_outputs(fun, self._unknowns, call), object))

    def constraints(self, given: Any, place: str) -> Any:
        if isinstance(given, Constraint):
            return [given]
        if isinstance(given, Mapping):
            if (kind := str(given.get("type")).lower()) not in ("eq", "ineq") or "fun" not in given:
                raise InputError(f"{place} needs a 'type', which is 'eq' or 'ineq', and a 'fun'")
            body, lo, hi = self.outputs(given["fun"], given.get("args", ())), 0, 0
            return within(body, lo, hi if kind == "eq" else None)
        if not hasattr(given, "lb"):
            raise TypeError(
                f"{place} is {type(given).__name__}, not a dict, LinearConstraint, "
                "NonlinearConstraint or Bounds"
            )
        body = symbolic(np.array(self._unknowns, object))
        if hasattr(given, "fun"):
            body = self.outputs(given.fun)
        elif hasattr(given, "A"):
            matrix = np.atleast_2d(given.A.toarray() if hasattr(given.A, "toarray") else given.A)
            if matrix.shape[1] != len(body):
                raise InputError(f"{place} has {matrix.shape[1]} columns for {len(body)} variables")
            body = np.asarray(matrix) @ body
        try:
            return within(body, given.lb, given.ub)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None


def _integers(integrality: Any, unknowns: list[Expr]) -> list[Expr]:
    flags = np.asarray(0 if integrality is None else integrality)
    if flags.shape not in ((), (1,), (len(unknowns),)) or not np.isin(flags, (0, 1)).all():
        raise InputError(f"integrality must be True or False for each of {len(unknowns)} variables")
    return [unknowns[k] for k in np.flatnonzero(np.broadcast_to(flags, len(unknowns)))]


def _best_point(problem: Problem, optimum: Optimum, options: dict[str, Any]) -> tuple[Any, Any]:
    """The point and its value.

    A search ends once the gap is closed, but SciPy's users expect all the digits that a local solve
    gives. So one more starts from its point.
    """
    if optimum.x is None:
        return None, None
    objective, points = Function(problem.objective, problem.variables), [optimum.x.copy()]
    if optimum.status == "optimal" and optimum.value.width > 0:
        kept: Any = {name: options[name] for name in ("eq_tol", "ineq_tol") if name in options}
        if options["time_limit"] is not None:
            kept["time_limit"] = max(options["time_limit"] - optimum.stats["seconds"], 0.0)
        again = optimize(problem, 0, 0, max_boxes=1, progress=False, x0=optimum.x, **kept)
        # A point that is not exact may be lower only because it leans on the tolerances.
        if again.exact and again.x is not None and optimum.value.contains(objective(again.x)):
            points.append(again.x)
    x = min(points, key=lambda point: float(objective(point)))
    return x, float(objective(x))


def _result(optimum: Optimum, x: np.ndarray | None, fun: float | None) -> Any:
    from scipy.optimize import OptimizeResult

    status, words = _ENDINGS.get(optimum.status, _STOPPED)
    message = words.format(value=f"{optimum.value:.10}", status=optimum.status)
    return OptimizeResult(
        x=x,
        fun=fun,
        success=status == 0 and x is not None,
        status=status,
        message=message + (optimum.caveat and f" ({optimum.caveat})") + ".",
        nfev=optimum.stats["boxes"],
        nit=optimum.stats["splits"],
        optimum=optimum,
    )


@_also_called_as_scipy
def minimize(
    fun: Any,
    x0: Any = None,
    args: Any = (),
    bounds: Any = None,
    constraints: Any = (),
    integrality: Any = None,
    **options: Any,
) -> Any:
    """The proved global minimum of NumPy code, with the arguments and the result of SciPy's solvers.

    A call of `shgo`, `differential_evolution`, `dual_annealing`, `direct` or `minimize` needs only
    the name changed, so `bounds` may also come second. It also serves as the `method` of
    `scipy.optimize.minimize` and `minimize_scalar`.

    Parameters
    ----------
    fun : callable or Function
        `fun(x, *args)` gives one number. It is run on expressions, as by `trace`.
    x0 : array_like, shape (n,), optional
        A point to start from. The answer does not depend on it, beyond the tolerances.
    args : tuple
        Further arguments of `fun`.
    bounds : pairs or scipy.optimize.Bounds, optional
        `None` is no bound. Finite bounds make a proof far easier: if one is open and no limit is
        given, the search gives up after 500,000 boxes.
    constraints : dict, LinearConstraint, NonlinearConstraint or Bounds, or a list of them
    integrality : array_like of bool, optional
        Which variables are integers.
    **options
        Those of `optimize`, such as `rtol`, `atol` and `time_limit`. Of SciPy's, `jac=True`,
        `vectorized`, `maxtime` and the bounds and constraints in `minimizer_kwargs` count. The others
        steer heuristics, and are ignored; so is `atol=0`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `.x` and `.fun` are the best point and its value, or `None`. `.success` says that it is proved
        globally optimal, and `.optimum` is the proof, an `Optimum`. `.status` is 0 for optimal, 1 for
        stopped early, 2 for infeasible and 3 for unresolved. `.nfev` and `.nit` count boxes and splits.

    Examples
    --------
    >>> found = jd.minimize(lambda x: np.sin(x[0]) + np.sin(10 * x[0] / 3), bounds=[(2.7, 7.5)])
    >>> found.success, found.x.round(3), f"{found.optimum.value:.3f}"
    (True, array([5.146]), '[-1.900, -1.899]')
    """
    own, jac = _search_options(options), options.get("jac")
    if type(fun).__name__ == "MemoizeJac":
        fun, jac = fun.fun, True  # what `scipy.optimize.minimize` makes of `jac=True`
    index: Any = np.s_[:, None] if options.get("vectorized") else None
    # `minimize_scalar` always passes a bracket. Its function takes one number, and it needs two back.
    if is_scalar := "bracket" in options:
        bounds = [(None, None) if bounds is None else tuple(bounds)]
        index = None if isinstance(fun, Function) else 0
    bounds = None if bounds is None else plain_bounds(bounds)
    n = _count(fun, x0, bounds)
    if bounds is None or np.array(bounds, object).shape == (1, 2):
        bounds = [(None, None) if bounds is None else np.array(bounds, object)[0]] * n
    unknowns = list(fun.variables) if isinstance(fun, Function) else variables("x", n)
    tracer = _Tracer(unknowns, index)
    args = args if isinstance(args, tuple) else () if args is None else (args,)
    values = tracer.outputs(fun, args, with_gradient=jac is True)
    if len(values) != 1:
        raise InputError(f"the function to minimise must return one number, not {len(values)}")
    is_list = isinstance(constraints, list | tuple | np.ndarray)
    listed = constraints if is_list else [] if constraints is None else [constraints]
    rows = [tracer.constraints(given, f"constraints[{k}]") for k, given in enumerate(listed)]
    problem = Problem(unknowns, bounds, rows, values[0], integers=_integers(integrality, unknowns))
    if own["time_limit"] is None and np.isinf(problem.bounds.pairs).any():
        own.setdefault("max_boxes", _MOST_BOXES_IF_OPEN)
    optimum = optimize(problem, x0=x0, **own)
    found = _result(optimum, *_best_point(problem, optimum, own))
    if is_scalar and found.x is None:
        found.x = found.fun = np.nan
    return found
