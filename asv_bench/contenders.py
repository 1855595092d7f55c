"""The same tasks in jitdag and its peers. Each contender is asked from a process of its own."""

import os
import time
from functools import cache, partial
from types import SimpleNamespace

import numpy as np

from .benchmarks.workloads import NUMPY, WORKLOADS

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
    result = call()
    return [call], count, (result.lo, result.hi)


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


class _Text(str):
    """Arithmetic that writes the formula out, for codac's parser."""

    def __neg__(self):
        return _Text(f"(-{self})")


for _name, _sign in {"add": "+", "sub": "-", "mul": "*", "truediv": "/"}.items():
    setattr(_Text, f"__{_name}__", lambda a, b, sign=_sign: _Text(f"({a}{sign}{b})"))
    setattr(_Text, f"__r{_name}__", lambda a, b, sign=_sign: _Text(f"({b}{sign}{a})"))
_TEXT = SimpleNamespace(
    sqr=lambda a: _Text(f"({a})^2"),
    **{name: lambda a, name=name: _Text(f"{name}({a})") for name in ("sqrt", "exp", "cos")},
)


def _codac(workload, task, count):
    import codac  # from here on this process rounds upward, which moves the boxes by an ulp

    x = [_Text(f"x[{k}]") for k in range(workload.n)]
    f = codac.Function(f"x[{workload.n}]", workload.formula(x, _TEXT))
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
    "portable": _jitdag,
    "NumPy": _numpy,
    "crival": _crival,
    "codac": _codac,
}
_prepared = {}


def start(contender):
    os.environ["JITDAG_NUM_THREADS"] = "1"
    os.environ["JITDAG_PORTABLE"] = str(int(contender == "portable"))


def prepare(contender, name, task, count):
    """Set a task up for `measure`, and return the bounds of its first results, one row a box."""
    _prepared["calls"], _prepared["count"], ends = _MAKERS[contender](WORKLOADS[name], task, count)
    return [np.array(end[:SAMPLE]).reshape(min(count, SAMPLE), -1) for end in ends]


def measure():
    """Nanoseconds per box, by the best of the contender's ways to do the prepared task."""
    return 1e9 * min(map(seconds_per_call, _prepared["calls"])) / _prepared["count"]
