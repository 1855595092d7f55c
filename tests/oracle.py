"""Random expressions and boxes, and their true values, for tests of containment.

An expression is a `Tree` of our own. `build` makes the jitdag expression; `value` and `derivative`
evaluate it without jitdag, in ball arithmetic (python-flint), so a test never raises a false alarm:

    for case in cases(seed=1, count=scaled(20)):
        ranges = case.function.range(case.boxes)
        for k, point in case.points():
            assert holds(ranges[k], value(case.tree, point)), (case, point)

Where there is no value, or the balls cannot tell which side of a jump a point is on, the answer is
`None`, which `holds` accepts. `JITDAG_TEST_SCALE` multiplies the counts that go through `scaled`.
"""

import math
import operator
import os
import random
import sys
from contextlib import contextmanager
from fractions import Fraction

import numpy as np
from flint import acb, arb, arb_series, ctx, fmpq

import jitdag as jd
from jitdag.ops import OPERATIONS

SCALE = float(os.environ.get("JITDAG_TEST_SCALE", "1"))
INF, LARGEST, TINY = math.inf, sys.float_info.max, 5e-324
#: Enough to add any two doubles exactly.
BITS = 2200


def scaled(count):
    return max(1, round(count * SCALE))


class Tree:
    """`op` applied to `args`, with `data` for leaves, integer powers and `where`.

    | `op` | `data` |
    |---|---|
    | `var` | its position |
    | `const` | an exact number, or `"pi"` |
    | `between` | `(lo, hi, the number that it really is)` |
    | `powi` | the integer exponent |
    | `polygamma`, `dsinc` | the order of the derivative |
    | `where` | the relation between the first two of its four arguments |
    """

    def __init__(self, op, *args, data=None):
        self.op, self.data, self.partials = op, data, {}
        self.args = tuple(a if isinstance(a, Tree) else Tree("const", data=a) for a in args)

    def __add__(self, other):
        return Tree("add", self, other)

    def __sub__(self, other):
        return Tree("sub", self, other)

    def __rsub__(self, other):
        return Tree("sub", other, self)

    def __mul__(self, other):
        return Tree("mul", self, other)

    def __truediv__(self, other):
        return Tree("div", self, other)

    def __rtruediv__(self, other):
        return Tree("div", other, self)

    def __neg__(self):
        return Tree("neg", self)

    def __pow__(self, n):
        return Tree("powi", self, data=n)

    __radd__, __rmul__ = __add__, __mul__

    def __repr__(self):
        if not self.args:
            return f"x{self.data}" if self.op == "var" else repr(self.data)
        extra = [] if self.data is None else [self.data]
        return f"{self.op}({', '.join(map(repr, [*self.args, *extra]))})"


def var(position):
    return Tree("var", data=position)


def _ln(base):
    return Tree("log", base)


def _bell(x):
    return Tree("exp", -(x**2)) / Tree("sqrt", "pi")


