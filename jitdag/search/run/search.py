"""What the driver needs of a search: its trees of boxes, and their state as plain arrays."""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ...boxes import as_boxes
from ...errors import InputError
from ...problem import Problem
from ..batch import Batch, Boxes, joined
from ..frontier import Stack
from ..worker import Crew, Outcome

#: A search stops with "box_limit" once it stores this many intervals: 512 MiB of bounds.
MAX_STORED_INTERVALS = 1 << 25

#: All that a search knows, as named arrays of doubles. Boxes are `(2, boxes, columns)`.
State = dict[str, np.ndarray]


class Tree:
    """The boxes of one model: those that wait, and the finished ones by kind."""

    def __init__(self, crew: Crew, empty: Batch, frontier: Any, kinds: Sequence[str]) -> None:
        self.crew, self.part, self.empty = crew, crew.part, empty
        self.frontier = frontier(empty)
        self.found = {kind: Stack(empty) for kind in kinds}

    def stored(self, kind: str) -> list[Batch]:
        """Views of the finished boxes of a kind, or of the `"pending"` ones."""
        return self.frontier.views() if kind == "pending" else self.found[kind].views()


class Search:
    """`type(search)(problem, **search.options)` makes an empty twin, as executors need.

    The driver calls all of these between rounds, from one thread.
    """

    kind: ClassVar[str]
    #: The kinds of finished boxes.
    outputs: ClassVar[tuple[str, ...]] = ()
    #: Where open boxes wait.
    frontier_type: ClassVar[type] = Stack
    #: Options that checkpoints of release 0.1.0 do not mention, with the values that they had.
    released_options: ClassVar[dict[str, Any]] = {}
    #: The most boxes in a batch.
    largest_batch = 2048
    #: The boxes of the first batch, whose cost is not yet known.
    first_batch = 16
    #: `(2, rows, k)` values of the problem's parameters, if it has any. A twin gets them as `values`.
    values: np.ndarray | None = None

    def __init__(self, problem: Problem, crews: Sequence[Crew], **options: Any) -> None:
        self.problem, self._crews = problem, crews
        #: Plain JSON values that change the result: a checkpoint must have the same.
        self.options = options
        self.columns = max(crew.part.system.columns for crew in crews)
        self.clear()

    def clear(self) -> None:
        """Forget all boxes and counts, but keep what was prepared and learnt."""
        self.trees = [
            Tree(crew, self.root(k).pick(np.empty(0, np.int64)), self.new_frontier, self.outputs)
            for k, crew in enumerate(self._crews)
        ]
        self.counts: Counter[str] = Counter()
        #: The batches that are being worked on, by id. The driver keeps this up to date.
        self.in_flight: dict[int, Batch] = {}

    def restate(self, problem: Problem) -> None:
        """Get ready for the boxes of an equal problem. Those of the plain variables fit as they are."""

    def new_frontier(self, empty: Batch) -> Any:
        return self.frontier_type(empty)

    def most_stored(self) -> int:
        return MAX_STORED_INTERVALS

    def root(self, tree: int) -> Batch:
        """The box that a tree begins with."""
        return self._crews[tree].part.whole()

    def tree_of(self, batch: Batch) -> Tree:
        return self.trees[0]

    def start(self, boxes: Any = None) -> None:
        """Begin with the problem's bounds, or with the parts of some boxes that lie within them."""
        part = self.trees[0].part
        self.put_back(Batch(within_bounds(part.box.outer, boxes), part.n))

    def waiting(self) -> int:
        return sum([len(tree.frontier) for tree in self.trees])

    def take(self, count: int) -> Batch:
        """Up to `count` boxes of one tree; none if there is nothing to do."""
        return self.trees[0].frontier.pop(count)

    def put_back(self, batch: Batch) -> None:
        if batch.size:
            self.tree_of(batch).frontier.push(batch)

    def store(self, kind: str, batch: Batch) -> None:
        self.tree_of(batch).found[kind].push(batch)

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        """Take in what became of a batch."""
        self.put_back(outcome.children)
        for kind, found in outcome.found:
            self.store(kind, found)
        self.counts.update(outcome.counts)

    def stop_reason(self) -> str | None:
        """A status if the search must stop although there are boxes left."""
        stored = self.waiting() + sum(len(s) for tree in self.trees for s in tree.found.values())
        return "box_limit" if stored * self.columns > self.most_stored() else None

    def note_time(self, seconds: float) -> None:
        """Called between rounds, with the time that this run has taken. It must decide nothing."""

    def summary(self) -> dict[str, Any]:
        """Figures for a progress display."""
        found = {kind: len(stack) for kind, stack in self.trees[0].found.items()}
        return {"pending": self.waiting(), **found}

    def packed(self, batches: Sequence[Batch]) -> np.ndarray:
        return np.stack(joined([batch.boxes for batch in batches], self.columns))

    def unpacked(self, array: np.ndarray) -> list[Batch]:
        return [Batch(Boxes(*array), self.columns)]

    def shared(self) -> State:
        """What every worker should know besides its own boxes, such as an incumbent."""
        return {}

    def snapshot(self) -> State:
        """The whole state, with the batches that are being worked on as pending."""
        kinds = ("pending", *self.outputs)
        stored = {kind: [b for tree in self.trees for b in tree.stored(kind)] for kind in kinds}
        stored["pending"] += self.in_flight.values()
        counts = {f"count.{name}": np.array(float(count)) for name, count in self.counts.items()}
        return {**{kind: self.packed(stored[kind]) for kind in kinds}, **counts, **self.shared()}

    def merge(self, state: State) -> None:
        """Add a snapshot, or a part of one, from a checkpoint or a worker."""
        for name, array in state.items():
            if name.startswith("count."):
                self.counts[name.removeprefix("count.")] += int(array)
            elif name == "pending" or name in self.outputs:
                if array.ndim != 3 or array.shape[::2] != self.packed([]).shape[::2]:
                    raise InputError(
                        f"the stored boxes {name!r} have the wrong shape {array.shape}"
                    )
                for batch in self.unpacked(array):
                    self.put_back(batch) if name == "pending" else self.store(name, batch)


