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


def test_a_combination_without_unknowns_must_still_be_proved():
    """The difference of the first two equations is false by less than doubles can show."""
    a, b = jd.variables("a b")
    shared = jd.sin(a) + jd.sin(b) + a * b + a
    tiny = jd.sin(jd.pi) + jd.const("1e-30")
    found = jd.solve(jd.Problem([a, b], [[0, 2]] * 2, [shared == 1, shared == 1 + tiny, a == b]))
    assert len(found.proved) == 0


def test_probing_keeps_roots_where_a_shared_branch_is_undefined():
    v = jd.variables("v", 5)
    root = jd.sqrt(v[0] * v[1])
    rows = [jd.where(v[0] >= 0, root + jd.exp(root), 2 * a) == k - 6 for k, a in enumerate(v)]
    found = jd.solve(jd.Problem(v, [[-9, -1]] + [[-9, 9]] * 4, [rows[0], v[1] == 2, *rows[2:]]))
    assert found.proved.contains([-3, 2, -2, -1.5, -1]).all() and len(found.proved) == 1
