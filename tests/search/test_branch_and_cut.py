"""Branch and cut: each row holds at known points in exact arithmetic, and each part of it pays."""

import dataclasses
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from jitdag.graph.node import NUMBER, SUM, topological
from jitdag.lp.sparse import lifted as lifting
from jitdag.lp.sparse.pool import extended, scratch_pool
from jitdag.lp.sparse.program import Program
from jitdag.lp.sparse.rounding import rounded
from jitdag.search import race
from jitdag.search.cutting import root, splitting
from jitdag.search.cutting.heuristics import Heuristics
from jitdag.search.cutting.relaxation import Relaxation
from jitdag.search.optimize import Optimizer
from jitdag.search.part import Part
from jitdag.search.points.sparse_solves import NonlinearDive
from jitdag.search.points.tabu import Tabu
from jitdag.search.stages.lagrangian import LagrangianBound

from .kit import assert_pays
from .planted import Planted, check, cutting_at_once

LOOSE = {"rtol": 1e-4, "atol": 1e-6, "eq_tol": 1e-6, "ineq_tol": 1e-6}


def exact_columns(lifted, point):
    """The value of each column at a point, in fractions."""
    system = lifted.system
    nodes = [system.objective if node is None else node for node in lifted._nodes]
    values = dict(zip(system.variables, point, strict=True))
    for node in topological(nodes):
        args = [values[arg] for arg in node.args]
        if node.op is SUM:
            values[node] = sum(Fraction(c) * a for c, a in zip(node.data, [1, *args], strict=True))
        elif node.op is NUMBER:
            values[node] = Fraction(node.data)
        elif args:
            values[node] = Fraction(abs(args[0]) if node.op.name == "abs" else node.op.fold(*args))
    return [values[node] for node in nodes]


def holds(pool, r, columns):
    entries = range(*pool.span[r])
    middle = sum(Fraction(pool.entry[e, 0]) * columns[pool.index[e]] for e in entries)
    radius = sum(Fraction(pool.entry[e, 1]) * abs(columns[pool.index[e]]) for e in entries)
    return float(pool.sides[r, 0]) <= middle + radius and middle - radius <= float(pool.sides[r, 1])


def inside(floor, columns):
    return all(lo <= v <= -hi for (lo, hi), v in zip(floor.tolist(), columns, strict=True))


@pytest.mark.parametrize("is_planted", [True, False])
def test_every_row_and_every_narrowing_keeps_the_optimisers(is_planted, monkeypatch):
    """After each program: the pool's rows hold, and so do the box's cuts and bounds if it held one."""
    bound, seen, known = Program.bound, {"pool": 0, "scratch": 0}, {}

    def checked(self, node, *args):
        if self not in known:
            order = [int(str(x).strip("x[]")) for x in self.lifted.system.variables]
            points = ([x[k] for k in order] for x in case.optimisers[:3])
            known[self] = [exact_columns(self.lifted, x) for x in points], set()
        points, done = known[self]
        held = [columns for columns in points if inside(node.floor, columns)]
        bound(self, node, *args)
        for r, row in enumerate(self.rows):
            if (key := (row.entries.tobytes(), row.upper)) not in done:
                done.add(key)
                assert all(holds(self.pool, self.slots + r, columns) for columns in points)
                seen["pool"] += r >= len(self.lifted.rows)
        for columns in held:
            assert not node.is_empty and inside(node.floor, columns)
            for slot in np.flatnonzero(self.basis.source == np.arange(self.slots)):
                assert holds(self.pool, slot, columns)
                seen["scratch"] += 1

    monkeypatch.setattr(Program, "bound", checked)
    # Without presolve, so that the variables stay the planted ones.
    monkeypatch.setattr(Optimizer, "kit", dataclasses.replace(Optimizer.kit, presolve=()))
    for seed in range(12):
        case = Planted(seed, n=10 if is_planted else 6, is_planted=is_planted)
        check(case, 0.0 if seed % 2 else 1e-6, max_boxes=3, rtol=1e-4)
    assert seen["pool"] > 10 and seen["scratch"] > 30


