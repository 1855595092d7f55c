"""One model as the stages see it: its system, its box, and the programs that several of them use."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..contract.linearisation import Linearisation
from ..contract.newton import Newton
from ..contract.propagator import Propagator
from ..contract.system import System
from ..engine.work import free
from ..graph.expr import Constraint
from ..graph.node import topological
from ..lp.polytope import Polytope
from ..lp.tightened import tightened_polytope
from ..presolve.model import Model
from .batch import Batch, Boxes
from .evaluator import Evaluator
from .first_order import FirstOrder
from .points.interior import InteriorPoint
from .ranges import ConstraintRanges

#: Propagation goes on while it cuts this share off a side, for at most so many rounds: in a search
#: for roots, where Newton takes over from it, and in one for a minimum.
_ROOT_PROPAGATION, _MINIMUM_PROPAGATION = (0.1, 10), (0.05, 12)
#: The rounds for a box that stands for the whole problem, where thoroughness pays.
THOROUGH = 100


class Part:
    """Programs are written when a stage first needs them. Nothing else changes: threads share it.

    Sides narrower than `eps` are not cut; by default all are, for as long as doubles allow.
    """

    def __init__(self, model: Model, eps: np.ndarray | None = None) -> None:
        self.model, self.n = model, len(model.variables)
        widened = [model.widened(constraint) for constraint in model.constraints]
        #: With the constraints widened by the model's tolerances.
        self.system = System(model.variables, widened, model.objective, model.integers)
        self.is_widened = any(a is not b for a, b in zip(widened, model.constraints, strict=True))
        self.integer, self.has_objective = self.system.is_integer, model.objective is not None
        given = np.array([variable in model.parameters for variable in model.variables], bool)
        self.box = model.bounds.whole_where(self.integer) if model.integers else model.bounds
        if model.parameters:
            self.box = self.box.with_given(given)
        self.eps = np.where(given, np.inf, 5e-324 if eps is None else eps)
        #: The number of sides that are no parameters.
        self.sought = self.n - len(model.parameters)
        #: `(2, owners, k)`: the values of the last `k` sides, if some of them are intervals.
        self.wide_values: np.ndarray | None = None
        #: The positions of the unknowns: the continuous variables that are not fixed.
        self.free = (~(self.integer | self.box.is_fixed)).nonzero()[0]
        #: Whether Newton has slopes, or makes do with derivatives. It changes only between rounds.
        self.uses_slopes = True

    def whole(self, sides: np.ndarray | None = None) -> Batch:
        """A batch of one box: the part's own, or `(2, n)` sides."""
        ends = self.box.outer if sides is None else sides
        if self.has_objective:
            ends = np.column_stack([ends, [-np.inf, np.inf]])
        return Batch(Boxes(ends[:1].copy(), ends[1:].copy()), self.n)

    def restore_parameters(self, batch: Batch) -> None:
        """Undo their narrowing: a proof must hold for all their values, not only for those left."""
        if self.wide_values is not None:
            for end, values in zip(batch.sides, self.wide_values, strict=True):
                end[:, self.sought :] = values.take(batch.owner, axis=0)

    @cached_property
    def full_widths(self) -> np.ndarray:
        """A positive, finite scale for each side: its width in the propagated box."""
        whole = self.whole()
        with free():
            alive = self.propagator.contract(*whole.boxes, rounds=THOROUGH)[0]
        lo, hi = whole.sides
        return np.clip(hi[0] - lo[0], 1e-100, 1e8) if alive else np.ones(self.n)

    @cached_property
    def propagator(self) -> Propagator:
        if self.has_objective:
            ratio, rounds = _MINIMUM_PROPAGATION
            return Propagator(self.system, "all", ratio, 0.0, rounds)
        ratio, rounds = _ROOT_PROPAGATION  # changes far below `eps` wake nothing
        return Propagator(
            self.system, "costly", ratio, 1e-3 * min([1.0, *self.eps.tolist()]), rounds
        )

    @cached_property
    def polytope(self) -> Polytope:
        if self.has_objective:
            return tightened_polytope(self.system)
        rows = self.model.sparse
        return Polytope(self.model.variables, [c.expr for c in rows], [c.outer for c in rows])

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.system, self.model.constraints, self.box)

    @cached_property
    def interior(self) -> InteriorPoint:
        return InteriorPoint(self.evaluator)

    @cached_property
    def first_order(self) -> FirstOrder:
        return FirstOrder(self.evaluator)

    @cached_property
    def ranges(self) -> ConstraintRanges:
        return ConstraintRanges(self.model.variables, self.model.own, self.box.given)

    def is_equation(self, constraint: Constraint) -> bool:
        """Whether it is an equality in some unknown."""
        return constraint.is_equality and (
            (len(self.free) == self.n and not constraint.expr.is_constant)
            or not self._unknowns.isdisjoint(topological([constraint.expr]))
        )

    @cached_property
    def _unknowns(self) -> set[object]:
        return {self.model.variables[k] for k in self.free.tolist()}

    @cached_property
    def newton(self) -> Newton:
        """On the sparser equations, for contraction."""
        equations = [c for c in self.model.sparse if self.is_equation(c)]
        is_all = len(equations) == len(self.system.roots) and not self.is_widened
        return Newton(self.model.variables, self.free, self.system if is_all else equations)

    @property
    def slopes(self) -> Linearisation:
        """Of all the constraints; they are Newton's own where those say as much."""
        if self._other_slopes is not None:
            return self._other_slopes
        return self.newton.slopes if self.uses_slopes else self.newton.derivatives

    @cached_property
    def _other_slopes(self) -> Linearisation | None:
        rows = self.model.sparse
        if (
            self.newton.can_contract
            and not self.model.integers
            and all(map(self.is_equation, rows))
        ):
            return None
        return Linearisation(
            System(self.model.variables, rows), np.arange(self.n), derivatives=False
        )

    def slopes_over(self, batch: Batch) -> np.ndarray:
        """The outputs of `slopes`, computed once: they also hold over any part of each box."""
        if "slopes" not in batch.notes:
            batch.notes["slopes"] = self.slopes.sweep(batch.boxes)
        return batch.notes["slopes"]
