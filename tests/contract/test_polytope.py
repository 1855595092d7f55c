"""The linear relaxation inside searches: it keeps every feasible point, and it is tight."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

import jitdag as jd
from jitdag.graph.dag import Dag
from jitdag.lp.polytope import MAX_COLUMNS, Polytope

from .. import oracle

INF = math.inf


def polytope(variables, constraints, objective=None):
    dag = Dag([e for e, _ in constraints] + ([] if objective is None else [objective]))
    goal = None if objective is None else dag.roots[-1]
    return Polytope(variables, dag.roots[: len(constraints)], [b for _, b in constraints], goal)


def contracted(relaxation, box, rounds=1):
    lo, hi = np.array([box], float).transpose(2, 0, 1).copy()
    for _ in range(rounds):
        if not relaxation.contract(lo, hi)[0]:
            return None
    return np.stack([lo[0], hi[0]], axis=1)


def doubles_round(ball):
    with oracle.precise():
        lo, hi = float(ball.lower()), float(ball.upper())
        return (
            lo if ball >= lo and lo < INF else math.nextafter(lo, -INF),
            hi if ball <= hi and hi > -INF else math.nextafter(hi, INF),
        )


@pytest.mark.parametrize("kinds", [oracle.BOUNDED, oracle.KINDS], ids=["bounded", "any"])
def test_a_planted_point_is_kept(kinds):
    kept = narrowed = 0
    for seed in range(oracle.scaled(400)):
        rng = random.Random(seed)
        n = rng.randint(1, 4)
        variables = jd.variables("x", n)
        trees = [oracle.random_tree(rng, n, rng.randint(1, 7)) for _ in range(rng.randint(1, 4))]
        if seed % 3 == 0:  # a shared term, which becomes a column
            trees = [tree + trees[0] for tree in trees]
        memo = {}
        exprs = [oracle.build(tree, variables, memo) for tree in trees]
        for box in oracle.random_boxes(rng, n, 4, kinds):
            point = oracle.random_point(rng, box)
            values = [oracle.value(tree, point) for tree in trees]
            if any(value is None or not value.is_finite() for value in values):
                continue
            ends = [doubles_round(value) for value in values]
            sides = [rng.choice([(lo, hi), (lo, hi), (-INF, hi), (lo, INF)]) for lo, hi in ends]
            constraints = list(zip(exprs, sides, strict=True))
            if seed % 2:
                relaxation = polytope(variables, constraints[:-1], exprs[-1])
                result = contracted(relaxation, [*box, sides[-1]], rounds=3)
            else:
                result = contracted(polytope(variables, constraints), box, rounds=3)
            assert result is not None, (seed, trees, box, point)
            assert (result[:n, 0] <= point).all() and (point <= result[:n, 1]).all(), (seed, trees)
            assert seed % 2 == 0 or oracle.holds(result[n], values[-1]), (seed, trees, box)
            kept, narrowed = kept + 1, narrowed + (result[:n] != box).any()
    assert narrowed > kept // 5 > 50


@pytest.mark.parametrize("seed", range(20))
def test_linear_constraints_give_the_hull_that_highs_finds(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 12), rng.integers(1, 20)
    a, inside = rng.normal(size=(m, n)), rng.uniform(-1, 1, n)
    b = a @ inside + rng.uniform(0.01, 0.3, m)
    x = jd.variables("x", n)
    rows = [
        (sum(c * v for c, v in zip(row, x, strict=True)), (-INF, s))
        for row, s in zip(a, b, strict=True)
    ]
    cost = rng.normal(size=n)
    relaxation = polytope(x, rows, sum(c * v for c, v in zip(cost, x, strict=True)))
    result = contracted(relaxation, [[-2, 2]] * n + [[-INF, INF]])
    assert result[n, 0] == pytest.approx(linprog(cost, a, b, bounds=(-2, 2)).fun, abs=1e-7)
    result = contracted(polytope(x, rows), [[-2, 2]] * n, rounds=2)
    for j, side in np.ndindex(n, 2):
        best = linprog((1 - 2 * side) * np.eye(n)[j], a, b, bounds=(-2, 2)).x[j]
        assert -1e-7 <= (1 - 2 * side) * (best - result[j, side]) <= 0.1


def test_exact_solutions_of_badly_scaled_equations_are_kept():
    rng = random.Random(1)
    for _ in range(60):
        n = rng.randint(2, 6)
        x, sizes = jd.variables("x", n), [10.0 ** rng.randint(-9, 8) for _ in range(n)]
        point = [size * rng.uniform(-1, 1) for size in sizes]
        rows = []
        for _ in range(n):
            row = [Fraction(rng.randint(-99, 99), 7) / Fraction(size) for size in sizes]
            level = sum(c * Fraction(p) for c, p in zip(row, point, strict=True))
            rows.append((sum(c * v for c, v in zip(row, x, strict=True)) - level, (0.0, 0.0)))
        result = contracted(polytope(x, rows), [[-s, s] for s in sizes], rounds=4)
        assert (result[:, 0] <= point).all() and (point <= result[:, 1]).all()
        assert ((result[:, 1] - result[:, 0]) / sizes).max() < 1e-9


def test_infeasibility_that_propagation_misses_is_proved():
    x, y, z = jd.variables("x y z")
    rows = [(x - y, (1e-6, INF)), (y - z, (0.0, INF)), (z - x, (0.0, INF))]
    assert contracted(polytope([x, y, z], rows), [[-100, 100]] * 3) is None


def test_sides_that_are_unbounded_one_way_are_bounded():
    x, y = jd.variables("x y")
    rows = [(2 * x - y, (-INF, 1.0)), (2 * y - x, (-INF, 1.0))]
    result = contracted(polytope([x, y], rows), [[0, INF]] * 2, rounds=2)
    assert (result[:, 1] >= 1).all() and (result[:, 1] < 1.0001).all()


def test_a_shared_term_is_one_unknown():
    x, y = jd.variables("x y")
    term = jd.sin(x * y)
    rows = [(term + x, (0.0, 0.0)), (term - x, (0.5, 0.5))]
    result = contracted(polytope([x, y], rows), [[-9, 9]] * 2)
    assert result[0] == pytest.approx([-0.25, -0.25])


def test_the_gap_of_the_objective_falls_as_the_square_of_the_width():
    x, y = jd.variables("x y")
    relaxation = polytope([x, y], [], jd.exp(x) - x + y * y - x * y / (2 + y) + jd.cos(x) * x * x)
    gaps = [
        1 - contracted(relaxation, [[-r, 2 * r], [-3 * r, r], [-INF, INF]])[2, 0]
        for r in (1e-2, 1e-3, 1e-4)
    ]
    assert 0 < gaps[2] < gaps[1] / 50 < gaps[0] / 2500


def test_results_do_not_depend_on_the_batch():
    x, y, z = jd.variables("x y z")
    rows = [(x * y + jd.exp(z), (1.0, 2.0)), (x**2 - y / (3 + z), (0.0, 0.5))]
    relaxation, boxes = polytope([x, y, z], rows), jd.grid([[-2, 2]] * 3, 5)
    lo, hi = boxes.lo.copy(), boxes.hi.copy()
    alive = relaxation.contract(lo, hi)
    assert 0 < alive.sum() < len(alive)
    for k in range(len(alive)):
        alone = contracted(relaxation, np.stack([boxes.lo[k], boxes.hi[k]], axis=1))
        assert (alone is not None) == alive[k]
        assert alone is None or (alone == np.stack([lo[k], hi[k]], axis=1)).all()


def test_a_model_past_the_limit_is_left_alone():
    x = jd.variables("x", MAX_COLUMNS + 1)
    relaxation = polytope(x, [(sum(x), (-INF, 0.5))])
    assert not relaxation.usable
    assert (contracted(relaxation, [[0, 1]] * len(x)) == [0, 1]).all()
