"""Inputs on which the elementary functions of other interval libraries have gone wrong."""

import math

import pytest

import jitdag as jd
from tests.doubles import excess, stepped

INF = math.inf
LINE, PI_ABOVE = (-INF, INF), stepped(math.pi, 1)
x, y, z = jd.variables("x y z")


def ends(interval):
    return float(interval.lo), float(interval.hi)


def span(expression, *box):
    return jd.Function(expression, [x, y][: len(box)]).range(box)


def contracted(constraints, *box):
    return jd.Problem([x, y, z][: len(box)], box, constraints).contract()


def is_close(interval, tightest, doubles=4):
    return 0 <= excess(ends(interval), tightest) <= doubles


def test_exp_a_hair_above_a_double():
    assert is_close(span(jd.exp(x), (3.4585, 3.4585)), (31.769286826103926, 31.76928682610393))


@pytest.mark.parametrize("power", [2**x, jd.exp2(x)])
def test_the_constant_in_a_derivative_is_enclosed(power):
    ln2, function = (0.6931471805599453, 0.6931471805599454), jd.Function(power, [x])
    assert is_close(function.gradient([(0, 0)])[0], ln2)
    assert is_close(function.derivative().range([(0, 0)])[0], ln2)


def test_tan_beside_a_pole():
    assert ends(span(jd.tan(x), (-1.5707963267948968, 1))) == LINE
    tightest = (-1.6331239353195370e16, 1.5574077246549023)
    assert is_close(span(jd.tan(x), (-1.5707963267948966, 1)), tightest)


def test_sin_of_a_huge_number():
    assert span(jd.sin(x), (2.0**1000, 2.0**1000)).contains(-0.15920170308624244)


def test_atan2_at_its_cut():
    assert ends(span(jd.atan2(x, y), (-2, 0), (-2, 1))) == (-PI_ABOVE, PI_ABOVE)
    assert is_close(span(jd.atan2(x, y), (0.1, 1), LINE), (0.0, PI_ABOVE))
    angle = jd.Function(jd.atan2(x, y), [x, y])
    across, above, origin = [(-1, 0), (-2, -1)], [(0, 1), (-2, -1)], [(0, 1), (0, 1)]
    assert angle.continuous([across, above, origin]).tolist() == [False, True, False]
    assert ends(angle.gradient(across)[0]) == ends(angle.slope(across)[0]) == LINE
    assert angle.gradient(above)[0].hi < 0


def test_nothing_is_left_off_the_domain():
    assert span(jd.atanh(x), (1, INF)).is_empty
    assert span(jd.sqrt(x) ** 0, (-2, -1)).is_empty
    assert contracted([x == 1, jd.asin(y) == x], LINE, (1.5, 1.6)).infeasible


def test_the_domain_of_a_power():
    assert ends(span(x**1.7, (-1, 0))) == (0, 0)
    assert ends(span(x**2, (-4, -2))) == (4, 16)
    assert ends(span(x**-1, (-2, -1))) == (-1, -0.5)
    assert span(x**-1.7, (-1, 0)).is_empty


def test_the_derivative_of_a_power_at_zero():
    by_base = jd.Function(x**y, [x, y]).gradient([(0, 0), (1, 2)])[0]
    assert by_base.contains(0.0) and by_base.contains(1.0)
    assert ends(jd.Function(x**1.5, [x]).gradient([(0, 0)])[0]) == (0, 0)


def test_backward_atan2_on_the_vertical_axis():
    boxes = contracted([z == jd.atan2(y, x)], (0, 0), (1, 1), (-100, 100)).boxes
    assert ends(boxes[0]) == (0, 0) and ends(boxes[1]) == (1, 1)
    assert is_close(boxes[2], (1.5707963267948966, 1.5707963267948968))


def test_backward_atan2_cuts_a_box_to_a_sector():
    sector = jd.within(jd.atan2(y, x), 3 * jd.pi / 4, 4)
    boxes = contracted([sector], (-2, 5), (-7, 7)).boxes
    assert ends(boxes[0]) == (-2, 0) and is_close(boxes[1], (0, 2), 16)


def test_backward_cos_past_any_integer_count_of_periods():
    side = (-1e5, 1e5)
    boxes = contracted([z == jd.cos(x**30 + y**30)], side, side, LINE).boxes
    assert [ends(boxes[k]) for k in range(3)] == [side, side, (-1, 1)]


def test_backward_cos_far_from_zero():
    boxes = contracted([jd.cos(x) >= 0.5], (6746518849, 6746518852)).boxes
    assert is_close(boxes[0], (6746518851.213812, 6746518852), 16)


def test_backward_cosh_keeps_the_negative_root():
    root = (-1.3169578969248168, -1.3169578969248166)
    assert is_close(contracted([jd.cosh(x) == 2], (-5, 0)).boxes[0], root)


def test_backward_abs_max_and_product():
    assert ends(contracted([abs(x) <= 1], (-0.2, 0.2)).boxes[0]) == (-0.2, 0.2)
    boxes = contracted([jd.maximum(x, y) == 1], (0, 3), (-2, 0)).boxes
    assert (ends(boxes[0]), ends(boxes[1])) == ((1, 1), (-2, 0))
    boxes = contracted([x * y == 0], (2, 2), (-100, 100)).boxes
    assert (ends(boxes[0]), ends(boxes[1])) == ((2, 2), (0, 0))
