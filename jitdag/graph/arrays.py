"""NumPy on expressions: arrays of them, and the protocols that hand NumPy's calls to the DAG.

Importing this module gives `Expr` and `Constraint` those protocols.

What a call means in NumPy depends on dtypes: `+` on booleans is "or". So an array knows the dtype
that it stands for. Where that is not float, NumPy itself is asked for the dtype of the result, by
the same call on ones; the call is worked out on numbers, and cast to that dtype.
"""

from __future__ import annotations

import functools
import inspect
import itertools
import math
import operator
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ..engine.fpstate import nearest
from ..engine.garbage import collector_paused
from .booleans import BOOLEANS, condition, count_range, indicator, real
from .expr import Constraint, Expr, as_expr, warn_of_equality_with
from .ufuncs import COMPARISONS, FORMULAS, any_base_power, vector_norm

_NO_BRANCHES = (
    "write numpy.where(condition, a, b) to branch, and numpy.minimum, maximum or clip to limit"
)
_WOULD_ROUND = "an array of integers or booleans would round this value; use astype(float) first"
_WOULD_WRAP = "this might wrap round in {}; use bool, int or float"
#: Integer dtypes that wrap round within reach. An array of one is checked at each step.
_NARROW = (np.int8, np.int16, np.uint8, np.uint16, np.uint32, np.uint64)
_INTEGERS = (int, *_NARROW)


