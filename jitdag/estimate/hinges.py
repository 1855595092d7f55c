"""Two lines in one node that meet in a kink, rewritten as a line plus `maximum(t, 0)`.

As `where(z > 0, z, 0)` or `z * (z > 0)`, a ReLU looks like a jump; as `maximum(z, 0.1 * z)`, a leaky one
looks like a function of two unrelated nodes. Forms and estimators do far better on the hinge.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from ..graph.dag import Dag
from ..graph.expr import Expr, rebuilt
from ..graph.node import NUMBER, SUM
from ..ops.piecewise import MAXIMUM, MINIMUM, WHERE
from ..ops.products import MUL

#: `slope * node + constant`.
Line = tuple[Fraction, Fraction]


def _as_lines(args: Sequence[Expr]) -> list[Line] | None:
    """The arguments as lines, if they are all in one node."""
    lines, nodes = [], set()
    for arg in args:
        if arg.op is NUMBER:
            constant, slope = arg.data, 0
        else:
            is_line = arg.op is SUM and len(arg.args) == 1
            constant, slope = arg.data if is_line else (0, 1)
            nodes.add(arg.args[0] if is_line else arg)
        lines.append((Fraction(slope), Fraction(constant)))
    return lines if len(nodes) == 1 else None


def _of_branches(test: Expr, yes: Expr, no: Expr) -> Expr | None:
    lines = _as_lines([test, yes, no])
    if lines is None or not lines[0][0]:
        return None
    (slope, constant), first, second = lines
    bend = (second[0] - first[0]) / slope
    if second[1] - first[1] != bend * constant:
        return None
    # On the flatter line the two terms cancel least.
    line, past = (yes, test) if abs(first[0]) <= abs(second[0]) else (no, -test)
    return line + bend * MAXIMUM(past, 0)


def _hinge(node: Expr, args: Sequence[Expr]) -> Expr | None:
    if node.op is WHERE:
        return _of_branches(*args)
    if node.op is MUL:
        for factor, switch in (args, args[::-1]):
            if switch.op is WHERE and all(branch.op is NUMBER for branch in switch.args[1:]):
                return _of_branches(switch.args[0], *(factor * c for c in switch.args[1:]))
    is_extremum = node.op is MAXIMUM or node.op is MINIMUM
    if is_extremum and not any(arg.is_constant for arg in args) and _as_lines(args):
        return args[1] + node.op(args[0] - args[1], 0)
    return None


def hinged(dag: Dag) -> list[Expr] | None:
    """The roots with the same values and domains, or `None` if there is nothing to rewrite."""
    if all(_hinge(node, node.args) is None for node in dag.nodes):
        return None
    image: dict[Expr, Expr] = {}
    for node in dag.nodes:
        args = [image[arg] for arg in node.args]
        hinge = _hinge(node, args)
        image[node] = hinge if hinge is not None else rebuilt(node, args) if args else node
    return [image[root] for root in dag.roots]
