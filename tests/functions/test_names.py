"""Every name that an operation declares leads to that operation."""

import inspect
import pickle

import numpy as np
import pytest
import scipy.special

import jitdag as jd
from jitdag.ops import OPERATIONS

PUBLIC = sorted(name for name, op in OPERATIONS.items() if op.names.summary)


def test_the_list_of_functions_is_complete():
    assert PUBLIC == sorted(name for name in vars(jd.elementary) if name[0] != "_")
    assert set(PUBLIC) <= set(jd.__all__)


@pytest.mark.parametrize("name", PUBLIC)
def test_each_function_has_a_signature_and_pickles(name):
    function = getattr(jd, name)
    assert len(inspect.signature(function).parameters) >= OPERATIONS[name].arity
    assert pickle.loads(pickle.dumps(function)) is function


@pytest.mark.parametrize("name", PUBLIC)
def test_other_names_have_the_same_meaning(name):
    op = OPERATIONS[name]
    variables = [jd.variable(letter) for letter in "xy"[: op.arity]]
    point = [1.75 if name == "acosh" else 0.75, 0.375][: op.arity]
    expr = getattr(jd, name)(*variables)
    value = float(op.point(*np.array(point)))
    for word in [name, *op.names.text.split()]:
        assert jd.parse(f"{word}({', '.join('xy'[: op.arity])})") is expr
    for word in op.names.numpy.split():
        ufunc = getattr(np, word, None) or getattr(scipy.special, word)
        assert ufunc(*variables) is expr
        assert ufunc(*point) == pytest.approx(value, rel=1e-14)
    theirs = jd.to_sympy(expr)
    symbols = sorted(theirs.free_symbols, key=str)
    assert float(theirs.subs(list(zip(symbols, point, strict=True)))) == pytest.approx(
        value, rel=1e-14
    )
    back = jd.from_sympy(theirs, symbols).range([[t, t] for t in point])
    assert (float(back.lo), float(back.hi)) == pytest.approx((value, value), rel=1e-13)
