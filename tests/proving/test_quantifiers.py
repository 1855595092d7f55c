"""`forall` and `exists` in pavings, proofs and optima, against closed forms."""

import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import jitdag as jd

x, y, z, t, a, b, e = jd.variables("x y z t a b e")
SQUARE = [[-2, 2]] * 2
TANGENTS = jd.forall([t], [[0, 7]], x * jd.cos(t) + y * jd.sin(t) <= 1)

#: Constraints; a function that is negative inside their set and positive outside; and its area.
SETS = {
    "shadow of a sphere": (
        [jd.exists([z], [[-2, 2]], x**2 + y**2 + z**2 == 1)],
        lambda x, y: x**2 + y**2 - 1,
        math.pi,
    ),
    "shadow of an ellipsoid": (
        [jd.exists([z], [[-math.inf, math.inf]], (x - z) ** 2 + y**2 + z**2 <= 1)],
        lambda x, y: x**2 / 2 + y**2 - 1,
        math.pi * math.sqrt(2),
    ),
    "shadow of a cap": (
        [jd.exists([z], [[-2, 2]], [x**2 + y**2 + z**2 == 1, z >= 0.5])],
        lambda x, y: x**2 + y**2 - 0.75,
        0.75 * math.pi,
    ),
    "within all tangents": ([TANGENTS], lambda x, y: x**2 + y**2 - 1, math.pi),
    "under all corners": (
        [jd.forall([a, b], [[-1, 1]] * 2, a * x + b * y < 1)],
        lambda x, y: abs(x) + abs(y) - 1,
        2,
    ),
    "side by side": (
        [TANGENTS, jd.exists([t], [[0, 3]], x == t**2), y >= 0],
        lambda x, y: np.maximum(x**2 + y**2 - 1, -np.minimum(x, y)),
        math.pi / 4,
    ),
    "defined throughout": (
        [jd.forall([t], [[0, 1]], jd.sqrt(x - t) >= -1)],
        lambda x, y: 1 - x,
        4,
    ),
    "no root at a pole": (
        [jd.exists([t], [[-1, 1]], 1 / t == x)],
        lambda x, y: 1 - abs(x),
        8,
    ),
}


@pytest.mark.parametrize("name", SETS)
def test_pavings_hold_their_set_and_converge_on_its_area(name):
    constraints, excess, area = SETS[name]
    problem, widths = jd.Problem([x, y], SQUARE, constraints), []
    points = np.random.default_rng(0).uniform(-2, 2, (300, 2))
    for eps in (0.08, 0.02):
        paving = jd.pave(problem, eps)
        assert paving.status == "complete" and paving.volume.contains(area)
        widths.append(paving.volume.width)
        for u in (paving.inner.lo, paving.inner.mid, paving.inner.hi):
            for v in (paving.inner.lo, paving.inner.mid, paving.inner.hi):
                assert (excess(u[:, 0], v[:, 1]) <= 1e-15).all()
        outer = np.concatenate([paving.inner, paving.boundary])
        feasible = points[excess(*points.T) < 0]
        assert outer.contains(feasible[:, None]).all(axis=2).any(axis=1).all()
    assert widths[1] <= 0.4 * widths[0] + 1e-12 and widths[1] < 0.2


def test_a_jump_is_no_change_of_sign():
    steps = jd.exists([t], [[0, 3]], jd.floor(t) == x)
    assert jd.pave(jd.Problem([x], [[0, 3]], [steps]), 0.05).inner_volume == 0


def test_the_bounds_of_a_quantifier_are_exact():
    tenth = Fraction(1, 10)
    for quantifier in (jd.exists, jd.forall):
        for ends in (["0.1", "0.1"], [0, "0.1"] if quantifier is jd.exists else ["0.1", 1]):
            below = quantifier([t], [ends], x <= t)
            paving = jd.pave(jd.Problem([x], [[0, 1]], [below]), 1e-18)
            assert (
                0.0999 < Fraction(paving.inner.hi.max()) <= tenth <= Fraction(paving.outer_volume)
            )


def test_minimax_line():
    errors = jd.forall([t], [[0, 1]], abs(jd.exp(t) - a - b * t) <= e)
    best = jd.optimize(jd.Problem([a, b, e], [[-5, 5]] * 3, [errors], minimize=e), atol=0)
    with mpmath.workdps(40):
        slope = mpmath.e - 1
        assert best.value.lo <= (1 - slope + slope * mpmath.log(slope)) / 2 <= best.value.hi
        p, q, most = map(mpmath.mpf, best.x.tolist())
        assert all(abs(mpmath.exp(s) - p - q * s) <= most for s in (0, 1, mpmath.log(q)))
        line = [(mpmath.e - slope * mpmath.log(slope)) / 2, slope]
    assert best.status == "optimal" and best.exact and best.value.width < 1.1e-7
    assert best.boxes[:, :2].contains([*map(float, line)]).all(axis=1).any()
    assert best.stats["work"] < 2e9 and best.value.contains(best.x[2])


