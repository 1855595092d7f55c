"""No call changes the meaning of another."""

import gc
import itertools
import pickle
import random
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from jitdag.engine.garbage import collector_paused
from jitdag.graph.expr import linear, named_variable, number
from jitdag.ops.algebraic import power
from tests.processes import run_python

POISON = """
import gc, math
import jitdag as jd

gc.disable()
x, y, z = jd.variables("x y z")
quadrant = [[0, math.inf]] * 2
jd.optimize(jd.Problem([x, y], quadrant, [x + 1 <= y], maximize=2 * x - 2 * y))
jd.optimize(jd.Problem([x, y], quadrant, [x + 1 >= y], minimize=x - y))
assert len(jd.solve(jd.Problem([z], [[-5, 5]], [z**2 == 9])).proved) == 2
assert jd.Function([z**2, z**-1], [z]).range([[-2, -1]]).pairs.tolist() == [[1, 4], [-1, -0.5]]
"""


def test_an_optimisation_leaves_integer_powers_alone():
    run_python(POISON)


@pytest.mark.parametrize("kind", [float, np.float64, Fraction])
def test_a_raw_number_is_interned_in_normal_form(kind):
    assert type(number(kind(78_123_457)).data) is int
    total = linear([(kind(78_123_459), named_variable("x"))], kind(78_123_461))
    assert [type(entry) for entry in total.data] == [int, int]


def test_an_integer_power_is_one_operation_whatever_the_exponents_type():
    assert power(np.int64(78_123)) is power(78_123) and type(power(78_123).exponent) is int
    assert power(True) is power(1) and type(power(True).exponent) is int


#: Numbers that compare equal, by their value.
LOOKALIKES = [
    [0, 0.0, -0.0, False, Fraction(0), np.float32(-0.0)],
    [1, 1.0, True, Fraction(1), np.int8(1), np.True_],
    [2, 2.0, Fraction(2), np.float64(2), np.uint8(2)],
    [-3, -3.0, Fraction(-3), np.int64(-3)],
    [0.5, Fraction(1, 2), np.float32(0.5)],
]
STEPS = [
    lambda a, b, c: a + c * b,
    lambda a, b, c: a * b - c,
    lambda a, b, c: a**c,
    lambda a, b, c: a ** (b - b + c),
    lambda a, b, c: a / (b + c),
    lambda a, b, c: jd.atan2(a, -jd.const(c)) + b,
    lambda a, b, c: jd.maximum(a, c) * jd.exp(jd.const(c)),
    lambda a, b, c: jd.where(a <= c, b, c),
]


def outcome(seed, spelling):
    """A random model, kept alive, and its results. `spelling` picks among equal numbers."""
    shape, types = random.Random(seed), random.Random(spelling)
    nodes = variables = jd.variables("x y")
    for _ in range(5):
        value = types.choice(shape.choice(LOOKALIKES))
        nodes = [*nodes, shape.choice(STEPS)(nodes[-1], shape.choice(nodes), value)]
    f, boxes = jd.Function(nodes[2:], variables), [[[-2, -1], [0, 1]], [[0.5, 3], [-1, 2]]]
    results = [f.range(boxes), f.gradient(boxes), f.slope(boxes), f.range(boxes, method="slope2")]
    results.append(jd.Problem(variables, boxes[1], [nodes[-1] <= 1]).contract().boxes)
    return f, (f.code_list(), [result.pairs.tobytes() for result in results])


def test_unrelated_work_done_first_never_changes_a_result():
    seeds = range(12)
    script = (
        "import pickle\nfrom tests.core.test_shared_state import outcome\n"
        f"print(pickle.dumps([outcome(seed, 0)[1] for seed in {seeds}]).hex())"
    )
    fresh = pickle.loads(bytes.fromhex(run_python(script)))
    alive = []
    for seed in reversed(seeds):
        alive.append(outcome(seed, 1))
        outcome(100 + seed, 2)  # dies, and leaves its addresses to other nodes
        gc.collect(0)
        assert outcome(seed, 0)[1] == fresh[seed] == alive[-1][1]


def test_threads_that_build_the_same_expression_get_one_node():
    def build(_):
        x = jd.variables("shared", 300)
        return [jd.sin(a) * b + 0.5 for a, b in itertools.pairwise(x)]

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            for _ in range(5):  # each round's nodes die while the next are made
                first, *others = pool.map(build, range(4))
                assert all(a is b for other in others for a, b in zip(first, other, strict=True))
                del first, others
    finally:
        sys.setswitchinterval(interval)


def test_a_large_model_is_freed_without_the_cycle_collector():
    x = jd.variables("freed", 400)
    with collector_paused():
        total = sum(jd.sin(a) * b for a, b in itertools.pairwise(x))
        f, box = jd.Function(total, x), [[0, 1]] * 400
        f.range(box), f.gradient(box)
        alive = weakref.ref(total)
        del total, f
        assert alive() is None
