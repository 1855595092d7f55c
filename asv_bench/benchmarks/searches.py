"""The three searches on models of our own: their time, and their counted work, which has no noise."""

import itertools
import math

import jitdag as jd


def broyden(n=30):
    v = jd.variables("v", n)
    padded = [0, *v, 0]
    rows = [(3 - 2 * a) * a - padded[k] - 2 * padded[k + 2] + 1 == 0 for k, a in enumerate(v)]
    return jd.solve(jd.Problem(v, [[-100, 100]] * n, rows), progress=False)


def many_roots():
    v = jd.variables("v", 4)
    rows = [jd.sin(3 * a) + b * b / 4 == a * b / 9 for a, b in itertools.pairwise([*v, v[0]])]
    return jd.solve(jd.Problem(v, [[-4, 4]] * 4, rows), progress=False)


def ring():
    x, y = jd.variables("x y")
    rows = [jd.within(x**2 + x * y + y**2, 1, 4)]
    return jd.pave(jd.Problem([x, y], [[-5, 5]] * 2, rows), 2e-4, progress=False)


def many_minima():
    v = jd.variables("v", 4)
    goal = math.prod(jd.cos(a) + jd.cos(2 * a) / 4 for a in v)
    return jd.optimize(jd.Problem(v, [[-7, 7]] * 4, minimize=goal), progress=False)


def equations_and_integers():
    v = jd.variables("v", 6)
    rows = [v[0] * v[1] + v[2] * v[3] == 5, v[1] * v[2] - v[4] * v[0] == v[5], sum(v) <= 11]
    goal = v[0] * v[4] + v[3] * v[1] - v[2] ** 2 / 4 + jd.sin(3 * v[0]) - v[5]
    problem = jd.Problem(v, [[0, 4]] * 6, rows, minimize=goal, integers=v[4:])
    return jd.optimize(problem, progress=False)


CASES = (broyden, many_roots, ring, many_minima, equations_and_integers)
SEARCHES = {case.__name__: case for case in CASES}


class Searches:
    """From the first line of the model to the result, on one thread."""

    params, param_names, timeout = list(SEARCHES), ["model"], 300

    def setup(self, name):
        jd.set_num_threads(1)
        self.result = SEARCHES[name]()
        assert self.result.status in ("complete", "optimal")

    def time_search(self, name):
        SEARCHES[name]()

    def track_boxes(self, name):
        return self.result.stats["boxes"]

    def track_work(self, name):
        return self.result.stats.get("work", math.nan)
