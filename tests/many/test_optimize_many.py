"""`optimize_many`, against closed forms and the problems one by one."""

from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from jitdag.search.many import optimize as module

x, y, z, a, b = jd.variables("x y z a b")
WAVY = jd.Problem([x], [[-10, 10]], minimize=jd.sin(a * x) + (x - b) ** 2 / 10, parameters=[a, b])
WAVES = np.random.default_rng(0).uniform([1, -2], [5, 2], (300, 2))


def test_no_point_of_a_fine_grid_is_better():
    many, grid = jd.optimize_many(WAVY, WAVES), np.linspace(-10, 10, 20_001)
    values = np.sin(WAVES[:, :1] * grid) + (grid - WAVES[:, 1:]) ** 2 / 10
    assert set(many.status) == {"optimal"} and many.exact.all() and not many.stats["alone"]
    assert (many.value.lo <= values.min(axis=1) + 1e-14).all()
    assert (many.value.lo >= values.min(axis=1) - 1e-5).all() and many.value.width.max() < 1.1e-6
    at_x = np.sin(WAVES[:, 0] * many.x[:, 0]) + (many.x[:, 0] - WAVES[:, 1]) ** 2 / 10
    assert (many.value.lo <= at_x).all() and (at_x <= many.value.hi + 1e-14).all()
    assert many.boxes.width.max() < 0.01 and set(many.boxes_index) == set(range(300))


def test_equalities_have_exact_optima_with_witnesses():
    circle = jd.Problem([x, y], [[-9, 9]] * 2, [x**2 + y**2 == a], maximize=x * y, parameters=[a])
    many = jd.optimize_many(circle, [2, -1, 0.3, 50])
    assert many.status.tolist() == ["optimal", "infeasible", "optimal", "optimal"]
    assert many.value.contains([1, 0, 0.15, 25]).tolist() == [True, False, True, True]
    assert many.exact.all() and not many.stats["alone"] and np.isnan(many.x[1]).all()
    assert many[1].x is None and many[1].witness is None and repr(many[1]) == "Optimum(infeasible)"
    for row, radius in ((0, 2), (3, 50)):
        best = many[row]
        assert (best.witness**2).sum().contains(radius) and best.witness.width.max() < 1e-12
        assert abs(best.x @ best.x - radius) < 1e-8 and best.value.contains(best.x.prod())
        for corner in (1, -1):
            assert best.boxes.contains(corner * (radius / 2) ** 0.5).all(axis=1).any()


PROBLEMS = [
    ([x], {"minimize": jd.sqrt(x - a) + b * x}),
    ([x], {"maximize": a * x - jd.exp(b * x)}),
    ([x, y], {"minimize": (x - a) ** 2 + jd.cos(3 * x * y) + b * y}),
    ([x, y], {"minimize": x * y + b * x, "constraints": [x**2 + y**2 <= a, x + y >= -1]}),
    ([x, y], {"minimize": x + b * y, "constraints": [y == x**2 - a, x < 1]}),
    ([x, y], {"minimize": (x - a) ** 2 + (y - b * x) ** 2, "integers": [x]}),
    ([x, y], {"minimize": x + y, "constraints": [x * y == a, 2 * x * y == 2 * a]}),
]


@pytest.mark.parametrize(("unknowns", "parts"), PROBLEMS, ids=str)
def test_a_batch_agrees_with_its_rows_one_by_one(unknowns, parts):
    problem = jd.Problem(unknowns, [["-2.1", "2.3"]] * len(unknowns), parameters=[a, b], **parts)
    values = [[1, 1], [0, 0.5], [-6, -1], [3, 0.3], [0.7, -1.9]]
    for row, found in zip(values, jd.optimize_many(problem, values), strict=True):
        alone = jd.optimize(problem.at(row))
        assert found.status == alone.status, row
        if alone.status != "infeasible":
            assert not (found.value & alone.value).is_empty and found.exact >= alone.exact
            assert not (found.boxes[:, None] & alone.boxes).is_empty.any(axis=2).all()


