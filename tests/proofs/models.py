"""Real numbers that depend on one variable and on many small unknowns, in ball arithmetic.

A `Model` is `p(s) + sum(c_i(s) e_i)`. The polynomials have balls as coefficients; `s` runs over
[-1, 1] and stands for the piece of the domain at hand; each `e_i` is some number in [-1, 1], the same
in every model that names it. So a rounding error that a kernel recovers later cancels here too.
Whatever an operation cannot keep in this form goes into a new unknown. Nothing here knows of doubles.
"""

import itertools

from flint import arb, arb_poly, arb_series

#: Terms kept of the main polynomial, and of the one beside each unknown.
TERMS, NOISE_TERMS = 21, 8
_UNIT = arb(0, 1)
_names = itertools.count()


class TooWide(Exception):
    """Nothing can be said on a piece this wide."""


def _size(polynomial):
    return polynomial(_UNIT).abs_upper()


def _midpoints(series):
    return arb_poly([c.mid() for c in series.coeffs()])


class Model:
    __slots__ = ("_bounds", "_noise_size", "main", "noise")

    def __init__(self, main, noise=None):
        self.main = main if isinstance(main, arb_poly) else arb_poly([main])
        self.noise = noise or {}
        self._bounds = self._noise_size = None

    def blurred(self, size):
        """With a new unknown of at most this size."""
        size = arb(size).abs_upper()
        if not size.is_finite():
            raise TooWide
        return (
            self if size == 0 else Model(self.main, {**self.noise, next(_names): arb_poly([size])})
        )

    @property
    def is_constant(self):
        return self.main.length() <= 1 and not self.noise

    def noise_size(self):
        if self._noise_size is None:
            self._noise_size = sum(map(_size, self.noise.values()), arb(0)).upper()
        return self._noise_size

    def bounds(self):
        """Exact numbers below and above every value."""
        if self._bounds is None:
            # The linear term apart, because a ball's radius has only 30 bits.
            radius = abs(self.main[1]) + _size(self.main.right_shift(2)) + self.noise_size()
            self._bounds = (self.main[0] - radius).lower(), (self.main[0] + radius).upper()
            if not all(end.is_finite() for end in self._bounds):
                raise TooWide
        return self._bounds

    def most(self):
        """A bound above the absolute value."""
        lo, hi = self.bounds()
        return max(-lo, hi)

    def least(self):
        """A bound below the absolute value."""
        lo, hi = self.bounds()
        return max(lo, -hi, arb(0))

    def __neg__(self):
        return self * -1

    def __add__(self, other):
        if not isinstance(other, Model):
            return Model(self.main + other, self.noise)
        noise = dict(self.noise)
        for name, c in other.noise.items():
            noise[name] = noise[name] + c if name in noise else c
        return Model(self.main + other.main, {name: c for name, c in noise.items() if c.length()})

    def __sub__(self, other):
        return self + -other

    def __mul__(self, other):
        if not isinstance(other, Model):
            if other == 0:
                return Model(0)
            return Model(self.main * other, {name: c * other for name, c in self.noise.items()})
        if other.is_constant:
            return self * other.main[0]
        if self.is_constant:
            return other * self.main[0]
        noise = {name: c * other.main for name, c in self.noise.items()}
        for name, c in other.noise.items():
            noise[name] = noise[name] + c * self.main if name in noise else c * self.main
        main = self.main * other.main
        lost = _size(main.right_shift(TERMS)) + self.noise_size() * other.noise_size()
        # Unknowns far smaller than the largest are merged, to keep models short.
        sizes = {name: _size(c) for name, c in noise.items()}
        floor, kept = max(sizes.values(), default=arb(0)) * 2.0**-34, {}
        for name, c in noise.items():
            if sizes[name] > floor:
                kept[name] = c.truncate(NOISE_TERMS)
                lost += _size(c.right_shift(NOISE_TERMS))
            else:
                lost += sizes[name]
        return Model(main.truncate(TERMS), kept).blurred(lost)

    def _series(self):
        return arb_series(self.main.coeffs(), prec=TERMS)

    def inverse(self):
        """With any guess g and d = 1 - g x, 1/x is g (1 + d) + g d^2 / (1 - d)."""
        if self.least() == 0:
            raise TooWide
        if self.is_constant:
            return Model(1 / self.main[0])
        guess = Model(_midpoints(1 / self._series()))
        defect = -(guess * self) + 1
        if not defect.most() < 0.5:
            raise TooWide
        return (guess * (defect + 1)).blurred(2 * guess.most() * defect.most() ** 2)

    def sqrt(self):
        """With any guess g > 0, sqrt(x) - g is (x - g^2) / (sqrt(x) + g)."""
        if self.is_constant and self.main[0] >= 0:
            return Model(self.main[0].sqrt())
        if not self.bounds()[0] > 0:
            raise TooWide
        root = self._series().sqrt()
        guess = Model(_midpoints(root))
        guess = guess + (self - guess * guess) * Model(_midpoints(0.5 / root))
        if not guess.bounds()[0] > 0:
            raise TooWide
        return guess.blurred((self - guess * guess).most() / (self.least().sqrt() + guess.least()))


def line(lo, hi):
    """The variable itself, on [lo, hi]."""
    return Model(arb_poly([(arb(lo) + hi) / 2, (arb(hi) - lo) / 2]))


def taylor(function, lo, hi, fades=False):
    """An analytic function on [lo, hi], by Taylor's theorem with Lagrange's remainder.

    If the function `fades`, its derivative of order `TERMS` is greatest in size at `lo`.
    """
    if lo == hi:
        return Model(function(arb(lo)))
    centre, radius = line(lo, hi).main.coeffs()
    try:
        main = function(arb_series([centre, radius], prec=TERMS))
        worst = arb(lo) if fades else centre + radius * _UNIT
        anywhere = function(arb_series([worst, radius], prec=TERMS + 1))
    except (ValueError, ZeroDivisionError):  # the ball holds a singularity
        raise TooWide from None
    assert main.prec == TERMS and anywhere.prec == TERMS + 1
    return Model(arb_poly(main.coeffs())).blurred(anywhere[TERMS])
