"""Shapes, odd boxes and centres, points that are not smooth, limits and bad input."""

import itertools
import math

import numpy as np
import pytest

import jitdag as jd
from jitdag.estimate.ranges import RANGE_METHODS

x, y = XY = jd.variables("x y")
INF = math.inf
EMPTY = [INF, -INF]
LINEAR, QUADRATIC = ("slope", "recursive", "thin"), ("slope2", "hessian", "direct")


def enclosures(f, boxes, sign=1):
    """Results with the shape that each has for one expression on one box."""
    n = len(f.variables)
    v = sign * np.ones(n)
    yield from ((f.range(boxes, method), ()) for method in RANGE_METHODS)
    yield from ((f.gradient(boxes, mode, v), ()) for mode in ("forward", "backward"))
    yield from [(f.gradient(boxes, "forward"), (n,)), (f.slope(boxes, along=v), ())]
    yield from [
        (f.hessian(boxes), (n, n)),
        (f.hessian(boxes, v), (n,)),
        (f.third(boxes, v, v), (n,)),
    ]
    yield from [(f.slope2(boxes), (n, n)), (f.slope2(boxes, None, v), (n, n))]
    yield f.taylor(boxes, 3, v), (4,)


def estimators(f, boxes, center=None):
    yield from (f.linear_bounds(boxes, center, method) for method in LINEAR)
    for method, convex in itertools.product(QUADRATIC, (False, True)):
        yield f.quadratic_bounds(boxes, center, method, convex)


@pytest.mark.parametrize("batch", [(), (0,), (3, 1)])
@pytest.mark.parametrize("n", [0, 2, 40])
def test_shapes(batch, n):
    v = jd.variables("v", n)
    exprs = [jd.pi, *v[:1], sum(jd.exp(a) * a for a in v[:2])]
    boxes = np.broadcast_to([0.5, 1.0], (*batch, n, 2))
    for given, m in ((exprs[-1], ()), (exprs, (len(exprs),)), ([], (0,))):
        f = jd.Function(given, v)
        for found, tail in enclosures(f, boxes):
            assert found.shape == (*batch, *m, *tail) and not found.is_empty.any()
        rows, _, values = f.hessian(boxes, sparse=True)
        assert values.shape == (*batch, *m, len(rows))
        for bounds in estimators(f, boxes):
            assert bounds.center.shape == (*batch, n)
            for side in (bounds.lower, bounds.upper):
                assert side.constant.shape == (*batch, *m) and np.isfinite(side.constant).all()
                assert side.linear.shape == (*batch, *m, n)
                assert side.quadratic is None or side.quadratic.shape == (*batch, *m, n, n)


def test_a_list_gives_what_each_expression_gives():
    v = jd.variables("v", 30)
    exprs = [v[3] * jd.log(v[20]), jd.sqrt(-v[0]), v[7] ** 3 * v[3]]
    box, together = [[1, 2]] * 30, jd.Function(exprs, v)
    rows, cols, values = together.hessian(box, sparse=True)
    assert (together.hessian(box)[:, rows, cols] == values).all() and len(rows) == 7
    for k, expr in enumerate(exprs):
        alone = jd.Function(expr, v)
        for (a, _), (b, _) in zip(enclosures(together, box), enclosures(alone, box), strict=True):
            assert np.all(a[k] == b)
        for a, b in zip(estimators(together, box), estimators(alone, box), strict=True):
            assert a.lower.constant[k] == b.lower.constant
            assert (a.upper.linear[k] == b.upper.linear).all()


def test_without_a_value_everything_is_empty():
    f, boxes = jd.Function(jd.log(x) + y, XY), [[[-2, -1], [0, 1]], [[1, 2], EMPTY]]
    assert all(found.is_empty.all() for found, _ in enclosures(f, boxes))
    for bounds in estimators(f, boxes):
        assert (bounds.lower.constant == INF).all() and (bounds.upper.constant == -INF).all()
        assert not bounds.lower.linear.any() and np.isfinite(bounds.center).all()


@pytest.mark.parametrize(
    ("expr", "side", "centre", "finite"),
    [
        (x**4, [-INF, INF], None, (True, False)),
        (jd.exp(x), [0, INF], None, (True, False)),
        (3 * x + 1, [-INF, INF], [5], (True, True)),
        (jd.sqrt(x), [-3, 1], None, (True, True)),
        (jd.log(x), [1, 2], [-1], (True, True)),
        (jd.log(x), [0, 2], None, (False, True)),
        (jd.floor(x) + abs(x), [-1.5, 2], None, (True, True)),
        (1 / x, [-1, 1], [0.5], (False, False)),
    ],
)
def test_a_constant_is_infinite_only_without_a_finite_bound(expr, side, centre, finite):
    for bounds in estimators(jd.Function(expr, [x]), [side], centre):
        assert (np.isfinite(bounds.lower.constant), np.isfinite(bounds.upper.constant)) == finite


