"""The globally best least squares fit of a model to data, with a proof."""

from __future__ import annotations

import inspect
import math
import operator
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..boxes import plain_bounds
from ..engine.fpstate import nearest
from ..errors import InputError
from ..exact_box import ExactBox
from ..formats.numpy_trace import traced_outputs
from ..function import Function
from ..graph.build import variable, variables
from ..graph.dag import Dag
from ..graph.expr import Expr, as_expr, linear
from ..graph.node import topological
from ..graph.repeated import RepeatedArray, distinct
from ..interval import Interval, trusted
from ..parameters import ends_of
from ..presolve.model import replaced
from ..problem import Problem
from ..search.fit.search import Fitter
from ..search.optimize import Optimum, optimize, optimum_of
from ..search.run import run
from ..search.run.driver import statistics
from ..search.run.limits import Limits, tolerance

_UNDEFINED = "the model is undefined on all of the bounds: no parameters give every row a value"
#: Larger data, in units of sigma, have squares that overflow when they are summed.
_LARGEST = 1e130
#: A traced row must agree with the model's own floats to this share, at so many points in the bounds.
_AGREEMENT, _POINTS = 1e-9, 3
#: The rows of a full trace share this many sets of symbols, so that it stays quick.
_KINDS = 16
#: A model that is traced as a whole gets slow from about this many rows.
_MANY_ROWS = 300


def _numbers(given: Any, name: str) -> np.ndarray:
    ends = ends_of(given, name)
    if not (finite := np.isfinite(ends).all(axis=0)).all():
        index = np.argwhere(~finite)[0].tolist()
        found = "NaN" if np.isnan(ends[(0, *index)]) else "not finite"
        raise InputError(f"{name}{index or ''} is {found}; leave that row out of the data")
    return ends


