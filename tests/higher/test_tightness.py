"""Orders of convergence, for every smooth operation, and which method is narrower than which."""

import itertools

import numpy as np
import pytest

import jitdag as jd
from tests import oracle

x, y = jd.variables("x y")
CENTRE = np.array([0.6, 0.4])
STEPS = np.array(list(itertools.product(np.linspace(-1, 1, 9), repeat=2)))
RADII = (2.0**-6, 2.0**-11)


def smooth_near_centre(name):
    """The operation on nonlinear arguments, inside a product so that variables repeat."""
    p, q = x * y + x / 2, x**2 - y / 4 + 1
    tree = oracle.Tree(name, *map(oracle.var, range(oracle.ARITY[name])))
    tree.data = {"powi": -3, "where": "<="}.get(name)
    value = oracle.build(tree, [q if name == "acosh" else p, q, p * q, q])
    return jd.Function(value * (x - 2 * y) + x * y * (x - y), [x, y])


def box(radius):
    return jd.Interval(CENTRE - radius, CENTRE + radius)


def order(measure):
    return np.log(measure(RADII[0]) / measure(RADII[1])) / np.log(RADII[0] / RADII[1])


def gap(bounds, radius):
    d, lower, upper = radius * STEPS, bounds.lower, bounds.upper
    gaps = upper.constant - lower.constant + d @ (upper.linear - lower.linear)
    if lower.quadratic is not None:
        gaps += ((d @ (upper.quadratic - lower.quadratic)) * d).sum(axis=1)
    return gaps.max()


@pytest.mark.parametrize("name", oracle.ALL)
def test_orders_of_convergence(name):
    f = smooth_near_centre(name)

    def excess(radius, method):
        return f.range(box(radius), method).width - np.ptp(f(CENTRE + radius * STEPS))

    assert order(lambda r: excess(r, "natural")) < 1.1
    for method in ("mean-value", "slope", "hessian", "slope2", "third"):
        assert order(lambda r, m=method: excess(r, m)) > 1.9, method
    for method in ("slope", "recursive", "thin"):
        assert order(lambda r, m=method: gap(f.linear_bounds(box(r), None, m), r)) > 1.9, method
    for method in ("slope2", "hessian", "direct"):
        assert order(lambda r, m=method: gap(f.quadratic_bounds(box(r), None, m), r)) > 2.9, method


@pytest.mark.parametrize("name", oracle.ALL)
def test_derivatives_at_a_point_are_narrow(name):
    f, point = smooth_near_centre(name), jd.Interval(CENTRE)
    found = [f.gradient(point, "forward"), f.hessian(point), f.hessian(point, [1, 2])]
    found += [f.slope2(point), f.third(point, [1, 2], [3, -1]), f.taylor(point, 8, [1, 2])]
    for entries in found:
        assert (entries.width <= 1e-9 * np.abs(entries.mid).max()).all()


def test_slopes_are_narrower_than_derivatives():
    first, second, around = [], [], box(0.1)
    for f in map(smooth_near_centre, oracle.SMOOTH):
        first.append(f.slope(around).width.sum() / f.gradient(around).width.sum())
        second.append(f.slope2(around).width.sum() / (f.hessian(around).width.sum() / 2))
    assert max(first) < 0.8 and np.mean(first) < 0.55
    assert max(second) < 0.8 and np.mean(second) < 0.45


def test_a_monotone_function_gets_its_exact_range():
    f = jd.Function(x * x - x * y + 2 * x - y, [x, y])
    assert f.range([[1, 2], [0, 1]], "monotonic") == jd.Interval(1, 8)
    assert f.range([[1, np.inf], [0, 0]], "monotonic") == jd.Interval(3, np.inf)


def test_convex_bounds_keep_what_is_convex():
    f = jd.Function(x**2 + 4 * y**2 + 3.5 * x * y, [x, y])
    lower = f.quadratic_bounds([[-1, 1], [-1, 1]], convex=True).lower
    assert lower.constant > -1e-12 and np.allclose(lower.quadratic, [[1, 1.75], [1.75, 4]])
    saddle = jd.Function(x**2 - y**2, [x, y]).quadratic_bounds(
        [[-np.inf, np.inf], [-1, 1]], convex=True
    )
    assert saddle.lower.constant == -1 and saddle.lower.quadratic.tolist() == [[1, 0], [0, 0]]
    assert saddle.upper.constant == np.inf
