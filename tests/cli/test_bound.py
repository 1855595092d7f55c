import csv
import itertools
import re
import subprocess
import sys
from fractions import Fraction as F
from pathlib import Path

import numpy as np
import pytest

import jitdag as jd
from tests.formats.samples import EXAMPLES, nl_file, prefix
from tests.processes import ROOT

RUNNING = EXAMPLES / "running.mbx"
INLINE = ("(4*x - y*z)*(x*y + z)", "x=1:2", "y=3:4", "z=[3,4]")


def running(x, y, z):
    return (4 * x - y * z) * (x * y + z)


@pytest.mark.parametrize("model", [(RUNNING,), INLINE])
def test_the_running_example_as_published(jitdag, model):
    (f,) = jitdag("bound", *model, "--json")["functions"]
    assert f["range"] == [-144, -6]
    assert f["gradient"] == {"x": [-24, 45], "y": [-72, -19], "z": [-60, -19]}


def test_a_million_boxes_get_a_short_summary(jitdag):
    out = jitdag("bound", RUNNING, "--split", 100, "--threads", 2).out
    assert "1,000,000 boxes" in out and len(out.splitlines()) == 6
    lo, hi = map(F, re.search(r"range +\[(.*), (.*)\]", out).groups())
    assert -101 < lo <= running(F(3, 2), 4, 4) and running(2, 3, 3) <= hi < -8.9


def test_printed_bounds_enclose_as_exact_decimals(jitdag):
    arguments = ("bound", "-x/3", "x=0.1")
    printed = re.search(r"range +\[(.*), (.*)\]", jitdag(*arguments).out).groups()
    for lo, hi in (map(F, printed), jitdag(*arguments, "--json")["functions"][0]["range"]):
        assert lo < F(-1, 30) < hi < lo + 1e-16


def test_infinite_and_empty_intervals_in_json(jitdag):
    assert jitdag("bound", "1/x", "--json", "x=-1:1")["functions"][0]["range"] == ["-inf", "inf"]
    assert jitdag("bound", "ln(x)", "x=-inf:-1", "--json")["functions"][0]["range"] == [
        "inf",
        "-inf",
    ]


def test_constraints_contract_the_box(jitdag):
    result = jitdag("bound", EXAMPLES / "circle_parabola.mbx", "x=0:2", "--split", "1,10", "--json")
    assert (result["boxes"], result["infeasible"]) == (10, 9)
    (a, b), (c, d) = result["contracted"]
    assert 0 <= a <= 0.786 < 0.787 <= b <= 1 and 0 <= c <= 0.618 < 0.619 <= d <= 1
    assert "no point is feasible" in jitdag("bound", "x^2 <= -1", "x=0:1").out


def test_written_ranges_enclose_and_follow_the_grid(jitdag):
    jitdag("bound", RUNNING, "--split", 3, "--method", "slope", "--output", "out.csv")
    header, *rows = csv.reader(Path("out.csv").read_text().splitlines())
    assert header[4:] == ["z_lo", "z_hi", "f_lo", "f_hi"]
    grid = jd.grid([[1, 2], [3, 4], [3, 4]], 3)
    assert np.array_equal(np.array(rows, float)[:, 0:6:2], grid.lo)
    for row in rows:
        sides = [[F(float(cell)) for cell in row[k : k + 2]] for k in (0, 2, 4)]
        assert all(F(row[6]) <= running(*x) <= F(row[7]) for x in itertools.product(*sides))


def test_boxes_from_a_file(jitdag):
    boxes = EXAMPLES / "running_boxes.csv"
    ranges = jitdag("bound", INLINE[0], "--boxes", boxes, "--json")["ranges"]
    assert len(ranges) == 4 and ranges[0] == [[-144, -6]]
    assert "[-144, -6]" in jitdag("bound", RUNNING, "--boxes", boxes).out
    np.save("in.npy", [[[1, 2], [3, 4], [3, 4]]] * 70)
    jitdag("bound", RUNNING, "--boxes", "in.npy", "--output", "out.npy")
    assert np.load("out.npy").tolist() == [[[1, 2], [3, 4], [3, 4], [-144, -6]]] * 70


def test_the_table_alone_on_stdout(jitdag):
    out = jitdag("bound", "2*x", "x=0:1", "--split", 2, "--output", "-").out
    assert out == "x_lo,x_hi,f_lo,f_hi\n0.0,0.5,0.0,1.0\n0.5,1.0,1.0,2.0\n"


def test_show(jitdag):
    lines = jitdag("show", RUNNING).out.splitlines()
    assert lines[1] == "x in [1, 2]" and lines[-1] == "minimize f"
    values = {"x": 2, "y": 3, "z": 5}
    exec("\n".join(lines[4:-1]), values)
    assert values["f"] == running(2, 3, 5)
    statements = jitdag("show", EXAMPLES / "cans.nl", "--json")["statements"]
    assert statements == ["minimize metal", "volume >= 1000", "2.5 <= shape <= 4"]