#: The derivative of each smooth function of one argument `x`, where its value is `h`.
_DERIVATIVES = {
    "sqr": lambda x, h: 2 * x,
    "sqrt": lambda x, h: 0.5 / h,
    "cbrt": lambda x, h: h / (3 * x),
    "exp": lambda x, h: h,
    "exp2": lambda x, h: h * _ln(2),
    "exp10": lambda x, h: h * _ln(10),
    "expm1": lambda x, h: Tree("exp", x),
    "log": lambda x, h: 1 / x,
    "log2": lambda x, h: 1 / (x * _ln(2)),
    "log10": lambda x, h: 1 / (x * _ln(10)),
    "log1p": lambda x, h: 1 / (x + 1),
    "sin": lambda x, h: Tree("cos", x),
    "cos": lambda x, h: -Tree("sin", x),
    "tan": lambda x, h: 1 + h**2,
    "asin": lambda x, h: 1 / Tree("sqrt", 1 - x**2),
    "acos": lambda x, h: -1 / Tree("sqrt", 1 - x**2),
    "atan": lambda x, h: 1 / (1 + x**2),
    "sinh": lambda x, h: Tree("cosh", x),
    "cosh": lambda x, h: Tree("sinh", x),
    "tanh": lambda x, h: Tree("cosh", x) ** -2,
    "asinh": lambda x, h: 1 / Tree("sqrt", x**2 + 1),
    "acosh": lambda x, h: 1 / Tree("sqrt", x**2 - 1),
    "atanh": lambda x, h: 1 / (1 - x**2),
    "erf": lambda x, h: 2 * _bell(x),
    "erfc": lambda x, h: -2 * _bell(x),
    "ndtr": lambda x, h: _bell(x / Tree("sqrt", 2)) / Tree("sqrt", 2),
    "gamma": lambda x, h: h * Tree("polygamma", x, data=0),
    "lgamma": lambda x, h: Tree("polygamma", x, data=0),
    "sinc": lambda x, h: Tree("dsinc", x, data=1),
    **dict.fromkeys(["polygamma", "dsinc"], lambda x, h: Tree(h.op, x, data=h.data + 1)),
    "entr": lambda x, h: -1 - _ln(x),
    "abs": lambda x, h: Tree("sign", x),
    "neg": lambda x, h: -1,
    **dict.fromkeys(["sign", "floor", "ceil"], lambda x, h: 0),
}
_PARTIALS = {
    "add": lambda x, y, h: (1, 1),
    "sub": lambda x, y, h: (1, -1),
    "mul": lambda x, y, h: (y, x),
    "div": lambda x, y, h: (1 / y, -h / y),
    "pow": lambda x, y, h: (y * h / x, h * _ln(x)),
    "atan2": lambda y, x, h: (x / (x**2 + y**2), -y / (x**2 + y**2)),
    "hypot": lambda x, y, h: (x / h, y / h),
    "xlogy": lambda x, y, h: (_ln(y), x / y),
    "logaddexp": lambda x, y, h: (1 / (1 + Tree("exp", y - x)), 1 / (1 + Tree("exp", x - y))),
    "minimum": lambda x, y, h: [Tree("where", x, y, k, 1 - k, data="<=") for k in (1, 0)],
    "maximum": lambda x, y, h: [Tree("where", x, y, k, 1 - k, data="<=") for k in (0, 1)],
}
ARITY = {**dict.fromkeys([*_DERIVATIVES, "powi"], 1), **dict.fromkeys(_PARTIALS, 2), "where": 4}
_OPERATORS = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "neg": operator.neg}
_OPERATORS |= {"div": operator.truediv, "pow": operator.pow}
_RELATIONS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt}
_RELATIONS["=="] = operator.eq

#: Sets of operations to draw from.
ALL = [op for op in ARITY if op in OPERATIONS or op in ("add", "sub", "neg", "powi")]
PIECEWISE = ["abs", "sign", "floor", "ceil", "minimum", "maximum", "where"]
SMOOTH = [op for op in ALL if op not in PIECEWISE]
POLYNOMIAL = ["add", "sub", "mul", "neg", "sqr"]
ALGEBRAIC = [*POLYNOMIAL, "div", "sqrt", "powi"]


def build(tree, variables, memo=None):
    """The jitdag expression of a tree. Trees built with one `memo` share their unknown constants."""
    memo = {} if memo is None else memo
    if tree not in memo:
        op, data, args = tree.op, tree.data, [build(arg, variables, memo) for arg in tree.args]
        if op == "var":
            memo[tree] = variables[data]
        elif op == "const":
            memo[tree] = jd.pi if data == "pi" else jd.const(data)
        elif op == "between":
            memo[tree] = jd.const(*data[:2])
        elif op == "powi":
            memo[tree] = args[0] ** data
        elif op == "where":
            memo[tree] = jd.where(_RELATIONS[data](*args[:2]), *args[2:])
        elif op == "pow":
            try:
                memo[tree] = args[0] ** args[1]
            except jd.InputError:  # past the limit on integer exponents, but not on real ones
                memo[tree] = args[0] ** (args[1] + jd.const(0, 1))
        else:
            memo[tree] = (_OPERATORS.get(op) or getattr(jd, op, None) or OPERATIONS[op])(*args)
    return memo[tree]


