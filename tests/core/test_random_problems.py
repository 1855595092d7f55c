"""Random problems built round a known solution, which no contractor may lose."""

import math
import random

import numpy as np
import pytest

import jitdag as jd
from jitdag.problem import _CONTRACTORS as METHODS
from tests import oracle
from tests.core.test_random_expressions import FAMILIES, families
from tests.oracle import INF, holds, random_point, scaled, value


def doubles_around(ball):
    near = float(ball)
    return (near, near) if ball == near else (math.nextafter(near, -INF), math.nextafter(near, INF))


class Planted:
    """A `.problem` whose constraints share nodes, and `.boxes` that all hold its `.solution`."""

    def __init__(self, seed, operations, boxes=8):
        self.seed, self.rng = seed, random.Random(seed)
        rng, n = self.rng, self.rng.randint(1, 3)
        self.variables, self.memo = [jd.variable(f"x{k}") for k in range(n)], {}
        self.solution = random_point(rng, oracle.random_boxes(rng, n, 1)[0])
        self.boxes = oracle.random_boxes(rng, n, boxes)
        self.boxes[0] = np.add.outer(self.solution, [-1e-3, 1e-3])
        self.boxes[..., 0] = np.minimum(self.boxes[..., 0], self.solution)
        self.boxes[..., 1] = np.maximum(self.boxes[..., 1], self.solution)

        self.trees, count = [], rng.randint(2, 4)
        while len(self.trees) < count:
            tree = oracle.random_tree(rng, n, rng.randint(1, 5), operations)
            if self.trees and rng.random() < 0.5:
                other = rng.choice(self.trees)
                tree = oracle.Tree(rng.choice(["add", "mul"]), tree, rng.choice(other.args))
            truth = value(tree, self.solution)
            if (
                truth is not None
                and abs(truth) < 1e300
                and truth.rad() < 1e-20 * abs(truth) + 5e-324
            ):
                self.trees.append(tree)
        self.exprs = [oracle.build(tree, self.variables, self.memo) for tree in self.trees]
        *self.values, self.goal = (doubles_around(value(t, self.solution)) for t in self.trees)
        constraints = list(map(self.constraint, self.exprs, self.values))
        whole = [x for x, t in zip(self.variables, self.solution, strict=True) if t.is_integer()]
        integers = [x for x in whole if rng.random() < 0.3]
        self.problem = jd.Problem(
            self.variables, self.boxes[0], constraints, minimize=self.exprs[-1], integers=integers
        )

    def constraint(self, expr, ends):
        (lo, hi), slack = ends, self.rng.choice([0, 0, 0.5])
        equation, band = expr == jd.const(lo, hi), jd.within(expr, lo - slack, hi + slack)
        return self.rng.choice([equation, equation, band, expr <= hi + slack, expr >= lo - slack])

    def __repr__(self):
        return f"Planted({self.seed!r}) at {self.solution}: {self.problem}"


def planted(name, family, count):
    return (Planted(f"{name}/{family}/{k}", FAMILIES[family]) for k in range(scaled(count)))


@families
@pytest.mark.parametrize("method", METHODS)
def test_contraction_keeps_the_solution_and_cuts_the_box(method, family):
    cut = []
    for case in planted(method, family, 30):
        before = jd.Interval(case.boxes[..., 0], case.boxes[..., 1])
        bound = case.rng.choice([None, case.goal[1]])
        for rounds in 1, None:
            after = case.problem.contract(before, bound, method, rounds).boxes
            kept = after.contains(case.solution).all(axis=1)
            assert kept.all(), (case, bound, rounds, case.boxes[~kept])
            assert before.contains(after).all(), case
        cut += (after != before).any(axis=1).tolist()
    assert np.mean(cut) > 0.4


@families
def test_tightened_enclosures_hold_at_the_solution(family):
    for case in planted("tightened", family, 30):
        rng, n, solution = case.rng, len(case.solution), case.solution
        found = case.problem.contract(case.boxes, case.goal[1], max_rounds=rng.choice([1, None]))
        trees = [*case.trees, *case.trees[0].args]
        trees.append(rng.choice(trees) * oracle.random_tree(rng, n, 2, FAMILIES[family]))
        exprs = [oracle.build(tree, case.variables, case.memo) for tree in trees]
        centres = [random_point(rng, box) for box in case.boxes]
        ranges, gradients = found.range(exprs), found.gradient(exprs)
        slopes = found.slope(exprs, centres)
        for j, tree in enumerate(trees):
            truth, partials = value(tree, solution), oracle.gradient(tree, solution)
            for k, centre in enumerate(centres):
                context = case, tree, case.boxes[k], centre
                assert holds(ranges[k, j], truth), context
                assert all(map(holds, gradients[k, j], partials)), context
                assert oracle.explains(slopes[k, j], tree, solution, centre), context


@pytest.mark.parametrize("method", METHODS)
def test_a_box_is_contracted_the_same_in_any_batch(method, two_threads):
    for k in range(scaled(4)):
        case = Planted(f"batch/{k}", oracle.ALL)
        boxes = oracle.random_boxes(case.rng, len(case.solution), 150)
        boxes[::3] = np.resize(case.boxes, boxes[::3].shape)
        whole = case.problem.contract(boxes, method=method).boxes
        for part in slice(3, 4), slice(1, 8), slice(60, 131), slice(None, None, -1):
            assert (case.problem.contract(boxes[part], method=method).boxes == whole[part]).all(), (
                case
            )
