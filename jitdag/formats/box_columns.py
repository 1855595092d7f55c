"""Which column of a table holds which bound, going by its header."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence

from ..errors import InputError
from .text import plain, quoted

_SIDE_WORDS = (
    ("lo", "low", "lower", "lb", "min", "inf", "l"),
    ("hi", "high", "upper", "ub", "max", "sup", "u"),
)


def _heading(cell: str) -> str:
    """A heading without its unit, its punctuation, and the quote that keeps it from being a formula."""
    cell = plain(unicodedata.normalize("NFC", cell))
    return re.sub(r"[\s_.\-']", "", re.sub(r"\s[(\[].*[)\]]$", "", cell))


def _words(text: str) -> tuple[str, ...]:
    """What is left of a name however it was typed or encoded."""
    return tuple(re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKD", text).casefold()))


def _own_heading(names: Sequence[str], bound: int) -> str:
    return f"{names[bound // 2]}_{('lo', 'hi')[bound % 2]}"


def _meanings(names: Sequence[str], fold: Callable[[str], str]) -> dict[str, int | None]:
    """The bound that each heading stands for; `None` if it could be one of several."""
    meanings: dict[str, int | None] = {}
    for (k, name), side in itertools.product(enumerate(names), (0, 1)):
        # A name may end in what looks like a unit, which `name_lo` has in its middle.
        stems, bound = {fold(_heading(name)), fold(_heading(name + "_"))}, 2 * k + side
        for word, stem in itertools.product(_SIDE_WORDS[side], stems):
            for spelling in (word, word.title(), word.upper()):
                for heading in (stem + spelling, spelling + stem):
                    meanings[heading] = bound if meanings.get(heading, bound) == bound else None
    return meanings


def exact_columns(header: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """The columns of lo and hi of each variable in turn, if each has the heading that we write."""
    columns: dict[str, list[int]] = {}
    for column, cell in enumerate(header):
        columns.setdefault(cell, []).append(column)
    headings = (_own_heading(names, bound) for bound in range(2 * len(names)))
    found = [columns.get(heading) or columns.get("'" + heading, []) for heading in headings]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else None


def named_columns(header: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """The same from headings like `x_lo` or `min x`, whose typographic signs were made plain."""
    own = {_own_heading(names, bound): bound for bound in range(2 * len(names))}
    if any(plain(heading) in own for heading in own if plain(heading) != heading):
        return None  # the names differ in typography alone, so only `exact_columns` can tell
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


def column_of(header: Sequence[str], name: str, names: Sequence[str]) -> tuple[int, int] | None:
    """The columns of lo and hi of one of the names; the same one twice if it is headed just so."""
    spellings: list[Callable[[str], str]] = [
        str,
        plain,
        _heading,
        lambda text: _heading(text).lower(),
    ]
    for spelled in spellings:
        if any(spelled(other) == spelled(name) for other in names if other != name):
            break
        found = [k for k, cell in enumerate(header) if cell and spelled(cell) == spelled(name)]
        if len(found) > 1:
            raise InputError(f"the column {quoted(header[found[1]])} repeats an earlier one")
        if found:
            return found[0], found[0]
    meanings = _meanings(list(dict.fromkeys([name, *names])), str)
    ends = [
        [k for k, cell in enumerate(header) if meanings.get(_heading(cell)) == end]
        for end in (0, 1)
    ]
    return (ends[0][0], ends[1][0]) if len(ends[0]) == len(ends[1]) == 1 else None


def check_order(header: Sequence[str], names: Sequence[str]) -> None:
    """Columns are about to be taken in order; refuse a header that says that they are not."""
    known, spelled = set(names), list(map(_words, names))
    variables = set(spelled)
    lengths = sorted(set(map(len, variables)) - {0}, reverse=True)
    for column, cell in enumerate(header):
        words = set(re.findall(r"[a-z]{2,}", cell.lower()))
        is_other_variable = cell in known and cell != names[column // 2]
        parts = _words(cell)
        for length in lengths:  # `x_1 from` names x_1, not x
            if named := variables & {parts[k : k + length] for k in range(len(parts))}:
                is_other_variable |= spelled[column // 2] not in named
                break
        if is_other_variable or words.intersection(_SIDE_WORDS[1 - column % 2]):
            raise InputError(
                f"the column {quoted(cell)} is out of order; name the columns like "
                f"{quoted(_own_heading(names, 0))}, or give lo and hi for each variable in turn"
            )
