"""Limits, Ctrl-C, threads, progress, checkpoints, saved results and executors."""

import multiprocessing
import os
import pickle
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import jitdag as jd
from jitdag.search.run import search

FIXTURES = Path(__file__).parent / "fixtures"
x, y = jd.variables("x y")


def lattice(side):
    """A system whose roots are the `side**2` points `(j pi, k pi)`, with `j` and `k` from 1."""
    equations = [jd.sin(x) + jd.sin(y) / 2 == 0, jd.sin(x) - jd.sin(y) * (2 + jd.cos(x * y)) == 0]
    return jd.Problem([x, y], [[1, (side + 0.5) * np.pi]] * 2, equations)


def lattice_points(boxes):
    return sorted(map(tuple, np.rint(boxes.mid / np.pi).astype(int).tolist()))


def assert_all_found(result, side):
    assert result.status == "complete" and len(result.undecided) == 0
    assert lattice_points(result.proved) == [
        (j + 1, k + 1) for j in range(side) for k in range(side)
    ]


def assert_all_covered(result, side):
    seen = np.zeros((side + 2, side + 2), bool)
    for boxes in (result.proved, result.undecided, result.pending):
        first, last = np.ceil(boxes.lo / np.pi - 1e-12), np.floor(boxes.hi / np.pi + 1e-12)
        for (a, b), (c, d) in zip(first.astype(int), last.astype(int) + 1, strict=True):
            seen[a:c, b:d] = True
    assert seen[1:-1, 1:-1].all()


@pytest.fixture
def threads():
    before = jd.get_num_threads()
    yield jd.set_num_threads
    jd.set_num_threads(before)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_any_number_of_threads_finds_the_same(threads, count):
    threads(count)
    assert_all_found(jd.solve(lattice(60)), 60)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"time_limit": 0}, "time_limit"),
        ({"time_limit": 0.2}, "time_limit"),
        ({"max_boxes": 777}, "box_limit"),
    ],
)
def test_a_limit_leaves_a_true_result(options, status):
    result = jd.solve(lattice(3000), **options)
    assert result.status == status and result.stats["boxes"] <= options.get("max_boxes", np.inf)
    assert_all_covered(result, 3000)


@pytest.mark.parametrize(
    "options", [{"time_limit": -1}, {"time_limit": "1"}, {"max_boxes": np.nan}]
)
def test_a_bad_limit_is_refused(options):
    with pytest.raises(jd.InputError, match=next(iter(options))):
        jd.solve(lattice(1), **options)


@pytest.mark.parametrize("how", ["signal", "exception", "return"])
def test_an_interruption_leaves_a_true_result(how):
    def progress(figures):
        if figures["boxes"] > 500:
            if how == "exception":
                raise KeyboardInterrupt
            return how == "return" or signal.raise_signal(signal.SIGINT)
        return None

    handler = signal.getsignal(signal.SIGINT)
    result = jd.solve(lattice(3000), progress=progress)
    assert result.status == "interrupted" and signal.getsignal(signal.SIGINT) is handler
    assert_all_covered(result, 3000)


def test_output_that_would_outgrow_memory_stops_the_search(monkeypatch):
    monkeypatch.setattr(search, "MAX_STORED_INTERVALS", 50_000)
    paving = jd.pave(jd.Problem([x, y], [[-2, 2]] * 2, [x * x + y * y <= 1]), 1e-12)
    assert paving.status == "box_limit" and paving.volume.contains(np.pi)
    assert len(paving.inner) + len(paving.boundary) + len(paving.pending) < 100_000


def test_progress_is_silent_in_a_pipe_unless_asked_for(capsys):
    jd.solve(lattice(3000), time_limit=1.2)
    assert capsys.readouterr() == ("", "")
    jd.solve(lattice(30), progress=True)
    assert "boxes" in capsys.readouterr().err


def test_a_checkpoint_resumes(tmp_path):
    path, runs = tmp_path / "run.jitdag", 1
    while (result := jd.solve(lattice(30), max_boxes=300, checkpoint=path)).status != "complete":
        runs += 1
    assert runs > 2 and result.stats["boxes"] > 600
    assert_all_found(result, 30)
    assert_all_found(jd.solve(lattice(30), max_boxes=0, checkpoint=path), 30)
    assert os.listdir(tmp_path) == [path.name]


def test_a_paving_resumes(tmp_path):
    disc = jd.Problem([x, y], [[-2, 2]] * 2, [x * x + y * y <= 1])
    assert jd.pave(disc, 1e-3, max_boxes=500, checkpoint=tmp_path / "p").status == "box_limit"
    resumed, unbroken = jd.pave(disc, 1e-3, checkpoint=tmp_path / "p"), jd.pave(disc, 1e-3)
    assert sorted(resumed.inner.lo.tolist()) == sorted(unbroken.inner.lo.tolist())


