"""Tiny systems as a loop would build them: each call has new constants, and some a new shape."""

import itertools
import random

import jitdag as jd

x, y, z, w = jd.variables("x y z w")


def circle(a, b, c):
    return jd.Problem([x, y], [[-9, 9]] * 2, [x**2 + y**2 == a, y == x**2 + b / 5])


def cubic(a, b, c):
    return jd.Problem([x], [[-10, 10]], [a * x**3 - 3 * b * x + c / 4 == 0])


def kepler(a, b, c):
    return jd.Problem([x], [[0, 7]], [x - a / 3 * jd.sin(x) == b + c])


def diode(a, b, c):
    rows = [y == a / 100 * (jd.exp(4 * x) - 1), x + b * y == 2 * c]
    return jd.Problem([x, y], [[-5, 5]] * 2, rows)


def arm(a, b, c):
    rows = [a * jd.cos(x) + b * jd.cos(x + y) == c, a * jd.sin(x) + b * jd.sin(x + y) == 1]
    return jd.Problem([x, y], [[-3.2, 3.2]] * 2, rows)


def spheres(a, b, c):
    centres = [(0, 0, 0), (a, 0, 0.5), (0.25, b, c)]
    rows = [(x - p) ** 2 + (y - q) ** 2 + (z - r) ** 2 == 4 for p, q, r in centres]
    return jd.Problem([x, y, z], [[-5, 5]] * 3, rows)


def reactions(a, b, c):
    rows = [x * y == a * z, z * x == b * w, x + z + 2 * w == c, y + z + w == 1]
    return jd.Problem([x, y, z, w], [[0, 3]] * 4, rows)


def mixed(a, b, c):
    """Random terms, so that hardly two equations have the same shape."""
    pick = random.Random(a)
    unknowns = [x, y, z][: pick.randint(1, 3)]
    functions = (jd.sin, jd.cos, jd.atan, jd.tanh, lambda t: t**2 / 4, lambda t: jd.exp(t / 3))

    def term():
        u, v = pick.choices(unknowns, k=2)
        return pick.uniform(-1, 1) * pick.choice(functions)(pick.choice((u, u + b * v, u * v / 2)))

    rows = [2 * u + term() + term() == c for u in unknowns]
    return jd.Problem(unknowns, [[-3, 3]] * len(unknowns), rows)


FAMILIES = {f.__name__: f for f in (circle, cubic, kepler, diode, arm, spheres, reactions, mixed)}
_seeds = itertools.count()


def solve_family(name, count=40):
    """Build and solve systems that this process has not seen. Returns the last result."""
    pick = random.Random(next(_seeds))
    for _ in range(count):
        result = jd.solve(FAMILIES[name](*(pick.uniform(1, 2) for _ in range(3))))
    return result


class TinySystems:
    """Forty systems of a family, each from its first line to the result."""

    params, param_names = list(FAMILIES), ["family"]

    def setup(self, name):
        assert solve_family(name, 200).status == "complete"

    def time_solve(self, name):
        solve_family(name)
