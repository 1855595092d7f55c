"""Linear estimators by backward recursion (Schichl and Neumaier), written as rows of a program.

The sweep keeps `root in constant + sum(weight * node)`, and replaces node after node by its line.
"""

from __future__ import annotations

import heapq
import math
from collections import Counter
from functools import cached_property

from ..calculus.edges import plain_product, varying
from ..calculus.expansion import Expansion
from ..calculus.instructions import between, if_bounded_below, if_not_negative, some_double
from ..calculus.tightening import arguments_of, edge_count, overestimated, tightened
from ..graph.evaluate import Values
from ..graph.expr import Expr
from ..graph.node import SUM
from ..ops.arithmetic import if_positive, meet, or_entire, unless_empty
from ..ops.value import Value, total
from .lines import LONGER_FACE, Enclosure, KinkRule, line
from .polynomial import Polynomial, lower_end
from .univariate import sources, whole_line

#: Subexpressions of one node are taken whole until they have this many operations in all. Each of
#: those costs some fifty evaluations, and a large model must not be that much slower to write.
_WHOLE_OPERATIONS = 100
#: The sweeps from all inner nodes share so many edges, or that many times those of the DAG. In a deep
#: chain each then stops some way down, and takes the ranges that it finds there.
_INNER_EDGES, _INNER_PASSES = 30_000, 4


def _rounded(weight: Value, value: Value) -> tuple[Value, Value]:
    """A double for the weight where the value is bounded, and what that leaves of their product.

    Where shares cancel, the widths of interval weights would grow at every step down a chain.
    """
    chosen, test = some_double(weight), value - value
    error = if_bounded_below(test, (weight - chosen) * value, weight.lift(0))
    return if_bounded_below(test, chosen, weight), error


