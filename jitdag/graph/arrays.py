"""NumPy on expressions: arrays of them, and the protocols that hand NumPy's calls to the DAG.

Importing this module gives `Expr` and `Constraint` those protocols.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ..engine.fpstate import nearest
from .expr import Constraint, Expr, as_expr
from .ufuncs import COMPARISONS, FORMULAS, vector_norm

_NO_BRANCHES = (
    "write numpy.where(condition, a, b) to branch, and numpy.minimum, maximum or clip to limit"
)


class ExprArray(np.ndarray):
    """An object array of expressions, or of the constraints that comparing them gives."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return array_ufunc(self, ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return array_function(self, function, types, args, options)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        kind = np.dtype(dtype).kind
        if kind == "f" or (
            kind in "iu" and all(isinstance(entry, Constraint) for entry in self.flat)
        ):
            return np.positive(self)
        return super().astype(dtype, *args, **options)

    def __getitem__(self, index: Any) -> Any:
        if _is_condition(index):
            raise TypeError(f"a comparison cannot select entries of an array; {_NO_BRANCHES}")
        return super().__getitem__(index)

    def __setitem__(self, index: Any, value: Any) -> None:
        if _is_condition(index) and np.shape(index) == self.shape and not np.ndim(value):
            index, value = ..., _where(index, value, self)
        elif _is_condition(index):
            raise TypeError(f"a comparison cannot select entries of an array; {_NO_BRANCHES}")
        super().__setitem__(index, value)

    def __bool__(self) -> NoReturn:
        raise TypeError(f"an array of expressions has no truth value; {_NO_BRANCHES}")


def _is_condition(index: Any) -> bool:
    return isinstance(index, Constraint) or (
        isinstance(index, np.ndarray) and index.dtype == object
    )


def holds_expressions(value: Any) -> bool:
    """Whether `value` is an expression or a constraint, or an array or a list with one in it."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_expressions, value.flat))
    if isinstance(value, list | tuple):
        return any(map(holds_expressions, value))
    return isinstance(value, Expr | Constraint)


def symbolic(value: Any) -> Any:
    """Object arrays as `ExprArray`s, also inside a list or a tuple; anything else as it is."""
    if type(value) in (list, tuple):
        return type(value)(map(symbolic, value))
    return value.view(ExprArray) if type(value) is np.ndarray and value.dtype == object else value


def _objects(value: Any) -> np.ndarray:
    """A plain object array. Whole numbers stay exact, and an `Interval` falls into its entries."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise TypeError("masked entries have no value")
    return np.asarray(value, dtype=object)


def _real(entry: Any) -> Expr:
    """An entry as an expression; a condition counts as 1 or 0, as a boolean does."""
    if isinstance(entry, Constraint):
        return entry.select(as_expr(1), as_expr(0))
    return as_expr(entry)


def _condition(entry: Any) -> Constraint:
    return entry if isinstance(entry, Constraint) else ~(_real(entry) == 0)


def _is_infinite(entry: Any) -> bool:
    return isinstance(entry, float | np.floating) and math.isinf(entry)


def _limited(name: str, a: Any, b: Any) -> Any:
    """The minimum or maximum, where an infinite limit is no limit."""
    idle = math.inf if name == "minimum" else -math.inf
    for limit, other in ((a, b), (b, a)):
        if _is_infinite(limit) and limit == idle:
            return other
    return FORMULAS[name](_real(a), _real(b))


def _select(condition: Any, yes: Any, no: Any) -> Any:
    if isinstance(condition, bool | np.bool_):
        return yes if condition else no
    return _condition(condition).select(_real(yes), _real(no))


def _compared(name: str, a: Any, b: Any) -> Constraint:
    return COMPARISONS[name](*(side if _is_infinite(side) else _real(side) for side in (a, b)))


def _constant_answer(answer: bool, entry: Any) -> bool:
    if not _real(entry).is_total:
        raise TypeError(f"whether {entry} is finite depends on the point; {_NO_BRANCHES}")
    return answer


