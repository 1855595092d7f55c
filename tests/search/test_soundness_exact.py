"""Corners of the claim that an exact answer holds the optimum of the problem as written."""

import math
from fractions import Fraction
from pathlib import Path

import pytest

import jitdag as jd
from jitdag.search.run import limits
from tests.released import misfits

x, y = jd.variables("x y")


def holds(pairs, point):
    """Python compares floats with integers and fractions exactly."""
    return all(lo <= value <= hi for (lo, hi), value in zip(pairs, point, strict=True))


@pytest.mark.parametrize("name", misfits.MISFITS)
def test_a_released_checkpoint_gives_the_true_optimum(name, tmp_path):
    problem, eq_tol, optimum, optimiser = misfits.MISFITS[name]
    path = tmp_path / "old"
    path.write_bytes((Path(misfits.__file__).parent / f"fixtures/{name}.checkpoint").read_bytes())
    best = jd.optimize(problem, eq_tol=eq_tol, max_boxes=500, checkpoint=path)
    assert best.exact and holds([best.value.pairs.tolist()], [optimum])
    assert best.value.width <= (2 if name == "integer" else 1e-5)
    assert any(holds(box, optimiser) for box in best.boxes.pairs.tolist())


@pytest.mark.parametrize("sign", [1, -1])
def test_the_witness_reaches_a_side_beyond_all_doubles(sign):
    side = sorted([sign * 10**400, sign * math.inf])
    best = jd.optimize(jd.Problem([x, y], [[0, 1], side], minimize=x))
    assert holds(best.witness.pairs.tolist(), [0, sign * 10**400])


def test_a_witness_whose_objective_overflows_proves_nothing():
    goal = jd.where(x <= Fraction(1, 3), jd.exp(1000 + y), 0) + x * y
    best = jd.optimize(jd.Problem([x, y], [[0, 1]] * 2, [3 * x == 1], minimize=goal))
    assert not best.exact and best.value.contains(0)


def test_a_starting_point_does_not_hide_an_empty_side():
    problem = jd.Problem([x, y], [[0, 1], [0.2, 0.8]], minimize=x, integers=[y])
    assert jd.optimize(problem, x0=[0.5, 0]).status == "infeasible"


def test_a_limit_stays_passed_when_the_clock_steps_back(monkeypatch):
    monkeypatch.setattr(limits, "clock", iter([0.0, 2.0, 0.5]).__next__)
    second = limits.Limits(time_limit=1)
    assert second.is_over() and second.is_over()
