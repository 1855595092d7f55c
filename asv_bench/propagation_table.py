"""The experiment of Vu, Schichl and Sam-Haroud (2009): FBPD against HC4 and box consistency.

Each drives the same branch and prune, alone, on IBEX's systems: widest side first, down to a
resolution of 1e-4. All three run in the same compiled lanes. Needs `JITDAG_DATA`.
"""

import argparse
import statistics
import time

import numpy as np

import jitdag as jd
from jitdag.contract.propagator import Propagator
from jitdag.search.batch import Batch, Boxes
from jitdag.search.branching import bisect
from jitdag.search.frontier import Stack

from .solve_table import corpus

METHODS = {"FBPD": "all", "HC4": "none", "box": "tests"}
EPS, RATIO, ROUNDS, BATCH = 1e-4, 0.05, 50, 256


def branch_and_prune(problem, share, limit):
    """Seconds, splits and output boxes, or `None` past the time limit."""
    began, n = time.perf_counter(), len(problem.variables)
    propagator = Propagator(problem._system(), share, RATIO, EPS / 100, ROUNDS)
    root = Batch(Boxes(problem.bounds.lo[None], problem.bounds.hi[None]), n)
    frontier, splits, output = Stack(root.pick(np.zeros(1, bool))), 0, 0
    frontier.push(root)
    while len(frontier):
        if time.perf_counter() - began > limit:
            return None
        boxes = frontier.pop(BATCH)
        boxes = boxes.pick(propagator.contract(*boxes.boxes))
        children, whole = bisect(
            boxes, np.zeros((boxes.size, n)), np.full(n, EPS), np.zeros(n, bool)
        )
        frontier.push(children)
        splits, output = splits + children.size // 2, output + int(whole.sum())
    return time.perf_counter() - began, splits, output


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=1.0, help="seconds a model and method")
    parser.add_argument("--only", default="", help="starts of model names, separated by commas")
    options = parser.parse_args()
    jd.set_num_threads(1)
    print("| model | " + " | ".join(f"{name}: seconds, splits, boxes" for name in METHODS) + " |")
    print("|---|" + "--:|" * len(METHODS))
    table = []
    for path, _ in corpus("solve", options.only):
        problem = jd.read(path)
        for share in METHODS.values():  # so that all code is compiled
            Propagator(problem._system(), share).contract(*np.zeros((2, 1, len(problem.variables))))
        table.append(
            [branch_and_prune(problem, share, options.limit) for share in METHODS.values()]
        )
        cells = [f"{run[0]:.3f}, {run[1]}, {run[2]}" if run else "limit" for run in table[-1]]
        print(f"| {path.stem} | {' | '.join(cells)} |", flush=True)
    common = [row for row in table if all(row)]
    print(
        f"\nRelative to FBPD, geometric means over the {len(common)} models that all three finish:\n"
    )
    print("| method | models finished | time | splits | boxes |\n|---|--:|--:|--:|--:|")
    for k, name in enumerate(METHODS):
        # One is added to counts, as a model may need no split.
        ratios = [
            [(row[k][j] + (j > 0)) / (row[0][j] + (j > 0)) for row in common] for j in range(3)
        ]
        means = " | ".join(f"{statistics.geometric_mean(r):.2f}" if r else "" for r in ratios)
        print(f"| {name} | {sum(bool(row[k]) for row in table)} | {means} |")


if __name__ == "__main__":
    main()
