"""Whole figures written to files, with no window and no state in pyplot."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..boxes import as_boxes
from ..engine.fpstate import nearest
from ..errors import InputError
from ..extras import optional
from ..function import Function
from .curves import enclosure, tight_range
from .families import family
from .fits import fit
from .results import convergence, optimizers, paving, proof, roots

#: Those that matplotlib writes without a system program.
_FORMATS = ("png", "svg", "svgz", "pdf", "eps", "ps", "jpg", "jpeg", "tif", "tiff", "webp")
_MAX_PANELS = 3
#: The first attribute that a result has chooses its picture.
_PLOT_BY_ATTRIBUTE: list[tuple[str, Any]] = [
    ("pending_index", family),
    ("converged", tight_range),
    ("counterexample", proof),
    ("inner", paving),
]


def check_target(path: str | os.PathLike[str]) -> None:
    """Raise now what `save` would raise for this path, before a long search is spent.

    Parameters
    ----------
    path : str or path

    Examples
    --------
    >>> jd.plot.check_target("roots.png")
    """
    optional("matplotlib")
    file = Path(path)
    if file.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"{file}: the name of a picture must end in .{', .'.join(_FORMATS)}")
    if not os.path.isdir(file.parent):
        raise InputError(f"{file}: there is no folder {file.parent}")
    if os.path.isdir(file) or not os.access(file if os.path.exists(file) else file.parent, os.W_OK):
        raise InputError(f"{file}: it cannot be written")


def _figure(rows: int, columns: int) -> tuple[Any, np.ndarray]:
    size = (7, 5.6) if rows * columns == 1 else (4.4 * columns, 3.7 * rows)
    figure = optional("matplotlib.figure").Figure(size, layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False)
    for ax in panels.flat:
        ax.locator_params("x", nbins=5)  # or long numbers run into each other
    return figure, panels


def _write(figure: Any, path: str | os.PathLike[str]) -> None:
    try:
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"{path}: it cannot be written: {error.strerror}") from None


@nearest
def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Draw the result of any search into a file.

    Parameters
    ----------
    result : Result or TightRange
    path : str or path
        Its ending gives the format.

    Examples
    --------
    >>> x = jd.variable("x")
    >>> jd.plot.save(jd.solve(jd.Problem([x], [[-9, 9]], [x**2 == 2])), "roots.svg")
    """
    check_target(path)
    if hasattr(result, "history"):
        figure, panels = _figure(1, 3 if result.variables else 2)
        convergence(result, ax=panels[0, 0])
        convergence(result, gap=True, ax=panels[0, 1])
        if result.variables:
            optimizers(result, ax=panels[0, 2])
    else:
        figure, panels = _figure(1, 1)
        draw = next((plot for name, plot in _PLOT_BY_ATTRIBUTE if hasattr(result, name)), roots)
        draw(result, ax=panels[0, 0])
    _write(figure, path)


@nearest
def save_enclosure(
    function: Function, boxes: Any, path: str | os.PathLike[str], method: str = "natural"
) -> None:
    """Draw the ranges of the first expressions (rows) against the first sides that vary (columns).

    Parameters
    ----------
    function : Function
    boxes : Interval `(..., n)` or array-like `(..., n, 2)`
    path : str or path
        Its ending gives the format.
    method : str
        As for `Function.range`.

    Examples
    --------
    >>> x = jd.variable("x")
    >>> jd.plot.save_enclosure(jd.Function(x * jd.sin(x), [x]), jd.grid([[0, 9]], 30), "range.svg")
    """
    check_target(path)
    n = len(function.variables)
    if not n or not function.exprs:
        raise InputError("a picture needs at least one variable and one expression")
    batch = as_boxes(boxes, n).checked().reshape(-1, n)
    whole = batch.hull(0)
    sides = np.flatnonzero(whole.lo < whole.hi)[:_MAX_PANELS].tolist() or [0]
    figure, panels = _figure(min(len(function.exprs), _MAX_PANELS), len(sides))
    for (output, column), ax in np.ndenumerate(panels):
        enclosure(function, batch, method, along=sides[column], output=output, ax=ax)
    _write(figure, path)


@nearest
def save_fit(
    result: Any,
    model: Any,
    x: Any,
    y: Any,
    path: str | os.PathLike[str],
    sigma: Any = None,
    *,
    names: tuple[str, str] = ("x", "y"),
) -> None:
    """Draw the data of a fit with its curve, into a file.

    Parameters
    ----------
    result, model, x, y, sigma, names
        As for `plot.fit`.
    path : path
        Its ending gives the format.

    Examples
    --------
    >>> data = (lambda t, a: a * t, [1, 2, 3], [2.1, 3.9, 6.2])
    >>> jd.plot.save_fit(jd.fit(*data, [[0, 9]]), *data, "fit.png")
    """
    check_target(path)
    figure, panels = _figure(1, 1)
    fit(result, model, x, y, sigma, names=names, ax=panels[0, 0])
    _write(figure, path)
