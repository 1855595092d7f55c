import csv
import json
import math
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from tests.formats.samples import EXAMPLES
from tests.processes import ROOT

CIRCLE = EXAMPLES / "circle_parabola.mbx"
DISC = ("x^2 + y^2 <= 1", "x=-2:2", "y=-2:2")


def test_solve(jitdag):
    result = jitdag("solve", CIRCLE, "--json")
    assert (result["status"], result["undecided"], result["pending"]) == ("complete", [], [])
    assert sorted(x[0] > 0 for x, _ in result["proved"]) == [False, True]
    for _, (lo, hi) in result["proved"]:
        assert lo**2 + lo < 1 < hi**2 + hi and hi - lo < 1e-12
    assert "2 solutions proved" in jitdag("solve", CIRCLE).out
    assert "1 undecided box" in jitdag("solve", "x^2 = 0", "x=-1:2", "--eps", "1e-6").out
    assert "there is no solution" in jitdag("solve", "x^2 = -1", "x=-1:1").out


def test_pave(jitdag):
    result = jitdag("pave", *DISC, "--eps", 0.1, "--json", "--output", "out.csv")
    lo, hi = result["volume"]
    assert 2.5 < lo < math.pi < hi < 3.8
    assert all(
        max(x[0] ** 2, x[1] ** 2) + max(y[0] ** 2, y[1] ** 2) < 1 + 1e-15
        for x, y in result["inner"]
    )
    kinds = Counter(row["kind"] for row in csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert kinds == {kind: len(result[kind]) for kind in ("inner", "boundary")}
    assert "for eps = 0.05" in jitdag("pave", EXAMPLES / "workspace.mbx").out


def test_optimize(jitdag):
    result = jitdag("optimize", EXAMPLES / "running.mbx", "--json")
    lo, hi = result["value"]
    assert result["status"] == "optimal" and lo <= -100 <= hi < lo + 1e-3
    assert result["x"] == pytest.approx([1.5, 4, 4], abs=1e-2)
    lo, hi = jitdag(
        "optimize", "x*(1 - x)", "x=0:1", "--maximize", "--atol", "1e-12", "--rtol", 0, "--json"
    )["value"]
    assert lo <= 0.25 <= hi <= lo + 1e-12
    assert "no point satisfies" in jitdag("optimize", "x; x^2 <= -1", "x=0:1").out
    assert "may be unbounded" in jitdag("optimize", "x", "x=-inf:0").out
    assert "no objective" in jitdag("optimize", CIRCLE, status=2).err


def test_optimize_shows_both_bounds_on_request_and_is_silent_in_a_pipe(jitdag):
    assert not jitdag("optimize", EXAMPLES / "camel.mbx").err
    header, *lines = jitdag("optimize", EXAMPLES / "camel.mbx", "--progress").err.splitlines()
    assert "lower bound" in header and len(lines) > 1
    gaps = []
    for line in lines:
        lower, upper = map(float, line.split()[2:4])
        assert lower <= -1.03162845348 and -1.03162845349 <= upper
        gaps.append(upper - lower)
    assert gaps == sorted(gaps, reverse=True) and gaps[-1] < 1e-5


def test_a_stopped_search_exits_with_1_and_resumes(jitdag):
    arguments = ("solve", "sin(x) = 0", "x=1:100", "--checkpoint", "saved", "--json")
    stopped = jitdag(*arguments, "--max-boxes", 1, status=1)
    assert stopped["status"] == "box_limit" and stopped["pending"]
    assert len(jitdag(*arguments)["proved"]) == 31
    assert "time limit" in jitdag("pave", *DISC, "--time-limit", 0, status=1).out


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_prints_the_partial_result():
    endless = ["solve", "sin(x)^2 + cos(x)^2 = 1 + 1e-15", "x=0:1e6", "--progress", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "jitdag", *endless, "--time-limit", "100"],
        cwd=ROOT,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A shell starts background jobs with Ctrl-C ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stderr.read(1)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert process.returncode == 1 and b"Traceback" not in err
    assert json.loads(out)["status"] == "interrupted"


@pytest.mark.parametrize(
    "arguments",
    [("pave", *DISC), ("optimize", "x^2", "x=-1:2"), ("bound", "sin(x)", "x=0:6", "--split", 9)],
)
def test_plot(jitdag, arguments):
    pytest.importorskip("matplotlib")
    jitdag(*arguments, "--plot", "out.png")
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert not jitdag(*arguments, "--plot", "out.doc", status=2).out


def test_a_missing_extra_gets_the_install_line(jitdag, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install" in jitdag("solve", CIRCLE, "--plot", "out.png", status=2).err


def test_scheduler(jitdag):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(
        host="127.0.0.1", protocol="tcp", processes=False, **settings
    ) as cluster:
        address = cluster.scheduler_address
        result = jitdag("solve", "sin(x) = 0", "x=1:1000", "--scheduler", address, "--json")
    assert len(result["proved"]) == 318
