"""A node with one argument that varies, as a function of that argument."""

from __future__ import annotations

from ..graph.evaluate import Values
from ..graph.expr import Expr
from ..ops.arithmetic import or_entire
from ..ops.value import Value
from .edges import local_partial, varying


class Section:
    """Such as `exp(p)`, `p**0.3` or `hypot(2, p)`. `values` give the constant arguments."""

    def __init__(self, node: Expr, values: Values) -> None:
        self.node, self._values = node, values
        (self.position,) = varying(node)

    def _args(self, x: Value) -> list[Value]:
        return [self._values[arg] if arg.is_constant else x for arg in self.node.args]

    def __call__(self, x: Value) -> Value:
        return self.node.op.range(*self._args(x))

    def restrict(self, x: Value) -> Value:
        return self.node.op.restrict(self._args(x))[self.position]

    def regularity(self, x: Value) -> Value | None:
        return self.node.op.regularity(self._args(x), self(x))

    def derivative(self, x: Value, order: int = 1) -> Value:
        """An enclosure that is never empty."""
        if order == 1:
            return or_entire(self.node.op.labels(self._args(x), self(x))[self.position])
        return or_entire(local_partial(self.node, self._args(x), self(x), *[self.position] * order))

    def slope(self, z: Value, x: Value) -> Value:
        slopes = self.node.op.slopes(self._args(z), self._args(x), self(z), self(x))
        return or_entire(slopes[self.position])
