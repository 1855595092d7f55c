"""Many problems at once beside loops over SciPy, and proved fits beside `curve_fit`.

`python -m asv_bench.benchmarks.many` prints the CPU times on one thread. With `JITDAG_RELEASE` set to
a folder that holds release 0.1.0, the loop over the arm's targets is that release's.
"""

import json
import math
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np

import jitdag as jd

from .linear_algebra import best_in_turns

#: Run in a process of its own, which may have another version. It prints the seconds for a target.
_ARM_LOOP = """
import json, sys, time
import jitdag as jd
jd.set_num_threads(1)
a, b = jd.variables("a b")
def poses(x, y):
    hand = [jd.cos(a) + 0.7 * jd.cos(a + b) == x, jd.sin(a) + 0.7 * jd.sin(a + b) == y]
    return jd.solve(jd.Problem([a, b], [[-jd.pi, jd.pi]] * 2, hand))
targets = json.load(sys.stdin)
for target in targets[:20]:
    poses(*target)
start = time.process_time()
for target in targets:
    poses(*target)
print((time.process_time() - start) / len(targets))
"""


def kepler(count=10_000):
    from scipy.optimize import brentq

    values = np.random.default_rng(0).uniform([0, 0], [0.95, 2 * math.pi], (count, 2))

    def ours():
        anomaly, e, m = jd.variables("E e M")
        equation = anomaly - e * jd.sin(anomaly) == m
        many = jd.solve_many(jd.Problem([anomaly], [[0, 7]], [equation], parameters=[e, m]), values)
        assert len(many.proved) == count

    def residual(anomaly, e, m):
        return anomaly - e * math.sin(anomaly) - m

    return ours, lambda: [brentq(residual, 0, 7, tuple(row)) for row in values.tolist()]


def waves(count=2000):
    from scipy.optimize import minimize_scalar

    values = np.random.default_rng(0).uniform([1, -2], [5, 2], (count, 2))

    def ours():
        x, a, b = jd.variables("x a b")
        height = jd.sin(a * x) + 0.1 * (x - b) ** 2
        many = jd.optimize_many(jd.Problem([x], [[-10, 10]], (), height, parameters=[a, b]), values)
        assert (many.status == "optimal").all()

    def height(x, a, b):
        return math.sin(a * x) + 0.1 * (x - b) ** 2

    return ours, lambda: [
        minimize_scalar(height, bounds=(-10, 10), args=tuple(row)) for row in values.tolist()
    ]


def arm_seconds(count=10_000, sampled=200):
    """Ours, and a loop over `solve`, which is timed on a sample of the targets."""
    radius, angle = np.random.default_rng(0).uniform([0.35, -3], [1.65, 3], (count, 2)).T
    targets = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])

    def ours():
        a, b, x, y = jd.variables("a b x y")
        hand = [jd.cos(a) + 0.7 * jd.cos(a + b) == x, jd.sin(a) + 0.7 * jd.sin(a + b) == y]
        arm = jd.Problem([a, b], [[-jd.pi, jd.pi]] * 2, hand, parameters=[x, y])
        assert len(jd.solve_many(arm, targets).proved) == 2 * count

    folder = os.environ.get("JITDAG_RELEASE") or str(Path(jd.__file__).parents[1])
    loop = subprocess.check_output(
        [sys.executable, "-c", _ARM_LOOP],
        input=json.dumps(targets[:sampled].tolist()).encode(),
        cwd=folder,
        env=os.environ | {"PYTHONPATH": folder},
    )
    return best_in_turns(ours, rounds=3)[0], count * float(loop)


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


def damped_sine(t, a, b, w, phase, c):
    return a * np.exp(-b * t) * np.sin(w * t + phase) + c


