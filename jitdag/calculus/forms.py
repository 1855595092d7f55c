"""Centred forms: enclosures of a range that are tighter than the natural one on small boxes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

from ..graph.dag import Dag
from ..graph.evaluate import Values, forward
from ..graph.expr import Expr
from ..graph.node import topological
from ..ops.arithmetic import meet, midpoint, or_entire
from ..ops.operation import CONTINUOUS, if_at_least
from ..ops.value import Value, total
from .backward import Gradients, Slopes
from .regularity import regularity


class Expansion:
    """A DAG over a box and about a centre. Each part is written when it is first asked for."""

    def __init__(
        self,
        dag: Dag,
        variables: Sequence[Expr],
        box: Sequence[Value],
        zero: Value,
        centre: Sequence[Value] | None = None,
    ) -> None:
        self.dag, self.variables, self.box, self.zero = dag, variables, box, zero
        self._centre = centre

    def ranges_over(self, box: Sequence[Value]) -> Values:
        return forward(self.dag.nodes, dict(zip(self.variables, box, strict=True)), self.zero)

    @cached_property
    def centre(self) -> Sequence[Value]:
        """The centre as given, else a point of the box: its middle if it is bounded."""
        return [midpoint(side) for side in self.box] if self._centre is None else self._centre

    @cached_property
    def offsets(self) -> Values:
        """`box - centre`, by variable."""
        return {v: x - z for v, x, z in zip(self.variables, self.box, self.centre, strict=True)}

    @cached_property
    def values(self) -> Values:
        return self.ranges_over(self.box)

    @cached_property
    def centres(self) -> Values:
        return self.ranges_over(self.centre)

    @cached_property
    def gradients(self) -> Gradients:
        return Gradients(self.values)

    @cached_property
    def slopes(self) -> Slopes:
        return Slopes(self.values, self.centres)

    def regularity(self, *roots: Expr) -> Value | None:
        return regularity(topological(roots), roots, self.values)

    def linear_form(self, root: Expr, coefficients: Values) -> Value:
        """`f(centre) + coefficients . (box - centre)`."""
        terms = (slope * self.offsets[variable] for variable, slope in coefficients.items())
        return self.centres[root] + total(terms, self.zero)


def natural(at: Expansion, root: Expr) -> Value:
    return at.values[root]


def mean_value(at: Expansion, root: Expr) -> Value:
    form = meet(natural(at, root), at.linear_form(root, at.gradients.sparse(root)))
    return if_at_least(at.regularity(root), CONTINUOUS, form, natural(at, root))


def slope_form(at: Expansion, root: Expr) -> Value:
    return meet(natural(at, root), or_entire(at.linear_form(root, at.slopes.sparse(root))))


RANGE_METHODS: dict[str, Callable[[Expansion, Expr], Value]] = {
    "natural": natural,
    "mean-value": mean_value,
    "slope": slope_form,
}
