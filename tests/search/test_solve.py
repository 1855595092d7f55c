"""`solve`: known roots, hard cases, and random systems with planted roots."""

import csv
import itertools
import math
import os
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import jitdag as jd
from jitdag.presolve.combine import sparser

x, y, z = jd.variables("x y z")
LINE = [-math.inf, math.inf]


def holders(boxes, point):
    """The boxes that hold a point of mpmath numbers or fractions."""
    return [
        k
        for k, (lo, hi) in enumerate(zip(boxes.lo.tolist(), boxes.hi.tolist(), strict=True))
        if all(a <= p <= b for a, p, b in zip(lo, point, hi, strict=True))
    ]


def solved(variables, bounds, constraints, **options):
    result = jd.solve(jd.Problem(variables, bounds, constraints), time_limit=60, **options)
    assert result.status == "complete" and result.pending.shape == (0, len(variables))
    assert not result.proved.is_empty.any() and not result.undecided.is_empty.any()
    return result


def assert_proves_exactly(result, roots):
    assert sorted(k for root in roots for k in holders(result.proved, root)) == list(
        range(len(roots))
    )
    assert len(result.proved) == len(roots)
    assert (result.proved.width <= 1e-9 * np.maximum(1, np.abs(result.proved.mid))).all()


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workprec(200):
        yield


def test_empty_values_end_a_box():
    result = solved([x, y], [LINE, [1.5, 1.6]], [x == 1, jd.asin(y) == x])
    assert len(result.proved) == len(result.undecided) == 0


@pytest.mark.parametrize("equation", [x + 0 / x == 0, x / x + x == 1])
def test_a_root_outside_the_domain_is_not_proved(equation):
    result = solved([x], [[-1, 1]], [equation])
    assert len(result.proved) == 0 and (result.undecided.width < 1e-6).all()


def test_poles_are_not_roots():
    result = solved([x], [[-1, 10]], [jd.tan(x) == 0])
    assert_proves_exactly(result, [[k * mpmath.pi] for k in range(4)])


def test_a_jump_does_not_fool_newton():
    result = solved([x], [[-5, 5]], [x + jd.sign(x) == 0])
    assert holders(result.undecided, [0]) and len(result.undecided) == 1
    assert len(solved([x], [[-5, 5]], [x + 2 * jd.floor(x) == 2]).proved) == 0


def test_a_kink_does_not_fool_newton():
    result = solved([x], [[-2, 2]], [jd.maximum(x, -x) + 1 == 0])
    assert len(result.proved) == len(result.undecided) == 0
    assert_proves_exactly(solved([x], [[-2, 2]], [abs(x) + 3 * x == 0]), [[0]])


def test_a_centre_outside_the_domain():
    assert_proves_exactly(solved([x], [[-3, 1]], [jd.sqrt(x) == 0.5]), [[0.25]])


def test_roots_on_cuts_are_reported_once():
    equations = [jd.cos(x) * jd.sin(y) == 0, jd.sin(x) * jd.cos(y) == 0]
    halves = [(j, k) for j in range(-3, 4) for k in range(-3, 4) if (j + k) % 2 == 0]
    roots = [[j * mpmath.pi / 2, k * mpmath.pi / 2] for j, k in halves]
    assert len(roots) == 25
    assert_proves_exactly(solved([x, y], [[-5, 5]] * 2, equations), roots)
    quarters = jd.grid([[-5, 5]] * 2, 2)
    assert_proves_exactly(solved([x, y], [[-5, 5]] * 2, equations, boxes=quarters), roots)


def test_an_ill_conditioned_root_is_proved_from_a_box_narrower_than_the_rounding_errors():
    gap = Fraction(1, 10**7)
    system = [x + y == 20_000, x + (1 + gap) * y == 20_000 + 10_000 * gap]
    problem = jd.Problem([x, y], [[0, 1e5]] * 2, system)
    result = jd.solve(problem, boxes=[[10_000, 10_000]] * 2)
    assert holders(result.proved, [10_000, 10_000]) and len(result.undecided) == 0


def test_a_root_on_the_border_is_kept():
    g = x
    for _ in range(5):
        g = 4 * g * (1 - g)
    result = solved([x], [[0, 1]], [g == x])
    angles = [mpmath.mpf(k) / 31 for k in range(1, 16)] + [mpmath.mpf(k) / 33 for k in range(1, 17)]
    assert_proves_exactly(result, [[mpmath.sin(mpmath.pi * t) ** 2] for t in angles])
    assert len(result.undecided) == 1 and holders(result.undecided, [0])


def test_a_root_with_an_infinite_derivative_is_kept():
    result = solved([x, y], [[-10, 10]] * 2, [x == 1, y == jd.asin(x)])
    assert holders(result.undecided, [1, mpmath.pi / 2]) and len(result.undecided) == 1