_SINE_BOUNDS = [[0, 10], [0, 2], [0.1, 20], [-math.pi, math.pi], [-5, 5]]
#: The model, the true parameters, the bounds and the noise.
LARGE_FITS = {
    "decay": (decay, [2.5, 1.3, 0.5], [[-10, 10], [0, 10], [-10, 10]], 0.2),
    "damped sine": (damped_sine, [2, 0.3, 5, 0.7, 0.5], _SINE_BOUNDS, 0.1),
    "noisy damped sine": (damped_sine, [2, 0.3, 5, 0.7, 0.5], _SINE_BOUNDS, 0.5),
}


def nist_model(case):
    names = ["x", *(f"b{k + 1}" for k in range(len(case["bounds"])))]
    expr = jd.parse(case["model"].replace("arctan", "atan"))
    on_floats = jd.Function(expr, names)

    def model(x, *parameters):
        if isinstance(parameters[0], jd.Expr):
            return [jd.substitute(expr, dict(zip(names, [v, *parameters], strict=True))) for v in x]
        return on_floats(np.column_stack(np.broadcast_arrays(x, *parameters)))

    return model


def fit_cases():
    """By name: the model, x, y and the bounds."""
    cases, t = {}, np.linspace(0, 10, 10_000)
    for name, (model, truth, bounds, noise) in LARGE_FITS.items():
        y = model(t, *truth) + noise * np.random.default_rng(0).normal(size=len(t))
        cases[name] = model, t, y, bounds
    path = Path(os.environ.get("JITDAG_DATA", "missing")) / "nist" / "fits.jsonl"
    for case in map(json.loads, path.read_text().splitlines() if path.exists() else ()):
        cases[case["name"]] = nist_model(case), np.array(case["x"]), case["y"], case["bounds"]
    return cases


def local_fit(model, x, y, bounds):
    """The sum of squares that `curve_fit` reaches from the middle of the bounds."""
    from scipy.optimize import curve_fit

    try:
        found = curve_fit(model, x, y, np.mean(bounds, axis=1), bounds=np.transpose(bounds))[0]
    except RuntimeError:
        return math.nan
    return float(((model(x, *found) - y) ** 2).sum())


class Many:
    """Each figure is how many times as fast as the loop."""

    params, param_names, timeout = (["kepler", "arm", "waves"],), ("problem",), 300

    def setup(self, name):
        jd.set_num_threads(1)

    def seconds(self, name):
        return arm_seconds() if name == "arm" else best_in_turns(*globals()[name](), rounds=5)

    def track_speedup(self, name):
        ours, loop = self.seconds(name)
        return loop / ours


class Fits:
    params, param_names = (list(LARGE_FITS),), ("model",)
    number, repeat, timeout = 1, 1, 120

    def setup(self, name):
        jd.set_num_threads(1)
        self.case = fit_cases()[name]
        jd.fit(*self.case, max_boxes=20)  # loads the compiled code

    def time_fit(self, name):
        assert jd.fit(*self.case).status == "optimal"

    def time_curve_fit(self, name):
        local_fit(*self.case)


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    jd.set_num_threads(1)
    for name in Many.params[0]:
        ours, loop = Many().seconds(name)
        print(f"{name}: {ours:.3f} s, the loop {loop:.3f} s: {loop / ours:.1f} times as fast")
    for make, count in ((kepler, 10_000), (waves, 2000)):
        calls = make(count)[0], make(10 * count)[0]
        (few, more), (small, large) = best_in_turns(*calls, rounds=3), map(peak_megabytes, calls)
        print(
            f"{make.__name__}, 10 times the rows: time {more / few:.1f}, memory {large / small:.1f}"
        )
    for name, case in fit_cases().items():
        jd.fit(*case, max_boxes=20)
        found = []
        calls = (
            lambda: found.append(jd.fit(*case, time_limit=10)),  # noqa: B023
            lambda: found.append(local_fit(*case)),  # noqa: B023
        )
        (ours, peer), (best, local) = best_in_turns(*calls, rounds=1), found
        print(
            f"{name}: {best.status} in {ours:.2f} s, {best.stats['boxes']:,} boxes, "
            f"{float(best.value.hi):.7g}; curve_fit {peer:.3f} s, {local:.7g}"
        )


if __name__ == "__main__":
    main()
