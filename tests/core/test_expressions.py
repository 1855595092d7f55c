"""Building, reducing, printing and pickling expressions, and calling a `Function`."""

import copy
import gc
import math
import pickle
import weakref
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from jitdag import InputError, Interval
from tests.core.test_interval import ends
from tests.oracle import INF

x, y, z = jd.variables("x y z")
BOX = [[1, 2], [3, 4], [3, 4]]


def bound(expr, *box, method="natural"):
    return ends(jd.Function(expr, [x, y, z][: len(box)]).range(list(box), method))


def test_a_variable_is_its_name_and_equal_expressions_are_one_object():
    assert jd.variable("x") is x and jd.sin(x * y) is jd.sin(x * y) and x * x is x**2
    assert [v.name for v in jd.variables("v", 2)] == ["v[0]", "v[1]"]


def test_nodes_that_nobody_holds_are_freed():
    expr = jd.exp(x * jd.variable("short-lived"))
    jd.Function(expr, [x, "short-lived"]).gradient([[0, 1], [0, 1]])
    watcher = weakref.ref(expr.args[0])
    del expr
    gc.collect()
    assert watcher() is None


@pytest.mark.parametrize(
    ("expr", "expected"),
    [
        (x + y - x, [2, 3]),
        (x * y - y * x, [0, 0]),
        (x * y * x, [0, 12]),
        (3 * (x + y) - 3 * x, [6, 9]),
        ((x + y) * (y + x), [1, 25]),
        (x / 3 * 3, [-1, 2]),
        (x + jd.const("0.7") - jd.const("0.0647") - jd.const("0.6353"), [-1, 2]),
        (jd.sqrt(jd.const(Fraction(9, 4))) * x, [-1.5, 3]),
    ],
    ids=str,
)
def test_reduction_removes_dependence_and_rounding(expr, expected):
    assert bound(expr, [-1, 2], [2, 3]) == expected


def test_an_interval_constant_is_one_unknown_number_and_two_are_two():
    c = jd.const(1, 2)
    assert bound(c - c) == [0, 0] and bound(c - jd.const(1, 2)) == [-1, 1]
    assert bound(pickle.loads(pickle.dumps(c)) - c) == [0, 0]
    assert bound(Interval(1, 2) * x - x * Interval(1, 2), [1, 1]) == [-1, 1]
    assert bound(jd.pi) == [math.pi, math.nextafter(math.pi, 4)]


@pytest.mark.parametrize(
    "expr",
    [
        0 * jd.log(x),
        jd.log(x) - jd.log(x),
        jd.sqrt(x) ** 0,
        jd.sqrt(x) * jd.sqrt(x),
        jd.sqrt(x) / jd.sqrt(x),
        (jd.log(x) + y) - (y + jd.log(x)),
        1 ** jd.log(x),
        x / 0,
        0 / (x - x),
        x + 0 * jd.log(jd.const(-1)),
        jd.where(jd.log(x) <= INF, 1, 1),
        jd.where(x <= 0, jd.log(x), 1),
    ],
    ids=str,
)
def test_rewrites_keep_the_domain(expr):
    f, box = jd.Function(expr, [x, y]), [[-2, -1], [0, 1]]
    for method in ("natural", "mean-value", "slope"):
        assert f.range(box, method).is_empty
    assert not f.continuous(box) and f.gradient(box).is_empty.all()
    assert np.isnan(f([-1, 0])) and np.isnan(f.gradient_at([-1, 0])).all()


def test_the_branch_that_is_not_taken_need_not_be_defined():
    f = jd.Function(jd.where(x > 0, jd.log(x), 2 * x), [x])
    assert ends(f.range([[-2, -1]])) == [-4, -2] and ends(f.gradient([[-2, -1]])) == [[2, 2]]
    assert ends(f.slope([[-2, -1]])) == [[2, 2]] and f.gradient_at([-1]) == 2
    assert f.continuous([[[-2, -1]], [[-1, 1]], [[1, 2]]]).tolist() == [True, False, True]


