import itertools
import math
from fractions import Fraction as F

import numpy as np
import pytest

import jitdag as jd

from .samples import EXAMPLES, enclosure_at, every_segment, is_tight_round, nl_file, prefix

FREE = [("b",), ("3",), ("3",)]
FORMS = [("g", "<"), ("b", "<"), ("b", ">")]


def objective(words, **header):
    return nl_file([("O", 0, 0), *prefix(words), *FREE], **header)


@pytest.mark.parametrize(("form", "order"), FORMS)
def test_every_segment(read, form, order):
    problem = read(every_segment(form, order), "any name")
    exprs = [problem.objective, *(c.expr for c in problem.constraints)]
    assert enclosure_at(exprs, problem.variables, [2, 5]).mid.tolist() == [26, 251, 7]
    assert problem.maximizes
    assert [c.outer for c in problem.constraints] == [(1, 2), (0.5, 0.5)]
    assert problem.constraints[1].is_equality
    assert (problem.bounds == jd.Interval([-math.inf, -3], [4, 3])).all()
    assert [x.name for x in problem.integers] == ["v[1]"]
    assert math.isnan(problem.guess[0]) and problem.guess[1] == 0.25


@pytest.mark.parametrize(
    ("words", "value"),
    [
        ("o1 o3 v0 v1 o16 v1", F(7, 4)),
        ("o4 v0 v1", -1),
        ("o55 v0 v1", -2),
        ("o0 o6 v0 v1 o6 v1 v0", 13),
        ("o58 o3 v0 n7 n1", F(-12, 10)),
        ("o11 3 v1 v0 n0", -9),
        ("o12 1 v0", -9),
        ("o5 v0 n-1", F(-1, 9)),
        ("o0 o76 v0 n3 o0 o77 v0 o78 n3 n4", -729 + 81 + 81),
        ("o64 3 n-1 n-2 n2 n1 n5 v0", -4 + 7),
        ("o64 3 n-1 n-2 n2 n1 n5 v1", 2 + 15),
        ("o59 6 o22 v1 n4 o23 v1 n4 o24 v1 n4 o28 v1 n4 o29 v1 n4 o30 v1 n4", 3),
        ("o59 6 o22 v0 v1 o23 v0 v1 o30 v0 v1 o34 o24 v0 v1 o28 v0 v1 o29 v0 v1", 4),
        ("o35 o21 o29 v0 n0 o22 o43 v0 n1 n1 n2", 2),
        ("o35 o20 o22 v0 n0 o22 o43 v0 n1 n1 n2", 1),
        ("o35 o21 o23 v1 n4 o22 v1 n4 n1 n2", 2),
        ("o35 o20 o22 v1 n4 o23 v1 n4 n1 n2", 1),
        ("o35 o70 3 n1 o22 v0 n0 o29 v1 n0 n1 n2", 1),
        ("o35 o71 2 n0 o29 v0 n0 n1 n2", 2),
        ("o35 o72 o22 v0 n0 o22 v1 n0 n1 n1 n2", 2),
        ("o35 o73 o29 v0 n0 o22 v1 n0 n1 n2", 1),
    ],
)
def test_operators(read, words, value):
    problem = read(objective(words))
    assert is_tight_round(enclosure_at(problem.objective, problem.variables, [-9, 4]), value)


def test_a_decimal_is_exact_and_a_double_is_itself(read):
    for form, value in (("g", F(1, 10)), ("b", F(0.1))):
        assert read(objective("n0.1", form=form)).objective is jd.const(value)


