"""The error bound of every kernel, derived over its whole domain."""

import math
import sys
from fractions import Fraction

import pytest
from flint import arb

from jitdag.ops.kernels import arc, constants, exp, log, trig
from jitdag.ops.kernels.estimate import Estimate
from tests.proofs.machine import Double, rounded
from tests.proofs.models import Model, line, taylor
from tests.proofs.prover import (
    SECOND,
    NotProved,
    Piece,
    Region,
    X,
    binades,
    changed,
    doubles,
    periods,
    prove,
    sum_within,
    tail,
    within_steps,
)
from tests.proofs.terms import Term, record

LARGEST = sys.float_info.max
BELOW_ONE = math.nextafter(1.0, 0.0)
LN2, LN10, PI = arb.const_log2, arb.const_log10, arb.pi
#: No double is closer to a multiple of pi / 2 other than 0: see the test below.
CLOSEST = 2.0**-61
SMALL_RATIO = 2.0**-30
THEOREMS = {}


def theorem(make):
    """Register a function that returns a claim and the regions where it holds."""
    THEOREMS[make.__name__.lstrip("_")] = make
    return make


def estimate_of(kernel):
    return within_steps(record(kernel, X))


def exponential_regions(log_base):
    """Every argument up to the size at which the kernel clamps it."""

    def function(t):
        return (t * log_base()).exp()

    def period():
        return LN2() / log_base()

    step, clamp = float(period()), float(round(exp.SATURATION / float(log_base())))
    last = math.floor(clamp / step) - 1
    regions = doubles(function, -1.6 * step, 0.0, 1.6 * step)
    regions += doubles(function, -clamp, -last * step) + doubles(function, last * step, clamp)
    for counts in ((-last, -2), (2, last)):
        regions += periods(function, period, *counts, (0.0, 0.5001 * step), grows=True)
    return regions


@theorem
def _exp():
    return estimate_of(exp.exp), exponential_regions(lambda: arb(1))


@theorem
def _exp2():
    return estimate_of(exp.exp2), exponential_regions(LN2)


@theorem
def _exp10():
    return estimate_of(exp.exp10), exponential_regions(LN10)


@theorem
def _exp_of_sum():
    def add_low_part(piece):
        low = Model(0).blurred(2.0**-40)
        piece.inputs.append(Double(low))
        piece.truth = (piece.truth * (low + 1)).blurred(piece.truth.most() * 2.0**-80)

    claim = within_steps(record(exp.exp_of_sum, X, SECOND))
    return claim, changed(exponential_regions(lambda: arb(1)), add_low_part)


def growing(function, start, factor, first):
    """Up to the clamp, a function that is within 2^(K - 64) of `factor * e^x` from K = first on."""

    def blur(piece):
        piece.truth = piece.truth.blurred(2.0**-64)

    far = periods(lambda t: t.exp() * factor, LN2, first, 1080, (0.0, 0.3466), grows=True)
    near = doubles(function, *start, first * math.log(2))
    return near + changed(far, blur) + doubles(function, 1080 * math.log(2), exp.SATURATION)


@theorem
def _expm1():
    regions = growing(lambda t: t.exp() - 1, (-40.0, 0.0), 1, 66)
    return estimate_of(exp.expm1), regions + tail(arb.expm1, -LARGEST, -40.0)


@theorem
def _sinh():
    return estimate_of(exp.sinh), growing(lambda t: (t.exp() - (-t).exp()) / 2, (0.0,), 0.5, 34)


@theorem
def _cosh():
    return estimate_of(exp.cosh), growing(lambda t: (t.exp() + (-t).exp()) / 2, (0.0,), 0.5, 34)


@theorem
def _tanh():
    near = doubles(lambda t: 1 - 2 / ((2 * t).exp() + 1), 0.0, 20.0)
    return estimate_of(exp.tanh), near + tail(arb.tanh, 20.0, LARGEST)


def logarithm_regions(log_base=lambda: arb(1)):
    regions = doubles(lambda t: t.log() / log_base(), 0.25, 1.0, 4.0)
    for exponents in ((-1074, -3), (2, 1023)):
        regions += binades(lambda log_x: log_x * (1 / log_base()), *exponents)
    return regions


