"""Norms, cones, products of powers and perspectives in branch and cut: their cuts hold, and they pay."""

import dataclasses
import math
import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import jitdag as jd
from jitdag.graph.node import NUMBER, SUM, topological
from jitdag.lp.sparse import lifted as lifting
from jitdag.lp.sparse.program import Program
from jitdag.search.part import Part

from .planted import cutting_at_once

v = x, y, z, t = jd.variables("x y z t")
THIRD, TENTH = Fraction(1, 3), Fraction(1, 10)
TERMS = {
    "norm": jd.sqrt(2 * (x - y) ** 2 + TENTH * z**2 + (t - 1) ** 2),
    "smoothed norm": jd.sqrt((x - 2) ** 2 + TENTH),
    "root of a form": jd.sqrt(x * x + x * y + 3 * y * y),
    "negative powers": 30 * x**-0.3 / (y + z) / jd.sqrt(t),
    "mean": -(x**0.25) * y**THIRD * (z + t) ** 0.4,
    "whole mean": -(x**0.1) * y**0.9,
    "squares over": (3 * (x - 2) ** 2 + (y - z) ** 2) / (t + y),
    "hull": (t + TENTH) * (x / (t + TENTH) - 3 * jd.log(1 + y / (t + TENTH)) + z),
    "wavy hull": t * jd.sin(x / t + 2),
    "exponentials": jd.log(jd.exp(x - y) + TENTH * jd.exp(z) + 3 * jd.exp(-t) + 2),
    "softplus": jd.log1p(jd.exp(x - 2 * y)),
    "cone": (x - 2) ** 2 + TENTH * (y - z) ** 2 - 3 * t**2,
    "rotated cone": (x - 1) ** 2 + z**2 - THIRD * y * t,
}
EXACT = {"mul": operator.mul, "div": operator.truediv, "pow": operator.pow}
EXACT["logaddexp"] = lambda a, b: mpmath.log(mpmath.exp(a) + mpmath.exp(b))
#: Far more than mpmath's own errors here, and far less than a rounding of a double.
NOISE = 1e-50


def values_at(nodes, point):
    values = dict(zip(v, map(mpmath.mpf, point), strict=True))
    for node in topological(nodes):
        args = [values[arg] for arg in node.args]
        if node.op is SUM or node.op is NUMBER:
            numbers = map(Fraction, node.data if args else [node.data])
            terms = zip(numbers, [mpmath.mpf(1), *args], strict=True)
            values[node] = sum(a * c.numerator / c.denominator for c, a in terms)
        elif hasattr(node.op, "exponent"):
            values[node] = args[0] ** node.op.exponent
        elif args:
            values[node] = (EXACT.get(node.op.name) or getattr(mpmath, node.op.name))(*args)
    return [values[node] for node in nodes]


def holds(pool, r, columns):
    pairs = [(pool.entry[e].tolist(), columns[pool.index[e]]) for e in range(*pool.span[r])]
    middle = sum(a * value for (a, _), value in pairs)
    radius = sum(b * abs(value) for (_, b), value in pairs) + NOISE
    lower, upper = pool.sides[r].tolist()
    return lower <= middle + radius and middle - radius <= upper


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("role", ["objective", "negated", "at most", "at least", "equal"])
@np.errstate(all="ignore")
def test_all_rows_and_cuts_hold_at_the_feasible_points(name, role):
    """In boxes of all sizes, at the program's own point, where its tangents touch, and at others."""
    term, random, cuts = TERMS[name], np.random.default_rng(0), 0
    with mpmath.workprec(250):
        level = 0.0 if "cone" in name else float(values_at([term], [1.5] * 4)[0])
        rows = {"at most": [term <= level], "at least": [term >= level], "equal": [term == level]}
        goal = {"objective": term, "negated": -term}.get(role, 0) + x / 3 - y / 5 + z / 9 + t / 7
        problem = jd.Problem(v, [[0.25, 4]] * 4, rows.get(role, []), goal)
        tolerances = {"eq_tol": 0.25, "ineq_tol": 1e-6 * (len(name) % 2)}
        part = Part(dataclasses.replace(problem._model(), **tolerances))
        system, lifted = part.system, lifting.Lifted(part.system, part.box.outer)
        program = Program(lifted, lifted.ranges(part.whole().boxes)[:, 0])
        nodes = [system.objective if node is None else node for node in lifted._nodes]
        for radius in (9, 9, 2, 1, 0.3, 9, 1e-3):
            sides = np.clip(random.uniform(1, 2, 4) + [[-radius], [radius]], 0.25, 4)
            (node,) = program.nodes(*part.whole(sides).boxes, program.floor)
            if not node.is_empty:
                program.bound(node, np.inf, 8, 0.0)
            own = [np.clip(node.x[:4], *sides)] if node.is_solved else []
            others = [*random.uniform(*sides, (3, 4)), *random.uniform(1, 2, (3, 4)).clip(*sides)]
            for point in own + others:
                activities = values_at([c.expr for c in system.constraints], point)
                pairs = zip(system.constraints, activities, strict=True)
                if all(c.outer[0] <= value <= c.outer[1] for c, value in pairs):
                    columns = values_at(nodes, point)
                    assert not node.is_empty
                    for (lo, hi), value in zip(node.floor.tolist(), columns, strict=True):
                        assert lo - NOISE <= value <= NOISE - hi
                    scratch = np.flatnonzero(program.basis.source == np.arange(program.slots))
                    for r in (*scratch, *range(program.slots, len(program.pool.sides))):
                        assert holds(program.pool, r, columns)
                    cuts += 1 + len(scratch)
    assert cuts or role == "equal"


