"""Integer variables whose bounds a contractor has left between integers."""

import itertools

import numpy as np
import pytest

import jitdag as jd
from jitdag.search.batch import Batch, Boxes
from jitdag.search.branching import bisect
from jitdag.search.stages import linear_programs


@pytest.mark.parametrize("fill", [0, 32])
def test_bisection_keeps_every_integer(fill):
    ends = [-3.5, -2.0, -1.2, -0.9, 0.0, 0.9, 1.0 - 1e-15, 1.0, 1.0 + 1e-15, 1.2, 2.0, 2.1, 7.7]
    for lo, hi in itertools.combinations(ends, 2):
        box = Boxes(np.array([[lo]]), np.array([[hi]]))
        children, whole = bisect(
            Batch(box, 1), np.zeros((1, 1)), np.ones(1), np.ones(1, bool), fill
        )
        parts = box if whole[0] else children.boxes
        assert parts.holds_points().all()
        for k in range(-4, 9):
            assert ((parts.lo <= k) & (k <= parts.hi)).sum() == (lo <= k <= hi)


@pytest.mark.parametrize("seed", range(12))
def test_linear_relaxation_loses_no_integer_solution(monkeypatch, seed):
    monkeypatch.setattr(linear_programs, "_DELAY_FOR_ROOTS", 0.0)
    rng, v = np.random.default_rng(seed), jd.variables("v", 5)
    matrix = rng.integers(-9, 10, (3 + seed % 3, 5))
    sides = matrix @ rng.integers(0, 10, 5)
    points = np.indices((10,) * 5).reshape(5, -1).T
    expected = points[(points @ matrix.T == sides).all(axis=1)].tolist()
    equations = [
        sum(a * u for a, u in zip(row, v, strict=True)) == side
        for row, side in zip(matrix.tolist(), sides.tolist(), strict=True)
    ]
    result = jd.solve(jd.Problem(v, [[0, 9]] * 5, equations, integers=v))
    assert sorted(result.proved.lo.tolist()) == expected and len(result.undecided) == 0
