"""Centres at which a function has a range, but for some of its constants no value."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

import jitdag as jd
from jitdag.contract.newton import Newton
from jitdag.estimate.estimators import LINEAR_METHODS, QUADRATIC_METHODS

MODELS = {
    "root": lambda x, c: np.sqrt(x - c) - x / 2,
    "power": lambda x, c: (x - c) ** 1.5 - x / 2,
    "branch": lambda x, c: np.where(c <= 0.5, x + (x - 1) ** 2.5, 5),
    "flat branch": lambda x, c: np.where(c <= 0.5, 0 * np.log(x - 1), 5),
    "flat choice": lambda x, c: np.where(c <= 0.5, 0 * np.where(x <= 1, np.log(-c), 1), 5),
    "sign of a choice": lambda x, c: np.where(
        c <= 0.5, np.sign(np.where(x <= 1, np.log(-c), 1)), 5
    ),
}


@pytest.mark.parametrize("name", MODELS)
@np.errstate(all="ignore")
def test_forms_and_estimators_hold_for_each_value_of_a_constant(name):
    model, random = MODELS[name], np.random.default_rng(0)
    f = jd.trace(lambda x: model(x[0], 0 * x[0] + jd.const(0, 1)), jd.variables("x", 1))
    box = np.sort(random.uniform(-0.3, 1.6, (200, 1, 2)))
    lo, width = box[..., 0], np.diff(box)[..., 0]
    centre = (lo + width * random.choice([0, 0.5, 1], lo.shape)).clip(lo, box[..., 1])
    x = lo + width * random.random((300, *lo.shape))
    values, d = model(x, random.random(x.shape))[..., 0], (x - centre)[..., 0]

    def at(side):
        square = 0 if side.quadratic is None else side.quadratic.ravel()
        return side.constant.ravel() + d * (side.linear.ravel() + d * square)

    ranges = [f.range(box, m, centre) for m in ("slope", "slope2", "linear", "best")]
    bounds = [f.linear_bounds(box, centre, m) for m in LINEAR_METHODS]
    bounds += [f.quadratic_bounds(box, centre, m) for m in QUADRATIC_METHODS]
    second = box[..., 0]
    ranges += [f.range(box, "bicentred", centre, second), f.tight_range(box, max_boxes=2000).outer]
    bounds += [f.quadratic_bounds(box, centre, second_center=second)]
    ends = [(r.lo.ravel(), r.hi.ravel()) for r in ranges]
    for least, most in ends + [(at(b.lower), at(b.upper)) for b in bounds]:
        assert not ((values < least - 1e-9) | (values > most + 1e-9)).any()


def test_a_centre_that_only_rounding_puts_in_the_domain():
    x, end = jd.variable("x"), np.nextafter(0.3, 1)
    f = jd.Function(jd.sqrt(x - Fraction(3, 10)) - (x - 0.3) * 2**27, [x])
    with mpmath.workprec(200):
        value = mpmath.sqrt(end - mpmath.mpf(3) / 10) - (end - 0.3) * 2**27
    assert f.range([[0.3, end]], "slope", [0.3]).contains(float(value))


def test_a_paving_keeps_what_is_feasible_for_some_constant():
    x = jd.variable("x")
    problem = jd.Problem([x], [[0, 1.01]], [jd.sqrt(x - jd.const(0, 1)) + x / 1000 <= 0.125])
    assert jd.pave(problem, 0.01).hull.contains(1.0).all()


def test_newton_keeps_a_root_in_a_branch_without_a_value_at_the_centre():
    x, n = jd.variables("x n")
    newton = Newton([x, n], np.array([0]), [jd.where(n <= 0, x + 0 * jd.sqrt(x - 1), 5) == 1.125])
    lo, hi = np.array([[0.0, 0.0]]), np.array([[1.25, 1.0]])
    assert newton.contract(lo, hi)[0] and lo[0, 0] <= 1.125 <= hi[0, 0]


def test_newton_keeps_a_root_whose_centre_chooses_an_undefined_function_of_a_parameter():
    x, n = jd.variables("x n")
    flat = jd.sign(jd.where(x <= 1, jd.log(-1 - n), 1))
    newton = Newton([x, n], np.array([0]), [x + jd.where(n <= 0, flat, 5) == 2.125])
    lo, hi = np.array([[0.0, 0.0]]), np.array([[1.25, 1.0]])
    assert newton.contract(lo, hi)[0] and lo[0, 0] <= 1.125 <= hi[0, 0]
