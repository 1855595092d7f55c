"""Products, solutions and inverses of interval matrices, against exact fractions."""

import itertools
from fractions import Fraction

import flint
import numpy as np
import pytest

import jitdag as jd
from jitdag.interval import products
from tests.core.test_float_state import MODES, every_mode, mode_set
from tests.processes import run_python

ULP, INF = 2.0**-52, np.inf
fractions = np.vectorize(Fraction, otypes=[object])


def rational(array):
    array = np.atleast_2d(array)
    return flint.fmpq_mat(
        *array.shape, [flint.fmpq(*x.as_integer_ratio()) for x in array.ravel().tolist()]
    )


def holds(found, exact):
    ends = zip(found.lo.ravel().tolist(), exact.entries(), found.hi.ravel().tolist(), strict=True)
    return all(lo <= Fraction(int(x.p), int(x.q)) <= hi for lo, x, hi in ends)


def exact_product(a, b):
    corners = [fractions(p)[:, :, None] * fractions(q) for p in (a.lo, a.hi) for q in (b.lo, b.hi)]
    return np.minimum.reduce(corners).sum(1), np.maximum.reduce(corners).sum(1)


def widened(mid, share):
    return jd.Interval(mid - share * abs(mid), mid + share * abs(mid))


@pytest.fixture
def always_blas(monkeypatch):
    monkeypatch.setattr(products, "_SMALL", 0)
    monkeypatch.setattr(products, "_SHORTEST_SIDE", 1)


#: The powers of two by which the entries of each factor are scaled.
SCALES = {
    "plain": [(0, 1), (0, 1)],
    "graded": [(-60, 60), (-60, 60)],
    "underflow": [(-560, -500), (-560, -500)],
    "subnormal": [(-1074, -1015), (900, 1000)],
    "overflow": [(505, 513), (505, 513)],
    "any": [(-1074, 1020), (-1074, 1020)],
}


@pytest.mark.parametrize("scales", SCALES.values(), ids=SCALES)
@pytest.mark.parametrize("shares", [(0, 0), (0, 1e-9), (0.5, 0), (1e-3, 2)], ids=str)
def test_products_hold_the_exact_range_whatever_mode_blas_is_in(always_blas, scales, shares):
    rng = np.random.default_rng(1)
    a, b = (
        widened(np.ldexp(rng.uniform(-1, 1, shape), rng.integers(*scale, shape)), share)
        for shape, scale, share in zip([(5, 9), (9, 4)], scales, shares, strict=True)
    )
    least, most = exact_product(a, b)
    for mode in [None, *MODES.values()]:
        with blas_in(mode):
            found = a @ b
        assert (found.lo.astype(object) <= least).all() and (most <= found.hi.astype(object)).all()


class blas_in:
    """Inside, matrix products of floats run in that mode, as on a thread that another library set."""

    def __init__(self, mode):
        self.mode, self.patch = mode, pytest.MonkeyPatch()

    def __enter__(self):
        from jitdag.interval import linear_systems, midrad

        def in_mode(a, b):
            with mode_set(self.mode):
                return np.matmul(a, b)

        for module in (products, linear_systems, midrad) if self.mode else ():
            self.patch.setattr(module, "blas_product", in_mode)

    def __exit__(self, *error):
        self.patch.undo()


@pytest.mark.parametrize(("shares", "factor"), [((0, 0), 1), ((0, 0.3), 1), ((1, 1), 1.5)])
def test_a_large_product_is_as_wide_as_the_manual_says(shares, factor):
    p, q = np.random.default_rng(2).standard_normal((2, 100, 100))
    a, b = widened(p, shares[0]), widened(q, shares[1])
    found, by_terms = a @ b, np.stack([row @ b for row in a])
    rounding = 4 * 110 * ULP * (abs(a).hi @ abs(b).hi)
    assert (found.width <= factor * by_terms.width + rounding).all()
    assert holds(found, rational(a.lo) * rational(b.hi))


def test_small_and_thin_products_stay_exact():
    whole = np.random.default_rng(3).integers(-9, 9, (700, 800)).astype(float)
    for p, q in [(whole[:80, :80], whole[:80, :80]), (whole, whole[0]), (whole[:, :3], whole[:3])]:
        assert (jd.Interval(p) @ q == jd.Interval(p @ q)).all()


