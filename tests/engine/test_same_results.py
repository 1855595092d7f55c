"""Results do not depend on the CPU, the rounding path, the threads or the form of the batch."""

import json
import random

import numpy as np
import pytest

import jitdag as jd
from jitdag.engine import target
from tests import oracle
from tests.processes import run_python

FINGERPRINTS = """
import hashlib, json
import numpy as np
import jitdag as jd
from tests import oracle
from tests.core import test_operations as table
from tests.core.test_random_problems import Planted

found = {}

def record(name, *results):
    content = b"".join(end.tobytes() for x in results for end in (x.lo, x.hi))
    found[name] = hashlib.sha256(content).hexdigest()

for name in table.TABLE:
    f, (_, boxes, points) = table.function(name), table.samples(name, "same")
    kept = table.narrowed(name, boxes, boxes[::-1, 0])
    record(name, f.range(boxes), f.range(jd.Interval(points)), f.slope(boxes, points), kept)
for case in oracle.cases("same", oracle.scaled(60), boxes=37, size=12):
    f, boxes = case.function, case.boxes
    record(repr(case.tree), f.range(boxes, "mean-value"), f.gradient(boxes), f.slope(boxes))
for k in range(oracle.scaled(15)):
    case = Planted(f"same/{k}", oracle.ALL, boxes=37)
    results = [case.problem.contract(case.boxes, method=m) for m in ("fbpd", "box", "shave")]
    record(case.seed, *(result.boxes for result in results), results[0].gradient(case.exprs))
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def usual():
    return json.loads(run_python(FINGERPRINTS))


@pytest.mark.parametrize(
    "environment",
    [
        {"JITDAG_PORTABLE": 1},
        {"JITDAG_VECTOR_WIDTH": 2},
        {"JITDAG_VECTOR_WIDTH": 12 - target.WIDTH},
        {"JITDAG_VECTOR_WIDTH": 12 - target.WIDTH, "JITDAG_PORTABLE": 1},
        {"NUMBA_CPU_NAME": "generic"},
    ],
    ids=str,
)
def test_every_target_gives_the_same_bits(usual, environment):
    found = json.loads(run_python(FINGERPRINTS, **environment))
    assert [name for name in usual if found[name] != usual[name]] == []


def calls(n):
    x = jd.variables("x", n)
    first = sum(jd.sin(x[k] * x[k - 1]) / (k + x[k] ** 2) for k in range(n))
    f, g = jd.Function(first, x), jd.Function([first, jd.sqrt(x[0]) * x[-1], x[0]], x)
    return f.range, g.range, f.gradient, g.slope


def same(a, b):
    return a.shape == b.shape and (a == b).all()


@pytest.mark.parametrize("n", [1, 2, 3, 8])
def test_any_cut_of_the_batch(n):
    boxes = oracle.random_boxes(random.Random(n), n, 300)
    for call in calls(n):
        whole = call(boxes)
        for size in [*range(18), 31, 63, 64, 65, 127, 128, 129, 257]:
            start = size % 11
            assert same(call(boxes[start : start + size]), whole[start : start + size]), size


@pytest.mark.parametrize("n", [1, 2, 3, 8])
def test_any_layout_of_the_batch(n):
    boxes = oracle.random_boxes(random.Random(n), n, 150)
    unaligned = np.zeros(boxes.nbytes + 1, np.uint8)[1:].view(float).reshape(boxes.shape)
    unaligned[...] = boxes
    intervals = jd.Interval(boxes[..., 0], boxes[..., 1])
    layouts = [
        boxes.tolist(),
        np.asfortranarray(boxes),
        np.flip(np.flip(boxes).copy()),
        np.repeat(boxes, 3, axis=1)[:, ::3],
        np.moveaxis(np.moveaxis(boxes, 2, 0).copy(), 0, 2),
        boxes.astype(">f8"),
        unaligned,
        intervals,
        jd.Interval(intervals[::-1])[::-1],
        jd.Interval(intervals[:, ::-1])[:, ::-1],
    ]
    for call in calls(n):
        expected = call(boxes)
        assert all(same(call(layout), expected) for layout in layouts)
        assert same(call(np.broadcast_to(boxes[7], (20, n, 2))), expected[[7] * 20])
        assert same(call(boxes.reshape(10, 15, n, 2).swapaxes(0, 1))[4], expected[4::15])


def test_one_thread_and_two(two_threads):
    boxes = np.resize(oracle.random_boxes(random.Random(0), 3, 1009), (100_003, 3, 2))
    for call in calls(3):
        jd.set_num_threads(2)
        shared = call(boxes)
        jd.set_num_threads(1)
        assert same(shared, call(boxes))
    jd.set_num_threads(2)
    boxes[-2, 1] = 1, 0
    with pytest.raises(jd.InputError, match=r"\[100001, 1\]"):
        calls(3)[0](boxes)
