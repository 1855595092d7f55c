"""Inequalities, quantifiers, and systems on which `solve` needs more than cuts.

`python -m asv_bench.benchmarks.proofs` prints the CPU times, with SciPy's SLSQP on a grid of 1,000
points, which proves nothing, beside the minimax line.
"""

import math

import numpy as np

import jitdag as jd

from .inequalities import ALL
from .linear_algebra import best_in_turns

x, y, z, t, a, b, e = jd.variables("x y z t a b e")


class Inequalities:
    params = (list(ALL),)
    param_names = ("name",)

    def setup(self, name):
        jd.set_num_threads(1)
        self.true, self.false = ALL[name].arguments(), ALL[name].arguments(ALL[name].excess)

    def time_proof(self, name):
        assert jd.prove(*self.true)

    def time_counterexample(self, name):
        assert jd.prove(*self.false).status == "refuted"


class Quantifiers:
    def setup(self):
        jd.set_num_threads(1)

    def _disc(self, constraint):
        return jd.pave(jd.Problem([x, y], [[-2, 2]] * 2, [constraint]), 0.005)

    def time_projection(self):
        return self._disc(jd.exists([z], [[-2, 2]], x**2 + y**2 + z**2 == 1))

    def time_for_all_set(self):
        return self._disc(jd.forall([t], [[0, 7]], x * jd.cos(t) + y * jd.sin(t) <= 1))

    def time_minimax_line(self):
        errors = jd.forall([t], [[0, 1]], abs(jd.exp(t) - a - b * t) <= e)
        return jd.optimize(jd.Problem([a, b, e], [[-5, 5]] * 3, [errors], minimize=e), atol=0)

    def time_minimax_line_by_scipy(self):
        from scipy.optimize import minimize

        grid = np.linspace(0, 1, 1000)
        rows = {"type": "ineq", "fun": lambda v: v[2] - abs(np.exp(grid) - v[0] - v[1] * grid)}
        return minimize(lambda v: v[2], [0, 0, 5], constraints=[rows], tol=1e-9).fun


class UsefulAnswers:
    def setup(self):
        jd.set_num_threads(1)

    def time_all_of_space(self):
        rows = [x**3 - 3 * x * y**2 + x - 2 == 0, 3 * x**2 * y - y**3 + y == 0]
        return jd.solve(jd.Problem([x, y], [[-math.inf, math.inf]] * 2, rows))

    def track_roots_before_a_stop(self):
        v, forms = np.array(jd.variables("v", 9)), np.random.default_rng(1).normal(size=(9, 9, 9))
        problem = jd.Problem(list(v), [[-100, 100]] * 9, [v @ form @ v == 1 for form in forms])
        return len(jd.solve(problem, max_boxes=20_000).proved)


def _print_inequalities():
    case, times = Inequalities(), []
    for name in ALL:
        case.setup(name)
        calls = (lambda n=name: case.time_proof(n), lambda n=name: case.time_counterexample(n))
        times.append(best_in_turns(*calls, rounds=2))
    for label, column in zip(("proofs", "counterexamples"), np.transpose(times), strict=True):
        print(f"{len(column)} {label}: median {np.median(column):.3f} s, most {column.max():.3f} s")


if __name__ == "__main__":
    _print_inequalities()
    for group in (Quantifiers(), UsefulAnswers()):
        for call in (
            getattr(group, name) for name in dir(group) if name.startswith(("time", "track"))
        ):
            print(f"{call.__name__}: {best_in_turns(call, rounds=2)[0]:.3f} s; {call()}")
