"""The compiled elementary functions against flint, on seeded hard and random arguments."""

import math
import random
import sys

import numpy as np
import pytest
from flint import arb, ctx

import jitdag as jd
from jitdag.ops import OPERATIONS
from jitdag.ops.algebraic import power
from jitdag.ops.kernels import trig
from jitdag.ops.roots import odd_root
from jitdag.ops.value import Writer
from tests.doubles import around, excess, stepped
from tests.oracle import scaled

LARGEST, TINY, INF = sys.float_info.max, math.ulp(0.0), math.inf
LINE, POSITIVE, UNIT = (-LARGEST, LARGEST), (TINY, LARGEST), (-1.0, 1.0)
PERIODIC, GROWING = (-trig.LIMIT, trig.LIMIT), (-1e4, 1e4)


def cube_root(x):
    return x if x == 0 else x.sgn() * abs(x).root(3)


#: The truth, the arguments tried, and the most doubles by which an end may exceed the tightest.
FUNCTIONS = {
    "exp": (arb.exp, GROWING, 1),
    "exp2": (lambda x: 2**x, GROWING, 1),
    "exp10": (lambda x: 10**x, GROWING, 1),
    "expm1": (arb.expm1, GROWING, 3),
    "log": (arb.log, POSITIVE, 1),
    "log2": (lambda x: x.log_base(2), POSITIVE, 3),
    "log10": (lambda x: x.log_base(10), POSITIVE, 3),
    "log1p": (arb.log1p, (stepped(-1.0, 1), LARGEST), 1),
    "sin": (arb.sin, PERIODIC, 3),
    "cos": (arb.cos, PERIODIC, 3),
    "tan": (arb.tan, PERIODIC, 3),
    "asin": (arb.asin, UNIT, 3),
    "acos": (arb.acos, UNIT, 3),
    "atan": (arb.atan, LINE, 3),
    "sinh": (arb.sinh, GROWING, 3),
    "cosh": (arb.cosh, GROWING, 3),
    "tanh": (arb.tanh, GROWING, 3),
    "asinh": (arb.asinh, LINE, 1),
    "acosh": (arb.acosh, (1.0, LARGEST), 1),
    "atanh": (arb.atanh, (stepped(-1.0, 1), stepped(1.0, -1)), 3),
    "cbrt": (cube_root, LINE, 2),
}
#: Where a kernel changes its formula, overflows or underflows.
LANDMARKS = [
    *(
        0.0,
        2.0**-1022,
        2.0**-54,
        2.0**-27,
        0.25,
        0.5,
        0.5625,
        181 / 256,
        1.0,
        181 / 128,
        16 / 9,
        2.0,
    ),
    *(20.0, 40.0, 750.0, 1024.0, 1074.0, 1075.0, 2.0**26, 2.0**53, 2.0**60, trig.LIMIT, LARGEST),
    *(math.log(LARGEST), math.log(LARGEST) + math.log(2), math.log(TINY), math.log(2.0**-1022)),
    *(math.log10(LARGEST), math.log10(TINY), math.sin(1), math.tan(1), math.e, math.asin(0.5)),
    *(k * math.log(2) / 4 for k in range(1, 9)),
    *(k * math.pi / 4 for k in range(1, 9)),
    # Among the doubles nearest to a multiple of pi / 2.
    *(45.553093477052, 91.106186954104, 14461176.67027838, 28922353.34055676),
]


def tightest(function, *arguments):
    """The doubles round a value, in rising precision until they are neighbours."""
    saved = ctx.prec
    try:
        for ctx.prec in (160, 4000, 40000):
            value = function(*map(arb, arguments))
            lo, hi = around(value)
            if hi <= math.nextafter(lo, INF):
                return lo, hi
        # So close to a double that it is that double, such as log10(100).
        return (math.nextafter(lo, INF),) * 2
    finally:
        ctx.prec = saved


def any_size(rng, least=-1074, most=1023):
    return math.ldexp(rng.uniform(1, 2), rng.randint(least, most))


def arguments(name):
    rng, (least, most) = random.Random(name), FUNCTIONS[name][1]
    sizes = [abs(stepped(x, k)) for x in LANDMARKS for k in range(-2, 3)]
    for _ in range(scaled(300)):
        sizes += [any_size(rng), any_size(rng, -60, 60), any_size(rng, -3, 3), rng.uniform(0, 760)]
        sizes += [rng.random(), 1 + rng.choice((-1, 1)) * any_size(rng, -53, -2)]
        sizes.append(round(any_size(rng, 0, 38)) * (math.pi / 2))
    return [x for size in sizes for x in (size, -size) if least <= x <= most]


