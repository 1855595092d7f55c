"""Where to cut a solved box: reliability branching (Achterberg, Koch and Martin, 2005).

The candidates are the fractional integers; or else the variables under the terms that the point
misses. Each has pseudo-costs: what cutting it has gained so far, for each unit that the point had to
move. One whose pseudo-costs are not yet reliable is tried, by solving both its children.
"""

from __future__ import annotations

import numpy as np

from ...engine.work import CALL, ENTRY, charge
from ...lp.sparse.program import Node
from .relaxation import Relaxation

#: Rounds of cuts in a child, and the share of the gap that each must close.
ROUNDS, STALL = 6, 0.05
#: Pseudo-costs are reliable after so many cuts. Of the other candidates at most so many are tried,
#: and no more once so many in a row have not been the best.
_RELIABLE, _MOST_TRIED, _LOOKAHEAD = 2, 12, 4
#: A continuous side is cut this far from the point towards its middle, and no nearer to an end.
_TO_MIDDLE, _MARGIN = 0.4, 0.15
#: A continuous side is left to the other stages once it is this narrow, relatively.
_NARROWEST = 1e-8
#: How much a term's error counts when a tangent would remove it.
_IF_CONVEX = 1e-3


class Splitter:
    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self._n = relaxation, relaxation.n
        self._integer = relaxation.worker.part.integer
        self._below = relaxation.program.lifted.variables_below()
        #: For a fractional value and for a term's error; by variable; down and up.
        self._gains, self._counts = np.zeros((2, 2, self._n, 2))

    def _blame(self, node: Node) -> np.ndarray:
        """By variable, its share in the errors of the terms."""
        program, (terms, variables, shares), n = self._relaxation.program, self._below, self._n
        lo, hi = node.floor[:n, 0], -node.floor[:n, 1]
        errors, w = program.lifted.errors(node.x, program.ranges), program.lifted.table[:, 1]
        side, each = (errors < 0.0) * 1, np.arange(len(errors))
        errors = (
            np.nan_to_num(np.abs(errors), nan=1.0, posinf=1e100) * program.terms.needs[each, side]
        )
        errors *= np.where(program.is_convex[each, side], _IF_CONVEX, 1.0)
        priced, plain = errors * node.weights[w], errors / program.basis.scale[w]
        errors = priced / (priced.sum() + 1e-300) + 0.2 * plain / (plain.sum() + 1e-300)
        whole = -program.floor[:n].sum(axis=1)
        relative = np.where(hi - lo < np.inf, (hi - lo) / np.clip(whole, 1e-9, 1e6), 10.0).clip(
            0.0, 10.0
        )
        relative *= hi - lo > _NARROWEST * np.clip(np.maximum(-lo, hi), 1.0, 1e200)
        relative *= (lo < 1e15) & (hi > -1e15)
        parts = shares * relative[variables]
        parts /= np.bincount(terms, parts, len(errors))[terms] + 1e-300
        charge(2 * CALL + 10 * ENTRY * (n + len(parts)))
        return np.bincount(variables, errors[terms] * parts, n).astype(float)

    def _place(self, node: Node, j: int) -> tuple[float, float]:
        """The upper bound of the lower child, and the lower bound of the upper one."""
        lo, hi, x = float(node.floor[j, 0]), -float(node.floor[j, 1]), float(node.x[j])
        x = min(max(x, lo), hi)
        if self._integer[j] and abs(x) < 2.0**52:  # beyond, the next integer may be no double
            below = min(float(np.floor(x + 1e-9)), hi - 1.0)
            return below, below + 1.0
        if hi - lo < 1e3 * max(abs(x), 1.0):
            x += _TO_MIDDLE * (0.5 * (lo + hi) - x)
            x = min(max(x, lo + _MARGIN * (hi - lo)), hi - _MARGIN * (hi - lo))
        else:  # by magnitude
            near = min(max(0.0, lo), hi)
            reach = 10.0 * max(abs(near), 1.0)
            x = min(max(x, near - reach), near + reach)
            if min(x - lo, hi - x) < 0.01 * reach:
                x += 0.4 * reach if x - lo < hi - x else -0.4 * reach
        return x, x

    def children(self, node: Node, j: int) -> list[Node]:
        """Two that cover the box; propagated, but not yet solved."""
        floors, (below, above) = np.array([node.floor, node.floor]), self._place(node, j)
        floors[0, j, 1], floors[1, j, 0] = np.fmax([-below, above], node.floor[j, ::-1])
        return self._relaxation.nodes(floors)

    def ranked(self, node: Node) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
        """The kind of the candidates; then, best first, they, their distances and their scores."""
        kind, candidates = 0, self._relaxation.fractional(node)
        candidates = candidates[np.abs(node.x[candidates]) < 1e15]
        if len(candidates):
            down = node.x[candidates] % 1.0
            distances = np.column_stack([down, 1.0 - down])
        else:
            blame = self._blame(node)
            kind, candidates = 1, np.flatnonzero(blame > 0.02 * blame.max(initial=0.0))
            distances = np.sqrt(blame[candidates])[:, None].repeat(2, axis=1)
        gains, counts = self._gains[kind], self._counts[kind]
        usual = (gains.sum(axis=0) + 1e-9) / (counts.sum(axis=0) + 1e-9)
        # One usual cut is counted in, so that a few without gain do not rule a variable out.
        expected = distances * (gains[candidates] + 0.2 * usual) / (counts[candidates] + 0.2)
        if kind:
            expected *= self._gap(node)
        scores = self._score(node, *expected.T)
        order = np.argsort(-scores, kind="stable")
        charge(2 * CALL)
        return kind, candidates[order], distances[order], scores[order]

    def _gap(self, node: Node) -> float:
        return max(
            min(self._relaxation.worker.incumbent.upper - node.value, abs(node.value) + 1.0), 1e-9
        )

    def _score(self, node: Node, down: np.ndarray, up: np.ndarray) -> np.ndarray:
        least = 1e-4 * self._gap(node)
        return (down + least) * (up + least)

    def split(self, node: Node, may_try: bool = True) -> list[Node] | None:
        """Solved children, or `None` if the program has nothing to say about this box."""
        relaxation, (kind, candidates, distances, scores) = self._relaxation, self.ranked(node)
        best, best_score, chosen, tried, idle = -1, -np.inf, None, 0, 0
        for k, j in enumerate(candidates.tolist()):
            children, score = None, scores[k]
            if may_try and self._counts[kind, j, 0] < _RELIABLE:
                children, score = self._tried(node, kind, j, distances[k])
                tried += 1
                if not all(map(relaxation.is_open, children)):
                    return children
            idle = 0 if score > best_score else idle + 1
            if score > best_score:
                best, best_score, chosen = k, score, children
            if idle >= _LOOKAHEAD or tried >= _MOST_TRIED:
                break
        if best < 0:
            return None
        return chosen or self._tried(node, kind, int(candidates[best]), distances[best])[0]

    def _tried(
        self, node: Node, kind: int, j: int, distances: np.ndarray
    ) -> tuple[list[Node], float]:
        relaxation, children, gap = self._relaxation, self.children(node, j), self._gap(node)
        gains = np.zeros(2)
        for side, child in enumerate(children):
            relaxation.bound(child, ROUNDS, STALL)
            if not relaxation.is_open(child):
                gains[side] = gap
            elif child.is_solved:
                gains[side] = min(max(child.value - node.value, 0.0), gap)
        self._gains[kind, j] += gains / np.maximum(distances, 0.05) / (gap if kind else 1.0)
        self._counts[kind, j] += 1.0
        return children, float(self._score(node, *gains))
