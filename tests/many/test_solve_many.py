"""Parameters and `solve_many`, against closed forms, mpmath and the problems one by one."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import jitdag as jd

x, y, a, b = jd.variables("x y a b")
SQUARE = jd.Problem([x], [[-9, 9]], [x**2 == a], parameters=[a])
KEPLER = jd.Problem([x], [[-1, 7]], [x - a * jd.sin(x) == b], parameters=[a, b])
ORBITS = np.random.default_rng(0).uniform([0, 0], [0.99, 6], (3000, 2))


def same_boxes(first, second):
    """Each box of either meets exactly one of the other."""
    meet = ~(first[:, None] & second[None]).is_empty.any(axis=2)
    return (meet.sum(axis=0) == 1).all() and (meet.sum(axis=1) == 1).all()


def test_each_orbit_has_its_own_root():
    many = jd.solve_many(KEPLER, ORBITS)
    assert many.proved_index.tolist() == list(range(3000)) and not len(many.undecided)
    assert set(many.status) == {"complete"} and many.proved.width.max() < 1e-12
    with mpmath.workdps(40):
        for (e, m), box in zip(ORBITS[::60].tolist(), many.proved[::60, 0], strict=True):
            root = mpmath.findroot(lambda t, e=e, m=m: t - e * mpmath.sin(t) - m, float(box.mid))
            assert float(box.lo) <= root <= float(box.hi)


def test_equal_and_neighbouring_rows_stay_apart():
    many = jd.solve_many(SQUARE, [4, 0, 4, -1, 0, 4 + 1e-15, 1e-9, 100])
    assert many.proved_index.tolist() == [0, 0, 2, 2, 5, 5, 6, 6]
    assert many.undecided_index.tolist() == [1, 4] and many.undecided.contains(0).all()
    assert [len(row.proved) for row in many] == [2, 0, 2, 0, 0, 2, 2, 0]
    assert len(many[-3].proved) == 2 and len(many[1:3]) == 2
    with pytest.raises(IndexError, match="no row 8"):
        many[8]


def test_a_proof_holds_for_each_value_of_a_wide_parameter():
    many = jd.solve_many(SQUARE, jd.Interval([4, -1, 80, -3], [4.41, 1, 82, -2]))
    assert many.proved_index.tolist() == [0, 0] and many[0].proved.width.max() < 0.12
    assert all(many[0].proved.contains(root).any() for root in (2, 2.0999, -2, -2.0999))
    # Propagation narrows the parameter to the values that have a root in the bounds. Not all have.
    assert many[1].undecided.hull(0).contains([[-1], [1]]).all()
    assert many[2].undecided.contains(9).any() and not len(many[3].undecided)
    limited = jd.Problem([x], [[0, 9]], [x == a, a <= 1], parameters=[a])
    assert not len(jd.solve_many(limited, jd.Interval([0.99], [1.01])).proved)


def test_bounds_are_exact():
    problem = jd.Problem([x], [["0.1", 1]], [x == a], parameters=[a])
    many = jd.solve_many(problem, [np.nextafter(0.1, 0), 0.5, 1.5])
    assert many.proved_index.tolist() == [1]


SYSTEMS = [
    ([x], [(x - a) * (x - b) * (x + 1) == 0]),
    ([x], [jd.log(x + a) + x / b == 0.25]),
    ([x], [jd.sqrt(x + a) == b * x + 0.3, x < 2.1]),
    ([x, y], [x**2 + y**2 == a + 0.1, y == x**2 + b]),
    ([x, y], [jd.sin(x * a) + y == 0.1, x * y + x == b + 0.3, y <= a]),
    ([x], [x**a == b + 0.1]),
]


@pytest.mark.parametrize(("unknowns", "constraints"), SYSTEMS, ids=str)
def test_a_batch_agrees_with_its_rows_one_by_one(unknowns, constraints):
    problem = jd.Problem(unknowns, [[-3.3, 3.2]] * len(unknowns), constraints, parameters=[a, b])
    random = np.random.default_rng(len(str(constraints)))
    lo = np.vstack([random.uniform(-2, 3, (8, 2)), [[1, 1], [2, 0], [0, 2], [-1, 0.5]]])
    values = jd.Interval(lo, lo + 1e-3 * (np.arange(len(lo)) < 3)[:, None])
    for row, found in zip(values, jd.solve_many(problem, values), strict=True):
        alone = jd.solve(problem.at(row))
        assert found.status == alone.status == "complete"
        assert same_boxes(found.proved, alone.proved), row
        assert bool(len(found.undecided)) == bool(len(alone.undecided)), row


def test_integers():
    problem = jd.Problem([x, y], [[0, 9], [-9, 9]], [x + y**2 == a], integers=[x], parameters=[a])
    assert np.bincount(jd.solve_many(problem, [2.5, 0.5]).proved_index).tolist() == [6, 2]


def test_a_row_without_end_does_not_starve_the_others():
    curves = [a * (jd.sin(9 * x) - y) == 0, a * (x - 0.3 * y) + y - jd.sin(9 * x) == 0]
    problem = jd.Problem([x, y], [[-2, 2]] * 2, curves, parameters=[a])
    values = np.r_[0, np.linspace(1, 2, 200), 0]
    many = jd.solve_many(problem, values, max_boxes=40_000)
    assert many.status.tolist() == ["box_limit", *["complete"] * 200, "box_limit"]
    assert set(many.pending_index) == {0, 201} and len(many[0].pending)


def test_work_grows_in_proportion_to_the_rows():
    few, all_ = (jd.solve_many(KEPLER, np.tile(ORBITS, (k, 1))).stats["work"] for k in (1, 10))
    assert all_ < 11 * few


def test_checkpoints_executors_and_files(tmp_path):
    whole, path = jd.solve_many(KEPLER, ORBITS), tmp_path / "run"
    part = jd.solve_many(KEPLER, ORBITS, max_boxes=1500, checkpoint=path)
    assert set(part.status) == {"complete", "box_limit"}
    with pytest.raises(jd.InputError, match="other values"):
        jd.solve_many(KEPLER, ORBITS[::-1], checkpoint=path)
    with ThreadPoolExecutor(2) as pool:
        resumed = jd.solve_many(KEPLER, ORBITS, checkpoint=path, executor=pool)
    assert np.array_equal(resumed.proved_index, whole.proved_index)
    assert not (resumed.proved & whole.proved).is_empty.any()
    part.save(tmp_path / "result")
    for copy in (jd.load(tmp_path / "result"), pickle.loads(pickle.dumps(part))):
        assert repr(copy) == repr(part) and repr(copy[2999]) == repr(part[2999])
        assert copy.pending_index.dtype == np.int64 and "box_limit" in copy._repr_html_()
    assert np.array_equal(jd.solve_many(KEPLER, ORBITS).proved.pairs, whole.proved.pairs)


def test_no_rows_and_no_time():
    assert repr(jd.solve_many(KEPLER, [])).startswith("ManySolutions(no rows")
    assert jd.solve_many(KEPLER, ORBITS[:3], time_limit=0).pending_index.tolist() == [0, 1, 2]


def test_values_by_name():
    by_name = jd.solve_many(KEPLER, {"b": [1, 2], a: 0.5, "other": None})
    assert np.array_equal(by_name.proved.lo, jd.solve_many(KEPLER, [[0.5, 1], [0.5, 2]]).proved.lo)
    assert str(KEPLER.at({"b": 2, "a": "0.1"})) == str(KEPLER.at([Fraction(1, 10), 2]))
    assert str(SQUARE.at(2).constraints) == "(x**2 - 2 == 0,)"
    assert str(pickle.loads(pickle.dumps(KEPLER)).parameters) == "(a, b)"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([[1, 2], [3, np.nan]], r"values\[1\]: the parameter 'b' is NaN"),
        ([[np.inf, 2]], "'a' is infinite"),
        ([1, 2], r"shape \(count, 2\)"),
        ({"a": [1]}, "nothing for the parameter 'b'"),
        ({"a": [1, 2], "b": [1, 2, 3]}, "differ in length"),
    ],
)
def test_bad_values(values, message):
    with pytest.raises(jd.InputError, match=message):
        jd.solve_many(KEPLER, values)


def test_calls_that_cannot_take_parameters_say_so():
    problem = jd.Problem([x], [[0, 1]], [x == a], minimize=x, parameters=[a])
    methods = "contract relax lower_bound upper_bound stationary ternary lift eliminate rewrite"
    calls = [jd.solve, jd.optimize, lambda p: jd.pave(p, 0.1), lambda p: jd.verify(p, [0.5])]
    for call in calls + [getattr(jd.Problem, name) for name in methods.split()]:
        with pytest.raises(jd.InputError, match=r"with parameters \(a\).*problem.at"):
            call(problem)
    with pytest.raises(jd.InputError, match="needs a problem with parameters"):
        jd.solve_many(problem.at([1]), [1])
    with pytest.raises(jd.InputError, match="both a variable and a parameter"):
        jd.Problem([x], [[0, 1]], parameters=[x])


def test_a_thin_side_of_the_boxes_is_fixed():
    problem = jd.Problem([x, a], [[-9, 9], [-9, 9]], [x**2 == a])
    found = jd.solve(problem, boxes=[[[-9, 9], [v, v]] for v in (4, 4.00001, 0, 1e-30, -1, 9)])
    assert sorted(found.proved.lo[:, 1])[-6:] == [4, 4, 4.00001, 4.00001, 9, 9]
    assert not found.proved.width[:, 1].any() and not found.undecided.width[:, 1].any()
    assert found.undecided.contains([0, 0]).all(axis=1).any()


def test_a_thin_side_stays_unknown_where_the_equations_determine_it():
    problem = jd.Problem([x, y], [[-9, 9]] * 2, [x + y == 3, x - y == 1])
    assert len(jd.solve(problem, boxes=[[[-9, 9], [1, 1]]]).proved) == 1


def test_uncertain_roots_are_proved_although_one_equation_is_certain():
    problem = jd.Problem([x, y], [[-2, 2]] * 2, [x**2 + y**2 == 1, y == a], parameters=[a])
    values = jd.Interval([[0.6]], [[0.61]])
    for found in (jd.solve_many(problem, values)[0], jd.solve(problem.at(values[0]))):
        assert len(found.proved) == 2 and not len(found.undecided) and found.stats["boxes"] < 200
        assert found.proved.width.max() < 0.011
        for point in ([0.7999, 0.6001], [-0.7925, 0.6099]):
            assert found.proved.contains(point).all(axis=1).any()
