"""The linear relaxation that searches use: a polytope round the feasible points of each box."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..engine.fpstate import nearest
from ..engine.program import Bounds
from ..engine.sweep import Sweep
from ..engine.work import CALL, charge
from ..graph.dag import optional_nodes
from ..graph.evaluate import node_range
from ..graph.expr import Expr
from ..graph.node import SUM, VARIABLE, topological
from ..ops.algebraic import SQR
from ..ops.arithmetic import meet
from ..ops.exact import Number, enclose
from ..ops.products import MUL
from ..ops.value import Writer
from .cuts import COLUMN, LINEAR, PLANES, PRODUCT, SQUARE, Estimates, Graph
from .planes import plane_count, plane_sweep
from .simplex import DONE, new_simplex
from .tighten import Work, tighten

#: The tableau is dense, so larger models are left as they are.
MAX_COLUMNS = 400
#: Likewise if the constraints, each with all the nodes below it, come to more nodes than this.
MAX_NODES = 200_000
#: Shared nodes become columns only if that makes no more columns than this.
_MAX_LIFTED = 64
#: Rounds of cuts for the first linear program of a box, and for each later one.
_FIRST_ROUNDS, _OBJECTIVE_ROUNDS, _LATER_ROUNDS = 2, 12, 1
#: The doubles of ranges and planes, and the entries of tableaus, that one call of the kernel takes.
_SLICE = 1 << 18


class Relaxed(NamedTuple):
    """By box: whether it may hold a feasible point; and, as mere hints, where its first linear
    program ended and the size of the multiplier of each root."""

    alive: np.ndarray
    points: np.ndarray
    multipliers: np.ndarray


class _Tables:
    """Collects the rows of a `Graph`."""

    def __init__(self) -> None:
        self.nodes: list[list[int]] = []
        self.constants: list[Bounds] = []
        self.child: list[int] = []
        self.factors: list[Bounds] = []

    def add(
        self, kind: int, place: int, children: Sequence[int] = (), data: Sequence[Number] = ()
    ) -> int:
        """`data` is the constant and the coefficients of a sum."""
        self.nodes.append([kind, len(self.child), place, 0, 0])
        (lo, hi), *factors = map(enclose, data or [0] * (len(children) + 1))
        self.constants.append((lo, -hi))
        self.child += children
        self.factors += [(lo, 2.0 * (hi - lo)) for lo, hi in factors]
        return len(self.nodes) - 1

    def below(self, node: int) -> list[int]:
        """The nodes that it is made of, itself included and columns left out, parents first."""
        seen, stack, nodes = {node}, [node], self.nodes
        while stack:
            k = stack.pop()
            fresh = set(self.child[nodes[k][1] : nodes[k + 1][1]]) - seen
            seen |= fresh
            stack += fresh
        return sorted((k for k in seen if nodes[k][0] != COLUMN), reverse=True)


class Polytope:
    """The relaxation of `lo <= root <= hi`, for the roots of a reduced DAG and their bounds.

    With an `objective`, a box has one more column, which holds its value.
    Nonlinear nodes that several roots share become columns too, if they are few.
    A box's result depends on nothing but that box. Threads may share a polytope.
    """

    @nearest
    def __init__(
        self,
        variables: Sequence[Expr],
        roots: Sequence[Expr],
        bounds: Sequence[Bounds],
        objective: Expr | None = None,
    ) -> None:
        self._variables, self._objective = list(variables), objective
        self._bounds = list(zip(roots, bounds, strict=True))
        self._roots = [*roots, *([] if objective is None else [objective])]
        self._order = topological(self._roots)
        constants = {node for node in self._order if node.is_constant}
        #: The nodes whose ranges the cuts are made from.
        self.nodes: list[Expr] = topological(self._roots, constants)
        self._width = len(variables) + (objective is not None)
        #: False for a model that is too large, on which `contract` does nothing.
        self.usable = 0 < self._width <= MAX_COLUMNS and self._write_graph()

    def _shared(self) -> list[Expr]:
        """Nonlinear nodes that two roots have among their terms."""
        counts: Counter[Expr] = Counter()
        others = {node for node in self.nodes if node.op is not SUM}
        for root in dict.fromkeys(self._roots):
            counts.update(node for node in topological([root], others) if node in others)
        optional = optional_nodes(self._order, self._roots)
        shared = [
            node
            for node, count in counts.items()
            if count > 1 and node.args and not node.is_constant and node not in optional
        ]
        return shared if self._width + len(shared) <= _MAX_LIFTED else []

    def _write_graph(self) -> bool:
        place = {node: k for k, node in enumerate(self.nodes)}
        tables, lifted = _Tables(), self._shared()
        row = {x: tables.add(COLUMN, place.get(x, -1)) for x in self._variables}
        if self._objective is not None:
            tables.add(COLUMN, place[self._objective])
        column = {node: tables.add(COLUMN, place[node]) for node in lifted}
        self._columns = len(tables.nodes)
        groups: dict[tuple[Any, ...], list[tuple[int, list[int]]]] = {}
        links = []
        for node in self.nodes:
            if node.op is VARIABLE:
                continue
            args = [] if node.is_constant else [row[arg] for arg in node.args]
            if node.is_constant:
                row[node] = tables.add(PLANES, place[node])
            elif node.op is SUM:
                row[node] = tables.add(LINEAR, place[node], args, node.data)
            elif node.op is MUL:
                row[node] = tables.add(PRODUCT, place[node], args)
            elif node.op is SQR:
                row[node] = tables.add(SQUARE, place[node], args * 2)
            else:
                moving = tuple(k for k, arg in enumerate(node.args) if not arg.is_constant)
                row[node] = tables.add(PLANES, place[node], [args[k] for k in moving])
                places = [place[part] for part in (*node.args, node)]
                groups.setdefault((node.op, moving), []).append((row[node], places))
            if node in column:
                links.append(tables.add(LINEAR, -1, [row[node], column[node]], (0, 1, -1)))
                row[node] = column[node]
        # Each target is its node, its sign, its bound and the root that it stands for.
        targets = [
            (row[root], sign, sign * end, k)
            for k, (root, ends) in enumerate(self._bounds)
            for sign, end in zip((-1.0, 1.0), ends, strict=True)
            if math.isfinite(end)
        ]
        if self._objective is not None:
            excess = tables.add(LINEAR, -1, [row[self._objective], self._width - 1], (0, 1, -1))
            targets.append((excess, 1.0, 0.0, len(self._bounds)))
        self._root_of = np.array([target[3] for target in targets], np.int64)
        targets += [(link, sign, 0.0, -1) for link in links for sign in (-1.0, 1.0)]
        tables.add(COLUMN, -1)  # marks the end of the edges
        self._groups, self._plane_count = [], 1  # place 0 stands for no plane
        for (op, moving), members in groups.items():
            count, start = plane_count(len(moving)), self._plane_count
            for member, _ in members:
                tables.nodes[member][3:] = self._plane_count, count
                self._plane_count += 2 * count * (len(moving) + 1)
            inputs = np.array([places for _, places in members])
            self._groups.append((plane_sweep(op, moving), inputs, slice(start, self._plane_count)))
        below: list[int] = []
        starts = []
        for node_row, *_ in targets:
            starts.append((node_row, len(below)))
            below += tables.below(node_row)
            if len(below) > MAX_NODES:
                return False
        self._graph = Graph(
            np.array(tables.nodes, np.int64),
            np.array(tables.constants, float),
            np.array(tables.child, np.int64),
            np.array(tables.factors, float).reshape(-1, 2),
            np.array([*starts, (0, len(below))], np.int64),
            np.array([target[1:3] for target in targets], float).reshape(-1, 2),
            np.array(below, np.int64),
        )
        self._rows = min(2 * len(targets), 4 * MAX_COLUMNS) + self._columns + 4
        return bool(targets)

    @cached_property
    def ranges(self) -> Sweep:
        """From boxes to the ranges of `.nodes` at their feasible points. A caller may set its own.

        This is one forward pass, in which the roots are held to their bounds.
        """
        writer = Writer(self._width)
        values = dict(zip(self._variables, writer.inputs[0], strict=False))
        limits: dict[Expr, list[Any]] = {}
        for root, ends in self._bounds:
            limits.setdefault(root, []).append(writer.zero.interval(*ends))
        if self._objective is not None:
            limits.setdefault(self._objective, []).append(writer.inputs[0][-1])
        for node in self._order:
            if node.op is not VARIABLE:
                values[node] = node_range(node, [values[arg] for arg in node.args], writer.zero)
            for limit in limits.get(node, ()):
                values[node] = meet(values[node], limit)
        return writer.sweep([values[node] for node in self.nodes])

    @cached_property
    def _root_places(self) -> list[int]:
        place = {node: k for k, node in enumerate(self.nodes)}
        return [place[root] for root in self._roots]

    def _work_space(self) -> tuple[Any, ...]:
        nodes, n, rows = len(self._graph.nodes) - 1, self._columns, self._rows
        at = Estimates(*np.zeros((3, nodes, 2)), *np.zeros((2, nodes)))
        origin, scale, combined, doubt = np.zeros((4, n))
        cuts = np.zeros((rows, n)), np.zeros((rows, 2)), np.zeros(rows, np.int64)
        untried = np.zeros(2 * self._width, bool)
        work = Work(*cuts, origin, scale, combined, doubt, np.zeros(rows), untried)
        return at, new_simplex(n, rows), work

    def _planes(self, ranges: np.ndarray) -> np.ndarray:
        count = ranges.shape[1]
        planes = np.empty((count, self._plane_count))
        for sweep, inputs, places in self._groups:
            lo, hi = ranges[:, :, inputs].reshape(2, -1, inputs.shape[1])
            planes[:, places] = sweep((lo, hi))[0].reshape(count, -1)
        return planes

    @nearest
    def relax(
        self,
        lo: np.ndarray,
        hi: np.ndarray,
        sides: np.ndarray | bool = True,
        budget: tuple[int, int] = (1 << 61, 1 << 61),
    ) -> Relaxed:
        """Narrow `(boxes, columns)` bounds in place, keeping every feasible point.

        The objective, if any, is bounded from below first; then the variables that `sides` marks
        are bounded from both sides. `budget` is the most work for each of the two, on one box.
        """
        count, n = len(lo), len(self._variables)
        if not lo.shape == hi.shape == (count, self._width):  # the kernel trusts the shapes
            raise ValueError(f"expected bounds of shape {(count, self._width)}, got {lo.shape}")
        alive: Any = (lo <= hi).all(axis=1)
        points = np.full((count, n), np.nan)
        by_root = np.zeros((count, len(self._roots)))
        if not self.usable:
            return Relaxed(alive, points, by_root)
        goals = np.zeros((self._width, 2), bool)
        goals[:n] = np.asarray(sides)[..., None]
        first = (-1, _FIRST_ROUNDS) if self._objective is None else (n, _OBJECTIVE_ROUNDS)
        space, by_target = self._work_space(), np.zeros((count, len(self._graph.limits)))
        step = 1 + _SLICE // (2 * len(self.nodes) + self._plane_count + self._rows * self._columns)
        for start in range(0, count, step):
            part = slice(start, start + step)
            box = np.array([lo[part], hi[part]], float, order="C")
            known = self.ranges((box[0], box[1]))
            roots = known[:, :, self._root_places]
            alive[part] &= (roots[0] <= roots[1]).all(axis=1)
            boxes, results = (*box, *known, self._planes(known)), (alive, points, by_target)
            outputs = tuple(result[part] for result in results)
            tighten(
                self._graph, *space, boxes, outputs, goals.ravel(), (*first, _LATER_ROUNDS, *budget)
            )
            lo[part], hi[part] = box
            charge(4 * CALL + 2 * space[1].work[DONE] + 8 * known.size)
            space[1].work[DONE] = 0
        np.add.at(by_root.T, self._root_of, by_target.T[: len(self._root_of)])
        return Relaxed(alive, points, by_root)

    def contract(self, lo: np.ndarray, hi: np.ndarray, **options: Any) -> np.ndarray:
        """As `relax`, returning only which boxes are still alive."""
        return self.relax(lo, hi, **options).alive
