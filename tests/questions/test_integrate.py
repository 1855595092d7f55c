"""Integrals against closed forms in ball arithmetic, and against Arb's own quadrature."""

import math
import warnings
from fractions import Fraction

import numpy as np
import pytest
from flint import acb, arb

import jitdag as jd
from asv_bench.benchmarks.integrals import ANALYTIC
from jitdag.questions.integrate import _Pieces
from tests import oracle
from tests.oracle import holds, precise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
x = jd.variable("x")
ENTIRE = jd.Interval(-np.inf, np.inf)
#: Integrand, ends, and the value.
KNOWN = {
    "cubic": (x**3 - x, -1, 2, lambda: arb(9) / 4),
    "sine to pi": (jd.sin(x), 0, jd.pi, lambda: arb(2)),
    "decimal ends": (1 / x, "0.1", "0.3", lambda: arb(3).log()),
    "backwards": (jd.exp(x), Fraction(1, 3), -2, lambda: arb(-2).exp() - (arb(1) / 3).exp()),
    "peak": (1 / (jd.const("1e-8") + x**2), -1, 1, lambda: 20000 * arb(10000).atan()),
    "far peak": (jd.exp(-((x - 700) ** 2)), -1e4, 1e4, lambda: arb.pi().sqrt()),
    "oscillation": (jd.cos(1000 * x), 0, 1, lambda: arb(1000).sin() / 1000),
    "far out": (jd.sin(x), 1e9, 1e9 + 1, lambda: arb(1e9).cos() - arb(1e9 + 1).cos()),
    "tiny scale": (1 / x, 1e-200, 2e-200, lambda: arb(2).log()),
    "many scales": (1 / x, 1, 2.0**100, lambda: 100 * arb(2).log()),
    "kink": (abs(x - jd.const("1/3")), 0, 1, lambda: arb(5) / 18),
    "many kinks": (abs(jd.sin(x)), 0, 10 * jd.pi, lambda: arb(20)),
    "maximum": (jd.maximum(jd.sin(x), jd.cos(x)), 0, jd.pi / 2, lambda: arb(2).sqrt()),
    "jump": (jd.where(x < jd.const("0.3"), x, 2), 0, 1, lambda: arb(289) / 200),
    "stairs": (jd.floor(x), 1, 101, lambda: arb(5050)),
    "stairs of exp": (jd.floor(jd.exp(x)), 0, 3, lambda: 60 - arb.fac_ui(20).log()),
    "root": (jd.sqrt(x), 0, 1, lambda: arb(2) / 3),
    "half disc": (jd.sqrt(1 - x**2), -1, 1, lambda: arb.pi() / 2),
    "root of a difference": (jd.sqrt(x - x**2), 0, 1, lambda: arb.pi() / 8),
    "cusp": (jd.sqrt(abs(x)), -1, 4, lambda: arb(6)),
    "cube root": (jd.cbrt(x), -1, 8, lambda: arb(45) / 4),
    "domain ends at pi": (
        jd.sqrt(jd.sin(x)),
        0,
        jd.pi,
        lambda: (2 / arb.pi()).sqrt() * 2 * arb(0.75).gamma() ** 2,
    ),
    "domain ends at a root": (jd.sqrt(2 - x**2), jd.sqrt(2), 0, lambda: -arb.pi() / 2),
    "domain ends at a decimal": (jd.sqrt(10 * x - 1), "0.1", 1, lambda: arb(9) / 5),
    "domain is touched": (jd.sqrt(9 * x**2 - 6 * x + 1), 0, 1, lambda: arb(5) / 6),
    "arcsine": (jd.asin(x), 0, 1, lambda: arb.pi() / 2 - 1),
    "sinc": (jd.sinc(x), 0, 3, lambda: (3 * arb.pi()).si() / arb.pi()),
}


def is_tight(found):
    return found.width <= max(1e-12, 1e-10 * abs(found.mid))


@pytest.mark.parametrize("name", KNOWN)
def test_known_integrals(name):
    integrand, a, b, truth = KNOWN[name]
    found = jd.integrate(integrand, x, a, b)
    with precise():
        assert holds(found, truth()) and is_tight(found)


@pytest.mark.parametrize("name", ANALYTIC)
def test_analytic_integrals_agree_with_arb(name):
    f, a, b = ANALYTIC[name]
    found, truth = jd.integrate(f(jd, x), x, a, b), acb.integral(lambda t, _: f(acb, t), a, b).real
    assert truth.rad() < 1e-9 and holds(found, truth) and is_tight(found)


def test_random_integrands_of_all_operations():
    """The derivative of a continuous function integrates to its rise."""
    checked = 0
    for case in oracle.cases(
        "integrate", oracle.scaled(40), variables=1, size=3, kinds=oracle.BOUNDED
    ):
        f, (((a, b),), *_) = case.function, case.boxes.tolist()
        ends = oracle.value(case.tree, [a]), oracle.value(case.tree, [b])
        if f.continuous([[a, b]]) and all(end is not None for end in ends):
            slope = jd.Function(f.derivative().exprs[0], f.variables)
            with warnings.catch_warnings(action="ignore"):
                found = jd.integrate(slope, None, a, b, max_boxes=300)
            with precise():
                assert holds(found, ends[1] - ends[0]), case
            checked += bool(is_tight(found))
    assert checked > 10