def test_reversed_bounds_make_an_infeasible_problem(read):
    problem = read(nl_file([("b",), ("0", 5.0, 3.0), ("3",)], objectives=0))
    assert problem.contract().infeasible


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (objective("o57 v0 n0"), "line 12: the operator 'round'"),
        (objective("o74 2 v0 v1"), "alldiff"),
        (objective("o99 v0"), "unknown operator o99"),
        (objective("o99 v0", form="b"), r"byte \d+: unknown operator o99"),
        (objective("v2"), "there is no variable 2"),
        (objective("v-1"), "there is no variable -1"),
        (objective("v2", defined="1 0 0 0 0"), "used before its V segment"),
        (objective("nnan"), "not a finite decimal"),
        (objective("nnan", form="b"), "NaN"),
        (objective("ninf"), "must be finite"),
        (objective("n0", flags="0 1 0 1"), "line 6: external"),
        (objective("n0", sizes="2 0 1 0 0 1"), "logical constraints"),
        (objective("n0", nonlinear="0 0 1 0 0 0"), "complementarity"),
        (objective("n0", discrete="3 0 0 0 0"), "do not add up"),
        (objective("n0") + b"O0 0\nn1\n", "repeats"),
        (objective("n0").replace(b"n0.0", b"n0 5"), "expected the end of the line"),
        (b"variables x;\n", "not an .nl file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, content, cause):
    with pytest.raises(jd.InputError, match=f"m.NL, .*{cause}"):
        read(content, "m.NL")


@pytest.mark.parametrize(("form", "order"), FORMS[:2])
def test_every_truncation_is_refused(read, form, order):
    whole = every_segment(form, order)
    for size in range(len(whole)):
        with pytest.raises(jd.InputError):
            read(whole[:size], "cut.nl")


def test_name_files(saved):
    names = [x.name for x in jd.read(EXAMPLES / "cans.nl").variables]
    assert names == ["radius", "height", "count"]
    saved("same\nsame\n", "m.col")
    with pytest.warns(UserWarning, match="2 distinct names"):
        assert jd.read(saved(objective("v0"), "m.nl")).objective.name == "v[0]"


def test_text_as_windows_saves_it(read):
    saved = every_segment().decode().replace("\n", "\r\n").encode("utf-16")
    assert str(read(saved)) == str(read(every_segment()))


@pytest.mark.parametrize("labels", [False, True])
def test_what_pyomo_writes(tmp_path, labels):
    pe = pytest.importorskip("pyomo.environ")
    m = pe.ConcreteModel()
    # One continuous and one integer variable for each group of the format's order.
    groups = ["linear", "objective", "constraint", "both"]
    m.k = pe.Var(groups, domain=pe.Integers, bounds=(-5, 50))
    m.x = pe.Var(groups, bounds=(0.1, None))
    m.b = pe.Var(domain=pe.Binary)
    m.shared = pe.Expression(expr=m.x["both"] * m.k["both"] + 2 * m.x["linear"])
    u = m.x["constraint"]
    unary = "log log10 sin cos tan sinh cosh tanh asin acos atan exp sqrt asinh atanh ceil floor"
    bodies = [getattr(pe, name)(u) for name in unary.split()]
    bodies += [pe.acosh(1 + u), abs(u - 1) ** m.k["constraint"], m.shared**2 / u + m.b]
    bodies += [pe.Expr_if(pe.inequality(0, u, 0.2, strict=True), u, m.k["linear"] * 0 - u)]
    m.rows = pe.Constraint(range(len(bodies)), rule=lambda _, k: (-k, bodies[k], k + 0.5))
    m.mixed = pe.Constraint(expr=m.k["linear"] - 3 * m.b == 1)
    m.goal = pe.Objective(
        expr=m.shared - m.x["objective"] ** m.k["objective"] + 7, sense=pe.maximize
    )
    for k, variable in enumerate(m.component_data_objects(pe.Var)):
        variable.set_value(0.125 * k if variable.is_continuous() else k + 1, skip_validation=True)
    m.b.set_value(1)
    path = str(tmp_path / "m.nl")
    _, key = m.write(path, io_options={"symbolic_solver_labels": labels})
    written = m.solutions.symbol_map[key].bySymbol

    problem = jd.read(path)
    theirs = [written[f"v{k}"] for k in range(len(problem.variables))]
    assert list(problem.guess) == [x.value for x in theirs]
    assert [x in set(problem.integers) for x in problem.variables] == [
        x.is_integer() for x in theirs
    ]
    assert not labels or [x.name for x in problem.variables] == [x.name for x in theirs]
    assert problem.maximizes and len(problem.constraints) == len(bodies) + 1
    f = jd.Function([problem.objective, *(c.expr for c in problem.constraints)], problem.variables)
    rows = [written[f"c{k}"] for k in range(len(problem.constraints))]
    assert f(problem.guess) == pytest.approx([pe.value(m.goal), *(pe.value(c.body) for c in rows)])
    assert [c.outer for c in problem.constraints] == [(c.lb, c.ub) for c in rows]

    m.sets = pe.SOSConstraint(var=m.x, sos=1)
    m.write(path, io_options={"symbolic_solver_labels": labels})
    with pytest.raises(jd.InputError, match="SOS"):
        jd.read(path)


def bounded(words, *sides, **header):
    records = [("0", float(lo), float(hi)) for lo, hi in sides]
    return nl_file([("O", 0, 0), *prefix(words), ("b",), *records], **header)


@pytest.mark.parametrize(
    "sides", [[(-2, 2), (-3, 3)], [(0, 2), (-1, 1)], [(-2, 0), (2, 2.5)], [(0.5, 2), (-3, 3)]]
)
def test_a_power_is_that_of_c(read, sides):
    problem = read(bounded("o5 v0 v1", *sides))
    for point in itertools.product(*(np.arange(lo, hi + 0.25, 0.5) for lo, hi in sides)):
        found = enclosure_at(problem.objective, problem.variables, point)
        try:
            value = math.pow(*point)
        except ValueError:
            assert found.is_empty
        else:
            assert [found.lo, found.hi] == pytest.approx([value, value], rel=1e-14)


@pytest.mark.parametrize(
    ("words", "sides", "integers", "least"),
    [
        ("o5 v0 v1", [(-2, 2), (2, 3)], 1, -8),
        ("o5 v0 v1", [(-2, 2), (1.7, 3.6)], 0, -8),
        ("o78 n-1 v1", [(0, 0), (0, 5)], 1, -1),
        ("o16 o5 v0 v1", [(0, 0), (0, 5)], 0, -1),
        ("o5 v0 o0 o1 v1 v1 n3", [(-2, 2), (0, 1)], 0, -8),
        ("o5 o5 v0 v1 v1", [(-2, 2), (2, 3)], 1, -512),
    ],
)
def test_an_optimum_at_a_base_that_is_not_positive(read, words, sides, integers, least):
    found = jd.optimize(read(bounded(words, *sides, discrete=f"0 0 {integers} 0 0")))
    assert found.status == "optimal" and found.value.contains(least)


def test_a_power_stays_plain_where_the_bounds_allow(read):
    for sides in ([(1, 2), (-3, 3)], [(0, 2), (1, 3)], [(-2, 2), (0.25, 0.75)]):
        problem = read(bounded("o5 v0 v1", *sides))
        assert problem.objective is problem.variables[0] ** problem.variables[1]


@pytest.mark.parametrize("form", "gb")
def test_a_missing_initial_value(read, form):
    start = [("x", 1), (0, math.nan), ("x", 1), (1, 2.0)]
    guess = read(nl_file([("O", 0, 0), ("v", 0), *start, *FREE], form=form)).guess
    assert math.isnan(guess[0]) and guess[1] == 2


def test_the_last_bounds_hold(read):
    with pytest.warns(UserWarning, match="b segment is repeated"):
        problem = read(objective("v0") + b"b\n0 2 3\n4 1\n")
    assert problem.bounds.pairs.tolist() == [[2, 3], [1, 1]]


def test_a_nonlinear_row_may_lack_its_jacobian(read):
    def model(claimed, *last):
        records = [("C", 0), *prefix("o2 v0 v1"), ("O", 0, 0), ("n", 0.0), ("r",), ("2", 4.0)]
        return nl_file([*records, *FREE, *last], m=1, entries=claimed)

    problem = read(model("2 1", ("G", 0, 1), (0, 1.0)))
    assert problem.constraints[0].expr is math.prod(problem.variables)
    for content in (model("2 0"), model("3 1", ("G", 0, 1), (0, 1.0))):
        with pytest.raises(jd.InputError, match="cut short"):
            read(content)
