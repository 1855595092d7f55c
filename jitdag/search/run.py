"""The common course of `solve`, `pave` and `optimize`."""

from __future__ import annotations

from typing import Any

from ..engine.threads import available_threads
from .base import Search
from .distribute import work_through
from .driver import Driver
from .progress import Reporter
from .storage import Checkpoint


def run(
    search: Search,
    started: float,
    time_limit: Any,
    max_boxes: Any,
    progress: Any,
    checkpoint: Any,
    executor: Any,
    boxes: Any = None,
) -> tuple[str | None, dict[str, Any]]:
    """Start or resume a search and run it; return why it stopped early, if it did, and its stats.

    `started` is `driver.clock()` from before the search was set up.
    """
    driver = Driver(search, time_limit, max_boxes, started)
    driver.reporter = Reporter(progress, search.kind)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be an Executor or a Dask client, not {type(executor).__name__}"
        )
    if checkpoint is not None:
        driver.checkpoint = Checkpoint(checkpoint, search, boxes)
    if driver.checkpoint is None or not driver.checkpoint.resume():
        search.start(boxes)
        driver.save()  # a path that cannot be written is better found now
    with driver.catching_signals():
        try:
            if executor is None:
                driver.work_here(available_threads())
            else:
                work_through(driver, executor)
        finally:
            driver.reporter.close()
            driver.save()
    return driver.stop_reason() if len(search.frontier) else None, driver.stats()
