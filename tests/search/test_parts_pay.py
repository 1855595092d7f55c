"""Each presolve step, stage and point source is needed: without it, a search does far more work."""

import itertools
import math
from functools import partial

import numpy as np
import pytest

import jitdag as jd
from jitdag.presolve.combine import SparserEquations
from jitdag.presolve.entropy import Entropy
from jitdag.presolve.epigraph import Epigraph
from jitdag.presolve.horner import HornerForm
from jitdag.presolve.opposites import OppositeInequalities
from jitdag.presolve.parts import SeparateParts
from jitdag.search import race
from jitdag.search.optimize import Optimizer
from jitdag.search.pave import Paver
from jitdag.search.points.axes import AxisMoves
from jitdag.search.points.local_solves import Multistart, Polish
from jitdag.search.points.quasi_newton import QuasiNewton
from jitdag.search.points.sampling import Sampling
from jitdag.search.solve import Solver
from jitdag.search.stages.bucket_elimination import BucketElimination
from jitdag.search.stages.convex_regions import ConvexRegions
from jitdag.search.stages.futility import Futility
from jitdag.search.stages.growth import Growth
from jitdag.search.stages.inner_slabs import InnerSlabs
from jitdag.search.stages.lagrangian import LagrangianBound
from jitdag.search.stages.linear_programs import LinearBound, LinearHull
from jitdag.search.stages.mean_value import MeanValue
from jitdag.search.stages.monotonicity import Monotonicity
from jitdag.search.stages.newton import Newton
from jitdag.search.stages.propagation import Propagation
from jitdag.search.stages.root_proof import RootProof
from jitdag.search.stages.shaving import Probing, Shaving
from jitdag.search.stages.stationarity import Stationarity

from .kit import assert_pays, without

x, y, z, t = jd.variables("x y z t")
LINE = [-math.inf, math.inf]


def cube(n, side, rows=lambda v: [], goal=None, **more):
    v = jd.variables("v", n)
    integers = v if more.get("whole") else ()
    return jd.Problem(v, [side] * n, rows(v), minimize=goal and goal(v), integers=integers)


def linear(v, count, seed=0):
    matrix = np.random.default_rng(seed).integers(-9, 10, (count, len(v))).tolist()
    return [sum(c * a for c, a in zip(row, v, strict=True)) for row in matrix]


def broyden(v):
    padded = [0, *v, 0]
    return [(3 - 2 * a) * a - padded[k] - 2 * padded[k + 2] + 1 for k, a in enumerate(v)]


def cubics(v):
    return [a**3 - 3 * a**2 * v[k - 1] + v[k - 2] + a == k / 3 for k, a in enumerate(v)]


def egg_holder(v):
    return sum(
        -(b + 47) * jd.sin(jd.sqrt(abs(b + a / 2 + 47))) - a * jd.sin(jd.sqrt(abs(a - b - 47)))
        for a, b in itertools.pairwise(v)
    )


def wavy(v):
    return sum(a * a / (k + 1) - jd.cos(6 * a + k) + a * jd.sin(a) for k, a in enumerate(v))


def carried():
    v = jd.variables("v", 6)
    return jd.Problem([t, *v], [LINE] + [[-4, 5]] * 6, [t == wavy(v)], minimize=t)


def contradiction(v):
    rows = linear(v, len(v) - 1)
    return [*(row >= 1 for row in rows), sum(rows) <= len(rows) - 1]


def pairs(v):
    return itertools.combinations(v, 2)


