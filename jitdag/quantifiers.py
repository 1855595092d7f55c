"""Constraints that hold for all values of some further variables, or for at least one."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from .calculus.regularity import is_surely_defined
from .engine.fpstate import nearest
from .errors import InputError
from .exact_box import ExactBox
from .graph.build import variable_list
from .graph.expr import ARRAY_ADVICE, Constraint, Expr, named_variable, rebuilt
from .graph.node import VARIABLE, topological
from .graph.printing import shortened


@dataclass(frozen=True, eq=False, repr=False)
class Quantified:
    """What `forall` and `exists` return. A constraint does not hold where it is undefined.

    Attributes
    ----------
    variables : tuple of Expr
        Those that it binds.
    kind : str
        `"forall"` or `"exists"`.
    constraints : tuple
        They must hold together.

    Examples
    --------
    >>> x, t = jd.variables("x t")
    >>> jd.forall([t], [[0, 3]], x >= jd.sin(t))
    forall t in [0, 3]: x - sin(t) >= 0
    """

    kind: str
    variables: tuple[Expr, ...]
    box: ExactBox
    constraints: tuple[Constraint, ...]

    @cached_property
    def free(self) -> list[Expr]:
        """The other variables, which it is a constraint on."""
        nodes, bound = topological(c.expr for c in self.constraints), set(self.variables)
        return [node for node in nodes if node.op is VARIABLE and node not in bound]

    def at(self, values: Mapping[Expr, Expr]) -> Quantified:
        """With some variables replaced; its own may only become other variables."""
        image = dict(values)
        for node in topological((c.expr for c in self.constraints), image):
            if node not in image:
                image[node] = rebuilt(node, [image[arg] for arg in node.args])
        constraints = tuple(c._on(image[c.expr]) for c in self.constraints)
        variables = tuple(image.get(variable, variable) for variable in self.variables)
        return replace(self, variables=variables, constraints=constraints)

    def check_among(self, known: Collection[Expr]) -> None:
        """That it fits a problem with these variables."""
        for variable in self.variables:
            if variable in known:
                raise InputError(
                    f"{variable.name!r} is bound by {self.kind}, so it cannot be a variable too"
                )
        for variable in self.free:
            if variable not in known:
                raise InputError(
                    f"{self.kind} uses {variable.name!r}, which is not among the variables"
                )

    def __bool__(self) -> NoReturn:
        raise TypeError(
            f"{self.kind}(...) is a constraint and has no truth value: call jitdag.prove"
        )

    def __repr__(self) -> str:
        sides = (
            f"{v} in {side}" for v, side in zip(self.variables, self.box.interval, strict=True)
        )
        body = " and ".join(shortened(repr(c), 400) for c in self.constraints)
        return f"{self.kind} {shortened(', '.join(sides), 400)}: {body}"


def constraint_lists(
    given: Any, name: str = "constraints"
) -> tuple[tuple[Constraint, ...], tuple[Quantified, ...]]:
    """Check an argument of one or more constraints, and part the plain from the quantified ones."""
    plain, quantified = [], []
    for position, entry in enumerate(given if isinstance(given, Iterable) else [given]):
        group = getattr(entry, "flat", entry) if isinstance(entry, Iterable) else [entry]
        for constraint in [entry] if isinstance(entry, str) else group:
            if isinstance(constraint, Quantified):
                quantified.append(constraint)
            elif isinstance(constraint, Constraint):
                plain.append(constraint)
            else:
                raise TypeError(
                    f"{name}[{position}] is {type(constraint).__name__}, not a constraint "
                    "such as e <= 0, e == 0 or jitdag.within(e, lo, hi)"
                    + f". {ARRAY_ADVICE}" * isinstance(constraint, bool | np.bool_)
                    + "; jitdag.parse reads text" * isinstance(constraint, str)
                )
    return tuple(plain), tuple(quantified)


def with_domain_of_sides(constraint: Constraint) -> Expr:
    """Its expression, made undefined with a side that may be: enclosures do not show that."""
    expr = constraint.expr
    for side in (constraint.lower, constraint.upper):
        if side is not None and not is_surely_defined(side):
            expr = expr + 0 * side
    return expr


def lifted(
    variables: Sequence[Expr],
    box: ExactBox,
    quantified: Sequence[Quantified],
    beside: Sequence[Quantified],
) -> tuple[list[Expr], ExactBox, list[tuple[Constraint, ...]]]:
    """The variables and the box with those of some quantifiers added; and the constraints of each.

    Each quantifier gets variables of its own, under names that none of those `beside` them binds.
    """
    variables, bodies = list(variables), []
    names = {v.name for v in (*variables, *(v for q in beside for v in q.variables))}
    for q in quantified:
        image = {}
        for variable in q.variables:
            name = variable.name + "'"
            while name in names:
                name += "'"
            names.add(name)
            image[variable] = named_variable(name)
        written = box.written | {len(box) + k: ends for k, ends in q.box.written.items()}
        box = ExactBox(np.hstack([box.outer, q.box.outer]), written)
        variables += image.values()
        bodies.append(q.at(image).constraints)
    return variables, box, bodies


@nearest
def _quantified(kind: str, variables: Any, bounds: Any, constraint: Any) -> Quantified:
    plain, nested = constraint_lists(constraint, "constraint")
    if nested:
        raise InputError(
            f"quantifiers cannot be nested, but this {kind} holds {nested[0].kind}; "
            "several may stand side by side, and one may bind several variables"
        )
    own = variable_list(variables)
    box = ExactBox.of(bounds, len(own))
    if not own or not plain:
        raise InputError(f"{kind} needs at least one variable and one constraint")
    if not box.is_inhabited or (box.outer[0] > box.outer[1]).any():
        raise InputError(f"the bounds of {kind} must hold a point")
    return Quantified(kind, own, box, tuple(c._on(with_domain_of_sides(c)) for c in plain))


def forall(variables: Any, bounds: Any, constraint: Any) -> Quantified:
    """The constraint on the other variables that `constraint` holds for all values of these.

    Parameters
    ----------
    variables : variable, or list of `k`
        They are not among those of the problem.
    bounds : array_like, shape (k, 2)
    constraint : constraint or list of them
        It must be defined and true throughout. It cannot hold another quantifier.

    Returns
    -------
    Quantified
        A constraint for `pave`, `prove` and `optimize`.

    Examples
    --------
    >>> x, t = jd.variables("x t")
    >>> above = jd.forall([t], [[0, 3]], x >= jd.sin(t))
    >>> round(float(jd.optimize(jd.Problem([x], [[-9, 9]], [above], minimize=x)).x[0]), 5)
    1.0
    """
    return _quantified("forall", variables, bounds, constraint)


def exists(variables: Any, bounds: Any, constraint: Any) -> Quantified:
    """The constraint on the other variables that `constraint` holds for some value of these.

    Parameters
    ----------
    variables, bounds
        As for `forall`.
    constraint : constraint or list of them
        Those of a list hold at the same value. With more than one equation, `pave` and `prove` can
        only show where it fails.

    Returns
    -------
    Quantified
        A constraint for `pave`, `prove` and `optimize`.

    Examples
    --------
    >>> x, y = jd.variables("x y")
    >>> shadow = jd.exists([y], [[-2, 2]], x**2 + y**2 == 1)
    >>> bool(jd.pave(jd.Problem([x], [[-2, 2]], [shadow]), 0.001).volume.contains(2))
    True
    """
    return _quantified("exists", variables, bounds, constraint)
