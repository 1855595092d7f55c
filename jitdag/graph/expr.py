"""Expressions and constraints, and the rewrites that are made as they are built.

Every rewrite is exact and keeps the domain: `x/x` and `0*log(x)` stay undefined where they were.
A power is of one of two kinds, with different domains. `raised` alone chooses, when it is written.
"""

from __future__ import annotations

import itertools
import math
import os
import warnings
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from ..engine.fpstate import is_standard, nearest
from ..engine.program import EMPTY, Bounds
from ..errors import InputError, users_stacklevel
from ..ops.algebraic import SQR, SQRT, IntegerPower, power
from ..ops.exact import Number, enclose
from ..ops.logarithm import LOG
from ..ops.operation import Operation
from ..ops.piecewise import ABS, CEIL, FLOOR, MAXIMUM, MINIMUM, WHERE
from ..ops.products import DIV, MUL
from ..ops.real_power import POW
from . import latex, printing
from .evaluate import enclosure
from .node import INTERVAL, NUMBER, PI, SUM, VARIABLE, Node, flatten, unflatten, unique
from .numbers import exact, is_huge, normal, plus, times

#: Integer exponents may have this many bits, which covers every double.
MAX_EXPONENT_BITS = 1024
# A coefficient moves out of a product only if it is too moderate to be what prevents an overflow.
_MODERATE = (1e-30, 1e30)
ARRAY_ADVICE = (
    "To compare arrays of expressions, write numpy.stack(variables) for numpy.array(variables) and "
    "series.to_numpy() for a pandas Series, or use jitdag.within(array, lo, hi)"
)
#: An interval that is wider than this share of its size is more than a number's rounding.
_THIN = 1e-12
_NO_VALUE = "an expression stands for many numbers, so it has no single"


