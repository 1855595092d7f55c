"""What users of SciPy and pandas pass without thinking works, or the error gives the spelling."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import Bounds

import jitdag as jd

x, y = XY = jd.variables("x y")
f, g = jd.Function(x * y, XY), jd.Function([x + y, x - y], XY)


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


def written(constraints):
    return "; ".join(map(repr, jd.Problem(XY, [[0, 1]] * 2, constraints).constraints))


def test_a_function_stands_for_its_expressions():
    assert jd.Problem(XY, [[0, 1]] * 2, minimize=f).objective is x * y
    assert 1 - 2 * f is 1 - 2 * (x * y) and jd.sin(f) is jd.sin(x * y)
    assert written([f <= 1, 0 < f, x == f]) == written([x * y <= 1, x * y > 0, x == x * y])
    assert written(g == 0) == "x + y == 0; x - y == 0"
    assert written(np.array([1, 2]) >= g) == "x + y <= 1; x - y <= 2"
    assert written(g == f) == written([x + y == x * y, x - y == x * y])
    assert written(jd.within(g, 0, None)) == "x + y >= 0; x - y >= 0"
    assert f([y, x + 1]) is y * (x + 1) and jd.trace(g, 2)([3, 1]).tolist() == [4, 2]
    with pytest.raises(TypeError, match="2 outputs"):
        jd.Problem(XY, [[0, 1]] * 2, minimize=g)
    with pytest.raises(TypeError, match="jitdag.trace"):
        jd.Problem(XY, [[0, 1]] * 2, minimize=np.sum)
    with pytest.raises(TypeError, match="f == 0"):
        jd.solve(g)


def test_functions_are_still_found_in_lists_by_identity():
    assert [g, None, "f", f].index(f) == 3 and f != g and {f: 1}[f] == 1
    assert f not in [jd.Function(x * y, XY)]


@pytest.mark.parametrize(
    "bounds",
    [
        lambda: [(0, None), (None, 2)],
        lambda: np.array([(0, None), (None, 2)]),
        lambda: zip([0, None], [None, 2], strict=True),
        lambda: Bounds([0, -np.inf], [np.inf, 2]),
    ],
)
def test_open_bounds(bounds):
    assert jd.Problem(XY, bounds()).bounds.pairs.tolist() == [[0, np.inf], [-np.inf, 2]]


def test_one_variable_takes_one_pair_and_keeps_it_exact():
    assert jd.Problem(x, jd.Interval(0, 1)).bounds.pairs.tolist() == [[0, 1]]
    best = jd.optimize(jd.Problem(x, ("0.1", None), minimize=x))
    assert Fraction(best.x[0]) >= Fraction(1, 10) >= Fraction(float(best.value.lo))


def test_within_and_comparisons_broadcast():
    assert written(jd.within(np.array(XY), [0, None], ["0.5", 2])) == written(
        [jd.within(x, 0, "0.5"), y <= 2]
    )
    assert written(jd.within(XY, jd.Interval([0, 1], [2, np.inf]))) == "within(x, 0, 2); y >= 1"
    assert written(x <= [1, 2]) == "x <= 1; x <= 2"
    with pytest.raises(jd.InputError, match="do not broadcast"):
        jd.within(XY, [0, 0, 0], 1)


def test_the_error_for_plain_arrays_gives_a_spelling_that_works(pd):
    t = pd.Series([1.0, 2.0])
    with pytest.raises(TypeError, match=r"numpy.stack\(variables\)"):
        written(np.array(XY) <= 1)
    assert written(np.stack(XY) <= t) == "x <= 1; y <= 2"
    with pytest.raises(TypeError, match="to_numpy"):
        written(x * t <= 1)
    with pytest.raises(TypeError, match="to_numpy"):
        written(x * t == 1)
    assert (
        written(x * t.to_numpy() <= 1) == written(jd.within(x * t, None, 1)) == "x <= 1; 2*x <= 1"
    )


@pytest.mark.parametrize(
    "compare",
    [
        lambda: x == jd.Interval(1, 2),
        lambda: np.stack(XY) == jd.Interval([1, 2], [3, 4]),
        lambda: x == jd.Interval([1, 2], [3, 4]),
        lambda: f == jd.Interval(1, 2),
    ],
)
def test_equality_with_a_wide_interval_points_to_within(compare):
    with pytest.warns(UserWarning, match="jitdag.within") as caught:
        compare()
    assert [warning.filename for warning in caught] == [__file__]


def test_equality_with_a_rounded_number_is_quiet():
    with warnings.catch_warnings(action="error"):
        assert (x == jd.Interval("0.1")).is_equality and (x == jd.const(1, 2)).is_equality


def test_the_hull_of_a_paving():
    disc = jd.Problem(XY, [[-3, 3]] * 2, [x**2 + 4 * y**2 <= 4])
    hull, true = jd.pave(disc, 0.01).hull, jd.Interval([-2, -1], [2, 1])
    assert hull.contains(true).all() and (hull.width <= true.width + 0.02).all()
    assert jd.pave(disc, 0.01, max_boxes=1).hull.contains(true).all()
    assert jd.pave(jd.Problem(XY, [[0, 1]] * 2, [x + y >= 3]), 0.1).hull.is_empty.all()


def test_a_frame_has_a_row_for_each_box(pd):
    paving = jd.pave(jd.Problem(XY, [[-3, 3]] * 2, [x**2 + y**2 <= 4]), 0.1, max_boxes=60)
    frame = paving.to_frame()
    assert list(frame) == ["kind", "x_lo", "x_hi", "y_lo", "y_hi"] and len(paving.pending)
    for kind in ("inner", "boundary", "pending"):
        rows = frame[frame.kind == kind].iloc[:, 1:].to_numpy()
        assert np.array_equal(rows.reshape(-1, 2, 2), getattr(paving, kind).pairs)
    frame = jd.optimize(jd.Problem(x, (-2, 2), minimize=(x**2 - 1) ** 2)).to_frame()
    assert set(frame.kind) == {"candidate"} and sorted(set(frame.x_lo.round())) == [-1, 1]
    assert jd.solve(jd.Problem(x, (0, 1), [x == 2])).to_frame().shape == (0, 3)
    family = jd.Problem([x], [[-9, 9]], [x**2 == y], parameters=[y])
    frame = jd.solve_many(family, [[4], [-1], [9]]).to_frame()
    assert frame.row.tolist() == [0, 0, 2, 2] and abs(frame.x_hi).round().tolist() == [2, 2, 3, 3]
