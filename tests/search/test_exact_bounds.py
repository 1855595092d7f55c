"""A bound such as one tenth is no double. The optimum is that of the exact box, not the rounded."""

import itertools
import json
import pickle
import random
from fractions import Fraction

import pytest

import jitdag as jd
from jitdag.cli import main

x, y, z = jd.variables("x y z")
TENTH, THIRD = Fraction(1, 10), Fraction(1, 3)
NL = "g3 1 1 0\n 1 0 1 0 0\n 0 0\n 0 0\n 0 0 0\n 0 0 0 1\n 0 0 0 0 0\n 0 1\n 0 0\n 0 0 0 0 0\n"
NL += "O0 0\nn0\nb\n0 0.1 1\nk0\nG0 1\n0 1\n"


def assert_exact(result, value, point):
    assert result.status == "optimal" and result.value.contains(value)
    assert result.boxes.contains(point).all(axis=1).any()


def test_the_optimum_lies_on_the_exact_bounds():
    problem = jd.Problem([x, y, z], [["0.1", 1], [-1, THIRD], ["0.1", 2]], minimize=x - y + x * y)
    for twin in (problem, pickle.loads(pickle.dumps(problem)), problem.rewrite()):
        result = jd.optimize(twin)
        assert_exact(result, TENTH - THIRD + TENTH * THIRD, [TENTH, THIRD, TENTH])
        a, b, c = map(Fraction, result.x)
        assert a >= TENTH and b <= THIRD and c >= TENTH


def test_parts_that_differ_only_in_an_exact_bound_are_kept_apart():
    below = float(jd.Interval("0.1").lo)
    result = jd.optimize(jd.Problem([x, y], [[below, 1], ["0.1", 1]], minimize=x * x + y * y))
    assert Fraction(result.x[1]) >= TENTH


