"""Random mixed-integer models whose feasible points and optimum are known in exact arithmetic.

`python -m tests.search.planted SEED SECONDS` fuzzes branch and cut with them, and exits with 1 at the
first fault. A model is a list of rows of `(coefficient, term)`; a term is its kind and its variables.
"""

import contextlib
import itertools
import random
import sys
import time
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from jitdag.search import race

#: Each term works on fractions and on expressions. Variables are at least -3, so all are defined.
TERMS = {
    "linear": lambda x, y: x,
    "product": lambda x, y: x * y,
    "square": lambda x, y: x**2,
    "distance": lambda x, y: (x - y / 3) ** 2,
    "cube": lambda x, y: x**3,
    "quartic": lambda x, y: (x - y) ** 4 / 16,
    "inverse": lambda x, y: 5 / (x + 4),
    "quotient": lambda x, y: x / (y + 4),
    "nested": lambda x, y: (x * y + 1) * x,
    "size": lambda x, y: abs(x - y),
    "form": lambda x, y: x**2 + x * y + y**2,
}


class Planted:
    """With `is_planted`, the objective is `multipliers . rows` and the like, so that `best` is optimal.

    Otherwise all variables are small integers, and the optimisers are found by trying every point.
    """

    def __init__(self, seed, n=None, is_planted=True, kinds=None):
        rng = self.rng = random.Random(seed)
        self.n = n = n or (rng.choice([4, 8, 15, 30]) if is_planted else rng.randint(3, 7))
        self.kinds = kinds or rng.choice(
            [["linear"], ["linear", "product"], ["linear"] * 5 + [*TERMS]]
        )
        self.whole = [k for k in range(n) if not is_planted or rng.random() < 0.5]
        self.bounds, self.best, self.rows = [], [], []
        for k in range(n):
            lo, hi = rng.choice([(0, 1), (0, 1), (0, 3), (-2, 1)] + [(0, 40), (-3, 2)] * is_planted)
            inside = (
                rng.randint(lo, hi) if k in self.whole else Fraction(rng.randint(6 * lo, 6 * hi), 6)
            )
            self.best.append(Fraction(rng.choice([lo, hi, inside, inside])))
            self.bounds.append((lo, hi))
        self._switch_some()
        for _ in range(rng.randint(1, n)):
            terms = self._terms(rng.randint(2, 5))
            at, slack = self.value(terms, self.best), Fraction(rng.choice([0, 0, 1, 7]), 3)
            self.rows.append((terms, at if rng.random() < 0.15 else None, at + slack))
        self.rows = [(terms, lo, hi if lo is None else lo) for terms, lo, hi in self.rows]
        self.goal = self._planted_goal() if is_planted else self._terms(2 * n)
        self.optimisers = [self.best] if is_planted else self._enumerated()
        self.least = self.value(self.goal, self.optimisers[0])
        self.is_open_ended = is_planted and rng.random() < 0.3

    def _terms(self, count):
        rng, scale = self.rng, self.rng.choice([1, 1, 1, Fraction(1, 10), Fraction(1000, 7)])
        return [
            (
                scale * rng.choice([-7, -3, -2, -1, 1, 2, 3, 5]),
                (rng.choice(self.kinds), *rng.sample(range(self.n), 2)),
            )
            for _ in range(count)
        ]

    def _switch_some(self):
        """Big-M rows, `x <= 100 * b`."""
        binaries = [k for k in self.whole if self.bounds[k] == (0, 1)]
        for k in range(self.n) if binaries else ():
            b = self.rng.choice(binaries)
            if b != k and self.rng.random() < 0.4 and (self.best[b] or self.best[k] <= 0):
                self.rows.append(([(1, ("linear", k, k)), (-100, ("linear", b, b))], None, 0))

    def _planted_goal(self):
        """A sum of parts, each of which is least at `best` among the feasible points."""
        rng, goal = self.rng, []
        for terms, _, hi in self.rows:
            if self.value(terms, self.best) == hi:
                weight = Fraction(rng.randint(0, 4), 3) / max(abs(c) for c, _ in terms)
                goal += [(-weight * c, term) for c, term in terms]
        for k, (x, (lo, hi)) in enumerate(zip(self.best, self.bounds, strict=True)):
            if x in (lo, hi):
                goal.append((rng.randint(0, 3) * (1 if x == lo else -1), ("linear", k, k)))
            elif self.kinds != [
                "linear"
            ]:  # for an integer, the relaxation's minimiser is elsewhere
                centre = x + Fraction(rng.randint(-5, 5), 10) * (k in self.whole)
                goal += [(1, ("square", k, k)), (-2 * centre, ("linear", k, k))]
        return goal or [(0, ("linear", 0, 0))]

    def _enumerated(self):
        grid = itertools.product(*(map(Fraction, range(lo, hi + 1)) for lo, hi in self.bounds))
        self.points = [x for x in map(list, grid) if self.is_feasible(x)]
        values = [self.value(self.goal, x) for x in self.points]
        least = min(values)
        return [x for x, value in zip(self.points, values, strict=True) if value == least]

    @staticmethod
    def value(terms, x):
        return sum(c * TERMS[kind](x[i], x[k]) for c, (kind, i, k) in terms)

    def is_feasible(self, x, tolerance=0):
        values = ((self.value(terms, x), lo, hi) for terms, lo, hi in self.rows)
        return all(
            (lo is None or lo - tolerance <= v) and v <= hi + tolerance for v, lo, hi in values
        )

    def problem(self):
        x = list(jd.variables("x", self.n))
        rows = [
            self.value(terms, x) <= hi if lo is None else self.value(terms, x) == hi
            for terms, lo, hi in self.rows
        ]
        bounds = [list(side) for side in self.bounds]
        for k in range(0, self.n, 3) if self.is_open_ended else ():  # a bound that only rows give
            rows.append(x[k] + x[k - 1] - (x[k - 1] - x[k]) <= 2 * bounds[k][1])
            bounds[k][1] = np.inf
        goal = self.value(self.goal, x)
        return jd.Problem(x, bounds, rows, goal, integers=[x[k] for k in self.whole])


