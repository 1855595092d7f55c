"""Calls written for SciPy run with the solver's name changed, and do no worse than SciPy."""

import inspect
import math
import pickle

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse

import jitdag as jd


def eggholder(x):
    return -(x[1] + 47.0) * np.sin(np.sqrt(abs(x[0] / 2.0 + (x[1] + 47.0)))) - x[0] * np.sin(
        np.sqrt(abs(x[0] - (x[1] + 47.0)))
    )


def ackley(x):
    waves = 0.5 * (np.cos(2 * np.pi * x[0]) + np.cos(2 * np.pi * x[1]))
    return -20 * np.exp(-0.2 * np.sqrt(0.5 * (x[0] ** 2 + x[1] ** 2))) - np.exp(waves) + 20 + np.e


def rastrigin(x, a):
    x = np.asarray(x, dtype=float)
    return np.sum(x * x - a * np.cos(2 * np.pi * x)) + a * np.size(x)


def with_gradient(x):
    return (x[0] ** 2 - 1) ** 2 + x[0], np.array([4 * x[0] * (x[0] ** 2 - 1) + 1])


def feed_quality(x):
    spread = np.sqrt(np.array([0.28, 0.19, 20.5, 0.62]) @ x**2)
    return np.array([12, 11.9, 41.8, 52.1]) @ x - 21 - 1.645 * spread


FEED = (
    {"type": "ineq", "fun": lambda x: np.array([2.3, 5.6, 11.1, 1.3]) @ x - 5},
    {"type": "ineq", "fun": feed_quality},
    {"type": "eq", "fun": lambda x: x.sum() - 1},
)
HS71 = [
    so.NonlinearConstraint(np.prod, 25, np.inf),
    so.NonlinearConstraint(lambda x: x @ x, 40, 40),
]
SHGO, EVOLUTION, LOCAL = so.shgo, so.differential_evolution, so.minimize
#: The solver, a call, and the known minimum.
CALLS = {
    "eggholder": (SHGO, lambda s: s(eggholder, [(-512, 512)] * 2, n=64, iters=1), -959.6407),
    "func=": (SHGO, lambda s: s(func=so.rosen, bounds=[(0, 2)] * 3, options={"maxev": 99}), 0),
    "cattle feed": (
        SHGO,
        lambda s: s(lambda x: [24.55, 26.75, 39, 40.5] @ x, [(0, 1.0)] * 4, (), FEED, n=150),
        29.894378,
    ),
    "ackley": (
        EVOLUTION,
        lambda s: s(ackley, [(-5, 5)] * 2, seed=1, tol=0.01, atol=0, popsize=9, x0=[1, 1]),
        0,
    ),
    "strategy": (
        EVOLUTION,
        lambda s: s(rastrigin, so.Bounds([-4] * 3, [5] * 3), (10,), "rand1bin", 30, seed=1),
        0,
    ),
    "integers": (
        EVOLUTION,
        lambda s: s(
            lambda x: (x[0] - 2.6) ** 2 + (x[1] - x[0] / 4) ** 2,
            [(0, 9), (0, 9)],
            integrality=[True, False],
            constraints=so.LinearConstraint(scipy.sparse.csr_array([[1, 1]]), ub=3.5),
            seed=1,
        ),
        0.16 + 0.0625,
    ),
    "vectorized": (
        EVOLUTION,
        lambda s: s(
            lambda x: np.sum((x - np.array([[1], [2]])) ** 2, axis=0),
            [(-3, 0), (-3, 3)],
            vectorized=True,
            updating="deferred",
            seed=1,
        ),
        1,
    ),
    "annealing": (
        so.dual_annealing,
        lambda s: s(rastrigin, list(zip([-5] * 2, [4] * 2, strict=True)), [3], 20, seed=1),
        0,
    ),
    "no bounds": (LOCAL, lambda s: s(so.rosen, [1.3, 0.7, 0.8], method="Nelder-Mead", tol=1e-6), 0),
    "open bounds": (
        LOCAL,
        lambda s: s(
            lambda x, a: (x[0] - a) ** 2 + (x[1] - 2.5) ** 2,
            (2, 0),
            1,
            "SLSQP",
            bounds=((0, None), (0, None)),
            constraints={"type": "ineq", "fun": lambda x, b: x[0] - 2 * x[1] + b, "args": (2,)},
        ),
        0.8,
    ),
    "hs71": (
        LOCAL,
        lambda s: s(
            lambda x: x[0] * x[3] * x[:3].sum() + x[2],
            [1, 5, 5, 1],
            bounds=so.Bounds(1, 5),
            constraints=HS71,
            options={"maxiter": 99},
        ),
        17.014017,
    ),
    "jac=True": (LOCAL, lambda s: s(with_gradient, 1.0, jac=True, bounds=[(-2, 2)]), -1.056173),
}


@pytest.mark.filterwarnings("ignore::UserWarning:scipy")
@pytest.mark.parametrize("name", CALLS)
def test_only_the_solvers_name_changes(name):
    solver, call, known = CALLS[name]
    theirs, ours = call(solver), call(jd.minimize)
    assert isinstance(ours, so.OptimizeResult) and ours.success and ours.status == 0
    assert ours.fun == pytest.approx(known, rel=2e-6, abs=1e-6) and ours.x.shape == theirs.x.shape
    # SciPy's point may miss a constraint by 1e-6.
    assert ours.fun <= theirs.fun + 1e-6 * max(1, abs(known))
    assert ours.optimum.value.contains(ours.fun)


