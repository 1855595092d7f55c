"""Badly scaled, nearly singular and degenerate systems, against exact arithmetic."""

import random
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd

x, y, z = jd.variables("x y z")


def holds(boxes, point):
    """How many of the boxes hold an exact point."""
    ends = zip(boxes.lo.reshape(-1, 3).tolist(), boxes.hi.reshape(-1, 3).tolist(), strict=True)
    return sum(all(a <= p <= b for a, p, b in zip(lo, point, hi, strict=True)) for lo, hi in ends)


@pytest.mark.parametrize("seed", range(40))
def test_a_planted_root_survives_any_scaling(seed):
    rng = random.Random(seed)

    def scale():
        return Fraction(10) ** rng.choice([0, 0, 0, 8, -8, 30, -30, 150, -150, -310])

    units = [scale() for _ in range(3)]
    root = [unit * Fraction(rng.randint(-9, 9), rng.choice([1, 3, 7])) for unit in units]

    def terms(point):
        a, b, c = (p / unit for p, unit in zip(point, units, strict=True))
        return [a, b, c, a * b, c * c, a * b * c]

    common, apart = [rng.randint(-5, 5) for _ in range(6)], Fraction(10) ** -rng.randint(0, 17)
    equations = []
    for _ in range(3):
        size = scale()
        row = [size * (c + apart * rng.randint(-5, 5)) for c in common]
        left, right = (
            sum(c * t for c, t in zip(row, terms(point), strict=True))
            for point in ([x, y, z], root)
        )
        equations.append(jd.const(0) + left == right)
    reaches = [0, Fraction(1, 10**15), Fraction(1, 10**6), 1, 1000]
    bounds = [
        [p - unit * rng.choice(reaches), p + unit * rng.choice(reaches)]
        for p, unit in zip(root, units, strict=True)
    ]
    problem = jd.Problem([x, y, z], bounds, equations)
    for method in ("newton", "lp"):
        assert holds(problem.contract(method=method).boxes, root)
    result = jd.solve(problem, max_boxes=200)
    proved = holds(result.proved, root)
    assert proved == 1 or (
        not proved and holds(result.undecided, root) + holds(result.pending, root)
    )


@pytest.mark.parametrize("size", [1e-280, 1e-250, 1e250])
def test_the_size_of_an_equation_does_not_hinder_a_proof(size):
    problem = jd.Problem([x, y], [[-2, 2]] * 2, [size * (x * x + y * y - 1) == 0, x == y])
    assert len(jd.solve(problem).proved) == 2


@pytest.mark.parametrize("side", [[0, 1], [-np.inf, np.inf]])
def test_an_unused_variable_is_not_split(side):
    result = jd.solve(jd.Problem([x, y], [[-2, 2], side], [x * x == 2]), max_boxes=2000)
    assert result.status == "complete" and len(result.proved) == 0
    assert result.undecided.lo[:, 1].tolist() == [side[0]] * 2
    assert result.undecided.hi[:, 1].tolist() == [side[1]] * 2
    assert sorted(result.undecided.mid[:, 0]) == pytest.approx([-(2**0.5), 2**0.5])


def test_a_quadratic_form_may_have_eigenvalues_past_the_doubles():
    goal = 1.7e308 * x * x + 1.7e308 * x * y + 1.7e308 * y * y
    found = jd.optimize(jd.Problem([x, y], [[-np.inf, np.inf]] * 2, minimize=goal), max_boxes=200)
    assert found.value.contains(0) and found.boxes.contains([0, 0]).all(axis=1).any()
