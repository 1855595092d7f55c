"""The error bounds of the kernels of the special functions, derived over their whole domains."""

import math
import sys

import pytest
from flint import arb, ctx

from jitdag.ops.kernels import erf, exp, gamma, sinc
from tests.proofs.machine import Scaled, rounded
from tests.proofs.models import Model, line, taylor
from tests.proofs.prover import (
    NotProved,
    Piece,
    Region,
    X,
    binades,
    check_reference,
    doubles,
    prove,
    sum_within,
    tail,
    within_steps,
)
from tests.proofs.terms import record

LARGEST = sys.float_info.max
#: The most that one rounding changes a normal number by, as a share of it.
ROUNDING = 2.0**-53


def erfcx(t):
    """It is the Laplace transform of a positive function, so all its derivatives fade."""
    return (t * t).exp() * t.erfc()


def sinc_near_zero():
    """sinc on [0, 1/2] from its alternating series, which is off by less than its next term."""

    def function(t):
        total = 0
        for k in range(14, -1, -1):
            total = total * (t * t) + (-(arb.pi() ** 2)) ** k / arb.fac_ui(2 * k + 1)
        return total + arb(0, 1) * (arb.pi() / 2) ** 30 / arb.fac_ui(31)

    return doubles(function, 0.0, 0.5)


def lead(w):
    """The fixed point of d = atan(1 / (pi x)) / pi, with x = 1/w - d.

    For w <= 2/3 and 0 <= d <= 0.08 the map stays there and has the slope 1 / (1 + (pi x)^2) < 1/20.
    """
    found = 0
    for _ in range(14):
        found = (w / (1 - w * found) / arb.pi()).atan() / arb.pi()
    return found + arb(0, 0.08 * 20.0**-14)


def _lead():
    def make(lo, hi):
        return Piece([rounded(line(lo, hi))], taylor(lead, lo, hi), Model(0), Model(0))

    claim = sum_within([record(sinc.lead, X)], absolute=sinc.LEAD_ERROR)
    return claim, [Region(0.0, math.nextafter(2 / 3, 1), make, discrete=False)]


def _log_gamma():
    head, low, radius = record(gamma.log_gamma, X)

    def claim(machine, piece):
        check_reference(piece)
        error = (machine(head).model + machine(low).model - piece.truth).most()
        return error <= (1 - gamma.SPARE) * machine(radius).model.least()

    # For 0 < x < 1, lgamma(x) + log(x) = lgamma(1 + x) is between -x and 0.
    least = binades(lambda log_x: (-log_x).blurred(gamma.TINY), -1074, -59)
    assert gamma.TINY == 2.0**-58
    # The derivatives of lgamma are multiples of sum((x + j)^-n), which fade.
    cuts = gamma.TINY, 0.5, 1.0, 1.5, 2.0, 2.5, gamma.LARGE, math.nextafter(gamma.HUGE, 0)
    return claim, least + doubles(lambda t: t.lgamma(), *cuts, fades=True)


def _log_gamma_huge():
    """By Stirling's formula, lgamma(x) is between x (log(x) - 1) and that less log(x) / 2."""

    def region(first, last):
        (plain,) = binades(lambda log_x: log_x, first, last)

        def make(lo, hi):
            piece = plain.make(lo, hi)
            x, log_x = piece.inputs[0], piece.truth
            assert isinstance(x, Scaled)
            lost = log_x.most() / 2 * 2.0**-first
            truth = (x.mantissa.model * (log_x - 1)).blurred(lost)
            return Piece([x], truth, Model(0), x.exponent)

        return Region(plain.lo, plain.hi, make)

    assert gamma.HUGE == 2.0**52
    spans = (52, 56), (57, 91), (92, 183), (184, 368), (369, 737), (738, 1023)
    return within_steps(record(gamma.log_gamma_huge, X)), [region(*span) for span in spans]


THEOREMS = {
    "erf": lambda: (
        within_steps(record(erf.erf, X)),
        doubles(lambda t: t.erf(), 0.0, 1.0, erf.ERF_CLAMP) + tail(arb.erf, erf.ERF_CLAMP, LARGEST),
    ),
    "erfcx": lambda: (
        sum_within([record(erf.erfcx, X)], relative=erf.FACTOR_ERROR),
        doubles(erfcx, 0.0, erf.ERFC_CLAMP, fades=True),
    ),
    "normal_factor": lambda: (
        sum_within([record(erf.normal_factor, X)], relative=erf.FACTOR_ERROR),
        doubles(lambda t: erfcx(t / arb(2).sqrt()) / 2, 0.0, erf.NDTR_CLAMP, fades=True),
    ),
    "sinc": lambda: (
        sum_within([record(sinc.near_zero, X)], relative=sinc.RELATIVE_ERROR),
        sinc_near_zero(),
    ),
    "lead": _lead,
    "log_gamma": _log_gamma,
    "log_gamma_huge": _log_gamma_huge,
}


