"""NumPy's ufuncs and functions on intervals. Any that is not listed here is refused."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from ..graph.ufuncs import COMPARISONS, FORMULAS, vector_norm
from ..ops import OPERATIONS
from .array import NUMPY, Interval, trusted
from .linear_systems import inverse, solve
from .products import matmul

#: Functions that only move the entries of their first argument, or of a list of arrays.
_MOVES = (
    "array_split atleast_1d atleast_2d atleast_3d broadcast_to copy delete diag diagonal "
    "expand_dims flip fliplr flipud hsplit matrix_transpose moveaxis ravel repeat reshape roll rot90 "
    "split squeeze swapaxes take take_along_axis tile transpose tril triu vsplit"
)
#: Functions that only add and multiply, which NumPy can do with one Python object an entry.
_BY_ENTRIES = "convolve cross einsum kron tensordot"
_JOINS = "column_stack concatenate dstack hstack stack vstack"


def _lift(value: Any) -> Interval:
    return value if isinstance(value, Interval) else Interval(value)


def _paired(lo: Any, hi: Any) -> Any:
    if isinstance(lo, list | tuple):
        return type(lo)(map(_paired, lo, hi))
    return trusted(np.asarray(lo), np.asarray(hi))


def _check_options(function: Any, options: dict[str, Any]) -> None:
    for name in ("out", "dtype"):
        if options.get(name) is not None:
            raise TypeError(f"{function.__name__} of intervals takes no {name}=")


def _moved(function: Any, x: Any, *args: Any, **options: Any) -> Any:
    _check_options(function, options)
    if any(isinstance(arg, Interval) for arg in args):
        raise TypeError(f"{function.__name__} takes intervals as its first argument only")
    return _paired(function(x._lo, *args, **options), function(x._hi, *args, **options))


def _joined(function: Any, arrays: Any, *args: Any, **options: Any) -> Interval:
    _check_options(function, options)
    parts = [_lift(part) for part in arrays]
    ends = [part._lo for part in parts], [part._hi for part in parts]
    return _paired(*(function(end, *args[:1], **options) for end in ends))


def _by_entries(function: Any, *args: Any, **options: Any) -> Interval:
    _check_options(function, options)
    if function is np.einsum and not isinstance(args[0], str):
        raise TypeError("einsum of intervals takes its subscripts as text")
    given = list(args)
    for k in range(1, len(args)) if function is np.einsum else range(min(len(args), 2)):
        operand = _lift(args[k])  # plain numbers too, whose products NumPy would round
        given[k] = np.array(list(operand.ravel()), dtype=object).reshape(operand.shape)
    return Interval(np.asarray(function(*given, **options))[()])


def _each(function: Any, *arrays: Any, **options: Any) -> Any:
    """Functions of several arrays that return one for each."""
    parts = [_lift(array) for array in arrays]
    return _paired(
        *(function(*(getattr(x, end) for x in parts), **options) for end in ("lo", "hi"))
    )


def _variance(a: Interval, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Interval:
    squares = ((a - a.mean(axis, keepdims=True)) ** 2).sum(axis, keepdims=keepdims)
    return squares / max(a.size // max(squares.size, 1) - ddof, 0)


def _formula(rule: Callable[..., Any], *operands: Any) -> Interval:
    return rule(*map(_lift, operands))


def _outer(rule: Callable[..., Any], a: Any, b: Any) -> Interval:
    a = _lift(a)
    return rule(a.reshape(a.shape + (1,) * np.ndim(b)), b)


def _accumulated(rule: Callable[..., Any], x: Interval, axis: int | None = 0) -> Interval:
    """Running sums or products, in a logarithmic number of sweeps (Hillis and Steele, 1986)."""
    x, axis = (x.ravel(), 0) if axis is None else (x, normalize_axis_index(axis, x.ndim))
    running: Any = _moved(np.moveaxis, x, axis, 0)
    step = 1
    while step < len(running):
        running = _joined(np.concatenate, [running[:step], rule(running[:-step], running[step:])])
        step *= 2
    return _moved(np.moveaxis, running, 0, axis)


def _matmul(a: Any, b: Any) -> Interval:
    return matmul(_lift(a), _lift(b))


def _dot(a: Any, b: Any) -> Interval:
    a, b = _lift(a), _lift(b)
    if not a.ndim or not b.ndim:
        return a * b
    if b.ndim <= 2:
        return _matmul(a, b)
    return _matmul(a.reshape(*a.shape[:-1], *[1] * (b.ndim - 1), a.shape[-1]), b).squeeze(-2)


def _inner(a: Any, b: Any) -> Interval:
    return _dot(a, _moved(np.swapaxes, _lift(b), -1, -2) if np.ndim(b) > 1 else b)


def _where(condition: Any, a: Any, b: Any) -> Interval:
    if isinstance(condition, Interval):
        raise TypeError("the condition of where must be booleans, such as x.lo > 0")
    a, b = _lift(a), _lift(b)
    return _paired(np.where(condition, a._lo, b._lo), np.where(condition, a._hi, b._hi))


def _limited(name: str, a: Any, b: Any) -> Interval:
    """The minimum or maximum, where an infinite limit is no limit."""
    idle = math.inf if name == "minimum" else -math.inf
    x, limit = (a, b) if isinstance(a, Interval) else (b, a)
    if isinstance(limit, Interval):
        return FORMULAS[name](x, limit)
    unlimited = np.equal(np.asarray(limit, dtype=object), idle)
    if not unlimited.any():
        return FORMULAS[name](_lift(x), limit)
    return _where(
        unlimited, x, FORMULAS[name](_lift(x), np.where(unlimited, 0, np.asarray(limit, object)))
    )


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for name, limit in (("maximum", a_min), ("maximum", min), ("minimum", a_max), ("minimum", max)):
        a = a if limit is None else _limited(name, _lift(a), limit)
    return a


def _diff(a: Interval, n: int = 1, axis: int = -1) -> Interval:
    a = _moved(np.moveaxis, a, axis, 0)
    for _ in range(n):
        a = a[1:] - a[:-1]
    return _moved(np.moveaxis, a, 0, axis)


def _polyval(p: Any, x: Any) -> Interval:
    x = _lift(x)
    return functools.reduce(lambda y, c: y * x + c, _lift(p), 0 * x)


def _reduced(
    method: str, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False
) -> Interval:
    if dtype is not None and np.dtype(dtype) != np.float64:
        raise TypeError(f"the bounds of intervals are doubles, not {np.dtype(dtype)}")
    return getattr(a, method)(axis, keepdims=keepdims)


def _array_equal(a: Any, b: Any) -> bool:
    a, b = _lift(a), _lift(b)
    return a.shape == b.shape and bool(np.all(a == b))


def _compared(name: str, a: Any, b: Any) -> Any:
    mirrored = (
        name.replace("less", "greater") if "less" in name else name.replace("greater", "less")
    )
    return COMPARISONS[name](a, b) if isinstance(a, Interval) else COMPARISONS[mirrored](b, a)


def _fill_table() -> None:
    partial = functools.partial
    calls: dict[str, Callable[..., Any]] = {
        **{name: partial(_formula, rule) for name, rule in FORMULAS.items()},
        **{name: partial(_compared, name) for name in COMPARISONS},
        **{name: partial(_limited, name) for name in ("minimum", "maximum")},
        # An exponent that is a plain integer allows any base, so it must not become an interval.
        **dict.fromkeys(("power", "float_power"), lambda a, b: _lift(a) ** b),
        "bitwise_and": partial(_formula, Interval.__and__),
        "bitwise_or": partial(_formula, Interval.__or__),
        "matmul": _matmul,
        "vecdot": lambda a, b, axis=-1: (_lift(a) * b).sum(axis),
        "clip": _clip,
    }
    for name, rule in calls.items():
        NUMPY[name, "__call__"], NUMPY[name, "outer"] = rule, partial(_outer, rule)
    for name, method in {
        "add": "sum",
        "multiply": "prod",
        "minimum": "min",
        "maximum": "max",
    }.items():
        NUMPY[name, "reduce"] = partial(_reduced, method, axis=0)
        NUMPY[name, "accumulate"] = partial(_accumulated, calls[name])
    NUMPY["logaddexp", "reduce"] = lambda a, axis=0, keepdims=False: a._reduce(
        OPERATIONS["logaddexp"].range, None, axis, keepdims
    )
    for name in ("sum", "prod", "mean", "min", "max", "amin", "amax"):
        NUMPY[getattr(np, name)] = partial(_reduced, name.removeprefix("a"))
    for names, rule in (
        (_MOVES, _moved),
        (_JOINS, _joined),
        (_BY_ENTRIES, _by_entries),
        ("broadcast_arrays meshgrid", _each),
    ):
        NUMPY.update(
            {getattr(np, name): partial(rule, getattr(np, name)) for name in names.split()}
        )
    NUMPY.update(
        {
            np.shape: lambda a: a.shape,
            np.ndim: lambda a: a.ndim,
            np.size: lambda a, axis=None: np.size(a._lo, axis),
            np.zeros_like: lambda a: Interval(np.zeros(a.shape)),
            np.ones_like: lambda a: Interval(np.ones(a.shape)),
            np.append: lambda a, b, axis=None: _joined(np.concatenate, [a, b], axis),
            np.cumsum: lambda a, axis=None: _accumulated(calls["add"], a, axis),
            np.cumprod: lambda a, axis=None: _accumulated(calls["multiply"], a, axis),
            np.outer: lambda a, b: _lift(a).reshape(-1, 1) * _lift(b).ravel(),
            np.trace: lambda a, offset=0: _moved(np.diagonal, a, offset).sum(-1),
            np.linalg.norm: lambda x, ord=None, axis=None, keepdims=False: vector_norm(
                x, ord, axis, keepdims
            ),
            np.linalg.matmul: _matmul,
            np.linalg.solve: lambda a, b: solve(_lift(a), _lift(b)),
            np.linalg.inv: inverse,
            np.array_equal: _array_equal,
            np.clip: _clip,
            np.diff: _diff,
            np.dot: _dot,
            np.inner: _inner,
            np.polyval: _polyval,
            np.sinc: calls["sinc"],
            np.var: _variance,
            np.std: lambda *args, **options: _variance(*args, **options) ** 0.5,
            np.where: _where,
        }
    )


_fill_table()
