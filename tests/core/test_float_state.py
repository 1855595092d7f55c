"""Whatever floating-point mode the caller has set, results are the same and the mode is kept."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from jitdag.engine import fpstate, target
from tests.processes import run_python

if target.IS_X86:  # MXCSR, whose six lowest bits only record exceptions
    MODES = {"down": 0x3F80, "up": 0x5F80, "zero": 0x7F80, "ftz": 0x9F80, "daz": 0x1FC0}
    MODES["up, ftz and daz"], FLAGS = 0xDFC0, 0x3F
else:  # FPCR
    MODES, FLAGS = {"up": 1 << 22, "down": 2 << 22, "zero": 3 << 22, "ftz": 1 << 24}, 0
pytestmark = pytest.mark.skipif(not (target.IS_X86 or target.IS_ARM), reason="unknown CPU")
every_mode = pytest.mark.parametrize("mode", MODES.values(), ids=MODES)

x, y = jd.variables("x y")
TINY, THIRD = 5e-324, Fraction(1, 3)
SMALL, SUBNORMAL = jd.Interval(0, 3 * TINY), Fraction(7, 10**320)
SINGLES = np.array([1e-40, 0.1], np.float32)
BOXES = np.array([[[TINY, 0.1], [-0.3, 1e-310]], [[0.7, 1.9], [1e-160, 3e-160]]])
MANY = np.resize(BOXES, (60_000, 2, 2))
PICKLED = pickle.dumps([x + TINY, x + 2 * TINY, jd.const(TINY), jd.const(0), SMALL])


def model():
    exprs = [x * y + x / 3, y * y, jd.exp(x) * jd.sin(y) - jd.log(x), x**1.7, x * TINY + TINY]
    return jd.Function(exprs, [x, y])


def problem():
    return jd.Problem([x, y], BOXES[0], [x * 3 + y <= SUBNORMAL, jd.exp(y) >= 0.9])


def enclosed(expr):
    return jd.Function(expr, [x]).range([[0, 0]])


CALLS = {
    "range": lambda: [model().range(BOXES, method) for method in ("natural", "slope")],
    "threads": lambda: model().range(MANY)[::9999],
    "derivatives": lambda: [model().gradient(BOXES), model().slope(BOXES, BOXES[..., 0])],
    "continuous": lambda: model().continuous(BOXES),
    "points": lambda: [model()(BOXES[..., 1]), model().gradient_at(BOXES[..., 1])],
    "constants": lambda: enclosed([jd.const(c) for c in ("0.1", "3e-320", THIRD, TINY, 2**53 + 1)]),
    "folding": lambda: enclosed([jd.const(TINY) * 3, jd.const(0.1) + 0.2, jd.exp(jd.const(-740))]),
    "interval constants": lambda: enclosed([x + SMALL, jd.maximum(SMALL, x), jd.const(0, TINY)]),
    "comparisons": lambda: enclosed(
        [jd.where(x < TINY, 1, 0), jd.where(jd.const(TINY) <= 0, 1, x)]
    ),
    "constraints": lambda: [(c.outer, c.inner) for c in (x < SUBNORMAL, jd.within(x, 0, TINY))],
    "intervals": lambda: [jd.Interval("1e-320"), jd.Interval(SINGLES), SMALL / 2, SMALL**2],
    "queries": lambda: [SMALL.mid, SMALL.width, SMALL.hull(), -TINY in SMALL, SMALL == -SMALL],
    "contraction": lambda: [
        problem().contract(method=method).boxes for method in ("fbpd", "shave")
    ],
    "tightened": lambda: problem().contract(max_rounds=1).slope(x * y),
    "parsing": lambda: enclosed([jd.parse(text) for text in ("x + 3e-320", "0.1*3 + 2^-1070")]),
    "sums": lambda: jd.Interval(BOXES).sum(axis=0),
    "grid": lambda: jd.grid(BOXES[0], 7),
    "printing": lambda: [repr(thing) for thing in (jd.Interval(BOXES), model(), problem())],
    "listing": lambda: [model().code_list(), str(model().tables), repr(x <= TINY)],
    "pickles": lambda: enclosed(pickle.loads(PICKLED)),
}


def exactly(result):
    if isinstance(result, jd.Interval):
        return exactly([result.lo, result.hi])
    if isinstance(result, list):
        return [exactly(part) for part in result]
    return np.asarray(result).tolist()


@contextmanager
def mode_set(mode):
    swap = fpstate.swap_mode()
    saved = swap(mode)
    try:
        yield
    finally:
        left = swap(saved)
    assert left | FLAGS == mode | FLAGS


@every_mode
@pytest.mark.parametrize("name", CALLS)
def test_results_do_not_depend_on_the_mode(name, mode, two_threads):
    with mode_set(mode):
        assert not fpstate.is_standard()
        found = CALLS[name]()
    found = exactly(found)
    assert found == exactly(CALLS[name]())
    assert fpstate.is_standard()


@every_mode
def test_errors_are_found_and_restore_the_mode(mode):
    reversed_box = [[2 * TINY, TINY], [0, 1]]
    with mode_set(mode):
        for call in model().range, lambda box: jd.grid(box, 1), lambda box: jd.Interval(*box[0]):
            with pytest.raises(jd.InputError):
                call(reversed_box)


@every_mode
def test_each_thread_keeps_its_own_mode(mode, two_threads):
    def in_mode():
        with mode_set(mode):
            return CALLS["threads"]()

    with ThreadPoolExecutor(1) as pool:
        found, expected = pool.submit(in_mode), CALLS["threads"]()
        assert exactly(found.result()) == exactly(expected) and fpstate.is_standard()
        assert pool.submit(fpstate.is_standard).result()


BEFORE_IMPORT = """
import ctypes, ctypes.util, pickle, sys
import numpy, pytest
libm, state = ctypes.CDLL(ctypes.util.find_library("m")), (ctypes.c_uint32 * 8)()

def swap(mode):
    libm.fegetenv(state)
    old, state[7] = state[7], mode
    libm.fesetenv(state)
    return old

mode = int(sys.argv[1])
standard = swap(mode)
import jitdag
assert swap(standard) | 63 == mode | 63
from tests.core.test_float_state import CALLS, exactly
swap(mode)
results = [call() for call in CALLS.values()]
assert swap(standard) | 63 == mode | 63
print(repr(exactly(results)))
"""


@pytest.mark.skipif(not target.TRIPLE.startswith("x86_64-unknown-linux"), reason="needs its fenv_t")
@pytest.mark.parametrize(("name", "cold"), [("down", False), ("up, ftz and daz", True)])
def test_a_mode_set_before_the_import_and_the_first_compilation(name, cold, tmp_path):
    environment = {"JITDAG_CACHE_DIR": tmp_path} if cold else {}
    printed = run_python(BEFORE_IMPORT, MODES[name], **environment)
    assert printed.strip() == repr(exactly([call() for call in CALLS.values()]))
