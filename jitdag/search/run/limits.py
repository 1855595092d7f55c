"""When a call must stop. This is the only place where the clock decides anything."""

from __future__ import annotations

import contextlib
import math
import numbers
import time
from collections.abc import Iterator
from typing import Any

from ...engine.budget import OutOfBudget, limited
from ...engine.native import compile_seconds
from ...errors import InputError

#: Setting up and finishing may each pass the time limit by this many seconds. So a call with
#: `time_limit=0` still reads its checkpoint, and a stopped search still proves what it has found.
GRACE = 0.3


def clock() -> float:
    """Seconds that leave out compilation, which happens once on a machine and cannot be cut short."""
    return time.perf_counter() - compile_seconds()


def limit(name: str, value: Any) -> float:
    if value is None:
        return math.inf
    if not isinstance(value, numbers.Real) or not float(value) >= 0:
        raise InputError(f"{name} must be a number that is not negative, or None; got {value!r}")
    return float(value)


def tolerance(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number that is not negative; got {value!r}")
    return float(value)


class Limits:
    """Those of one call, counted from now."""

    def __init__(self, time_limit: Any = None, max_boxes: Any = None) -> None:
        self._seconds, self.boxes_left = (
            limit("time_limit", time_limit),
            limit("max_boxes", max_boxes),
        )
        self._started, self.interrupted = clock(), False
        self._has_expired = False

    def elapsed(self) -> float:
        return clock() - self._started

    def time_left(self) -> float:
        return self._seconds - self.elapsed()

    def is_over(self) -> bool:
        """Whether even the batch in hand must be dropped.

        That is for good, as a stage may be left half way. The clock alone would not see to it: it
        can step back while another thread compiles.
        """
        if self._seconds < math.inf and self.time_left() <= 0.0:
            self._has_expired = True
        return self.interrupted or self._has_expired

    def reason(self) -> str | None:
        if self.is_over():
            return "interrupted" if self.interrupted else "time_limit"
        return "box_limit" if self.boxes_left < 1 else None

    @contextlib.contextmanager
    def if_time_allows(self) -> Iterator[None]:
        """A block before or after the search, which is left unfinished if it takes too long."""
        end = GRACE + (self.elapsed() if self.is_over() else self._seconds)
        with contextlib.suppress(OutOfBudget), contextlib.ExitStack() as stack:
            if end < math.inf:
                stack.enter_context(limited(lambda: self.elapsed() > end))
            yield
