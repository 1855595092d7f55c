"""Branch and cut at the edge of its hypotheses: constants, huge integers and a broken tableau."""

import math
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from jitdag.lp.sparse.lifted import Lifted
from jitdag.lp.sparse.program import Node, Program
from jitdag.search.cutting.splitting import Splitter
from jitdag.search.part import Part

from .planted import Planted, check, cutting_at_once

x, y, z = jd.variables("x y z")


def test_a_constant_may_be_a_factor_before_it_is_a_term():
    problem = jd.Problem([x, y], [[0, 3], [0, 3]], [x * y + jd.pi >= 4], jd.pi * x + y)
    with cutting_at_once():
        found = jd.optimize(problem)
    least = 2 * math.sqrt(math.pi * (4 - math.pi))  # by the arithmetic and geometric means
    assert found.status == "optimal" and found.value.lo - 1e-14 <= least <= found.value.hi + 1e-14


def test_a_factor_may_have_no_variable_left():
    shared = x + y + 1
    rows = [shared**2 >= 4, (shared - x - y) * (z + 1) <= 3]
    with cutting_at_once():
        found = jd.optimize(jd.Problem([x, y, z], [[0, 3]] * 3, rows, x + 2 * y - z))
    assert found.status == "optimal" and found.value.contains(-1)


@np.errstate(all="ignore")
def test_no_cut_keeps_the_range_that_another_box_gave_a_constant():
    u = jd.const(1, 2)
    part = Part(jd.Problem([x, y], [[0, 1], [0, 1]], minimize=10 * u - u * x + 9 * y)._model())
    lifted = Lifted(part.system, part.box.outer)
    program = Program(lifted, lifted.ranges(part.whole().boxes)[:, 0])

    def solved(lo, hi, within):
        (node,) = program.nodes(np.array([[*lo, -np.inf]]), np.array([[*hi, 18.0]]), within)
        program.bound(node, np.inf, 6, 0.0)
        return node

    high = solved([0, 0.9], [1, 1], program.floor)
    assert -high.floor[lifted._column[u], 1] < 1.2
    solved([0, 0.9], [1, 1], high.floor)
    low, product = solved([0.9, 0], [1, 0], program.floor), lifted._column[u * x]
    program.tighten(low, 2 * product + 1)
    assert -low.floor[product, 1] == 2  # at u = 2, x = 1 and y = 0 the objective is 18


def test_planes_take_a_constant_whole_even_if_it_is_the_objective():
    u = jd.const(1, 2)
    part = Part(jd.Problem([x, y], [[0, 1], [0, 2]], [u * x >= y], u)._model())
    lifted, box = Lifted(part.system, part.box.outer), part.whole()
    box.lower[:] = 1.9
    assert lifted.ranges(box.boxes)[:, 0, lifted.columns :].tolist() == [[1], [2]]


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("past", [-1, 0, 2, 4])
def test_no_integer_falls_between_two_children(sign, past):
    splitter, node = Splitter.__new__(Splitter), Node(np.full((1, 2), -(2.0**55)), None)
    splitter._integer, node.x = [True], np.array([float(sign * (2**53 + past))])
    below, above = map(Fraction, splitter._place(node, 0))
    assert math.ceil(above) <= math.floor(below) + 1


def test_a_point_that_is_no_number_loses_no_box(monkeypatch):
    run = Program._run

    def without_a_point(self, *args):
        found = run(self, *args)
        self._space.x[:] = np.nan
        return found

    monkeypatch.setattr(Program, "_run", without_a_point)
    for seed in range(4):
        check(Planted(seed, n=5, is_planted=False, kinds=["product", "cube"]), 0.0, max_boxes=20)


def test_nothing_in_the_tableau_is_trusted(monkeypatch):
    run, random = Program._run, np.random.default_rng(0)

    def with_noise(self, *args):
        tableau = self.lp.tableau[:, : self.lifted.columns]
        tableau *= random.normal(1.0, random.choice([0.0, 1e-7, 0.3]), tableau.shape)
        if random.random() < 0.1:
            tableau[random.integers(3), 0] = random.choice([np.nan, np.inf, -1e300])
        return run(self, *args)

    monkeypatch.setattr(Program, "_run", with_noise)
    for seed in range(6):
        check(Planted(seed, n=6, is_planted=seed % 2), 0.0, max_boxes=3)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(
    ("weight", "bound"), [(1, 7), (1, 6.5), (3, 20), (0.5, 3.5), (2, 12 + 1e-9)]
)
def test_a_sum_of_integers_stays_a_step_from_a_strict_bound(sign, weight, bound):
    v = jd.variables("v", 12)
    row = weight * sum(v) + 1 < bound + 1 if sign > 0 else -weight * sum(v) > -bound
    with cutting_at_once():
        found = jd.optimize(
            jd.Problem(v, [[0, 3]] * 12, [row], maximize=sum(v), integers=v), max_boxes=20
        )
    assert found.status == "optimal" and found.value.contains(6) and found.x.sum() == 6
    assert found.boxes.contains([0] * 10 + [3, 3]).all(axis=1).any()
