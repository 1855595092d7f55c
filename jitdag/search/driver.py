"""Running a search: batches on threads, limits, Ctrl-C, checkpoints and progress."""

from __future__ import annotations

import contextlib
import math
import numbers
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..engine.native import compile_seconds
from ..engine.threads import run_all
from ..errors import InputError
from .base import Search
from .frontier import Boxes
from .progress import Reporter
from .storage import Checkpoint

#: A batch is sized to take about this long, which is how soon a limit or Ctrl-C is noticed.
BATCH_SECONDS = 0.04
#: The first checkpoints come quickly; later ones after a tenth of the time so far, at most a minute.
CHECKPOINT_SECONDS = (0.5, 60.0)
_FIRST_BATCH, _BOXES_WORTH_A_THREAD = 16, 64


def limit(name: str, value: Any) -> float:
    if value is None:
        return math.inf
    if not isinstance(value, numbers.Real) or not float(value) >= 0:
        raise InputError(f"{name} must be a number that is not negative, or None; got {value!r}")
    return float(value)


class Driver:
    """One run of a search. Whenever it stops, every box is either finished or on the frontier."""

    def __init__(
        self,
        search: Search,
        time_limit: Any = None,
        max_boxes: Any = None,
        started: float | None = None,
    ) -> None:
        self.search = search
        self._time_limit, self.boxes_left = (
            limit("time_limit", time_limit),
            limit("max_boxes", max_boxes),
        )
        self._started = clock() if started is None else started
        self._saved_at = 0.0
        self.checkpoint: Checkpoint | None = None
        self.reporter = Reporter(False, search.kind)
        self.interrupted = False
        self.in_flight = search.in_flight
        self._changed = threading.Condition()
        self._unfinished_moves = 0

    @contextlib.contextmanager
    def moving_boxes(self) -> Iterator[None]:
        """Guard a change of the search. If an exception cuts it short, the state is never used."""
        with self._changed:
            self._unfinished_moves += 1
            yield
            self._unfinished_moves -= 1

    def elapsed(self) -> float:
        return clock() - self._started

    def time_left(self) -> float:
        return self._time_limit - self.elapsed()

    def stop_reason(self) -> str | None:
        if self.interrupted:
            return "interrupted"
        if self.time_left() <= 0.0:
            return "time_limit"
        return "box_limit" if self.boxes_left < 1 else self.search.stop_reason()

    def stats(self) -> dict[str, Any]:
        counts = dict(self.search.counts)
        seconds = counts.pop("microseconds", 0) / 1e6 + self.elapsed()
        return {"boxes": 0, "splits": 0, **counts, "seconds": seconds}

    def save(self) -> None:
        with self._changed:
            if self.checkpoint is not None and not self._unfinished_moves:
                state = self.search.snapshot(list(self.in_flight.values()))
                state["count.microseconds"] = np.array(self.stats()["seconds"] * 1e6)
                self.checkpoint.save(state)

    def attend(self) -> None:
        """Report progress and save a checkpoint, if either is due."""
        now = self.elapsed()
        self.search.note_time(now)
        if self.reporter.is_due(now) and self.reporter.show(
            {**self.stats(), **self.search.summary()}
        ):
            self.interrupted = True
        if now - self._saved_at >= min(max(now / 10, CHECKPOINT_SECONDS[0]), CHECKPOINT_SECONDS[1]):
            self.save()
            self._saved_at = self.elapsed() + 10 * (self.elapsed() - now)  # saving stays cheap

    def take(self, count: int) -> Boxes:
        """Move up to `count` boxes from the frontier into flight."""
        with self.moving_boxes():
            batch = self.search.take(count)
            if batch.size:
                self.in_flight[id(batch)] = batch
        return batch

    def put_back(self, batch: Boxes) -> None:
        with self.moving_boxes():
            self.search.put_back(self.in_flight.pop(id(batch)))

    def _next_batch(self, size: int, threads: int) -> Boxes | None:
        with self._changed:
            while self.stop_reason() is None:
                idle, waiting = threads - len(self.in_flight), len(self.search.frontier)
                if not self.in_flight or waiting >= _BOXES_WORTH_A_THREAD:
                    share = max(-(-waiting // idle), _BOXES_WORTH_A_THREAD)
                    batch = self.take(int(min(size, share, self.boxes_left)))
                    if batch.size:
                        self.boxes_left -= batch.size
                        return batch
                    if not self.in_flight:
                        break
                self._changed.wait(0.05)
            return None

    def _work(self, threads: int, leader: int, until: Callable[[], bool] | None = None) -> None:
        size = _FIRST_BATCH
        try:
            while (
                not (until and until()) and (batch := self._next_batch(size, threads)) is not None
            ):
                began, outcome = clock(), None
                try:
                    with np.errstate(all="ignore"):
                        outcome = self.search.expand(batch.copy())
                finally:
                    with self.moving_boxes():
                        if outcome is None:
                            self.search.put_back(batch)
                        else:
                            self.search.absorb(outcome)
                            self.search.counts["boxes"] += batch.size
                        del self.in_flight[id(batch)]
                        self._changed.notify_all()
                affordable = BATCH_SECONDS * batch.size / max(clock() - began, 1e-6)
                if batch.size == size or affordable > size or batch.size >= _FIRST_BATCH:
                    size = int(
                        min(max(affordable, 8, size / 4), 4 * size, self.search.largest_batch)
                    )
                    size -= size % 64 * (size > 64)
                if threading.get_ident() == leader:
                    with self._changed:
                        self.attend()
        except BaseException:
            self.interrupted = True  # the other threads must not go on alone
            raise

    def work_here(self, threads: int = 1, until: Callable[[], bool] | None = None) -> None:
        """Work in this process until the search is finished or must stop, or `until()` is true."""
        leader = threading.get_ident()
        if threads == 1:
            self._work(1, leader, until)
            return
        # The first batches prepare the programs, which is Python's work and not to be done twice.
        self._work(1, leader, lambda: len(self.search.frontier) >= 4 * _BOXES_WORTH_A_THREAD)
        run_all(lambda _: self._work(threads, leader), range(threads))

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Turn Ctrl-C, and SIGTERM if there is a checkpoint, into a request to stop."""

        def handle(number: int, frame: Any) -> None:
            if self.interrupted and number == signal.SIGINT:
                raise KeyboardInterrupt
            self.interrupted = True

        replaced = {}
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM)[: 1 + (self.checkpoint is not None)]:
                # A handler of the caller's own stays in charge.
                if signal.getsignal(number) in (signal.default_int_handler, signal.SIG_DFL):
                    replaced[number] = signal.signal(number, handle)
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True
            with self._changed:
                if self._unfinished_moves or self.in_flight:  # a result would lack some boxes
                    raise
        finally:
            for number, handler in replaced.items():
                signal.signal(number, handler)


def clock() -> float:
    """Seconds that leave out compilation, which happens once on a machine and cannot be cut short."""
    return time.perf_counter() - compile_seconds()
