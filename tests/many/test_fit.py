"""`fit`, against NIST's certified values, exact linear algebra and sums at sampled points."""

import json
import os
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import jitdag as jd
from jitdag.exact_box import ExactBox
from jitdag.search.batch import Boxes
from jitdag.search.fit import part
from jitdag.search.fit.relaxation import relaxed
from jitdag.search.fit.residuals import Residuals
from jitdag.search.fit.rows import Bins

T = np.linspace(0, 5, 40)
NOISE = np.random.default_rng(0).normal(size=4000)
DECAY_BOUNDS = [[-9, 9], [0, 9], [-9, 9]]


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


Y = decay(T, 3, 0.8, 1) + 0.1 * NOISE[:40]
MODELS = {
    "decay": decay,
    "wave": lambda t, a, k, c: a * np.sin(3 * k * t + c),
    "poles": lambda t, a, k, c: (a + c * t) / (1 - k * t),
    "domain": lambda t, a, k, c: a * np.sqrt(t + k - 0.5) + np.log(c + 1),
    "kink": lambda t, a, k, c: a * np.abs(t - 3 * k) + np.maximum(c * t, 1),
    "jump": lambda t, a, k, c: np.where(t < 3 * k, a, c * t),
    "power": lambda t, a, k, c: a * t**k + c**2,
    "amplitudes": lambda t, a, k, c: (
        np.exp(-k * t) * ((a - 2) * np.sin(9 * k * t) - c * np.cos(k * t))
    ),
    "line": lambda t, a, k, c: a + (k - 1) * t + c * t * t,
}


@pytest.mark.parametrize("name", MODELS)
@np.errstate(all="ignore")
def test_the_relaxation_keeps_every_point_below_the_cutoff(name):
    """The sums come from NumPy's extended precision, at corners and inside boxes of all sizes."""
    model, random, truth = MODELS[name], np.random.default_rng(1), np.array([2, 0.7, 0.4])
    t, sigma = np.r_[0, np.sort(random.uniform(0, 5, 202))], random.uniform(0.5, 2, 203)
    y = model(t, *truth) + 0.3 * sigma * NOISE[:203]
    unknowns, (x, v, s) = jd.variables("a k c"), jd.variables("x v s")
    row = jd.trace(lambda p: model(p[3], *p[:3]), [*unknowns, x]).exprs[0]
    data = np.array([np.column_stack([t, y, sigma])] * 2)
    residuals = Residuals((row - v) / s, unknowns, [x, v, s], data, ExactBox(np.zeros((2, 3))))
    radii = 10 ** random.uniform(-5, 0.3, (200, 1)) * 10 ** random.uniform(-1, 0, (200, 3))
    centres = truth + 10 ** random.uniform(-3, 0, (200, 1)) * random.normal(size=(200, 3))
    radii[:40, ::2] *= 30 / radii[:40, ::2].max(axis=1, keepdims=True)  # amplitudes of both signs
    centres[:20, ::2] += radii[:20, ::2] * random.choice([-1, 1], (20, 2))  # and of nearly one
    boxes = Boxes(centres - radii, centres + radii)
    shares = random.uniform(-0.3, 1.3, (40, 200, 3))
    points = np.clip(boxes.lo + shares * 2 * radii, *boxes).astype(np.longdouble)
    sums = (((model(t, *np.moveaxis(points, 2, 0)[..., None]) - y) / sigma) ** 2).sum(axis=2)
    sums = np.where(np.isnan(sums), np.inf, sums).astype(float)
    cutoffs = np.sort(sums, axis=0)[3] * (1 + 1e-14)
    bins = [Bins(data, count, residuals.by_x) for count in (3, 30, 102)]
    for table in (*bins, residuals.sample(50), residuals.every):
        found = relaxed(residuals, boxes, table, cutoffs)
        assert (found.lower <= sums.min(axis=0) * (1 + 1e-14)).all()
        inside = ((found.sides.lo <= points) & (points <= found.sides.hi)).all(axis=2)
        assert inside[(sums <= cutoffs) & (sums < np.inf)].all()
    small = (radii.max(axis=1) < 1e-4) & (sums.max(axis=0) < np.inf)
    assert np.median(found.lower[small] / sums.min(axis=0)[small]) > 1 - 1e-5
    assert (found.sides.hi - found.sides.lo < radii).any(axis=1).mean() > 0.3