@pytest.mark.parametrize(
    ("expr", "first", "second"),
    [
        (jd.cbrt(x**3), 1, 0),
        (jd.sqrt(x**4), 0, 2),
        (abs(x**2), 0, 2),
        (jd.hypot(x, x) ** 2, 0, 4),
        (jd.maximum(x**2, -(x**2)), 0, 2),
        (x**2 * jd.sign(x) ** 2, 0, 2),
        (x ** (jd.sqrt(jd.const(2)) ** 2), 0, 2),
        (jd.where(x == 0, 0, x**2 + x), 1, 2),
    ],
)
@pytest.mark.parametrize("side", [[0, 0], [0, 1], [-1, 0], [-1, 1]])
def test_zero_times_an_infinite_derivative_is_not_zero(expr, first, second, side):
    """Each function has these derivatives at 0, though one of its nodes has none."""
    f = jd.Function(expr, [x])
    assert first in f.gradient([side], "forward") and first in f.gradient([side], "forward", [1])
    assert second in f.hessian([side]) and second in f.hessian([side], [1])
    assert f.taylor([side], 2).contains([0, first, second / 2]).all()
    assert second / 2 in f.slope2([side], [0])
    assert 0 in f.third([side], [1], [1])


def test_unbounded_derivatives_keep_their_sign():
    assert jd.Function(jd.sqrt(x), [x]).hessian([[0, 1]]) == jd.Interval(-INF, -0.25)
    assert jd.Function(abs(x), [x]).hessian([[-1, 1]]) == jd.Interval(0, INF)
    assert jd.Function(abs(x), [x]).slope2([[-1, 1]], [0.5]) == jd.Interval(0, 1)
    assert jd.Function(x**2.5, [x]).hessian([[0, 1]]) == jd.Interval(0, 3.75)


def test_a_branch_that_is_not_taken_does_not_matter():
    f, plain = (jd.Function(e, XY) for e in (jd.where(x > 0, jd.sqrt(x) / y, x * y**2), x * y**2))
    box = [[-2, -1], [-1, 1]]
    for (a, _), (b, _) in zip(enclosures(f, box, -1), enclosures(plain, box, -1), strict=True):
        assert np.all(b.contains(a))


def test_series_of_high_order():
    series = jd.Function(jd.exp(x) + 1 / (1 - x), [x]).taylor([[0, 0]], 1000)
    assert series[200:].contains(jd.Interval(1)).all() and (series.width < 1e-15).all()
    bell = jd.Function(jd.exp(jd.expm1(x)), [x]).taylor([[0, 0]], 15)[15] * math.factorial(15)
    assert 1382958545 in bell and bell.width < 1e-4


def test_sparse_hessians_follow_the_nonzeros():
    v = jd.variables("v", 2000)
    f = jd.Function(sum(100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in itertools.pairwise(v)), v)
    rows, cols, values = f.hessian(np.ones((2000, 2)), sparse=True)
    assert len(rows) == 3 * 2000 - 2 and np.abs(rows - cols).max() == 1
    assert values.lo[:5].tolist() == [802, -400, -400, 1002, -400]


def test_a_deep_chain_needs_no_recursion():
    expr = x
    for _ in range(1500):
        expr = expr * y + 1
    f, point = jd.Function(expr, XY), [[0, 0], [0, 0]]
    assert f.hessian(point)[1, 1] == jd.Interval(2) and f.slope2(point)[1, 1] == jd.Interval(1)
    assert (f.taylor(point, 2, [0, 1]) == jd.Interval(1)).all()
    assert f.linear_bounds(point, method="thin").lower.constant == 1


def test_hopeless_sizes_are_refused():
    v = jd.variables("v", 3000)
    f, box = jd.Function(jd.exp(sum(v)), v), [[0, 1]] * 3000
    for call in (f.hessian, f.slope2, f.quadratic_bounds):
        with pytest.raises(jd.InputError, match="limit"):
            call(box)
    with pytest.raises(jd.InputError, match="limit"):
        jd.Function(jd.cosh(x) ** 2.5, [x]).taylor([[0, 1]], 1000)
    assert f.hessian(box, along=np.ones(3000)).shape == (3000,)
    with pytest.raises(jd.InputError, match="limit"):
        jd.Function(jd.exp(sum(v[:230])), v[:230]).quadratic_bounds(box[:230], method="hessian")
    with pytest.raises(jd.InputError, match="limit"):
        jd.Problem(v, box, [a * a <= 1 for a in v], minimize=v[0]).lower_bound()


def test_bad_input_is_named():
    f, box = jd.Function(x * y, XY), [[0, 1], [0, 1]]
    for call, cause in [
        (lambda: f.gradient(box, "sideways"), "unknown mode"),
        (lambda: f.hessian(box, [1, 1], sparse=True), "sparse"),
        (lambda: f.hessian(box, [1, math.nan]), "along.*NaN"),
        (lambda: f.third(box, [1, 1], [1]), "v must have shape"),
        (lambda: f.taylor(box, 2), "direction"),
        (lambda: f.taylor(box, -1, [1, 1]), "order"),
        (lambda: f.taylor(box, 10**9, [1, 1]), "order"),
        (lambda: f.linear_bounds(box, method="slope2"), "unknown method"),
        (lambda: f.linear_bounds(box, [0, INF]), "center"),
        (lambda: f.linear_bounds([[1, 0], [0, 1]]), "boxes"),
        (lambda: f.linear_bounds([box] * 2, np.ones((3, 2))), "broadcast"),
        (lambda: f.quadratic_bounds(box, None, "direct", second_center=[0, 0]), "second_center"),
    ]:
        with pytest.raises(jd.InputError, match=cause):
            call()
    with pytest.raises(TypeError, match="order"):
        f.taylor(box, 2.5, [1, 1])
