"""Higher derivatives and estimators, on one thread.

`python -m asv_bench.benchmarks.higher` prints each one's cost in gradients, and how sparse Hessians
scale.
"""

import time

import numpy as np

import jitdag as jd

from .workloads import WORKLOADS, rosenbrock

BOXES = 20_000
#: Each takes a function, boxes and a direction.
CALLS = {
    "gradient": lambda f, boxes, v: f.gradient(boxes),
    "forward gradient": lambda f, boxes, v: f.gradient(boxes, "forward"),
    "Hessian product": lambda f, boxes, v: f.hessian(boxes, along=v),
    "Hessian": lambda f, boxes, v: f.hessian(boxes),
    "second-order slope": lambda f, boxes, v: f.slope2(boxes),
    "third-order product": lambda f, boxes, v: f.third(boxes, v, v),
    "Taylor, order 8": lambda f, boxes, v: f.taylor(boxes, 8, along=v),
    "linear bounds": lambda f, boxes, v: f.linear_bounds(boxes),
    "quadratic bounds": lambda f, boxes, v: f.quadratic_bounds(boxes),
}


def call(workload, name):
    jd.set_num_threads(1)
    workload = WORKLOADS[workload]
    x, boxes = jd.variables("x", workload.n), jd.Interval(*workload.bounds(BOXES))
    f = jd.Function(workload.formula(x, jd), x)
    directions = np.random.default_rng(1).normal(size=boxes.shape)
    return lambda: CALLS[name](f, boxes, directions)


def sparse_hessian(n, count):
    """Of a chained Rosenbrock function. With `count = 0`, building the program is timed too."""
    jd.set_num_threads(1)
    x = jd.variables("x", n)
    expr = rosenbrock(x, jd)
    centres = np.random.default_rng(0).uniform(-2, 2, (max(count, 1), n))
    f, boxes = jd.Function(expr, x), jd.Interval(centres - 0.04, centres + 0.04)
    return lambda: (f if count else jd.Function(expr, x)).hessian(boxes, sparse=True)


class Derivatives:
    params = (list(WORKLOADS), list(CALLS))
    param_names = ("workload", "call")

    def setup(self, workload, name):
        self.run = call(workload, name)
        self.run()

    def time_call(self, workload, name):
        self.run()


class SparseHessian:
    params = ([100, 1000], [0, 1, 64, 1000])
    param_names = ("variables", "boxes")

    def setup(self, n, count):
        self.run = sparse_hessian(n, count)
        self.run()

    def time_hessian(self, n, count):
        self.run()


def best_seconds(runs, rounds=7, seconds=0.02):
    """The CPU time of each run after its first, in the best of some rounds. They take turns."""
    best = [float("inf")] * len(runs)
    for run in runs:
        run()
    for _ in range(rounds):
        for k, run in enumerate(runs):
            start, calls = time.process_time(), 0
            while (spent := time.process_time() - start) < seconds or not calls:
                run()
                calls += 1
            best[k] = min(best[k], spent / calls)
    return best


def main():
    times = np.array([best_seconds([call(w, name) for name in CALLS]) for w in WORKLOADS]).T
    print(f"| | {' | '.join(WORKLOADS)} |\n|{'---|' * (1 + len(WORKLOADS))}")
    print(f"| gradient, ns a box | {' | '.join(f'{t / BOXES * 1e9:.0f}' for t in times[0])} |")
    for name, row in list(zip(CALLS, times / times[0], strict=True))[1:]:
        print(f"| {name} | {' | '.join(f'{ratio:.1f}' for ratio in row)} |")
    print("\n| sparse Hessian, ms | 100 variables | 1,000 variables | ratio |\n|---|---|---|---|")
    for count in SparseHessian.params[1]:
        small, large = best_seconds([sparse_hessian(n, count) for n in SparseHessian.params[0]])
        label = f"batch of {count:,}" if count else "first call"
        print(f"| {label} | {small * 1e3:.3g} | {large * 1e3:.3g} | {large / small:.1f} |")


if __name__ == "__main__":
    main()
