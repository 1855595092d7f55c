"""Which column of a table holds which bound, going by its header."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence

from ..errors import InputError
from .text import quoted

_SIDE_WORDS = (
    ("lo", "low", "lower", "lb", "min", "inf", "l"),
    ("hi", "high", "upper", "ub", "max", "sup", "u"),
)


def _heading(cell: str) -> str:
    """A heading without its unit, its punctuation, and the quote that keeps it from being a formula."""
    return re.sub(r"[\s_.\-']", "", re.sub(r"\s[(\[].*[)\]]$", "", cell))


def _own_heading(names: Sequence[str], bound: int) -> str:
    return f"{names[bound // 2]}_{('lo', 'hi')[bound % 2]}"


def _meanings(names: Sequence[str], fold: Callable[[str], str]) -> dict[str, int | None]:
    """The bound that each heading stands for; `None` if it could be one of several."""
    meanings: dict[str, int | None] = {}
    for (k, name), side in itertools.product(enumerate(names), (0, 1)):
        stem, bound = fold(_heading(name)), 2 * k + side
        for word in _SIDE_WORDS[side]:
            for spelling in (word, word.title(), word.upper()):
                for heading in (stem + spelling, spelling + stem):
                    meanings[heading] = bound if meanings.get(heading, bound) == bound else None
    return meanings


def named_columns(header: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """The columns of lo and hi of each variable in turn, from headings like `x_lo` or `min x`."""
    own = {_own_heading(names, bound): bound for bound in range(2 * len(names))}
    for fold in (str, str.lower):
        meanings = _meanings(names, fold)
        found: dict[int, int] = {}
        for column, cell in enumerate(header):
            bound = own.get(cell.removeprefix("'"), meanings.get(fold(_heading(cell))))
            if bound is not None and found.setdefault(bound, column) != column:
                raise InputError(f"the column {quoted(cell)} repeats an earlier one")
        if len(found) == len(own):
            return [found[bound] for bound in range(len(own))]
    if found:
        missing = next(heading for heading, bound in own.items() if bound not in found)
        raise InputError(f"the header has no column {quoted(missing)}")
    return None


def check_order(header: Sequence[str], names: Sequence[str]) -> None:
    """Columns are about to be taken in order; refuse a header that says that they are not."""
    known = set(names)
    for column, cell in enumerate(header):
        words = set(re.findall(r"[a-z]{2,}", cell.lower()))
        is_other_variable = cell in known and cell != names[column // 2]
        if is_other_variable or words.intersection(_SIDE_WORDS[1 - column % 2]):
            raise InputError(
                f"the column {quoted(cell)} is out of order; name the columns like "
                f"{quoted(_own_heading(names, 0))}, or give lo and hi for each variable in turn"
            )
