"""Programs that are compiled whole give the bits that their rows give, and only hot ones are."""

import random
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from jitdag.engine import heat, sweep, target, whole
from jitdag.ops.value import Writer
from tests import oracle
from tests.core.test_random_problems import Planted
from tests.processes import run_python

pytestmark = pytest.mark.filterwarnings("error")


def bits(result):
    ends = (result.lo, result.hi) if isinstance(result, jd.Interval) else (result,)
    return [end.tobytes() for end in ends]


def assert_same_when_hot(call, label=None):
    """Call once row by row and once compiled, which must really happen."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(heat.Heat, "code_for", lambda *_: None)
        expected = call()
    built = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sweep, "_TRIAL_BOXES", 0)
        patch.setattr(
            heat.Heat, "code_for", lambda _, blocks, build: built.append(build(blocks)) or built[-1]
        )
        found = call()
    assert any(built), label
    assert bits(found) == bits(expected), label
    return found


def check_random_programs(count):
    for k, case in enumerate(oracle.cases("whole", count, boxes=1, size=9)):
        rng, f = random.Random(k), case.function
        n = len(f.variables)
        boxes = np.concatenate(
            [oracle.random_boxes(rng, n, 150, oracle.BOUNDED), oracle.random_boxes(rng, n, 21)]
        )
        calls = (f.range, f.gradient, f.slope, lambda b, f=f: f(b[..., 0]))
        assert_same_when_hot(lambda c=calls[k % 4], b=boxes: c(b), case.tree)
    for k in range(count // 4):
        case = Planted(f"whole/{k}", oracle.ALL)
        boxes = oracle.random_boxes(case.rng, len(case.variables), 99, oracle.BOUNDED)
        assert_same_when_hot(
            lambda c=case, b=boxes: c.problem.contract(b, 1, max_rounds=1).boxes, case
        )


def test_random_programs():
    check_random_programs(oracle.scaled(24))


@pytest.mark.parametrize(
    "environment", [{"JITDAG_PORTABLE": 1}, {"JITDAG_VECTOR_WIDTH": 12 - target.WIDTH}], ids=str
)
def test_random_programs_on_other_targets(environment):
    code = f"from {__name__} import *; check_random_programs(oracle.scaled(4))"
    assert run_python(code, **environment) == ""


@pytest.mark.parametrize("n", [1, 2, 5])
def test_every_layout(n):
    x = jd.variables("x", n)
    f = jd.Function([jd.exp(x[0]) * x[-1], x[0], 3][: n + 1], x)
    boxes = oracle.random_boxes(random.Random(n), n, 77, oracle.BOUNDED)
    rows = jd.Interval(boxes[..., 0], boxes[..., 1])
    for layout in rows, np.asfortranarray(boxes), np.flip(np.flip(boxes).copy()):
        assert_same_when_hot(lambda b=layout: f.range(b))
    assert_same_when_hot(lambda: f.range(rows, "slope", center=boxes[0, :, 0]))


def test_as_many_blocks_as_a_sweep_takes():
    writer = Writer(*[2] * sweep.MAX_BLOCKS)
    summed = writer.sweep([sum(a * b for a, b in writer.inputs)])
    blocks = [
        (np.full((40, 2), k + 1.0), np.full((40, 2), k + 2.0)) for k in range(sweep.MAX_BLOCKS)
    ]
    found = assert_same_when_hot(lambda: summed(*blocks))
    assert (found[0] == sum(lo[0, 0] ** 2 for lo, _ in blocks)).all()


@pytest.mark.parametrize(
    "side", [(np.inf, -np.inf), (0, np.inf), (-1e300, 0), (0.0, -0.0)], ids=str
)
def test_an_odd_side_anywhere_is_left_to_the_rows(side):
    x, y, _ = variables = jd.variables("x y unused")
    boxes = np.tile([[0.0, 1.1], [0.0, 0.0], [1.0, 2.0]], (3000, 1, 1))
    boxes[[0, 1300, 2999], 0] = boxes[2100, 2] = side
    f = jd.Function((x * (x + 1) + 1) * y, variables)
    found = assert_same_when_hot(lambda: f.range(boxes))
    assert found.is_empty.sum() == 4 * (side[0] > side[1])
    assert found.hull() == jd.Interval(0)
    boxes[1700, 2] = 2, 1
    with pytest.MonkeyPatch.context() as patch, pytest.raises(jd.InputError, match="1700"):
        patch.setattr(heat, "HOT_BOXES", 0)
        f.range(boxes)


def test_zero_times_a_product_that_overflows_is_zero():
    x, y = jd.variables("x y")
    product = x
    for k in range(30):
        product = product * (x + k)
    f = jd.Function(product * y, [x, y])
    found = assert_same_when_hot(lambda: f.range([[[1e11, 1e12], [-1, 0]]] * 32))
    assert (found == jd.Interval(-np.inf, 0)).all()


@pytest.fixture
def compiled(monkeypatch):
    """The layouts for which programs have been compiled."""
    layouts, build = [], whole.Whole.__init__

    def recording(self, tables, layout):
        layouts.append(layout)
        build(self, tables, layout)

    monkeypatch.setattr(whole.Whole, "__init__", recording)
    return layouts


@pytest.mark.parametrize(("batch", "calls"), [(1000, 4195), (100_000, 3), (1_000_000, 2)])
def test_a_program_is_compiled_once_it_has_run_enough_boxes(compiled, batch, calls):
    x = jd.variable("x")
    f, boxes = jd.Function(x * (x + 1), [x]), jd.grid([[0, 1]], batch)
    for _ in range(calls - 1):
        f.range(boxes)
    assert not compiled
    assert f.range(boxes).hull() == f.range(boxes).hull() == jd.Interval(0, 2)
    assert len(compiled) == 1


def test_a_long_program_is_never_compiled(compiled, monkeypatch):
    monkeypatch.setattr(heat, "HOT_BOXES", 0)
    x = jd.variables("x", 400)
    f = jd.Function(sum(a * b for a, b in zip(x[1:], x, strict=False)), x)
    assert f.range(np.ones((32, 400, 2))).hull() == jd.Interval(399)
    assert not compiled


def test_a_miscompiled_program_is_not_used(monkeypatch):
    monkeypatch.setattr(heat, "HOT_BOXES", 0)
    write = whole._Writer.module_text
    monkeypatch.setattr(whole._Writer, "module_text", lambda w: write(w).replace("fmul", "fdiv"))
    x, y = jd.variables("x y")
    with pytest.warns(RuntimeWarning, match="compiled whole"):
        found = jd.Function(x * y, [x, y]).range([[[0.1, 0.1], [0.7, 0.7]]] * 64)
    assert (found.lo < Fraction(0.1) * Fraction(0.7)).all() and (found.hi > 0.0699).all()
    assert (found.hi < 0.0701).all()
