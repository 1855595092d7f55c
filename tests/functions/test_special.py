"""The compiled special functions against flint: at points, over intervals, and in every role."""

import math
import pickle
import random

import mpmath
import numpy as np
import pytest
import scipy.special
import scipy.stats
import sympy as sp
from flint import arb, ctx

import jitdag as jd
from jitdag.ops.kernels import erf, gamma
from jitdag.ops.polygamma import polygamma
from jitdag.ops.sinc import sinc_derivative
from tests import oracle
from tests.doubles import around, excess, rank, stepped
from tests.oracle import INF, LARGEST, TINY, Tree, holds, scaled, var
from tests.processes import run_python

x, y = jd.variables("x y")
#: The most doubles between the ends of an enclosure at a point, as in docs/rigour.md.
WIDTHS = {"erf": 4, "erfc": 18, "ndtr": 18, "gamma": 22, "lgamma": 32, "sinc": 8}
#: Where a kernel changes its formula, overflows or underflows.
LANDMARKS = [
    *(0.0, 2.0**-1022, 2.0**-537, gamma.TINY, gamma.HUGE, 2.0**49, 2.0**53, 2.55e305, LARGEST),
    *(k / 2 for k in range(1, 18)),
    *(23.0, 24.0, 171.0, 171.62437695630272, 178.0, 184.0, 200.0, 255.0, 256.0, 1e15),
    *(26.55, 27.2, erf.ERFC_CLAMP, 37.5, 38.4, erf.NDTR_CLAMP, 1.4616321449683622),
    *(2.4570247382208006, 2.7476826467274127, 3.14358088834998),
]


def truth(name, *point):
    return oracle.value(Tree(name, *map(var, range(len(point)))), point)


def any_size(rng, least=-1074, most=1023):
    return math.ldexp(rng.uniform(1, 2), rng.randint(least, most))


def arguments(name):
    rng = random.Random(name)
    sizes = [abs(stepped(t, k)) for t in LANDMARKS for k in range(-2, 3)]
    for _ in range(scaled(150)):
        sizes += [any_size(rng), any_size(rng, -60, 60), rng.uniform(0, 8), rng.uniform(0, 40)]
        near = rng.choice([1, 2, rng.randint(1, 20), rng.randint(1, 190)])
        sizes += [rng.uniform(0, 190), near + rng.choice((-1, 1)) * any_size(rng, -52, -2)]
    return [t for size in sizes for t in (size, -size) if abs(t) <= LARGEST]


@pytest.mark.parametrize("name", WIDTHS)
def test_at_points(name):
    points = arguments(name)
    found = getattr(jd, name)(jd.Interval(points))
    for point, lo, hi in zip(points, found.lo.tolist(), found.hi.tolist(), strict=True):
        if "gamma" in name and point <= 0 and point == int(point):
            assert lo > hi, point
            continue
        assert holds((lo, hi), true := truth(name, point)) and true is not None, point
        if name == "lgamma" and point < -2 and abs(true) < 0.25:  # beside its zeros
            assert hi - lo < 1.2e-15, point
        else:
            assert rank(hi) - rank(lo) <= WIDTHS[name], point


def test_of_two_arguments_at_points():
    rng, pairs = random.Random(0), []
    for _ in range(scaled(200)):
        a, b = (rng.choice((-1, 1)) * any_size(rng, *span) for span in [(), (-8, 9)])
        pairs += [(a, b), (b, a), (a, a), (rng.uniform(-3, 3), b), (any_size(rng, -60, 0), b)]
        pairs += [
            (math.log(p := rng.random()), math.log1p(-p)),
            (0.0, b),
            (b, 1 + rng.random() / 1e9),
        ]
    for name, width in (("xlogy", 6), ("logaddexp", 32)):
        found = getattr(jd, name)(*map(jd.Interval, np.array(pairs).T))
        for (a, b), lo, hi in zip(pairs, found.lo.tolist(), found.hi.tolist(), strict=True):
            if name == "xlogy" and b <= 0 and a != 0:
                assert lo > hi
                continue
            assert holds((lo, hi), true := truth(name, a, b)) and true is not None, (a, b)
            if name == "logaddexp" and abs(true) < -max(a, b) / 2:  # the two terms cancel
                assert hi - lo <= 16 * math.ulp(max(a, b)), (a, b)
            else:
                assert rank(hi) - rank(lo) <= width, (name, a, b)


