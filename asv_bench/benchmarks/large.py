"""Large models, from their first line to a first range, gradient, linear bound and contraction."""

import time
import timeit

import numpy as np

import jitdag as jd

from .workloads import rosenbrock


def _chain(scale):
    """One long sum, written in a Python loop: Rosenbrock's function, with six nodes a variable."""
    x = jd.variables("x", int(100_000 * scale) // 6)
    f = jd.Function(rosenbrock(x, jd), x)
    return f, [f.exprs[0] <= 1], jd.Interval(np.full(len(x), -2.0), 2.0)


def _mesh(scale):
    """Many short equations, written with NumPy: a boundary value problem and its least squares."""
    n = int(100_000 * scale) // 10
    source = np.random.default_rng(0).uniform(0.0, 0.1, n - 2)

    def residuals(u):
        inner = u[1:-1]
        return u[:-2] - 2 * inner + u[2:] + 0.01 * np.exp(inner) * u[2:] - source * np.sin(inner)

    equations = jd.trace(residuals, n)
    f = jd.Function(sum(r**2 for r in equations.exprs), equations.variables)
    return f, [r == 0 for r in equations.exprs], jd.Interval(np.full(n, -1.0), 1.0)


def _network(activation):
    def model(scale):
        rng, hidden = np.random.default_rng(0), int(100 * scale)
        first, last = rng.normal(size=(hidden, 784)) / 28, rng.normal(size=(10, hidden)) / 10
        shift, bias, image = rng.normal(size=hidden), rng.normal(size=10), rng.uniform(size=784)
        f = jd.trace(lambda x: last @ activation(first @ x + shift) + bias, 784)
        return f, [f.exprs[0] <= f.exprs[1] + 3], jd.Interval(image - 0.01, image + 0.01)

    return model


#: From a scale, 1 for 100,000 nodes or 784-100-10 neurons, to a function, constraints and a box.
MODELS = {
    "chain": _chain,
    "mesh": _mesh,
    "relu": _network(lambda t: np.maximum(t, 0)),
    "tanh": _network(np.tanh),
}
STAGES = ("model", "range", "gradient", "linear bound", "contraction")


def first_results(name, scale=1.0):
    """The CPU seconds of each stage, and the four results."""
    clock = [time.process_time()]

    def timed(result):
        clock.append(time.process_time())
        return result

    f, constraints, box = timed(MODELS[name](scale))
    results = (
        timed(f.range(box)),
        timed(f.gradient(box)),
        timed(f.linear_bounds(box)),
        timed(jd.Problem(f.variables, box, constraints).contract().boxes),
    )
    return np.diff(clock), results


class LargeModels:
    params, param_names = (list(MODELS), [0.1, 1.0]), ("model", "scale")
    number, timeout = 1, 300

    def setup(self, name, scale):
        jd.set_num_threads(1)
        first_results(name, 0.05)  # loads the compiled code

    def time_first_results(self, name, scale):
        first_results(name, scale)

    def peakmem_first_results(self, name, scale):
        first_results(name, scale)


def tiny_results():
    """The same for a 2 by 2 system, where all the time goes into writing programs."""
    x, y = variables = jd.variables("x y")
    f, box = jd.Function([x**2 + y**2, x * y - jd.sin(x)], variables), jd.Interval([-3, -3], 3)
    problem = jd.Problem(variables, box, [f.exprs[0] == 2, f.exprs[1] == 0.3])
    return f.range(box), f.gradient(box), f.slope(box), problem.contract().boxes


def tiny_seconds():
    return min(timeit.repeat(tiny_results, timer=time.process_time, number=50, repeat=20)) / 50


class TinyModel:
    def setup(self):
        for _ in range(200):  # enough rows for the passes to be compiled
            tiny_results()

    def time_first_results(self):
        tiny_results()