def test_rounding_any_multipliers_keeps_every_feasible_point():
    random, count = np.random.default_rng(0), 0
    for seed in range(12):
        case = Planted(
            seed, n=5, is_planted=False, kinds=["linear", "linear", "quotient", "product"]
        )
        part = Part(dataclasses.replace(case.problem()._model(), eq_tol=0.0))
        lifted = lifting.Lifted(part.system, part.box.outer)
        program = Program(lifted, lifted.ranges(part.whole().boxes)[:, 0])
        points = [exact_columns(lifted, x) for x in case.points[:40]]
        rows = program.slots + np.arange(1, len(lifted.rows))
        for _ in range(25):
            y = random.integers(-9, 10, len(rows)) / random.choice([3, 7, 10])
            x = random.uniform(program.floor[:, 0], -program.floor[:, 1] + 1e-9)
            if cut := rounded(program, program.floor, x, rows, y, np.ones(len(rows), bool)):
                assert all(holds(extended(scratch_pool(0), [cut]), 0, point) for point in points)
                count += 1
    assert count > 100


def test_tangents_of_transcendental_terms_keep_a_known_optimum():
    x, b = jd.variables("x", 6), jd.variables("b", 6)
    gains = [Fraction(k + 3, 2) for k in range(6)]
    goal = sum(1.25 * b[k] + x[k] - gains[k] * jd.log(1 + x[k]) for k in range(6))
    rows = [x[k] <= 50 * b[k] for k in range(6)] + [sum(jd.exp(x[k] / 9) for k in range(6)) <= 99]
    problem = jd.Problem([*x, *b], [[0, 50]] * 6 + [[0, 1]] * 6, rows, goal, integers=b)
    least = sum(min(0.25 + g - g * math.log(g), 0) for g in map(float, gains))
    with cutting_at_once():
        found = jd.optimize(problem)
    assert found.status == "optimal" and found.value.lo - 1e-12 <= least <= found.value.hi + 1e-12


def test_a_constant_may_be_a_factor_of_one_term_and_a_column_of_its_own():
    x, y = jd.variables("x y")
    root_2 = jd.sqrt(jd.const(2))
    with cutting_at_once():
        found = jd.optimize(
            jd.Problem([x, y], [[0, 3]] * 2, [x * y >= 1], abs(root_2 * x - root_2) + y)
        )
    assert found.status == "optimal" and found.value.contains(1)


def test_an_even_sum_is_never_odd():
    x = jd.variables("x", 4)
    row = 2 * x[0] + 4 * x[1] - 6 * x[2] + 2 * x[3] == 7
    with cutting_at_once():
        found = jd.optimize(
            jd.Problem(x, [[-999, 999]] * 4, [row], sum(x), integers=x), max_boxes=5
        )
    assert found.status == "infeasible"


def facilities(sites=6, clients=9):
    """Quadratic costs of serving each client from the sites that are open."""
    random = np.random.default_rng(1)
    x, b = jd.variables("x", sites * clients), jd.variables("b", sites)
    rows = [x[k] <= b[k % sites] for k in range(len(x))]
    rows += [sum(x[k * sites : (k + 1) * sites]) == 1 for k in range(clients)]
    goal = sum(int(random.integers(5, 50)) * v**2 for v in x)
    goal += sum(int(random.integers(20, 60)) * v for v in b)
    return jd.Problem([*x, *b], [[0, 1]] * (len(x) + sites), rows, goal, integers=b)


def portfolio(n=12):
    random = np.random.default_rng(2)
    x, factor = jd.variables("x", n), random.integers(-3, 4, (n + 3, n))
    matrix = (factor.T @ factor).tolist()
    goal = sum(matrix[i][k] * x[i] * x[k] for i in range(n) for k in range(n))
    return jd.Problem(x, [[0, 20]] * n, [sum(x) >= 31], goal, integers=x)


def queues(n=8):
    x = jd.variables("x", n)
    goal = sum((k + 1) * x[k] for k in range(n))
    return jd.Problem(x, [[0, 100]] * n, [sum(v / (1 + v) for v in x) >= n / 2], goal)


def pentagons(count=8):
    """No two neighbours of any pentagon: the relaxation takes half of each corner."""
    x = jd.variables("x", 5 * count)
    rows = [x[k] + x[k - k % 5 + (k + 1) % 5] <= 1 for k in range(len(x))] + [sum(x) <= 3 * count]
    goal = sum((1 + k / 1e3) * v for k, v in enumerate(x))
    return jd.Problem(x, [[0, 1]] * len(x), rows, maximize=goal, integers=x)