@theorem
def _log():
    return estimate_of(log.log), logarithm_regions()


@theorem
def _log2():
    return estimate_of(log.log2), logarithm_regions(LN2)


@theorem
def _log10():
    return estimate_of(log.log10), logarithm_regions(LN10)


@theorem
def _log_parts():
    return sum_within(record(log.log_parts, X), absolute=log.ABSOLUTE_ERROR), logarithm_regions()


@theorem
def _precise_log():
    return sum_within(record(log.precise_log, X), relative=log.RELATIVE_ERROR), logarithm_regions()


@theorem
def _log1p():
    near = doubles(lambda t: (1 + t).log(), -BELOW_ONE, 0.0, 1.0, 2.0**61)
    # 0 < log(1 + x) - log(x) < 1 / x
    return estimate_of(log.log1p), near + binades(lambda log_x: log_x.blurred(2.0**-61), 61, 1023)


def far_area():
    """asinh(x) and acosh(x) differ from log(2x) by less than 1 / x^2."""
    return binades(lambda log_x: (log_x + LN2()).blurred(2.0**-54), 27, 1023)


@theorem
def _asinh():
    near = doubles(lambda t: (t + (t * t + 1).sqrt()).log(), 0.0, 1.0, 2.0**27)
    return estimate_of(log.asinh), near + far_area()


@theorem
def _acosh():
    near = doubles(lambda t: (t + ((t - 1) * (t + 1)).sqrt()).log(), 1.0, 2.0**27)
    return estimate_of(log.acosh), near + far_area()


@theorem
def _atanh():
    return estimate_of(log.atanh), doubles(
        lambda t: ((1 + t).log() - (1 - t).log()) / 2, 0.0, BELOW_ONE
    )


def around(function, turns_of_pi, start, reach):
    """The doubles from 1 to `trig.LIMIT` in size, near `start` periods past a whole period."""
    last = math.ceil(trig.LIMIT / (turns_of_pi * math.pi))
    return periods(
        function, lambda: turns_of_pi * PI(), -last, last, (CLOSEST, reach),
        start=start, per_period=2, at_least=1.0,
    )  # fmt: skip


def wave(kernel, lead):
    """The value; and the stretch, which is `k + round(rest)` with `k + rest` close to the phase."""
    estimate, stretch = record(kernel, X)
    k, rounded_rest = stretch.args
    assert (stretch.op, k.op, rounded_rest.op) == ("add", "round", "round")

    def claim(machine, piece):
        phase = piece.inputs[0].model * (1 / PI()) + lead
        miss = machine(k).model + machine(rounded_rest.args[0]).model - phase
        return miss.most() * PI() < 2.0**-45 and within_steps(estimate)(machine, piece)

    return claim


def tangent():
    """The value; and the branch, an integer within a half of x / pi."""
    estimate, branch = record(trig.tan, X)

    def claim(machine, piece):
        if not within_steps(estimate)(machine, piece):
            return False
        found = machine(branch).model
        is_whole = Double(found - piece.offset * 0.5).number.denominator == 1
        return is_whole and (found - piece.inputs[0].model * (1 / PI())).most() < 0.5

    return claim


@theorem
def _sin():
    regions = doubles(lambda t: t.sin(), -1.0, 0.0, 1.0)
    regions += around(lambda t: t.sin(), 2, 0, 1.571) + around(lambda t: -t.sin(), 2, 0.5, 1.571)
    return wave(trig.sin, 0.0), regions


@theorem
def _cos():
    regions = doubles(lambda t: t.cos(), -1.0, 0.0, 1.0)
    regions += around(lambda t: -t.sin(), 2, 0.25, 1.571) + around(
        lambda t: t.sin(), 2, 0.75, 1.571
    )
    return wave(trig.cos, 0.5), regions


@theorem
def _tan():
    regions = doubles(lambda t: t.tan(), -1.0, 0.0, 1.0)
    regions += around(lambda t: t.tan(), 1, 0, 0.7854) + around(
        lambda t: -1 / t.tan(), 1, 0.5, 0.7854
    )
    return tangent(), regions


@theorem
def _asin():
    return estimate_of(arc.asin), doubles(lambda t: t.asin(), 0.0, 0.5, 1.0)


