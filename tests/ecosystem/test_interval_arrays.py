"""`Interval` as an array: construction, arithmetic, NumPy's protocols and text."""

import math
import operator
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from jitdag import InputError, Interval

INF = math.inf
EMPTY = Interval(INF, -INF)
M = np.array([[2.0, -1, 0.5], [0, 1, 4], [1, -3, 0.25]])


def ends(x):
    return x.pairs.tolist()


@pytest.mark.parametrize(
    "value", ["0.1", Fraction(1, 3), Decimal("-2.7"), 2**53 + 1, 10**30, "1e-400"]
)
def test_exact_numbers_get_the_nearest_doubles_round_them(value):
    for x in (Interval(value), Interval([0.5, value])[1], Interval(0) + value):
        assert Fraction(x.lo) < Fraction(value) < Fraction(x.hi)
        assert x.hi == math.nextafter(x.lo, INF)
        assert x.contains(value)


def test_large_integer_arrays_and_lists_of_intervals():
    assert ends(Interval(np.array([2**53 + 1]))) == [[2.0**53, 2.0**53 + 2]]
    assert ends(Interval([Interval(1, 2), Interval(3, 4)])) == [[1, 2], [3, 4]]
    assert ends(Interval([[5, Interval(3, 4)]])) == [[[5, 5], [3, 4]]]
    assert ends(Interval(np.array([Interval(1, 2), Interval(3, 4)]))) == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0, 2], [1, 1]), r"index \[1\].*above"),
        (([0, math.nan],), r"index \[1\].*NaN"),
        ((Decimal("sNaN"),), "NaN"),
        ((INF,), "no real number"),
        ((1j,), "real numbers"),
        ((None,), "not a real number"),
        (("one",), "not a finite decimal"),
        (([0, 1], [1, 2, 3]), "shape"),
        (([[0, 1], [2]],), "rectangular"),
        ((np.ma.masked_array([1.0], [True]),), "masked"),
        (("[1, 2",), "not one interval"),
        (("[1, 2, 3]",), "shape"),
        (("[[1, 2], ..., [3, 4]]",), "cannot be read back"),
        (("[" * 100,), "unexpected"),
    ],
)
def test_bad_bounds_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Interval(*arguments)


