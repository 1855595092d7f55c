"""Every call that traces, on floats, integers and booleans, against NumPy itself."""

import itertools
import operator
import random
import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.special

import jitdag as jd
from jitdag.graph.arrays import _RULES

#: Arrays of three entries of each dtype. Halves make ties, and keep NumPy's sums exact.
OPERANDS = {
    "float": lambda x: x,
    "reversed": lambda x: x[::-1] * 0.5,
    "bool": lambda x: x > 0,
    "other bool": lambda x: x[::-1] <= 1,
    "int": lambda x: (x > -1).astype(int) * 3 - (x > 1),
    "chosen int": lambda x: np.where(x >= 0.5, 2, 0),
    "single float": lambda x: x[1],
    "single bool": lambda x: x[2] > 0,
}
CONSTANTS = [np.array([True, False, True]), True, 2, 0.5, np.array([1, 0, 3])]
POINTS = np.random.default_rng(5).integers(-4, 5, (24, 3)) / 2


def assigned(a, b):
    a = a.copy()
    a[1:] = np.broadcast_to(b, 3)[:2]
    return a


def added_in_place(a, b):
    a = a.copy()
    a += b
    return a


def added_at(a, b):
    a = a.copy()
    np.add.at(a, [0, 0, 2], b)
    return a


def copied_to(a, b):
    a = a.copy()
    np.copyto(a, b)
    return a


def compared_into(a, b):
    return np.greater(a, b, out=np.zeros_like(a))


def named(names, module=np):
    return {name: getattr(module, name) for name in names.split()}


UFUNCS = {name: getattr(np, name, None) or getattr(scipy.special, name) for name in _RULES}
del UFUNCS["clip"], UFUNCS["sinc"]
UNARY = {
    **{name: ufunc for name, ufunc in UFUNCS.items() if ufunc.nin == 1},
    **named("sum prod mean var std min max ptp cumsum cumprod diff any all count_nonzero"),
    **named("zeros_like ones_like flip round trapezoid average diag gradient"),
    **named("abs neg invert", operator),
    **{f"{name}.reduce": UFUNCS[name].reduce for name in ("add", "logical_xor", "maximum")},
    "logical_or.accumulate": np.logical_or.accumulate,
    "norm": np.linalg.norm,
    "second diff": lambda a: np.diff(a, 2),
    "diff with ends": lambda a: np.diff(a, 2, prepend=False, append=a[:1]),
    "sum of one": lambda a: a[:1].sum(),
    "any of one": lambda a: a[:1].any(),
    "sum as bool": lambda a: a.sum(dtype=bool),
    "sum as int": lambda a: np.sum(a > 0, dtype=int),
    "mean of rows": lambda a: np.stack([a, a[::-1]]).mean(0),
    "built-in sum": sum,
    "as bool": lambda a: a.astype(bool),
    "as float": lambda a: a.astype(float),
    "as uint8": lambda a: (a > 0).astype(np.uint8) - 1,
    "array": lambda a: np.array([a[0], a[1]]),
    "array as float": lambda a: np.array(a, dtype=float),
    "sum of an array": lambda a: np.array([a[0], a[1]]).sum(),
    "full_like": lambda a: np.full_like(a, 1.5),
    "zeros_like as float": lambda a: assigned(np.zeros_like(a, dtype=float), a),
    "interp": lambda a: np.interp(a, [-1, 0.5], [3, 1], left=7, right=-2),
    "piecewise": lambda a: np.piecewise(a, [a > 0], [2.5, -1]),
    "det": lambda a: np.linalg.det(np.stack([a[:2], a[1:]])),
}
BINARY = {
    **{name: ufunc for name, ufunc in UFUNCS.items() if ufunc.nin == 2},
    **named("dot vdot inner outer kron convolve correlate matmul vecdot cross polyval append"),
    **{f"operator {k}": f for k, f in named("add sub mul eq ne lt and_ xor", operator).items()},
    **{f.__name__: f for f in (assigned, added_in_place, added_at, copied_to, compared_into)},
    "add.outer": np.add.outer,
    "dot method": lambda a, b: a.dot(b),
    "einsum": lambda a, b: np.einsum("i,i", a, b),
    "tensordot": lambda a, b: np.tensordot(a, b, 1),
    "trace": lambda a, b: np.trace(np.outer(a, b)),
    "first of a join": lambda a, b: np.hstack([a, b])[:1],
    "where": lambda a, b: np.where(b, a, b),
    "where fixed": lambda a, b: np.where([True, True, True], a, b),
    "select": lambda a, b: np.select([a > 0, b > 0], [a, b], False),
    "clip": lambda a, b: np.clip(a, b, True),
}
#: Where NumPy has a value by convention, and the real function has none.
CONVENTIONS = ("arctan2", "power", "float_power", "floor_divide", "remainder")


def compare(code, may_lack_values=False):
    """Whether `code` traced. If it did, it has NumPy's values, and doubling shows its dtype."""

    def observed(x):
        result = code(x)
        listed = np.ravel(result)
        return np.concatenate([listed * 1.0, (listed + listed) * 1.0])

    try:
        with warnings.catch_warnings(action="ignore"):
            expected = np.array([observed(point.copy()) for point in POINTS], dtype=float)
            is_rough = np.asarray(code(POINTS[0].copy())).dtype == np.float16
    except (TypeError, ValueError, IndexError, AttributeError):
        return None
    try:
        f = jd.trace(observed, 3)
    except (TypeError, jd.InputError) as error:
        assert str(error).startswith("cannot trace")
        return False
    found = f.range(jd.Interval(POINTS))
    checked = np.isfinite(expected) & ~(found.is_empty & may_lack_values)
    slack = (2e-3 if is_rough else 1e-6) * (1 + abs(expected[checked]))
    for end in (found.lo, found.hi):
        assert (abs(end[checked] - expected[checked]) <= slack).all()
    return True


