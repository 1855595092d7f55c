"""True ranges against closed forms and the oracle's values."""

import pickle
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from tests import oracle
from tests.oracle import holds, value

x, y = jd.variables("x y")
INF, UNIT = np.inf, [[0, 1], [0, 1]]


def random_boxes(count):
    rng = np.random.default_rng(count)
    centres, radii = rng.uniform(-2, 2, (count, 2)), rng.uniform(0.05, 1, (count, 2))
    return jd.Interval(centres - radii, centres + radii)


#: Expressions in which variables repeat, with equal ones whose natural range is exact.
CLOSED_FORMS = {
    "bowl": (x * (x - 1) + y * (y + 2), lambda a, b: (a - 0.5) ** 2 + (b + 1) ** 2 - 1.25),
    "valley": (x**2 - 2 * x * y + y**2, lambda a, b: (a - b) ** 2),
    "waves": (
        jd.sin(x) * jd.cos(x) * (y * (y - 1)),
        lambda a, b: np.sin(2 * a) / 2 * ((b - 0.5) ** 2 - 0.25),
    ),
    "kink": (abs(x * (x - 1)) - y, lambda a, b: abs((a - 0.5) ** 2 - 0.25) - b),
    "domain": (jd.sqrt(x * (2 - x)) + y, lambda a, b: np.sqrt(1 - (a - 1) ** 2) + b),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    (expr, exact), boxes = CLOSED_FORMS[name], random_boxes(300)
    found, truth = jd.Function(expr, [x, y]).tight_range(boxes), exact(boxes[:, 0], boxes[:, 1])
    assert found.converged.all() and found.status == "complete" and found.stats["boxes"] < 500 * 300
    assert (found.outer.is_empty == truth.is_empty).all()
    outer, inner, truth = (each[~truth.is_empty] for each in (found.outer, found.inner, truth))
    assert (
        truth.contains(inner).all() and (outer + jd.Interval(-1e-13, 1e-13)).contains(truth).all()
    )
    allowed = np.maximum(1e-9, 1e-6 * np.maximum(-truth.lo, truth.hi))
    assert (inner.lo - outer.lo <= allowed).all() and (outer.hi - inner.hi <= allowed).all()


def test_completed_squares_close_a_valley_at_once():
    found = jd.Function(CLOSED_FORMS["valley"][0], [x, y]).tight_range(random_boxes(300))
    assert found.stats["boxes"] < 20 * 300


@pytest.mark.parametrize(
    "limit",
    [{"time_limit": 0}, {"progress": lambda _: True}, *({"max_boxes": k} for k in (1, 77, 900))],
)
def test_a_stopped_call_is_true(limit):
    (expr, exact), boxes = CLOSED_FORMS["waves"], random_boxes(300)
    f, truth = jd.Function(expr, [x, y]), exact(boxes[:, 0], boxes[:, 1])
    found = f.tight_range(boxes, **limit)
    assert found.status != "complete" and not found.converged.all()
    assert found.stats["boxes"] <= limit.get("max_boxes", INF)
    assert (found.outer + jd.Interval(-1e-13, 1e-13)).contains(truth).all()
    assert truth.contains(found.inner).all() and f.range(boxes).contains(found.outer).all()


def test_random_expressions_of_all_operations():
    """An inner end is a value, so it lies in the outer range of any other run."""
    for options in ({}, {"kinds": oracle.BOUNDED, "size": 5}):
        for case in oracle.cases("tight", oracle.scaled(20), **options):
            found = case.function.tight_range(case.boxes, max_boxes=1000)
            assert case.function.range(case.boxes, "slope").contains(found.inner).all(), case
            assert found.outer.contains(found.inner).all(), case
            for k, point in case.points():
                assert holds(found.outer[k], value(case.tree, point)), (case, point)


def test_inner_ends_come_from_points_of_the_exact_box():
    f = jd.Function([x, y], [x, y])
    found = f.tight_range([["0.1", "0.3"], ["0.1", "0.1"]])
    assert float(found.inner.lo[0]) > Fraction("0.1") and float(found.inner.hi[0]) < Fraction("0.3")
    assert found.inner.is_empty.tolist() == [False, True] and found.converged.all()


def test_inner_ends_come_from_points_with_a_value():
    """At the double next to one tenth, rounding hides that the root has no value."""
    found = jd.Function(jd.sqrt(jd.const("0.1") - x) + y, [x, y]).tight_range([[0.1, 1], [0, 1]])
    assert found.inner.is_empty


@pytest.mark.parametrize(
    ("expr", "box", "ends"),
    [
        (1 / x + y, UNIT, (1, INF)),
        (1 / (x - y), UNIT, (-INF, INF)),
        (x - x**2, [[0, INF], [0, 1]], (-INF, 0.25)),
        (jd.Interval(1, 2) * x * (1 - x), UNIT, (0, 0.5)),
    ],
)
def test_what_cannot_converge_still_ends(expr, box, ends):
    found = jd.Function(expr, [x, y]).tight_range(box)
    assert found.status == "complete" and not found.converged
    assert found.outer.contains(jd.Interval(*ends)) and found.outer.pairs == pytest.approx(
        ends, 1e-5
    )


def test_a_tolerance_of_zero_ends_at_rounding():
    found = jd.Function(jd.exp(x) - 2 * x + y * (y - 1), [x, y]).tight_range(UNIT, 0, 0)
    assert found.status == "complete" and found.inner.lo - found.outer.lo < 1e-13


def test_shapes_printing_and_pickles():
    f = jd.Function(np.array([[x * (1 - x), 3], [jd.log(-1 - y), y]]), [x, y])
    found = f.tight_range(np.broadcast_to(UNIT, (5, 1, 2, 2)))
    assert found.outer.shape == found.inner.shape == found.converged.shape == (5, 1, 2, 2)
    assert found.converged.all() and found.outer[..., 1, 0].is_empty.all()
    assert "20 of 20 converged" in repr(found) and "<table" in found._repr_html_()
    assert (pickle.loads(pickle.dumps(found)).outer == found.outer).all()
    assert pickle.loads(pickle.dumps(f)).tight_range(np.empty((0, 2, 2))).outer.shape == (0, 2, 2)
    assert f.tight_range([[INF, -INF], [0, 1]]).outer.is_empty.all()
    one = jd.Function(x, [x]).tight_range([[0, 1]])
    assert repr(one) == "TightRange(converged: outer [0, 1], inner [0, 1])" and one._repr_html_()
    assert jd.Function(2, []).tight_range([]).inner == jd.Interval(2)
    with pytest.raises(jd.InputError, match="atol"):
        f.tight_range(UNIT, atol=np.nan)
