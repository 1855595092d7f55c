"""Programs that are shared by models of one shape: each model gets its own numbers, and only those."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from jitdag.engine.trace import Trace
from jitdag.graph import shapes

x, y = jd.variables("x y")
#: Of each kind that the writer treats in its own way, and those that its rules use themselves.
NUMBERS = [3, -3, 5, 2, 1, -1, 0.5, 1.7, -0.3, Fraction(1, 3), Fraction(-1, 7), Fraction(7, 10)]
NUMBERS += [1 / Fraction(1.7), 10**20 + 1, 1e-301]
PAIRS = list(itertools.product(NUMBERS, repeat=2))


def planted(a, b):
    """A system with a root at (3/4, 5/4)."""

    def rows(u, v):
        return [a * u**3 + b * v + a, b * (u * v + a * u) - a * v**2]

    values = rows(Fraction(3, 4), Fraction(5, 4))
    return jd.Problem(
        [x, y], [[0, 2]] * 2, [e == v for e, v in zip(rows(x, y), values, strict=True)]
    )


def found(a, b):
    result = jd.solve(planted(Fraction(a), Fraction(b)), max_boxes=300)
    parts = result.proved, result.undecided, result.pending
    return np.concatenate([part.pairs for part in parts]), len(result.proved), result.stats["work"]


def test_each_model_keeps_its_root_and_the_bits_that_it_has_alone():
    shapes.forget()
    together, proved = [found(*pair) for pair in PAIRS], 0
    assert shapes._shelf.cache_info().hits > 50
    for pair, (boxes, count, work) in zip(PAIRS, together, strict=True):
        holds = ((boxes[..., 0] <= [0.75, 1.25]) & (boxes[..., 1] >= [0.75, 1.25])).all(axis=1)
        assert holds.any(), pair
        proved += bool(holds[:count].any() and np.ptp(boxes[holds]) < 0.5 + 1e-12)
        shapes.forget()
        alone = found(*pair)
        assert np.array_equal(alone[0], boxes), pair
        assert alone[1:] == (count, work)
    assert proved > 0.7 * len(PAIRS)


@pytest.mark.parametrize("k", [3, 5, 7])
def test_a_number_in_a_constant_is_not_taken_for_a_datum(k):
    rows = [k * x == k * jd.pi + y / k, y == jd.sqrt(k * jd.pi / 11)]
    (root,) = jd.solve(jd.Problem([x, y], [[0, 9]] * 2, rows)).proved.mid
    height = np.sqrt(k * np.pi / 11)
    assert root == pytest.approx([np.pi + height / k**2, height], rel=1e-14)


def test_models_that_differ_in_their_integers_or_sides_share_nothing():
    rows = [3 * x + 5 * y <= 7]
    for integers, most in (((), 7 / 3), ((x,), 2)):
        problem = jd.Problem([x, y], [[0, 9]] * 2, rows, integers=integers)
        assert problem.contract().boxes.hi[0] == pytest.approx(most)
    assert jd.Problem([y, x], [[0, 9]] * 2, rows).contract().boxes.hi[0] == pytest.approx(7 / 5)
    assert jd.Problem([x, y], [[0, 9]] * 2, [3 * x + 5 * y >= 7]).contract().boxes.hi[0] == 9


def test_a_minimum_is_that_of_the_model_in_hand():
    for a, b in itertools.permutations([3, 5, 1.5, -7], 2):
        goal = 3 * (x - a) ** 2 + 5 * (y - x) ** 4 + b
        best = jd.optimize(jd.Problem([x, y], [[-9, 9]] * 2, minimize=goal))
        assert best.value.lo <= b <= best.value.hi < b + 1e-4


def chain(n, integers):
    """Equations of three forms, on shared costly nodes and with a root at (1, 2, ..., n)."""
    v = jd.variables("v", n)

    def rows(u, root):
        return [
            root((a + 1) ** 2) * u[k - 1] - 3 * a + jd.where(a >= 0, u[k - 2], 7) * (k % 3 + 3)
            for k, a in enumerate(u)
        ]

    values = [
        (k + 2) * ((k - 1) % n + 1) - 3 * (k + 1) + ((k - 2) % n + 1) * (k % 3 + 3)
        for k in range(n)
    ]
    constraints = [e == value for e, value in zip(rows(v, jd.sqrt), values, strict=True)]
    bounds = [[k + 0.5 + k / 100, k + 1.75] for k in range(n)]
    return jd.Problem(v, bounds, constraints, integers=v[:integers])


@pytest.mark.parametrize("integers", [0, 4])
@pytest.mark.parametrize("method", ["fbpd", "hc4", "newton"])
def test_replayed_equations_narrow_as_those_written_one_by_one(method, integers, monkeypatch):
    traces, results = [], []
    record = Trace.__init__
    monkeypatch.setattr(Trace, "__init__", lambda *args: traces.append(record(*args)))
    for fewest in (shapes.FEWEST_ALIKE, 1000):
        shapes.forget()
        monkeypatch.setattr(shapes, "FEWEST_ALIKE", fewest)
        results.append(chain(14, integers).contract(method=method).boxes)
        assert bool(traces) == (fewest < 1000) or (method == "newton" and integers)
        traces.clear()
    shapes.forget()
    assert np.array_equal(results[0].pairs, results[1].pairs)
    assert results[0].contains(np.arange(1.0, 15)).all()
    assert (results[0].width < chain(14, integers).bounds.width).any()