@pytest.mark.parametrize("name", UNARY)
def test_calls_of_one_array(name):
    call, traced = UNARY[name], {}
    for kind in ("float", "bool", "int", "single bool"):
        print(kind)
        traced[kind] = compare(lambda x, kind=kind: call(OPERANDS[kind](x)))
    assert name == "as uint8" or traced["float"] or traced["bool"]


@pytest.mark.parametrize("name", BINARY)
def test_calls_of_two_arrays(name):
    operands = OPERANDS | {repr(c): lambda x, c=c: c for c in CONSTANTS}
    pairs = [pair for pair in itertools.product(operands, repeat=2) if set(pair) & set(OPERANDS)]
    pairs = [("float", "reversed"), ("bool", "other bool"), *random.Random(name).sample(pairs, 6)]
    call, traced = BINARY[name], []
    for a, b in pairs:
        print(a, b)

        def code(x, a=a, b=b):
            return call(operands[a](x), operands[b](x))

        traced.append(compare(code, may_lack_values=name in CONVENTIONS))
    assert traced[0] or traced[1]


@pytest.mark.parametrize(
    "code",
    [
        lambda v: ((v > 0) + (v > 1)) * v,
        lambda v: np.diff(v > 0),
        lambda v: (v > 0) @ (v > 0),
        lambda v: (v > 0) * (v < 2) + (v > 1) * (v < 3),
        lambda v: np.where((v[0] > 0) == (v[1] > 0), 1, 2),
        lambda v: 1 - (v[0] > 0) + ~((v[0] > 0) * (v[1] > 0)),
        lambda v: np.array([v[0] > 0, v[1] > 0]) @ np.array([v[1] > 0, v[2] > 0]),
        lambda v: v ** np.where(v[::-1] > 0, 3, 0) + (-1.0) ** (v > 0),
    ],
)
def test_booleans_that_must_trace(code):
    assert compare(code)


def test_a_product_of_conditions_is_a_result():
    assert jd.trace(lambda v: (v > 0) * (v < 2), 2)([1, 3]).tolist() == [1, 0]


def test_constraints_are_plain_objects_outside_a_trace():
    x = jd.variable("x")
    first, second = x <= 1, x >= 0
    assert [first, second].index(second) == 1 and first != second
    assert np.concatenate([np.array([1]) * x <= 1, [second]])[1] is second


@pytest.mark.parametrize(
    ("a", "b", "value"), [(0, 750, 750), (1e300, -1e300, 1e300), (-800, -9000, -800)]
)
def test_logaddexp_does_not_overflow(a, b, value):
    f = jd.trace(lambda v: np.logaddexp(v[0], v[1]), 2)
    for found in (f.range(jd.Interval([a, b])), np.logaddexp(jd.Interval(a), b)):
        assert found.lo <= value < found.hi and found.width <= 1e-15 * abs(value)
    assert f.gradient(jd.Interval([1, 1])).contains(Fraction(1, 2)).all()


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (lambda x: scipy.special.logsumexp(x), "scipy.special.logsumexp does not work"),
        (lambda x: np.linalg.eigvals(np.outer(x, x)), "numpy.linalg.eigvals does not work"),
        (lambda x: np.interp(x, [0, 1], [0, 1], period=2), "rule for numpy.interp .* 'period'"),
        (lambda x: (x[0] > 0) + (x[1] > 0), "ambiguous"),
        (lambda x: np.reciprocal(1 + (x > 0).sum()), "write 1 / a"),
        (lambda x: x[2], "IndexError: index 2"),
        (lambda x: {}[x[0]], "KeyError"),
    ],
)
def test_no_error_is_raw(code, message):
    with pytest.raises((TypeError, jd.InputError), match=f"cannot trace .*line.*{message}"):
        jd.trace(code, 2)


@pytest.mark.parametrize(
    ("code", "traces"),
    [
        (lambda v: (v > 0).astype(np.uint8) * v, True),
        (lambda v: (1 - (v > 0).astype(np.uint8)) * 100, True),
        (lambda v: (v > 0).astype(np.int8).sum(), True),
        (lambda v: np.diff((v > 0).astype(np.int16)), True),
        (lambda v: np.square(v > 0) * v, True),
        (lambda v: np.square(v > 0) * 100 * 2, False),
        (lambda v: np.diff((v > 0).astype(np.uint8)), False),
        (lambda v: -(v > 0).astype(np.uint32), False),
        (lambda v: (v > 0).astype(np.uint8)[0] - 1, False),
        (lambda v: (v > 0).astype(np.uint8).take(0) - 1, False),
        (lambda v: np.concatenate([(v > 0).astype(np.uint8)] * 2) - 1, False),
        (lambda v: np.stack([(v > 0).astype(np.int8)] * 2) * 100 * 2, False),
        (lambda v: assigned(np.hstack([(v > 0).astype(int)]), v), False),
        (lambda v: (v > 0).astype(np.uint8).sum() - 1, False),
        (lambda v: added_in_place((v > 0).astype(np.uint8), 255), False),
        (lambda v: assigned((v > 0).astype(np.int8), v), False),
    ],
)
def test_narrow_integers_trace_unless_they_may_wrap_round(code, traces):
    assert compare(code) is traces


def test_a_single_comparison_does_not_hide_a_factor_without_a_value():
    f = jd.trace(lambda v: (v[0] > 0) * np.log(v[0]), 1)
    assert f.range([[-2, -1]]).is_empty and f.range([[1, 1]]).contains(0)
