"""A power keeps the kind, and so the domain, that it had when it was written."""

import numpy as np
import pytest

import jitdag as jd
from jitdag.graph.dag import substituted
from jitdag.graph.horner import in_horner_form

x, y, z, k = jd.variables("x y z k")
NEGATIVE, POSITIVE = [[-3, -2], [1, 2], [1, 2]], [[2, 3], [1, 2], [1, 2]]

#: Exponents that are 2 wherever y and z are in [1, 2].
TWOS = [
    y - y + 2,
    0 * y + 2,
    2 * y**0,
    2 * y / y,
    y * z - z * y + 2,
    (y + z) - y - z + 2,
    y * (z + 1) - y * z - y + 2,
    -abs(y - y - 2) * -1,
    jd.floor(y - y + jd.pi) - 1,
    jd.maximum(y - y, 2),
    jd.where(y - y <= 0, 2, 3),
    jd.ceil(y / 8) + 1,
    np.zeros(2) @ np.array([y, z]) + 2,
]


def bounds(expr, box):
    return jd.Function(expr, [x, y, z]).range(box)


@pytest.mark.parametrize("exponent", TWOS, ids=str)
def test_an_exponent_written_with_variables_takes_no_negative_base(exponent):
    power = x**exponent
    problem = jd.Problem([x, y, z], NEGATIVE, [y + z <= 5, power <= 100])
    assert bounds(power, POSITIVE).contains([4, 9]).all()
    for form in (power, *in_horner_form([power]), *substituted([power], {y: jd.const(1)})):
        assert bounds(form, NEGATIVE).is_empty
    for changed in (problem.lift([y + z]), problem.rewrite(), problem.ternary()):
        assert changed.contract().infeasible


@pytest.mark.parametrize("text", ["x^(y - y + 2)", "x^(0*y + 2)", "x^(2*y^0)", "pow(x, y/1 - y)"])
def test_text_follows_the_same_rule(text):
    assert bounds(jd.parse(text), NEGATIVE).is_empty
    assert not bounds(jd.parse(text), POSITIVE).is_empty


@pytest.mark.parametrize(("n", "at_zero"), [(2, [0, 0]), (1, [0, 0]), (0, None), (-1, None)])
def test_a_real_power_of_zero_needs_a_positive_exponent(n, at_zero):
    found = bounds(x ** (y - y + n), [[0, 0]] * 3)
    assert found.is_empty if at_zero is None else found.pairs.tolist() == at_zero


def test_equal_systems_have_equal_roots():
    power, box = x ** ((y + z) - y - z + 2), [[-3, 3], [0, 1], [0, 1]]
    for last in (z == 0.25, y + z == 0.75):
        found = jd.solve(jd.Problem([x, y, z], box, [power == 4, y == 0.5, last]))
        assert found.proved.shape == (1, 3) and found.proved.contains([2, 0.5, 0.25]).all()


def test_eliminating_an_exponent_keeps_the_kind():
    problem = jd.Problem([x, y], [[-3, -2], [0, 5]], [y == 2, x**y <= 100])
    assert problem.eliminate().contract().infeasible


@pytest.mark.parametrize("exponent", [2, 2.0, np.int8(2), jd.const("2"), jd.floor(jd.pi) - 1])
def test_a_whole_number_takes_any_base_also_when_it_is_substituted(exponent):
    assert x**exponent is jd.substitute(x**k, {k: exponent}) is jd.sqr(x)


def test_substituting_is_writing_anew():
    def model(k):
        return x ** (k * y + 2) + x ** (k - y + 2)

    for value in (0, y):
        assert jd.substitute(model(k), {k: value}) is model(value)
