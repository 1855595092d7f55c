"""Pairs of instructions that run as one, which saves a store, a load and a call.

A fused rule is the two rules one after the other, so fusing never changes a result.
"""

from typing import Any

from ..engine.instruction import Instruction
from ..engine.lanes import Span
from ..engine.tables import FUSIONS
from .arithmetic import CORE, add, meet, mul, scale, square

# Which operands of an instruction to negate in order to negate its result.
_ODD_IN = {add: (1, 1), mul: (1, 0), scale: (1, 0)}


def _fuse(outer: Instruction, inner: Instruction) -> None:
    def rule(*operands: Span) -> Span:
        return outer(inner(*operands[: inner.arity]), *operands[inner.arity :])

    arity = inner.arity + outer.arity - 1
    fused = Instruction(rule, CORE, name=f"{inner.name}_{outer.name}", arity=arity)

    def row(operands: tuple[int, ...], negated: int, *other: int) -> tuple[tuple[Any, ...], int]:
        if not negated or outer is square:
            return (fused, *operands, *other), 0
        if inner in _ODD_IN:
            signs = zip(operands, _ODD_IN[inner], strict=True)
            return (fused, *(operand ^ flip for operand, flip in signs), *other), 0
        return (fused, *operands, other[0] ^ 1), 1  # outer(-a, b) is -outer(a, -b)

    FUSIONS[outer, inner] = row


for _inner in (add, mul, scale, square):
    _fuse(add, _inner)
    _fuse(meet, _inner)
_fuse(square, add)
