"""Running a search in rounds, with its limits, Ctrl-C, checkpoints and progress.

A round gives each thread one batch, waits for all of them, and takes in their outcomes in the order in
which they were dealt. Batches are sized by counted work. So a search repeats bit for bit.
"""

from __future__ import annotations

import contextlib
import signal
import threading

# The wrappers in `signal` try to make an enum of each handler, which a tiny search would notice.
from _signal import getsignal  # type: ignore[import-not-found]
from _signal import signal as set_handler
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...engine.budget import OutOfBudget, limited
from ...engine.threads import run_all
from ..batch import Batch
from ..worker import Outcome, Worker
from .limits import Limits
from .progress import Reporter
from .search import Search
from .storage import Checkpoint

#: A batch is sized to about this much work, some 30 ms: that is what a stop may have to drop.
BATCH_WORK = 3e7
#: The first checkpoints come quickly; later ones after a tenth of the time so far, at most a minute.
CHECKPOINT_SECONDS = (0.5, 60.0)
#: A batch whose cost tells, and the smallest; and the factor by which a round may change the size.
_TELLING_BATCH, _LEAST_BATCH, _GROWTH = 16, 8, 4
#: A tile of lanes. Fewer boxes are not worth a thread, unless they fill a batch.
_TILE = 64


def statistics(counts: dict[str, int], seconds: float) -> dict[str, Any]:
    """`.stats`, from a search's counts and the time of this run."""
    figures: dict[str, Any] = {"boxes": 0, "splits": 0, "work": 0, "stages": {}}
    for name, count in counts.items():
        stage, _, figure = name.rpartition(".")
        (figures["stages"].setdefault(stage, {}) if stage else figures)[figure] = count
    earlier = figures.pop("microseconds", 0) / 1e6
    return figures | {"seconds": earlier + seconds}


class Driver:
    """One run of a search. Whenever it stops, every box is either finished or on the frontier."""

    def __init__(
        self,
        search: Search,
        limits: Limits,
        reporter: Reporter | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.search, self.limits, self._checkpoint = search, limits, checkpoint
        self._reporter = reporter or Reporter(False, search.kind)
        self._saved_at, self._unfinished_moves = 0.0, 0

    @contextlib.contextmanager
    def moving_boxes(self) -> Iterator[None]:
        """Guard a change of the search. If an exception cuts it short, the state is never used."""
        self._unfinished_moves += 1
        yield
        self._unfinished_moves -= 1

    def stop_reason(self) -> str | None:
        return self.limits.reason() or self.search.stop_reason()

    def stats(self) -> dict[str, Any]:
        return statistics(self.search.counts, self.limits.elapsed())

    def save(self) -> None:
        if self._checkpoint is not None and not self._unfinished_moves:
            state = self.search.snapshot()
            state.setdefault("count.work", np.zeros(()))
            state["count.microseconds"] = np.array(self.stats()["seconds"] * 1e6)
            self._checkpoint.save(state)

    def attend(self) -> None:
        """Report progress and save a checkpoint, if either is due."""
        now = self.limits.elapsed()
        self.search.note_time(now)
        if self._reporter.is_due(now) and self._reporter.show(self.stats() | self.search.summary()):
            self.limits.interrupted = True
        if now - self._saved_at >= min(max(now / 10, CHECKPOINT_SECONDS[0]), CHECKPOINT_SECONDS[1]):
            self.save()
            after = self.limits.elapsed()
            self._saved_at = after + 10 * (after - now)  # saving stays cheap

    def take(self, count: int) -> Batch:
        """Move up to `count` boxes from the frontier into flight."""
        with self.moving_boxes():
            batch = self.search.take(count)
            if batch.size:
                self.search.in_flight[id(batch)] = batch
        return batch

    def put_back(self, batch: Batch) -> None:
        with self.moving_boxes():
            self.search.put_back(self.search.in_flight.pop(id(batch)))

    def _deal(self, size: int, threads: int) -> list[tuple[Worker, Batch]]:
        search, left = self.search, self.limits.boxes_left
        threads = max(min(threads, search.waiting() // min(size, _TILE)), 1)
        size = min(size, -(-search.waiting() // threads))
        jobs: list[tuple[Worker, Batch]] = []
        while len(jobs) < threads and left >= 1 and (batch := self.take(int(min(size, left)))).size:
            crew, left = search.tree_of(batch).crew, left - batch.size
            jobs.append((crew.worker(sum(worker.part is crew.part for worker, _ in jobs)), batch))
        return jobs

    def _explore(self, job: tuple[Worker, Batch]) -> Outcome | None:
        worker, batch = job
        with (
            contextlib.suppress(OutOfBudget),
            limited(self.limits.is_over),
            np.errstate(all="ignore"),
        ):
            return worker.explore(batch.copy())
        return None

    def work_here(self, threads: int = 1, until: Callable[[], bool] = lambda: False) -> None:
        """Work in this process until the search is finished or must stop, or `until()` is true."""
        search, size = self.search, self.search.first_batch
        try:
            while (
                not until() and self.stop_reason() is None and (jobs := self._deal(size, threads))
            ):
                boxes, work = 0, 1
                for (_, batch), outcome in zip(jobs, run_all(self._explore, jobs), strict=True):
                    if outcome is not None:
                        with self.moving_boxes():
                            search.absorb(search.in_flight.pop(id(batch)), outcome)
                        boxes, work = boxes + batch.size, work + outcome.counts["work"]
                self.limits.boxes_left -= boxes
                affordable = BATCH_WORK * boxes / work
                # The fixed costs of a short batch make its boxes look dear.
                if affordable > size or boxes >= min(size, _TELLING_BATCH):
                    size = int(min(max(affordable, _LEAST_BATCH, size / _GROWTH), _GROWTH * size))
                    size = min(size - size % _TILE * (size > _TILE), search.largest_batch)
                self.attend()
        finally:
            for batch in list(search.in_flight.values()):
                self.put_back(batch)

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Turn Ctrl-C, and SIGTERM if there is a checkpoint, into a request to stop."""

        def handle(number: int, frame: Any) -> None:
            if self.limits.interrupted and number == signal.SIGINT:
                raise KeyboardInterrupt
            self.limits.interrupted = True

        replaced = {}
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM)[: 1 + (self._checkpoint is not None)]:
                # A handler of the caller's own stays in charge.
                if getsignal(number) in (signal.default_int_handler, signal.SIG_DFL):
                    replaced[number] = set_handler(number, handle)
        try:
            yield
        except KeyboardInterrupt:
            self.limits.interrupted = True
            if self._unfinished_moves or self.search.in_flight:  # a result would lack some boxes
                raise
        finally:
            for number, handler in replaced.items():
                set_handler(number, handler)
