"""The SymPy bridge, against SymPy's own evaluation at 50 digits."""

import math
import sys
from fractions import Fraction

import pytest
import sympy as sp

import jitdag as jd

X, Y = sp.symbols("x y")
x, y = jd.variables("x y")
POINTS = [(a, b) for a in (-1.5, -0.25, 0.0, 0.5, 1.0, 2.75) for b in (-2.0, 0.5, 3.0)]
FUNCTIONS = (
    "exp log sqrt sin cos tan cot sec csc asin acos atan acot asec acsc sinh cosh tanh coth sech csch "
    "asinh acosh atanh acoth asech acsch Abs sign floor ceiling frac sinc Heaviside cbrt "
    "erf erfc gamma loggamma factorial"
)
MODELS = [
    *(getattr(sp, name)(X) for name in FUNCTIONS.split()),
    X / 3 + sp.Rational(1, 10) * sp.pi - sp.E**Y + sp.GoldenRatio * sp.EulerGamma,
    X**3 / (Y * (X + 7)) + sp.Float("0.1", 40) * Y**-2,
    sp.Max(X, Y, 1) - sp.Min(X, Y) + sp.atan2(X, Y) + sp.Mod(X, Y) + 2**X,
    sp.Piecewise((X, X < 0), (Y, (X <= 1) & (Y > 0)), (5, sp.Eq(X, 1) | sp.Ne(Y, 3)), (7, True)),
    sp.Piecewise((1, sp.Interval(0, sp.oo).as_relational(X)), (2, True)),
    sp.Piecewise((sp.log(X), X > 0.5)),
    sp.Sum(X ** sp.Symbol("k"), (sp.Symbol("k"), 1, 3)) + sp.Derivative(sp.sin(X * Y), X),
]


def assert_agrees(f, model):
    for point, found in zip(POINTS, f.range(jd.Interval(POINTS)), strict=True):
        exact = model.doit().subs(dict(zip((X, Y), map(sp.Rational, point), strict=True)))
        if not exact.evalf(50).is_real:
            assert found.is_empty
            continue
        assert found.contains(Fraction(str(exact if exact.is_Rational else exact.evalf(50))))
        assert found.width < 1e-13 * (1 + abs(found.mid))


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_models_enclose_sympys_values(model):
    assert_agrees(jd.from_sympy(model, [X, Y]), model)


@pytest.mark.parametrize(
    "expr",
    [
        *(
            getattr(jd, name)(x)
            for name in ("cbrt", "exp2", "exp10", "expm1", "log2", "log10", "log1p")
        ),
        jd.hypot(x, y) + jd.atan2(x, y) - jd.maximum(x, y) * jd.ceil(x) + 0.1 * jd.pi,
        jd.where(x < y, x**3, 1 / y) + jd.sqrt(x + 2) ** y,
    ],
    ids=str,
)
def test_exported_expressions_have_the_same_values(expr):
    assert_agrees(jd.Function(expr, [x, y]), jd.to_sympy(expr))


def test_numbers_are_exact():
    def value(number):
        return jd.from_sympy(number, []).range([])

    assert value(sp.Rational(1, 10)) == jd.Interval("0.1")
    assert value(sp.Float(0.1)) == jd.Interval(0.1)
    assert value(sp.Float("0.1", 40)) == jd.Interval("0.1")
    assert value(sp.pi) == jd.Interval(math.pi, math.nextafter(math.pi, 4))
    assert jd.to_sympy(x / 3 + 0.1) == X / 3 + sp.Rational(*(0.1).as_integer_ratio())


def test_a_round_trip_gives_the_same_model():
    positive = sp.Symbol("p", positive=True)
    model = sp.Matrix([X**2 / Y + sp.sin(X) * sp.pi, sp.sqrt(positive) - sp.log(Y) / 7])
    assert jd.to_sympy(jd.from_sympy(model, [X, Y, positive]), [positive]) == model


@pytest.mark.parametrize(
    ("expr", "outside"),
    [
        (x / x, 0),
        (1 / (1 / x), 0),
        (jd.sqrt(x) ** 2, -1),
        (jd.exp(jd.log(x)) + 1, -1),
        (jd.log(x) - jd.log(x), -1),
        (3 * jd.sin(jd.asin(x)), 2),
        (jd.sqrt(x) ** 0, -1),
    ],
    ids=str,
)
def test_export_keeps_the_domain(expr, outside):
    back = jd.from_sympy(jd.to_sympy(expr), [X])
    assert math.isnan(back([outside]))
    assert back([0.5]) == pytest.approx(jd.Function(expr, [x])([0.5]))


