"""The linear program of one worker, with all that it has learnt: cuts, tangents and its last basis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...engine.work import CALL, charge
from ..simplex import DONE, FEASIBLE, LIMIT, new_simplex
from .lifted import Lifted
from .outline import Node, Outline
from .pool import SCRATCH, Pool, Row, extended
from .solver import EMPTY, FAR, Space, solve
from .tableau import CUT_OFF, PIVOTS, Basis

#: The tableau is dense, so there is none for more columns.
MAX_COLUMNS = 1600
#: Costs are moved by about this much: at random, against ties; and towards an infinite bound, which
#: gives the residual of that column a known sign.
_LEAN = 1e-8
#: The most work in one call of the kernel, so that limits are noticed in time; and the most calls.
_SLICE, _SLICES = 30_000_000, 20
#: Pivots after which a proof that falls short is blamed on the tableau's rounding errors.
_SUSPECT = 30
#: The simplex method goes no further than `FAR`, so a term's whole range is scaled this far within it.
_HEADROOM = 10.0


class Program(Outline):
    def __init__(self, lifted: Lifted, ranges: np.ndarray) -> None:
        n = lifted.columns
        super().__init__(lifted, ranges, n + min(len(lifted.rows) + 2 * len(lifted.table), n) + 100)
        self.lp, self.rows = new_simplex(n, self.slots), list(lifted.rows)
        self._random = np.random.default_rng(0).uniform(0.5, 1.0, n)
        self.reset()

    def set_root(self, floor: np.ndarray) -> None:
        """Take a smaller box for the one that holds all the points that matter."""
        np.maximum(self.floor, floor, out=self.floor)
        change = np.log2(self.basis.scale[: len(floor)] / self._scales())
        self.ranges[:, : len(floor)] = self.floor.T * [[1.0], [-1.0]]
        self._classify()
        if np.abs(np.delete(change, self.lifted.n)).max() > 3.0:
            self.reset()

    def _scales(self) -> np.ndarray:
        """Wide sides are seldom used to the full, so their unit is only the root of their width."""
        lo, hi = self.floor[:, 0], -self.floor[:, 1]
        near = np.abs(np.clip(0.0, lo, hi))
        width = np.where(hi - lo < 1e30, hi - lo, np.clip(near, 1.0, 1e30))
        scale = np.maximum(np.minimum(width, np.sqrt(width)), np.clip(1e-4 * near, 1e-2, 1e100))
        terms = slice(self.lifted.n + 1, None)
        scale[terms] = np.maximum(scale, _HEADROOM * width / FAR)[terms]
        return 2.0 ** np.round(np.log2(scale))

    def reset(self) -> None:
        """Scale the columns to `ranges`, and begin again with no row in the tableau."""
        n, slots, (lo, hi) = self.lifted.columns, self.slots, self.ranges[:, : self.lifted.columns]
        self.lp.nonbasic[:], self.lp.value[:], self.lp.tableau[0] = np.arange(n), 0.0, 0.0
        self.basis = Basis(
            -np.arange(n + slots, dtype=np.int64),
            np.concatenate([self._scales(), np.ones(slots)]),
            np.full(slots, -1, np.int64),
            np.zeros(slots, np.int64),
            np.zeros(len(self.pool.sides), bool),
            np.zeros(n),
            np.ones(slots + 1),
            np.zeros(2, np.int64),
            np.zeros(n + slots, np.int64),
            np.zeros(n + slots),
        )
        self.basis.scale[self.lifted.n] = max(self._objective()[1], 1e-3)
        towards = (lo == -np.inf) * 1.0 - (hi == np.inf)
        widths = np.clip((hi - lo) / self.basis.scale[:n], 1.0, FAR)
        self._lean = _LEAN * self._random * np.where(hi - lo < np.inf, 1.0 / widths, towards)
        self._lean[self.lifted.n], self._aim = 0.0, -2
        self.add([])

    def _objective(self) -> tuple[np.ndarray, float]:
        """Its scaled coefficients, and their unit."""
        (columns, entries, *_), cost = self.rows[0], np.zeros(self.lifted.columns)
        cost[columns[:-1]] = entries[:-1, 0] * self.basis.scale[columns[:-1]]
        unit = float(np.clip(np.abs(cost).max(), 1e-100, 1e200))
        return cost / unit, unit

    def add(self, rows: Sequence[Row]) -> None:
        """Rows that hold at all the points that matter."""
        self.pool, n = extended(self.pool, rows), self.lifted.columns
        self.rows += rows
        is_loaded = np.append(self.basis.is_loaded, np.zeros(len(rows), bool))
        self.basis = self.basis._replace(is_loaded=is_loaded)
        lists = np.zeros(n + 2, np.int64), np.zeros(n + 2), np.zeros(len(is_loaded))
        self._space = Space(np.zeros(n), np.zeros((3, n)), *lists)

    def forget(self, first: int) -> None:
        """Drop the rows from `rows[first]` on that are not tight."""
        basis, slots = self.basis, self.slots
        kept = basis.is_loaded.copy()
        kept[: slots + first] = True
        renumbered = np.cumsum(kept) - 1
        basis.source[basis.source >= 0] = renumbered[basis.source[basis.source >= 0]]
        self.rows = [row for row, stays in zip(self.rows, kept[slots:], strict=True) if stays]
        span, index, entry, sides = self.pool
        scratch = Pool(
            span[:slots], index[: SCRATCH * slots], entry[: SCRATCH * slots], sides[:slots]
        )
        self.pool, self.basis = (
            extended(scratch, self.rows),
            basis._replace(is_loaded=basis.is_loaded[kept]),
        )
        charge(CALL + 1000 * len(self.rows))
        self.add([])

    def _run(
        self, node: Node, aim: int, limit: float, rounds: int, stall: float
    ) -> tuple[int, float]:
        """Minimise the objective (`aim = -1`), or the entry `aim` of the flattened `floor`."""
        is_new, work, goal = aim != self._aim, self.lp.work, self.lifted.n
        if is_new and aim < 0:
            cost, self._unit = self._objective()
            self.basis.cost[:] = cost + self._lean
        elif is_new:
            self.basis.cost[:], self._unit = self._lean, np.inf
            self.basis.cost[aim >> 1] = 1.0 - 2.0 * (aim & 1)
        self._aim, offset = aim, -self.rows[0].upper
        limit = (limit - offset) / self._unit if aim < 0 else np.inf
        for _ in range(_SLICES):
            work[DONE], work[LIMIT] = 0, _SLICE
            parts = self.lp, self.basis, self.pool, self.terms, self._space, node.floor, node.planes
            status, cost = solve(*parts, goal, self._unit, limit, rounds, stall, is_new)
            charge(CALL // 2 + work[DONE])
            if work[DONE] <= _SLICE or status == EMPTY:
                break
            is_new = False
        node.is_empty = status == EMPTY
        return status, cost * self._unit + offset

    def bound(self, node: Node, level: float, rounds: int, stall: float) -> None:
        """Raise the objective's bound, but not much past `level`, and narrow the other columns.

        Cuts are added for so many `rounds`, while each closes the share `stall` of the gap.
        """
        goal, basis, before = self.lifted.n, self.basis, -np.inf
        cutoff = -float(node.floor[goal, 1])
        limit = level + 0.5 * (cutoff - level) if level < cutoff < np.inf else cutoff
        may_retry = True
        for turn in range(rounds + 1):
            status, node.value = self._run(node, -1, limit, rounds, stall)
            lower = node.floor[goal, 0] = self.lifted.raised(float(node.floor[goal, 0]))
            node.is_empty |= lower > cutoff
            if node.is_empty or lower >= level:
                return
            gap = min(level - node.value, abs(node.value) + self._unit)
            is_short = status != FEASIBLE or node.value - lower > 0.1 * gap
            if may_retry and is_short and (status == CUT_OFF or basis.counts[PIVOTS] > _SUSPECT):
                basis.counts[PIVOTS], limit, may_retry = 1 << 40, np.inf, False
            elif status != FEASIBLE or node.value - before < stall * gap or turn == rounds:
                break
            elif self.add_tangents(node.floor, self._space.x):
                before = node.value
            else:
                break
        node.x = self._space.x.copy()
        node.is_solved = status == FEASIBLE and bool(np.isfinite(node.x).all())
        node.weights = self._space.sums[2].copy()
        if not node.is_solved:  # the next box should not inherit the trouble
            self.reset()

    def tighten(self, node: Node, aim: int) -> np.ndarray | None:
        """Raise the entry `aim` of the flattened `floor`; returns the point that attains it."""
        status, _ = self._run(node, aim, np.inf, 2, 0.0)
        return self._space.x if status == FEASIBLE else None
