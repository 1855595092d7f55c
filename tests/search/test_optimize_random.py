"""`optimize` on random problems, and stopped, resumed or spread out. No answer may ever be wrong."""

import math
import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from jitdag.search import branch_and_bound
from jitdag.search.batch import Batch, Boxes
from jitdag.search.part import Part
from jitdag.search.schedule import Scheduler
from jitdag.search.stages.bucket_elimination import Grid
from jitdag.search.stages.convex_regions import ConvexRegions

from .. import oracle


def in_some(boxes, point):
    return bool(((boxes.lo <= point) & (point <= boxes.hi)).all(axis=1).any())


class Planted:
    """A rational problem whose only minimisers are `points`, where its value is `least`.

    The objective is `least`, plus terms that are never negative on the feasible set and vanish at
    those points. `objective` and `rows` take expressions or fractions.
    """

    def __init__(self, seed, n=None, shape=None):
        self.rng = rng = random.Random(seed)
        self.n = n = n or rng.randint(1, 5)
        self.shape = shape or rng.choice(
            ["coupled", "separate", "chain", "constrained", "equation"]
        )
        self.integers = [j for j in range(n) if rng.random() < 0.2]
        self.points = [
            [
                Fraction(rng.randint(-3, 3) if j in self.integers else rng.randint(-24, 24) / 8)
                for j in range(n)
            ]
            for _ in range(rng.randint(1, 2) if self.shape == "coupled" else 1)
        ]
        self.least = Fraction(rng.randint(-50, 50), rng.choice([1, 3, 7]))
        self.numbers = [
            [Fraction(rng.randint(-9, 9), rng.choice([1, 3])) for _ in range(n)] for _ in range(4)
        ]
        self.bounds = [
            [float(min(column) - rng.choice([0, 1, 4])), float(max(column) + rng.choice([0, 2, 3]))]
            for column in zip(*self.points, strict=True)
        ]
        self.sign = rng.choice([1, -1])

    def form(self, k, x):
        return sum(c * (t - z) for c, t, z in zip(self.numbers[k], x, self.points[0], strict=True))

    def rows(self, x):
        """Each is at least 0; or, for an equation, equal to it."""
        if self.shape == "constrained":
            return [self.form(0, x) + self.form(1, x) * self.form(2, x), 1 - self.form(3, x) ** 2]
        return [self.form(0, x) + self.form(1, x) ** 2] * (self.shape == "equation")

    def objective(self, x):
        d = [t - z for t, z in zip(x, self.points[0], strict=True)]
        if self.shape in ("separate", "chain"):
            others = d if self.shape == "separate" else d[1:] + d[:1]
            rows = zip(d, others, self.numbers[0], strict=True)
            return self.least + sum(
                a**4 + 2 * c * a**2 * b + (c * c + 1) * b**2 for a, b, c in rows
            )
        bump = 1 + self.form(1, x) ** 2 / (1 + self.form(2, x) ** 2)
        for point in self.points:
            bump *= sum((t - z) ** 2 for t, z in zip(x, point, strict=True))
        return self.least + bump + (self.rows(x)[0] if self.shape == "constrained" else 0)

    def problem(self):
        x = jd.variables("x", self.n)
        rows = [row == 0 if self.shape == "equation" else row >= 0 for row in self.rows(x)]
        goal = {"minimize" if self.sign > 0 else "maximize": self.sign * self.objective(x)}
        return jd.Problem(x, self.bounds, rows, integers=[x[j] for j in self.integers], **goal)

    def check(self, result):
        lo, hi = float(result.value.lo), float(result.value.hi)
        assert lo <= self.sign * self.least <= hi
        assert all(in_some(result.boxes, np.array(point, float)) for point in self.points)
        if result.status == "optimal":
            assert hi - lo <= max(1e-7, 1e-6 * abs(self.least)) and result.x is not None
        if result.x is not None:
            x = list(map(Fraction, result.x))
            assert all(a <= t <= b for t, (a, b) in zip(x, self.bounds, strict=True))
            assert all(x[j].denominator == 1 for j in self.integers)
            assert all(abs(r) <= 1e-8 if self.shape == "equation" else r >= 0 for r in self.rows(x))
            assert lo <= self.sign * self.objective(x) <= hi


@pytest.fixture
def eager(monkeypatch):
    """Every stage on every batch, from the first on."""
    grant = Scheduler.grant
    monkeypatch.setattr(
        Scheduler, "grant", lambda self, item, size: grant(self, item, size) or size
    )


@pytest.mark.parametrize("seed", range(oracle.scaled(50)))
def test_a_planted_optimum_is_held_whenever_the_run_stops(seed, request):
    if seed % 2:
        request.getfixturevalue("eager")
    planted = Planted(seed)
    problem = planted.problem()
    for boxes in (planted.rng.randrange(3), planted.rng.randrange(3, 300)):
        planted.check(jd.optimize(problem, max_boxes=boxes))
    result = jd.optimize(problem, max_boxes=200_000)
    planted.check(result)
    assert result.status == "optimal"


