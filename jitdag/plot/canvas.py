"""What all plots share: axes, colours, labels that stay text, and rectangles in any number."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..boxes import as_boxes
from ..engine.fpstate import nearest
from ..errors import InputError
from ..extras import optional
from ..graph.printing import legible
from ..interval import Interval

BLUE, ORANGE, GREEN, RED, GREY, INK = (
    "#2b7bba",
    "#f0a030",
    "#2a9d6f",
    "#c8452f",
    "#b5b9c0",
    "#20242b",
)
PALE_BLUE = "#9cc8ec"
#: More rectangles than this are painted as one image.
MAX_PATCHES = 20_000
#: matplotlib overflows on the way to larger coordinates.
FAR = 1e290


def axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    return optional("matplotlib.pyplot").subplots(layout="constrained")[1]


def label_axes(ax: Any, x: str, y: str) -> None:
    ax.set_xlabel(legible(x, 60), parse_math=False, usetex=False)
    ax.set_ylabel(legible(y, 60), parse_math=False, usetex=False)


def legend(ax: Any) -> None:
    """Above the axes, where it hides nothing and needs no search among a million boxes."""
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
        place |= {"handlelength": 1.2, "columnspacing": 1.0}
        formatter = ax.yaxis.get_major_formatter()
        formatter.set_locs(ax.get_yticks())
        if formatter.get_offset():  # such as 1e6, which is printed where the legend would be
            place["borderaxespad"] = 1.4
        made = ax.legend(handles, labels, ncols=3, frameon=False, fontsize="small", **place)
        for text in made.get_texts():
            text.set(parse_math=False, usetex=False)


def side_index(side: Any, names: Sequence[str]) -> int:
    """The position of a variable that is given as itself, by name or by position."""
    name = getattr(side, "name", side)
    if isinstance(name, numbers.Integral) and -len(names) <= int(name) < len(names):
        return int(name) % len(names)
    if isinstance(name, str) and name in names:
        return names.index(name)
    raise InputError(f"{side!r} is not one of the {len(names)} variables, or a position among them")


def chosen_sides(sides: Any, names: Sequence[str]) -> list[int]:
    if not names:
        raise InputError("there is no variable to draw")
    if sides is None:
        return list(range(min(len(names), 2)))
    listed = list(sides) if isinstance(sides, list | tuple) else [sides]
    if len(listed) not in (1, 2):
        raise InputError(f"sides must name one or two variables, not {len(listed)}")
    return [side_index(side, names) for side in listed]


def span(side: Interval) -> tuple[float, float]:
    """The stretch of an axis that shows all finite ends, with room for any infinite ones."""
    ends = np.concatenate([side.lo, side.hi])
    near = ends[np.abs(ends) < FAR]
    lo, hi = (near.min(), near.max()) if near.size else (0.0, 0.0)
    room = (hi - lo) / 4 or max(abs(lo), 1.0)
    return lo - room * (ends <= -FAR).any(), hi + room * (ends >= FAR).any()


def rectangles(
    ax: Any, x: Interval, y: Interval, color: Any, label: str | None, **style: Any
) -> None:
    """Draw `x[k]` by `y[k]`. However thin one is, it shows; an unbounded one runs off the axes."""
    kept = ~(x.is_empty | y.is_empty)
    if not kept.any():
        return
    x, y = x[kept], y[kept]
    (left, right), (bottom, top) = spans = span(x), span(y)
    ends = []
    for side, (lo, hi) in zip((x, y), spans, strict=True):
        beyond = 100 * (hi - lo)
        ends += [side.lo.clip(lo - beyond, hi + beyond), side.hi.clip(lo - beyond, hi + beyond)]
    x0, x1, y0, y1 = ends
    if len(x) > MAX_PATCHES:
        from .raster import BoxImage

        ax.add_image(
            BoxImage(ax, ends, color, zorder=style.get("zorder", 1), alpha=style.get("alpha"))
        )
    else:
        corners = np.stack([x0, y0, x1, y0, x1, y1, x0, y1], axis=-1).reshape(-1, 4, 2)
        outline = 0.8 * np.array(optional("matplotlib.colors").to_rgb(color)) ** 2
        style = {"facecolor": color, "edgecolor": outline, "linewidth": 0.3, **style}
        patches = optional("matplotlib.collections").PolyCollection(corners, **style)
        ax.add_collection(patches, autolim=False)
    if label:
        ax.fill([], [], color=color, alpha=style.get("alpha"), label=label)
    ax.update_datalim([(left, bottom), (right, top)])
    ax.autoscale_view()


def marks(ax: Any, x: np.ndarray, y: np.ndarray, label: str | None, **style: Any) -> None:
    """A marker at each point that can be drawn; small ones if there are many."""
    near = (np.abs(x) < FAR) & (np.abs(y) < FAR)
    if near.any():
        size = 5 if len(x) < 200 else 2 if len(x) < 2000 else 1
        style = {"markersize": size, "rasterized": len(x) > 10_000, **style}
        ax.plot(x[near], y[near], linestyle="", label=label, **style)


def require(result: Any, attribute: str, search: str) -> None:
    if not hasattr(result, attribute):
        raise TypeError(f"expected a result of jitdag.{search}, not {type(result).__name__}")


def projected(batch: Interval, sides: Sequence[int]) -> tuple[Interval, Interval]:
    """Two sides of each box; with one side, the second is a band of height one."""
    x = batch[:, sides[0]]
    return x, batch[:, sides[1]] if len(sides) == 2 else Interval(np.zeros(len(x)), 1.0)


def label_sides(ax: Any, names: Sequence[str], sides: Sequence[int]) -> None:
    label_axes(ax, names[sides[0]], names[sides[1]] if len(sides) == 2 else "")
    if len(sides) == 1:
        ax.set(yticks=[], ylim=(-1, 2))
    legend(ax)


@nearest
def boxes(
    batch: Any,
    sides: Any = None,
    *,
    color: Any = PALE_BLUE,
    label: str | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw any boxes.

    Parameters
    ----------
    batch : Interval `(..., n)` or array-like `(..., n, 2)`
    sides : one or two positions, optional
        What to project on; by default the first two.
    color, label, **style
        For matplotlib's `PolyCollection`.
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> ax = jd.plot.boxes(jd.grid([[0, 1], [0, 1]], 3), label="grid")
    """
    checked = as_boxes(batch, None).checked()
    chosen = chosen_sides(sides, [f"side {k}" for k in range(checked.shape[-1])])
    flat = checked.reshape(-1, checked.shape[-1])
    ax = axes(ax)
    rectangles(ax, *projected(flat[~flat.is_empty.any(axis=1)], chosen), color, label, **style)
    legend(ax)
    return ax
