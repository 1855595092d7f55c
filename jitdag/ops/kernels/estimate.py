"""What a kernel returns, how it becomes a bound, and sums of two doubles."""

import math
import sys
from collections.abc import Callable
from itertools import chain, zip_longest
from typing import NamedTuple, TypeVar

from ...engine.lanes import Lanes

Result = TypeVar("Result")
_LARGEST = sys.float_info.max


class Estimate(NamedTuple):
    """The true value is at most `steps` doubles away from `value`, infinity counting as one."""

    value: Lanes
    steps: int

    def __neg__(self) -> "Estimate":
        return Estimate(-self.value, self.steps)

    def upper(self) -> Lanes:
        y = self.value
        if self.steps > 1:
            y = y.at_most(_LARGEST - (self.steps - 1) * math.ulp(_LARGEST))
        bits = y.bits()
        moved = y.sign_bit().choose(
            (bits - self.steps).as_double(), (bits + self.steps).as_double()
        )
        # Past zero or infinity the bits are a NaN's, and there the sum is right.
        return moved.max(y + self.steps * math.ulp(0.0))

    def upper_of_positive(self) -> Lanes:
        """`upper`, in fewer operations, for a value whose sign bit is clear."""
        assert self.steps == 1
        return (self.value.bits() + 1).as_double().max(self.value)

    def lower_of_positive(self) -> Lanes:
        """A lower bound that stops at 0, for a value whose sign bit is clear."""
        assert self.steps == 1
        return (self.value.bits() - 1).as_double().min(self.value)


def side_by_side(kernel: Callable[..., Result], *calls: tuple[Lanes, ...]) -> list[Result]:
    """Call a kernel several times, and shuffle the calls' code together.

    A kernel is one long chain of dependent operations, longer than the CPU looks ahead.
    """
    lines = calls[0][0].trace.lines
    start, results, codes = len(lines), [], []
    for arguments in calls:
        results.append(kernel(*arguments))
        codes.append(lines[start:])
        del lines[start:]
    assert not any(line.endswith(":") for line in chain(*codes)), "a kernel cannot branch"
    lines.extend(line for line in chain(*zip_longest(*codes)) if line is not None)
    return results


def quick_sum(large: Lanes, small: Lanes) -> tuple[Lanes, Lanes]:
    """A sum and its rounding error (Dekker 1971). `small` must not have the larger exponent."""
    total = large + small
    return total, (large - total) + small


def exact_sum(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """A sum and its rounding error, whichever term is the larger."""
    ordered = abs(a) > abs(b)
    return quick_sum(ordered.choose(a, b), ordered.choose(b, a))


def exact_product(a: Lanes, b: Lanes | float) -> tuple[Lanes, Lanes]:
    """A product and its rounding error."""
    product = a * b
    return product, a.fma(b, -product)


def with_sign_of(x: Lanes, estimate: Estimate) -> Estimate:
    """An odd function at x, from its value at |x|."""
    return Estimate(estimate.value.copysign(x), estimate.steps)
