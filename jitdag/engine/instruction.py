"""Instructions: rules on `Span`s, compiled to functions that apply them to a whole tile.

Every instruction has the signature

    int64 run(work, result, edges, size, active)

`work` is the tile's work area and `result` the byte offset of the result's slot in it. A slot is a
row of vectors, `-lo` and `hi` by turns, of which the first `size` bytes are in use. `edges` points to
two integers an operand, `(place, keep)`: its `-lo` is at `place + (keep & (work + position))`, so a
constant, with `keep = 0`, is one vector outside the work area. Its `hi` is at that address with the
`END_BYTES` bit flipped, so flipping that bit in `place` negates the operand for free.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from . import cache, fpstate, native, target
from .lanes import TRUTHS, Lanes, Mask, NeedsNearest, Span, Trace
from .target import END_BYTES, LANE_BYTES, WIDTH

Operand = TypeVar("Operand")
_PARAMETERS = "i64 %work, i64 %result, ptr %edges, i64 %size, i64 %active"
_families: dict[str, list[Instruction]] = {}


class Instruction:
    """A rule from `Span`s to one `Span`.

    Called on `Span`s it is the rule, so rules build on each other. Called on the values of a program
    it appends a row to that program. The members of a family are compiled together, on first use.

    A rule that uses only exact and directed operations runs in the sweep's own rounding mode; any
    other runs under round-to-nearest. Either way both paths give the same numbers.
    """

    def __init__(
        self,
        rule: Callable[..., Any],
        family: str | None = None,
        commutes: bool = False,
        name: str | None = None,
        arity: int | None = None,
    ) -> None:
        self.rule, self.commutes = rule, commutes
        self.name = name or rule.__name__.lstrip("_")
        self.arity = len(inspect.signature(rule).parameters) if arity is None else arity
        self.family = family or self.name
        self._symbol = "run_" + re.sub(r"\W", "_", self.name)
        self._address = 0
        self.__doc__ = rule.__doc__
        members = _families.setdefault(self.family, [])
        if any(member._symbol == self._symbol for member in members):
            raise ValueError(f"two instructions are called {self.name}")
        members.append(self)

    def __repr__(self) -> str:
        return f"<instruction {self.name}>"

    def __call__(self, first: Operand, *rest: Operand) -> Operand:
        if isinstance(first, Span):
            return self.rule(first, *rest)
        return first.emit(self, *rest)  # type: ignore[attr-defined]

    @property
    def address(self) -> int:
        if not self._address:
            members = _families[self.family]
            sources = {member.rule.__code__.co_filename for member in members}
            entry = cache.entry_name(
                re.sub(r"\W", "_", self.family),
                cache.package_digest("ops"),
                sorted(map(cache.file_digest, sources)),
                [member.name for member in members],
            )
            self._address = native.address(entry, lambda: module_text(members), self._symbol)
        return self._address

    def functions(self) -> list[tuple[str, Trace]]:
        """The LLVM functions that make up this instruction."""
        header = f"i64 @{self._symbol}({_PARAMETERS}) nounwind"
        if not target.HARDWARE_ROUNDING:
            return [(header, self._body(rounds_upward=False))]
        try:
            return [(header + " strictfp", self._body(rounds_upward=True))]
        except NeedsNearest:
            pass
        # The call is what keeps the arithmetic between the two changes of mode.
        inner, outer = f"i64 @{self._symbol}_nearest({_PARAMETERS})", Trace()
        fpstate.write_set_mode(outer, str(fpstate.NEAREST))
        report = outer.emit("call " + inner)
        fpstate.write_set_mode(outer, str(fpstate.UPWARD))
        outer.lines.append(f"ret i64 {report}")
        return [(f"internal {inner} nounwind noinline", self._body(False)), (header, outer)]

    def _body(self, rounds_upward: bool) -> Trace:
        trace = Trace(rounds_upward)
        report = trace.emit("alloca i64")
        trace.lines.append(f"store i64 0, ptr {report}")
        edges = [read_edge(trace, 16 * k) for k in range(self.arity)]
        result = trace.emit(f"inttoptr i64 {trace.emit('add i64 %work, %result')} to ptr")
        with trace.loop("0", "%size", 2 * END_BYTES) as position:
            operands = [load_operand(trace, edge, position) for edge in edges]
            span = self._apply(trace, operands, position, report)
            destination = trace.offset(result, position)
            trace.store(span.neg_lo, destination)
            trace.store(span.hi, trace.offset(destination, END_BYTES))
        trace.lines.append(f"ret i64 {trace.emit(f'load i64, ptr {report}')}")
        return trace

    def _apply(self, trace: Trace, operands: list[Span], position: str, report: str) -> Span:
        return self.rule(*operands)


class MaskedInstruction(Instruction):
    """A rule `(active: Mask, *operands) -> (Span, Mask)` on a tile of at most 64 lanes.

    It is told which lanes are active, and returns one bit for each lane of its own mask.
    """

    def __init__(self, rule: Callable[..., tuple[Span, Mask]], family: str | None = None) -> None:
        super().__init__(rule, family, arity=len(inspect.signature(rule).parameters) - 1)

    def _apply(self, trace: Trace, operands: list[Span], position: str, report: str) -> Span:
        lane = trace.emit(f"udiv i64 {position}, {LANE_BYTES}")
        bits = trace.emit(f"trunc i64 {trace.emit(f'lshr i64 %active, {lane}')} to i{WIDTH}")
        active = Mask(trace, trace.emit(f"bitcast i{WIDTH} {bits} to {TRUTHS}"))
        span, reported = self.rule(active, *operands)
        bits = trace.emit(f"zext i{WIDTH} {reported.packed()} to i64")
        bits, so_far = trace.emit(f"shl i64 {bits}, {lane}"), trace.emit(f"load i64, ptr {report}")
        trace.lines.append(f"store i64 {trace.emit(f'or i64 {so_far}, {bits}')}, ptr {report}")
        return span


def read_edge(trace: Trace, offset: int) -> tuple[str, str, str]:
    """Pointers to the two ends of the operand at `%edges + offset`, and its `keep`."""
    place, keep = (
        trace.emit(f"load i64, ptr {trace.offset('%edges', offset + k)}") for k in (0, 8)
    )
    first = trace.emit(f"add i64 {place}, {trace.emit(f'and i64 {keep}, %work')}")
    second = trace.emit(f"xor i64 {first}, {END_BYTES}")
    return (
        trace.emit(f"inttoptr i64 {first} to ptr"),
        trace.emit(f"inttoptr i64 {second} to ptr"),
        keep,
    )


def load_operand(trace: Trace, edge: tuple[str, str, str], position: str) -> Span:
    step = trace.emit(f"and i64 {position}, {edge[2]}")
    ends: list[Lanes] = [trace.load(trace.offset(pointer, step)) for pointer in edge[:2]]
    return Span(*ends)


def module_text(members: list[Instruction]) -> str:
    return native.module_text([function for member in members for function in member.functions()])


def instruction(
    family: str | None = None, commutes: bool = False
) -> Callable[[Callable[..., Span]], Instruction]:
    """Decorate a rule to make it an `Instruction`."""
    return lambda rule: Instruction(rule, family, commutes)