KNAPSACKS = partial(cube, 12, [0, 5], lambda v: [row <= 10 for row in linear(v, 10)])
SPHERE = partial(
    cube, 8, [-3, 4], lambda v: [sum(a**4 for a in v) == 7, sum(map(jd.exp, v)) == 11], lambda v: 0
)
MINIMA = {
    OppositeInequalities: lambda: jd.Problem(
        [x, y],
        [[0, 2]] * 2,
        [x * x + 3 * y**3 <= 1.7, -2 * x * x - 6 * y**3 <= -3.4],
        minimize=x * y - x - y,
    ),
    Entropy: lambda: jd.Problem([t], [[0, 1]], minimize=t * jd.log2(t)),
    Epigraph: carried,
    SeparateParts: lambda: cube(6, [-4, 5], goal=wavy),
    Propagation: lambda: cube(8, [-4, 5], goal=lambda v: sum(map(abs, v)) + jd.sin(sum(v)) ** 2),
    Sampling: lambda: cube(
        8, [-4, 5], goal=lambda v: sum(a * a - 10 * jd.cos(6 * a) for a in v) + jd.sin(sum(v)) ** 2
    ),
    Growth: lambda: jd.Problem([x, y], [LINE] * 2, minimize=x**4 + y**4 - 3 * x * y * y - x * x),
    Monotonicity: lambda: cube(
        6, [1, 2], goal=lambda v: sum(a * b - a * b / (1 + a + b) - a / 3 for a, b in pairs(v))
    ),
    MeanValue: lambda: jd.Problem(
        [x], [[-3, 3]], minimize=x**4 - 4 * x**3 + 6 * x**2 - 4 * x + x * jd.sin(x) / 100
    ),
    Shaving: lambda: cube(
        16,
        [-100, 100],
        lambda v: [*(abs(e) <= 0.01 for e in broyden(v)), jd.cos(sum(v)) >= 0.999],
        sum,
    ),
    Stationarity: lambda: cube(
        4, [-7, 7], goal=lambda v: math.prod(jd.cos(a) + jd.cos(2 * a) / 4 for a in v)
    ),
    LinearHull: lambda: KNAPSACKS(lambda v: linear(v, 1, 1)[0] - sum(a * a for a in v)),
    AxisMoves: lambda: cube(
        8,
        [-40, 40],
        goal=lambda v: sum(abs(a - 3 * k + 7) for k, a in enumerate(v)) * (2 + jd.sin(sum(v)) / 50),
        whole=True,
    ),
    # The constraint always holds, which no interval evaluation of it shows.
    BucketElimination: lambda: cube(
        8, [-512, 512], lambda v: [sum(a * a for a in v) - v[0] * v[1] >= -1], egg_holder
    ),
    ConvexRegions: lambda: cube(
        8,
        [-5, 5],
        goal=lambda v: (
            sum(2 * a * b for a, b in pairs(v)) + sum(4 * a * a + k * a for k, a in enumerate(v))
        ),
    ),
}
#: These stand in for each other, so each is tried without the other.
SPARES = {
    QuasiNewton: (
        LagrangianBound,
        lambda: cube(
            520,
            [-2, 3],
            goal=lambda v: sum(
                (2 * a - b / 2 - math.cos(k)) ** 2 for k, (a, b) in enumerate(itertools.pairwise(v))
            ),
        ),
    ),
    Polish: (Multistart, SPHERE),
    Multistart: (Polish, SPHERE),
    LinearBound: (LinearHull, lambda: KNAPSACKS(lambda v: linear(v, 1, 1)[0], whole=True)),
}
SYSTEMS = {
    SparserEquations: lambda: cube(
        6,
        [-9, 9],
        lambda v: [
            sum(jd.sin(b * c) for b, c in itertools.pairwise(v)) + sum(v) + a**3 == k
            for k, a in enumerate(v)
        ],
    ),
    HornerForm: lambda: jd.Problem(
        [x, y, z],
        [[-50, 50]] * 3,
        [
            x * y * z - x * y - x * z + x == 2,
            y * z * x - y * z + y == 1,
            z * x * x - z * x * y + z == 3,
        ],
    ),
    Probing: lambda: cube(20, [-100, 100], lambda v: [e == 0 for e in broyden(v)]),
    Shaving: lambda: cube(12, [-9, 9], cubics),
    Newton: lambda: cube(6, [-50, 50], lambda v: [e + v[0] ** 2 / 100 == 1 for e in linear(v, 6)]),
    LinearHull: lambda: cube(8, [-50, 50], contradiction),
    Futility: lambda: jd.Problem([x], [[0, 1]], [jd.sin(x) <= 2]),
}
SYSTEMS[Propagation] = SYSTEMS[HornerForm]


pytestmark = pytest.mark.usefixtures("one_thread")


def name(part):
    return part.__name__


@pytest.mark.parametrize("part", MINIMA, ids=name)
def test_a_part_of_the_optimiser_pays(part):
    assert_pays(Optimizer, part, partial(jd.optimize, MINIMA[part]()))


@pytest.mark.parametrize("part", SPARES, ids=name)
def test_a_part_of_the_optimiser_pays_where_its_like_is_missing(part, monkeypatch):
    monkeypatch.setattr(race, "can_lift", lambda system: False)  # nor is there branch and cut
    other, problem = SPARES[part]
    with without(Optimizer, other):
        assert_pays(Optimizer, part, partial(jd.optimize, problem()))


@pytest.mark.parametrize("part", SYSTEMS, ids=name)
def test_a_part_of_the_solver_pays(part):
    assert_pays(Solver, part, partial(jd.solve, SYSTEMS[part]()))


def test_the_solver_proves_roots_of_opposite_inequalities():
    problem = jd.Problem([x], [[0, 2]], [x * x <= 2, 3 * x * x >= 6])
    assert jd.solve(problem).proved.contains(math.sqrt(2)).all()
    with without(Solver, OppositeInequalities):
        assert len(jd.solve(problem).proved) == 0


def test_the_solver_stops_as_soon_as_roots_are_proved():
    run = partial(jd.solve, jd.Problem([x], [[1, 1e5]], [jd.sin(x) == 0]), max_solutions=3)
    first = run()
    with without(Solver, RootProof):
        assert run().stats["work"] > 2 * first.stats["work"]


@pytest.mark.parametrize("part", [HornerForm, InnerSlabs], ids=name)
def test_a_part_of_the_paver_pays(part):
    rows = [sum(x**k * y * (-1) ** k * (k + z) for k in range(1, 7)) <= 0.1]
    assert_pays(Paver, part, partial(jd.pave, jd.Problem([x, y, z], [[-2, 2]] * 3, rows), 0.1), 1.1)
