"""Named columns of numbers from a table, by the rules of the box reader."""

from __future__ import annotations

import itertools
from array import array
from collections.abc import Sequence

import numpy as np

from ..engine.fpstate import nearest
from ..errors import InputError
from ..interval import Interval, trusted
from .box_columns import column_of
from .box_reader import MAX_HEAD_LINES, SEPARATORS, Row, Table, is_number
from .limits import MAX_BOX_TEXT_BYTES
from .text import decode, file_errors, quoted, read_bytes

#: The characters and the lines in which a header may settle the separator.
_HEAD, _HEAD_LINES = 1 << 16, 20


class Columns(Table):
    """The header is the first row that names the most of `names`. It is empty if there is none."""

    @nearest
    def __init__(self, path: str, names: Sequence[str]) -> None:
        with file_errors(path, "read"):
            text = decode(read_bytes(path, MAX_BOX_TEXT_BYTES), path)
        super().__init__(text, path, names)
        head = list(itertools.islice(self._rows, MAX_HEAD_LINES))
        first = next((row for row in head if self._is_data(row[1])), None)
        if first is None:
            raise InputError(f"{path}: found no row of numbers")
        above = [row for row in head if row[0] < first[0]]
        rows = sorted(above + self._commented_headers(first), key=self._merit, reverse=True)
        self._header_line, self.header = rows[0] if rows else (0, [])
        self._first = first[1]
        self._width = len(first[1])
        self._margin = next(k for k, cell in enumerate(first[1]) if cell)
        # A row with one number may be a title, but not below the header.
        start = self._header_line + 1 if self._merit((0, self.header))[0] else first[0]
        below = (row for row in head if row[0] >= start)
        body = itertools.dropwhile(lambda row: not any(map(is_number, row[1])), below)
        self._rows = itertools.chain(body, self._rows)

    def _choose_separator(self, text: str) -> str:
        """The header has the last word, as the rows may have just one number each."""
        lines = [line.lstrip("# ") for line in text[:_HEAD].lstrip().split("\n")[:_HEAD_LINES]]
        by_numbers = super()._choose_separator(text)
        if len(self._names) == 1 and self._names[0] in lines:
            return "\t"

        def named(separator: str) -> int:
            rows = ({cell.strip('" \r') for cell in line.split(separator)} for line in lines)
            return max(len(cells.intersection(self._names)) for cells in rows)

        others = [separator for separator in SEPARATORS if separator != " "]
        return max([by_numbers, *others], key=named)

    def holds_numbers(self, column: int) -> bool:
        """Going by the first row."""
        return column < len(self._first) and is_number(self._first[column])

    def _merit(self, row: Row) -> tuple[int, int, int]:
        self._line, cells = row
        return sum(self._find(name, cells) is not None for name in self._names), len(cells), -row[0]

    def _is_data(self, cells: list[str]) -> bool:
        if any(cell in self._names for cell in cells):
            return False
        numeric = list(map(is_number, cells))
        return super()._is_data(cells) or (
            any(numeric) and self._separator != " " and len(cells) < 4
        )

    def _find(self, name: str, cells: list[str]) -> tuple[int, int] | None:
        try:
            return column_of(cells, name, self._names)
        except InputError as error:
            raise self._error(str(error)) from None

    def find(self, name: str) -> tuple[int, int] | None:
        """The columns of a name's lower and upper bound: one column twice, unless it has two."""
        self._line = self._header_line
        return self._find(name, self.header)

    def require(self, name: str, advice: str = "") -> tuple[int, int]:
        if (found := self.find(name)) is None:
            has = ", ".join(quoted(cell) for cell in self.header[:12] if cell)
            cause = (
                f"its columns are {has}" if has else "it needs a first row that names the columns"
            )
            raise InputError(f"{self._path} has no column {quoted(name)}: {cause}{advice}")
        return found

    def unnamed(self, count: int) -> list[tuple[int, int]] | None:
        """The columns in order, if there is no header and there are just so many."""
        fits = self._width - self._margin == count and len(self.header) < min(self._width, 2)
        if not fits or any(map(self.find, self._names)):
            return None
        self.header = [""] * self._width
        return [(k, k) for k in range(self._margin, self._width)]

    @nearest
    def read(self, columns: Sequence[tuple[int, int]], names: Sequence[str]) -> Interval:
        """`(rows, columns)` finite intervals. A table can be read only once."""
        places, ends, self._names = [k for pair in columns for k in pair], array("d"), names
        cells: list[str] = []
        for self._line, cells in self._rows:  # noqa: B020
            if not max(places) < len(cells) <= len(self.header):
                raise self._error(
                    f"this row has {len(cells)} cell(s), but the table has {len(self.header)} column(s)"
                )
            self._append(ends, cells, places)
            if not np.isfinite(ends[-len(places) :]).all():
                raise self._error("the numbers must be finite")
        self._check_end(cells if len(ends) > len(places) else [])
        pairs = np.frombuffer(ends).reshape(-1, len(columns), 2)
        return trusted(pairs[..., 0], pairs[..., 1])
