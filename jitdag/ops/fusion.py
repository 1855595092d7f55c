"""Instructions that do the work of two or three, which saves stores, loads and calls.

A fused rule is its rules one after the other, so fusing never changes a result.
"""

from ..engine.instruction import Instruction
from ..engine.lanes import Span
from ..engine.tables import FUSIONS, Fusion
from .arithmetic import CORE, add, meet, mul, scale, shrink, square, times

# Which operands of an instruction to negate in order to negate its result, where that is possible.
_ODD_IN: dict[Instruction, tuple[int, ...]] = {
    add: (1, 1),
    meet: (1, 1),
    mul: (1, 0),
    scale: (1, 0),
    shrink: (1, 0),
    times: (1, 0),
}


def _fuse(inner: Instruction, outer: Instruction, position: int = 0) -> Instruction:
    """`outer` with `inner` as one operand. It takes the operands of `inner`, then the others."""
    count = inner.arity
    others = [k for k in range(outer.arity) if k != position]

    def rule(*operands: Span) -> Span:
        rest = operands[count:]
        return outer(*rest[:position], inner(*operands[:count]), *rest[position:])

    fused = Instruction(
        rule,
        CORE,
        name=f"{inner.name}_{'onto_' * (position > 0)}{outer.name}",
        arity=count + len(others),
        constants=(*inner.constants, *(count + others.index(k) for k in outer.constants)),
        hopeful=inner.hopeful or outer.hopeful,
    )
    inner_flips, outer_flips = _ODD_IN.get(inner), _ODD_IN.get(outer)
    other_flips = tuple(outer_flips[k] for k in others) if outer_flips else ()
    if inner_flips and outer_flips:
        _ODD_IN[fused] = (*inner_flips, *other_flips)

    if outer is square:
        fusion = Fusion(fused, (), False)
    elif inner_flips and not inner.hopeful:  # a negated factor would spoil the short cut
        fusion = Fusion(fused, inner_flips, False)
    else:  # f(-a, b) is -f(a, -b)
        fusion = Fusion(fused, (0,) * count + other_flips, True)
    assert outer is square or (outer_flips and outer_flips[position])
    for place in (0, 1) if outer.commutes else (position,):
        FUSIONS[outer, place, inner] = fusion
    return fused


_sum_of_three, _square_plus, _product_plus = (_fuse(inner, add) for inner in (add, square, mul))
_squared_sum = _fuse(add, square)
_fuse(_sum_of_three, square)
_fuse(mul, mul)
for _inner in (_squared_sum, _fuse(_square_plus, square)):
    _fuse(_inner, add)
for _inner in (add, mul, square, shrink, _sum_of_three):
    _fuse(_inner, meet)
for _factor in (scale, times):
    _term_plus = _fuse(_factor, add)
    _fuse(_factor, meet)
    _fuse(_factor, _product_plus, position=2)
    _fuse(_term_plus, add)
    for _inner in (add, mul, square, _squared_sum):
        _fuse(_inner, _term_plus)
    _fuse(_term_plus, _term_plus, position=2)
    _fuse(_fuse(_factor, _term_plus, position=2), square)
