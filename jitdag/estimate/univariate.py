"""A whole subexpression of one node, such as `exp(p) - p**2`, as one function of that node.

Node by node, the errors of its parts add up although they may cancel. Here the line is the secant
of the whole, and the distance from it is enclosed on a few pieces.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise

from ..calculus.instructions import some_double
from ..calculus.regularity import regularity
from ..calculus.taylor import taylor
from ..graph.evaluate import Values, forward
from ..graph.expr import Expr, named_variable
from ..graph.node import topological
from ..ops.arithmetic import hull, meet, or_entire, unless_empty, upper_end
from ..ops.operation import SMOOTH, if_at_least
from ..ops.piecewise import WHERE
from ..ops.value import Value, total
from .polynomial import lower_end

#: The range is halved so often. The error falls as the square of the pieces' width: on eight it is
#: about 1/64 of the gap between a parabola and its secant.
_HALVINGS = 3


def sources(nodes: Sequence[Expr]) -> dict[Expr, Expr]:
    """For each node that varies, the lowest node of which it is a function; it may be itself.

    A node has no value where its source has none. A `where` with a constant test may have one.
    """
    found: dict[Expr, Expr] = {}
    for node in nodes:
        if not node.is_constant:
            below = {found[arg] for arg in node.args if not arg.is_constant}
            is_lazy = node.op is WHERE and node.args[0].is_constant
            found[node] = below.pop() if len(below) == 1 and not is_lazy else node
    return found


def _knots(x: Value) -> list[Value]:
    """Doubles from one end of `x` to the other; the outer ones are empty if `x` is unbounded."""
    knots = [lower_end(x), upper_end(x)]
    for _ in range(_HALVINGS):
        middles = (some_double(hull(a, b)) for a, b in pairwise(knots))
        knots = [knots[0], *(k for pair in zip(middles, knots[1:], strict=True) for k in pair)]
    return knots


def _of_a_variable(weights: Values, source: Expr) -> tuple[Values, Expr]:
    """The same nodes with a variable in the place of their source."""
    image = {source: named_variable("source")}
    for node in topological(weights, {source}):
        if node.is_constant:
            image[node] = node
        elif node is not source:
            image[node] = Expr.interned(node.op, tuple(image[arg] for arg in node.args), node.data)
    return {image[node]: weight for node, weight in weights.items()}, image[source]


def whole_line(weights: Values, source: Expr, x: Value) -> tuple[Value, Value]:
    """`rest` and `slope` with `sum(weight * node) in rest + slope * source`, for `source` in `x`."""
    weights, source = _of_a_variable(weights, source)
    zero, nodes, knots = x.lift(0), topological(weights), _knots(x)

    def combined(entry: Callable[[Expr], Value]) -> Value:
        return total((weight * or_entire(entry(node)) for node, weight in weights.items()), zero)

    def over(part: Value) -> Values:
        return forward(nodes, {source: part}, zero)

    def on_piece(a: Value, b: Value, ends: Value) -> Value:
        piece = hull(a, b)
        values, along = over(piece), {source: zero.lift(1)}
        half_second = combined(lambda node: taylor(node, values, along, 2)[2])
        # A function differs from its chord by f''/2 * (p - a) * (p - b) (Lagrange).
        bend = half_second * (zero.interval(0.0, 0.25) * (b - a).squared())
        level = regularity(nodes, list(weights), values)
        smooth = if_at_least(level, SMOOTH, or_entire(ends - bend), x.entire())
        return meet(smooth, or_entire(combined(values.__getitem__) - slope * piece))

    heights = [combined(over(knot).__getitem__) for knot in knots]
    slope = some_double((heights[-1] - heights[0]) / (knots[-1] - knots[0]))
    gaps = [or_entire(height - slope * knot) for height, knot in zip(heights, knots, strict=True)]
    pieces = zip(pairwise(knots), pairwise(gaps), strict=True)
    rest = reduce(hull, (on_piece(a, b, hull(*ends)) for (a, b), ends in pieces))
    return or_entire(unless_empty(rest, knots[0] + knots[-1])), slope
