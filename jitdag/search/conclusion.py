"""From the state of branch and bound to an answer, which is for the exact problem if that can be proved.

The search refutes with the constraints widened by their tolerances, so its lower bound also holds for
the problem as written. Its best point, though, may be better than any exactly feasible one. A witness
near that point gives an exact upper bound. If that is still below the cutoff, no exact minimiser was
cut off, and the answer is exact. If not, the objective is sensitive to the tolerances, and the search
is run once more without them, from the witness; unless the caller has chosen looser ones, and so has
asked for the widened problem.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..presolve.parts import MAX_BOXES
from ..presolve.step import Answer
from .batch import Batch, Boxes, concatenated
from .branch_and_bound import BranchAndBound
from .clusters import coarsened
from .part import THOROUGH, Part
from .points.witness import witness
from .run import run
from .run.limits import Limits
from .run.search import Tree

#: The most intervals in `.pending`; past that, runs of boxes are joined, so that a stop stays quick.
MAX_PENDING_INTERVALS = 1 << 20
#: The most intervals that are sorted into clusters; more give way to their hull.
_MOST_CLUSTERED = 1 << 17
#: The search without tolerances gets twice the boxes of the first, but between these numbers.
_SECOND_SEARCH = (2_000, 1_000_000)
#: The default tolerance on equalities.
EQ_TOL = 1e-8


class Conclusion(NamedTuple):
    answer: Answer
    #: `(2, k, n)` boxes that hold every minimiser, and those that are left to explore.
    boxes: np.ndarray
    pending: np.ndarray


def _proved(part: Part, answer: Answer) -> Answer | None:
    """A part's answer with a witness, whose centre becomes its point where that is feasible."""
    x = answer.x
    assert x is not None
    if not part.is_widened:
        return answer._replace(witness=np.array(part.box.around(x, x)))
    if (box := witness(part, x)) is None:
        return None
    upper = float(part.evaluator.values((box[:1], box[1:]))[1, 0, part.evaluator.m])
    if upper == np.inf:  # it bounds nothing
        return None
    centre = part.box.nearest(Boxes(box[:1], box[1:]).centres())
    verdict = part.evaluator.judge(centre)
    if verdict.feasible[0]:
        return Answer(answer.lower, max(upper, float(verdict.upper[0])), centre[0] + 0.0, box)
    return Answer(answer.lower, max(upper, answer.upper), x, box)


def _clusters(tree: Tree) -> np.ndarray:
    """A few boxes that hold all of a part's minimisers."""
    stored = [tree.empty, *(b for kind in ("pending", *tree.found) for b in tree.stored(kind))]
    # An early stop must not be slow.
    most = min(4 * MAX_BOXES, _MOST_CLUSTERED // max(tree.part.n, 1) + 1)
    few = [b.boxes.hull() if b.size > most else b.boxes for b in stored]
    batch, lead = concatenated([Batch(boxes, tree.part.n) for boxes in few]), tree.crew.lead
    # A part that was never searched has no programs yet.
    if (lead.batches or (batch.lower > -np.inf).any()) and lead.incumbent.x is not None:
        batch = batch.pick(lead.apply_facts(batch, THOROUGH // 2))
    return np.array(coarsened(batch.sides, MAX_BOXES))


def _hull(tree: Tree) -> np.ndarray:
    return tree.part.box.outer[:, None].copy()


def _pending(tree: Tree) -> np.ndarray:
    views = [batch.sides for batch in tree.stored("pending")]
    step = -(-len(tree.frontier) * tree.part.n // MAX_PENDING_INTERVALS)
    starts = [np.arange(0, view.size, step) for view in views]
    runs = [
        (np.minimum.reduceat(lo, at), np.maximum.reduceat(hi, at)) if step > 1 else (lo, hi)
        for (lo, hi), at in zip(views, starts, strict=True)
    ]
    return np.concatenate(runs, axis=1)


def _concluded(search: BranchAndBound, answer: Answer, limits: Limits) -> Conclusion:
    trees, restore = search.trees, search.presolved.restore_boxes
    own = [_hull(tree) for tree in trees]
    with limits.if_time_allows():
        for k, tree in enumerate(trees):
            own[k] = _clusters(tree)
    with limits.if_time_allows():  # the way back skips what it has no time for
        boxes = restore(own)
        if search.is_closed(answer) or not search.waiting():
            pending = boxes[:, :0]
        else:
            pending = (
                restore([_pending(trees[0])]) if search.presolved.is_one_piece else boxes.copy()
            )
    return Conclusion(answer, boxes, pending)


def _without_tolerances(
    search: BranchAndBound, proved: list[Answer], limits: Limits
) -> Conclusion | None:
    models = [replace(tree.part.model, eq_tol=0.0, ineq_tol=0.0) for tree in search.trees]
    second = BranchAndBound(search.problem, search.kit, search.presolved, models, **search.options)
    for tree, answer in zip(second.trees, proved, strict=True):
        tree.crew.lead.incumbent.accept(answer.upper, answer.x)
        tree.crew.lead.incumbent.witness = answer.witness
    second.retarget(range(len(models)))
    allowance = np.clip(2 * search.counts["boxes"], *_SECOND_SEARCH)
    limits.boxes_left = min(limits.boxes_left, allowance)
    run(second, limits)
    search.counts.update(second.counts)
    answers = []
    for tree, old, new in zip(second.trees, proved, second.answers(), strict=True):
        if new.x is old.x and old.x is not None:  # which is feasible only within the tolerances
            at_x = float(tree.part.evaluator.judge(old.x[None]).lower[0])
            answers.append(old._replace(lower=min(new.lower, at_x)))
        else:
            answers.append(_proved(tree.part, new) or old)
    answer = search.presolved.restore(answers)
    return _concluded(second, answer, limits) if search.is_closed(answer) else None


def conclude(search: BranchAndBound, limits: Limits, keeps_exact: bool) -> Conclusion:
    """The problem must not be infeasible. `keeps_exact` says that the search was made as above."""
    trees, answers, restore = search.trees, search.answers(), search.presolved.restore
    was_closed, proved = search.is_closed(search.value()), []
    with limits.if_time_allows():
        for tree, answer in zip(trees, answers, strict=True):
            if answer.x is None or (found := _proved(tree.part, answer)) is None:
                break
            proved.append(found)
    # Without a point there was no cutoff, and no exact minimiser was lost to it.
    widened = [
        k
        for k, tree in enumerate(trees)
        if tree.part.is_widened and (answers[k].x is not None or not keeps_exact)
    ]
    if len(proved) == len(trees):
        exact = restore(proved)
        kept = (keeps_exact and proved[k].upper <= trees[k].crew.gather().cutoff for k in widened)
        if not widened or (all(kept) and (search.is_closed(exact) or not was_closed)):
            return _concluded(search, exact, limits)
        is_loose = search.options["eq_tol"] > EQ_TOL or search.options["ineq_tol"] > 0.0
        if (
            was_closed
            and not is_loose
            and (second := _without_tolerances(search, proved, limits)) is not None
        ):
            return second
    return _concluded(search, restore([a._replace(exact=not widened) for a in answers]), limits)
