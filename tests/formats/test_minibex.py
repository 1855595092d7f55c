import math
from fractions import Fraction as F

import mpmath
import pytest

import jitdag as jd

from .samples import MINIBEX, enclosure_at, is_tight_round

HEAD = "constants n = 3; M[2][3] = ((1,2,3);(4,5,6)); variables x, y, v[3];"
POINT = [3, 2, 5, 7, 11]


def bounds(problem):
    return list(zip(problem.bounds.lo.tolist(), problem.bounds.hi.tolist(), strict=True))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("x - -y + +1", 6),
        ("x*-y+1", -5),
        ("x*-y*4/3", -8),
        ("x/y/4*5", F(15, 8)),
        ("2/x*3/y", 1),
        ("x/-y + 1", F(-1, 2)),
        ("x^-y + 1", F(10, 9)),
        ("y^-y^2", F(1, 16)),
        ("(y^3)^2 + y^(3^2)", 576),
        ("(-x)^(4/2) + (-y)^3.0", 1),
        ("1/3 + 1. + .5 + 1.e-1 + 1E1 + x**2", F(1, 3) + F(206, 10)),
        ("1e-200*x*1e200*y", 6),
        ("#bff8000000000000", F(-3, 2)),
        ("v(1) + 10*v[1] + 100*v(n)", 1175),
        ("M(2,3) + M(2)(1) + M[0][1] + M(:,2)(2)", 17),
        ("v(2:3)*v[0:1]", 112),
        ("M(1,:)*v", 52),
        ("(M*v)(2)", 121),
        ("(M'*(x;y))(3)", 21),
        ("(v*v')(2,3)", 77),
        ("((M;v'),v)(3,4) + (M;v')(3,1)", 16),
        ("(2*v - v/2 + -v)(2)", F(7, 2)),
        ("trace(M*M')", 91),
        ("cross(v,(1;2;3))*(1;10;100)", -1 - 40 + 300),
        ("x(1)", 3),
        ("sum(i=1:n, sum(j=i:n, v(j)*i))", 5 + 21 + 66),
        ("sum(i=1:2, i*v)(3)", 33),
        ("min(x,y,4) + 10*max(x,y,1)", 32),
        ("chi(y-2, x, 1/0) + chi(1, 7, 8) + chi(x, 0, 20)", 31),
        ("sqr(x) + pow(y,3) + abs(-x) + sign(0) + floor(x/2) + ceil(x/2)", 23),
        ("inf([0.1,1]) + mid([1,2]) + sup(<2,0.1>) + sup(1 - 2*[0.3,1])", F(41, 10)),
        ("diff(x^3*y, x)", 54),
        ("diff(x^3*y, x, y)*(1;10)", 324),
        ("diff((v(1)*v(2); v(3)^2), v)(2,3)", 22),
    ],
)
def test_value_of_an_expression(read, text, value):
    problem = read(f"{HEAD} minimize {text};")
    assert is_tight_round(enclosure_at(problem.objective, problem.variables, POINT), value)


@pytest.mark.parametrize(
    "name",
    [
        "sqrt",
        "exp",
        "ln",
        "log",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "acosh",
        "atanh",
        "SIN",
    ],
)
def test_elementary_functions(read, name):
    x = 1.5 if name == "acosh" else 0.375
    problem = read(f"variables x; minimize {name}(x) + atan2(x, -2)")
    with mpmath.workprec(200):
        value = getattr(mpmath, name.lower())(x) + mpmath.atan2(x, -2)
        assert is_tight_round(enclosure_at(problem.objective, "x", [x]), value)


@pytest.mark.parametrize(
    ("name", "formula", "limit"),
    [
        ("sinc", lambda x: mpmath.sin(x) / x, 1),
        ("atanhc", lambda x: mpmath.atanh(x) / x, 1),
        ("atanhccc", lambda x: (mpmath.atanh(x) - x) / x**3, F(1, 3)),
    ],
)
def test_quotients_are_continued_through_zero(read, name, formula, limit):
    f = jd.Function(read(f"variables x; minimize {name}(x)").objective, "x")
    assert is_tight_round(f.range([[0, 0]]), limit)
    near_zero = f.range([[-1e-3, 1e-3]])
    assert near_zero.contains(limit) and near_zero.width < 1e-6
    with mpmath.workprec(400):
        for x in (-0.99, -0.5, 1e-9, 0.25, 0.75):
            assert is_tight_round(f.range([[x, x]]), formula(mpmath.mpf(x)), ulps=500)
    assert f.range([[1, 3]]).is_empty == (name != "sinc")


