"""A progress bar for batches that take long, where somebody is watching."""

import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from .terminal import is_watched
from .threads import run_all

Result = TypeVar("Result")
#: Seconds before the bar appears.
DELAY = 2.0


def run_slices(work: Callable[[int], Result], count: int, step: int) -> list[Result]:
    """`work(start)` on all threads, for each slice of `step` out of `count` boxes."""
    starts = range(0, count, step)
    if len(starts) < 2 or not is_watched():
        return run_all(work, starts)
    due, lock, done = time.monotonic() + DELAY, threading.Lock(), 0
    bar: Any = None

    def counted(start: int) -> Result:
        nonlocal bar, done
        result = work(start)
        with lock:
            done += min(step, count - start)
            if bar is not None:
                bar.update(done - bar.n)
            elif done < count and time.monotonic() >= due:
                from tqdm import tqdm

                bar = tqdm(total=count, initial=done, unit=" boxes", unit_scale=True, leave=False)
        return result

    try:
        return run_all(counted, starts)
    finally:
        if bar is not None:
            bar.close()
