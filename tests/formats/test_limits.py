"""Short files that ask for endless work are refused, and large honest ones are read."""

import pytest

import jitdag as jd

from .samples import enclosure_at, nl_file, prefix

BLOCK = "variables x, v[3]; constraints {} end"
DOUBLING = "".join(f"function f{k + 1}(a) return f{k}(a)*f{k}(a+1); end " for k in range(60))
COMPOSING = "".join(f"function f{k + 1}(a) return f{k}(f{k}(a)); end " for k in range(60))
TOO_MUCH = {
    "loop": BLOCK.format("for i=1:1000000000; x = i; end"),
    "empty loop": BLOCK.format("for i=1:1000000000; end"),
    "million rounds": BLOCK.format("for i=1:1000000; x = i*x^2 + 1; end"),
    "nested loops": BLOCK.format("for i=1:999; for j=1:999; for k=1:999; x = i; end end end"),
    "growing loop": BLOCK.format("for i=1:100000; for j=1:i; x = j; end end"),
    "doubling loop": BLOCK.format("for i=1:60; for j=1:2^i; x = j; end end"),
    "endless counter": BLOCK.format("for i=1:1e300; x = i; end"),
    "sum": BLOCK.format("x = sum(i=1:100000, sum(j=1:100000, i*j));"),
    "brackets": BLOCK.format("x = " + "(" * 10**6),
    "leading brackets": BLOCK.format("(" * 10**6),
    "closed brackets": BLOCK.format("(" * 10**6 + "x=1" + ")" * 10**6),
    "calls": BLOCK.format("x = " + "sin(" * 10**6),
    "open loops": BLOCK.format("".join(f"for i{k}=1:1;" for k in range(60000))),
    "tower": BLOCK.format("x = 9^(9^(9^9));"),
    "exponent": BLOCK.format("x = 1e999999999;"),
    "digits": BLOCK.format("x = " + "9" * 10**6),
    "variables": "variables x[1000000000];",
    "matrix": "variables x[100000][100000];",
    "constants": "constants A[100000][100000] = 0; variables x;",
    "product": "constants A[400][400] = 1; B[400][400] = A*A; variables x;",
    "outer product": "constants u[10000] = 1; variables x; minimize trace(u*u')",
    "joins": BLOCK.format("t0 = v;" + "".join(f"t{k + 1} = (t{k}; t{k});" for k in range(60))),
    "doubling calls": "function f0(a) return sin(a); end " + DOUBLING + "variables x;",
    "composed calls": "function f0(a) return sin(a); end " + COMPOSING + "variables x;",
    "derivatives": BLOCK.format("x = " + "diff(" * 200 + "tan(exp(x)/sin(x))" + ", x)" * 200),
    "file": "//" + " " * (17 << 20),
    "tokens": BLOCK.format("x = 1" + "+(1)" * 3_000_000),
    "nl variables": nl_file([], n=10**9),
    "nl constraints": nl_file([], m=10**9, form="b"),
    "nl defined": nl_file([], defined="1000000000 0 0 0 0"),
    "nl nesting": nl_file([("O", 0, 0)]) + b"o16\n" * 10**6,
    "nl tower": nl_file([("O", 0, 0), *prefix("o5 n9 o5 n9 o5 n9 n9")]),
}


@pytest.mark.parametrize("name", TOO_MUCH)
def test_a_model_past_a_limit_is_refused(read, name):
    with pytest.raises(jd.InputError, match="limit|at most|more than"):
        read(TOO_MUCH[name])


@pytest.mark.parametrize(
    "text", ["(" * 10**6, "x^" * 10**6, "9^9^9^9", "1e999999999", "x^1e400"], ids=lambda t: t[:9]
)
def test_an_expression_past_a_limit_is_refused(text):
    with pytest.raises(jd.InputError, match="limit|at most"):
        jd.parse(text)


def test_depth_needs_no_recursion(read):
    depth = 5000
    text = "abs(1 + " * depth + "x" + ")" * depth
    records = [("O", 0, 0), *prefix("o15 o0 n1 " * depth + "v0"), ("b",), ("3",)]
    for expr, name in (
        (jd.parse(text), "x"),
        (read(f"variables x; minimize {text}").objective, "x"),
        (read(nl_file(records, n=1)).objective, "v[0]"),
    ):
        assert enclosure_at(expr, [name], [2]).mid == depth + 2


def test_a_large_loop_is_read(read):
    text = "variables x[10000]; constraints for i=2:10000; x(i) = x(i-1)^2; end end"
    assert str(read(text).constraints[-1]) == "x[9999] - x[9998]**2 == 0"
