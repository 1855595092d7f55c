"""Problems with known answers at the edges of what the optimiser's theorems assume."""

import math

import jitdag as jd

x, y, t = jd.variables("x y t")


def test_an_equation_of_odd_degree_is_bounded_by_one_of_its_sides():
    result = jd.optimize(jd.Problem([x], [[0, math.inf]], [x**2 - x**3 == -4], minimize=x))
    assert result.status == "optimal"
    assert 2 - 1e-5 < result.value.lo <= result.value.hi < 2 + 1e-8
    rows = [x * y - x**3 - y**3 == -8]
    result = jd.optimize(jd.Problem([x, y], [[0, math.inf]] * 2, rows, minimize=x))
    assert result.status == "optimal"
    assert result.value.lo <= 0 <= result.value.hi


def test_only_the_carriers_whose_bounds_never_bind_are_substituted():
    rows = [t >= x**2, y >= (x - 1) ** 2]
    problem = jd.Problem([x, y, t], [[-2, 2], [-99, 99], [1, 99]], rows, minimize=t + y)
    result = jd.optimize(problem)
    assert result.status == "optimal"
    assert result.value.lo <= 1 <= result.value.hi
    assert result.x[2] >= 1
