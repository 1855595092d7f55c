import math
import random

import numpy as np
import pytest
from flint import arb
from scipy.optimize import linprog

import jitdag as jd
from jitdag.estimate.relaxation import METHODS
from tests import oracle
from tests.oracle import precise, scaled

x, y, z = XYZ = jd.variables("x y z")
INF = math.inf
RUNNING = jd.Problem(XYZ, [[1, 2], [3, 4], [3, 4]], minimize=(4 * x - y * z) * (x * y + z))


def test_the_lp_bound_of_the_running_example():
    relaxed = RUNNING.relax(center=[2, 4, 4])
    assert relaxed.c.tolist() == [24, -34, -32]
    assert linprog(**relaxed.linprog).fun + relaxed.offset == -120
    assert -120 <= RUNNING.lower_bound() <= RUNNING.lower_bound(method="qp") <= -100
    assert -9 <= RUNNING.upper_bound() <= -6


def test_bounds_converge_on_a_grid():
    bounds = RUNNING.lower_bound(jd.grid(RUNNING.bounds, 4))
    assert bounds.shape == (64,) and -101 < bounds.min() <= -100


def test_a_linear_program_is_its_own_relaxation():
    rows = [0.1 * x + 0.7 * y >= 1, 0.9 * x + 0.2 * y >= 1]
    problem = jd.Problem([x, y], [[0, INF]] * 2, rows, minimize=x + y)
    assert 130 / 61 - 1e-8 < problem.lower_bound() <= 130 / 61 + 1e-15
    most = jd.Problem([x, y], [[0, INF]] * 2, rows, maximize=-x - y)
    assert most.upper_bound() == -problem.lower_bound() and most.lower_bound() == -INF
    assert linprog(**most.relax().linprog).fun == pytest.approx(130 / 61)


def test_a_convex_quadratic_program_is_solved():
    objective = x**2 + y**2 + z**2 + 1.5 * (x * y + y * z + x * z)
    problem = jd.Problem(XYZ, [[-4, 4]] * 3, [x + y + z >= 3], minimize=objective)
    assert problem.lower_bound() < 7 < 7.5 - 1e-6 < problem.lower_bound(method="qp") <= 7.5


def test_a_convex_quadratically_constrained_program_is_solved():
    """The least of `c . x` on `x' A x <= 1` is `-sqrt(c' inv(A) c)`."""
    ellipsoid = x**2 + y**2 + z**2 + 1.5 * (x * y + y * z + x * z) <= 1
    least = -(1.2**0.5)
    problem = jd.Problem(XYZ, [[-4, 4]] * 3, [ellipsoid], minimize=x + y + z)
    assert problem.lower_bound(method="qp") < -2
    assert least - 1e-6 < problem.lower_bound(method="qcqp") <= least
    assert -least <= problem.upper_bound(method="qcqp") < 1e-6 - least
    beyond = jd.Problem(XYZ, [[-4, 4]] * 3, [ellipsoid, x + y + z >= 1.2], minimize=x)
    assert beyond.lower_bound() < INF == beyond.lower_bound(method="qcqp")


def test_infeasibility_is_proved_where_propagation_fails():
    rows = [x + y + z >= 0.01, x - 2 * y + z >= 0, -2 * x + y - 2 * z >= 0]
    problem = jd.Problem(XYZ, [[-9, 9]] * 3, rows, minimize=x * y)
    assert not problem.contract().infeasible
    assert problem.lower_bound() == INF and problem.upper_bound() == -INF
    assert linprog(**problem.relax().linprog).status == 2


@pytest.mark.parametrize("method", METHODS)
def test_empty_and_undefined_problems_relax_to_a_false_row(method):
    undefined = jd.Problem([x], [[-2, -1]], [jd.log(x) <= 0], minimize=x)
    for relaxed in (undefined.relax(method=method), undefined.relax([[INF, -INF]], method=method)):
        assert not relaxed.A_ub.any() and relaxed.b_ub.tolist() == [-1]
    assert undefined.lower_bound([[[INF, -INF]], [[-2, -1]], [[0.5, 2]]]).tolist() == [
        INF,
        INF,
        0.5,
    ]


