"""`prove`: counterexamples are checked in mpmath and fractions, and proofs by sampling them."""

import math
import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import jitdag as jd
from asv_bench.benchmarks.inequalities import ALL, HALF, LINE, TOUCHING
from jitdag.graph.expr import Expr
from jitdag.ops import OPERATIONS
from jitdag.ops.algebraic import power
from jitdag.presolve.entropy import Entropy
from jitdag.search.proving.algebra import Algebra
from jitdag.search.proving.counterexamples import RoundPoints
from jitdag.search.proving.goals import domain_of
from jitdag.search.proving.prover import Noise, Prover
from jitdag.search.proving.tails import Tails
from jitdag.search.proving.touching import TouchingPoints

from ..search.kit import without

x, y, z = jd.variables("x y z")
SQUARE = [[-2, 2]] * 2


def exactly(text, point):
    """To 100 digits; a comparison gives its truth."""
    text = text.replace("^", "**").replace(" = ", " == ").replace("/", "/mpf(1)/")
    with mpmath.workdps(100):
        return eval(text, vars(mpmath) | dict(zip("xyzw", map(mpmath.mpf, point), strict=False)))


@pytest.mark.parametrize("name", ALL)
def test_an_inequality_is_proved_and_refuted_once_it_is_slightly_false(name):
    case = ALL[name]
    proof = jd.prove(*case.arguments(), max_boxes=3000)
    assert proof and proof.status == "proved" and proof.counterexample is None
    assert proof.stats["work"] < 5e8 and proof.undecided.shape == (0, len(case.bounds))
    wrong = jd.prove(*case.arguments(case.excess), max_boxes=3000)
    assert not wrong and wrong.status == "refuted"
    point = wrong.counterexample.tolist()
    assert exactly(f"{case.small} + {case.excess!r} > {case.large}", point)
    assert all(exactly(given, point) for given in case.given)
    assert jd.Problem(wrong.variables, case.bounds).bounds.contains(point).all()


@pytest.mark.parametrize("name", TOUCHING)
def test_an_inequality_that_is_false_below_rounding_is_not_proved(name):
    assert not jd.prove(*TOUCHING[name].arguments(Fraction(1, 10**40)), max_boxes=150)


@pytest.mark.parametrize(
    "part, claim, bounds",
    [
        (Algebra, x**2 + y**2 + z**2 >= x * y + y * z + z * x, [[-1, 1]] * 3),
        (TouchingPoints, jd.sin(x) <= x, [[0, 1]]),
        (Tails, jd.exp(x) >= x**2, [HALF]),
        (Entropy, x * jd.log(x) >= -1, [[0, 1]]),
    ],
)
def test_each_part_is_needed(part, claim, bounds):
    arguments = claim, [x, y, z][: len(bounds)], bounds, [x > 0] * (part is Entropy)
    assert jd.prove(*arguments, max_boxes=2000)
    with without(Prover, part):
        assert jd.prove(*arguments, max_boxes=2000).status == "undecided"


def test_round_points_find_a_pole(one_thread):
    arguments = abs(1 / (x**3 - 3 * x**2 + 3 * x - 1)) >= 0, [x], [[0.3, 2.1]]
    found = jd.prove(*arguments, max_boxes=500)
    assert found.counterexample.tolist() == [1]
    with without(Prover, RoundPoints):
        assert jd.prove(*arguments, max_boxes=500).status == "undecided"


def test_a_touch_at_no_simple_point_ends_undecided_round_that_point():
    arguments = (jd.exp(jd.cos(x)) >= jd.exp(x) * (1 + jd.cos(x) - x), [x], [[0, 1]])
    found = jd.prove(*arguments, max_boxes=10_000)
    assert found.status == "undecided" and "rounding" in found.reason and not len(found.pending)
    assert found.undecided.contains(0.7390851332151607).any()
    assert abs(found.undecided.pairs - 0.739085).max() < 1e-5
    with without(Prover, Noise):
        assert "limit" in jd.prove(*arguments, max_boxes=10_000).reason


@pytest.mark.parametrize(
    "claim, bounds, point",
    [
        (x / x == 1, [-1, 2], 0),
        (0 * jd.log(x) <= 1, [0, 1], 0),
        (abs(1 / (x - 0.3)) >= 0, [0, 1], 0.3),
        (x**-2 >= 0, [-1, 2], 0),
        (jd.sin(x) / x <= 1, [0, 1], 0),
        (jd.gamma(x) ** 2 >= 0, [-1.5, -0.2], -1),
        (jd.atanh(x) >= 0, [0, 1], 1),
        (x**x > 0, [0, 1], 0),
        (jd.sqrt(x) <= math.inf, [-5e-324, 1], -5e-324),
        (jd.where(x >= 0, jd.log(x), 0) <= 1, [-1, 1], 0),
    ],
)
def test_a_claim_is_refuted_where_it_is_undefined(claim, bounds, point):
    assert jd.prove(claim, [x], [bounds], max_boxes=2000).counterexample.tolist() == [point]


