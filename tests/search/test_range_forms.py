"""The stages that bound the objective and the constraints by tighter ranges."""

import mpmath
import numpy as np
import pytest

import jitdag as jd
from asv_bench.benchmarks.networks import random_layers, traced
from jitdag.search.optimize import Optimizer
from jitdag.search.stages.range_forms import LinearRanges, ThroughKinks
from tests.search.kit import assert_pays

x, y = jd.variables("x y")


def solved(stage, problem):
    return assert_pays(Optimizer, stage, lambda **limits: jd.optimize(problem, **limits))


def test_the_largest_error_of_an_approximation():
    """The remainder of the series has positive terms, so it is largest at 1."""
    series = sum(x**k / int(mpmath.factorial(k)) for k in range(10))
    found = solved(ThroughKinks, jd.Problem([x], [[-1, 1]], maximize=abs(jd.exp(x) - series)))
    with mpmath.workdps(40):
        truth = mpmath.e - sum(1 / mpmath.factorial(k) for k in range(10))
        assert float(found.value.lo) <= truth <= float(found.value.hi)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_constraint_with_a_kink_is_refuted(sign):
    error = jd.maximum(
        jd.sin(x) ** 2 + jd.cos(x) ** 2 - 1, jd.sin(2 * x) - 2 * jd.sin(x) * jd.cos(x)
    )
    too_large = error >= 1e-7 if sign > 0 else -error <= -1e-7
    found = solved(ThroughKinks, jd.Problem([x], [[0, 1]], [too_large], minimize=x))
    assert found.status == "infeasible"


def test_the_greatest_output_of_a_network():
    f = traced(random_layers(np.random.default_rng(1), (4, 20, 20, 20, 1)))
    found = solved(LinearRanges, jd.Problem(f.variables, [[-1, 1]] * 4, maximize=f.exprs[0]))
    sampled = f(np.random.default_rng(0).uniform(-1, 1, (20_000, 4))).max()
    assert sampled <= found.value.hi < sampled + 0.05


def test_a_recurrence():
    state = x
    for _ in range(30):
        state += 0.1 * (y * state - state * state * y)
    box, misfit = [[0.1, 0.9], [1, 3]], (state - 0.97) ** 2 + 0.01 * y + 0.02 * x
    found = solved(LinearRanges, jd.Problem([x, y], box, minimize=misfit))
    sampled = jd.Function(misfit, [x, y])(jd.grid(box, 200).mid).min()
    assert sampled - 1e-4 < found.value.lo <= sampled
