"""Problems whose checkpoints of release 0.1.0 lack a minimiser, or easily fit other models.

With each is its `eq_tol`, its exact optimum, and the optimiser. `write.py` stored them.
"""

import math
from fractions import Fraction

import jitdag as jd

t, x, y, z, w = jd.variables("t x y z w")
LINE, TENTH, THIRD, BIG = [-math.inf, math.inf], Fraction(1, 10), Fraction(1, 3), 2**53
CUBE = [[0, 1]] * 3
MISFITS = {
    "fixed": (jd.Problem([x], [[TENTH, TENTH]], minimize=x), 1e-8, TENTH, [TENTH]),
    "integer": (
        jd.Problem([x], [[BIG + 1, BIG + 9]], minimize=x - BIG, integers=[x]),
        1e-8,
        1,
        [BIG + 1],
    ),
    "third": (
        jd.Problem(
            [t, x, y, z, w], [LINE, [1, 2], *CUBE], [t - x**2 == THIRD], minimize=t + y * z * w
        ),
        0.0,
        1 + THIRD,
        [1 + THIRD, 1, 0, 0, 0],
    ),
    "tight": (
        jd.Problem([t, x], [[-1, 4], [1, 2]], [t == x**2], minimize=t + x),
        1e-8,
        2,
        [1, 1],
    ),
    "maximum": (
        jd.Problem([t, x], [LINE, [1, 2]], [t == x**2], maximize=t + x),
        1e-8,
        6,
        [4, 2],
    ),
}
