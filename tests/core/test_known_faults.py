"""Kinds of fault that interval libraries have had, in ranges, derivatives and contraction."""

import copy
import pickle
from fractions import Fraction

import pytest

import jitdag as jd
from jitdag.problem import _CONTRACTORS as METHODS
from tests.core.test_expressions import bound
from tests.core.test_interval import ends
from tests.oracle import INF, LARGEST, TINY

x, y = jd.variables("x y")
EMPTY, LINE = [INF, -INF], [-INF, INF]
every_method = pytest.mark.parametrize("method", METHODS)


def contracted(constraint, box, method):
    return jd.Problem([x, y][: len(box)], box, [constraint]).contract(method=method)


@pytest.mark.parametrize("method", ["natural", "mean-value", "slope"])
@pytest.mark.parametrize(
    ("expr", "box", "expected"),
    [
        (x * y, [[1e-200, 1e-200]] * 2, [0, TINY]),
        (x - y, [[LARGEST, LARGEST], [-LARGEST, -LARGEST]], [LARGEST, INF]),
        (x * y, [[0, INF], [-1, INF]], LINE),
        (x * y, [[0, 0], [1, INF]], [0, 0]),
        (x**1.7, [[-1, 0]], [0, 0]),
        (x**2, [[-4, -2]], [4, 16]),
        (x**2.0, [[-4, -2]], [4, 16]),
        (x**-1, [[-2, -1]], [-1, -0.5]),
        (0 * jd.log(x), [[-2, -1]], EMPTY),
        (x + 0 / x, [[0, 0]], EMPTY),
        (x / x + x, [[0, 0]], EMPTY),
        (x**0 + x**1, [[-1, 1]], [0, 2]),
        (x**0, [[0, 0]], [1, 1]),
        (jd.sqrt(x), [[-3, 1]], [0, 1]),
        (jd.const(-4), [], [-4, -4]),
    ],
    ids=str,
)
def test_ranges(expr, box, expected, method):
    assert bound(expr, *box, method=method) == expected


def test_a_kink_gets_both_derivatives():
    f = jd.Function(jd.maximum(x, 0), [x])
    assert ends(f.gradient([[[-1, 1]], [[0, 0]]])) == [[[0, 1]]] * 2


def test_a_centre_off_the_domain_gives_an_unbounded_slope():
    assert ends(jd.Function(jd.sqrt(x), [x]).slope([[-3, 1]])) == [LINE]


@every_method
@pytest.mark.parametrize(
    ("constraint", "box", "expected"),
    [
        (jd.sqrt(x + y) == 0, [[-5, 0], [-5, 0]], [[0, 0], [0, 0]]),
        (jd.sqrt(x) <= 9, [[-5, 1]], [[0, 1]]),
        (x**0 == 1, [LINE], [LINE]),
        (jd.sqrt(x) == 0.5, [[-3, 1]], [[0.25, 0.25]]),
        (jd.cosh(x) == 2, [[-5, 0]], [[-1.3169578969248168, -1.3169578969248166]]),
        (abs(x) <= 1, [[-0.2, 0.2]], [[-0.2, 0.2]]),
        (jd.maximum(x, y) == 1, [[0, 3], [-2, 0]], [[1, 1], [-2, 0]]),
        (x * y == 0, [[2, 2], [-100, 100]], [[2, 2], [0, 0]]),
        (x * y == 0, [[-1, 1], [-1, 1]], [[-1, 1], [-1, 1]]),
        (x <= 0, [[-100, 100], [1, 1]], [[-100, 0], [1, 1]]),
    ],
    ids=str,
)
def test_contraction(constraint, box, expected, method):
    found = contracted(constraint, box, method).boxes
    for side, given, (lo, hi) in zip(found, box, expected, strict=True):
        # Box consistency stops at slices of about a thousandth of a side.
        slack = 0.002 * (given[1] - given[0]) if method == "box" else 1e-14
        assert lo - slack <= side.lo <= lo and hi <= side.hi <= hi + slack
        assert jd.Interval(*given).contains(side)


@every_method
def test_infeasible_problems(method):
    assert contracted(jd.maximum(x, -x) + 1 == 0, [[-2, 2]], method).infeasible
    assert contracted(x + 0 / x == 0, [[0, 0]], method).infeasible
    assert contracted(0 * jd.log(x) <= 1, [[-2, -1]], method).infeasible
    assert contracted(x <= 1, [[0, 1], EMPTY], method).infeasible
    assert contracted(jd.const(1) <= 0, [[0, 1]], method).infeasible
    assert contracted(jd.const(1) <= 0, [], method).infeasible
    assert not contracted(jd.const(0) <= 1, [], method).infeasible


@every_method
def test_decimal_constants_add_up(method):
    z = jd.variable("z")
    numbers = [Fraction(text) for text in ("0.7", "0.0647", "0.6353")]
    constraints = [v == c for v, c in zip((x, y, z), numbers, strict=True)] + [y + z == x]
    found = jd.Problem([x, y, z], [[0, 1]] * 3, constraints).contract(method=method)
    assert found.boxes.contains(numbers).all()


def test_a_long_running_sum_and_repeated_doubling():
    total, doubled = 0, x
    for _ in range(100_000):
        total = total + x
    for _ in range(60):
        doubled = doubled + doubled
    assert bound(total, [0, 1]) == [0, 100_000] and bound(doubled, [0, 1]) == [0, 2**60]


def test_a_deep_dag_is_never_walked_by_recursion_nor_unfolded():
    expr = x
    for _ in range(5000):
        expr = jd.maximum(expr, expr * y)
    f, box = jd.Function(expr, [x, y]), [[1, 2], [0.25, 0.5]]
    assert ends(f.range(box)) == [1, 2] and ends(f.gradient([[1, 1], box[1]])) == [[1, 1], [0, 0]]
    assert ends(contracted(expr <= 1.5, box, "fbpd").boxes) == [[1, 1.5], box[1]]
    assert len(repr(expr)) <= 2000 and len(f.code_list().splitlines()) == 10_001
    assert pickle.loads(pickle.dumps(expr)) is expr is copy.deepcopy(f).exprs[0]


def test_freeing_a_deep_chain_does_not_overflow_the_stack():
    expr = x
    for _ in range(200_000):
        expr = abs(expr)
    assert expr.args[0].args
    del expr


def test_the_slope_of_abs_from_its_kink_is_that_of_one_side():
    t = jd.variable("t")
    slopes = jd.Function(abs(t), [t]).slope([[[0, 1]], [[-1, 0]], [[-1, 1]]], center=[0])
    assert slopes.pairs.tolist() == [[[1, 1]], [[-1, -1]], [[-1, 1]]]