def test_the_value_holds_the_optimum_for_each_value_of_a_wide_parameter():
    problem = jd.Problem([x], [[-9, 9]], minimize=(x - a) ** 2 + a, parameters=[a])
    wide, thin = jd.optimize_many(problem, jd.Interval([1, 3], [1.25, 3]))
    assert (wide.status, thin.status) == ("unresolved", "optimal")
    assert wide.value.contains([1, 1.25]).all() and wide.value.width < 0.3
    assert all(wide.boxes.contains(t).any() for t in (1, 1.1, 1.25))
    limited = jd.Problem([x], [[-9, 9]], [x >= a, a <= 2], minimize=x, parameters=[a])
    inside, partly = jd.optimize_many(limited, jd.Interval([1, 1], [1.5, 3]))
    assert inside.value.contains([1, 1.5]).all() and inside.x[0] >= 1.5
    assert partly.x is None and partly.value.hi == np.inf and partly.value.lo <= 1


def test_a_bound_that_is_no_double_is_not_passed():
    problem = jd.Problem([x], [["0.1", "0.7"]], minimize=a * x, parameters=[a])
    low, high = jd.optimize_many(problem, [1, -1], rtol=1e-15, atol=0)
    assert Fraction(low.x[0]) >= Fraction("0.1") >= Fraction(float(low.value.lo))
    assert Fraction(high.x[0]) <= Fraction("0.7") <= -Fraction(float(high.value.lo))


def test_hard_rows_go_to_optimize_and_are_kept_in_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_HARD", 1e3)
    whole, path = jd.optimize_many(WAVY, WAVES[:4]), tmp_path / "run"
    assert whole.stats["alone"] == 4 and set(whole.status) == {"optimal"}
    part = jd.optimize_many(WAVY, WAVES[:4], max_boxes=whole.stats["boxes"] // 2, checkpoint=path)
    assert set(part.status) == {"optimal", "box_limit"}
    assert set(part.pending_index) == set(np.flatnonzero(part.status == "box_limit"))
    resumed = jd.optimize_many(WAVY, WAVES[:4], checkpoint=path)
    assert resumed.stats["alone"] == 4 and set(resumed.status) == {"optimal"}
    monkeypatch.undo()
    batched = jd.optimize_many(WAVY, WAVES[:4])
    for other in (whole, part, resumed):
        assert not (other.value & batched.value).is_empty.any()


def test_a_stopped_search_is_true_and_goes_on_in_an_executor(tmp_path):
    whole, path = jd.optimize_many(WAVY, WAVES), tmp_path / "run"
    part = jd.optimize_many(WAVY, WAVES, max_boxes=1000, checkpoint=path)
    assert "box_limit" in part.status and not (part.value & whole.value).is_empty.any()
    with ThreadPoolExecutor(2) as pool:
        resumed = jd.optimize_many(WAVY, WAVES, checkpoint=path, executor=pool)
    assert set(resumed.status) == {"optimal"} and not (resumed.value & whole.value).is_empty.any()
    resumed.save(tmp_path / "result")
    assert repr(jd.load(tmp_path / "result")[7]) == repr(resumed[7])


@pytest.mark.parametrize(
    ("stage", "parts"),
    [
        (module.Stationarity, {"minimize": 9 * (y - x**2) ** 2 + (a - x) ** 2 + b * x * y}),
        (module.LinearBound, {"minimize": x * y + b * x + y, "constraints": [x**2 + y**2 <= a]}),
    ],
)
def test_a_stage_pays(stage, parts, monkeypatch):
    problem = jd.Problem([x, y], [[-3, 3]] * 2, parameters=[a, b], **parts)
    boxes = jd.optimize_many(problem, WAVES).stats["boxes"]
    monkeypatch.setattr(stage, "applies", lambda *_: False)
    assert "box_limit" in jd.optimize_many(problem, WAVES, max_boxes=1.5 * boxes).status


def test_an_objective_is_needed():
    with pytest.raises(jd.InputError, match="no objective.*solve_many"):
        jd.optimize_many(jd.Problem([x], [[0, 1]], [x == a], parameters=[a]), [1])