class ExprArray(np.ndarray):
    """An object array of expressions, or of the constraints that comparing them gives."""

    #: The dtype that it stands for: `bool`, `int`, `float`, or one of `_NARROW`.
    _type: type = float

    def __array_finalize__(self, source: Any) -> None:
        self._type = getattr(source, "_type", float)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return array_ufunc(self, ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return array_function(self, function, types, args, options)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        if self.dtype == object and np.dtype(dtype).kind in "biuf":
            wanted = _python_type(dtype)
            if wanted not in _INTEGERS or self._type is not float:
                return _cast(self.copy(), wanted)
        return super().astype(dtype, *args, **options)

    # NumPy's own versions of these would bypass the protocols, or overlook `_type`.
    def dot(self, other: Any, out: Any = None) -> Any:
        return np.dot(self, other, out=out)

    def fill(self, value: Any) -> None:
        self[...] = value

    def take(self, *args: Any, **options: Any) -> Any:
        found = super().take(*args, **options)
        return _cast(found, self._type) if self._type in _NARROW else found

    def mean(self, *args: Any, **options: Any) -> Any:
        return np.ndarray.mean(_numbers(self), *args, **options)

    def var(self, *args: Any, **options: Any) -> Any:
        return np.ndarray.var(_numbers(self), *args, **options)

    def std(self, *args: Any, **options: Any) -> Any:
        return np.ndarray.std(_numbers(self), *args, **options)

    def __getitem__(self, index: Any) -> Any:
        if _is_condition(index):
            raise TypeError(f"a comparison cannot select entries of an array; {_NO_BRANCHES}")
        found = super().__getitem__(index)
        return _cast(found, self._type) if self._type in _NARROW else found

    def __setitem__(self, index: Any, value: Any) -> None:
        if _is_condition(index) and np.shape(index) == self.shape and not np.ndim(value):
            index, value = ..., _where(index, value, self)
        elif _is_condition(index):
            raise TypeError(f"a comparison cannot select entries of an array; {_NO_BRANCHES}")
        if self.dtype == object and (self._type is not float or type(value) is not Expr):
            value = _stored(value, self._type)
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
    if type(value) is not np.ndarray or value.dtype != object:
        return value
    are_booleans = {issubclass(kind, BOOLEANS) for kind in set(map(type, value.flat))}
    array = value.view(ExprArray)
    if are_booleans == {True}:
        array._type = bool
    return _cast(array, float) if len(are_booleans) == 2 else array


def stacked(values: Any) -> Any:
    """A list of entries, or of arrays of one shape, as one array of the dtype that NumPy gives it."""
    array = np.array(values, dtype=object)
    wanted = _result_type(np.array, [values], {}) if _has_other_type(values) else None
    return symbolic(array) if wanted is None else _cast(array, wanted)


def _python_type(dtype: Any) -> type:
    dtype = np.dtype(dtype)
    if dtype.kind == "u" or (dtype.kind == "i" and dtype.itemsize < 4):
        return np.dtype(dtype.str).type
    if dtype.kind not in "bfOi":
        raise TypeError(f"expressions cannot become {dtype}; use bool, int or float")
    return {"b": bool, "i": int}.get(dtype.kind, float)


def _type_of(value: Any) -> type:
    """The dtype that a value has or stands for."""
    if isinstance(value, ExprArray) and value.dtype == object:
        return value._type
    if isinstance(value, list | tuple):
        found = set(map(_type_of, value))
        return bool if found == {bool} else int if found and float not in found else float
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype == object:
            return _type_of(list(value.flat))
        return {"b": bool, "i": int, "u": int}.get(value.dtype.kind, float)
    return bool if isinstance(value, BOOLEANS) else int if isinstance(value, int) else float


def _entry_as(wanted: type, entry: Any) -> Any:
    if wanted is bool:
        return indicator(entry)
    if isinstance(entry, BOOLEANS):
        return real(entry) if isinstance(entry, Constraint) else int(entry)
    return entry


def _cast(value: Any, wanted: type) -> Any:
    """A value as it is in that dtype. For `int`, it must be whole already."""
    if wanted in _NARROW and holds_expressions(value):
        limits: Any = np.iinfo(wanted)
        ranges = (count_range(real(entry)) for entry in _objects(value).flat)
        # A single expression cannot remember its dtype for the next step.
        if not np.ndim(_objects(value)) or not all(
            ends and limits.min <= ends[0] and ends[1] <= limits.max for ends in ranges
        ):
            raise TypeError(_WOULD_WRAP.format(limits.dtype))
    if not isinstance(value, np.ndarray):
        return _entry_as(wanted, value)
    if value.dtype != object:
        return value
    array = value.view(ExprArray)
    if any(issubclass(kind, BOOLEANS) != (wanted is bool) for kind in set(map(type, value.flat))):
        entries = (_entry_as(wanted, entry) for entry in value.flat)
        array = np.fromiter(entries, object, value.size).reshape(value.shape).view(ExprArray)
    array._type = wanted
    return array


def _numbers(value: Any) -> Any:
    """A value with its booleans as the floats 1 and 0."""
    return _cast(_objects(value), float)


def _stored(value: Any, wanted: type) -> Any:
    """What an array of that dtype holds once it is given `value`."""
    entries = _objects(value)
    if wanted in _INTEGERS and _type_of(value) is float:
        if holds_expressions(entries) and not all(map(_is_count, entries.flat)):
            raise TypeError(_WOULD_ROUND)
        entries = np.frompyfunc(lambda x: x if isinstance(x, Expr) else int(x), 1, 1)(entries)
    return _objects(_cast(entries, wanted))[()]


def _is_count(entry: Any) -> bool:
    """Whether an entry is made of integers by conditions, sums and products alone."""
    return count_range(real(entry)) is not None


def _has_other_type(value: Any) -> bool:
    """Whether there are expressions in it that stand for booleans or integers."""
    if isinstance(value, list | tuple):
        return any(map(_has_other_type, value))
    if isinstance(value, np.ndarray):
        return value.dtype == object and symbolic(value)._type is not float
    return isinstance(value, Constraint)


def _is_masked(args: Any) -> bool:
    """Whether a product is of booleans and numbers that always have a value, so it only selects."""
    factors = [x for x in args if isinstance(x, np.ndarray)]
    if sorted(_type_of(x) is bool for x in factors) != [False, True]:
        return False
    return all(real(entry).is_total for x in factors for entry in _objects(x).flat)


def _ones(value: Any) -> Any:
    """A stand-in of the same shape and dtype, which NumPy may do with as it likes."""
    if type(value) in (list, tuple):
        return type(value)(map(_ones, value))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return np.array(value)
    if isinstance(value, np.ndarray | Expr | Constraint) or hasattr(value, "as_constant"):
        return np.ones(getattr(value, "shape", ()), _type_of(value))
    return value


def _result_type(call: Callable[..., Any], args: Any, options: dict[str, Any]) -> type | None:
    """The dtype that NumPy gives the result; `None` if it gives no single array."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            result = call(*_ones(args), **{name: _ones(x) for name, x in options.items()})
    except (TypeError, ValueError, IndexError):  # as for `-mask`, which can mean one thing only
        return None
    if not isinstance(result, np.ndarray | np.generic):
        return None
    # NumPy turns booleans into 8-bit integers for some calls, and those wrap round.
    return _python_type(result.dtype) if result.dtype.kind in "iu" else _type_of(result)


def _objects(value: Any) -> np.ndarray:
    """A plain object array. Whole numbers stay exact, and an `Interval` falls into its entries."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise TypeError("masked entries have no value")
    return np.asarray(value, dtype=object)


def _is_infinite(entry: Any) -> bool:
    return isinstance(entry, float | np.floating) and math.isinf(entry)


def _limited(name: str, a: Any, b: Any) -> Any:
    """The minimum or maximum, where an infinite limit is no limit."""
    idle = math.inf if name == "minimum" else -math.inf
    for limit, other in ((a, b), (b, a)):
        if _is_infinite(limit) and limit == idle:
            return other
    return FORMULAS[name](real(a), real(b))


def _select(test: Any, yes: Any, no: Any) -> Any:
    if isinstance(test, bool | np.bool_):
        return yes if test else no
    return condition(test).select(real(yes), real(no))


def _compared(name: str, a: Any, b: Any) -> Constraint:
    return COMPARISONS[name](*(side if _is_infinite(side) else real(side) for side in (a, b)))


def _constant_answer(answer: bool, entry: Any) -> bool:
    if not real(entry).is_total:
        raise TypeError(f"whether {entry} is finite depends on the point; {_NO_BRANCHES}")
    return answer


def _logical(rule: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *entries: rule(*map(condition, entries))


def _bitwise(rule: Callable[..., Any]) -> Callable[..., Any]:
    def on_conditions(*entries: Any) -> Any:
        if not all(isinstance(entry, BOOLEANS) for entry in entries):
            raise TypeError("& | ^ ~ join comparisons, each in brackets: (x > 0) & (x < 1)")
        return rule(*map(condition, entries))

    return on_conditions


def _arithmetic(rule: Callable[..., Any]) -> Callable[..., Any]:
    def on_entries(*entries: Any) -> Any:
        return rule(*[entry if type(entry) is Expr else real(entry) for entry in entries])

    def on_pair(a: Any, b: Any) -> Any:  # operators are quicker with a float than with its node
        if type(a) is Expr:
            return rule(a, b if type(b) in (Expr, float, int) else real(b))
        return rule(a if type(b) is Expr and type(a) in (float, int) else real(a), real(b))

    is_operator = rule in (operator.add, operator.sub, operator.mul, operator.pow)
    return on_pair if is_operator else on_entries


def _reciprocal(entry: Any) -> Expr:
    if not real(entry).is_constant and _is_count(entry):
        raise TypeError("numpy.reciprocal rounds if its argument is an integer; write 1 / a")
    return 1 / real(entry)


_CONNECTIVES = {"and": operator.and_, "or": operator.or_, "xor": operator.xor}
#: Each ufunc on single entries.
_RULES: dict[str, Callable[..., Any]] = {
    **{name: _arithmetic(rule) for name, rule in FORMULAS.items()},
    **{name: functools.partial(_compared, name) for name in COMPARISONS},
    **{name: functools.partial(_limited, name) for name in ("minimum", "maximum")},
    **{f"logical_{name}": _logical(rule) for name, rule in _CONNECTIVES.items()},
    **{f"bitwise_{name}": _bitwise(rule) for name, rule in _CONNECTIVES.items()},
    **{name: functools.partial(_constant_answer, False) for name in ("isnan", "isinf")},
    "reciprocal": _reciprocal,
    "isfinite": functools.partial(_constant_answer, True),
    "logical_not": _logical(operator.invert),
    "invert": _bitwise(operator.invert),
    "clip": lambda x, lo, hi: _limited("minimum", _limited("maximum", x, lo), hi),
    "heaviside": lambda x, at_zero: _select(real(x) < 0, 0, _select(real(x) > 0, 1, at_zero)),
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


_WHOLE_POWER = np.frompyfunc(lambda a, k: any_base_power(real(a), real(k), is_whole=True), 2, 1)
#: The ufuncs that take booleans as they are. To all others they are numbers.
_ON_BOOLEANS = ("logical_", "bitwise_", "invert")


@nearest
def array_ufunc(_: Any, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
    """NumPy's `__array_ufunc__`, where an input is symbolic."""
    arrays = [x for x in inputs if hasattr(x, "as_constant")]
    if arrays and all(
        x.is_constant if isinstance(x, Expr) else not holds_expressions(x) for x in inputs
    ):
        return NotImplemented  # an Interval and constants: the result is an Interval
    name, dtype = ufunc.__name__, options.get("dtype")
    for interval in (x for x in arrays if name == "equal" and hasattr(x, "hull")):
        warn_of_equality_with(interval)
    indexed = method in ("at", "reduceat")
    given = [x for k, x in enumerate(inputs) if not (indexed and k == 1)]
    wanted: type | None = None
    if dtype is not None and _python_type(dtype) in _INTEGERS and float in map(_type_of, given):
        raise TypeError(f"expressions are real, and cannot become {np.dtype(dtype)}")
    is_logical = name.startswith(_ON_BOOLEANS)
    if is_logical or name in COMPARISONS:
        wanted = bool
    elif dtype is not None or _has_other_type(given):
        asked = {key: x for key, x in options.items() if key not in ("out", "where")}
        if dtype is not None and np.dtype(dtype) == object:
            del asked["dtype"]
        wanted = _result_type(getattr(ufunc, method), inputs, asked) or float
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

    def operand(x: Any) -> np.ndarray:
        if name.startswith("logical_") or (wanted is bool and dtype and name not in COMPARISONS):
            x = _cast(_objects(x), bool)
        is_kept = is_logical or name.endswith(")") or (name == "matmul" and _is_masked(inputs))
        return _objects(x if wanted is None or is_kept else _numbers(x))

    operands = [x if indexed and k == 1 else operand(x) for k, x in enumerate(inputs)]
    if method == "at":
        if _type_of(inputs[0]) is not float and float in map(_type_of, given):
            raise TypeError(_WOULD_ROUND)
        operands[0] = _objects(inputs[0])
    rule = _on_objects(ufunc)
    if name in ("power", "float_power") and len(given) == 2 and _has_other_type(given[1]):
        rule = _WHOLE_POWER
    # The flags that exact arithmetic leaves mean nothing.
    with np.errstate(all="ignore"), collector_paused():
        result = getattr(rule, method)(*operands, **options)
    if name in ("isnan", "isinf", "isfinite"):
        return np.asarray(result, dtype=bool)[()]
    if not targets:
        return symbolic(result) if wanted is None else _cast(result, wanted)
    if isinstance(target := targets[0], ExprArray) and (wanted or target._type is not float):
        _settle(target, wanted if wanted is not bool else int)
    return target if "out" in options else None


def _settle(target: ExprArray, written: type | None) -> None:
    """Cast what a call has written into an array to the array's dtype."""
    if (
        target._type in _INTEGERS
        and written not in _INTEGERS
        and not all(map(_is_count, target.flat))
    ):
        raise TypeError(_WOULD_ROUND)
    _objects(target)[...] = _cast(target, target._type)


def _where(test: Any, *branches: Any) -> Any:
    if len(branches) != 2:
        raise TypeError(f"the places where a comparison holds vary with the point; {_NO_BRANCHES}")
    with np.errstate(all="ignore"):
        return symbolic(np.frompyfunc(_select, 3, 1)(*map(_objects, (test, *branches))))


def _first_that_holds(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for test, choice in list(zip(condlist, choicelist, strict=True))[::-1]:
        default = _where(test, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    is_single = isinstance(condlist, Constraint) or (np.ndim(x) and not np.ndim(condlist[0]))
    conditions = [condlist] if is_single else list(condlist)
    pieces = [f(x, *args, **options) if callable(f) else f for f in funclist]
    default = pieces.pop() if len(pieces) == len(conditions) + 1 else 0
    result = _first_that_holds(conditions[::-1], pieces[::-1], default)  # the last one wins
    return result if _type_of(x) is float else _stored(result, _type_of(x))


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    """A sum of ramps, which is continuous by construction."""
    if holds_expressions(xp) or not len(xp) or (np.diff(xp) <= 0).any():
        raise TypeError("interp needs numbers that increase as its second argument")
    knots: list[Any] = [(real(a), real(b)) for a, b in zip(xp, fp, strict=True)]
    x = _numbers(x)
    total = 0 * x + knots[0][1]
    for (a, low), (b, high) in itertools.pairwise(knots):
        total = total + (high - low) / (b - a) * (np.clip(x, a, b) - a)
    total = total if left is None else _where(x < knots[0][0], left, total)
    return total if right is None else _where(x > knots[-1][0], right, total)


def _diff(a: Any, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    """Of booleans, each difference is an exclusive or."""
    if n < 2 or _type_of([a, *ends.values()]) is not bool:
        ends = {name: _numbers(end) for name, end in ends.items()}
        return _numpy_code(np.diff, (_numbers(a), n, axis), ends)
    return _diff(_cast(_diff(a, 1, axis, **ends), bool), n - 1, axis)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    return vector_norm(_numbers(x), ord, axis, keepdims)


def _round(a: Any, decimals: int = 0) -> Any:
    return np.rint(_numbers(a) * as_expr(10) ** decimals) / as_expr(10) ** decimals


def _determinant(a: Any) -> Any:
    """Laplace's expansion with shared minors, which needs no pivot and so no comparison."""
    rows = _objects(_numbers(a))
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
    np.sinc: lambda x: symbolic(np.frompyfunc(_RULES["sinc"], 1, 1)(_objects(x))),
    np.diff: _diff,
    np.count_nonzero: lambda a, *args, **options: np.sum(
        _cast(_objects(a), bool), *args, **options
    ),
    np.round: _round,
    np.around: _round,
    np.linalg.norm: _norm,
    np.linalg.det: _determinant,
}
#: Those that add and multiply entries without a ufunc. To them, booleans are numbers.
_PRODUCTS = {np.dot, np.vdot, np.inner, np.outer, np.tensordot, np.einsum, np.convolve}
_PRODUCTS |= {np.correlate, np.trace}
#: Those that write into their first argument.
_WRITERS = {np.copyto, np.put, np.place, np.putmask, np.fill_diagonal, np.put_along_axis}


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
    wanted = None
    if _has_other_type([*args, *options.values()]) or function in (np.where, np.select):
        wanted = _result_type(function, args, options)
    if function in _PRODUCTS and _has_other_type(args) and not _is_masked(args):
        args = tuple(_numbers(x) if _has_other_type(x) else x for x in args)
    try:
        if function in _FUNCTIONS:
            inspect.signature(_FUNCTIONS[function]).bind(*args, **options)
    except TypeError as error:
        raise TypeError(f"jitdag's rule for numpy.{function.__name__} {error}") from None
    try:
        if function in _FUNCTIONS:
            result = _FUNCTIONS[function](*args, **options)
        else:
            result = _numpy_code(function, args, options)
    except (AttributeError, NotImplementedError) as error:
        raise TypeError(f"jitdag has no rule for this call of numpy.{function.__name__}") from error
    if not isinstance(self, ExprArray) and isinstance(result, ExprArray) and not result.ndim:
        result = result[()]
    target = args[0] if args and function in _WRITERS else options.get("out")
    if isinstance(target, ExprArray) and target.dtype == object:
        if target._type is not float or _has_other_type([*args, *options.values()]):
            _settle(target, None)
        return None if result is None else target
    if wanted in _INTEGERS and function is np.full_like:
        result = _stored(result, wanted)
    return symbolic(result) if wanted is None else _cast(result, wanted)


def _numpy_code(function: Any, args: Any, options: dict[str, Any]) -> Any:
    if options.get("dtype") is not None and np.dtype(options["dtype"]).kind == "f":
        args = [_numbers(x) if _has_other_type(x) else x for x in args]
        options = {**options, "dtype": object}
    carrier = np.empty(0, object).view(ExprArray)
    args = tuple(map(_as_array, args))
    return symbolic(np.ndarray.__array_function__(carrier, function, (ExprArray,), args, options))


def _entry_ufunc(self: Any, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
    if any(isinstance(x, ExprArray) for x in inputs):
        return NotImplemented  # NumPy then asks the array, whose class may know a quicker way
    return array_ufunc(self, ufunc, method, *inputs, **options)


def _add_protocols() -> None:
    for kind in (Expr, Constraint):
        setattr(kind, "__array_ufunc__", _entry_ufunc)  # noqa: B010
        setattr(kind, "__array_function__", array_function)  # noqa: B010
    # What code calls on the NumPy scalars that expressions stand in for.
    for name, ufunc in {"mod": "remainder", "floordiv": "floor_divide"}.items():
        setattr(Expr, f"__{name}__", functools.partialmethod(_RULES[ufunc]))
    setattr(Expr, "sum", lambda self, axis=None: self)  # noqa: B010
    for kind in (Expr, Constraint):
        for name in ("item", "copy"):
            setattr(kind, name, lambda self: self)
        setattr(kind, "astype", lambda self, dtype: _as_array(self).astype(dtype)[()])  # noqa: B010
    # On a plain object array, NumPy calls the method of each entry that has the ufunc's name.
    for name in FORMULAS:
        if name not in ("add", "subtract", "multiply", "divide", "minimum", "maximum", "power"):
            setattr(Expr, name, functools.partialmethod(_RULES[name]))


_add_protocols()
