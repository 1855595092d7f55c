"""Expressions multiplied out, with exact coefficients.

Whatever is no sum, product or power is an *atom*, and so is the `1/b` of a quotient. A polynomial equals
its expression wherever that is defined, but may have a larger domain.
"""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction

from ..engine.budget import check, paced
from ..ops.algebraic import IntegerPower
from ..ops.products import DIV, MUL
from .expr import Expr, integer_power, linear, number
from .node import NUMBER, SUM, topological
from .numbers import normal

#: Pairs of an atom's place and its exponent, by place.
Monomial = tuple[tuple[int, int], ...]
#: No coefficient is zero.
Polynomial = dict[Monomial, Fraction]
ONE: Polynomial = {(): Fraction(1)}
#: Past this many products of terms, this degree, or these bits in a coefficient, nothing is multiplied.
_MOST_TERMS, _HIGHEST_DEGREE, _MOST_BITS = 4000, 1024, 4096
#: The highest power that is multiplied out in one step.
_HIGHEST_POWER = 32


class TooLong(Exception):
    """A ring has done all the work that it was allowed, or a product would be too large."""


def times(a: Monomial, b: Monomial, sign: int = 1) -> Monomial:
    """The product; with `sign=-1` the quotient, which may have negative exponents."""
    powers = dict(a)
    for place, power in b:
        powers[place] = powers.get(place, 0) + sign * power
    return tuple(sorted(item for item in powers.items() if item[1]))


def degree(monomial: Monomial) -> int:
    return sum(power for _, power in monomial)


def is_square(monomial: Monomial) -> bool:
    return all(power % 2 == 0 for _, power in monomial)


def places(p: Iterable[Monomial]) -> list[int]:
    return sorted({place for monomial in p for place, _ in monomial})


def combined(*terms: tuple[Fraction | int, Polynomial]) -> Polynomial:
    """The sum of each weight times its polynomial."""
    total: Polynomial = {}
    for weight, p in terms:
        for monomial, c in p.items():
            c = c if weight == 1 else weight * c
            total[monomial] = total[monomial] + c if monomial in total else c
    return {monomial: c for monomial, c in total.items() if c}


def by_power(p: Polynomial, place: int) -> dict[int, Polynomial]:
    """The coefficient of each power of one atom."""
    parts: dict[int, Polynomial] = defaultdict(dict)
    for monomial, c in p.items():
        parts[dict(monomial).get(place, 0)][tuple(f for f in monomial if f[0] != place)] = c
    return dict(parts)