def test_zeros_stay_zero_in_a_large_product():
    triangle = np.triu(np.random.default_rng(4).uniform(1, 2, (90, 90)))
    assert (np.tril(widened(triangle, 0.1) @ triangle, -1) == jd.Interval(0)).all()


def test_unbounded_and_empty_entries_reach_their_own_rows_and_columns(always_blas):
    lo, hi = np.ones((2, 2, 4, 4))
    lo[0, 0, 1], hi[0, 0, 1] = 2, INF
    lo[1, 2, 3], hi[1, 2, 3] = INF, -INF
    lo[1, 1, 0] = hi[1, 1, 0] = 0
    found = jd.Interval(lo[0], hi[0]) @ jd.Interval(lo[1], hi[1])
    assert found[0, :3].pairs.tolist() == [[3, 3], [5, INF], [5, INF]]
    assert found[:, 3].is_empty.all()
    assert found[1:, :3].contains([3, 4, 4]).all() and (found[1:, :3].width < 1e-13).all()


def test_stacks_of_large_products(always_blas):
    rng = np.random.default_rng(5)
    for shapes in [((2, 1, 3, 4), (3, 4, 2)), ((2, 3, 4), (4, 5)), ((3, 4), (2, 4, 5))]:
        p, q = (rng.integers(-9, 9, shape) for shape in shapes)
        found = jd.Interval(p) @ q
        assert found.shape == (p @ q).shape
        assert found.contains(p @ q).all() and (found.width < 1e-11).all()


def conditioned(n, condition, seed=0):
    u, v = np.linalg.qr(np.random.default_rng(seed).standard_normal((2, n, n)))[0]
    return u * np.geomspace(1, 1 / condition, n) @ v


@pytest.mark.parametrize("condition", [1, 1e6, 1e12])
@pytest.mark.parametrize("n", [1, 2, 30])
def test_solutions_and_inverses_are_right_to_the_last_bits(n, condition):
    a, b = conditioned(n, condition), np.random.default_rng(6).standard_normal(n)
    exact = rational(a).inv()
    for mode in [None, *MODES.values()]:
        with blas_in(mode):
            x, inverse = np.linalg.solve(jd.Interval(a), b), np.linalg.inv(jd.Interval(a))
        assert holds(x, exact * rational(b[:, None])) and holds(inverse, exact)
        for found in (x, inverse):
            assert (found.width <= 4 * ULP * abs(found).hi.max(0)).all()


@pytest.mark.parametrize("seed", range(12))
def test_badly_scaled_systems(seed):
    rng = np.random.default_rng(seed)
    span = [30, 200, 500][seed % 3]
    rows, columns = np.ldexp(1.0, rng.integers(-span, span, (2, 5)))
    a, b = rows[:, None] * conditioned(5, 100, seed) * columns, rows * rng.standard_normal(5)
    for mode in [None, *MODES.values()]:
        try:
            with blas_in(mode):
                x = np.linalg.solve(jd.Interval(a), b)
        except np.linalg.LinAlgError:
            assert span == 500
            continue
        assert holds(x, rational(a).solve(rational(b[:, None])))
        assert span == 500 or (x.width <= 1e-12 * abs(x).hi).all()


@pytest.mark.parametrize(("share", "excess"), [(1e-8, 1.001), (0.01, 1.1), (0.15, 2.5)])
def test_wide_systems_hold_every_corner(share, excess):
    rng = np.random.default_rng(7)
    a = widened(rng.uniform(-1, 1, (3, 3)) + 2 * np.eye(3), share)
    b = widened(rng.uniform(-1, 1, 3), share)
    x, corners = np.linalg.solve(a, b), []
    # The hull is reached at these matrices and right sides (Rohn, 1989).
    for y, z in itertools.product(itertools.product((-1, 1), repeat=3), repeat=2):
        p, q = np.where(np.outer(y, z) > 0, a.lo, a.hi), np.where(np.array(y) > 0, b.hi, b.lo)
        assert holds(x, rational(p).solve(rational(q[:, None])))
        corners.append(np.linalg.solve(p, q))
    assert (x.width <= excess * np.ptp(corners, axis=0)).all()


