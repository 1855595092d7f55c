"""The reduced DAG of a model (Schichl and Neumaier, 2005)."""

from __future__ import annotations

import operator
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, reduce
from itertools import chain
from typing import Any, cast

from ..engine.budget import paced
from ..engine.fpstate import nearest
from ..engine.garbage import collector_paused
from ..errors import InputError
from ..ops.exact import Number
from ..ops.products import MUL
from ..ops.real_power import POW
from .expr import Expr, base_and_exponent, integer_power, linear, rebuilt, whole_exponent, written
from .node import LARGE, NUMBER, SUM, VARIABLE, Nodes, topological
from .numbers import plus, times

# Products are searched for repeated factors up to this many.
_MAX_FACTORS = 32
_OP, _ARGS, _NESTING = operator.attrgetter("op"), operator.attrgetter("args"), (SUM, MUL)
# Large DAGs while they are in use, by the ids of their expressions, which `image` keeps alive. A
# function and a problem are often made of the same ones.
_large: weakref.WeakValueDictionary[tuple[int, ...], Dag] = weakref.WeakValueDictionary()


class Dag:
    """Expressions over one set of nodes, reduced with knowledge of what they share.

    Unshared sums inside sums are flattened, so that like terms meet; repeated factors of a product
    become powers; nodes that differ only in the order of their arguments are merged.
    """

    @nearest
    @collector_paused()
    def __init__(self, exprs: Iterable[Expr]) -> None:
        exprs = list(exprs)
        #: The reduced node of each node as it was written, but for sums that were flattened away.
        self.image: dict[Expr, Expr] = {}
        self.roots: list[Expr] = []
        #: Children first.
        self.nodes: list[Expr] = []
        if _large and (known := _large.get(tuple(map(id, exprs)))):
            self.image, self.roots, self.nodes = known.image, list(known.roots), known.nodes
        else:
            self._reduce(exprs)
        if cast(Nodes, self.nodes).edge_count >= LARGE:
            _large[tuple(map(id, exprs))] = self

    def _reduce(self, exprs: list[Expr]) -> None:
        nodes = topological(exprs)
        self._uses = uses = Counter(chain.from_iterable(map(_ARGS, nodes)))
        uses.update(exprs)
        dissolved: set[Expr] = set()
        self._dissolved = dissolved
        for node in paced([node for node in nodes if node.op is SUM]):
            for k, term in enumerate(node.args, 1):
                if term.op is SUM and uses[term] == 1 and node.data[k] in (1, -1):
                    dissolved.add(term)
        self._by_shape: dict[tuple[Any, ...], Expr] = {}
        image, changed = self.image, bool(dissolved)
        for node in paced(nodes):
            if node in dissolved:
                continue
            new, op = node, node.op
            for arg in node.args:  # most nodes stay as they are
                if (
                    (arg in dissolved or image[arg] is not arg)
                    or (op is arg.op and op in _NESTING)
                    or arg.op is NUMBER
                ):
                    new = self._reduced(node)
                    break
            image[node] = new = self._merged(new) if len(new.args) > 1 else new
            changed = changed or new is not node
        self.roots = [image[expr] for expr in exprs]
        self.nodes = topological(self.roots) if changed else nodes
        del self._uses, self._dissolved, self._by_shape

    def _reduced(self, node: Expr) -> Expr:
        if node.op is SUM:
            return self._flat_sum(node)
        if node.op is MUL and (node.args[0].op is MUL or node.args[1].op is MUL):
            powers = self._factors(node)
            if powers is not None:
                factors = (self._merged(integer_power(base, n)) for base, n in powers.items())
                return reduce(lambda a, b: self._merged(a * b), factors)
        return rebuilt(node, [self.image[arg] for arg in node.args]) if node.args else node

    def _flat_sum(self, node: Expr) -> Expr:
        constant: Number = 0
        terms: list[tuple[Number, Expr]] = []
        scaled_sums = []
        stack: list[tuple[Number, Expr]] = [(1, node)]
        image, dissolved = self.image, self._dissolved
        while stack:
            weight, term = stack.pop()
            if term is node or term in dissolved:
                data = term.data
                if data[0]:
                    constant = plus(constant, times(weight, data[0]))
                weights = data[:0:-1] if weight == 1 else map(operator.neg, data[:0:-1])
                stack += zip(weights, term.args[::-1], strict=False)
                continue
            new = image[term]
            if new.op is SUM and (self._uses[term] == 1 or len(term.args) == 1):
                scaled_sums.append(len(terms))
            terms.append((weight, new))
        if scaled_sums and len(terms) > 1:
            # Multiplying out costs roundings, so it is done only where it lets like terms meet.
            seen = Counter(term for _, term in terms)
            seen.update(arg for k in scaled_sums for arg in terms[k][1].args)
            for k in scaled_sums:
                weight, inner = terms[k]
                if len(inner.args) <= 1000 and any(seen[arg] > 1 for arg in inner.args):
                    constant = plus(constant, times(weight, inner.data[0]))
                    terms[k], *rest = [(times(weight, c), arg) for c, arg in inner.terms()]
                    terms += rest
        return linear(terms, constant)

    def _factors(self, node: Expr) -> dict[Expr, int] | None:
        """The powers that make up an unshared chain of products, if a base occurs twice."""
        powers: dict[Expr, int] = {}
        stack, count = list(node.args[::-1]), 0
        while stack:
            factor = stack.pop()
            if factor.op is MUL and self._uses[factor] == 1:
                stack += factor.args[::-1]
            else:
                base, exponent = base_and_exponent(self.image[factor])
                powers[base] = powers.get(base, 0) + exponent
                count += 1
            if count + len(stack) > _MAX_FACTORS:
                return None
        return powers if len(powers) < count else None

    def _merged(self, node: Expr) -> Expr:
        if len(node.args) < 2:
            return node
        shape: tuple[Any, ...]
        if node.op is not SUM and not node.op.commutes:
            return node
        if len(node.args) == 2:
            p, q, data = id(node.args[0]), id(node.args[1]), node.data or (node.op, 1, 1)
            shape = (p, q, *data) if p < q else (q, p, data[0], data[2], data[1])
        else:
            shape = (node.data[0], frozenset(zip(node.data[1:], map(id, node.args), strict=True)))
        return self._by_shape.setdefault(shape, node)

    @cached_property
    def variables(self) -> list[Expr]:
        return [node for node in self.nodes if node.op is VARIABLE]

    def require_variables(self, variables: Sequence[Expr]) -> None:
        known = set(variables)
        missing = [node.name for node in self.variables if node not in known]
        if missing:
            names = ", ".join(map(repr, missing[:5])) + ", ..." * (len(missing) > 5)
            raise InputError(f"unknown variable {names}: it is used, but not among the variables")