@contextmanager
def precise():
    """Arithmetic on the oracle's balls keeps its precision only inside this block."""
    before, ctx.prec = ctx.prec, BITS
    try:
        yield
    finally:
        ctx.prec = before


class _Undefined(Exception):
    pass


class _Undecided(Exception):
    pass


def ball(number):
    if isinstance(number, Fraction):
        return arb(fmpq(number.numerator, number.denominator))
    return number if isinstance(number, arb) else arb(number)


def _polygamma(x, order):
    if x < -100:  # flint would add a term for each pole on the way
        cot = _derivative_of(lambda t: (t + (x - x.floor())).cot_pi(), order)
        return (-1) ** order * _polygamma(1 - x, order) - arb.pi() * cot
    return acb(x).polygamma(order).real


def _sinc_derivative(x, order):
    if abs(x) < 2.0**-8:  # the Maclaurin series, of which the rest is far below the radius given
        terms = (
            (-1) ** (k // 2) * arb.pi() ** k * x ** (k - order) / (arb.fac_ui(k - order) * (k + 1))
            for k in range(order + order % 2, order + 60, 2)
        )
        return sum(terms) * arb(1, 2.0**-300)
    return _derivative_of(lambda t: (t + x).sin_pi() / ((t + x) * arb.pi()), order)


def _derivative_of(function, order):
    """At 0."""
    before, ctx.cap = ctx.cap, order + 1
    try:
        return function(arb_series([0, 1]))[order] * arb.fac_ui(order)
    except (ValueError, ZeroDivisionError):
        raise _Undecided from None
    finally:
        ctx.cap = before


_SPECIAL_BITS = 400
_SPECIAL = {
    "erf": lambda x, _: x.erf(),
    "erfc": lambda x, _: x.erfc(),
    "ndtr": lambda x, _: (-x / arb(2).sqrt()).erfc() / 2,
    "gamma": lambda x, _: x.gamma(),
    "lgamma": lambda x, _: acb(x).lgamma().real,
    "sinc": lambda x, _: x.sinc_pi(),
    "polygamma": _polygamma,
    "dsinc": _sinc_derivative,
}


class _Evaluation:
    """Values at one point. With `smooth`, kinks, jumps and a domain's border count as undecided."""

    def __init__(self, point, smooth=False):
        self.point, self.smooth, self.memo = point, smooth, {}

    def side(self, x):
        if x > 0 or x < 0:
            return 1 if x > 0 else -1
        if self.smooth or not x.is_zero():
            raise _Undecided
        return 0

    def require(self, x, *sides):
        if self.side(x) not in sides:
            raise _Undefined

    def __call__(self, tree):
        if tree not in self.memo:
            result = self.memo[tree] = ball(self.node(tree))
            if not result.is_finite():
                raise _Undecided
        return self.memo[tree]

    def node(self, tree):
        op, data = tree.op, tree.data
        if op == "var":
            return self.point[data]
        if op in ("const", "between"):
            return arb.pi() if data == "pi" else data if op == "const" else data[2]
        if op == "where":
            taken = _RELATIONS[data](self.side(self(tree.args[0]) - self(tree.args[1])), 0)
            return self(tree.args[2 if taken else 3])
        args = [self(arg) for arg in tree.args]
        if op == "powi":
            if data < 0:
                self.require(args[0], -1, 1)
            return args[0] ** data if data else 1
        if op in _SPECIAL or op == "entr":
            return self.special(op, data, *args)
        return self.unary(op, *args) if len(args) == 1 else self.binary(op, *args)

    def unary(self, op, x):
        if op in ("neg", "sqr"):
            return -x if op == "neg" else x * x
        if op in ("abs", "sign", "cbrt"):
            side = self.side(x)
            return side and side * (1 if op == "sign" else abs(x).root(3) if op == "cbrt" else x)
        if not abs(x) < arb(2) ** 4000 and op not in ("sqrt", "log", "log2", "log10", "atan"):
            raise _Undecided
        if op in ("floor", "ceil"):
            whole = getattr(x, op)()
            self.side(x - whole)
            if not whole.is_exact():
                raise _Undecided
            return whole
        if op in ("sqrt", "acosh"):
            self.require(x - int(op == "acosh"), 0, 1)
        elif op.startswith("log"):
            self.require(x + int(op == "log1p"), 1)
        elif op in ("asin", "acos", "atanh"):
            self.require(1 - abs(x), 1, int(op == "atanh"))
        if op in ("exp2", "exp10"):
            return arb(int(op[3:])) ** x
        if op in ("log2", "log10"):
            return x.log() / arb(int(op[3:])).log()
        return getattr(x, op)()

    def special(self, op, order, x):
        if not abs(x) < arb(2) ** 1100:
            raise _Undecided
        if op == "entr":
            self.require(x, 0, 1)
            return self.side(x) and -x * x.log()
        if "gamma" in op and not x > 0 and x.contains_integer():
            raise _Undefined if x.is_exact() else _Undecided
        # Nothing here needs all the bits, and gamma would take long to find them.
        with ctx.workprec(_SPECIAL_BITS):
            return _SPECIAL[op](x, order)

    def binary(self, op, x, y):
        if op == "xlogy":
            if not y > 0 and self.side(x) == 0:
                return 0
            self.require(y, 1)
            return x * y.log()
        if op == "logaddexp":
            top, gap = (x, y - x) if x.mid() > y.mid() else (y, x - y)
            return top + gap.exp().log1p()
        if op == "div":
            self.require(y, -1, 1)
        elif op == "pow" and self.side(x) <= 0:
            if self.side(x) == 0 and self.side(y) > 0:
                return 0
            # An exponent that reduces to a constant integer takes any base.
            raise _Undecided if y.contains_integer() else _Undefined
        elif op == "pow" and not abs(y) < arb(2) ** 4000:
            raise _Undecided
        elif op == "atan2":
            if not y > 0 and self.side(x) == 0:  # the first argument is the height
                self.require(y, -1)
                return arb.pi()
            return arb.atan2(x, y)
        elif op == "hypot":
            squares = x * x + y * y
            return self.side(squares) and squares.sqrt()
        elif op in ("minimum", "maximum"):
            return x if (self.side(x - y) <= 0) == (op == "minimum") else y
        return _OPERATORS[op](x, y)


def _attempt(tree, point, smooth=False):
    with precise():
        try:
            return _Evaluation(point, smooth)(tree)
        except (_Undefined, _Undecided) as reason:
            return reason


def value(tree, point):
    """A ball round the value at a point; `None` if there is none or it could not be decided."""
    found = _attempt(tree, point)
    return found if isinstance(found, arb) else None


def is_undefined(tree, point):
    """Whether the point is surely off the domain."""
    return isinstance(_attempt(tree, point), _Undefined)


def partial(tree, position):
    """The tree of a partial derivative, right where `tree` is smooth; `None` for zero."""
    if position not in tree.partials:
        op, args = tree.op, tree.args
        inner = [partial(arg, position) for arg in args]
        found = Tree("const", data=1) if op == "var" and tree.data == position else None
        if op == "where" and any(inner[2:]):
            found = Tree("where", *args[:2], inner[2] or 0, inner[3] or 0, data=tree.data)
        elif op != "where" and any(inner):
            if op == "powi":
                outer = [tree.data and tree.data * args[0] ** (tree.data - 1)]
            else:
                outer = _PARTIALS[op](*args, tree) if args[1:] else [_DERIVATIVES[op](*args, tree)]
            for factor, change in zip(outer, inner, strict=True):
                if change:
                    found = found + change * factor if found else change * factor
        tree.partials[position] = found
    return tree.partials[position]


def derivative(tree, point, *positions):
    """A partial derivative of any order; `None` unless every node is smooth at the point."""
    if not isinstance(_attempt(tree, point, smooth=True), arb):
        return None
    for position in positions:
        tree = tree and partial(tree, position)
    return value(tree, point) if tree else arb(0)


def gradient(tree, point):
    """The list of first partial derivatives, each `None` where `derivative` is."""
    return [derivative(tree, point, position) for position in range(len(point))]


def holds(interval, truth):
    """False only if the ball is surely outside one `Interval` or pair `(lo, hi)`."""
    if truth is None:
        return True
    lo, hi = map(float, (interval.lo, interval.hi) if hasattr(interval, "lo") else interval)
    return lo <= hi and not (ball(truth) < lo or ball(truth) > hi)


def explains(slopes, tree, point, centre):
    """Whether `f(point) - f(centre)` may lie in `slopes . (point - centre)`."""
    values = value(tree, point), value(tree, centre)
    if values[0] is None or values[1] is None:
        return True
    if slopes.is_empty.any():
        return False
    with precise():
        least = most = values[1] - values[0]
        for lo, hi, x, z in zip(slopes.lo.tolist(), slopes.hi.tolist(), point, centre, strict=True):
            if x != z:
                step, ends = arb(x) - arb(z), (lo, hi) if x > z else (hi, lo)
                least, most = least + ends[0] * step, most + ends[1] * step
        return not (least > 0 or most < 0)


_CONSTANTS = [0, 1, -1, 2, -2, 3, 10, 0.5, -0.25, 0.1, 1.7, Fraction(1, 10), Fraction(-7, 3), "pi"]
_EXTREME_CONSTANTS = [1e300, -1e-300, 1e-20, 1e17, TINY, 10**400, Fraction(1, 10**400), 2**53 + 1]
_EXPONENTS = [2, 2, 3, 3, 4, 5, 6, 7, 12, 0, 1, -1, -2, -3, -4]


def random_tree(rng, n, size, operations=ALL):
    """A tree of about `size` operations in `n` variables, some of its nodes shared."""
    made = []
    arithmetic = [op for op in ("add", "sub", "mul") if op in operations] or operations

    def leaf():
        draw = rng.random()
        if draw < 0.2 and made:
            return rng.choice(made)
        if draw < 0.8 and n:
            return var(rng.randrange(n))
        if draw < 0.98:
            return Tree("const", data=rng.choice(_CONSTANTS if draw < 0.96 else _EXTREME_CONSTANTS))
        ends = sorted(rng.sample([-2.0, -0.5, 0.0, 1.0, 1.25, 3.0], 2))
        return Tree("between", data=(*ends, rng.choice([*ends, sum(ends) / 2])))

    def grow(size):
        if size == 0:
            return leaf()
        op = rng.choice(arithmetic if rng.random() < 0.4 else operations)
        cuts = [0, *sorted(rng.randrange(size) for _ in range(ARITY[op] - 1)), size - 1]
        args = [grow(b - a) for a, b in zip(cuts, cuts[1:], strict=False)]
        choices = {"powi": _EXPONENTS, "where": list(_RELATIONS)}.get(op, [None])
        made.append(Tree(op, *args, data=rng.choice(choices)))
        return made[-1]

    return grow(size)


KINDS = ["thin", "narrow", "wide", "landmarks", "tiny", "huge", "unbounded"]
BOUNDED = ["thin", "narrow", "wide", "landmarks"]
_LANDMARKS = [0.0, 0.0, 1.0, -1.0, 2.0, -2.0, 3.0, 0.5, -0.5, 0.1, math.pi, math.pi / 2, -math.pi]


def random_side(rng, kind):
    """One interval `(lo, hi)` of a kind in `KINDS`."""

    def ordinary():
        draw = rng.random()
        if draw < 0.25:
            return rng.choice(_LANDMARKS)
        return rng.uniform(-1.2, 3) if draw < 0.85 else rng.uniform(-40, 40)

    def extreme(low, high, edge):
        size = edge if rng.random() < 0.2 else 10.0 ** rng.uniform(low, high)
        return rng.choice([-size, size])

    a = ordinary()
    if kind == "thin":
        ends = a, a
    elif kind == "narrow":
        radius = 10.0 ** rng.uniform(-16, -0.5)
        ends = a - radius * rng.randrange(2), a + radius
    elif kind == "wide":
        ends = a, ordinary()
    elif kind == "landmarks":
        ends = rng.choice(_LANDMARKS), rng.choice(_LANDMARKS)
    elif kind == "unbounded":
        ends = rng.choice([(-INF, INF), (a, INF), (-INF, a), (extreme(1, 308, LARGEST), INF)])
    else:
        scale = (-323, -8, TINY) if kind == "tiny" else (2, rng.choice([3, 18, 308]), LARGEST)
        b = extreme(*scale)
        ends = b, rng.choice([b, b * 0.999, 0.0, a, extreme(*scale)])
    return min(ends), max(ends)


def random_boxes(rng, n, count, kinds=KINDS):
    """An array `(count, n, 2)`. The sides of a box are mostly of one kind."""
    boxes = []
    for _ in range(count):
        kind = rng.choice(kinds)
        sides = [kind if rng.random() < 0.7 else rng.choice(kinds) for _ in range(n)]
        boxes.append([random_side(rng, side) for side in sides])
    return np.array(boxes, dtype=float).reshape(count, n, 2)


def random_point(rng, box):
    """A list of doubles in a box: often a corner, a zero, an integer or equal to another entry."""
    point = []
    for lo, hi in np.asarray(box).tolist():
        lo, hi, share = max(lo, -LARGEST), min(hi, LARGEST), rng.random()
        inner = lo * (1 - share) + hi * share
        near = min(max(0.0, lo), hi) + rng.uniform(-4, 4)
        special = [*_LANDMARKS, *point * 4, float(round(near)), near, near, TINY, -TINY]
        special += [math.nextafter(lo, hi), math.nextafter(hi, lo)]
        special = rng.choice([x for x in special if lo <= x <= hi])
        point.append(min(max(rng.choice([lo, hi, inner, inner, special, special]), lo), hi))
    return point


class Case:
    """A random `.tree`, its `.expr` and `.function` of `.variables`, and an array of `.boxes`."""

    def __init__(self, seed, operations=ALL, kinds=KINDS, boxes=12, size=8, variables=3):
        self.seed, self.rng = seed, random.Random(seed)
        self.n = self.rng.randint(1, variables)
        self.tree = random_tree(self.rng, self.n, self.rng.randint(1, size), operations)
        self.variables = [jd.variable(f"x{k}") for k in range(self.n)]
        self.expr = build(self.tree, self.variables)
        self.function = jd.Function(self.expr, self.variables)
        self.boxes = random_boxes(self.rng, self.n, boxes, kinds)

    def points(self, count=4):
        """Pairs of the index of a box and a point in it, `count` for each box."""
        for k, box in enumerate(self.boxes):
            for _ in range(count):
                yield k, random_point(self.rng, box)

    def __repr__(self):
        return f"Case({self.seed!r}): {self.tree}, built as {self.expr}"


def cases(seed, count, **options):
    """`count` seeded cases; the options are those of `Case`."""
    return (Case(f"{seed}/{k}", **options) for k in range(count))
