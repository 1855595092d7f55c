"""Near-best polynomials from Taylor series or from values, and their evaluation."""

from collections.abc import Callable, Sequence
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from math import factorial

from ...engine.lanes import Lanes
from .constants import pi


def _chebyshev(degree: int, lo: Fraction, hi: Fraction) -> list[list[Fraction]]:
    """The coefficients of Chebyshev's polynomials on [lo, hi], up to a degree."""
    slope, offset = 2 / (hi - lo), (lo + hi) / (lo - hi)
    rows, zero = [[Fraction(1)], [offset, slope]], [Fraction(0)]
    while len(rows) <= degree:
        triples = zip(rows[-1] + zero, zero + rows[-1], rows[-2] + 2 * zero, strict=True)
        rows.append([2 * (offset * a + slope * b) - c for a, b, c in triples])
    return rows


def economise(
    term: Callable[[int], Fraction], lo: Fraction, hi: Fraction, count: int
) -> tuple[float, ...]:
    """`count` coefficients that stand for the series `sum(term(k) * z**k)` on [lo, hi].

    Lanczos's economisation: each high power is traded for the lower ones of a Chebyshev polynomial.
    """
    series = [term(k) for k in range(3 * count)]
    chebyshev = _chebyshev(len(series) - 1, lo, hi)
    while len(series) > count:
        row = chebyshev[len(series) - 1]
        factor = series.pop() / row[-1]
        series = [a - factor * b for a, b in zip(series, row, strict=False)]
    if lo == 0:
        # A rounding counts most at the far end, so the next coefficient makes up for it there.
        for k in range(count - 1):
            series[k + 1] += (series[k] - Fraction(float(series[k]))) / hi
    return tuple(map(float, series))


def decimal(number: Fraction) -> Decimal:
    return Decimal(number.numerator) / number.denominator


def interpolate(
    function: Callable[[Decimal], Decimal], lo: Fraction, hi: Fraction, count: int
) -> tuple[float, ...]:
    """`count` coefficients of the polynomial that meets a function at Chebyshev's points.

    The function is called in a context of 60 digits. The method is Newton's divided differences.
    """
    with localcontext(Context(prec=60)):
        angles = [decimal(pi() * (2 * k + 1) / (2 * count)) for k in range(count)]
        cosines = (sum((-a * a) ** j / factorial(2 * j) for j in range(16)) for a in angles)
        nodes = [decimal((lo + hi) / 2) + decimal((hi - lo) / 2) * cosine for cosine in cosines]
        differences = list(map(function, nodes))
        for order in range(1, count):
            for k in range(count - 1, order - 1, -1):
                rise = differences[k] - differences[k - 1]
                differences[k] = rise / (nodes[k] - nodes[k - order])
        series: list[Decimal] = []
        for node, difference in zip(nodes[::-1], differences[::-1], strict=True):
            pairs = zip([difference, *series], [*series, Decimal(0)], strict=True)
            series = [shifted - node * own for shifted, own in pairs]
        return tuple(float(Fraction(coefficient)) for coefficient in series)


def evaluate(coefficients: Sequence[float], z: Lanes) -> Lanes:
    """Estrin's scheme for a short chain, with the constant added last for a small error."""
    terms = [z.constant(c) for c in coefficients[1:]]
    power = z
    while len(terms) > 1:
        odd_one = terms[-1:] if len(terms) % 2 else []
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [high.fma(power, low) for low, high in pairs] + odd_one
        power = power * power
    return terms[0].fma(z, coefficients[0])