def test_problems_without_variables_or_objective():
    constant = jd.Problem([], [], minimize=-4)
    assert (
        constant.lower_bound() == constant.lower_bound(method="qp") == constant.relax().offset == -4
    )
    rows = jd.Problem([x, y], [[0, 1]] * 2, [x * y == 0.25]).relax(method="qcqp")
    assert not rows.c.any() and not rows.Q.any() and rows.Q_ub[:, 0, 1].tolist() == [0.5, -0.5]


def test_wrong_multipliers_give_no_wrong_bound(monkeypatch):
    def careless(*args, **options):
        result = linprog(*args, **options)
        result.ineqlin.marginals = rng.normal(size=len(result.ineqlin.marginals))
        result.status = rng.choice([0, 0, 2, 4])
        return result

    rng = np.random.default_rng(0)
    monkeypatch.setattr("scipy.optimize.linprog", careless)
    problem = jd.Problem(XYZ, RUNNING.bounds, [x + y <= 5.5], minimize=RUNNING.objective)
    assert (problem.lower_bound([[[1, 2], [3, 4], [3, 4]]] * 20) <= -100).all()


def test_bad_requests_are_refused():
    with pytest.raises(jd.InputError, match="unknown method"):
        RUNNING.lower_bound(method="sdp")
    with pytest.raises(jd.InputError, match="no objective"):
        jd.Problem([x], [[0, 1]]).lower_bound()
    with pytest.raises(jd.InputError, match="single"):
        RUNNING.relax(jd.grid(RUNNING.bounds, 2))
    with pytest.raises(jd.InputError, match="single"):
        RUNNING.relax(center=np.ones((2, 3)))
    with pytest.raises(TypeError, match="quadratic"):
        _ = RUNNING.relax(method="qp").linprog


def exactly(linear, quadratic, point):
    result = sum(arb(c) * arb(t) for c, t in zip(linear.tolist(), point, strict=True))
    for (i, j), weight in np.ndenumerate(quadratic) if quadratic is not None else ():
        result += arb(float(weight)) * point[i] * point[j]
    return result


def test_random_relaxations_keep_every_feasible_point():
    checked = 0
    for seed in range(scaled(80)):
        rng, memo = random.Random(seed), {}
        trees = [oracle.random_tree(rng, 3, rng.randint(1, 5)) for _ in range(3)]
        e = [oracle.build(tree, XYZ, memo) for tree in trees]
        box = oracle.random_boxes(rng, 3, 1, rng.choice([oracle.KINDS, oracle.BOUNDED]))[0]
        points = [oracle.random_point(rng, box) for _ in range(12)]
        values = [[oracle.value(tree, point) for tree in trees] for point in points]
        defined = [
            (p, v) for p, v in zip(points, values, strict=True) if all(t is not None for t in v)
        ]
        if not defined or not all(abs(t) < 1e300 for t in defined[0][1]):
            continue
        # The first point is feasible, and only just.
        a, b = (float(t.mid()) for t in defined[0][1][:2])
        top, lo, hi = (
            math.nextafter(a, INF),
            math.nextafter(b, -INF),
            b + rng.choice([1e-9, 1]) * abs(b),
        )
        sense = rng.choice([1, -1])
        goal = {"minimize" if sense > 0 else "maximize": e[2]}
        problem = jd.Problem(XYZ, box, [e[0] <= top, jd.within(e[1], lo, hi)], **goal)
        relaxed = problem.relax(
            None, rng.choice([None, *points]), rng.choice(METHODS), seed % 2 == 0
        )
        method = rng.choice(["lp", "qp", "qcqp"])
        least, most = problem.lower_bound(method=method), problem.upper_bound(method=method)
        for point, (first, second, objective) in defined:
            if first <= top and second >= lo and second <= hi:
                checked += 1
                assert oracle.holds((least, most), objective), (seed, point)
                with precise():
                    lower = exactly(relaxed.c, relaxed.Q, point) + relaxed.offset
                    assert not lower > sense * objective, (seed, point)
                    for k, limit in enumerate(relaxed.b_ub.tolist()):
                        curved = None if relaxed.Q_ub is None else relaxed.Q_ub[k]
                        assert not exactly(relaxed.A_ub[k], curved, point) > limit, (seed, point)
    assert checked > 50
