"""The oracle itself, against mpmath."""

import mpmath
import pytest

from tests.oracle import ARITY, Tree, derivative, holds, is_undefined, value, var

BY_MPMATH = {
    "add": lambda x, y: x + y,
    "sub": lambda x, y: x - y,
    "mul": lambda x, y: x * y,
    "div": lambda x, y: x / y,
    "pow": lambda x, y: x**y,
    "neg": lambda x: -x,
    "sqr": lambda x: x * x,
    "exp2": lambda x: 2**x,
    "exp10": lambda x: 10**x,
    "log2": lambda x: mpmath.log(x, 2),
    "ndtr": mpmath.ncdf,
    "lgamma": mpmath.loggamma,
    "sinc": mpmath.sincpi,
    "entr": lambda x: -x * mpmath.log(x),
    "xlogy": lambda x, y: x * mpmath.log(y),
    "logaddexp": lambda x, y: mpmath.log(mpmath.exp(x) + mpmath.exp(y)),
    "abs": abs,
    "minimum": min,
    "maximum": max,
}


@pytest.mark.parametrize("op", sorted(set(ARITY) - {"where", "powi", "polygamma", "dsinc"}))
def test_values_and_derivatives_agree_with_mpmath(op):
    point = [1.375 if op == "acosh" else 0.375, 1.25 if op == "xlogy" else -1.25][: ARITY[op]]
    tree = Tree(op, *map(var, range(len(point))))
    function = BY_MPMATH.get(op) or getattr(mpmath, op)
    for positions in [(), (0,), (len(point) - 1,), (0, len(point) - 1), (0, 0, 0)]:
        orders = [positions.count(k) for k in range(len(point))]
        with mpmath.workdps(40):
            expected = float(mpmath.diff(function, point, orders))
        assert float(derivative(tree, point, *positions)) == pytest.approx(expected, rel=1e-14)


def test_domains():
    x, y = var(0), var(1)
    for tree in [
        Tree("log", x),
        1 / x,
        Tree("atan2", x, x),
        Tree("atanh", y),
        Tree("pow", -y, 0.5),
    ]:
        assert is_undefined(tree, [0.0, 1.0])
    lazy = Tree("where", x, 0, y, Tree("log", x), data="<=")
    for tree in [lazy, x**0, Tree("sqrt", x) + 1, Tree("acos", y) + 1, Tree("pow", x, y) + 1]:
        assert value(tree, [0.0, 1.0]) == 1
    assert derivative(lazy, [0.0, 1.0], 0) is None
    assert float(value(Tree("atan2", x, -y), [0.0, 1.0])) == pytest.approx(3.141592653589793)


def test_a_miss_by_the_least_amount_is_seen():
    truth = value(var(0) + var(1), [1e308, 5e-324])
    assert not holds((0.0, 1e308), truth)
    assert holds((1e308, float("inf")), truth)
    assert not holds((float("inf"), float("-inf")), truth)
