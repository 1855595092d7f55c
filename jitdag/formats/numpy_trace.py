"""Functions from ordinary NumPy code, by running it once on an array of variables."""

from __future__ import annotations

import contextlib
import functools
import numbers
import operator
import types
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..engine.fpstate import nearest
from ..errors import InputError
from ..function import Function
from ..graph.arrays import ExprArray, holds_expressions, stacked, symbolic
from ..graph.booleans import Indicator, tracing
from ..graph.build import variable_list, variables
from ..graph.expr import Constraint, Expr

_LIBRARIES = ("numpy", "scipy")
_ADVICE = """\
Traced code runs on expressions, which stand for every point at once. Write
  numpy.where(c, a, b), numpy.minimum, maximum or clip    for if, while, min, max, and, or
  numpy.sin(x) and so on                                  for math.sin(x), float(x), int(x)
  jitdag.ndtr((x - loc) / scale)                          for scipy.stats.norm.cdf(x, loc, scale)
  numpy.logaddexp.reduce(x)                               for scipy.special.logsumexp(x)
  numpy.zeros_like(x) or dtype=object                     for an array that will hold results
  numpy.asanyarray(x)                                     for numpy.asarray(x, dtype=float)"""


@nearest
def trace(fn: Callable[[Any], Any], n: Any) -> Function:
    """The `Function` that NumPy code computes, found by running it on an array of variables.

    Comparisons behave as NumPy's booleans do. Code that needs a variable's value, such as `if` or
    `math.sin`, raises a `TypeError` with its line and what to write instead.

    Parameters
    ----------
    fn : callable
        `fn(x)` takes an array of length `n`. It may be called twice.
    n : int, or a list of variables or names
        With a number, the variables are `x[0]` to `x[n-1]`.

    Returns
    -------
    Function
        An array of results keeps its shape.

    Examples
    --------
    >>> jd.trace(lambda v: np.sin(v).sum(), ["x", "y"])
    Function(sin(x) + sin(y), [x, y])
    """
    if isinstance(n, numbers.Real) and not isinstance(n, numbers.Integral):
        raise TypeError(f"n must be the number of variables, or a list of them, not {n!r}")
    inputs = variables("x", int(n)) if isinstance(n, numbers.Integral) else variable_list(n)
    return Function(traced_outputs(fn, inputs), inputs)


@nearest
def traced_outputs(fn: Any, inputs: Sequence[Expr], call: Any = operator.call) -> Any:
    """The expressions of `call(fn, x)`, where `x` is the array of the inputs."""
    if not callable(fn):
        raise TypeError(f"trace takes a function, not {type(fn).__name__}")

    def run(code: Callable[[Any], Any]) -> Any:
        with tracing():
            return call(code, np.array(inputs, dtype=object).view(ExprArray))

    try:
        result = run(fn)
    except MemoryError:
        raise
    except Exception:  # code that expects floats can fail on expressions in any way
        try:
            is_object = isinstance(type(fn).__call__, types.FunctionType)
            result = run(_with_symbolic_numpy(fn.__call__ if is_object else fn, {}))
        except MemoryError:
            raise
        except Exception as error:
            raise _explained(error, fn) from error
    return _outputs(result)


def _outputs(result: Any) -> Any:
    if result is None:
        raise TypeError("the traced function returned None")
    try:
        entries = np.array(result, dtype=object)
    except ValueError:
        entries = np.array([()])
    if entries.dtype != object or any(
        isinstance(e, np.ndarray | list) and np.ndim(e) for e in entries.flat
    ):
        raise InputError("the traced function must return a number or a rectangular array")
    listed = [e[()] if isinstance(e, np.ndarray) else e for e in entries.flat]
    if any(isinstance(e, Constraint) and not isinstance(e, Indicator) for e in listed):
        raise TypeError(
            "the traced function returned a comparison: return its left side minus its right"
        )
    return np.array(listed, dtype=object).reshape(entries.shape)[()]


def _explained(error: Exception, fn: Any) -> Exception:
    """The error with the caller's line that raised it, and with what to write instead."""
    place, library_call, frame = "", "", error.__traceback__
    while frame is not None:
        module, code = frame.tb_frame.f_globals.get("__name__", ""), frame.tb_frame.f_code
        package = module.partition(".")[0]
        if package not in ("jitdag", *_LIBRARIES):
            place, library_call = f" ({code.co_filename}, line {frame.tb_lineno})", ""
        elif package != "jitdag" and not library_call and code.co_name[0] not in "_<":
            library_call = f"{module.partition('._')[0].removesuffix('.lib')}.{code.co_name}"
        frame = frame.tb_next
    cause = error
    while isinstance(cause.__cause__, TypeError):  # NumPy wraps a failed conversion to float
        cause = cause.__cause__
    heading = f"cannot trace {getattr(fn, '__name__', 'the function')}{place}: "
    is_plain = isinstance(cause, TypeError | ValueError)
    detail = str(cause) if is_plain else f"{type(cause).__name__}: {cause}"
    if library_call and not isinstance(cause, ValueError):
        detail = f"{library_call} does not work on expressions ({detail})"
    elif not isinstance(cause, TypeError | AttributeError):
        return InputError(heading + detail)
    return TypeError(f"{heading}{detail}\n{_ADVICE}")


