"""Programs written in bulk give the bits that those written row by row give."""

import random
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from jitdag.engine import tiers
from jitdag.graph import layout
from jitdag.ops import bulk

WEIGHTS = [1, -1, 2, -2, 3, 0.1, -0.1, Fraction(1, 3), Fraction(-7, 10), 10**400, 0]
STEPS = [
    lambda a, b, c: a + c * b,
    lambda a, b, c: c * a - b / 3 + c,
    lambda a, b, c: a + b + jd.pi,
    lambda a, b, c: a * b,
    lambda a, b, c: a / (b + 5),
    lambda a, b, c: c / a + jd.hypot(b, c),
    lambda a, b, c: abs(a) ** (jd.const(c) + 0.25) + (abs(jd.const(c)) + 1) ** b,
    lambda a, b, c: a**2 - b**3,
    lambda a, b, c: abs(a) ** 1.5 + 2**b,
    lambda a, b, c: jd.sin(a) + jd.exp(b / 8),
    lambda a, b, c: jd.sqrt(a + 4) * jd.log(jd.const(3)),
    lambda a, b, c: jd.hypot(a, a) - jd.floor(b),
    lambda a, b, c: jd.maximum(a, c) + 0 * jd.log(b + 9),
    lambda a, b, c: jd.where(a <= 1, jd.sqrt(b + 1), a * b),
    lambda a, b, c: jd.where(a <= 0, a, jd.where(b <= 0, jd.exp(a), c)),
]
X = jd.variables("x", 12)


def model(seed):
    """A few random steps, each taken for every variable, so that there are nodes alike."""
    rng = random.Random(seed)
    layers = [X]
    for _ in range(rng.randint(1, 4)):
        step, other, shift = rng.choice(STEPS), rng.choice(layers), rng.randrange(3)
        weights = [rng.choice(WEIGHTS)] * 12 if seed % 2 else rng.choices(WEIGHTS[:-2], k=12)
        layers.append([step(layers[-1][k], other[k - shift], weights[k]) for k in range(12)])
    total = sum(rng.choice(WEIGHTS[:-2]) * e for e in layers[-1])
    return [*layers[-1], X[0], jd.pi, layers[1][0], total]


def results(seed):
    exprs, rng = model(seed), np.random.default_rng(seed)
    lo = rng.uniform(-2, 2, (12, 12))
    boxes = jd.Interval(lo, lo + rng.choice([0, 1e-3, 1, 3], (12, 1)))
    f = jd.Function(exprs, X)
    lines = f.linear_bounds(boxes)
    found = [f.range(boxes), f.gradient(boxes), f.slope(boxes), f.range(boxes, method="slope")]
    found = [result.pairs for result in found] + [lines.lower.constant, lines.upper.linear]
    levels = np.nan_to_num(f(boxes.mid[0]), posinf=0, neginf=0)
    constraints = [e <= level + 0.1 for e, level in zip(exprs[:-1], levels, strict=False)]
    goal = exprs[-1 - seed % 4]
    problem = jd.Problem(X, [[-9, 9]] * 12, constraints, goal, integers=X[: seed % 3 // 2])
    for method, rounds in [("fbpd", 1), ("fbpd", 2), ("fbpd", None), ("hc4", None), ("box", 1)]:
        narrowed = problem.contract(boxes, 50, method, rounds)
        found.append(narrowed.boxes.pairs)
    return [*found, narrowed.slope(goal).pairs]


@pytest.mark.parametrize("seed", range(40))
def test_bulk_and_single_rows_agree(seed, monkeypatch):
    monkeypatch.setattr(layout, "LARGE", 10**9)
    single = results(seed)
    monkeypatch.setattr(layout, "LARGE", 0)
    monkeypatch.setattr(bulk, "_LONG_LIST", 1)
    monkeypatch.setattr(bulk, "_FEWEST_COPIES", 3)
    for k, found in enumerate(results(seed)):
        np.testing.assert_array_equal(found, single[k], err_msg=f"result {k}")


@pytest.mark.parametrize("seed", range(4))
def test_interpreted_and_compiled_passes_write_the_same_tables(seed, monkeypatch):
    written = []
    for run in (lambda kernel: kernel.interpreted, lambda kernel: kernel.compiled):
        monkeypatch.setattr(tiers.Tiered, "__call__", lambda k, _, *args, run=run: run(k)(*args))
        written.append((str(jd.Function(model(seed), X).tables), results(seed)))
    np.testing.assert_equal(*written)


def test_a_dense_layer_is_enclosed_tightly():
    rng = np.random.default_rng(0)
    first, last = rng.integers(-99, 99, (60, 64)) / 8, rng.integers(-9, 9, (3, 60)) / 4
    point = rng.integers(-9, 9, 64) / 2  # all these numbers, and so NumPy's results, are exact
    f = jd.trace(lambda x: last @ (first @ x + 1) ** 2, 64)
    assert layout.layout_of(f._dag.nodes) is not None
    inner, box = first @ point + 1, jd.Interval(point)
    for found, exact in [
        (f.range(box), last @ inner**2),
        (f.gradient(box), 2 * inner * last @ first),
    ]:
        assert (found.lo == exact).all() and (found.hi == exact).all()


def test_a_long_recurrence_is_contracted_to_its_solution():
    x = jd.variables("x", 1200)
    steps = [x[k + 1] - x[k] * x[0] == 3 for k in range(1199)]
    problem = jd.Problem(x, [[-1e4, 1e4]] * 1200, [x[0] == 1, *steps])
    assert layout.layout_of(problem._dag.nodes) is not None
    assert problem.contract().boxes.pairs.tolist() == [[1 + 3 * k] * 2 for k in range(1200)]
