"""Large models and the set-up of a tiny one, beside another checkout, taking turns.

    python -m asv_bench.large_table FOLDER [--turns 3] [--models chain,relu]

FOLDER, by default `$JITDAG_RELEASE`, holds the other `jitdag/`. Each run is a process of its own on
one thread, with compiled code cached. Times are the least CPU seconds; memory is how far the peak
resident size rises during the run.
"""

import argparse
import os
import pickle
import statistics
import subprocess
import sys
from pathlib import Path

import numpy as np

from .benchmarks.large import MODELS, STAGES

HERE = Path(__file__).resolve().parent
RUN = """
import pickle, resource, sys
import jitdag as jd
sys.path.append(sys.argv[1])
from benchmarks import large

jd.set_num_threads(1)
name, scale = sys.argv[2], float(sys.argv[3])
if name == "tiny":
    result = large.tiny_seconds()
else:
    large.first_results(name, 0.02)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds, (values, gradient, lines, box) = large.first_results(name, scale)
    memory = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
    ends = [(x.lo, x.hi) for x in (values, gradient, box)]
    result = seconds, memory, [*ends, (lines.lower.constant, lines.upper.constant)]
sys.stdout.buffer.write(pickle.dumps(result))
"""


def run(folder, name, scale=1.0):
    command = [sys.executable, "-c", RUN, str(HERE), name, str(scale)]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return pickle.loads(subprocess.check_output(command, cwd=folder, env=environment))


def best(runs):
    return min(runs, key=lambda result: result[0].sum())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default=os.environ.get("JITDAG_RELEASE"))
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--models", default=",".join(MODELS))
    options = parser.parse_args()
    if options.folder is None:
        parser.error("give the folder of the other checkout, or set JITDAG_RELEASE")
    folders, gains = (HERE.parent, Path(options.folder).resolve()), []
    print("seconds, ours/theirs:", ", ".join(STAGES))
    for name in options.models.split(","):
        turns = [
            (*(run(folder, name) for folder in folders), run(folders[0], name, 0.1))
            for _ in range(options.turns)
        ]
        (ours, memory, ends), (theirs, their_memory, their_ends), small = map(
            best, zip(*turns, strict=True)
        )
        pairs = zip(ends, their_ends, strict=True)
        wider = any(np.any(a[0] < b[0]) or np.any(a[1] > b[1]) for a, b in pairs)
        gains.append(theirs.sum() / ours.sum())
        print(f"{name:6}", *(f"{a:.2f}/{b:.2f}" for a, b in zip(ours, theirs, strict=True)))
        print(
            f"{'':6} in all {ours.sum():.2f}/{theirs.sum():.2f} s, {gains[-1]:.1f} times as fast;",
            f"{memory:.0f}/{their_memory:.0f} MB; {'WIDER' if wider else 'no wider'};",
            f"from a tenth of the size {ours.sum() / small[0].sum():.1f} times the time",
            f"and {memory / max(small[1], 1):.1f} times the memory",
            flush=True,
        )
    print(f"geometric mean: {statistics.geometric_mean(gains):.1f} times as fast")
    turns = [[run(folder, "tiny") for folder in folders] for _ in range(options.turns)]
    ours, theirs = 1e3 * np.min(turns, axis=0)
    print(f"tiny   {ours:.2f}/{theirs:.2f} ms, {theirs / ours:.1f} times as fast")


if __name__ == "__main__":
    main()