def test_a_domain_belongs_to_one_name(read):
    problem = read("variables a, b in [0,1]; c[2] in ([1,2];3); d[1][2] in -[0,oo]; e in <1,2>;")
    assert [x.name for x in problem.variables] == ["a", "b", "c[0]", "c[1]", "d[0]", "d[1]", "e"]
    inf = math.inf
    assert bounds(problem) == [(-inf, inf), (0, 1), (1, 2), (3, 3), (-inf, 0), (-inf, 0), (-1, 3)]


def test_decimal_bounds_are_the_nearest_doubles_outside(read):
    ((lo, hi),) = bounds(read("variables x in [0.1, 0.3];"))
    assert F(lo) < F(1, 10) < F(math.nextafter(lo, 1))
    assert F(math.nextafter(hi, 0)) < F(3, 10) < F(hi)


def test_decimals_add_up_exactly(read):
    problem = read("variables x, y, z; constraints x = 0.7; y = 0.0647; z = 0.6353; y + z = x; end")
    contraction = problem.contract()
    assert not contraction.infeasible
    assert contraction.boxes.contains([F("0.7"), F("0.0647"), F("0.6353")]).all()


@pytest.mark.parametrize(
    ("constants", "text", "ends"),
    [
        ("c in [0,1];", "c - c", (0, 0)),
        ("", "[0,1] - [0,1]", (-1, 1)),
        ("c[2] in [0,1];", "c(1) - c(2)", (-1, 1)),
        ("", "sum(i=0:1, (1 - 2*i)*[0,1])", (-1, 1)),
        ("function f(a) return a + [0,1]; end", "f(x) - f(x)", (-1, 1)),
        ("c in [0,1]; function f(a) return a + c; end", "f(x) - c - x", (0, 0)),
        ("", "[2,1]", (math.inf, -math.inf)),
    ],
)
def test_each_written_interval_is_its_own_unknown(read, constants, text, ends):
    problem = read(f"constants {constants} variables x; minimize {text}")
    found = enclosure_at(problem.objective, "x", [0])
    assert (found.lo, found.hi) == ends


def test_constraints_of_every_kind(read):
    problem = read(
        """variables x, k[2]; constraints
        x < 1; ((x > 2)); (x) == (3); x in [0.1, 4]; x in [-oo, 5]; 6 <= x;
        k <= (7; 8); integer(k(2)); integer(2*x);
        for i = 1:2; for j = i:1; x = 10*i + j end end
        for i = 2:1; for j = 1:9; x = 0; end; end
        end"""
    )
    assert list(map(str, problem.constraints)) == [
        *["x <= 1", "x >= 2", "x == 3", "x >= 0.1", "x <= 4", "x <= 5", "x >= 6"],
        *["k[0] <= 7", "k[1] <= 8", "floor(k[1]) - k[1] == 0", "floor(2*x) - 2*x == 0", "x == 11"],
    ]
    assert [x.name for x in problem.integers] == ["k[1]"]


def test_names_of_subexpressions_last_to_the_end_of_their_block(read):
    text = "variables x; constraints for i=1:2; t = i*x; t = 1; end t = x^2; t = 4; end"
    assert list(map(str, read(text).constraints)) == ["x == 1", "2*x == 1", "x**2 == 4"]


def test_a_misspelt_variable_on_the_left_gets_a_warning(read):
    with pytest.warns(UserWarning, match="line 2, column 1: 'X' is not declared"):
        assert not read("variables x; constraints\nX = 1; end").constraints


def test_functions_see_arguments_constants_and_earlier_functions(read):
    problem = read(
        """constants c = 10;
        function f(x, y) return x - y; end
        variables x, y;
        function g(y, x) t = f(x, y); return (c*t; diff(x^2*y, x); f(x, 0)^f(8, c)) end
        minimize g(-y, -x) * (1; 1; 9)"""
    )
    assert is_tight_round(enclosure_at(problem.objective, "x y", [3, 2]), -10 + 12 + 1)


@pytest.mark.parametrize("body", ["0*a", "a - a", "a^0"])
def test_a_call_keeps_the_domain_of_its_argument(read, body):
    problem = read(f"function f(a) return {body}; end variables x; minimize f(ln(x))")
    assert enclosure_at(problem.objective, "x", [-1]).is_empty
    assert not enclosure_at(problem.objective, "x", [2]).is_empty


def test_a_needless_end_declares_no_variable(read):
    assert len(read("Variables x; End").variables) == 1


def test_what_can_mean_only_one_thing_is_accepted(read):
    problem = read(
        "vArIaBlEs x IN [-INF, 1E3];; MAXIMIZE log(x) /* c **/ CONSTRAINTS x ≥ −Pi;; eNd;"
    )
    assert problem.maximizes and bounds(problem) == [(-math.inf, 1000)]
    assert str(problem.constraints[0]) == "x >= -pi"


