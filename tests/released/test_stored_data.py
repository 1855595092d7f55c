"""What release 0.1.0 stored still loads, and its searches resume."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import jitdag as jd

from .problems import PROBLEMS, camel, search, x, y

FIXTURES = Path(__file__).parent / "fixtures"
BOX = [[1, 2], [0, 1]]


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((FIXTURES / "objects.pickle").read_bytes())


def assert_agree(new, old):
    if old.kind == "solve":
        assert new.status == "complete" and len(new.proved) == len(old.proved) == 14
        assert np.allclose(np.sort(new.proved.mid, axis=0), np.sort(old.proved.mid, axis=0))
    elif old.kind == "pave":
        assert new.status == "complete" and new.volume.contains(math.pi)
        assert new.volume.width < 1.5 * old.volume.width
    else:
        # The old value may be that of the problem with its equalities widened.
        assert new.value.lo <= old.value.hi + 1e-6 and old.value.lo <= new.value.hi + 1e-6
        assert new.status == "optimal" or old.status != "optimal"


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_checkpoint_resumes(name, tmp_path):
    path = tmp_path / "old"
    path.write_bytes((FIXTURES / f"{name}.checkpoint").read_bytes())
    assert search(name, max_boxes=0, checkpoint=path).stats["boxes"] >= 6
    assert_agree(
        search(name, max_boxes=5000, checkpoint=path), jd.load(FIXTURES / f"{name}.result")
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_saved_result_is_the_pickled_one(name, stored):
    saved, pickled = jd.load(FIXTURES / f"{name}.result"), stored[name]
    assert repr(saved) == repr(pickled) and saved._repr_html_() == pickled._repr_html_()
    assert np.array_equal(saved.pending.pairs, pickled.pending.pairs)
    assert saved.stats == pickled.stats and saved.stats["boxes"] > 0
    assert repr(pickle.loads(pickle.dumps(pickled))) == repr(pickled)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_pickled_problem_is_the_one_that_was_written(name, stored):
    assert repr(stored["problems"][name]) == repr(PROBLEMS[name])


def test_pickled_expressions_and_intervals(stored):
    at_one = 4 - 2.1 + 1 / 3 + 1 + 1
    assert stored["function"].range([[1, 1], [1, 1]]).contains(at_one + 1.5 * math.pi)
    assert repr(stored["constraint"]) == repr(jd.within(x * y, "0.1", 2))
    assert stored["interval"].pairs.tolist() == [math.nextafter(0.1, 0), 2]
    assert [variable.name for variable in stored["eliminated"].definitions] == ["t"]


def test_pickled_estimators_relaxations_and_contractions(stored):
    value = jd.Function(camel, [x, y])([1.5, 0.5])
    for name in ("linear_bounds", "quadratic_bounds"):
        assert stored[name].lower.constant <= value <= stored[name].upper.constant
    assert type(stored["relaxation"]) is type(PROBLEMS["camel"].relax(BOX))
    assert stored["contraction"].boxes.pairs.tolist() == [[1, 2], [0.5, 1]]
    assert stored["contraction"].range(x * y).pairs.tolist() == [1, 2]
