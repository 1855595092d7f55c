"""Interval Newton: contraction with slopes, and proofs of unique roots with derivatives."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..engine.jit import kernel
from ..engine.tiers import Tiered
from ..engine.vector import LANES
from ..engine.work import CALL, charge
from ..graph.expr import Constraint, Expr
from ..interval import Interval, trusted
from . import krawczyk
from .gauss_seidel import INTERIOR, REFUTED, UNKNOWN, hansen_sengupta, work_space
from .linearisation import Linearisation
from .repeat import until_stalled
from .system import System

#: Past this many unknowns, only square systems are served, and by sparse linear algebra.
MAX_UNKNOWNS = 600
_INFLATIONS = 8
#: A proved box is refined up to so many times, while a side falls to this share from above that width.
_REFINING = (8, 0.3, 1e-30)
#: Rounding errors may blur an ill-conditioned root by up to this share of its size.
_NOISE = 1e-4


@Tiered
@kernel
def _inflate(lo: Any, hi: Any, is_free: Any, factor: float, widths: Any) -> bool:
    """Widen the free sides and note each box's greatest width; return whether all are bounded."""
    bounded = True
    for box in range(len(widths)):
        widths[box] = 0.0
        for j in range(len(is_free)):
            at = box * len(is_free) + j
            if is_free[j]:
                pad = factor * (0.125 * (hi[at] - lo[at]) + 1e-15 * max(-lo[at], hi[at]) + 1e-290)
                lo[at], hi[at] = lo[at] - pad, hi[at] + pad
            width = hi[at] - lo[at]
            widths[box] = max(widths[box], width if abs(width) < math.inf else math.inf)
        bounded &= widths[box] < math.inf
    return bounded


