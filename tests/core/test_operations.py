"""One row for each operation drives the tests of all its rules: containment and tightness."""

import itertools
import random
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

import jitdag as jd
from jitdag.ops import OPERATIONS
from jitdag.ops.algebraic import power
from jitdag.ops.arithmetic import meet
from jitdag.ops.operation import CONTINUOUS, DEFINED, SMOOTH, UNPROVED
from jitdag.ops.value import Writer
from tests import oracle
from tests.oracle import INF, Tree, holds, random_boxes, random_point, scaled, value, var


class Row(NamedTuple):
    #: A box where the operation is smooth and, in each argument, monotone and convex or concave.
    gentle: list
    #: Pairs of a box and the regularity there.
    rough: list = []
    #: For an operation that the oracle lacks, pairs of an interval and the range over it.
    ranges: list = []


LINE, UNIT, AROUND = (-INF, INF), (0.25, 0.75), (-1, 1)
ENTIRE = Row([UNIT], [([LINE], SMOOTH)])
LOGARITHM = Row([UNIT], [([(0, 1)], UNPROVED), ([(5e-324, INF)], SMOOTH)])
ARC = Row([UNIT], [([AROUND], CONTINUOUS), ([(0, 1.5)], UNPROVED)])
POLE = Row([UNIT], [([(0, 1)], UNPROVED), ([AROUND], UNPROVED), ([(-INF, -1)], SMOOTH)])
POLES = [([side], UNPROVED) for side in [(0, 1), (-2.5, -2), (-INF, -9.5), (-1e-300, 1e-300)]]
POLES += [([(-2.9, -2.1)], SMOOTH), ([(5e-324, INF)], SMOOTH)]
KINK = [([AROUND], CONTINUOUS), ([(0, 1)], CONTINUOUS)]
JUMP = [([AROUND], DEFINED), ([(0, 0)], CONTINUOUS)]
TIE = [([(0, 2), (1, 3)], CONTINUOUS), ([(0, 1), (1, 3)], CONTINUOUS)]
IMPULSE = [([AROUND], DEFINED), ([(0, 0)], DEFINED)]