def test_files_of_version_1_still_open(tmp_path):
    path = tmp_path / "old"
    path.write_bytes((FIXTURES / "solve-v1.checkpoint").read_bytes())
    assert len(jd.solve(lattice(6), max_boxes=0, checkpoint=path).proved) > 0
    assert_all_found(jd.solve(lattice(6), checkpoint=path), 6)
    assert_all_found(jd.load(FIXTURES / "solve-v1.result"), 6)


def test_a_checkpoint_that_does_not_fit_is_refused_and_left_alone(tmp_path):
    path, good = tmp_path / "c", (FIXTURES / "solve-v1.checkpoint").read_bytes()
    attempts = [
        (good, lambda: jd.solve(lattice(7), checkpoint=path), "another problem"),
        (good, lambda: jd.solve(lattice(6), 1e-3, checkpoint=path), "other settings"),
        (good, lambda: jd.pave(lattice(6), 1e-8, checkpoint=path), "not of pave"),
        (good, lambda: jd.load(path), "not a result"),
        (good.replace(b"search 1\n", b"search 2\n"), None, "newer"),
        (good[:-40], None, "cut short"),
        (b"", None, "not a jitdag"),
        (pickle.dumps([1]), None, "not a jitdag"),
        ((FIXTURES / "solve-v1.result").read_bytes(), None, "not a checkpoint"),
    ]
    for content, call, cause in attempts:
        path.write_bytes(content)
        with pytest.raises(jd.InputError, match=cause):
            call() if call else jd.solve(lattice(6), checkpoint=path)
        assert path.read_bytes() == content
    with pytest.raises(jd.InputError, match="cannot be written"):
        jd.solve(lattice(6), checkpoint=tmp_path / "missing" / "c")


def test_every_mutation_of_a_file_is_refused(tmp_path):
    rng, path = random.Random(0), tmp_path / "c"
    good = (FIXTURES / "solve-v1.result").read_bytes()
    for _ in range(500):
        at, content = rng.randrange(rng.choice([300, len(good)])), bytearray(good)
        content[at : at + rng.choice([0, 1, 9])] = rng.randbytes(rng.choice([0, 1, 5]))
        if content != good:
            path.write_bytes(content)
            with pytest.raises(jd.InputError):
                jd.load(path)


def test_results_save_load_and_pickle(tmp_path):
    for result in (
        jd.solve(lattice(9), max_boxes=60),
        jd.pave(jd.Problem([x], [[0, np.inf]], [x * x >= 2]), 0.1),
    ):
        result.save(tmp_path / "r")
        for twin in (jd.load(tmp_path / "r"), pickle.loads(pickle.dumps(result))):
            assert repr(twin) == repr(result) and twin.stats == result.stats
            assert twin.variables[0] is x and (twin.pending == result.pending).all()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_killed_search_resumes(tmp_path):
    path, rng = tmp_path / "c", random.Random(1)
    jd.solve(lattice(60))  # fills the cache
    script = "import sys, jitdag as jd; from tests.search.test_control import lattice\n"
    script += "jd.search.run.driver.CHECKPOINT_SECONDS = (0.01, 0.01)\n"
    script += "print(flush=True); print(jd.solve(lattice(250), checkpoint=sys.argv[1]).status)"
    for number in (signal.SIGKILL, signal.SIGTERM, signal.SIGKILL):
        before = path.stat().st_mtime_ns if path.exists() else None
        with subprocess.Popen(
            [sys.executable, "-c", script, path], stdout=subprocess.PIPE, cwd=FIXTURES.parents[2]
        ) as child:
            while (
                child.poll() is None
                and (path.stat().st_mtime_ns if path.exists() else None) == before
            ):
                time.sleep(0.005)
            time.sleep(rng.uniform(0.05, 0.2))
            child.send_signal(number)
            said = child.stdout.read().split()
        assert number == signal.SIGKILL or said in ([b"interrupted"], [b"complete"])
    assert_all_found(jd.solve(lattice(250), checkpoint=path), 250)


def test_executors():
    with ThreadPoolExecutor(2) as pool:
        assert_all_found(jd.solve(lattice(100), executor=pool), 100)
        stopped = jd.solve(lattice(3000), max_boxes=5000, executor=pool)
        assert stopped.status == "box_limit" and stopped.stats["boxes"] == 5000
        assert_all_covered(stopped, 3000)
        assert_all_covered(jd.solve(lattice(3000), time_limit=0.3, executor=pool), 3000)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        disc = jd.Problem([x, y], [[-2, 2]] * 2, [x * x + y * y <= 1])
        assert len(jd.pave(disc, 1e-4, executor=pool).inner) == len(jd.pave(disc, 1e-4).inner)


def test_a_broken_executor_loses_nothing():
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.warns(RuntimeWarning, match="executor"):
        assert_all_found(jd.solve(lattice(5), executor=pool), 5)


def test_a_dask_cluster_that_loses_a_worker():
    distributed = pytest.importorskip("distributed")
    jd.solve(lattice(60))  # fills the cache
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(figures):
            if victims and figures["proved"]:
                os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

        assert_all_found(jd.solve(lattice(250), executor=client, progress=kill_one), 250)
        assert not victims
