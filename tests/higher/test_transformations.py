import itertools
import math
import pickle
import random

import numpy as np
import pytest

import jitdag as jd
from jitdag.graph.node import VARIABLE, topological
from tests import oracle
from tests.oracle import holds, scaled

x1, x2, x3 = X = jd.variables("x1 x2 x3")
INF = math.inf


def variables_in(expr):
    return [node for node in topological([expr]) if node.op is VARIABLE]


def pairs(intervals):
    return np.stack([intervals.lo, intervals.hi], axis=-1).tolist()


def k1(box):
    return jd.Problem([x1, x2], box, minimize=x1**2 - x1**2 * x2**2 + x2**2)


def k2():
    common = x1**3 + x2**2 + 1
    equations = [x1**3 + x1**2 * x2 + x2**2 + 1 == 0, common - 3 * x1**2 * x2 == 0]
    return jd.Problem([x1, x2], [[-2, 0], [-1, 1]], equations)


B = [[0.5, 1], [-1, -0.5]]


def test_kearfotts_derivative_code_list():
    v3, v4 = x1**2, x2**2
    v5, v8, v11 = v4 * v3, 2 * x1, 2 * x2
    rows = [v3, v4, v5, v3 - v5, v3 - v5 + v4, v8, v8 * v4, v8 - v8 * v4, v11, v3 * v11]
    rows += [-(v3 * v11), v11 - v3 * v11]
    expected = [
        [0.25, 1],
        [0.25, 1],
        [0.0625, 1],
        [-0.75, 0.9375],
        [-0.5, 1.9375],
        [1, 2],
        [0.25, 2],
    ]
    expected += [[-1, 1.75], [-2, -1], [-2, -0.25], [0.25, 2], [-1.75, 1]]
    assert pairs(jd.Function(rows, [x1, x2]).range(B)) == expected
    f = jd.Function(k1(B).objective, [x1, x2])
    partials = f.derivative()
    assert jd.Interval([-1, -1.75], [1.75, 1]).contains(partials.range(B)).all()
    assert {v3, v4} <= set(topological(partials.exprs))


def test_propagation_on_the_gradient_of_k1():
    stationary = k1(B).stationary()
    first = jd.Problem([x1, x2], B, stationary.constraints[:1]).contract().boxes
    assert jd.Interval([0.5, -1], [1, -0.7071067811865]).contains(first).all()
    assert first.contains([0.5, -1]).all() and first.contains([1, -1]).all()
    assert stationary.contract(upper_bound=0).infeasible
    both = stationary.contract().boxes
    assert both.contains([1, -1]).all() and (both.width < 1e-6).all()


def test_stationary_points_lie_in_the_objectives_domain():
    problem = jd.Problem([x1], [[-5, 5]], minimize=jd.log(x1) + x1).stationary()
    assert jd.Problem([x1], [[-5, 5]], problem.constraints).contract().infeasible


@pytest.mark.parametrize("exprs", [None, [x1**2 * x2, x1**3 + x2**2]])
def test_kearfotts_change_of_variables(exprs):
    lifted = k2().lift(exprs)
    assert len(lifted.variables) == len(lifted.constraints) == 4
    contracted = lifted.contract()
    at_probe = jd.Function(list(lifted.definitions.values()), [x1, x2])([2, 3]).tolist()
    assert dict(zip(at_probe, pairs(contracted.boxes[2:]), strict=True)) == {
        12: [0, 0],
        17: [-1, -1],
    }
    assert contracted.boxes[:2].contains([-1, 0]).all() and (contracted.boxes.width < 1e-12).all()
    assert all(len(variables_in(c.expr)) == 1 for c in lifted.constraints[:2])


def test_lifting_a_shifted_variable_leaves_its_other_uses():
    problem = jd.Problem([x1, x2], [[0, 1]] * 2, [x1 + x2 <= 1], minimize=(1e17 - x1) ** 2)
    lifted = problem.lift(1e17 - x1)
    assert repr(lifted.objective) == "t1**2" and repr(lifted.constraints[0]) == "x1 + x2 <= 1"


def r2():
    s = x1 * x2 + x2 * x3 + x2
    constraints = [x1**2 + x2**2 + s == 0, jd.within(jd.exp(s + jd.sqrt(x3)), -1, 1)]
    objective = (4 * x1 - x2 * x3) * (x1 * x2 + x3)
    return jd.Problem(X, [[0, INF], [0, INF], [-1, 8]], constraints, minimize=objective)


