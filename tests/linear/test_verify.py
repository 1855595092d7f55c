"""Roots proved by the sparse Krawczyk operator, against roots that are known exactly."""

import pickle
import re
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.optimize

import jitdag as jd
from asv_bench.benchmarks.linear_algebra import approximate_root, bratu, broyden
from jitdag.contract import newton
from tests.core.test_float_state import every_mode, mode_set

x, y, k = jd.variables("x y k")


def is_inside(box, numbers):
    return all(lo <= r <= hi for (lo, hi), r in zip(box.pairs.tolist(), numbers, strict=True))


def refined_by_mpmath(system, root):
    """Newton's method with exact residuals; the Jacobian is needed only roughly."""
    n, step = len(root), 1e-7
    jacobian = np.transpose([(system(root + step * e) - system(root)) / step for e in np.eye(n)])
    inverse, z = np.linalg.inv(jacobian), np.array([mpmath.mpf(r) for r in root])
    for _ in range(8):
        before, after = np.r_[0, z[:-1]], np.r_[z[1:], 0]
        if system is bratu:
            residual = before - 2 * z + after + np.array([mpmath.exp(u) for u in z]) / (n + 1) ** 2
        else:
            residual = (3 - 2 * z) * z - before - 2 * after + 1
        z = z - inverse @ residual.astype(float)
    return z


@pytest.mark.parametrize(("system", "width"), [(bratu, 1e-11), (broyden, 2e-15)])
@pytest.mark.parametrize("n", [7, 250])
def test_bratu_and_broyden(system, width, n):
    root = approximate_root(system, n)
    found = jd.verify(system, root + 1e-6)
    with mpmath.workdps(50):
        assert found.proved and is_inside(found.box, refined_by_mpmath(system, root))
    assert found.box.width.max() < width


def planted(rng, n):
    """A sparse system with a root at thirds, whose Jacobian has no useful diagonal."""
    v, root = jd.variables("v", n), [Fraction(int(r), 3) for r in rng.integers(-9, 10, n)]
    equations = []
    for first in rng.permutation(n):
        a, b, c = rng.integers(n, size=3)
        scale = Fraction(10) ** int(rng.integers(-8, 8))
        sides = (30 * w[first] + w[a] * w[b] - w[c] ** 3 for w in (v, root))
        equations.append(scale * (next(sides) - next(sides)))
    return jd.Function(equations, v), root


@pytest.mark.parametrize("seed", range(12))
def test_planted_roots(seed):
    rng = np.random.default_rng(seed)
    f, root = planted(rng, 2 + 4 * seed)
    found = jd.verify(f, np.array(root, float) + rng.normal(0, 1e-5, len(root)))
    assert found and is_inside(found.box, root) and found.box.width.max() < 1e-11


def test_a_root_from_scipy():
    def system(v):
        return np.array([np.sin(v[0]) - v[1], v[0] ** 2 + v[1] ** 2 - 1])

    found = jd.verify(system, scipy.optimize.root(system, [1, 1]).x)
    with mpmath.workdps(40):
        t = mpmath.findroot(lambda t: mpmath.cos(t) - t, 0.7)
        assert is_inside(found.box, [t, mpmath.sin(t)]) and found.box.width.max() < 2e-15


