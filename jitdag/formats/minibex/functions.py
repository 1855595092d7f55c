"""The built-in functions of Minibex, and those that a model defines."""

from __future__ import annotations

from collections.abc import Container, Sequence
from fractions import Fraction

from ...calculus.symbolic import gradient_exprs
from ...errors import InputError
from ...graph.dag import written_with
from ...graph.expr import Expr, named_variable
from ...graph.node import INTERVAL, VARIABLE, topological
from ...ops import operations_in
from .. import scalars
from ..limits import Budget
from ..scalars import Scalar, call, node
from . import matrices
from .intervals import Intervals
from .matrices import Matrix, Value, described, entries, shape_of, shaped

_OPERATION = operations_in("minibex")
#: The number of arguments of each; `None` is two or more.
BUILT_IN: dict[str, int | None] = {
    **{name: op.arity for name, op in _OPERATION.items()},
    **dict.fromkeys(["sqr", "sinc", "atanhc", "atanhccc"], 1),
    **dict.fromkeys(["trace", "inf", "mid", "sup"], 1),
    **{"pow": 2, "cross": 2, "min": None, "max": None, "diff": None},
}


def _continued(name: str, x: Expr) -> Scalar:
    """A quotient with its limit at 0.

    Near 0 the quotient alone has no useful range, so it is clamped between bounds that its power
    series gives. They hold on the whole domain, and so change no value.
    """
    limit: Scalar
    upper: Scalar
    square = x**2
    if name == "sinc":
        limit, quotient, lower, upper = 1, call("sin", x) / x, 1 - square / 6, 1
    else:
        atanh, third = call("atanh", x), Fraction(1, 3)
        if name == "atanhc":
            limit, quotient, lower = 1, atanh / x, 1 + square / 3
            upper = 2 * third + third / (1 - square)
        else:
            limit, quotient, lower = third, (atanh - x) / x**3, third + square / 5
            upper = Fraction(2, 15) + Fraction(1, 5) / (1 - square)
    value = call("where", abs(x), limit, quotient)
    return call("minimum", call("maximum", value, lower), upper)


def _cross(u: Value, v: Value) -> Matrix:
    if shape_of(u) not in ((3, 1), (1, 3)) or shape_of(v) != shape_of(u):
        raise InputError("cross takes two columns of 3, or two rows of 3")
    a, b, times = u.entries, v.entries, scalars.product
    listed = [
        scalars.total(((1, times(a[i], b[j])), (-1, times(a[j], b[i]))))
        for i, j in ((1, 2), (2, 0), (0, 1))
    ]
    return Matrix(u.rows, u.columns, listed)


def _trace(matrix: Value, budget: Budget) -> Scalar:
    rows, columns = shape_of(matrix)
    if rows != columns:
        raise InputError(f"trace takes a square matrix, not {described((rows, columns))}")
    budget.spend(rows)
    return scalars.total((1, entry) for entry in entries(matrix)[:: columns + 1])


def _derivative(value: Value, by: Sequence[Value], budget: Budget) -> Value:
    """The gradient as a row, or the Jacobian of a vector."""
    matrices.check_size((len(entries(value)), sum(len(entries(part)) for part in by)))
    variables = [entry for part in by for entry in entries(part)]
    if any(type(entry) is not Expr or entry.op is not VARIABLE for entry in variables):
        raise InputError("diff differentiates with respect to variables, not other expressions")
    if min(shape_of(value)) > 1:
        raise InputError("diff takes a scalar or a vector, not a matrix")
    listed = []
    for entry in map(node, entries(value)):
        budget.spend(_DERIVATIVE_COST * len(topological([entry])) + len(variables))
        listed += gradient_exprs(entry, variables)
    return shaped((len(entries(value)), len(variables)), list(map(scalars.unwrapped, listed)))


# Repeated differentiation multiplies a model's size, so it is charged well above its own work.
_DERIVATIVE_COST = 200


def built_in(name: str, args: list[Value], intervals: Intervals, budget: Budget) -> Value:
    count = BUILT_IN[name]
    if len(args) != count and (count is not None or len(args) < 2):
        wanted = "1 argument" if count == 1 else f"{count or '2 or more'} arguments"
        raise InputError(f"{name} takes {wanted}, not {len(args)}")
    if name == "cross":
        return _cross(*args)
    if name == "trace":
        return _trace(args[0], budget)
    if name == "diff":
        return _derivative(args[0], args[1:], budget)
    if name in ("inf", "mid", "sup"):
        budget.spend(len(entries(args[0])))
        return shaped(shape_of(args[0]), [intervals.point(name, e) for e in entries(args[0])])
    for arg in args:
        matrices.scalar(arg, f"an argument of {name}")
    if name in _OPERATION:
        return call(_OPERATION[name].name, *args)
    if name in ("min", "max"):
        return scalars.extremum(f"{name}imum", args)
    if name in ("sqr", "pow"):
        return scalars.power(args[0], 2 if name == "sqr" else args[1])
    return _continued(name, node(args[0]))


def stand_in(name: str) -> Expr:
    """The variable that stands for an argument while a function's body is read."""
    variable = named_variable(f"{name} (argument)")
    variable.is_total = False  # the argument may be undefined, and `0*a` must keep that
    return variable


class Defined:
    """A function of the model: its result in terms of stand-in variables."""

    def __init__(
        self, name: str, parameters: list[Value], result: Value, constants: Container[Expr]
    ) -> None:
        self._name, self._parameters, self._shape = name, parameters, shape_of(result)
        self._results = [node(entry) for entry in entries(result)]
        nodes = topological(self._results)
        self._size = sum(1 + len(inner.args) for inner in nodes) + len(self._results)
        # An interval written in the body may be another number in each call.
        self._own = [inner for inner in nodes if inner.op is INTERVAL and inner not in constants]

    def __call__(self, args: list[Value], intervals: Intervals, budget: Budget) -> Value:
        if len(args) != len(self._parameters):
            wanted = len(self._parameters)
            raise InputError(f"{self._name} takes {wanted} argument(s), not {len(args)}")
        replacements = {own: node(intervals.copy(own)) for own in self._own}
        for k, (parameter, arg) in enumerate(zip(self._parameters, args, strict=True), 1):
            if shape_of(arg) != shape_of(parameter):
                raise InputError(
                    f"argument {k} of {self._name} must be {described(shape_of(parameter))}, "
                    f"not {described(shape_of(arg))}"
                )
            replacements.update(zip(entries(parameter), map(node, entries(arg)), strict=True))
        budget.spend(self._size + len(replacements))
        results = written_with(self._results, replacements)
        return shaped(self._shape, list(map(scalars.unwrapped, results)))
