"""Batches of boxes from .npy files, and from tables as people and spreadsheets save them."""

from __future__ import annotations

import csv
import functools
import io
import itertools
import math
import re
import warnings
from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from ..boxes import as_boxes
from ..engine.fpstate import nearest
from ..errors import InputError
from ..interval import Interval, trusted
from .box_columns import check_order, exact_columns, named_columns
from .decimals import doubles_around
from .limits import MAX_BOX_TEXT_BYTES
from .text import decode, file_errors, plain, quoted, read_bytes

_NUMBER = re.compile(
    r"[+-]?(?:(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:e[+-]?[0-9]{1,4})?|inf|infinity|oo|∞)", re.I
)
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
# What spreadsheets and data frames write in place of a number. Such a row is no comment or header.
_FAILED = r"#?N/[ADV]|#NV|#[^\W_a-z][^\sa-z]{1,12}[!?]|##+|(?i:nan|n/?a|null|none)"
_COMMENT = re.compile(rf"\s*(?!(?:{_FAILED})[\s,;|]+[-+.#\d])(?:#|```)")
_TOTAL = re.compile(r"(?:grand |sub-?)?totals?:?|sum:?|summe:?|gesamt:?", re.I)
MAX_HEAD_LINES, _HEAD_CHARACTERS = 200, 1 << 18
_SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", _SPACES)
Row = tuple[int, list[str]]


@nearest
def read_boxes(path: str, names: Sequence[str]) -> Interval:
    """Boxes of shape `(k, n)` for the variables of these names."""
    if not names:
        raise InputError(f"{path}: boxes were given, but there are no variables")
    with file_errors(path, "read"), open(path, "rb") as file:
        is_npy = file.seekable() and file.read(6) == b"\x93NUMPY"
        data = b"" if is_npy else read_bytes(path, MAX_BOX_TEXT_BYTES)
    boxes = _npy(path, len(names)) if is_npy else Table(decode(data, path), path, names).boxes()
    if not len(boxes):
        raise InputError(
            f"{path}: found no boxes; a row has lo and hi for each of {len(names)} variable(s)"
        )
    return boxes


def _npy(path: str, n: int) -> Interval:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Mapping checks the header against the file's size before anything is allocated.
            ends = np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
    except Exception as error:  # NumPy parses the header as Python, and lets many kinds through
        raise InputError(f"{path}: cannot read this .npy file: {error!s:.200}") from None
    if ends.dtype.kind not in "fiu":
        raise InputError(f"{path}: the array must hold real numbers, not {ends.dtype}")
    if ends.shape[-2:] != (n, 2) and not (ends.ndim == 2 and ends.shape[1] == 2 * n):
        raise InputError(
            f"{path}: the array must have shape (boxes, {n}, 2) or (boxes, {2 * n}), not {ends.shape}"
        )
    return as_boxes(ends.reshape(-1, n, 2), n, f"{path}: the box").checked()


