"""`Interval` and `grid`."""

import copy
import pickle
import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from jitdag import InputError, Interval
from tests.core.test_arithmetic import SIDES, down, outward, random_sides
from tests.oracle import INF, LARGEST, TINY

EMPTY = Interval(INF, -INF)


def ends(interval):
    return np.stack([interval.lo, interval.hi], axis=-1).tolist()


@pytest.mark.parametrize(
    ("given", "number"),
    [
        (0.1, Fraction(0.1)),
        (np.float32(0.1), Fraction(float(np.float32(0.1)))),
        ("0.1", Fraction(1, 10)),
        (" -1/3 ", Fraction(-1, 3)),
        ("1e400", 10**400),
        ("1e-400", Fraction(1, 10**400)),
        (Decimal("0.7"), Fraction(7, 10)),
        (Fraction(2, 3), Fraction(2, 3)),
        (2**53 + 1, 2**53 + 1),
        (np.int64(2**62 + 1), 2**62 + 1),
        (np.uint64(2**64 - 1), 2**64 - 1),
        (-(10**400), -(10**400)),
        (np.longdouble(1) / 3, Fraction(*(np.longdouble(1) / 3).as_integer_ratio())),
        (True, 1),
    ],
    ids=lambda x: type(x).__name__,
)
def test_numbers_are_enclosed_wherever_they_are_given(given, number):
    expected, x = list(outward([number])), jd.variable("x")
    assert ends(Interval(given)) == expected
    assert ends(Interval(np.array([given]))) == [expected]
    assert ends(Interval([given, 0.1])) == [expected, [0.1, 0.1]]
    assert ends(Interval([given, "1"], [given, 1.5])) == [expected, [1, 1.5]]
    assert ends(Interval(0.0) + given) == expected
    assert ends(jd.Function(x, [x]).range([[given, given]])) == expected
    assert ends(jd.Function(x, [x]).range([[-INF, given]])) == [-INF, expected[1]]
    assert ends(jd.Function(jd.const(given), []).range([])) == expected


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (([0, 2], [1, 1]), r"index \[1\].*lower bound is above"),
        (([[0, 0], [np.nan, 0]],), r"index \[1, 0\].*NaN"),
        ((INF,), "no real number"),
        ((-INF, -INF), "no real number"),
        ((INF, 0), "lower bound is above"),
        (([1, 2], [1, 2, 3]), "shape"),
        (([[1], [1, 2]],), "rectangular"),
        ((["1", "one"],), r"index \[1\].*'one'"),
        ((1j,), "real"),
        ((None,), "real"),
        ((np.ma.array([1.0], mask=[True]),), "masked"),
        (("1e999999999",), "limit"),
        ((Decimal("1e999999999"),), "limit"),
        ((Decimal("sNaN"),), "NaN"),
    ],
)
def test_bad_bounds_are_refused_with_cause_and_place(args, message):
    with pytest.raises(InputError, match=message):
        Interval(*args)


def test_an_interval_owns_its_bounds():
    lo = np.zeros(2)
    x = Interval(lo, 1)
    lo[0] = 5
    with pytest.raises(ValueError, match="read-only"):
        x.lo[1] = 7
    assert ends(x) == [[0, 1], [0, 1]]


def test_middles_and_widths():
    sides = SIDES + random_sides(1, 500)
    x = Interval(*np.transpose(sides))
    assert x.contains(x.mid).all()
    for (lo, hi), middle, width in zip(sides, x.mid, x.width, strict=True):
        if -INF < lo and hi < INF:
            assert middle == float((Fraction(lo) + Fraction(hi)) / 2)
            assert width == -down(Fraction(lo) - Fraction(hi))
    assert Interval([-INF, -INF, 1], [INF, 1, INF]).mid.tolist() == [0, -LARGEST, LARGEST]
    assert np.isnan(EMPTY.mid) and np.isnan(EMPTY.width) and Interval(0, INF).width == INF


