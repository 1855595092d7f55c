"""The limits, progress and Ctrl-C of the driver, for a call that refines one answer in one thread."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from ...engine.budget import OutOfBudget, limited
from .limits import Limits
from .progress import Reporter


class Refinement(Protocol):
    """An answer that is true at every moment, even if a round is cut short by an exception."""

    def refine(self, most: float) -> int:
        """Do a round on at most so many boxes, and return their number: 0 if it has no room."""

    def is_finished(self) -> bool:
        """Whether more rounds would not help."""

    def summary(self) -> dict[str, Any]:
        """Figures for a progress display."""


def run_rounds(
    answer: Refinement, limits: Limits, reporter: Reporter
) -> tuple[str, dict[str, Any]]:
    """The status, which is `"complete"` unless it was stopped early, and the statistics."""
    boxes, status = 0, None
    try:
        with limited(limits.is_over), np.errstate(all="ignore"):
            while not answer.is_finished() and not (status := limits.reason()):
                done = answer.refine(limits.boxes_left)
                boxes, limits.boxes_left = boxes + done, (limits.boxes_left - done) if done else 0
                if reporter.is_due(now := limits.elapsed()):
                    figures = {"boxes": boxes, "seconds": now} | answer.summary()
                    limits.interrupted = reporter.show(figures)
    except KeyboardInterrupt:
        status = "interrupted"
    except OutOfBudget:
        status = limits.reason()
        if status is None:  # the limit is a caller's
            raise
    finally:
        reporter.close()
    return status or "complete", {"boxes": boxes, "seconds": limits.elapsed()}