def test_the_ternary_form_of_r2():
    form = r2().ternary()
    assert form.objective is form.variables[-1]
    values = jd.Function(list(form.definitions.values()), X)([2, 3, 5])
    assert sorted(values) == sorted([15, 6, 11, 21, 24, -7, -77])
    assert pairs(form.contract().boxes[:3]) == [[0, 0]] * 3


def test_elimination_moves_bounds_to_the_value():
    problem = jd.Problem(X, [[0, 3], [0, 3], [1, 2]], [2 * x3 == x1 * x2], maximize=x3 + x1)
    smaller = pickle.loads(pickle.dumps(problem.eliminate()))
    assert [v.name for v in smaller.variables] == ["x1", "x2"] and smaller.maximizes
    (constraint,) = smaller.constraints
    assert constraint.outer == (1, 2)
    found = jd.Function([constraint.expr, smaller.definitions[x3], smaller.objective], [x1, x2])
    assert found([3, 1]).tolist() == [1.5, 1.5, 4.5]


def test_elimination_solves_a_linear_system():
    equations = [x1 + x2 + x3 == 6, x1 - x2 + 2 * x3 == 5, 3 * x1 + x2 - x3 == 2]
    solved = jd.Problem(X, [[-INF, INF]] * 3, equations).eliminate()
    assert solved.variables == () and solved.constraints == ()
    assert [repr(solved.definitions[v]) for v in X] == ["1", "2", "3"]
    assert jd.Problem(X, [[0, 2]] * 3, equations).eliminate().contract().infeasible


def test_elimination_keeps_integers_and_domains():
    problem = jd.Problem([x1, x2], [[-4, 4], [-INF, INF]], [x2 == jd.sqrt(x1)])
    assert pairs(problem.eliminate().contract().boxes) == [[0, 4]]
    whole = jd.Problem([x1, x2], [[0, 4]] * 2, [x2 == jd.sqrt(x1)], integers=[x2])
    assert len(whole.eliminate().variables) == 2


def test_long_chains_are_transformed():
    v = jd.variables("v", 3000)
    problem = jd.Problem(
        v, [[-1, 1]] * 3000, [b == jd.sin(a) for a, b in itertools.pairwise(v)], sum(v)
    )
    assert len(problem.eliminate().variables) == 1
    assert len(problem.ternary().variables) == 2 * 3000 - 1


@pytest.mark.parametrize(
    ("expr", "box", "expected"),
    [
        (jd.log(x1 * x2), [1, 2], jd.log(x1) + jd.log(x2)),
        (jd.log(x1 * x2), [-2, -1], jd.log(-x1) + jd.log(-x2)),
        (jd.log(x1 * x2), [-1, 2], None),
        (jd.log2(x1 / x2), [1, 2], jd.log2(x1) - jd.log2(x2)),
        (jd.log(x1**3), [1, 2], 3 * jd.log(x1)),
        (jd.exp(jd.log(x1)), [1, 2], x1),
        (jd.exp(jd.log(x1)), [0, 2], None),
        (jd.exp(x1) / jd.exp(x2), [-1, 2], jd.exp(x1 - x2)),
        (jd.sqrt(x1) ** 2, [0, 2], x1),
        (jd.sqrt(x1) ** 2, [-1, 2], None),
        (jd.sqrt(x1**2), [-1, 2], abs(x1)),
        (abs(x1) + x1 / x1 + 0 * jd.log(-x2), [-2, -1], 1 - x1),
        (x1 / x1, [0, 1], None),
        (jd.maximum(x1 + 5, jd.sqrt(x2)), [-1, 1], x1 + 5 + 0 * jd.sqrt(x2)),
        (jd.where(x1 <= 0, jd.log(-x1), jd.floor(x2)), [1, 1.5], jd.const(1)),
    ],
)
def test_rewrites_apply_only_where_the_domain_allows(expr, box, expected):
    rewritten = jd.Problem([x1, x2], [box, box], minimize=expr).rewrite().objective
    assert repr(rewritten) == repr(expr if expected is None else expected)


def test_bad_requests_are_refused():
    problem = jd.Problem([x1], [[-1, 1]], [jd.where(x1 > 0, jd.log(x1), 0) <= 0])
    for exprs, cause in ([[jd.log(x1)], "undefined"], [x2**2, "unknown"]):
        with pytest.raises(jd.InputError, match=cause):
            problem.lift(exprs)
    with pytest.raises(jd.InputError, match="no objective"):
        problem.stationary()


