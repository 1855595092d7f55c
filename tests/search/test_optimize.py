"""`optimize` on problems whose answers are known."""

import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.optimize

import jitdag as jd

INF = math.inf
x, y, z = jd.variables("x y z")
CAMEL = (4 - Fraction(21, 10) * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2


def solved(*arguments, **options):
    return jd.optimize(jd.Problem(*arguments, **options), time_limit=60)


def holds(result, point, slack=0.0):
    boxes, point = result.boxes, np.array(point, float)
    return bool(((boxes.lo - slack <= point) & (point <= boxes.hi + slack)).all(axis=1).any())


def check(result, value, *optimisers, slack=0.0):
    lo, hi = float(result.value.lo), float(result.value.hi)
    assert result.status == "optimal" and len(result.pending) == 0
    assert lo - slack <= value <= hi + slack
    assert hi - lo <= max(1e-7, 1e-6 * min(abs(lo), abs(hi)))
    assert all(holds(result, point, 1e-14 + slack) for point in optimisers)


def test_the_running_example():
    result = solved([x, y, z], [[1, 2], [3, 4], [3, 4]], minimize=(4 * x - y * z) * (x * y + z))
    check(result, -100, [1.5, 4, 4])
    assert result.x == pytest.approx([1.5, 4, 4], abs=1e-2) and result.boxes.width.max() < 0.05


def test_both_minimisers_of_the_camel_are_kept_apart():
    def camel(a, b):
        return (4 - mpmath.mpf("2.1") * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2

    with mpmath.workdps(40):
        gradient = [lambda a, b, k=k: mpmath.diff(camel, (a, b), k) for k in ((1, 0), (0, 1))]
        a, b = mpmath.findroot(gradient, (0.09, -0.71))
        result = solved([x, y], [[-3, 3], [-2, 2]], minimize=CAMEL)
        check(result, camel(a, b), [a, b], [-a, -b])
    assert result.boxes.width.max() < 0.01


def test_a_zeroth_power_is_one_at_zero_too():
    check(solved([x], [[-1, 1]], minimize=x**0 + x**1), 0, [-1])


def test_a_constant_objective():
    check(solved([], [], minimize=-4), -4)
    check(solved([x], [[2, 3]], minimize=-4), -4, [2], [3])
    assert solved([x], [[2, 3]], minimize=jd.log(jd.const(-1))).status == "infeasible"
    assert solved([x], [[2, 3]], [jd.pi <= 3], minimize=x).status == "infeasible"


def test_fixed_and_unused_variables():
    result = solved([x, y, z], [[-100, 100], [1, 1], [5, INF]], [x <= 0], minimize=(x - y) ** 2)
    check(result, 1, [0, 1, 5], [0, 1, 1e300])
    assert result.x[1] == 1 and result.x[2] >= 5
    with pytest.raises(ValueError):
        jd.Problem([x, y], [[0, 1], [5, 3]], minimize=x)
    assert solved([x, y], [[0, 1], [0.2, 0.8]], minimize=x, integers=[y]).status == "infeasible"


def test_a_maximum_has_its_own_sign_and_a_range_has_two_sides():
    row = [jd.within(x * y, 1, 2)]
    check(solved([x, y], [[0, 4]] * 2, row, maximize=3 - (x + y)), 1, [1, 1])
    check(solved([x, y], [[0, 4]] * 2, row, maximize=x + y), 4.5, [4, 0.5], [0.5, 4])


def test_a_pole_is_unresolved_and_not_infeasible():
    result = solved([x], [[-1, 1]], minimize=1 / x)
    assert result.status == "unresolved" and result.value.lo == -INF and result.value.hi < -1e100


def test_no_feasible_point_beside_a_pole():
    result = solved([x], [[-1, 1]], [x**2 <= 0], minimize=1 / x)
    assert result.status == "infeasible" and result.x is None
    assert result.value.is_empty and result.boxes.shape == (0, 1)


def test_the_point_lies_in_the_box():
    result = solved([x], [[-1, 1]], [x <= 0], minimize=x)
    check(result, -1, [-1])
    assert -1 <= result.x[0] <= -1 + 1e-6


@pytest.mark.parametrize(
    "objective", [x, x + y**2, x * y, -jd.exp(x) + y, 1 / (x - y), jd.log(x * x + y * y)], ids=str
)
def test_an_unbounded_objective_ends(objective):
    result = solved([x, y], [[-INF, INF]] * 2, minimize=objective)
    assert result.status == "unresolved" and result.value.lo == -INF and result.value.hi < -100


def test_an_infimum_that_is_not_attained():
    check(solved([x], [[1, INF]], minimize=1 / x), 0)
    result = solved([x], [[-1, 1]], [x > 0], minimize=x)
    check(result, 0)
    assert result.x[0] > 0


def test_none_found_is_not_infeasible():
    result = jd.optimize(jd.Problem([x], [[0, 2]], [x**2 == 2], minimize=x), eq_tol=0)
    assert result.status == "unresolved" and result.x is None
    assert Fraction(float(result.value.lo)) ** 2 < 2 and result.value.hi == INF


def test_an_uncertain_constant_ends_with_all_its_values():
    result = solved(
        [x, y],
        [[-2, 2]] * 2,
        minimize=(x - y) ** 2 + (x - 1) ** 2 * jd.exp(y) + jd.const(1, 2) * jd.cosh(y - 1),
    )
    assert (
        result.status == "unresolved"
        and 0.99 < result.value.lo <= 1
        and 2 <= result.value.hi < 2.01
    )


def test_equalities_hold_to_their_tolerance_in_exact_arithmetic():
    problem = jd.Problem([x, y], [[-INF, INF]] * 2, [x**2 + y**2 == 2], minimize=x + y)
    for tolerance in (1e-2, 1e-8, 1e-13):
        result = jd.optimize(problem, eq_tol=tolerance)
        check(result, -math.sqrt(2 * (2 + tolerance)), slack=1e-15)
        a, b = map(Fraction, result.x)
        assert abs(a * a + b * b - 2) <= tolerance and a + b <= float(result.value.hi)


@pytest.mark.parametrize(
    "objective, value, optimisers",
    [
        (abs(x - 0.3) + abs(x + y), 0, [[0.3, -0.3]]),
        (jd.maximum(x + y, jd.maximum(-x, -y)), 0, [[0, 0]]),
        (jd.floor(x + y) + (x - y) ** 2, -4, [[-2, -2], [-1.75, -1.75]]),
        (jd.sign(x) ** 2 + (x - y) ** 2, 0, [[0, 0]]),
        (jd.where(x <= 0.5, 1 + y * y, jd.sqrt(x - 0.5) * y), -math.sqrt(6), [[2, -2]]),
        (jd.sqrt(x + y - 1) + (x - y) ** 2, 0, [[0.5, 0.5]]),
        (x * jd.log(x) + y * jd.log(y) + (x - y) ** 2, -2 / math.e, [[1 / math.e] * 2]),
    ],
    ids=str,
)
def test_kinks_jumps_and_borders_of_domains(objective, value, optimisers):
    check(solved([x, y], [[-2, 2]] * 2, minimize=objective), value, *optimisers, slack=1e-15)


@pytest.mark.parametrize("seed", range(12))
def test_integers_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    q, c, a = (rng.integers(-3, 4, shape).tolist() for shape in ((4, 4), 4, 4))

    def goal(v):
        return sum(q[i][j] * v[i] * v[j] for i, j in np.ndindex(4, 4)) + c[0] * v[0] ** 3

    def row(v):
        return sum(k * t for k, t in zip(a, v, strict=True)) + c[1] * v[1] * v[2]

    v = jd.variables("v", 4)
    limit = (lambda e: e == 1) if seed % 2 else (lambda e: e <= -2)
    points = [p for p in itertools.product(range(-3, 5), repeat=4) if limit(row(p))]
    result = solved(v, [[-3.5, 4.2]] * 4, [limit(row(v))], minimize=goal(v), integers=v)
    best = min(map(goal, points))
    check(result, best, *(p for p in points if goal(p) == best))
    assert tuple(result.x) in points


def test_a_fixed_charge():
    on = jd.variable("on")
    rows, cost = [x <= 10 * on, x + y >= 3], 2 * on + x / 2 + y**2
    result = solved([x, y, on], [[0, INF], [0, INF], [0, 1]], rows, minimize=cost, integers=[on])
    check(result, 3.4375, [2.75, 0.25, 1])
    assert result.x[2] == 1


def test_separate_parts_multiply_their_minimisers():
    v = jd.variables("v", 5)
    result = solved(v, [[-2, 2]] * 5, minimize=sum((t**2 - 1) ** 2 for t in v[1:]) + jd.exp(v[0]))
    check(
        result, math.exp(-2), *([-2, *p] for p in itertools.product((-1, 1), repeat=4)), slack=1e-16
    )
    assert len(result.boxes) == 16


def test_too_many_minimisers_are_covered_by_fewer_boxes():
    v = jd.variables("v", 300)
    result = solved(v, [[-2, 2]] * 300, minimize=sum(t**4 - 2 * t**2 for t in v) + 300)
    check(result, 0, *np.random.default_rng(0).choice([-1, 1], (20, 300)))
    assert len(result.boxes) <= 1024 and result.stats["boxes"] < 5000


@pytest.mark.parametrize(
    "outer, value",
    [
        (lambda s: jd.exp(s / 8), math.exp(-2)),
        (lambda s: -1 / (s + 100), -1 / 84),
        (lambda s: jd.pi * jd.sqrt(s + 200) - 1, math.pi * math.sqrt(184) - 1),
        (lambda s: (s + 200) ** 2, 184**2),
    ],
)
def test_a_sum_under_a_monotone_function_is_separated(outer, value):
    v = jd.variables("v", 16)
    inner = sum((t + k / 8) ** 4 - 2 * (t + k / 8) ** 2 for k, t in enumerate(v))
    result = solved(v, [[-1.2 - k / 8, 1.2 - k / 8] for k in range(16)], minimize=outer(inner))
    check(result, value, 1 - np.arange(16) / 8, -1 - np.arange(16) / 8, slack=1e-14)
    assert result.stats["boxes"] < 20_000


def test_a_sum_under_another_function_is_not():
    box = [[0, 2]] * 2
    check(solved([x, y], box, minimize=(x**2 + y**2 - 1) ** 2), 0, [1, 0], [0, 1])
    check(solved([x, y], box, minimize=jd.floor(x + y)), 0, [0, 0], [0.5, 0.25])
    check(solved([x, y], box, minimize=jd.sqrt(x + y - 1)), 0, [1, 0], [0.5, 0.5])


def test_one_infeasible_part_ends_the_search():
    rows = [z**2 + jd.sin(3 * z) <= -0.9]
    assert solved([x, y, z], [[-3, 3]] * 3, rows, minimize=CAMEL + z).status == "infeasible"


def test_a_known_point_is_used():
    needle = -jd.exp(-1e12 * ((x - 0.123) ** 2 + (y - 0.456) ** 2)) * (2 + jd.sin(x * y))
    for guess, x0 in (
        ([0.123, 0.456], None),
        (None, [0.123, 0.456]),
        (None, [[9, 9], [0.123, 0.456]]),
    ):
        problem = jd.Problem([x, y], [[-1, 1]] * 2, minimize=needle, guess=guess)
        result = jd.optimize(problem, max_boxes=0, x0=x0)
        assert result.status == "box_limit" and result.value.hi < -2 and len(result.pending) == 1


def test_an_infeasible_known_point_does_not_count():
    problem = jd.Problem([x, y], [[-1, 1]] * 2, [x * y >= 0.25], minimize=x**2 + y**2)
    check(jd.optimize(problem, x0=[0, math.nan]), 0.5, [0.5, 0.5], [-0.5, -0.5])


@pytest.mark.parametrize(
    "options, word",
    [
        ({"rtol": -1}, "rtol"),
        ({"atol": math.nan}, "atol"),
        ({"eq_tol": "small"}, "eq_tol"),
        ({"x0": [1, 2, 3]}, "x0"),
        ({"x0": "ab"}, "x0"),
        ({"x0": [INF, 0]}, "x0"),
    ],
)
def test_bad_options_are_named(options, word):
    with pytest.raises(jd.InputError, match=word):
        jd.optimize(jd.Problem([x, y], [[0, 1]] * 2, minimize=x), **options)


def test_an_objective_is_needed():
    with pytest.raises(jd.InputError, match="no objective"):
        jd.optimize(jd.Problem([x], [[0, 1]], [x <= 0]))
    with pytest.raises(TypeError, match="Problem"):
        jd.optimize(x)


@pytest.mark.parametrize(
    "objective, value, point",
    [
        (x**4 - 2 * x**2 + y * y, -1, [-1, 0]),
        (x**4 + y**4 - 4 * x * y, -2, [1, 1]),
        (x * x - x * y + y * y - 3 * x, -3, [2, 1]),
        (100 * (y - x**2) ** 2 + (1 - x) ** 2, 0, [1, 1]),
    ],
    ids=str,
)
def test_polynomials_on_the_whole_plane(objective, value, point):
    check(solved([x, y], [[-INF, INF]] * 2, minimize=objective), value, point)


def test_an_odd_polynomial_bounds_its_variable_on_one_side():
    check(solved([x], [[-INF, INF]], [x**3 - 4 * x <= 0], maximize=x), 2, [2])
    check(solved([x], [[-3, INF]], minimize=x**3 - 3 * x * x), -54, [-3])
    assert solved([x], [[-INF, INF]], [x**3 - 4 * x <= 0], minimize=x).value.lo == -INF
    assert solved([x, y], [[-INF, INF]] * 2, minimize=x * x + y * y - 3 * x * y).value.lo == -INF


@pytest.mark.parametrize(
    "term, least",
    [
        (lambda t: t * jd.log(t), -math.log(2)),
        (lambda t: 3 * t * (jd.log(t) + 1), 3 - 3 * math.log(2)),
        (lambda t: t * jd.log(t / 4), -math.log(8)),
        (lambda t: t * jd.log(t / (1 + x + y)), -math.log(4)),
    ],
)
def test_entropy_down_to_zero(term, least):
    result = solved([x, y], [[0, 1]] * 2, [x + y == 1], minimize=term(x) + term(y))
    check(result, least, [0.5, 0.5], slack=1e-7)


def test_least_squares_without_bounds():
    rng, v = np.random.default_rng(0), jd.variables("v", 6)
    a, b = rng.integers(-9, 10, (10, 6)), rng.integers(-9, 10, 10)
    point, (residual,), *_ = np.linalg.lstsq(a, b, rcond=None)
    objective = sum((row @ np.array(v) - level) ** 2 for row, level in zip(a, b, strict=True))
    check(solved(v, [[-INF, INF]] * 6, minimize=objective), residual, point, slack=1e-10)


@pytest.mark.parametrize("relation", ["==", ">=", "max"])
def test_a_variable_that_only_carries_the_objective(relation):
    v, t = jd.variables("v", 12), jd.variable("t")
    f = sum((u - k / 7) ** 4 - 2 * (u - k / 7) ** 2 for k, u in enumerate(v))
    rows = [3 * t >= f] if relation == ">=" else [3 * t == f]
    goal = {"maximize": -t} if relation == "max" else {"minimize": t}
    result = solved([t, *v], [[-INF, INF]] + [[-3, 3]] * 12, rows, **goal)
    least = -4 - (relation != ">=") * 1e-8 / 3
    check(
        result,
        -least if relation == "max" else least,
        [least, *(np.arange(12) / 7 + 1)],
        slack=1e-14,
    )
    carried, *rest = map(Fraction, result.x)
    shifted = [u - Fraction(k / 7) for k, u in enumerate(rest)]
    excess = 3 * carried - sum(u**4 - 2 * u**2 for u in shifted)
    assert excess >= 0 if relation == ">=" else abs(excess) <= 1e-8
    assert result.value.contains(-result.x[0] if relation == "max" else result.x[0])


def test_a_carrier_keeps_a_bound_that_binds():
    check(solved([x, y], [[-2, 2], [1, 9]], [y >= x * x], minimize=y), 1, [-1, 1], [0, 1])
    check(solved([x, y], [[-2, 2], [-9, 1]], [y >= x * x], minimize=y - 9 * x), -8, [1, 1])


def test_a_convex_problem_needs_few_boxes():
    rng, v = np.random.default_rng(0), jd.variables("v", 14)
    a, point = rng.integers(-3, 4, (14, 14)), rng.integers(-2, 3, 14)
    q = a @ a.T + np.eye(14, dtype=int)
    objective = np.array(v) @ q @ np.array(v) - 2 * (q @ point) @ np.array(v)
    result = solved(v, [[-5, 5]] * 14, minimize=objective)
    check(result, -point @ q @ point, point)
    assert result.stats["boxes"] < 20_000 and result.boxes.width.max() < 0.01


def test_a_convex_problem_with_a_constraint():
    v = jd.variables("v", 15)
    result = solved(v, [[-3, 3]] * 15, [sum(v) >= 0], minimize=sum(map(jd.exp, v)))
    check(result, 15, np.zeros(15))


def test_a_long_chain_against_dynamic_programming():
    # Each term is least at whole numbers, so the chain's minimum is found by a table.
    rng, v = np.random.default_rng(3), jd.variables("v", 14)
    weights, whole = rng.integers(-4, 5, (13, 3)).tolist(), range(-2, 3)

    def term(k, a, b):
        return weights[k][0] * a * b + weights[k][1] * a * a * b + weights[k][2] * b

    least = dict.fromkeys(whole, 0)
    for k in range(13):
        least = {b: min(least[a] + term(k, a, b) for a in whole) for b in whole}
    objective = sum(term(k, v[k], v[k + 1]) for k in range(13))
    objective += 40 * sum(abs(jd.sin(jd.pi * u)) for u in v)
    check(solved(v, [[-2, 2]] * 14, minimize=objective), min(least.values()))


def test_a_linear_program_with_free_variables():
    v, rng = jd.variables("v", 11), np.random.default_rng(0)
    a, b = rng.normal(size=(30, 10)), rng.normal(size=30)
    rows = np.block([[-np.ones((30, 1)), a], [-np.ones((30, 1)), -a]]), np.r_[b, -b]
    best = scipy.optimize.linprog(np.eye(11)[0], *rows, bounds=(None, None))
    constraints = [row @ np.array(v) <= level for row, level in zip(*rows, strict=True)]
    check(solved(v, [[-INF, INF]] * 11, constraints, minimize=v[0]), best.fun, best.x, slack=1e-9)


def test_an_exponential_outgrows_a_line():
    least = 2 - 2 * math.log(2)
    check(solved([x], [[-INF, INF]], minimize=jd.exp(x) - 2 * x), least, [math.log(2)], slack=1e-15)


def test_tolerances_of_zero_end():
    problem = jd.Problem([x, y], [[-2, 2]] * 2, [x * x + y * y <= 1], minimize=x + y)
    result = jd.optimize(problem, rtol=0, atol=0, time_limit=60)
    assert result.status == "unresolved" and result.value.width < 1e-12
    assert Fraction(float(result.value.lo)) ** 2 > 2 > Fraction(float(result.value.hi)) ** 2


def test_a_strict_inequality_on_integers():
    result = solved([x, y], [[0, 9]] * 2, [x + y < 7, x * y > 6], maximize=x - y, integers=[x, y])
    check(result, 2, [4, 2])
    assert solved([x], [[0, 9]], [x > 3, x < 4], minimize=x, integers=[x]).status == "infeasible"
