"""The results of many problems, against the parameter that tells them apart."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..engine.fpstate import nearest
from ..errors import InputError
from ..interval import Interval
from .canvas import (
    BLUE,
    GREY,
    ORANGE,
    axes,
    label_axes,
    legend,
    marks,
    rectangles,
    require,
    side_index,
)


def _places(values: Any, count: int) -> Interval:
    places = Interval(np.arange(count) if values is None else values)
    if places.shape not in ((count,), (count, 1)):
        raise InputError(
            f"values must be one parameter's value for each of the {count:,} rows, such as "
            f"values[:, 0]; got shape {places.shape}"
        )
    return places.ravel()


@nearest
def family(result: Any, values: Any = None, side: Any = None, *, ax: Any = None) -> Any:
    """The roots of `solve_many` against a parameter, or the optima of `optimize_many`.

    Parameters
    ----------
    result : ManySolutions or ManyOptima
    values : numbers or Interval `(count,)`, optional
        One parameter's value in each row; by default the row's number.
    side : variable, name or position, optional
        The variable to draw: by default the first of a root, or the value of an optimum.
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> x, a = jd.variables("x a")
    >>> values = np.linspace(-1, 1, 20)[:, None]
    >>> roots = jd.solve_many(jd.Problem([x], [[-9, 9]], [x**2 == a], parameters=[a]), values)
    >>> ax = jd.plot.family(roots, values)
    """
    require(result, "pending_index", "solve_many or optimize_many")
    names, places = [v.name for v in result.variables], _places(values, len(result))
    if hasattr(result, "value") and side is None:
        name, is_open = "optimum", result.status != "optimal"
        layers = [(places[is_open], result.value[is_open], ORANGE, "not closed")]
        layers += [(places[~is_open], result.value[~is_open], BLUE, "optimal")]
    else:
        k = side_index(0 if side is None else side, names)
        kinds = [("pending", GREY), ("undecided", ORANGE), ("proved", BLUE), ("boxes", BLUE)]
        name, layers = names[k], []
        for kind, color in (pair for pair in kinds if hasattr(result, pair[0])):
            rows, label = getattr(result, f"{kind}_index"), kind.replace("boxes", "candidates")
            layers.append((places[rows], getattr(result, kind)[:, k], color, label))
    ax = axes(ax)
    for x, y, color, label in layers:
        rectangles(ax, x, y, color, None, edgecolor=color, linewidth=0.8)
        label = f"{label} ({np.count_nonzero(~y.is_empty):,})"
        marks(ax, x.mid, y.mid, label, marker="o", color=color, zorder=2 + (color == ORANGE))
    label_axes(ax, "row" if values is None else str(getattr(values, "name", "parameter")), name)
    legend(ax)
    return ax
