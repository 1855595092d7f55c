"""Variables that only carry a term of the objective, as `t` does in `min t` with `t == f(x)`.

Modelling languages write objectives so. If `t` occurs linearly in the objective and in one constraint,
nowhere else, and its own bounds never bind, then at every minimiser it is as low as that constraint
allows. With that value put in its place, the objective can be separated and its derivatives used.
A tolerance on the constraint lets `t` fall by a constant, which moves the minimum but no minimiser.
"""

from __future__ import annotations

import contextlib
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..engine.budget import OutOfBudget
from ..function import Function
from ..graph.evaluate import enclosure
from ..graph.expr import Constraint, Expr, linear
from ..graph.node import SUM, topological
from ..graph.numbers import plus
from ..interval import Interval, trusted
from ..ops.exact import Number
from .model import Model
from .rows import ratio
from .step import Answer, Reduction

#: To meet its constraint provably, such a variable is moved inside by up to these many roundings.
_STEPS = np.append(0.0, 2.0 ** np.arange(12))


class _Carrier(NamedTuple):
    position: int
    #: Its value at every minimiser, and how far its constraint's tolerance lets it leave that.
    best: Expr
    give: Expr
    #: Its coefficient in the objective.
    price: Number
    constraint: Constraint


def _terms(root: Expr) -> tuple[Number, list[tuple[Number, Expr]]]:
    return (root.data[0], list(root.terms())) if root.op is SUM else (0, [(1, root)])


def _carrier(
    model: Model, c: Constraint, priced: dict[Expr, tuple[int, Number]]
) -> _Carrier | None:
    constant, terms = _terms(c.expr)
    found = [(a, t) for a, t in terms if a and t in priced]
    if len(found) != 1 or c.strict or not (c.is_equality or c.inner[0] <= c.inner[1]):
        return None
    ((weight, t),) = found
    position, price = priced[t]
    end = c.lower if (weight > 0) == (price > 0) else c.upper
    if end is None:
        return None
    rest, factor = linear([term for term in terms if term[1] is not t], constant), ratio(1, weight)
    give = linear([], ratio(model.tolerance(c), max(weight, -weight)))
    return _Carrier(position, linear([(factor, end), (-factor, rest)]), give, price, c)


def _room(model: Model, carriers: list[_Carrier]) -> tuple[np.ndarray, np.ndarray]:
    """Whose own bounds never bind; and whose do not if the tolerances are used to avoid them."""
    lo, hi = model.bounds.inner[:, [carrier.position for carrier in carriers]]
    if ((lo == -np.inf) & (hi == np.inf)).all():
        return (np.ones(len(carriers), bool),) * 2
    values = Function([c.best for c in carriers], model.variables).range(model.bounds.interval)
    wide, gives = values + _either_way(carriers), 2.0 * _either_way(carriers).hi
    surely, barely = (
        ~(((lo > -np.inf) & (least <= lo)) | ((hi < np.inf) & (most >= hi)))
        for least, most in ((wide.lo, wide.hi), (values.lo + gives, values.hi - gives))
    )
    return surely, barely


def _either_way(carriers: list[_Carrier]) -> Interval:
    gives = np.array([enclosure(carrier.give)[1] for carrier in carriers])
    return trusted(-gives, gives)