@theorem
def _acos():
    return estimate_of(arc.acos), doubles(lambda t: t.acos(), -1.0, -0.5, 0.0, 0.5, 1.0)


@theorem
def _atan():
    return estimate_of(arc.atan), doubles(lambda t: t.atan(), 0.0, 1.0, 16.0)


@theorem
def _angle():
    """For every real ratio, in all four octants."""

    def regions(steep, behind):
        def function(t):
            angle = PI() / 2 - t.atan() if steep else t.atan()
            return PI() - angle if behind else angle

        def make(lo, hi):
            inputs = [rounded(line(lo, hi)), steep, behind]
            return Piece(inputs, taylor(function, lo, hi), Model(0), Model(0))

        return Region(0.0 if steep or behind else SMALL_RATIO, 1.0, make, discrete=False)

    claim = within_steps(record(arc.angle, X, SECOND, Term("input", 2)))
    return claim, [regions(steep, behind) for steep in (False, True) for behind in (False, True)]


@theorem
def _small_angle():
    """With a step to spare for the rounding of the ratio, which moves the angle by one gap at most."""
    value, steps = record(arc.angle, X, X > 1.0, X < 0.0)
    return within_steps(Estimate(value, steps - 1)), doubles(lambda t: t.atan(), 0.0, SMALL_RATIO)


@pytest.mark.parametrize("name", THEOREMS)
def test_bound(name):
    assert prove(*THEOREMS[name]()) > 0


def least_distance(step, count):
    """The least distance to an integer of `k * step` over 0 < k <= count, for a fraction `step`.

    It is reached at a denominator of the continued fraction (Lagrange).
    """
    rest, before, denominator = step % 1, 0, 1
    while rest:
        digit, rest = divmod(1 / rest, 1)
        if digit * denominator + before > count:
            break
        before, denominator = denominator, digit * denominator + before
    return abs(denominator * step - round(denominator * step))


def test_least_distance_agrees_with_trying_every_multiple():
    step = Fraction(31415926535, 10**10)
    for count in (1, 6, 7, 112, 113, 500):
        tried = min(abs(k * step - round(k * step)) for k in range(1, count + 1))
        assert least_distance(step, count) == tried


def test_no_double_is_closer_to_a_multiple_of_half_pi_than_the_proofs_assume():
    for exponent in range(round(math.log2(trig.LIMIT)) + 1):
        gap, count = Fraction(2) ** (exponent - 52), 2 ** (exponent + 1)
        distance = least_distance(constants.pi() / 2 / gap, count) * gap
        assert distance - count * constants.TOLERANCE > CLOSEST


@pytest.mark.parametrize(
    ("name", "module", "table", "position", "factor"),
    [
        ("exp", exp, "coefficients", 1, 1 + 2.0**-47),
        ("cosh", exp, "coefficients", 10, 1.1),
        ("log", log, "coefficients", 0, 1 + 2.0**-47),
        ("precise_log", log, "precise_coefficients", 0, 1 + 2.0**-49),
        ("sin", trig, "sine_coefficients", 0, 1 + 2.0**-51),
        ("tan", trig, "tangent_coefficients", 14, 1 + 2.0**-26),
        ("asin", arc, "arcsine_coefficients", 2, 1 + 2.0**-38),
        ("atan", arc, "arctangent_coefficients", 0, 1 + 2.0**-48),
    ],
)
def test_a_spoiled_coefficient_fails(monkeypatch, name, module, table, position, factor):
    spoiled = list(getattr(module, table)())
    spoiled[position] *= factor
    monkeypatch.setattr(module, table, lambda: spoiled)
    with pytest.raises(NotProved):
        prove(*THEOREMS[name]())


def test_a_reduction_without_the_third_part_of_pi_fails(monkeypatch):
    monkeypatch.setattr(trig, "parts", lambda number, count: [*constants.parts(number, 2), 0.0])
    with pytest.raises(NotProved):
        prove(*THEOREMS["sin"]())


def test_a_step_too_few_fails():
    (value, steps), _ = record(trig.sin, X)
    with pytest.raises(NotProved):
        prove(within_steps(Estimate(value, steps - 1)), doubles(lambda t: t.sin(), 1.0, 1.5))