def check(result, truths, limit, cases):
    for case, lo, hi, truth in zip(cases, result.lo, result.hi, truths, strict=True):
        assert 0 <= excess((lo, hi), truth) <= limit, (case, lo, hi, truth)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_at_points(name):
    function, _, limit = FUNCTIONS[name]
    xs = arguments(name)
    check(getattr(jd, name)(jd.Interval(xs)), [tightest(function, x) for x in xs], limit, xs)


@pytest.mark.parametrize("name", ["sin", "cos", "tan"])
def test_extrema_and_poles_are_found_exactly_where_they_are(name):
    rng, function, boxes = random.Random(name), FUNCTIONS[name][0], []
    for _ in range(scaled(1500)):
        near = rng.choice((-1, 1)) * round(any_size(rng, 0, 38)) * (math.pi / 2)
        ends = [
            rng.choice((stepped(near, rng.randint(-3, 3)), near + rng.uniform(-4, 4))) for _ in "ab"
        ]
        boxes.append(sorted(ends))
    truths = []
    for a, b in boxes:
        ends = [*tightest(function, a), *tightest(function, b)]
        with ctx.workprec(200):
            first, last = (int((2 * arb(x) / arb.pi()).floor().unique_fmpz()) for x in (a, b))
        for quarter in range(first + 1, last + 1):
            if name == "tan":
                ends += [-INF, INF] * (quarter % 2)
            else:
                ends += {1: [1.0], 3: [-1.0]}.get((quarter + (name == "cos")) % 4, [])
        truths.append((min(ends), max(ends)))
    check(getattr(jd, name)(jd.Interval(*np.array(boxes).T)), truths, 3, boxes)


def test_beyond_the_limit_periodic_functions_give_their_whole_range():
    x = jd.Interval([stepped(trig.LIMIT, 1), 1e22, -LARGEST])
    for function, size in ((jd.sin, 1.0), (jd.cos, 1.0), (jd.tan, INF)):
        assert set(function(x).lo) == {-size} and set(function(x).hi) == {size}


def pairs(seed):
    rng, found = random.Random(seed), []
    for _ in range(scaled(700)):
        x = any_size(rng, -1070, 1018)
        found += [(x, any_size(rng)), (x, x * any_size(rng, -3, 2)), (rng.random(), rng.random())]
    found += [(a, b) for a in (TINY, 3 * TINY, 1.0, LARGEST) for b in (0.0, TINY, 1.0, LARGEST)]
    return [rng.sample([rng.choice((-1, 1)) * x for x in pair], 2) for pair in found]


@pytest.mark.parametrize(
    ("name", "function"), [("atan2", arb.atan2), ("hypot", lambda x, y: (x * x + y * y).sqrt())]
)
def test_of_two_arguments(name, function):
    cases = pairs(name)
    result = getattr(jd, name)(*map(jd.Interval, np.array(cases).T))
    check(result, [tightest(function, *case) for case in cases], 3, cases)


def powers():
    """Bases and exponents whose powers cover all doubles, and a little more."""
    rng, cases = random.Random(0), []
    for _ in range(scaled(700)):
        near_one = 1 + rng.choice((-1, 1)) * any_size(rng, -52, -2)
        for x in (any_size(rng), rng.uniform(0.6, 1.5), near_one):
            for size in (rng.uniform(-760, 760), rng.uniform(-3, 3), any_size(rng, -1074, 0)):
                cases.append((x, size / math.log(x)))
    return cases


def test_real_powers():
    cases = powers()
    x, y = map(jd.Interval, np.array(cases).T)
    check(x**y, [tightest(arb.__pow__, *case) for case in cases], 6, cases)


def run(rule, *columns):
    """A rule on values, at thin intervals."""
    writer, points = Writer(len(columns)), np.array(columns, dtype=float).T.copy()
    return jd.Interval(*writer.sweep([rule(*writer.inputs[0])])((points, points))[:, :, 0])


def test_the_base_from_a_real_power():
    cases = [(h, 1 / y) for h, y in powers() if abs(y) > 1e-300]

    def base(h, y):
        return OPERATIONS["pow"].narrow([h + h.entire(), y], h)[0]  # a constant is never narrowed

    result = run(base, *zip(*cases, strict=True))
    check(result, [tightest(lambda h, y: h ** (1 / y), *case) for case in cases], 6, cases)


