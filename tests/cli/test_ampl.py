import os
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import jitdag as jd
from tests.formats.samples import EXAMPLES, nl_file, prefix
from tests.processes import ROOT


def result_code():
    return int(Path("m.sol").read_text().split()[-1])


def test_the_layout_of_a_sol_file(jitdag):
    records = [("O", 0, 1), *prefix("o1 v0 v1"), ("b",), ("0", 0.0, 2.0), ("0", 0.5, 3.0)]
    Path("m.nl").write_bytes(nl_file(records, form="b"))
    assert "objective in [1.5" in jitdag("m", "-AMPL", "atol=0", "rtol=0").out
    message, *lines = Path("m.sol").read_text().splitlines()
    assert message.startswith(f"jitdag {jd.__version__}: optimal")
    assert lines == ["", "Options", *"3110", *"0022", "2.0", "0.5", "objno 0 0"]


def test_arguments_override_the_environment(jitdag, monkeypatch):
    shutil.copy(EXAMPLES / "cans.nl", "m.nl")
    monkeypatch.setenv("jitdag_options", "threads 1 time_limit = 0 checkpoint='my search'")
    jitdag("m.nl", "-AMPL")
    assert result_code() == 400 and Path("my search").exists()
    jitdag("m.nl", "-AMPL", "time_limit=60")
    assert result_code() == 0
    assert "unknown option 'speed'" in jitdag("m.nl", "-AMPL", "speed=9", status=2).err


@pytest.mark.skipif(sys.platform == "win32", reason="installs the command as a shell script")
def test_pyomo_calls_jitdag(tmp_path, monkeypatch):
    pe = pytest.importorskip("pyomo.environ")
    script = tmp_path / "jitdag"
    script.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m jitdag "$@"\n')
    script.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    solver, ended = pe.SolverFactory("asl:jitdag"), pe.TerminationCondition
    assert solver.version()[:3] == tuple(map(int, jd.__version__.split(".")))

    def ending(**options):
        result = solver.solve(m, load_solutions=False, options=options)
        if result.solver.termination_condition == ended.optimal:
            m.solutions.load_from(result)
        return result.solver.termination_condition

    m = pe.ConcreteModel()
    m.k = pe.Var(domain=pe.Integers, bounds=(0, 9))
    m.x = pe.Var(bounds=(-3, 3), initialize=1)
    m.disc = pe.Constraint(expr=m.x**2 + m.k**2 <= 20)
    # From x = 1 a local solver climbs to the lesser maximum; the best is 3 + 3*(9 + 1) at x = -3.
    m.goal = pe.Objective(expr=m.k * (m.x**2 + 1) - m.x, sense=pe.maximize)
    assert ending(rtol=1e-9) == ended.optimal
    assert (m.k.value, m.x.value) == (3, pytest.approx(-3, abs=1e-6))
    assert ending(time_limit=0) == ended.maxIterations

    m.goal.deactivate()
    m.meet = pe.Constraint(expr=m.x * m.k == 7)
    assert ending() == ended.optimal and m.x.value * m.k.value == pytest.approx(7)
    m.meet.set_value(m.x * m.k == 11)
    assert ending() == ended.infeasible

    m.meet.deactivate()
    m.y = pe.Var()
    m.endless = pe.Objective(expr=m.y + m.x)
    assert ending() == ended.unbounded


@pytest.mark.parametrize(
    "name", ["O'Brien", "O'Brien's search", 'a "b" c', '"a', "a = b", "a\\b#c"]
)
def test_options_as_pyomo_passes_them(jitdag, monkeypatch, name):
    shutil.copy(EXAMPLES / "cans.nl", "m.nl")
    given = {"checkpoint": name, "max_boxes": 1e6, "rtol": None, "time_limit": 0, "outlev": False}
    quoted = (f'{k}="{v}"' if " " in str(v) else f"{k}={v}" for k, v in given.items())
    monkeypatch.setenv("jitdag_options", " ".join(quoted))
    assert not jitdag("m.nl", "-AMPL", *(f"{k}={v}" for k, v in given.items())).err
    assert result_code() == 400 and Path(name).exists()


def test_a_bad_option_is_named_as_it_was_given(jitdag, monkeypatch):
    monkeypatch.setenv("jitdag_options", "checkpoint=it's max_boxes=2.5")
    assert "option max_boxes: expected a positive" in jitdag("m.nl", "-AMPL", status=2).err


def test_a_wider_range_keeps_the_meaning_of_a_power(jitdag):
    records = [("O", 0, 0), *prefix("o5 v0 v1"), ("b",), ("0", 1.0, 2.0), ("4", 3.0)]
    Path("m.nl").write_bytes(nl_file(records))
    lo, hi = jitdag("optimize", "m.nl", "v[0]=-2:2", "--json")["value"]
    assert lo <= -8 <= hi < -7.99
