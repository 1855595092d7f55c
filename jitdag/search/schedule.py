"""The scheduler: it runs each stage and point source about as often as it has been paying.

Each has an account, and may spend a share of all the work so far. The share is at its most after a run
that paid, and falls after each one that did not, but never to nothing: what fails near the root of the
tree may pay further down. Work is counted (`engine/work.py`), never timed, so decisions repeat exactly.
Nothing here can make a result wrong, as leaving out a stage only leaves boxes wider.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.jit import kernel
from ..engine.tiers import Tiered
from ..engine.work import spent
from .batch import Boxes

#: After a run that did not pay, a share falls by this factor.
_DECAY = 0.7
#: A run's gain counts this much less with each later run.
_MEMORY = 0.8
#: Gains are not trusted above the first, and below the second they are noise that pays for nothing.
_SUREST_GAIN, _LEAST_GAIN = 0.99, 0.02
#: A stage that has not been paying is tried on this much work, or on the fewest boxes that tell.
_PROBE_WORK, _FEWEST_BOXES = 1e6, 4
#: A batch may have been sized before a stage came on, so no run takes more than this.
_LONGEST_RUN = 1e8
#: The boxes of a stage's first run, whose cost is not yet known.
_FIRST_BOXES = 32
#: What setting up a search is worth: accounts may draw on it from the first batch.
_ENDOWMENT = 2e6


class Scheduled:
    """What the scheduler needs to know of a stage or a point source."""

    #: Its entry in `.stats["stages"]`.
    name: str
    #: The shares of all work that it may take while it pays, and when it has long failed to.
    #: A share of 1 stands for every batch.
    shares = (1.0, 1.0)
    #: It waits until the stages have done this much work, which is about what preparing it costs.
    delay = 0.0
    #: Whether its cost and its gain come box by box, so that a sample shows if it pays.
    by_box = False
    #: The share of the scheduler's leverage that its gains are credited with.
    trust = 1.0
    #: Whether its work is on the boxes, and so shows that the search is a long one.
    narrows = True


@dataclass
class _Account:
    share: float = math.nan
    runs: int = 0
    #: The work that it did on a share below 1.
    used: float = 0.0
    work_per_box: float = 0.0
    #: Fading sums of the boxes that it was given, and of the shares of them that it removed.
    boxes: float = 0.0
    gained: float = 0.0


@Tiered
@kernel
def _kept(old_lo: Any, old_hi: Any, lo: Any, hi: Any, alive: Any) -> float:
    total, n = 0.0, len(lo) // len(alive)
    for box in range(len(alive)):
        volume = 1.0
        for at in range(box * n, (box + 1) * n):
            new, old = abs(hi[at] - lo[at]), old_hi[at] - old_lo[at]
            if new < old:
                volume *= new / old
        total += math.sqrt(volume) * alive[box]
    return total


def share_removed(before: Boxes, after: Boxes, alive: np.ndarray) -> float:
    """The mean share of the work under each box that a contraction removed, by a crude model.

    The work under a box is taken to grow as the square root of its volume.
    """
    ends = before.lo.ravel(), before.hi.ravel(), after.lo.ravel(), after.hi.ravel()
    return float(1.0 - _kept(len(ends[0]), *ends, alive) / len(alive))


class Scheduler:
    """The accounts of one worker.

    A stage that removes the share `g` of the work under each box does so again on the levels below,
    and is taken to shrink the tree by `(1 - g) ** leverage`. It pays if that outweighs what it adds
    to the work of a box.
    """

    def __init__(self, leverage: float) -> None:
        self._leverage = leverage
        self._accounts: dict[str, _Account] = defaultdict(_Account)
        self._earlier, self._batch_began, self._run_began, self._batch_size = 0, 0, 0, 1
        self._on_boxes = 0
        #: What a box took from start to finish in the last batch.
        self.work_per_box = 0.0
        #: For `.stats`; whoever reads them clears them.
        self.counts: dict[str, int] = defaultdict(int)

    def begin_batch(self, size: int) -> None:
        self._batch_began, self._batch_size = spent(), size

    def end_batch(self) -> None:
        work = spent() - self._batch_began
        self._earlier, self.work_per_box = self._earlier + work, work / self._batch_size
        self.counts["work"] += work

    @property
    def total(self) -> int:
        """This worker's work so far."""
        return self._earlier + spent() - self._batch_began

    def is_on(self, name: str) -> bool:
        """Whether it ran last time, and paid well enough to run on every batch."""
        return self._accounts[name].share >= 1.0

    def runs(self, item: Scheduled) -> int:
        return self._accounts[item.name].runs

    def affords(self, item: Scheduled, work: float = 0.0) -> bool:
        """Whether its share covers what it has done, the run in hand included, and so much more."""
        if item.shares[1] >= 1.0:
            return True
        account = self._accounts[item.name]
        share = item.shares[0] if math.isnan(account.share) else account.share
        used = account.used + spent() - self._run_began + work
        return share >= 1.0 or used <= share * (self.total + _ENDOWMENT)

    def grant(self, item: Scheduled, size: int) -> int:
        """On how many of a batch's boxes it may run now. The run begins with this call."""
        if self._on_boxes < item.delay:
            return 0
        self._run_began = spent()
        if not self.affords(item):
            return 0
        if not item.by_box:
            return size
        account = self._accounts[item.name]
        if not account.work_per_box:
            return min(size, _FIRST_BOXES)
        room = _LONGEST_RUN if account.share >= 1.0 else _PROBE_WORK
        return min(size, _FEWEST_BOXES + int(room / account.work_per_box))

    def pays(self, item: Scheduled, gain: float, tried: int, size: int) -> bool:
        """Judge the run in hand, which had `tried` of the `size` boxes that reached it."""
        account = self._accounts[item.name]
        reached = size / self._batch_size
        included = account.work_per_box * reached if account.share >= 1.0 else 0.0
        account.work_per_box = max(spent() - self._run_began, 1) / tried
        account.boxes = _MEMORY * account.boxes + tried
        account.gained = _MEMORY * account.gained + gain * tried
        # One box without gain is added, so that a small sample cannot vouch for too much.
        gain = min(account.gained / (account.boxes + 1.0), _SUREST_GAIN)
        if not self.work_per_box:  # the root says little of the boxes below it
            return True
        without = max(self.work_per_box - included, 0.02 * self.work_per_box)
        cost = math.log1p(account.work_per_box * reached / without)
        return gain > _LEAST_GAIN and -self._leverage * item.trust * math.log1p(-gain) > cost

    def settle(self, item: Scheduled, paid: bool, removed: int, urgency: float = 1.0) -> None:
        """End the run in hand. `urgency` multiplies the least share."""
        account, (most, least) = self._accounts[item.name], item.shares
        work, share = spent() - self._run_began, min(most, account.share)
        account.runs += 1
        self._on_boxes += work * item.narrows
        account.used += work * (share < 1.0)
        account.share = most if paid else min(max(_DECAY * share, urgency * least), most)
        for figure, amount in ((".runs", 1), (".work", work), (".removed", removed)):
            self.counts[item.name + figure] += amount
