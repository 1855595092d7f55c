"""Threads, forks and the cache on disk; what is compiled when; memory."""

import os
import shutil
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jitdag as jd
from jitdag.engine import cache
from tests.processes import output_of, run_python, start_python

MODEL = """
import jitdag as jd
x, y, z = jd.variables("x y z")
f, box = jd.Function((4*x - y*z) * (x*y + z), [x, y, z]), [[1, 2], [3, 4], [3, 4]]

def check(k=1):
    assert f.range(box) == jd.Interval(-144, -6)
    assert f.range(jd.grid(box, k)).hull().contains([-100, -9]).all()
"""
COUNTED = """
from numba.core import event
from jitdag.engine import native
compiled, compile_module = [], native.machine_code
native.machine_code = lambda text, **how: compiled.append(text) or compile_module(text, **how)
recorder = event.RecordingListener()
event.register("numba:run_pass", recorder)

def compilations():
    return len(compiled) + len(recorder.buffer)
"""


@pytest.fixture(scope="module")
def warm_cache(tmp_path_factory):
    """A cache that three processes have filled at the same time."""
    folder = tmp_path_factory.mktemp("cache")
    for process in [start_python(MODEL + "check()", JITDAG_CACHE_DIR=folder) for _ in range(3)]:
        output_of(process)
    return folder


def test_a_later_process_and_a_new_model_compile_nothing(warm_cache):
    new_model = """
check()
g = jd.Function([x**5 / (y - 0.1) + abs(z), jd.sqrt(x * z) - 7], [z, y, x])
for boxes in box, jd.grid(box, 3), jd.grid(box, 3)[::-2]:
    g.range(boxes, "mean-value"), g.gradient(boxes), g.slope(boxes, [1, 3, 3])
print(compilations())
"""
    assert run_python(COUNTED + MODEL + new_model, JITDAG_CACHE_DIR=warm_cache) == "0\n"
    assert not list(warm_cache.glob("*.partial"))


def test_importing_compiles_nothing_and_loads_no_optional_package(tmp_path):
    code = "import sys, jitdag; print(*sys.modules)"
    loaded = set(run_python(code, JITDAG_CACHE_DIR=tmp_path).split())
    assert not loaded & {"scipy.optimize", "scipy.sparse", "tqdm", "matplotlib", "sympy", "dask"}
    assert not list(tmp_path.iterdir())


def test_numbas_switch_for_debugging_leaves_our_kernels_compiled(tmp_path):
    code = MODEL + "check(); import numba; print(numba.njit(check) is check)"
    assert run_python(code, NUMBA_DISABLE_JIT=1, JITDAG_CACHE_DIR=tmp_path) == "True\n"


def test_a_damaged_cache_is_repaired(warm_cache, tmp_path):
    folder = shutil.copytree(warm_cache, tmp_path / "cache")
    entries = sorted(folder.iterdir())
    contents = [entry.read_bytes() for entry in entries]
    assert len(entries) >= 4
    entries[0].write_bytes(contents[1])
    entries[1].write_bytes(b"")
    entries[2].write_bytes(contents[2][:-100])
    for entry, content in zip(entries[3:], contents[3:], strict=True):
        entry.write_bytes(content[:200] + bytes([content[200] ^ 1]) + content[201:])
    code = COUNTED + MODEL + "check(); print(compilations() > 0)"
    assert [run_python(code, JITDAG_CACHE_DIR=folder) for _ in range(2)] == ["True\n", "False\n"]


