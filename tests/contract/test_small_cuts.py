"""A cut that is tiny beside a node's range can be large for the node's argument."""

import math

import pytest

import jitdag as jd

x, y = jd.variables("x y")


@pytest.mark.parametrize(
    ("constraints", "side", "expected"),
    [
        ([jd.exp(x) >= 5], (0, 100), (math.log(5), 100)),
        ([x**3 >= 8], (0, 1000), (2, 1000)),
        ([x * x >= 4, x * x + y <= 1e9], (0, 1000), (2, 1000)),
        ([jd.sin(x) <= 0.9995], (-1.5, 1.57), (-1.5, math.asin(0.9995))),
    ],
)
def test_it_still_reaches_the_variable(constraints, side, expected):
    found = jd.Problem([x, y], [side, (0, 1)], constraints).contract().boxes[0]
    assert (found.lo, found.hi) == pytest.approx(expected, rel=1e-14)
