"""Interval Newton: contraction with slopes, and proofs of unique roots with derivatives."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..calculus.backward import Gradients, Slopes
from ..calculus.regularity import regularity
from ..engine.sweep import Sweep
from ..engine.vector import LANES
from ..engine.work import CALL, charge
from ..graph.evaluate import forward
from ..graph.expr import Constraint, Expr
from ..graph.node import topological
from ..interval import Interval, trusted
from ..ops.arithmetic import midpoint, or_entire
from ..ops.operation import CONTINUOUS, if_at_least
from ..ops.value import Value, Writer
from . import krawczyk
from .gauss_seidel import INTERIOR, REFUTED, UNKNOWN, hansen_sengupta, work_space

#: Past this many unknowns, only square systems are served, and by sparse linear algebra.
MAX_UNKNOWNS = 600
_INFLATIONS, _REFINEMENTS = 8, 8
#: Rounding errors may blur an ill-conditioned root by up to this share of its size.
_NOISE = 1e-4


class Linearisation:
    """Sparse slopes or derivatives of constraints by the `free` variables, about each box's middle.

    The sweep's outputs are the entries at `pattern`, then the centre. An entry in column `len(free)`
    is a residual at the centre, unbounded wherever the expansion does not hold.
    """

    def __init__(
        self,
        variables: Sequence[Expr],
        free: np.ndarray,
        constraints: Sequence[Constraint],
        derivatives: bool,
    ) -> None:
        writer = Writer(len(variables))
        box, zero = dict(zip(variables, writer.inputs[0], strict=True)), writer.zero
        column_of = {variables[k]: column for column, k in enumerate(free)}
        centre = {v: midpoint(side) if v in column_of else side for v, side in box.items()}
        nodes = topological(c.expr for c in constraints)
        values, centres = forward(nodes, box, zero), forward(nodes, centre, zero)
        rows = Gradients(values) if derivatives else Slopes(values, centres)
        entries: dict[tuple[int, int], Value] = {}
        for row, constraint in enumerate(constraints):
            root = constraint.expr
            residual = centres[root] - zero.interval(*constraint.outer)
            if derivatives:
                level = regularity(topological([root]), [root], values)
                residual = if_at_least(level, CONTINUOUS, residual, zero.entire())
            entries.update(
                {(row, column_of[v]): s for v, s in rows.sparse(root).items() if v in column_of}
            )
            entries[row, len(free)] = residual if root.is_total else or_entire(residual)
        self.columns = np.ascontiguousarray(free, np.int64)
        self.pattern = np.array(list(entries), np.int64).reshape(-1, 2)
        self.sweep: Sweep = writer.sweep([*entries.values(), *(centre[v] for v in column_of)])


class Newton:
    """Newton's method on equations in the columns `free`; other variables are parameters."""

    def __init__(
        self, variables: Sequence[Expr], free: np.ndarray, equations: Sequence[Constraint]
    ) -> None:
        self._variables, self._equations = variables, equations
        self._free = np.ascontiguousarray(free, np.int64)
        self.can_prove = 0 < len(free) == len(equations)
        self.can_contract = self.can_prove or 0 < len(free) <= min(len(equations), MAX_UNKNOWNS)
        self._is_large = len(free) > MAX_UNKNOWNS

    @cached_property
    def slopes(self) -> Linearisation:
        return Linearisation(self._variables, self._free, self._equations, derivatives=False)

    @cached_property
    def _derivatives(self) -> Linearisation:
        return Linearisation(self._variables, self._free, self._equations, derivatives=True)

    def _step(
        self,
        form: Linearisation,
        lo: np.ndarray,
        hi: np.ndarray,
        intersect: bool,
        ends: np.ndarray | None = None,
    ) -> np.ndarray:
        n, m = len(self._variables), len(self._equations)
        ends = form.sweep((lo[:, :n], hi[:, :n])) if ends is None else ends
        found = np.zeros(len(lo), np.int8)
        space = work_space(len(form.pattern), m, len(self._free))
        # The inverse, the preconditioned entries, and the division in each row; in whole vectors.
        size = len(self._free) * (m * len(self._free) // 3 + len(form.pattern) + 8 * m + 60)
        charge(CALL + -(-len(lo) // LANES) * LANES * size)
        hansen_sengupta(ends, form.pattern, m, self._free, lo, hi, intersect, found, space)
        return found

    def contract(
        self, lo: np.ndarray, hi: np.ndarray, ends: np.ndarray | None = None
    ) -> np.ndarray:
        """One step in place; returns which boxes are left. `ends` is `slopes.sweep` on them."""
        if self._is_large:
            return self._contract_large(lo, hi, ends)
        return self._step(self.slopes, lo, hi, True, ends) != REFUTED

    def _contract_large(
        self, lo: np.ndarray, hi: np.ndarray, ends: np.ndarray | None
    ) -> np.ndarray:
        n, free, alive = len(self._variables), self._free, np.ones(len(lo), bool)
        for k in range(len(lo)):
            own = (
                self.slopes.sweep((lo[k, None, :n], hi[k, None, :n]))
                if ends is None
                else ends[:, k]
            )
            with contextlib.suppress(krawczyk.Unproved):
                form = krawczyk.Linearised(self.slopes.pattern, own.reshape(2, -1), len(free))
                box = krawczyk.contracted(form, trusted(lo[k, free], hi[k, free]))
                alive[k] = not box.is_empty.any()
                if alive[k]:
                    lo[k, free], hi[k, free] = box.lo, box.hi
        return alive

    def linearised(self, box: Interval) -> krawczyk.Linearised:
        """The derivatives of a square system on one box. Raises `Unproved`."""
        form, n = self._derivatives, len(self._variables)
        ends = form.sweep((box._lo[None, :n], box._hi[None, :n]))
        return krawczyk.Linearised(form.pattern, ends[:, 0], len(self._free))

    def unique_root(
        self, start: Interval, is_guess: bool = False
    ) -> tuple[Interval, krawczyk.Linearised]:
        """`krawczyk.unique_root` for one box, whose parameters stay as they are."""

        def whole(unknowns: Interval) -> Interval:
            lo, hi = start._lo.copy(), start._hi.copy()
            lo[self._free], hi[self._free] = unknowns._lo, unknowns._hi
            return trusted(lo, hi)

        root, form = krawczyk.unique_root(
            lambda unknowns: self.linearised(whole(unknowns)), start[self._free], is_guess
        )
        return whole(root), form

    def certify(self, lo: np.ndarray, hi: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Epsilon inflation (Rump, 1980): the verdict on each box, and a new box.

        Where the verdict is INTERIOR, the new box holds exactly one root, and the old one no other.
        That root need not lie in the old box.
        """
        lo, hi, free = lo.copy(), hi.copy(), self._free
        verdict = np.full(len(lo), UNKNOWN, np.int8)
        if self._is_large:
            for k in range(len(lo)):
                with contextlib.suppress(krawczyk.Unproved):
                    root, _ = self.unique_root(trusted(lo[k], hi[k]))
                    verdict[k], lo[k], hi[k] = INTERIOR, root.lo, root.hi
            return verdict, lo, hi
        todo = np.arange(len(lo))
        with np.errstate(all="ignore"):
            for attempt in range(_INFLATIONS):
                a, b = lo[todo], hi[todo]
                pad = 2.0**attempt * (0.125 * (b - a) + 1e-15 * np.maximum(-a, b) + 1e-290)
                a[:, free], b[:, free] = (a - pad)[:, free], (b + pad)[:, free]
                before = (b - a).max(axis=1)
                bounded = np.isfinite(before)
                a, b, todo, before = a[bounded], b[bounded], todo[bounded], before[bounded]
                verdict[todo] = self._step(self._derivatives, a, b, False)
                lo[todo], hi[todo] = a, b
                # An image may first have to grow to the size of the rounding errors.
                allowed = 10 * before + _NOISE * np.maximum(np.maximum(-a, b).max(axis=1), 1.0)
                todo = todo[(verdict[todo] == UNKNOWN) & ((b - a).max(axis=1) < allowed)]
                if not len(todo):
                    break
            todo = np.flatnonzero(verdict == INTERIOR)
            for _ in range(_REFINEMENTS):
                if not len(todo):
                    break
                a, b = lo[todo], hi[todo]
                self._step(self._derivatives, a, b, True)
                shrinking = (b - a).sum(axis=1) < 0.5 * (hi[todo] - lo[todo]).sum(axis=1)
                lo[todo], hi[todo] = a, b
                todo = todo[shrinking & ((b - a).max(axis=1) > 1e-30)]
        return verdict, lo, hi