class Newton:
    """Newton's method on equations in the columns `free`; other variables are parameters."""

    def __init__(
        self, variables: Sequence[Expr], free: np.ndarray, equations: Sequence[Constraint] | System
    ) -> None:
        """A `System` of just the equations saves finding its shape again."""
        self._system = equations if isinstance(equations, System) else System(variables, equations)
        self._variables = variables
        self._equations = equations = self._system.constraints
        self._free = np.ascontiguousarray(free, np.int64)
        self.can_prove = 0 < len(free) == len(equations)
        self.can_contract = self.can_prove or 0 < len(free) <= min(len(equations), MAX_UNKNOWNS)
        self._is_large, self._local = len(free) > MAX_UNKNOWNS, threading.local()

    @cached_property
    def slopes(self) -> Linearisation:
        return Linearisation(self._system, self._free, derivatives=False)

    @cached_property
    def derivatives(self) -> Linearisation:
        return Linearisation(self._system, self._free, derivatives=True)

    def _step(
        self,
        form: Linearisation,
        lo: np.ndarray,
        hi: np.ndarray,
        intersect: bool,
        ends: np.ndarray | None = None,
    ) -> np.ndarray:
        n, m = len(self._variables), len(self._equations)
        if ends is None:
            ends = form.sweep((lo, hi) if lo.shape[1] == n else (lo[:, :n], hi[:, :n]))
        found, space = np.empty(len(lo), np.int8), getattr(self._local, "space", None)
        if space is None:  # slopes and derivatives have the same pattern
            space = self._local.space = work_space(len(form.pattern), m, len(self._free))
        # The inverse, the preconditioned entries, and the division in each row; in whole vectors.
        size = len(self._free) * (m * len(self._free) // 3 + len(form.pattern) + 8 * m + 60)
        charge(CALL + -(-len(lo) // LANES) * LANES * size)
        hansen_sengupta(ends, form.pattern, m, self._free, lo, hi, intersect, found, space)
        return found

    def contract(
        self,
        lo: np.ndarray,
        hi: np.ndarray,
        ends: np.ndarray | None = None,
        form: Linearisation | None = None,
    ) -> np.ndarray:
        """One step in place; returns which boxes are left.

        `form` is `slopes`, unless `derivatives` is given, and `ends` its sweep on the boxes.
        """
        if self._is_large:
            return self._contract_large(form or self.slopes, lo, hi, ends)
        return self._step(form or self.slopes, lo, hi, True, ends) != REFUTED

    def _contract_large(
        self, form: Linearisation, lo: np.ndarray, hi: np.ndarray, ends: np.ndarray | None
    ) -> np.ndarray:
        n, free, alive = len(self._variables), self._free, np.ones(len(lo), bool)
        for k in range(len(lo)):
            own = form.sweep((lo[k, None, :n], hi[k, None, :n])) if ends is None else ends[:, k]
            with contextlib.suppress(krawczyk.Unproved):
                system = krawczyk.Linearised(form.pattern, own.reshape(2, -1), len(free))
                box = krawczyk.contracted(system, trusted(lo[k, free], hi[k, free]))
                alive[k] = not box.is_empty.any()
                if alive[k]:
                    lo[k, free], hi[k, free] = box.lo, box.hi
        return alive

    def linearised(self, box: Interval) -> krawczyk.Linearised:
        """The derivatives of a square system on one box. Raises `Unproved`."""
        form, n = self.derivatives, len(self._variables)
        ends = form.sweep((box._lo[None, :n], box._hi[None, :n]))
        return krawczyk.Linearised(form.pattern, ends[:, 0], len(self._free))

    def unique_root(
        self, start: Interval, is_guess: bool = False
    ) -> tuple[Interval, krawczyk.Linearised]:
        """`krawczyk.unique_root` for one box, whose parameters stay as they are."""

        def whole(unknowns: Interval) -> Interval:
            lo, hi = start._lo.copy(), start._hi.copy()
            lo[self._free], hi[self._free] = unknowns._lo, unknowns._hi
            return trusted(lo, hi)

        root, form = krawczyk.unique_root(
            lambda unknowns: self.linearised(whole(unknowns)), start[self._free], is_guess
        )
        return whole(root), form

    def certify(self, lo: np.ndarray, hi: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Epsilon inflation (Rump, 1980): the verdict on each box, and a new box.

        Where the verdict is INTERIOR, the new box holds exactly one root, and the old one no other.
        That root need not lie in the old box.
        """
        lo, hi, verdict = lo.copy(), hi.copy(), np.full(len(lo), UNKNOWN, np.int8)
        if self._is_large:
            for k in range(len(lo)):
                with contextlib.suppress(krawczyk.Unproved):
                    root, _ = self.unique_root(trusted(lo[k], hi[k]))
                    verdict[k], lo[k], hi[k] = INTERIOR, root.lo, root.hi
            return verdict, lo, hi
        todo, form, is_free = np.arange(len(lo)), self.derivatives, np.zeros(lo.shape[1], bool)
        is_free[self._free] = True
        with np.errstate(all="ignore"):
            for attempt in range(_INFLATIONS):
                a, b, before = lo.take(todo, axis=0), hi.take(todo, axis=0), np.empty(len(todo))
                if not _inflate(a.size + 16, a.ravel(), b.ravel(), is_free, 2.0**attempt, before):
                    bounded = before < math.inf
                    a, b, todo, before = a[bounded], b[bounded], todo[bounded], before[bounded]
                verdict[todo] = found = self._step(form, a, b, False)
                lo[todo], hi[todo] = a, b
                if UNKNOWN not in found.tolist():
                    break
                # An image may first have to grow to the size of the rounding errors.
                allowed = 10 * before + _NOISE * np.maximum(np.maximum(-a, b).max(axis=1), 1.0)
                todo = todo[(found == UNKNOWN) & ((b - a).max(axis=1) < allowed)]
        proved = (verdict == INTERIOR).nonzero()[0]
        until_stalled(lambda a, b, _: self.contract(a, b, None, form), lo, hi, proved, *_REFINING)
        return verdict, lo, hi