class Recursion:
    """Backward sweeps over one expansion, which share the lines of its nodes.

    A `sign` is 1 for a bound below the root, -1 for one below its negative, and 0 for a slab round it.
    """

    def __init__(self, at: Expansion, rule: KinkRule = None) -> None:
        self.at, self._rule = at, rule
        self._lines: dict[tuple[Expr, int], Enclosure] = {}
        self._source = sources(at.dag.nodes)
        # Children first, with the functions of one node right after that node.
        place = {node: k for k, node in enumerate(at.dag.nodes)}
        self._nodes = sorted(self._source, key=lambda node: place[self._source[node]])
        self._rank = {node: k for k, node in enumerate(self._nodes)}

    @cached_property
    def _taken_whole(self) -> set[Expr]:
        """The sources of which some function has more than one nonlinear step."""
        steps: Counter[Expr] = Counter()
        for node, source in self._source.items():
            if node is not source and node.op is not SUM:
                steps[source] += len(varying(node))
        several = [source for source, count in steps.items() if count > 1]
        return set(several) if sum(map(steps.__getitem__, several)) <= _WHOLE_OPERATIONS else set()

    def _line(self, node: Expr, sign: int) -> Enclosure:
        if (node, sign) not in self._lines:
            at = self.at
            self._lines[node, sign] = line(node, at.values, at.centres, sign, self._rule)
        return self._lines[node, sign]

    def _line_for(self, node: Expr, weight: Value, sign: int) -> Enclosure:
        if not sign:
            return self._line(node, 0)
        side = some_double(weight)
        if side.bounds is not None:
            return self._line(node, 1 if side.bounds[0] >= 0.0 else -1)

        def chosen(below: Value, above: Value) -> Value:
            return below if below.same(above) else if_not_negative(side, below, above)

        (rest, slopes), (upper_rest, upper) = self._line(node, 1), self._line(node, -1)
        return chosen(rest, upper_rest), {k: chosen(slopes[k], upper[k]) for k in slopes}

    def _step(self, node: Expr, weight: Value, sign: int) -> tuple[Value, list[tuple[Expr, Value]]]:
        """`weight * node` as a constant and weighted arguments."""
        if node.op is SUM:
            rest = weight.lift(node.data[0])
            shares = [(arg, weight * c) for c, arg in node.terms() if c]
        else:
            rest, slopes = self._line_for(node, weight, sign)
            shares = [(node.args[k], weight * slope) for k, slope in slopes.items()]
        return plain_product(weight, rest), shares

    def _whole(
        self, weights: Values, source: Expr, sign: int
    ) -> tuple[Value, list[tuple[Expr, Value]]]:
        """Some weighted functions of one node, by the better of two lines in that node."""
        at = self.at
        rest, left = self._sweep(weights, sign, lowest=self._rank[source] + 1)
        slope, x = left.get(source, at.zero), at.values[source]
        other_rest, other_slope = whole_line(weights, source, x)
        if sign:  # the higher at the centre
            z = some_double(at.centres[source])
            gain = lower_end(other_rest + other_slope * z) - lower_end(rest + slope * z)
        else:  # the thinner
            gain = lower_end(other_rest - other_rest) - lower_end(rest - rest)
        gain = if_bounded_below(rest if sign else rest - rest, gain, at.zero.lift(1))
        slope = if_positive(gain, other_slope, slope)
        return if_positive(gain, other_rest, rest), [(source, slope)]

    def _sweep(
        self,
        start: Values,
        sign: int,
        whole: bool = False,
        edges: float = math.inf,
        lowest: int = 0,
    ) -> tuple[Value, Values]:
        """The constant, and the weights of the nodes that are left.

        Those are variables, unless the `edges` run out or the sweep stops at the `lowest` rank.
        """
        at, constant = self.at, self.at.zero
        weights: Values = {}
        waiting: list[int] = []
        shared: set[Expr] = set()
        shares = list(start.items())
        while True:
            for arg, share in shares:
                if arg.is_constant:
                    constant += share * or_entire(at.values[arg])
                elif arg in weights:
                    weights[arg] += share
                    shared.add(arg)
                else:
                    weights[arg] = share
                    if arg.args and self._rank[arg] >= lowest:
                        heapq.heappush(waiting, -self._rank[arg])
            if not waiting or edges <= 0:
                return constant, weights
            node = self._nodes[-heapq.heappop(waiting)]
            weight = weights.pop(node)
            if node in shared and self._rule is not None:
                weight, error = _rounded(weight, or_entire(at.values[node]))
                constant += error
            source, group = self._source[node], {node: weight}
            if whole and source is not node and source in self._taken_whole:
                while waiting and -waiting[0] > self._rank[source]:
                    member = self._nodes[-heapq.heappop(waiting)]
                    group[member] = weights.pop(member)
                rest, shares = self._whole(group, source, sign)
            else:
                rest, shares = self._step(node, weight, sign)
            constant, edges = constant + rest, edges - len(node.args)

    def polynomial(self, root: Expr, sign: int) -> Polynomial:
        at = self.at
        constant, weights = self._sweep({root: at.zero.lift(sign or 1)}, sign, whole=True)
        linear = at.by_column(weights)
        shift = total((slope * at.centre[i] for i, slope in linear.items()), at.zero)
        return Polynomial(constant + shift, linear)

    def range(self, root: Expr, whole: bool = False, edges: float = math.inf) -> Value:
        """From the least value of the lower estimator to the greatest of the upper one."""
        at, ends = self.at, []
        for sign in (1, -1):
            constant, weights = self._sweep({root: at.zero.lift(sign)}, sign, whole, edges)
            terms = (weight * or_entire(at.values[node]) for node, weight in weights.items())
            ends.append(sign * or_entire(constant + total(terms, at.zero)))
        return or_entire(between(*ends))


def tightened_recursion(at: Expansion, with_natural: bool = True) -> Recursion:
    """Over ranges in which each argument of a nonlinear node has its own linear bounds."""
    nodes = at.dag.nodes
    targets = set(overestimated(nodes, arguments_of(nodes, lambda op: True)))
    edges = max(_INNER_EDGES, _INNER_PASSES * edge_count(nodes)) / max(len(targets), 1)

    def form(inner: Expansion, node: Expr) -> Value:
        found = inner.part(Recursion, LONGER_FACE).range(node, edges=edges)
        return (meet if with_natural else unless_empty)(found, inner.values[node])

    return tightened(at, targets, form).part(Recursion, LONGER_FACE)
