"""The methods of `Problem.contract`: each narrows arrays of boxes in place, box by box."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .newton import Newton
from .propagator import Propagator
from .repeat import until_stalled
from .system import System

#: Narrows `(lo, hi)` in place for at most `rounds` (`None`: the default), and empties what fails.
Contractor = Callable[[np.ndarray, np.ndarray, int | None], None]
#: By default, propagation stops after this many rounds, and the stronger methods after the second.
PROPAGATION_ROUNDS, OUTER_ROUNDS = 500, 30
#: A stronger method is repeated on a box while it cuts this share off one of its sides.
PROGRESS = 0.01
_SLICES = 8


def _propagation(share: str) -> Callable[[System], Contractor]:
    def prepare(system: System) -> Contractor:
        propagator = Propagator(system, share)

        def contract(lo: np.ndarray, hi: np.ndarray, rounds: int | None) -> None:
            propagator.contract(
                lo, hi, rounds=rounds or (OUTER_ROUNDS if share == "tests" else PROPAGATION_ROUNDS)
            )

        return contract

    return prepare


def until_stable(step: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Contractor:
    """Repeat a step, which returns the boxes that are left, on each box while it makes progress."""

    def contract(lo: np.ndarray, hi: np.ndarray, rounds: int | None) -> None:
        rows = np.flatnonzero((lo <= hi).all(axis=1))
        until_stalled(
            lambda a, b, _: step(a, b), lo, hi, rows, rounds or OUTER_ROUNDS, 1 - PROGRESS
        )

    return contract


def _shaving(system: System) -> Contractor:
    propagator, order = (
        Propagator(system, rounds=PROPAGATION_ROUNDS),
        np.arange(len(system.variables)),
    )

    def step(lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        return propagator.contract(lo, hi, np.tile(order, (len(lo), 1)), _SLICES, slice_rounds=10)

    return until_stable(step)


def _newton(system: System) -> Contractor:
    propagator = Propagator(system, rounds=PROPAGATION_ROUNDS)
    equations = [c for c in system.constraints if c.is_equality]
    used = set(system.with_constraints(equations).nodes)
    free = np.flatnonzero([variable in used for variable in system.variables])
    newton = Newton(system.variables, free, equations)

    def step(lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        alive = propagator.contract(lo, hi)
        if newton.can_contract:
            alive &= newton.contract(lo, hi)
            for variable in np.flatnonzero(system.is_integer):
                lo[:, variable], hi[:, variable] = (
                    np.ceil(lo[:, variable]),
                    np.floor(hi[:, variable]),
                )
        return alive & (lo <= hi).all(axis=1)

    return until_stable(step)


METHODS: dict[str, Callable[[System], Contractor]] = {
    "fbpd": _propagation("all"),
    "hc4": _propagation("none"),
    "box": _propagation("tests"),
    "shave": _shaving,
    "newton": _newton,
}