N = 12
a, b = jd.variables("a", N), jd.variables("b", N)
PAIRS = list(zip(a, b, range(1, N + 1), strict=True))
#: Each model's variables, side, rows and objective, and its least value in closed form.
CONVEX = {
    "norms": (
        a,
        [-9, 9],
        [sum(a) <= N],
        jd.sqrt(sum(u**2 for u in a)) + 2 * jd.sqrt(sum((u - 3) ** 2 for u in a)),
        5 * math.sqrt(N),
    ),
    "defined norms": (
        [*a, *b],
        [-99, 99],
        [sum(a) == 2 * N, *(d == jd.sqrt(u**2 + (a[w - 2] + 1) ** 2) for u, d, w in PAIRS)],
        sum(b),
        N * math.sqrt(13),
    ),
    "cones": (
        [*a, *b],
        [0, 99],
        [sum(a) == 2 * N, *(u**2 + (a[w - 2] + 1) ** 2 <= d**2 for u, d, w in PAIRS)],
        sum(b),
        N * math.sqrt(13),
    ),
    "rotated cones": (
        [*a, *b],
        [0, 99],
        [sum(a) <= N, *(u * d >= (a[w - 2] - 3) ** 2 for u, d, w in PAIRS)],
        sum(b),
        4 * N,
    ),
    "bound on a product": (a, [0.01, 99], [math.prod(u**0.5 for u in a) >= 64], sum(a), 2 * N),
    "negative powers": (a, [0.01, 99], [], 4 * math.prod(u**-0.25 for u in a) + sum(a), 4 + N),
    "means": (
        [*a, *b],
        [0.01, 99],
        [sum(a) <= N, sum(b) <= 16 * N],
        -sum(u**0.5 * d**0.25 for u, d, _ in PAIRS),
        -2 * N,
    ),
    "squares over": (
        [*a, *b],
        [0.01, 99],
        [sum(a) >= N, sum(b) <= 2 * N],
        sum(u**2 / d for u, d, _ in PAIRS),
        N / 2,
    ),
    "hulls": (
        [*a, *b],
        [0.01, 99],
        [sum(a) <= N, sum(b) <= N],
        -sum(d * jd.log(1 + u / d) for u, d, _ in PAIRS),
        -N * math.log(2),
    ),
    "exponentials": (
        a,
        [-20, 30],
        [sum(a) >= N],
        sum(jd.log(jd.exp(u) + jd.exp(2 * a[w - 2] - 1) + math.e) for u, _, w in PAIRS),
        N * (1 + math.log(3)),
    ),
}


@pytest.mark.parametrize("name", CONVEX)
@pytest.mark.usefixtures("one_thread")
def test_a_convex_model_needs_next_to_no_branching(name):
    variables, side, rows, goal, least = CONVEX[name]
    with cutting_at_once():
        problem = jd.Problem(variables, [side] * len(variables), rows, goal)
        found = jd.optimize(problem, rtol=1e-4, max_boxes=4)
    assert found.status == "optimal"
    assert found.value.lo - 1e-8 <= least <= found.value.hi + 1e-8


def test_wide_powers_with_small_weights_are_within_the_simplex_methods_reach():
    goal = sum(u + u**5 / 1e12 for u in a)
    with cutting_at_once():
        problem = jd.Problem(a, [[0, 4000]] * N, [sum(a) >= 2000 * N], goal)
        found = jd.optimize(problem, rtol=1e-4, max_boxes=4)
    assert found.status == "optimal" and found.value.contains(34_000 * N)


def test_free_variables_are_bounded_through_their_residuals():
    random, residuals = np.random.default_rng(0), jd.variables("r", 40)
    matrix, data = random.uniform(-3, 3, (40, N)), random.uniform(-5, 5, 40)
    rows = list(np.array(residuals) + matrix @ np.array(a) - data)
    goal, least = sum(r**2 for r in residuals), np.linalg.lstsq(matrix, data)[1][0]
    problem = jd.Problem([*residuals, *a], [[None, None]] * (40 + N), [e == 0 for e in rows], goal)
    found = jd.optimize(problem, max_boxes=50)
    assert found.status == "optimal" and found.value.lo - 1e-9 <= least <= found.value.hi + 1e-9


def test_a_long_sum_that_many_terms_share_is_bounded_once_and_not_multiplied_out(monkeypatch):
    whole, bounded, least_of = sum(a), [], lifting.Sides._least_of
    goal = sum(u * whole + jd.exp(u) * whole + u**2 / whole for u in a)
    part = Part(jd.Problem(a, [[1, 2]] * N, [], goal)._model())
    system, sides = part.system, part.box.outer
    monkeypatch.setattr(
        lifting.Sides, "_least_of", lambda self, base: bounded.append(base) or least_of(self, base)
    )
    monkeypatch.setattr(jd.Expr, "__mul__", None)
    lifting.Lifted(system, sides)
    assert len(bounded) == len(set(bounded)) > N