@pytest.mark.parametrize(
    "expr",
    [
        jd.cbrt(x**3),
        jd.cbrt(x) ** 3,
        x * jd.sign(x) ** 2,
        x * jd.where(x == 0, 0, 1),
        x * jd.floor(jd.cos(x)) * -1 + 2 * x - x * jd.ceil(x**2),
        abs(x + abs(x)) / 2 + jd.minimum(x, 0),
    ],
    ids=str,
)
def test_a_derivative_of_one_at_zero_is_held_though_inner_nodes_have_none(expr):
    f, boxes = jd.Function(expr, [x]), [[[0, 0]], [[0, 0.5]], [[-0.5, 0.5]]]
    for mode in ("backward", "forward"):
        assert f.gradient(boxes, mode).contains(1).all()


@pytest.mark.parametrize(
    "text",
    [
        "(4*x - y*z)*(x*y + z)",
        "1 - x/3",
        "-x**2",
        "(-x)**3 + x**(-2)",
        "x/(y*z) - x/y*z",
        "(x**2)**y",
        "x - 2*(y - z)",
        "where(x - y <= 0, sin(x), pi)",
        "x + y <= 1",
        "x*y == 2.5",
        "within(x, 0, 1)",
    ],
)
def test_printing_gives_the_python_that_was_written(text):
    assert repr(eval(text, {**vars(jd), "x": x, "y": y, "z": z})) == text


def test_pickles_come_back_as_the_same_nodes():
    expr = jd.where(x < y, x**-3, jd.pi * jd.const("0.1") ** z)
    assert pickle.loads(pickle.dumps(expr)) is expr and copy.deepcopy(expr) is expr
    assert repr(pickle.loads(pickle.dumps(expr < 2))) == repr(expr < 2)
    problem = jd.Problem([x, y, z], BOX, [expr < 2, x == y], maximize=expr, integers=[z])
    for thing in problem, jd.Function([expr], [z, y, x]), jd.Function(expr, [z, y, x]):
        assert repr(pickle.loads(pickle.dumps(thing))) == repr(thing)


def test_shapes():
    one, two = jd.Function(x * y * z, [x, y, z]), jd.Function([x, y * z], [x, y, z])
    for batch in [(), (5,), (2, 3), (0,), (4, 0)]:
        boxes = np.broadcast_to(BOX, (*batch, 3, 2))
        for f, axis in (one, ()), (two, (2,)):
            for found in f.range(boxes), f.continuous(boxes), f(boxes[..., 0]):
                assert found.shape == (*batch, *axis)
            for found in f.gradient(boxes), f.slope(boxes, [1, 3, 3]), f.gradient_at(boxes[..., 0]):
                assert found.shape == (*batch, *axis, 3)
    assert one.slope(BOX, center=np.ones((7, 3))).shape == (7, 3)
    assert jd.Function([], [x, y, z]).gradient([BOX]).shape == (1, 0, 3)


def test_a_box_with_an_empty_side_has_no_values_even_if_that_side_is_unused():
    f, boxes = jd.Function(x + 1, [x, y]), [[[0, 1], [INF, -INF]], [[0, 1], [0, 1]]]
    assert f.range(boxes).is_empty.tolist() == [True, False]
    assert f.gradient(boxes).is_empty.tolist() == [[True, True], [False, False]]
    assert f.continuous(boxes).tolist() == [False, True]


def test_point_values_survive_jumps_overflow_and_far_angles():
    f = jd.Function([jd.sin(x), jd.floor(x / 3 * jd.pi / jd.pi), x**2, jd.sqrt(-x)], [x])
    assert f([1e300])[[0, 2]].tolist() == [pytest.approx(math.sin(1e300)), INF]
    assert f([3.0])[1] in (0, 1) and np.isnan(f([3.0])[3]) and np.isnan(f([np.nan])).all()


def test_at_a_jump_the_point_gradient_is_that_of_the_piece_taken():
    f = jd.Function([jd.where(x <= 0, 3 * x, x**2), x * jd.floor(x + 2), x**2 * jd.sign(x)], [x])
    assert f.gradient_at([0]).tolist() == [[3], [2], [0]]
    assert jd.Function(jd.where(x > 0, jd.log(x), 2 * x), [x]).gradient_at([0]) == 2


def test_point_gradients_at_far_angles():
    f = jd.Function([jd.sin(x), jd.tan(x) * y, jd.sqrt(-y)], [x, y])
    expected = [[math.cos(1e22), 0], [2 / math.cos(1e22) ** 2, math.tan(1e22)], [np.nan] * 2]
    np.testing.assert_allclose(f.gradient_at([[1, 2], [1e22, 2]])[1], expected, rtol=1e-14)