def test_with_nowhere_to_write_nothing_is_cached(tmp_path):
    (tmp_path / "file").touch()
    assert run_python(MODEL + "check()", JITDAG_CACHE_DIR=tmp_path / "file" / "cache") == ""


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX owners")
def test_without_a_home_the_cache_is_a_private_temporary_folder(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.delenv("JITDAG_CACHE_DIR", raising=False)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    cache.store("entry", b"code")
    assert cache.load("entry") == b"code"
    (tmp_path / f"jitdag-{os.getuid()}").chmod(0o777)
    assert cache.load("entry") is None


def test_threads_that_start_on_a_cold_cache(tmp_path):
    code = """
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(6) as pool:
    print(len(list(pool.map(check, [1, 50, 2, 50, 3, 50]))))
"""
    assert run_python(MODEL + code, JITDAG_CACHE_DIR=tmp_path, JITDAG_NUM_THREADS=2) == "6\n"


def test_one_problem_from_many_threads(two_threads):
    x = jd.variables("x", 3)
    problem = jd.Problem(x, [[-2, 2]] * 3, [x[k] ** 2 + x[k] * x[k - 1] == 1 for k in range(3)])

    def work(k):
        return problem.contract(jd.grid(problem.bounds, 10 + k), method="newton").boxes

    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(work, range(6)))
    assert all((found == work(k)).all() for k, found in enumerate(results))


def test_one_function_from_many_threads(two_threads):
    def model():
        x = jd.variables("shared", 4)
        return jd.Function(sum(jd.exp(x[k] * x[k - 1]) / (k + 0.1) for k in range(4)), x)

    def work(f, k):
        boxes = jd.grid([[0, 1 + k]] * 4, 12)
        return f.range(boxes, "slope"), f.gradient(boxes)

    shared, start, interval = model(), threading.Barrier(8), sys.getswitchinterval()

    def together(k):
        start.wait()
        assert model().exprs[0] is shared.exprs[0]
        return work(shared, k)

    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            results = list(pool.map(together, range(8)))
    finally:
        sys.setswitchinterval(interval)
    for k, found in enumerate(results):
        assert all((a == b).all() for a, b in zip(found, work(model(), k), strict=True))


FORK = """
import os, signal

def child_status():
    if not (pid := os.fork()):
        signal.alarm(60)
        check(60)
        assert jd.exp(jd.Interval(0)) == jd.Interval(1)
        os._exit(0)
    return os.waitpid(pid, 0)[1]
"""
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")


@needs_fork
def test_after_a_fork():
    code = "check(60); print(child_status()); check(60)"
    assert run_python(MODEL + FORK + code, JITDAG_NUM_THREADS=2) == "0\n"


@needs_fork
def test_a_fork_while_another_thread_compiles(tmp_path):
    code = """
import threading, time
threading.Thread(target=check).start()
while not recorder.buffer:
    time.sleep(0.001)
print(child_status())
"""
    assert run_python(COUNTED + MODEL + FORK + code, JITDAG_CACHE_DIR=tmp_path) == "0\n"


def test_a_thread_that_outlives_the_main_one():
    code = """
import threading
def later():
    threading.main_thread().join()
    check(60)
    print("done")
check()
threading.Thread(target=later).start()
"""
    assert run_python(MODEL + code, JITDAG_NUM_THREADS=2) == "done\n"


@pytest.mark.parametrize("threads", ["0", "two", "-1"])
def test_a_bad_thread_count_in_the_environment_is_named(threads, monkeypatch):
    monkeypatch.setattr("jitdag.engine.threads._count", None)
    monkeypatch.setenv("JITDAG_NUM_THREADS", threads)
    with pytest.raises(jd.InputError, match="JITDAG_NUM_THREADS"):
        jd.get_num_threads()


@pytest.mark.parametrize("method", ["range", "gradient", "slope"])
@pytest.mark.parametrize("form", ["interval", "array", "strided", "with an empty box"])
def test_memory_beyond_inputs_and_outputs_does_not_grow_with_the_batch(method, form):
    x = jd.variables("x", 3)
    call = getattr(jd.Function(jd.sqrt(x[0] * x[1]) * (x[1] + x[2]), x), method)
    boxes = np.tile([1.0, 2.0], (1_000_000, 3, 1))
    if form == "with an empty box":
        boxes[5, 0] = np.inf, -np.inf
    elif form == "strided":
        boxes = boxes[::2]
    elif form == "interval":
        boxes = jd.Interval(boxes[..., 0], boxes[..., 1])
    call(boxes[:1])
    tracemalloc.start()
    try:
        result = call(boxes)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0 <= peak - 16 * result.size < 2_000_000
