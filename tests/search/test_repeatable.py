"""Work is counted, not timed: a call gives the same bits whatever else happens, and stops on time."""

import hashlib
import itertools
import math
import time

import numpy as np
import pytest

import jitdag as jd
from jitdag.engine import budget
from jitdag.search import worker
from jitdag.search.run import limits
from tests.processes import run_python

x, y, z = jd.variables("x y z")
v = jd.variables("v", 4)


def searches():
    ring = [jd.sin(3 * a) + b * b / 4 == a * b / 9 for a, b in itertools.pairwise([*v, v[0]])]
    peaks = math.prod(jd.cos(a) + jd.cos(2 * a) / 4 for a in v[:3])
    held = jd.Problem(v, [[-7, 7]] * 4, [sum(a * a for a in v) == 30], minimize=peaks + v[3] / 9)
    yield jd.solve(jd.Problem(v, [[-4, 4]] * 4, ring))
    yield jd.pave(jd.Problem([x, y], [[-2, 2]] * 2, [x * x + x * y + y**4 <= 1]), 0.003)
    yield jd.optimize(jd.Problem(v[:3], [[-7, 7]] * 3, minimize=peaks))
    yield jd.optimize(held, max_boxes=3000)


def bits(result):
    fields = {k: f for k, f in vars(result).items() if k not in ("history", "variables", "stats")}
    arrays = [getattr(f, "pairs", f) for f in fields.values()]
    counts = {name: count for name, count in result.stats.items() if name != "seconds"}
    content = [a.tobytes() if isinstance(a, np.ndarray) else a for a in arrays]
    return hashlib.sha256(repr([content, counts]).encode()).hexdigest()


def digest():
    return " ".join(map(bits, searches()))


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_the_same_bits_after_other_searches_and_on_a_slow_machine(threads, monkeypatch):
    before, explore, places = jd.get_num_threads(), worker.Worker.explore, set()
    jd.set_num_threads(threads)
    try:
        first, delays = digest(), np.random.default_rng(threads)

        def slow(self, batch):
            places.add(self._seed)
            time.sleep(delays.choice([0, 0, 0.002]))
            return explore(self, batch)

        monkeypatch.setattr(worker.Worker, "explore", slow)
        for k in delays.integers(1, 9, 6).tolist():  # whole numbers as floats, in every role
            rows = [x + float(k) <= y, x * y == k] if k % 2 else [x + 1 <= y]
            quadrant = [[0, math.inf]] * 2
            jd.optimize(jd.Problem([x, y], quadrant, rows, maximize=k * x - k * y), max_boxes=50)
        assert digest() == first and len(places) == threads
    finally:
        jd.set_num_threads(before)


def test_the_same_bits_in_another_process_with_other_imports(two_threads):
    code = "import scipy.optimize; from tests.search.test_repeatable import digest; print(digest())"
    assert run_python(code, JITDAG_NUM_THREADS=2, PYTHONHASHSEED=7).strip() == digest()


def test_stats_show_what_each_stage_did():
    stats = next(searches()).stats
    assert {"propagation", "Newton", "root proof"} <= set(stats["stages"])
    assert all(set(figures) == {"runs", "work", "removed"} for figures in stats["stages"].values())
    assert 0 < sum(figures["work"] for figures in stats["stages"].values()) <= stats["work"]
    assert 0 < stats["stages"]["propagation"]["removed"] < stats["boxes"]


def test_a_stopped_paving_is_refined_evenly():
    paving = jd.pave(
        jd.Problem([x, y], [[-2, 2]] * 2, [x * x + y * y <= 1]), 1e-9, max_boxes=20_000
    )
    widths = paving.pending.width.max(axis=1)
    assert widths.max() < 0.01 and paving.volume.contains(math.pi) and paving.volume.width < 0.01


@pytest.mark.parametrize("moment", [1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233, 377])
def test_time_may_run_out_at_any_check(moment, monkeypatch):
    """The clock is one that ticks whenever it is read, so that every place is reached exactly."""
    ticks = itertools.count()
    monkeypatch.setattr(limits, "clock", lambda: next(ticks))
    monkeypatch.setattr(budget, "STRIDE", 2)
    box, rows = (
        [[-2, 2]] * 2 + [[-math.inf, math.inf]],
        [x * x + y * y == 2, z == x * y + jd.exp(x - y)],
    )
    best = jd.optimize(jd.Problem([x, y, z], box, rows, minimize=z), time_limit=moment)
    assert best.value.lo <= math.exp(-2) - 1 <= best.value.hi + 1e-7
    assert (
        (best.boxes + jd.Interval(-1e-7, 1e-7))
        .contains([-1, 1, math.exp(-2) - 1])
        .all(axis=1)
        .any()
    )
    found = jd.solve(jd.Problem([x, y], box[:2], [rows[0], x == y]), time_limit=moment)
    every = np.concatenate([found.proved, found.undecided, found.pending])
    assert all(every.contains([s, s]).all(axis=1).any() for s in (1, -1))


def test_nested_powers_are_not_multiplied_out():
    goal = (((x**31) ** 31) ** 31) ** 31 - x
    found = jd.optimize(jd.Problem([x], [[-0.1, math.inf]], minimize=goal), max_boxes=200)
    assert found.value.lo <= -0.99998 and found.x is not None