def optional_nodes(nodes: Sequence[Expr], roots: Iterable[Expr]) -> set[Expr]:
    """Of the nodes under the roots, those reached only through a branch of a `where`.

    They need not be defined at a point for the roots to be.
    """
    if not any(type(op) is not str and op.branches for op in set(map(_OP, nodes))):
        return set()
    needed = set(roots)
    for node in reversed(nodes):
        if node in needed and node.args:
            branches = () if node.op is SUM else node.op.branches
            needed.update(arg for k, arg in enumerate(node.args) if k not in branches)
    return {node for node in nodes if node not in needed}


def substituted(exprs: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """The expressions with some nodes replaced. They have the values and domains that they had."""
    return _mapped(exprs, replacements, rebuilt)


def written_with(exprs: Sequence[Expr], values: Mapping[Expr, Expr]) -> list[Expr]:
    """The expressions as if they had been written with these values for their variables.

    Unlike `substituted`, this makes `x**k` an integer power if `k` is given as a whole number.
    """
    return _mapped(exprs, values, _written_again)


def _written_again(node: Expr, args: Sequence[Expr]) -> Expr:
    whole = whole_exponent(args[1]) if node.op is POW else None
    return written(rebuilt(node, args) if whole is None else integer_power(args[0], whole), *args)


def _mapped(
    exprs: Sequence[Expr],
    replacements: Mapping[Expr, Expr],
    make: Callable[[Expr, Sequence[Expr]], Expr],
) -> list[Expr]:
    image = dict(replacements)
    for node in paced(topological(exprs, replacements)):
        if node not in image:
            image[node] = make(node, [image[arg] for arg in node.args])
    return [image[expr] for expr in exprs]
