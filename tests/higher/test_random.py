"""Every derivative, slope, form and estimator holds the oracle's values, on random expressions."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, fmpq, fmpq_mat

import jitdag as jd
from jitdag.estimate.estimators import LINEAR_METHODS, QUADRATIC_METHODS
from jitdag.estimate.ranges import RANGE_METHODS
from tests import oracle
from tests.oracle import cases, derivative, holds, precise, random_point, scaled, value

ESTIMATORS = [("linear_bounds", {"method": m}) for m in LINEAR_METHODS]
ESTIMATORS += [("quadratic_bounds", {"method": m}) for m in QUADRATIC_METHODS]


def mixed(seed, count):
    """All operations on all boxes; shallow ones, where each operation's rule shows; piecewise ones."""
    yield from cases(f"{seed} all", scaled(count))
    yield from cases(f"{seed} shallow", scaled(count), size=2, kinds=oracle.BOUNDED)
    rough = [*oracle.PIECEWISE, *oracle.ALGEBRAIC, "cbrt", "hypot", "atan2", "pow"]
    yield from cases(f"{seed} rough", scaled(count), operations=rough, kinds=oracle.BOUNDED, size=5)


def centres(case):
    """One for each box: in it, or in another box and so perhaps outside it and the domain."""
    boxes = [box if case.rng.random() < 0.7 else case.rng.choice(case.boxes) for box in case.boxes]
    return np.array([random_point(case.rng, box) for box in boxes])


def directions(case):
    steps = [0.0, 1.0, -1.0, 0.3, -2.5]
    return np.array([[case.rng.choice(steps) for _ in range(case.n)] for _ in case.boxes])


def applied(tree, point, fixed, *vectors):
    """The derivative by the `fixed` variables and along each vector; `None` if it is not known."""
    result = arb(0)
    with precise():
        for positions in itertools.product(range(len(point)), repeat=len(vectors)):
            entry = derivative(tree, point, *sorted([*fixed, *positions]))
            if entry is None:
                return None
            result += entry * math.prod(arb(v[k]) for v, k in zip(vectors, positions, strict=True))
    return result


def may_equal(truth, terms):
    """Whether `truth` may be in the sum of the products of `(interval, exact factor)` pairs."""
    least = most = -truth
    for interval, factor in terms:
        if interval.is_empty:
            return False
        if not factor.is_zero():
            ends = float(interval.lo), float(interval.hi)
            lo, hi = ends if factor > 0 else ends[::-1]
            least, most = least + lo * factor, most + hi * factor
    return not (least > 0 or most < 0)


def offsets(point, centre):
    return [arb(x) - arb(float(z)) for x, z in zip(point, centre, strict=True)]


def test_first_derivatives():
    for case in mixed("first", 25):
        f, v = case.function, directions(case)
        whole = [f.gradient(case.boxes, "forward"), f.derivative().range(case.boxes, "slope")]
        along = [f.gradient(case.boxes, mode, v) for mode in ("forward", "backward")]
        for k, point in case.points(2):
            for i, truth in enumerate(oracle.gradient(case.tree, point)):
                assert all(holds(g[k, i], truth) for g in whole), (case, point)
            truth = applied(case.tree, point, (), v[k])
            assert all(holds(g[k], truth) for g in along), (case, point, v[k])


def test_directional_slopes():
    for case in mixed("slopes", 25):
        z = centres(case)
        ends = np.array([random_point(case.rng, box) for box in case.boxes])
        slopes = case.function.slope(case.boxes, z, along=jd.Interval(ends) - jd.Interval(z))
        for k, (point, centre) in enumerate(zip(ends.tolist(), z.tolist(), strict=True)):
            after, before = value(case.tree, point), value(case.tree, centre)
            if after is not None and before is not None:
                with precise():
                    assert holds(slopes[k], after - before), (case, point, centre)


def test_second_and_third_derivatives():
    for case in mixed("second", 20):
        f, u, v = case.function, directions(case), directions(case)
        dense, product = f.hessian(case.boxes), f.hessian(case.boxes, along=u)
        third = f.third(case.boxes, u, v)
        rows, cols, entries = f.hessian(case.boxes, sparse=True)
        assert (dense[:, rows, cols] == entries).all()
        for k, point in case.points(1):
            for i in range(case.n):
                for j in range(case.n):
                    truth = derivative(case.tree, point, i, j)
                    assert holds(dense[k, i, j], truth), (case, point, i, j)
                    assert ((rows == i) & (cols == j)).any() or holds((0, 0), truth), case
                assert holds(product[k, i], applied(case.tree, point, [i], u[k])), (case, point)
                assert holds(third[k, i], applied(case.tree, point, [i], u[k], v[k])), (case, point)


def test_taylor_coefficients():
    for case in mixed("taylor", 20):
        order, v = 6 - case.n, directions(case)
        series = case.function.taylor(case.boxes, order, v)
        for k, point in itertools.islice(case.points(1), 0, None, 2):
            assert holds(series[k, 0], value(case.tree, point)), (case, point)
            for degree in range(1, order + 1):
                truth = applied(case.tree, point, (), *[v[k]] * degree)
                with precise():
                    truth = None if truth is None else truth / math.factorial(degree)
                assert holds(series[k, degree], truth), (case, point, v[k], degree)


