"""The residual as one small template, evaluated with a lane for each pair of a box and a data row."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...calculus.expansion import Expansion
from ...calculus.second_slopes import as_form
from ...engine.sweep import Sweep
from ...engine.work import CALL, ENTRY, charge
from ...exact_box import ExactBox
from ...graph.dag import Dag
from ...graph.evaluate import forward
from ...graph.expr import Expr
from ...graph.node import SUM, topological
from ...interval.midrad import slack, underflow
from ...ops.arithmetic import or_entire
from ...ops.operation import CONTINUOUS, DEFINED, if_at_least
from ...ops.piecewise import WHERE
from ...ops.products import DIV, MUL
from ...ops.value import Value, Writer
from ...presolve.model import replaced
from ..batch import Boxes
from ..evaluator import Verdicts
from .rows import Rows

#: The most choices of `where` that are told apart. Each doubles the cost.
_MOST_CHOICES = 3


def _size_by_cases(residual: Expr, unknowns: set[Expr], choices: int = _MOST_CHOICES) -> Expr:
    """`abs(residual)`, with the choices that depend on the unknowns made outside the `abs`.

    Where a box holds a jump, the residual's range may hold 0 although neither side of the jump does.
    """
    for node in topological([residual])[::-1] if choices else ():
        test = node.args[0] if node.op is WHERE else None
        if test is not None and test.is_total and unknowns.intersection(topological([test])):
            cases = (replaced([residual], {node: branch})[0] for branch in node.args[1:])
            return WHERE(test, *(_size_by_cases(case, unknowns, choices - 1) for case in cases))
    return abs(residual)


def _linear_in(nodes: Sequence[Expr], chosen: set[Expr]) -> bool:
    """Whether the last node is affine in all of the chosen variables together, by its form."""
    degree: dict[Expr, int] = {}
    for node in nodes:
        degrees = [degree[arg] for arg in node.args]
        if node.op is MUL:
            degree[node] = sum(degrees)
        elif node.op is SUM or (node.op in (DIV, WHERE) and not degrees[node.op is DIV]):
            degree[node] = max(degrees, default=0)
        else:
            degree[node] = 2 if any(degrees) else int(node in chosen)
    return degree[nodes[-1]] < 2


class Residuals:
    """`residual` is an expression in the `unknowns` and in `columns`, whose values are the `data`.

    The rows are shuffled, so that the first few are a fair sample.
    """

    def __init__(
        self,
        residual: Expr,
        unknowns: Sequence[Expr],
        columns: Sequence[Expr],
        data: np.ndarray,
        box: ExactBox,
    ) -> None:
        self._dag, self._variables, self.box = Dag([residual]), [*unknowns, *columns], box
        self._root, self.n = self._dag.roots[0], len(unknowns)
        self.every = Rows(data[:, np.random.default_rng(0).permutation(data.shape[1])])
        linear: set[Expr] = set()
        for unknown in unknowns:
            if _linear_in(self._dag.nodes, linear | {unknown}):
                linear.add(unknown)
        #: The unknowns that enter linearly. The residual's domain does not depend on them.
        self.linear = np.flatnonzero([unknown in linear for unknown in unknowns])

    def _start(self, blocks: int) -> tuple[Writer, list[Expansion]]:
        """A program, and the residual over each of its blocks of unknowns. The data come last."""
        writer = Writer(*[self.n] * blocks, len(self._variables) - self.n)
        *boxes, row = writer.inputs
        return writer, [Expansion(self._dag, self._variables, b + row, writer.zero) for b in boxes]

    def _gradient(self, at: Expansion) -> list[Value]:
        partials = at.gradients.sparse(self._root)
        return [partials.get(unknown, at.zero) for unknown in self._variables[: self.n]]

    @cached_property
    def at_points(self) -> Sweep:
        """The residual; the same, but empty unless it is surely defined; and the gradient."""
        writer, (at,) = self._start(1)
        value, nothing = at.values[self._root], writer.zero.interval(np.inf, -np.inf)
        sure = if_at_least(at.regularity(self._root), DEFINED, value, nothing)
        return writer.sweep([value, sure, *self._gradient(at)])

    @cached_property
    def over_boxes(self) -> tuple[Sweep, np.ndarray]:
        """A sweep from a box, a centre and an anchor, and the unknowns of its quadratic terms, in pairs.

        Its outputs are the range, and then two expansions, each a value and its coefficients: about
        the anchor in the linear unknowns alone, and about the centre in all, to second order.
        The last is the range of the residual's size.
        """
        (writer, (over, point, anchor)), root, n = self._start(3), self._root, self.n
        at = over.about(point.box)
        partly = over.about(
            [(anchor if j in self.linear else over).box[j] for j in range(len(over.box))]
        )
        slopes = partly.slopes.sparse(root)
        terms = {pair: m for pair, m in as_form(at.second_slope(root)).items() if pair[1] < n}
        outputs = [over.values[root], partly.centres[root]]
        outputs += [slopes.get(self._variables[j], writer.zero) for j in self.linear]
        outputs += [at.start(root), *self._gradient(at.at_centre), *terms.values()]
        size = _size_by_cases(root, set(self._variables[:n]))
        outputs.append(forward(topological([size]), over.by_variable(over.box), writer.zero)[size])
        return writer.sweep(outputs), np.array(list(terms), np.int64).reshape(-1, 2)

    @cached_property
    def by_x(self) -> Sweep:
        """The derivative by the first column; the whole line unless the residual is continuous."""
        writer, (at,) = self._start(1)
        slope = or_entire(at.gradients.sparse(self._root).get(self._variables[self.n], at.zero))
        level = at.regularity(self._root)
        return writer.sweep([if_at_least(level, CONTINUOUS, slope, at.zero.entire())])

    def sample(self, count: int) -> Rows:
        return Rows(self.every.data[:, :count])

    def judge(self, points: np.ndarray) -> Verdicts:
        """Bounds on the sum of squares at some points, as from `Evaluator.judge`."""
        (lower, upper), rows = np.empty((2, len(points))), self.every.size
        feasible, possible = np.empty((2, len(points)), bool)
        for some, (lo, hi) in self.every.chunks(
            self.at_points, Boxes(*self.box.around(points, points))
        ):
            charge(CALL + 8 * ENTRY * lo[..., 0].size)
            possible[some], feasible[some] = (lo[..., :2] <= hi[..., :2]).all(axis=1).T
            lo, hi = lo[..., 0], hi[..., 0]
            least, most = np.maximum(np.maximum(lo, -hi), 0.0), np.maximum(-lo, hi)
            lower[some] = np.minimum((least**2).sum(axis=1), 1e308) / slack(rows) - underflow(rows)
            upper[some] = (most**2).sum(axis=1) * slack(rows) + underflow(rows) * most.any(axis=1)
        return Verdicts(lower.clip(0.0), upper, feasible & self.box.is_inhabited, possible)