TABLE = {
    "mul": Row([UNIT, (2, 3)], [([LINE, LINE], SMOOTH)]),
    "div": Row([UNIT, (2, 3)], [([UNIT, (0, 1)], UNPROVED), ([LINE, (-INF, -1)], SMOOTH)]),
    "sqrt": Row([UNIT], [([(0, INF)], CONTINUOUS), ([AROUND], UNPROVED)]),
    "cbrt": Row([UNIT], KINK),
    "pow": Row(
        [(1.5, 2), (2.25, 2.5)],
        [([(0, 1), UNIT], CONTINUOUS), ([(0, 1), (0, 1)], UNPROVED), ([AROUND, UNIT], UNPROVED)],
    ),
    **dict.fromkeys(["sqr", "pow3", "pow4", "pow5", "pow6", "pow13"], ENTIRE),
    **dict.fromkeys(["pow-1", "pow-2", "pow-3", "pow-6"], POLE),
    **dict.fromkeys(["exp", "exp2", "exp10", "expm1", "sin", "cos", "atan"], ENTIRE),
    **dict.fromkeys(["sinh", "cosh", "tanh", "asinh"], ENTIRE),
    **dict.fromkeys(["log", "log2", "log10"], LOGARITHM),
    "log1p": Row([UNIT], [([(-1, 0)], UNPROVED), ([(-0.5, INF)], SMOOTH)]),
    "tan": Row([UNIT], [([(1, 2)], UNPROVED), ([(2, 4.5)], SMOOTH)]),
    "asin": ARC,
    "acos": ARC,
    "acosh": Row([(1.5, 2)], [([(1, INF)], CONTINUOUS), ([(0, 2)], UNPROVED)]),
    "atanh": Row([UNIT], [([(0, 1)], UNPROVED), ([(-1, 0)], UNPROVED)]),
    "hypot": Row([UNIT, (2, 3)], [([AROUND, (0, 1)], CONTINUOUS), ([LINE, UNIT], SMOOTH)]),
    "atan2": Row(
        [UNIT, (2, 3)],
        [([AROUND, (-2, -1)], DEFINED), ([(0, 1), (-2, -1)], CONTINUOUS), ([(0, 1)] * 2, UNPROVED)],
    ),
    **dict.fromkeys(["erf", "erfc", "ndtr"], ENTIRE),
    **dict.fromkeys(["gamma", "lgamma"], Row([UNIT], POLES)),
    "sinc": Row([(0.125, 0.375)], [([LINE], SMOOTH)]),
    "entr": Row([(0.5, 0.75)], [([(0, INF)], CONTINUOUS), ([AROUND], UNPROVED)]),
    "xlogy": Row(
        [UNIT, (2, 3)],
        [([LINE, UNIT], SMOOTH), ([(0, 1), (0, 1)], UNPROVED), ([(0, 0), LINE], CONTINUOUS)],
    ),
    "logaddexp": Row([UNIT, (2, 3)], [([LINE, LINE], SMOOTH)]),
    "abs": Row([(-2, -1)], KINK),
    "sign": Row([UNIT], [*JUMP, ([(0, 1)], DEFINED)]),
    "floor": Row([UNIT], [*JUMP, ([(0, 0.5)], CONTINUOUS), ([(0.5, 1)], DEFINED)]),
    "ceil": Row([UNIT], [*JUMP, ([(0, 0.5)], DEFINED), ([(0.5, 1)], CONTINUOUS)]),
    "minimum": Row([UNIT, (2, 3)], TIE),
    "maximum": Row([UNIT, (2, 3)], TIE),
    "where": Row(
        [(-2, -1), UNIT, (2, 3)],
        [([AROUND, UNIT, UNIT], DEFINED), ([(-1, 0), UNIT, UNIT], CONTINUOUS)],
    ),
    # The set-valued derivatives of kinks and jumps.
    "dabs": Row([UNIT], IMPULSE, [((0, 0), AROUND), ((0, 1), AROUND), ((-2, -1), (-1, -1))]),
    "dsign": Row([UNIT], IMPULSE, [((0, 1), (0, INF)), ((1, 2), (0, 0))]),
    "dfloor": Row([UNIT], IMPULSE, [((0.5, 1), (0, INF)), (UNIT, (0, 0))]),
    "ddsign": Row([UNIT], IMPULSE, [((-1, 0), LINE), ((1, 2), (0, 0))]),
    "ddfloor": Row([UNIT], IMPULSE, [((1, 1.5), LINE), (UNIT, (0, 0))]),
}
every_row = pytest.mark.parametrize("name", TABLE)
public_rows = pytest.mark.parametrize("name", [name for name in TABLE if not TABLE[name].ranges])


def operation(name):
    return OPERATIONS.get(name) or power(int(name.removeprefix("pow")))


@cache
def tree(name):
    x = [var(k) for k in range(operation(name).arity)]
    if name == "where":
        return Tree(name, x[0], 0, *x[1:], data="<=")
    return Tree(name, *x) if name in OPERATIONS else x[0] ** operation(name).exponent


@cache
def function(name):
    x = jd.variables("x", operation(name).arity)
    return jd.Function(operation(name)(*x), x)


def apply_rule(rule, boxes):
    """`rule(*values)` over an array `(count, columns, 2)`, as an `Interval` `(count, outputs)`."""
    boxes = np.asarray(boxes, dtype=float)
    writer = Writer(boxes.shape[1])
    return jd.Interval(*writer.sweep(rule(*writer.inputs[0]))((boxes[..., 0], boxes[..., 1])))


def narrowed(name, boxes, targets):
    def rule(*x):
        return operation(name).narrow(x[:-1], meet(x[-1], operation(name).range(*x[:-1])))

    return apply_rule(rule, np.concatenate([boxes, np.reshape(targets, (-1, 1, 2))], axis=1))