def test_an_interval_does_not_change():
    source = np.array([1.0, 2.0])
    x = Interval(source)
    source[0] = 9
    assert x.lo[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        x.lo[0] = 0
    assert (pickle.loads(pickle.dumps(x)) == x).all()


def test_middles_and_widths():
    largest = np.finfo(float).max
    x = Interval([-INF, 1, -INF, largest, 5e-324, -1e-20], [INF, INF, 1, largest, 5e-324, 1])
    assert x.mid.tolist() == [0, largest, -largest, largest, 5e-324, 0.5]
    assert x.width.tolist() == [INF, INF, INF, 0, 0, math.nextafter(1, 2)]
    assert np.isnan(EMPTY.mid) and np.isnan(EMPTY.width)


def test_integer_exponents_take_any_base():
    base = Interval(-2, -1)
    for two in (2, 2.0, "2", Fraction(2), np.int8(2), np.array(2.0), jd.const(2)):
        assert ends(base**two) == ends(np.power(base, two)) == [1, 4]
    assert ends(base ** [2, 3, 0.5, -1]) == [[1, 4], [-8, -1], [INF, -INF], [-1, -0.5]]
    assert ends(Interval(-1) ** [2**60 + 1, 2**60, 0.5]) == [[-1, -1], [1, 1], [INF, -INF]]
    assert (2 ** Interval(1, 3)).pairs == pytest.approx([2, 8], rel=1e-15)


CODES = [
    lambda x: x + M[0] - np.float64(2) * x / (3 + x**2),
    lambda x: M @ x + x @ M + x @ x.T,
    lambda x: np.stack([x[0] @ M, M @ x[1], np.dot(x, x[2])]) + np.inner(x, x),
    lambda x: np.dot(x, np.stack([x, M])) + (np.stack([x, x]) @ M).sum() + x[0] @ x[1],
    lambda x: np.concatenate([x, M], axis=1).reshape(2, -1).transpose(),
    lambda x: np.vstack([np.flip(x, 0), np.roll(x, 1), np.tril(x), np.diag(np.diag(x))]),
    lambda x: np.hstack(np.split(x, 3)[::-1]) + np.append(x[0], np.tile(x[1], 2)),
    lambda x: np.sum(x, axis=0) * np.prod(x, 1) + np.mean(x) + x.mean(1, keepdims=True),
    lambda x: np.add.reduce(x) + np.multiply.reduce(x, 1) + np.maximum.accumulate(x),
    lambda x: np.max(x, 0) + x.min() + np.minimum(x, 0.5) + np.maximum(M, x),
    lambda x: np.cumsum(x) + np.cumprod(x, 1).ravel() + np.diff(x, 2).sum(),
    lambda x: np.clip(x, -1, 1) + np.clip(x, [0, -INF, 1], INF) + np.clip(0.5, x, x + 1),
    lambda x: np.where(M > 0, x, 2) + np.outer(x[0], x[1]) + np.subtract.outer(M[0], x[2]),
    lambda x: np.linalg.norm(x) + np.linalg.norm(x, 1, axis=0) + np.linalg.norm(x[0], INF),
    lambda x: (
        np.einsum("ij,jk", x, M) + np.cross(x, M) + np.tensordot(x, x) + np.kron(x, x)[:3, :3]
    ),
    lambda x: np.var(x, 0, ddof=1) + x.dot(x).cumsum(1).clip(-9, 9) + x % 5 + x // 5,
    lambda x: np.stack([*np.meshgrid(x[0], M[0]), *np.broadcast_arrays(x, x[0])]) + np.std(x),
    lambda x: np.polyval([1, -2, 3], x) + np.trace(x) + np.vecdot(x, M),
    lambda x: np.sin(x) + np.exp(x) + np.arctan2(x, 2) + np.hypot(1, x) + np.cbrt(x) + np.abs(x),
    lambda x: np.square(x) + np.deg2rad(x) + np.remainder(x, 0.75) + np.trunc(x) + x ** [1, 2, 3],
]


@pytest.mark.parametrize("code", CODES)
def test_numpy_code_encloses_its_values_and_is_tight_on_points(code):
    rng = np.random.default_rng(1)
    lo = rng.uniform(-2, 2, (3, 3))
    wide = code(Interval(lo, lo + 0.5))
    for _ in range(20):
        point = lo + rng.uniform(0.01, 0.49, (3, 3))
        assert wide.contains(code(point)).all()
    thin = code(Interval(lo))
    assert thin.shape == code(lo).shape
    np.testing.assert_allclose(thin.pairs, np.stack([code(lo)] * 2, -1), rtol=1e-12, atol=1e-12)


def test_sums_and_products_hold_the_exact_answer():
    rng = np.random.default_rng(2)
    a, b = rng.normal(size=(2, 7, 7)) * 10.0 ** rng.integers(-8, 8, (2, 7, 7))
    p, q = (np.frompyfunc(Fraction, 1, 1)(m) for m in (a, b))
    assert (Interval(a) @ b).contains(p @ q).all()
    assert np.cumsum(Interval(a)).contains(np.cumsum(p)).all()
    triple = np.einsum("i,i,i->i", a[0].tolist(), b[0].tolist(), Interval(np.ones(7)))
    assert triple.contains(p[0] * q[0]).all()
    assert Interval(a).prod(0).contains(p.prod(0)).all()
    assert Interval(a).mean().contains(p.sum() / 49)


def test_reductions_of_nothing_and_of_the_empty_set():
    nothing = Interval(np.empty((0, 2)))
    assert ends(nothing.sum(0)) == [[0, 0]] * 2
    assert ends(nothing.prod()) == [1, 1]
    assert nothing.hull().is_empty
    some = Interval([1, INF], [2, -INF])
    assert some.sum().is_empty and some.max().is_empty and (some @ some).is_empty
    assert ends(some.hull()) == [1, 2]


def add_in_place(x):
    floats = np.zeros(2)
    floats += x


@pytest.mark.parametrize(
    "code",
    [
        lambda x: np.asarray(x, dtype=float),
        lambda x: float(x[0]),
        lambda x: math.sin(x[0]),
        lambda x: bool(x[0]),
        lambda x: min(x[0], x[1]),
        lambda x: x > 1.5,
        lambda x: x[0] == 1.5,
        lambda x: np.ones(2) != x,
        lambda x: EMPTY < Interval(0, INF),
        lambda x: np.sum(x, dtype=np.float32),
        lambda x: np.stack([x, x], dtype=np.float32),
        lambda x: np.allclose(x, x),
        np.sort,
        np.median,
        np.argmax,
        np.isnan,
        np.nonzero,
        add_in_place,
    ],
)
def test_nothing_is_guessed(code):
    with pytest.raises((TypeError, ValueError)):
        code(Interval([1, 0], [2, 3]))


def test_comparisons_answer_when_all_points_agree():
    a, b = Interval(1, 2), Interval(2, 3)
    assert a <= b and b >= a and not a > b and not b < a and a < 2.5 and a != 5
    assert (np.array([0, 4]) < a).tolist() == [True, False]
    assert Interval(2) == 2
    for relation in (operator.lt, operator.ge):
        with pytest.raises(TypeError, match="overlap"):
            relation(a, b)


def awkward_intervals():
    bits = np.random.default_rng(3).integers(0, 0x7FF << 52, 400).view(float)
    powers = 2.0 ** np.arange(-1074, 1024, 37)
    points = np.concatenate([bits, -bits, powers, [0, 0.1, 1e23, 2.0**53 + 2, np.finfo(float).max]])
    return Interval(points)


def test_printed_bounds_enclose_and_read_back_as_the_same_doubles():
    for x in awkward_intervals():
        lo, hi = str(x)[1:-1].split(", ")
        assert Fraction(lo) <= Fraction(x.lo) <= Fraction(hi)
        assert float(lo) == x.lo == float(hi)
        assert eval(repr(x)) == x
        short_lo, short_hi = f"{x:.3}"[1:-1].split(", ")
        assert Fraction(short_lo) <= Fraction(x.lo) <= Fraction(short_hi)


def test_arrays_read_back():
    x = np.append(awkward_intervals()[:4], Interval([INF, -INF], [-INF, 1])).reshape(2, 3)
    assert Interval(str(x)).contains(x).all()
    assert (Interval(f"{x:a}") == x).all()
    assert (eval(repr(x[0])) == x[0]).all()
    assert f"{Interval('1/3'):.3g}" == "[0.333, 0.334]"
    assert f"{Interval('-1/3', '1e-9'):>17.2f}" == "    [-0.34, 0.01]"
    assert Interval("0x1.00000000000001p0") == Interval(1, math.nextafter(1, 2))
    assert len(str(Interval(np.zeros((10**5, 3))))) < 1000
