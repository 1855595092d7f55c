"""The common course of all searches: limits, progress, checkpoints, threads and executors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ...engine.threads import available_threads
from .distribute import work_through
from .driver import Driver
from .limits import Limits
from .progress import Reporter
from .search import Search
from .storage import Checkpoint


def run(
    search: Search,
    limits: Limits,
    progress: Any = False,
    checkpoint: Any = None,
    executor: Any = None,
    boxes: Any = None,
    afterwards: Callable[[Callable[[], None]], str | None] | None = None,
) -> str | None:
    """Start or resume a search and run it; return why it stopped early, if it did.

    `afterwards` is work that follows once no box is waiting, and answers in the same way. It is given
    a function to call now and then, for progress and checkpoints.
    """
    reporter = Reporter(progress, search.kind)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be an Executor or a Dask client, not {type(executor).__name__}"
        )
    file = None if checkpoint is None else Checkpoint(checkpoint, search, boxes)
    driver = Driver(search, limits, reporter, file)
    if file is None or not file.resume():
        search.start(boxes)
        driver.save()  # a path that cannot be written is better found now
    with driver.catching_signals():
        try:
            if executor is None:
                driver.work_here(available_threads())
            else:
                work_through(driver, executor)
            if afterwards is not None and not search.waiting():
                return afterwards(driver.attend)
        finally:
            reporter.close()
            driver.save()
    return driver.stop_reason() if search.waiting() else None
