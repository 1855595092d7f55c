"""Interval matrices beside floats, and proofs of large roots.

`OPENBLAS_NUM_THREADS=1 python -m asv_bench.benchmarks.linear_algebra` prints the CPU times.
"""

import resource
import time

import numpy as np

import jitdag as jd


def best_in_turns(*calls, rounds=7):
    """The least CPU time of each call."""
    best = [np.inf] * len(calls)
    for _ in range(rounds):
        for k, call in enumerate(calls):
            start = time.process_time()
            call()
            best[k] = min(best[k], time.process_time() - start)
    return best


class Matrices:
    """Each figure is a multiple of the time that NumPy takes on floats."""

    params = (["floats @ intervals", "intervals @ intervals", "solve", "solve, wide", "inv"],)
    param_names = ("call",)

    def setup(self, call, n=1000):
        p, q = np.random.default_rng(0).standard_normal((2, n, n))
        a, b, exact = jd.Interval(p, p + 1e-10), jd.Interval(q, q + 1e-10), jd.Interval(p)
        solve, inv = np.linalg.solve, np.linalg.inv
        self.calls = {
            "floats @ intervals": (lambda: p @ b, lambda: p @ q),
            "intervals @ intervals": (lambda: a @ b, lambda: p @ q),
            "solve": (lambda: solve(exact, q[0]), lambda: solve(p, q[0])),
            "solve, wide": (lambda: solve(a, b[0]), lambda: solve(p, q[0])),
            "inv": (lambda: inv(exact), lambda: inv(p)),
        }[call]

    def track_ratio_to_floats(self, call):
        ours, floats = best_in_turns(*self.calls)
        return ours / floats


def bratu(u):
    """`u'' + exp(u) = 0` on [0, 1], with zero at both ends."""
    padded = np.concatenate([[0], u, [0]])
    return padded[:-2] - 2 * u + padded[2:] + np.exp(u) / (len(u) + 1) ** 2


def broyden(x):
    """Broyden's tridiagonal system."""
    padded = np.concatenate([[0], x, [0]])
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def approximate_root(system, n):
    """By Newton's method on floats."""
    from scipy.linalg import solve_banded

    x, ones = np.full(n, 0.0 if system is bratu else -1.0), np.ones(n)
    for _ in range(8):
        if system is bratu:
            bands = [ones, np.exp(x) / (n + 1) ** 2 - 2, ones]
        else:
            bands = [-2 * ones, 3 - 4 * x, -ones]
        x = x - solve_banded((1, 1), bands, system(x))
    return x


class Roots:
    """Tracing is included."""

    params = (["bratu", "broyden"], [1000, 10_000])
    param_names = ("system", "unknowns")
    number, repeat, timeout = 1, 1, 120

    def setup(self, name, n):
        self.system = {"bratu": bratu, "broyden": broyden}[name]
        self.root = approximate_root(self.system, n)
        jd.verify(self.system, approximate_root(self.system, 3))  # loads the compiled code

    def time_verify(self, name, n):
        self.result = jd.verify(self.system, self.root)
        assert self.result.proved


if __name__ == "__main__":
    for call in Matrices.params[0]:
        matrices = Matrices()
        matrices.setup(call)
        ours, floats = best_in_turns(*matrices.calls)
        print(f"{call}: {ours * 1e3:.0f} ms, {ours / floats:.1f} times {floats * 1e3:.0f} ms")
    for n in Roots.params[1]:
        for name in Roots.params[0]:
            roots = Roots()
            roots.setup(name, n)
            (seconds,) = best_in_turns(lambda: roots.time_verify(name, n), rounds=1)  # noqa: B023
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
            width = roots.result.box.width.max()
            print(f"verify {name}, {n:,}: {seconds:.2f} s, width {width:.0e}, peak {peak} MB")
