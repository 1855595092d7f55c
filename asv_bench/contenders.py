"""The same tasks in jitdag and its peers. Each contender is asked from a process of its own."""

import os
import sys
import time
from functools import cache, partial
from types import SimpleNamespace

import numpy as np

from .benchmarks.workloads import NUMPY, WORKLOADS, warmed

CHUNK = 8192
#: codac takes one box a call, so a few tell its speed. Results are compared on these.
SAMPLE = 2000


def seconds_per_call(call, clock=time.process_time, at_least=0.02):
    calls, start = 0, clock()
    while (elapsed := clock() - start) < at_least or not calls:
        for _ in range(calls + 1):
            call()
        calls += calls + 1
    return elapsed / calls


def _chunks(count, size):
    return [slice(start, start + size) for start in range(0, count, size)]


def _jitdag(workload, task, count):
    call = workload.call(task, count)
    result = warmed(call)()
    return [call], count, (result, result) if task == "points" else (result.lo, result.hi)


def _float_loop(workload, task, count):
    call = workload.float_loop(count)
    return [call], count, (call(),) * 2


def _numpy(workload, task, count):
    columns = workload.centres(count).T.copy()
    chunks = [list(columns[:, part]) for part in _chunks(count, CHUNK)]

    def call():
        return [workload.formula(chunk, NUMPY) for chunk in chunks]

    return [call], count, (np.concatenate(call()),) * 2


def _crival(workload, task, count):
    import ival

    functions = SimpleNamespace(sqr=ival.sqr, exp=ival.exp, cos=ival.cos)
    functions.sqrt = cache(lambda number: ival.sqrt(ival.Interval(number)))
    lo, hi = (bounds.T.copy() for bounds in workload.bounds(count))

    def call(chunks):
        return [workload.formula(chunk, functions) for chunk in chunks]

    whole, chunked = (
        [list(map(ival.Interval, lo[:, part], hi[:, part])) for part in _chunks(count, size)]
        for size in (count, CHUNK)
    )
    (result,) = call(whole)
    return [partial(call, whole), partial(call, chunked)], count, (result.lo, result.hi)


def _codac(workload, task, count):
    import codac  # from here on this process rounds upward, which moves the boxes by an ulp

    f = codac.Function(f"x[{workload.n}]", workload.text("x[{}]", "^"))
    bounds = np.stack(workload.bounds(min(count, SAMPLE)), axis=-1)
    boxes = [codac.IntervalVector(box) for box in bounds.tolist()]
    if task == "pass":
        contractor = codac.CtcFwdBwd(f, codac.Interval(-np.inf, workload.level()))

        def one(box):
            box = codac.IntervalVector(box)
            contractor.contract(box)
            return box
    else:
        one = f.eval if task == "range" else f.diff().eval_vector

    def call():
        return [one(box) for box in boxes], f  # the derivative lives only as long as f

    sides = [[result] if task == "range" else list(result) for result in call()[0]]
    ends = [[(np.inf, -np.inf) if s.is_empty() else (s.lb(), s.ub()) for s in row] for row in sides]
    return [call], len(boxes), tuple(np.moveaxis(np.array(ends), -1, 0))


_MAKERS = {
    "jitdag": _jitdag,
    "row by row": _jitdag,
    "portable": _jitdag,
    "release": _jitdag,
    "float loop": _float_loop,
    "NumPy": _numpy,
    "crival": _crival,
    "codac": _codac,
}
_prepared = {}


def start(contender, release):
    os.environ["JITDAG_NUM_THREADS"] = "1"
    os.environ["JITDAG_PORTABLE"] = str(int(contender == "portable"))
    if contender == "release":
        sys.path.insert(0, release)
    if contender == "row by row":  # as in the first calls, before a program is hot
        from jitdag.engine import heat

        heat.Heat.code_for = lambda *_: None


def prepare(contender, name, task, count):
    """Set a task up for `measure`, and return the bounds of its first results, one row a box."""
    _prepared["calls"], _prepared["count"], ends = _MAKERS[contender](WORKLOADS[name], task, count)
    return [np.array(end[:SAMPLE]).reshape(min(count, SAMPLE), -1) for end in ends]


def measure():
    """Nanoseconds per box, by the best of the contender's ways to do the prepared task."""
    return 1e9 * min(map(seconds_per_call, _prepared["calls"])) / _prepared["count"]
