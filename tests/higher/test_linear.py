"""Linear bounds that carry through inner nodes, in rows and on dense layers."""

from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from asv_bench.benchmarks.networks import crown, evaluate, random_layers, traced
from jitdag.estimate import dense
from jitdag.estimate.layers import layers_of
from tests import oracle
from tests.higher.test_random import check_estimators
from tests.oracle import holds, value

x, y = jd.variables("x y")
RECURSIVE = ("recursive", "thin", "tightened")


def random_boxes(rng, count, n):
    centres, radii = rng.normal(size=(count, n)), 10 ** rng.uniform(-2, 0.3, (count, 1))
    return jd.Interval(centres - radii, centres + radii)


@pytest.fixture
def always_in_layers(monkeypatch):
    monkeypatch.setattr(dense, "_LEAST_EDGES", dict.fromkeys(RECURSIVE, 0))


@pytest.mark.parametrize(
    "sizes",
    [(2, 8, 1), (1, 5, 5, 1), (3, 5, 5, 5, 2), (30, 20, 3), (4, 16, 16, 3), (2, 20, 20, 20, 1)],
)
def test_networks_are_bounded_at_least_as_well_as_by_crown(sizes):
    rng = np.random.default_rng(sizes)
    layers, boxes = random_layers(rng, sizes), random_boxes(rng, 200, sizes[0])
    f = traced(layers)
    found = f.range(boxes, "linear")
    lo, hi = np.moveaxis([crown(layers, box.lo, box.hi) for box in boxes], 1, 0)
    assert (found.lo >= lo - 1e-9).all() and (found.hi <= hi + 1e-9).all()
    assert found.width.sum() < 0.99 * (hi - lo).sum() or len(sizes) == 3
    for share in rng.integers(0, 3, (20, *boxes.shape)) / 2:
        points = (boxes.lo + share * boxes.width).clip(boxes.lo, boxes.hi)
        assert found.contains(f(points)).all()
    assert (layers_of(f._programs) is not None) == (sizes[1] > 8)


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        (lambda t: np.where(t > 0, t, 0), lambda t: np.maximum(t, 0)),
        (lambda t: t * (t >= 0), lambda t: np.maximum(t, 0)),
        (lambda t: np.maximum(t, t / 8), lambda t: t / 8 + 0.875 * np.maximum(t, 0)),
        (lambda t: np.where(t <= 1, t, 2 - t), lambda t: 1 - abs(t - 1)),
    ],
)
def test_a_kink_is_found_however_it_is_written(written, plain):
    rng = np.random.default_rng(4)
    layers, boxes = random_layers(rng, (4, 20, 20, 1)), random_boxes(rng, 50, 4)
    found, f = traced(layers, written).range(boxes, "linear"), traced(layers, plain)
    assert found.width.sum() < 1.02 * f.range(boxes, "linear").width.sum()
    assert all(found.contains(f(points)).all() for points in (boxes.lo, boxes.mid, boxes.hi))


def test_rewritten_kinks_keep_their_values_and_jumps_stay_jumps():
    """Small integers make many of the lines meet, and every value exact."""
    points = np.arange(-12, 13) / 4

    def forms(t, a, b, c, d, e, f):
        test, p, q = a * t + b, c * t + d, e * t + f
        return [np.where(test > 0, p, q), p * (test <= 0), np.minimum(p, q), np.maximum(p, test)]

    table = np.random.default_rng(5).integers(-1, 3, (150, 6)).tolist()
    f = jd.trace(lambda v: [form for row in table for form in forms(v[0], *row)], 1)
    truth = np.transpose([form for row in table for form in forms(points, *row)])
    assert (f._hinged(points[:, None]) == truth).all()
    root = jd.sqrt(x)
    assert jd.Function(jd.where(root <= 0, 0, root), [x]).range([[-2, -1]], "linear").is_empty


def test_best_is_no_wider_on_dense_layers():
    rng = np.random.default_rng(1)
    f, boxes = traced(random_layers(rng, (2, 14, 14, 1))), random_boxes(rng, 20, 2)
    for centre in (None, boxes.lo):
        assert f.range(boxes, "linear", centre).contains(f.range(boxes, "best", centre)).all()


@pytest.mark.parametrize("scale", [1.0, 1e-160, 1e55, 1e200])
def test_rounding_in_matrix_products_is_paid_for(scale, always_in_layers):
    """At a point the bounds are all rounding, and thirds are no doubles."""
    rng = np.random.default_rng(2)
    exact = np.frompyfunc(Fraction, 1, 1)
    layers = [
        (exact(scale * w) / 3, exact(scale * b)) for w, b in random_layers(rng, (12, 16, 16, 2))
    ]
    f, points = traced(layers), rng.normal(size=(4, 12))
    boxes = jd.Interval(points)
    found = [
        f.linear_bounds(boxes, method=method) for method in RECURSIVE[: 3 if scale == 1 else 0]
    ]
    state = dense.dense_bounds(f._programs, "tightened")
    ranges = state.cut(
        jd.Interval(np.full((4, 2), -np.inf), np.inf), jd.boxes.as_boxes(boxes, 12), points
    )
    for k, point in enumerate(points):
        for j, truth in enumerate(evaluate(layers, exact(point))):
            assert float(ranges.lo[k, j]) <= truth <= float(ranges.hi[k, j])
            for bounds in found:
                assert (
                    float(bounds.lower.constant[k, j]) < truth < float(bounds.upper.constant[k, j])
                )
    assert scale != 1 or ranges.width.max() < 1e-11


