"""Traced NumPy code against the same code on floats."""

import functools
import math
import operator
from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize
import scipy.special

import jitdag as jd

A = np.array([[2.0, -1, 0.5, 3], [0, 1, 4, -2], [1, 1, 1, 0.25]])
GLOBAL_BUFFER = np.zeros(2)


def updates(x):
    y = x.copy()
    y[1:] += x[:-1] ** 2
    y *= 2
    y[0] -= 1
    x[2] = 5
    return y + x


def buffer_like(x):
    out = np.zeros_like(x, dtype=float)
    out[:2] = x[2:] * x[:2]
    return np.sin(out)


def float_buffer(x):
    out = np.zeros(3)
    out[0] = x[0] * x[1]
    out[1:] += np.exp(x[2:])
    return out


def converts_its_input(x):
    x = np.asarray(x, dtype=float)
    return np.where(x > 0, x, 0.1 * x).sum() + helper(x)


def helper(x):
    return np.max([x[0], x[1], 0.5]) + np.array([x[0], -x[3]]).clip(0, 1).sum()


def constant_buffer(x):
    matrix, out = np.eye(2), np.empty(2)
    matrix[0, 1] = 3
    out[:] = np.linalg.inv(matrix) @ x[:2]
    return out


def masked(x):
    y = x.copy()
    y[y < 0] = 0.5
    return y


def rotation(x):
    turn = np.array([[np.cos(x[0]), -np.sin(x[0])], [np.sin(x[0]), np.cos(x[0])]])
    return turn @ np.array([x[1], 1.0]) + np.linalg.det(turn * x[2])


def scattered(x):
    out = np.zeros_like(x)
    np.add.at(out, [0, 0, 2], x[1:])
    return out


class Model:
    def residual(self, x, scale):
        return scale * np.maximum(np.asarray(x), 0)