@pytest.mark.parametrize(
    ("expr", "roots"),
    [((x**2 - 1) ** 4 * (x**2 - 2) ** 4, [-(2**0.5), -1, 1, 2**0.5]), (jd.sin(x) - x, [0])],
)
def test_multiple_roots_give_one_small_cluster_each(expr, roots):
    result = solved([x], [[-10, 10]], [expr == 0])
    assert len(result.proved) == 0 and len(result.undecided) == len(roots)
    assert np.abs(np.sort(result.undecided.mid[:, 0]) - roots).max() < 1e-6
    assert result.undecided.width.max() < 1e-6


def test_a_multiple_root_that_rounding_blurs_is_one_cluster():
    result = solved([x], [[-10, 10]], [x**4 - 4 * x**3 + 6 * x**2 - 4 * x + 1 == 0])
    assert len(result.proved) == 0 and len(result.undecided) == 1
    assert holders(result.undecided, [1]) and result.undecided.width.max() < 1e-2


def test_a_continuum_is_covered_closely():
    result = solved([x, y], [[-1, 1]] * 2, [x * y == 0])
    assert len(result.proved) == 0 and len(result.undecided) <= 32
    for t in np.linspace(-1, 1, 401):
        assert holders(result.undecided, [t, 0]) and holders(result.undecided, [0, t])
    assert result.undecided.width.prod(axis=1).sum() < 1
    circle = solved([x, y], [[-2, 2]] * 2, [x**2 + y**2 == 1], eps=1e-3)
    assert len(circle.proved) == 0 and circle.undecided.width.prod(axis=1).sum() < 1
    assert all(holders(circle.undecided, [mpmath.cos(k), mpmath.sin(k)]) for k in range(100))


def test_unbounded_boxes():
    assert_proves_exactly(solved([x], [LINE], [x**2 - x == 0]), [[0], [1]])
    assert len(solved([x], [[1, math.inf]], [1 / x == 0]).proved) == 0
    circles = [x**2 + y**2 == 25, (x - 6) ** 2 + y**2 == 25]
    assert_proves_exactly(solved([x, y], [LINE] * 2, circles), [[3, 4], [3, -4]])


@pytest.mark.parametrize(
    ("expr", "roots"),
    [
        (x**3 - 2 * x**2 - x + 2, [-1, 1, 2]),
        (jd.exp(x) - jd.exp(2 * x) + 2, [math.log(2)]),
        (jd.exp(-(x**2)) - 2 * jd.exp(-2 * x**2), [-(math.log(2) ** 0.5), math.log(2) ** 0.5]),
    ],
)
def test_overflow_and_underflow_leave_tails_and_end(expr, roots):
    result = solved([x], [LINE], [expr == 0])
    assert np.sort(result.proved.mid[:, 0]) == pytest.approx(roots)
    assert len(result.undecided) <= 2 and not holders(result.undecided, [10])


def test_fixed_unused_and_no_variables():
    assert_proves_exactly(solved([x, y], [[-9, 9], [2, 2]], [x * x * y == 8]), [[-2, 2], [2, 2]])
    unused = solved([x, y], [[0, 9], [3, 5]], [x * x == 4])
    assert len(unused.proved) == 0 and holders(unused.undecided, [2, 3.7])
    assert len(solved([], [], [jd.const(1) <= 2]).proved) == 1
    assert len(solved([], [], [jd.const(3) <= 2]).proved) == 0
    assert solved([x], [[0, 1]], []).undecided.lo.tolist() == [[0]]
    empty = solved([x, y], [[0, 9], [math.inf, -math.inf]], [x == 1])
    assert len(empty.proved) == len(empty.undecided) == 0


def test_decimal_constants_keep_a_consistent_system_feasible():
    equations = [jd.parse(text) for text in ("x = 0.7", "y = 0.0647", "z = 0.6353", "y + z = x")]
    result = solved([x, y, z], [[0, 1]] * 3, equations)
    point = [Fraction(text) for text in ("0.7", "0.0647", "0.6353")]
    assert holders(result.undecided, point) + holders(result.proved, point)


def test_inequalities_select_roots():
    system = [x**2 + y**2 == 25, x * y == 12]
    assert_proves_exactly(solved([x, y], [[-9, 9]] * 2, [*system, x >= y]), [[4, 3], [-3, -4]])
    touching = solved([x, y], [[-9, 9]] * 2, [*system, jd.sqrt(x - 4) <= 1])
    assert len(touching.proved) == 0 and holders(touching.undecided, [4, 3])
    assert len(solved([x], [[-9, 9]], [x**3 == 8, x > 2]).proved) == 0


def test_more_equations_than_variables_are_never_proved_by_a_square_part():
    near_miss = solved([x], [[0, 9]], [x * x == 2, x**3 == 2 * jd.sqrt(2) + Fraction(1, 10**30)])
    assert len(near_miss.proved) == 0
    result = solved([x, y], [[-9, 9]] * 2, [x**2 + y**2 == 25, x * y == 12, x - y == 1])
    assert len(result.undecided) == 2 and holders(result.undecided, [-3, -4])


