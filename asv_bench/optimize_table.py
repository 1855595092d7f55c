"""`optimize` beside IBEX's recorded results, and beside SCIP in the same run. Needs `JITDAG_DATA`.

Run it as `python -m asv_bench.optimize_table` from the repository's root.
"""

import argparse
import csv
import importlib.util
import math
import os
import statistics
import time
from pathlib import Path

import jitdag as jd

from .solve_table import SLOW_ENOUGH, corpus

#: SCIP accepts points that miss a constraint by 1e-6, so its values are compared this loosely.
SCIP_TOLERANCE = 1e-5
FINISHED = ("optimal", "infeasible")


def best_of(run, runs):
    """The least time of some runs, with its result; one run if it is long."""

    def timed():
        began = time.perf_counter()
        result = run()
        return time.perf_counter() - began, result

    first = timed()
    return min([first, *(timed() for _ in range(runs - 1) if first[0] < 2)], key=lambda r: r[0])


def ours(path, **options):
    problem = jd.read(path)
    if problem.objective is None:
        problem = jd.Problem(
            problem.variables, problem.bounds, problem.constraints, 0, integers=problem.integers
        )
    return jd.optimize(problem, progress=False, **options)


def scip(path, limit):
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    model.setParam("limits/time", limit)
    try:
        model.readProblem(str(path))
    except OSError:
        return "not read", None
    model.optimize()
    known = model.getNSols() and model.getStatus() != "unbounded"
    return model.getStatus(), model.getObjVal() if known else None


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def own_cells(path, seconds, result):
    ends = (float(result.value.lo), float(result.value.hi))
    value = "" if result.value.is_empty else "[{:.9g}, {:.9g}]".format(*ends)
    return path.stem, result.status, f"{seconds:.3f}", result.stats["boxes"], value


def beside_ibex(options):
    print_row(
        "model", "status", "seconds", "boxes", "value", "IBEX status", "IBEX seconds", "meets"
    )
    print("|---|---|--:|--:|---|---|--:|---|")
    ratios, finished, apart = [], {True: [], False: []}, []
    for path, ibex in corpus("optimize", options.only):
        seconds, result = best_of(lambda p=path: ours(p, time_limit=options.limit), options.runs)
        meets = result.value.lo <= float(ibex["upper"]) and float(ibex["lower"]) <= result.value.hi
        finished[ibex["status"] == "finished"].append(result.status in FINISHED)
        apart += [path.stem] * (not meets)
        if ibex["status"] == "finished" and float(ibex["cpu_s"]) >= SLOW_ENOUGH:
            ratios.append(float(ibex["cpu_s"]) / seconds)
        cells = ibex["status"], ibex["cpu_s"], "yes" if meets else "NO"
        print_row(*own_cells(path, seconds, result), *cells)
    print()
    for theirs, label in ((True, "finishes"), (False, "does not finish")):
        print(f"Finished {sum(finished[theirs])} of the {len(finished[theirs])} that IBEX {label}.")
    if ratios:
        mean, least = statistics.geometric_mean(ratios), min(ratios)
        print(
            f"Where IBEX takes {SLOW_ENOUGH} s or more: {mean:.1f} times as fast (least {least:.1f})."
        )
    print(f"Enclosures that do not meet IBEX's: {', '.join(apart) or 'none'}.\n")


def agrees(path, result, value, limit):
    """Whether SCIP's value lies between our optima with our tolerance on equalities and with its."""
    margin = SCIP_TOLERANCE * max(1.0, abs(value))
    hull = result.value
    if not hull.lo - margin <= value <= hull.hi + margin:
        for eq_tol in (1e-6, 0.0):
            hull = hull | ours(path, time_limit=limit, eq_tol=eq_tol).value
    return bool(hull.lo - margin <= value <= hull.hi + margin)


def beside_scip(options):
    if importlib.util.find_spec("pyscipopt") is None:
        print("skipped: PySCIPOpt is not installed")
        return
    root = Path(os.environ["JITDAG_DATA"], "nl")
    with open(root / "reference.csv") as file:
        names = [row["file"] for row in csv.DictReader(file) if "/" not in row["file"]]
    print_row(
        "model", "status", "seconds", "boxes", "value", "SCIP status", "SCIP seconds", "SCIP value"
    )
    print("|---|---|--:|--:|---|---|--:|--:|")
    ratios, finished, apart = [], {True: [], False: []}, []
    for path in (root / name for name in names if name.startswith(tuple(options.only.split(",")))):
        seconds, result = best_of(lambda p=path: ours(p, time_limit=options.limit), options.runs)
        their_seconds, (status, value) = best_of(
            lambda p=path: scip(p, options.limit), options.runs
        )
        finished[status in FINISHED].append(result.status in FINISHED)
        if status in FINISHED and result.status in FINISHED:
            ratios.append(their_seconds / seconds)
        if status == "optimal" and not agrees(path, result, value, options.limit):
            apart.append(path.stem)
        if status == "infeasible" and result.x is not None:
            apart.append(path.stem)
        cells = status, f"{their_seconds:.3f}", "" if value is None else f"{value:.9g}"
        print_row(*own_cells(path, seconds, result), *cells)
    print()
    for theirs, label in ((True, "finishes"), (False, "does not finish")):
        print(f"Finished {sum(finished[theirs])} of the {len(finished[theirs])} that SCIP {label}.")
    if ratios:
        mean, wins = statistics.geometric_mean(ratios), sum(ratio < 1 for ratio in ratios)
        print(
            f"Where both finish: {mean:.2f} times as fast; SCIP is faster on {wins} of {len(ratios)}."
        )
    print(f"Answers that contradict SCIP's: {', '.join(apart) or 'none'}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=10.0, help="seconds a model")
    parser.add_argument("--only", default="", help="starts of model names, separated by commas")
    parser.add_argument("--runs", type=int, default=3, help="best of so many, for runs under 2 s")
    parser.add_argument("--peer", choices=["ibex", "scip"], help="one table only")
    options = parser.parse_args()
    if not 0 < options.limit < math.inf:
        parser.error("--limit must be a positive number")
    jd.set_num_threads(1)
    for path, _ in corpus("optimize", options.only):  # so that all code is compiled
        ours(path, time_limit=0.1)
    if options.peer != "scip":
        beside_ibex(options)
    if options.peer != "ibex":
        beside_scip(options)


if __name__ == "__main__":
    main()
