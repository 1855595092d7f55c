"""The worked examples of the papers.

R and R2 are from Schichl and Neumaier (2005), K1 and K2 from Kearfott ("Interval analysis:
intermediate terms"), and V and the three divisions from Vu, Schichl and Sam-Haroud (2009).
"""

import math

import numpy as np
import pytest

import jitdag as jd
from jitdag.calculus.backward import Slopes
from jitdag.calculus.forms import Expansion
from jitdag.graph.dag import Dag
from jitdag.interval import elementwise
from jitdag.ops import arithmetic
from jitdag.ops.value import Writer
from tests.core.test_interval import ends
from tests.oracle import INF

X = x1, x2, x3 = jd.variables("x1 x2 x3")
a, b = x1 * x2, x2 * x3
u, v = 4 * x1 - b, a + x3
f = u * v
BOX, CENTRE = [[1, 2], [3, 4], [3, 4]], [2, 4, 4]
R = jd.Problem(X, BOX, minimize=f)
propagation = pytest.mark.parametrize("method", ["fbpd", "hc4"])


def near(expected, tolerance=1e-12):
    return pytest.approx(np.array(expected, float), abs=tolerance)


def within(found, box):
    return jd.Interval(*np.transpose(box)).contains(found).all()


def test_r_value_gradient_and_ranges():
    function = jd.Function(f, X)
    assert function(CENTRE) == -96 and function.gradient_at(CENTRE).tolist() == [16, -64, -56]
    ranges = jd.Function([a, b, u, v, f], X).range(BOX)
    assert ends(ranges) == [[3, 8], [9, 16], [-12, -1], [6, 12], [-144, -6]]
    assert ends(function.gradient(BOX)) == [[-24, 45], [-72, -19], [-60, -19]]
    assert ends(function.slope(BOX, CENTRE)) == [[-8, 24], [-64, -34], [-56, -32]]


@pytest.mark.parametrize(
    ("product_rule", "expected"),
    [
        (1, [[-8, 24], [-64, -34], [-56, -32]]),
        (None, [[-8, 24], [-64, -40], [-56, -26]]),
        (0, [[0, 44], [-72, -49], [-60, -37]]),
    ],
)
def test_r_slopes_by_each_product_rule(product_rule, expected):
    writer, dag = Writer(3), Dag([f])
    at = Expansion(dag, X, writer.inputs[0], writer.zero, list(map(writer.zero.lift, CENTRE)))
    sweep = writer.sweep(Slopes(at.values, at.centres, product_rule).dense(dag.roots[0], X))
    assert sweep(tuple(np.array([BOX], float).transpose(2, 0, 1)))[:, 0].T.tolist() == expected


@pytest.mark.parametrize("rounds", [1, None])
def test_r_propagation_tightens_inner_nodes_gradient_and_slope(rounds):
    found = R.contract(upper_bound=-96, max_rounds=rounds)
    assert ends(found.boxes) == BOX
    assert ends(found.range([a, b, u, v, f])) == [[4, 8], [12, 16], [-12, -8], [8, 12], [-144, -96]]
    assert within(found.gradient(f), [[-16, 24], [-72, -32], [-60, -32]])
    assert found.gradient(f).contains([[16, -64, -56], [0, -56, -50]]).all()
    assert ends(found.slope(f, CENTRE)) == [[0, 24], [-64, -48], [-56, -32]]


def test_r_tightened_slope_by_the_first_product_rule():
    writer, dag = Writer(), Dag([f])
    at = Expansion(dag, X, [], writer.zero, list(map(writer.zero.lift, CENTRE)))
    ranges = R.contract(upper_bound=-96).range(dag.nodes)
    values = {n: writer.zero.interval(*r) for n, r in zip(dag.nodes, ends(ranges), strict=True)}
    slopes = Slopes(values, at.centres, 1).dense(dag.roots[0], X)
    assert [slope.bounds for slope in slopes] == [(0, 24), (-64, -40), (-56, -40)]


@pytest.mark.parametrize(
    ("weights", "lowest"), [((24, -48, -32), [1, 3.5, 3.25]), ((24, -40, -40), [1, 3.4, 3.4])]
)
def test_r_cuts(weights, lowest):
    cut = sum(c * (x - z) for c, x, z in zip(weights, X, CENTRE, strict=True)) <= 0
    boxes = jd.Problem(X, BOX, [cut]).contract().boxes
    assert boxes.lo == near(lowest) and boxes.hi.tolist() == CENTRE


@pytest.mark.parametrize("method", ["fbpd", "hc4", "box", "shave", "newton"])
def test_r_keeps_the_hull_of_the_feasible_set(method):
    boxes = R.contract(upper_bound=-96, method=method).boxes
    assert boxes.contains(jd.Interval([1, 3.92607, 3.91919], CENTRE)).all()


