"""With equalities, `.value` holds the optimum of the problem as written, or says that it does not."""

import itertools
import json
import math
import pickle
import random
from fractions import Fraction

import pytest
from flint import arb

import jitdag as jd
from jitdag.cli import main

x, y, z, t = jd.variables("x y z t")
SQUARE = [[0, 2]] * 2


def assert_exact(result, value, point):
    """Both are balls or exact numbers."""
    assert result.status == "optimal" and result.exact and "exact" not in repr(result)

    def holds(interval, number):
        return not (number < float(interval.lo) or number > float(interval.hi))

    assert holds(result.value, value)
    assert any(all(map(holds, box, point)) for box in result.boxes)
    assert result.witness.width.max() < 1e-9


def test_the_value_holds_the_exact_optimum():
    goal = jd.log(1 + x) + jd.log(1 + y)
    result = jd.optimize(jd.Problem([x, y], SQUARE, [x + y == 1], maximize=goal))
    assert_exact(result, 2 * arb(1.5).log(), [0.5, 0.5])


def test_the_witness_holds_a_point_that_no_double_is():
    result = jd.optimize(jd.Problem([x, y], SQUARE, [x * x == 2, y == x / 3], minimize=x + y))
    root = arb(2).sqrt()
    assert_exact(result, 4 * root / 3, [root, root / 3])
    lo, hi = map(Fraction, result.witness[0].pairs)
    assert lo**2 < 2 < hi**2


@pytest.mark.parametrize("scale", [1e3, 1e6])
def test_an_objective_that_is_sensitive_to_the_tolerance(scale):
    goal = scale * (x + y - 2) + (x - y) ** 2
    assert_exact(jd.optimize(jd.Problem([x, y], SQUARE, [x * y == 1], minimize=goal)), 0, [1, 1])


def test_a_singular_equation():
    assert_exact(jd.optimize(jd.Problem([x], [[-1, 1]], [x * x == 0], minimize=x)), 0, [0])


def test_an_epigraph_with_a_large_price():
    rows = [t == (x - jd.const("0.3")) ** 2]
    result = jd.optimize(
        jd.Problem([x, t], [[0, 1], [-math.inf, math.inf]], rows, minimize=1e4 * t)
    )
    assert_exact(result, 0, [Fraction(3, 10), 0])


def transport(relation):
    v, tenths = jd.variables("v", 4), [jd.const(Fraction(k, 10)) for k in (3, 7, 4, 6)]
    sums = [v[0] + v[1], v[2] + v[3], -v[0] - v[2], -v[1] - v[3]]
    rows = [relation(e, s * b) for e, b, s in zip(sums, tenths, (1, 1, -1, -1), strict=True)]
    return jd.Problem(v, [[0, 9]] * 4, rows, minimize=v[0] + 2 * v[1] + 3 * v[2] + v[3])


PLAN = [Fraction(k, 10) for k in (3, 0, 1, 6)]


def test_equations_that_repeat_each_other():
    assert_exact(jd.optimize(transport(lambda e, b: e == b)), Fraction(6, 5), PLAN)


def test_inequalities_without_an_inside_get_a_point_from_their_tolerance():
    problem = transport(lambda e, b: e <= b)
    assert jd.optimize(problem).x is None
    assert_exact(jd.optimize(problem, ineq_tol=1e-9), Fraction(6, 5), PLAN)


@pytest.mark.parametrize(
    "rows",
    [
        [3 * x + y <= 1, 3 * x + y >= 1],
        [6 * x + 2 * y <= 2, 1 - y <= 3 * x],
        [jd.within(3 * x + y, 1, 5), x + y / 3 <= Fraction(1, 3)],
    ],
)
def test_opposite_inequalities_are_one_equality(rows):
    result = jd.optimize(jd.Problem([x, y], SQUARE, rows, minimize=x * x + y * y))
    assert_exact(result, Fraction(1, 10), [Fraction(3, 10), Fraction(1, 10)])


def test_an_inequality_that_meets_a_bound():
    result = jd.optimize(jd.Problem([x], [["0.1", 1]], [10 * x <= 1], minimize=x))
    assert_exact(result, Fraction(1, 10), [Fraction(1, 10)])


