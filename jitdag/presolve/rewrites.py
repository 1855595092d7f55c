"""Rewrites that hold on a problem's box but not everywhere, and its stationarity conditions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..calculus.symbolic import on_domain_of, stationarity_exprs
from ..graph.expr import Expr, linear, number, rebuilt
from ..graph.node import SUM, topological
from ..ops.algebraic import SQR, SQRT, IntegerPower
from ..ops.exponential import EXP, EXP2, EXP10
from ..ops.logarithm import LOG, LOG2, LOG10
from ..ops.piecewise import ABS, CEIL, FLOOR, MAXIMUM, MINIMUM, SIGN, WHERE
from ..ops.products import DIV, MUL
from .model import Model, Survey
from .rows import equation

_EXPONENTIALS = {LOG: EXP, LOG2: EXP2, LOG10: EXP10}


class _Rewriter:
    """Each rule returns a node with the same values and the same domain on the box, or `None`."""

    def __init__(self, survey: Survey) -> None:
        self._ranges, self._defined = survey.ranges, survey.defined
        self.image: dict[Expr, Expr] = {}

    def _sign(self, node: Expr, strict: bool = False) -> int:
        """1 or -1 if the node has that sign wherever it is defined, else 0."""
        lo, hi = self._ranges[node]
        if strict:
            return 1 if lo > 0.0 else -1 if hi < 0.0 else 0
        return 1 if lo >= 0.0 else -1 if hi <= 0.0 else 0

    def _dropping(self, kept: Expr, *dropped: Expr) -> Expr:
        """`kept`, but still undefined where one of the dropped nodes is."""
        doubtful = [(0, self.image[node]) for node in dropped if not self._defined[node]]
        return linear([(1, kept), *doubtful])

    def _logarithm(self, node: Expr) -> Expr | None:
        log, (inner,) = node.op, node.args
        if inner.op is _EXPONENTIALS[log]:
            return self.image[inner.args[0]]
        signs = [self._sign(arg, strict=True) for arg in inner.args]
        if not all(signs) or self._sign(inner) < 0:
            return None
        logs = [log(sign * self.image[arg]) for sign, arg in zip(signs, inner.args, strict=True)]
        if inner.op in (MUL, DIV) and signs[0] == signs[1]:
            return logs[0] + logs[1] if inner.op is MUL else logs[0] - logs[1]
        if isinstance(inner.op, IntegerPower) and (signs[0] > 0 or inner.op.exponent % 2 == 0):
            return inner.op.exponent * logs[0]
        return logs[0] / 2 if inner.op is SQRT and signs[0] > 0 else None

    def _inverse_pair(self, node: Expr) -> Expr | None:
        (inner,) = node.args
        if node.op is SQRT and inner.op is SQR:
            base, sign = self.image[inner.args[0]], self._sign(inner.args[0])
            return sign * base if sign else ABS(base)
        undoes = inner.op is SQRT if node.op is SQR else _EXPONENTIALS.get(inner.op) is node.op
        if undoes and self._sign(inner.args[0], strict=node.op is not SQR) > 0:
            return self.image[inner.args[0]]
        return None

    def _product(self, node: Expr) -> Expr | None:
        p, q = node.args
        if node.op is DIV and p is q and self._sign(p, strict=True):
            return self._dropping(number(1), p)
        if p.op is q.op and p.op in _EXPONENTIALS.values():
            a, b = self.image[p.args[0]], self.image[q.args[0]]
            return p.op(a + b if node.op is MUL else a - b)
        return None

    def _absolute(self, node: Expr) -> Expr | None:
        sign = self._sign(node.args[0])
        return sign * self.image[node.args[0]] if sign else None

    def _step(self, node: Expr) -> Expr | None:
        lo, hi = self._ranges[node]
        return self._dropping(number(int(lo)), *node.args) if lo == hi else None

    def _extremum(self, node: Expr) -> Expr | None:
        for low, high in (node.args, node.args[::-1]):
            if self._ranges[low][1] <= self._ranges[high][0]:
                kept, dropped = (high, low) if node.op is MAXIMUM else (low, high)
                return self._dropping(self.image[kept], dropped)
        return None

    def _branch(self, node: Expr) -> Expr | None:
        test, yes, no = node.args
        lo, hi = self._ranges[test]
        if hi <= 0.0 or lo > 0.0:
            return self._dropping(self.image[yes if hi <= 0.0 else no], test)
        return None

    def _sum(self, node: Expr) -> Expr:
        terms = [(c, self.image[arg]) for c, arg in node.terms() if c or not self._defined[arg]]
        return linear(terms, node.data[0])

    def add(self, node: Expr) -> None:
        rule = _RULES.get(node.op)
        new = rule(self, node) if rule else None
        self.image[node] = (
            rebuilt(node, [self.image[arg] for arg in node.args]) if new is None else new
        )


_RULES: dict[object, Callable[[_Rewriter, Expr], Expr | None]] = {
    **dict.fromkeys(_EXPONENTIALS, _Rewriter._logarithm),
    **dict.fromkeys([SQR, SQRT, *_EXPONENTIALS.values()], _Rewriter._inverse_pair),
    **dict.fromkeys([MUL, DIV], _Rewriter._product),
    **dict.fromkeys([SIGN, FLOOR, CEIL], _Rewriter._step),
    **dict.fromkeys([MAXIMUM, MINIMUM], _Rewriter._extremum),
    ABS: _Rewriter._absolute,
    WHERE: _Rewriter._branch,
    SUM: _Rewriter._sum,
}


def rewritten(model: Model) -> Model:
    rewriter = _Rewriter(Survey(model.roots, model.variables, model.bounds))
    for node in topological(model.roots):
        rewriter.add(node)
    return model.with_roots([rewriter.image[root] for root in model.roots])


def stationary(model: Model) -> Model:
    """With the objective's partial derivatives by the continuous variables set to zero."""
    assert model.objective is not None
    partials = stationarity_exprs(
        model.objective, [x for x in model.variables if x not in model.integers]
    )
    # A root finder does not look at the objective, so one equation carries its domain.
    partials[:1] = [on_domain_of(model.objective, partial) for partial in partials[:1]]
    return replace(model, constraints=[*model.constraints, *map(equation, partials)])
