"""Taylor coefficients of any order along a line (Moore, 1966).

Products, squares and quotients have their own recurrences. For any other node, `h' = sum(d * p')`
over its arguments `p`, and its partials `d` are expressions that are expanded to one order less.
"""

from __future__ import annotations

from fractions import Fraction

from ..graph.evaluate import Values, forward, linear_value
from ..graph.expr import Expr, as_expr
from ..graph.node import SUM, topological
from ..ops.algebraic import SQR, IntegerPower
from ..ops.arithmetic import div_star, or_entire
from ..ops.products import DIV, MUL
from ..ops.value import Value, total
from .edges import Budget, blurred, is_zero, plain_product, product_for, varying

MAX_ORDER = 1000


def _degree(node: Expr, degrees: dict[Expr, int]) -> int:
    """Of a polynomial along a line; `MAX_ORDER` for anything else."""
    if node.is_constant or not node.args:
        return int(not node.is_constant)
    below = [degrees[arg] for arg in node.args]
    if node.op is SUM or node.op is MUL:
        return max(below) if node.op is SUM else sum(below)
    is_power = isinstance(node.op, IntegerPower) and node.op.exponent > 0
    return node.op.exponent * below[0] if is_power else MAX_ORDER


def _needed(root: Expr, order: int) -> tuple[dict[Expr, int], dict[Expr, dict[int, Expr]]]:
    """The order to which each node is needed, children first, and the nodes' partials."""
    orders: dict[Expr, int] = {}
    partials: dict[Expr, dict[int, Expr]] = {}
    degrees: dict[Expr, int] = {}
    wanted = [root]
    budget = Budget("the Taylor series", "ask for a lower order")
    for needed in range(order, -1, -1):
        new = [node for node in topological(wanted, orders) if node not in orders]
        orders.update(dict.fromkeys(new, needed))
        wanted = []
        for node in new if needed else ():
            degrees[node] = min(_degree(node, degrees), needed)
            # A convolution runs over these arguments' series, on average over half of each.
            convolved = node.args[1:] if node.op in (MUL, DIV) else node.args
            length = sum(min(degrees[arg], needed) for arg in convolved) // 2
            budget.spend(needed * (len(node.args) if node.op is SUM else 1 + length))
            if node.args and not node.is_constant and node.op not in (SUM, MUL, DIV, SQR):
                formulas = node.op.partials(node.args, node)
                partials[node] = {k: as_expr(formulas[k]) for k in varying(node)}
                wanted += partials[node].values()
    return orders, partials


class _Series:
    def __init__(self, root: Expr, values: Values, direction: Values, order: int) -> None:
        self._zero = values[root].lift(0)
        self._orders, self._partials = _needed(root, order)
        self._values = forward(self._orders, values, self._zero)
        self._times = product_for(topological([root]), values)
        #: The coefficients from order 1 that are not structurally zero.
        self._terms: dict[Expr, dict[int, Value]] = {node: {} for node in self._orders}
        self._terms.update({x: {1: step} for x, step in direction.items()})
        inner = [node for node in self._orders if node.args and not node.is_constant]
        for k in range(1, order + 1):
            inner = [node for node in inner if self._orders[node] >= k]
            for node in inner:
                if not is_zero(coefficient := self._next(node, k)):
                    self._terms[node][k] = coefficient

    def __call__(self, node: Expr, k: int) -> Value:
        if k:
            return self._terms[node].get(k, self._zero)
        return self._values[node] if node.is_total else or_entire(self._values[node])

    def _convolved(self, p: Expr, q: Expr, k: int) -> Value:
        """The sum of `p[k - j] * q[j]` over `j` from 1 to `k`."""
        terms = (self._times(self(p, k - j), c) for j, c in self._terms[q].items() if j <= k)
        return total(terms, self._zero)

    def _next(self, node: Expr, k: int) -> Value:
        if node.op is SUM:
            terms = [(weight, self(arg, k)) for weight, arg in node.terms() if weight]
            return linear_value([term for term in terms if not is_zero(term[1])], 0, self._zero)
        p, q = node.args[0], node.args[-1]
        if node.op is MUL:
            return self._times(self(p, k), self(q, 0)) + self._convolved(p, q, k)
        if node.op is DIV:
            top = self(p, k) - self._convolved(node, q, k)
            return top if is_zero(top) else or_entire(div_star(top, self(q, 0)))
        if node.op is SQR:
            pairs = (
                self._times(self(p, j), self(p, k - j)) for j in (0, *self._terms[p]) if 2 * j < k
            )
            middle = self._zero if k % 2 else self(p, k // 2).squared()
            return 2 * total(pairs, self._zero) + middle
        return self._by_chain_rule(node, k)

    def _by_chain_rule(self, node: Expr, k: int) -> Value:
        x, h = [self._values[arg] for arg in node.args], self._values[node]
        result = self._zero
        for position, partial in self._partials[node].items():
            times = plain_product if position in node.op.branches else self._times
            for j, step in self._terms[node.args[position]].items():
                if j < k:
                    factor = self(partial, k - j)
                elif j == k:
                    factor = node.op.labels(x, h)[position]
                    factor = factor if node.is_total else or_entire(factor)
                else:
                    break
                result = result + plain_product(times(factor, step), Fraction(j, k))
        return result if k == 1 else blurred(node, x, h, result)


def taylor(root: Expr, values: Values, direction: Values, order: int) -> list[Value]:
    """Enclosures of the coefficients of `t**0` to `t**order` in `root(x + t * direction)`."""
    series = _Series(root, values, direction, order)
    return [values[root], *(series(root, k) for k in range(1, order + 1))]
