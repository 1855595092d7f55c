"""Horner form is the same function on the same domain, with narrower ranges."""

import math
import random
from fractions import Fraction

import pytest

import jitdag as jd
from jitdag.graph.horner import in_horner_form

x, y, z = VARIABLES = jd.variables("x y z")


@pytest.mark.parametrize("seed", range(30))
def test_a_random_polynomial_keeps_its_exact_values(seed):
    rng = random.Random(seed)
    terms = [
        (Fraction(rng.randint(-9, 9), 7), [rng.randint(0, 3) for _ in range(3)]) for _ in range(8)
    ]

    def polynomial(point):
        return sum(c * math.prod(t**n for t, n in zip(point, ns, strict=True)) for c, ns in terms)

    (factored,) = in_horner_form([jd.Function(polynomial(VARIABLES), VARIABLES)._dag.roots[0]])
    point = [Fraction(rng.randint(-20, 20), 8) for _ in range(3)]
    enclosure = jd.Function(factored, VARIABLES).range(jd.Interval(point))
    assert enclosure.contains(polynomial(point)) and enclosure.width < 1e-9


def test_a_common_factor_is_counted_once():
    (factored,) = in_horner_form([jd.sin(x * y - x * z)])
    assert factored is jd.sin(x * (y - z))
    assert in_horner_form([x * x + y * z])[0] is x * x + y * z


def test_the_domain_is_kept():
    (factored,) = in_horner_form([0 * (jd.log(x) * y) + 0 * (jd.log(x) * z)])
    assert jd.Function(factored, VARIABLES).range([[-2, -1], [0, 1], [0, 1]]).is_empty


def test_a_real_power_whose_exponent_cancels_takes_no_negative_base():
    t = jd.variable("t")
    power = t ** (x * (y * z) - (x * y) * z + 2)
    problem = jd.Problem([t, x, y, z], [[-2, -1], [1, 2], [1, 2], [1, 2]], [power <= 9])
    assert jd.pave(problem, 1).outer_volume == 0