def test_indexing_broadcasting_and_set_operations():
    x = Interval([[0, 1, 2], [3, 4, 5]], 6)
    assert (x.shape, len(x), x[1].shape, x[:, None].shape) == ((2, 3), 2, (3,), (2, 1, 3))
    assert ends(x[x.lo > 3]) == [[4, 6], [5, 6]] == [ends(side) for side in x[1, 1:]]
    assert ends(np.array([1, -1, 0]) * x[0]) == [[0, 6], [-6, -1], [0, 0]]
    assert ends(1 - x[:, 0]) == [[-5, 1], [-5, -2]] and ends(6 / x[1, 0]) == [1, 2]
    assert ends(x[0] & Interval(-1, 1)) == [[0, 1], [1, 1], [INF, -INF]]
    assert ends(x[0, 0] | 9) == [0, 9]
    assert ends(Interval(-2, 1) ** [2, 3, 0]) == [[0, 4], [-8, 1], [1, 1]]
    assert ends(jd.maximum(4, x[1], Interval(0, 7))) == [[4, 7], [4, 7], [5, 7]]
    assert (x[:0] + 1).shape == (0, 3)
    with pytest.raises(InputError, match="broadcast"):
        x + x[:, 0]
    for misuse in (bool, lambda x: x < 1, lambda x: min(x, x)):
        with pytest.raises(TypeError):
            misuse(x[0, 0])


def test_containment_is_exact():
    tenth = Interval(0.1)
    assert tenth.contains([0.1, "0.1", Fraction(1, 10)]).tolist() == [True, False, False]
    assert Interval(-INF, INF).contains([INF, np.nan, 10**400]).tolist() == [False, False, True]
    assert tenth.contains(EMPTY) and not EMPTY.contains(0) and "0.1" in Interval("0.1")


def test_reductions():
    x = Interval([[0, 1, 2], [3, 4, 5]], 6)
    assert ends(x.hull()) == [0, 6] and ends(x.hull(axis=1)) == [[0, 6], [3, 6]]
    assert ends(x.sum()) == [15, 36] and ends(x.sum(axis=-1)) == [[3, 18], [12, 18]]
    assert ends(x.prod(axis=0)) == [[0, 36], [4, 36], [10, 36]]
    assert x[:0].hull().is_empty and ends(x[:0].sum(axis=0)) == [[0, 0]] * 3
    numbers = np.random.default_rng(1).normal(size=1001)
    total = Interval(numbers).sum()
    assert sum(map(Fraction, numbers)) in total and total.width < 1e-12


def test_printed_bounds_round_outward_and_are_short():
    for lo, hi in SIDES + random_sides(2, 500):
        texts = re.fullmatch(r"\[(\S+), (\S+)\]", str(Interval(lo, hi))).groups()
        assert Decimal(texts[0]) <= Decimal(lo) and Decimal(hi) <= Decimal(texts[1])
        assert [float(text) for text in texts] == pytest.approx([lo, hi], rel=3e-16, abs=0)
    assert repr(Interval([1, INF], [2.5, -INF])) == "Interval.of([[1, 2.5], [empty]])"
    assert len(repr(Interval(np.zeros((1000, 1000))))) < 1000


def test_pickles_and_copies():
    x = Interval([TINY, INF, -INF], [1, -INF, 0])
    for other in pickle.loads(pickle.dumps(x)), copy.deepcopy(x):
        assert ends(other) == ends(x)
    assert pickle.loads(pickle.dumps(x[0])).shape == ()


def test_a_grid_is_ordered_with_the_last_side_fastest():
    cells = [[[0, 1], [0, 3]], [[0, 1], [3, 6]], [[1, 2], [0, 3]], [[1, 2], [3, 6]]]
    assert ends(jd.grid([[0, 2], [0, 6]], 2)) == cells
    assert ends(jd.grid([[0, 2], [0, INF]], [2, 1])) == [[[0, 1], [0, INF]], [[1, 2], [0, INF]]]


@pytest.mark.parametrize("k", [1, 3, 49])
def test_a_grid_has_no_gaps(k):
    for lo, hi in SIDES + random_sides(3, 100):
        if -INF < lo and hi < INF:
            cells = jd.grid([[lo, hi]], k)[:, 0]
            assert (cells.lo[0], cells.hi[-1]) == (lo, hi) and (cells.lo <= cells.hi).all()
            assert (cells.lo[1:] == cells.hi[:-1]).all()
            slack = 8 * np.spacing(max(abs(lo), abs(hi)) / 2)
            assert k == 1 or cells.width.max() <= hi / k - lo / k + slack


@pytest.mark.parametrize(
    ("box", "k", "message"),
    [
        ([[0, 1]], 0, "positive"),
        ([[0, 1]], 2.5, "integers"),
        ([[0, 1]], [2, 2], "1 of them"),
        ([[0, 1], [0, INF]], 2, "side 1"),
        ([[0, 1]] * 10, 10**6, "limit"),
        ([[[0, 1]]] * 2, 2, "single box"),
        ([[1, 0]], 2, "lower bound is above"),
    ],
)
def test_bad_grids_are_refused(box, k, message):
    with pytest.raises(InputError, match=message):
        jd.grid(box, k)
