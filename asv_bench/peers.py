"""jitdag against crival, codac, plain floats and its last release, in a single run.

    python -m asv_bench.peers [--boxes N] [--turns N] [--only peers|scaling|start] [--release DIR]

It needs the `bench` extra. `DIR` holds the release, as from `git archive 995c8dc`. One thread's
time is CPU time, the best of several turns. The exit status is 1 if results disagree with a peer's;
a goal that is missed is only marked.
"""

import argparse
import contextlib
import multiprocessing
import os
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import geometric_mean

import numpy as np

from . import contenders
from .benchmarks.models import FIRST_RESULT, README_EXAMPLE, from_empty_cache, in_new_process
from .benchmarks.workloads import NUMPY, TASKS, WORKLOADS, large_model, warmed
from .contenders import seconds_per_call

_VERSIONS = ["jitdag", "row by row", "portable", "release"]
ENTRANTS = {
    "range": [*_VERSIONS, "crival", "codac", "NumPy", "float loop"],
    "gradient": [*_VERSIONS, "codac"],
    "slope": _VERSIONS,
    "pass": [*_VERSIONS, "codac"],
    "points": ["jitdag", "release"],
}
#: The numerator, the denominator and the goal for the geometric mean of their ratio.
RATIOS = [
    ("crival range", "jitdag range", ">= 8"),
    ("crival range", "row by row range", ""),
    ("crival range", "portable range", ""),
    ("codac gradient", "jitdag gradient", ">= 50"),
    ("codac pass", "jitdag pass", ">= 50"),
    ("jitdag gradient", "jitdag range", "<= 4"),
    ("jitdag range", "NumPy range", ""),
    *((f"jitdag {task}", "float loop range", "") for task in ENTRANTS),
    *((f"portable {task}", f"jitdag {task}", "<= 2.5") for task in TASKS),
    *(
        (f"release {task}", f"jitdag {task}", f">= {goal}")
        for task, goal in zip(ENTRANTS, (1.3, 1.25, 1.6, 1.5, 1), strict=True)
    ),
]


def show(label, numbers, goal=""):
    """One row of a Markdown table. The goal is for the last number."""
    cells = [f"{x:10.0f}" if x >= 1000 else f"{x:10.3g}" for x in numbers]
    if goal:
        relation, limit = goal.split()
        met = numbers[-1] >= float(limit) if relation == ">=" else numbers[-1] <= float(limit)
        goal += "" if met else " MISSED"
    print(f"| {label:42} | {' | '.join(cells)} | {goal:13} |", flush=True)


def heading(label, columns):
    print(f"\n| {label:42} | {' | '.join(f'{name:>10}' for name in columns)} | {'goal':13} |")
    print(f"|{'-' * 44}|{('-' * 11 + ':|') * len(columns)}{'-' * 15}|")


def disagreement(contender, task, ours, theirs):
    """What is wrong between two results for the same boxes, if anything."""
    (lo, hi), (their_lo, their_hi) = ours, theirs
    if contender in ("portable", "row by row"):
        return None if np.array_equal(ours, theirs) else "the bits differ"
    if contender == "release":
        return None if ((lo >= their_lo) & (hi <= their_hi)).all() else "jitdag is wider"
    both = (lo <= hi) & (their_lo <= their_hi)
    if task == "pass":
        # Either may be the one that proves a box infeasible, but seldom.
        if np.mean((lo <= hi) != (their_lo <= their_hi)) > 0.05:
            return "different boxes are infeasible"
    elif not both.all() or (np.maximum(lo, their_lo) > np.minimum(hi, their_hi)).any():
        return "results are disjoint"
    if (
        contender not in ("NumPy", "float loop")
        and (hi - lo)[both].sum() > 1.1 * (their_hi - their_lo)[both].sum()
    ):
        return "jitdag is over 10% wider"
    return None


def race(count, turns, release):
    """Nanoseconds per box by row and workload, and the disagreements between results."""
    times, faults, spawn = {}, [], multiprocessing.get_context("spawn")
    with contextlib.ExitStack() as stack:
        pools = {
            who: stack.enter_context(
                ProcessPoolExecutor(1, spawn, contenders.start, (who, release))
            )
            for who in ENTRANTS["range"]
        }
        for task, everyone in ENTRANTS.items():
            entrants = [who for who in everyone if release or who != "release"]
            for name in WORKLOADS:
                ours, *others = (
                    pools[who].submit(contenders.prepare, who, name, task, count).result()
                    for who in entrants
                )
                for who, theirs in zip(entrants[1:], others, strict=True):
                    if fault := disagreement(who, task, ours, theirs):
                        faults.append(f"{task} of {name}, against {who}: {fault}")
                laps = [
                    [pools[who].submit(contenders.measure).result() for who in entrants]
                    for _ in range(turns)
                ]
                for who, best in zip(entrants, np.min(laps, axis=0), strict=True):
                    times.setdefault(f"{who} {task}", []).append(best)
    return times, faults