def test_repeated_squaring_never_meets_the_limit_on_exponents():
    power = x
    for _ in range(1100):
        power = power * power
    assert bound(power, [-1, 0.5]) == [0, 1]
    assert jd.Function(x ** (2**1024 - 1), [x])([-2]) == -INF


def test_the_tables_reuse_slots():
    v = jd.variables("v", 2)
    chain = v[0]
    for _ in range(200):
        chain = jd.sin(chain) * v[1] + 1
    tables = jd.Function(chain, v).tables
    assert len(tables) >= 400 and tables.slot_count <= 4 and "sin(" in str(tables)


F = jd.Function(x * y, [x, y])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: F.range([[0, 1]]), InputError, r"\(\.\.\., 2, 2\).*got shape \(1, 2\)"),
        (lambda: F.range(Interval([0, 1, 2])), InputError, r"Interval of shape \(3,\)"),
        (lambda: F.range([[0, 1], [2]]), InputError, "rectangular"),
        (lambda: F.range(None), InputError, "boxes"),
        (lambda: F.range([[[0, 1]] * 2] * 99 + [[[0, 1], [2, 1]]]), InputError, r"\[99, 1\]"),
        (lambda: F.gradient([[0, 1], [0, np.nan]]), InputError, r"index \[1\].*NaN"),
        (lambda: F.range([[0, 1], [INF, INF]]), InputError, "no real number"),
        (lambda: F.range(BOX[:2], "exact"), InputError, "choose from 'natural'"),
        (lambda: F.range(BOX[:2], ["slope"]), InputError, "unknown method"),
        (lambda: F.slope(BOX[:2], [0, np.nan]), InputError, "center.*NaN"),
        (lambda: F.slope([BOX[:2]] * 2, np.ones((3, 2))), InputError, "broadcast"),
        (lambda: F([1, 2, 3]), InputError, "points must have shape"),
        (lambda: F.range(np.broadcast_to(0.0, (10**5, 10**5, 2, 2))), InputError, "limit"),
        (lambda: jd.Function(x * y, [x]), InputError, "unknown variable 'y'"),
        (lambda: jd.Function(x, [x, x]), InputError, "repeats"),
        (lambda: jd.Function(x, [x + 1]), InputError, "not a variable"),
        (lambda: jd.Function(x, {x, y}), TypeError, "order"),
        (lambda: jd.Function(x <= 1, [x]), TypeError, "constraints"),
        (lambda: jd.Function("x + 1", [x]), TypeError, "parse"),
        (lambda: jd.Problem([x], [[5, 3]]), InputError, "lower bound is above"),
        (lambda: jd.Problem([x], [[0, 1]], [True]), TypeError, r"constraints\[0\]"),
        (lambda: 0 <= x <= 1, TypeError, "within"),
        (lambda: max(x, y), TypeError, "maximum"),
        (lambda: math.sin(x), TypeError, "jitdag.sin"),
        (lambda: jd.where(x, 1, 2), TypeError, "constraint"),
        (lambda: jd.sin(x, y), TypeError, "1 argument"),
        (lambda: x + "1", TypeError, "operand"),
        (lambda: x + INF, InputError, "finite"),
        (lambda: x * np.nan, InputError, "finite"),
        (lambda: x ** (10**400), InputError, "exponent"),
        (lambda: jd.const("0x10"), InputError, "decimal"),
        (lambda: jd.const("1/0"), InputError, "zero"),
        (lambda: jd.const(2, 1), InputError, "no number"),
        (lambda: jd.const(x), InputError, "variable"),
        (lambda: jd.within(x, 2, 1), InputError, "lower bound"),
        (lambda: jd.variables("v", 10**9), InputError, "number of variables"),
        (lambda: jd.variable(" "), InputError, "blank"),
        (lambda: jd.set_num_threads(0), InputError, "threads"),
    ],
)
def test_bad_input_gets_one_clear_error(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_towers_of_constants_are_enclosed_and_not_worked_out():
    nine = jd.const(9)
    assert bound(nine**nine**nine**nine) == [np.finfo(float).max, INF]
    third = jd.const("1/3")
    for _ in range(40):
        third = third * third + Fraction(1, 5)
    assert bound(third) == pytest.approx([(1 - math.sqrt(0.2)) / 2] * 2)
    assert len(repr(x + 10**5000)) < 20
