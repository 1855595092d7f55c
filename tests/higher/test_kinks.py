"""Centred forms keep what they know of the arguments of kinks and jumps."""

import numpy as np
import pytest

import jitdag as jd

x = jd.variable("x")
ZERO = jd.sin(x) ** 2 + jd.cos(x) ** 2 - 1
BOXES = jd.grid([[0, 1]], 1000)
ROUGH = {
    "abs": abs(ZERO),
    "maximum": jd.maximum(ZERO, -ZERO),
    "minimum": jd.minimum(ZERO, 2 * ZERO),
    "where": jd.where(ZERO <= 0, -ZERO, ZERO),
    "hypot": jd.hypot(ZERO, x * ZERO),
    "nested": jd.exp(abs(abs(ZERO) + x * ZERO)) - 1,
    "floor": jd.floor(ZERO + 1e-5),
}


@pytest.mark.parametrize("method", ["mean-value", "slope", "slope2", "third", "best"])
@pytest.mark.parametrize("name", ROUGH)
def test_a_kink_costs_no_order(name, method):
    found = jd.Function(ROUGH[name], [x]).range(BOXES, method)
    signed = jd.Function(ZERO, [x]).range(BOXES, method).hull()
    assert found.contains(0).all() and found.hull().width <= 3 * signed.width < 1e-4


def test_a_kink_that_the_form_rules_out_leaves_the_function_smooth():
    f = jd.Function(abs(ZERO + 1e-5) - ZERO * (1 + x), [x])
    assert np.max(f.range(BOXES, "slope2").width) < 1e-8
