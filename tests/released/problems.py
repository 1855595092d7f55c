"""The problems of the stored files. `write.py` stored them with release 0.1.0; do not change them."""

import math

import jitdag as jd

x, y, z, t = jd.variables("x y z t")
v = jd.variables("v", 6)
camel = (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2


def wavy(a, b):
    return jd.sin(5 * a) * jd.cos(3 * b) + (a - b) ** 2 / 10 + a * b / 7


SQUARE = [[-3, 3], [-2, 2]]
PROBLEMS = {
    "roots": jd.Problem([x, y], [["-3.1", 3], [-2, "2.1"]], [jd.sin(7 * x) == y, y == x / 4]),
    "disc": jd.Problem([x, y], SQUARE, [x**2 + y**2 <= 1]),
    "camel": jd.Problem([x, y], SQUARE, minimize=camel),
    # Separate parts, two of them alike, under a monotone function.
    "parts": jd.Problem(
        [*v, z],
        SQUARE * 3 + [[0, 1]],
        maximize=jd.exp(-wavy(*v[:2]) - wavy(*v[2:4]) - wavy(v[4], 2 * v[5])),
    ),
    # An epigraph variable, an equality, a decimal bound and an integer.
    "epigraph": jd.Problem(
        [t, x, y, z],
        [[-math.inf, math.inf], ["-2.9", 3], [-2, 2], [0, 3]],
        [t == wavy(x, y) + z * x, x**2 + y**2 + z == 4],
        minimize=t,
        integers=[z],
    ),
    # Opposite inequalities and a logarithm's product, which later releases reshape in other ways.
    "reshaped": jd.Problem(
        [t, x, y, z],
        [[-50, 50], [0, 3], [0, 2], [0, 1]],
        [t >= wavy(x, y) + x * jd.log2(x) + z * jd.log(z), x + y <= 2, x + y >= 2],
        minimize=t,
    ),
}


def search(name, **limits):
    problem = PROBLEMS[name]
    if name == "disc":
        return jd.pave(problem, 0.2, **limits)
    return (jd.solve if problem.objective is None else jd.optimize)(problem, **limits)
