"""The blocks of a Minibex file: declarations, functions, the objective and constraints."""

from __future__ import annotations

import math
from collections import Counter
from functools import cached_property

from ...errors import InputError
from ...exact_box import ExactBox
from ...graph.expr import Constraint, Expr, named_variable
from ...graph.node import VARIABLE, topological
from ...problem import Problem
from .. import scalars
from ..limits import MAX_ENTRIES, check_nesting
from ..model import Model
from ..scalars import Scalar, node
from ..text import quoted
from ..tokens import END, RELATIONS, Rule
from . import intervals, matrices
from .expressions import SECTIONS, Expressions
from .functions import Defined, stand_in
from .intervals import doubles
from .matrices import Shape, Value, described, entries, shape_of, shaped

# More unused names than this are counted, not listed: finding each one's line scans the file.
_MAX_WARNINGS = 5
# What an entry of a declared array counts for, in tokens.
_NODE_COST = 5


def read_minibex(text: str, name: str) -> Model:
    reader = _Blocks(text, name)
    problem = reader.run(reader.model())
    unused = sorted(reader.definitions - reader.used)
    warnings = [
        f"{reader.place(at)}: {quoted(reader.tokens[at])} is not declared, so this is no equation: "
        "it names a subexpression, which nothing uses"
        for at in unused[:_MAX_WARNINGS]
    ]
    if len(unused) > _MAX_WARNINGS:
        warnings.append(f"{name}: {len(unused) - _MAX_WARNINGS} more names are never used")
    return Model(problem, warnings=warnings)


def _entry_names(name: str, sizes: list[int]) -> list[str]:
    if len(sizes) == 2 and min(sizes) > 1:
        return [f"{name}[{i}][{j}]" for i in range(sizes[0]) for j in range(sizes[1])]
    return [f"{name}[{k}]" for k in range(math.prod(sizes))] if sizes else [name]