@pytest.mark.parametrize("kinds", [oracle.BOUNDED, oracle.KINDS], ids=["bounded", "any"])
def test_random_expressions_against_sampled_points(kinds, eager):
    finished = 0
    for case in oracle.cases(len(kinds), oracle.scaled(100), kinds=kinds, boxes=1, size=10):
        row = oracle.random_tree(case.rng, case.n, 3) if case.rng.random() < 0.5 else None
        rows = [] if row is None else [oracle.build(row, case.variables) <= 0.5]
        problem = jd.Problem(case.variables, case.boxes[0], rows, minimize=case.expr)
        result = jd.optimize(problem, max_boxes=case.rng.choice([20, 400]))
        finished += result.status == "optimal"
        best = None
        if result.x is not None:
            best = oracle.value(case.tree, result.x.tolist())
            assert not oracle.is_undefined(case.tree, result.x.tolist()), case
            assert oracle.holds(result.value, best), case
            if row is not None:
                assert oracle.holds((-math.inf, 0.5), oracle.value(row, result.x.tolist())), case
        for _, point in case.points(25):
            value, level = oracle.value(case.tree, point), row and oracle.value(row, point)
            if value is not None and (row is None or (level is not None and level <= 0.5)):
                assert result.status != "infeasible" and not value < float(result.value.lo), case
                assert not value <= float(result.value.lo) or in_some(result.boxes, point), case
    assert finished > oracle.scaled(100) // 3


@pytest.mark.parametrize("seed", range(oracle.scaled(15)))
def test_a_chain_keeps_every_point_that_is_good_enough(seed):
    rng, v = np.random.default_rng(seed), jd.variables("v", 7)
    links = [(j, rng.integers(j), rng.integers(j) if seed % 2 else j) for j in range(1, 7)]
    objective = sum(jd.sin(v[a] * v[b] + a) * v[a] + abs(v[a] - v[c] + 1) for a, b, c in links)
    problem = jd.Problem(v, [[-2, 2]] * 7, minimize=objective)
    chain = Grid(problem._system(with_objective=True), np.array([[-2.0] * 7, [2.0] * 7]))
    best = jd.optimize(problem, max_boxes=300).x
    points = (best + rng.normal(size=(500, 7)) * 10 ** rng.uniform(-4, 0, (500, 1))).clip(-2, 2)
    values = jd.Function(objective, v).range(jd.Interval(points)).hi
    upper = np.quantile(values, 0.3)
    ends = np.column_stack([points, values])[values <= upper]
    with np.errstate(all="ignore"):
        while chain.next_size < 50_000:
            chain.refine(upper, best)
            boxes = Boxes(ends.copy(), ends.copy())
            chain.known.narrow(Batch(boxes, 7))
            assert boxes.holds_points().all()
    assert seed % 2 or values.min() - 1 < chain.known[0] <= values.min()


def test_a_convex_region_holds_at_any_centre_with_any_multipliers():
    rng, v, proved = np.random.default_rng(0), jd.variables("v", 3), 0
    objective = jd.exp(v[0] + v[1]) + v[0] ** 4 + v[1] ** 2 - jd.cos(3 * v[2]) + v[0] * v[2]
    row = v[0] ** 2 + v[1] * v[2]
    problem = jd.Problem(v, [[-1, 1]] * 3, [jd.within(row, -0.1, 0.8)], minimize=objective)
    stage, both = ConvexRegions(Part(problem._model())), jd.Function([objective, row], v)
    for _ in range(30):
        z = rng.uniform(-1.3, 1.3, 3).clip(-1, 1)
        with np.errstate(all="ignore"):
            found = stage.widest_region(
                z, rng.normal(size=1) / 3, np.array([[-1.0] * 3, [1.0] * 3])
            )
        if found is not None:
            points = rng.uniform(*found.region, (300, 3))
            values = both.range(jd.Interval(points))
            feasible = (values.lo[:, 1] > -0.1) & (values.hi[:, 1] < 0.8)
            ends = np.column_stack([points, values.hi[:, 0]])[feasible]
            boxes = Boxes(np.tile([*found.region[0], -np.inf], (len(ends), 1)), ends.copy())
            boxes.hi[:, :3] = found.region[1]
            found.narrow(Batch(boxes, 3))
            assert ((boxes.lo <= ends) & (ends <= boxes.hi)).all()
            proved += bool((boxes.lo[:, 3] > -np.inf).any())
    assert proved >= 5