@pytest.mark.parametrize(
    "constraints, goal, value",
    [
        ([TANGENTS], {"maximize": x + y}, math.sqrt(2)),
        ([TANGENTS, x**2 == y], {"maximize": y}, (math.sqrt(5) - 1) / 2),
        ([jd.forall([t], [[0, 1]], jd.sin(t) <= x * t)], {"minimize": x}, 1),
        ([jd.exists([t], [[0, 3]], [jd.sin(t) == x, t == y])], {"minimize": y**2 - 9 * x}, None),
        ([TANGENTS, jd.exists([t], [[0, 0.6]], x <= t)], {"maximize": 2 * x + y}, 2),
    ],
)
def test_optima(constraints, goal, value):
    if value is None:
        root = mpmath.findroot(lambda s: 2 * s - 9 * mpmath.cos(s), 1.3)
        value = float(root**2 - 9 * mpmath.sin(root))
    best = jd.optimize(jd.Problem([x, y], SQUARE, constraints, **goal), rtol=1e-5)
    assert best.status == "optimal" and best.value.lo - 1e-15 <= value <= best.value.hi + 1e-15
    assert best.value.width <= 1e-5 * abs(value) * 1.01
    assert best.x.shape == (2,) and best.boxes.shape[1:] == (2,) and best.variables == (x, y)


def test_optima_that_are_infeasible_or_stopped(tmp_path):
    above = jd.forall([t], [[0, 3]], jd.sin(t) <= x)
    assert jd.optimize(jd.Problem([x], [[0, 0.9999]], [above], minimize=x)).status == "infeasible"
    problem = jd.Problem([x, y], SQUARE, [TANGENTS], maximize=x + y)
    for limits in ({"time_limit": 0}, {"max_boxes": 300}, {"progress": lambda figures: True}):
        found = jd.optimize(problem, **limits)
        assert found.status in ("time_limit", "box_limit", "interrupted")
        assert found.value.contains(math.sqrt(2)) and found.boxes.contains(math.sqrt(0.5)).all()
    with pytest.raises(jd.InputError, match="checkpoint"):
        jd.optimize(problem, checkpoint=tmp_path / "file")


def test_proofs():
    line = [x], [[-5, 5]]
    assert jd.prove(jd.exists([y], [[-2, 2]], y**3 + y == x), *line)
    assert jd.prove(jd.forall([y], [[-2, 2]], y**2 + x**2 >= 2 * x * y), *line)
    assert jd.prove(jd.exists([t], [[0, 3]], jd.cos(t) == t), [], [])
    assert jd.prove(jd.exists([y], [[-2, 2]], y**3 + y == x), [x], [[0, 10.01]]).counterexample > 10
    assert jd.prove(jd.forall([y], [[0, 1]], x * y <= 4.5), *line).counterexample > 4.5
    above = jd.forall([t], [[0, 3]], jd.sin(t) <= x)
    assert jd.prove(x >= 0.999, *line, given=above)
    assert 1 <= jd.prove(x >= 1.001, *line, given=above).counterexample < 1.001
    sine = jd.exists([t], [[0, 3]], jd.sin(t) >= x)
    assert jd.prove(x <= 1, *line, given=sine)
    assert 0.999 < jd.prove(x <= 0.999, *line, given=sine).counterexample <= 1


def test_problems_print_pickle_and_take_parameters(tmp_path):
    problem = jd.Problem([x], [[-2, 2]], [TANGENTS], parameters=[y])
    copy = pickle.loads(pickle.dumps(problem))
    assert repr(copy) == repr(problem) and "forall t in [0, 7]: " in repr(copy)
    assert jd.pave(copy.at([0.6]), 0.01, checkpoint=tmp_path / "file").volume.contains(1.6)
    with pytest.raises(jd.InputError, match="another problem"):
        jd.pave(copy.at([0.5]), 0.01, checkpoint=tmp_path / "file")


def test_what_cannot_take_a_quantifier_says_so():
    problem = jd.Problem([x, y], SQUARE, [TANGENTS, x == y, x == 1])
    family = jd.Problem([x], [[-2, 2]], [TANGENTS], minimize=x, parameters=[y])
    for call in (
        lambda: jd.solve(problem),
        lambda: jd.verify(problem, [1, 1]),
        problem.eliminate,
        lambda: jd.solve_many(family, [[0.0]]),
        lambda: jd.optimize_many(family, [[0.0]]),
    ):
        with pytest.raises(jd.InputError, match="cannot take a constraint with forall"):
            call()
    with pytest.raises(jd.InputError, match="nested, but this exists holds forall"):
        jd.exists([y], [[0, 1]], TANGENTS)
    with pytest.raises(jd.InputError, match="'t' is bound by forall"):
        jd.Problem([x, y, t], [[0, 1]] * 3, [TANGENTS])
    with pytest.raises(jd.InputError, match="forall uses 'y'"):
        jd.Problem([x], [[0, 1]], [TANGENTS])
    with pytest.raises(TypeError, match="no truth value"):
        bool(TANGENTS)


def test_unbounded_values_of_the_bound_variable():
    has_root = jd.exists([t], [[-math.inf, math.inf]], t**2 + x * t + y == 0)
    area = jd.pave(jd.Problem([x, y], SQUARE, [has_root]), 0.05, max_boxes=20_000).volume
    assert area.contains(Fraction(28, 3)) and area.width < 0.5
    below = jd.exists([t], [[0, math.inf]], [t**2 - t >= x, t - t**2 >= -2])
    assert jd.prove(below, [x], [[0, 1.9]]) and jd.prove(below, [x], [[0, 3]]).counterexample > 2
    above = jd.forall([t], [[0, math.inf]], x >= t * jd.exp(-t))
    best = jd.optimize(jd.Problem([x], [[-9, 9]], [above], minimize=x))
    with mpmath.workdps(40):
        assert best.status == "optimal" and best.value.lo <= mpmath.exp(-1) <= best.value.hi