def _rows(lines: Iterator[str], separator: str, path: str) -> Iterator[Row]:
    """The line number and cells of each row that is neither blank nor a comment."""
    kept = ("" if _COMMENT.match(line) else line for line in lines)
    if separator == _SPACES:
        kept = (line.strip().replace("\t", " ") for line in kept)
    reader = csv.reader(kept, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def _separator(text: str, path: str) -> str:
    """The one that cuts the first lines into the most numbers; a comma may be a decimal one."""
    sample = text[:_HEAD_CHARACTERS].lstrip().split("\n")[:MAX_HEAD_LINES]

    def score(separator: str) -> int:
        try:
            rows = [cells for _, cells in _rows(iter(sample), separator, path) if len(cells) > 1]
        except InputError:
            return -1
        counts = [sum(_NUMBER.fullmatch(cell) is not None for cell in cells) for cells in rows]
        return sum(count > 1 for count in counts) * 10**6 - sum(map(len, rows)) + sum(counts)

    return max(SEPARATORS, key=score)


def is_number(cell: str) -> bool:
    """Or what stands in the place of one that failed."""
    return bool(_NUMBER.fullmatch(cell) or re.fullmatch(_FAILED, cell))


class Table:
    def __init__(self, text: str, path: str, names: Sequence[str]) -> None:
        self._path, self._names = path, names
        #: The first lines as they are, since a name may hold a typographic sign.
        self._verbatim = text[:_HEAD_CHARACTERS].split("\n")[:MAX_HEAD_LINES]
        text = plain(text)
        self._separator = self._choose_separator(text)
        self._rows = _rows(io.StringIO(text), self._separator, path)
        self._head = text[:_HEAD_CHARACTERS].split("\n")[:MAX_HEAD_LINES]
        self._ends = functools.lru_cache(1 << 16)(self._cell_ends)
        self._line = 0
        #: The first cell with a point, with a comma, and with a comma that cannot mark thousands.
        self._seen: dict[str, tuple[int, str]] = {}

    def _choose_separator(self, text: str) -> str:
        return _separator(text, self._path)

    def _error(self, message: str, line: int = 0) -> InputError:
        return InputError(f"{self._path}, line {line or self._line}: {message}")

    def _cell_ends(self, cell: str) -> tuple[float, float]:
        if len(cell) > 1000 or not _NUMBER.fullmatch(cell):
            hint = "; remove the thousands marks" * bool(
                re.fullmatch(r"[-+\d]+([., ']\d{3})[\d., ']*", cell)
            )
            raise InputError(
                f"{quoted(cell)} is not a number{hint}" if cell else "the cell is empty"
            )
        for kind in ".,":
            if kind in cell:
                self._seen.setdefault(kind, (self._line, cell))
        if "," in cell and not _THOUSANDS.fullmatch(cell):
            self._seen.setdefault("decimal comma", (self._line, cell))
        return doubles_around(
            re.sub("(?i)oo|∞", "inf", cell) if cell[-1] > "9" else cell.replace(",", ".")
        )

    def _check_commas(self) -> None:
        if "," in self._seen and ("." in self._seen or "decimal comma" not in self._seen):
            line, cell = self._seen[","]
            raise self._error(
                f"the comma in {quoted(cell)} may be a decimal comma or mark thousands; "
                "write all numbers with a decimal point and no thousands mark",
                line,
            )

    def _is_data(self, cells: list[str]) -> bool:
        """Whether a row was meant as a box, however badly. A title may have one number in it."""
        numeric = list(map(is_number, cells))
        is_full = len(cells) == 2 * len(self._names) and self._separator != _SPACES
        return numeric[0] or sum(numeric) > 1 or (any(numeric) and is_full)

    def _commented_headers(self, first: Row) -> list[Row]:
        """NumPy's savetxt writes its header as a comment."""
        comments = (line.lstrip("# ") if line[:1] == "#" else "" for line in self._head[: first[0]])
        return [
            row
            for row in _rows(comments, self._separator, self._path)
            if len(row[1]) == len(first[1])
        ]

    def _header(self, above: list[Row], first: Row) -> tuple[list[int] | None, int]:
        """The columns of the bounds, if a row above the first box names them, and that row's width."""
        full = self._commented_headers(first)
        candidates = [row for row in above + full if len(row[1]) > 1][-MAX_HEAD_LINES:]
        verbatim = dict(_rows(iter(self._verbatim[: first[0] - 1]), self._separator, self._path))
        try:
            for line, cells in sorted(candidates, key=lambda row: -len(row[1])):
                # A no-break space may have been a separator.
                written = verbatim[line] if len(verbatim.get(line, ())) == len(cells) else cells
                if named := exact_columns(written, self._names):
                    return named, len(cells)
            for self._line, cells in sorted(candidates, key=lambda row: -len(row[1])):  # noqa: B020
                if named := named_columns(cells, self._names):
                    return named, len(cells)
            for self._line, cells in above:  # noqa: B020
                if len(cells) == len(first[1]):
                    check_order(cells[-2 * len(self._names) :], self._names)
        except InputError as error:
            raise self._error(str(error)) from None
        return None, 0

    def boxes(self) -> Interval:
        width, above = 2 * len(self._names), []
        for first in self._rows:
            if self._is_data(first[1]):
                break
            above.append(first)
            if len(above) > MAX_HEAD_LINES:
                raise self._error("there is no row of numbers up to here", first[0])
        else:
            return trusted(np.empty((0, 0)), np.empty((0, 0)))
        named, header_width = self._header(above, first)
        margin = next(k for k, cell in enumerate(first[1]) if cell)
        columns = named or list(range(margin, margin + width))
        shortest, longest = max(columns) + 1, header_width if named else margin + width
        ends = array("d")
        for self._line, cells in itertools.chain([first], self._rows):  # noqa: B020
            if not shortest <= len(cells) <= longest or (not named and any(cells[:margin])):
                wanted = (
                    f"the header has {longest}"
                    if named
                    else f"{width} are needed: lo and hi for each variable"
                )
                raise self._error(
                    f"this row has {len(cells) - margin * (not named)} cell(s), but {wanted}"
                )
            self._append(ends, cells, columns)
        self._check_end(cells if len(ends) > width else [])
        pairs = np.frombuffer(ends).reshape(-1, len(self._names), 2)
        return trusted(pairs[..., 0], pairs[..., 1])

    def _check_end(self, last: list[str]) -> None:
        # A spreadsheet's last row may add up the columns, and then looks like one more box.
        if label := next(filter(_TOTAL.fullmatch, last), None):
            raise self._error(
                f"the row {quoted(label)} looks like a sum of the others; remove or rename it"
            )
        self._check_commas()

    def _append(self, ends: array[float], cells: list[str], columns: list[int]) -> None:
        for k in range(0, len(columns), 2):
            try:
                lo = self._ends(cells[column := columns[k]])[0]
                hi = self._ends(cells[column := columns[k + 1]])[1]
            except InputError as error:
                raise InputError(
                    f"{self._path}, line {self._line}, column {column + 1}: {error}"
                ) from None
            if not (lo <= hi and lo < math.inf and hi > -math.inf) and (lo, -hi) != (
                math.inf,
                math.inf,
            ):
                shown = ", ".join(quoted(cells[columns[k + side]])[1:-1] for side in (0, 1))
                cause = (
                    "the lower bound is above the upper" if lo > hi else "no real number is in it"
                )
                raise self._error(f"{quoted(self._names[k // 2])} is in [{shown}]: {cause}")
            ends.extend((lo, hi))
