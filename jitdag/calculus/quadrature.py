"""The integral over one piece, enclosed by Taylor's theorem (Moore, 1966; Corliss and Rall, 1987).

With `x = m + h*u` about a double `m` of the piece, `f` is its Taylor polynomial of degree `k - 1` at `m`
plus `u**k` times a `k`-th coefficient from somewhere in the piece. On either side of `m` that power
has one sign, so the coefficient's enclosure may be taken out of the integral.
"""

from __future__ import annotations

import math

from ..engine.garbage import collector_paused
from ..engine.sweep import Sweep
from ..graph.dag import Dag
from ..graph.evaluate import linear_value
from ..graph.expr import Expr
from ..graph.node import SUM
from ..ops.arithmetic import meet, or_entire, unless_empty, upper_end
from ..ops.operation import CONTINUOUS, DEFINED, SMOOTH, if_at_least
from ..ops.value import Value, Writer
from .edges import is_zero, plain_product
from .expansion import Expansion
from .forms import monotonic, needs_tight_arguments
from .taylor import taylor
from .tightening import tightened_under

#: The highest order. Pieces get longer with it, but each costs its square.
_LEAST_ORDER, ORDER = 4, 14
#: A large integrand gets a lower order: its nodes times the square of the order stay near this.
_TERMS = 30_000
#: A sum of more terms than this is only taken whole.
_MOST_TERMS = 32
#: The few roundings that the leading term of a piece goes through.
_ROUNDING = 2.0**-50


class _Rule:
    """Taylor's rules of all orders on one piece."""

    def __init__(self, at: Expansion, order: int, is_defined: bool) -> None:
        self._is_defined = is_defined
        (x,), (piece,), (m,) = at.variables, at.box, at.centre
        a, b = -upper_end(-piece), upper_end(piece)
        self._at, self._order, self.length, self.points = at, order, b - a, (a, m, b)
        self._h = h = upper_end(self.length)
        self._along = {x: h}
        left, right = (a - m) / h, (b - m) / h
        #: The integrals of `u**k` before and after the middle, from `k = 1`.
        self._moments = []
        powers = left, right
        for k in range(1, order + 1):
            powers = powers[0] * left, powers[1] * right
            self._moments.append((-powers[0] / (k + 1), powers[1] / (k + 1)))

    def proved(self, at: Expansion, root: Expr, value: Value) -> Value:
        """`value` if the root has a value all over the box, else the whole line."""
        level = None if self._is_defined else at.regularity(root)
        return if_at_least(level, DEFINED, or_entire(value), value.entire())

    def series(self, node: Expr) -> list[list[Value]]:
        """At the middle, and over the piece."""
        both = self._at.centres, self._at.values
        return [taylor(node, values, self._along, self._order) for values in both]

    def integral(self, node: Expr, at_middle: list[Value], over_piece: list[Value]) -> Value:
        at, level = self._at, self._at.regularity(node)
        found = self.proved(at, node, over_piece[0] * self.length)
        leading, corrections = at_middle[0] * self.length, at.zero
        for k, (before, after) in enumerate(self._moments, 1):
            is_last = all(map(is_zero, over_piece[k:]))
            if k == 1 or k % 2 == 0 or is_last:
                rest = plain_product(over_piece[k], before) + plain_product(over_piece[k], after)
                form = meet(found, or_entire(leading + self._h * (corrections + rest)))
                found = if_at_least(level, CONTINUOUS if k == 1 else SMOOTH, form, found)
            if is_last:
                break
            corrections += plain_product(at_middle[k], before + after)
        return found

    def best(self, root: Expr) -> Value:
        """A sum is also taken term by term, lest one that is rough or overflows lower all orders."""
        found = self.integral(root, *self.series(root))
        if root.op is not SUM or not 1 < len(root.args) <= _MOST_TERMS:
            return found
        series = [self.series(term) for term in root.args]
        if all(is_zero(over_piece[-1]) for _, over_piece in series):
            return found
        terms = (self.integral(term, *both) for term, both in zip(root.args, series, strict=True))
        parts = zip(root.data, (self.length, *terms), strict=True)
        apart = linear_value([(c, part) for c, part in parts if c], 0, self._at.zero)
        return meet(found, self.proved(self._at, root, apart))


@collector_paused()
def piece_sweep(integrand: Expr, x: Expr, is_defined: bool = False) -> Sweep:
    """From pieces to three enclosures: the integral; the integrand's range times the length; and
    one as wide as rounding and uncertain constants make any rule, however short the piece.

    The last is unbounded if the integrand is not proved to have a value at an end or the middle.
    `is_defined` says that it is known to have one wherever it is integrated.
    """
    dag, writer = Dag([integrand]), Writer(1)
    dag.require_variables([x])
    (root,), zero = dag.roots, writer.zero
    order = min(max(2 * int(math.sqrt(_TERMS / len(dag.nodes)) / 2), _LEAST_ORDER), ORDER)
    plain = Expansion(dag, [x], writer.inputs[0], zero)
    at = tightened_under(plain, needs_tight_arguments, monotonic)
    rule = _Rule(at, order, is_defined)
    blur = at.centres[root] * rule.length * zero.interval(1.0 - _ROUNDING, 1.0 + _ROUNDING)
    for point in rule.points if at.regularity(root) else ():
        there = plain.over([point])
        blur = unless_empty(blur, upper_end(rule.proved(there, root, zero)))
    crude = rule.proved(at, root, at.values[root] * rule.length)
    return writer.sweep([rule.best(root), crude, or_entire(blur)])
