"""A function along one variable: the enclosures round it, and its estimators."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..boxes import as_boxes, single_box
from ..engine.fpstate import nearest
from ..errors import InputError
from ..extras import optional
from ..function import Function
from ..interval import Interval
from .canvas import (
    BLUE,
    FAR,
    GREEN,
    INK,
    ORANGE,
    PALE_BLUE,
    RED,
    axes,
    label_axes,
    legend,
    rectangles,
    require,
    side_index,
)

_SAMPLES = 601


def _component(function: Function, output: int) -> Function:
    if not isinstance(function, Function):
        raise TypeError(f"expected a Function, not {type(function).__name__}")
    if not -len(function.exprs) <= output < len(function.exprs):
        raise InputError(f"output {output} is not among the function's {len(function.exprs)}")
    return Function(function.exprs[output], function.variables) if function._shape else function


def _line(through: np.ndarray, side: int, lo: float, hi: float) -> np.ndarray:
    points = np.tile(through, (_SAMPLES, 1))
    points[:, side] = np.linspace(lo, hi, _SAMPLES)
    return points


def _drawable(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < FAR, values, np.nan)


def _curve(function: Function, points: np.ndarray) -> np.ndarray:
    """The values along a line, with a gap wherever a pole or a jump may be."""
    joined = function.continuous(Interval(points[:-1]) | points[1:])
    return np.where([True, *joined], _drawable(function(points)), np.nan)


@nearest
def enclosure(
    function: Function,
    boxes: Any,
    method: str = "natural",
    *,
    along: Any = 0,
    output: int = 0,
    color: Any = PALE_BLUE,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """The range over each box against one of its sides, and the curve if no other side varies.

    Parameters
    ----------
    function : Function
    boxes : Interval `(..., n)` or array-like `(..., n, 2)`
    method : str
        As for `Function.range`.
    along : variable, name or position
        The side that runs across.
    output : int
        Which of the function's expressions.
    color, label
        For matplotlib.
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> x = jd.variable("x")
    >>> ax = jd.plot.enclosure(jd.Function(x * jd.sin(x), [x]), jd.grid([[0, 9]], 30))
    """
    single = _component(function, output)
    names = [variable.name for variable in single.variables]
    side = side_index(along, names)
    batch = as_boxes(boxes, len(names)).checked().reshape(-1, len(names))
    ranges = single.range(batch, method)
    ax = axes(ax)
    rectangles(ax, batch[:, side], ranges, color, label)
    whole = batch.hull(0)
    lo, hi = whole.lo[side], whole.hi[side]
    if -FAR < lo < hi < FAR and (np.delete(whole.lo, side) == np.delete(whole.hi, side)).all():
        points = _line(whole.lo, side, lo, hi)
        # The enclosures set the view: next to a pole the curve would dwarf them.
        curve = optional("matplotlib.lines").Line2D(points[:, side], _curve(single, points))
        ax.add_artist(curve).set(color=INK, linewidth=1)
    label_axes(ax, names[side], repr(single.exprs[0]))
    legend(ax)
    return ax


@nearest
def tight_range(
    result: Any, boxes: Any = None, *, along: int = 0, output: int = 0, ax: Any = None
) -> Any:
    """The outer and inner ranges of `Function.tight_range`. The true ends lie between the two.

    Parameters
    ----------
    result : TightRange
    boxes : boxes, optional
        Those that it was computed for. Without them, its first axis is numbered across.
    along, output : int
        The side that runs across, and which of the function's expressions.
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> x = jd.variable("x")
    >>> boxes = jd.grid([[0, 9]], 9)
    >>> ax = jd.plot.tight_range(jd.Function(x * jd.sin(x), [x]).tight_range(boxes), boxes)
    """
    require(result, "converged", "Function.tight_range")
    outer, inner = (
        ranges if ranges.ndim else ranges[None] for ranges in (result.outer, result.inner)
    )
    if boxes is None:
        places, name = np.arange(len(outer)) + Interval(-0.4, 0.4), "box"
    else:
        batch = as_boxes(boxes, None).checked()
        if result.outer.shape[: batch.ndim - 1] != batch.shape[:-1]:
            raise InputError(f"boxes of shape {batch.shape} gave no ranges of shape {outer.shape}")
        side = side_index(along, [""] * batch.shape[-1])
        places, name = batch[..., side].ravel(), f"side {side}"
    count = outer.size // max(len(places), 1)
    if len(places) and not -count <= output < count:
        raise InputError(f"output {output} is not among the function's {count}")
    ax = axes(ax)
    for ranges, color, label in ((outer, ORANGE, "outer"), (inner, PALE_BLUE, "inner")):
        rectangles(
            ax, places, ranges.ravel()[output % max(count, 1) :: max(count, 1)], color, label
        )
    ax.locator_params("x", integer=boxes is None)
    label_axes(ax, name, "range")
    legend(ax)
    return ax


@nearest
def estimators(
    function: Function,
    box: Any,
    bounds: Mapping[str, Any] | None = None,
    *,
    center: Any = None,
    along: Any = 0,
    ax: Any = None,
) -> Any:
    """A function between its estimators on one box, along one variable through the centre.

    Parameters
    ----------
    function : Function
        Of one expression.
    box : Interval `(n,)` or array-like `(n, 2)`
    bounds : mapping, optional
        From labels to results of `linear_bounds` or `quadratic_bounds`; by default, one of each.
    center : point `(n,)`, optional
    along : variable, name or position
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> x = jd.variable("x")
    >>> ax = jd.plot.estimators(jd.Function(x**3, [x]), [[1, 3]])
    """
    single = _component(function, 0)
    names = [variable.name for variable in single.variables]
    side, whole = side_index(along, names), single_box(box, len(names), "box")
    if len(function.exprs) != 1 or not -FAR < whole.lo[side] <= whole.hi[side] < FAR:
        raise InputError("estimators are drawn for one expression, along a side that is bounded")
    if bounds is None:
        bounds = {
            "linear": single.linear_bounds(whole, center),
            "quadratic": single.quadratic_bounds(whole, center),
        }
    through = whole.mid if center is None else Interval(center).mid
    points = _line(through, side, whole.lo[side], whole.hi[side])
    ax = axes(ax)
    for (label, pair), color in zip(bounds.items(), itertools.cycle((BLUE, ORANGE, GREEN, RED))):
        d = points - pair.center
        curves = []
        for bound in (pair.lower, pair.upper):
            values = bound.constant + d @ np.ravel(bound.linear)
            if bound.quadratic is not None:
                values += np.einsum("ki,ij,kj->k", d, bound.quadratic.reshape(len(names), -1), d)
            curves.append(_drawable(values))
            ax.plot(points[:, side], curves[-1], color=color, linewidth=1.2)
        ax.fill_between(points[:, side], *curves, color=color, alpha=0.18, linewidth=0, label=label)
    ax.plot(points[:, side], _curve(single, points), color=INK, linewidth=1.6)
    label_axes(ax, names[side], repr(single.exprs[0]))
    legend(ax)
    return ax
