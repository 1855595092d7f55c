"""A proof of a claim about all the points of a box, or a counterexample."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.fpstate import nearest
from ..errors import InputError
from ..interval import Interval
from ..problem import Problem
from ..quantifiers import constraint_lists
from ..search.batch import Boxes, joined
from ..search.clusters import coarsened
from ..search.proving.prover import Prover
from ..search.run import run
from ..search.run.driver import statistics
from ..search.run.limits import Limits
from ..search.run.result import Result

#: Without a limit, the search gives up after so many boxes: along a curve where a claim touches, it
#: would go on for days.
_MOST_BOXES = 2_000_000
#: More undecided or pending boxes than this are joined.
_MOST_SHOWN = 1024
#: The sides that are sorted in about 0.1 s. Each sort costs as much as so many more.
_MOST_SORTED, _SORT = 1 << 18, 256
_REASONS = {
    "stuck": "rounding errors or overflow hide whether it holds",
    "time_limit": "stopped at the time limit",
    "box_limit": "stopped at the limit on boxes",
    "interrupted": "interrupted",
}


@dataclass(frozen=True, eq=False, repr=False)
class Proof(Result):
    """What `prove` returns: `"proved"`, which alone is truthy, `"refuted"` or `"undecided"`.

    Attributes
    ----------
    undecided : Interval
        If undecided, `(k, n)` boxes that hold every counterexample, those of `pending` included.
    counterexample : array or None
        If refuted, a point `(n,)` at which the claim is proved false or undefined.
    witness : Interval or None
        If refuted, an `(n,)` box with a counterexample that meets the bounds and all that is given.
        It is that point itself, unless no double can: then the claim fails on all of this tiny box.
    reason : str or None
        If undecided, why.
    status, variables, pending, stats
        As for every `Result`.

    Examples
    --------
    >>> x = jd.variable("x")
    >>> jd.prove(x**2 > 0, [x], [[-1, 1]]).counterexample
    array([0.])
    """

    kind = "prove"
    undecided: Interval
    counterexample: np.ndarray | None = None
    witness: Interval | None = None
    reason: str | None = None

    def __bool__(self) -> bool:
        return self.status == "proved"

    def __repr__(self) -> str:
        if self.counterexample is not None:
            pairs = zip(self.variables[:8], self.counterexample.tolist(), strict=False)
            point = ", ".join(f"{name} = {value!r}" for name, value in pairs)
            return (
                f"Proof(refuted{' at ' * bool(point)}{point}{', ...' * (len(self.variables) > 8)})"
            )
        boxes = f"{len(self.undecided):,} box" + "es" * (len(self.undecided) != 1)
        return "Proof(proved)" if self else f"Proof(undecided in {boxes}: {self.reason})"


def _unless_costly(boxes: Boxes) -> Boxes:
    """The boxes, or their hull if sorting them into clusters would hold up a stop."""
    count, n = boxes.lo.shape
    return boxes.hull() if count > 1 and (count + _SORT) * n > _MOST_SORTED else boxes


def _few(parts: list[Boxes], n: int) -> Boxes:
    """Boxes that cover these, without the sides of quantified variables."""
    own = [_unless_costly(Boxes(lo[:, :n], hi[:, :n])) for lo, hi in parts]
    return coarsened(_unless_costly(joined(own, n)), _MOST_SHOWN)


@nearest
@np.errstate(all="ignore")
def prove(
    claim: Any,
    variables: Any,
    bounds: Any,
    given: Any = (),
    integers: Any = (),
    time_limit: float | None = None,
    max_boxes: int | None = None,
    progress: Any = None,
    checkpoint: Any = None,
    executor: Any = None,
) -> Proof:
    """Prove that a claim is defined and true at every point of a box, or find a counterexample.

    Parameters
    ----------
    claim : constraint, or a list of them
        Such as `sin(x) <= x`. The sides may touch. It may use `forall` or `exists`.
    variables, bounds, integers
        As for `Problem`. Bounds are exact, and may be infinite.
    given : constraints
        The claim is only about the points where these are defined and hold.
    time_limit, max_boxes, progress, checkpoint, executor
        As for `solve`. With neither limit, it gives up after two million boxes.

    Returns
    -------
    Proof
        `.status` is `"proved"`; `"refuted"`, with a `.counterexample`; or `"undecided"`, with the
        `.undecided` boxes and a `.reason`. Only a proof is truthy.

    Examples
    --------
    >>> x = jd.variable("x")
    >>> jd.prove(jd.sin(x) >= x - x**3 / 6, [x], [[0, 3]])
    Proof(proved)
    >>> jd.prove(jd.sin(x) < x, [x], [[0, 3]])
    Proof(refuted at x = 0.0)
    """
    is_unlimited = time_limit is None and max_boxes is None
    limits, prover = Limits(time_limit, _MOST_BOXES if is_unlimited else max_boxes), None
    claims, hypotheses = constraint_lists(claim, "claim"), constraint_lists(given, "given")
    if not any(claims):
        raise InputError("there is no claim to prove")
    problem = Problem(variables, bounds, [*hypotheses, *claims], integers=integers)
    with limits.if_time_allows():
        prover = Prover(problem, [len(kind) for kind in claims])
    if prover is None:
        whole, stats = problem.bounds[None], statistics({}, limits.elapsed())
        return Proof(
            "undecided", problem.variables, whole, stats, whole, reason=_REASONS["time_limit"]
        )
    stopped = run(prover, limits, progress, checkpoint, executor)
    stats, nothing = statistics(prover.counts, limits.elapsed()), problem.bounds[None][:0]
    if (box := prover.counterexample()) is not None:
        own = Boxes(*box[:, None, : len(problem.variables)])
        x, witness = own.centres()[0] + 0.0, own.as_interval()[0]
        return Proof("refuted", problem.variables, nothing, stats, nothing, x, witness)
    if prover.is_proved():
        return Proof("proved", problem.variables, nothing, stats, nothing)
    n, reason = len(problem.variables), _REASONS[stopped or "stuck"]
    stuck, waiting = (
        _few([batch.boxes for tree in prover.trees for batch in tree.stored(kind)], n)
        for kind in ("stuck", "pending")
    )
    pending, undecided = waiting.as_interval(), _few([stuck, waiting], n).as_interval()
    return Proof("undecided", problem.variables, pending, stats, undecided, reason=reason)
