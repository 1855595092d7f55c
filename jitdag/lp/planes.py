"""Planes below and above one operation, computed in lanes from the ranges of its arguments."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

from ..engine.sweep import Sweep
from ..ops.arithmetic import if_within, midpoint, or_entire, upper_end
from ..ops.operation import CONTINUOUS, Operation, Univariate, if_at_least
from ..ops.piecewise import WHERE
from ..ops.value import Value, Writer, total


def _plane(
    value: Value,
    slopes: Sequence[Value],
    z: Sequence[Value],
    x: Sequence[Value],
    ends: Sequence[int],
) -> list[Value]:
    """`(c, *a)` with `c + a . x` below `value + slopes . (x - z)`; `c` is -inf if there is none.

    `ends` tells where `z` lies in `x`: -1 at the lower end, 1 at the upper end, 0 inside.
    """
    chosen = [
        end * upper_end(end * slope) if end else midpoint(slope)
        for slope, end in zip(slopes, ends, strict=True)
    ]
    terms = (
        (slope - a) * (side - centre) - a * centre
        for slope, a, centre, side in zip(slopes, chosen, z, x, strict=True)
    )
    return [or_entire(value + total(terms, value.lift(0))), *chosen]


def _tangent(function: Univariate, z: Value, x: Value, sign: int, otherwise: Value) -> Value:
    """The derivative at `z` where `sign * function` is convex on `x`."""
    values = function.range(x)
    curvature = function.curvature(x, values)
    if curvature is None:
        return otherwise
    slope = or_entire(function.labels([z], function.range(z))[0])
    if function.has_gaps:
        slope = if_at_least(function.regularity([x], values), CONTINUOUS, slope, otherwise)
    return if_within(sign * x.lift(curvature), x.interval(0.0, math.inf), slope, otherwise)


def _places(moving: int) -> list[tuple[int, ...]]:
    """The middle and, unless there are many, the corners of a box."""
    return [(0,) * moving, *(itertools.product((-1, 1), repeat=moving) if moving <= 2 else ())]


def plane_count(moving: int) -> int:
    return len(_places(moving))


@functools.cache
def plane_sweep(operation: Operation, moving: tuple[int, ...]) -> Sweep:
    """From the ranges of the arguments and of the result, planes below `h` and then below `-h`.

    The planes are in the arguments at the positions `moving`; the others are constants. Each is its
    constant and its slopes, and is found in the lower bounds of the outputs. They hold wherever the
    operation is defined and has a value in the given range. Slopes at the corners give tangents and
    secants, McCormick's planes of a quotient, and the faces of a maximum.
    """
    writer = Writer(operation.arity + 1)
    *box, h = writer.inputs[0]
    box = list(operation.restrict(box))
    x = [box[k] for k in moving]
    section = operation.section(moving[0], box) if len(moving) == 1 else None
    outputs: dict[int, list[Value]] = {1: [], -1: []}
    for ends in _places(len(moving)):
        z = [
            end * upper_end(end * side) if end else midpoint(side)
            for side, end in zip(x, ends, strict=True)
        ]
        centre = list(box)
        for k, entry in zip(moving, z, strict=True):
            centre[k] = entry
        value = operation.range(*centre)
        if operation is WHERE:
            # The planes of a branch hold only where it is defined, so it must surely be taken.
            value = WHERE.choose(box[0], value, value, value.entire())
        if section is None:
            slopes = [operation.slopes(centre, box, value, h)[k] for k in moving]
        else:
            slopes = section.slopes(z, x, value, h)
        for sign, planes in outputs.items():
            used = slopes
            if section is not None and not ends[0]:
                used = [_tangent(section, z[0], x[0], sign, slopes[0])]
            planes += _plane(sign * value, [sign * slope for slope in used], z, x, ends)
    return writer.sweep(outputs[1] + outputs[-1])
