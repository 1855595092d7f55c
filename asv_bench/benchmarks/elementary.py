"""Each elementary function alone on narrow intervals, beside crival's, on one thread.

`python -m asv_bench.benchmarks.elementary` prints the table.
"""

import operator
import time

import numpy as np

import jitdag as jd

#: The span that the intervals are drawn from, for each argument.
_ANY, _POSITIVE, _UNIT = (-5.0, 5.0), (0.1, 10.0), (-0.99, 0.99)
ARGUMENTS = {
    **dict.fromkeys(["exp", "exp2", "exp10", "expm1"], (_ANY,)),
    **dict.fromkeys(["log", "log2", "log10", "log1p"], (_POSITIVE,)),
    **dict.fromkeys(["sin", "cos", "tan", "atan"], (_ANY,)),
    **dict.fromkeys(["asin", "acos", "atanh"], (_UNIT,)),
    **dict.fromkeys(["sinh", "cosh", "tanh", "asinh", "cbrt"], (_ANY,)),
    "acosh": ((1.0, 10.0),),
    "hypot": (_ANY, _ANY),
    "atan2": (_ANY, _ANY),
    "pow": (_POSITIVE, _ANY),
}
#: Intervals a call: crival's best case, as its arrays stay in the cache.
BATCH = 8192
WIDTH = 1e-4


def call(library, name):
    """The function of "jitdag" or "crival", with its arguments built."""
    if library == "jitdag":
        jd.set_num_threads(1)
        module, function = jd, operator.pow if name == "pow" else getattr(jd, name)
    else:
        import ival

        module, function = ival, getattr(ival, name)
    random = np.random.default_rng(0)
    lows = [random.uniform(*span, BATCH) for span in ARGUMENTS[name]]
    arguments = [module.Interval(lo, lo + WIDTH) for lo in lows]
    function(*arguments)
    return lambda: function(*arguments)


class Elementary:
    params = (list(ARGUMENTS), ["jitdag", "crival"])
    param_names = ("function", "library")

    def setup(self, name, library):
        try:
            self.run = call(library, name)
        except ImportError:
            raise NotImplementedError("crival is not installed") from None

    def time_range(self, name, library):
        self.run()


def _nanoseconds(run, seconds=0.01):
    """CPU time an interval."""
    start, calls = time.process_time(), 0
    while (spent := time.process_time() - start) < seconds:
        run()
        calls += 1
    return spent / calls / BATCH * 1e9


def compare(rounds=10):
    """Rows of the function's name, our ns an interval and crival's: the best of rounds in turn."""
    rows = []
    for name in ARGUMENTS:
        runs = call("jitdag", name), call("crival", name)
        times = [[_nanoseconds(run) for run in runs] for _ in range(rounds)]
        rows.append((name, *map(min, zip(*times, strict=True))))
    return rows


if __name__ == "__main__":
    print(f"{'ns an interval':<16}{'jitdag':>8}{'crival':>8}{'ratio':>8}")
    for name, ours, theirs in compare():
        print(f"{name:<16}{ours:8.1f}{theirs:8.1f}{theirs / ours:8.1f}")
