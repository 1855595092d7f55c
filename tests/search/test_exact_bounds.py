"""A bound such as one tenth is no double. The optimum is that of the exact box, not the rounded."""

import json
import pickle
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
