"""The expressions of an .nl file: operators in prefix order, by the opcodes of AMPL's library."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

from ...errors import InputError
from ...graph.expr import Expr
from ...ops import OPERATIONS
from .. import scalars
from ..limits import MAX_NL_NESTING, check_nesting
from ..scalars import Scalar, call, product, quotient, total
from .source import CUT_SHORT, Source, count, finite


class _Test(NamedTuple):
    """The condition `excess <= 0`, or `excess < 0` if strict."""

    excess: Scalar
    strict: bool = False


def _minus(a: Scalar, b: Scalar) -> Scalar:
    return total(((1, a), (-1, b)))


def _not(test: _Test) -> _Test:
    return _Test(-test.excess, not test.strict)


def _select(test: _Test, yes: Scalar, no: Scalar) -> Scalar:
    if test.strict:
        return call("where", -test.excess, no, yes)
    return call("where", test.excess, yes, no)


def _and(a: _Test, b: _Test) -> _Test:
    """`b` need not be defined where `a` fails, as in `x > 0 and log(x) < 1`."""
    return _Test(_select(a, b.excess, 1), b.strict)


def _or(a: _Test, b: _Test) -> _Test:
    return _Test(_select(a, -1, b.excess), b.strict)


def _implies(a: _Test, yes: _Test, no: _Test) -> _Test:
    return _Test(_select(a, _select(yes, -1, 1), _select(no, -1, 1)))


def _equal(a: Scalar, b: Scalar) -> _Test:
    return _Test(abs(_minus(a, b)))


def _toward_zero(x: Scalar) -> Scalar:
    return call("where", x, call("ceil", x), call("floor", x))


def _truncated(x: Scalar, decimals: Scalar) -> Scalar:
    scale = scalars.power(10, decimals)
    return quotient(_toward_zero(product(x, scale)), scale)


def _piecewise_linear(*args: Scalar) -> Scalar:
    """Slopes and breakpoints in turn, then the argument. The function is 0 at 0."""
    slopes, breakpoints, x = args[:-1:2], args[1:-1:2], args[-1]
    if any(type(number) is Expr for number in args[:-1]):
        raise InputError("the slopes and breakpoints of a piecewise-linear term must be numbers")
    terms = [(slopes[0], x)]
    for before, after, point in zip(slopes, slopes[1:], breakpoints, strict=False):
        terms.append(
            (1, product(_minus(after, before), _minus(call("maximum", x, point), max(point, 0))))
        )
    return total(terms)


_PIECEWISE_LINEAR = 64
#: What each takes (`n` a number, `t` a test, `*` a counted list of those), and what it makes of it.
_OPERATORS: dict[int, tuple[str, Callable[..., Any]]] = {
    **{
        op.names.nl: ("n" * op.arity, partial(call, name))
        for name, op in OPERATIONS.items()
        if op.names.nl is not None
    },
    0: ("nn", lambda a, b: total(((1, a), (1, b)))),
    1: ("nn", _minus),
    2: ("nn", product),
    3: ("nn", quotient),
    4: ("nn", lambda a, b: _minus(a, product(b, _toward_zero(quotient(a, b))))),  # mod
    **dict.fromkeys((5, 76, 78), ("nn", scalars.power)),  # 76 and 78 have a constant operand
    6: ("nn", lambda a, b: call("maximum", _minus(a, b), 0)),  # less
    11: ("n*", lambda *args: scalars.extremum("minimum", list(args))),
    12: ("n*", lambda *args: scalars.extremum("maximum", list(args))),
    16: ("n", lambda a: -a),
    20: ("tt", _or),
    21: ("tt", _and),
    22: ("nn", lambda a, b: _Test(_minus(a, b), strict=True)),
    23: ("nn", lambda a, b: _Test(_minus(a, b))),
    24: ("nn", _equal),
    28: ("nn", lambda a, b: _Test(_minus(b, a))),
    29: ("nn", lambda a, b: _Test(_minus(b, a), strict=True)),
    30: ("nn", lambda a, b: _not(_equal(a, b))),
    34: ("t", _not),
    35: ("tnn", _select),
    54: ("n*", lambda *args: total((1, arg) for arg in args)),
    55: ("nn", lambda a, b: _toward_zero(quotient(a, b))),  # div
    58: ("nn", _truncated),
    59: ("t*", lambda *tests: total((1, _select(test, 1, 0)) for test in tests)),  # count
    _PIECEWISE_LINEAR: ("n*", _piecewise_linear),
    70: ("t*", lambda *tests: reduce(_and, tests)),
    71: ("t*", lambda *tests: reduce(_or, tests)),
    72: ("ttt", _implies),
    73: ("tt", lambda a, b: _implies(a, b, _not(b))),
    77: ("n", lambda a: scalars.power(a, 2)),
}
_UNSUPPORTED = {56: "precision", 57: "round", 60: "numberof", 61: "numberof", 62: "atleast"}
_UNSUPPORTED |= {63: "atmost", 65: "if with strings", 66: "exactly", 67: "not atleast"}
_UNSUPPORTED |= {68: "not atmost", 69: "not exactly", 74: "alldiff", 75: "not alldiff"}


def _as(kind: str, value: Any) -> Any:
    if kind == "t":
        return value if type(value) is _Test else _not(_equal(value, 0))
    return _select(value, 1, 0) if type(value) is _Test else value


def _operator(source: Source) -> tuple[str, Callable[..., Any], int, list[Any]]:
    code = source.integer()
    if code in _UNSUPPORTED:
        raise InputError(f"the operator '{_UNSUPPORTED[code]}' (o{code}) is not supported")
    if code not in _OPERATORS:
        raise InputError(f"unknown operator o{code}")
    kinds, function = _OPERATORS[code]
    if kinds[-1] != "*":
        return kinds, function, len(kinds), []
    source.record()
    size = count(source, 1)
    return kinds, function, 2 * size if code == _PIECEWISE_LINEAR else size, []


def read_expression(
    source: Source, variable: Callable[[], Scalar], power: Callable[[Scalar, Scalar], Scalar]
) -> Scalar:
    """The next expression. `variable` reads a variable's number and gives its value."""
    waiting = []
    while True:
        letter = source.letter()
        if letter == "o":
            waiting.append(_operator(source))
            check_nesting(len(waiting), MAX_NL_NESTING)
            continue
        if letter == "v":
            value = variable()
        elif letter == "n":
            value = finite(source)
        elif letter in ("s", "l"):
            value = source.short() if letter == "s" else source.integer()
        elif letter in ("f", "h"):
            raise InputError("external (imported) functions and strings are not supported")
        else:
            raise InputError(
                f"expected an expression, but found {letter!r}" if letter else CUT_SHORT
            )
        while waiting:
            kinds, function, size, args = waiting[-1]
            args.append(_as(kinds[0 if kinds[-1] == "*" else len(args)], value))
            if len(args) < size:
                break
            waiting.pop()
            value = (power if function is scalars.power else function)(*args)
        else:
            return _as("n", value)
