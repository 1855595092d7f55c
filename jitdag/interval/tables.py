"""HTML tables of intervals and of results, for Jupyter: small whatever the size of the data."""

from __future__ import annotations

import dataclasses
import html
import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..graph.printing import legible
from .text import interval_text

MAX_ROWS, MAX_COLUMNS = 10, 8
_ELLIPSIS = "\N{MIDLINE HORIZONTAL ELLIPSIS}"


def _escaped(value: Any) -> str:
    # MathJax looks for formulas in HTML too, but not across the border of an element.
    text = html.escape(legible(str(value), 200))
    return text.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _table(caption: str, header: Sequence[Any], rows: Sequence[Sequence[Any]]) -> str:
    def row(cells: Sequence[Any], tag: str) -> str:
        first, *rest = map(_escaped, cells)
        return f"<tr><th>{first}</th>{''.join(f'<{tag}>{cell}</{tag}>' for cell in rest)}</tr>"

    head = f"<thead>{row(header, 'th')}</thead>" if header else ""
    body = "".join(row(cells, "td") for cells in rows)
    return (
        '<table class="tex2jax_ignore mathjax_ignore" style="white-space: nowrap">'
        f'<caption style="caption-side: top; text-align: left">{_escaped(caption)}</caption>'
        f"{head}<tbody>{body}</tbody></table>"
    )


def facts(caption: str, rows: Sequence[Sequence[Any]]) -> str:
    """Rows of a name and a value."""
    return _table(caption, [], rows)


def _picked(count: int, limit: int) -> list[int | None]:
    """The positions to show, with `None` where the middle is left out."""
    if count <= limit:
        return list(range(count))
    return [*range(limit // 2), None, *range(count - limit // 2, count)]


def array_table(x: Any, caption: str = "", columns: Sequence[Any] | None = None) -> str:
    """An `Interval` or an array of floats. The last axis runs across, under the names `columns`."""
    is_interval = hasattr(x, "hull")
    lo, hi = (x.lo, x.hi) if is_interval else (x, x)
    lo, hi = np.asarray(lo), np.asarray(hi)
    if columns is None and lo.ndim < 2:
        lo, hi, columns = lo[..., None], hi[..., None], [""]
    across = _picked(lo.shape[-1], MAX_COLUMNS)
    digits = 17 if len(across) == 1 else 10

    def cell(index: tuple[Any, ...]) -> str:
        a, b = lo[index].item(), hi[index].item()
        return interval_text(a, b, digits) if is_interval else repr(a)

    rows = []
    for k in _picked(int(np.prod(lo.shape[:-1])), MAX_ROWS):
        if k is None:
            rows.append([_ELLIPSIS] * (len(across) + 1))
            continue
        index = np.unravel_index(k, lo.shape[:-1]) if lo.ndim > 1 else ()
        cells = [_ELLIPSIS if j is None else cell((*index, j)) for j in across]
        rows.append([", ".join(map(str, index)), *cells])
    header = [_ELLIPSIS if j is None else j if columns is None else columns[j] for j in across]
    return _table(caption, [] if header == [""] else ["", *header], rows)


def search_result(result: Any) -> str:
    """The status and the single figures, then each set of boxes, with a column for each variable."""
    names = [variable.name for variable in result.variables]
    listed, below = [], []
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    fields |= {name: getattr(result, name, None) for name in ("volume", "caveat")}
    for name, value in fields.items():
        if value is None or name in ("variables", "stats", "history", "tolerances", "bounds"):
            continue
        if name == "caveat" and not value:
            continue
        if name == "reasons":
            listed += [[why, f"{count:,} undecided"] for why, count in Counter(value).items()]
            continue
        if np.ndim(value) == 2:
            listed.append([name, f"{len(value):,} box" + "es" * (len(value) != 1)])
        elif not np.ndim(value):
            listed.append([name, value])
        if np.ndim(value) and np.size(value) and np.shape(value)[-1] == len(names):
            below.append(array_table(value, name, names))
    return facts(f"Result of {result.kind}", listed) + "".join(below)


def contraction(result: Any) -> str:
    infeasible = np.asarray(result.infeasible)
    caption = f"Contraction: {infeasible.sum():,} of {infeasible.size:,} proved infeasible"
    return array_table(result.boxes, caption, [variable.name for variable in result.variables])


def estimators(bounds: Any) -> str:
    """The coefficients of linear or quadratic bounds."""
    arrays = {"center": bounds.center}
    for side, part in itertools.product(("lower", "upper"), ("constant", "linear", "quadratic")):
        arrays[f"{side}.{part}"] = getattr(getattr(bounds, side), part)
    shown = {name: np.asarray(array) for name, array in arrays.items() if array is not None}
    options: dict[str, Any] = {"separator": ", ", "threshold": 30, "edgeitems": 2}
    rows = [[name, " ".join(np.array2string(a, **options).split())] for name, a in shown.items()]
    return _table("Bounds in d = x - center, rounded for display", [], rows)
