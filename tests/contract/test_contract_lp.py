"""`contract(method="lp")`, and the cuts of Schichl and Neumaier's running example."""

import numpy as np
import pytest

import jitdag as jd

x1, x2, x3 = VARIABLES = jd.variables("x1 x2 x3")
F = (4 * x1 - x2 * x3) * (x1 * x2 + x3)
BOX, CENTRE = [[1, 2], [3, 4], [3, 4]], [2, 4, 4]
PROBLEM = jd.Problem(VARIABLES, BOX, minimize=F)


@pytest.mark.parametrize("rounds", [1, None])
def test_the_running_example_shrinks_past_the_published_cut(rounds):
    boxes = PROBLEM.contract(upper_bound=-96, method="lp", max_rounds=rounds).boxes
    assert (boxes.lo >= [1, 3.5, 3.25]).all()
    assert (boxes.lo <= [1, 3.92607, 3.91919]).all() and (boxes.hi == [2, 4, 4]).all()


def after_cut(coefficients):
    cut = sum(c * (x - z) for c, x, z in zip(coefficients, VARIABLES, CENTRE, strict=True)) <= 0
    return jd.Problem(VARIABLES, BOX, [cut]).contract().boxes.lo


def test_the_published_cut_comes_from_the_tightened_slope():
    # The centre is the upper corner, so the slope's upper ends give the underestimator.
    slope = PROBLEM.contract(upper_bound=-96).slope(F, CENTRE)
    assert slope.hi.tolist() == [24, -48, -32]
    assert after_cut(slope.hi).tolist() == [1, 3.5, 3.25]


def test_the_cut_with_one_product_rule_throughout():
    assert after_cut([24, -40, -40]) == pytest.approx([1, 3.4, 3.4], abs=1e-15)


def test_a_bound_below_the_minimum_is_refuted():
    assert PROBLEM.contract(upper_bound=[-110, -100], method="lp").infeasible.tolist() == [1, 0]


def test_results_do_not_depend_on_the_batch():
    boxes = jd.grid(BOX, 5)
    together = PROBLEM.contract(boxes, upper_bound=-80, method="lp").boxes
    assert 0 < together.is_empty[:, 0].sum() < len(boxes)
    for box, result in zip(boxes, together, strict=True):
        alone = PROBLEM.contract(box, upper_bound=-80, method="lp").boxes
        assert np.array_equal([alone.lo, alone.hi], [result.lo, result.hi])


def test_integers_are_rounded_after_the_programs():
    rows = [x1 + x2 <= 7.5, x1 - x2 <= 0.25, x1 + x2 >= 2.5, x2 - x1 <= 0.25]
    boxes = jd.Problem([x1, x2], [[-50, 50]] * 2, rows, integers=[x1]).contract(method="lp").boxes
    assert (boxes.lo[0], boxes.hi[0]) == (2, 3)


def test_a_problem_without_constraints_is_left_alone():
    boxes = PROBLEM.contract(method="lp").boxes
    assert np.stack([boxes.lo, boxes.hi], axis=1).tolist() == BOX
