"""Telling the user how a search is going."""

from __future__ import annotations

from typing import Any

from ...engine.progress import is_watched

#: Seconds before a bar appears by itself, and between two reports.
_DELAY, _PERIOD = 1.0, 0.1


class Reporter:
    """`progress` is `None` (a bar for long runs in terminals and notebooks), a bool, or a function.

    A function is given a dict of figures; if it returns `True`, the search stops.
    """

    def __init__(self, progress: Any, label: str) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise TypeError(
                f"progress must be None, a bool or a function, not {type(progress).__name__}"
            )
        self._callback, self._label = progress if callable(progress) else None, label
        self._wanted = is_watched() if progress is None else progress is not False
        self._due = _DELAY if progress is None else 0.0
        self._bar: Any = None

    def is_due(self, now: float) -> bool:
        if not self._wanted or now < self._due:
            return False
        self._due = now + _PERIOD
        return True

    def show(self, figures: dict[str, Any]) -> bool:
        """Report; returns whether the user asks to stop."""
        if self._callback is not None:
            return self._callback(figures) is True
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(
                desc=self._label,
                unit=" boxes",
                unit_scale=True,
                leave=False,
                initial=figures["boxes"],
            )
        shown = {
            name: figures[name] for name in list(figures)[list(figures).index("seconds") + 1 :]
        }
        self._bar.set_postfix_str(
            ", ".join(f"{name} {value:.9g}" for name, value in shown.items()), refresh=False
        )
        self._bar.update(figures["boxes"] - self._bar.n)
        return False

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