def against_peers(count, turns, release):
    times, faults = race(count, turns, release)
    heading(f"ns per box, {count:,} boxes", [*WORKLOADS, "geo. mean"])
    for label, row in times.items():
        show(label.replace("NumPy range", "NumPy, plain points"), [*row, geometric_mean(row)])
    heading("ratio of times", [*WORKLOADS, "geo. mean"])
    for top, bottom, goal in RATIOS:
        if top in times:
            row = np.divide(times[top], times[bottom])
            show(f"{top} / {bottom}", [*row, geometric_mean(row)], goal)
    heading("ratio of times", ["least"])
    least = np.divide(times["crival range"], times["jitdag range"]).min()
    show("crival range / jitdag range", [least], ">= 3")
    return faults


def best_times(calls, turns, clock=time.process_time):
    return np.min([[seconds_per_call(call, clock) for call in calls] for _ in range(turns)], axis=0)


def peak_memory(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling(turns):
    import jitdag as jd

    def on_threads(count, call):
        jd.set_num_threads(count)
        call()
        jd.set_num_threads(1)

    jd.set_num_threads(1)
    rows = {}
    for task in ("range", "gradient", "pass"):
        for workload in WORKLOADS.values():
            small, large = (workload.call(task, count) for count in (100_000, 1_000_000))
            warmed(small)
            a, b = best_times([small, large], turns)
            threaded = [partial(on_threads, count, large) for count in (1, 2)]
            one, two = best_times(threaded, turns, time.perf_counter)
            for label, goal, ratio in (
                ("time, 10^6 / 10^5 boxes", "<= 13", b / a),
                ("memory, 10^6 / 10^5 boxes", "<= 13", peak_memory(large) / peak_memory(small)),
                ("one thread / two, 10^6 boxes", ">= 1.6", one / two),
            ):
                rows.setdefault((f"{task}: {label}", goal), []).append(ratio)
    heading("scaling", [*WORKLOADS, "geo. mean"])
    for (label, goal), row in rows.items():
        show(label, [*row, geometric_mean(row)], goal)

    heading("a model, built and run on one box", ["10^4 nodes", "10^5 nodes", "ratio"])
    for task in ("range", "gradient", "pass"):
        calls = [partial(large_model, nodes, task) for nodes in (10_000, 100_000)]
        a, b = best_times(calls, min(turns, 2))
        show(f"{task}: seconds", [a, b, b / a], "<= 13")
        if task == "range":
            a, b = (peak_memory(call) / 1e6 for call in calls)
            show(f"{task}: MB", [a, b, b / a], "<= 13")


def starting(turns, release):
    workload = WORKLOADS["sn"]
    point = list(workload.centres(1).T)
    calls = [workload.call("range", 1), partial(workload.formula, point, NUMPY)]
    calls[0]()
    ours, plain = 1e6 * best_times(calls, 3 * turns)
    heading("one box of sn", ["jitdag", "NumPy", "ratio"])
    show("microseconds a call", [ours, plain, ours / plain], "<= 5")
    heading("a new process, by the wall clock", ["seconds"])
    with tempfile.TemporaryDirectory() as cache:
        for label, code, tries, goal in (
            ("first result ever", FIRST_RESULT, 1, "<= 10"),
            ("first result later", FIRST_RESULT, turns, "<= 1.5"),
            ("import alone", "import jitdag", turns, ""),
        ):
            call = partial(in_new_process, code, cache)
            show(label, best_times([call], tries, time.perf_counter), goal)
    if release:
        calls = [partial(from_empty_cache, README_EXAMPLE, folder) for folder in (release, None)]
        theirs, ours = best_times(calls, min(turns, 3), lambda: sum(os.times()[2:4]))
        heading("from an empty cache, CPU time", ["release", "jitdag", "ratio"])
        show("the README's example: seconds", [theirs, ours, theirs / ours], ">= 3")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--boxes", type=int, default=100_000)
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--only", choices=["peers", "scaling", "start"])
    parser.add_argument("--release", type=os.path.abspath)
    options = parser.parse_args()
    os.environ["JITDAG_PORTABLE"] = "0"
    from jitdag.engine import target

    print(f"CPU {target.CPU}, {os.cpu_count()} cores; 'jitdag' is the {target.describe()} path.")
    faults = []
    if options.only in (None, "peers"):
        faults = against_peers(options.boxes, options.turns, options.release)
        print("", *(faults or ["All results agree with the peers'."]), sep="\n")
    if options.only in (None, "scaling"):
        scaling(options.turns)
    if options.only in (None, "start"):
        starting(options.turns, options.release)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
