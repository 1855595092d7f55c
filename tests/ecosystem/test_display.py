"""What Jupyter shows: LaTeX, HTML tables and the SVG picture of a DAG."""

import dataclasses
import itertools
import re
from fractions import Fraction
from xml.etree import ElementTree

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter

import jitdag as jd

x, y, z = jd.variables("x y z")
RUNNING = (4 * x - y * z) * (x * y + z)
BOX = [[1, 2], [3, 4], [3, 4]]
NAMES = ["<script>", 'a"b', "$x$", "=1+1", "a&b", r"\input{x}", "%", "}{", "]]>"]


def formula(value):
    return value._repr_latex_().removeprefix(r"$\displaystyle ").removesuffix("$")


def texts(markup):
    root = ElementTree.fromstring(f"<all>{markup}</all>")
    assert not [node for node in root.iter() if "script" in node.tag]
    return [
        "".join(node.itertext()) for node in root.iter() if re.search(r"(text|td|th)$", node.tag)
    ]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (RUNNING, r"\left(4\,x - y\,z\right)\,\left(x\,y + z\right)"),
        (1 - x / 3, r"1 - \frac{x}{3}"),
        ((x / y) ** 2, r"\left(\frac{x}{y}\right)^{2}"),
        ((-x) ** y, r"\left(- x\right)^{y}"),
        (3 * 2**x, r"3 \cdot 2^{x}"),
        (1e-7 * jd.sqrt(x), r"10^{-7}\,\sqrt{x}"),
        (jd.asin(jd.pi * jd.variable("theta[10]")), r"\arcsin{\left(\pi\,\theta_{10}\right)}"),
        (jd.within(abs(x), 1, 2), r"1 \le \left|x\right| \le 2"),
        (x > 0, "x > 0"),
        (jd.Function(x * y, [x, y]), r"\left(x, y\right) \mapsto x\,y"),
    ],
    ids=str,
)
def test_expressions_as_mathematics(value, expected):
    assert formula(value) == expected


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text(name):
    v = jd.variable(name)
    problem = jd.Problem([v], [[0, 2]], [v**2 == 2], minimize=v)
    for result in (jd.solve(problem), problem.contract()):
        assert name in texts(result._repr_html_())
        assert "$x" not in result._repr_html_()
    assert name in texts(jd.plot.dag(problem)._repr_svg_())
    # Read the LaTeX back: it must be nothing but the characters, each on its own or escaped.
    body = formula(v).removeprefix(r"\mathtt{").removesuffix("}")
    tokens = re.findall(r"\{\\backslash\}|\\text\{[^\\$%&#{}]\}|\\[$%&#_{} ]|[A-Za-z0-9]", body)
    assert "".join(tokens) == body
    assert (
        "".join("\\" if "backslash" in t else t[6] if "text" in t else t[-1] for t in tokens)
        == name
    )
    assert formula(v) in formula(problem)


def test_tables_round_outward():
    third = jd.Interval([["1/3", "1/3"]])
    for table in (third._repr_html_(), third[0]._repr_html_()):
        lo, hi = texts(table)[-1][1:-1].split(", ")
        assert Fraction(lo) < Fraction(1, 3) < Fraction(hi) < Fraction(lo) + Fraction(1, 10**9)


def test_the_picture_has_the_papers_node_ranges():
    problem = jd.Problem([x, y, z], BOX, minimize=RUNNING)
    forward = {"[3, 8]", "[9, 16]", "[-12, -1]", "[6, 12]", "[-144, -6]"}
    assert forward <= set(texts(jd.plot.dag(RUNNING, BOX).svg))
    picture = jd.plot.dag(problem, contracted=problem.contract(upper_bound=-96))
    assert {"[4, 8]", "[12, 16]", "[-12, -8]", "[8, 12]", "[-144, -96]"} <= set(texts(picture.svg))


def test_nodes_do_not_overlap():
    f = jd.trace(lambda v: np.cumprod(np.sin(v) + v[::-1]), 8)
    shapes = ElementTree.fromstring(jd.plot.dag(f, [[0, 1]] * 8).svg).iterfind("*[@rx]")
    boxes = [[float(shape.get(key)) for key in ("x", "y", "width", "height")] for shape in shapes]
    assert len(boxes) == len(f._dag.nodes)
    for a, b in itertools.combinations(boxes, 2):
        assert any(a[k] + a[k + 2] < b[k] or b[k] + b[k + 2] < a[k] for k in (0, 1))


def test_huge_things_show_briefly():
    deep = x
    for _ in range(5000):
        deep = jd.sin(deep) * deep
    many = jd.variables("v", 3000)
    wide = jd.Problem(many, [[0, 1]] * 3000, [v <= 1 for v in many], minimize=sum(many))
    f = jd.Function(RUNNING, [x, y, z])
    values = [
        deep,
        deep <= 1,
        jd.Function(deep, [x]),
        jd.plot.dag(deep),
        wide,
        jd.plot.dag(wide),
        jd.plot.dag(sum(many)),
        jd.variable("long" * 10_000),
        jd.Interval(np.zeros((1000, 30, 30))),
        jd.Interval(np.zeros((0, 3))),
        f.quadratic_bounds(jd.grid(BOX, 10)),
        jd.pave(jd.Problem([x, y], [[-1, 1]] * 2, [x**2 + y**2 <= 1]), 0.001),
    ]
    for value in values:
        for method in ("_repr_latex_", "_repr_html_", "_repr_svg_"):
            assert len(getattr(value, method, str)() or "") < 100_000
        assert len(DisplayFormatter().format(value)[0]["text/plain"]) < 100_000


def test_an_optimum_with_a_witness_and_no_point_does_not_deny_feasibility():
    best = dataclasses.replace(
        jd.optimize(jd.Problem("u", (0, 1), minimize=jd.variable("u"))), x=None
    )
    assert "witness" in repr(best) and "no feasible" not in repr(best)
