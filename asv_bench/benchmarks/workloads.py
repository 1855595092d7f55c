"""The six workloads, written once for any arithmetic.

Each formula takes a list `x` and a namespace `m` with `sqr`, `sqrt`, `exp` and `cos`. jitdag is
imported late here, so that a process can first choose its rounding path, or do without it.
"""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

NUMPY = SimpleNamespace(sqr=np.square, sqrt=np.sqrt, exp=np.exp, cos=np.cos)


def total(terms):
    """Unlike `sum`, it spends no operation on adding to zero."""
    return reduce(operator.add, terms)


def schichl_neumaier(x, m):
    return (4 * x[0] - x[1] * x[2]) * (x[0] * x[1] + x[2])


def rosenbrock(x, m):
    return total(100 * m.sqr(x[i + 1] - m.sqr(x[i])) + m.sqr(1 - x[i]) for i in range(len(x) - 1))


def goldstein_price(x, m):
    a, b = x
    aa, ab, bb = m.sqr(a), a * b, m.sqr(b)
    first = 1 + m.sqr(a + b + 1) * (19 - 14 * a + 3 * aa - 14 * b + 6 * ab + 3 * bb)
    second = 30 + m.sqr(2 * a - 3 * b) * (18 - 32 * a + 12 * aa + 48 * b - 36 * ab + 27 * bb)
    return first * second


# For each of the four wells of Hartmann's function: its depth, its scales, and its centre times 1e4.
_WELLS = [
    (1.0, (10, 3, 17, 3.5, 1.7, 8), (1312, 1696, 5569, 124, 8283, 5886)),
    (1.2, (0.05, 10, 17, 0.1, 8, 14), (2329, 4135, 8307, 3736, 1004, 9991)),
    (3.0, (3, 3.5, 1.7, 10, 17, 8), (2348, 1451, 3522, 2883, 3047, 6650)),
    (3.2, (17, 8, 0.05, 10, 0.1, 14), (4047, 8828, 8732, 5743, 1091, 381)),
]


def hartmann(x, m):
    def distance(scales, centre):
        return total(a * m.sqr(t - p / 1e4) for a, t, p in zip(scales, x, centre, strict=True))

    return -total(depth * m.exp(-distance(*shape)) for depth, *shape in _WELLS)


def determinant(x, m):
    a, b, c, d, e, f, g, h, i = x
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def griewank(x, m):
    waves = (m.cos(t / m.sqrt(i + 1)) for i, t in enumerate(x))
    return 1 + total(map(m.sqr, x)) / 4000 - reduce(operator.mul, waves)


class _Text(str):
    """Arithmetic that writes the formula out."""

    def __neg__(self):
        return _Text(f"(-{self})")


for _name, _sign in {"add": "+", "sub": "-", "mul": "*", "truediv": "/"}.items():
    setattr(_Text, f"__{_name}__", lambda a, b, sign=_sign: _Text(f"({a}{sign}{b})"))
    setattr(_Text, f"__r{_name}__", lambda a, b, sign=_sign: _Text(f"({b}{sign}{a})"))


class Workload(NamedTuple):
    formula: Callable
    domain: list

    def centres(self, count):
        """Uniform points `(count, n)`; a smaller count gives the first of a larger one."""
        return np.random.default_rng(0).uniform(*np.transpose(self.domain), (count, self.n))

    def bounds(self, count):
        """Lower and upper bounds of boxes whose radius is 1% of the domain's width."""
        centres, radius = self.centres(count), 0.01 * np.ptp(self.domain, axis=1)
        return centres - radius, centres + radius

    @property
    def n(self):
        return len(self.domain)

    def level(self):
        """The median value, which propagation takes as an upper bound."""
        return float(np.median(self.formula(self.centres(100_000).T, NUMPY)))

    def call(self, task, count):
        """jitdag's public call for a task on `count` boxes, ready to be timed."""
        import jitdag as jd

        x, boxes = jd.variables("x", self.n), jd.Interval(*self.bounds(count))
        expr = self.formula(x, jd)
        if task == "pass":
            problem = jd.Problem(x, self.domain, [expr <= self.level()])
            return lambda: problem.contract(boxes, max_rounds=1).boxes
        if task == "points":
            return partial(jd.Function(expr, x), self.centres(count))
        method = getattr(jd.Function(expr, x), task)
        return lambda: method(boxes)

    def float_loop(self, count):
        """The formula on the centres as a compiled loop over floats, ready to be timed."""
        import numba

        formula = self.text("x[k, {}]", "**")
        scope = {"sqrt": math.sqrt, "exp": math.exp, "cos": math.cos}
        exec(f"def loop(x, out):\n for k in range(len(x)): out[k] = {formula}", scope)
        loop, centres = numba.njit(scope["loop"], error_model="numpy"), self.centres(count)

        def call():
            out = np.empty(count)
            loop(centres, out)
            return out

        return call

    def text(self, variable, power):
        """The formula written out, with a pattern for the variables and a sign for powers."""
        functions = SimpleNamespace(
            sqr=lambda a: _Text(f"({a}){power}2"),
            **{name: lambda a, name=name: _Text(f"{name}({a})") for name in ("sqrt", "exp", "cos")},
        )
        return self.formula([_Text(variable.format(k)) for k in range(self.n)], functions)


TASKS = ["range", "gradient", "slope", "pass"]
WORKLOADS = {
    "sn": Workload(schichl_neumaier, [(1, 2), (3, 4), (3, 4)]),
    "rosen10": Workload(rosenbrock, [(-2, 2)] * 10),
    "goldstein": Workload(goldstein_price, [(-2, 2)] * 2),
    "hartmann6": Workload(hartmann, [(0, 1)] * 6),
    "det3": Workload(determinant, [(-1, 1)] * 9),
    "griewank10": Workload(griewank, [(-600, 600)] * 10),
}


def warmed(call):
    """The call, after enough runs that on a large batch its program has been compiled whole."""
    for _ in range(3):
        call()
    return call


def large_model(nodes, task="range"):
    """Build a chained Rosenbrock function of about so many nodes, and run a task on one box."""
    import jitdag as jd

    x = jd.variables("x", nodes // 6)
    expr, box = rosenbrock(x, jd), jd.Interval(np.full(len(x), -2.0), 2.0)
    if task == "pass":
        return jd.Problem(x, box, [expr <= 1]).contract(max_rounds=1).boxes
    return getattr(jd.Function(expr, x), task)(box)