def on_a_box(model, t, y, box, bins=0):
    """The relaxation's lower bound for a model of two parameters."""
    unknowns, (x, v, s) = jd.variables("a k"), jd.variables("x v s")
    data = np.array([np.column_stack([t, y, np.ones(len(t))])] * 2)
    residual = (model(x, *unknowns) - v) / s
    residuals = Residuals(residual, unknowns, [x, v, s], data, ExactBox(np.zeros((2, 2))))
    table = Bins(data, bins, residuals.by_x) if bins else residuals.every
    with np.errstate(all="ignore"):
        return relaxed(
            residuals,
            Boxes(*np.array([box], float).T.swapaxes(1, 2).copy()),
            table,
            np.array([np.inf]),
        ).lower[0]


def test_a_wide_amplitude_costs_the_bound_little():
    """At a wrong frequency, the least sum is nearly that of no wave at all."""
    t = np.linspace(0, 10, 400)
    y = np.sin(3 * t)
    lower = on_a_box(lambda t, a, k: a * np.sin(k * t), t, y, [[0, 1e6], [8, 8.02]])
    assert 0.9 * (y @ y) < lower <= y @ y


def test_bins_are_right_to_second_order_in_their_width():
    t = np.linspace(0, 10, 4000)
    y = np.sin(3 * t) + 0.1 * NOISE
    exact = ((1.1 * np.sin(3 * t) - y) ** 2).sum()
    lost = [
        exact - on_a_box(lambda t, a, k: a * np.sin(k * t), t, y, [[1.1, 1.1], [3, 3]], bins)
        for bins in (100, 400)
    ]
    assert 0 <= lost[1] < 0.01 * exact and lost[1] < lost[0] / 8


def nist_fits():
    path = Path(os.environ.get("JITDAG_DATA", "missing")) / "nist" / "fits.jsonl"
    if not path.exists():
        return [pytest.param(None, marks=pytest.mark.skip("JITDAG_DATA has no NIST fits"))]
    cases = map(json.loads, path.read_text().splitlines())
    return [pytest.param(case, id=case["name"]) for case in cases]


@pytest.mark.parametrize("case", nist_fits())
def test_nist(case):
    from asv_bench.benchmarks.many import nist_model

    is_hard = case["name"] == "Hahn1"
    limit = 300 if is_hard else 40_000
    best = jd.fit(nist_model(case), case["x"], case["y"], case["bounds"], max_boxes=limit)
    assert best.status == ("box_limit" if is_hard else "optimal")
    # The certified figures have 11 digits, and are for the decimals.
    certified, point = case["certified_sum_of_squares"], np.array(case["certified_parameters"])
    assert (
        best.value.lo <= certified * (1 + 1e-9) and certified * (1 - 1e-9) - 1e-24 <= best.value.hi
    )
    near = jd.Interval(point - 1e-9 * abs(point), point + 1e-9 * abs(point))
    assert not (best.boxes & near).is_empty.any(axis=1).all()


def test_a_weighted_line_has_the_exact_least_squares():
    sigma = 1 + T
    best = jd.fit(lambda t, a, b: a + b * t, T, Y, [[-1e6, 1e6]] * 2, sigma, rtol=1e-11)
    rows = [
        (Fraction(t), Fraction(y), Fraction(s) ** -2) for t, y, s in zip(T, Y, sigma, strict=True)
    ]
    mean_t, mean_y = (sum(r[k] * r[2] for r in rows) / sum(r[2] for r in rows) for k in (0, 1))
    moment = sum(w * (t - mean_t) * (y - mean_y) for t, y, w in rows)
    slope = moment / sum(w * (t - mean_t) ** 2 for t, _, w in rows)
    least = sum(w * (mean_y + slope * (t - mean_t) - y) ** 2 for t, y, w in rows)
    assert best.status == "optimal" and best.exact and str(best.variables) == "(a, b)"
    assert Fraction(float(best.value.lo)) <= least <= Fraction(float(best.value.hi))
    assert best.boxes.contains([mean_y - slope * mean_t, slope]).all() and best.stats["boxes"] < 40


