"""Functions: expressions with an order of their variables, evaluated over batches of boxes."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .boxes import as_boxes, as_points, check_output_size, run
from .calculus import recipes
from .calculus.expansion import Expansion
from .calculus.forms import natural
from .calculus.points import is_vague, middles, settled, values_at
from .calculus.programs import Programs, Row, RowSweep
from .calculus.symbolic import gradient_exprs, on_domain_of
from .calculus.taylor import MAX_ORDER
from .chunks import by_chunks
from .engine.fpstate import nearest
from .engine.garbage import collector_paused
from .engine.sweep import Sweep
from .engine.tables import Tables
from .errors import InputError, choice
from .estimate import estimators, ranges
from .estimate.estimators import Bounds
from .estimate.hinges import hinged
from .graph import latex, printing
from .graph.arrays import holds_expressions
from .graph.build import substitute, variable_list
from .graph.dag import Dag
from .graph.expr import Constraint, Expr, Packed, as_expr
from .graph.stand_in import StandIn, expression_array, unwrapped
from .interval import Interval
from .ops.operation import CONTINUOUS

if TYPE_CHECKING:
    from .questions.tight_range import Bounder, TightRange


class Function(StandIn):
    """Expressions as a function of the listed variables, evaluated over batches of boxes.

    Methods take *boxes*: an `Interval` of shape `(..., n)` or an array-like of shape `(..., n, 2)`.
    Their shapes are for one expression; a list of `m` adds an axis after the batch axes, and an array
    its own axes. Every result holds the exact answer at all points of the box where the expression is
    defined. As an objective, in arithmetic and in comparisons, a function stands for its expressions.

    Parameters
    ----------
    exprs : Expr, or a list or an array of them
    variables : list of `n` variables or names
        The order of a box's sides.

    Examples
    --------
    >>> x, y = jd.variables("x y")
    >>> print(jd.Function(x * y, [x, y]).range([[1, 2], [3, 4]]))
    [3, 8]
    """

    @nearest
    def __init__(self, exprs: Any, variables: Any) -> None:
        exprs = unwrapped(exprs)
        is_list = (
            isinstance(exprs, Iterable)
            and not isinstance(exprs, str)
            and getattr(exprs, "ndim", None) != 0
        )
        shape = exprs.shape if isinstance(exprs, np.ndarray) else ()
        listed = list(exprs.flat if shape else exprs) if is_list else [exprs]
        if any(type(entry) is Constraint for entry in listed):
            raise TypeError("a Function takes expressions; constraints belong in a Problem")
        #: The expressions, as a tuple even if there is one.
        self.exprs: tuple[Expr, ...] = tuple(map(as_expr, listed))
        self.variables: tuple[Expr, ...] = variable_list(variables)
        self._shape: tuple[int, ...] = shape or ((len(listed),) if is_list else ())
        self._n = len(self.variables)
        self._dag = Dag(self.exprs)
        self._dag.require_variables(self.variables)
        self._programs = Programs(self._dag, self.variables)
        self._range_sweeps: dict[str, Sweep] = {}
        self._bounders: list[Bounder] = []

    def _expressions(self) -> Any:
        return expression_array(self.exprs, self._shape)

    def _evaluate(
        self,
        recipe: Callable[..., Row],
        tail: tuple[int, ...],
        boxes: Any,
        center: Any = None,
        **more: Any,
    ) -> Interval:
        """Run one of `recipes`, whose outputs have shape `tail`; `more` are further points."""

        def rows(at: Expansion, *blocks: Any) -> list[Row]:
            return [recipe(at, root, *blocks) for root in self._dag.roots]

        key: Hashable = (recipe, tail)
        return self._programs.evaluate(key, rows, self._shape, tail, boxes, center, **more)

    def _range_sweep(self, method: str) -> Sweep:
        if method not in self._range_sweeps:
            form = ranges.form_in_rows(self._programs, method)
            if form is natural and method != "natural":
                return self._range_sweep("natural")
            with collector_paused():
                writer, at, _ = self._programs.start()
                outputs = [form(at, root) for root in self._dag.roots]
                self._range_sweeps[method] = writer.sweep(outputs)
        return self._range_sweeps[method]

    @by_chunks()
    @nearest
    def range(
        self, boxes: Any, method: str = "natural", center: Any = None, second_center: Any = None
    ) -> Interval:
        """Enclosures of the values over each box. No method is wider than `"natural"`.

        Parameters
        ----------
        boxes : Interval `(..., n)` or array-like `(..., n, 2)`
        method : str
            `"natural"`; `"monotonic"`; the centred forms `"mean-value"`, `"slope"`, `"hessian"`,
            `"slope2"`, `"third"` and `"bicentred"`; `"linear"`, the range of linear estimators that
            also tighten the inner nodes; or `"best"`, the intersection of them all.
        center : points `(..., n)`, optional
            Where the forms expand; by default the box's midpoint.
        second_center : points `(..., n)`, optional
            For `"bicentred"` and `"best"`; by default the same as `center`.

        Returns
        -------
        Interval `(...)`

        Examples
        --------
        >>> x = jd.variable("x")
        >>> f = jd.Function(jd.maximum(x, 0) - jd.maximum(x - 1, 0), [x])
        >>> print(f.range([[2, 5]]), f.range([[2, 5]], "linear"))
        [-2, 4] [1, 1]
        """
        sweep = self._range_sweeps.get(method) if type(method) is str else None
        if sweep is None or second_center is not None:
            ranges.check_method(method, second_center)
        batch = as_boxes(boxes, self._n)
        if center is None and second_center is None:
            found = run(sweep or self._range_sweep(method), self._shape, batch)
        else:
            found = ranges.about(self._programs, self._shape, batch, method, center, second_center)
        if method in ranges.WITH_LINEAR:
            found = ranges.cut_by_layers(self._programs, self._shape, found, batch, center)
        if method != "natural" and self._hinged is not None:
            found &= self._hinged.range(boxes, method, center, second_center)
        return found

    @cached_property
    def _hinged(self) -> Function | None:
        """The same function with its kinks in plain sight, if some were not."""
        roots = hinged(self._dag)
        if roots is None:
            return None
        function = _shaped(roots, self.variables, self._shape)
        function._hinged = None
        return function

    @nearest
    def tight_range(
        self,
        boxes: Any,
        rtol: float = 1e-6,
        atol: float = 1e-9,
        time_limit: float | None = None,
        max_boxes: int | None = None,
        progress: Any = None,
    ) -> TightRange:
        """The true range over each box, to a tolerance. All the boxes share one search.

        Parameters
        ----------
        boxes : Interval `(..., n)` or array-like `(..., n, 2)`
            A bound given as text or a `Fraction` is that exact number.
        rtol, atol : float
            Each end is sought within `max(atol, rtol * magnitude of the range)`.
        time_limit, max_boxes, progress
            As for `solve`. They count for the whole batch.

        Returns
        -------
        TightRange
            `.outer` holds the range. `.inner` runs from a proved upper bound on the infimum to a
            proved lower bound on the supremum, and may be empty. Both are true however the call
            stops. `.converged` says where the two are within the tolerance. Shapes are as for `range`.

        Examples
        --------
        >>> x = jd.variable("x")
        >>> f = jd.Function(x * (1 - x), [x])
        >>> print(f.range([[0, 1]]), f.tight_range([[0, 1]]).outer)
        [0, 1] [0, 0.25]
        """
        # Searches are built on this class, so this is the one import from a higher layer.
        from .questions.tight_range import Bounder, Limits, tight_range

        limits = Limits(time_limit, max_boxes)
        if not self._bounders:
            self._bounders = [Bounder(root, self.variables) for root in self._dag.roots]
        natural = run(self._range_sweep("natural"), self._shape, as_boxes(boxes, self._n))
        return tight_range(self._bounders, natural, boxes, rtol, atol, limits, progress)

    @by_chunks()
    @nearest
    def continuous(self, boxes: Any) -> np.ndarray:
        """Whether the function is proved defined and continuous on the whole of each box.

        Parameters
        ----------
        boxes : Interval `(..., n)` or array-like `(..., n, 2)`

        Returns
        -------
        bools `(...)`

        Examples
        --------
        >>> x = jd.variable("x")
        >>> jd.Function(1 / x, [x]).continuous([[[1, 2]], [[-1, 1]]])
        array([ True, False])
        """
        return self._evaluate(recipes.regularity, (), boxes).hi >= CONTINUOUS

    @by_chunks()
    @nearest
    def gradient(self, boxes: Any, mode: str = "backward", along: Any = None) -> Interval:
        """Enclosures of the gradient. They hold both sides of a kink, and are unbounded at a jump.

        Parameters
        ----------
        boxes : Interval `(..., n)` or array-like `(..., n, 2)`
        mode : `"backward"` or `"forward"`
            Forward is often tighter, and without a direction costs up to `n` times as much.
        along : directions `(..., n)`, optional
            Gives the gradient's product with them.

        Returns
        -------
        Interval `(..., n)`, or `(...)` along a direction

        Examples
        --------
        >>> x, y = jd.variables("x y")
        >>> print(jd.Function(x * y, [x, y]).gradient([[1, 2], [3, 4]]))
        [[3, 4], [1, 2]]
        """
        whole, directional = recipes.GRADIENTS[choice("mode", mode, recipes.GRADIENTS)]
        if along is None:
            return self._evaluate(whole, (self._n,), boxes)
        return self._evaluate(directional, (), boxes, along=along)

    @by_chunks()
    @nearest
    def slope(self, boxes: Any, center: Any = None, along: Any = None) -> Interval:
        """Slopes `S`, with `f(x) - f(z)` in `S . (x - z)` for `x` in the box.

        They need to hold only the chords from `z`, and so are about half as wide as the gradient.

        Parameters
        ----------
        boxes : Interval `(..., n)` or array-like `(..., n, 2)`
        center : points or Interval `(..., n)`, optional
            The points `z`; by default the box's midpoint.
        along : directions `(..., n)`, optional
            With `v`, the result is `s`, and `f(z + t v) - f(z)` is in `s t` inside the box.

        Returns
        -------
        Interval `(..., n)`, or `(...)` along a direction

        Examples
        --------
        >>> x = jd.variable("x")
        >>> print(jd.Function(x**2, [x]).slope([[1, 3]], center=[2]))
        [[3, 5]]
        """
        if along is None:
            return self._evaluate(recipes.slope, (self._n,), boxes, center)
        return self._evaluate(recipes.slope_along, (), boxes, center, along=along)

    @by_chunks()
    @nearest
    def hessian(self, boxes: Any, along: Any = None, sparse: bool = False) -> Any:
        """Enclosures of the Hessian.

        Parameters
        ----------
        boxes : Interval `(..., n)` or array-like `(..., n, 2)`
        along : directions `(..., n)`, optional
            Gives the Hessian's product with them.
        sparse : bool
            Gives only the structural nonzeros of both triangles, sorted by row. The expressions of a
            list share one pattern.

        Returns
        -------
        Interval `(..., n, n)`, or `(..., n)` along a direction
            If sparse, `rows, cols, values`, with values `(..., nnz)`.

        Examples
        --------
        >>> x, y = jd.variables("x y")
        >>> print(jd.Function(x**2 * y, [x, y]).hessian([[1, 2], [3, 4]])[0])
        [[6, 8], [2, 4]]
        """
        if along is not None:
            if sparse:
                raise InputError("a product with `along` is a vector, so it cannot be sparse")
            return self._evaluate(recipes.hessian_along, (self._n,), boxes, along=along)
        if not sparse:
            return self._evaluate(recipes.dense_hessian, (self._n, self._n), boxes)
        batch = as_boxes(boxes, self._n)
        pattern, sweep = self._sparse_hessian
        return pattern[0].copy(), pattern[1].copy(), sweep((*self._shape, sweep.size), batch)

    @cached_property
    def _sparse_hessian(self) -> tuple[np.ndarray, RowSweep]:
        writer, at, _ = self._programs.start()
        pattern, rows = recipes.sparse_hessians(at)
        return np.array(pattern, np.int64).reshape(-1, 2).T, RowSweep(writer, rows, len(pattern))

    @by_chunks()
    @nearest
    def slope2(
        self, boxes: Any, center: Any = None, second_center: Any = None, along: Any = None
    ) -> Interval:
        """Second-order slopes `S`, which are not symmetric.

        Parameters
        ----------
        boxes : Interval `(..., n)` or array-like `(..., n, 2)`
        center : points `(..., n)`, optional
            `z`, by default the midpoint. `f(x) - f(z) - f'(z) (x - z)` is in `(x - z)' S (x - z)`.
        second_center : points `(..., n)`, optional
            With `w`, `f(x) - f(z)` is in `(s + (x - w)' S) (x - z)`, where `s` is the slope from `z`
            to `w`.
        along : directions `(..., n)`, optional
            With `v`, the result is `S v`, and `S` is never formed.

        Returns
        -------
        Interval `(..., n, n)`, or `(..., n)` along a direction

        Examples
        --------
        >>> x = jd.variable("x")
        >>> print(f"{jd.Function(x**3, [x]).slope2([[1, 3]])[0, 0]:.3}")
        [5, 7]
        """
        more = {} if second_center is None else {"second_center": second_center}
        if along is None:
            return self._evaluate(recipes.second_slope, (self._n, self._n), boxes, center, **more)
        product = recipes.second_slope_along
        return self._evaluate(product, (self._n,), boxes, center, along=along, **more)

    @by_chunks()
    @nearest
    def third(self, boxes: Any, u: Any, v: Any) -> Interval:
        """Enclosures of the third derivative applied to two directions.

        Parameters
        ----------
        boxes : Interval `(..., n)` or array-like `(..., n, 2)`
        u, v : directions `(..., n)`

        Returns
        -------
        Interval `(..., n)`

        Examples
        --------
        >>> x = jd.variable("x")
        >>> print(jd.Function(x**4, [x]).third([[1, 2]], [1], [1]))
        [[24, 48]]
        """
        return self._evaluate(recipes.third, (self._n,), boxes, u=u, v=v)

    @by_chunks()
    @nearest
    def taylor(self, boxes: Any, order: int, along: Any = None) -> Interval:
        """The coefficients of `t**0` to `t**order` in `f(x + t * along)`, for every `x` in the box.

        Parameters
        ----------
        boxes : Interval `(..., n)` or array-like `(..., n, 2)`
        order : int
        along : directions `(..., n)`, optional
            One variable needs none.

        Returns
        -------
        Interval `(..., order + 1)`

        Examples
        --------
        >>> x = jd.variable("x")
        >>> print(jd.Function(x**3, [x]).taylor([[1, 2]], 2))
        [[1, 8], [3, 12], [3, 6]]
        """
        try:
            order = operator.index(order)
        except TypeError:
            raise TypeError(f"order must be an integer, not {type(order).__name__}") from None
        if not 0 <= order <= MAX_ORDER:
            raise InputError(f"order must be from 0 to {MAX_ORDER}, not {order}")
        if along is None and self._n != 1:
            raise InputError(f"with {self._n} variables, taylor needs a direction: give `along`")
        more = {} if along is None else {"along": along}
        return self._evaluate(recipes.taylor_to(order), (order + 1,), boxes, **more)

    @nearest
    def linear_bounds(self, boxes: Any, center: Any = None, method: str = "slope") -> Bounds:
        """Linear functions of `x - center` below and above this one, with float coefficients.

        Parameters
        ----------
        boxes : Interval `(..., n)` or array-like `(..., n, 2)`
        center : points `(..., n)`, optional
            By default the box's midpoint.
        method : str
            `"slope"` takes chords of the slope form, and `"gradient"` of the mean value form.
            `"recursive"` bounds node after node from the top, `"thin"` does so with the same
            coefficients on both sides, and `"tightened"` after narrowing the inner nodes that way.

        Returns
        -------
        Bounds
            `.lower` and `.upper` each have a `.constant` `(...)` and a `.linear` `(..., n)`.

        Examples
        --------
        >>> x = jd.variable("x")
        >>> above = jd.Function(x**2, [x]).linear_bounds([[1, 3]]).upper
        >>> print(above.constant.round(9), above.linear.round(9))
        5.0 [4.]
        """
        own = self._hinged if method == "tightened" and self._hinged is not None else self
        return estimators.linear_bounds(own._programs, self._shape, boxes, center, method)

    @nearest
    def quadratic_bounds(
        self,
        boxes: Any,
        center: Any = None,
        method: str = "slope2",
        convex: bool = False,
        second_center: Any = None,
    ) -> Bounds:
        """Quadratic functions of `x - center` below and above this one, with float coefficients.

        Parameters
        ----------
        boxes : Interval `(..., n)` or array-like `(..., n, 2)`
        center : points `(..., n)`, optional
            By default the box's midpoint.
        method : str
            `"slope2"`, `"hessian"`, `"hessian-chords"` or `"direct"`.
        convex : bool
            Makes the lower one convex and the upper one concave, in exact arithmetic.
        second_center : points `(..., n)`, optional
            For `"slope2"`.

        Returns
        -------
        Bounds
            `.lower` and `.upper` each have `.constant`, `.linear` and `.quadratic` `(..., n, n)`.

        Examples
        --------
        >>> x = jd.variable("x")
        >>> print(jd.Function(x**3, [x]).quadratic_bounds([[1, 3]]).lower.quadratic.round(9))
        [[5.]]
        """
        return estimators.quadratic_bounds(
            self._programs, self._shape, boxes, center, method, convex, second_center
        )

    @by_chunks(own_axes=1)
    @nearest
    def __call__(self, points: Any) -> np.ndarray:
        """The values at points, or the function of other expressions.

        Parameters
        ----------
        points : array_like `(..., n)`, or `n` expressions

        Returns
        -------
        floats `(...)`, with NaN off the domain; or expressions

        Examples
        --------
        >>> x, y = jd.variables("x y")
        >>> f = jd.Function(x * y, [x, y])
        >>> f([[2, 3], [4, 5]]), f([x, x])
        (array([ 6., 20.]), x**2)
        """
        try:
            batch = as_points(points, self._n, "points")
        except InputError:
            if not holds_expressions(points) or np.array(points, object).shape != (self._n,):
                raise
            image = dict(zip(self.variables, points, strict=True))
            return expression_array(substitute(self.exprs, image), self._shape)
        values = values_at(self._point_sweep, self._dag, self.variables, batch)
        return values.reshape(values.shape[:-1] + self._shape)[()]

    @cached_property
    @collector_paused()
    def _point_sweep(self) -> Sweep:
        writer, at, _ = self._programs.start()
        ranges = [natural(at, root) for root in self._dag.roots]
        return writer.sweep(list(map(settled, ranges)))

    @by_chunks(own_axes=1)
    @nearest
    def gradient_at(self, points: Any) -> np.ndarray:
        """The gradients at points.

        Parameters
        ----------
        points : array_like `(..., n)`

        Returns
        -------
        floats `(..., n)`
            NaN off the domain.

        Examples
        --------
        >>> x, y = jd.variables("x y")
        >>> jd.Function(x * y, [x, y]).gradient_at([2, 3])
        array([3., 2.])
        """
        batch = as_points(points, self._n, "points")

        def rows(at: Expansion) -> list[Row]:
            return [recipes.GRADIENTS["backward"][0](at, root) for root in self._dag.roots]

        sweep = self._programs.sweep("gradient_at", rows, self._n)
        enclosures = sweep((len(self.exprs) * self._n,), batch, allow_nan=True)
        values = middles(enclosures)
        vague = is_vague(enclosures, values)
        if vague.any():  # as at a jump, where the piece that is taken has a derivative
            chosen = vague.any(axis=-1)
            plain = self._partials(batch.lo[chosen]).reshape(-1, values.shape[-1])
            values[chosen] = np.where(vague[chosen] & ~np.isnan(plain), plain, values[chosen])
        return values.reshape(*values.shape[:-1], *self._shape, self._n)

    @cached_property
    def _partials(self) -> Function:
        return self.derivative()

    @nearest
    def derivative(self) -> Function:
        """The symbolic partial derivatives, on this function's domain.

        Returns
        -------
        Function
            Its values are shaped like `gradient`.

        Examples
        --------
        >>> x, y = jd.variables("x y")
        >>> jd.Function(x * jd.sin(y), [x, y]).derivative()
        Function([sin(y), x*cos(y)], [x, y])
        """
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
        """The reduced DAG as text, one node a line.

        Returns
        -------
        str

        Examples
        --------
        >>> x = jd.variable("x")
        >>> print(jd.Function(x * jd.sin(x), [x]).code_list())
        t1 = sin(x)
        t2 = x*t1
        f = t2
        """
        names = [f"f[{k}]" for k in range(len(self.exprs))] if self._shape else ["f"]
        return printing.code_list(self._dag.nodes, dict(zip(names, self._dag.roots, strict=True)))

    def __repr__(self) -> str:
        shown = [printing.shortened(repr(expr), 400) for expr in self.exprs[:10]]
        body = (
            f"[{', '.join(shown + ['...'] * (len(self.exprs) > 10))}]" if self._shape else shown[0]
        )
        return f"Function({body}, {printing.shortened(repr(list(self.variables)), 200)})"

    def _repr_latex_(self) -> str | None:
        return latex.function(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _shaped, (Packed(self.exprs), Packed(self.variables), self._shape)


def _shaped(exprs: Sequence[Expr], variables: Sequence[Expr], shape: tuple[int, ...]) -> Function:
    function = Function(exprs, variables)
    function._shape = shape
    return function
