"""IEEE 754 arithmetic to nearest, on models: what a recorded kernel computes on a whole piece.

Each operation adds an unknown for its rounding error, which is at most half a unit in the last place
and at most the distance to any double at hand. It adds none when the result is provably a double.
Where a comparison or a rounding to an integer can go several ways, each way is followed in turn.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

from flint import arb

from jitdag.ops.kernels.binary import LEAST_MANTISSA
from tests.proofs.models import Model, TooWide

_MOST_WAYS = 4


def power(exponent):
    return arb((1, exponent))


def floor_log2(x):
    """Of an exact ball that is not negative."""
    digits, exponent = x.man_exp()
    return int(exponent) + digits.bit_length() - 1 if digits else -math.inf


def last_place(x):
    """The exponent of the gap between the doubles from |x| upward."""
    return max(floor_log2(x) - 52, -1074)


def _fraction(x):
    digits, exponent = x.man_exp()
    return int(digits) * Fraction(2) ** int(exponent)


@dataclass(eq=False)
class Double:
    """A double that depends on the piece's variable."""

    model: Model
    #: It is a whole multiple of 2^grain.
    grain: float = -1074
    #: The exact number that it is the nearest double to.
    unrounded: Model | None = None
    #: The two doubles that it is the rounded sum of, as terms.
    summands: tuple = ()

    def __post_init__(self):
        self.grain = max(self.grain, last_place(self.model.least()))
        self.unrounded = self.unrounded or self.model

    def __neg__(self):
        return Double(-self.model, self.grain, -self.unrounded)

    @property
    def number(self):
        """Its value if that is known exactly, else None."""
        known = self.model.is_constant and self.model.main[0].is_exact()
        return _fraction(self.model.main[0]) if known else None


def constant(x):
    digits, exponent = arb(x).man_exp()
    return Double(Model(arb(x)), int(exponent) if digits else math.inf)


@dataclass(eq=False)
class Scaled:
    """`mantissa * 2^exponent`, where the exponent may be a model of any integer in a range."""

    mantissa: Double
    exponent: Model

    def bounds(self):
        (lo, hi), exponents = self.mantissa.model.bounds(), self.exponent.bounds()
        least, most = (
            power(int(exponents[0].floor().fmpz())),
            power(int(exponents[1].ceil().fmpz())),
        )
        return min(lo * least, lo * most), max(hi * least, hi * most)


def rounded(exact, grain=-math.inf, nearby=()):
    """The double nearest to a multiple of 2^grain. Each of `nearby` is its distance to some double."""
    size = exact.most()
    if not size < power(1023):
        raise TooWide
    if exact.is_constant and exact.main[0].is_exact():
        return constant(float(_fraction(exact.main[0])))
    if grain >= -1074 and size <= power(grain + 53):
        return Double(exact, grain)
    error = min([power(last_place(size) - 1), size, *(model.most() for model in nearby)])
    return Double(exact.blurred(error), grain, exact)


def _bounds(x):
    return x.bounds() if isinstance(x, Scaled) else x.model.bounds()


