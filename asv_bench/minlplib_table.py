"""`optimize` beside SCIP on models of MINLPLib, each in a process of its own. Needs `JITDAG_DATA`.

Run it as `python -m asv_bench.minlplib_table` from the repository's root. Both solvers have one thread
and the same tolerances, and are timed from reading the file.
"""

import argparse
import csv
import json
import math
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jitdag as jd
from jitdag.engine.native import compile_seconds
from jitdag.search.run import limits

from .optimize_table import print_row

RTOL, ATOL, FEASIBILITY = 1e-4, 1e-6, 1e-6
#: A good point is within this share of the best known value, or of one if that is smaller.
GOOD = 0.01
#: The library's values have ten digits, and come from points that are feasible within a tolerance.
DIGITS = 1e-6
#: The seconds for which each model is run beforehand, so that its compiled code is cached.
_WARM_UP = 0.7
SOLVERS = ("jitdag", "SCIP")


def by_jitdag(path, limit, clock):
    jd.set_num_threads(1)
    if clock is time.process_time:
        limits.clock = lambda: clock() - min(compile_seconds(), clock() - began)
    began = clock()
    problem = jd.read(path)
    tolerances = {"rtol": RTOL, "atol": ATOL, "eq_tol": FEASIBILITY, "ineq_tol": FEASIBILITY}
    left = max(limit - (clock() - began), 0.0)
    found = jd.optimize(problem, time_limit=left, progress=False, **tolerances)
    seconds, ends = clock() - began, [float(found.value.lo), float(found.value.hi)]
    bound, value = ends[::-1] if problem.maximizes else ends
    return {
        "finished": found.status == "optimal",
        "seconds": seconds,
        "bound": bound,
        "value": None if found.x is None else value,
        "nodes": found.stats["boxes"],
    }


def by_scip(path, limit, clock):
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": limit, "limits/gap": RTOL, "limits/absgap": ATOL})
    model.setParam("timing/clocktype", 1 if clock is time.process_time else 2)
    began = clock()
    model.readProblem(str(path))
    model.optimize()
    return {
        "finished": model.getStatus() in ("optimal", "gaplimit"),
        "seconds": clock() - began,
        "bound": model.getDualbound(),
        "value": model.getObjVal() if model.getNSols() else None,
        "nodes": model.getNTotalNodes(),
    }


def in_a_process(solver, name, limit, cpu):
    """A row; that of a solver that crashes or hangs has neither a bound nor a point."""
    command = [sys.executable, "-m", __spec__.name, "--child", solver, "--only", name]
    command += ["--limit", str(limit), *["--cpu"] * cpu]
    threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            env=os.environ | threads,
            timeout=10 * limit + 120,
        )
        return json.loads(done.stdout.splitlines()[-1])
    except (subprocess.TimeoutExpired, IndexError, ValueError) as error:
        print(f"{solver} failed on {name}: {error!r}", file=sys.stderr)
        return {"finished": False, "seconds": limit, "bound": math.nan, "value": None, "nodes": 0}


def excess(model, value):
    """How much worse a value is than the best known one, relatively."""
    best = float(model["best_known"])
    return (value - best) * (1 if model["sense"] == "min" else -1) / max(abs(best), 1.0)


def is_good(model, row):
    return row["value"] is not None and excess(model, row["value"]) <= GOOD


def contradicts(model, row):
    """A bound past the best known value, or a point that is clearly better than a proved optimum."""
    is_proved = model["proved_optimal"] == "yes" and row["value"] is not None
    return excess(model, row["bound"]) > DIGITS or (
        is_proved and excess(model, row["value"]) < -RTOL
    )


def cells(row):
    value = "" if row["value"] is None else f"{row['value']:.7g}"
    return (
        f"{row['seconds']:.2f}" if row["finished"] else "",
        row["nodes"],
        f"{row['bound']:.7g}",
        value,
    )


def summarise(models, rows, limit):
    times = [seconds for seconds in (0.1, 0.3, 1, 3) if seconds < limit]
    print()
    print_row(
        "", *(f"in {s} s" for s in times), "finished", "any point", "good point", "contradicts"
    )
    print("|---|" + "--:|" * (len(times) + 3) + "---|")
    finished = {}
    for solver, own in rows.items():
        pairs = [(model, own[model["name"]]) for model in models]
        finished[solver] = {
            model["name"]: row["seconds"] for model, row in pairs if row["finished"]
        }
        print_row(
            solver,
            *(sum(taken <= seconds for taken in finished[solver].values()) for seconds in times),
            len(finished[solver]),
            sum(row["value"] is not None for _, row in pairs),
            sum(is_good(*pair) for pair in pairs),
            ", ".join(model["name"] for model, row in pairs if contradicts(model, row)) or "none",
        )
    for solver, other in (SOLVERS, SOLVERS[::-1]) if len(rows) == 2 else ():
        print(
            f"\nOnly {solver} finishes:",
            ", ".join(sorted(finished[solver].keys() - finished[other])),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=10.0, help="seconds a model")
    parser.add_argument("--only", default="", help="starts of model names, separated by commas")
    parser.add_argument("--solver", choices=SOLVERS, help="run one side only")
    parser.add_argument("--jobs", type=int, default=1, help="processes at a time")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, for a busy machine")
    parser.add_argument("--save", type=Path, help="write the rows to this JSON file")
    parser.add_argument(
        "--reuse", type=Path, nargs="*", default=[], help="take the rows that these have"
    )
    parser.add_argument("--warm", action="store_true", help="the compiled code is cached already")
    parser.add_argument("--child", choices=SOLVERS, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if "JITDAG_DATA" not in os.environ:
        parser.error("set JITDAG_DATA to the folder that holds minlplib/")
    folder = Path(os.environ["JITDAG_DATA"], "minlplib")
    if options.child:
        clock = time.process_time if options.cpu else time.perf_counter
        solve = by_jitdag if options.child == "jitdag" else by_scip
        print(json.dumps(solve(folder / f"{options.only}.nl", options.limit, clock)))
        return
    with open(folder / "reference.csv") as file:
        models = [
            m for m in csv.DictReader(file) if m["name"].startswith(tuple(options.only.split(",")))
        ]
    rows = {solver: {} for solver in SOLVERS if options.solver in (None, solver)}
    for path in options.reuse:
        for solver, own in json.loads(path.read_text()).items():
            rows.get(solver, {}).update(own)
    if not options.warm and any(m["name"] not in rows.get("jitdag", [m["name"]]) for m in models):
        for model in models:  # each operation has code of its own
            by_jitdag(
                folder / f"{model['name']}.nl", min(options.limit, _WARM_UP), time.perf_counter
            )

    def both(model):
        name = model["name"]
        return [
            own.get(name) or in_a_process(solver, name, options.limit, options.cpu)
            for solver, own in rows.items()
        ]

    print_row(
        "model", "best known", *(c for s in rows for c in (f"{s}, s", "nodes", "bound", "point"))
    )
    print("|---|" + "--:|" * (1 + 4 * len(rows)))
    with ThreadPoolExecutor(options.jobs) as pool:
        for model, found in zip(models, pool.map(both, models), strict=True):
            for own, row in zip(rows.values(), found, strict=True):
                own[model["name"]] = row
            print_row(model["name"], model["best_known"], *(c for row in found for c in cells(row)))
            if options.save:
                options.save.write_text(json.dumps(rows))
    summarise(models, rows, options.limit)


if __name__ == "__main__":
    main()
