"""What the proofs take as given, checked on compiled code; and the prover against that code."""

import itertools
import math
import random
import sys
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx, fmpq

from jitdag.engine.instruction import Instruction
from jitdag.engine.lanes import Span
from jitdag.ops.kernels import arc, binary, constants, exp, log, power, trig
from jitdag.ops.kernels.estimate import Estimate
from jitdag.ops.value import Writer
from tests.doubles import stepped
from tests.proofs.machine import Double, Scaled, every_way
from tests.proofs.models import TERMS, Model, line
from tests.proofs.prover import X
from tests.proofs.terms import record

LARGEST, TINY = sys.float_info.max, math.ulp(0.0)
_numbers = itertools.count()


def compiled(function, *columns):
    """The two vectors that a function of vectors returns, at each row of the columns."""

    def rule(*spans):
        return Span(*function(*(span.hi for span in spans)))

    instruction = Instruction(rule, name=f"probe{next(_numbers)}", arity=len(columns))
    writer = Writer(len(columns))
    # The probes' results are no intervals, and storing one only turns NaN into the empty interval.
    value = instruction(*writer.inputs[0])
    hi = np.array(columns, dtype=float).T.copy()
    lo = np.minimum(hi, 0.0)
    empty = np.isnan(hi)
    lo[empty], hi[empty] = math.inf, -math.inf
    lows, highs = writer.sweep([value])((lo, hi))[:, :, 0]
    return (-lows).tolist(), highs.tolist()


def ball(fraction):
    return arb(fmpq(fraction.numerator, fraction.denominator))


@pytest.fixture(autouse=True)
def precise(monkeypatch):
    monkeypatch.setattr(ctx, "prec", 400)
    monkeypatch.setattr(ctx, "cap", TERMS + 1)


def test_constants_are_within_their_tolerance():
    pairs = [(constants.pi(), arb.pi()), (constants.ln2(), arb(2).log())]
    for x in (TINY, 0.3, stepped(1.0, -1), 1.0, stepped(1.0, 1), 1.9999, 10.0, LARGEST):
        pairs.append((constants.logarithm(x), arb(x).log()))
    for ours, truth in pairs:
        assert abs(ball(ours) - truth) < ball(constants.TOLERANCE)


def test_decompose_at_every_exponent():
    cut = binary.LEAST_MANTISSA
    mantissas = (0.5, stepped(cut, -1), cut, stepped(cut, 1), stepped(1.0, -1))
    xs = [x for e in range(-1073, 1025) for m in mantissas if (x := math.ldexp(m, e))]
    for x, m, e in zip(xs, *compiled(binary.decompose, xs), strict=True):
        assert cut <= m < 2 * cut and e == int(e) and Fraction(m) * Fraction(2) ** int(e) == x


def test_scale_rounds_once_at_every_exponent():
    mantissas = (2.0**-400, stepped(0.75, 1), 1.0, stepped(1.0, 1), -stepped(2.0, -1), 2.0**400)
    rows = [(y, k) for k in range(-1100, 1101) for y in mantissas]
    rows += [(y, k) for k in (0, -1) for y in (0.0, TINY, 3 * TINY, 2.0**-1022, LARGEST)]
    found, _ = compiled(lambda y, k: (binary.scale(y, k), y), *zip(*rows, strict=True))
    for (y, k), result in zip(rows, found, strict=True):
        exact = Fraction(y) * Fraction(2) ** k
        assert result == (float(exact) if abs(exact) < 2**1024 else math.copysign(math.inf, y))


def test_powers_of_two_and_parity():
    ks = range(-1022, 1024)
    assert compiled(lambda k: (binary.power_of_two(k), k), ks)[0] == [2.0**k for k in ks]
    ks = [sign * (2**e + j) for sign in (1, -1) for e in range(51) for j in (-1, 0, 1)]
    found, _ = compiled(lambda k: (binary.is_odd(k).choose(1.0, 0.0), k), ks)
    assert found == [k % 2 for k in ks]


EDGES = [stepped(x, k) for x in (0.0, 2.0**-1022, 1.0, LARGEST) for k in range(-3, 4)]
EDGES = [x for x in EDGES if x >= 0]


@pytest.mark.parametrize("steps", [1, 2])
def test_upper_takes_just_its_steps_across_zero_and_up_to_infinity(steps):
    ys = [*EDGES, -0.0]
    above, above_negated = compiled(
        lambda y: (Estimate(y, steps).upper(), (-Estimate(y, steps)).upper()), ys
    )
    assert above == [stepped(y, steps) for y in ys]
    assert above_negated == [stepped(-y, steps) for y in ys]


def test_bounds_of_positive_values():
    lower, upper = compiled(
        lambda y: (Estimate(y, 1).lower_of_positive(), Estimate(y, 1).upper_of_positive()), EDGES
    )
    assert lower == [max(stepped(y, -1), 0.0) for y in EDGES]
    assert upper == [stepped(y, 1) for y in EDGES]


@pytest.mark.parametrize("name", ["times", "over"])
def test_an_exponent_in_two_doubles_loses_less_than_its_slack_allows(name):
    rng, rows = random.Random(1), []
    for _ in range(2000):
        head, target = (rng.choice((-1, 1)) * 2 ** rng.uniform(-53, 9) for _ in range(2))
        y = target / head if name == "times" else abs(head / target)
        rows.append((head, math.ulp(head) * rng.uniform(-0.5, 0.5), y))
    combine = getattr(power, name)
    found = compiled(lambda head, low, y: combine((head, low), y), *zip(*rows, strict=True))
    for row, *pair in zip(rows, *found, strict=True):
        head, low, y = map(Fraction, row)
        exact = (head + low) * y if name == "times" else (head + low) / y
        assert abs(sum(map(Fraction, pair)) - exact) < abs(exact) / 2**100


KERNELS = {
    "exp": (exp.exp, 2.9),
    "tanh": (exp.tanh, 0.61),
    "log": (log.log, 1.3),
    "asinh": (log.asinh, 2.5),
    "sin": (lambda x: trig.sin(x)[0], 2.3),
    "tan": (lambda x: trig.tan(x)[0], 1.1),
    "acos": (arc.acos, 0.7),
}


@pytest.mark.parametrize("name", KERNELS)
def test_the_model_of_a_kernel_holds_what_the_compiled_kernel_gives(name):
    kernel, lo = KERNELS[name]
    hi = lo * 1.01
    value = record(kernel, X).value
    (result,) = every_way([Double(line(lo, hi))], Model(0), lambda machine: machine(value))
    if isinstance(result, Scaled):
        model = result.mantissa.model * 2 ** result.exponent.main[0]
    else:
        model = result.model
    assert model.noise_size() < 4 * model.most() * 2.0**-53
    xs = np.linspace(lo, hi, 500).tolist()
    for x, y in zip(xs, compiled(lambda x: (kernel(x).value, x), xs)[0], strict=True):
        s = (2 * arb(x) - lo - hi) / (arb(hi) - lo)
        assert abs(model.main(s) - y) <= model.noise_size()