def depots(sites=12, clients=20):
    """One row for each site says that it serves nobody while closed: a weak relaxation."""
    random = np.random.default_rng(1)
    x, b = jd.variables("x", sites * clients), jd.variables("b", sites)
    rows = [sum(x[k::sites]) <= clients * b[k] for k in range(sites)]
    rows += [sum(x[k * sites : (k + 1) * sites]) >= 1 for k in range(clients)]
    goal = sum(int(random.integers(5, 50)) * v for v in x)
    goal += sum(int(random.integers(40, 60)) * v for v in b)
    return jd.Problem([*x, *b], [[0, 1]] * (len(x) + sites), rows, goal, integers=b)


def pooling(sources=4, outlets=4):
    """Two pools, each a mixture of the sources, feed outlets that limit the sulphur."""
    random = np.random.default_rng(0)
    shares, flows = jd.variables("q", 2 * sources), jd.variables("y", 2 * outlets)
    q, y = np.reshape(shares, (2, -1)), np.reshape(flows, (2, -1))
    sulphur = np.arange(1, sources + 1)
    rows, goal = [sum(own) == 1 for own in q] + [sum(own) <= 9 for own in y.T], 0
    for k, limit in enumerate(random.uniform(1.5, 3.5, outlets)):
        rows.append(sum((q[p] @ sulphur - limit) * y[p, k] for p in range(2)) <= 0)
        goal += sum((q[p] @ (20 - 4 * sulphur) - 23 + 4 * limit) * y[p, k] for p in range(2))
    return jd.Problem([*shares, *flows], [[0, 1]] * q.size + [[0, 9]] * y.size, rows, goal)


def test_products_of_rows_hold_at_every_feasible_point():
    v = x, y, z = jd.variables("x y z")
    rows = [x / 3 - y + 1 <= 0.5, jd.within(2 * x + y / 7, -1, 3), x + y + z == 1]
    goal = (x - y / 5 + 2) * (z + 1) + x * y + x**2 - (y + 3) * (x - 2 * y)
    problem = jd.Problem(v, [[-2, 3], [1, 4], [-5, 2]], rows, goal)
    part = Part(dataclasses.replace(problem._model(), eq_tol=1.0))
    lifted, count = lifting.Lifted(part.system, part.box.outer), 0
    pool = extended(scratch_pool(0), lifted.rows)
    for point in itertools.product(range(-2, 4), range(1, 5), range(-5, 3)):
        a, b, c = point = [*map(Fraction, point)]
        if a / 3 - b <= -0.5 and -1 <= 2 * a + b / 7 <= 3 and 0 <= a + b + c <= 2:
            columns, count = exact_columns(lifted, point), count + 1
            assert all(holds(pool, r, columns) for r in range(len(lifted.rows)))
    assert count > 15 and lifted.stated > 20


def work_of(problem, most=40):
    """The work that branch and cut takes; infinite if it does not finish."""
    with cutting_at_once():
        found = jd.optimize(problem, max_boxes=most, **LOOSE)
    return found.stats["work"] if found.status == "optimal" else math.inf


@pytest.mark.parametrize(
    ("model", "module", "name", "nothing"),
    [
        (facilities, root, "set_switches", lambda *_: None),
        (portfolio, lifting, "with_squares", lambda *_: None),
        (queues, lifting, "with_reciprocals", lambda terms: terms),
        (pooling, lifting, "row_products", lambda *_: []),
        (depots, root, "implied_bounds", lambda *_: []),
        (depots, Heuristics, "search_from", lambda *_: None),
        (pentagons, root, "gomory_cuts", lambda *_: []),
    ],
)
def test_each_strengthening_pays(model, module, name, nothing, monkeypatch):
    work = work_of(model())
    monkeypatch.setattr(module, name, nothing)
    assert 1.3 * work < work_of(model(), 12)


@pytest.mark.parametrize(
    ("model", "owner", "name", "nothing"),
    [
        ("syn40m", root, "tightened_rows", lambda *_: []),
        ("util", Relaxation, "tighten", lambda *_: 0.0),
    ],
)
def test_each_step_pays_on_a_library_model(model, owner, name, nothing, data_dir, monkeypatch):
    problem = jd.read(data_dir / "minlplib" / f"{model}.nl")
    enough = 1.15 * work_of(problem, 1000)
    monkeypatch.setattr(owner, name, nothing)
    with cutting_at_once():
        found = jd.optimize(problem, progress=lambda figures: figures["work"] > enough, **LOOSE)
    assert found.stats["work"] > enough