def test_as_a_method_of_scipy():
    options = {"maxiter": 5, "disp": False, "ftol": 1e-3, "rtol": 1e-9, "atol": 1e-12}
    found = so.minimize(
        with_gradient, [1.0], method=jd.minimize, jac=True, bounds=[(-2, 2)], options=options
    )
    assert found.x == pytest.approx([-1.10716], abs=1e-5) and found.optimum.value.width < 2e-9
    assert pickle.loads(pickle.dumps(found)).message == found.message


def test_our_own_order_of_arguments_and_a_function():
    a, b = jd.variables("a b")
    found = jd.minimize(
        jd.Function(a * b, [a, b]), None, (), [(-1, 2), (1, 3.5)], [a >= -0.5], True
    )
    assert found.fun == 0 and found.optimum.variables == (a, b)


def test_the_point_is_as_precise_as_a_local_solvers():
    found = jd.minimize(lambda x: x**2 + np.sin(5 * x), bounds=(-2, 2))
    root = so.brentq(lambda x: 2 * x + 5 * math.cos(5 * x), -0.5, 0)
    assert found.x == pytest.approx([root], abs=1e-7) and found.optimum.value.contains(found.fun)


def test_a_callable_object_and_what_is_given_for_local_solves():
    class Bowl:
        def __call__(self, x, a, b):
            return np.sum((np.asarray(x, dtype=float) - [a, b]) ** 2)

    local = {"constraints": {"type": "ineq", "fun": lambda x: 1 - x[0]}}
    found = jd.minimize(Bowl(), [(0, 5)] * 2, np.array([2, 3]), x0=[0, 0], minimizer_kwargs=local)
    assert found.x == pytest.approx([1, 3])


def test_each_ending_is_told():
    never = so.NonlinearConstraint(lambda x: x**2, -2, -1)
    found = jd.minimize(np.sum, [(0, 1)], constraints=never)
    assert (found.success, found.status, found.x, found.fun) == (False, 2, None, None)
    found = jd.minimize(eggholder, [(-512, 512)] * 2, max_boxes=1)
    assert (found.success, found.status) == (False, 1) and "box_limit" in found.message
    assert not jd.minimize(lambda x: x[0], [0.0]).success


@pytest.mark.parametrize("as_constraint", [False, True])
def test_code_that_cannot_be_traced_is_named_by_its_line(as_constraint):
    def branching(x, a):
        return a if x[0] > 0 else math.sin(x[0])

    line = inspect.getsourcelines(branching)[1] + 1
    with pytest.raises(TypeError, match=rf"branching \(.*test_minimize.py, line {line}\)"):
        if as_constraint:
            jd.minimize(np.sum, [(0, 1)], (), {"type": "eq", "fun": branching, "args": [1]})
        jd.minimize(branching, [(0, 1)], args=(1,))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, "needs bounds, or x0"),
        ({"x0": [1, 2, 3], "bounds": [(0, 1)] * 2}, "bounds must be"),
        ({"bounds": [(0, 1), None]}, "bounds"),
        ({"bounds": [(1, 0)]}, "lower bound is above"),
        ({"x0": [1], "integrality": [2]}, "integrality"),
        ({"x0": [1], "constraints": {"type": "le", "fun": np.sum}}, "'eq' or 'ineq'"),
        ({"x0": [1], "constraints": so.LinearConstraint([[1, 2]], 0)}, "2 columns for 1"),
        ({"x0": [1], "constraints": so.NonlinearConstraint(np.sum, 1, 0)}, r"constraints\[0\]"),
    ],
)
def test_bad_input(keywords, words):
    with pytest.raises(jd.InputError, match=words):
        jd.minimize(np.sum, **keywords)


def test_what_is_ignored_and_may_matter_warns():
    with pytest.warns(UserWarning, match="timelimit") as caught:
        jd.minimize(np.sum, [(0, 1)], timelimit=3)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="callback"):
        jd.minimize(np.sum, [(0, 1)], callback=print)
    with pytest.raises(jd.InputError, match="one number, not 2"):
        jd.minimize(np.sin, [(0, 1)] * 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "given", [{"bounds": (-3, 3)}, {"bounds": np.array([0, 3])}, {"bracket": (0, 1)}, {}]
)
def test_as_a_method_of_minimize_scalar(given):
    def distance(t, k):
        return np.sum(np.array([t - k, 1]) ** 2)

    found = so.minimize_scalar(distance, args=(2,), method=jd.minimize, **given)
    assert found.success and found.x == pytest.approx(2) and found.optimum.value.contains(1)
    assert np.shape(found.x) == np.shape(found.fun) == ()


def test_minimize_scalar_without_a_feasible_point():
    found = so.minimize_scalar(np.log, bounds=(-2, -1), method=jd.minimize)
    assert found.status == 2 and np.isnan([found.x, found.fun]).all()