@pytest.mark.parametrize(
    "integrand",
    [
        1 / x,
        jd.log(x + 1),
        jd.sqrt(x),
        jd.sin(x) / x,
        0 * jd.log(x),
        jd.tan(2 * x),
        1 / (3 * x - 1),
    ],
)
def test_what_is_not_defined_and_bounded_gives_the_whole_line(integrand):
    with pytest.warns(RuntimeWarning, match="not proved defined"):
        assert jd.integrate(integrand, x, -1, 1.1) == ENTIRE


def test_ends_are_exact():
    step = jd.where(x <= 0.1, 0, 1e20)  # the double 0.1 is above one tenth
    with pytest.warns(RuntimeWarning):
        assert jd.integrate(step, x, 0, "0.1").contains(0)
        assert jd.integrate(1e20 - step, x, "0.1", 1).contains(
            (Fraction(0.1) - Fraction("0.1")) * 10**20
        )
    assert jd.integrate(x, x, 2, 2) == jd.Interval(0)
    for a, b in (
        ("0.1", "0.10000000000000000001"),
        ("0.1", 0.1),
        (0.1, "0.1"),
        ("0.1", "0.09999999999999999999"),
    ):
        assert jd.integrate(1, x, a, b).contains(Fraction(b) - Fraction(a))


def test_uncertain_constants_and_impossible_tolerances_end_with_a_warning():
    with pytest.warns(RuntimeWarning, match="uncertain"):
        found = jd.integrate(jd.Interval(1, 2) * jd.exp(x), x, 0, 1)
    assert found.contains([math.e - 1, 2 * math.e - 2 - 1e-15]).all() and found.width < 2
    with pytest.warns(RuntimeWarning, match="rounding"):
        assert jd.integrate(jd.sqrt(x), x, 0, 1, rtol=0, atol=0).width < 1e-14


@pytest.mark.parametrize(
    "limit", [{"time_limit": 0}, {"max_boxes": 1}, {"max_boxes": 100}, {"progress": lambda _: True}]
)
def test_a_stopped_call_is_true(limit):
    with pytest.warns(RuntimeWarning, match="limit|interrupted"):
        found = jd.integrate(jd.cos(1000 * x), x, 0, 1, **limit)
    assert found.contains(math.sin(1000) / 1000)


def test_ctrl_c_gives_what_is_known(monkeypatch):
    def interrupted(self, most, refine=_Pieces.refine):
        refine(self, most)
        raise KeyboardInterrupt

    monkeypatch.setattr(_Pieces, "refine", interrupted)
    with pytest.warns(RuntimeWarning, match="interrupted"):
        found = jd.integrate(jd.sqrt(x), x, 0, 1)
    assert found.contains(Fraction(2, 3)) and found.width < 0.1


def test_callables():
    for f in (lambda t: np.where(t > 0, t**2, 0), lambda t: np.maximum(t, 0) ** 2):
        assert jd.integrate(f, None, -1, 3).contains(9)
    assert jd.integrate(lambda t: 2, None, 0, 3).contains(6)


def test_a_callable_does_not_take_another_variable_for_its_argument():
    def inner(t):
        return jd.integrate(lambda s: s * t, None, 0, 1)

    for f in (lambda t: t * x, inner):
        with pytest.raises((jd.InputError, TypeError), match="unknown variable"):
            jd.integrate(f, None, 0, 1)
    # An inner integral that does not depend on the outer argument is a constant.
    assert jd.integrate(lambda t: t * inner(4), None, 0, 1).contains(1)


def test_bad_requests_are_refused():
    y = jd.variable("y")
    for message, arguments in {
        "finite": (x, x, 0, np.inf),
        "one finite": (x, x, [0, 1], 1),
        "unknown variable": (x * y, x, 0, 1),
        "needs the variable": (x, None, 0, 1),
        "must be None": (np.sin, x, 0, 1),
        "one value": (lambda t: [t, t], None, 0, 1),
        "math": (math.sin, None, 0, 1),
        "rtol": (x, x, 0, 1, -1),
    }.items():
        with pytest.raises((jd.InputError, TypeError), match=message):
            jd.integrate(*arguments)


@pytest.mark.parametrize(
    ("integrand", "a", "b"),
    [
        (jd.sqrt(jd.sin(x)), 0, jd.pi + jd.const("1e-30")),
        (jd.sqrt(x - 0.1), "0.1", 1),
        (jd.sqrt(9 * x**2 - 6 * x + 1 - jd.const("1e-60")), 0, 1),
        (0 / jd.sin(x), 1, jd.pi),
        (jd.sqrt(1 - x), 0, jd.Interval(0.5, 2)),
    ],
)
def test_a_hair_outside_the_domain_is_the_whole_line(integrand, a, b):
    with pytest.warns(RuntimeWarning, match="not proved defined"):
        assert jd.integrate(integrand, x, a, b) == ENTIRE
