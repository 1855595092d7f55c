"""Each elementary function alone on narrow intervals, beside crival's, on one thread; and each
special function on points, beside SciPy's plain floats and Arb's balls.

`python -m asv_bench.benchmarks.elementary` prints the first table, and with `special` the second.
"""

import operator
import sys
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
#: The spans again, the function of `scipy.special` or NumPy, and that of Arb's balls.
SPECIAL = {
    "erf": ((_ANY,), "erf", operator.methodcaller("erf")),
    "erfc": ((_ANY,), "erfc", operator.methodcaller("erfc")),
    "ndtr": ((_ANY,), "ndtr", lambda x: (x * -(0.5**0.5)).erfc() / 2),
    "gamma": ((_POSITIVE,), "gamma", operator.methodcaller("gamma")),
    "gamma, both signs": ((_ANY,), "gamma", operator.methodcaller("gamma")),
    "lgamma": ((_POSITIVE,), "gammaln", operator.methodcaller("lgamma")),
    "lgamma, both signs": ((_ANY,), "gammaln", lambda x: abs(x.gamma()).log()),
    "xlogy": ((_ANY, _POSITIVE), "xlogy", lambda x, y: x * y.log()),
    "sinc": ((_ANY,), "sinc", operator.methodcaller("sinc_pi")),
    "logaddexp": ((_ANY, _ANY), "logaddexp", lambda x, y: (x.exp() + y.exp()).log()),
}
LIBRARIES = ["jitdag", "scipy", "arb"]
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


def special_call(library, name):
    """The function of one of `LIBRARIES` on points, with its arguments built. Arb has 53 bits."""
    spans, by_scipy, by_arb = SPECIAL[name]
    random = np.random.default_rng(0)
    arguments = [random.uniform(*span, BATCH) for span in spans]
    if library == "arb":
        from flint import arb

        balls = [list(map(arb, points.tolist())) for points in arguments]
        return lambda: list(map(by_arb, *balls))
    if library == "scipy":
        import scipy.special

        function = getattr(scipy.special, by_scipy, None) or getattr(np, by_scipy)
    else:
        jd.set_num_threads(1)
        function, arguments = getattr(jd, name.partition(",")[0]), list(map(jd.Interval, arguments))
    function(*arguments)
    return lambda: function(*arguments)


class Special:
    params = (list(SPECIAL), LIBRARIES)
    param_names = ("function", "library")

    def setup(self, name, library):
        try:
            self.run = special_call(library, name)
        except ImportError:
            raise NotImplementedError(f"{library} is not installed") from None

    def time_points(self, name, library):
        self.run()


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


def compare(runs, rounds=10):
    """The ns an interval of each run: the best of rounds in turn."""
    times = [[_nanoseconds(run) for run in runs] for _ in range(rounds)]
    return map(min, zip(*times, strict=True))


if __name__ == "__main__" and sys.argv[1:] == ["special"]:
    print(f"{'ns a point':<20}{'jitdag':>8}{'SciPy':>8}{'Arb':>8}{'/ SciPy':>9}{'Arb /':>8}")
    for name in SPECIAL:
        ours, floats, balls = compare([special_call(library, name) for library in LIBRARIES])
        print(
            f"{name:<20}{ours:8.1f}{floats:8.1f}{balls:8.0f}{ours / floats:9.2f}{balls / ours:8.0f}"
        )
elif __name__ == "__main__":
    print(f"{'ns an interval':<16}{'jitdag':>8}{'crival':>8}{'ratio':>8}")
    for name in ARGUMENTS:
        ours, theirs = compare([call("jitdag", name), call("crival", name)])
        print(f"{name:<16}{ours:8.1f}{theirs:8.1f}{theirs / ours:8.1f}")