@pytest.mark.parametrize(
    "claim, bounds",
    [
        ((x**2 - 2) ** -2 >= 0, [0, 2]),
        (jd.tan(x) ** 2 >= 0, [0, 3]),
        (jd.sqrt(jd.const(-1, 1)) * x**2 >= 0, [0, 1]),
        (jd.log(x - jd.const("0.1")) <= 9, ["0.1", 1]),
        (x**2 >= -jd.sqrt(jd.sin(jd.pi) - Fraction(1, 10**30)), [0, 1]),
        (x <= jd.const(0.5, 2), [0, 1]),
        (x > jd.const("0.1"), ["0.1", 1]),
    ],
)
def test_a_claim_that_fails_at_no_double_or_for_some_constant_is_undecided(claim, bounds):
    assert jd.prove(claim, [x], [bounds], max_boxes=500).status == "undecided"


@pytest.mark.parametrize(
    "op", [*(op for op in OPERATIONS.values() if not op.total), power(-3)], ids=str
)
def test_the_goals_of_a_domain_are_met_exactly_where_there_is_a_value(op):
    node = Expr.interned(op, (x, y)[: op.arity])
    values = [-2, -1.5, -1, -0.5, 0, 0.5, 1, 2]
    points = jd.Interval([[a, b] for a in values for b in values])
    met = np.ones(len(points), bool)
    for goal in domain_of(node):
        margin = jd.Function(goal.expr, [x, y]).range(points)
        met &= margin.lo > 0 if goal.strict else margin.lo >= 0
    assert (met == ~jd.Function(node, [x, y]).range(points).is_empty).all()


@pytest.mark.parametrize(
    "claim, bounds, given",
    [
        (jd.sin(x) < x, [[0, 2]], x > 0),
        (jd.exp(x) > 1 + x, [[-3, 3]], x != 0),
        (x**2 + y**2 > 2 * x * y, SQUARE, x != y),
        (jd.log(x - y) < x - y, SQUARE, x > y),
        (jd.where(x > 0, jd.log(x), -1) <= x, [[-1, 1]], x >= -1),
        (jd.sqrt(x) >= 0, [[-1, 1]], jd.sqrt(x) >= 0),
        (x**3 <= y**3, SQUARE, x <= y),
        (x + y <= jd.sqrt(2), SQUARE, x**2 + y**2 == 1),
        (x * y <= x**3 / 3 + 2 * y**1.5 / 3, SQUARE, [x >= 0, y >= 0]),
    ],
)
def test_what_is_given_is_used(claim, bounds, given):
    variables = [x, y][: len(bounds)]
    assert jd.prove(claim, variables, bounds, given, max_boxes=3000)
    wider = [[lo - 1, hi] for lo, hi in bounds]
    assert jd.prove(claim, variables, wider, max_boxes=3000).status == "refuted"


@pytest.mark.parametrize(
    "claim",
    [
        jd.sin(x) ** 2 + jd.cos(x) ** 2 == 1,
        (x + 1) ** 3 == x**3 + 3 * x**2 + 3 * x + 1,
        jd.exp(x) > 0,
        x <= math.inf,
        (x > 0) | (x <= 0),
        [x**2 + 1 > x, jd.within(jd.cos(x), 1 - x**2 / 2, 1)],
    ],
)
def test_identities_and_logic_on_the_whole_line(claim):
    assert jd.prove(claim, [x], [LINE], max_boxes=3000)


def test_bounds_are_exact():
    tenth = jd.const("0.1")
    assert jd.prove(x >= tenth, [x], [["0.1", 1]]) and jd.prove(10 * x == 1, [x], [["0.1", "0.1"]])
    assert jd.prove(x <= tenth, [x], [[0, 0.1]]).counterexample.tolist() == [0.1]
    assert not jd.prove(x >= 0.1, [x], [["0.1", 1]])
    assert jd.prove(x < 0, [x], [[0, 1]], given=x > 1)


def test_integers():
    assert jd.prove(x**2 >= x, [x], [LINE], integers=[x])
    assert jd.prove(x**2 != 2 * y**2, [x, y], [[1, 100]] * 2, integers=[x, y])
    found = jd.prove(x**2 + y**2 != z**2, [x, y, z], [[1, 30]] * 3, integers=[x, y, z])
    a, b, c = map(int, found.counterexample)
    assert a * a + b * b == c * c and [a, b, c] == found.counterexample.tolist()
    assert jd.prove(x / 3 + y / 3 != 1, [x, y], [[1, 2]] * 2, integers=[x, y]).status == "refuted"


def test_an_equation_that_no_double_meets_gets_a_witness():
    found = jd.prove(x <= 1.4, [x], [[0, 2]], given=x**2 == 2)
    lo, hi = map(Fraction, found.witness.pairs[0].tolist())
    assert lo**2 < 2 < hi**2 and hi - lo < 1e-14 and lo <= found.counterexample[0] <= hi


