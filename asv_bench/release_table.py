"""The searches beside those of another checkout, taking turns. Needs `JITDAG_DATA`.

    python -m asv_bench.release_table FOLDER --tables solve,optimize,nl,tiny

Each side has a process of its own on one thread. Times are CPU seconds from reading the file to the
result, the best of several runs where a run is short. A run of `tiny` builds and solves 40 systems.
"""

import argparse
import csv
import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

from .benchmarks import tiny_systems
from .solve_table import SLOW_ENOUGH, corpus

SERVER = """
import functools, json, os, runpy, sys, time, warnings
import jitdag as jd

warnings.simplefilter("ignore")
jd.set_num_threads(1)
load = functools.cache(runpy.run_path)
for line in sys.stdin:
    table, path, limit = json.loads(line)
    if table == "tiny":
        script, name = os.path.split(path)
        solve_family, began = load(script)["solve_family"], time.process_time()
        r = solve_family(name)
        print(json.dumps([time.process_time() - began, r.status, r.stats["boxes"], None]), flush=True)
        continue
    getattr(sys.modules.get("jitdag.graph.shapes"), "forget", int)()  # each run is a first one
    began, p = time.process_time(), jd.read(path)
    has_equality = any(c.is_equality for c in p.constraints)
    if table != "solve" and p.objective is None:
        p = jd.Problem(p.variables, p.bounds, p.constraints, 0, integers=p.integers)
    r = (jd.solve if table == "solve" else jd.optimize)(p, time_limit=limit, progress=False)
    seconds, exact = time.process_time() - began, getattr(r, "exact", None) if has_equality else None
    print(json.dumps([seconds, r.status, r.stats["boxes"], exact]), flush=True)
"""
FINISHED = ("complete", "optimal", "infeasible")
#: Seconds of search in which a model meets the kernels that it needs.
WARM_UP = 0.5


class Side:
    def __init__(self, folder):
        self._process = subprocess.Popen(
            [sys.executable, "-c", SERVER],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, table, path, limit):
        print(json.dumps([table, str(path), limit]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())


def models(table):
    """Each model's path, and whether IBEX is recorded to finish it quickly."""
    if table == "tiny":
        return [(Path(tiny_systems.__file__, name), False) for name in tiny_systems.FAMILIES]
    if table != "nl":
        rows = corpus(table)
        return [(p, r["status"] == "finished" and float(r["cpu_s"]) < SLOW_ENOUGH) for p, r in rows]
    root = Path(os.environ["JITDAG_DATA"], "nl")
    with open(root / "reference.csv") as file:
        return [
            (root / row["file"], False) for row in csv.DictReader(file) if "/" not in row["file"]
        ]


def compare(sides, table, options):
    print(
        f"\n| {table} | theirs: seconds | boxes | ours: seconds | boxes | times as fast | exact |"
    )
    print("|---|--:|--:|--:|--:|--:|---|")
    ratios, quick, lost, won, exact = [], [], [], [], []
    for path, is_quick in models(table):
        if not path.name.startswith(options.only) or path.stem in options.skip:
            continue
        if options.quick and not is_quick and table != "tiny":
            continue
        for side in sides:  # not timed: it may compile
            side.run(table, path, min(options.limit, WARM_UP))
        runs = [[side.run(table, path, options.limit)] for side in sides]
        for _ in range(options.runs - 1):
            for side, own in zip(sides, runs, strict=True):
                own += [side.run(table, path, options.limit)] if min(own)[0] < 1 else []
        theirs, ours = map(min, runs)
        done = [run[1] in FINISHED for run in (theirs, ours)]
        lost += [path.stem] * (done == [True, False])
        won += [path.stem] * (done == [False, True])
        ratios += [theirs[0] / ours[0]] * all(done)
        quick += ratios[-1:] * (all(done) and is_quick)
        exact += [ours[3]] * (done[1] and ours[3] is not None)
        cells = [
            f"{r[0]:.3f} | {r[2]}" if r[1] in FINISHED else f"{r[1]} | {r[2]}"
            for r in (theirs, ours)
        ]
        flag = {None: "", True: "yes", False: "no"}[ours[3]]
        print(
            f"| {path.stem} | {' | '.join(cells)} | {theirs[0] / ours[0]:.2f} | {flag} |",
            flush=True,
        )
    for label, values in (("Where both finish", ratios), ("Where IBEX is quick", quick)):
        if values:
            print(
                f"{label} ({len(values)}): {statistics.geometric_mean(values):.2f} times as fast."
            )
    print(f"Lost: {', '.join(lost) or 'none'}. Won: {', '.join(won) or 'none'}.")
    if exact:
        print(f"Exact on {sum(exact)} of the {len(exact)} finished models with equalities.")


def main():
    def names(text):
        return tuple(text.split(","))

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the other jitdag package")
    parser.add_argument("--tables", type=names, default="solve,optimize,nl")
    parser.add_argument("--limit", type=float, default=10.0, help="seconds a model")
    parser.add_argument("--only", type=names, default="", help="starts of model names")
    parser.add_argument("--skip", type=names, default="", help="model names")
    parser.add_argument("--quick", action="store_true", help="only where IBEX takes under 0.3 s")
    parser.add_argument("--runs", type=int, default=3, help="best of so many, for runs under 1 s")
    options = parser.parse_args()
    sides = Side(options.folder.resolve()), Side(Path(__file__).resolve().parent.parent)
    for table in options.tables:
        compare(sides, table, options)


if __name__ == "__main__":
    main()
