"""Searches whose models release 0.1.0 built from other nodes. `write.py` stored their checkpoints."""

from functools import partial
from pathlib import Path

import numpy as np
import sympy

import jitdag as jd

x, y = jd.variables("x y")
s, k = sympy.Symbol("x"), sympy.Symbol("y", integer=True)
SQUARE = [[-3, 3], [-3, 3]]


def traced(code):
    return jd.trace(code, [x, y]).exprs[0]


def from_sympy(expr):
    return jd.from_sympy(expr, [s, k]).exprs[0]


def solve(constraint, bounds, **options):
    return partial(jd.solve, jd.Problem([x], [bounds], [constraint]), **options)


def pave(constraint, bounds=SQUARE):
    return partial(jd.pave, jd.Problem([x, y], bounds, [constraint]), 0.1)


def optimize(goal, bounds=SQUARE, **options):
    return partial(jd.optimize, jd.Problem([x, y], bounds, minimize=goal, **options))


def masks(v):
    both = (v > 0) * (v < 2) * v
    single = (v[0] > 0) * np.sqrt(v[1] + 3) + (v[0] > 0) * (v[1] > 0) * v[0]
    narrow = (v < 0).astype(np.uint8) * v + np.square(v > 1)
    return (both + narrow).sum() + single + (v > 1) @ v + np.maximum(v > 1, v < -1)[0]


SAME_MEANING = {
    # As a logarithm of a sum, this falls into two separate parts.
    "log_sum": optimize(traced(lambda v: np.logaddexp(*(np.sin(5 * v) + (v - [1, 0]) ** 2 / 9)))),
    "softplus": pave(traced(lambda v: np.logaddexp(0, v).sum() + np.log(v[0] + 4) * 0) <= 2),
    "sympy_sinc": solve(from_sympy(sympy.sinc(2 * s)) == 0, [1, 40]),
    "sympy_power": optimize(
        from_sympy(sympy.sin(s**k) + sympy.sinc(s + k)), [[1, 3], [0, 4]], integers=[y]
    ),
    "cancelled": solve(jd.sin(x ** (x - x + 3) * x) == 0, [1, 3]),
    "masks": pave(traced(masks) <= 1),
    "stationary": partial(
        jd.solve, jd.Problem([x], [[1, 20]], minimize=jd.cos(jd.hypot(x, 1))).stationary()
    ),
    "thin": partial(
        jd.solve, jd.Problem([x, y], SQUARE, [jd.sin(9 * x) == y]), boxes=[[[-3, 3], [0.5, 0.5]]]
    ),
}
OTHER_MEANINGS = {
    "numpy_sinc": solve(traced(lambda v: np.sinc(v)[0]) == 0, [0.5, 20.5]),
    "or": pave(traced(lambda v: ((v > 0) + (v > 1)) @ v) <= 1),
    "negative_base": optimize(from_sympy(sympy.sin(s**k)), [[-2, 2], [1, 4]], integers=[y]),
    "cancelled_negative": solve(jd.sin(x ** (x - x + 3)) == 0.5, [-3, 3]),
    "eliminated": partial(
        jd.pave, jd.Problem([x, y], [[-3, 3], ["0.1", 2]], [y == x**2]).eliminate(), 0.1
    ),
    # The same nodes as now, but the release let the exponent become an integer.
    "flattened": pave(x ** ((x + y) - x - y + 2) + y**2 <= 1),
}
#: The least of `(x**y - 3)**2 + x`, with both variables in [1, 4].
POWER_FILE = Path(__file__).parent / "fixtures" / "power.nl"
POWER_COMMAND = ["optimize", str(POWER_FILE), "v[0]=1:3"]
