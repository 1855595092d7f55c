"""A proof that there is exactly one root near a point that another solver found."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..contract.krawczyk import Unproved
from ..contract.newton import Newton
from ..engine.fpstate import nearest
from ..engine.garbage import collector_paused
from ..errors import InputError
from ..formats.numpy_trace import trace
from ..function import Function
from ..graph.expr import Constraint, Expr, number
from ..graph.node import topological
from ..graph.printing import shortened
from ..interval import Interval, doubles_around, tables, trusted
from ..problem import Problem

#: A coordinate of `x0` that agrees with the root to this share of its size is as good as exact.
_CLOSE = 1e-8
#: The way from `x0` to the root is halved at most this often, and tried in at most so many pieces.
_HALVINGS, _MOST_PIECES = 10, 128
#: A box of more sides than this is left out of the repr.
_SIDES_SHOWN = 4


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """The answer of `verify`. It is truthy only if `proved`.

    Attributes
    ----------
    proved : bool
        Whether `box` holds exactly one root.
    box : Interval or None
        Of shape `(n,)`; `None` without a proof.
    reason : str or None
        Why there is no proof, which does not mean that there is no root; `None` with one.

    Examples
    --------
    >>> found = jd.verify(lambda x: x**2 - 2, [1.4])
    >>> print(found.proved, f"{found.box:.6}")
    True [[1.41421, 1.41422]]
    """

    proved: bool
    box: Interval | None
    reason: str | None
    variables: tuple[Expr, ...]

    def __bool__(self) -> bool:
        return self.proved

    def _summary(self) -> str:
        if self.box is None:
            return f"not proved: {self.reason}"
        if len(self.box) <= _SIDES_SHOWN:
            return f"proved: exactly one root in {self.box}"
        size = f"{len(self.box):,} sides, the widest {self.box.width.max():.1e}"
        return f"proved: exactly one root in a box of {size}"

    def __repr__(self) -> str:
        return f"Verification({self._summary()})"

    def _repr_html_(self) -> str:
        if self.box is None:
            return tables.facts("Result of verify", [["not proved", self.reason]])
        names = [variable.name for variable in self.variables]
        return tables.array_table(self.box, "Proved: exactly one root in this box", names)


@nearest
@collector_paused()
def verify(f: Any, x0: Any) -> Verification:
    """Prove that a square system has exactly one root in a small box near `x0`.

    A few Newton steps refine `x0` first, so the box need not hold it. Their root counts only if the
    Jacobian is regular on the way from `x0`, which rules out a near miss. The Jacobian is kept sparse.

    Parameters
    ----------
    f : Function, callable or Problem
        `n` expressions, or NumPy code with `n` results, that are to be zero. A `Problem` has an
        equation for each variable that is neither fixed nor an integer, and the root must also lie
        within its bounds and satisfy its inequalities.
    x0 : array_like, shape (n,)
        An approximate root, such as `scipy.optimize.root(f, guess).x`.

    Returns
    -------
    Verification
        `.proved` says that `.box` holds exactly one root. Otherwise `.reason` says why not.

    Examples
    --------
    >>> found = jd.verify(lambda x: [x[0] ** 2 + x[1] ** 2 - 1, x[0] - x[1]], [0.7, 0.7])
    >>> found.proved, f"{found.box[0]:.9}"
    (True, '[0.707106781, 0.707106782]')
    >>> jd.verify(lambda x: x**2, [0.0]).reason
    'the Jacobian is singular at or near the point'
    """
    x = _point(x0)
    if not isinstance(f, Function | Problem):
        if not callable(f):
            raise TypeError(
                f"verify takes a Function, NumPy code or a Problem, not {type(f).__name__}"
            )
        f = trace(f, len(x))
    if len(x) != len(f.variables):
        raise InputError(f"x0 has {len(x)} entries, but there are {len(f.variables)} variables")
    try:
        if isinstance(f, Problem):
            box = _solution(f._without_parameters("verify()"), x)
        else:
            equations = [Constraint(root, number(0), number(0)) for root in f._dag.roots]
            box = _root(f.variables, equations, trusted(x, x), np.arange(len(x)))
    except Unproved as error:
        return Verification(False, None, str(error), f.variables)
    return Verification(True, box, None, f.variables)


def _point(x0: Any) -> np.ndarray:
    x = np.array(x0.mid if isinstance(x0, Interval) else doubles_around(x0, "x0")[0], ndmin=1)
    if x.ndim != 1 or not len(x):
        raise InputError(f"x0 must be one point, of shape (n,), not {x.shape}")
    if not np.isfinite(x).all():
        k = int(np.isfinite(x).argmin())
        raise InputError(f"x0[{k}] is {x[k]}, not a finite number")
    return x


def _root(
    variables: Sequence[Expr], equations: Sequence[Constraint], start: Interval, free: np.ndarray
) -> Interval:
    """The root that `start` stands for. Its sides other than `free` are parameters."""
    if len(equations) != len(free) or not len(free):
        raise InputError(
            f"verify needs as many equations as unknowns, not {len(equations)} for {len(free)}"
        )
    newton = Newton(variables, free, equations)
    box, _ = newton.unique_root(start, is_guess=True)
    if not _leads_to(newton, start, box, free):
        distance = abs(box.mid - start.mid).max()
        raise Unproved(
            f"x0 is not near a root; Newton's method goes to one {distance:.3g} away, "
            "past points where the Jacobian may be singular or undefined"
        )
    return box


@np.errstate(all="ignore")
def _leads_to(newton: Newton, start: Interval, box: Interval, free: np.ndarray) -> bool:
    """Whether the Jacobian is regular all along the line from the start to the root.

    From a near miss Newton's method may jump to any root, but the way there crosses a fold.
    """
    root, way = box.mid[free], (start.mid - box.mid)[free]
    if (abs(way) <= _CLOSE * abs(root) + box.width[free]).all():
        return True
    waiting = [(0.0, 1.0)]
    for _ in range(_MOST_PIECES):
        near, far = waiting.pop()
        lo, hi = start._lo.copy(), start._hi.copy()
        lo[free], hi[free] = np.sort([root + near * way, root + far * way], axis=0)
        with contextlib.suppress(Unproved):
            if newton.linearised(trusted(lo, hi)).is_regular():
                if not waiting:
                    return True
                continue
        if far - near <= 2.0**-_HALVINGS:
            break
        waiting += [(near, (near + far) / 2), ((near + far) / 2, far)]
    return False


def _solution(problem: Problem, x: np.ndarray) -> Interval:
    system, exact = problem._without_quantifiers("verify()")._system(), problem._box
    is_fixed = problem.bounds.lo == problem.bounds.hi
    for k, (lower, upper) in exact.written.items():
        is_fixed[k] = lower is upper and not system.is_integer[k]
    x = np.where(system.is_integer, np.rint(x), x)
    start = trusted(*(np.where(is_fixed & ~system.is_integer, end, x) for end in exact.outer))
    is_unknown = ~is_fixed & ~system.is_integer
    unknowns = {v for v, unknown in zip(system.variables, is_unknown, strict=True) if unknown}
    equations: list[Constraint] = []
    others: list[Constraint] = []
    for c in system.constraints:
        is_equation = c.is_equality and not unknowns.isdisjoint(topological([c.expr]))
        (equations if is_equation else others).append(c)
    box = _root(system.variables, equations, start, np.flatnonzero(is_unknown))
    is_inside = (exact.inner[0] <= box.lo) & (box.hi <= exact.inner[1])
    is_inside |= is_fixed & ~system.is_integer
    if not is_inside.all():
        k = int(is_inside.argmin())
        raise Unproved(
            f"the equations have a root, but its {system.variables[k].name} in {box[k]} "
            "is not proved within the bounds"
        )
    if others:
        _check_constraints(others, system.variables, box)
    return box


def _check_constraints(
    constraints: list[Constraint], variables: Sequence[Expr], box: Interval
) -> None:
    bodies = Function([c.expr for c in constraints], variables)
    values, (least, most) = bodies.range(box), np.transpose([c.inner for c in constraints])
    holds = bodies.continuous(box) & (least <= values.lo) & (values.hi <= most)
    if not holds.all():
        doubtful = shortened(repr(constraints[int(holds.argmin())]))
        raise Unproved(f"the equations have a root, but {doubtful} is not proved there")
