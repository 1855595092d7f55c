"""A DAG over a box and about a centre: the parts that forms and estimators are made of."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, TypeVar

from ..graph.dag import Dag
from ..graph.evaluate import Values, forward
from ..graph.expr import Expr
from ..graph.node import topological
from ..ops.arithmetic import hull, midpoint, unless_empty
from ..ops.value import Value, total
from .backward import Gradients, Slopes
from .edges import Edges
from .hessian import Entries
from .regularity import regularity, start_of_slopes
from .second_slopes import ThreePoints, second_slope, second_slope_product

Part = TypeVar("Part")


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
        self.given_centre = centre
        self._parts: dict[tuple[Any, ...], Any] = {}

    def part(self, make: Callable[..., Part], *args: Hashable) -> Part:
        """`make(self, *args)`, written once for all the roots."""
        if (make, *args) not in self._parts:
            self._parts[make, *args] = make(self, *args)
        return self._parts[make, *args]

    def ranges_over(self, box: Sequence[Value]) -> Values:
        return forward(self.dag.nodes, dict(zip(self.variables, box, strict=True)), self.zero)

    @cached_property
    def centre(self) -> Sequence[Value]:
        """The centre as given, else a point of the box: its middle if it is bounded."""
        given = self.given_centre
        return [midpoint(side) for side in self.box] if given is None else given

    @cached_property
    def offsets(self) -> Values:
        """`box - centre`, by variable."""
        return {v: x - z for v, x, z in zip(self.variables, self.box, self.centre, strict=True)}

    @cached_property
    def offset_list(self) -> list[Value]:
        return list(self.offsets.values())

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

    def start(self, root: Expr, second: Expansion | None = None) -> Value:
        """The constant of a form with second-order slopes; empty unless each centre has a value.

        The matrix cannot always tell, as it leaves out the entries that are zero by structure.
        """
        value = start_of_slopes(root, self.centres, self.values)
        return value if second is None or root.is_total else unless_empty(value, second.start(root))

    def linear_form(self, root: Expr, coefficients: Values) -> Value:
        """`f(centre) + coefficients . (box - centre)`."""
        terms = (slope * self.offsets[variable] for variable, slope in coefficients.items())
        return self.centres[root] + total(terms, self.zero)

    @cached_property
    def columns(self) -> dict[Expr, int]:
        return {variable: column for column, variable in enumerate(self.variables)}

    def by_column(self, by_variable: Values) -> dict[int, Value]:
        return {self.columns[x]: entry for x, entry in by_variable.items() if x in self.columns}

    def by_variable(self, by_column: Sequence[Value]) -> Values:
        return dict(zip(self.variables, by_column, strict=True))

    def where_defined(self, root: Expr, value: Value) -> Value:
        """`value`, or empty where the root has no value on the box."""
        return value if root.is_total else unless_empty(value, self.values[root])

    def over(self, box: Sequence[Value]) -> Expansion:
        """The same DAG and centre with another box."""
        other = Expansion(self.dag, self.variables, box, self.zero, self.centre)
        other.centres, other.columns = self.centres, self.columns
        return other

    @cached_property
    def at_centre(self) -> Expansion:
        other = self.over(self.centre)
        other.values = self.centres
        return other

    @cached_property
    def with_centre(self) -> Expansion:
        """Over the hull of the box and the centre, where Taylor's theorem needs its derivatives."""
        if self.given_centre is None:
            return self
        return self.over([hull(x, z) for x, z in zip(self.box, self.centre, strict=True)])

    def derivative_edges(self, root: Expr) -> Edges:
        return Edges(root, self.values, self.gradients.labels)

    def slope_edges(self, root: Expr, *others: Values) -> Edges:
        """Labelled with slopes. `others` are node ranges at further points that matter."""
        return Edges(root, self._spanned(root, *others), self.slopes.labels)

    def _spanned(self, root: Expr, *others: Values) -> Values:
        ranges = {node: self.values[node] for node in topological([root])}
        for other in (self.centres, *others):
            ranges = {node: hull(span, other[node]) for node, span in ranges.items()}
        return ranges

    def about(self, centre: Sequence[Value] | None) -> Expansion:
        """The same DAG and box with another centre."""
        other = Expansion(self.dag, self.variables, self.box, self.zero, centre)
        other.values = self.values
        return other

    def slope_between(self, root: Expr, second: Expansion) -> dict[int, Value]:
        """`f[z,w]` by column, where `w` is the centre of `second`."""
        return self.by_column(Slopes(second.centres, self.centres).sparse(root))

    def _three_points(self, root: Expr, second: Expansion | None) -> ThreePoints:
        if second is None:
            second, between = self, self.at_centre.gradients.labels
        else:
            between = Slopes(second.centres, self.centres).labels
        zx = self.slope_edges(root, second.centres)
        wx = zx if second is self else Edges(root, zx.values, second.slopes.labels)
        ranges = (self.centres, second.centres, self.values)
        return ThreePoints(zx, wx, Edges(root, zx.values, between), ranges)

    def second_slope(self, root: Expr, second: Expansion | None = None) -> Entries:
        """`f[z,w,X]`, where `w` is the centre of `second`, or else the same point as `z`."""
        return second_slope(self._three_points(root, second), self.columns)

    def second_slope_along(
        self, root: Expr, along: Sequence[Value], second: Expansion | None = None
    ) -> Values:
        """That matrix times a direction, by variable."""
        return second_slope_product(self._three_points(root, second), self.by_variable(along))