SHAPES = ["coupled", "separate", "constrained"]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_checkpoint_is_resumed_until_it_is_finished(shape, tmp_path):
    planted, path = Planted(7, 4, shape), tmp_path / "search"
    for _ in range(400):
        result = jd.optimize(
            planted.problem(), max_boxes=1 if not path.exists() else 60, checkpoint=path
        )
        planted.check(result)
        if result.status != "box_limit":
            break
        assert len(result.pending)
    assert result.status == "optimal"
    again = jd.optimize(planted.problem(), checkpoint=path)
    assert again.stats["boxes"] == result.stats["boxes"] and again.status == "optimal"
    with pytest.raises(jd.InputError, match="other settings"):
        jd.optimize(planted.problem(), rtol=1e-3, checkpoint=path)


@pytest.mark.parametrize("shape", SHAPES)
def test_an_executor_gives_a_true_answer(shape):
    planted = Planted(8, 5, shape)
    with ThreadPoolExecutor(2) as executor:
        planted.check(jd.optimize(planted.problem(), executor=executor, max_boxes=30))
        result = jd.optimize(planted.problem(), executor=executor)
    planted.check(result)
    assert result.status == "optimal"


def many_minimisers():
    v = jd.variables("v", 3)
    return jd.Problem(
        v, [[-7, 7]] * 3, minimize=math.prod(jd.cos(t) + jd.cos(2 * t) / 4 for t in v)
    )


def check_many(result):
    # The factors lie in [-3/4, 5/4]: one is least, at an odd multiple of pi, and two are greatest.
    assert result.status == "optimal" and result.value.contains(-75 / 64)
    for point in ([math.pi, 0, 0], [0, -math.pi, 2 * math.pi], [-2 * math.pi, 0, math.pi]):
        assert in_some(result.boxes + jd.Interval(-1e-15, 1e-15), point)


def test_past_its_caps_the_search_goes_depth_first_and_joins_boxes(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "FRONTIER_INTERVALS", 100)
    monkeypatch.setattr(branch_and_bound, "_CLOSED_INTERVALS", 100)
    check_many(jd.optimize(many_minimisers()))


def test_the_frontier_stays_near_its_cap(monkeypatch):
    v = jd.variables("v", 8)
    objective = sum(jd.sin(a * b + k) for k, a in enumerate(v) for b in v[:k])
    problem = jd.Problem(v, [[-9, 9]] * 8, minimize=objective)
    monkeypatch.setattr(branch_and_bound.BranchAndBound, "largest_batch", 64)
    uncapped = jd.optimize(problem, max_boxes=15_000)
    monkeypatch.setattr(branch_and_bound, "FRONTIER_INTERVALS", 1000)
    capped = jd.optimize(problem, max_boxes=15_000)
    # Depth first holds a batch for each level.
    assert len(capped.pending) < 0.7 * len(uncapped.pending)


def test_progress_shows_true_bounds_and_can_stop_the_search():
    seen = []
    result = jd.optimize(many_minimisers(), progress=lambda figures: not seen.append(figures))
    assert result.status == "interrupted" and result.value.contains(-75 / 64)
    assert seen[0]["lower"] <= -75 / 64 <= seen[0]["upper"]


def test_a_result_is_saved_and_pickled(tmp_path):
    t = jd.variable("t")
    infeasible = jd.Problem([t], [[0, 1]], [t >= 2], minimize=t)
    for result in map(jd.optimize, (Planted(1).problem(), infeasible)):
        result.save(tmp_path / "result")
        for copy in (jd.load(tmp_path / "result"), pickle.loads(pickle.dumps(result))):
            assert repr(copy) == repr(result) and np.array_equal(copy.boxes.lo, result.boxes.lo)


def test_every_minimiser_on_a_lattice_is_in_the_boxes(eager):
    """Kinks, steps and active constraints make ties, which no test for monotonicity may lose."""
    operations = ["add", "sub", "mul", "abs", "maximum", "minimum", "floor", "sign", "sqr", "where"]
    tied = 0
    for seed in range(oracle.scaled(80)):
        rng = random.Random(seed)
        v = jd.variables("x", 3)
        trees = [oracle.random_tree(rng, 3, size, operations) for size in (3, 3, 2)]
        if "between" in repr(trees):
            continue
        a, b, row = (oracle.build(tree, v) for tree in trees)
        problem = jd.Problem(v, [[-1, 2]] * 3, [row <= 1], minimize=a + b, integers=v[: seed % 2])
        result = jd.optimize(problem, max_boxes=500)
        for _ in range(150):
            point = [float(rng.randint(-1, 2)), rng.randint(-2, 4) / 2, rng.randint(-2, 4) / 2]
            value, level = oracle.value(trees[0] + trees[1], point), oracle.value(trees[2], point)
            if value is not None and level is not None and level <= 1:
                assert not value < float(result.value.lo), (trees, point)
                if value <= float(result.value.lo):
                    assert in_some(result.boxes, point), (trees, point)
                    tied += 1
    assert tied > 200
