"""Claims about kernels, checked on every piece of a region; a piece is halved until they hold."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass

from flint import arb, ctx

from tests.proofs.machine import Double, Scaled, constant, every_way, last_place, power
from tests.proofs.models import TERMS, Model, TooWide, line, taylor
from tests.proofs.terms import Term

X, SECOND = Term("input", 0), Term("input", 1)
_MOST_PIECES = 20_000


class NotProved(AssertionError):
    pass


@dataclass
class Piece:
    inputs: list
    truth: Model
    #: What the kernel's reduction counts besides a small integer.
    offset: Model
    #: The truth is in units of 2^unit.
    unit: Model


@dataclass
class Region:
    """The pieces that `make(lo, hi)` gives for lo <= t <= hi, where t does not change sign."""

    lo: float
    hi: float
    make: Callable[[float, float], Piece]
    #: Whether t is a double. Otherwise it is any real number.
    discrete: bool = True


def _rank(x):
    return struct.unpack("<q", struct.pack("<d", abs(x)))[0]


def _halves(lo, hi, discrete):
    """Cut at the roundest double between, so that powers of two become ends of pieces."""
    if lo < 0:
        return [(-b, -a) for a, b in _halves(abs(hi), -lo, discrete)]
    first, last = _rank(lo), _rank(hi) - (not discrete)
    if first >= last:
        return []
    place = (first ^ last).bit_length() - 1
    (cut,) = struct.unpack("<d", struct.pack("<q", last >> place << place))
    return [(lo, math.nextafter(cut, 0) if discrete else cut), (cut, hi)]


def _holds(claim, region, lo, hi):
    # Enough bits to tell the ends apart, and for the cancellation in a reference such as e^t - 1.
    exponents = [math.frexp(end or 5e-324)[1] for end in (lo, hi)]
    ctx.prec, ctx.cap = 192 + max(0, *exponents) - min(0, *exponents), TERMS + 1
    try:
        piece = region.make(lo, hi)
        return all(every_way(piece.inputs, piece.offset, lambda machine: claim(machine, piece)))
    except TooWide:
        return False


def prove(claim, regions):
    """Raise `NotProved` unless the claim holds all over the regions. Return the count of pieces."""
    saved, count = (ctx.prec, ctx.cap), 0
    try:
        for region in regions:
            assert region.lo <= region.hi and not region.lo < 0 < region.hi
            waiting = [(region.lo, region.hi)]
            while waiting:
                lo, hi = waiting.pop()
                count += 1
                if not _holds(claim, region, lo, hi):
                    halves = _halves(lo, hi, region.discrete)
                    if not halves or count > _MOST_PIECES:
                        raise NotProved(f"not on [{lo!r}, {hi!r}] of [{region.lo}, {region.hi}]")
                    waiting += halves
    finally:
        ctx.prec, ctx.cap = saved
    return count


def check_reference(piece):
    """Give up early where the reference itself is too coarse."""
    if piece.offset.noise or piece.unit.noise or len(piece.truth.noise) > 1:
        return
    if piece.truth.noise_size() > piece.truth.most() * 2.0**-52:
        raise TooWide


def within_steps(estimate):
    """The claim of an `Estimate`.

    Let v be the value before its last rounding, and g the least gap between doubles from v to the
    truth. The first step gets at least g / 2 beyond v, and each further step g more. A final scaling
    keeps this: it is exact, or rounds to a grid at least twice as coarse, or overflows.
    """

    def claim(machine, piece):
        check_reference(piece)
        result, truth = machine(estimate.value), piece.truth
        if isinstance(result, Scaled):
            truth = truth * power(-int(Double(result.exponent - piece.unit).number))
            result = result.mantissa
        else:
            assert piece.unit.most() == 0
        error = (result.unrounded - truth).most()
        least = max((truth.least() - error).lower(), arb(0))
        return error <= (estimate.steps - 0.5) * power(last_place(least))

    return claim


def sum_within(terms, absolute=0.0, relative=0.0):
    """The claim that the exact sum of some terms is close to the truth."""

    def claim(machine, piece):
        check_reference(piece)
        error = sum((machine(term).model for term in terms), -piece.truth).most()
        return error <= absolute + relative * piece.truth.least()

    return claim


def _double(lo, hi):
    return constant(lo) if lo == hi else Double(line(lo, hi))


def _integers(first, last):
    """Any number from first to last. The claims that use it hold for the integers among them."""
    return Model(arb(first + last) / 2).blurred(arb(last - first) / 2)


def _spans(cuts):
    """Each cut on its own, and the doubles between."""
    yield from ((cut, cut) for cut in cuts)
    for lo, hi in zip(cuts, cuts[1:], strict=False):
        yield math.nextafter(lo, hi), math.nextafter(hi, lo)


def doubles(function, *cuts, fades=False):
    """All doubles from the first cut to the last."""

    def make(lo, hi):
        return Piece([_double(lo, hi)], taylor(function, lo, hi, fades), Model(0), Model(0))

    return [Region(lo, hi, make) for lo, hi in _spans(cuts)]


def tail(function, start, end):
    """Doubles so far out that a monotone function is nearly constant: between its ends' values."""

    def make(lo, hi):
        values = function(arb(lo)).union(function(arb(hi)))
        truth = Model(values.mid()).blurred(values.rad())
        return Piece([_double(lo, hi)], truth, Model(0), Model(0))

    return [Region(start, end, make)]


def binades(truth, first, last):
    """All doubles `t * 2^E`, with 1 <= t < 2 and first <= E <= last.

    `truth(log_x)` is the function's model, given that of log(x).
    """

    def make(lo, hi):
        exponent = _integers(first, last)
        log_x = taylor(lambda t: t.log(), lo, hi) + exponent * arb.const_log2()
        x = Scaled(_double(lo, hi), exponent)
        return Piece([x], truth(log_x), Model(0), Model(0))

    return [Region(1.0, math.nextafter(2.0, 0), make)]


def periods(
    function, period, first, last, reach, *, start=0, per_period=1, at_least=0.0, grows=False
):
    """All doubles `(K + start) * period() + t`, with first <= K <= last and |t| in `reach`.

    There the truth is `function(t)`, times 2^K if it `grows`, and the reduction should count about
    `per_period * K`. `at_least` is a bound below |x| that the caller vouches for.
    """

    def make(lo, hi):
        count = _integers(first, last)
        x = Double((count + start) * period() + line(lo, hi), last_place(arb(at_least)))
        return Piece([x], taylor(function, lo, hi), count * per_period, count * int(grows))

    near, far = reach
    return [Region(near, far, make, False), Region(-far, -near, make, False)]


def changed(regions, change):
    """The same regions, with `change(piece)` applied to each piece."""

    def wrap(make):
        def changed_make(lo, hi):
            piece = make(lo, hi)
            change(piece)
            return piece

        return changed_make

    return [Region(r.lo, r.hi, wrap(r.make), r.discrete) for r in regions]