def test_all_best_fits_are_in_the_boxes_even_without_noise():
    best = jd.fit(lambda t, a, w: a * np.sin(w * t), T, 2 * np.sin(3 * T), [[-5, 5], [-9, 9]])
    assert best.status == "optimal" and best.boxes.width.max() < 1e-2
    assert all(best.boxes.contains([2 * s, 3 * s]).all(axis=1).any() for s in (1, -1))


def test_a_fit_may_lie_on_an_exact_bound_or_have_a_fixed_parameter():
    best = jd.fit(decay, T, Y, [[0, "2.1"], ["0.7", "0.7"], [-9, 9]])
    assert best.status == "optimal" and 2.0999 < Fraction(best.x[0]) <= Fraction("2.1")
    shifted = Y - 2.1 * np.exp(-0.7 * T)
    assert (best.value + jd.Interval(-1e-12, 1e-12)).contains(40 * shifted.var())


@pytest.mark.parametrize("predictors", [1, 2])
def test_bins_and_samples_pay_and_memory_does_not_grow_with_the_boxes(predictors, monkeypatch):
    t = np.linspace(0, 8, 4000)
    x = t if predictors == 1 else np.array([t / 2, t / 2])

    def wave(x, w, phase):
        return np.sin(w * (x if predictors == 1 else x[0] + x[1]) + phase)

    arguments = (
        wave,
        x,
        wave(x, 7, 1) + 0.05 * NOISE,
        [[0, 20 if predictors == 1 else 90], [-3, 3]],
    )
    jd.fit(*arguments, max_boxes=1)
    tracemalloc.start()
    best = jd.fit(*arguments)
    peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
    assert best.status == "optimal" and np.allclose(best.x, [7, 1], atol=0.01) and peak < 1e7
    monkeypatch.setattr(part, "_SMALLEST", 4000)
    plain = jd.fit(*arguments)
    assert (
        plain.stats["work"] > 1.5 * best.stats["work"] and not (plain.value & best.value).is_empty
    )


@pytest.mark.parametrize(
    "shape",
    [
        lambda t: t - t.mean(),
        lambda t: t / t[-1],
        lambda t: t + 1e-12 * len(t),
        lambda t: t * (np.arange(len(t)) < 5),
        lambda t: t * T[:8],
    ],
)
def test_a_model_whose_rows_are_not_alike_is_not_misread(shape):
    t, y = T[:8], Y[:8]
    best, column = jd.fit(lambda t, a: a * shape(t), t, y, [[-99, 99]]), shape(t)
    least = y @ y - (column @ y) ** 2 / (column @ column)
    assert best.status == "optimal" and (best.value + jd.Interval(-1e-12, 1e-12)).contains(least)


@pytest.mark.parametrize(
    "model",
    [
        lambda t, a, b: np.concatenate([a * t[:20], b * t[20:]]),
        lambda t, a, b: np.where(np.arange(len(t)) < 20, a, b) * jd.sqrt(t**2),
    ],
)
def test_two_series_in_one_array_keep_their_own_parameters(model):
    t = np.tile(np.arange(1.0, 21), 2)
    best = jd.fit(model, t, t * np.repeat([2, 5], 20), [[0, 10], [0, 10]])
    assert best.status == "optimal" and best.value.contains(0) and best.value.hi < 1e-9
    assert best.boxes.contains([2, 5]).all(axis=1).any()


@pytest.mark.parametrize("other", range(31))
def test_one_row_that_reads_another_is_not_misread(other):
    def model(t, a):  # `jd.sqrt` keeps it from running on floats, which would show the change
        return a * jd.sqrt(t[[*range(len(t) - 1), other % len(t)]] ** 2)

    column, y = [*range(1, 32), other + 1], list(range(1, 33))
    best = jd.fit(model, np.array(y, float), y, [[0, 9]])
    least = int(np.dot(y, y)) - Fraction(int(np.dot(column, y)) ** 2, int(np.dot(column, column)))
    assert Fraction(float(best.value.lo)) <= least <= Fraction(float(best.value.hi))