@pytest.mark.parametrize("n", [5, 7, 33, 101, 10**6 + 1, 2**53 + 1, 10**400 + 1])
def test_odd_roots(n):
    rng = random.Random(n)
    xs = [
        TINY,
        LARGEST,
        *(any_size(rng) for _ in range(300)),
        *(rng.uniform(0, 3) for _ in range(300)),
    ]
    truths = [tightest(lambda x: (x.log() / n).exp(), x) for x in xs]
    check(run(lambda x: odd_root(x, n), xs), truths, 2, xs)
    check(-run(lambda x: odd_root(x, n), [-x for x in xs]), truths, 2, xs)


def is_exactly(result, values):
    return result.lo.tolist() == result.hi.tolist() == list(values)


@pytest.mark.parametrize("n", [3, 5, 6, 9, 33, 63])
def test_exact_roots_stay_exact(n):
    roots = [k * 2.0**e for k in range(1, 400) for e in (-9, 0, 3) if k**n < 2**53]
    found = run(lambda h: power(n).narrow([h.interval(0.0, INF)], h)[0], [x**n for x in roots])
    assert is_exactly(found, roots)


def test_exact_points_stay_exact():
    for name in FUNCTIONS:
        x = 1.0 if name in ("log", "log2", "log10", "acos", "acosh") else 0.0
        y = 1.0 if name in ("exp", "exp2", "exp10", "cos", "cosh") else 0.0
        assert is_exactly(getattr(jd, name)(jd.Interval([x])), [y]), name
    for forth, back, base, ks in (
        (jd.exp2, jd.log2, 2, range(-1074, 1024)),
        (jd.exp10, jd.log10, 10, range(23)),
    ):
        values = [float(base**k) for k in ks]
        assert is_exactly(forth(jd.Interval(list(ks))), values)
        assert is_exactly(back(jd.Interval(values)), ks)
    assert is_exactly(jd.cbrt(jd.Interval([8.0, -27.0, 0.125])), [2.0, -3.0, 0.5])
    assert is_exactly(jd.hypot(jd.Interval([3.0, 0.1]), jd.Interval([-4.0, 0.0])), [5.0, 0.1])
    assert is_exactly(jd.atan2(jd.Interval([0.0]), jd.Interval([2.0])), [0.0])
    x, y = jd.Interval([1.0, TINY, 0.0], [1.0, INF, 0.0]), jd.Interval([-INF, 0, 0.5], [INF, 0, 3])
    assert is_exactly(x**y, [1.0, 1.0, 0.0])


def test_results_stay_in_the_range_of_the_function():
    half_pi = stepped(math.pi / 2, 1)
    ranges = {
        **dict.fromkeys(["exp", "exp2", "exp10", "acosh"], (0.0, INF)),
        **dict.fromkeys(["sin", "cos", "tanh"], UNIT),
        **dict.fromkeys(["asin", "atan"], (-half_pi, half_pi)),
        "expm1": (-1.0, INF),
        "cosh": (1.0, INF),
        "acos": (0.0, 2 * half_pi),
    }
    for name, (least, most) in ranges.items():
        result = getattr(jd, name)(jd.Interval(arguments(name)))
        assert least <= result.lo.min() and result.hi.max() <= most, name


@pytest.mark.parametrize("name", [*FUNCTIONS, "hypot", "atan2", "pow"])
def test_a_lane_does_not_depend_on_its_neighbours(name):
    rng, operation = np.random.default_rng(0), OPERATIONS[name]
    ends = [-INF, -1e30, -8.0, -1.0, -0.3, 0.0, TINY, 0.7, 1.0, 2.5, 8.0, 100.0, 1e300, INF]
    sides = [(a, b) for a in ends[:-1] for b in ends[1:] if a <= b] + [(INF, -INF)]
    boxes = rng.choice(sides, (operation.arity, 400))
    first, *rest = (jd.Interval(*box.T) for box in boxes)
    together, order = operation(first, *rest), rng.permutation(400)
    shuffled = operation(first[order], *(x[order] for x in rest))
    assert np.array_equal(together.lo[order], shuffled.lo)
    assert np.array_equal(together.hi[order], shuffled.hi)
    assert together.is_empty[first.is_empty].all()
