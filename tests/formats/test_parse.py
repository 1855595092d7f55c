from fractions import Fraction as F

import pytest
from hypothesis import given
from hypothesis import strategies as st

import jitdag as jd
from jitdag.formats.minibex.blocks import read_minibex

from .samples import enclosure_at, is_tight_round

x, y = jd.variables("x y")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^-2*(2^2)", 1),
        ("-x^2", -9),
        ("2^3^2", 512),
        ("y**-y**2", F(1, 16)),
        ("x/-y*2", -3),
        ("x - y - 1 - -+1", 1),
        ("0.1*x + 1e-2 + 1.E1", F("10.31")),
        ("(−x)**3 × 2", -54),
        ("min(x, y, 5) + maximum(x, y) + ln(1) + pow(-y, 3)", -3),
        ("where(x < 3, 1, 2) + where(x <= 3, 10, 20) + where(x = y, 100, 200)", 212),
        ("where(1 <= y <= 2, 1, 0) + where(within(x, -inf, 2), 10, 20)", 21),
    ],
)
def test_value(text, value):
    assert is_tight_round(enclosure_at(jd.parse(text), [x, y], [3, 2]), value)


ARITHMETIC = st.recursive(
    st.sampled_from(["x", "y", "F(3)", "F(7)"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*/"), inner).map("".join)
        | st.tuples(st.sampled_from(["({})", "-{}", "({})**-2", "({})**3"]), inner).map(
            lambda pair: pair[0].format(pair[1])
        )
    ),
)


@given(ARITHMETIC)
def test_precedence_is_pythons(code):
    try:
        value = eval(code, {"x": F(5, 4), "y": F(-3, 2), "F": F})
    except ZeroDivisionError:
        return
    assert enclosure_at(jd.parse(code.replace("F", "")), [x, y], [1.25, -1.5]).contains(value)


@given(ARITHMETIC)
def test_minibex_agrees_with_python_or_calls_the_text_ambiguous(code):
    text = (
        code.replace("F(3)", "3").replace("F(7)", "0.7").replace("y", "v(2)^2").replace("**", "^")
    )
    try:
        names = {"x": F(5, 4), "y": F(9, 4), "F": lambda k: F(7, 10) if k == 7 else F(k)}
        value = eval(code, names)
        problem = read_minibex(f"variables x, v[2]; minimize {text}", "text").problem
    except (ZeroDivisionError, jd.InputError) as error:
        assert isinstance(error, ZeroDivisionError) or "ambiguous" in str(error)
        return
    assert enclosure_at(problem.objective, problem.variables, [1.25, 0, -1.5]).contains(value)


@pytest.mark.parametrize(
    "expr",
    [
        (4 * x - y) * (x * y + 1),
        1 - x / 3 + jd.const("0.1") * y**-2,
        (-2) ** x + x ** (y + 1),
        (x**2) ** F(17, 10),
        jd.where(x < y, jd.log1p(x), jd.hypot(x, jd.pi)),
        jd.minimum(x, jd.atan2(y, x)) / (x * y),
        jd.variables("v", 3)[2] * 10**30,
    ],
    ids=str,
)
def test_what_is_printed_reads_back(expr):
    assert jd.parse(str(expr)) is expr


@pytest.mark.parametrize(
    "constraint", [x <= y, x > 1, x * y == 2, jd.within(x, 1, 2), x <= float("inf")], ids=str
)
def test_a_printed_constraint_reads_back(constraint):
    again = jd.parse(str(constraint))
    assert all(
        getattr(again, k) is getattr(constraint, k) for k in ("expr", "lower", "upper", "strict")
    )


def test_an_interval_constant():
    found = enclosure_at(jd.parse(str(jd.const(1, 2) * x)), [x], [3])
    assert (found.lo, found.hi) == (3, 6)


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("", 1, "found the end of the text"),
        ("2x", 2, "expected an operator"),
        ("(x + 1", 7, r"'\)'"),
        ("x + sine(y)", 5, "unknown function 'sine'; did you mean 'sin"),
        ("sin(x, y)", 1, "takes 1 argument, not 2"),
        ("x != y", 3, "found '!='"),
        ("0 < x <= 1", 7, "chains"),
        ("(x <= 1) * 2", 10, "not a number"),
        ("where(x, 1, 2)", 1, "is a constraint"),
        ("x + inf", 5, "not a real number"),
        ("__import__('os').getcwd()", 1, "unknown function"),
        ("x.real", 2, "found '.'"),
    ],
)
def test_an_error_has_its_cause_and_place(text, column, cause):
    with pytest.raises(jd.InputError, match=f"column {column}: .*{cause}"):
        jd.parse(text)


def test_only_text_is_parsed():
    with pytest.raises(TypeError):
        jd.parse(b"x")
