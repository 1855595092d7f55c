"""Odd roots, for `cbrt` and the backward rule of integer powers."""

from __future__ import annotations

from ..engine.instruction import instruction
from ..engine.lanes import Lanes, Mask, Span
from .arithmetic import INF
from .kernels import power
from .kernels.estimate import Estimate, exact_product, side_by_side
from .value import Value

#: A double whose cube is one too has at most 18 bits, so this many of its last bits are clear.
_CLEAR_BITS = 35
#: Exact roots are looked for up to this degree. Beyond 33 only powers of two have any.
_DEGREE_BITS = 6


def _is_power(base: Lanes, n: Lanes, x: Lanes) -> Mask:
    """Where `base**n` is x, with no rounding on the way and no error lost to underflow."""
    exact = (n < 2.0**_DEGREE_BITS) & (x > 2.0**-900) & (x < INF)
    result, digits = base.constant(1.0), (n + 2.0**52).bits()
    for bit in reversed(range(_DEGREE_BITS)):
        for factor in (result, ((digits << (63 - bit)) < 0).choose(base, 1.0)):
            result, error = exact_product(result, factor)
            exact &= error.equals(0.0)
    return exact & result.equals(x)


@instruction()
def _odd_root(x: Span, n: Span) -> Span:
    # The function is odd, so both ends are upper bounds: of a root, or of minus a root.
    sides = [end.constant(1.0).copysign(end) for end in x]
    calls = [(abs(end), n.hi, side) for end, side in zip(x, sides, strict=True)]
    sizes = side_by_side(power.root, *calls)
    bounds = [
        end.equals(0.0).choose(0.0, Estimate(size.value.copysign(end), size.steps).upper())
        for end, size in zip(x, sizes, strict=True)
    ]
    nudged = [size.value.bits() + 4 for size in sizes]
    is_short = [(bits & (2**_CLEAR_BITS - 8)).equals(0) for bits in nudged]

    def exactly() -> Span:
        ends = []
        for end, bits, bound in zip(x, nudged, bounds, strict=True):
            short = (bits & -8).as_double()
            ends.append(_is_power(short, n.hi, abs(end)).choose(short.copysign(end), bound))
        return Span(*ends)

    return (is_short[0] | is_short[1]).patch(exactly, Span(*bounds))


def odd_root(h: Value, n: int) -> Value:
    """The real `n`-th root, for an odd `n` of at least 3."""
    # Rounding or capping so large a degree moves log(h) / n by less than the kernel's slack.
    return _odd_root(h, h.lift(min(n, 2**200)))
