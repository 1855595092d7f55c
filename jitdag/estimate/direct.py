"""Quadratic enclosures by the direct backward method of Schichl and Neumaier.

The sweep keeps `f - f(z)` as a linear part with the derivatives at the centre, a quadratic form in
the nodes' distances from their centres, and an interval. Unlike a second-order slope, a node's own
second-order term is weighted by a thin adjoint.
"""

from __future__ import annotations

from ..calculus.edges import Edges, varying
from ..calculus.expansion import Expansion
from ..calculus.hessian import Pairs, pass_down
from ..calculus.second_slopes import local_terms
from ..graph.expr import Expr
from ..ops.arithmetic import or_entire
from ..ops.value import Value, total
from .polynomial import Polynomial


def direct(at: Expansion, root: Expr) -> Polynomial:
    chords, zero = at.slope_edges(root), at.zero
    tangents = Edges(root, chords.values, at.at_centre.gradients.labels)

    def distance(node: Expr) -> Value:
        return or_entire(at.values[node] - at.centres[node])

    pairs, adjoints = Pairs(chords, at.columns), {root: zero.lift(1)}
    constant = at.start(root)
    for node in reversed(chords.nodes):
        adjoint = adjoints.pop(node, zero)
        terms = [
            (p, node.args[k], chords.gated(node, weight))
            for p, k, weight in local_terms(node, at.centres, at.centres, at.values)
        ]
        for p, q, weight in terms:
            pairs.add(p, q, chords.times(adjoint, weight))
        # A function of one argument composes exactly through its slope. Any other node gives way to
        # its linear part `h - rest`, and `h*h = (h - rest)**2 + rest*(2*h - rest)`.
        edges = chords[node] if len(varying(node)) == 1 else tangents[node]
        if terms and len(varying(node)) > 1:
            rest = total((weight * (distance(p) * distance(q)) for p, q, weight in terms), zero)
            for other, weight in pairs.partners(node):
                factor = 2 * distance(node) - rest if other is node else distance(other)
                constant += weight * (rest * factor)
        pairs.push(node, edges, edges)
        pass_down(tangents[node], adjoint, adjoints)
    return Polynomial(constant, at.by_column(adjoints), pairs.entries())