def test_names_that_are_free_in_ibex_stay_free(read):
    problem = read(
        "constants PI = 3; variables e, log, maximize, Sin; minimize PI*e + log*maximize*Sin"
    )
    assert is_tight_round(enclosure_at(problem.objective, problem.variables, [1, 2, 3, 4]), 27)


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("x^y^2 = 1;", 4, r"\(a\^b\)\^c.*a\^\(b\^c\)"),
        ("x^-y*2 = 1;", 5, r"a\^\(-\(b\*c\)\).*\(a\^\(-b\)\)\*c"),
        ("x/-y*2 = 1;", 5, r"a/\(-\(b\*c\)\).*\(a/\(-b\)\)\*c"),
        ("x/+y/2 = 1;", 5, "ambiguous"),
        ("x = sine(y);", 5, "unknown name 'sine'; did you mean 'sin"),
        ("x = 2y;", 6, "expected an operator or ';', but found 'y'"),
        ("x = (y;", 9, "expected a number"),
        ("0 <= x <= 1;", 8, "do not chain"),
        ("x + 1;", 6, "one of = <="),
        ("v = 0;", 3, "compare a column of 3 with a scalar"),
        ("v + 1 = v;", 5, "add a column of 3 and a scalar"),
        ("M*M = M;", 2, "multiply a 2 by 3 matrix by"),
        ("x = sin(v);", 5, "must be a scalar"),
        ("x = v(0);", 6, "index 0 is outside 1 to 3"),
        ("x = v[3];", 6, "index 3 is outside 0 to 2"),
        ("x = v(1.5);", 7, "must be an integer"),
        ("x = y(x+1);", 7, r"product needs its \*"),
        ("x = M[0,1];", 8, r"A\[i\]\[j\]"),
        ("x = atan2(y);", 5, "takes 2 arguments, not 1"),
        ("x = sum(i=2:1, y);", 9, "range 2:1 of this sum is empty"),
        ("x = sum(y=1:2, y);", 9, "'y' is already declared"),
        ("x = oo;", 5, "end of an interval"),
        ("x = [0, y];", 9, "must be constant"),
        ("x = diff(x, 2*y);", 5, "with respect to variables"),
        ("x = #7ff0000000000000;", 5, "not a finite number"),
        ("x = 1; /* end", 8, "never closed"),
        ("x = 1; end x = 2;", 12, "nothing after the last 'end'"),
        ("x = 1 $ 2;", 7, r"found '\$'"),
    ],
)
def test_an_error_has_its_cause_and_place(read, text, column, cause):
    with pytest.raises(jd.InputError, match=f"model.mbx, line 3, column {column}: .*{cause}"):
        read(f"{HEAD}\r\nconstraints\r{text} end")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "expected 'constants', 'variables' or 'function', but found the end"),
        ("variables x; constraints x = 1;", "cut short"),
        ("variables x in [5, 3];", "domain of 'x' is empty"),
        ("variables x, x;", "already declared"),
        ("variables sin;", "reserved"),
        ("variables x, For;", "reserved"),
        ("variables x[2][2][2];", "at most two dimensions"),
        ("variables x[0];", "at least 1"),
        ("variables x[3] in (1;2);", "a column of 3, but this is a column of 2"),
        ("function f(a) return a; end", "functions alone"),
        ("variables x; function f(a) return x; end", "unknown name 'x'"),
        ("variables x; function f(a) return f(a); end", "unknown name 'f'"),
        ("variables x; function f(a[2]) return a; end minimize f(x)", "argument 1 of f must be"),
    ],
)
def test_a_model_is_refused(read, text, cause):
    with pytest.raises(jd.InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_usual_encoding_and_line_end(read, encoding, newline):
    saved = ("// déjà vu\n" + MINIBEX).replace("\n", newline).encode(encoding)
    assert str(read(saved, "MODEL.BCH")) == str(read(MINIBEX))


def test_files_that_are_no_model(tmp_path, read):
    for path, cause in ((tmp_path / "absent", "No such file"), (tmp_path, "cannot read")):
        with pytest.raises(jd.InputError, match=cause):
            jd.read(path)
    for content, cause in ((b"\x7fELF\x02\x01", "binary file"), (b"\x1f\x8b\x08", "gzip")):
        with pytest.raises(jd.InputError, match=cause):
            read(content)
    with pytest.raises(TypeError):
        jd.read(0)


def test_a_ball_round_a_vector(read):
    problem = read("constants c[2] = (1; 2); variables x[2] in <c, 1>; minimize x(1);")
    assert problem.bounds.pairs.tolist() == [[0, 2], [1, 3]]
    with pytest.raises(jd.InputError, match="centre of <m,r> must be constant"):
        read("variables x[2]; minimize <x, 1>' * x;")
