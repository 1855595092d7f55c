"""Long passes stop when told to, and leave nothing half made."""

import itertools
import threading

import numpy as np
import pytest

import jitdag as jd
from jitdag.engine import budget

X = jd.variables("x", 400)
BOX = jd.Interval(np.zeros(400), 1.0)


def total():
    return sum(X[k] * X[k - 1] + jd.abs(X[k]) for k in range(400))


#: From a function and a problem, which keep what they write, to a result and its exact value.
CALLS = {
    "range": (lambda f, p: f.range(BOX), [0, 800]),
    "gradient": (lambda f, p: f.gradient(BOX + 1)[7], [3, 5]),
    "hessian": (lambda f, p: f.hessian(BOX + 1, along=np.ones(400))[7], [2, 2]),
    "pass": (lambda f, p: p.contract(max_rounds=1).boxes[7], [0, 0.5]),
    "network": (lambda f, p: p.contract().boxes[7], [0, 0.5]),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_call_that_was_stopped_anywhere_can_be_made_again(name):
    call, expected = CALLS[name]
    f, problem = jd.Function(total(), X), jd.Problem(X, BOX, [total() <= 0.5])
    for allowed in itertools.count():
        checks = itertools.count()
        try:
            with budget.limited(lambda: next(checks) >= allowed):  # noqa: B023
                found = call(f, problem)
            break
        except budget.OutOfBudget:
            pass
    assert allowed > 2 and found.pairs.tolist() == expected


def test_reducing_a_dag_is_stopped():
    with pytest.raises(budget.OutOfBudget), budget.limited(lambda: True):
        jd.Function(total() + X[0], X)


def test_limits_nest_and_end_with_their_block():
    with budget.limited(lambda: True), budget.limited(lambda: False):
        pytest.raises(budget.OutOfBudget, budget.check)
    assert budget.check() is None


def test_a_limit_binds_its_own_thread_alone():
    finished = []
    with budget.limited(lambda: True):
        thread = threading.Thread(target=lambda: finished.append(budget.check()))
        thread.start()
        thread.join()
    assert finished == [None]
