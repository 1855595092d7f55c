"""What makes the answers of `solve` useful: far regions, integer points, early roots and reasons."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import partial

import mpmath
import numpy as np
import pytest

import jitdag as jd
from jitdag.presolve.squares import CompletedSquares
from jitdag.search.optimize import Optimizer
from jitdag.search.points.newton_starts import NewtonStarts
from jitdag.search.solve import Solver
from jitdag.search.stages.far_regions import FarRegions
from jitdag.search.stages.uncertain_constants import UncertainConstants

from .kit import assert_pays, without

x, y, z = jd.variables("x y z")
LINE = [-math.inf, math.inf]


def holds(boxes, point):
    return bool(boxes.contains(point).all(axis=-1).any())


#: Systems on all of space, with their real roots.
UNBOUNDED = {
    "no root at infinity": (
        [x**3 - 3 * x * y**2 + x - 2 == 0, 3 * x**2 * y - y**3 + y == 0],
        [[1, 0], [-0.5, 7**0.5 / 2], [-0.5, -(7**0.5) / 2]],
    ),
    "a combination is definite": (
        [x + 1 == y**2 + 2 * y * z + z**2, 4 * y * z == 4 * x + 1, x * (y + z) == (y - z) ** 2],
        [[0, 0.5, 0.5], [0, -0.5, -0.5]],
    ),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_far_regions_are_cleared(name):
    rows, roots = UNBOUNDED[name]
    problem = jd.Problem([x, y, z][: len(rows)], [LINE] * len(rows), rows)
    found = jd.solve(problem)
    boxes = np.concatenate([found.proved, found.undecided])
    assert found.status == "complete" and len(boxes) == len(roots) and boxes.width.max() < 1e-5
    assert all(holds(boxes + jd.Interval(-1e-15, 1e-15), root) for root in roots)
    with without(Solver, FarRegions):
        other = jd.solve(problem, max_boxes=30_000)
    assert other.status != "complete" or "overflow or underflow" in other.reasons
    if other.status == "complete":  # merging has not brought back what was cleared
        assert not holds(other.undecided, [5.0] * len(rows))


@pytest.mark.parametrize("size", [1e3, 2.0**24, 2.0**45])
def test_far_roots_are_not_cleared(size):
    """The complex roots of (w - a)(w - 1), with a = size * (1 + i)."""
    rows = [
        (x - size) * (x - 1) - (y - size) * y == 0,
        (x - size) * y + (y - size) * (x - 1) == 0,
    ]
    found = jd.solve(jd.Problem([x, y], [LINE, [-1, math.inf]], rows), max_boxes=20_000)
    boxes = np.concatenate([found.proved, found.undecided, found.pending])
    assert holds(boxes, [size, size]) and holds(boxes, [1, 0])


def test_an_infinite_bound_does_not_starve_the_finite_part(monkeypatch, one_thread):
    problem = jd.Problem([x], [LINE], [jd.sin(x) == x / (x**2 + 1) / 2])
    with without(Solver, NewtonStarts):
        found = jd.solve(problem, max_boxes=3000)
        monkeypatch.delattr(Solver, "new_frontier")
        starved = jd.solve(problem, max_boxes=3000)
    assert found.status == "box_limit" and (abs(found.proved.mid) < 500).sum() == 319
    assert (np.maximum(found.pending.lo, -found.pending.hi) > 500).all()
    assert (abs(starved.proved.mid) < 500).sum() < 200


def test_integer_points_are_decided():
    none = jd.solve(jd.Problem([x, y], [[0, 1]] * 2, [x != y, x < 1, y < 1], integers=[x, y]))
    assert len(none.proved) == len(none.undecided) == 0
    thirds = jd.solve(jd.Problem([x, y], [[0, 9]] * 2, [x / 3 + y / 3 == 1], integers=[x, y]))
    assert sorted(thirds.proved.lo.tolist()) == [[0, 3], [1, 2], [2, 1], [3, 0]]
    # Doubles cannot tell these from Fermat's equation.
    near = [[3987, 3987], [4365, 4365], [4472, 4472]]
    tiny = Fraction(1, 10**30)
    for row in (x**12 + y**12 == z**12, x / 3 + y + z == 10166 + tiny):
        found = jd.solve(jd.Problem([x, y, z], near, [row], integers=[x, y, z]))
        assert len(found.proved) == len(found.undecided) == len(thirds.undecided) == 0


def test_an_uncertain_constant_is_one_number():
    c = jd.const(-10, 10)
    problem = jd.Problem([x], [LINE], [c == 1, 1 + x * (1 - c) == 0])
    found = assert_pays(Solver, UncertainConstants, partial(jd.solve, problem), factor=10)
    assert len(found.proved) == len(found.undecided) == 0
    found = jd.solve(jd.Problem([x], [[-20, 20]], [c >= 9, x == c]))
    assert len(found.proved) == 0 and found.undecided.pairs.tolist() == [[[9, 10]]]


def _dense_system(n=7):
    """Quadrics that all pass through (1, ..., 1), with many more roots."""
    v, rng = np.array(jd.variables("v", n)), np.random.default_rng(1)
    forms = rng.integers(-5, 6, (n, n, n))
    rows = [v @ form @ v + v[k] == int(form.sum()) + 1 for k, form in enumerate(forms)]
    return jd.Problem(list(v), [[-100, 100]] * n, rows), forms


def test_a_stopped_search_has_proved_what_newton_finds(tmp_path):
    problem, forms = _dense_system()
    assert len(jd.solve(problem, max_boxes=10).proved) >= 6
    stop = {"max_boxes": 60_000}
    found = jd.solve(problem, checkpoint=tmp_path / "file", **stop)
    assert found.status == "box_limit" and len(found.proved) >= 6 and holds(found.proved, [1] * 7)
    assert len(np.unique(found.proved.mid.round(6), axis=0)) == len(found.proved)
    with mpmath.workdps(40):
        for box in found.proved[:2]:
            system = [
                lambda *v, k=k, form=form: np.array(v) @ form @ v + v[k] - int(form.sum()) - 1
                for k, form in enumerate(forms)
            ]
            root = mpmath.findroot(system, box.mid.tolist())
            assert box.contains([float(value) for value in root]).all()
    for root in found.proved.mid:  # none will be found twice, and nothing else is cut out
        assert not holds(found.pending, root)
    with without(Solver, NewtonStarts):
        assert len(jd.solve(problem, **stop).proved) < len(found.proved) / 2
    assert found.stats["stages"][NewtonStarts.name]["work"] < 0.2 * found.stats["work"]
    with ThreadPoolExecutor(1) as pool:
        again = jd.solve(problem, checkpoint=tmp_path / "file", max_boxes=1, executor=pool)
    assert len(again.proved) >= len(found.proved)
    assert jd.solve(problem, max_solutions=6, max_boxes=50_000).status == "solution_limit"


def test_guessed_roots_stay_within_the_boxes_and_leave_the_rest_pending():
    problem, _ = _dense_system()
    half = [[0, 100]] + [[-100, 100]] * 6
    found = jd.solve(problem, boxes=[half], max_boxes=6000)
    assert len(found.proved) and (found.proved.lo[:, 0] >= 0).all()
    solver = Solver(problem, [1e-8] * 7)
    solver.start()
    solver.merge({"guesses": np.array([[1.0] * 7, [1.0 + 1e-12] * 7, [5.0] * 7])})
    proved, pending = solver.with_guesses(solver.trees[0].empty.boxes)
    assert proved.size == 1 and pending.size == 14
    for step in np.vstack([np.eye(7), -np.eye(7)]):
        assert holds(pending.as_interval(), 1 + 1e-9 * step)


@pytest.mark.parametrize(
    "rows, bounds, reason",
    [
        ([(x - 1) ** 2 == 0], [[0, 3]], "singular or not smooth"),
        ([x**2 == 4], [[0, 2]], "on a bound"),
        ([x**2 == 2, x <= jd.sqrt(2)], [[0, 3]], "on the edge of an inequality"),
        ([x**2 == 2, x**4 == 4], [[0, 3]], "more equations than unknowns"),
        ([x == y], [[0, 1e-7]] * 2, "fewer equations than unknowns"),
        ([jd.sqrt(x**2 - 2) == 0], [[0, 3]], "on the edge of a domain"),
        ([jd.exp(x) == jd.exp(2 * x) / 9], [[9, math.inf]], "overflow or underflow"),
        ([x**2 == jd.const(0, 1e-14)], [[-1, 1]], "an uncertain constant"),
    ],
)
def test_each_undecided_box_says_why(rows, bounds, reason, tmp_path):
    found = jd.solve(jd.Problem([x, y][: len(bounds)], bounds, rows))
    assert len(found.reasons) == len(found.undecided) and set(found.reasons) == {reason}
    found.save(tmp_path / "file")
    assert jd.load(tmp_path / "file").reasons == pickle.loads(pickle.dumps(found)).reasons
    assert reason in found._repr_html_()


def test_a_ring_is_not_merged_over_its_hole():
    ring = jd.solve(jd.Problem([x, y], [[-3, 3]] * 2, [jd.within(x**2 + y**2, 2, 4)]), eps=0.05)
    assert not holds(ring.undecided, [0, 0]) and holds(ring.undecided, [1.7, 0])


def test_a_semidefinite_quadratic_has_its_minimum_on_all_of_space():
    goal = x * x + y * y + z * z - x * y - y * z - z * x + (x - y) / 3
    problem = jd.Problem([x, y, z], [LINE] * 3, minimize=goal)
    best = jd.optimize(problem, max_boxes=2000)
    assert best.status == "optimal" and best.value.lo <= Fraction(-1, 27) <= best.value.hi
    with without(Optimizer, CompletedSquares):
        assert jd.optimize(problem, max_boxes=2000).status != "optimal"
    sloped = jd.Problem([x, y], [LINE] * 2, minimize=x * x - 2 * x * y + y * y + x)
    assert jd.optimize(sloped, max_boxes=200).value.lo == -math.inf