class Expr(Node):
    """A real expression in named variables. Build one with `variables`, operators and functions.

    Comparing one gives a `Constraint`, and a `Function` evaluates it. NumPy's functions take it too.

    Examples
    --------
    >>> x, y = jd.variables("x y")
    >>> jd.sin(x * y) + np.exp(x)
    sin(x*y) + exp(x)
    """

    __slots__ = ()

    def __new__(cls, *args: Any) -> Expr:
        raise TypeError("make expressions with jitdag.variables, jitdag.const or jitdag.parse")

    @property
    def name(self) -> str:
        """The name of a variable."""
        if self.op is not VARIABLE:
            raise AttributeError("only a variable has a name")
        return self.data

    def lift(self, other: Any) -> Expr:
        return as_expr(other)

    def apply(self, operation: Operation, *others: Any) -> Expr:
        if not (others or self.is_constant):
            return unique(Expr, (id(operation), None, id(self)), operation, (self,), None)
        args = (self, *map(as_expr, others))
        return written(apply(operation, *args), *args)

    def __add__(self, other: Any) -> Expr:
        return _added(self, 1, other) if type(other) is Expr else _shifted(1, self, 1, other)

    def __radd__(self, other: Any) -> Expr:
        return _shifted(1, self, 1, other, other_first=True)

    def __sub__(self, other: Any) -> Expr:
        return _added(self, -1, other) if type(other) is Expr else _shifted(1, self, -1, other)

    def __rsub__(self, other: Any) -> Expr:
        return _shifted(-1, self, 1, other, other_first=True)

    def __mul__(self, other: Any) -> Expr:
        if type(other) is Expr:
            return _multiplied(self, other)
        return _scaled(self, other) if _is_plain(other) else _operated(MUL, self, other)

    def __rmul__(self, other: Any) -> Expr:
        return _scaled(self, other) if _is_plain(other) else _operated(MUL, other, self)

    def __truediv__(self, other: Any) -> Expr:
        return _operated(DIV, self, other)

    def __rtruediv__(self, other: Any) -> Expr:
        return _operated(DIV, other, self)

    def __pow__(self, other: Any) -> Expr:
        if type(other) is int and other == 2 and not self.is_constant:
            return unique(Expr, (id(SQR), None, id(self)), SQR, (self,), None)
        return _operated(POW, self, other)

    def __rpow__(self, other: Any) -> Expr:
        return _operated(POW, other, self)

    def __neg__(self) -> Expr:
        return _scaled(self, -1)

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        return self.apply(ABS)

    def __floor__(self) -> Expr:
        return self.apply(FLOOR)

    def __ceil__(self) -> Expr:
        return self.apply(CEIL)

    def __le__(self, other: Any) -> Constraint:
        return _compare(self, "<=", other)

    def __ge__(self, other: Any) -> Constraint:
        return _compare(self, ">=", other)

    def __lt__(self, other: Any) -> Constraint:
        return _compare(self, "<", other)

    def __gt__(self, other: Any) -> Constraint:
        return _compare(self, ">", other)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        if hasattr(other, "hull") and not other.ndim:
            warn_of_equality_with(other)
        return _compare(self, "==", other)

    def __ne__(self, other: Any) -> Constraint:  # type: ignore[override]
        equal = _compare(self, "==", other)
        return equal if equal is NotImplemented else ~equal

    __hash__ = object.__hash__

    def __bool__(self) -> NoReturn:
        raise TypeError(f"{_NO_VALUE} truth value; write jitdag.where(constraint, a, b) to branch")

    def __float__(self) -> NoReturn:
        raise TypeError(
            f"{_NO_VALUE} float; write numpy.sin(x) or jitdag.sin(x) in place of math.sin(x), and so on"
        )

    def __repr__(self) -> str:
        return printing.text(self)

    def _repr_latex_(self) -> str | None:
        return latex.displayed(latex.expression(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (Packed([self]),)

    def __copy__(self) -> Expr:
        return self

    def __deepcopy__(self, memo: Any) -> Expr:
        return self


class Packed:
    """Expressions that pickle as one flat DAG, and come back as a list."""

    def __init__(self, exprs: Iterable[Expr]) -> None:
        self._exprs = list(exprs)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, flatten(self._exprs)


@nearest
def _unpack(rows: list[tuple[Any, ...]], roots: list[int]) -> list[Expr]:
    return unflatten(Expr.interned, rows, roots)


def _unpickle(exprs: list[Expr]) -> Expr:
    return exprs[0]


def named_variable(name: str) -> Expr:
    return unique(Expr, (id(VARIABLE), name), VARIABLE, (), name)


def number(value: Number) -> Expr:
    """The node of an exact number in normal form."""
    return unknown_between(*enclose(value)) if is_huge(value) else Expr.interned(NUMBER, (), value)


_tags = itertools.count(int.from_bytes(os.urandom(15)))


@nearest
def unknown_between(lo: float, hi: float) -> Expr:
    """A new constant, known only to lie between two doubles; undefined if `lo > hi`."""
    if lo > hi:
        return Expr.interned(DIV, (number(1), number(0)))
    if lo == hi:
        return number(normal(lo))
    return Expr.interned(INTERVAL, (), (lo, hi, (os.getpid(), next(_tags))))


pi = Expr.interned(PI)


@nearest
def _converted(value: Any) -> Expr | None:
    if _is_plain(value):
        return Expr.interned(NUMBER, (), value)
    if hasattr(value, "as_constant"):
        return value.as_constant()
    if hasattr(value, "_expressions"):  # a `StandIn`
        return single if type(single := value._expressions()) is Expr else None
    found = exact(value)
    return None if found is None else number(found)


def _operand(value: Any) -> Any:
    return value if type(value) is Expr else _converted(value)


def as_expr(value: Any) -> Expr:
    """An expression, a number or a single `Interval` as an expression."""
    expr = _operand(value)
    if expr is None:
        hint = "; jitdag.parse reads text" if isinstance(value, str) else ""
        if hasattr(value, "_expressions"):
            hint = f" with {value._expressions().size} outputs; pick one of its .exprs"
        elif callable(value):
            hint = "; jitdag.trace(fn, variables) makes a Function of NumPy code"
        raise TypeError(f"expected an expression or a number, not {type(value).__name__}{hint}")
    return expr


def written(result: Expr, *operands: Expr) -> Expr:
    """The result of a user's operation, which is literal only if all its operands are."""
    if result.is_literal and not all(operand.is_literal for operand in operands):
        return result.cancelled()
    return result


def _operated(operation: Operation, left: Any, right: Any) -> Expr:
    left, right = _operand(left), _operand(right)
    if left is None or right is None:
        return NotImplemented
    result = raised(left, right) if operation is POW else apply(operation, left, right)
    return written(result, left, right) if result.is_literal else result


# Large models are built by the next few. Each goes straight to the node that `linear` or `apply`
# would give where nothing cancels, and leaves the rest to them.
# Comparing floats needs the standard mode.

_SUM_ID, _PLAIN_FLOATS = id(SUM), (float, np.float64)


def _is_plain(value: Any) -> bool:
    """Whether it is a machine number that is finite and not zero."""
    if type(value) is int:
        return 0 < value.bit_length() < 64
    return type(value) in _PLAIN_FLOATS and 0.0 < abs(value) < math.inf and is_standard()


def _added(left: Expr, sign: int, right: Expr) -> Expr:
    """`left + sign * right`."""
    if not (left.is_constant or right.is_constant) and is_standard():
        p, q, a, b, shift, other_shift = left, right, 1, sign, 0, 0
        if p.op is SUM and len(p.args) == 1:
            (shift, a), (p,) = p.data, p.args
        if q.op is SUM and len(q.args) == 1:
            (other_shift, b), (q,) = q.data, q.args
            if sign < 0:
                other_shift, b = -other_shift, -b
        if a and b and p is not q and not (shift and other_shift):
            data = (shift or other_shift, a, b)
            return unique(Expr, (_SUM_ID, data, id(p), id(q)), SUM, (p, q), data)
    return written(linear(((1, left), (sign, right))), left, right)


def _shifted(sign: int, expr: Expr, other_sign: int, other: Any, other_first: bool = False) -> Expr:
    """`sign * expr + other_sign * other`."""
    if _is_plain(other) and not expr.is_constant and (expr.op is not SUM or len(expr.args) > 1):
        data = (other_sign * normal(other), sign)
        return unique(Expr, (_SUM_ID, data, id(expr)), SUM, (expr,), data)
    other = _operand(other)
    if other is None:
        return NotImplemented
    terms = ((sign, expr), (other_sign, other))
    return written(linear(terms[::-1] if other_first else terms), expr, other)


def _multiplied(left: Expr, right: Expr) -> Expr:
    for side in (left, right):
        if (
            side.is_constant
            or type(side.op) is IntegerPower
            or (side.op is SUM and not side.args[1:])
        ):
            return _operated(MUL, left, right)
    if left is right:
        return left**2
    return unique(Expr, (id(MUL), None, id(left), id(right)), MUL, (left, right), None)


def _scaled(expr: Expr, factor: Number) -> Expr:
    """`factor * expr`, for a plain factor."""
    factor = normal(factor)
    if factor != 1 and not expr.is_constant and (expr.op is not SUM or len(expr.args) > 1):
        data = (0, factor)
        return unique(Expr, (_SUM_ID, data, id(expr)), SUM, (expr,), data)
    return written(linear(((factor, expr),)), expr)


@nearest
def linear(terms: Iterable[tuple[Number, Expr]], constant: Number = 0) -> Expr:
    """`constant + sum(c * term)` for exact numbers in normal form, with like terms collected.

    Longer sums among the terms stay nodes, as they may be shared; `Dag` flattens those that are not.
    """
    weights: dict[Expr, Number] = {}
    for weight, term in terms:
        op = term.op
        if op is NUMBER:
            constant = plus(constant, times(weight, term.data))
            continue
        # Scaling a shifted term would round where `(x - 1e9) / 3` does not.
        if op is SUM and len(term.args) == 1 and (not term.data[0] or weight in (1, -1)):
            constant = plus(constant, times(weight, term.data[0]))
            weight, term = times(weight, term.data[1]), term.args[0]
        weights[term] = plus(weights[term], weight) if term in weights else weight
    args, coefficients = [], []
    for term, weight in weights.items():
        if type(weight) is not float and weight != 1 and is_huge(weight):
            weight, term = 1, Expr.interned(MUL, (number(weight), term))
        if weight or not term.is_total:
            args.append(term)
            coefficients.append(weight)
    if not args:
        return number(constant)
    if constant and is_huge(constant):
        return Expr.interned(SUM, (*args, number(constant)), (0, *coefficients, 1))
    if len(args) == 1 and coefficients[0] == 1 and not constant:
        return args[0]
    return Expr.interned(SUM, tuple(args), (constant, *coefficients))


def _without_coefficient(expr: Expr) -> tuple[Number, Expr]:
    if expr.op is SUM and len(expr.args) == 1 and not expr.data[0]:
        coefficient = expr.data[1]
        if coefficient == -1 or _MODERATE[0] < abs(coefficient) < _MODERATE[1]:
            return coefficient, expr.args[0]
    return 1, expr


def base_and_exponent(expr: Expr) -> tuple[Expr, int]:
    """`expr` as a positive integer power."""
    if type(expr.op) is IntegerPower and expr.op.exponent > 0:
        return expr.args[0], expr.op.exponent
    return expr, 1


def _product(left: Expr, right: Expr) -> Expr:
    if left.op is NUMBER or right.op is NUMBER:
        return linear(((left.data, right) if left.op is NUMBER else (right.data, left),))
    (a, left), (b, right) = _without_coefficient(left), _without_coefficient(right)
    (p, m), (q, n) = base_and_exponent(left), base_and_exponent(right)
    if p is q and (m + n).bit_length() < MAX_EXPONENT_BITS // 2:
        product = integer_power(p, m + n)
    else:
        product = integer_power(left, 2) if left is right else Expr.interned(MUL, (left, right))
    return product if a == 1 and b == 1 else linear(((times(a, b), product),))


@nearest
def apply(operation: Operation, *args: Expr) -> Expr:
    """The node for an operation on expressions, folded and simplified where that is exact."""
    if operation is MUL:
        return _product(*args)
    if operation is DIV and args[1].op is NUMBER and args[1].data:
        return linear(((normal(1 / Fraction(args[1].data)), args[0]),))
    if operation is DIV and args[0] is args[1] and args[0].op is not NUMBER:
        return linear(((0, Expr.interned(DIV, (number(1), args[1]))),), 1)  # 1, but not at 0
    if operation is WHERE and args[0].op is NUMBER:
        return args[1] if args[0].data <= 0 else args[2]
    if args[0].op is NUMBER and all(arg.op is NUMBER for arg in args):
        folded = operation.fold(*(arg.data for arg in args))
        if folded is not None:
            return number(normal(folded))
    if operation.arity > 1:
        numbers = [arg.data if arg.op is NUMBER else None for arg in args]
        if (simpler := operation.simplified(args, numbers)) is not None:
            return simpler
    if operation is POW and args[1].op is NUMBER and type(args[1].data) is int:
        domain = apply(SQRT if args[1].data > 0 else LOG, args[0])  # it takes no new bases
        return linear(((1, integer_power(args[0], args[1].data)), (0, domain)))
    return Expr.interned(operation, args)


def integer_power(base: Expr, exponent: int) -> Expr:
    if exponent.bit_length() > MAX_EXPONENT_BITS:
        raise InputError(f"an integer exponent may have at most {MAX_EXPONENT_BITS} bits")
    if exponent == 0 and base.is_total:
        return number(1)
    return base if exponent == 1 else apply(power(exponent), base)


def whole_exponent(exponent: Expr) -> int | None:
    """The integer, if it was written without variables and evaluates to exactly that."""
    if not exponent.is_literal:
        return None
    if exponent.op is NUMBER:
        return exponent.data if type(exponent.data) is int else None
    lo, hi = enclosure(exponent)
    return int(lo) if lo == hi and lo.is_integer() else None


@nearest
def raised(base: Expr, exponent: Expr) -> Expr:
    """`base ** exponent`: any base if it has a `whole_exponent`, else a real power."""
    whole = whole_exponent(exponent)
    if whole is not None:
        return integer_power(base, whole)
    if exponent.op is NUMBER and exponent.data in (0.5, 0.25):
        root = apply(SQRT, base)
        return root if exponent.data == 0.5 else apply(SQRT, root)
    return apply(POW, base, exponent)


def rebuilt(node: Expr, args: Sequence[Expr]) -> Expr:
    """The node's operation on other arguments. A power keeps its kind."""
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    if node.op is SUM:
        return linear(zip(node.data[1:], args, strict=True), node.data[0])
    return apply(node.op, *args)


class Constraint:
    """`lower <= expr <= upper`. Make one by comparing expressions, or with `within`.

    Join them with `&`, `|`, `^` and `~`. It has no truth value, so `0 <= x <= 1` raises.

    Attributes
    ----------
    expr : Expr
    lower, upper : constant Expr or None
    strict : bool
        Whether the one side that it has is `<` or `>`.

    Examples
    --------
    >>> x, y = jd.variables("x y")
    >>> x**2 <= y
    x**2 - y <= 0
    """

    __slots__ = ("expr", "lower", "strict", "upper")

    def __init__(
        self, expr: Expr, lower: Expr | None, upper: Expr | None, strict: bool = False
    ) -> None:
        self.expr, self.lower, self.upper, self.strict = expr, lower, upper, strict

    @property
    def is_equality(self) -> bool:
        """Whether both sides are the same constant."""
        return self.lower is self.upper and self.lower is not None

    def _on(self, expr: Expr) -> Constraint:
        """The same sides on another expression."""
        return Constraint(expr, self.lower, self.upper, self.strict)

    def _sides(self) -> tuple[Bounds, Bounds]:
        lower = (-math.inf, -math.inf) if self.lower is None else enclosure(self.lower)
        return lower, (math.inf, math.inf) if self.upper is None else enclosure(self.upper)

    @property
    @nearest
    def outer(self) -> Bounds:
        """Doubles between which `expr` lies wherever the constraint holds."""
        (lo, _), (_, hi) = self._sides()
        return (lo, hi) if lo <= hi and lo < math.inf and hi > -math.inf else EMPTY

    @property
    @nearest
    def inner(self) -> Bounds:
        """Doubles between which the constraint surely holds; they may be the wrong way round."""
        (_, lo), (hi, _) = self._sides()
        if self.strict and self.lower is not None:
            lo = math.nextafter(lo, math.inf)
        if self.strict and self.upper is not None:
            hi = math.nextafter(hi, -math.inf)
        possible = lo <= hi and lo < math.inf and hi > -math.inf and self.outer != EMPTY
        return (lo, hi) if possible else EMPTY

    def select(self, yes: Expr, no: Expr) -> Expr:
        """`yes` where the constraint holds, else `no`."""
        if self.lower is None and self.upper is None:
            return apply(WHERE, linear(((0, self.expr),)), yes, no)
        for side, sign in ((self.upper, 1), (self.lower, -1)):
            if side is not None:
                excess = linear(((sign, self.expr), (-sign, side)))
                yes = (
                    apply(WHERE, -excess, no, yes) if self.strict else apply(WHERE, excess, yes, no)
                )
        return yes

    def _excess(self) -> Expr:
        """An expression that is at most zero exactly where the constraint holds."""
        sides = ((self.upper, 1), (self.lower, -1))
        parts = [sign * (self.expr - side) for side, sign in sides if side is not None]
        if self.strict or not parts:
            return self.select(number(-1), number(1))
        return apply(MAXIMUM, *parts) if len(parts) == 2 else parts[0]

    def _joined(self, other: Any, both: bool) -> Constraint:
        if not isinstance(other, Constraint):
            return NotImplemented
        if self.expr.is_total and other.expr.is_total:
            if self.strict and other.strict:
                return ~(~self)._joined(~other, not both)
            return apply(MAXIMUM if both else MINIMUM, self._excess(), other._excess()) <= 0
        # One guards the other, as in `(x > 0) & (log(x) < 1)`.
        guard, rest = (other, self) if other.expr.is_total else (self, other)
        branches = (rest._excess(), number(1)) if both else (number(-1), rest._excess())
        return guard.select(*branches) <= 0

    def __and__(self, other: Any) -> Constraint:
        return self._joined(other, both=True)

    def __or__(self, other: Any) -> Constraint:
        return self._joined(other, both=False)

    def __xor__(self, other: Any) -> Constraint:
        return (self | other) & ~(self & other)

    def __invert__(self) -> Constraint:
        if (self.lower is None) == (self.upper is None):
            return self._excess() > 0
        return Constraint(self.expr, self.upper, self.lower, not self.strict)

    def __mul__(self, other: Any) -> Expr:
        """As a factor, a condition is 1 where it holds and else 0."""
        factor = (
            other.select(number(1), number(0)) if type(other) is Constraint else _operand(other)
        )
        return NotImplemented if factor is None else self.select(factor, number(0))

    __rmul__ = __mul__

    def __bool__(self) -> NoReturn:
        raise TypeError(
            f"the constraint {printing.shortened(repr(self))} has no truth value: write "
            "jitdag.within(x, lo, hi) for lo <= x <= hi, jitdag.where(constraint, a, b) to branch, "
            f"and jitdag.minimum or jitdag.maximum for min or max. {ARRAY_ADVICE}"
        )

    def __repr__(self) -> str:
        if self.is_equality:
            return f"{self.expr} == {self.upper}"
        if self.lower is None and self.upper is not None:
            return f"{self.expr} {'<' if self.strict else '<='} {self.upper}"
        if self.upper is None and self.lower is not None:
            return f"{self.expr} {'>' if self.strict else '>='} {self.lower}"
        sides = ("-inf", "inf") if self.lower is None else (self.lower, self.upper)
        return f"within({self.expr}, {sides[0]}, {sides[1]})"

    def _repr_latex_(self) -> str | None:
        return latex.displayed(latex.constraint(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return Constraint, (self.expr, self.lower, self.upper, self.strict)


def warn_of_equality_with(interval: Any) -> None:
    """`e == Interval(1, 2)` looks like membership, but is an equation, and so has no interior."""
    with np.errstate(all="ignore"):
        is_wide = interval.lo + _THIN * np.maximum(abs(interval.lo), 1e-290) < interval.hi
    if np.any(is_wide | (interval.lo == -math.inf)):
        warnings.warn(
            "expr == Interval is an equation with one unknown number, so a paving has no inner box: "
            "write jitdag.within(expr, interval) for all the values in the interval, or "
            "expr == jitdag.const(lo, hi) if the equation is meant",
            stacklevel=users_stacklevel(),
        )


def _on_array(left: Expr, relation: str, other: Any) -> Any:
    """One comparison with each entry."""
    rules: Any = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
    try:
        return rules.get(relation, np.equal)(left, other)
    except (TypeError, ValueError):  # they are no numbers
        return NotImplemented


def _compare(left: Expr, relation: str, other: Any) -> Constraint:
    if (
        isinstance(other, float)
        and other == (math.inf if "<" in relation else -math.inf)
        and relation != "=="
    ):
        return Constraint(left, None, None)
    right = _operand(other)
    if right is None:
        if isinstance(other, list | tuple) or (hasattr(other, "hull") and other.ndim):
            return _on_array(left, relation, other)
        return NotImplemented
    if left.is_constant and not right.is_constant:
        left, right, relation = right, left, relation.translate(str.maketrans("<>", "><"))
    if not right.is_constant:
        left, right = left - right, number(0)
    lower, upper = (None if sign in relation else right for sign in "<>")
    return Constraint(left, lower, upper, strict="=" not in relation)
