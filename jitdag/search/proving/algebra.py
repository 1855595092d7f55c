"""Signs proved by exact algebra, which sees what no box can: that an inequality touches along a curve.

Each rule reduces the sign of a polynomial to those of simpler ones, or reads it off. The atoms are
taken as independent unknowns within their ranges, but for the relations of roots and inverses.
Everything is said of the points at which the expression is defined.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...engine.work import CALL, charge
from ...exact_box import ExactBox
from ...graph.expr import Constraint, Expr, number
from ...graph.node import NUMBER, VARIABLE, topological
from ...graph.polynomials import (
    ONE,
    Monomial,
    Polynomial,
    Ring,
    TooLong,
    by_power,
    combined,
    is_square,
    places,
    remainders,
    sign_at,
    squares,
)
from ...ops import OPERATIONS
from ...ops.algebraic import SQRT
from ...ops.products import DIV
from ...ops.real_power import CBRT, POW
from ...presolve.model import Survey
from ..batch import Batch
from ..ranges import margins
from ..worker import Stage, Worker
from .goals import Goal, GoalPart

#: The products of terms that one goal may take, and the work of each: about 0.2 s in all.
_BUDGET, _WORK_OF_TERM = 40_000, 5000
#: The range of an atom costs about as much as so many of them.
_SURVEY = 100
#: With more atoms, no rule would end within that.
_MOST_ATOMS = 64
#: How often rules may be applied to what rules gave.
_DEPTH = 5
#: Orders of the atoms are tried for up to so many, and roots up to this index are removed.
_MOST_ORDERED, _HIGHEST_ROOT = 5, 8
#: Functions that are positive although their range may underflow to zero.
_POSITIVE = ("exp", "exp2", "exp10", "erfc", "ndtr")


class Identities(Ring):
    """A ring that knows the relations between its atoms."""

    def _of_node(self, node: Expr, of: Callable[[Expr], Polynomial]) -> Polynomial | None:
        if node.op is POW and node.args[1].op is NUMBER and node.args[1].data < 0:
            return self._inverse(node.args[0] ** -node.args[1].data)
        return super()._of_node(node, of)

    def root_of(self, place: int) -> tuple[int, Expr] | None:
        """`k` and `r`, if the atom is the `k`-th root of `r`."""
        node = self.atoms[place]
        match getattr(node.op, "name", None):
            case "sqrt":
                return 2, node.args[0]
            case "abs" | "hypot":
                return 2, sum((arg**2 for arg in node.args), number(0))
            case "cbrt":
                return 3, node.args[0]
            case "pow" if node.args[1].op is NUMBER:
                top, index = Fraction(node.args[1].data).as_integer_ratio()
                return (
                    (index, node.args[0] ** top)
                    if 0 < top < 2 * index <= 2 * _HIGHEST_ROOT
                    else None
                )
        return None

    def _relation(self, place: int) -> tuple[int, Expr] | None:
        node = self.atoms[place]
        match getattr(node.op, "name", None):
            case "cos":
                return 2, 1 - OPERATIONS["sin"](*node.args) ** 2
            case "cosh":
                return 2, 1 + OPERATIONS["sinh"](*node.args) ** 2
        return self.root_of(place)

    def outermost_first(self, p: Polynomial) -> list[int]:
        return sorted(places(p), key=lambda place: -len(topological([self.atoms[place]])))

    def reduced(self, p: Polynomial) -> Polynomial:
        """Without the powers of atoms that a relation gives in terms of others."""
        for place in self.outermost_first(p):
            if (relation := self._relation(place)) is None:
                continue
            self.spend(len(p))
            parts = by_power(p, place)
            if max(parts, default=0) >= (index := relation[0]):
                value, atom = self.expanded(relation[1]), self.atom(self.atoms[place])
                factors = {
                    k: self.product(self.power(value, k // index), self.power(atom, k % index))
                    for k in parts
                }
                return self.reduced(
                    combined(*((1, self.product(parts[k], factors[k])) for k in parts))
                )
        return p

    def cleared(self, p: Polynomial) -> tuple[Polynomial, Polynomial] | None:
        """`q` and `b` such that `p` has the sign of `q * b`, and its outermost inverse is gone."""
        for place in self.outermost_first(p):
            if (node := self.atoms[place]).op is DIV and node.args[0] is number(1):
                bottom = self.expanded(node.args[1])
                is_odd = max(by_power(p, place)) % 2
                return self.substituted(p, place, ONE, bottom), bottom if is_odd else ONE
        return None


def is_zero(expr: Expr) -> bool:
    """Whether it is proved to be zero wherever it is defined."""
    ring = Identities()
    with contextlib.suppress(TooLong):
        p = ring.reduced(ring.expanded(expr))
        while (found := ring.cleared(p)) is not None:
            p = ring.reduced(found[0])
        return not p
    return False


class Signs:
    """At the points of a box that meet some constraints."""

    def __init__(
        self, variables: Sequence[Expr], box: ExactBox, given: Sequence[Constraint]
    ) -> None:
        self.ring, self._variables, self._box = Identities(_BUDGET), variables, box
        self._columns = {variable: k for k, variable in enumerate(variables)}
        self._ends: dict[int, tuple[Any, Any]] = {}
        #: Polynomials that are not negative; and whether each is strictly so, or is zero.
        self._given = [
            (h, margin.strict, c.is_equality)
            for c in given
            for margin in margins(c)[: 1 if c.is_equality else 2]
            if places(h := self.ring.expanded(margin.expr))
        ]

    def proves(self, expr: Expr, strict: bool) -> bool:
        with contextlib.suppress(TooLong):
            return self._holds(self.ring.expanded(expr), strict, _DEPTH)
        return False

    def numerator(self, expr: Expr) -> Expr:
        """An expression of the same sign, without denominators if they have one sign."""
        with contextlib.suppress(TooLong):
            p = first = self.ring.expanded(expr)
            while (found := self.ring.cleared(p)) is not None:
                if (sign := self._sign(found[1], 2)) is None:
                    return expr
                p = combined((sign, found[0]))
            return expr if p is first else self.ring.expression(p)
        return expr

    def _range(self, place: int) -> tuple[Any, Any]:
        """Fractions, or infinite floats."""
        if place not in self._ends:
            self.ring.spend(_SURVEY * bool(self.ring.atoms[place].args))
            node = self.ring.atoms[place]
            if node.op is VARIABLE:
                k = self._columns[node]
                pairs = zip(self._box.ends(k), self._box.outer[:, k].tolist(), strict=True)
                ends = [e.data if isinstance(e, Expr) and e.op is NUMBER else o for e, o in pairs]
            else:
                ends = list(Survey([node], self._variables, self._box).ranges[node])
            lo, hi = (e if abs(e) == math.inf else Fraction(e) for e in ends)
            self._ends[place] = (lo, hi) if lo <= hi else (-math.inf, math.inf)
        return self._ends[place]

    def _is_nonzero(self, place: int) -> bool:
        node, (lo, hi) = self.ring.atoms[place], self._range(place)
        if lo > 0 or hi < 0 or getattr(node.op, "name", None) in _POSITIVE:
            return True
        if node.op is DIV and node.args[0] is number(1):
            return True
        if (root := self.ring.root_of(place)) is not None:
            return self._by_terms(self.ring.expanded(root[1]), True)
        return any(strict and list(h) == [((place, 1),)] for h, strict, _ in self._given)

    def _sign_of_term(self, monomial: Monomial) -> int:
        """1 if it is never negative, -1 if never positive, else 0."""
        ranges = (self._range(place) for place, power in monomial if power % 2)
        return math.prod(1 if lo >= 0 else -1 if hi <= 0 else 0 for lo, hi in ranges)

    def _sign(self, p: Polynomial, depth: int) -> int | None:
        return next((s for s in (1, -1) if self._holds(combined((s, p)), False, depth)), None)

    def _holds(self, p: Polynomial, strict: bool, depth: int) -> bool:
        self.ring.spend(20 + len(p))
        if len(places(p)) > _MOST_ATOMS:
            return False
        if self._is_evident(p, strict):
            return True
        if (simpler := self.ring.reduced(p)) is not p and self._is_evident(simpler, strict):
            return True
        rules = (self._without_inverse, self._in_a_root, self._without_root, self._by_given)
        return depth > 0 and any(rule(simpler, strict, depth - 1) for rule in rules)

    def _is_evident(self, p: Polynomial, strict: bool) -> bool:
        for rule in (
            self._by_terms,
            self._by_squares,
            self._by_ends,
            self._by_orders,
            self._by_roots,
        ):
            with contextlib.suppress(TooLong):
                if rule(p, strict):
                    return True
        return False

    def _by_terms(self, p: Polynomial, strict: bool) -> bool:
        """No term is negative."""
        if not all(c * self._sign_of_term(monomial) > 0 for monomial, c in p.items()):
            return False
        return not strict or any(all(self._is_nonzero(place) for place, _ in m) for m in p)

    def _by_squares(self, p: Polynomial, strict: bool) -> bool:
        """It is a sum of squares, perhaps but for terms that are not negative."""
        rest = {m: c for m, c in p.items() if is_square(m) or c * self._sign_of_term(m) <= 0}
        for q in [p, rest][: 1 + (len(rest) < len(p))]:
            if (found := squares(self.ring, q)) and (found[1] > 0 if strict else found[1] >= 0):
                return True
        return False

    def _by_ends(self, p: Polynomial, strict: bool) -> bool:
        """In the distances from the ends of the ranges, no term is negative (Bernstein's form).

        With `(lo + hi t) / (1 + t)` for an atom, each `t >= 0` gives a point short of `hi`.
        """
        for place in places(p):
            t, (lo, hi) = self.ring.atom(self.ring.atoms[place]), self._range(place)
            if lo == -math.inf and hi == math.inf:
                if any(power % 2 for power in by_power(p, place)):
                    return False
            elif lo > -math.inf and hi < math.inf and not strict:
                top = combined((lo, ONE), (hi, t))
                p = self.ring.substituted(p, place, top, combined((1, ONE), (1, t)))
            else:
                end, sign = (lo, 1) if lo > -math.inf else (hi, -1)
                p = self.ring.substituted(p, place, combined((end, ONE), (sign, t)))
        return all(c > 0 for c in p.values()) and (not strict or () in p)

    def _by_roots(self, p: Polynomial, strict: bool) -> bool:
        """In one atom: it is a square times a polynomial that is positive on the whole range."""
        if len(used := places(p)) != 1:
            return False
        ring, (place,) = self.ring, used
        chain = remainders(ring, p, place)
        if places(chain[-1]) and not strict:  # which has each multiple root once less
            once = ring.divided(chain[-1], remainders(ring, chain[-1], place)[-1], place)[0]
            return self._is_evident(ring.divided(p, ring.product(once, once), place)[0], False)
        # Sturm's theorem: each root between the ends loses the chain one change of sign.
        signs = [[sign_at(q, end) for q in chain] for end in self._range(place)]
        changes = [sum(a != b for a, b in itertools.pairwise(filter(None, row))) for row in signs]
        return signs[0][0] > 0 < signs[1][0] and changes[0] == changes[1]

    def _by_orders(self, p: Polynomial, strict: bool) -> bool:
        """In each orthant and order of sizes, no term in the differences of neighbours is negative."""
        used = places(p)
        if strict or not 1 < len(used) <= _MOST_ORDERED:
            return False
        atoms = {place: self.ring.atom(self.ring.atoms[place]) for place in used}
        for q in self._in_orthants(p, used):
            for order in itertools.permutations(used):
                r = q
                for larger, smaller in itertools.pairwise(order):
                    r = self.ring.substituted(r, larger, atoms[larger] | atoms[smaller])
                if any(c < 0 for c in r.values()):
                    return False
        return True

    def _in_orthants(self, p: Polynomial, used: list[int]) -> Iterator[Polynomial]:
        """In the absolute values of the atoms; those with no negative term are left out."""
        choices = [[s] if (s := self._sign_of_term(((j, 1),))) else [1, -1] for j in used]
        seen: list[Polynomial] = []
        for signs in itertools.product(*choices):
            sign = dict(zip(used, signs, strict=True))
            q = {m: c * math.prod(sign[j] ** k for j, k in m) for m, c in p.items()}
            if q not in seen and any(c < 0 for c in q.values()):
                seen.append(q)
                yield q

    def _without_inverse(self, p: Polynomial, strict: bool, depth: int) -> bool:
        if (found := self.ring.cleared(p)) is None:
            return False
        sign = self._sign(found[1], 1)
        q = self.ring.product(*found) if sign is None else combined((sign, found[0]))
        return self._holds(q, strict, depth + 1)  # this ends by itself

    def _in_a_root(self, p: Polynomial, strict: bool, _: int) -> bool:
        """With `t**k` for an atom whose `k`-th root `t` occurs."""
        ring = self.ring
        for place in places(p):
            node, root = ring.atoms[place], ring.root_of(place)
            if root is None or node.op not in (SQRT, CBRT, POW):
                continue
            if (base := places(ring.atom(node.args[0]))[0]) in places(p):
                index, top = (
                    root[0],
                    Fraction(node.args[1].data).numerator if node.op is POW else 1,
                )
                t = ring.atom(node if top == 1 else node.args[0] ** Fraction(1, index))
                q = ring.substituted(p, place, ring.power(t, top))
                if self._is_evident(ring.substituted(q, base, ring.power(t, index)), strict):
                    return True
        return False

    def _without_root(self, p: Polynomial, strict: bool, depth: int) -> bool:
        """For `a + b s` with `s >= 0` and `s**k = r`, compare `a**k` with `b**k r`."""
        ring = self.ring
        for place in ring.outermost_first(p):
            parts, root = by_power(p, place), ring.root_of(place)
            if root is None or max(parts) > 1 or self._range(place)[0] < 0:
                continue
            a, b, k = parts.get(0, {}), parts[1], root[0]
            if (sign := self._sign(b, depth)) is None:
                continue
            a_holds = self._holds(a, strict and sign > 0, depth)
            if a_holds == (sign > 0):  # the two terms have one sign, for all that is known
                return a_holds
            of_root = ring.product(ring.power(combined((sign, b)), k), ring.expanded(root[1]))
            of_rest = ring.power(combined((-sign, a)), k)
            return self._holds(combined((sign, of_root), (-sign, of_rest)), strict, depth)
        return False

    def _by_given(self, p: Polynomial, strict: bool, depth: int) -> bool:
        """`p = h q + r`, where `h` is given to be zero, or none of the three is negative."""
        for h, is_positive, is_equality in self._given:
            for first in sorted(set(places(h)) & set(places(p))):
                q, r = self.ring.divided(p, h, first)
                if q and is_equality and self._holds(r, strict, min(depth, 2)):
                    return True
                if not q or is_equality or not self._holds(q, False, min(depth, 1)):
                    continue
                is_settled = strict and is_positive and self._holds(q, True, min(depth, 1))
                if self._holds(r, strict and not is_settled, min(depth, 1)):
                    return True
        return False


class _Settled:
    def narrow(self, batch: Batch) -> None:
        batch.boxes.lo[:], batch.boxes.hi[:] = np.inf, -np.inf


def signs_in(worker: Worker, goal: Goal) -> Signs:
    """For the points that may still be counterexamples. Exact bounds are kept where none is tighter."""
    box, reach = worker.part.box, worker.reach()
    sides = [
        [
            box.ends(k)[end] if reach[end, k] == box.outer[end, k] else reach[end, k]
            for end in (0, 1)
        ]
        for k in range(len(box))
    ]
    return Signs(worker.part.model.variables, ExactBox.from_ends(sides), goal.given)


class Algebra(Stage):
    """Runs once, and settles the whole goal or nothing."""

    name = "algebra"
    part: GoalPart

    def applies(self, batch: Batch, worker: Worker) -> bool:
        return worker.leads and not worker.scheduler.runs(self)

    def narrow(self, batch: Batch, worker: Worker) -> np.ndarray:
        goal = self.part.goal
        signs = signs_in(worker, goal)
        is_proved = signs.proves(goal.expr, goal.strict)
        charge(CALL + _WORK_OF_TERM * (_BUDGET - signs.ring.budget))
        if is_proved:
            worker.facts[self.name] = _Settled()
        return np.full(batch.size, not is_proved)
