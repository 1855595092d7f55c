"""`pave`: inner boxes are feasible, nothing feasible is lost, and volumes close in."""

import math

import numpy as np
import pytest

import jitdag as jd

x, y, z = jd.variables("x y z")
SQUARE = [[-2, 2]] * 2
C1 = jd.sqrt(x) + 2 * jd.sqrt(x * y) + 2 * jd.sqrt(y)
C2 = x**2 * jd.sqrt(y) - 2 * x * y + 3 * jd.sqrt(y)


def covered(boxes, points):
    return np.array([boxes.contains(point).all(axis=1).any() for point in points])


def test_the_example_of_vu_schichl_and_sam_haroud():
    paving = jd.pave(jd.Problem([x, y], [[1, 16]] * 2, [C1 <= 7, jd.within(C2, 0, 2)]), 1e-3)
    assert paving.status == "complete" and paving.boundary.width.max() <= 1e-3
    assert 0.39 < paving.inner_volume <= 0.391425 and 0.391435 <= paving.outer_volume < 0.393
    variant = jd.pave(jd.Problem([x, y], [[1, 16]] * 2, [C1 <= 7, C2 == 0]), 1e-3)
    assert len(variant.inner) == len(variant.boundary) == 0 and variant.outer_volume == 0


def test_the_volume_of_a_ball():
    paving = jd.pave(
        jd.Problem([x, y, z], [[-math.inf, math.inf]] * 3, [x * x + y * y + z * z <= 1]), 0.03
    )
    assert paving.volume.contains(4 * math.pi / 3) and paving.volume.width < 0.3
    farthest = np.maximum(-paving.inner.lo, paving.inner.hi)
    assert ((farthest.astype(np.longdouble) ** 2).sum(axis=1) <= 1).all()


def test_an_undefined_point_is_not_inner():
    assert len(jd.pave(jd.Problem([x, y], SQUARE, [y == jd.log(x)]), 0.01).inner) == 0
    paving = jd.pave(jd.Problem([x, y], SQUARE, [y >= jd.log(x)]), 0.01)
    assert len(paving.inner) and (paving.inner.lo[:, 0] > 0).all()
    pole = jd.pave(jd.Problem([x, y], SQUARE, [0 / x + y <= 5]), 0.01)
    assert not pole.inner[:, 0].contains(0).any() and pole.inner_volume > 15.8


def test_the_negated_constraint_cuts_off_inner_boxes_without_bisection():
    paving = jd.pave(jd.Problem([x], [[0, 10]], [x * x >= 2]), 1e-9)
    assert paving.stats["splits"] == 0 and paving.inner_volume == pytest.approx(
        10 - 2**0.5, abs=1e-14
    )


def test_strict_and_inexact_bounds_stay_outside_inner_boxes():
    strict = jd.pave(jd.Problem([x], [[0, 2]], [x < 1]), 1e-3)
    assert strict.inner.hi.max() < 1
    tenth = jd.pave(jd.Problem([x], [[0, 2]], [x <= jd.const("0.1")]), 1e-3)
    assert tenth.inner.hi.max() < 0.1  # the double 0.1 is above one tenth


@pytest.mark.parametrize(
    ("constraints", "holds"),
    [
        ([jd.sin(3 * x) * y <= 0.3], lambda a, b: np.sin(3 * a) * b <= 0.3),
        (
            [jd.floor(x) + y <= 0.5, x * y - x >= -1],
            lambda a, b: (np.floor(a) + b <= 0.5) & (a * b - a >= -1),
        ),
        ([jd.within(1 / x + y, -1, 1)], lambda a, b: abs(1 / a + b) <= 1),
        (
            [jd.where(x >= 0, jd.sqrt(x), x * x) >= y],
            lambda a, b: np.where(a >= 0, abs(a) ** 0.5, a * a) >= b,
        ),
        (
            [jd.sqrt(x * x - y) - x <= 1],
            lambda a, b: (a * a >= b) & (abs(a * a - b) ** 0.5 - a <= 1),
        ),
    ],
)
@pytest.mark.parametrize("max_boxes", [30, None])
def test_sampled_points_are_on_the_right_side(constraints, holds, max_boxes):
    paving = jd.pave(jd.Problem([x, y], SQUARE, constraints), 0.02, max_boxes=max_boxes)
    points = np.random.default_rng(0).uniform(-2, 2, (1500, 2))
    feasible, inner = holds(*points.T), covered(paving.inner, points)
    rest = covered(paving.boundary, points) | covered(paving.pending, points)
    assert not (inner & ~feasible).any() and not (feasible & ~inner & ~rest).any()
    assert not (inner & rest).any()
    assert paving.status == ("box_limit" if max_boxes else "complete")
    assert max_boxes or paving.boundary_volume < 0.5


def test_eps_for_each_variable():
    paving = jd.pave(jd.Problem([x, y], SQUARE, [x == y * y]), [0.5, 0.01])
    widths = paving.boundary.width.max(axis=0)
    assert 0.01 < widths[0] <= 0.5 and widths[1] <= 0.01


def test_unbounded_inner_boxes_and_no_constraints():
    assert jd.pave(jd.Problem([x], [[0, math.inf]], [x >= 1]), 0.1).outer_volume == math.inf
    assert jd.pave(jd.Problem([x, y], SQUARE), 0.1).inner_volume == 16


def test_integers_are_refused():
    with pytest.raises(jd.InputError, match="continuous"):
        jd.pave(jd.Problem([x], [[0, 5]], [x >= 1], integers=[x]), 0.1)
