"""Contracted boxes, and what the narrowed ranges of inner nodes say about other expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..boxes import Batch, as_points, batch_shape, check_output_size, rows, run
from ..calculus.backward import Gradients, Slopes
from ..engine.fpstate import nearest
from ..engine.progress import run_slices
from ..engine.sweep import Sweep
from ..errors import InputError
from ..graph.dag import Dag, optional_nodes, substituted
from ..graph.evaluate import Values, forward
from ..graph.expr import Constraint, Expr, Packed, as_expr
from ..graph.node import topological
from ..interval import Interval, doubles_around, tables, trusted
from ..ops.arithmetic import meet, midpoint, unless_empty
from ..ops.value import Value, Writer
from .methods import PROPAGATION_ROUNDS, Contractor
from .one_pass import OnePass
from .propagator import Propagator
from .revise import whole_pass
from .system import System

# Boxes times nodes between two chances for Ctrl-C.
_SLICE_WORK = 200_000


#: The objective's range when there is no objective.
NO_COLUMNS = Batch(np.empty(0), np.empty(0), "upper_bound")


def objective_range(lower: Any, upper: Any) -> Batch:
    """Bounds on the objective as a column of boxes, which is empty where they contradict."""
    ends = []
    for side, (name, given) in enumerate((("lower_bound", lower), ("upper_bound", upper))):
        if isinstance(given, Interval):
            given = given.hi if side else given.lo
        end = doubles_around((-np.inf, np.inf)[side] if given is None else given, name)[side]
        if np.isnan(end).any():
            raise InputError(f"{name} is NaN")
        ends.append(end[..., None])
    lo, hi = ends
    possible = (lo <= hi) & (lo < np.inf) & (hi > -np.inf)
    return Batch(np.where(possible, lo, np.inf), np.where(possible, hi, -np.inf), "upper_bound")


def in_slices(count: int, system: System, work: Callable[[slice], Any]) -> None:
    """Spread work on `count` boxes over the threads, in whole tiles."""
    step = 64 * max(1, _SLICE_WORK // (64 * (len(system.nodes) + system.columns + 1)))
    run_slices(lambda start: work(slice(start, start + step)), count, step)


class Contractors:
    """The contractors of one system, each prepared on first use.

    `image` maps expressions as they were written to the system's reduced nodes.
    """

    def __init__(self, system: System, image: Mapping[Expr, Expr]) -> None:
        self.system, self.image = system, image
        self._one_pass = OnePass(system)
        self._prepared: dict[Any, Contractor] = {}
        self._sweeps: dict[Hashable, tuple[Any, Sweep]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        system, sides = self.system, [(c.lower, c.upper, c.strict) for c in self.system.constraints]
        exprs = Packed([*self.image, *self.image.values(), *system.roots])
        return _unpickle, (exprs, len(self.image), system.variables, sides, tuple(system.integers))

    def contract(
        self,
        boxes: Batch,
        allowed: Batch,
        prepare: Callable[[System], Contractor] | None,
        rounds: int | None,
    ) -> Contraction:
        """Contract with the objective in `allowed`; without `prepare`, by one plain pass."""
        n = len(self.system.variables)
        if prepare is None and n:
            return Contraction(self, self._one_pass(boxes, allowed), allowed, rounds)
        if not n:
            failed = self._one_pass(boxes, allowed).is_empty
            nothing = np.empty((*np.shape(failed), 0))
            return Contraction(self, trusted(nothing, nothing), allowed, rounds, failed)
        if prepare not in self._prepared:
            self._prepared[prepare] = prepare(self.system)  # type: ignore[misc]
        contractor, shape = self._prepared[prepare], batch_shape(boxes, allowed)
        boxes.checked()
        check_output_size(math.prod(shape) * n, "the result")
        blocks = rows(boxes, shape), rows(allowed, shape)
        ends = np.empty((2, math.prod(shape), n))

        def work(part: slice) -> None:
            lo, hi = (
                np.ascontiguousarray(np.hstack([block[k][part] for block in blocks]))
                for k in (0, 1)
            )
            failed = ~(lo <= hi).all(axis=1)
            lo[failed], hi[failed] = np.inf, -np.inf
            contractor(lo, hi, rounds)
            ends[0, part], ends[1, part] = lo[:, :n], hi[:, :n]

        in_slices(ends.shape[1], self.system, work)
        return Contraction(self, trusted(*ends.reshape(2, *shape, n)), allowed, rounds)

    @cached_property
    def propagator(self) -> Propagator:
        return Propagator(self.system)

    def tightened(self, exprs: Sequence[Expr], kind: str, centred: bool) -> Sweep:
        """The program from a state, and perhaps a centre, to ranges, gradients or slopes."""
        key = (kind, centred, *map(id, exprs))
        if key not in self._sweeps:
            if len(self._sweeps) > 64:
                self._sweeps.clear()
            self._sweeps[key] = exprs, self._write_tightened(exprs, kind, centred)
        return self._sweeps[key][1]

    def _write_tightened(self, exprs: Sequence[Expr], kind: str, centred: bool) -> Sweep:
        system, network = self.system, self.propagator.network
        Dag(exprs).require_variables(system.variables)
        writer = Writer(network.state_count, *[len(system.variables)] * centred)
        state, zero = writer.inputs[0], writer.zero
        known = dict(zip(network.shared, state[system.columns :], strict=True))
        narrowed, witness = whole_pass(system, state[: system.columns], zero, known)
        # A branch of `where` is narrowed only for the points that take it.
        for node in optional_nodes(system.nodes, system.roots):
            if node.args:
                del narrowed[node]
        roots = substituted(exprs, self.image)
        nodes = topological(roots)
        values: Values = {variable: narrowed[variable] for variable in system.variables}
        for node in nodes:
            if node not in values:
                value = forward([node], {arg: values[arg] for arg in node.args}, zero)[node]
                values[node] = meet(value, narrowed[node]) if node in narrowed else value
        outputs: list[Value] = [values[root] for root in roots]
        if kind != "range":
            point = writer.inputs[1] if centred else [midpoint(side) for side in state]
            centres = forward(nodes, dict(zip(system.variables, point, strict=False)), zero)
            adjoints = Gradients(values) if kind == "gradient" else Slopes(values, centres, None)
            outputs = [
                unless_empty(entry, values[root])
                for root in roots
                for entry in adjoints.dense(root, system.variables)
            ]
        return writer.sweep([unless_empty(output, witness) for output in outputs])


def _unpickle(
    exprs: list[Expr], count: int, variables: Any, sides: Any, integers: Any
) -> Contractors:
    roots = exprs[2 * count :]
    constraints = [Constraint(root, *side) for root, side in zip(roots, sides, strict=False)]
    system = System(
        variables, constraints, roots[-1] if len(roots) > len(sides) else None, integers
    )
    return Contractors(system, dict(zip(exprs[:count], exprs[count : 2 * count], strict=True)))


class Contraction:
    """The result of `Problem.contract`.

    `range`, `gradient` and `slope` use the narrowed ranges of inner nodes (Schichl and Neumaier,
    2005), so they hold at the *feasible* points of each box, and are empty where there is none.

    Attributes
    ----------
    boxes : Interval `(..., n)`
        The narrowed boxes; all sides of an infeasible one are empty.
    variables : tuple of Expr

    Examples
    --------
    >>> x, y = jd.variables("x y")
    >>> narrowed = jd.Problem([x, y], [[1, 9], [1, 9]], [x * y <= 2]).contract()
    >>> print(narrowed.boxes, narrowed.infeasible)
    [[1, 2], [1, 2]] False
    """

    def __init__(
        self,
        contractors: Contractors,
        boxes: Interval,
        allowed: Batch,
        rounds: int | None,
        failed: Any = None,
    ) -> None:
        #: The narrowed boxes; all sides of an infeasible one are empty.
        self.boxes = boxes
        self.variables = contractors.system.variables
        self._contractors, self._allowed, self._rounds, self._failed = (
            contractors,
            allowed,
            rounds,
            failed,
        )

    @property
    def infeasible(self) -> np.ndarray:
        """Which boxes are proved to hold no feasible point."""
        return self.boxes._lo[..., 0] == np.inf if self._failed is None else self._failed

    @cached_property
    def _state(self) -> Batch:
        """The boxes, the objective's range and the shared nodes' ranges."""
        propagator, shape = self._contractors.propagator, self.boxes.shape[:-1]
        n, columns = len(self.variables), self._contractors.system.columns
        check_output_size(
            math.prod(shape) * propagator.network.state_count, "the ranges of the nodes"
        )
        lo, hi = (
            np.full((math.prod(shape), propagator.network.state_count), end)
            for end in (-np.inf, np.inf)
        )
        lo[:, :n], hi[:, :n] = rows(Batch(self.boxes._lo, self.boxes._hi, "boxes"), shape)
        lo[:, n:columns], hi[:, n:columns] = rows(self._allowed, shape)
        rounds = self._rounds or PROPAGATION_ROUNDS
        in_slices(
            len(lo),
            propagator.network.system,
            lambda part: propagator.contract(lo[part], hi[part], rounds=rounds),
        )
        return Batch(lo.reshape(*shape, lo.shape[1]), hi.reshape(*shape, lo.shape[1]), "boxes")

    def _tightened(self, kind: str, exprs: Any, center: Any = None) -> Interval:
        is_list, n = isinstance(exprs, Iterable) and not isinstance(exprs, str), len(self.variables)
        listed = [as_expr(expr) for expr in (exprs if is_list else [exprs])]
        sweep = self._contractors.tightened(listed, kind, center is not None)
        tail = (len(listed),) * is_list + (n,) * (kind != "range")
        return run(
            sweep, tail, self._state, *([] if center is None else [as_points(center, n, "center")])
        )

    @nearest
    def range(self, expr: Any) -> Interval:
        """Enclosures of an expression at the feasible points.

        Parameters
        ----------
        expr : Expr, or a list of them

        Returns
        -------
        Interval `(...)`

        Examples
        --------
        >>> x, y = jd.variables("x y")
        >>> narrowed = jd.Problem([x, y], [[1, 9], [1, 9]], [x * y <= 2]).contract()
        >>> print(narrowed.range(x * y))
        [1, 2]
        """
        return self._tightened("range", expr)

    @nearest
    def gradient(self, expr: Any) -> Interval:
        """Enclosures of an expression's gradient at the feasible points.

        Parameters
        ----------
        expr : Expr, or a list of them

        Returns
        -------
        Interval `(..., n)`

        Examples
        --------
        >>> x, y = jd.variables("x y")
        >>> narrowed = jd.Problem([x, y], [[1, 9], [1, 9]], [x * y <= 2]).contract()
        >>> print(narrowed.gradient(x * y))
        [[1, 2], [1, 2]]
        """
        return self._tightened("gradient", expr)

    @nearest
    def slope(self, expr: Any, center: Any = None) -> Interval:
        """`S` with `f(x) - f(z)` in `S . (x - z)` for feasible `x`.

        Parameters
        ----------
        expr : Expr, or a list of them
        center : points `(..., n)`, optional
            `z`, which need not be feasible; by default the midpoint of `.boxes`.

        Returns
        -------
        Interval `(..., n)`

        Examples
        --------
        >>> x, y = jd.variables("x y")
        >>> narrowed = jd.Problem([x, y], [[1, 9], [1, 9]], [x * y <= 2]).contract()
        >>> print(narrowed.slope(x**2, center=[1, 1]))
        [[2, 3], [0, 0]]
        """
        return self._tightened("slope", expr, self._midpoints if center is None else center)

    @cached_property
    def _midpoints(self) -> np.ndarray:
        lo, hi = self.boxes._lo, self.boxes._hi
        nearest_zero = np.where(lo <= hi, np.minimum(np.maximum(lo, 0.0), hi), 0.0)
        return np.where(np.isfinite(lo) & np.isfinite(hi), self.boxes.mid, nearest_zero)

    def _repr_html_(self) -> str:
        return tables.contraction(self)

    def __repr__(self) -> str:
        if self.boxes.ndim == 1:
            sides = (
                f"{variable} in {side}"
                for variable, side in zip(self.variables, self.boxes, strict=True)
            )
            return f"Contraction({'infeasible' if self.infeasible else ', '.join(sides)})"
        return f"Contraction({self.infeasible.size} boxes, {int(self.infeasible.sum())} infeasible)"
