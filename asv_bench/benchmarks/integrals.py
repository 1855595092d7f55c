"""`jd.integrate` beside Arb's `acb.integral`. As a script, it prints the table of the manual."""

import math
import statistics
import time

from flint import acb, arb, ctx

import jitdag as jd

#: Analytic integrands, written once for both: `m` gives the functions, and `t` the argument.
ANALYTIC = {
    "sin(x + exp(x))": (lambda m, t: m.sin(t + m.exp(t)), 0, 8),
    "1/(1 + x^2)": (lambda m, t: 1 / (1 + t * t), 0, 1),
    "Runge": (lambda m, t: 1 / (1 + 25 * t * t), -1, 1),
    "narrow peak": (lambda m, t: 1 / (2**-20 + (t - 0.25) ** 2), 0, 1),
    "Gaussian": (lambda m, t: m.exp(-t * t), -10, 10),
    "sin(x)": (lambda m, t: m.sin(t), 0, 100),
    "x sin(30x) cos(x)": (lambda m, t: t * m.sin(30 * t) * m.cos(t), 0, 6),
    "exp(cos(x))": (lambda m, t: m.exp(m.cos(t)), 0, 6),
    "sin(1/x)": (lambda m, t: m.sin(1 / t), 2**-7, 1),
    "three spikes": (
        lambda m, t: sum(m.cosh(10**k * (t - k / 4)) ** (-2 * k) for k in (1, 2, 3)),
        0,
        1,
    ),
}
RTOL, ATOL = 1e-10, 1e-12


def by_arb(name):
    """Arb is asked for the same width, which is twice its radius."""
    f, a, b = ANALYTIC[name]
    with ctx.workprec(64):
        tolerances = {"rel_tol": arb(RTOL / 2), "abs_tol": arb(ATOL / 2)}
        return acb.integral(lambda t, _: f(acb, t), a, b, **tolerances).real


def by_jitdag(name):
    f, a, b = ANALYTIC[name]
    x = jd.variable("x")
    integrand = f(jd, x)
    return lambda: jd.integrate(integrand, x, a, b, RTOL, ATOL)


class Integrals:
    params, param_names = list(ANALYTIC), ["integrand"]

    def setup(self, name):
        self.call = by_jitdag(name)
        self.call()

    def time_jitdag(self, name):
        self.call()

    def time_arb(self, name):
        by_arb(name)


def seconds(call):
    began = time.process_time()
    call()
    return time.process_time() - began


def main():
    x, ratios = jd.variable("x"), []
    jd.integrate(jd.sin(x) / jd.cosh(jd.exp(x)), x, 0, 1)  # load the compiled code
    print(
        "| integrand | first call, ms | later calls, ms | Arb, ms | ratio |\n|---|---|---|---|---|"
    )
    for name in ANALYTIC:
        call = by_jitdag(name)
        first, ours, theirs = seconds(call), math.inf, math.inf
        for _ in range(9):
            ours, theirs = min(ours, seconds(call)), min(theirs, seconds(lambda n=name: by_arb(n)))
        ratios.append(theirs / ours)
        times = f"{1e3 * first:.0f} | {1e3 * ours:.2f} | {1e3 * theirs:.2f}"
        print(f"| `{name}` | {times} | {ratios[-1]:.1f} |")
    print(f"geometric mean: {statistics.geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