def _data(x: Any, y: Any, sigma: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The bounds of each, checked."""
    xs, ys = _numbers(x, "x"), _numbers(y, "y")
    if ys.ndim != 2 or not ys.size:
        raise InputError(f"y must be a one-dimensional array of values; got shape {ys.shape[1:]}")
    rows = ys.shape[1]
    if xs.ndim not in (2, 3) or rows not in xs.shape[1:] or not xs.size:
        raise InputError(
            f"x and y differ in length: y has {rows:,} values, so x must have shape ({rows},) or "
            f"(k, {rows}); got {xs.shape[1:]}"
        )
    if sigma is None:
        return xs, ys, None
    sigmas = _numbers(sigma, "sigma")
    if sigmas.shape[1:] not in ((), (1,), (rows,)):
        raise InputError(
            f"sigma must be one number, or one for each of the {rows:,} values of y; got shape "
            f"{sigmas.shape[1:]}" + " (a covariance matrix is not supported)" * (sigmas.ndim == 3)
        )
    if not (sigmas[0] > 0.0).all():
        index = np.argwhere(~(sigmas[0] > 0.0))[0].tolist()
        raise InputError(f"sigma{index or ''} is {sigmas[(0, *index)]:g}, but must be positive")
    return xs, ys, np.broadcast_to(sigmas.reshape(2, -1), ys.shape)


def _unknowns(model: Callable[..., Any], bounds: Any) -> tuple[list[Expr], ExactBox]:
    """Named as the model's arguments, where it names them all."""
    try:
        signature = inspect.signature(model)
    except (TypeError, ValueError):
        signature = None
    bounds, is_tuple = plain_bounds(bounds), isinstance(bounds, tuple)
    try:
        n = len(bounds)
        box = ExactBox.of(bounds, n)
    except (InputError, TypeError) as error:
        raise InputError(
            f"bounds must be one [lo, hi] for each parameter, not curve_fit's (lows, highs): {error}"
        ) from None
    # With two parameters, curve_fit's tuple has the same shape and may be valid either way.
    if is_tuple and n == 2 and (box.outer[:, 0] < box.outer[:, 1]).all():
        warnings.warn(
            "bounds are read as one [lo, hi] for each parameter, not as curve_fit's (lows, highs); "
            "write a list of pairs, or scipy.optimize.Bounds(lows, highs), to say which you mean",
            RuntimeWarning,
            5,
        )
    if signature is None:
        return variables("p", n), box
    try:
        bound = signature.bind(*range(n + 1))
    except TypeError as error:
        raise InputError(
            f"bounds has {n} rows, one for each parameter, which the model's arguments "
            f"{signature!s:.200} do not match: {error}"
        ) from None
    names = [name for name, value in bound.arguments.items() if isinstance(value, int) and value]
    return variables(names) if len(names) == n else variables("p", n), box


def _traced(model: Callable[..., Any], x: Any, unknowns: list[Expr], symbols: list[Expr]) -> Any:
    """The model's outputs. `x` is the data, or a function from the array of `symbols` to them."""
    n = len(unknowns)

    def call(code: Any, v: Any) -> Any:
        return code(x(v[n:]) if callable(x) else x, *v[:n])

    # The model may hold a variable of the caller's own, which a parameter's name must not capture.
    stand_ins = variables("parameter of a fit", n)
    outputs = np.array(traced_outputs(model, [*stand_ins, *symbols], call), object)
    places, kinds = distinct(outputs)
    exprs = [as_expr(entry) for entry in outputs.flat[places]]
    Dag(exprs).require_variables([*stand_ins, *symbols])
    renamed = replaced(exprs, dict(zip(stand_ins, unknowns, strict=True)))
    return np.array(renamed, object)[kinds].reshape(outputs.shape)


def _row_of(
    model: Callable[..., Any], xs: np.ndarray, rows: int, unknowns: list[Expr]
) -> tuple[Expr, list[Expr], np.ndarray] | None:
    """The model on one row, that row's symbols and their data; if it treats all rows alike.

    Only a trace at full length shows what `x[:20]` or `arange(len(x))` does to the later rows.
    """
    across = xs.shape[-1] != rows
    table = xs if across else np.moveaxis(xs.reshape(2, -1, rows), 1, 2)
    sets = [variables(f"x of row {k}", table.shape[2]) for k in range(min(max(rows, 2), _KINDS))]

    def outputs(picks: np.ndarray) -> Any:
        def arranged(v: Any) -> Any:
            x = v.reshape(len(sets), -1)[picks].view(RepeatedArray)
            return x[:, 0] if xs.ndim == 2 else x if across else x.T

        symbols = [symbol for own in sets for symbol in own]
        return np.broadcast_to(_traced(model, arranged, unknowns, symbols), len(picks))

    try:
        first = outputs(np.arange(2))[0]
        if not set(topological([first])).isdisjoint(sets[1]):
            return None
        alike = [replaced([first], dict(zip(sets[0], own, strict=True)))[0] for own in sets]
        labels = np.random.default_rng(0).permutation(rows)
        while True:  # a trace for each digit of the labels, so that any two rows differ in one
            labels, picks = np.divmod(labels, len(sets))
            expected = np.array(alike, object)[picks].tolist()
            if not all(map(operator.is_, outputs(picks).tolist(), expected)):
                return None
            if not labels.any():
                return first, sets[0], table
    except (TypeError, ValueError):
        return None


def _agrees(
    model: Callable[..., Any], row: Function, xs: np.ndarray, table: np.ndarray, box: ExactBox
) -> bool:
    """Whether the traced row gives what the model itself does on the real data, at a few points."""
    for place in np.random.default_rng(0).uniform(0.1, 0.9, (_POINTS, len(box))):
        point = box.outer[0] * (1.0 - place) + box.outer[1] * place
        ends = np.concatenate([np.broadcast_to(point, (*table.shape[:2], len(point))), table], 2)
        enclosed = row.range(trusted(*ends))
        try:
            floats = np.broadcast_to(np.asarray(model(xs[0].copy(), *point), float), enclosed.shape)
        except (TypeError, ValueError, LookupError, ArithmeticError, AttributeError):
            continue  # it may be written for expressions alone
        allowed = _AGREEMENT * np.abs(floats) + 1e3 * enclosed.width + 1e-300
        if (np.abs(floats - enclosed.mid) > allowed).any():
            return False
    return True


def _check(unknowns: Sequence[Expr], box: ExactBox, ys: np.ndarray, sigmas: Any) -> None:
    if not unknowns:
        raise InputError("there is nothing to fit: give bounds for at least one parameter")
    for unknown, (lo, hi) in zip(unknowns, box.outer.T, strict=True):
        if not -math.inf < lo <= hi < math.inf:
            raise InputError(
                f"the bounds of {unknown.name!r} are [{lo:g}, {hi:g}]: a fit needs finite ones, "
                "which may be generous"
            )
    if (np.abs(ys) / (1.0 if sigmas is None else sigmas[0])).max() > _LARGEST:
        raise InputError(f"y / sigma is beyond {_LARGEST:g}, so the sum of squares may overflow")


@nearest
@np.errstate(all="ignore")
def fit_rows(
    row: Problem,
    table: np.ndarray,
    ys: np.ndarray,
    sigmas: np.ndarray | None = None,
    rtol: float = 1e-6,
    atol: float = 1e-12,
    time_limit: float | None = None,
    max_boxes: int | None = None,
    **course: Any,
) -> Optimum:
    """The objective of `row` is the model, and `table` has the values of its parameters.

    `ys` and `sigmas` are `(2, rows)` bounds, and `course` is passed to `run`.
    """
    limits = Limits(time_limit, max_boxes)
    _check(row.variables, row._box, ys, sigmas)
    y, sigma = variable("y of a row"), variable("sigma of a row")
    residual, columns = (row.objective - y) / sigma, [*row.parameters, y, sigma]  # type: ignore[operator]
    problem = Problem(row.variables, row._box, minimize=residual, parameters=columns)
    values = np.dstack([table, ys, np.ones(ys.shape) if sigmas is None else sigmas])
    search = Fitter(problem, values, rtol=tolerance("rtol", rtol), atol=tolerance("atol", atol))
    stopped = run(search, limits, **{"progress": None} | course)
    found = search.conclusion(limits)
    if found.answer.lower == math.inf:
        raise InputError(_UNDEFINED)
    status = "optimal" if search.is_closed(found.answer) else stopped or "unresolved"
    return optimum_of(
        problem, status, found, statistics(search.counts, limits.elapsed()), search.history
    )


def _fit_whole(
    model: Callable[..., Any], x: Any, ys: Any, sigmas: Any, unknowns: Any, box: Any, **options: Any
) -> Optimum:
    """For a model whose rows depend on each other, or on more than `x`: one long expression."""
    outputs, rows = _traced(model, x, unknowns, []), ys.shape[1]
    if outputs.shape not in ((), (1,), (rows,)):
        raise InputError(f"the model returns shape {outputs.shape}, but y has shape ({rows},)")
    if rows > _MANY_ROWS:
        warnings.warn(
            "the model does not compute each value from its own row of x alone, so the fit will be "
            "slow; put what else it needs, such as x - x[0], into x",
            RuntimeWarning,
            5,
        )
    scales = [1] * rows if sigmas is None else trusted(*sigmas)
    terms = zip(np.broadcast_to(outputs, rows), trusted(*ys), scales, strict=True)
    total = linear((1, ((as_expr(value) - y) / sigma) ** 2) for value, y, sigma in terms)
    best = optimize(Problem(unknowns, box, minimize=total), **options)
    if best.status == "infeasible":
        raise InputError(_UNDEFINED)
    return best


@nearest
@np.errstate(all="ignore")
def fit(
    model: Callable[..., Any],
    x: Any,
    y: Any,
    bounds: Any,
    sigma: Any = None,
    rtol: float = 1e-6,
    atol: float = 1e-12,
    time_limit: float | None = None,
    max_boxes: int | None = None,
    progress: Any = None,
    checkpoint: Any = None,
    executor: Any = None,
) -> Optimum:
    """Find the parameters with the least sum of squares within their bounds, and prove it.

    Parameters
    ----------
    model : callable
        NumPy code `model(x, *parameters)`, as for `scipy.optimize.curve_fit`. It is traced.
    x, y : array_like or Series
        `y` has shape `(m,)`, and `x` has `(m,)`, or `(k, m)` for several predictors.
    bounds : array_like, shape (n, 2)
        A finite `[lo, hi]` for each parameter. No starting point is needed.
    sigma : float or array_like, optional
        The sum is of `((model(x, ...) - y) / sigma)**2`.
    rtol, atol : float
        The search ends when the gap on that sum is at most `atol`, or `rtol` times the sum.
    time_limit, max_boxes, progress, checkpoint, executor
        As for `solve`.

    Returns
    -------
    Optimum
        `.value` holds the least sum of squares, `.x` is the fit, and `.boxes` hold every best fit.
        They are no confidence region: they say nothing of the noise in the data.

    Examples
    --------
    >>> t, y = np.array([0, 1, 2, 3]), np.array([5.1, 3.0, 1.9, 1.1])
    >>> best = jd.fit(lambda t, a, k: a * np.exp(-k * t), t, y, [[0, 100], [0, 10]])
    >>> best.status, best.x.round(2).tolist()
    ('optimal', [5.08, 0.51])
    """
    if not callable(model):
        raise TypeError(
            f"model must be a function model(x, *parameters), not {type(model).__name__}"
        )
    limits, (xs, ys, sigmas) = Limits(time_limit, max_boxes), _data(x, y, sigma)
    unknowns, box = _unknowns(model, bounds)
    _check(unknowns, box, ys, sigmas)
    options = {"rtol": rtol, "atol": atol, "max_boxes": max_boxes, "progress": progress}
    options |= {"checkpoint": checkpoint, "executor": executor}
    if traced := _row_of(model, xs, ys.shape[1], unknowns):
        expr, symbols, table = traced
        if _agrees(model, Function(expr, unknowns + symbols), xs, table, box):
            row = Problem(unknowns, box, minimize=expr, parameters=symbols)
            return fit_rows(
                row, table, ys, sigmas, time_limit=max(limits.time_left(), 0), **options
            )
    if isinstance(x, Interval):
        raise InputError("x can be an Interval only if the model treats each row by itself")
    whole = x if hasattr(x, "columns") else xs[0]
    return _fit_whole(model, whole, ys, sigmas, unknowns, box, time_limit=time_limit, **options)
