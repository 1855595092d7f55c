"""Cutting a problem into parts that share no variable, each to be minimised on its own.

The objective must be a sum of the parts' objectives, or a strictly monotone function of such a sum.
Parts that differ only in the names of their variables are solved once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.budget import check, paced
from ..exact_box import ExactBox
from ..function import Function
from ..graph.build import variable, variables
from ..graph.dag import substituted
from ..graph.evaluate import enclosure
from ..graph.expr import Constraint, Expr, linear
from ..graph.node import SUM, VARIABLE, topological
from ..graph.numbers import plus, times
from ..interval import Interval, trusted
from ..ops.algebraic import IntegerPower
from ..ops.exact import LARGEST, Number
from ..ops.operation import Univariate
from ..ops.piecewise import ABS
from ..ops.products import DIV, MUL
from ..ops.real_power import POW
from .model import Model
from .step import Answer, Reduction

#: The most boxes that the parts' boxes are multiplied out to; past that, hulls are taken.
MAX_BOXES = 1024
#: Past this many functions, one round the other, the test would cost more than it may save.
_DEEPEST = 8
#: The gaps that are tried for the parts' sum, as multiples of the gap that the whole may have.
_LADDER = 2.0 ** np.arange(-60.0, 60.0, 0.5)


def _direction(node: Expr, model: Model) -> int:
    """1 or -1 if the node is defined and strictly monotone in its one moving argument, else 0."""
    op, (moving,) = node.op, (arg for arg in node.args if not arg.is_constant)
    if op is SUM and len(node.args) == 1:
        return (node.data[1] > 0) - (node.data[1] < 0)
    known = op in (SUM, MUL, DIV, ABS) or (op is POW and moving is node.args[0])
    if not (known or isinstance(op, IntegerPower) or (isinstance(op, Univariate) and op.monotone)):
        return 0
    if any(lo <= 0.0 <= hi for lo, hi in (enclosure(a) for a in node.args if a is not moving)):
        return 0
    inside, t = Function(moving, model.variables).range(model.bounds.interval)[None], variable("t")
    outer = Function(substituted([node], {moving: t})[0], [t])
    if not outer.continuous(inside) or not outer.range(inside).width > 0.0:
        return 0
    # None of these functions is level on a part of an interval on which it is continuous.
    slope = outer.gradient(inside)
    return int(slope.lo.item() >= 0.0) - int(slope.hi.item() <= 0.0)


def _groups(roots: list[Expr]) -> list[list[int]]:
    """The positions of the roots, grouped so that no two groups share a variable."""
    leader: dict[Expr, Expr] = {}

    def find(node: Expr) -> Expr:
        while leader[node] is not node:
            leader[node] = node = leader[leader[node]]
        return node

    for node in paced(topological(roots)):
        leader[node] = node
        for arg in node.args:
            if not arg.is_constant:
                leader[find(arg)] = find(node)
    groups: dict[Expr | None, list[int]] = {}
    for k, root in enumerate(roots):
        groups.setdefault(None if root.is_constant else find(root), []).append(k)
    return list(groups.values())


def terms_of(goal: Expr, sign: int) -> tuple[Number, list[tuple[Number, Expr]]]:
    """`sign * goal` as a constant and terms that are no sums, unless they are shared."""
    constant: Number = 0
    stack: list[tuple[Number, Expr]] = [(sign, goal)]
    terms, seen = [], set()
    while stack:
        weight, node = stack.pop()
        if node.op is SUM and node not in seen and weight:
            seen.add(node)
            constant = plus(constant, times(weight, node.data[0]))
            stack += [(times(weight, c), arg) for c, arg in node.terms()][::-1]
        else:
            terms.append((weight, node))
    return constant, terms


class SeparateParts(Reduction):
    """`outer(the sum of the parts' objectives)` is what is to be minimised, and `outer` rises.

    Variables that occur nowhere are in no part.
    """

    name = "separate parts"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._position = {v: k for k, v in enumerate(model.variables)}
        self._box = model.bounds.whole_where(
            np.array([v in model.integers for v in model.variables])
        )
        #: A function of one variable, or `None` for the identity; and the values that the sum may take.
        self._outer: Function | None = None
        self._domain = Interval(-math.inf, math.inf)
        #: For each model and each of its copies, the positions of its variables in the given model.
        self._copies: list[list[list[int]]] = []
        if not self._split(model.roots[-1]):
            part, places = self._part(model.constraints, model.roots[-1], renamed=False)
            self.models, self._copies = [part], [[places]]
        self._counts = np.array([len(copies) for copies in self._copies], float)
        self.is_one_piece = self._outer is None

    def _split(self, goal: Expr) -> bool:
        chain, core = [], goal
        while len(moving := [arg for arg in core.args if not arg.is_constant]) == 1:
            chain.append(core)
            core = moving[0]
        affine = all(node.op is SUM for node in chain)
        for inner, above in [(core, chain)] * (not affine) + [(goal, [])]:
            terms = terms_of(inner, 1)[1]
            groups = _groups([term for _, term in terms] + [c.expr for c in self.given.constraints])
            if len(groups) > 1 and len(above) <= _DEEPEST:
                sign = math.prod(_direction(node, self.given) for node in above)
                if sign:
                    self._write_parts(goal, inner, sign, groups)
                    return True
        return False

    def _write_parts(self, goal: Expr, inner: Expr, sign: int, groups: list[list[int]]) -> None:
        (constant, terms), t, model = terms_of(inner, sign), variable("t"), self.given
        self._outer = Function(substituted([goal], {inner: sign * (t + constant)})[0], [t])
        if inner is not goal:
            whole = Function(sign * inner - constant, model.variables)
            self._domain = whole.range(model.bounds.interval)
        known: dict[Any, tuple[Model, list[list[int]]]] = {}
        for group in groups:
            check()
            own = [model.constraints[k - len(terms)] for k in group if k >= len(terms)]
            part, places = self._part(own, linear(terms[k] for k in group if k < len(terms)), True)
            ends = [part.bounds.ends(k) for k in range(len(part.variables))]
            key = (
                *map(id, part.roots),
                *((id(c.lower), id(c.upper), c.strict) for c in part.constraints),
                *((id(e),) if isinstance(e, Expr) else e for side in ends for e in side),
                *(v in part.integers for v in part.variables),
            )
            known.setdefault(key, (part, []))[1].append(places)
        self.models, self._copies = map(list, zip(*known.values(), strict=True))

    def _part(
        self, rows: Sequence[Constraint], goal: Expr, renamed: bool
    ) -> tuple[Model, list[int]]:
        model, roots = self.given, [*(c.expr for c in rows), goal]
        places = sorted(self._position[v] for v in topological(roots) if v.op is VARIABLE)
        own, box = [model.variables[k] for k in places], model.bounds.pick(places)
        names = variables("v", len(own)) if renamed else own
        whole = frozenset(name for name, v in zip(names, own, strict=True) if v in model.integers)
        if renamed:
            roots = substituted(roots, dict(zip(own, names, strict=True)))
        if not own:  # a fixed stand-in spares every stage the case of no variables
            names, box = [variable("v")], ExactBox(np.zeros((2, 1)))
        part = replace(model, variables=names, bounds=box, constraints=rows, integers=whole)
        return part.with_roots(roots), places

    def _total(self, lowers: np.ndarray, uppers: np.ndarray, less: Any = 0.0) -> Interval:
        """The objective where the parts' values are in these bounds, or their sum is `less` lower."""
        assert self._outer is not None
        values = trusted(np.minimum(lowers, LARGEST), np.maximum(uppers, -LARGEST))
        inner = (values * self._counts).sum() - Interval(0.0 * less, less)
        return self._outer.range((inner & self._domain)[..., None])

    def share_of_gap(
        self, uppers: np.ndarray, allowed_gap: Callable[[float], float]
    ) -> float | None:
        if self._outer is None or not np.isfinite(uppers).all():
            return None
        upper = float(self._total(uppers, uppers).hi)
        gap = 0.99 * allowed_gap(upper)  # the rest is for rounding
        ladder = min(gap, 1e200) * _LADDER
        fits = ladder[upper - self._total(uppers, uppers, ladder).lo <= gap]
        return float(fits.max(initial=0.0) / self._counts.sum())

    def project(self, points: np.ndarray) -> list[np.ndarray]:
        own = [np.vstack([points[:, places] for places in copies]) for copies in self._copies]
        return [np.unique(p, axis=0) if p.shape[1] else np.zeros((1, 1)) for p in own]

    def _assembled(self, pieces: list[Any], rest: np.ndarray) -> np.ndarray | None:
        if any(piece is None for piece in pieces):
            return None
        for piece, copies in zip(pieces, self._copies, strict=True):
            for places in copies:
                rest[..., places] = piece[..., : len(places)]
        return rest

    def restore(self, answers: Sequence[Answer]) -> Answer:
        lower, upper, _, _, exact = answers[0]
        if self._outer is not None:
            lowers, uppers = np.array([answer[:2] for answer in answers]).T
            value = self._total(lowers, uppers)
            lower, upper = float(value.lo), math.inf if math.inf in uppers else float(value.hi)
        if (self._box.outer[0] > self._box.outer[1]).any():  # perhaps a side that is in no part
            return Answer(math.inf, math.inf)
        if not self._box.is_inhabited:
            return Answer(lower, math.inf, exact=exact)
        spare = self._box.nearest(np.zeros(len(self._box))).clip(-LARGEST, LARGEST)
        witness = self._assembled(
            [a.witness for a in answers], np.array(self._box.around(spare, spare))
        )
        return Answer(lower, upper, self._assembled([a.x for a in answers], spare), witness, exact)

    def restore_boxes(self, boxes: Sequence[np.ndarray]) -> np.ndarray:
        """All ways to take one box for each copy of a part; where those are too many, their hull."""
        ends = self._box.outer[:, None, :].copy()
        for own, copies in sorted(
            zip(boxes, self._copies, strict=True), key=lambda p: p[0].shape[1]
        ):
            for places in copies:
                options, count = own[:, :, : len(places)], ends.shape[1]
                if count > 1 and count * own.shape[1] > MAX_BOXES:
                    options = np.array([options[0].min(axis=0), options[1].max(axis=0)])[:, None]
                if options.shape[1] != 1:
                    ends = np.repeat(ends, options.shape[1], axis=1)
                ends[:, :, places] = np.tile(options, (1, count, 1))
        return ends
