"""Branch and cut: each box is replaced by the leaves of a small tree that a linear program leads.

A child's program starts from the basis and the cuts of its parent, and then takes only a few pivots.
So the stage goes on from a box into its children, depth first, for as long as their bounds stay among
the best. Children cover their parent; each is dropped only if the program's checked multipliers, or
propagation, prove that it holds no point below the cutoff.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...engine.work import CALL, charge, spent
from ...lp.sparse.lifted import Lifted
from ...lp.sparse.program import MAX_COLUMNS, Node, Program
from ..batch import Batch
from ..cutting import root
from ..cutting.heuristics import Heuristics
from ..cutting.relaxation import Relaxation
from ..cutting.splitting import ROUNDS, STALL, Splitter
from ..part import Part
from ..worker import Stage, Worker

#: The work on the tree under one box; and on a batch, of which the other boxes then wait.
_TREE_WORK, _BATCH_WORK = 1.5e7, 6e7
#: A child is entered if its bound is within this share of the gap from the least of the batch.
_PLUNGE = 0.4
#: The share of the work that may go into tightening the root again after a better point.
_ROOT_SHARE = 0.15
#: A relative gap that is still this wide after so much work is unlikely to close.
_WIDE, _LONG = 0.2, 1.2e9


class _Cutter:
    """The state of one worker."""

    def __init__(self, worker: Worker, program: Program) -> None:
        self.worker, self.relaxation = worker, Relaxation(worker, program)
        self.splitter = Splitter(self.relaxation)
        self.heuristics = Heuristics(self.relaxation, self.splitter)
        (self.root,) = self.relaxation.nodes(program.floor[None])
        # Sides cross where no multiple of a whole row's step lies between them.
        self.root.is_empty |= any(row.lower > row.upper for row in program.rows)
        self.relaxation.bound(self.root, root.ROUNDS, root.STALL)
        self.heuristics.visit(self.root)
        self._root_work, self._root_cutoff = 0, np.inf
        self._improve_root(root.strengthened)

    def _improve_root(self, how: Callable[[Relaxation, Node], Node]) -> None:
        began, self._root_cutoff = spent(), self.worker.incumbent.cutoff
        if not self.root.is_empty:
            self.root = how(self.relaxation, self.root)
        if not self.root.is_empty:
            self.relaxation.program.set_root(self.root.floor)
        self._root_work += spent() - began

    def follow_cutoff(self) -> None:
        """A better point makes the box of all that matters smaller."""
        cutoff, lower = self.worker.incumbent.cutoff, self.root.floor[self.relaxation.n, 0]
        is_better = cutoff < self._root_cutoff and not cutoff - lower > 0.7 * (
            self._root_cutoff - lower
        )
        if is_better and self._root_work < _ROOT_SHARE * self.worker.scheduler.total + 1e8:
            self._improve_root(root.tightened)

    def grow(self, node: Node, least: float) -> list[Node] | None:
        """The leaves under a box, or `None` if the program cannot tell where to cut it."""
        relaxation, incumbent, n = self.relaxation, self.worker.incumbent, self.relaxation.n
        relaxation.bound(node, 2 * ROUNDS, STALL)
        if node.is_solved and relaxation.is_open(node):
            self.heuristics.search_from(node)
        stack, leaves, limit = [node], [], spent() + _TREE_WORK
        least = max(least, node.floor[n, 0])
        while stack:
            parent, children = stack.pop(), None
            reach = np.inf if incumbent.x is None else least + _PLUNGE * (incumbent.level - least)
            if parent is node or (spent() < limit and not parent.floor[n, 0] > reach):
                self.heuristics.visit(parent)
                if relaxation.is_open(parent) and parent.is_solved:
                    children = self.splitter.split(parent)
            if children is not None:
                stack += sorted(children, key=lambda child: -child.value)
            elif parent is node and relaxation.is_open(node):
                return None
            elif not parent.is_empty:
                leaves.append(parent)
        return leaves


class BranchAndCut(Stage):
    name = "branch and cut"

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        #: Each worker has its own, so threads share nothing that changes.
        self._cutters: dict[Worker, _Cutter | None] = {}

    def _cutter(self, worker: Worker) -> _Cutter | None:
        if worker not in self._cutters:
            sides, cutter = worker.reach(), None
            lifted = Lifted(self.part.system, sides)
            charge(CALL * (len(lifted.rows) + lifted.columns))
            ranges = lifted.ranges(self.part.whole(sides).boxes)[:, 0]
            if lifted.columns <= MAX_COLUMNS and (ranges[0] <= ranges[1]).all():
                cutter = _Cutter(worker, Program(lifted, ranges))
            self._cutters[worker] = cutter
        return self._cutters[worker]

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        if (cutter := self._cutter(worker)) is None:
            return np.ones(batch.size, bool)
        cutter.follow_cutoff()
        alive, relaxation = np.zeros(batch.size, bool), cutter.relaxation
        if cutter.root.is_empty:
            return alive
        solved, limit, least = relaxation.solved, spent() + _BATCH_WORK, float(batch.lower.min())
        gap, size = worker.incumbent.upper - least, abs(worker.incumbent.upper)
        worker.is_far = worker.scheduler.total > _LONG and not gap < _WIDE * size
        order = np.argsort(batch.lower, kind="stable")
        floors, parents = [], []
        for done, k in enumerate(order.tolist()):
            if spent() > limit:
                worker.finish("open", batch.pick(order[done:]))
                break
            (node,) = relaxation.nodes(relaxation.floors(batch.boxes.pick(np.array([k]))))
            if (leaves := cutter.grow(node, least)) is None:
                alive[k] = True
                batch.boxes.lo[k], batch.boxes.hi[k] = relaxation.boxes(node.floor[None])
            else:
                floors += [leaf.floor for leaf in leaves]
                parents += [k] * len(leaves)
        if floors:
            worker.finish(
                "open", batch.derived(relaxation.boxes(np.array(floors)), np.array(parents))
            )
        worker.scheduler.counts["programs"] += relaxation.solved - solved
        return alive