def test_a_wide_diagonal_is_divided_by():
    x = np.linalg.solve(np.diag(jd.Interval([1, -100], [3, -1])), [1, 1])
    assert x.contains([["1/3", -1], [1, "-1/100"]]).all()
    assert x.pairs == pytest.approx(np.array([[1 / 3, 1], [-1, -0.01]]), rel=1e-5)


@pytest.mark.parametrize(
    "shapes",
    [
        ((3, 3), (3,)),
        ((4, 3, 3), (3,)),
        ((3, 3), (2, 4, 3, 2)),
        ((2, 1, 3, 3), (4, 3, 1)),
        ((0, 0), (0,)),
    ],
)
def test_stacks_are_solved_as_in_numpy(shapes):
    rng = np.random.default_rng(8)
    a, b = rng.uniform(-1, 1, shapes[0]) + 4 * np.eye(shapes[0][-1]), rng.uniform(1, 2, shapes[1])
    for found, floats in [
        (np.linalg.solve(a, jd.Interval(b)), np.linalg.solve(a, b)),
        (np.linalg.inv(jd.Interval(a)), np.linalg.inv(a)),
    ]:
        assert found.shape == floats.shape
        assert np.allclose(found.lo, floats, 1e-12, 1e-15) and np.allclose(
            found.hi, floats, 1e-12, 1e-15
        )


@pytest.mark.parametrize(
    ("a", "cause"),
    [
        (jd.Interval(np.arange(9).reshape(3, 3)), "singular"),
        (jd.Interval([[1, 2, 3], [4, 5, 6], [7, 8, 9]]) / 10, "singular"),
        (jd.Interval(np.eye(3)) + jd.Interval(-1, 1) / 3, "too wide"),
        (jd.Interval([np.eye(3), np.zeros((3, 3)), np.eye(3)]), r"at index \[1\]"),
        (jd.Interval(np.eye(3), INF), "unbounded"),
        (jd.Interval(np.ones((3, 2))), "no square"),
    ],
)
def test_what_is_not_proved_regular_is_refused(a, cause):
    for call in (np.linalg.inv, lambda a: np.linalg.solve(a, np.zeros(3))):
        with pytest.raises(np.linalg.LinAlgError, match=cause):
            call(a)


def test_an_odd_right_side_spoils_its_own_column():
    b = jd.Interval([[1, 0, INF], [1, 1, 1]], [[1, INF, -INF], [1, 1, 1]])
    x = np.linalg.solve([[2, 0], [1, 1]], b)
    assert x[:, 0].contains(0.5).all() and (x[:, 0].width < 1e-15).all()
    assert np.isinf(x[:, 1].width).all() and x[:, 2].is_empty.all()
    with pytest.raises(jd.InputError, match="no right side of shape"):
        np.linalg.solve(np.eye(3), b)


@every_mode
def test_the_callers_mode_changes_nothing(mode):
    a = widened(conditioned(90, 1e3), 1e-12)
    expected = a @ a, np.linalg.solve(a, a[0])
    with mode_set(mode):
        found = a @ a, np.linalg.solve(a, a[0])
    assert all((x == y).all() for x, y in zip(found, expected, strict=True))


TWO_THREADS = """
import ctypes, ctypes.util, platform
if platform.machine() == "x86_64" and (name := ctypes.util.find_library("m")):
    ctypes.CDLL(name).fesetround(0x800)  # upward; BLAS's threads inherit it as they start
import numpy as np
import jitdag as jd
from tests.linear.test_matrices import holds, rational
p, q = np.random.default_rng(9).uniform(0.5, 1, (2, 160, 160))
assert holds(jd.Interval(p) @ q, rational(p) * rational(q))
assert holds(np.linalg.solve(jd.Interval(p), q[:, :2]), rational(p).solve(rational(q[:, :2])))
"""


def test_blas_on_two_threads_that_round_upward():
    run_python(TWO_THREADS, OPENBLAS_NUM_THREADS=2)
