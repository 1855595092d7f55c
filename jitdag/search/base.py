"""What the driver needs of a search, with the parts that all searches share."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..boxes import as_boxes
from ..errors import InputError
from ..interval import Interval, trusted
from ..problem import Problem
from .frontier import Boxes, Stack, joined

#: A search stops with "box_limit" once it stores this many intervals: 512 MiB of bounds.
MAX_STORED_INTERVALS = 1 << 25

#: All that a search knows, as named arrays of doubles. Boxes are `(2, boxes, columns)`.
State = dict[str, np.ndarray]


@dataclass
class Outcome:
    """What became of a batch: boxes still to explore, finished ones by kind, and counts."""

    children: Boxes
    found: dict[str, Boxes] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)


class Search:
    """A frontier and what has been found. `type(search)(problem, **options)` makes an empty twin.

    The driver calls `expand` from several threads at once, and everything else under its lock.
    """

    kind: str
    #: The kinds of finished boxes.
    outputs: tuple[str, ...] = ()
    #: The most boxes in a batch.
    largest_batch = 2048

    def __init__(self, problem: Problem, columns: int, **options: Any) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"{self.kind}() takes a Problem, not {type(problem).__name__}")
        self.problem, self.columns = problem, columns
        #: Plain JSON values that change the result: a checkpoint must have the same.
        self.options = options
        #: The batches that are being worked on, by id. The driver keeps this up to date.
        self.in_flight: dict[int, Boxes] = {}
        self.clear()

    def clear(self) -> None:
        """Forget all boxes and counts, but keep what was prepared and learnt."""
        self.frontier: Any = Stack(self.columns)
        self.found = {name: Stack(self.columns) for name in self.outputs}
        self.counts: Counter[str] = Counter()

    def start(self, boxes: Any = None) -> None:
        """Begin with the problem's bounds, or with the parts of some boxes that lie within them."""
        lo, hi = self.problem.bounds._lo[None], self.problem.bounds._hi[None]
        if boxes is not None:
            given = as_boxes(boxes, lo.shape[1]).checked()
            shape = (int(np.prod(given.shape[:-1])), lo.shape[1])
            lo, hi = (
                np.maximum(lo, given._lo.reshape(shape)),
                np.minimum(hi, given._hi.reshape(shape)),
            )
        self.frontier.push(Boxes(lo, hi).pick((lo <= hi).all(axis=1)))

    def take(self, count: int) -> Boxes:
        """Up to `count` boxes to work on; none if there is nothing to do for now."""
        return self.frontier.pop(count)

    def put_back(self, boxes: Boxes) -> None:
        self.frontier.push(boxes)

    def expand(self, boxes: Boxes) -> Outcome:
        """Contract and split a batch, which it may overwrite."""
        raise NotImplementedError

    def absorb(self, outcome: Outcome) -> None:
        self.frontier.push(outcome.children)
        for name, boxes in outcome.found.items():
            self.found[name].push(boxes)
        self.counts.update(outcome.counts)

    def stop_reason(self) -> str | None:
        """A status if the search must stop although there are boxes left."""
        stored = len(self.frontier) + sum(map(len, self.found.values()))
        return "box_limit" if stored * self.columns > MAX_STORED_INTERVALS else None

    def note_time(self, seconds: float) -> None:
        """Called between batches, with the time that this run has taken."""

    def summary(self) -> dict[str, Any]:
        """Figures for a progress display."""
        return {
            "pending": len(self.frontier),
            **{name: len(boxes) for name, boxes in self.found.items()},
        }

    def shared(self) -> State:
        """What every worker should know besides its own boxes, such as an incumbent."""
        return {}

    def snapshot(self, in_flight: list[Boxes]) -> State:
        """The whole state, with the batches that are being worked on as pending."""
        pending = joined([self.frontier.view(), *in_flight], self.columns)
        state = {name: np.stack(boxes.view()) for name, boxes in self.found.items()}
        counts = {f"count.{name}": np.array(float(count)) for name, count in self.counts.items()}
        return {"pending": np.stack(pending), **state, **counts, **self.shared()}

    def merge(self, state: State) -> None:
        """Add a snapshot, or a part of one, from a checkpoint or a worker."""
        for name, array in state.items():
            if name.startswith("count."):
                self.counts[name.removeprefix("count.")] += int(array)
            elif name == "pending" or name in self.found:
                if array.ndim != 3 or array.shape[::2] != (2, self.columns):
                    raise InputError(
                        f"the stored boxes {name!r} have the wrong shape {array.shape}"
                    )
                (self.put_back if name == "pending" else self.found[name].push)(Boxes(*array))


def as_interval(boxes: Boxes) -> Interval:
    return trusted(boxes.lo + 0.0, boxes.hi + 0.0)


def resolution(eps: Any, n: int) -> list[float]:
    """Check `eps`: one positive width, or one for each variable."""
    try:
        widths = np.broadcast_to(np.asarray(eps, float), (n,))
    except (TypeError, ValueError):
        raise InputError(
            f"eps must be a number, or one for each of the {n} variables; got {eps!r}"
        ) from None
    if not (np.asarray(eps, float) > 0).all():
        raise InputError(f"eps must be positive, not {eps!r}")
    return np.minimum(widths, np.finfo(float).max).tolist()
