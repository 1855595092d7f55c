"""Checkpoints of release 0.1.0 whose models are now built from other nodes."""

import json
import math
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import jitdag as jd
from jitdag.cli import main

from .rewritten import OTHER_MEANINGS, POWER_COMMAND, SAME_MEANING, pave, solve, traced, x

FIXTURES = Path(__file__).parent / "fixtures"
ROOTS = {
    "sympy_sinc": np.arange(1, 26) * math.pi / 2,
    "cancelled": (np.arange(1, 26) * math.pi) ** 0.25,
    "stationary": np.sqrt((np.arange(1, 7) * math.pi) ** 2 - 1),
    "thin": [(k * math.pi + (-1) ** k * math.pi / 6) / 9 for k in range(-8, 9)],
}


def copied(name, tmp_path):
    path = tmp_path / name
    path.write_bytes((FIXTURES / f"{name}.checkpoint").read_bytes())
    return path


@pytest.mark.parametrize("name", SAME_MEANING)
def test_a_model_of_the_same_meaning_resumes(name, tmp_path):
    search, path = SAME_MEANING[name], copied(name, tmp_path)
    kept = search(max_boxes=0, checkpoint=path)
    assert kept.stats["boxes"] > 0
    assert kept.pending.pairs.tolist() != search(max_boxes=0).pending.pairs.tolist()
    resumed = search(checkpoint=path)  # from the file as this version has saved it
    if resumed.kind == "solve":
        assert not len(resumed.undecided)
        assert np.allclose(np.sort(resumed.proved.mid[:, 0]), ROOTS[name])
    elif resumed.kind == "pave":
        assert resumed.status == "complete" and not (resumed.volume & search().volume).is_empty
    else:
        assert resumed.status == "optimal" and not (resumed.value & search().value).is_empty


def test_the_command_line_resumes_a_power_that_it_now_writes_in_full(tmp_path, capsys):
    assert main([*POWER_COMMAND, "--checkpoint", str(copied("power", tmp_path)), "--json"]) == 0
    lower, upper = json.loads(capsys.readouterr().out)["value"]
    grid = np.linspace(1, 1.5, 10_001)
    assert lower <= ((grid**4 - 3) ** 2 + grid).min() <= upper + 1e-6


def assert_refused(search, path, message):
    before = path.read_bytes()
    with pytest.raises(jd.InputError, match=message):
        search(checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", OTHER_MEANINGS)
def test_a_model_of_another_meaning_is_refused(name, tmp_path):
    assert_refused(OTHER_MEANINGS[name], copied(name, tmp_path), "0.1.0 gave another meaning")


@pytest.mark.parametrize(
    ("name", "search"),
    [
        ("softplus", pave(traced(lambda v: np.logaddexp(0, v).sum()) <= 2.5)),
        ("sympy_sinc", solve(jd.sinc(2 * x) == 0, [1, 40])),
        ("sympy_sinc", solve(jd.sinc(2 * x / jd.pi) == 0, [1, 41])),
        ("cancelled", solve(jd.sin(x**4) + 0 * jd.log(x - 2) == 0, [1, 3])),
    ],
)
def test_a_similar_problem_is_refused(name, search, tmp_path):
    assert_refused(search, copied(name, tmp_path), "another problem")


@pytest.mark.parametrize("bounds", [[], [[math.inf, -math.inf]], [[-math.inf, math.inf]]])
def test_a_problem_with_odd_bounds_is_refused(bounds, tmp_path):
    branch = jd.where((x if bounds else jd.const(-1, 1)) < 0, 1, 2)
    problem = jd.Problem([x][: len(bounds)], bounds, [branch == 1])
    assert_refused(partial(jd.solve, problem), copied("cancelled", tmp_path), "another problem")


def test_the_pickled_function_load():
    assert pickle.loads(b"cjitdag.search.result\nload\n.") is jd.load
