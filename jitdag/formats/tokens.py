"""What the parsers of infix text share: a cursor over tokens, and descent without recursion."""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Generator, Iterable
from typing import Any, NoReturn

from ..errors import InputError
from ..graph.numbers import from_text
from ..ops.exact import Number
from .limits import check_nesting
from .text import place, plain, quoted

#: A rule of a grammar. It calls another by yielding it, and is sent that rule's result.
Rule = Generator[Any, Any, Any]
END = ""
SIGNS = ("+", "-")
POWER = ("^", "**")
NUMERAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
RELATIONS = {
    "=": "==",
    "==": "==",
    "<=": "<=",
    ">=": ">=",
    "<": "<",
    ">": ">",
    "≤": "<=",
    "≥": ">=",
}


def is_numeral(token: str) -> bool:
    return "0" <= token[:1] <= "9" or (token[:1] == "." and len(token) > 1)


def suggestion(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name[:40], list(itertools.islice(known, 2000)), 1, 0.7)
    return f"; did you mean {quoted(close[0])}?" if close else ""


class Parser:
    """A position in a list of tokens. Lines and columns are worked out only for messages."""

    def __init__(self, text: str, name: str, pattern: re.Pattern[str]) -> None:
        """`pattern` has one group, the token; a match in which it is empty is a comment."""
        self._text, self._name, self._pattern = plain(text), name, pattern
        self.tokens: list[str] = list(filter(None, pattern.findall(self._text)))
        self.tokens += [END] * 3  # room to look ahead
        self.at = 0
        self._numbers: dict[str, Number] = {}

    def run(self, rule: Rule) -> Any:
        """The result of a rule. An `InputError` gets the place where the cursor stands."""
        waiting: list[Rule] = []
        result = None
        try:
            while True:
                try:
                    called = rule.send(result)
                except StopIteration as finished:
                    if not waiting:
                        return finished.value
                    rule, result = waiting.pop(), finished.value
                    continue
                waiting.append(rule)
                rule, result = called, None
                check_nesting(len(waiting))
        except InputError as error:
            raise InputError(f"{self.place(self.at)}: {error}") from None

    def place(self, at: int) -> str:
        starts = (match.start(1) for match in self._pattern.finditer(self._text) if match.group(1))
        offset = next(itertools.islice(starts, at, None), len(self._text.rstrip()))
        return place(self._name, self._text, offset)

    def fail(self, message: str, at: int) -> NoReturn:
        self.at = at
        raise InputError(message)

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.tokens[self.at]
        if token == "/*":
            raise InputError("this comment is never closed")
        found = "the end of the text" if token == END else quoted(token)
        raise InputError(f"expected {wanted}, but found {found}")

    def accept(self, token: str) -> bool:
        if self.tokens[self.at] != token:
            return False
        self.at += 1
        return True

    def expect(self, token: str, wanted: str = "") -> None:
        if self.tokens[self.at] != token:
            self.unexpected(wanted or repr(token))
        self.at += 1

    def signs(self) -> int:
        sign = 1
        while (token := self.tokens[self.at]) in SIGNS:
            sign = -sign if token == "-" else sign
            self.at += 1
        return sign

    def numeral(self, token: str) -> Number:
        value = self._numbers.get(token)
        if value is None:
            is_small_integer = len(token) < 19 and token.isdigit()
            value = self._numbers[token] = int(token) if is_small_integer else from_text(token)
        return value