class Epigraph(Reduction):
    """The variables stay in the model, but occur nowhere."""

    name = "epigraph"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        objective, self._carriers = model.objective, []
        assert objective is not None
        constant, terms = _terms(objective)
        sums = [objective]
        if len(terms) == 1 and terms[0][0] == -1 and terms[0][1].op is SUM:  # a maximised sum
            sums.append(terms[0][1])
            shift, inner = _terms(sums[1])
            constant, terms = plus(constant, -shift), [(-price, term) for price, term in inner]
        prices = {term: price for price, term in terms if price and not term.args}
        if not prices or not model.constraints:
            return
        uses = Counter([*model.roots, *(a for node in topological(model.roots) for a in node.args)])
        priced = {
            x: (k, prices[x])
            for k, x in enumerate(model.variables)
            if x in prices and uses[x] == 2 and x not in model.integers
            if objective is x or all(uses[node] == 1 for node in sums)
        }
        found = (_carrier(model, c, priced) for c in model.constraints if uses[c.expr] == 1)
        candidates = [carrier for carrier in found if carrier]
        surely, barely = _room(model, candidates)
        self._carriers = list(itertools.compress(candidates, surely))
        # Release 0.1.0 asked for a double within the widened sides, and used up the tolerance.
        sides = (model.widened(carrier.constraint).inner for carrier in self._carriers)
        self.is_as_released = all(lo <= hi for lo, hi in sides) and bool((surely == barely).all())
        if self._carriers:
            used = {carrier.constraint for carrier in self._carriers}
            best = {model.variables[carrier.position]: carrier.best for carrier in self._carriers}
            goal = linear([(c, best.get(term, term)) for c, term in terms], constant)
            constraints = [c for c in model.constraints if c not in used]
            self.models = [replace(model, constraints=constraints, objective=goal)]

    @cached_property
    def _function(self) -> Function:
        """The carriers' best values, then their constraints' expressions, then the objective."""
        rows = [c.best for c in self._carriers] + [c.constraint.expr for c in self._carriers]
        return Function([*rows, self.given.objective], self.given.variables)

    @cached_property
    def _places(self) -> list[int]:
        return [carrier.position for carrier in self._carriers]

    def _best(self, lo: np.ndarray, hi: np.ndarray) -> Interval:
        return self._function.range(trusted(lo, hi))[..., : len(self._carriers)]

    def restore_boxes(self, boxes: Sequence[np.ndarray]) -> np.ndarray:
        (ends,) = boxes
        if self._carriers and ends.shape[1]:
            with contextlib.suppress(OutOfBudget):
                own = ends[:, :, self._places]
                values = (self._best(*ends) + _either_way(self._carriers)) & trusted(*own)
                ends[:, :, self._places] = np.where(values.is_empty, own, [values.lo, values.hi])
        return ends

    def restore(self, answers: Sequence[Answer]) -> Answer:
        lower, upper, x, witness, exact = answers[0]
        if self._carriers and not exact:
            slack = linear((max(c.price, -c.price), c.give) for c in self._carriers)
            lower = float((trusted(np.array(lower), np.array(np.inf)) - enclosure(slack)[1]).lo)
        if self._carriers and witness is not None:
            best = self._best(*witness)
            witness[:, self._places] = best.lo, best.hi
        if self._carriers and x is not None:
            x, value = self._completed(x, exact)
            upper = upper if x is None else max(upper, value) if exact else value
        return Answer(lower, upper, x, witness, exact)

    def _completed(self, x: np.ndarray, exact: bool) -> tuple[np.ndarray | None, float]:
        """The point with values for the carriers, and an upper bound on its objective.

        There is no point if no double can be proved to meet one of the constraints.
        """
        carriers, box, count = self._carriers, self.given.bounds, len(self._carriers)
        values, rising = self._best(*box.around(x, x)), np.array([c.price > 0 for c in carriers])
        gives = _either_way(carriers).hi * (not exact)
        start = np.where(rising, values.hi - gives, values.lo + gives)
        rounding = np.maximum(values.width, np.spacing(np.abs(start) + gives))
        trials = np.tile(x, (len(_STEPS), 1))
        trials[:, self._places] = start + _STEPS[:, None] * np.where(rising, rounding, -rounding)
        if not np.isfinite(trials).all():
            return None, np.inf
        trials = box.nearest(trials)
        rows = self._function.range(trusted(*box.around(trials, trials)))[:, count:-1]
        least, most = np.array([self.given.widened(c.constraint).inner for c in carriers]).T
        holds = (least <= rows.lo) & (rows.lo <= rows.hi) & (rows.hi <= most)
        if not holds.any(axis=0).all():
            return None, np.inf
        x[self._places] = trials[holds.argmax(axis=0), self._places]
        return x, float(self._function.range(trusted(*box.around(x, x))).hi[-1])