def test_exact_values_stay_exact():
    def is_exactly(found, values):
        return found.lo.tolist() == found.hi.tolist() == list(values)

    assert is_exactly(jd.gamma(jd.Interval(np.arange(1, 24))), map(math.factorial, range(23)))
    assert is_exactly(jd.lgamma(jd.Interval([1, 2])), [0, 0])
    assert is_exactly(jd.sinc(jd.Interval([0, 1, -7, 1e300])), [1, 0, 0, 0])
    for function, value in ((jd.erf, 0), (jd.erfc, 1), (jd.ndtr, 0.5)):
        assert is_exactly(function(jd.Interval([0])), [value]) and function(0) is jd.const(value)
    assert jd.gamma(31) is jd.const(math.factorial(30))
    assert is_exactly(jd.xlogy(jd.Interval([0, 0, 5]), jd.Interval([0, -3, 1])), [0, 0, 0])


def turning_points(name, lo, hi):
    """By mpmath's root finder."""
    found = [0] if name == "sinc" else [mpmath.findroot(mpmath.digamma, 1.46)]
    for k in range(math.floor(lo), math.ceil(hi)):
        if name != "sinc" and k < 0:
            found.append(mpmath.findroot(mpmath.digamma, (k + 0.02, k + 0.6), solver="anderson"))
        elif name == "sinc" and k not in (-1, 0):
            turn = mpmath.findroot(
                lambda t: t * mpmath.cos(t) - mpmath.sin(t), (k + 0.5) * mpmath.pi
            )
            found.append(turn / mpmath.pi)
    return [arb(str(t)) for t in found if lo <= t <= hi]


@pytest.mark.parametrize("name", ["gamma", "lgamma", "sinc"])
def test_intervals_get_their_true_range(name):
    rng = random.Random(name)
    for _ in range(scaled(120)):
        lo = rng.choice([rng.uniform(-6, 3), rng.uniform(-254, 0), rng.randint(-5, 3)])
        hi = rng.choice([lo + rng.random(), lo + rng.uniform(0, 4), math.floor(lo) + 1])
        found, poles = getattr(jd, name)(jd.Interval(lo, hi)), []
        if name != "sinc":
            poles = range(math.ceil(lo), min(math.floor(hi), 0) + 1)
        if name == "gamma" and any(lo < pole < hi for pole in poles):
            assert found == jd.Interval(-INF, INF)
            continue
        with mpmath.workdps(40), ctx.workprec(200):
            points = [t for t in (lo, hi) if t not in poles] + turning_points(name, lo, hi)
            ends = [end for t in points for end in around(truth(name, t))]
        if poles:
            ends.append(INF * (-1) ** min(math.floor(lo), 0) if name == "gamma" else INF)
        tightest = min(ends), max(ends)
        assert excess((found.lo, found.hi), tightest) >= 0, (lo, hi)
        slack = {"rel": 4e-15, "abs": 1.2e-15 if name == "lgamma" else 4 * TINY}
        assert (float(found.lo), float(found.hi)) == pytest.approx(tightest, **slack), (lo, hi)


def test_far_negative_intervals_hold_their_values():
    rng = random.Random(1)
    for _ in range(scaled(150)):
        lo = -math.ceil(any_size(rng, 8, 54)) + rng.choice([0, rng.uniform(0, 0.2)])
        hi = lo + rng.choice([1e-6, 0.05, 0.2, 3])
        box = jd.Interval(lo, hi)
        for name in ("gamma", "lgamma"):
            found = getattr(jd, name)(box)
            values = [truth(name, t) for t in np.linspace(lo, hi, 9).clip(lo, hi).tolist()]
            assert all(holds(found, value) for value in values), (name, lo, hi)
        if hi - lo < 2e-6 and lo > -1e6 and None not in values:
            assert found.width < abs(values[0] - values[-1]) + 1e-4


@pytest.mark.parametrize(
    ("name", "box", "expected"),
    [
        ("erf", [(-INF, INF)], (-1, 1)),
        ("erfc", [(-INF, INF)], (0, 2)),
        ("ndtr", [(0, INF)], (0.5, 1)),
        ("gamma", [(0, INF)], (0.8856031944108887, INF)),
        ("gamma", [(-1, 0)], (-INF, -3.544643611155005)),
        ("gamma", [(-INF, -1e300)], (-INF, INF)),
        ("gamma", [(172, 1e300)], (LARGEST, INF)),
        ("lgamma", [(-1, INF)], (-0.12148629053584961, INF)),
        ("lgamma", [(-INF, 1)], (-INF, INF)),
        ("sinc", [(-INF, INF)], (-0.21723362821122166, 1)),
        ("sinc", [(1e20, INF)], (-1 / (math.pi * 2**50), 1 / (math.pi * 2**50))),
        ("xlogy", [(0, 1), (-1, 0)], (0, 0)),
        ("xlogy", [(0, 1), (0, 1)], (-INF, 0)),
        ("logaddexp", [(-INF, INF), (-INF, 0)], (-INF, INF)),
        ("logaddexp", [(-INF, -LARGEST), (LARGEST, LARGEST)], (LARGEST, INF)),
        ("logaddexp", [(-INF, 0), (-INF, 0)], (-INF, math.log(2))),
    ],
)
def test_unbounded_intervals_and_poles(name, box, expected):
    found = getattr(jd, name)(*(jd.Interval(*side) for side in box))
    assert (float(found.lo), float(found.hi)) == pytest.approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize("order", [0, 1, 2, 3, 6, 15])
