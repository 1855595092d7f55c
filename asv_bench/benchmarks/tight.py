"""Tight bounds beside their peers: `tight_range` and a loop over `optimize`; `"linear"` and CROWN.

`python -m asv_bench.benchmarks.tight` prints the tables of the manual.
"""

import numpy as np

import jitdag as jd

from .integrals import seconds
from .networks import crown, random_layers, traced

BOXES = 2000
FUNCTIONS = {
    "waves": lambda x, y: jd.sin(3 * x) * jd.cos(2 * y) + x * y / 4,
    "six-hump camel": lambda x, y: (
        (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2
    ),
    "bump": lambda x, y: x * jd.exp(-(x**2) - y**2),
}
NETWORKS = {
    "-".join(map(str, sizes)): sizes
    for sizes in [(784, 100, 10), (10, 50, 50, 5), (4, 30, 30, 30, 2)]
}


def random_boxes(count, n, radii):
    rng = np.random.default_rng(0)
    centres, radii = rng.uniform(-2, 2, (count, n)), rng.uniform(*radii, (count, n))
    return jd.Interval(centres - radii, centres + radii)


class TightRanges:
    params, param_names, timeout = list(FUNCTIONS), ["function"], 600

    def setup(self, name):
        jd.set_num_threads(1)
        self.xy = jd.variables("x y")
        self.expr, self.boxes = FUNCTIONS[name](*self.xy), random_boxes(BOXES, 2, (0.05, 1))

    def time_tight_range(self, name):
        """From the expression, so with the writing of tables."""
        jd.Function(self.expr, self.xy).tight_range(self.boxes)

    def time_optimize_on_a_fortieth(self, name):
        for box in self.boxes[::40]:
            for goal in ("minimize", "maximize"):
                jd.optimize(jd.Problem(self.xy, box, **{goal: self.expr}), rtol=1e-6, atol=1e-9)


class Networks:
    params, param_names = list(NETWORKS), ["layers"]

    def setup(self, name):
        jd.set_num_threads(1)
        self.layers = random_layers(np.random.default_rng(0), NETWORKS[name])
        self.f, self.boxes = traced(self.layers), random_boxes(100, NETWORKS[name][0], (0.01, 0.2))
        self.f.range(self.boxes, "linear")

    def time_linear_range(self, name):
        return self.f.range(self.boxes, "linear").width

    def time_tightened_bounds(self, name):
        self.f.linear_bounds(self.boxes, method="tightened")

    def time_float_crown(self, name):
        return np.array([np.ptp(crown(self.layers, box.lo, box.hi), axis=0) for box in self.boxes])

    def track_width_over_crown(self, name):
        return float(np.mean(self.time_linear_range(name) / self.time_float_crown(name)))


def best_seconds(method, name):
    return min(seconds(lambda: method(name)) for _ in range(3))


def main():
    print("| function | `tight_range`, s | loop over `optimize`, s | ratio |\n|---|---|---|---|")
    for name in FUNCTIONS:
        (case := TightRanges()).setup(name)
        ours = best_seconds(case.time_tight_range, name)
        loop = 40 * best_seconds(case.time_optimize_on_a_fortieth, name)
        print(f"| {name} | {ours:.3f} | {loop:.0f} | {loop / ours:.0f} |")
    print('\n| layers | `"linear"`, ms a box | `"tightened"` | float CROWN | width over CROWN\'s |')
    print("|---|---|---|---|---|")
    for name in NETWORKS:
        (net := Networks()).setup(name)
        calls = net.time_linear_range, net.time_tightened_bounds, net.time_float_crown
        times = " | ".join(f"{10 * best_seconds(call, name):.2f}" for call in calls)
        print(f"| {name} | {times} | {net.track_width_over_crown(name):.2f} |")


if __name__ == "__main__":
    main()
