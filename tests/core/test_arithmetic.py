"""`+ - * / sqr sqrt` give the tightest doubles, checked in fractions."""

import itertools
import math
import operator
import random
import struct
from fractions import Fraction

import numpy as np
import pytest

import jitdag as jd
from jitdag.interval import elementwise
from jitdag.ops import arithmetic
from jitdag.ops.exact import enclose
from tests.oracle import INF, LARGEST, TINY, scaled

EMPTY = (INF, -INF)
EDGES = [-INF, -LARGEST, -3.0, -0.1, -TINY, -0.0, 0.0, TINY, 2.0**-1022, 1.0, 1e200, LARGEST, INF]
SIDES = [(a, b) for a, b in itertools.product(EDGES, EDGES) if a <= b and a < INF and b > -INF]


def down(number):
    """The greatest double at or below a fraction or an infinity."""
    if abs(number) > LARGEST:
        return LARGEST if 0 < number < INF else INF if number > 0 else -INF
    near = float(number)
    return math.nextafter(near, -INF) if near > number else near


def outward(numbers):
    return (down(min(numbers)), -down(-max(numbers))) if numbers else EMPTY


def exact(x):
    return x if abs(x) == INF else Fraction(x)


def times(a, b):
    if a == 0 or b == 0:
        return 0
    return a * b if INF not in (abs(a), abs(b)) else INF if (a > 0) == (b > 0) else -INF


def true_sum(x, y):
    pairs = zip(x, y, (-INF, INF), strict=True)
    return [end if end in (a, b) else exact(a) + exact(b) for a, b, end in pairs]


def true_product(x, y):
    return [times(exact(a), exact(b)) for a in x for b in y]


def true_quotient(x, y):
    inverses = [0 if abs(b) == INF else 1 / Fraction(b) for b in y if b]
    inverses += [INF] * (y[0] <= 0 < y[1]) + [-INF] * (y[0] < 0 <= y[1])
    return [times(exact(a), b) for a in x for b in inverses]


TRUTHS = {
    operator.add: true_sum,
    operator.sub: lambda x, y: true_sum(x, (-y[1], -y[0])),
    operator.mul: true_product,
    operator.truediv: true_quotient,
}


def random_double(rng):
    """Any exponent, with the ends of the range and short mantissas made common."""
    exponent = rng.choice([rng.randrange(2047), rng.choice([0, 1023, 1993]) + rng.randrange(54)])
    exponent = rng.choice([exponent, exponent, 485 + rng.randrange(54), 1533 + rng.randrange(4)])
    mantissa = rng.choice([rng.getrandbits(52), rng.getrandbits(4) << 48, 2**52 - 1, 1, 0])
    bits = rng.getrandbits(1) << 63 | exponent << 52 | mantissa
    return struct.unpack("<d", struct.pack("<Q", bits))[0]


def random_sides(seed, count):
    rng = random.Random(seed)
    firsts = [random_double(rng) for _ in range(scaled(count))]
    return [tuple(sorted([a, rng.choice([a, random_double(rng)])])) for a in firsts]


def assert_ends(found, expected, inputs):
    for ends, wanted, given in zip(
        zip(found.lo, found.hi, strict=True), expected, inputs, strict=True
    ):
        assert ends == wanted, given


@pytest.mark.parametrize("op", TRUTHS, ids=lambda op: op.__name__)
def test_binary_operations_are_tightest(op):
    pairs = [*itertools.product(SIDES, SIDES)]
    pairs += zip(random_sides(1, 4000), random_sides(2, 4000), strict=True)
    expected, boxes = [outward(TRUTHS[op](*pair)) for pair in pairs], np.array(pairs)
    x, y = jd.variables("x y")
    assert_ends(jd.Function(op(x, y), [x, y]).range(boxes), expected, pairs)
    assert_ends(op(*(jd.Interval(*boxes[:, k].T) for k in (0, 1))), expected, pairs)


@pytest.mark.parametrize("op", TRUTHS, ids=lambda op: op.__name__)
@pytest.mark.parametrize("c", [3.0, -0.1, 0.5, -4.0, 1.0, 1e300, TINY, -(2.0**-1022), 2.0**1023])
def test_operations_with_a_constant_are_tightest(op, c):
    x, sides = jd.variable("x"), SIDES + random_sides(3, 200)
    found = jd.Function([op(x, c), op(c, x)], [x]).range(np.array(sides)[:, None])
    assert_ends(found[:, 0], [outward(TRUTHS[op](side, (c, c))) for side in sides], sides)
    assert_ends(found[:, 1], [outward(TRUTHS[op]((c, c), side)) for side in sides], sides)


def test_squares_are_tightest():
    x, sides = jd.variable("x"), SIDES + random_sides(4, 4000)
    squares = [[exact(a) ** 2, exact(b) ** 2] + [0] * (a <= 0 <= b) for a, b in sides]
    found = jd.Function(x * x, [x]).range(np.array(sides)[:, None])
    assert_ends(found, map(outward, squares), sides)


def test_square_roots_are_tightest():
    sides = SIDES + random_sides(5, 4000)
    roots = jd.sqrt(jd.Interval(*np.transpose(sides)))
    for (a, b), lo, hi in zip(sides, roots.lo.tolist(), roots.hi.tolist(), strict=True):
        if b < 0:
            assert (lo, hi) == EMPTY
            continue
        assert lo >= 0 and exact(lo) ** 2 <= max(a, 0) < exact(math.nextafter(lo, INF)) ** 2, a
        assert hi == b if b in (0, INF) else exact(math.nextafter(hi, 0)) ** 2 < b <= exact(hi) ** 2


@pytest.mark.parametrize("op", [*TRUTHS, operator.and_], ids=lambda op: op.__name__)
def test_empty_operands_give_empty_results(op):
    sides, empty = jd.Interval(*np.transpose(SIDES)), jd.Interval(*EMPTY)
    assert op(sides, empty).is_empty.all() and op(empty, sides).is_empty.all()
    assert ((sides | empty) == sides).all() and ((empty | sides) == sides).all()


def test_narrowing_a_factor_is_tightest():
    rng = random.Random(6)
    triples = [rng.choices(SIDES, k=3) for _ in range(scaled(4000))]
    expected = []
    for x, product, other in triples:
        if product[0] <= 0 <= product[1] and other[0] <= 0 <= other[1]:
            expected.append(x)
            continue
        halves = [(other[0], min(other[1], 0.0)), (max(other[0], 0.0), other[1])]
        parts = [outward(true_quotient(product, half)) for half in halves if half[0] <= half[1]]
        parts = [(max(lo, x[0]), min(hi, x[1])) for lo, hi in parts]
        expected.append(outward([end for part in parts if part[0] <= part[1] for end in part]))
    operands = (jd.Interval(*np.array(triples)[:, k].T) for k in range(3))
    assert_ends(elementwise(arithmetic.narrow_factor, *operands), expected, triples)


def test_exact_numbers_are_enclosed_by_their_neighbours():
    rng = random.Random(7)
    numbers = [2**53 + 1, 2**1024, Fraction(LARGEST), Fraction(LARGEST) + 1, Fraction(1, 2**1075)]
    for _ in range(scaled(3000)):
        ratio = Fraction(rng.randrange(1, 9), rng.randrange(1, 9))
        numbers.append(Fraction(random_double(rng)) * ratio)
    for number in numbers:
        assert enclose(number) == outward([number]) and enclose(-number) == outward([-number])
