"""Data with the curve that was fitted to them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine.fpstate import nearest
from .canvas import BLUE, RED, axes, label_axes, legend

#: The points of the curve, and the most rows that get large markers and error bars.
_SMOOTH, _FEW = 2000, 300


@nearest
def fit(
    result: Any,
    model: Callable[..., Any],
    x: Any,
    y: Any,
    sigma: Any = None,
    *,
    names: tuple[str, str] = ("x", "y"),
    ax: Any = None,
) -> Any:
    """The data of `jitdag.fit` and its curve; with several predictors, `y` against the fitted values.

    Parameters
    ----------
    result : Optimum
    model, x, y, sigma
        As they were given to `jitdag.fit`. Error bars are drawn for up to 300 rows.
    names : two strings
        Those of `x` and `y`, for the axes.
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> data = (lambda t, a: a * t, [1, 2, 3], [2.1, 3.9, 6.2])
    >>> ax = jd.plot.fit(jd.fit(*data, [[0, 9]]), *data)
    """
    if not hasattr(result, "history"):
        raise TypeError(f"expected a result of jitdag.fit, not {type(result).__name__}")
    x, y, ax = np.asarray(x, float), np.asarray(y, float), axes(ax)
    across, curve = x if x.ndim == 1 else np.full(len(y), np.nan), None
    with np.errstate(all="ignore"):
        if result.x is not None and x.ndim > 1:
            across = np.broadcast_to(model(x, *result.x), y.shape)
            curve = (np.array([across.min(), across.max()]),) * 2
        elif result.x is not None:
            grid = np.linspace(x.min(), x.max(), _SMOOTH)
            curve = grid, np.broadcast_to(model(grid, *result.x), grid.shape)
    is_few = len(y) <= _FEW
    ax.plot(across, y, "o", color=BLUE, markersize=4 if is_few else 1, label=f"data ({len(y):,})",
            rasterized=not is_few)  # fmt: skip
    if sigma is not None and is_few:
        ax.errorbar(across, y, np.asarray(sigma, float), fmt="none", color=BLUE, linewidth=0.8)
    if curve is not None:
        label = "proved best fit" if result.status == "optimal" else "best fit found, not proved"
        least, most = ax.get_ylim()
        ax.plot(*curve, color=RED, linewidth=1.5, label=label)
        # A pole between two rows must not flatten the data.
        ax.set_ylim(np.clip(ax.get_ylim(), 2 * least - most, 2 * most - least))
    label_axes(ax, names[0] if x.ndim == 1 else f"fitted {names[1]}", names[1])
    legend(ax)
    return ax
