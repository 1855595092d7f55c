"""Spreading a search over an executor or a Dask client.

A job is some boxes, explored for a short while. It returns what it found and what is left, which is
dealt out again: that balances the load and spreads the incumbent. Its boxes count as pending until
it returns, so a lost job loses nothing.
"""

from __future__ import annotations

import os
import pickle
import threading
import time
import uuid
import warnings
from typing import Any

import numpy as np

from ...engine.fpstate import nearest
from ...engine.threads import staying_on_one_thread
from ..batch import Batch
from .driver import Driver
from .limits import Limits
from .search import Search, State

#: A job's time: short while workers wait for boxes, and then long beside the cost of sending it.
_SHORT_JOB, _LONG_JOB = 0.03, 0.5
_MOST_BOXES, _MOST_FAILURES, _POLL_SECONDS = 1 << 15, 10, 0.004

_worker = threading.local()


@nearest
@np.errstate(all="ignore")
def explore(token: str, recipe: bytes, state: State, seconds: float, max_boxes: float) -> State:
    """A job. Each worker thread keeps its prepared search from one job to the next."""
    if getattr(_worker, "token", None) != token:
        kind, problem, options = pickle.loads(recipe)
        _worker.search = kind(problem, **options)
    search: Search = _worker.search
    _worker.token = None  # an error may leave a stage half way, and then the search is made anew
    search.clear()
    search.merge(state)
    limits = Limits(max_boxes=max_boxes)
    with staying_on_one_thread():
        Driver(search, limits).work_here(
            1, lambda: search.counts["boxes"] > 0 and limits.elapsed() > seconds
        )
    _worker.token = token
    return search.snapshot()


def _worker_count(executor: Any) -> int:
    if hasattr(executor, "nthreads"):
        return max(sum(executor.nthreads().values()), 1)
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def work_through(driver: Driver, executor: Any) -> None:
    """Run the driver's search on the executor until it is finished or must stop."""
    search, limits, token = driver.search, driver.limits, uuid.uuid4().hex
    values = {} if search.values is None else {"values": search.values}
    recipe = pickle.dumps((type(search), search.problem, search.options | values))
    extra = {"pure": False} if hasattr(executor, "nthreads") else {}
    jobs: dict[Any, tuple[Batch, float]] = {}
    failures: list[BaseException] = []
    places, counted_at = 0, -np.inf

    def submit() -> bool:
        waiting, free = search.waiting(), places - len(jobs)
        budget = np.ceil(limits.boxes_left / free)
        batch = driver.take(int(min(max(-(-waiting // free), 1), _MOST_BOXES, budget)))
        if not batch.size:
            return False
        seconds = min(_LONG_JOB if waiting >= 64 * free else _SHORT_JOB, limits.time_left() / 3)
        state = {"pending": search.packed([batch]), **search.shared()}
        try:
            future = executor.submit(explore, token, recipe, state, seconds, budget, **extra)
        except Exception as error:
            failures.append(error)
            driver.put_back(batch)
            return False
        reserved = budget if budget < np.inf else 0
        jobs[future] = batch, reserved
        limits.boxes_left -= reserved
        return True

    def collect(future: Any) -> None:
        batch, reserved = jobs.pop(future)
        limits.boxes_left += reserved
        try:
            state = future.result()
        except Exception as error:
            failures.append(error)
            driver.put_back(batch)
        else:
            with driver.moving_boxes():
                search.merge(state)
                del search.in_flight[id(batch)]
            limits.boxes_left -= int(state.get("count.boxes", 0))

    try:
        while len(failures) < _MOST_FAILURES:
            if limits.elapsed() > counted_at + 5.0:  # a cluster may grow or shrink
                places, counted_at = (
                    2 * _worker_count(executor),
                    limits.elapsed(),
                )  # one runs, one travels
            failed_before = len(failures)
            while len(jobs) < places and driver.stop_reason() is None and submit():
                pass
            # With the box budget all dealt out, the jobs that hold it are still worth waiting for.
            stopping = limits.is_over() or search.stop_reason()
            if stopping or (not jobs and len(failures) == failed_before):
                return
            done = [future for future in jobs if future.done()]
            for future in done:
                collect(future)
            driver.attend()
            if not done:
                time.sleep(_POLL_SECONDS)
    finally:
        for future, (_, reserved) in jobs.items():
            future.cancel()
            limits.boxes_left += reserved
        for batch in list(search.in_flight.values()):
            driver.put_back(batch)
    warnings.warn(
        f"the executor keeps failing ({failures[-1]!r}); going on in this process",
        RuntimeWarning,
        6,
    )
    driver.work_here()