@pytest.mark.parametrize("name", THEOREMS)
def test_bound(name):
    assert prove(*THEOREMS[name]()) > 0


def test_the_steps_cover_the_errors_of_products():
    """A relative error below n 2^-53 is at most n steps.

    The exponential is off by at most one gap between doubles (`exp_of_sum` in `test_bounds.py`).
    Where it is subnormal that gap is the result's too, and the factor, at most 1, shrinks it.
    """
    slack = 1 + 2.0**-40  # for products of errors
    assert (erf.FACTOR_ERROR + 2 * ROUNDING + ROUNDING) * slack < erf.TAIL_STEPS * ROUNDING
    assert (sinc.RELATIVE_ERROR + ROUNDING + ROUNDING) * slack < sinc.STEPS * ROUNDING
    # The place: the lead and the difference. The height: the place, five roundings, and the margin's.
    place = sinc.LEAD_ERROR / 1.43 + ROUNDING
    assert (place + 5 * ROUNDING + ROUNDING) * slack < sinc.EXTREMUM_ERROR


def test_the_clamps_change_no_result():
    assert max(erf.ERFC_CLAMP**2, erf.NDTR_CLAMP**2 / 2) <= exp.SATURATION
    for size in arb(erf.ERFC_CLAMP), erf.NDTR_CLAMP / arb(2).sqrt():
        assert size.erfc() < arb(2) ** -1075


def test_the_listed_minima_are_close_to_the_true_ones():
    """The zero of digamma is that close, and lgamma so flat there that the radius has it to spare."""
    places, error = gamma.minima(), gamma.MINIMUM_ERROR
    assert [math.floor(place) for place in places] == [1, *range(-1, -gamma.BRANCHES, -1)]
    with ctx.workprec(128):
        for place in map(arb, places):
            before, after = (place - error).digamma(), (place + error).digamma()
            assert before < 0 < after
            least_radius = 0.46 * ROUNDING  # at the positive minimum
            assert (after - before) * 2 * error < least_radius * gamma.SPARE / 2


def test_the_guess_at_the_other_minima():
    """At x = t - n, digamma(x) = digamma(1 - x) - pi cot(pi t), for n from 256 to 2^49.

    From the guess to the minimum both terms are between `least` and `most`, and t < 2 guesses.
    """
    with ctx.workprec(128):
        least, most = arb(gamma.BRANCHES).digamma(), (1 - arb(gamma.COARSE)).digamma()
        assert least < arb.pi() * arb(gamma.GUESSED_OFFSET).cot_pi() < most
        assert arb.pi() * arb(2 * gamma.GUESSED_OFFSET).cot_pi() < least
        assert most - least < gamma.STEEPEST
        # gamma underflows there, even at the doubles next to the poles.
        for x in 2.0**-45 - gamma.BRANCHES, 1 - 2.0**-45 - gamma.BRANCHES:
            assert abs(arb(x).gamma()) < arb(2) ** -1075


@pytest.mark.parametrize(
    ("name", "module", "table", "position", "factor", "x"),
    [
        ("erf", erf, "series_coefficients", 1, 1 + 2.0**-49, 0.9),
        ("erfcx", erf, "factor_coefficients", 1, 1 + 2.0**-46, 0.01),
        ("sinc", sinc, "coefficients", 0, 1 + 2.0**-50, 0.49),
        ("lead", sinc, "lead_coefficients", 0, 1 + 2.0**-48, 0.6),
        ("log_gamma", gamma, "coefficients", 0, 1 + 2.0**-49, 1.49),
        ("log_gamma", gamma, "stirling_coefficients", 0, 1 + 2.0**-47, 7.6),
    ],
)
def test_a_spoiled_coefficient_fails(monkeypatch, name, module, table, position, factor, x):
    def prove_at_x():
        claim, regions = THEOREMS[name]()
        region = next(r for r in regions[::-1] if r.lo <= x <= r.hi)
        return prove(claim, [Region(x, x, region.make)])

    assert prove_at_x()
    spoiled = list(getattr(module, table)())
    spoiled[position] *= factor
    monkeypatch.setattr(module, table, lambda: spoiled)
    with pytest.raises(NotProved):
        prove_at_x()