def samples(name, purpose):
    rng = random.Random(name + purpose)
    boxes = random_boxes(rng, operation(name).arity, scaled(150))
    return rng, boxes, [random_point(rng, box) for box in boxes]


def is_near(interval, numbers):
    ends = [float(interval.lo), float(interval.hi)]
    return ends == pytest.approx([min(numbers), max(numbers)], rel=1e-12, abs=1e-300)


def test_every_operation_has_a_row_and_every_public_one_is_in_the_oracle():
    assert set(OPERATIONS) <= set(TABLE)
    assert {name for name in OPERATIONS if not TABLE[name].ranges} <= set(oracle.ALL)


@every_row
def test_no_rule_is_missing(name):
    op, (x, z) = operation(name), Writer(*[operation(name).arity] * 2).inputs
    h = op.range(*x)
    for results in op.labels(x, h), op.slopes(z, x, op.range(*z), h), op.narrow(x, h):
        assert len(results) == op.arity
    point = [lo for lo, _ in TABLE[name].gentle]
    assert op.point(*np.array(point)) == pytest.approx(function(name)(point), rel=1e-14)


@every_row
def test_regularity(name):
    def level(*x):
        return [operation(name).regularity(x, operation(name).range(*x)) or x[0].lift(SMOOTH)]

    boxes, levels = zip((TABLE[name].gentle, SMOOTH), *TABLE[name].rough, strict=True)
    assert apply_rule(level, boxes).hi[:, 0].tolist() == list(levels)
    assert function(name).continuous(boxes).tolist() == [k >= CONTINUOUS for k in levels]


@every_row
def test_an_empty_argument_has_no_value(name):
    for position in set(range(operation(name).arity)) - set(operation(name).branches):
        box = list(TABLE[name].gentle)
        box[position] = (INF, -INF)
        assert apply_rule(lambda *x: [operation(name).range(*x)], [box]).is_empty.all()


@pytest.mark.parametrize("name", [name for name in TABLE if TABLE[name].ranges])
def test_set_valued_derivatives(name):
    for side, expected in TABLE[name].ranges:
        assert function(name).range([side]) == jd.Interval(*expected)
        assert narrowed(name, [[side]], expected) == jd.Interval(*side)
    assert function(name).gradient(TABLE[name].gentle) == jd.Interval(0)
    assert function(name).gradient([AROUND]).hi == INF


@public_rows
def test_range_and_derivatives_hold_the_truth(name):
    _, boxes, points = samples(name, "range")
    f = function(name)
    ranges, gradients, continuous = f.range(boxes), f.gradient(boxes), f.continuous(boxes)
    at_points = f.range(jd.Interval(points))
    for k, point in enumerate(points):
        truth, undefined = value(tree(name), point), oracle.is_undefined(tree(name), point)
        assert holds(ranges[k], truth) and holds(at_points[k], truth), (boxes[k], point)
        assert not undefined or (at_points[k].is_empty and not continuous[k]), (boxes[k], point)
        for i, truth in enumerate(oracle.gradient(tree(name), point)):
            assert holds(gradients[k, i], truth), (boxes[k], point)


@public_rows
def test_range_and_derivatives_are_tight(name):
    box, f = TABLE[name].gentle, function(name)
    corners = [list(map(float, corner)) for corner in itertools.product(*box)]
    assert is_near(f.range(box), [float(value(tree(name), corner)) for corner in corners])
    for i in range(len(box)):
        truths = [float(oracle.derivative(tree(name), corner, i)) for corner in corners]
        assert is_near(f.gradient(jd.Interval(corners[0]))[i], truths[:1])
        allowed = 1 if len(box) == 1 else 6  # an argument may occur twice in a partial
        assert f.gradient(box)[i].width <= allowed * (max(truths) - min(truths)) * (1 + 1e-12)