def test_names_stay_text(jitdag):
    records = [("O", 0, 0), *prefix("o54 4 v0 v1 v2 v3"), ("b",), *[("0", 0.0, 1.0)] * 4]
    Path("m.nl").write_bytes(nl_file(records, n=4))
    Path("m.col").write_text('<script>\na"b\n=1+1\n&lt;\\\n')
    labels = re.findall(
        r'label="((?:[^"\\]|\\.)*)", shape=box', jitdag("show", "m.nl", "--dot").out
    )
    assert labels == ["<script>", 'a\\"b', "=1+1", "&amp;lt;\\\\"]
    jitdag("bound", "m.nl", "=1+1=5:6", "--output", "out.csv")
    header, row = csv.reader(Path("out.csv").read_text().splitlines())
    assert header[:6:2] == ["<script>_lo", 'a"b_lo', "'=1+1_lo"] and row[-2:] == ["5.0", "9.0"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "COMMAND"),
        (["bond", "x"], "invalid choice"),
        (["bound", "absent.bch"], "absent.bch: cannot read the file"),
        (["bound", "models/absent"], "no such file"),
        (["bound", "."], "cannot read"),
        (["bound", "x + y", "x=0:1"], "'y' has no range"),
        (["bound", "x <= 1; x +* 2", "x=0:1"], "column 12: expected a number"),
        (["bound", "x; 2*x", "x=0:1"], "one expression at most"),
        (["bound", "x", "x=2:1"], "lower bound is above"),
        (["bound", "x", "x=nan:1"], "not a real number"),
        (["bound", "x", "x=1,5:2"], "found ','"),
        (["bound", "x", "x=0:1", "x=0:2"], "has a range already"),
        (["bound", "x", "x"], "NAME=LO:HI"),
        (["bound", "x", "x=0:inf", "--split", 2], "cannot cut 'x'"),
        (["bound", RUNNING, "w=0:1"], "no variable 'w'"),
        (["bound", RUNNING, "--split", 0], "positive integer"),
        (["bound", RUNNING, "--split", "2,2"], "one for each of the 3"),
        (["bound", RUNNING, "--split", 10**6], "limit"),
        (["bound", RUNNING, "--threads", 10**6], "threads"),
        (["bound", RUNNING, "--splt", 2], "unknown option '--splt'"),
        (["bound", RUNNING, "--output", "absent/out.csv"], "cannot write"),
        (["bound", RUNNING, "--boxes", "a.csv", "--output", "./a.csv"], "also an input"),
        (["bound", RUNNING, "--output", "out.json"], "would hold CSV"),
        (["solve", "x^2 - 2", "x=0:2"], "no constraint"),
        (["solve", "x = 1", "x=0:2", "--time-limit", "nan"], "not negative"),
        (["solve", "x = 1", "x=0:2", "--output", "x.npy"], "use .csv"),
        (["pave", "x <= 1", "x=-inf:2"], "needs --eps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_one_message(jitdag, arguments, cause):
    result = jitdag(*arguments, status=2)
    assert not result.out and len(result.err.splitlines()) == 1 and cause in result.err


def test_a_warning_goes_to_stderr(jitdag):
    Path("m.mbx").write_text("variables x; constraints X = 1; end")
    assert "warning: m.mbx, line 1" in jitdag("bound", "m.mbx").err


def test_version_and_help(jitdag):
    assert jitdag("--version").out == jitdag("-v").out == f"jitdag {jd.__version__}\n"
    assert "--split" in jitdag("bound", "--help").out


def test_a_closed_pipe_ends_the_command_quietly(tmp_path):
    model = tmp_path / "wide.mbx"
    model.write_text("variables x[20000] in [0, 1];")
    command = [sys.executable, "-m", "jitdag", "show", model]
    with subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.readline().startswith(b"# 20,000 variables")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 1)


def test_true_ranges_to_a_tolerance(jitdag):
    found = jitdag("bound", RUNNING, "--rtol", "1e-9", "--split", 2, "--json")
    lo, hi = found["functions"][0]["range"]
    assert -100 - F(1, 10**7) <= lo <= -100 and -9 <= hi <= -9 + F(1, 10**7)
    assert found["status"] == "complete" and found["unconverged"] == 0
    stopped = jitdag("bound", RUNNING, "--rtol", 0, "--time-limit", 0, status=1)
    assert "[-144, -6]" in stopped.out and "missed for 1 range (time_limit)" in stopped.err
    assert "--rtol" in jitdag("bound", RUNNING, "--time-limit", 1, status=2).err
