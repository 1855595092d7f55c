"""Textbook inequalities as `small <= large`, in text that both jitdag and mpmath read."""

import math
from typing import NamedTuple

import jitdag as jd

LINE, HALF = (-math.inf, math.inf), (0, math.inf)


class Inequality(NamedTuple):
    small: str
    large: str
    #: For x, y, z and w in turn.
    bounds: list
    given: tuple = ()
    #: The claim is false with this much added to the small side.
    excess: float = 1e-9

    def arguments(self, excess=0):
        claim = jd.parse(self.small) + excess <= jd.parse(self.large)
        variables = jd.variables("x y z w")[: len(self.bounds)]
        return claim, variables, self.bounds, [jd.parse(text) for text in self.given]


def _table(*rows):
    return {name: Inequality(*rest) for name, *rest in rows}


TOUCHING = _table(
    ("sine", "sin(x)", "x", [(0, 1)]),
    ("sine, cubic", "x - x^3/6", "sin(x)", [(0, 3)]),
    ("sine, degree 9", "sin(x)", "x - x^3/6 + x^5/120 - x^7/5040 + x^9/362880", [HALF]),
    ("cosine", "1 - x^2/2", "cos(x)", [LINE]),
    ("exponential", "1 + x", "exp(x)", [LINE]),
    ("tangent at 1", "exp(1)*x", "exp(x)", [(-5, 5)]),
    ("logarithm", "log(x)", "x - 1", [HALF], ("x > 0",)),
    ("logarithm at e", "log(x)", "x/exp(1)", [(1, 10)]),
    ("logarithm, Pade", "2*x/(2 + x)", "log(1 + x)", [(0, 100)]),
    ("entropy", "x - 1", "x*log(x)", [("0.001", 10)]),
    ("Jordan", "2*x/pi", "sin(x)", [(0, jd.pi / 2)]),
    ("Huygens", "3*x", "2*sin(x) + tan(x)", [(0, 1.5)]),
    ("Cusa", "sin(x)/x", "(2 + cos(x))/3", [(0, 3)], ("x > 0",)),
    ("Shafer", "3*x/(1 + 2*sqrt(1 + x^2))", "atan(x)", [(0, 10)]),
    ("hyperbolic cosine", "cosh(x)", "exp(x^2/2)", [(-4, 4)]),
    ("absolute sine", "abs(sin(x))", "abs(x)", [(-9, 9)]),
    ("Bernoulli", "1 + 2.5*x", "(1 + x)^2.5", [(-1, 10)]),
    ("reciprocal", "2", "x + 1/x", [HALF], ("x > 0",)),
    ("root", "x", "sqrt(x)", [(0, 1)]),
    ("at a third", "x*(1 - x)^2", "4/27", [(0, 1)]),
    ("at an irrational", "3*x^4", "x^6 + 4", [LINE]),
    ("logarithm, below", "1 - 1/x", "log(x)", [HALF], ("x > 0",)),
    ("arc tangent", "pi*x/4", "atan(x)", [(0, 1)]),
    ("Bernoulli, any power", "1 + x*y", "(1 + x)^y", [(0, 1), (1, 2)]),
    ("squares", "2*x*y", "x^2 + y^2", [(-9, 9)] * 2),
    ("three squares", "x*y + y*z + z*x", "x^2 + y^2 + z^2", [LINE] * 3),
    ("two means", "sqrt(x*y)", "(x + y)/2", [(0, 10)] * 2),
    ("three means", "3*x*y*z", "x^3 + y^3 + z^3", [HALF] * 3),
    ("Cauchy-Schwarz", "(x*z + y*w)^2", "(x^2 + y^2)*(z^2 + w^2)", [(-2, 2)] * 4),
    ("triangle", "abs(x + y)", "abs(x) + abs(y)", [(-3, 3)] * 2),
    (
        "Minkowski",
        "sqrt((x + z)^2 + (y + w)^2)",
        "sqrt(x^2 + y^2) + sqrt(z^2 + w^2)",
        [(-1, 1)] * 4,
    ),
    ("Nesbitt", "3/2", "x/(y + z) + y/(x + z) + z/(x + y)", [(1, 10)] * 3),
    ("Schur", "0", "x*(x - y)*(x - z) + y*(y - x)*(y - z) + z*(z - x)*(z - y)", [(0, 5)] * 3),
    ("Motzkin", "3*x^2*y^2", "x^4*y^2 + x^2*y^4 + 1", [(-2, 2)] * 2),
    ("Jensen", "exp((x + y)/2)", "(exp(x) + exp(y))/2", [(-2, 2)] * 2),
    ("Gibbs", "x - y", "x*log(x/y)", [(0.5, 3)] * 2),
    ("bowl", "2 + x + y + x*y/2", "exp(x) + exp(y)", [(-1, 1)] * 2),
    ("Chebyshev", "x*w + y*z", "x*z + y*w", [(-5, 5)] * 4, ("x >= y", "z >= w")),
    ("fixed sum", "x*y + y*z + z*x", "1/3", [(0, 1)] * 3, ("x + y + z = 1",), 1e-6),
    ("fixed product", "2", "x + y", [(0, 9)] * 2, ("x*y >= 1",)),
    ("most entropy", "-x*log(x) - y*log(y)", "log(2)", [(0.125, 1)] * 2, ("x + y = 1",)),
)

APART = _table(
    ("Archimedes", "pi", "22/7", [], (), 0.0013),
    ("power", "0.69", "x^x", [(0.01, 3)], (), 0.003),
    ("sine and cosine", "sin(x) + cos(x)", "1.4143", [(-10, 10)], (), 1e-4),
    ("growth", "x^2", "exp(x)", [HALF], (), 1.01),
    ("quartic", "-3.52", "x^4 - 3*x^2 + x", [LINE], (), 0.007),
    (
        "camel",
        "-1.032",
        "(4 - 2.1*x^2 + x^4/3)*x^2 + x*y + (4*y^2 - 4)*y^2",
        [(-3, 3)] * 2,
        (),
        4e-4,
    ),
    ("disc", "x + y", "1.4143", [(-2, 2)] * 2, ("x^2 + y^2 <= 1",), 1e-4),
    ("gamma", "0.8856", "gamma(x)", [(0.1, 5)], (), 1e-5),
)

ALL = TOUCHING | APART
