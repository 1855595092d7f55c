"""Functions: expressions with an order of their variables, evaluated over batches of boxes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from .boxes import Batch, as_boxes, as_points, check_output_size, run
from .calculus.backward import PointGradients
from .calculus.forms import RANGE_METHODS, Expansion
from .calculus.points import is_vague, middles, with_numpy
from .calculus.symbolic import gradient_exprs, on_domain_of
from .engine.fpstate import nearest
from .engine.sweep import Sweep
from .engine.tables import Tables
from .errors import choice
from .graph import printing
from .graph.build import variable_list
from .graph.dag import Dag
from .graph.expr import Constraint, Expr, Packed, as_expr
from .interval import Interval
from .ops.operation import CONTINUOUS, SMOOTH
from .ops.value import Value, Writer

#: Writes the outputs for one expression: `(expansion, root, *further blocks of inputs)`.
Recipe = Callable[..., Sequence[Value]]


class Function:
    """One expression, or a list of `m`, as a function of the listed variables.

    Methods take *boxes*: an `Interval` of shape `(..., n)` or an array-like of shape `(..., n, 2)`.
    Shapes below are for one expression; a list adds an axis of length `m` after the batch axes.
    Every result holds the exact answer at all points of the box where the expression is defined.
    """

    @nearest
    def __init__(self, exprs: Any, variables: Any) -> None:
        is_list = (
            isinstance(exprs, Iterable)
            and not isinstance(exprs, str)
            and getattr(exprs, "ndim", None) != 0
        )
        listed = list(exprs) if is_list else [exprs]
        if any(isinstance(entry, Constraint) for entry in listed):
            raise TypeError("a Function takes expressions; constraints belong in a Problem")
        #: The expressions, as a tuple even if there is one.
        self.exprs: tuple[Expr, ...] = tuple(map(as_expr, listed))
        self.variables: tuple[Expr, ...] = variable_list(variables)
        self._shape: tuple[int, ...] = (len(listed),) if is_list else ()
        self._n = len(self.variables)
        self._dag = Dag(self.exprs)
        self._dag.require_variables(self.variables)
        self._sweeps: dict[Hashable, Sweep] = {}

    def _sweep(
        self, key: Hashable, recipe: Recipe, blocks: int = 1, centred: bool = False
    ) -> Sweep:
        """The program that `recipe` writes for each expression; the second block may be a centre."""
        sweep = self._sweeps.get((key, centred))
        if sweep is None:
            writer = Writer(*[self._n] * blocks)
            box, *more = writer.inputs
            at = Expansion(
                self._dag, self.variables, box, writer.zero, more.pop(0) if centred else None
            )
            outputs = [value for root in self._dag.roots for value in recipe(at, root, *more)]
            sweep = self._sweeps[key, centred] = writer.sweep(outputs)
        return sweep

    def _evaluate(
        self,
        key: Hashable,
        recipe: Recipe,
        tail: tuple[int, ...],
        boxes: Any,
        center: Any = None,
        **more: Any,
    ) -> Interval:
        """Run a recipe whose outputs have shape `tail`; `more` are further points, by name."""
        batches: list[Batch] = [as_boxes(boxes, self._n)]
        if center is not None:
            batches.append(as_points(center, self._n, "center"))
        batches += [as_points(points, self._n, name) for name, points in more.items()]
        check_output_size(
            32 * int(np.prod(self._shape + tail, dtype=float)), "the program's outputs"
        )
        sweep = self._sweep(key, recipe, len(batches), center is not None)
        return run(sweep, self._shape + tail, *batches)

    def _range_sweep(self, method: str) -> Sweep:
        form = RANGE_METHODS[choice("method", method, RANGE_METHODS)]
        return self._sweep(method, lambda at, root: [form(at, root)])

    @nearest
    def range(self, boxes: Any, method: str = "natural") -> Interval:
        """Enclosures of the values over each box, `(...)`. No method is wider than `"natural"`."""
        sweep = (
            self._sweeps.get((method, False))
            if type(method) is str and method in RANGE_METHODS
            else None
        )
        return run(sweep or self._range_sweep(method), self._shape, as_boxes(boxes, self._n))

    @nearest
    def continuous(self, boxes: Any) -> np.ndarray:
        """Whether the function is proved defined and continuous on the whole of each box."""

        def level(at: Expansion, root: Expr) -> list[Value]:
            return [at.regularity(root) or at.zero.lift(SMOOTH)]

        return self._evaluate("regularity", level, (), boxes).hi >= CONTINUOUS

    def _gradient(self, at: Expansion, root: Expr) -> list[Value]:
        return at.gradients.dense(root, self.variables)

    @nearest
    def gradient(self, boxes: Any) -> Interval:
        """Enclosures of the gradient over each box, `(..., n)`."""
        return self._evaluate("gradient", self._gradient, (self._n,), boxes)

    @nearest
    def slope(self, boxes: Any, center: Any = None) -> Interval:
        """Slopes `S`, `(..., n)`, with `f(x) - f(z)` in `S . (x - z)` for `x` in the box.

        `center` gives the points `z`, or an `Interval` of them; by default the box's midpoint.
        """

        def slopes(at: Expansion, root: Expr) -> list[Value]:
            return at.slopes.dense(root, self.variables)

        return self._evaluate("slopes", slopes, (self._n,), boxes, center)

    @nearest
    def __call__(self, points: Any) -> np.ndarray:
        """The values at points `(..., n)` as floats; NaN off the domain."""
        batch = as_points(points, self._n, "points")
        enclosures = run(self._range_sweep("natural"), (len(self.exprs),), batch, allow_nan=True)
        values = middles(enclosures)
        vague = is_vague(enclosures, values)
        if vague.any():
            chosen = vague.any(axis=-1)
            plain = with_numpy(self._dag, self.variables, batch.lo[chosen])
            outside = (plain < enclosures._lo[chosen]) | (plain > enclosures._hi[chosen])
            overflowed = np.isinf(values[chosen]) & np.isnan(plain)
            values[chosen] = np.where(vague[chosen] & ~outside & ~overflowed, plain, values[chosen])
        return values.reshape(values.shape[:-1] + self._shape)[()]

    @nearest
    def gradient_at(self, points: Any) -> np.ndarray:
        """The gradients at points as floats `(..., n)`; NaN off the domain."""

        def partials(at: Expansion, root: Expr) -> list[Value]:
            return PointGradients(at.values).dense(root, self.variables)

        sweep, batch = self._sweep("gradient_at", partials), as_points(points, self._n, "points")
        return middles(run(sweep, (*self._shape, self._n), batch, allow_nan=True))

    @nearest
    def derivative(self) -> Function:
        """The symbolic partials, on this function's domain. Its values are shaped like `gradient`."""
        check_output_size(32 * len(self.exprs) * self._n, "the program's outputs")
        partials = [
            on_domain_of(root, partial)
            for root in self._dag.roots
            for partial in gradient_exprs(root, self.variables)
        ]
        return _shaped(partials, self.variables, (*self._shape, self._n))

    @property
    @nearest
    def tables(self) -> Tables:
        """The node and edge arrays that `range` sweeps."""
        return self._range_sweep("natural").tables

    def code_list(self) -> str:
        """The reduced DAG as text, one node a line."""
        names = [f"f[{k}]" for k in range(len(self.exprs))] if self._shape else ["f"]
        return printing.code_list(self._dag.nodes, dict(zip(names, self._dag.roots, strict=True)))

    def __repr__(self) -> str:
        shown = [printing.shortened(repr(expr), 400) for expr in self.exprs[:10]]
        body = (
            f"[{', '.join(shown + ['...'] * (len(self.exprs) > 10))}]" if self._shape else shown[0]
        )
        return f"Function({body}, {printing.shortened(repr(list(self.variables)), 200)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _shaped, (Packed(self.exprs), Packed(self.variables), self._shape)


def _shaped(exprs: Sequence[Expr], variables: Sequence[Expr], shape: tuple[int, ...]) -> Function:
    function = Function(exprs, variables)
    function._shape = shape
    return function