def test_random_claims_that_touch_are_never_decided_wrongly():
    """Each is zero at the origin, and mostly of either sign near it."""
    terms = ["x", "y", "x*y", "x^2", "y^2", "x^3", "x^2*y", "y^4", "(x-y)^2", "x^2/(3+y)"]
    terms += ["sin(x)-x", "1-cos(y)", "exp(x)-1-x", "x*sin(y)", "tanh(x)-x", "log(3+y)-log(3)"]
    terms += ["abs(x-y)", "abs(y)", "sqrt(4+x)-2", "sqrt(x^2+y^2)"]
    rng, statuses = random.Random(5), []
    for _ in range(40):
        text = " + ".join(f"{rng.choice([1, 1, 2, 4, -1])}*({t})" for t in rng.sample(terms, 3))
        text += rng.choice([" >= 0", " >= 0", " > 0"])
        given = rng.choice([[], [], ["x >= y"], ["x > 0"], ["x + y = 0"]])
        bounds = [rng.choice([(0, 1), (-1, 0), (-1, 1), (0, 2)]) for _ in "xy"]
        found = jd.prove(jd.parse(text), [x, y], bounds, [*map(jd.parse, given)], max_boxes=300)
        statuses.append(found.status)
        if found.status == "refuted":
            assert not exactly(text, found.counterexample), text
            assert all(exactly(g, found.counterexample) for g in given), text
        for _ in range(40 * bool(found)):
            a, b = (rng.uniform(*side) * rng.choice([0, 1, 1, 1e-2, 1e-6]) for side in bounds)
            point = [a, -a if "x + y = 0" in given else b]
            if bounds[1][0] <= point[1] <= bounds[1][1] and all(exactly(g, point) for g in given):
                assert exactly(text.replace(">= 0", ">= -1e-90"), point), (text, bounds, given)
    assert min(statuses.count("proved"), statuses.count("refuted")) > 5


HARD = (
    jd.sin(5 * x) * y + jd.cos(3 * y) * z - x * y * z / 9 + x**2 + y**2 + z**2 >= -0.8,
    [x, y, z],
    [[-4, 4]] * 3,
)


def test_a_stopped_search_holds_every_counterexample():
    for limits in ({"time_limit": 0}, {"max_boxes": 0}):
        found = jd.prove(x * y <= 3, [x, y], SQUARE, **limits)
        assert found.status == "undecided" and "limit" in found.reason and not found
        assert found.undecided.contains([2, 2]).all(axis=1).any()


def test_checkpoints_executors_and_repeats(tmp_path):
    whole = jd.prove(*HARD)
    assert whole.status != "undecided" and whole.stats["boxes"] > 10
    assert jd.prove(*HARD).stats["work"] == whole.stats["work"]
    assert jd.prove(*HARD, max_boxes=5, checkpoint=tmp_path / "a").status == "undecided"
    assert jd.prove(*HARD, checkpoint=tmp_path / "a").status == whole.status
    with ThreadPoolExecutor(1) as pool:
        assert jd.prove(*HARD, executor=pool).status == whole.status
        assert jd.prove(x * y <= 3, [x, y], SQUARE, executor=pool).status == "refuted"
    for _ in range(2):
        assert jd.prove(x * y <= 3, [x, y], SQUARE, checkpoint=tmp_path / "b").status == "refuted"
    with pytest.raises(jd.InputError, match="other settings"):
        jd.prove([x <= 0, y <= 9], [x, y], SQUARE, checkpoint=tmp_path / "c")
        jd.prove(y <= 9, [x, y], SQUARE, given=x <= 0, checkpoint=tmp_path / "c")


@pytest.mark.parametrize("claim", [x <= 2, x <= 1, (x**2 - 2) ** -2 >= 0])
def test_results_print_pickle_and_save(claim, tmp_path):
    found = jd.prove(claim, [x], [[0, 2]])
    found.save(tmp_path / "proof")
    for copy in (pickle.loads(pickle.dumps(found)), jd.load(tmp_path / "proof")):
        assert repr(copy) == repr(found) and bool(copy) == bool(found)
    assert found.status in repr(found) and found.status in found._repr_html_()


def test_bad_input():
    with pytest.raises(TypeError, match=r"claim\[0\] is Expr"):
        jd.prove(x, [x], [[0, 1]])
    with pytest.raises(TypeError, match=r"given\[0\] is bool"):
        jd.prove(x <= 1, [x], [[0, 1]], given=True)
    with pytest.raises(jd.InputError, match="no claim"):
        jd.prove([], [x], [[0, 1]])
    with pytest.raises(jd.InputError, match="'y'"):
        jd.prove(x <= y, [x], [[0, 1]])
    with pytest.raises(jd.InputError, match="prove"):
        jd.optimize(jd.Problem([x], [[0, 1]], [x <= 1]))