class Ring:
    """Polynomials over one list of atoms. All of them together get `budget` products of terms."""

    def __init__(self, budget: int = 20_000) -> None:
        self.atoms: list[Expr] = []
        self._places: dict[Expr, int] = {}
        self.budget = budget

    def atom(self, node: Expr) -> Polynomial:
        if node not in self._places:
            self._places[node] = len(self.atoms)
            self.atoms.append(node)
        return {((self._places[node], 1),): Fraction(1)}

    def spend(self, terms: int) -> None:
        check()
        self.budget -= terms
        if self.budget < 0:
            raise TooLong

    def product(self, p: Polynomial, q: Polynomial) -> Polynomial:
        if len(p) * len(q) > _MOST_TERMS:
            raise TooLong
        self.spend(len(p) * len(q))
        found = combined(*((c, {times(a, b): d for b, d in q.items()}) for a, c in p.items()))
        for monomial, c in found.items():
            bits = c.numerator.bit_length() + c.denominator.bit_length()
            if degree(monomial) > _HIGHEST_DEGREE or bits > _MOST_BITS:
                raise TooLong
        return found

    def power(self, p: Polynomial, exponent: int) -> Polynomial:
        if exponent > _HIGHEST_POWER:
            raise TooLong
        found = ONE
        for _ in range(exponent):
            found = self.product(found, p)
        return found

    def substituted(
        self, p: Polynomial, place: int, top: Polynomial, bottom: Polynomial = ONE
    ) -> Polynomial:
        """With `top / bottom` for an atom, and multiplied by `bottom` to that atom's degree."""
        self.spend(len(p) // 8)
        parts = by_power(p, place)
        found: Polynomial = {}
        factor = ONE
        for power in range(max(parts, default=0), -1, -1):
            term = self.product(parts.get(power, {}), factor)
            found = combined((1, self.product(found, top)), (1, term))
            factor = self.product(factor, bottom) if power else factor
        return found

    def divided(self, p: Polynomial, h: Polynomial, first: int) -> tuple[Polynomial, Polynomial]:
        """`q` and `r` with `p = h q + r`, in the lexicographic order that begins with one atom."""
        order = [first, *(place for place in places([*p, *h]) if place != first)]

        def rank(monomial: Monomial) -> list[int]:
            return [dict(monomial).get(place, 0) for place in order]

        lead, quotient = max(h, key=rank), Polynomial()
        while multiples := [m for m in p if all(power > 0 for _, power in times(m, lead, -1))]:
            self.spend(len(p))
            top = max(multiples, key=rank)
            step = {times(top, lead, -1): p[top] / h[lead]}
            quotient |= step
            p = combined((1, p), (-1, self.product(step, h)))
        return quotient, p

    def expanded(self, root: Expr, enters: Callable[[Expr], bool] = lambda _: True) -> Polynomial:
        """A node is also an atom if it is too long to multiply out, or if `enters` says no."""
        known: dict[Expr, Polynomial] = {}

        def of(node: Expr) -> Polynomial:
            if node.op is NUMBER:
                return combined((Fraction(node.data), ONE))
            return known[node] if node in known else self.atom(node)

        for node in paced(topological([root])):
            if node.args and enters(node):
                with contextlib.suppress(TooLong):
                    if (found := self._of_node(node, of)) is not None:
                        known[node] = found
        return of(root)

    def _of_node(self, node: Expr, of: Callable[[Expr], Polynomial]) -> Polynomial | None:
        if node.op is SUM:
            terms = [(Fraction(weight), of(arg)) for weight, arg in node.terms() if weight]
            self.spend(sum(len(p) for _, p in terms))
            return combined((Fraction(node.data[0]), ONE), *terms)
        first, last = node.args[0], node.args[-1]
        if node.op is MUL:
            return self.product(of(first), of(last))
        if node.op is DIV:
            return self.product(of(first), self._inverse(last))
        if isinstance(node.op, IntegerPower):
            exponent = node.op.exponent
            return self.power(of(first) if exponent >= 0 else self._inverse(first), abs(exponent))
        return None

    def _inverse(self, node: Expr) -> Polynomial:
        return self.atom(Expr.interned(DIV, (number(1), node)))

    def expression(self, p: Polynomial) -> Expr:
        def product(monomial: Monomial) -> Expr:
            factors = (integer_power(self.atoms[place], power) for place, power in monomial)
            return math.prod(factors, start=number(1))

        return linear((normal(c), product(monomial)) for monomial, c in p.items())


def coefficients(root: Expr, unknowns: Mapping[Expr, int]) -> dict[Monomial, Expr]:
    """As a polynomial in some variables, at their given places. All else goes into its coefficients."""
    moving = set(unknowns)
    for node in topological([root]):
        if not moving.isdisjoint(node.args):
            moving.add(node)
    ring = Ring()
    groups: dict[Monomial, Polynomial] = defaultdict(dict)
    for monomial, c in ring.expanded(root, moving.__contains__).items():
        own = [(unknowns[ring.atoms[j]], k) for j, k in monomial if ring.atoms[j] in unknowns]
        groups[tuple(sorted(own))][
            tuple(f for f in monomial if ring.atoms[f[0]] not in unknowns)
        ] = c
    return {monomial: ring.expression(group) for monomial, group in groups.items()}


def squares(ring: Ring, p: Polynomial) -> tuple[list[tuple[Fraction, Polynomial]], Fraction] | None:
    """Positive weights `w`, polynomials `q` and a constant with `p = sum(w * q**2) + constant`.

    The `q` are made of the roots of the squares among the terms, and found by completing one square
    after the other. That decides for a quadratic, and may miss for a higher degree.
    """
    roots = [tuple((j, k // 2) for j, k in m) for m, c in p.items() if m and c > 0 and is_square(m)]
    roots.append(())
    size = len(roots)
    ring.spend(size**3 // 6 + size**2)
    pairs = defaultdict(list)
    for i in range(size):
        for j in range(i + 1, size):
            pairs[times(roots[i], roots[j])].append((i, j))
    diagonal = {times(root, root): [(i, i)] for i, root in enumerate(roots)}
    gram = [[Fraction(0)] * size for _ in roots]  # its upper triangle
    for monomial, c in p.items():
        if not (entries := diagonal.get(monomial) or pairs[monomial]):
            return None
        for i, j in entries:
            gram[i][j] = c if i == j else c / (2 * len(entries))
    found = []
    for i, row in enumerate(gram[:-1]):
        if row[i] < 0 or (not row[i] and any(row[i:])):
            return None
        used = [j for j in range(i, size) if row[j]]
        for j in used[1:]:
            for k in (k for k in used if k >= j):
                gram[j][k] -= row[j] * row[k] / row[i]
        if used:
            found.append((row[i], {roots[j]: row[j] / row[i] for j in used}))
    return found, gram[-1][-1]


def remainders(ring: Ring, p: Polynomial, place: int) -> list[Polynomial]:
    """Sturm's chain of a polynomial in one atom. It ends with the common factor of `p` and `p'`."""
    unit = ((place, 1),)
    chain = [p, {times(m, unit, -1): c * degree(m) for m, c in p.items() if m}]
    while chain[-1]:
        rest = ring.divided(chain[-2], chain[-1], place)[1]
        chain.append(combined((-1 / max(map(abs, rest.values()), default=Fraction(1)), rest)))
    return chain[:-1]


def sign_at(p: Polynomial, x: Fraction | float) -> int:
    """Of a polynomial in one atom, at a fraction or an infinity."""
    if isinstance(x, float):
        p, x = {(top := max(p, key=degree)): p[top]}, Fraction(1 if x > 0 else -1)
    value = sum(c * x ** degree(m) for m, c in p.items())
    return (value > 0) - (value < 0)
