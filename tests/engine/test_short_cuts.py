"""Each short cut gives what the long way gives."""

import math
import random

import numpy as np
import pytest

import jitdag as jd
from jitdag.contract import one_pass
from jitdag.ops import OPERATIONS
from jitdag.ops.arithmetic import upper_end
from jitdag.ops.operation import Univariate
from tests import oracle
from tests.core.test_operations import apply_rule
from tests.core.test_random_problems import Planted

WITH_OWN_RISE = [
    name
    for name, op in OPERATIONS.items()
    if isinstance(op, Univariate) and type(op).rise is not Univariate.rise
]


@pytest.mark.parametrize("name", WITH_OWN_RISE)
def test_a_rise_is_the_difference_of_two_ranges(name):
    boxes = oracle.random_boxes(random.Random(name), 2, 1000)
    boxes[:20, 1] = np.inf, -np.inf

    def both_ways(a, b):
        op, a, b = OPERATIONS[name], -upper_end(-a), upper_end(b)
        return op.rise(a, b), op.range(b) - op.range(a)

    found = apply_rule(both_ways, boxes)
    assert (found[:, 0] == found[:, 1]).all()


@pytest.mark.parametrize(("wave", "peak"), [(jd.sin, math.pi / 2), (jd.cos, 0.0)])
def test_only_a_whole_period_is_taken_to_reach_both_extremes(wave, peak):
    widths = np.repeat([7.0, 6.2833, 6.2831, 7.0], 8)
    found = wave(jd.Interval(peak + 1e-5, peak + 1e-5 + widths))
    assert (found.lo == -1).all()
    assert ((found.hi == 1) == (widths > 2 * math.pi)).all()


def test_screening_changes_no_pass(monkeypatch):
    kinds = set()
    for k in range(oracle.scaled(60)):
        case = Planted(f"screen/{k}", oracle.ALL)
        n, first = len(case.variables), case.problem.constraints[:1]
        integers = case.variables[: k % 3 // 2]
        problem = jd.Problem(
            case.variables, [[-9, 9]] * n, first, minimize=case.exprs[-1], integers=integers
        )
        boxes = oracle.random_boxes(case.rng, n, 200).reshape(2, 100, n, 2)
        boxes[1, 7, -1] = np.inf, -np.inf
        limit = np.linspace(-1, 1e3, 100) if k % 2 else None
        expected = problem.contract(boxes, limit, max_rounds=1).boxes
        with monkeypatch.context() as patch:
            for name, value in {"LEAST_SCREENED": 0, "_MOST_UNDECIDED": 1, "_PIECE": 100}.items():
                patch.setattr(one_pass, name, value)
            found = problem.contract(boxes, limit, max_rounds=1).boxes
        assert (found == expected).all(), case
        kept = (found == jd.Interval(boxes[..., 0], boxes[..., 1])).all(axis=-1)
        kinds |= set(zip(kept.flat, found.is_empty.any(axis=-1).flat, strict=True))
    assert kinds >= {(True, False), (False, True), (False, False)}


@pytest.mark.parametrize(("radius", "most"), [(0.001, 0.05), (1.0, 1.0)])
def test_only_undecided_boxes_go_backward_if_they_are_few(radius, most, monkeypatch):
    x, y = jd.variables("x y")
    problem = jd.Problem([x, y], [[-1, 1]] * 2, [x**2 + y**2 <= 0.5])
    centres = np.random.default_rng(0).uniform(-1, 1, (10_000, 2))
    counts, run = {}, one_pass.Sweep.run

    def counting(sweep, *blocks):
        backward = "narrow_square" in sweep.tables.names
        counts[backward] = counts.get(backward, 0) + len(blocks[0][0])
        return run(sweep, *blocks)

    monkeypatch.setattr(one_pass.Sweep, "run", counting)
    problem.contract(jd.Interval(centres - radius, centres + radius), max_rounds=1)
    assert 0 < counts[True] <= most * 10_000
    assert counts[True] + counts[False] < 11_000


def test_values_at_points_are_the_middles_of_their_enclosures():
    x, y = jd.variables("x y")
    f = jd.Function([x * y + x / 3, jd.sqrt(x) - y], [x, y])
    points = np.random.default_rng(0).uniform(-1, 3, (2000, 2))
    enclosures = f.range(jd.Interval(points))
    with np.errstate(invalid="ignore"):
        middles = 0.5 * enclosures.lo + 0.5 * enclosures.hi
    assert np.array_equal(f(points), middles, equal_nan=True)
