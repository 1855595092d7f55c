"""Constants that may be undefined, and branches that may not be taken."""

import pickle

import numpy as np
import pytest

import jitdag as jd

x, y = jd.variables("x y")
# The first has no value, though its enclosure is not empty. The second has one only sometimes.
DOUBTFUL = [jd.sqrt(jd.sin(jd.pi) - 1e-30), jd.sqrt(jd.const(-1e-9, 1e-9))]


@pytest.mark.parametrize("side", DOUBTFUL)
def test_a_side_that_may_be_undefined_proves_nothing(side):
    equation = jd.Problem([x], [[-1, 1]], [x == side])
    for problem in (equation, pickle.loads(pickle.dumps(equation))):
        assert len(jd.solve(problem, eps=1e-3).proved) == 0
    for constraint in (x <= side, jd.within(x, -1, side), jd.within(x, side, 1)):
        problem = jd.Problem([x], [[-1, 1]], [constraint], minimize=x)
        assert len(jd.pave(problem, 0.1).inner) == 0
        assert jd.optimize(problem, max_boxes=200).x is None


def test_a_side_that_is_defined_still_does():
    (root,) = jd.solve(jd.Problem([x], [[0, 2]], [x == jd.sqrt(jd.const(2))])).proved
    assert root.contains(np.sqrt(2)).all()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("branch", [jd.sqrt(x), y * jd.sqrt(x), jd.log(x)])
@pytest.mark.parametrize("test", [jd.const(-1, 1), jd.sin(jd.pi) + 1e-30])
def test_cuts_ignore_the_domain_of_a_branch_that_may_not_be_taken(test, branch, sign):
    problem = jd.Problem(
        [x, y], [[-100, 1], [-5, 5]], [sign * jd.where(test <= 0, branch, y) >= -0.3]
    )
    assert problem.contract(method="lp").boxes.contains([-100, sign]).all()