def may_be_feasible(problem, point):
    """And the objective's range, at a point of the variables that may be an `Interval`."""
    roots = [c.expr for c in problem.constraints] + [problem.objective]
    values = jd.Function(roots, problem.variables).range(point)
    sides = np.array([c.outer for c in problem.constraints]).reshape(-1, 2)
    met = ~(values[:-1] & jd.Interval(sides[:, 0], sides[:, 1])).is_empty
    return met.all() and not (point & problem.bounds).is_empty.any(), values[-1]


def test_random_problems_stay_equivalent():
    """Feasible points and their values are kept; points that miss by a margin stay out."""
    kept = refused = 0
    for seed in range(scaled(120)):
        rng, n, memo = random.Random(seed), 4, {}
        v = jd.variables("v", n + 1)
        operations = rng.choice([oracle.ALL, [*oracle.PIECEWISE, "log", "exp", *oracle.ALGEBRAIC]])
        trees = [oracle.random_tree(rng, n, rng.randint(1, 7), operations) for _ in range(3)]
        trees[2] = trees[2] + trees[0] * oracle.var(n)
        e = [oracle.build(tree, v, memo) for tree in trees]
        box = [*oracle.random_boxes(rng, n, 1, ["wide", "landmarks"])[0].tolist(), [-3, 3]]
        problem = jd.Problem(v, box, [e[0] <= 1, 2 * v[n] == e[1]], minimize=e[2])
        inner = [node for node in topological(e) if node.args and not node.is_constant]
        forms = [problem.ternary(), problem.eliminate(), problem.rewrite(), problem.lift()]
        forms.append(problem.lift([node for node in inner if node.is_total][::2]))
        if all(node.is_total for node in inner) or "where" not in repr(trees):
            assert all(len(variables_in(c.expr)) <= 3 for c in forms[0].constraints), seed
        for _ in range(3):
            point = oracle.random_point(rng, box[:n])
            first, second = (oracle.value(tree, point) for tree in trees[:2])
            if first is None or second is None or not abs(second) < 1e6:
                continue
            with oracle.precise():
                last, middle = second / 2, float(second.mid()) / 2
            full = jd.Interval([*point, middle - 1e-9], [*point, middle + 1e-9])
            value, inside = oracle.value(trees[2], [*point, last]), first < 1 and abs(last) < 3
            for form in forms:
                lifted = [form.definitions.get(x, x) for x in form.variables]
                possible, objective = may_be_feasible(form, jd.Function(lifted, v).range(full))
                if inside and value is not None:
                    kept += 1
                    assert possible and holds(objective, value), (seed, point, form)
                elif not may_be_feasible(problem, full)[0] and (first > 1.001 or abs(last) > 3.001):
                    refused += 1
                    assert not possible or "const(" in repr(form), (seed, point, form)
    assert kept > 100 and refused > 100


@pytest.mark.parametrize(
    "goal",
    [
        jd.hypot(x1, x2) + x1 / 2,
        jd.sqrt(x1**4) + x2**2,
        jd.sqrt(x1**2 + x2**2),
        jd.sqrt(abs(x1)) + abs(x2) ** 0.3,
        jd.cbrt(x1**3) - x1 + x1**2 + x2**2,
        jd.acos(1 - x1**2) + jd.acosh(1 + x2**2),
        x1 + 0 * jd.sqrt(x1) + x2**2,
        jd.where(x1 >= 0.5, 1 + jd.sqrt(x1 - 0.5), jd.hypot(x1, x2)),
    ],
    ids=str,
)
def test_a_minimiser_stays_stationary_where_the_chain_rule_fails(goal):
    equations = jd.Problem([x1, x2], [[-1, 1]] * 2, minimize=goal).stationary().constraints
    residuals = jd.Function([equation.expr for equation in equations], [x1, x2])
    assert residuals.range([[0, 0], [0, 0]]).contains(0).all()
    assert not residuals.range([[0.25, 0.25], [0.25, 0.25]]).contains(0).any()


@pytest.mark.parametrize("goal", [jd.hypot(x1, x2) + 2 * x1, jd.sqrt(x1**4) + x2])
def test_a_kink_is_not_stationary_on_a_slope(goal):
    assert jd.Problem([x1, x2], [[0, 0]] * 2, minimize=goal).stationary().contract().infeasible


def test_stationary_points_away_from_steep_ones_are_proved():
    """Those of `cos(sqrt(x))` are the squares of the multiples of pi."""
    x = jd.variable("x")
    found = jd.solve(jd.Problem([x], [[1, 900]], minimize=jd.cos(jd.sqrt(x))).stationary())
    assert np.allclose(np.sort(found.proved.mid[:, 0]), (np.arange(1, 10) * np.pi) ** 2)
