"""Rows of intervals as CSV or .npy, written piece by piece."""

from __future__ import annotations

import csv
import io
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import numpy as np

from ..interval import Interval
from .decimals import outward_all
from .text import file_errors

STDOUT = "-"
_CELLS_AT_ONCE = 1 << 17


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole. A pipe or device is written directly."""
    with file_errors(path, "write"):
        if path == STDOUT:
            yield sys.stdout.buffer
            return
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as file:
                yield file
            return
        target = os.path.realpath(path)
        partial = f"{target}.{os.getpid()}.part"
        try:
            with open(partial, "xb") as file:
                yield file
            os.replace(partial, target)
        finally:
            with suppress(OSError):
                os.remove(partial)


def _inert(heading: str) -> str:
    """A spreadsheet would run a cell that begins like a formula; our reader would skip `#`."""
    return "'" + heading if heading.lstrip().startswith(("=", "+", "-", "@", "#")) else heading


@contextmanager
def interval_table(
    path: str, names: Sequence[str], rows: int, labels: Sequence[str] = ()
) -> Iterator[Callable[..., None]]:
    """A function that appends intervals of shape `(k, len(names))`, and in CSV their labels.

    `labels` are the headings of those first columns. Their cells are words, for all rows or by row.
    """
    is_npy = path.lower().endswith(".npy")
    separator = "\t" if path.lower().endswith(".tsv") else ","

    def append(intervals: Interval, words: Any = ()) -> None:
        words = np.broadcast_to(np.asarray(words, str), (len(intervals), len(labels)))
        step = 1 + _CELLS_AT_ONCE // (len(names) + 1)
        for start in range(0, len(intervals), step):
            part = intervals[start : start + step]
            if is_npy:
                file.write(np.stack([part.lo, part.hi], axis=-1).astype("<f8").tobytes())
                continue
            cells = np.stack([outward_all(part.lo, -1), outward_all(part.hi, 1)], axis=-1)
            rows = zip(
                words[start : start + step].tolist(),
                cells.reshape(len(part), -1).tolist(),
                strict=True,
            )
            lines = (separator.join(first + rest) + "\n" for first, rest in rows)
            file.write("".join(lines).encode())

    with replacing(path) as file:
        if is_npy:
            layout = {"descr": "<f8", "fortran_order": False, "shape": (rows, len(names), 2)}
            np.lib.format.write_array_header_1_0(file, layout)
        else:
            headings = [_inert(f"{name}_{end}") for name in names for end in ("lo", "hi")]
            header = io.StringIO()
            # Semicolons are quoted too, since some spreadsheets split at them.
            quoting: Any = csv.QUOTE_ALL if ";" in "".join(names) else csv.QUOTE_MINIMAL
            writer = csv.writer(header, delimiter=separator, lineterminator="\n", quoting=quoting)
            writer.writerow([*labels, *headings])
            file.write(header.getvalue().encode())
        yield append
