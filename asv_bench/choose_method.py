"""Draw `docs/images/methods.png`: how tight each range method and estimator is, and what it costs.

Run `python -m asv_bench.choose_method` from the repository's root. It also prints the costs.
"""

import itertools
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jitdag as jd

from .benchmarks.higher import BOXES, best_seconds
from .benchmarks.workloads import WORKLOADS

WORKLOAD = WORKLOADS["goldstein"]
RADII = np.logspace(-4, 0, 13)
RANGES = ["natural", "monotonic", "mean-value", "slope", "hessian", "slope2", "third", "best"]
LINEAR, QUADRATIC = ["slope", "recursive", "thin"], ["hessian", "slope2", "direct"]
#: The true range and the gaps are taken on this grid of a box, in units of its radius.
STEPS = np.array(list(itertools.product(np.linspace(-1, 1, 41), repeat=WORKLOAD.n)))


def gap(bounds, radius):
    """The greatest distance between the two estimators on each box."""
    d, lower, upper = radius * STEPS, bounds.lower, bounds.upper
    gaps = (upper.constant - lower.constant)[:, None] + (upper.linear - lower.linear) @ d.T
    if lower.quadratic is not None:
        gaps += np.einsum("si,bij,sj->bs", d, upper.quadratic - lower.quadratic, d)
    return gaps.max(axis=1)


def tightness(f, calls):
    """For each call and radius, the mean over boxes of the excess width or the gap."""
    centres, curves = WORKLOAD.centres(400), {name: [] for name in calls}
    for radius in RADII:
        boxes = jd.Interval(centres - radius, centres + radius)
        width = np.ptp(f(centres[:, None] + radius * STEPS), axis=1)
        for name, call in calls.items():
            found = call(boxes)
            error = found.width - width if isinstance(found, jd.Interval) else gap(found, radius)
            curves[name].append(error.mean())
    return curves


def main():
    jd.set_num_threads(1)
    x = jd.variables("x", WORKLOAD.n)
    f = jd.Function(WORKLOAD.formula(x, jd), x)
    ranges = {m: partial(f.range, method=m) for m in RANGES}
    estimators = {f"linear, {m}": partial(f.linear_bounds, method=m) for m in LINEAR}
    estimators |= {f"quadratic, {m}": partial(f.quadratic_bounds, method=m) for m in QUADRATIC}
    boxes = jd.Interval(*WORKLOAD.bounds(BOXES))
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    panels = (("range: mean excess width", ranges), ("estimators: mean gap", estimators))
    for axes, (title, calls) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        costs = best_seconds([partial(call, boxes) for call in calls.values()])
        curves = tightness(f, calls).items()
        for (name, curve), cost, marker in zip(curves, costs, "osv^<>D*", strict=False):
            label = f"{name}: {cost / BOXES * 1e9:.0f} ns a box"
            axes.loglog(RADII, curve, marker=marker, markersize=4, linewidth=1.2, label=label)
            print(label)
        axes.set(title=title, xlabel="radius of the box", ylim=(1e-7, 1e10))
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right", fontsize=9)
    figure.savefig(Path(__file__).parent.parent / "docs/images/methods.png", dpi=90)


if __name__ == "__main__":
    main()
