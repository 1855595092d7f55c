"""Expressions and constraints from text in Python's syntax. Nothing is ever evaluated as code."""

from __future__ import annotations

import math
import re
from typing import Any

from ..engine.fpstate import nearest
from ..errors import InputError
from ..graph.build import const, within
from ..graph.expr import Constraint, Expr, named_variable, pi
from ..ops import OPERATIONS, operations_in
from ..ops.operation import find_operation, operation_named
from . import scalars
from .limits import MAX_TOKENS
from .scalars import node
from .text import quoted
from .tokens import END, NUMERAL, POWER, RELATIONS, SIGNS, Parser, Rule, is_numeral, suggestion

_TOKEN = re.compile(rf"([^\W\d]\w*(?:\[[\w,']+\])*|{NUMERAL}|[<>=!]=|\*\*|\S)")
_ALIASES = {alias: op.name for alias, op in operations_in("text").items()}
_FORMS = ("where", "within", "const")
_INFINITY = ("inf", "oo", "∞")


@nearest
def parse(text: str) -> Any:
    """The expression or constraint that a text such as `"x^2 + sin(y) <= 0.1"` spells.

    Precedence is Python's, with `^` for `**` and `=` for `==`. A decimal means the exact number.

    Parameters
    ----------
    text : str
        It is never run as code.

    Returns
    -------
    Expr or Constraint

    Examples
    --------
    >>> jd.parse("x^2 + sin(y) <= 1")
    x**2 + sin(y) <= 1
    """
    if not isinstance(text, str):
        raise TypeError(f"parse() takes text, not {type(text).__name__}")
    if len(text) > MAX_TOKENS:
        raise InputError(f"the expression is longer than the limit of {MAX_TOKENS:,} characters")
    parser = _Infix(text, "the expression", _TOKEN)
    return parser.run(parser.whole())


class _Infix(Parser):
    def whole(self) -> Rule:
        value = yield from self._comparison()
        self.expect(END, "an operator")
        return value if type(value) is Constraint else node(value)

    def _number(self, value: Any) -> Any:
        if type(value) is Constraint:
            raise InputError("a constraint is not a number; write where(constraint, a, b)")
        return value

    def _comparison(self) -> Rule:
        left = yield from self._sum()
        first = RELATIONS.get(self.tokens[self.at])
        if first is None:
            return left
        self._number(left)
        self.at += 1
        middle = self._number((yield from self._sum()))
        second = RELATIONS.get(self.tokens[self.at])
        if second is None:
            return scalars.compare(left, first, middle)
        if first != second or first not in ("<=", ">="):
            raise InputError("the only chains are a <= b <= c and a >= b >= c")
        self.at += 1
        right = self._number((yield from self._sum()))
        return within(middle, *((left, right) if first == "<=" else (right, left)))

    def _sum(self) -> Rule:
        terms: list[Any] = []
        while not terms or self.tokens[self.at] in SIGNS:
            sign = self.signs()
            term = yield from self._power()
            while (operator := self.tokens[self.at]) in ("*", "/"):
                self._number(term)
                self.at += 1
                sign *= self.signs()
                factor = self._number((yield from self._power()))
                term = (scalars.product if operator == "*" else scalars.quotient)(term, factor)
            terms.append((sign, term))
        if len(terms) == 1 and sign == 1:
            return term
        return scalars.total((sign, self._number(term)) for sign, term in terms)

    def _power(self) -> Rule:
        base = yield from self._operand()
        if self.tokens[self.at] not in POWER:
            return base
        operator = self.at
        self.at += 1
        sign = self.signs()
        exponent = self._number((yield self._power()))
        after, self.at = self.at, operator
        value = scalars.power(self._number(base), scalars.product(sign, exponent))
        self.at = after
        return value

    def _operand(self) -> Rule:
        token = self.tokens[self.at]
        if self.accept("("):
            value = yield self._comparison()
            self.expect(")", "an operator or ')'")
            return value
        if is_numeral(token):
            value = self.numeral(token)
        elif not token.partition("[")[0].isidentifier():
            self.unexpected("a number, a name or '('")
        elif self.tokens[self.at + 1] == "(":
            return (yield self._call())
        elif token in _INFINITY or token == "nan":
            raise InputError(f"{token} is not a real number")
        else:
            value = pi if token in ("pi", "π") else named_variable(token)
        self.at += 1
        return value

    def _end(self) -> Rule:
        """An argument that may be infinite."""
        start, sign = self.at, self.signs()
        if self.tokens[self.at] in _INFINITY:
            self.at += 1
            return sign * math.inf
        self.at = start
        return (yield from self._comparison())

    def _call(self) -> Rule:
        start, written = self.at, self.tokens[self.at]
        name = _ALIASES.get(written, written)
        if find_operation(name) is None and name not in _FORMS:
            hint = suggestion(written, [*OPERATIONS, *_ALIASES, *_FORMS])
            raise InputError(
                f"unknown function {quoted(written)}{hint or '; a product needs its *'}"
            )
        self.at += 2
        args: list[Any] = []
        while not args or self.accept(","):
            is_end = name == "const" or (name == "within" and args)
            args.append((yield from (self._end() if is_end else self._comparison())))
        self.expect(")", "an operator, ',' or ')'")
        after, self.at = self.at, start
        value = self._applied(name, written, args)
        self.at = after
        return value

    def _applied(self, name: str, written: str, args: list[Any]) -> Any:
        for arg in args[name == "where" :]:
            self._number(arg)
        if name in ("minimum", "maximum") and len(args) > 1:
            return scalars.extremum(name, args)
        if name == "const" and len(args) <= 2:
            return scalars.unwrapped(const(*args))
        count = {"const": 2, "within": 3}.get(name) or operation_named(name).arity
        if len(args) != count:
            raise InputError(
                f"{written} takes {count} argument{'s' * (count > 1)}, not {len(args)}"
            )
        if name == "within":
            return within(*args)
        if name == "where":
            if type(args[0]) is not Constraint:
                raise InputError("the first argument of where is a constraint, such as x <= 0")
            chosen: Expr = args[0].select(node(args[1]), node(args[2]))
            return scalars.unwrapped(chosen)
        return scalars.power(*args) if name == "pow" else scalars.call(name, *args)
