"""Rigorous interval analysis on batches of boxes."""

# ruff: noqa: F401
from .engine.fpstate import StandardMode as _StandardMode

__version__ = "0.1.0"

# Another library may have left the rounding directed, and modules compute constants as they load.
with _StandardMode():
    from . import plot
    from .boxes import grid
    from .elementary import *  # noqa: F403
    from .engine.threads import get_num_threads, set_num_threads
    from .errors import InputError
    from .formats.infix import parse
    from .formats.numpy_trace import trace
    from .formats.reading import read
    from .formats.sympy_bridge import from_sympy, to_sympy
    from .function import Function
    from .graph.build import const, substitute, variable, variables, where, within
    from .graph.expr import Constraint, Expr, pi
    from .interval import Interval
    from .problem import Problem
    from .quantifiers import exists, forall
    from .questions.fit import fit
    from .questions.integrate import integrate
    from .questions.minimize import minimize
    from .questions.prove import prove
    from .questions.verify import verify
    from .search.many.optimize import optimize_many
    from .search.many.solve import solve_many
    from .search.optimize import optimize
    from .search.pave import pave
    from .search.run.result import load
    from .search.solve import solve

__all__ = [
    name for name, value in globals().items() if name[0] != "_" and not hasattr(value, "__file__")
]