CODES = [
    scipy.optimize.rosen,
    scipy.optimize.rosen_der,
    updates,
    buffer_like,
    float_buffer,
    converts_its_input,
    masked,
    rotation,
    scattered,
    functools.partial(Model().residual, scale=3),
    lambda x: np.sum(x**2 - 10 * np.cos(2 * np.pi * x), dtype=float) + 10 * len(x),
    lambda x: np.prod(np.cos(x / np.sqrt(np.arange(1, x.size + 1)))) + x.mean() + np.mean(x),
    lambda x: np.cumsum(x) * np.cumprod(x[::-1]),
    lambda x: A @ x + np.dot(A, x) + (x @ A.T) + x.dot(x) + np.inner(x, x),
    lambda x: np.einsum("ij,j,i->", A, x, x[:3]) + np.trace(np.outer(x, x)) + np.vdot(x, x),
    lambda x: [np.linalg.norm(x, order) for order in (None, 1, 2, 3, np.inf, -np.inf)],
    lambda x: [np.linalg.norm(A * x, order) for order in (None, "fro", 1, np.inf)],
    lambda x: np.linalg.norm(A * x, axis=1, keepdims=True),
    lambda x: np.where((x > -1) & (x < 1) | ~(x[0] <= x), x**2, -x),
    lambda x: np.where(np.logical_xor(x >= 0, x[::-1] < 0.5), 1, np.where(x != 0, x, 7)),
    lambda x: np.where((x[0] > 0) & (np.log(x[0]) < 0), x[1], x[2]),
    lambda x: np.where((np.sqrt(x) > 1) | (x < 0), 1, 2),
    lambda x: np.where(np.all(x > -1), 1, 2) + np.where((x > 1).any(), x[0], 3),
    lambda x: np.where([True, False, True, False], x, 2) + np.where((x > 0) & (A[1] > 0), 1, x),
    lambda x: np.select([x < -1, x < 1], [0 * x, x], 2),
    lambda x: (x > 0) * x + (x[0] < 1) * x[1] + np.sum(x > 0),
    lambda x: np.clip(x, -1, 1) + x.clip(0) + np.clip(x, -np.inf, 0.5) + np.clip(x[0], 0, None),
    lambda x: [x.max(), np.min(x), np.ptp(x), np.maximum(x[0], 1), np.var(x), np.std(x, ddof=1)],
    lambda x: np.polyval([1, -2, 3], x) + np.polyval(x, 0.5) + np.polyval([2, 1], x[0]),
    lambda x: (
        np.polynomial.Polynomial([1, 2, 3])(x) + np.polynomial.chebyshev.chebval(x, [1, 2, 3])
    ),
    lambda x: np.concatenate([np.diff(x), [x[0]], np.roll(x, 1), np.cross(x[:3], x[1:])]),
    lambda x: np.exp(np.stack([x, np.ones(4)]).T).reshape(2, 4).sum(axis=0),
    lambda x: np.hstack([np.sign(x), np.floor(x), np.rint(3 * x), np.trunc(x), x % 0.75, x // 0.5]),
    lambda x: np.arctan2(x[0], x[1:]) + np.hypot(x[0], 2) + np.deg2rad(x[1:]) + 2.0 ** x[1:],
    lambda x: np.logaddexp(x, 1) + np.heaviside(x, 0.5) + np.square(x) + np.round(x, 1),
    lambda x: np.sin(np.asarray(x)).sum() + np.abs(np.array([x[0], 2])).sum() + sum(x) + abs(x[0]),
    lambda x: np.subtract.outer(x, x)[np.triu_indices(4, 1)] ** 2,
    lambda x: np.trapezoid(x) + np.average(x, weights=[1, 2, 3, 4]) + np.asarray_chkfinite(x)[0],
    lambda x: np.convolve(x, [1, 2]) + x.astype(float)[0] + np.float32(2) * x[1],
    lambda x: np.linalg.det(np.outer(x, x[::-1]) + np.eye(4)),
    lambda x: np.where(x[0] != 0, np.sin(x[0]) / x[0], 1) + x[1] % 1 + x[2] // 2 + x.sum().item(),
    lambda x: np.piecewise(x, [x < 1, x < 0], [np.sin, lambda t: t**2, 4]),
    lambda x: np.interp(x, [-1, 0, 1.5], [1, 3, 2]) + np.interp(x[0], [0, 1], x[2:]),
    lambda x: np.max([x, -x], axis=0) + (x > 0).astype(int) + np.vectorize(lambda t: t * t)(x),
    lambda x: scipy.special.logit(scipy.special.expit(x) / 2) + np.sinc(x),
    constant_buffer,
    lambda x: 3,
]


@pytest.mark.parametrize("code", CODES)
def test_traced_code_computes_what_numpy_does(code):
    f = jd.trace(code, 4)
    points = np.random.default_rng(0).uniform(-2, 2, (40, 4))
    with np.errstate(invalid="ignore"):
        expected = np.array([code(point.copy()) for point in points])
    found = f.range(jd.Interval(points))
    assert found.shape == expected.shape
    np.testing.assert_allclose(found.lo, expected, rtol=1e-11, atol=1e-11)
    np.testing.assert_allclose(found.hi, expected, rtol=1e-11, atol=1e-11)


def test_rosenbrock_and_its_gradient():
    f = jd.trace(scipy.optimize.rosen, 5)
    point = np.array([0.5, -1, 2, 0.25, 3])
    assert [v.name for v in f.variables] == [f"x[{k}]" for k in range(5)]
    assert f.range(jd.Interval(point)) == jd.Interval(scipy.optimize.rosen(point))
    assert (f.gradient_at(point) == scipy.optimize.rosen_der(point)).all()


def test_a_mean_divides_exactly():
    mean = jd.trace(np.mean, ["a", "b", "c"]).range([[1, 1], [0, 0], [0, 0]])
    assert mean == jd.Interval(Fraction(1, 3))


@pytest.mark.parametrize("tie", [-2.5, -1.5, -0.5, 0.0, 0.5, 1.5, 2.5])
def test_rounding_at_ties(tie):
    assert jd.trace(np.rint, 1)([tie]) == np.rint(tie)
    assert np.rint(jd.Interval(tie)) == jd.Interval(np.rint(tie))


def writes_outside(x):
    GLOBAL_BUFFER[0] = x[0]


@pytest.mark.parametrize(
    ("code", "advice"),
    [
        (lambda x: x[0] if x[0] > 0 else 0, "numpy.where"),
        (lambda x: 1 if (x > 0).all() else 0, "numpy.where"),
        (lambda x: max(x[0], x[1]), "maximum"),
        (lambda x: x[x > 0].sum(), "numpy.where"),
        (lambda x: np.sort(x), "numpy.where"),
        (lambda x: np.argmax(x), "numpy.where"),
        (lambda x: math.sin(x[0]), "numpy.sin"),
        (lambda x: int(x[0]), "numpy.where"),
        (lambda x: x.astype(int), "numpy.where"),
        (lambda x: np.where(np.isnan(np.log(x)), 0, x), "depends on the point"),
        (lambda x: scipy.special.j0(x), "no rule for the function j0"),
        (lambda x: np.linalg.norm(np.outer(x, x), 2), "no rule for the norm"),
        (writes_outside, "zeros_like"),
    ],
)
def test_untraceable_code_is_told_what_to_write(code, advice):
    with pytest.raises(TypeError, match=advice) as caught:
        jd.trace(code, 2)
    assert "test_trace.py, line" in str(caught.value)


@pytest.mark.parametrize(
    "code",
    [
        lambda x: None,
        lambda x: "x",
        lambda x: x[0] > 0,
        lambda x: [x, x[0]],
        lambda x: x * np.nan,
        lambda x: x * 1j,
        lambda x: x + np.ones(3),
        lambda x: np.empty(2) + np.asarray(x, float),
    ],
)
def test_bad_results_are_refused(code):
    with pytest.raises((TypeError, jd.InputError)):
        jd.trace(code, 2)


def test_numpy_on_single_expressions():
    x, y = jd.variables("x y")
    assert np.sin(x) is jd.sin(x)
    assert np.float64(2) * x is 2 * x
    assert np.maximum(x, y) is jd.maximum(x, y)
    assert np.where(x <= 0, x, y) is jd.where(x <= 0, x, y)
    assert np.sum(x) is x
    assert jd.where(jd.sin([x, y]) <= 0, 1, y)[0] is jd.where(jd.sin(x) <= 0, 1, y)
    assert np.exp(np.array([x, y]))[1] is jd.exp(y)
    assert (np.array([2, 3]) * x)[1] is 3 * x
    assert (np.float64(1) <= x).lower is jd.const(1)
    assert len(jd.Problem([x, y], [[0, 1]] * 2, np.array([1, 2]) * x <= y).constraints) == 2


def test_intervals_are_unknown_constants_in_traced_code():
    gains = jd.Interval([1, 10], [2, 20])
    for code in (
        lambda x: (x[0] * gains).sum(),
        lambda x: gains @ x,
        lambda x: (x * gains).sum(),
        lambda x: np.dot(gains, x),
    ):
        assert jd.trace(code, 2).range([[1, 1], [1, 1]]) == jd.Interval(11, 22)


def test_joined_conditions_at_their_borders():
    x = jd.variable("x")
    tests = [
        lambda t: t < 0,
        lambda t: t <= 1,
        lambda t: t > 0,
        lambda t: t >= 1,
        lambda t: t == 0,
        lambda t: ~(t == 1),
        lambda t: ~(t < 1),
    ]
    points = np.array([-1, 0, 0.5, 1, 2])
    for join in (operator.and_, operator.or_, operator.xor):
        f = jd.Function([jd.where(join(a(x), b(x)), 1, 0) for a in tests for b in tests], [x])
        expected = [join(a(points), b(points)) for a in tests for b in tests]
        assert (f(points[:, None]).T == expected).all()


@pytest.mark.parametrize(
    "region",
    [
        lambda a, b: (a**2 + b**2 <= 1) | (abs(a - b) < 0.25),
        lambda a, b: ~((a > 0) & (b >= a**2)) & (b != 0),
        lambda a, b: (a > 0) ^ (np.sin(3 * b) > a),
        lambda a, b: (np.log(a) >= b) | (a <= -1),
        lambda a, b: (a == 0) | (np.sum([a > 1, b > 1, a + b < 0], axis=0) == 1),
    ],
)
def test_joined_conditions_pave_the_set_that_numpy_sees(region):
    def traced(v):
        return np.where(region(v[0], v[1]), 1, 0)

    f = jd.trace(traced, 2)
    paving = jd.pave(jd.Problem(f.variables, [[-2, 2]] * 2, [f.exprs[0] >= 1]), 0.1)
    points = np.stack(np.meshgrid(*[np.linspace(-2, 2, 33)] * 2), -1).reshape(-1, 1, 2)
    with np.errstate(all="ignore"):
        holds = region(*points[:, 0].T)
    inner, boundary = (b.contains(points).all(-1).any(-1) for b in (paving.inner, paving.boundary))
    assert not (inner & ~holds).any() and not (holds & ~inner & ~boundary).any()
    assert inner.sum() > holds.sum() / 2
