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


def test_a_large_quadratic_form_gets_bounds_without_a_dense_factor():
    n = 200
    v = jd.variables("v", n)
    objective = sum(u**2 - u for u in v) + sum(v[k - 1] * v[k] for k in range(n)) / 2
    problem = jd.Problem(v, [[-math.inf, math.inf]] * n, minimize=objective)
    result = jd.optimize(problem, max_boxes=4)
    # It is convex and cyclic, so every variable is 1/3 at the minimum.
    assert -math.inf < result.value.lo <= -n / 6 <= result.value.hi
    assert ((result.boxes.lo <= 1 / 3) & (result.boxes.hi > 1 / 3 - 1e-9)).all(axis=1).any()


def test_a_starting_point_counts_also_without_time_for_local_solves():
    problem = jd.Problem([x, y], [[-5, 5]] * 2, minimize=(x - 1) ** 2 + (y - 2) ** 4)
    result = jd.optimize(problem, time_limit=0, x0=[3, 3])
    assert result.x.tolist() == [3, 3]
    assert result.value.lo <= 0 and result.value.hi == 5
