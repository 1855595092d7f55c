"""`solve` on IBEX's systems, beside IBEX's recorded results. Needs `JITDAG_DATA`."""

import argparse
import csv
import os
import statistics
import sys
import time
from pathlib import Path

import jitdag as jd

#: IBEX's times below this are left out of the mean, as set-up dominates them.
SLOW_ENOUGH = 0.3


def corpus(folder, only=""):
    """The path and IBEX's record of each model whose name starts with one of `only`."""
    if not os.environ.get("JITDAG_DATA"):
        sys.exit("skipped: JITDAG_DATA does not name the folder of public test data")
    root = Path(os.environ["JITDAG_DATA"], "minibex", folder)
    with open(root / "reference.csv") as file:
        rows = list(csv.DictReader(file))
    return [
        (root / row["file"], row) for row in rows if row["file"].startswith(tuple(only.split(",")))
    ]


def timed_solve(path, limit):
    began = time.perf_counter()
    result = jd.solve(jd.read(path), time_limit=limit, progress=False)
    return time.perf_counter() - began, result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=10.0, help="seconds a model")
    parser.add_argument("--only", default="", help="starts of model names, separated by commas")
    parser.add_argument("--runs", type=int, default=3, help="best of so many, for runs under 2 s")
    options = parser.parse_args()
    jd.set_num_threads(1)
    models = corpus("solve", options.only)
    for path, _ in models:  # so that all code is compiled
        timed_solve(path, 0.1)
    print(
        "| model | seconds | boxes | proved | undecided | IBEX seconds | IBEX proved | IBEX unknown |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    ratios, finished = [], {"finished": [], "timeout": []}
    for path, ibex in models:
        runs = [timed_solve(path, options.limit)]
        runs += [
            timed_solve(path, options.limit) for _ in range(options.runs - 1) if runs[0][0] < 2
        ]
        seconds, result = min(runs, key=lambda run: run[0])
        done = result.status == "complete"
        finished[ibex["status"]].append(done)
        if ibex["status"] == "finished" and float(ibex["cpu_s"]) >= SLOW_ENOUGH:
            ratios.append(float(ibex["cpu_s"]) / seconds)
        ours = [
            f"{seconds:.3f}" if done else "limit",
            result.stats["boxes"],
            len(result.proved),
            len(result.undecided),
        ]
        theirs = [
            ibex["cpu_s"] if ibex["status"] == "finished" else "limit",
            ibex["certified"],
            ibex["unknown"],
        ]
        print("|", " | ".join(map(str, [path.stem, *ours, *theirs])), "|", flush=True)
    for status, label in (("finished", "finishes"), ("timeout", "does not finish")):
        print(
            f"\nFinished {sum(finished[status])} of the {len(finished[status])} that IBEX {label}.",
            end="",
        )
    if ratios:
        mean = statistics.geometric_mean(ratios)
        print(f"\nWhere IBEX takes {SLOW_ENOUGH} s or more: {mean:.1f} times as fast", end="")
        print(f" (least {min(ratios):.1f}).")


if __name__ == "__main__":
    main()