@pytest.mark.parametrize("family", ["polygamma", "dsinc"])
def test_derivatives_of_every_order(family, order):
    order += family == "dsinc"
    operation = (polygamma if family == "polygamma" else sinc_derivative)(order)
    assert pickle.loads(pickle.dumps(operation)) is operation
    assert jd.parse(str(operation(x))) is operation(x)
    rng, tree = random.Random(order), Tree(family, var(0), data=order)
    boxes = oracle.random_boxes(rng, 1, scaled(60))
    points = [oracle.random_point(rng, box) for box in boxes]
    f = jd.Function(operation(x), [x])
    for box, found, point in zip(boxes, f.range(boxes), points, strict=True):
        assert holds(found, oracle.value(tree, point)), (box, point)
    points = [[rng.choice((-1, 1)) * any_size(rng, -12, 5)] for _ in range(scaled(30))]
    points += [[1e-200], [TINY], [0.0]] * (family == "dsinc")
    for found, point in zip(f.range(jd.Interval(points)), points, strict=True):
        true = oracle.value(tree, point)
        scale = abs(true) + (math.pi**order / (order + 1) if family == "dsinc" else 1)
        assert holds(found, true) and found.width < 1e-11 * scale, point


@pytest.mark.parametrize("name", [*WIDTHS, "xlogy", "logaddexp"])
def test_taylor_coefficients(name):
    theirs = {
        "ndtr": mpmath.ncdf,
        "lgamma": lambda t: mpmath.log(abs(mpmath.gamma(t))),
        "sinc": mpmath.sincpi,
        "xlogy": lambda t: t * mpmath.log(2 - t),
        "logaddexp": lambda t: mpmath.log(mpmath.exp(t) + mpmath.exp(2 - t)),
    }.get(name) or getattr(mpmath, name)
    f = jd.Function(getattr(jd, name)(*[x, 2 - x][: oracle.ARITY[name]]), [x])
    for point in (-1.25, 0.0 if name == "sinc" else 0.5):
        found = f.taylor(jd.Interval([point]), 10, [1])
        with mpmath.workdps(40):
            for entry, true in zip(found, mpmath.taylor(theirs, point, 10), strict=True):
                assert float(entry.lo) <= true <= float(entry.hi)
                assert entry.width < 1e-10 * (1 + abs(true))


@pytest.mark.parametrize(
    ("constraint", "box", "expected"),
    [
        (jd.erf(x) == 1e-200, (-INF, INF), [1e-200 * math.sqrt(math.pi) / 2] * 2),
        (jd.erf(x) >= 0, (-INF, INF), (0, INF)),
        (jd.within(jd.erfc(x), 1e-300, 1.5), (-INF, INF), scipy.special.erfcinv([1.5, 1e-300])),
        (jd.within(jd.ndtr(x), 1e-9, 0.975), (-INF, INF), scipy.special.ndtri([1e-9, 0.975])),
        (jd.within(jd.gamma(x), 24, 120), (2, INF), (5, 6)),
        (jd.lgamma(x) <= 0, (0.5, INF), (1, 2)),
        (jd.sinc(x) >= 2 / jd.pi, (-INF, INF), (-0.5, 0.5)),
        (jd.logaddexp(x, 0) <= jd.log(3), (-9, INF), (-9, math.log(2))),
        (jd.xlogy(x, x) <= 0, (-INF, INF), (0, 1)),
    ],
    ids=str,
)
def test_contraction_inverts_them(constraint, box, expected):
    (found,) = jd.Problem([x], [box], [constraint]).contract([box]).boxes
    assert (float(found.lo), float(found.hi)) == pytest.approx(tuple(expected), rel=1e-7, abs=0)


def test_roots_between_poles_are_proved():
    found = jd.solve(jd.Problem([x], [[-4, 5]], [jd.gamma(x) == 3]))
    starts = (-3.99, -3.06, -1.8, -1.3, 0.3, 3.4)
    roots = [
        float(mpmath.findroot(lambda t: mpmath.rgamma(t) - 1 / mpmath.mpf(3), t)) for t in starts
    ]
    assert sorted(found.proved.mid[:, 0]) == pytest.approx(roots, abs=1e-8)
    assert not len(found.undecided)


