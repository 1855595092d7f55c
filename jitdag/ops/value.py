"""Intervals inside a program, with operators, so that calculus reads like the papers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from ..engine.instruction import Instruction
from ..engine.program import HEADS, Bounds, Program
from ..engine.sharing import LAWS, Laws
from ..engine.sweep import Sweep
from .arithmetic import add, chain, div, mul, scale, shrink, square, times
from .exact import Number, enclose

ZERO, ONE, ENTIRE = (0.0, 0.0), (1.0, 1.0), (-math.inf, math.inf)
_ADD, _MUL, _TIMES, _SCALE, _SQUARE = (HEADS[i] for i in (add, mul, times, scale, square))

# What the operators below do with signs and constants, for rows that are written in bulk.
LAWS[add] = Laws(neutral=0)
LAWS[mul] = LAWS[chain] = Laws(odd=(0, 1), neutral=1, by_double=times)
LAWS[times] = LAWS[scale] = Laws(odd=(0,), neutral=1)
LAWS[div] = LAWS[shrink] = Laws(odd=(0,))
LAWS[square] = Laws(even=(0,))


class Value:
    """An interval that a program computes for each box. Arithmetic on it appends rows.

    Numbers mix in exactly: a `Fraction` is enclosed. Instructions and operations are called on it.
    """

    __slots__ = ("program", "reference")

    def __init__(self, program: Program, reference: int) -> None:
        self.program, self.reference = program, reference

    def emit(self, instruction: Instruction, *others: Value) -> Value:
        program, head, first = self.program, HEADS[instruction], self.reference
        row: tuple[int, ...]
        if len(others) == 1:
            second = others[0].reference
            swapped = first > second and instruction.commutes
            row = (head, second, first) if swapped else (head, first, second)
        else:
            row = (head, first, *[other.reference for other in others]) if others else (head, first)
        return Value(program, program.row(row))

    def apply(self, operation: Any, *others: Value | Number) -> Value:
        return operation.range(self, *map(self.lift, others))

    def interval(self, lo: float, hi: float) -> Value:
        """A constant of the same program; `lo > hi` is empty."""
        return Value(self.program, self.program.constant(lo, hi))

    def entire(self) -> Value:
        return self.interval(*ENTIRE)

    def lift(self, other: Value | Number) -> Value:
        if isinstance(other, Value):
            return other
        return Value(self.program, self.program.constant(*enclose(other)))

    def datum(self, number: Number | Bounds) -> Value:
        """A number in one of the model's sums, or a constraint's bounds (see `graph/shapes.py`)."""
        reference = self.program.data.get(number)
        if reference is None:
            reference = self.program.constant(
                *number if isinstance(number, tuple) else enclose(number)
            )
        return Value(self.program, reference)

    def weighted(self, coefficient: Number) -> Value:
        """The product with a datum."""
        if coefficient == 1:
            return self
        divisor = better_reciprocal(coefficient)
        return self * self.datum(coefficient) if divisor is None else self / self.datum(divisor)

    def unweighted(self, coefficient: Number) -> Value:
        """The quotient by a datum."""
        if coefficient == 1:
            return self
        factor = better_reciprocal(coefficient)
        return self / self.datum(coefficient) if factor is None else self * self.datum(factor)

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
        if type(other) is not Value:
            other = self.lift(other)
        program, a, b = self.program, self.reference, other.reference
        if program.constants.get(b) == ZERO:
            return self
        if program.constants.get(a) == ZERO:
            return other
        return Value(program, program.row((_ADD, a, b) if a < b else (_ADD, b, a)))

    __radd__ = __add__

    def __sub__(self, other: Value | Number) -> Value:
        return self + -other

    def __rsub__(self, other: Number) -> Value:
        return -self + other

    def __mul__(self, other: Value | Number) -> Value:
        """The product of two intervals; `squared` is that of one number with itself."""
        if type(other) is not Value:
            if reciprocal := better_reciprocal(other):
                return self / reciprocal
            other = self.lift(other)
        program, x, factor = self.program, self.reference, other.reference
        own, bounds = program.constants.get(x), program.constants.get(factor)
        if own is not None and (bounds is None or own in (ONE, (-1.0, -1.0))):
            x, factor, bounds = factor, x, own
        if bounds is not None:
            if bounds[1] < 0.0 and bounds[0] <= bounds[1]:
                x, factor, bounds = x ^ 1, factor ^ 1, (-bounds[1], -bounds[0])
            if bounds == ONE:
                return Value(program, x)
            if 0.0 < bounds[0] <= bounds[1] < math.inf:
                head = _TIMES if bounds[0] == bounds[1] else _SCALE
                return Value(program, program.row((head, x & -2, factor)) ^ (x & 1))
        a, b = x & -2, factor & -2
        product = program.row((_MUL, a, b) if a < b else (_MUL, b, a))
        return Value(program, product ^ ((x ^ factor) & 1))

    __rmul__ = __mul__

    def __truediv__(self, other: Value | Number) -> Value:
        if reciprocal := better_reciprocal(other):
            return self * reciprocal
        x, divisor = self, self.lift(other)
        bounds = self.program.constants.get(divisor.reference)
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
        return Value(self.program, self.program.row((_SQUARE, self.reference & -2)))


def better_reciprocal(number: Value | Number) -> float | None:
    """`1 / number` if that is a double and the number is none: it takes one rounding, not two."""
    if type(number) is int and -(2**53) < number < 2**53:
        return None
    if isinstance(number, (Value, float)) or number.numerator.bit_count() != 1:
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

    def __init__(self, *block_sizes: int, data: Sequence[float] = ()) -> None:
        self.program = program = Program(*block_sizes, data=data)
        self.inputs = [
            [Value(program, reference) for reference in program.inputs(block)]
            for block in range(len(block_sizes))
        ]
        self.zero = Value(program, program.constant(0.0, 0.0))

    def sweep(self, outputs: Sequence[Value]) -> Sweep:
        return Sweep(self.program, [value.reference for value in outputs])