@pytest.mark.parametrize(
    ("f", "x0", "reason"),
    [
        (lambda v: v**2, [0.0], "singular"),
        (lambda v: (v - 1) ** 3, [1.001], "singular"),
        (lambda v: [v[0] ** 2 + v[1] ** 2 - 1, v[0] - 1], [1, 1e-9], "singular"),
        (lambda v: [v[0] + v[1], 2 * v[0] + 2 * v[1]], [0, 0], "singular"),
        (lambda v: v**2 + 1e-30, [1e-16], "no root"),
        (lambda v: np.exp(v), [-800.0], "singular|no root"),
        (lambda v: (v**2 + 1e-12) * (v - 5), [0.0], "not near a root; .* 5 away"),
        (lambda v: abs(v) + 1e-20, [1e-20], "singular|no root"),
        (lambda v: v + np.where(v < 0, -1e-20, 1e-20), [1e-30], "continuous|no root"),
        (lambda v: v + 1e-20 + 0 * np.sqrt(v), [1e-30], "defined"),
        (lambda v: np.log(v), [-1.0], "defined"),
        (lambda v: v - 1 + 0 / (v - 1), [1 + 1e-9], "defined"),
    ],
)
def test_what_is_no_regular_root_is_not_proved(f, x0, reason):
    found = jd.verify(f, x0)
    assert not found and found.box is None
    assert re.search(reason, found.reason)


def test_bratu_just_past_its_fold_has_no_root():
    def system(u, load):
        return bratu(u) + (load - 1) * np.exp(u) / 61**2

    near = scipy.optimize.root(system, np.sin(np.linspace(0, 3, 60)), args=(3.513,)).x
    assert jd.verify(lambda u: system(u, 3.513), near)
    assert not jd.verify(lambda u: system(u, 3.514), near)


def test_two_close_roots_are_told_apart():
    f = jd.Function((x - 1) * (x - 1 - 2.0**-40), [x])
    assert jd.verify(f, 1 - 1e-13).box == jd.Interval([1])
    assert jd.verify(f, 1 + 1e-12).box == jd.Interval([1 + 2.0**-40])


def test_an_uncertain_constant_has_a_root_for_each_value():
    found = jd.verify(jd.Function(x**2 - jd.const(3.61, 4.41), [x]), [2])
    assert found.box.contains([[1.9], [2.1]]).all() and found.box.width < 0.25


def test_a_problem_has_bounds_inequalities_integers_and_fixed_variables():
    def verified(side, *others):
        bounds = [side, ["0.1", "0.1"], [0, 5]]
        return jd.verify(
            jd.Problem([x, y, k], bounds, [x * k == y, *others], integers=[k]), [0, 0, 2.9]
        )

    assert is_inside(verified([0, 1], x < y, k == 3).box, [Fraction(1, 30), Fraction(1, 10), 3])
    assert "its x in" in verified([0.5, 1]).reason
    assert (
        "not proved within the bounds"
        in verified([Fraction(1, 30) + Fraction(1, 10**30), 1]).reason
    )
    assert "x - y > 0 is not proved" in verified([0, 1], x > y).reason
    assert "not proved there" in verified([0, 1], jd.sqrt(-x) >= 0).reason
    assert jd.verify(jd.Problem([x], [[0, 1]], [jd.sin(x) == 0]), [1e-3]).box == jd.Interval([0])


@pytest.mark.parametrize(
    ("f", "x0", "cause"),
    [
        (jd.Function([x, y], [x, y]), [1], "1 entries, but there are 2"),
        (jd.Function(x + y, [x, y]), [1, 1], "as many equations as unknowns, not 1 for 2"),
        (np.sin, [0, np.nan], r"x0\[1\] is nan"),
        (np.sin, [[0]], "one point"),
        (x, [0], "not Expr"),
    ],
)
def test_bad_input(f, x0, cause):
    with pytest.raises((jd.InputError, TypeError), match=cause):
        jd.verify(f, x0)


def test_results_print_and_pickle():
    name = jd.variable("<b>")
    small, large = jd.verify(jd.Function(name - 2, [name]), 2), jd.verify(np.sin, np.full(50, 3.0))
    failed = jd.verify(np.square, 0)
    assert repr(small) == "Verification(proved: exactly one root in [[2, 2]])"
    assert "&lt;b&gt;" in small._repr_html_() and "singular" in failed._repr_html_()
    assert "50 sides" in repr(large) and len(large._repr_html_()) < 2000
    for result in (small, large, failed):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@every_mode