@pytest.mark.parametrize(
    ("name", "text"), [("m.mbx", "variables x in [0.1, 1]; minimize x;"), ("m.nl", NL)]
)
def test_decimal_bounds_in_files(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    result = jd.optimize(jd.read(tmp_path / name))
    assert_exact(result, TENTH, [TENTH])
    assert Fraction(result.x[0]) >= TENTH


def test_decimal_bounds_on_the_command_line(capsys):
    assert main(["optimize", "x", "x=0.1:1", "--json"]) == 0
    lo, hi = json.loads(capsys.readouterr().out, parse_float=Fraction)["value"]
    assert lo <= TENTH <= hi


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_a_variable_fixed_between_two_doubles(sense):
    result = jd.optimize(jd.Problem([x], [["0.1", "0.1"]], **{sense: x}))
    assert result.status == "optimal" and result.value.contains(TENTH)


def test_constraints_hold_at_a_variable_fixed_between_two_doubles():
    problem = jd.Problem([x, y], [["0.1", "0.1"], [0, 1]], [y >= x], minimize=y)
    assert_exact(jd.optimize(problem), TENTH, [TENTH, TENTH])
    found = jd.solve(jd.Problem([x, y], [["0.1", "0.1"], [0, 1]], [y * y == x / 10]))
    assert found.proved.contains([TENTH, TENTH]).all() and len(found.proved) == 1


def test_integer_bounds_past_the_doubles():
    big = 2**53
    problem = jd.Problem([x], [[big + 1, big + 9]], [x - big <= 1], minimize=x - big, integers=[x])
    assert jd.optimize(problem).value.contains(1)
    far = jd.Problem([x], [[0, "1e400"]], maximize=jd.log(x + 1), integers=[x])
    assert jd.optimize(far).value.hi > 921


def test_bounds_that_are_reversed_by_less_than_a_double_are_empty():
    problem = jd.Problem([x], [["0.1", TENTH - Fraction(1, 10**30)]], minimize=x)
    assert jd.optimize(problem).status == "infeasible" and len(jd.pave(problem, 0.1).inner) == 0


def test_a_checkpoint_tells_exact_bounds_apart(tmp_path):
    jd.optimize(jd.Problem([x], [[0, "0.1"]], maximize=x), checkpoint=tmp_path / "c")
    with pytest.raises(jd.InputError, match="another problem"):
        jd.optimize(jd.Problem([x], [[0, 0.1]], maximize=x), checkpoint=tmp_path / "c")


def random_sides(rng, count):
    """Decimals, thirds and integers past 2^53; fixed, narrower than a double, or wide."""
    for _ in range(count):
        lo = rng.choice([Fraction(rng.randint(1, 99), rng.choice([3, 10, 64])), 2**53 + 1])
        width = rng.choice([0, Fraction(1, 10**25), Fraction(rng.randint(1, 30), 10), 3])
        yield lo, lo + width


def holds(boxes, point):
    return boxes.contains(point).all(axis=1).any()


TRANSFORMATIONS = {
    "none": lambda p: p,
    "pickle": lambda p: pickle.loads(pickle.dumps(p)),
    "rewrite": jd.Problem.rewrite,
    "lift": lambda p: p.lift([x * y]),
    "ternary": jd.Problem.ternary,
    "eliminate": jd.Problem.eliminate,
}


@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_random_exact_bounds_through_optimize(name):
    for seed in range(12):
        rng = random.Random(seed)
        sides, sense = list(random_sides(rng, 2)), rng.choice(["minimize", "maximize"])
        a, b = (side[sense == "maximize"] for side in sides)
        # z is a copy of y, and carries its bounds.
        bounds = [sides[0], [0, 2**54], sides[1]]
        problem = jd.Problem([x, y, z], bounds, [z == y], **{sense: x * y + x})
        result = jd.optimize(TRANSFORMATIONS[name](problem), max_boxes=200)
        assert not result.exact or result.value.contains(a * b + a), (seed, result)
        assert result.exact or name in ("lift", "ternary") or max(a, b) > 1e15, (seed, result)


@pytest.mark.parametrize("seed", range(20))
def test_random_exact_bounds_through_solve_and_pave(seed):
    rng = random.Random(seed)
    (a, b), (c, d) = sides = list(random_sides(rng, 2))
    tiny = Fraction(1, 10**30)
    for root in itertools.product((a - tiny, a, (a + b) / Fraction(2), b + tiny), (c, d + tiny)):
        problem = jd.Problem([x, y], sides, [x == jd.const(root[0]), y == jd.const(root[1])])
        found, is_inside = jd.solve(problem), a <= root[0] <= b and c <= root[1] <= d
        assert holds(found.proved, root) or holds(found.undecided, root) or not is_inside
        assert is_inside or not len(found.proved)
    paving = jd.pave(jd.Problem([x, y], sides, [x + y >= 0]), 0.5)
    assert paving.volume.contains((b - a) * (d - c))
    for box in paving.inner.pairs.tolist():
        assert a <= box[0][0] <= box[0][1] <= b and c <= box[1][0] <= box[1][1] <= d
    for corner in itertools.product(*sides):
        assert holds(paving.inner, corner) or holds(paving.boundary, corner)


def test_a_side_that_may_be_empty_gives_no_witness():
    a, b = jd.variables("a b")
    empty = [jd.pi, "3.14159265358979323"]  # pi goes on with 846, between the same two doubles
    found = jd.prove(a + b < 0, [a, b], [empty, [0, 2]], given=[b * b == 2], max_boxes=200)
    assert found.status != "refuted"


def test_a_bound_that_may_have_no_value_is_refused():
    """The decimal is a little above pi, so the root has no value; no enclosure can tell."""
    x, end = jd.variable("x"), jd.sqrt(jd.pi - Fraction("3.14159265358979324"))
    for call in (
        lambda: jd.Problem([x], [[end, 1]]),
        lambda: jd.prove(x < 0, [x], [[-1, end + 1]]),
        lambda: jd.integrate(x, x, end, 1),
    ):
        with pytest.raises(jd.InputError, match="not proved to have a value"):
            call()