def test_r2_propagates_to_the_origin():
    s = a + b + x2
    constraints = [x1**2 + x2**2 + s == 0, jd.within(jd.exp(s + jd.sqrt(x3)), -1, 1)]
    problem = jd.Problem(X, [[0, INF], [0, INF], [-1, 8]], constraints, minimize=f)
    assert ends(problem.contract().boxes) == [[0, 0]] * 3


def test_the_optimal_slope_of_exp():
    slope = jd.Function(jd.exp(x1), [x1]).slope([[-1, 1]], [0])
    assert ends(slope) == near([[1 - 1 / math.e, math.e - 1]], 1e-14)


v3, v4, v8, v11 = x1**2, x2**2, 2 * x1, 2 * x2
v5, v9, v12 = v4 * v3, v8 * v4, v3 * v11
v7, v10, v14 = v3 - v5 + v4, v8 - v9, -v12 + v11
B = [[0.5, 1], [-1, -0.5]]


def test_k1_code_list():
    rows = [v3, v4, v5, v3 - v5, v7, v8, v9, v10, v11, v12, -v12, v14]
    lows = [0.25, 0.25, 0.0625, -0.75, -0.5, 1, 0.25, -1, -2, -2, 0.25, -1.75]
    highs = [1, 1, 1, 0.9375, 1.9375, 2, 2, 1.75, -1, -0.25, 2, 1]
    found = jd.Function(rows, [x1, x2]).range(B)
    assert (found.lo.tolist(), found.hi.tolist()) == (lows, highs)


@propagation
def test_k1_propagation(method):
    def contracted(*constraints):
        return jd.Problem([x1, x2], B, constraints).contract(method=method)

    boxes = contracted(v10 == 0).boxes
    assert within(boxes, [[0.5, 1], [-1, 1e-15 - math.sqrt(0.5)]])
    assert boxes.contains([[0.5, -1], [1, -1]]).all()
    assert contracted(v10 == 0, v7 <= 0).infeasible
    boxes = contracted(v10 == 0, v14 == 0).boxes
    assert boxes.contains([1, -1]).all() and boxes.width.max() < 1e-9


def test_k2_in_its_shared_nodes():
    y1, y2 = jd.variables("y1 y2")
    linear = [y2 + y1 + 1 == 0, y2 - 3 * y1 + 1 == 0]
    y = jd.Problem([y1, y2], [[-4, 4], [-8, 1]], linear).contract(method="newton").boxes
    assert y.contains([0, -1]).all() and y.width.max() < 1e-12
    equations = [x1**2 * x2 == 0, x1**3 + x2**2 == -1]
    x = jd.Problem([x1, x2], [[-2, 0], [-1, 1]], equations).contract().boxes
    assert x.contains([-1, 0]).all() and x.width.max() < 1e-14


@pytest.mark.parametrize(
    ("division", "expected"),
    [
        (arithmetic.div, [[-INF, -1], [0, INF]]),
        (arithmetic.div_star, [[-INF, -1], [-INF, INF]]),
        (arithmetic.div_real, [[-INF, INF], [-INF, INF]]),
    ],
    ids=str,
)
def test_the_three_divisions(division, expected):
    tops, bottoms = jd.Interval([1, 0], [2, 1]), jd.Interval([-1, 0], [0, 1])
    assert ends(elementwise(division, tops, bottoms)) == expected


c1 = jd.sqrt(x1) + 2 * jd.sqrt(x1 * x2) + 2 * jd.sqrt(x2)
c2 = x1**2 * jd.sqrt(x2) - 2 * x1 * x2 + 3 * jd.sqrt(x2)
V = jd.Problem([x1, x2], [[1, 16], [1, 16]], [c1 <= 7, jd.within(c2, 0, 2)])


def test_v_forward_ranges():
    assert ends(jd.Function([c1, c2], [x1, x2]).range(V.bounds)) == [[5, 44], [-508, 1034]]


@pytest.mark.parametrize(("method", "most"), [("fbpd", math.sqrt(7) + 1e-12), ("hc4", 4)])
def test_v_fixed_points(method, most):
    boxes = V.contract(method=method).boxes
    assert within(boxes, [[1, most], [1, 4]]) and boxes.contains([[1, 1], [1.65309, 2.25]]).all()


def test_v_solution_set():
    cells = V.contract(jd.grid([[1, 3], [1, 3]], 200))
    boxes = cells.boxes[~cells.infeasible]
    assert boxes.hull(axis=0).contains([[1, 1], [1.65309, 2.25]]).all()
    assert 0.39143 <= boxes.width.prod(axis=1).sum() <= 0.43
