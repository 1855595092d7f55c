"""Where quantifiers, tolerances, exact bounds and stops meet."""

import math
from fractions import Fraction

import pytest

import jitdag as jd
from jitdag.engine.budget import OutOfBudget, limited
from jitdag.search import clusters
from jitdag.search.proving.exact_points import landmarks
from jitdag.search.proving.goals import goals_of

x, y, t, primed = jd.variables("x y t t'")


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_the_boxes_of_an_inexact_optimum_hold_its_optimiser(sense):
    rows = [(x * x - 2) ** 2 == 0, jd.forall([t], [[0, 1]], x >= t)]
    best = jd.optimize(jd.Problem([x], [[0, 3]], rows, **{sense: x}), eq_tol=2.0**-20)
    optimiser = math.sqrt(2 + (2.0**-10 if sense == "maximize" else -(2.0**-10)))
    assert not best.exact and best.value.contains(optimiser)
    assert best.boxes[0, 0].contains(optimiser) and best.boxes[0, 0].width < 0.1


def test_a_lifted_variable_avoids_the_names_that_other_quantifiers_bind():
    given = jd.forall([primed], [[0, 1]], x >= primed)  # x >= 1
    assert jd.prove(jd.forall([t], [[0, 1]], 2 * x >= t), [x], [[0, 3]], given=given)
    found = jd.prove(jd.forall([t], [[0, 1]], x >= t + 1), [x], [[0, 3]], given=given)
    assert 1 <= found.counterexample[0] < 2
    rows = [jd.exists([t], [[0, 1]], x >= t), given]
    best = jd.optimize(jd.Problem([x], [[0, 3]], rows, minimize=x))
    assert best.status == "optimal" and best.value.contains(1)


def test_making_the_goals_of_many_claims_can_be_stopped():
    model = jd.Problem([x], [[0, 1]])._model()
    with limited(lambda: True), pytest.raises(OutOfBudget):
        goals_of([x * x <= x], model)


def test_a_guessed_root_leaves_the_pending_boxes_also_where_a_side_holds_no_double():
    rows = [jd.sin(x + y) == t, jd.sin(x - y) == t]
    problem = jd.Problem([x, y, t], [[-300, 300], [-300, 300], ["0.1", "0.1"]], rows)
    found = jd.solve(problem, max_boxes=20)
    lo, hi = found.pending.lo, found.pending.hi
    assert len(found.proved) > 10
    assert not any(((lo <= root.hi) & (root.lo <= hi)).all(axis=1).any() for root in found.proved)


def test_a_bound_for_the_exact_constraints_is_not_given_for_those_within_tolerances():
    """The first few points allow the exact root, which `forall` cuts off."""
    below = jd.forall([t], [[0, 1]], x <= 0.999999 + jd.sin(t - jd.exp(-1)) ** 2)
    problem = jd.Problem([x], [[0, 3]], [(x**3 - 1) / 30_000 == 0, below], minimize=x)
    best = jd.optimize(problem, eq_tol=1e-8)
    lo, hi = (Fraction(float(end)) for end in (best.value.lo, best.value.hi))
    assert best.status == "optimal" and not best.exact
    assert lo**3 <= 1 - 30_000 * Fraction(1e-8) <= hi**3 and hi - lo < 2e-6


@pytest.mark.parametrize(
    ("claim", "side"),
    [
        (jd.log(x) <= jd.sqrt(x), [1, math.inf]),
        (jd.log(-x) <= jd.sqrt(-x), [-math.inf, -1]),
        (jd.log(x) <= 2 * jd.cbrt(x), [1, math.inf]),
        (jd.log(x) <= 3 * x**0.125, [1, math.inf]),
        (x * jd.exp(-x) <= jd.exp(-1), [0, math.inf]),
    ],
)
def test_tails_whose_derivatives_all_tend_to_zero(claim, side):
    assert jd.prove(claim, [x], [side])


@pytest.mark.parametrize("sign", [1, -1])
def test_tails_that_fail_only_beyond_the_doubles(sign):
    u, side = sign * x, sorted([sign, sign * math.inf])
    for claim in (
        jd.log(u) <= 1000,
        jd.sqrt(u) <= 1e300 * (1 + jd.log(u)),
        jd.cbrt(u) <= 1e300 - u**-0.5,
        jd.log(u) <= jd.sqrt(u) + 0 * jd.sqrt(1000 - jd.log(u)),
    ):
        assert jd.prove(claim, [x], [side], max_boxes=2000).status == "undecided"


def test_a_stop_does_not_sort_boxes_of_many_sides(monkeypatch):
    sizes = []
    monkeypatch.setattr(
        clusters, "groups", lambda b, f=clusters.groups: sizes.append(b.size) or f(b)
    )
    v = jd.variables("v", 1100)
    claim = sum(v[k] ** 2 - v[k] * v[k - 1] for k in range(len(v))) >= 0
    found = jd.prove(claim, v, [[-1, 1]] * len(v), max_boxes=1)
    assert max(sizes) == 1 and found.undecided.contains(0.5).all(axis=1).any()


def test_a_constant_that_may_have_no_value_is_no_point_to_expand_at():
    doubtful, sure = jd.sqrt(jd.const(-1, 1)), jd.sqrt(2)
    found = set(landmarks([jd.where(x <= 9, x - sure, doubtful)]))
    assert sure in found and doubtful not in found