@public_rows
def test_slopes_hold_the_truth(name):
    rng, boxes, points = samples(name, "slope")
    others = np.where(np.arange(len(boxes))[:, None, None] % 2, boxes, boxes[::-1])
    centres = [random_point(rng, other) for other in others]
    for centre in centres, jd.Interval(others[..., 0], others[..., 1]):
        slopes = function(name).slope(boxes, centre)
        for k, point in enumerate(points):
            assert oracle.explains(slopes[k], tree(name), point, centres[k]), (boxes[k], others[k])


@public_rows
def test_slopes_are_tight(name):
    box, f = TABLE[name].gentle, function(name)
    centre = [0.75 * lo + 0.25 * hi for lo, hi in box]
    slopes = f.slope(box, centre)
    assert (slopes.width <= f.gradient(box).width * (1 + 1e-12)).all()
    if len(box) == 1:  # Kolev's optimal slope is the hull of the two chords
        rises = [value(tree(name), [end]) - value(tree(name), centre) for end in box[0]]
        runs = [end - centre[0] for end in box[0]]
        assert is_near(slopes[0], [float(a) / b for a, b in zip(rises, runs, strict=True)])


@public_rows
def test_the_backward_rule_keeps_every_solution(name):
    rng, boxes, points = samples(name, "narrow")
    # The test of ranges vouches for these enclosures of the values.
    around = function(name).range(jd.Interval(points))
    known = np.array([value(tree(name), point) is not None for point in points])
    targets = np.stack([around.lo, around.hi], axis=1)
    for target in targets:
        lo, hi = oracle.random_side(rng, rng.choice(oracle.KINDS))
        target[0] = rng.choice([target[0], min(target[0], lo)])
        target[1] = rng.choice([target[1], max(target[1], hi)])
    kept = narrowed(name, boxes[known], targets[known])
    lost = ~kept.contains(np.array(points)[known]).all(axis=1)
    assert known.sum() > 20 and not lost.any(), (boxes[known][lost], targets[known][lost])
    assert jd.Interval(boxes[known, :, 0], boxes[known, :, 1]).contains(kept).all()


@public_rows
def test_the_backward_rule_is_tight(name):
    box = TABLE[name].gentle
    point = [0.75 * lo + 0.25 * hi for lo, hi in box]
    target = function(name).range(jd.Interval(point))
    for i, slope in enumerate(oracle.gradient(tree(name), point)):
        start = [box[k] if k == i else (x, x) for k, x in enumerate(point)]
        kept = narrowed(name, [start], [target.lo, target.hi])[0, i]
        assert is_near(kept, box[i] if slope == 0 else [point[i]])
    assert narrowed(name, [box], [1e9, INF]).is_empty.any()


@pytest.mark.parametrize(
    ("name", "box", "target", "expected"),
    [
        ("sign", [(-2, 3)], (0.5, 9), [(0, 3)]),
        ("sign", [(-2, 3)], (-0.5, 0.5), [(0, 0)]),
        ("floor", [(-9, 9)], (0.5, 2.5), [(1, 3)]),
        ("ceil", [(-9, 9)], (0.5, 2.5), [(0, 2)]),
        ("abs", [(-1, 9)], (2, 3), [(2, 3)]),
        ("sqr", [(-9, 1)], (4, 9), [(-3, -2)]),
        ("pow-1", [(-0.25, 9)], (-1, 2), [(0.5, 9)]),
        ("mul", [(-0.5, 9), (-1, 2)], (2, 4), [(1, 9), (2 / 9, 2)]),
        ("minimum", [(0, 9), (5, 9)], (1, 2), [(1, 2), (5, 9)]),
        ("where", [AROUND, (0, 1), (2, 9)], (3, 4), [(0, 1), (0, 1), (2, 9)]),
        ("where", [AROUND, (0, 9), (0, 1)], (3, 4), [(-1, 0), (3, 4), (0, 1)]),
    ],
)
def test_backward_rules_across_gaps_and_jumps(name, box, target, expected):
    assert all(map(is_near, narrowed(name, [box], target)[0], expected))
