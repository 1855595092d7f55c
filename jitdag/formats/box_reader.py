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
from .decimals import doubles_around
from .limits import MAX_BOX_TEXT_BYTES
from .text import decode, file_errors, plain, quoted, read_bytes

_NUMBER = re.compile(
    r"[+-]?(?:(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:e[+-]?[0-9]{1,4})?|inf|infinity|oo|∞)", re.I
)
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_SIDE_WORDS = (
    ("lo", "low", "lower", "lb", "min", "inf", "l"),
    ("hi", "high", "upper", "ub", "max", "sup", "u"),
)
_SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",", _SPACES)
Row = tuple[int, list[str]]


@nearest
def read_boxes(path: str, names: Sequence[str]) -> Interval:
    """Boxes of shape `(k, n)` for the variables of these names."""
    if not names:
        raise InputError(f"{path}: boxes were given, but there are no variables")
    with file_errors(path, "read"), open(path, "rb") as file:
        is_npy = file.seekable() and file.read(6) == b"\x93NUMPY"
        data = b"" if is_npy else read_bytes(path, MAX_BOX_TEXT_BYTES)
    boxes = (
        _npy(path, len(names)) if is_npy else _Table(plain(decode(data, path)), path, names).boxes()
    )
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
    kept = ("" if line.lstrip().startswith("#") else line for line in lines)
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
    sample = text[: 1 << 20].lstrip().split("\n", 200)[:200]

    def score(separator: str) -> int:
        try:
            rows = [cells for _, cells in _rows(iter(sample), separator, path) if len(cells) > 1]
        except InputError:
            return -1
        counts = [sum(_NUMBER.fullmatch(cell) is not None for cell in cells) for cells in rows]
        return sum(count > 1 for count in counts) * 10**6 - sum(map(len, rows)) + sum(counts)

    return max(_SEPARATORS, key=score)


def _heading(cell: str) -> str:
    """A heading without its unit, its punctuation, and the quote that keeps it from being a formula."""
    return re.sub(r"[\s_.\-']", "", re.sub(r"\s[(\[].*[)\]]$", "", cell))


class _Table:
    def __init__(self, text: str, path: str, names: Sequence[str]) -> None:
        self._path, self._names = path, names
        self._rows = _rows(io.StringIO(text), _separator(text, path), path)
        self._ends = functools.lru_cache(1 << 16)(self._cell_ends)
        self._line = 0
        #: The first cell with a point, with a comma, and with a comma that cannot mark thousands.
        self._seen: dict[str, tuple[int, str]] = {}

    def _error(self, message: str, line: int = 0) -> InputError:
        return InputError(f"{self._path}, line {line or self._line}: {message}")

    def _named_columns(self, header: list[str]) -> list[int] | None:
        """The column of each bound, if the header has names like `x_lo` or `min x`."""
        for fold in (str, str.lower):
            meanings: dict[str, int] = {}
            for (k, name), side in itertools.product(enumerate(self._names), (0, 1)):
                stem = fold(_heading(name))
                for word in _SIDE_WORDS[side]:
                    for spelling in (word, word.title(), word.upper()):
                        for heading in (stem + spelling, spelling + stem):
                            meanings.setdefault(heading, 2 * k + side)
            exact = {f"{name}_{end}": 2 * k + side for k, name in enumerate(self._names)
                     for side, end in enumerate(("lo", "hi"))}  # fmt: skip
            found: dict[int, int] = {}
            for column, cell in enumerate(header):
                bound = exact.get(cell, meanings.get(fold(_heading(cell))))
                if bound is not None and found.setdefault(bound, column) != column:
                    raise self._error(f"the column {quoted(cell)} repeats an earlier one")
            if len(found) == 2 * len(self._names):
                return [found[bound] for bound in range(len(found))]
        if found:
            bound = next(k for k in itertools.count() if k not in found)
            heading = f"{self._names[bound // 2]}_{('lo', 'hi')[bound % 2]}"
            raise self._error(f"the header has no column {quoted(heading)}")
        return None

    def _check_order(self, header: list[str]) -> None:
        """Columns are about to be taken in order; refuse a header that says that they are not."""
        for column, cell in enumerate(header):
            words = set(re.findall(r"[a-z]{2,}", cell.lower()))
            other_variable = (
                cell in self._names and cell != self._names[min(column // 2, len(self._names) - 1)]
            )
            if other_variable or words.intersection(_SIDE_WORDS[1 - column % 2]):
                raise self._error(
                    f"the column {quoted(cell)} is out of order; name the columns like "
                    f"{quoted(self._names[0] + '_lo')}, or give lo and hi for each variable in turn"
                )

    def _cell_ends(self, cell: str) -> tuple[float, float]:
        if len(cell) > 1000 or not _NUMBER.fullmatch(cell):
            raise InputError(f"{quoted(cell)} is not a number" if cell else "the cell is empty")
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

    def boxes(self) -> Interval:
        width, header_line = 2 * len(self._names), 0
        header: list[str] = []
        for first in self._rows:
            numbers = sum(_NUMBER.fullmatch(cell) is not None for cell in first[1])
            if (
                numbers > 1
                or (numbers and len(first[1]) == width > 2)
                or _NUMBER.fullmatch(first[1][0])
            ):
                break
            if len(first[1]) >= len(header):  # not a title above it, nor a note below
                header_line, header = first
        else:
            return trusted(np.empty((0, 0)), np.empty((0, 0)))
        self._line = header_line
        named = self._named_columns(header) if len(header) > 1 else None
        margin = next(k for k, cell in enumerate(first[1]) if cell)
        if named is None and len(header) == margin + width:
            self._check_order(header[margin:])
        columns = named or list(range(margin, margin + width))
        shortest, longest = max(columns) + 1, len(header) if named else margin + width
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
        self._check_commas()
        pairs = np.frombuffer(ends).reshape(-1, len(self._names), 2)
        return trusted(pairs[..., 0], pairs[..., 1])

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
