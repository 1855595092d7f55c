"""The results of searches. With more than two variables, boxes are projected on two `sides`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..engine.fpstate import nearest
from ..interval import Interval
from .canvas import (
    BLUE,
    FAR,
    GREEN,
    GREY,
    ORANGE,
    PALE_BLUE,
    RED,
    axes,
    chosen_sides,
    label_axes,
    label_sides,
    legend,
    marks,
    projected,
    rectangles,
    require,
    span,
)

#: Boxes that span less than this share of their coordinates, or of 1, are shown as one point.
_POINT = 1e-2


class _View:
    """One result on one pair of axes."""

    def __init__(self, result: Any, sides: Any, ax: Any) -> None:
        self.names = [variable.name for variable in result.variables]
        self.sides = chosen_sides(sides, self.names)
        self.ax = axes(ax)

    def fill(self, batch: Interval, color: str, label: str) -> None:
        rectangles(self.ax, *projected(batch, self.sides), color, f"{label} ({len(batch):,})")

    def mark(self, batch: Interval, label: str | None, **style: Any) -> None:
        """A marker on each box, for those too small to see."""
        x, y = (side.mid for side in projected(batch, self.sides))
        marks(self.ax, x, y, label, **style)

    def show(self, batch: Any, bounds: Interval | None = None) -> None:
        """Widen the view to the bounds or, where they are open, to well round a single point."""
        for side, axis in zip(self.sides if len(batch) else (), "xy", strict=False):
            ends = batch[:, side]
            lo, hi = span(ends)
            if bounds is not None and -FAR < bounds.lo[side] < bounds.hi[side] < FAR:
                lo, hi = bounds.lo[side], bounds.hi[side]
            elif hi - lo < _POINT * (size := max(abs(lo), 1.0)) and ends.lo.max() <= ends.hi.min():
                lo, hi = lo - size / 2, hi + size / 2
            points = [(lo, lo), (hi, hi)]
            self.ax.update_datalim(points, updatex=axis == "x", updatey=axis == "y")
        self.ax.autoscale_view()

    def finished(self, if_blank: str = "no solution") -> Any:
        if not self.ax.has_data():
            self.ax.text(0.5, 0.5, if_blank, ha="center", transform=self.ax.transAxes)
            self.ax.set(xticks=[], yticks=[])
        label_sides(self.ax, self.names, self.sides)
        return self.ax


@nearest
def paving(result: Any, sides: Any = None, *, ax: Any = None) -> Any:
    """The inner, boundary and pending boxes of `pave`.

    Parameters
    ----------
    result : Paving
    sides : one or two variables, names or positions, optional
        What to project on; by default the first two.
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> x, y = jd.variables("x y")
    >>> ax = jd.plot.paving(jd.pave(jd.Problem([x, y], [[-2, 2]] * 2, [x**2 + y**2 <= 1]), 0.1))
    """
    require(result, "inner", "pave")
    view = _View(result, sides, ax)
    view.fill(result.pending, GREY, "pending")
    layers = [(result.inner, PALE_BLUE, "inner"), (result.boundary, ORANGE, "boundary")]
    # A boundary thinner than a pixel must not be painted over; in a projection it would hide all.
    for layer in layers if len(view.sides) == len(view.names) else layers[::-1]:
        view.fill(*layer)
    return view.finished()


@nearest
def roots(result: Any, sides: Any = None, *, ax: Any = None) -> Any:
    """The proved roots of `solve` as dots, and its undecided and pending boxes.

    Parameters
    ----------
    result : Solutions
    sides : one or two variables, names or positions, optional
        What to project on; by default the first two.
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> x = jd.variable("x")
    >>> ax = jd.plot.roots(jd.solve(jd.Problem([x], [[-9, 9]], [x**2 == 2])))
    """
    require(result, "proved", "solve")
    view = _View(result, sides, ax)
    view.fill(result.pending, GREY, "pending")
    view.fill(result.undecided, ORANGE, "undecided")
    view.mark(result.undecided[:1000], None, marker="s", color=ORANGE)
    view.mark(result.proved, f"proved ({len(result.proved):,})", marker="o", color=BLUE)
    view.show(np.concatenate([result.proved, result.undecided, result.pending]))
    return view.finished()


@nearest
def optimizers(result: Any, sides: Any = None, *, ax: Any = None) -> Any:
    """The boxes of `optimize` that hold every optimiser, and its best point, in its bounds.

    Parameters
    ----------
    result : Optimum
    sides : one or two variables, names or positions, optional
        What to project on; by default the first two.
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> x = jd.variable("x")
    >>> ax = jd.plot.optimizers(jd.optimize(jd.Problem([x], [[0, 9]], minimize=jd.sin(x))))
    """
    require(result, "history", "optimize")
    view = _View(result, sides, ax)
    view.fill(result.boxes, PALE_BLUE, "candidates")
    view.fill(result.pending, GREY, "pending")
    view.mark(result.boxes[:1000], None, marker="s", markersize=6, color=BLUE)
    if result.x is not None:
        view.mark(Interval(result.x)[None], "best", marker="*", markersize=11, color=RED)
    view.show(result.boxes, result.bounds)
    return view.finished()


@nearest
def proof(result: Any, sides: Any = None, *, ax: Any = None) -> Any:
    """Where `prove` found a counterexample, or could not decide.

    Parameters
    ----------
    result : Proof
    sides : one or two variables, names or positions, optional
        What to project on; by default the first two.
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> x = jd.variable("x")
    >>> ax = jd.plot.proof(jd.prove(x**2 > 0, [x], [[-1, 1]]))
    """
    require(result, "counterexample", "prove")
    view = _View(result, sides, ax)
    view.fill(result.undecided, ORANGE, "undecided")
    view.mark(result.undecided[:1000], None, marker="s", markersize=3, color=ORANGE)
    if result.witness is not None:
        view.mark(result.witness[None], "counterexample", marker="X", markersize=10, color=RED)
    view.show(result.undecided if result.witness is None else result.witness[None])
    return view.finished("proved")


@nearest
def convergence(result: Any, *, gap: bool = False, ax: Any = None) -> Any:
    """The bounds of `optimize` on the optimum over time.

    Parameters
    ----------
    result : Optimum
    gap : bool
        Draws their distance instead.
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> x = jd.variable("x")
    >>> ax = jd.plot.convergence(jd.optimize(jd.Problem([x], [[0, 9]], minimize=jd.sin(x))))
    """
    require(result, "history", "optimize")
    history = np.asarray(result.history, dtype=float).reshape(-1, 3)
    seconds, lower, upper = np.where(np.abs(history) < FAR, history, np.nan).T
    ax = axes(ax)
    style = {"drawstyle": "steps-post", "marker": "." if len(seconds) < 50 else ""}
    if gap:
        positive = upper > lower
        ax.plot(seconds, np.where(positive, upper - lower, np.nan), color=GREEN, **style)
        ax.set_yscale("log" if positive.any() else "linear")
    else:
        ax.fill_between(seconds, lower, upper, step="post", color=GREY, alpha=0.3, linewidth=0)
        ax.plot(seconds, upper, color=ORANGE, label="upper bound", **style)
        ax.plot(seconds, lower, color=BLUE, label="lower bound", **style)
    label_axes(ax, "seconds", "upper minus lower bound" if gap else "optimum")
    legend(ax)
    return ax
