"""No call changes the meaning of another."""

from fractions import Fraction

import numpy as np
import pytest

from jitdag.graph.expr import linear, named_variable, number
from tests.processes import run_python

POISON = """
import gc, math
import jitdag as jd

gc.disable()
x, y, z = jd.variables("x y z")
quadrant = [[0, math.inf]] * 2
jd.optimize(jd.Problem([x, y], quadrant, [x + 1 <= y], maximize=2 * x - 2 * y))
jd.optimize(jd.Problem([x, y], quadrant, [x + 1 >= y], minimize=x - y))
assert len(jd.solve(jd.Problem([z], [[-5, 5]], [z**2 == 9])).proved) == 2
assert jd.Function([z**2, z**-1], [z]).range([[-2, -1]]).pairs.tolist() == [[1, 4], [-1, -0.5]]
"""


def test_an_optimisation_leaves_integer_powers_alone():
    run_python(POISON)


@pytest.mark.parametrize("kind", [float, np.float64, Fraction])
def test_a_raw_number_is_interned_in_normal_form(kind):
    assert type(number(kind(78_123_457)).data) is int
    total = linear([(kind(78_123_459), named_variable("x"))], kind(78_123_461))
    assert [type(entry) for entry in total.data] == [int, int]
