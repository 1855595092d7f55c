"""Minibex expressions, evaluated as they are parsed. A loop parses its body again each round."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Iterator

from ...errors import InputError
from ...graph.expr import Expr, integer_power, pi
from ...graph.numbers import normal, times
from ...ops.exact import Number
from .. import scalars
from ..limits import MAX_TOKENS, Budget
from ..text import quoted
from ..tokens import NUMERAL, POWER, SIGNS, Parser, Rule, is_numeral, suggestion
from . import intervals, matrices
from .functions import BUILT_IN, Defined, built_in
from .matrices import Matrix, Value

_COMMENT = r"//.*|/\*[\s\S]*?\*/"
_TOKEN = re.compile(
    rf"{_COMMENT}|([^\W\d]\w*|{NUMERAL}|[<>=]=|\*\*|#[0-9a-fA-F]+|/\*(?=[\s\S])|\S)"
    r"(?:(?<=/\*)[\s\S]*)?"  # an unclosed comment takes the rest, or each would be searched anew
)
SECTIONS = {"constants", "variables", "function", "minimize", "maximize", "constraints"}
KEYWORDS = SECTIONS | {"return", "for", "end", "in"}
# As in IBEX, where `log`, `maximize` and other spellings of the keywords are free names.
_RESERVED = {*BUILT_IN, "in", "pi", "oo", "sum", "integer"} - {"log"}
_RESERVED |= {
    spelling
    for word in KEYWORDS - {"in", "maximize"}
    for spelling in (word, word.title(), word.upper())
}
_AFTER_OPERAND = frozenset(("(", "[", "'", *POWER))
_SMALL_EXPONENTS = frozenset("23456789")


def _is_moderate(value: Value) -> bool:
    """Whether this is a number that cannot be what keeps a product from overflowing."""
    kind = type(value)
    if kind is Expr or kind is Matrix:
        return False
    if kind is int:
        return value.bit_length() < 90
    if kind is float:
        return abs(value) > 1e-30
    top, bottom = value.numerator.bit_length(), value.denominator.bit_length()
    return abs(top - bottom) < 90 and bottom < 1000


class Expressions(Parser):
    def __init__(self, text: str, name: str) -> None:
        if len(text) > MAX_TOKENS:  # punctuation alone may show that splitting it is pointless
            code = re.sub(rf"{_COMMENT}|/\*[\s\S]*", "", text)
            if sum(map(code.count, "()[],;'^")) > MAX_TOKENS:
                raise InputError(
                    f"{name}: the model is longer than the limit of {MAX_TOKENS:,} tokens"
                )
        super().__init__(text, name, _TOKEN)
        self.budget = Budget()
        self.intervals = intervals.Intervals(self.budget)
        self.symbols: dict[str, Value] = {}
        self.functions: dict[str, Defined] = {}
        #: Where each named subexpression in scope was defined, and which of those were used.
        self.named: dict[str, int] = {}
        self.used: set[int] = set()

    def word(self, ahead: int = 0) -> str:
        """The token in lower case, to compare with a keyword; but a declared name is no keyword."""
        token = self.tokens[self.at + ahead]
        return "?" if token in self.symbols or token in self.functions else token.lower()

    def new_name(self, role: str) -> str:
        token = self.tokens[self.at]
        if not token.isidentifier():
            self.unexpected(f"the name of {role}")
        if token in self.symbols or token in self.functions:
            raise InputError(f"{quoted(token)} is already declared")
        if token in _RESERVED:
            raise InputError(f"{quoted(token)} is a reserved word, so it cannot name {role}")
        self.at += 1
        return token

    def expression(self, one_term: bool = False) -> Rule:
        """A sum of products. Numeric factors are gathered into each term's weight."""
        tokens, budget = self.tokens, self.budget
        terms: list[tuple[Number, Value]] = []
        while True:
            weight: Number = self.signs() if tokens[self.at] in SIGNS else 1
            term, operator, start = None, "*", self.at
            while True:
                before = self.at - 1
                if tokens[self.at] in SIGNS and operator == "*":
                    factor = yield self.expression(one_term=True)
                else:
                    sign = self.signs() if tokens[self.at] in SIGNS else 0
                    factor = self._plain_operand()
                    if factor is None:
                        factor = yield from self._factor()
                    if sign:
                        self._refuse_product_after_sign("/")
                        weight *= sign
                after, self.at = self.at, before
                if operator == "/":
                    if term is None or type(factor) is Expr:
                        numerator = weight if term is None else self._scaled(weight, term)
                        weight, term = 1, numerator
                    term = matrices.quotient(term, factor, budget)
                elif _is_moderate(factor) and _is_moderate(scaled := times(weight, factor)):
                    weight = scaled
                else:
                    term = factor if term is None else matrices.product(term, factor, budget)
                self.at = after
                operator = tokens[after]
                if operator != "*" and operator != "/":
                    break
                self.at += 1
            terms.append((1, weight) if term is None else (weight, term))
            if one_term or operator not in SIGNS:
                break
        if len(terms) == 1 and terms[0][0] == 1:
            return terms[0][1]
        after, self.at = self.at, start
        value = matrices.total(terms, budget)
        self.at = after
        return value

    def _scaled(self, weight: Number, term: Value) -> Value:
        return term if weight == 1 else matrices.product(weight, term, self.budget)

    def _refuse_product_after_sign(self, first: str) -> None:
        second = self.tokens[self.at]
        if second in ("*", "/"):
            raise InputError(
                f"a{first}-b{second}c is ambiguous: IBEX reads a{first}(-(b{second}c)), mathematics "
                f"reads (a{first}(-b)){second}c; write the brackets that you mean"
            )

    def _plain_operand(self, is_exponent: bool = False) -> Value | None:
        """The common cases, without a rule: a number, a name or `x(i)`, or a small power of one."""
        tokens, after = self.tokens, self.at + 1
        token = tokens[self.at]
        value = self.symbols.get(token)
        if value is None:
            if not is_numeral(token):
                return None
            value = self.numeral(token)
        elif token in self.named:
            return None
        elif type(value) is Matrix and tokens[after] == "(" and tokens[after + 2] == ")":
            written = tokens[after + 1]
            index: Value
            index = self.numeral(written) if is_numeral(written) else self.symbols.get(written)
            is_entry = value.columns == 1 and type(index) is int and 1 <= index <= value.rows
            if not is_entry or written in self.named:
                return None
            value, after = value.entries[index - 1], after + 3
        if tokens[after] in _AFTER_OPERAND:
            if is_exponent or tokens[after] not in POWER or type(value) is not Expr:
                return None
            if tokens[after + 1] not in _SMALL_EXPONENTS or tokens[after + 2] in _AFTER_OPERAND:
                return None
            value, after = integer_power(value, int(tokens[after + 1])), after + 2
        self.at = after
        return value

    def _factor(self) -> Rule:
        """An operand with its transposes and its exponent."""
        tokens = self.tokens
        value = yield from self._operand()
        is_power = False
        while True:
            if self.accept("'"):
                value = matrices.transposed(value, self.budget)
                value = yield from self._indexed(value)
            elif tokens[self.at] in POWER:
                if is_power:
                    raise InputError(
                        "a^b^c is ambiguous: IBEX reads (a^b)^c, mathematics reads a^(b^c); "
                        "write the brackets that you mean"
                    )
                is_power, operator = True, self.at
                self.at += 1
                if tokens[self.at] in SIGNS:
                    sign = self.signs()
                    exponent = self._scaled(sign, (yield self._factor()))
                    self._refuse_product_after_sign("^")
                elif (exponent := self._plain_operand(is_exponent=True)) is None:
                    exponent = yield from self._operand()
                after, self.at = self.at, operator
                base = matrices.scalar(value, "the base of a power")
                value = scalars.power(base, matrices.scalar(exponent, "an exponent"))
                self.at = after
            else:
                return value

    def _operand(self) -> Rule:
        start = self.at
        token = self.tokens[start]
        value = self.symbols.get(token)
        if value is not None:
            if token in self.named:
                self.used.add(self.named[token])
            self.at += 1
        elif is_numeral(token):
            value = self.numeral(token)
            self.at += 1
        elif token == "(":
            value = yield from self._bracket()
        elif token in ("[", "<"):
            value = yield from (self._interval() if token == "[" else self._ball())
        elif token.isidentifier():
            value = yield from self._named_operand()
        elif token[:1] == "#" and 1 < len(token) <= 17:
            value = struct.unpack(">d", bytes.fromhex(token[1:].zfill(16)))[0]
            if not math.isfinite(value):
                raise InputError(f"{token} is not a finite number")
            value = normal(value)
            self.at += 1
        else:
            self.unexpected("a number, a name or '('")
        if self.tokens[self.at] in ("(", "["):
            value = yield from self._indexed(value)
        return value

    def _bracket(self) -> Rule:
        self.at += 1
        value = yield self.expression()
        separator = self.tokens[self.at]
        if separator in (",", ";"):
            parts = [value]
            while self.accept(separator):
                parts.append((yield self.expression()))
            value = matrices.joined(parts, separator == ";", self.budget)
        self.expect(")")
        return value

    def _named_operand(self) -> Rule:
        start = self.at
        token, word = self.tokens[start], self.word()
        if word == "pi":
            self.at += 1
            return pi
        if word == "oo":
            raise InputError("oo is no number: it can only be an end of an interval [a,b]")
        if word in KEYWORDS:
            self.unexpected("a number, a name or '('")
        if token not in self.functions and word not in BUILT_IN and word != "sum":
            known = [*self.functions, *BUILT_IN, *self.symbols]
            raise InputError(f"unknown name {quoted(token)}{suggestion(token, known)}")
        self.at += 1
        self.expect("(", f"'(' after the function {token}")
        if word == "sum":
            return (yield from self._sum())
        args = [(yield self.expression())]
        while self.accept(","):
            args.append((yield self.expression()))
        self.expect(")", "',' or ')'")
        after, self.at = self.at, start
        if token in self.functions:
            value = self.functions[token](args, self.intervals, self.budget)
        else:
            value = built_in(word, args, self.intervals, self.budget)
        self.at = after
        return value

    def _sum(self) -> Rule:
        start = self.at
        name, first, last = yield from self.counter()
        if first > last:
            self.fail(f"the range {first}:{last} of this sum is empty", start)
        self.expect(",")
        terms = []
        for _ in self.rounds(name, first, last):
            terms.append((1, (yield self.expression())))
        value = matrices.total(terms, self.budget)
        self.expect(")")
        return value

    def counter(self) -> Rule:
        """`i = first : last`."""
        name = self.new_name("a counter")
        self.expect("=")
        first = yield from self.integer("the start of a range")
        self.expect(":")
        return name, first, (yield from self.integer("the end of a range"))

    def rounds(self, name: str, first: int, last: int) -> Iterator[None]:
        """For each value of a counter, rewind to the text that follows."""
        body = self.at
        for count in self.budget.loop(first, last):
            self.symbols[name], self.at = count, body
            yield
            self.budget.spend(1 + self.at - body)
        del self.symbols[name]

    def integer(self, role: str) -> Rule:
        start = self.at
        value = self._plain_operand() if self.tokens[start + 1] in (")", "]", ",") else None
        if value is None:
            value = yield self.expression()
        if type(value) is not int or value.bit_length() > 63:
            after, self.at = self.at, start
            lo, hi = intervals.doubles(intervals.constant(matrices.scalar(value, role), role))
            if abs(hi) >= 2.0**63 and lo <= hi:
                raise InputError(f"{role} is beyond the limit of 2^63")
            if lo != hi or not lo.is_integer():
                raise InputError(f"{role} must be an integer, not {value!s:.40}")
            value, self.at = int(lo), after
        return value

    def _indexed(self, value: Value) -> Rule:
        while (opening := self.tokens[self.at]) in ("(", "["):
            start = self.at
            self.at += 1
            spans = [(yield from self._span())]
            if opening == "(" and self.accept(","):
                spans.append((yield from self._span()))
            if opening == "[" and self.tokens[self.at] == ",":
                raise InputError("write A[i][j], counting from 0, or A(i,j), counting from 1")
            self.expect(")" if opening == "(" else "]")
            after, self.at = self.at, start
            value = matrices.indexed(value, spans, int(opening == "("), self.budget)
            self.at = after
        return value

    def _span(self) -> Rule:
        if self.accept(":"):
            return None
        first = yield from self.integer("an index (a product needs its *)")
        return first, (yield from self.integer("an index")) if self.accept(":") else first

    def _constant(self, role: str, any_shape: bool = False) -> Rule:
        start = self.at
        value = yield self.expression()
        after, self.at = self.at, start
        for entry in matrices.entries(value) if any_shape else [matrices.scalar(value, role)]:
            intervals.constant(entry, role)
        self.at = after
        return value

    def _infinity(self) -> int:
        """Read `oo` or `-oo`, and give its sign; 0 if something else stands here."""
        sign = self.tokens[self.at]
        signed = int(sign in SIGNS)
        if self.word(signed) not in ("oo", "inf", "infinity", "∞"):
            return 0
        if self.tokens[self.at + signed + 1] not in (",", "]"):
            return 0
        self.at += signed + 1
        return -1 if sign == "-" else 1

    def _interval(self) -> Rule:
        self.at += 1
        below = self._infinity()
        lower = None if below else (yield from self._constant("an end of an interval"))
        self.expect(",")
        above = self._infinity()
        upper = None if above else (yield from self._constant("an end of an interval"))
        self.expect("]")
        return intervals.empty() if below > 0 or above < 0 else self.intervals.between(lower, upper)

    def _ball(self) -> Rule:
        self.at += 1
        centre = yield from self._constant("the centre of <m,r>", any_shape=True)
        self.expect(",")
        radius = yield from self._constant("the radius of <m,r>")
        self.expect(">")
        balls = []
        for entry in matrices.entries(centre):
            ends = (scalars.total(((1, entry), (side, radius))) for side in (-1, 1))
            balls.append(self.intervals.between(*ends))
        self.budget.spend(len(balls))
        return matrices.shaped(matrices.shape_of(centre), balls)
