"""How the time of `optimize` grows with the size of a sparse convex model.

Run it as `python -m asv_bench.convex_table` from the repository's root.
"""

import argparse
import time

import numpy as np

import jitdag as jd

from .optimize_table import print_row


def chain(n):
    """A smooth path near noisy targets, inside discs, with a budget."""
    x, targets = jd.variables("x", n), np.random.default_rng(0).uniform(-2, 2, n)
    goal = sum((x[k] - targets[k]) ** 2 + jd.exp(x[k] - x[k - 1]) for k in range(1, n))
    rows = [x[k] ** 2 + x[k - 1] ** 2 <= 1 for k in range(1, n)]
    return jd.Problem(x, [[-5, 5]] * n, [*rows, sum(x) <= -n / 10], goal)


def flow(n):
    """Flows round a ring with chords, at convex costs and with a logarithmic barrier on each arc."""
    x, random, nodes = jd.variables("x", n), np.random.default_rng(0), n // 3
    costs, supply = random.uniform(1, 3, n), random.integers(-1, 2, nodes)
    supply -= np.roll(supply, 1)  # so that it sums to zero
    balance = [0] * nodes
    for k in range(n):
        tail = k % nodes
        head = (tail + (1, -1, 7)[k // nodes % 3]) % nodes
        balance[tail], balance[head] = balance[tail] + x[k], balance[head] - x[k]
    goal = sum(costs[k] * x[k] ** 2 - jd.log(5 - x[k]) for k in range(n))
    rows = [row == int(amount) for row, amount in zip(balance[1:], supply[1:], strict=True)]
    return jd.Problem(x, [[0, 4]] * n, rows, goal)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs=2, default=[300, 3000])
    parser.add_argument("--limit", type=float, default=60.0, help="seconds a model")
    options = parser.parse_args()
    jd.set_num_threads(1)
    print_row("model", *(f"{n} variables, CPU seconds" for n in options.sizes), "ratio")
    print("|---|--:|--:|--:|")
    for make in (chain, flow):
        cells, seconds = [], []
        for n in [options.sizes[0], *options.sizes]:  # the first run compiles and imports
            problem, began = make(n), time.process_time()
            found = jd.optimize(problem, time_limit=options.limit, progress=False)
            seconds.append(time.process_time() - began)
            cells.append(f"{seconds[-1]:.2f}" + f" ({found.status})" * (found.status != "optimal"))
        print_row(make.__name__, *cells[1:], f"{seconds[2] / seconds[1]:.1f}")


if __name__ == "__main__":
    main()