@contextlib.contextmanager
def cutting_at_once():
    """Branch and cut does all the work, from the root on."""
    with pytest.MonkeyPatch.context() as patch:
        start = race.Race.start

        def start_with_cuts(self, boxes=None):
            self.merge(self.shared() | {"cuts": np.ones(len(self.trees))})
            start(self, boxes)

        patch.setattr(race.Race, "start", start_with_cuts)
        yield


def check(case, tolerance, **limits):
    """The value holds the optimum, the boxes hold each optimiser, and the point is what it claims."""
    with cutting_at_once():
        found = jd.optimize(
            case.problem(), eq_tol=tolerance, ineq_tol=tolerance, progress=False, **limits
        )
    assert found.status != "infeasible" and float(found.value.lo) <= case.least, (found, case.least)
    if found.x is not None:
        x = [Fraction(v) for v in found.x.tolist()]
        assert case.is_feasible(x, Fraction(tolerance)), found
        assert case.value(case.goal, x) <= float(found.value.hi), found
    if found.exact or not tolerance:
        assert case.least <= float(found.value.hi), (found, case.least)
        sides = list(zip(found.boxes.lo.tolist(), found.boxes.hi.tolist(), strict=True))
        for x in case.optimisers:
            held = (all(a <= v <= b for a, v, b in zip(lo, x, hi, strict=True)) for lo, hi in sides)
            assert any(held), f"{found} loses {x}"
    return found


def fuzz(seed, seconds):
    end, count, finished = time.process_time() + seconds, 0, 0
    while time.process_time() < end:
        case = Planted(f"{seed} {count}", is_planted=count % 3 > 0)
        try:
            found = check(
                case,
                case.rng.choice([0.0, 0.0, 1e-6]),
                max_boxes=40,
                rtol=case.rng.choice([1e-4, 1e-9]),
            )
        except Exception:
            print(f"a fault in model {count} of seed {seed}")
            raise
        count, finished = count + 1, finished + (found.status == "optimal")
    print(f"seed {seed}: no fault in {count} models, of which {finished} were finished")


if __name__ == "__main__":
    fuzz(int(sys.argv[1]), float(sys.argv[2]))
