"""The methods of `Function.range`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..boxes import Batch
from ..calculus.expansion import Expansion
from ..calculus.forms import CENTRED_FORMS, bicentred_form, is_rough, natural, slope_form
from ..calculus.programs import Programs, Row
from ..calculus.tightening import Form, tightened_under
from ..errors import InputError, choice
from ..graph.expr import Expr
from ..interval import Interval
from ..ops.arithmetic import meet
from ..ops.value import Value
from .dense import dense_bounds
from .estimators import centre_of
from .lines import KINK_RULES, has_kink
from .recursive import Recursion, tightened_recursion


def _has_kinks(at: Expansion) -> bool:
    return any(has_kink(node.op) for node in at.dag.nodes)


def linear(at: Expansion, root: Expr) -> Value:
    """The best of the linear estimators over tightened nodes: chords of slopes, and recursive ones.

    A narrower range may choose a worse face of a kink. So the inner nodes are also bounded without
    their natural ranges, which is CROWN itself, and the result is never wider than that.
    """
    recursions = [at.part(tightened_recursion)]
    inner = recursions[0].at
    if at.part(_has_kinks):
        recursions = [inner.part(Recursion, rule) for rule in KINK_RULES]
        recursions.append(at.part(tightened_recursion, False))
    found = meet(slope_form(inner, root), recursions[0].range(root, whole=True))
    return reduce(meet, (each.range(root) for each in recursions), found)


def _best_centred(at: Expansion, root: Expr) -> Value:
    return reduce(meet, (form(at, root) for form in CENTRED_FORMS.values()))


def _all_methods(at: Expansion, root: Expr) -> Value:
    return meet(_best_centred(at, root), linear(at, root))


def _best_under_kinks(at: Expansion) -> Expansion:
    return tightened_under(
        at, is_rough, lambda inner, node: meet(inner.values[node], _all_methods(at, node))
    )


def best(at: Expansion, root: Expr) -> Value:
    return meet(_all_methods(at, root), natural(at.part(_best_under_kinks), root))


RANGE_METHODS: dict[str, Form] = {
    "natural": natural,
    **CENTRED_FORMS,
    "bicentred": CENTRED_FORMS["slope2"],  # until a second centre is given
    "linear": linear,
    "best": best,
}
#: The methods that take linear bounds, and what else they take.
WITH_LINEAR: dict[str, Form] = {"linear": natural, "best": _best_centred}


def check_method(method: Any, second_center: Any) -> None:
    choice("method", method, RANGE_METHODS)
    if second_center is not None and method not in ("bicentred", "best"):
        raise InputError(f'second_center is for method="bicentred" or "best", not {method!r}')


def form_in_rows(programs: Programs, method: str) -> Form:
    """The part of a method that a program computes. `cut_by_layers` does the rest."""
    in_layers = method in WITH_LINEAR and dense_bounds(programs, "tightened")
    return WITH_LINEAR[method] if in_layers else RANGE_METHODS[method]


def cut_by_layers(
    programs: Programs, shape: tuple[int, ...], found: Interval, boxes: Batch, center: Any
) -> Interval:
    dense = dense_bounds(programs, "tightened")
    if dense is None:
        return found
    # A second centre may have added batch axes.
    batch = found.shape[: found.ndim - len(shape)]
    centre = np.broadcast_to(centre_of(boxes, center), (*batch, len(programs.variables)))
    return dense.cut(found, boxes, centre)


def about(
    programs: Programs,
    shape: tuple[int, ...],
    boxes: Batch,
    method: str,
    center: Any,
    second_center: Any,
) -> Interval:
    """What the program finds about one or two given centres."""

    def ranges(at: Expansion, *second: Sequence[Value]) -> list[Row]:
        def of(root: Expr) -> Value:
            found = [bicentred_form(at, root, centre) for centre in second]
            if not second or method == "best":
                found.append(form_in_rows(programs, method)(at, root))
            return reduce(meet, found)

        return [({}, of(root)) for root in at.dag.roots]

    more = {} if second_center is None else {"second_center": second_center}
    return programs.evaluate(("range", method), ranges, shape, (), boxes, center, **more)
