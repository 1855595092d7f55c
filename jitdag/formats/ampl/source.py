"""The fields of an .nl file. Its text and binary forms hold the same ones, in the same order."""

from __future__ import annotations

import math
import struct
from typing import Any

from ...errors import InputError
from ...graph.numbers import from_text, infinity, normal
from ...ops.exact import Number
from ..text import quoted

CUT_SHORT = "the file ends too soon; it may have been cut short"


class TextSource:
    """One record a line; `#` begins a comment."""

    def __init__(self, text: str) -> None:
        self._text, self._offset, self._line = text, 0, 0
        self._fields: list[str] = []  # the unread ones of this line, last first
        self._numbers: dict[str, Number] = {}

    def place(self) -> str:
        return f"line {max(self._line, 1)}"

    def _advance(self) -> bool:
        if self._fields:
            raise InputError(f"expected the end of the line, but found {quoted(self._fields[-1])}")
        while not self._fields and self._offset < len(self._text):
            end = self._text.find("\n", self._offset) + 1
            line = self._text[self._offset : end or None]
            self._offset, self._line = end or len(self._text), self._line + 1
            self._fields = line.partition("#")[0].split(None, 20)[::-1]
            if not end and self._fields and "#" not in line:
                raise InputError(
                    "the last line has no line end; the file may have been cut short (if not, add one)"
                )
        return bool(self._fields)

    def record(self) -> None:
        if not self._advance():
            raise InputError(CUT_SHORT)

    def letter(self) -> str:
        """The first character of the next record; empty at the end of the file."""
        if not self._advance():
            return ""
        field = self._fields.pop()
        if len(field) > 1:
            self._fields.append(field[1:])
        return field[0]

    def has_field(self) -> bool:
        return bool(self._fields)

    def word(self) -> str:
        if not self._fields:
            raise InputError("a field is missing from this line")
        return self._fields.pop()

    def integer(self) -> int:
        field = self.word()
        if not (field.isascii() and field.removeprefix("-").isdigit() and len(field) < 20):
            raise InputError(f"expected an integer, but found {quoted(field)}")
        return int(field)

    short = integer

    def real(self) -> Number:
        """The exact number, or an infinity."""
        field = self.word()
        value = self._numbers.get(field)
        if value is None:
            if "/" in field:
                raise InputError(f"{quoted(field)} is not a decimal number")
            end = None if field[-1].isdigit() else infinity(field)
            value = self._numbers[field] = end or from_text(field)
        return value

    def hint(self) -> Number:
        """A value that may be missing, which is written as NaN."""
        if self._fields and self._fields[-1].lstrip("+-").lower() == "nan":
            self.word()
            return math.nan
        return self.real()


class BinarySource:
    def __init__(self, data: bytes, offset: int, is_big_endian: bool) -> None:
        self._data, self._offset, self._field = data, offset, offset
        order = ">" if is_big_endian else "<"
        self._short, self._integer, self._real = (struct.Struct(order + code) for code in "hid")

    def place(self) -> str:
        return f"byte {self._field}"

    def _take(self, size: int) -> bytes:
        self._field, self._offset = self._offset, self._offset + size
        if size < 0 or self._offset > len(self._data):
            raise InputError(CUT_SHORT)
        return self._data[self._field : self._offset]

    def _unpack(self, layout: struct.Struct) -> Any:
        return layout.unpack(self._take(layout.size))[0]

    def record(self) -> None:
        """Nothing separates records."""

    def letter(self) -> str:
        return self._take(1).decode("latin-1") if self._offset < len(self._data) else ""

    def word(self) -> str:
        return self._take(self.integer()).decode("latin-1")

    def integer(self) -> int:
        return self._unpack(self._integer)

    def short(self) -> int:
        return self._unpack(self._short)

    def real(self) -> Number:
        value = self._unpack(self._real)
        if math.isnan(value):
            raise InputError("this number is NaN")
        return normal(value)

    def hint(self) -> Number:
        return self._unpack(self._real)


Source = TextSource | BinarySource


def is_infinite(value: Number) -> bool:
    return type(value) is float and math.isinf(value)


def finite(source: Source) -> Number:
    value = source.real()
    if is_infinite(value):
        raise InputError("a coefficient or constant must be finite")
    return value


def index(source: Source, count: int, what: str) -> int:
    value = source.integer()
    if not 0 <= value < count:
        raise InputError(f"there is no {what} {value}: the header declares {count}")
    return value


def count(source: Source, least: int = 0) -> int:
    value = source.integer()
    if value < least:
        raise InputError(f"this count must be at least {least}, not {value}")
    return value