def test_matrices_indexed_symbols_and_relations():
    v, q = sp.MatrixSymbol("v", 2, 1), sp.IndexedBase("q")
    assert jd.from_sympy(v * v.T, v)([2, 3]).tolist() == [[4, 6], [6, 9]]
    assert jd.from_sympy(q[0] - q[1], [q[0], q[1]])([5, 3]) == 2
    jacobian = jd.Function([x * y, x + y], [x, y]).derivative()
    assert jd.to_sympy(jacobian) == sp.Matrix([[Y, X], [1, 1]])
    relations = [sp.Eq(X**2, 2), X + Y < 1]
    assert jd.to_sympy(jd.from_sympy(relations, [X, Y])) == relations
    assert jd.to_sympy(jd.within(x, 0, 1)) == (X >= 0) & (X <= 1)


@pytest.mark.parametrize(
    ("model", "symbols", "cause"),
    [
        (sp.airyai(X), [X], "airyai"),
        (sp.Function("sin")(X), [X], "lacks"),
        (X + Y, [X], "unknown symbol 'y'"),
        (sp.I * X, [X], "not a real number"),
        (X + sp.oo, [X], "not a real number"),
        (sp.Integral(sp.exp(X**2), X), [X], "Integral"),
        (X, [X, sp.Symbol("x", real=True)], "same name"),
        (X, [X + 1], "not a symbol"),
        (X * sp.Float(2) ** 10**6, [X], "limit"),
    ],
)
def test_bad_models_are_refused(model, symbols, cause):
    with pytest.raises(jd.InputError, match=cause):
        jd.from_sympy(model, symbols)


def test_text_is_never_evaluated():
    for model in ("x + 1", ["x + 1"]):
        with pytest.raises(TypeError, match="jitdag.parse"):
            jd.from_sympy(model, [X])


def test_depth():
    deep, ours = X, x
    for _ in range(3000):
        deep, ours = sp.sin(deep, evaluate=False), jd.sin(ours)
    assert jd.from_sympy(deep, [X]).exprs[0] is ours
    with pytest.raises(jd.InputError, match="too large"):
        jd.to_sympy(ours)
    with pytest.raises(jd.InputError, match="bits"):
        jd.to_sympy((3 * x) ** 10**9)
    assert jd.to_sympy((x + 3) ** 10**9) == (X + 3) ** 10**9


def test_a_missing_extra_gives_the_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "sympy", None)
    with pytest.raises(ImportError, match=r'pip install ".\[sympy\]"'):
        jd.to_sympy(x)


def test_a_whole_exponent_takes_a_negative_base():
    s, k = sp.Symbol("s"), sp.Symbol("k", integer=True)
    f = jd.from_sympy([s**k, (-1) ** sp.floor(s)], [s, k])
    found = f.range(jd.Interval([[-2, 3], [0, 0], [-3, -2]]))
    assert found.contains([[-8, 1], [1, 1], ["1/9", -1]]).all() and (found.width < 1e-14).all()


def test_relations_are_equal_where_they_agree():
    s = sp.Symbol("s")
    f = jd.from_sympy(sp.Piecewise((1, sp.Eq(s > 0, s > 1, evaluate=False)), (2, True)), [s])
    assert f([[-1], [0.5], [2]]).tolist() == [1, 2, 1]


def test_no_error_is_raw():
    s, k = sp.Symbol("s"), sp.Symbol("k", integer=True)
    for model in [
        sp.Sum(s**k, (k, 0, sp.oo)),
        2 * sp.Sum(sp.Sum(s**k / (k**2 + s), (k, 0, sp.oo)), (k, 0, 1)),
        sp.Product(1 + s**k, (k, 0, sp.oo)),
        sp.Derivative(sp.Function("g")(s) * s, s),
        sp.Piecewise((1, s), (2, True)),
        sp.And(s, s > 1),
        sp.Not(s),
        sp.Eq(s > 0, s, evaluate=False),
        sp.Contains(s, sp.Interval(0, 1)),
        sp.Lambda(k, s),
        sp.sin,
        {s: 1},
    ]:
        with pytest.raises((jd.InputError, TypeError), match=r"jitdag|SymPy"):
            print(model, jd.from_sympy(model, [s]))