def _with_symbolic_numpy(value: Any, scopes: dict[int, dict[str, Any]]) -> Any:
    """A copy of a function, and of its neighbours in its module, that sees `_SymbolicNumPy`.

    `numpy.asarray`, `array` and `zeros` cannot be overridden, and what they return either refuses
    expressions or compares them as Python does. Patching NumPy itself would reach other threads.
    """
    if value is np:
        return _SymbolicNumPy(np)
    if isinstance(value, functools.partial):
        return functools.partial(
            _with_symbolic_numpy(value.func, scopes), *value.args, **value.keywords
        )
    if isinstance(value, types.MethodType):
        return types.MethodType(_with_symbolic_numpy(value.__func__, scopes), value.__self__)
    if any(value is maker for maker in (np.array, np.asarray, *_BUFFERS)):
        return _SymbolicNumPy(value)
    if not isinstance(value, types.FunctionType):
        return value
    home = value.__globals__
    if home.get("__name__", "").partition(".")[0] in ("jitdag", *_LIBRARIES):
        return value
    if id(home) not in scopes:
        scope = scopes[id(home)] = dict(home)
        for name, entry in scope.items():
            if not isinstance(entry, types.FunctionType) or entry.__globals__ is home:
                scope[name] = _with_symbolic_numpy(entry, scopes)
    cells = tuple(_symbolic_cell(cell, scopes) for cell in value.__closure__ or ())
    copy = types.FunctionType(
        value.__code__, scopes[id(home)], value.__name__, value.__defaults__, cells
    )
    copy.__kwdefaults__, copy.__dict__ = value.__kwdefaults__, value.__dict__
    return copy


def _symbolic_cell(cell: types.CellType, scopes: dict[int, dict[str, Any]]) -> types.CellType:
    with contextlib.suppress(ValueError):  # a cell may be empty
        contents = cell.cell_contents
        if (contents is np or isinstance(contents, types.FunctionType)) and id(cell) not in scopes:
            scopes[id(cell)] = {"cell": types.CellType()}
            scopes[id(cell)]["cell"].cell_contents = _with_symbolic_numpy(contents, scopes)
    return scopes[id(cell)]["cell"] if id(cell) in scopes else cell


_BUFFERS = (np.zeros, np.ones, np.empty, np.full, np.eye, np.identity)


class _SymbolicNumPy:
    """NumPy, or a function of it, whose new arrays of floats can hold expressions."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._original, name)
        is_function = callable(found) and not isinstance(found, type)
        return _SymbolicNumPy(found) if is_function or found is np.linalg else found

    def __call__(self, *args: Any, **options: Any) -> Any:
        function = self._original
        if function in (np.array, np.asarray, np.asanyarray, np.ascontiguousarray):
            if args and holds_expressions(args[0]):
                dtype = args[1] if len(args) > 1 else options.get("dtype")
                if isinstance(args[0], ExprArray):
                    made = function(args[0], **{**options, "dtype": object}).view(ExprArray)
                    made._type = args[0]._type
                else:
                    made = symbolic(function(args[0], **{**options, "dtype": object}))
                is_kept = dtype is None or np.dtype(dtype) == object
                if is_kept or (np.dtype(dtype).kind == "f" and made._type is float):
                    return made
                return made.astype(dtype)
        elif function in _BUFFERS:
            made = function(*args, **options)
            if function is np.empty and made.dtype.kind == "f":
                made.fill(np.nan)  # refused if it is ever used
            return symbolic(made.astype(object)) if made.dtype.kind == "f" else made
        elif function is not np.block:  # there, the nesting of lists has a meaning
            args = tuple(map(_as_expr_array, args))
        return symbolic(function(*args, **options))


def _as_expr_array(value: Any) -> Any:
    """Lists of expressions as arrays, since NumPy does not look inside a list for an override."""
    if isinstance(value, list | tuple) and holds_expressions(value):
        if len({np.array(entry, dtype=object).shape for entry in value}) == 1:
            return stacked(value)
        return type(value)(map(_as_expr_array, value))
    return symbolic(value)
