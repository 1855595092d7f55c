"""Random expressions over all operations: every enclosure holds the oracle's values."""

import pickle

import numpy as np
import pytest

import jitdag as jd
from tests import oracle
from tests.oracle import cases, explains, holds, random_point, scaled, value

FAMILIES = {
    "all": oracle.ALL,
    "algebraic": oracle.ALGEBRAIC,
    "piecewise": [*oracle.PIECEWISE, "add", "sub", "mul", "div", "sqrt", "log"],
}
families = pytest.mark.parametrize("family", FAMILIES)


def drawn(name, family, count, **options):
    return cases(f"{name}/{family}", scaled(count), operations=FAMILIES[family], **options)


@families
def test_ranges_hold_the_values(family):
    checked = 0
    for case in drawn("range", family, 50):
        natural = case.function.range(case.boxes)
        ranges = {m: case.function.range(case.boxes, m) for m in ("mean-value", "slope")}
        for method, found in ranges.items():
            assert natural.contains(found).all(), (case, method)
        for k, point in case.points():
            truth = value(case.tree, point)
            checked += truth is not None
            for method, found in ranges.items():
                assert holds(found[k], truth), (case, method, case.boxes[k], point)
    assert checked > scaled(1200)


@families
def test_gradients_hold_the_derivatives(family):
    checked = 0
    for case in drawn("gradient", family, 40):
        found = case.function.gradient(case.boxes)
        for k, point in case.points(3):
            for i, truth in enumerate(oracle.gradient(case.tree, point)):
                checked += truth is not None
                assert holds(found[k, i], truth), (case, case.boxes[k], point, i)
    assert checked > scaled(800)


@families
def test_slopes_explain_differences(family):
    for case in drawn("slope", family, 40):
        f, boxes = case.function, case.boxes
        inside = [random_point(case.rng, box) for box in boxes]
        others = oracle.random_boxes(case.rng, case.n, len(boxes))
        at_points = f.slope(boxes, center=inside)
        at_intervals = f.slope(boxes, center=jd.Interval(others[..., 0], others[..., 1]))
        for k, point in case.points(3):
            assert explains(at_points[k], case.tree, point, inside[k]), (case, k, point, inside[k])
            centre = random_point(case.rng, others[k])
            assert explains(at_intervals[k], case.tree, point, centre), (case, k, point, others[k])


@families
def test_default_slopes_are_about_the_midpoint(family):
    for case in drawn("midpoint", family, 20):
        boxes = np.round(8 * case.boxes.clip(-9, 9)) / 8
        found = case.function.slope(boxes)
        for box, slopes in zip(boxes, found, strict=True):
            point = random_point(case.rng, box)
            assert explains(slopes, case.tree, point, box.mean(axis=1).tolist()), (case, box, point)


@families
def test_what_is_proved_continuous_is_defined_and_obeys_the_mean_value_theorem(family):
    proved = 0
    for case in drawn("continuous", family, 40):
        flags, gradients = case.function.continuous(case.boxes), case.function.gradient(case.boxes)
        proved += flags.sum()
        for k, point in case.points(3):
            if flags[k]:
                other = random_point(case.rng, case.boxes[k])
                assert not oracle.is_undefined(case.tree, point), (case, case.boxes[k], point)
                assert explains(gradients[k], case.tree, point, other), (case, k, point, other)
    assert proved > scaled(150)


def test_enclosures_at_points_are_narrow_and_point_values_are_near():
    narrow = total = 0
    for case in cases("tight", scaled(100), kinds=["thin"], boxes=6):
        if "const(" in repr(case.expr):
            continue
        points = case.boxes[..., 0]
        ranges, floats = case.function.range(case.boxes), case.function(points)
        for k, point in enumerate(points.tolist()):
            truth = value(case.tree, point)
            if truth is not None and abs(truth) < 1e100:
                room = 1e-10 * max(1.0, abs(float(truth)))
                total += 1
                narrow += ranges[k].width <= room and abs(floats[k] - float(truth)) <= room
    assert narrow > 0.98 * total > scaled(250)


def test_a_list_of_pickled_expressions_gives_what_each_gives():
    for case in cases("lists", scaled(30)):
        trees = [case.tree, *case.tree.args, oracle.random_tree(case.rng, case.n, 3)]
        memo = {}
        exprs = [oracle.build(tree, case.variables, memo) for tree in trees]
        f = pickle.loads(pickle.dumps(jd.Function(exprs, case.variables)))
        ranges, gradients = f.range(case.boxes, "slope"), f.gradient(case.boxes)
        for k, point in case.points(1):
            for j, tree in enumerate(trees):
                assert holds(ranges[k, j], value(tree, point)), (case, tree, point)
                assert holds(gradients[k, j, 0], oracle.derivative(tree, point, 0)), (tree, point)