@pytest.mark.usefixtures("one_thread")
def test_trying_both_children_pays(data_dir, monkeypatch):
    """From the optimum and without dives, as the work otherwise depends on when that is found."""
    p = jd.read(data_dir / "minlplib" / "tln4.nl")
    best = jd.optimize(p, **LOOSE).x
    problem = jd.Problem(
        p.variables, p.bounds, p.constraints, p.objective, integers=p.integers, guess=best
    )
    monkeypatch.setattr(Heuristics, "search_from", lambda *_: None)
    work = work_of(problem, 1000)
    monkeypatch.setattr(splitting, "_RELIABLE", 0)
    assert 1.3 * work < work_of(problem, 1000)


def test_the_race_finishes_what_the_lanes_alone_do_not(monkeypatch):
    problem = facilities(8, 12)
    found = jd.optimize(problem, **LOOSE)
    assert found.status == "optimal" and "branch and cut" in found.stats["stages"]
    monkeypatch.setattr(race, "_SOON", math.inf)
    alone = jd.optimize(problem, progress=lambda f: f["work"] > 2 * found.stats["work"], **LOOSE)
    assert alone.status != "optimal" and not (alone.value & found.value).is_empty


@pytest.mark.parametrize("threads", [1, 2])
def test_a_race_repeats_bit_for_bit(threads):
    before = jd.get_num_threads()
    jd.set_num_threads(threads)
    try:
        first, second = (jd.optimize(portfolio(14), **LOOSE) for _ in range(2))
    finally:
        jd.set_num_threads(before)
    assert first.stats["stages"] == second.stats["stages"] and first.stats["programs"]
    assert np.array_equal(first.boxes.pairs, second.boxes.pairs) and (first.x == second.x).all()


def test_a_checkpoint_goes_on_with_branch_and_cut(tmp_path):
    problem, path = portfolio(14), tmp_path / "search"
    with cutting_at_once():
        stopped = jd.optimize(problem, max_boxes=1, checkpoint=path, **LOOSE)
    resumed = jd.optimize(problem, checkpoint=path, **LOOSE)
    assert (stopped.status, resumed.status) == ("box_limit", "optimal")
    assert "sampling" not in resumed.stats["stages"]
    assert resumed.value.hi == jd.optimize(problem, **LOOSE).value.hi


def test_the_lagrangian_bound_closes_a_large_convex_model():
    n = 200
    x = jd.variables("x", n)
    # By symmetry each variable is 1/2 at the minimiser, where each disc is tight.
    goal = sum((v - 2) ** 2 + jd.exp(x[k - 1] - v) for k, v in enumerate(x))
    problem = jd.Problem(
        x, [[-5, 5]] * n, [x[k - 1] ** 2 + v**2 <= 0.5 for k, v in enumerate(x)], goal
    )
    found = assert_pays(Optimizer, LagrangianBound, lambda **limits: jd.optimize(problem, **limits))
    assert found.value.contains(3.25 * n) and found.boxes.contains(0.5).all(axis=1).any()


def best_by(source, problem, x0=None, runs=3):
    """The value that a point source reaches by itself."""
    search = Optimizer(problem, [], **LOOSE)
    worker, part = search.trees[0].crew.lead, search.trees[0].part
    with np.errstate(all="ignore"):
        if x0 is not None:
            worker.incumbent.offer(np.array([x0], float))
        for _ in range(runs):
            source(part).propose(part.whole(), worker)
    assert source in Optimizer.rival_kit.stages
    return worker.incumbent.upper


def test_tabu_search_leaves_a_local_minimum():
    random, n = np.random.default_rng(3), 40
    x, side = jd.variables("x", n), random.integers(0, 2, n)
    edges = [
        (i, k) for i in range(n) for k in range(i) if side[i] != side[k] and random.random() < 0.2
    ]
    cut = sum(x[i] + x[k] - 2 * x[i] * x[k] for i, k in edges)
    assert best_by(Tabu, jd.Problem(x, [[0, 1]] * n, maximize=cut, integers=x), [0] * n) == -len(
        edges
    )


def test_a_nonlinear_dive_meets_equations_with_whole_numbers():
    x, b = jd.variables("x", 20), jd.variables("b", 20)
    rows = [x[k] ** 3 + x[k] == 10 * b[k] + jd.sin(x[k - 1] - x[k]) / 9 for k in range(20)]
    goal = sum((x[k] - 2 * (k % 2)) ** 2 for k in range(20))
    problem = jd.Problem([*x, *b], [[-9, 9]] * 20 + [[0, 1]] * 20, rows, goal, integers=b)
    assert best_by(NonlinearDive, problem, runs=1) < 0.2