@pytest.mark.parametrize(
    ("objective", "box", "least"),
    [
        (jd.gamma(x) + jd.sinc(y), [[0.1, 9], [-9, 9]], 0.8856031944108887 - 0.21723362821122166),
        (jd.xlogy(x, x) + jd.xlogy(y, y), [[0, 1], [0, 1]], -2 / math.e),
        (jd.logaddexp(x - y, y - x) + (jd.erf(x) - jd.ndtr(y)) ** 2, [[-3, 3]] * 2, math.log(2)),
    ],
    ids=str,
)
def test_optima(objective, box, least):
    found = jd.optimize(jd.Problem([x, y], box, minimize=objective), max_boxes=20_000)
    assert found.value.lo - 1e-15 <= least <= found.value.hi + 1e-15 and found.value.width < 1e-5


def test_xlogy_is_simplified_without_changing_its_domain():
    assert jd.Function(jd.xlogy(0, x), [x]).continuous([[-1, 1]])
    assert jd.Function(jd.xlogy(0, jd.log(x)), [x]).range([[-2, -1]]).is_empty
    assert jd.Function(jd.xlogy(2, x), [x]).range([[-1, 0]]).is_empty
    entropy = jd.Function(jd.parse("xlogy(x, x)"), [x])
    assert entropy.continuous([[0, 1]]) and entropy.range([[-1, 0]]) == jd.Interval(0)
    assert float(entropy.range([[0, 1]]).lo) == pytest.approx(-1 / math.e, rel=1e-15)


@pytest.mark.parametrize(
    "name",
    ["psi", "loggamma", "erfcx", "log_ndtr", "log_expit", "xlog1py", "rel_entr", "entr"],
)
def test_formulas_of_scipy(name):
    ufunc = getattr(scipy.special, name)
    points = np.array([[0.3, 0.6], [2.5, 7.0], [20.0, 0.25]])[:, : ufunc.nin]
    traced = jd.trace(lambda v: ufunc(*v), ufunc.nin).range(jd.Interval(points))
    for found in traced, ufunc(*map(jd.Interval, points.T)):
        assert found.mid == pytest.approx(ufunc(*points.T), rel=1e-12, abs=1e-14)


def test_the_normal_law_of_scipy_names_its_replacement():
    with pytest.raises(TypeError, match=r"jitdag\.ndtr.*scipy\.stats\.norm\.cdf"):
        jd.trace(lambda v: scipy.stats.norm.cdf(v[0]), 1)


@pytest.mark.parametrize("name", WIDTHS)
def test_derivatives_go_to_sympy_and_back(name):
    symbol, f = sp.Symbol("x", real=True), jd.Function(getattr(jd, name)(x), [x])
    back = jd.from_sympy(jd.to_sympy(f.derivative(), [symbol])[0], [symbol])
    assert back([-1.25]) == pytest.approx(f.gradient_at([-1.25])[0], rel=1e-12)


def test_sympy_is_not_made_to_work_out_a_huge_factorial():
    assert jd.to_sympy(jd.gamma(10**12) * x).atoms(sp.gamma) == {sp.gamma(10**12, evaluate=False)}


def test_the_tail_of_ndtr_survives_sympy():
    back = jd.from_sympy(jd.to_sympy(jd.ndtr(x)), [sp.Symbol("x")])
    assert back([-30.0]) == pytest.approx(scipy.special.ndtr(-30.0), rel=1e-12, abs=0)


def test_logaddexp_reduces():
    values = np.array([[1.0, 800.0, -3.0], [0.5, 799.0, -900.0]])
    found = np.logaddexp.reduce(jd.Interval(values))
    assert found.mid == pytest.approx(scipy.special.logsumexp(values, axis=0), rel=1e-15)


def test_derivatives_past_the_last_order_are_still_enclosed():
    for family, operation in (("polygamma", polygamma(171)), ("dsinc", sinc_derivative(101))):
        true = oracle.value(Tree(family, var(0), data=operation.order), [40.5])
        assert true is not None and holds(operation(jd.Interval(40.5)), true)


def test_no_coefficient_is_derived_at_import():
    script = """
import jitdag
from jitdag.ops.kernels import erf, gamma, sinc
tables = [erf.factor_coefficients, gamma.coefficients, gamma.minima, sinc.lead_coefficients]
print(sum(table.cache_info().currsize for table in tables))
"""
    assert run_python(script).strip() == "0"
