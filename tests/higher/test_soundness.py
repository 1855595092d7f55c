"""Transformations keep the feasible set where a substitution changes what an operation means."""

import pytest

import jitdag as jd

x, y, z = jd.variables("x y z")


def is_feasible(problem, point):
    return not problem.contract([[value, value] for value in point]).infeasible


@pytest.mark.parametrize("exponent", [2, 3, 1, 0, -2])
def test_a_real_power_takes_no_new_bases_when_its_exponent_becomes_an_integer(exponent):
    bounds, power = [[-3, 3], [-5, 5]], jd.within(x**y, -100, 100)
    eliminated = jd.Problem([x, y], bounds, [y == exponent, power]).eliminate()
    hidden = [y + x + 2 * z == exponent, jd.within(x ** (y + x + 2 * z), -100, 100)]
    cancelled = jd.Problem([x, z, y], [[-3, 3], [0, 0], [-9, 9]], hidden).eliminate()
    stepped = [jd.within(x ** jd.floor(y), -100, 100)]
    rewritten = jd.Problem([x, y], [[-3, 3], [exponent, exponent + 0.5]], stepped).rewrite()
    for problem, rest in ((eliminated, []), (cancelled, [0]), (rewritten, [exponent])):
        assert not is_feasible(problem, [-2, *rest])
        assert is_feasible(problem, [0, *rest]) == (exponent > 0)
        assert is_feasible(problem, [2, *rest])