def within_bounds(bounds: np.ndarray, boxes: Any) -> Boxes:
    """The parts of a user's boxes that lie in `(2, n)` bounds; without boxes, the bounds."""
    lo, hi = bounds[:1], bounds[1:]
    if boxes is None and all(map(operator.le, *bounds.tolist())):
        return Boxes(lo.copy(), hi.copy())
    if boxes is not None:
        given = as_boxes(boxes, lo.shape[1]).checked()
        shape = (int(np.prod(given.shape[:-1])), lo.shape[1])
        lo, hi = np.maximum(lo, given._lo.reshape(shape)), np.minimum(hi, given._hi.reshape(shape))
    return Boxes(lo, hi).pick((lo <= hi).all(axis=1))


def checked(problem: Any, call: str, with_parameters: bool = False) -> Problem:
    if not isinstance(problem, Problem):
        hint = "; write jitdag.Problem(f.variables, bounds, f == 0), or with minimize=f"
        raise TypeError(
            f"{call}() takes a Problem, not {type(problem).__name__}" + hint * callable(problem)
        )
    return problem if with_parameters else problem._without_parameters(f"{call}()")


def resolution(eps: Any, n: int) -> list[float]:
    """Check `eps`: one positive width, or one for each variable."""
    if type(eps) is float and 0.0 < eps < math.inf:
        return [eps] * n
    try:
        widths = np.broadcast_to(np.asarray(eps, float), (n,))
    except (TypeError, ValueError):
        raise InputError(
            f"eps must be a number, or one for each of the {n} variables; got {eps!r}"
        ) from None
    if not (np.asarray(eps, float) > 0).all():
        raise InputError(f"eps must be positive, not {eps!r}")
    return np.minimum(widths, np.finfo(float).max).tolist()
