"""Every case of ITF1788, the test suite of IEEE 1788 by Nehmeier, Kiesner and Heimlich."""

import collections
import json
import math
import operator

import numpy as np
import pytest

import jitdag as jd
from tests.doubles import excess

EMPTY, LINE = (math.inf, -math.inf), (-math.inf, math.inf)
#: Trigonometric functions must be tight up to this argument, and sound beyond.
TRIGONOMETRIC_REACH = 2.0**30
_ELEMENTARY = """cbrt hypot exp exp2 exp10 expm1 log log2 log10 sin cos tan asin acos atan atan2
    sinh cosh tanh asinh acosh atanh"""

#: The function, and the most doubles by which an end may exceed the tightest; None is 2|n|.
FORWARD = {
    **{name: (getattr(operator, name), 0) for name in ("neg", "add", "sub", "mul")},
    **{name: (getattr(jd, name), 0) for name in ("sqr", "sqrt", "abs", "sign", "floor", "ceil")},
    **{name: (getattr(jd, name), 4) for name in _ELEMENTARY.split()},
    "div": (operator.truediv, 0),
    "recip": (lambda x: 1 / x, 0),
    "min": (jd.minimum, 0),
    "max": (jd.maximum, 0),
    "intersection": (operator.and_, 0),
    "convexHull": (operator.or_, 0),
    "logp1": (jd.log1p, 4),
    "pown": (operator.pow, None),
    "pow": (operator.pow, 16),
}
#: The function of the unknown and the other operand, the order of the arguments, and the limit.
#: In that order `x` is the unknown, `c` the value, `b` another interval and `n` an integer.
REVERSE = {
    **{
        name + suffix: (lambda x, _, function=function: function(x), order, limit)
        for name, function, limit in [
            ("sqrRev", jd.sqr, 0),
            ("absRev", jd.abs, 0),
            ("sinRev", jd.sin, 16),
            ("cosRev", jd.cos, 16),
            ("tanRev", jd.tan, 16),
            ("coshRev", jd.cosh, 16),
        ]
        for suffix, order in (("", "c"), ("Bin", "cx"))
    },
    "pownRev": (operator.pow, "cn", 16),
    "pownRevBin": (operator.pow, "cxn", 16),
    "mulRev": (operator.mul, "bc", 0),
    "mulRevTen": (operator.mul, "bcx", 0),
    "powRev1": (operator.pow, "bcx", 16),
    "powRev2": (lambda x, base: base**x, "bcx", 16),
}


def decoded(value):
    if isinstance(value, int):
        return value
    return EMPTY if value is None else tuple(map(float.fromhex, value))


@pytest.fixture(scope="module")
def suite(data_dir):
    """For each operation and integer argument (or None), the pairs of arguments and result."""
    groups = collections.defaultdict(lambda: collections.defaultdict(list))
    for line in (data_dir / "itf1788" / "cases.jsonl").read_text().splitlines():
        case = json.loads(line)
        arguments = [decoded(argument) for argument in case["args"]]
        n = arguments.pop() if isinstance(arguments[-1], int) else None
        groups[case["op"]][n].append((arguments, decoded(case["expect"])))
    return groups


def intervals(pairs):
    ends = np.array(pairs)
    return jd.Interval(ends[..., 0], ends[..., 1])


def faults(cases, results, limit_at):
    for (arguments, expected), *found in zip(cases, results.lo, results.hi, strict=True):
        if expected == EMPTY or tuple(found) == EMPTY:
            good = expected == tuple(found)
        else:
            good = 0 <= excess(found, expected) <= limit_at(arguments)
        if not good:
            yield arguments, expected, found


def test_every_operation_of_the_suite_is_covered(suite):
    assert set(suite) == set(FORWARD) | set(REVERSE)


@pytest.mark.parametrize("name", FORWARD)
def test_forward(suite, name):
    function, limit = FORWARD[name]
    for n, cases in suite[name].items():

        def limit_at(arguments, n=n):
            finite = [abs(end) for end in arguments[0] if math.isfinite(end)]
            if name in ("sin", "cos", "tan") and max(finite, default=0) > TRIGONOMETRIC_REACH:
                return math.inf
            return 2 * abs(n) if limit is None else limit

        columns = map(intervals, zip(*(arguments for arguments, _ in cases), strict=True))
        results = function(*columns) if n is None else function(*columns, n)
        assert list(faults(cases, results, limit_at)) == []


@pytest.mark.parametrize("name", REVERSE)
def test_reverse(suite, name):
    function, order, limit = REVERSE[name]
    x, b, c = jd.variables("x b c")
    for n, cases in suite[name].items():
        problem = jd.Problem([x, b, c], [LINE] * 3, [function(x, b if n is None else n) == c])
        given = [dict(zip(order, arguments, strict=False)) for arguments, _ in cases]
        boxes = intervals([[sides.get(letter, LINE) for letter in "xbc"] for sides in given])
        assert list(faults(cases, problem.contract(boxes).boxes[:, 0], lambda _: limit)) == []
