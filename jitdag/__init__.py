"""Rigorous interval analysis on batches of boxes."""

# ruff: noqa: F401
from .engine.fpstate import StandardMode as _StandardMode

__version__ = "0.1.0"

# Another library may have left the rounding directed, and modules compute constants as they load.
with _StandardMode():
    from . import plot
    from .boxes import grid
    from .contract.contraction import Contraction
    from .elementary import *  # noqa: F403
    from .engine.threads import get_num_threads, set_num_threads
    from .errors import InputError
    from .estimate.estimators import Bounds, Estimator
    from .estimate.relaxation import Relaxation
    from .formats.infix import parse
    from .formats.numpy_trace import trace
    from .formats.reading import read
    from .formats.sympy_bridge import from_sympy, to_sympy
    from .function import Function
    from .graph.build import const, substitute, variable, variables, where, within
    from .graph.expr import Constraint, Expr, pi
    from .interval import Interval
    from .problem import Problem
    from .quantifiers import Quantified, exists, forall
    from .questions.fit import fit
    from .questions.integrate import integrate
    from .questions.minimize import minimize
    from .questions.prove import Proof, prove
    from .questions.tight_range import TightRange
    from .questions.verify import Verification, verify
    from .search.many.optimize import optimize_many
    from .search.many.results import ManyOptima, ManySolutions
    from .search.many.solve import solve_many
    from .search.optimize import Optimum, optimize
    from .search.pave import Paving, pave
    from .search.run.result import Result, load
    from .search.solve import Solutions, solve

__all__ = [
    name for name, value in globals().items() if name[0] != "_" and not hasattr(value, "__file__")
]