def test_a_change_point_is_proved():
    y = np.where(T < 2, 1, 3) + 0.2 * NOISE[:40]
    best = jd.fit(
        lambda t, a, m, c: np.where(t < m, a, c), T, y, [[0, 5]] * 3, rtol=1e-4, max_boxes=20_000
    )
    least = min(k * y[:k].var() + (40 - k) * y[k:].var() for k in range(1, 40))
    assert best.status == "optimal" and (best.value + jd.Interval(-1e-12, 1e-12)).contains(least)


def test_a_variable_of_the_callers_own_is_not_taken_for_a_parameter():
    own = jd.variable("a")
    with pytest.raises(jd.InputError, match="unknown variable 'a'"):
        jd.fit(lambda t, a: a * t + own, T, Y, [[0, 1]])


def test_other_ways_to_write_a_model():
    def plane(x, *p):
        x = np.asarray(x, dtype=float)
        return p[0] * x[:, 0] + p[1] * x[:, 1]

    table = np.column_stack([T, T**2])
    assert np.allclose(jd.fit(plane, table, table @ [1, 2], [[-9, 9]] * 2).x, [1, 2])
    assert np.allclose(jd.fit(lambda t, c: c, T, Y, [[-9, 9]], sigma=2).x, Y.mean())


def test_a_stopped_fit_is_true_and_goes_on(tmp_path):
    whole, path = jd.fit(decay, T, Y, DECAY_BOUNDS), tmp_path / "run"
    for limits in ({"time_limit": 0}, {"max_boxes": 9, "checkpoint": path}):
        stopped = jd.fit(decay, T, Y, DECAY_BOUNDS, **limits)
        assert stopped.status.endswith("limit") and stopped.value.contains(whole.value.mid)
        assert stopped.boxes.contains(whole.x).all(axis=1).any() and len(stopped.pending)
    with pytest.raises(jd.InputError, match="other values or data"):
        jd.fit(decay, T, Y + 1, DECAY_BOUNDS, checkpoint=path)
    with ThreadPoolExecutor(2) as pool:
        resumed = jd.fit(decay, T, Y, DECAY_BOUNDS, checkpoint=path, executor=pool)
    assert resumed.status == "optimal" and not (resumed.value & whole.value).is_empty
    assert jd.fit(decay, T, Y, DECAY_BOUNDS).value.pairs.tolist() == whole.value.pairs.tolist()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": np.where(T == T[3], np.nan, Y)}, r"y\[3\] is NaN"),
        ({"x": np.r_[np.inf, T[1:]]}, r"x\[0\] is not finite"),
        ({"x": T[1:]}, "x and y differ in length"),
        ({"x": [], "y": []}, "y must be"),
        ({"sigma": T}, r"sigma\[0\] is 0, but must be positive"),
        ({"sigma": -1}, "sigma is -1"),
        ({"sigma": np.eye(40)}, "covariance"),
        ({"bounds": ([0, 0, 0], [1, 1, 1])}, "not curve_fit's"),
        ({"bounds": [[0, 1]] * 2}, "bounds has 2 rows.*missing.*'c'"),
        ({"bounds": [[0, 1], [0, np.inf], [0, 1]]}, "bounds of 'k'.*finite"),
        ({"model": lambda t, a, k, c: a * np.log(t - k - 1)}, "undefined on all of the bounds"),
        ({"model": lambda t, a, k, c: a * t[1:]}, r"returns shape \(39,\)"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(jd.InputError, match=message):
        jd.fit(**{"model": decay, "x": T, "y": Y, "bounds": DECAY_BOUNDS} | changes)


@pytest.mark.parametrize("bounds", [([0, 0.1], [20, 30]), ((0, 0), (9, 9))])
def test_bounds_that_could_be_curve_fits_get_a_warning(bounds):
    s = np.arange(1.0, 9.0)
    with pytest.warns(RuntimeWarning, match="lows, highs"):
        jd.fit(lambda s, v, k: v * s / (k + s), s, 7 * s / (1.5 + s), bounds, max_boxes=50)
