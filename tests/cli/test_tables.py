"""`--values` and `jitdag fit`: the commands that read named columns."""

import csv
import io
from fractions import Fraction
from pathlib import Path

import pytest

SQUARE = ("solve", "b*x^2 = a", "x=-9:9", "--values", "t.csv")
LINE = ("fit", "a*t + c", "t.csv", "a=-9:9", "c=-9:9")


def table(text):
    Path("t.csv").write_text(text, encoding="utf-8")


def lines(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n0.01,1\n-1,1\n0,2\n",
        "Run 7\n\nname;B (kg);A\n;kg;\nfirst;1;0,01\nsecond;1;-1\nthird;2;0\n",
        "# b a\n1 1e-2\n1 -1\n2 0\n",
        "b,a_lo,a_hi\n1,0.01,0.01\n1,-2,-1\n2,0,0\n",
    ],
)
def test_solve_writes_one_table(jitdag, text):
    table(text)
    result = jitdag(*SQUARE)
    rows = lines(result.out)
    assert [row["row"] + row["kind"] for row in rows] == ["0proved"] * 2 + ["1none", "2undecided"]
    assert Fraction(rows[1]["x_lo"]) <= Fraction(1, 10) <= Fraction(rows[1]["x_hi"])
    assert result.err.startswith("3 rows: 3 complete")
    assert jitdag(*SQUARE, "--json")["proved_index"] == [0, 0]


def test_optimize_writes_a_line_for_each_row(jitdag):
    table("1\n-1\n20\n")
    command = ("optimize", "x; x^2 <= a", "x=-2:9", "--values", "t.csv", "--maximize")
    assert jitdag(*command, "--output", "out.csv").out.startswith("3 rows: 1 infeasible, 2 optimal")
    one, none, _ = lines(Path("out.csv").read_text())
    assert float(one["optimum_lo"]) <= float(one["best_x"]) <= 1 <= float(one["optimum_hi"])
    assert (none["status"], none["best_x"]) == ("infeasible", "")
    jitdag(*command, "--max-boxes", 1, status=1)


@pytest.mark.parametrize("text", ["name,a\nfirst,2.25\nsecond,4\n", "a\n2,25\n4\n", "2.25\n4\n"])
def test_one_parameter(jitdag, text):
    table(text)
    found = jitdag("solve", "x^2 = a", "x=0:9", "--values", "t.csv", "--json")
    assert [round(10 * box[0][0]) for box in found["proved"]] == [15, 20]


def test_a_files_variables_become_parameters(jitdag):
    Path("m.mbx").write_text("variables x in [0,9]; a in [0,1]; constraints x^2 = a; end")
    table("id,a\n1,4\n2,9\n")
    found = jitdag("solve", "m.mbx", "--values", "t.csv", "--json")
    assert [round(box[0][0]) for box in found["proved"]] == [2, 3]


@pytest.mark.parametrize(
    ("text", "more"),
    [
        ("t,height\n0,0.1\n1,1.3\n2,2.2\n", ()),
        ("t,height,remark\n0,0.1,cold\n1,1.3,\n2,2.2,\n", ()),
        ("0,0.1\n1,1.3\n2,2.2\n", ()),
        ("y,n,t\n0.1,a,0\n1.3,b,1\n2.2,c,2\n", ()),
        ("t,u,v,s\n0,9,0.1,1\n1,9,1.3,1\n2,9,2.2,1\n", ("--y", "v", "--sigma", "s")),
    ],
)
def test_fit_is_for_the_decimals_as_written(jitdag, text, more):
    table(text)
    lo, hi = jitdag(*LINE, *more, "--json", "--rtol", 1e-11, "--atol", 0)["value"]
    assert lo <= Fraction(3, 200) <= hi < lo + Fraction(1, 10**12)


def test_fit_prints_and_draws(jitdag):
    table("t,u,$v$,w\n0,1,0.1,1\n1,0,1.3,2\n2,1,2.2,2\n")
    for model in ("$v$ = a*t", "w = a*t + u"):
        assert (
            "no confidence region" in jitdag("fit", model, "t.csv", "a=0:9", "--plot", "f.svg").out
        )
        assert "proved best fit" in Path("f.svg").read_text()


@pytest.mark.parametrize(
    ("command", "text", "message"),
    [
        (SQUARE, "a,c\n1,2\n", "no column 'b': its columns are 'a', 'c'"),
        (SQUARE, "1,2\n", "needs a first row that names the columns"),
        (SQUARE, "a,b\n1,2\n3,NaN\n", "line 3, column 2: 'NaN' is not a number"),
        (SQUARE, "a,b\n,2\n3,4\n", "line 2, column 1: the cell is empty"),
        (SQUARE, "a,b\n1,2\n3\n", "line 3: this row has 1 cell"),
        (SQUARE, "a,b,a\n1,2,3\n", "repeats"),
        (SQUARE, "a,b\n", "no row of numbers"),
        ((*SQUARE, "--output", "t.csv"), "a,b\n1,2\n", "also an input"),
        (LINE, "t,u,v\n1,2,3\n", "Name one of 'u', 'v' with --y"),
        (LINE, "n,t,y\na,1,2\nb,2,3\nTotal,3,5\n", "looks like a sum"),
        (LINE[:-1], "t,y\n1,2\n", "to fit it, add c=LO:HI"),
        (
            (*LINE, "--sigma", "s"),
            "t,y,s\n1,2,1\n2,3,0\n",
            "'s' must be positive, but is 0 in row 2",
        ),
        (("fit", "log(t - a)", "t.csv", "a=5:9"), "t,y\n1,2\n", "undefined on all of the bounds"),
    ],
)
def test_bad_tables(jitdag, command, text, message):
    table(text)
    assert message in jitdag(*command, status=2).err