def test_every_operation_in_dense_layers(always_in_layers, monkeypatch):
    """Any DAG can be put in layers, so the random expressions try all their rules."""
    monkeypatch.setattr("jitdag.estimate.layers._EDGES_A_NODE", 0)
    monkeypatch.setattr("jitdag.estimate.layers.Layers.is_dense", lambda self: len(self.layers) > 1)
    for kinds in ({}, {"kinds": oracle.BOUNDED}):
        for case in oracle.cases("layers", oracle.scaled(12), **kinds):
            f = case.function
            check_estimators(case, {m: f.linear_bounds(case.boxes, method=m) for m in RECURSIVE})
            found = f.range(case.boxes, "linear")
            for k, point in case.points():
                assert holds(found[k], value(case.tree, point)), (case, point)


def test_layers_take_any_shape_of_batch_and_outputs(always_in_layers):
    rng = np.random.default_rng(3)
    hidden = traced(random_layers(rng, (3, 16, 16, 1)), np.tanh)
    f = jd.Function(np.array([[hidden.exprs[0], 2], [hidden.variables[1], 0]]), hidden.variables)
    boxes = random_boxes(rng, 6, 3).reshape(2, 3, 3)
    assert f.range(boxes, "linear").shape == (2, 3, 2, 2) and f.range(boxes[:0], "linear").size == 0
    assert f.range(boxes[0, 0], "linear")[0, 1] == jd.Interval(2)
    bounds = f.linear_bounds(boxes[0, 0], boxes.lo, "tightened")
    assert (
        bounds.lower.linear.shape == (2, 3, 2, 2, 3)
        and (bounds.upper.constant[..., 0, 1] == 2).all()
    )
    assert (bounds.lower.linear[..., 1, 0, :] == [0, 1, 0]).all()
    odd = [[[np.inf, -np.inf]] * 3, [[-np.inf, np.inf]] * 3]
    assert (f.range(odd, "linear") == f.range(odd)).all()
    with pytest.raises(jd.InputError, match="NaN"):
        f.linear_bounds([[0, np.nan]] * 3, method="tightened")


def test_a_deep_chain_is_tightened_within_a_window():
    state = x
    for _ in range(150):
        state = 2.5 * state - 2.5 * state**2
    f = jd.Function(state, [x])
    assert f.range([[0.59, 0.61]]).width == np.inf
    found = f.range([[0.59, 0.61]], "linear")
    assert found.contains("0.6") and found.width < 1e-9


def test_a_subexpression_of_one_node_is_taken_whole():
    """The slab of `exp(t) - t**2` on [0, 1] cannot be thinner than 0.045."""
    box = [[0, 0.5], [0, 0.5]]
    for t, other in ((2 * x, 0), (2 * x, 3 * y), (x + y, x)):
        f = jd.Function(jd.exp(t) + other - t**2, [x, y])
        for method in RECURSIVE:
            bounds = f.linear_bounds(box, method=method)
            assert 0.02 < bounds.upper.constant - bounds.lower.constant < 0.05
    wave = jd.Function(jd.sin(x) + x**2 / 1e9, [x]).linear_bounds([[0, 1000]], method="thin")
    assert wave.upper.constant - wave.lower.constant < 3.5


@pytest.mark.parametrize("method", RECURSIVE)
def test_a_constant_test_gives_a_value_where_the_branch_has_none(method):
    """The test is true but not provably so, and then the function is 10 even for negative `x`."""
    s = y - jd.sqrt(x)
    f = jd.Function(jd.where(jd.sin(jd.pi) <= 0, 10, jd.exp(s) + jd.sin(s)), [x, y])
    bounds = f.linear_bounds([[-1000, 1], [0, 2]], [0.5, 2], method)
    for d in ([-1000.5, 0], [-1000.5, -2], [0.5, 0]):
        below, above = (side.constant + side.linear @ d for side in (bounds.lower, bounds.upper))
        assert below <= 10 <= above


def test_long_sums_of_constants_make_no_layers():
    terms = [jd.cos(jd.pi * k) for k in range(1, 17)]
    sums = [sum((j + k) * term for k, term in enumerate(terms)) for j in range(1, 31)]
    f = jd.Function([*sums, x], [x])
    assert f.range([[8, 9]], "best").contains(8).all()
    assert (f.linear_bounds([[8, 9]], [8], "tightened").lower.constant <= 8).all()
