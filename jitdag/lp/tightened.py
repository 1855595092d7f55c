"""Linear programs on the node ranges that propagation has narrowed (Schichl and Neumaier, 2005)."""

from __future__ import annotations

import numpy as np

from ..contract.methods import PROPAGATION_ROUNDS, Contractor, until_stable
from ..contract.propagator import Propagator
from ..contract.revise import whole_pass
from ..contract.system import System
from ..ops.arithmetic import unless_empty
from ..ops.value import Writer
from .polytope import Polytope


def tightened_polytope(system: System) -> Polytope:
    """The relaxation of a system, with slopes and planes from a forward and a backward pass."""
    roots, bounds = system.roots[: len(system.constraints)], [c.outer for c in system.constraints]
    polytope = Polytope(system.variables, roots, bounds, system.objective)
    if polytope.usable:
        writer = Writer(system.columns)
        ranges, witness = whole_pass(system, writer.inputs[0], writer.zero)
        ranges[system.roots[0]] = unless_empty(ranges[system.roots[0]], witness)
        polytope.ranges = writer.sweep([ranges[node] for node in polytope.nodes])
    return polytope


def linear_programs(system: System) -> Contractor:
    """`Problem.contract(method="lp")`: propagate, bound each variable over the cuts, propagate."""
    propagator, polytope = Propagator(system, rounds=PROPAGATION_ROUNDS), tightened_polytope(system)

    def step(lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        alive = propagator.contract(lo, hi) & polytope.contract(lo, hi)
        return alive & propagator.contract(lo, hi)

    return until_stable(step)