def test_the_callers_mode_changes_nothing(mode):
    f, start = jd.trace(broyden, 5), approximate_root(broyden, 5)
    with mode_set(mode):
        found = jd.verify(f, start)
    assert (found.box == jd.verify(f, start).box).all()


def test_solve_proves_a_root_past_the_dense_limit():
    n = newton.MAX_UNKNOWNS + 50
    f = jd.trace(bratu, n)
    found = jd.solve(
        jd.Problem(f.variables, [[0, 0.5]] * n, [e == 0 for e in f.exprs]), max_boxes=50
    )
    assert (found.status, len(found.proved), len(found.undecided)) == ("complete", 1, 0)
    assert abs(found.proved.mid[0] - approximate_root(bratu, n)).max() < 1e-10


@pytest.mark.parametrize("seed", range(4))
def test_the_sparse_steps_lose_no_root(monkeypatch, seed):
    monkeypatch.setattr(newton, "MAX_UNKNOWNS", 0)
    rng = np.random.default_rng(seed)
    f, root = planted(rng, 6)
    method = newton.Newton(f.variables, np.arange(6), [e == 0 for e in f._dag.roots])
    reach = 10 ** rng.uniform(-12, 0.5, (40, 1)) * rng.uniform(0.01, 1, (2, 40, 6))
    lo, hi = np.array(root, float) - reach[0], np.array(root, float) + reach[1]
    verdict, a, b = method.certify(lo, hi)
    assert (verdict == newton.INTERIOR).sum() > 20 and method.contract(lo, hi).all()
    assert all(is_inside(box, root) for box in [*jd.Interval(a, b), *jd.Interval(lo, hi)])
    assert np.median((hi - lo) / reach.sum(0)) < 0.01
    assert not method.contract(a[verdict > 0] + 1e-4, b[verdict > 0] + 2e-4).any()


def test_a_box_with_two_roots_is_not_certified(monkeypatch):
    monkeypatch.setattr(newton, "MAX_UNKNOWNS", 0)
    method = newton.Newton([x], np.arange(1), [(x - 1) * (x - 1.001) == 0])
    verdict = method.certify(np.array([[0.99], [0.9999]]), np.array([[1.002], [1.0001]]))[0]
    assert verdict.tolist() == [newton.UNKNOWN, newton.INTERIOR]


def near_miss(v):
    return (v**2 + 1e-12) * (v - 5)


@pytest.mark.parametrize(
    ("f", "x0"),
    [
        (np.sin, [1.2]),
        (np.sin, [1.2, 1.2]),
        (near_miss, [0, 0]),
        (lambda v: near_miss(v - 1e7), [1e7]),
        (lambda v: [v[0] - 1e9, near_miss(v[1])], [1e9, 0]),
        (lambda v: [v[0] - 1e9, near_miss(v[1])], [0, 0]),
    ],
)
def test_a_root_beyond_a_fold_does_not_count(f, x0):
    assert "x0 is not near a root" in jd.verify(f, x0).reason


def test_a_rough_point_stands_only_for_the_root_on_its_own_slope():
    for start in np.linspace(-7, 7, 57):
        found, nearest = jd.verify(np.sin, [start]), round(start / np.pi) * np.pi
        assert found or abs(start - nearest) > 1.1
        assert not found or abs(found.box.mid[0] - nearest) < 1e-12


@pytest.mark.parametrize(
    ("f", "x0", "root"),
    [
        (np.log, [2.5], [1]),  # the steps grow before they shrink
        (lambda v: np.exp(v) - 1, [9], [0]),
        (scipy.optimize.rosen_der, [1.01, 1.02], [1, 1]),  # too ill-conditioned for one piece
        (lambda v: [v[0] / 2**30 + np.sin(v[1]) - 0.5, np.exp(v[1]) - 1], [3e8, 0.1], [2**29, 0]),
    ],
)
def test_a_rough_point_with_no_fold_in_between(f, x0, root):
    assert is_inside(jd.verify(f, x0).box, root)