def test_integer_variables():
    triples = jd.Problem(
        [x, y, z], [[1, 30]] * 3, [x**2 + y**2 == z**2, x <= y], integers=[x, y, z]
    )
    expected = [
        t
        for t in itertools.product(range(1, 31), repeat=3)
        if t[0] ** 2 + t[1] ** 2 == t[2] ** 2 and t[0] <= t[1]
    ]
    assert_proves_exactly(jd.solve(triples), expected)
    mixed = jd.solve(jd.Problem([x, y], [[0, 2.1], [-0.5, 7.5]], [x * x == y + 1], integers=[y]))
    assert_proves_exactly(mixed, [[mpmath.sqrt(k + 1), k] for k in range(4)])


def test_an_uncertain_constant_thickens_a_root():
    result = solved([x], [[0, 9]], [x * x == jd.const(3, 5)])
    for square in (3, 4, 5):
        assert holders(result.proved, [mpmath.sqrt(square)]) + holders(
            result.undecided, [mpmath.sqrt(square)]
        )


def test_stopping_at_the_first_solution_and_going_on():
    problem = jd.Problem([x], [[1, 100_000]], [jd.sin(x) + jd.sin(3 * x) / 9 == 0])
    first = jd.solve(problem, max_solutions=1)
    assert first.status == "solution_limit" and 1 <= len(first.proved) < 31830
    assert len(first.proved) + len(jd.solve(problem, boxes=first.pending).proved) == 31830


def planted_system(rng):
    """Equations whose solutions are exactly known: a triangular system behind two mixing matrices."""
    n = rng.randint(1, 4)
    v = jd.variables("v", n)

    def unimodular():
        matrix = np.eye(n, dtype=int).astype(object)
        for _ in range(2 * n * (n > 1)):
            i, j = rng.sample(range(n), 2)
            matrix[i] += rng.choice([-1, 1]) * matrix[j]
        return matrix

    change = unimodular()
    u = change @ np.array(v, object)
    values = [
        rng.sample([Fraction(k, 6) for k in range(-12, 13)], rng.randint(1, 3)) for _ in range(n)
    ]
    positive = [1, 2 + jd.sin(3 * v[0]), jd.exp(v[-1] / 4), 1 + abs(v[0]), jd.sqrt(1 + v[-1] ** 2)]
    factors = [math.prod(u[i] - r for r in values[i]) * rng.choice(positive) for i in range(n)]
    inverse = np.rint(np.linalg.inv(change.astype(float))).astype(int).astype(object)
    roots = [list(inverse @ np.array(point, object)) for point in itertools.product(*values)]
    return v, [e == 0 for e in unimodular() @ np.array(factors, object)], roots


@pytest.mark.parametrize("seed", range(25 * int(os.environ.get("JITDAG_TEST_SCALE", "1"))))
def test_planted_roots_are_never_lost_and_no_false_one_is_proved(seed):
    rng = random.Random(seed)
    v, equations, roots = planted_system(rng)
    edge = rng.choice([2, 3.3, 5])
    problem = jd.Problem(v, [[-edge, edge]] * len(v), equations)
    for budget in (rng.randint(0, 300), 30_000):
        result = jd.solve(problem, max_boxes=budget)
        inside = [root for root in roots if max(map(abs, root)) <= edge]
        proved = [k for root in inside for k in holders(result.proved, root)]
        assert sorted(proved) == list(range(len(result.proved)))
        assert all(
            any(holders(b, root) for b in (result.proved, result.undecided, result.pending))
            for root in inside
        )
        if result.status == "complete":
            assert len(proved) == sum(max(map(abs, root)) < edge for root in inside)


def test_combined_equations_cancel_shared_terms():
    a, b = jd.exp(x), jd.sin(y)
    given = [a + b + x * y + z == 1, 2 * a + 2 * b + 2 * x * y + x == Fraction(1, 3)]
    first, second = sparser(given)
    assert second is given[1]
    f = jd.Function(first.expr, [x, y, z])
    assert f.range([[6, 6], [-50, 50], [0, 0]]).contains(Fraction(-23, 6))
    assert f.range([[6, 6], [-50, 50], [0, 0]]).width < 1e-14


@pytest.mark.parametrize("eps", [0, -1, math.nan, "small", [1e-3] * 3])
def test_a_bad_eps_is_refused(eps):
    with pytest.raises(jd.InputError, match="eps"):
        jd.solve(jd.Problem([x], [[0, 1]], [x == 0]), eps)


def test_the_corpus_has_the_recorded_roots(data_dir):
    folder = data_dir / "minibex" / "solve"
    with open(folder / "reference.csv") as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if row["status"] == "finished" and row["unknown"] == "0"
        ]
    assert len(rows) > 20
    for row in rows:
        result = jd.solve(jd.read(folder / row["file"]), time_limit=120)
        found = result.status, len(result.proved), len(result.undecided)
        assert found == ("complete", int(row["certified"]), 0), row["file"]
