"""A system in the form of a linear program: rows that are linear in its columns, and nonlinear terms.

The columns are the variables, the objective, each nonlinear node, and each sum that is an argument of
one (Smith and Pantelides, 1999). A feasible point gives each column the value of its node.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...contract.revise import whole_pass
from ...contract.system import System
from ...engine.budget import paced
from ...engine.work import CALL, ENTRY, charge
from ...graph.evaluate import forward, node_range
from ...graph.expr import Constraint, Expr
from ...graph.node import NUMBER, SUM, topological
from ...graph.terms import ONE, linear_terms
from ...ops.algebraic import SQR, IntegerPower
from ...ops.arithmetic import unless_empty
from ...ops.exact import Number, enclose
from ...ops.operation import Operation
from ...ops.polar import HYPOT
from ...ops.products import DIV, MUL
from ...ops.value import Value, Writer
from ..planes import plane_count, plane_sweep
from .cones import as_cone, in_logarithms, with_convex_terms
from .forms import Sides, Sum, with_reciprocals, with_squares
from .perspectives import with_perspectives
from .pool import Row
from .products import row_products
from .separation import NORM, OTHER, PRODUCT, SQUARE

#: Steps between the values of a sum of integers that are finer than this are of no use.
_FINEST_STEP = Fraction(1, 10**5)
#: Far more than the relative rounding error in counting such steps.
_LATTICE_DOUBT = 1e-14


class Group(NamedTuple):
    """The terms of one operation, with constants for the same arguments."""

    operation: Operation
    moving: tuple[int, ...]
    members: np.ndarray
    #: For each, the places among the ranges of its arguments and of itself.
    places: np.ndarray
    planes: slice


def can_lift(system: System) -> bool:
    """Not with `where`: the nodes of a branch may have no value at a feasible point."""
    operations = {node.op for node in system.nodes if node.args and node.op is not SUM}
    return not any(op.branches or op.arity > 2 for op in operations)


def _moved(end: float, constant: Number, side: int, step: Fraction | None, strict: bool) -> float:
    """A side less a constant: inward to a multiple of the step, and then outward to a double."""
    if not math.isfinite(end):
        return math.inf if side else -math.inf
    if not constant and not step:
        return end
    exact = Fraction(end) - Fraction(constant)
    if step and strict:
        exact = step * (math.ceil(exact / step) - 1 if side else math.floor(exact / step) + 1)
    elif step:
        exact = step * (math.floor(exact / step) if side else math.ceil(exact / step))
    return enclose(exact)[side]


def _times(sign: int, terms: Sum) -> Sum:
    return terms if sign > 0 else {node: -c for node, c in terms.items()}


def _moving(node: Expr) -> tuple[int, ...]:
    """The places of a term's arguments that are columns. A norm's tangents need both of its legs."""
    fixed = (x.is_constant and not (node.op is HYPOT and x.op is NUMBER) for x in node.args)
    return tuple(k for k, is_fixed in enumerate(fixed) if not is_fixed)


class Lifted:
    """Its rows hold at the feasible points within the `(2, n)` sides. It never changes."""

    def __init__(self, system: System, sides: np.ndarray) -> None:
        assert system.objective is not None
        self.system, self.n = system, len(system.variables)
        self._nodes: list[Any] = [*system.variables, None]
        self._column: dict[Any, int] = {node: j for j, node in enumerate(self._nodes)}
        self._integer = [*system.is_integer.tolist(), False]
        self._sides = Sides(system.variables, sides)
        #: The columns that are sums, with their rows.
        self._definitions: dict[int, Row] = {}
        self._constants: list[Expr] = []
        goal = self._terms(system.objective)
        #: If the objective takes only the values `offset + k * step`, those two.
        self.lattice = (goal.get(ONE, 0), step) if (step := self._step(goal)) else None
        #: The first row ties the objective to its column, which is its last entry.
        self.rows = [self._row({**self._convex(goal), None: -1}, -math.inf, 0.0)]
        found = [self._rows_of(c) for c in paced(system.constraints)]
        # Each constraint has its row in order. Further ones follow, and then the definitions.
        self.rows += [own[0] for own in found] + [row for own in found for row in own[1:]]
        products = row_products(system.constraints, self._nodes[self.n + 1 :], self._sides)
        self.rows += [self._row(terms, least, 0.0) for terms, least in products]
        self._write_terms()
        self.columns, self.integer = len(self._nodes), np.array(self._integer)
        self.stated = len(self.rows)
        self.rows += self._definitions.values()
        self._write_ranges()

    def _terms(self, expr: Expr) -> Sum:
        return with_perspectives(with_reciprocals(linear_terms(expr)), self._sides)

    def _rows_of(self, constraint: Constraint) -> list[Row]:
        """An inequality in its most convex form; else the row as it is, and its convex halves."""
        (lo, hi), terms = constraint.outer, self._terms(constraint.expr)
        is_inequality, halves = math.isinf(lo) != math.isinf(hi), []
        for sign, upper in ((1, hi), (-1, -lo)):
            if upper == math.inf:
                continue
            signed, sides = _times(sign, terms), self._sides
            if whole := in_logarithms(signed, upper, sides) or as_cone(
                signed, upper, sides, self.system.integers
            ):
                halves.append(self._row(whole, -math.inf, 0.0))
            elif is_inequality:
                terms = _times(sign, self._convex(signed))
            elif (convex := with_convex_terms(signed, sides)).keys() != signed.keys():
                halves.append(self._row(convex, -math.inf, upper))
        is_replaced = is_inequality and halves
        return halves if is_replaced else [self._row(terms, lo, hi, constraint.strict), *halves]

    def _convex(self, terms: Sum) -> Sum:
        """A sum that is at most the given one, and shows more of its convexity."""
        found = with_squares(terms, self._sides)
        return with_convex_terms(terms if found is None else found, self._sides)

    def _is_whole(self, node: Expr | None) -> bool:
        return self._integer[self._place(node)]

    def _place(self, root: Any) -> int:
        """The column of a node. Those of its arguments come before it."""
        waiting = [root]
        while waiting:
            node = waiting[-1]
            if node in self._column:
                waiting.pop()
                continue
            terms = linear_terms(node) if node.op is SUM and not node.is_constant else None
            below = () if node.is_constant else [node.args[k] for k in _moving(node)]
            below = below if terms is None else [x for x in terms if x is not ONE]
            if missing := [x for x in below if x not in self._column]:
                waiting += missing[::-1]
                continue
            whole = bool(below) and all(self._integer[self._column[x]] for x in below)
            if terms is not None:
                whole = whole and all(type(c) is int for c in terms.values())
            else:
                is_power = type(node.op) is IntegerPower and node.op.exponent > 0
                whole = whole and (is_power or (node.op is MUL and len(below) == 2))
            self._column[node] = len(self._nodes)
            self._nodes.append(node)
            self._integer.append(whole)
            if terms is not None:
                self._definitions[self._column[node]] = self._row({**terms, node: -1}, 0.0, 0.0)
        return self._column[root]

    def _step(self, terms: dict[Any, Number]) -> Fraction | None:
        """A number of which the sum without its constant is a multiple, if one is known."""
        top, bottom = 0, 1
        for node, c in terms.items():
            if node is not ONE and c:
                if not self._may_be_whole(node):
                    return None
                numerator, denominator = c.as_integer_ratio()
                top, bottom = math.gcd(top, numerator), math.lcm(bottom, denominator)
        return step if (step := Fraction(top, bottom)) >= _FINEST_STEP and step < 1e100 else None

    def _may_be_whole(self, node: Any) -> bool:
        """Whether it is a whole number. A product of variables gets no column for being asked."""
        if node is not None and node.op in (MUL, SQR) and not any(x.args for x in node.args):
            return all(x in self.system.integers for x in node.args)
        return self._is_whole(node)

    def _row(self, terms: dict[Any, Number], lo: float, hi: float, strict: bool = False) -> Row:
        used = {node: c for node, c in terms.items() if node is not ONE and c}
        columns, step = np.array([self._place(x) for x in used], np.int64), self._step(terms)
        ends = np.array([enclose(c) for c in used.values()]).reshape(-1, 2)
        if not np.isfinite(ends).all():
            return Row(columns, np.zeros_like(ends), -math.inf, math.inf)
        ends[:, 1] -= ends[:, 0]  # which is exact for neighbours
        constant = terms.get(ONE, 0)
        lo, hi = (_moved(end, constant, side, step, strict) for side, end in enumerate((lo, hi)))
        return Row(columns, ends, lo, hi, step is not None and step.denominator == 1)

    def _write_terms(self) -> None:
        table, groups, self.results = [], defaultdict(list), []
        for w, node in enumerate(self._nodes):
            if w <= self.n or node.is_constant or node.op is SUM:
                continue
            moving = _moving(node)
            p, q = (self._column[node.args[k]] for k in (moving[0], moving[-1]))
            if node.op is SQR or (node.op is MUL and len(moving) == 2):
                table.append([SQUARE if p == q else PRODUCT, w, p, q, 0, 0])
            elif node.op is DIV and len(moving) == 2:
                table.append([PRODUCT, p, w, q, 0, 0])
            elif len(moving) == 2 and p == q:
                continue  # only its range is known
            else:
                groups[node.op, moving].append((len(table), node))
                kind = NORM if node.op is HYPOT and len(moving) == 2 else OTHER
                table.append([kind, w, p, q, 0, plane_count(len(moving))])
            self.results.append(w)
        self.groups, self.plane_count = [], 0
        for (op, moving), members in groups.items():
            start = self.plane_count
            for t, _ in members:
                table[t][4] = self.plane_count
                self.plane_count += 2 * table[t][5] * (len(moving) + 1)
            places = [[self._range_place(x) for x in (*node.args, node)] for _, node in members]
            terms = np.array([t for t, _ in members], np.int64)
            self.groups.append(
                Group(op, moving, terms, np.array(places), slice(start, self.plane_count))
            )
        #: As in `Terms`; `results` has the column that each term defines.
        self.table = np.array(table, np.int64).reshape(-1, 6)

    def perspectives(self) -> np.ndarray:
        """As in `Terms`."""
        found, term_of = (
            np.full((len(self.table), 3), -1),
            {w: t for t, w in enumerate(self.results)},
        )
        for w, t in term_of.items():
            node = self._nodes[w]
            for q, inner in (node.args, node.args[::-1]) if node.op is MUL else ():
                ratio = inner.args[0] if inner.args and inner.op is not SUM else inner
                is_unary = ratio is not inner and _moving(inner) == (0,)
                if is_unary and ratio.op is DIV and ratio.args[1] is q and len(_moving(ratio)) == 2:
                    own, columns = (
                        term_of[self._column[inner]],
                        [self._column[x] for x in ratio.args],
                    )
                    found[t], found[own, 1:] = (own, *columns), columns
        return found

    def _range_place(self, node: Expr) -> int:
        # A box may narrow the column of a constant, and a cut has no condition on that.
        if not node.is_constant:
            return self._column[node]
        self._constants.append(node)
        return len(self._nodes) + len(self._constants) - 1

    def _write_ranges(self) -> None:
        system, writer = self.system, Writer(self.system.columns)
        known, witness = whole_pass(system, writer.inputs[0], writer.zero)
        wanted: list[Any] = [*self._nodes[: self.n], system.objective, *self._nodes[self.n + 1 :]]
        own, more = set(system.nodes) | set(system.variables), dict[Expr, Value]()
        for node in paced(topological(wanted, own)):
            if node not in own:
                args = [known[arg] if arg in own else more[arg] for arg in node.args]
                more[node] = node_range(node, args, writer.zero)
        outputs = [known[node] if node in own else more[node] for node in wanted]
        outputs[self.n] = unless_empty(outputs[self.n], witness)
        # Not from `known`, where the box has narrowed a constant that is the objective.
        constants = forward(topological(self._constants), {}, writer.zero)
        outputs += [constants[node] for node in self._constants]
        #: From boxes to the ranges, at their feasible points, of the columns and of some constants.
        self.ranges = writer.sweep(outputs)

    def planes(self, ranges: np.ndarray) -> np.ndarray:
        """Of the terms that are no products, `(boxes, plane_count)`."""
        count = ranges.shape[1]
        planes = np.empty((count, self.plane_count))
        for op, moving, _, places, own in self.groups:
            lo, hi = ranges[:, :, places].reshape(2, -1, places.shape[1])
            planes[:, own] = plane_sweep(op, moving)((lo, hi))[0].reshape(count, -1)
        return planes

    def needs(self, ranges: np.ndarray) -> np.ndarray:
        """By term, whether anything could gain from `w` being too low, and too high. A mere hint."""
        needs, (lo, hi) = np.zeros((self.columns, 2), bool), ranges

        def pass_on(j: Any, rises: Any, falls: Any, wanted: Any) -> None:
            needs[j, 0] |= (rises & wanted[0]) | (falls & wanted[1])
            needs[j, 1] |= (rises & wanted[1]) | (falls & wanted[0])

        for columns, entries, lower, upper, _ in self.rows[: self.stated]:
            pass_on(
                columns, entries[:, 0] > 0, entries[:, 0] < 0, (upper < np.inf, lower > -np.inf)
            )
        term_of = dict(zip(self.results, self.table.tolist(), strict=True))
        for j in paced(range(self.columns - 1, self.n, -1)):
            wanted = needs[j].tolist()
            if j in self._definitions:
                columns, entries, *_ = self._definitions[j]
                pass_on(columns[:-1], entries[:-1, 0] > 0, entries[:-1, 0] < 0, wanted)
            elif j in term_of:
                kind, w, p, q, *_ = term_of[j]
                monotone = getattr(self._nodes[j].op, "monotone", 0)
                for own, other in ((p, q), (q, p), *[(w, w)] * (w != j)):
                    if kind == NORM:
                        pass_on(own, hi[own] > 0, lo[own] < 0, wanted)
                    elif kind == OTHER or w != j:
                        pass_on(own, monotone >= 0, monotone <= 0, wanted)
                    else:
                        pass_on(own, hi[other] > 0, lo[other] < 0, wanted)
        return needs[self.table[:, 1]]

    def errors(self, x: np.ndarray, ranges: np.ndarray) -> np.ndarray:
        """By term, how far `w` is below what its arguments give, at a point of the columns."""
        _, w, p, q, *_ = self.table.T
        values = x[p] * x[q]
        if self.groups:
            point = np.concatenate([x, ranges[0, self.columns :]])
            for op, _, members, places, _ in self.groups:
                values[members] = op.point(*point[places[:, :-1].T])
        charge(CALL // 2 + 10 * ENTRY * len(values))
        return values - x[w]

    def variables_below(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pairs of a term and a variable that it depends on, and the share of the term for each."""
        below: list[dict[int, float]] = [{j: 1.0} for j in range(self.n)] + [{}]
        for j in paced(range(self.n + 1, self.columns)):
            node, found = self._nodes[j], defaultdict[int, float](float)
            parts = [self._column[x] for x in node.args if x in self._column and not x.is_constant]
            parts = self._definitions[j].columns[:-1].tolist() if j in self._definitions else parts
            for part in () if node.is_constant else parts:
                for k, share in below[part].items():
                    found[k] += share / len(parts)
            below.append(found)
        triples = [(t, *pair) for t, w in enumerate(self.results) for pair in below[w].items()]
        terms, variables, shares = np.array(triples, float).reshape(-1, 3).T
        return terms.astype(int), variables.astype(int), shares

    def raised(self, bound: float) -> float:
        """A lower bound on the objective, moved up to the next value that it can take."""
        if self.lattice is None or not math.isfinite(bound):
            return bound
        offset, step, exact = self._lattice_in_doubles
        steps = (bound - offset) / step - _LATTICE_DOUBT * (abs(bound) + abs(offset)) / step
        return max(bound, exact(math.ceil(steps))) if abs(steps) < 1e12 else bound

    @cached_property
    def _lattice_in_doubles(self) -> tuple[float, float, Callable[[int], float]]:
        """Its offset and step; and the double at or below the value after so many steps."""
        assert self.lattice is not None
        offset, step = Fraction(self.lattice[0]), self.lattice[1]
        exact = lru_cache(1024)(lambda steps: enclose(offset + step * steps)[0])
        return enclose(offset)[0], enclose(step)[0], exact