class _Blocks(Expressions):
    def __init__(self, text: str, name: str) -> None:
        super().__init__(text, name)
        self._constants: dict[str, Value] = {}
        self._bounds: dict[Expr, tuple[Scalar, Scalar]] = {}
        self._constraints: list[Constraint] = []
        self._integers: dict[Expr, None] = {}
        #: Where subexpressions were named.
        self.definitions: set[int] = set()

    def model(self) -> Rule:
        self.budget.spend(len(self.tokens))
        if self._keyword("constants"):
            while not self._at_section():
                yield from self._constant_declaration()
        yield from self._functions()
        if self.functions and self.tokens[self.at] == END:
            raise InputError("this file has functions alone: a model needs a 'variables' block")
        if not self._keyword("variables"):
            self.unexpected("'variables'" if self.at else "'constants', 'variables' or 'function'")
        while not (self._bounds and self._at_section()):
            yield from self._variable_declaration()
        yield from self._functions()
        goal = {}
        if (sense := self.word()) in ("minimize", "maximize"):
            self.at += 1
            goal[sense] = node(matrices.scalar((yield self.expression()), "the objective"))
            self._semicolons()
        if self._keyword("constraints"):
            yield from self._block()
            self._semicolons()
            self.expect(END, "nothing after the last 'end'")
        else:
            if self._keyword("end"):
                self._semicolons()
            self.expect(END, "'constraints'" if goal else "'minimize' or 'constraints'")
        bounds = ExactBox.from_ends(list(self._bounds.values()))
        return Problem(self._bounds, bounds, self._constraints, integers=self._integers, **goal)

    def _keyword(self, word: str) -> bool:
        found = self.word() == word
        self.at += found
        return found

    def _semicolons(self) -> bool:
        start = self.at
        while self.accept(";"):
            pass
        return self.at > start

    def _at_section(self) -> bool:
        # `maximize` is a free name in IBEX.
        is_declared = self.tokens[self.at + 1] in ("in", ";", ",", "=")
        return self.word() in (END, "end") or (self.word() in SECTIONS and not is_declared)

    def _sizes(self) -> Rule:
        sizes: list[int] = []
        while self.accept("["):
            start = self.at
            if len(sizes) == 2:
                raise InputError("an array has at most two dimensions")
            sizes.append((yield from self.integer("a size")))
            if sizes[-1] < 1:
                self.fail(f"a size must be at least 1, not {sizes[-1]}", start)
            matrices.check_size((math.prod(sizes), 1))
            self.expect("]")
        self.budget.spend(math.prod(sizes))
        return sizes, (*sizes, 1, 1)[:2]

    def _filling(self, name: str, shape: Shape) -> Rule:
        """The constant entries after `in` or `=`: one for all, or one each."""
        start = self.at
        value = yield self.expression()
        after, self.at = self.at, start
        given = shape_of(value)
        if given not in (shape, (1, 1)) and not (1 in shape and given == shape[::-1]):
            raise InputError(
                f"{quoted(name)} is {described(shape)}, but this is {described(given)}"
            )
        listed = [intervals.constant(entry, "a domain") for entry in entries(value)]
        self.at = after
        return listed

    def _constant_declaration(self) -> Rule:
        self.accept("*")
        name = self.new_name("a constant")
        _, shape = yield from self._sizes()
        if not self._keyword("in"):
            self.expect("=", "'=' or 'in'")
        listed = yield from self._filling(name, shape)
        if len(listed) < (count := shape[0] * shape[1]):
            is_exact = type(listed[0]) is not Expr
            self.budget.spend(0 if is_exact else 3 * _NODE_COST * count)
            listed = [
                listed[0] if is_exact else self.intervals.copy(listed[0]) for _ in range(count)
            ]
        self.symbols[name] = self._constants[name] = shaped(shape, listed)
        if not self._semicolons() and not self._at_section():
            self.unexpected("';'")

    def _variable_declaration(self) -> Rule:
        start = self.at
        name = self.new_name("a variable")
        sizes, shape = yield from self._sizes()
        count = shape[0] * shape[1]
        if len(self._bounds) + count > MAX_ENTRIES:
            self.fail(f"a model may have at most {MAX_ENTRIES:,} variables", start)
        domains: list[tuple[Scalar, Scalar]] = [(-math.inf, math.inf)]
        if self._keyword("in"):
            start = self.at
            domains = list(map(self.intervals.bounds, (yield from self._filling(name, shape))))
            if any(doubles(lower)[0] == math.inf for lower, _ in domains):
                self.fail(f"the domain of {quoted(name)} is empty: are its ends reversed?", start)
        self.budget.spend(_NODE_COST * count)
        variables = list(map(named_variable, _entry_names(name, sizes)))
        self._bounds.update(zip(variables, domains * (count // len(domains)), strict=True))
        self.symbols[name] = shaped(shape, variables)
        if not (self.accept(",") or self._semicolons() or self._at_section()):
            self.unexpected("'in', ',' or ';'")

    @cached_property
    def _expansions(self) -> Counter[str]:
        """How many times each function's body gets written out, loops apart."""
        counts: Counter[str] = Counter()
        body: list[str] = []
        for at in reversed(range(len(self.tokens) - 1)):
            token = self.tokens[at]
            if token.lower() == "function":
                repeats = min(counts[self.tokens[at + 1]] + 1, 1 << 60)
                for name in body[:-1]:
                    counts[name] += repeats
                body = []
            elif token.lower() == "end":
                counts.update(body)
                body = []
            elif self.tokens[at + 1] == "(":
                body.append(token)
        return counts

    @cached_property
    def _constant_nodes(self) -> set[Expr]:
        listed = (entry for value in self._constants.values() for entry in entries(value))
        return set(topological(entry for entry in listed if type(entry) is Expr))

    def _functions(self) -> Rule:
        while self._keyword("function"):
            start, outer = self.at, self.symbols
            name = self.new_name("a function")
            self.symbols = self._constants
            count = len(self.symbols)
            self.budget.repeats = 1 + self._expansions[name]
            parameters, result = yield from self._function_body()
            self.budget.spend(self.at - start)
            self.budget.repeats = 1
            self.functions[name] = Defined(name, parameters, result, self._constant_nodes)
            self._forget(count)
            self.symbols = outer

    def _function_body(self) -> Rule:
        self.expect("(")
        parameters: list[Value] = []
        while not parameters or self.accept(","):
            name = self.new_name("an argument")
            sizes, shape = yield from self._sizes()
            self.budget.spend(2 * _NODE_COST * shape[0] * shape[1])
            stand_ins = list(map(stand_in, _entry_names(name, sizes)))
            self.symbols[name] = shaped(shape, stand_ins)
            parameters.append(self.symbols[name])
        self.expect(")", "',' or ')'")
        while not self._keyword("return"):
            if self.tokens[self.at + 1] != "=":
                self.unexpected("'return' or a definition such as t = ...")
            yield from self._definition()
            if not self._semicolons():
                self.unexpected("';'")
        result = yield self.expression()
        self._semicolons()
        if not self._keyword("end"):
            self.unexpected("the 'end' of the function")
        self._semicolons()
        return parameters, result

    def _definition(self) -> Rule:
        start = self.at
        name = self.new_name("a subexpression")
        self.at += 1
        self.symbols[name] = yield self.expression()
        self.named[name] = start
        self.definitions.add(start)

    def _forget(self, count: int) -> None:
        """Leave a scope: drop all names but the first `count`."""
        while len(self.symbols) > count:
            self.named.pop(self.symbols.popitem()[0], None)

    @cached_property
    def _closing(self) -> dict[int, int]:
        """Where the `)` of each `(` stands, and the `end` of each `for`."""
        found: dict[int, int] = {}
        brackets: list[int] = []
        loops: list[int] = []
        for at, token in enumerate(map(str.lower, self.tokens)):
            if token in ("(", "for"):
                (brackets if token == "(" else loops).append(at)
                check_nesting(len(brackets))
            elif token in (")", "end") and (opened := brackets if token == ")" else loops):
                found[opened.pop()] = at
        return found

    def _block(self) -> Rule:
        """Statements, up to and with their `end`."""
        count = len(self.symbols)
        self._semicolons()
        while not self._keyword("end"):
            token = self.tokens[self.at]
            if token == END:
                raise InputError("the last 'end' is missing: the file may have been cut short")
            if self.word() == "for":
                yield from self._loop()
                self._semicolons()
                continue
            if self.tokens[self.at + 1] == "=" and self.word().isidentifier() and token != "pi":
                yield from self._definition()
            else:
                yield from self._constraint()
            if not self._semicolons() and self.word() not in ("end", END):
                if self.tokens[self.at] in RELATIONS:
                    raise InputError(
                        "comparisons do not chain: write two constraints, or e in [a,b]"
                    )
                self.unexpected("an operator or ';'")
        self._forget(count)

    def _loop(self) -> Rule:
        start = self.at
        self.at += 1
        name, first, last = yield from self.counter()
        self.expect(";")
        if first <= last:
            for _ in self.rounds(name, first, last):
                yield self._block()
        elif start in self._closing:
            self.at = self._closing[start] + 1
        else:
            self.fail("this loop has no 'end'", start)

    def _constraint(self) -> Rule:
        # Brackets are round the whole constraint if no comparison can follow them.
        depth = 0
        while self.tokens[self.at] == "(" and self.at in self._closing:
            if self.tokens[self._closing[self.at] + 1].lower() not in (";", ")", "end"):
                break
            self.at, depth = self.at + 1, depth + 1
        if self.word() == "integer":
            self.at += 1
            self.expect("(")
            self._require_integers((yield self.expression()))
            self.expect(")")
        else:
            yield from self._comparison()
        for _ in range(depth):
            self.expect(")")

    def _require_integers(self, value: Value) -> None:
        self.budget.spend(4 * len(entries(value)))
        for entry in map(node, entries(value)):
            self._constraints.append(scalars.compare(scalars.call("floor", entry), "==", entry))
            if entry.op is VARIABLE:
                self._integers[entry] = None

    def _comparison(self) -> Rule:
        left = yield self.expression()
        start = self.at
        relation = "in" if self.word() == "in" else RELATIONS.get(self.tokens[start])
        if relation is None:
            self.unexpected("an operator, or one of = <= >= < > in")
        self.at += 1
        right = yield self.expression()
        after, self.at = self.at, start
        self.budget.spend(3 * len(entries(left)))
        closed = {"<": "<=", ">": ">="}.get(relation, relation)
        for a, b in matrices.paired(left, right):
            if relation == "in":
                self._constraints += self._membership(a, b)
            else:
                self._constraints.append(scalars.compare(a, closed, b))
        self.at = after

    def _membership(self, value: Scalar, interval: Scalar) -> list[Constraint]:
        ends = self.intervals.ends(intervals.constant(interval, "what follows 'in'"))
        lower, upper = (None if end is None else node(end) for end in ends)
        if lower is None or upper is None:
            return [Constraint(node(value), lower, upper)]
        return [Constraint(node(value), lower, None), Constraint(node(value), None, upper)]