def _logical(rule: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *entries: rule(*map(_condition, entries))


def _bitwise(rule: Callable[..., Any]) -> Callable[..., Any]:
    def on_conditions(*entries: Any) -> Any:
        if not all(isinstance(entry, Constraint | bool | np.bool_) for entry in entries):
            raise TypeError("& | ^ ~ join comparisons, each in brackets: (x > 0) & (x < 1)")
        return rule(*map(_condition, entries))

    return on_conditions


def _arithmetic(rule: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *entries: rule(*map(_real, entries))


_CONNECTIVES = {"and": operator.and_, "or": operator.or_, "xor": operator.xor}
#: Each ufunc on single entries.
_RULES: dict[str, Callable[..., Any]] = {
    **{name: _arithmetic(rule) for name, rule in FORMULAS.items()},
    **{name: functools.partial(_compared, name) for name in COMPARISONS},
    **{name: functools.partial(_limited, name) for name in ("minimum", "maximum")},
    **{f"logical_{name}": _logical(rule) for name, rule in _CONNECTIVES.items()},
    **{f"bitwise_{name}": _bitwise(rule) for name, rule in _CONNECTIVES.items()},
    **{name: functools.partial(_constant_answer, False) for name in ("isnan", "isinf")},
    "isfinite": functools.partial(_constant_answer, True),
    "logical_not": _logical(operator.invert),
    "invert": _bitwise(operator.invert),
    "clip": lambda x, lo, hi: _limited("minimum", _limited("maximum", x, lo), hi),
    "heaviside": lambda x, at_zero: _select(_real(x) < 0, 0, _select(_real(x) > 0, 1, at_zero)),
}


@functools.cache
def _on_objects(ufunc: Any) -> Any:
    """A ufunc for object arrays that has the same `reduce`, `accumulate`, `outer` and `at`."""
    # Products of matrices only need + and *, and `numpy.vectorize` calls the user's own code.
    if ufunc.signature or ufunc.__name__.endswith("(vectorized)"):
        return ufunc
    if ufunc.__name__ not in _RULES:
        raise TypeError(f"jitdag has no rule for the function {ufunc.__name__}")
    unit = {"add": 0, "multiply": 1, "logical_and": True, "logical_or": False}.get(ufunc.__name__)
    return np.frompyfunc(_RULES[ufunc.__name__], ufunc.nin, 1, identity=unit)


@nearest
def array_ufunc(_: Any, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
    """NumPy's `__array_ufunc__`, where an input is symbolic."""
    arrays = [x for x in inputs if hasattr(x, "as_constant")]
    if arrays and all(
        x.is_constant if isinstance(x, Expr) else not holds_expressions(x) for x in inputs
    ):
        return NotImplemented  # an Interval and constants: the result is an Interval
    if options.get("dtype") is not None and np.dtype(options["dtype"]).kind not in "fbO":
        raise TypeError(f"expressions are real, and cannot become {np.dtype(options['dtype'])}")
    options.pop("dtype", None)
    targets = options.get("out", inputs[:1] if method == "at" else ())
    if any(target.dtype != object for target in targets):
        raise TypeError(
            "an array of floats cannot hold expressions: write y = y + e in place of y += e, "
            "or make y with numpy.zeros_like(x) or dtype=object"
        )
    if "out" in options:
        options["out"] = tuple(map(_objects, targets))
    if _is_condition(options.get("where")):
        raise TypeError(f"where= takes no comparison of expressions; {_NO_BRANCHES}")
    indexed = method in ("at", "reduceat")
    operands = [x if indexed and k == 1 else _objects(x) for k, x in enumerate(inputs)]
    with np.errstate(all="ignore"):  # the flags that exact arithmetic leaves mean nothing
        result = getattr(_on_objects(ufunc), method)(*operands, **options)
    if ufunc.__name__ in ("isnan", "isinf", "isfinite"):
        return np.asarray(result, dtype=bool)[()]
    return targets[0] if "out" in options else symbolic(result)


def _where(condition: Any, *branches: Any) -> Any:
    if len(branches) != 2:
        raise TypeError(f"the places where a comparison holds vary with the point; {_NO_BRANCHES}")
    with np.errstate(all="ignore"):
        return symbolic(np.frompyfunc(_select, 3, 1)(*map(_objects, (condition, *branches))))


def _first_that_holds(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in list(zip(condlist, choicelist, strict=True))[::-1]:
        default = _where(condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    is_single = isinstance(condlist, Constraint) or (np.ndim(x) and not np.ndim(condlist[0]))
    conditions = [condlist] if is_single else list(condlist)
    pieces = [f(x, *args, **options) if callable(f) else f for f in funclist]
    default = pieces.pop() if len(pieces) == len(conditions) + 1 else 0
    return _first_that_holds(conditions[::-1], pieces[::-1], default)  # the last one wins


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    """A sum of ramps, which is continuous by construction."""
    if holds_expressions(xp) or not len(xp) or (np.diff(xp) <= 0).any():
        raise TypeError("interp needs numbers that increase as its second argument")
    knots: list[Any] = [(as_expr(a), as_expr(b)) for a, b in zip(xp, fp, strict=True)]
    total = 0 * _as_array(x) + knots[0][1]
    for (a, low), (b, high) in itertools.pairwise(knots):
        total = total + (high - low) / (b - a) * (np.clip(x, a, b) - a)
    return total


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    return vector_norm(symbolic(_objects(x)), ord, axis, keepdims)


def _round(a: Any, decimals: int = 0) -> Any:
    return np.rint(a * as_expr(10) ** decimals) / as_expr(10) ** decimals


def _determinant(a: Any) -> Any:
    """Laplace's expansion with shared minors, which needs no pivot and so no comparison."""
    rows = _objects(a)
    if rows.ndim != 2 or rows.shape[0] != rows.shape[1] or len(rows) > 12:
        raise TypeError(f"det takes one square matrix of up to 12 rows, not shape {rows.shape}")
    minors: dict[tuple[int, ...], Any] = {(): as_expr(1)}
    for size, row in enumerate(rows, 1):
        minors = {
            columns: sum(
                (-1) ** (size + k + 1) * row[j] * minors[columns[:k] + columns[k + 1 :]]
                for k, j in enumerate(columns)
            )
            for columns in itertools.combinations(range(len(rows)), size)
        }
    return minors[tuple(range(len(rows)))]


#: The functions whose own code would compare entries or turn them into floats.
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _first_that_holds,
    np.piecewise: _piecewise,
    np.interp: _interp,
    np.round: _round,
    np.around: _round,
    np.linalg.norm: _norm,
    np.linalg.det: _determinant,
}


def _as_array(value: Any) -> Any:
    is_entry = isinstance(value, Expr | Constraint) or hasattr(value, "as_constant")
    return symbolic(_objects(value) if is_entry else value)


@nearest
def array_function(self: Any, function: Any, types: Any, args: Any, options: Any) -> Any:
    """NumPy's `__array_function__`: its own code runs, but for the functions listed above."""
    if function.__module__ == "numpy.linalg" and not holds_expressions([*args, *options.values()]):
        # A buffer that has only been given numbers.
        plain = (np.array(a, dtype=float) if isinstance(a, ExprArray) else a for a in args)
        if any(isinstance(a, ExprArray) for a in args):
            return function(*plain, **options)
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*args, **options)
    if options.get("dtype") is not None and np.dtype(options["dtype"]).kind == "f":
        options = {**options, "dtype": object}
    carrier = np.empty(0, object).view(ExprArray)
    result = np.ndarray.__array_function__(
        carrier, function, (ExprArray,), tuple(map(_as_array, args)), options
    )
    if not isinstance(self, ExprArray) and isinstance(result, ExprArray) and not result.ndim:
        return result[()]
    return symbolic(result)


def _add_protocols() -> None:
    for kind in (Expr, Constraint):
        setattr(kind, "__array_ufunc__", array_ufunc)  # noqa: B010
        setattr(kind, "__array_function__", array_function)  # noqa: B010
    # What code calls on the NumPy scalars that expressions stand in for.
    for name, ufunc in {"mod": "remainder", "floordiv": "floor_divide"}.items():
        setattr(Expr, f"__{name}__", functools.partialmethod(_RULES[ufunc]))
    for name in ("item", "sum"):
        setattr(Expr, name, lambda self: self)
    # On a plain object array, NumPy calls the method of each entry that has the ufunc's name.
    for name in FORMULAS:
        if name not in ("add", "subtract", "multiply", "divide", "minimum", "maximum", "power"):
            setattr(Expr, name, functools.partialmethod(_RULES[name]))


_add_protocols()
