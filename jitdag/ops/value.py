"""Intervals inside a program, with operators, so that calculus reads like the papers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from ..engine.instruction import Instruction
from ..engine.program import Bounds, Program
from ..engine.sweep import Sweep
from .arithmetic import add, div, mul, scale, shrink, square, times
from .exact import Number, enclose

ZERO, ONE, ENTIRE = (0.0, 0.0), (1.0, 1.0), (-math.inf, math.inf)


class Value:
    """An interval that a program computes for each box. Arithmetic on it appends rows.

    Numbers mix in exactly: a `Fraction` is enclosed. Instructions and operations are called on it.
    """

    __slots__ = ("program", "reference")

    def __init__(self, program: Program, reference: int) -> None:
        self.program, self.reference = program, reference

    def emit(self, instruction: Instruction, *others: Value) -> Value:
        references = [other.reference for other in others]
        return Value(self.program, self.program.emit(instruction, self.reference, *references))

    def apply(self, operation: Any, *others: Value | Number) -> Value:
        return operation.range(self, *map(self.lift, others))

    def interval(self, lo: float, hi: float) -> Value:
        """A constant of the same program; `lo > hi` is empty."""
        return Value(self.program, self.program.constant(lo, hi))

    def entire(self) -> Value:
        return self.interval(*ENTIRE)

    def lift(self, other: Value | Number) -> Value:
        return other if isinstance(other, Value) else self.interval(*enclose(other))

    @property
    def bounds(self) -> Bounds | None:
        """The bounds if this is a constant, else `None`."""
        return self.program.bounds(self.reference)

    def same(self, other: Value) -> bool:
        """Whether both are the same row, and so the same interval."""
        return self.reference == other.reference

    def __neg__(self) -> Value:
        return Value(self.program, self.reference ^ 1)

    def __add__(self, other: Value | Number) -> Value:
        other = self.lift(other)
        if other.bounds == ZERO:
            return self
        return other if self.bounds == ZERO else add(self, other)

    __radd__ = __add__

    def __sub__(self, other: Value | Number) -> Value:
        return self + -other

    def __rsub__(self, other: Number) -> Value:
        return -self + other

    def __mul__(self, other: Value | Number) -> Value:
        """The product of two intervals; `squared` is that of one number with itself."""
        if reciprocal := _better_reciprocal(other):
            return self / reciprocal
        x, factor = self, self.lift(other)
        bounds = factor.bounds
        if bounds is None or self.bounds in (ONE, (-1.0, -1.0)):
            x, factor, bounds = factor, x, x.bounds
        if bounds is not None:
            if bounds[1] < 0.0 and bounds[0] <= bounds[1]:
                x, factor, bounds = -x, -factor, (-bounds[1], -bounds[0])
            if bounds == ONE:
                return x
            if 0.0 < bounds[0] <= bounds[1] < math.inf:
                return _odd(times if bounds[0] == bounds[1] else scale, x, factor)
        sign = (x.reference ^ factor.reference) & 1
        product = self.program.emit(mul, x.reference & -2, factor.reference & -2)
        return Value(self.program, product ^ sign)

    __rmul__ = __mul__

    def __truediv__(self, other: Value | Number) -> Value:
        if reciprocal := _better_reciprocal(other):
            return self * reciprocal
        x, divisor = self, self.lift(other)
        bounds = divisor.bounds
        if bounds is None or bounds[0] > bounds[1] or bounds[0] <= 0.0 <= bounds[1]:
            return _odd(div, x, divisor)
        if bounds[1] < 0.0:
            x, divisor, bounds = -x, -divisor, (-bounds[1], -bounds[0])
        if (
            bounds[0] == bounds[1]
            and math.frexp(bounds[0])[0] == 0.5
            and 1e-300 < bounds[0] < 1e300
        ):
            return x * (1.0 / bounds[0])  # exact, for a power of two
        return _odd(shrink, x, divisor)

    def __rtruediv__(self, other: Number) -> Value:
        return self.lift(other) / self

    def squared(self) -> Value:
        return square(Value(self.program, self.reference & -2))


def _better_reciprocal(number: Value | Number) -> float | None:
    """`1 / number` if that is a double and the number is none: it takes one rounding, not two."""
    if isinstance(number, Value | float) or number.numerator.bit_count() != 1:
        return None
    lo, hi = enclose(number)
    if lo == hi:
        return None
    lo, hi = enclose(1 / Fraction(number))
    return lo if lo == hi else None


def _odd(instruction: Instruction, x: Value, other: Value) -> Value:
    """An instruction that is odd in `x`, with the sign outside so that `x` and `-x` share a row."""
    reference = x.program.emit(instruction, x.reference & -2, other.reference)
    return Value(x.program, reference ^ (x.reference & 1))


def total(values: Iterable[Value], zero: Value) -> Value:
    """The sum from left to right, or `zero` of none."""
    result = None
    for value in values:
        result = value if result is None else result + value
    return zero if result is None else result


class Writer:
    """A new program: `.inputs[block][column]` are its inputs and `.zero` makes its constants."""

    def __init__(self, *block_sizes: int) -> None:
        self.program = program = Program(*block_sizes)
        self.inputs = [
            [Value(program, reference) for reference in program.inputs(block)]
            for block in range(len(block_sizes))
        ]
        self.zero = Value(program, program.constant(0.0, 0.0))

    def sweep(self, outputs: Sequence[Value]) -> Sweep:
        return Sweep(self.program, [value.reference for value in outputs])