def test_taylors_theorem_holds_across_kinks_and_jumps():
    """A bounded second derivative must explain the values, wherever the function is continuous."""
    for case in mixed("theorem", 25):
        f = case.function
        hessians, defined = f.hessian(case.boxes), f.continuous(case.boxes)
        for k, point in case.points(3):
            centre = random_point(case.rng, case.boxes[k])
            values = value(case.tree, point), value(case.tree, centre)
            if defined[k] and all(v is not None for v in values):
                gradient = f.gradient(jd.Interval(centre))
                with precise():
                    d = offsets(point, centre)
                    pairs = itertools.product(range(case.n), repeat=2)
                    terms = [(hessians[k, i, j], d[i] * d[j] / 2) for i, j in pairs]
                    terms += zip(gradient, d, strict=True)
                    assert may_equal(values[0] - values[1], terms), (case, point, centre)


def test_second_order_slopes():
    for case in mixed("slope2", 25):
        f, z, w = case.function, centres(case), centres(case)
        around = jd.Interval(z) | jd.Interval(w)
        one, wide, two = (f.slope2(case.boxes, *given) for given in ([z], [around], [z, w]))
        between = f.slope(jd.Interval(w), z)
        pairs = list(itertools.product(range(case.n), repeat=2))
        for k, point in case.points(2):
            at_x, at_z = value(case.tree, point), value(case.tree, z[k].tolist())
            if at_x is None or at_z is None:
                continue
            gradient = oracle.gradient(case.tree, z[k].tolist())
            with precise():
                d, e = offsets(point, z[k]), offsets(point, w[k])
                for matrix in (one, wide) if all(g is not None for g in gradient) else ():
                    rest = at_x - at_z - sum(g * step for g, step in zip(gradient, d, strict=True))
                    terms = [(matrix[k, i, j], d[i] * d[j]) for i, j in pairs]
                    assert may_equal(rest, terms), (case, point, z[k])
                if value(case.tree, w[k].tolist()) is not None:
                    terms = [(two[k, i, j], e[i] * d[j]) for i, j in pairs]
                    terms += zip(between[k], d, strict=True)
                    assert may_equal(at_x - at_z, terms), (case, point, z[k], w[k])


def test_directional_second_order_slopes():
    """Along `x - z` itself, the product is all that the expansion needs."""
    for case in mixed("slope2 along", 15):
        f, z, w = case.function, centres(case), centres(case)
        ends = np.array([random_point(case.rng, box) for box in case.boxes])
        product = f.slope2(case.boxes, z, w, along=jd.Interval(ends) - jd.Interval(z))
        between = f.slope(jd.Interval(w), z)
        for k, point in enumerate(ends.tolist()):
            at_x, at_z, at_w = (value(case.tree, p) for p in (point, z[k].tolist(), w[k].tolist()))
            if at_x is not None and at_z is not None and at_w is not None:
                with precise():
                    terms = [*zip(product[k], offsets(point, w[k]), strict=True)]
                    terms += zip(between[k], offsets(point, z[k]), strict=True)
                    assert may_equal(at_x - at_z, terms), (case, point, z[k], w[k])


def test_range_methods():
    for case in mixed("ranges", 25):
        ranges = {method: case.function.range(case.boxes, method) for method in RANGE_METHODS}
        for found in ranges.values():
            assert ranges["natural"].contains(found).all() and found.contains(ranges["best"]).all()
        best = ranges["best"] & case.function.range(case.boxes, "best", centres(case))
        best &= case.function.range(case.boxes, "bicentred", centres(case), centres(case))
        for k, point in case.points():
            assert holds(best[k], value(case.tree, point)), (case, point)


def estimate(side, k, d):
    result = arb(side.constant[k]) + sum(
        c * x for c, x in zip(side.linear[k].tolist(), d, strict=True)
    )
    if side.quadratic is not None:
        for (i, j), weight in np.ndenumerate(side.quadratic[k]):
            result += float(weight) * d[i] * d[j]
    return result


def check_estimators(case, named_bounds):
    corners = [
        (k, list(x)) for k, box in enumerate(case.boxes) for x in itertools.product(*box.tolist())
    ]
    for bounds in named_bounds.values():
        for side in (bounds.lower, bounds.upper):
            assert np.isfinite(side.linear).all() and not np.isnan(side.constant).any()
            assert side.quadratic is None or np.isfinite(side.quadratic).all()
    for k, point in [*case.points(2), *(c for c in corners if np.isfinite(c[1]).all())]:
        truth = value(case.tree, point)
        for name, bounds in named_bounds.items() if truth is not None else ():
            with precise():
                d = offsets(point, bounds.center[k])
                assert not estimate(bounds.lower, k, d) > truth, (name, case, point, k)
                assert not estimate(bounds.upper, k, d) < truth, (name, case, point, k)


@pytest.mark.parametrize("centred", [False, True])
def test_estimators(centred):
    for case in mixed(f"estimators {centred}", 15):
        f, z = case.function, centres(case) if centred else None
        found = {o["method"]: getattr(f, name)(case.boxes, z, **o) for name, o in ESTIMATORS}
        found["bicentred"] = f.quadratic_bounds(case.boxes, z, second_center=centres(case))
        check_estimators(case, found)


def is_semidefinite(matrix):
    """Exactly: a symmetric matrix is so if its characteristic polynomial alternates in sign."""
    exact = fmpq_mat(
        [[fmpq(*Fraction(x).as_integer_ratio()) for x in row] for row in matrix.tolist()]
    )
    return (matrix == matrix.T).all() and all(c >= 0 for c in (-exact).charpoly().coeffs())


def test_convex_estimators():
    polynomials = cases("convex", scaled(10), operations=oracle.POLYNOMIAL, size=14, variables=5)
    for case in [*mixed("convex", 5), *polynomials]:
        method = case.rng.choice(["slope2", "hessian", "direct"])
        bounds = case.function.quadratic_bounds(case.boxes, centres(case), method, convex=True)
        check_estimators(case, {method: bounds})
        assert all(map(is_semidefinite, [*bounds.lower.quadratic, *-bounds.upper.quadratic])), case