class Machine:
    """One way through a kernel. `offset` is the large part of the integer that reduction finds."""

    def __init__(self, inputs, offset, decisions):
        self.inputs, self.offset, self.decisions = inputs, offset, decisions
        self.other_ways, self._asked, self._values, self._products = [], 0, {}, {}

    def __call__(self, term):
        if term not in self._values:
            self._values[term] = getattr(self, "_" + term.op)(*term.args)
        return self._values[term]

    def _either(self, outcomes):
        if len(outcomes) == 1:
            return outcomes[0]
        if len(outcomes) > _MOST_WAYS:
            raise TooWide
        if self._asked == len(self.decisions):
            self.other_ways += [[*self.decisions, k] for k in range(1, len(outcomes))]
            self.decisions = [*self.decisions, 0]
        self._asked += 1
        return outcomes[self.decisions[self._asked - 1]]

    def _input(self, position):
        return self.inputs[position]

    def _constant(self, x):
        return x if math.isinf(x) else constant(x)

    def _negate(self, a):
        x = self(a)
        return Scaled(-x.mantissa, x.exponent) if isinstance(x, Scaled) else -x

    def _undoes_a_sum(self, a, b):
        """Dekker's lemma: x - round(x + y) is a double if x is a multiple of y's last place."""
        summands = self(b.args[0]).summands if b.op == "negate" else ()
        return any(
            x is a and self(x).grain >= last_place(self(y).model.most())
            for x, y in zip(summands, reversed(summands), strict=True)
        )

    def _add(self, a, b):
        x, y = self(a), self(b)
        if x.number == 0 or y.number == 0:
            return y if x.number == 0 else x
        exact, grain = x.model + y.model, min(x.grain, y.grain)
        if self._undoes_a_sum(a, b):
            return Double(exact, grain)
        result = rounded(exact, grain, (x.model, y.model))
        result.summands = a, b
        return result

    def _product(self, a, b):
        """Its model, its grain and whether it is a double. Equal products share their unknowns."""
        x, y = self(a), self(b)
        if (x, y) not in self._products:
            self._products[x, y] = x.model * y.model
        grain = x.grain + y.grain
        shifts = any(z.number is not None and abs(z.number) in (0, 2.0**z.grain) for z in (x, y))
        return self._products[x, y], grain, shifts and grain >= -1074

    def _multiply(self, a, b):
        exact, grain, is_double = self._product(a, b)
        if not is_double or exact.is_constant or not exact.most() < power(1023):
            return rounded(exact, grain)
        return Double(exact, grain)

    def _fma(self, a, b, c):
        if self(c).number == 0:
            return self._multiply(a, b)
        (product, grain, is_double), z = self._product(a, b), self(c)
        if grain == math.inf:
            return z
        nearby = (product, z.model) if is_double else (product,)
        return rounded(product + z.model, min(grain, z.grain), nearby)

    def _divide(self, a, b):
        return rounded(self(a).model * self(b).model.inverse())

    def _sqrt(self, a):
        return rounded(self(a).model.sqrt())

    def _less(self, a, b):
        x, y = self(a), self(b)
        if y == math.inf:  # every model is finite
            return True
        (x_lo, x_hi), (y_lo, y_hi) = _bounds(x), _bounds(y)
        return self._either([True] * (x_lo < y_hi) + [False] * (x_hi >= y_lo))

    def _equals(self, a, b):
        (x_lo, x_hi), (y_lo, y_hi) = _bounds(self(a)), _bounds(self(b))
        if x_lo > y_hi or x_hi < y_lo:
            return False
        if not x_lo == x_hi == y_lo == y_hi:
            raise TooWide
        return True

    def _invert(self, a):
        return not self(a)

    def _differ(self, a, b):
        return self(a) != self(b)

    def _choose(self, test, yes, no):
        return self(yes if self(test) else no)

    def _round(self, a):
        lo, hi = (self(a).model - self.offset).bounds()
        if hi - lo > _MOST_WAYS:
            raise TooWide
        half = Fraction(1, 2)
        j = self._either(
            range(math.ceil(_fraction(lo) - half), math.floor(_fraction(hi) + half) + 1)
        )
        return constant(j) if self.offset.most() == 0 else Double(self.offset + j, 0)

    def _is_odd(self, a):
        """The offset is even wherever parity is asked for: regions see to that."""
        assert self(a).model.most() < 2.0**51
        j = Double(self(a).model - self.offset).number
        assert j.denominator == 1
        return j % 2 == 1

    def _power_of_two(self, a):
        k = self(a).number
        if k is None:
            raise TooWide
        assert k.denominator == 1 and -1022 <= k <= 1023
        return constant(2.0 ** int(k))

    def _scale(self, a, b):
        y, k = self(a), self(b)
        assert k.grain >= 0 and k.model.most() <= 1100
        is_moderate = y.model.least() >= power(-400) and y.model.most() <= power(400)
        if not (is_moderate or k.number in (0, -1)):
            raise TooWide
        if is_moderate and k.number is not None and abs(k.number) <= 100:  # exact, and in range
            factor = power(int(k.number))
            return Double(y.model * factor, y.grain + int(k.number), y.unrounded * factor)
        return Scaled(y, k.model)

    def _exponent(self, a):
        x = self(a)
        mantissa, shift = (x.mantissa, x.exponent) if isinstance(x, Scaled) else (x, Model(0))
        lo, hi = mantissa.model.bounds()
        if not lo > 0:
            raise TooWide
        least, most = (
            floor_log2((lo / LEAST_MANTISSA).lower()),
            floor_log2((hi / LEAST_MANTISSA).upper()),
        )
        j = self._either(range(least, most + 1))
        return Double(shift + j, 0) if shift.noise else constant(j)

    def _mantissa(self, a, exponent):
        x = self(a)
        mantissa, shift = (x.mantissa, x.exponent) if isinstance(x, Scaled) else (x, Model(0))
        j = int(Double(self(exponent).model - shift).number)
        return Double(mantissa.model * power(-j), mantissa.grain - j)


def every_way(inputs, offset, follow):
    """The results of `follow(machine)` over every way through."""
    waiting = [[]]
    while waiting:
        machine = Machine(inputs, offset, waiting.pop())
        yield follow(machine)
        waiting += machine.other_ways
