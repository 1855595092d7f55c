"""One plain pool of threads over kernels that release the GIL."""

import contextlib
import operator
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from ..errors import InputError
from .fpstate import nearest

Job = TypeVar("Job")
Result = TypeVar("Result")
MAX_THREADS = 1024

_count: int | None = None
_pool: ThreadPoolExecutor | None = None
_local = threading.local()


def _forget_pool() -> None:
    global _pool
    _pool = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)  # the child has none of the pool's threads


def set_num_threads(count: int) -> None:
    """Use `count` threads from now on. Results of evaluation and contraction do not depend on it.

    Parameters
    ----------
    count : int
        From 1 to 1,024.

    Examples
    --------
    >>> before = jd.get_num_threads()
    >>> jd.set_num_threads(2)
    >>> jd.get_num_threads()
    2
    >>> jd.set_num_threads(before)
    """
    global _count
    if not 1 <= operator.index(count) <= MAX_THREADS:
        raise InputError(f"the number of threads must be from 1 to {MAX_THREADS}, not {count}")
    _count = operator.index(count)


def get_num_threads() -> int:
    """The last `set_num_threads`, else `JITDAG_NUM_THREADS`, else the cores allowed.

    Returns
    -------
    int

    Examples
    --------
    >>> jd.get_num_threads() >= 1
    True
    """
    global _count
    if _count is None:
        text = os.environ.get("JITDAG_NUM_THREADS", "").strip()
        if not text:
            allowed = getattr(os, "sched_getaffinity", None)
            _count = len(allowed(0)) if allowed else os.cpu_count() or 1
        elif text.isdecimal() and 1 <= int(text) <= MAX_THREADS:
            _count = int(text)
        else:
            raise InputError(f"JITDAG_NUM_THREADS must be from 1 to {MAX_THREADS}, not {text!r}")
    return _count


def available_threads() -> int:
    """How many threads a call from this thread may use: work that is already spread stays put."""
    return 1 if getattr(_local, "busy", False) else get_num_threads()


@contextlib.contextmanager
def staying_on_one_thread() -> Iterator[None]:
    """Keep this thread's calls on this thread, as its work has been spread already."""
    was_busy, _local.busy = getattr(_local, "busy", False), True
    try:
        yield
    finally:
        _local.busy = was_busy


def run_all(function: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
    """`function` of every job, in order. The calling thread works too, and so sees Ctrl-C."""
    global _pool
    helpers = min(available_threads(), len(jobs)) - 1
    if helpers < 1:
        return [function(job) for job in jobs]
    results: dict[int, Result] = {}
    waiting = list(enumerate(jobs))[::-1]

    @nearest
    @staying_on_one_thread()
    def work() -> None:
        try:
            while True:
                try:
                    index, job = waiting.pop()
                except IndexError:
                    return
                results[index] = function(job)
        finally:
            waiting.clear()

    pool = _pool = _pool or ThreadPoolExecutor(MAX_THREADS, "jitdag")  # threads start on demand
    futures = []
    try:
        # No thread starts once the main one has ended, or past the system's limit.
        with contextlib.suppress(RuntimeError):
            for _ in range(helpers):
                futures.append(pool.submit(work))
        work()
    finally:
        started = [future for future in futures if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    return [results[index] for index in range(len(jobs))]
