"""The worked examples of the papers, on `f = (4 x - y z)(x y + z)` unless another is named."""

import math
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd

x, y, z = XYZ = jd.variables("x y z")
F = jd.Function((4 * x - y * z) * (x * y + z), XYZ)
BOX, CENTRE = [[1, 2], [3, 4], [3, 4]], [2, 4, 4]
POINT, V, W = jd.Interval(CENTRE), [1, 1, 1], [1, 0, 0]


def pairs(intervals):
    return np.stack([intervals.lo, intervals.hi], axis=-1).tolist()


def thin(intervals):
    assert (intervals.lo == intervals.hi).all()
    return intervals.lo.tolist()


def upper_triangle(matrix):
    return matrix[np.triu_indices(3)]


@pytest.mark.parametrize("mode", ["forward", "backward"])
def test_directional_derivatives(mode):
    assert thin(F.gradient(POINT, mode, along=[V, W])) == [-104, 16]
    assert thin(F.slope(POINT, CENTRE, along=V)) == -104
    assert pairs(F.gradient(BOX, mode)) == [[-24, 45], [-72, -19], [-60, -19]]


def test_taylor_coefficients():
    assert thin(F.taylor(POINT, 5, along=V)) == [-96, -104, -48, -11, -1, 0]


def test_second_and_third_order_products():
    assert thin(F.hessian(POINT, along=[V, W])) == [[4, -56, -44], [32, -16, -12]]
    assert thin(F.third(POINT, V, W)) == [8, -8, -8]


def test_hessians():
    assert thin(upper_triangle(F.hessian(POINT))) == [32, -16, -12, -16, -24, -8]
    expected = [[24, 32], [-24, -2], [-12, -5], [-16, -6], [-24, -12], [-8, -6]]
    assert pairs(upper_triangle(F.hessian(BOX))) == expected


def test_the_directional_second_order_slope():
    """The sums of the rows of the matrix below."""
    for second in (None, CENTRE):
        found = F.slope2(BOX, CENTRE, second, along=V)
        assert jd.Interval([-20, -16, -16], [-8, -16, -10]).contains(found).all()
        assert found.contains([-16, -16, -16]).all()


def test_the_bicentred_form():
    assert pairs(F.range(BOX, "bicentred", CENTRE, CENTRE)) == [-112, -6]
    cubic = jd.Function(x**3 - 3 * x, [x])  # it falls from 2 to 0
    assert pairs(cubic.range([[-1, 0]], "bicentred", [-1], [0])) == [0, 2]
    with pytest.raises(jd.InputError, match="second_center"):
        F.range(BOX, "slope", second_center=CENTRE)


def test_linear_estimators_from_the_interval_gradient():
    bounds = F.linear_bounds(BOX, CENTRE, "gradient")
    assert bounds.lower.constant == bounds.upper.constant == -96
    assert bounds.lower.linear.tolist() == [45, -19, -19]
    assert bounds.upper.linear.tolist() == [-24, -72, -60]


def test_proposition_5_2_from_the_hessian():
    """About a corner it meets the function there, with the ends of half the Hessian."""
    lower = F.quadratic_bounds(BOX, CENTRE, "hessian-chords").lower
    assert lower.constant == -96 and lower.linear.tolist() == [16, -64, -56]
    assert (2 * upper_triangle(lower.quadratic)).tolist() == [24, -24, -12, -16, -24, -8]


@pytest.mark.parametrize("second", [None, CENTRE])
def test_the_second_order_slope(second):
    assert pairs(F.slope2(BOX, CENTRE, second)) == [
        [[12, 16], [-16, -12], [-16, -12]],
        [[0, 0], [-8, -8], [-8, -8]],
        [[4, 4], [-16, -10], [-4, -4]],
    ]


@pytest.mark.parametrize(
    ("method", "printed"),
    [
        ("mean-value", (-141, 60)),
        ("slope", (-120, 32)),
        ("hessian", (-130, 24)),
        ("slope2", (-112, 28)),
        ("third", (Fraction(-382, 3), 24)),
    ],
)
def test_centred_forms(method, printed):
    at_corner = F.range(BOX, method, center=CENTRE)
    assert jd.Interval(*printed).contains(at_corner) and at_corner.contains(jd.Interval(-100, -9))
    assert F.range(BOX, method).contains(jd.Interval(-100, -9))


def test_linear_estimators_from_slopes():
    bounds = F.linear_bounds(BOX, CENTRE)
    assert (bounds.lower.constant, bounds.lower.linear.tolist()) == (-96, [24, -34, -32])
    assert (bounds.upper.constant, bounds.upper.linear.tolist()) == (-96, [-8, -64, -56])
    slopes = F.slope(BOX, CENTRE)
    rest = -96 + ((slopes - slopes.mid) * (jd.Interval(*np.transpose(BOX)) - POINT)).sum()
    assert (pairs(rest), slopes.mid.tolist()) == ([-139, -53], [8, -49, -44])


def about_origin(side):
    return side.constant - side.linear @ CENTRE, side.linear.tolist()


def test_linear_estimators_by_recursion():
    assert about_origin(F.linear_bounds(BOX, CENTRE, "recursive").lower) == (162, [45, -38, -49])
    bounds = F.linear_bounds(BOX, CENTRE, "thin")
    assert about_origin(bounds.lower) == (182.5, [13.25, -41.25, -38])
    assert about_origin(bounds.upper) == (223.25, [13.25, -41.25, -38])


def test_the_quadratic_estimator_from_the_hessian():
    lower = F.quadratic_bounds(BOX, CENTRE, "hessian").lower
    assert (lower.constant, lower.linear.tolist()) == (-116.5, [16, -64, -56])
    assert upper_triangle(2 * lower.quadratic).tolist() == [24, -13, -8.5, -16, -18, -8]


def test_optimal_rules_for_the_exponential():
    f, e = jd.Function(jd.exp(x), [x]), math.e
    assert pairs(f.slope2([[-1, 1]], [0])[0, 0]) == pytest.approx([1 / e, e - 2], rel=1e-14)
    bounds = f.linear_bounds([[0, 1]], [0], "thin")
    found = [bounds.lower.linear[0], bounds.lower.constant, bounds.upper.constant]
    assert found == pytest.approx([e - 1, (e - 1) * (1 - math.log(e - 1)), 1], rel=1e-14)


def test_the_bicentred_estimators_of_a_cube():
    f = jd.Function(x**3, [x])
    assert pairs(f.slope2([[-1, 1]], [0.5])) == [[[0, 2]]]
    bounds = f.quadratic_bounds([[-1, 1]], [0.5], second_center=[0.5])
    for side, expected in ((bounds.lower, [-1, 0.75, 0.75]), (bounds.upper, [1, -1.25, 1.25])):
        in_d = np.polynomial.Polynomial([side.constant, side.linear[0], side.quadratic[0, 0]])
        assert in_d(np.polynomial.Polynomial([-0.5, 1])).coef.tolist() == expected


def test_a_convex_function_need_not_have_its_second_slopes_at_the_ends():
    assert pairs(jd.Function(x**4, [x]).slope2([[-1, 1]], [0])) == [[[0, 1]]]


def test_the_planes_of_a_quotient():
    lower = jd.Function(x / y, [x, y]).linear_bounds([[1, 2], [1, 2]], [2, 1], "recursive").lower
    assert (lower.constant, lower.linear.tolist()) == (2, [1, -2])
