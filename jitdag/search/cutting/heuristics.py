"""Points from the linear program: its whole minimisers, dives, and searches near the best point.

The boxes that these look into are thrown away afterwards, so nothing here bears on a bound.
"""

from __future__ import annotations

import numpy as np

from ...engine.work import spent
from ...lp.sparse.program import Node
from ..points.sparse_solves import fixed_box, solve_sparse, varied
from .relaxation import Relaxation
from .splitting import Splitter

#: The shares of the work for local solves and for dives: once there is a point, and until then.
_LOCAL_SHARES, _DIVING_SHARES = (0.07, 0.5), (0.1, 0.5)
#: The least share of each while the gap is too wide to close.
_IF_FAR = 0.25
#: Rounds of cuts where the integers are whole, and the share of the gap that each must close.
_WHOLE_ROUNDS, _WHOLE_STALL = 40, 0.01
#: A dive solves at most so many programs, and one more for each integer, within this work.
_DIVE, _DIVE_WORK = 60, 3e8


class Heuristics:
    def __init__(self, relaxation: Relaxation, splitter: Splitter) -> None:
        self._relaxation, self._splitter, self._worker = relaxation, splitter, relaxation.worker
        self._local_work = self._diving_work = self._dives = 0
        #: The values of the integers from which a local solve has started.
        self._seen: set[bytes] = set()
        #: Runs in a row without a better point, of local solves and of dives.
        self._idle = [0, 0]

    def _affords(self, kind: int, used: float, shares: tuple[float, float]) -> bool:
        worker = self._worker
        share = (
            shares[1]
            if worker.incumbent.x is None
            else shares[0] * (1.0 + 3.0 * 0.85 ** self._idle[kind])
        )
        return used <= max(share, _IF_FAR * worker.is_far) * (worker.scheduler.total + 1e8)

    def visit(self, node: Node) -> None:
        """Look for a point at the minimiser of a solved box, if its integers are whole."""
        relaxation, incumbent, part = self._relaxation, self._worker.incumbent, self._worker.part
        if not node.is_solved or not relaxation.is_open(node) or len(relaxation.fractional(node)):
            return
        if len(relaxation.integers):
            relaxation.bound(node, _WHOLE_ROUNDS, _WHOLE_STALL)
            if not relaxation.is_open(node) or len(relaxation.fractional(node)):
                return
        (x,), verdicts = incumbent.offer(node.x[None, : part.n])
        if not relaxation.is_open(node) or part.integer.all() or verdicts.upper[0] == np.inf:
            return
        key = (x[relaxation.integers] + 0.0).tobytes()
        # Where the terms are nearly met, a local solve is sure to find a point as good as the bound.
        is_promising = key not in self._seen and len(key) and self._is_nearly_feasible(node)
        is_new = key not in self._seen or self._worker.random.random() < (0.02 if len(key) else 1.0)
        if is_new and self._affords(
            0, self._local_work / (2.0 if is_promising else 1.0), _LOCAL_SHARES
        ):
            began, level = spent(), incumbent.level
            self._seen.add(key)
            if (box := fixed_box(self._worker, x)) is not None:
                start = x if is_promising else varied(self._worker, x, box)
                solve_sparse(self._worker, start, box, bool(is_promising))
            self._local_work += spent() - began
            self._idle[0] = 0 if incumbent.upper < level else self._idle[0] + 1

    def _is_nearly_feasible(self, node: Node) -> bool:
        program = self._relaxation.program
        errors, w = program.lifted.errors(node.x, program.ranges), program.lifted.table[:, 1]
        needed = program.terms.needs[np.arange(len(w)), (errors < 0.0) * 1]
        return bool((np.abs(errors) * needed <= 0.02 * (np.abs(node.x[w]) + 1e-2)).all())

    def search_from(self, node: Node) -> None:
        """If it is their turn: a dive from a solved box, or one in a neighbourhood of the best point."""
        relaxation, incumbent = self._relaxation, self._worker.incumbent
        if not len(relaxation.integers) or not self._affords(1, self._diving_work, _DIVING_SHARES):
            return
        began, level, local = spent(), incumbent.level, self._local_work
        self._dives += 1
        if incumbent.x is not None and self._dives % 3:
            node = self._neighbourhood(node, incumbent.x)
        self._dive(node)
        self._diving_work += spent() - began - (self._local_work - local)
        self._idle[1] = 0 if incumbent.upper < level else self._idle[1] + 1

    def _neighbourhood(self, node: Node, best: np.ndarray) -> Node:
        """Most integers on which the best point and the relaxation agree are fixed, as in RINS (Danna,
        Rothberg and Le Pape, 2005); or, in turn, most of them at random."""
        relaxation, random = self._relaxation, self._worker.random
        integers, floor = relaxation.integers, relaxation.program.floor.copy()
        fixed = random.random(len(integers)) < random.uniform(0.4, 0.9)
        if self._dives % 3 == 1:
            fixed |= random.random(len(integers)) < 0.6
            fixed &= np.abs(node.x[integers] - best[integers]) < 0.1
        floor[integers[fixed]] = np.maximum(
            best[integers[fixed], None] * [1.0, -1.0], floor[integers[fixed]]
        )
        (near,) = relaxation.nodes(floor[None])
        return near

    def _dive(self, start: Node) -> None:
        """Depth first, each time into the child that one of a few rules suggests."""
        relaxation, random, stack = self._relaxation, self._worker.random, [start]
        limit, rule = relaxation.solved + _DIVE + len(relaxation.integers), random.integers(5)
        most_work = spent() + _DIVE_WORK
        while stack and relaxation.solved < limit and spent() < most_work:
            node = stack.pop()
            if not node.is_solved:
                relaxation.bound(node, 2, 0.1)
            self.visit(node)
            if not relaxation.is_open(node) or not node.is_solved:
                continue
            if rule > 2:  # both children are solved, and the better one goes first
                children = self._splitter.split(node, may_try=False) or []
                stack += sorted(children, key=lambda child: -child.value)
                continue
            kind, candidates, distances, _ = self._splitter.ranked(node)
            if kind and len(candidates):  # only an integer that its terms miss can be fixed
                candidates = candidates[self._worker.part.integer[candidates]]
                stack += (
                    self._splitter.children(node, int(candidates[0])) if len(candidates) else []
                )
            elif len(candidates):
                # By pseudo-costs, to the nearer side; or upward, which settles most in a choice of one.
                k = int(distances[:, 1].argmin()) if rule == 0 else 0
                is_up = rule == 0 or distances[k, 0] > (0.3 if rule == 1 else random.random())
                stack += self._splitter.children(node, int(candidates[k]))[:: 1 if is_up else -1]