def test_an_answer_that_rests_on_a_tolerance_says_so(capsys, tmp_path):
    result = jd.optimize(jd.Problem([x], [[-1, 1]], [x * x == -1e-9], minimize=x))
    assert result.status == "optimal" and not result.exact and result.witness is None
    assert result.value.contains(-math.sqrt(9e-9))
    result.save(tmp_path / "r")
    for twin in (result, jd.load(tmp_path / "r"), pickle.loads(pickle.dumps(result))):
        assert "eq_tol=1e-08" in repr(twin) and "eq_tol=1e-08" in twin._repr_html_()
    command = ["optimize", "x; x^2 = -1e-9", "x=-1:1"]
    assert main(command) == 0 and "eq_tol=1e-08" in capsys.readouterr().out
    assert main([*command, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["exact"] is False and printed["tolerances"] == {"eq_tol": 1e-8}


def test_the_ampl_protocol_falls_back_on_a_tolerance(tmp_path):
    """Minimise a with a + b <= 0.3, a >= 0.1 and b >= 0.2 as rows."""
    head = (
        "g3 1 1 0\n 2 3 1 0 0\n 0 0\n 0 0\n 0 0 0\n 0 0 0 1\n 0 0 0 0 0\n 4 1\n 0 0\n 0 0 0 0 0\n"
    )
    body = "C0\nn0\nC1\nn0\nC2\nn0\nO0 0\nn0\nr\n1 0.3\n2 0.1\n2 0.2\nb\n0 0 1\n0 0 1\nk1\n2\n"
    rows = "J0 2\n0 1\n1 1\nJ1 1\n0 1\nJ2 1\n1 1\nG0 1\n0 1\n"
    (tmp_path / "m.nl").write_text(head + body + rows)
    assert main([str(tmp_path / "m.nl"), "-AMPL"]) == 0
    written = (tmp_path / "m.sol").read_text()
    assert "ineq_tol=1e-08" in written and written.split()[-1] == "0"
    assert abs(float(written.split()[-5]) - 0.1) < 1e-7


@pytest.mark.parametrize(
    ("goal", "least"),
    [
        (t * jd.log2(t), -1 / (math.e * math.log(2))),
        (jd.log10(t) * t, -1 / (math.e * math.log(10))),
        (t * (jd.log(t) / jd.log(jd.const(3))), -1 / (math.e * math.log(3))),
        (t**2 * jd.log(t), -1 / (2 * math.e)),
        (jd.sqrt(t) * jd.log(t), -2 / math.e),
        (t * jd.log(t**3), -3 / math.e),
        (-t * jd.log(1 / t), -1 / math.e),
        ((1 - t) * jd.log1p(-t), -1 / math.e),
        (-(t - 1) * jd.log(2 - 2 * t), -0.5 / math.e),
        (x * t * jd.log(t), -2 / math.e),
    ],
)
def test_a_power_times_any_logarithm_has_a_bound_at_zero(goal, least):
    result = jd.optimize(jd.Problem([t, x], [[0, 1], [1, 2]], minimize=goal), max_boxes=3000)
    assert (
        result.status == "optimal" and result.value.lo - 1e-15 <= least <= result.value.hi + 1e-15
    )


def test_an_even_power_times_a_logarithm_keeps_its_domain():
    result = jd.optimize(jd.Problem([t], [[-3, -1]], minimize=t**2 * jd.log(t)))
    assert result.status == "infeasible"


@pytest.mark.parametrize("seed", range(25))
def test_a_planted_optimum_on_curved_equations(seed):
    """The objective is a multiple of the equations plus a square, so its exact minimum is 0."""
    rng, v = random.Random(seed), jd.variables("v", 3)
    point = [Fraction(rng.randrange(-20, 20), rng.choice([7, 10, 16])) for _ in v]
    d = [a - p for a, p in zip(v, point, strict=True)]
    rows = [
        d[k] + rng.randint(-2, 2) * d[k + 1] ** 2 + d[2] * d[k] / 9 for k in range(1 + seed % 2)
    ]
    goal = sum(a * a for a in d) + sum(rng.choice([-900, -3, 1, 40]) * row for row in rows)
    bounds = [[p - rng.choice([0, 1, 2]), p + 1] for p in point]
    problem = jd.Problem(v, bounds, [row == 0 for row in rows], minimize=goal)
    assert_exact(jd.optimize(problem, max_boxes=100_000), 0, point)
    stopped = jd.optimize(problem, max_boxes=rng.randrange(4))
    if stopped.exact:
        assert stopped.value.contains(0) and stopped.boxes.contains(point).all(axis=1).any()


@pytest.mark.parametrize("order", list(itertools.permutations([x, y, z])), ids=str)
def test_the_search_without_tolerances_does_not_take_the_first_point_for_feasible(order):
    """Nearly parallel rows are met within `eq_tol` at `x = 1`, and exactly only from 1e8 on."""
    gap, far, scale, best = Fraction(1, 125_000), 10**8, Fraction(1, 10**6), 101 * 10**6
    rows = [
        scale * (x - y / 2 + gap) == 0,
        scale * (y / 2 - (1 + gap / far) * x) + z == 0,
        t == x * x / 3,
    ]
    goal = jd.minimum((x - 1) ** 2, jd.minimum(8e-8, abs(x - best) - 4e-8))
    sides = {x: [0, math.inf], y: [0, math.inf], z: [0, Fraction(1, 10**12)], t: [0, math.inf]}
    start, names = {x: 1, y: 2 + 2 * gap, z: 0, t: 1 / 3}, [*order, t]
    problem = jd.Problem(names, [sides[v] for v in names], rows, goal)
    found = jd.optimize(problem, x0=[start[v] for v in names])
    # There z = scale * gap / 100, which is within its bounds.
    point = {x: best, y: 2 * (best + gap), z: scale * gap / 100, t: Fraction(best**2, 3)}
    assert found.value.lo <= -4e-8
    assert found.boxes.contains([point[v] for v in names]).all(axis=1).any()
