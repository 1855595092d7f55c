"""Expressions from SymPy and back, with exact numbers."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from ..engine.fpstate import nearest
from ..errors import InputError
from ..extras import optional
from ..function import Function
from ..graph.build import const, variable
from ..graph.dag import Dag
from ..graph.expr import Constraint, Expr, as_expr, linear, pi
from ..graph.node import INTERVAL, NUMBER, PI, SUM, VARIABLE, topological
from ..graph.numbers import MAX_BITS
from ..graph.printing import shortened
from ..graph.ufuncs import any_base_power
from ..ops import OPERATIONS, operations_in
from ..ops.algebraic import IntegerPower

#: SymPy walks expressions as trees and by recursion, so larger ones are refused.
MAX_DEPTH, MAX_TREE_SIZE = 100, 1_000_000
_MAX_POWER_BITS = 1_000_000
# One `doit` carries out nested sums too; what a few more leave, it keeps rewriting.
_MAX_ROUNDS = 3

#: SymPy's classes that lack a value somewhere.
_PARTIAL = {name for name, op in operations_in("sympy").items() if not op.total}


def _op(name: str, *args: Expr) -> Expr:
    return OPERATIONS[name](*args)


def _piecewise(*pairs: tuple[Expr, Constraint]) -> Expr:
    result = as_expr(1) / 0  # no value where no condition holds
    for value, condition in pairs[::-1]:
        result = condition.select(value, result)
    return result


def _equal(a: Any, b: Any) -> Constraint:
    return a == b if isinstance(a, Expr) and isinstance(b, Expr) else ~(a ^ b)


def _joined(rule: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *args: functools.reduce(rule, args)


#: By the name of SymPy's class.
_FROM_SYMPY: dict[str, Callable[..., Any]] = {
    **operations_in("sympy"),
    **{name: rule for op in OPERATIONS.values() for name, rule in op.names.from_sympy.items()},
    **dict.fromkeys(("UnevaluatedExpr", "re", "conjugate"), operator.pos),
    "Add": lambda *terms: linear((1, term) for term in terms),
    "Pow": operator.pow,
    "Pi": lambda: pi,
    "Exp1": lambda: _op("exp", as_expr(1)),
    "GoldenRatio": lambda: (1 + as_expr(5) ** 0.5) / 2,
    "Max": _joined(OPERATIONS["maximum"]),
    "Min": _joined(OPERATIONS["minimum"]),
    "log": lambda x, base=None: _op("log", x) if base is None else _op("log", x) / _op("log", base),
    "cot": lambda x: _op("cos", x) / _op("sin", x),
    "sec": lambda x: 1 / _op("cos", x),
    "csc": lambda x: 1 / _op("sin", x),
    "coth": lambda x: 1 / _op("tanh", x),
    "sech": lambda x: 1 / _op("cosh", x),
    "csch": lambda x: 1 / _op("sinh", x),
    "acot": lambda x: (x == 0).select(pi / 2, _op("atan", 1 / x)),
    "asec": lambda x: _op("acos", 1 / x),
    "acsc": lambda x: _op("asin", 1 / x),
    "acoth": lambda x: _op("atanh", 1 / x),
    "asech": lambda x: _op("acosh", 1 / x),
    "acsch": lambda x: _op("asinh", 1 / x),
    "sinc": lambda x: _op("sinc", x / pi),
    "im": lambda x: 0 * x,
    "frac": lambda x: x - _op("floor", x),
    "Mod": lambda a, b: a - b * _op("floor", a / b),
    "Heaviside": lambda x, at_zero: _piecewise(
        (as_expr(0), x < 0), (as_expr(1), x > 0), (at_zero, x == 0)
    ),
    "Piecewise": _piecewise,
    "ExprCondPair": lambda value, condition: (value, condition),
    "LessThan": operator.le,
    "StrictLessThan": operator.lt,
    "GreaterThan": operator.ge,
    "StrictGreaterThan": operator.gt,
    "Equality": _equal,
    "Unequality": lambda a, b: ~_equal(a, b),
    "And": _joined(operator.and_),
    "Or": _joined(operator.or_),
    "Xor": _joined(operator.xor),
    "Not": operator.invert,
    "ITE": lambda test, a, b: (test & a) | (~test & b),
    "BooleanTrue": lambda: as_expr(0) <= 0,
    "BooleanFalse": lambda: as_expr(1) <= 0,
}


def _number(node: Any) -> Expr | None:
    if node.is_Rational:
        return as_expr(Fraction(int(node.p), int(node.q)))
    if node.is_Float:
        negative, digits, exponent, _ = node._mpf_
        if abs(exponent) > MAX_BITS:
            raise InputError(f"the number {node} is beyond the limit of 2**{MAX_BITS}")
        return as_expr((-1) ** negative * int(digits) * Fraction(2) ** exponent)
    if node.is_NumberSymbol and type(node).__name__ not in _FROM_SYMPY:
        close = Fraction(str(node.evalf(40)))
        return const(close - Fraction(1, 10**30), close + Fraction(1, 10**30))
    return None


def _unlimited_side(node: Any) -> Any:
    """The `x` of a relation such as `x < oo`, which always holds; else `None`."""
    if node.is_Relational and node.rel_op[0] in "<>":
        if type(node.gts).__name__ == "Infinity":
            return node.lts
        if type(node.lts).__name__ == "NegativeInfinity":
            return node.gts
    return None


def _product(node: Any, image: dict[int, Any]) -> Expr:
    """SymPy writes `a / b` as `a * b**-1`, which would round twice."""
    above, below = [], []
    for factor in node.args:
        if factor.is_Pow and factor.exp == -1 and id(factor.base) in image:
            below.append(image[id(factor.base)])
        else:
            above.append(image[id(factor)])
    top = math.prod(above, start=as_expr(1))
    return top / math.prod(below) if below else top


def _carried_out(node: Any, depth: int) -> Any:
    """A sum, a product or a derivative as SymPy works it out. The result may hold it again."""
    try:
        done = node.doit() if depth < _MAX_ROUNDS else node
    except Exception as error:  # SymPy raises many kinds
        raise InputError(f"SymPy fails on {_text(node)}: {error!s:.200}") from error
    if done.has(node):
        raise InputError(f"{_text(node)} needs {type(node).__name__}, which SymPy cannot carry out")
    return done


def _text(node: Any) -> str:
    try:
        return shortened(str(node))
    except RecursionError:
        return f"a deeply nested {type(node).__name__}"


def _applied(node: Any, image: dict[int, Any]) -> Any:
    """The image of a node, from those of its arguments."""
    args = [image[id(arg)] for arg in node.args]
    try:
        if node.is_Mul:
            return _product(node, image)
        if node.is_Pow and _takes_any_base(node):
            return any_base_power(*args)
        return _FROM_SYMPY[type(node).__name__](*args)
    except (TypeError, AttributeError) as error:
        raise InputError(
            f"jitdag has no rule for {type(node).__name__} with the arguments in {_text(node)}"
        ) from error


def _takes_any_base(power: Any) -> bool:
    """Whether the exponent varies over the integers and the base may be negative: `(-1)**k`."""
    base, exponent = power.args
    if exponent.is_Number or (base.is_Number and base > 0):
        return False
    try:
        return bool(exponent.is_integer) or type(exponent).__name__ in ("floor", "ceiling")
    except RecursionError:
        return False


def _converted(roots: list[Any], variables: dict[Any, Expr], depth: int = 0) -> list[Any]:
    image: dict[int, Any] = {}
    kinds, alive = {type(symbol) for symbol in variables}, []
    stack = roots[::-1]
    while stack:
        node = stack[-1]
        kind, is_sympys = type(node).__name__, str(type(node).__module__).startswith("sympy.")
        if id(node) in image:
            alive.append(stack.pop())
        elif type(node) in kinds and node in variables:
            image[id(node)] = variables[node]
        elif (number := _number(node)) is not None:
            image[id(node)] = number
        elif (side := _unlimited_side(node)) is not None:
            image[id(node)] = _converted([side], variables, depth)[0] <= math.inf
        elif node.is_Symbol:
            raise InputError(f"unknown symbol {str(node)!r}: it is used, but not among the symbols")
        elif kind in ("Sum", "Product", "Derivative", "Subs") and is_sympys:
            image[id(node)] = _converted([_carried_out(node, depth)], variables, depth + 1)[0]
        elif not node.is_Mul and (kind not in _FROM_SYMPY or not is_sympys):
            cause = "is not a real number" if node.is_Atom else f"needs {kind}, which jitdag lacks"
            raise InputError(f"{_text(node)} {cause}")
        elif waiting := [arg for arg in node.args if id(arg) not in image]:
            stack += waiting[::-1]
        else:
            image[id(node)] = _applied(node, image)
    return [image[id(root)] for root in roots]


def _entries(given: Any, sympy: Any) -> tuple[list[Any], bool]:
    """SymPy objects, row by row, and whether they came as a collection."""
    if isinstance(given, sympy.MatrixExpr) and not isinstance(given, sympy.MatrixBase):
        given = given.as_explicit()
    if isinstance(given, set | frozenset):
        raise TypeError("a set has no order: pass a list")
    if isinstance(given, dict):
        raise TypeError("expected SymPy expressions, not a dict: pass its keys or its values")
    many = isinstance(given, Iterable | sympy.MatrixBase) and not isinstance(
        given, str | sympy.Symbol
    )
    entries = []
    for entry in sympy.flatten(given) if many else [given]:
        if isinstance(entry, str):  # SymPy would evaluate it as Python
            raise TypeError("expected SymPy expressions, not text; jitdag.parse reads text")
        if isinstance(entry, Expr | Constraint):
            raise TypeError(f"{shortened(repr(entry))} is jitdag's, not SymPy's")
        try:
            entry = sympy.sympify(entry, strict=True)
        except sympy.SympifyError:
            raise TypeError(f"expected a SymPy expression, not {type(entry).__name__}") from None
        if not isinstance(entry, sympy.Basic):
            raise TypeError(f"expected a SymPy expression, not {type(entry).__name__}")
        entries.append(entry.as_expr() if entry.is_Poly else entry)
    return entries, many


@nearest
def from_sympy(exprs: Any, symbols: Any) -> Any:
    """The `Function` of a SymPy expression, or of a list or a matrix of them.

    Numbers are exact, and a point where a subexpression is not real is outside the domain.

    Parameters
    ----------
    exprs : SymPy expression or relation, or a list or a matrix of them
    symbols : list of symbols
        Each becomes the variable of its name.

    Returns
    -------
    Function
        Relations give constraints instead.

    Examples
    --------
    >>> import sympy
    >>> s = sympy.Symbol("s")
    >>> jd.from_sympy(sympy.sin(s) + 1, [s])
    Function(sin(s) + 1, [s])
    """
    sympy = optional("sympy")
    roots, many = _entries(exprs, sympy)
    listed, _ = _entries(symbols, sympy)
    for position, symbol in enumerate(listed):
        if not getattr(symbol, "_diff_wrt", False):
            raise InputError(f"symbols[{position}] is not a symbol: {shortened(str(symbol))}")
    variables = {symbol: variable(str(symbol)) for symbol in listed}
    if len(set(variables.values())) < len(listed):
        raise InputError("two of the symbols have the same name")
    results = _converted(roots, variables)
    given = results if many else results[0]
    if results and all(isinstance(result, Constraint) for result in results):
        return given
    if len(shape := getattr(exprs, "shape", ())) > 1 and 1 not in shape:
        given = np.array(results, dtype=object).reshape([int(size) for size in shape])
    return Function(given, list(variables.values()))


class _Exporter:
    """Builds SymPy expressions, and holds back any simplification that would widen the domain."""

    def __init__(self, symbols: Any) -> None:
        self.sympy = optional("sympy")
        self.symbols = {str(symbol): symbol for symbol in _entries(symbols, self.sympy)[0]}
        self._limits: dict[Any, frozenset[Any]] = {}

    def limits(self, term: Any) -> frozenset[Any]:
        """The conditions on the domain that can be read off a SymPy expression."""
        if term not in self._limits:
            own: list[tuple[Any, ...]] = []
            if term.is_Pow:
                own += [("not zero", term.base)] * bool(term.exp.is_negative)
                own += [("not negative", term.base)] * (not term.exp.is_Integer)
            elif type(term).__name__ in _PARTIAL:
                own.append((type(term), *term.args))
            own = [limit for limit in own if any(arg.free_symbols for arg in limit[1:])]
            self._limits[term] = frozenset(own).union(*map(self.limits, term.args))
        return self._limits[term]

    def made(self, kind: Any, *args: Any) -> Any:
        if kind is self.sympy.Pow and getattr(args[1], "is_Rational", False):
            # SymPy would work out the power of a numerical factor, however long that takes.
            factor = self.sympy.S(args[0]).as_independent(self.sympy.Symbol, as_Add=False)[0]
            bits = sum(
                max(abs(n.p), n.q).bit_length() - 1 for n in factor.atoms(self.sympy.Rational)
            )
            if bits * abs(args[1]) > _MAX_POWER_BITS:
                raise InputError(
                    f"a power in the expression has more than {_MAX_POWER_BITS:,} bits"
                )
        written, simplified = kind(*args, evaluate=False), kind(*args)
        return simplified if self.limits(simplified) >= self.limits(written) else written

    def node(self, node: Expr, args: list[Any]) -> Any:
        sympy, made, op = self.sympy, self.made, node.op

        def rational(number: Any) -> Any:
            return sympy.Rational(*number.as_integer_ratio())

        if op is VARIABLE:
            return self.symbols.get(node.name, sympy.Symbol(node.name))
        if op is NUMBER or op is PI:
            return sympy.pi if op is PI else rational(node.data)
        if op is INTERVAL:
            raise InputError(f"SymPy has no unknown constant such as {node}: make it a variable")
        if op is SUM:
            pairs = zip(node.data[1:], args, strict=True)
            terms = [term if c == 1 else made(sympy.Mul, rational(c), term) for c, term in pairs]
            return made(sympy.Add, *terms, *[rational(node.data[0])] * bool(node.data[0]))
        if isinstance(op, IntegerPower):
            return made(sympy.Pow, args[0], sympy.Integer(op.exponent))
        if op.names.to_sympy:
            return op.names.to_sympy(sympy, made, *args)
        if not op.names.sympy:
            raise InputError(f"SymPy has no counterpart of {op.name}")
        return made(getattr(sympy, op.names.sympy), *args)

    def expression(self, expr: Expr) -> Any:
        nodes = topological(Dag([expr]).roots)
        depth: dict[Expr, int] = {}
        size: dict[Expr, int] = {}
        for node in nodes:
            depth[node] = 1 + max((depth[arg] for arg in node.args), default=0)
            size[node] = 1 + sum(size[arg] for arg in node.args)
            if depth[node] > MAX_DEPTH or size[node] > MAX_TREE_SIZE:
                raise InputError(
                    f"the expression is too large for SymPy: the limits are {MAX_DEPTH} levels "
                    f"and {MAX_TREE_SIZE:,} nodes as a tree"
                )
        image: dict[Expr, Any] = {}
        for node in nodes:
            image[node] = self.node(node, [image[arg] for arg in node.args])
        return image[nodes[-1]]

    def export(self, value: Any) -> Any:
        sympy = self.sympy
        if isinstance(value, Function):
            exprs = [self.expression(expr) for expr in value.exprs]
            if len(value._shape) > 2:
                return sympy.Array(exprs, value._shape)
            return sympy.Matrix(*(*value._shape, 1)[:2], exprs) if value._shape else exprs[0]
        if isinstance(value, Constraint):
            body = self.expression(value.expr)
            if value.is_equality:
                return sympy.Eq(body, self.export(value.upper))
            above, below = (sympy.Gt, sympy.Lt) if value.strict else (sympy.Ge, sympy.Le)
            sides = ((above, value.lower), (below, value.upper))
            return sympy.And(
                *(rel(body, self.export(side)) for rel, side in sides if side is not None)
            )
        if isinstance(value, Iterable) and not isinstance(value, str):
            return [self.export(entry) for entry in value]
        return self.expression(as_expr(value))


@nearest
def to_sympy(value: Any, symbols: Any = ()) -> Any:
    """A model in SymPy, with rational numbers.

    Parameters
    ----------
    value : Expr, Constraint or Function, or a list of them
    symbols : list of symbols, optional
        A variable becomes the one that has its name, else a plain `Symbol`.

    Returns
    -------
    SymPy expression or relation, or a list of them

    Examples
    --------
    >>> jd.to_sympy(jd.variable("x") ** 2 / 2)
    x**2/2
    """
    return _Exporter(symbols).export(value)
