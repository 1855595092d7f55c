"""Instructions: rules on `Span`s, compiled to functions that apply them to a whole tile.

Every instruction has the signature

    void run(work, result, edges, size, masks)

`work` is the tile's work area and `result` the byte offset of the result's slot in it. A slot is a
row of vectors, `-lo` and `hi` by turns, of which the first `size` bytes are in use. `edges` points to
two integers an operand, `(place, keep)`: its `-lo` is at `place + (keep & (work + position))`, so a
constant, with `keep = 0`, is one vector outside the work area. Its `hi` is at that address with the
`END_BYTES` bit flipped, so flipping that bit in `place` negates the operand for free.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
import itertools
import re
from collections.abc import Callable
from typing import Any, TypeVar

from . import cache, fpstate, native, target, trial
from .lanes import Bits, Lanes, Mask, NeedsNearest, Span, Trace
from .target import END_BYTES, LANE_BYTES, WIDTH

Operand = TypeVar("Operand")
_PARAMETERS = "i64 %work, i64 %result, ptr %edges, i64 %size, ptr noalias %masks"
#: A function that marks the code of a family which has failed its trial.
_FELL_BACK = "fell_back"
Edge = tuple[str, str, str]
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
        constants: tuple[int, ...] = (),
        hopeful: bool = False,
    ) -> None:
        self.rule, self.commutes = rule, commutes
        #: The operands that are constants in every row, and so are loaded once.
        self.constants = constants
        #: Whether the rule has a short cut (see `Trace.hopes`), to be taken until it first fails.
        self.hopeful = hopeful
        self.name = name or rule.__name__.lstrip("_")
        self.arity = len(inspect.signature(rule).parameters) if arity is None else arity
        self.family = family or self.name
        self._symbol = "run_" + re.sub(r"\W", "_", self.name)
        self._address, self._fell_back = 0, False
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
            module = native.cached(entry, lambda: _checked_code(members))
            self._fell_back = module.has(_FELL_BACK)
            self._address = module.address(self._symbol)
        return self._address

    @property
    def is_trusted(self) -> bool:
        """Whether its family passed the trial, in whichever process compiled it."""
        return bool(self.address) and not self._fell_back

    @functools.cached_property
    def inline_lines(self) -> int | None:
        """The length of the rule's code, or `None` if it needs round-to-nearest."""
        trace = Trace(rounds_upward=True)
        operand = Span(Lanes(trace, "%neg_lo"), Lanes(trace, "%hi"))
        try:
            self.rule(*[operand] * self.arity)
        except NeedsNearest:
            return None
        return len(trace.lines) + 1

    def functions(self, trusting: bool = True) -> list[tuple[str, Trace]]:
        """The LLVM functions that make up this instruction; the portable ones unless `trusting`."""
        header = f"void @{self._symbol}({_PARAMETERS}) nounwind"
        if not target.HARDWARE_ROUNDING:
            return [(header, self._body(rounds_upward=False))]
        if trusting:
            with contextlib.suppress(NeedsNearest):
                return [(header + " strictfp", self._body(rounds_upward=True))]
        # The call is what keeps the arithmetic between the two changes of mode.
        inner, outer = f"void @{self._symbol}_nearest({_PARAMETERS})", Trace(rounds_upward=True)
        fpstate.write_set_mode(outer, str(fpstate.NEAREST))
        outer.lines.append(f"call {inner.replace('noalias ', '')} strictfp")
        fpstate.write_set_mode(outer, str(fpstate.UPWARD))
        outer.lines.append("ret void")
        return [
            (f"internal {inner} nounwind noinline", self._body(rounds_upward=False)),
            (header + " strictfp", outer),
        ]

    def _body(self, rounds_upward: bool) -> Trace:
        trace = Trace(rounds_upward)
        edges = [read_edge(trace, 16 * k) for k in range(self.arity)]
        result = trace.emit(f"inttoptr i64 {trace.emit('add i64 %work, %result')} to ptr")
        self._write_loop(trace, edges, result)
        trace.lines.append("ret void")
        return trace

    def _write_loop(self, trace: Trace, edges: list[Edge], result: str) -> None:
        loaded = {k: load_operand(trace, edges[k], "0") for k in self.constants}

        def apply(position: str) -> Span:
            return self.rule(
                *(
                    loaded.get(k) or load_operand(trace, edge, position)
                    for k, edge in enumerate(edges)
                )
            )

        start = "0"
        if self.hopeful:
            with trace.loop("0", "%size", 2 * END_BYTES) as start:
                trace.hopes = []
                span, hopes, trace.hopes = apply(start), trace.hopes, None
                right = trace.emit(
                    f"icmp eq i{WIDTH} {functools.reduce(Mask.__and__, hopes).packed()}, -1"
                )
                trace.lines.append(f"br i1 {right}, label %hope_held, label %hope_failed")
                trace.begin("hope_held")
                _store(trace, span, trace.offset(result, start))
            trace.lines.append("ret void")
            trace.begin("hope_failed")
        with trace.loop(start, "%size", 2 * END_BYTES) as position:
            _store(trace, apply(position), trace.offset(result, position))


class MaskedInstruction(Instruction):
    """A rule `(active: Mask, *operands) -> (Span, Mask, Mask)` on a tile of at most 64 lanes.

    `masks` points to three integers with one bit a lane: the active lanes, which it reads, and the
    rule's two masks, which it writes. Its operands must not all be constant.
    """

    def __init__(self, rule: Callable[..., Any], family: str | None = None) -> None:
        super().__init__(rule, family, arity=len(inspect.signature(rule).parameters) - 1)

    def _write_loop(self, trace: Trace, edges: list[Edge], result: str) -> None:
        active, cells = (
            trace.emit("load i64, ptr %masks"),
            [trace.offset("%masks", k) for k in (8, 16)],
        )
        trace.lines += [f"store i64 0, ptr {cell}" for cell in cells]
        with trace.loop("0", "%size", 2 * END_BYTES) as position:
            lane = trace.emit(f"udiv i64 {position}, {LANE_BYTES}")
            mine = Bits.of(trace, trace.emit(f"lshr i64 {active}, {lane}")).has_own_bit()
            span, *masks = self.rule(mine, *(load_operand(trace, edge, position) for edge in edges))
            _store(trace, span, trace.offset(result, position))
            for mask, cell in zip(masks, cells, strict=True):
                bits = trace.emit(
                    f"shl i64 {trace.emit(f'zext i{WIDTH} {mask.packed()} to i64')}, {lane}"
                )
                bits = trace.emit(f"or i64 {trace.emit(f'load i64, ptr {cell}')}, {bits}")
                trace.lines.append(f"store i64 {bits}, ptr {cell}")


def _store(trace: Trace, span: Span, destination: str) -> None:
    trace.store(span.neg_lo, destination)
    trace.store(span.hi, trace.offset(destination, END_BYTES))


def read_edge(trace: Trace, offset: int, edges: str = "%edges") -> Edge:
    """Pointers to the two ends of the operand at `edges + offset`, and `~keep`."""
    place, keep = (trace.emit(f"load i64, ptr {trace.offset(edges, offset + k)}") for k in (0, 8))
    first = trace.emit(f"add i64 {place}, {trace.emit(f'and i64 {keep}, %work')}")
    second = trace.emit(f"xor i64 {first}, {END_BYTES}")
    return (
        trace.emit(f"inttoptr i64 {first} to ptr"),
        trace.emit(f"inttoptr i64 {second} to ptr"),
        trace.emit(f"xor i64 {keep}, -1"),
    )


def load_operand(trace: Trace, edge: Edge, position: str) -> Span:
    # Written as and-not, this is one machine instruction that overwrites neither operand.
    step = trace.emit(f"and i64 {position}, {trace.emit(f'xor i64 {edge[2]}, -1')}")
    ends: list[Lanes] = [trace.load(trace.offset(pointer, step)) for pointer in edge[:2]]
    return Span(*ends)


@fpstate.nearest
def module_text(members: list[Instruction], trusting: bool = True) -> str:
    return native.module_text(part for member in members for part in member.functions(trusting))


@fpstate.nearest
def _checked_code(members: list[Instruction]) -> bytes:
    """A family's machine code, which rounds in hardware only if it passes the trial."""
    parts = {member: member.functions() for member in members}
    code = native.machine_code(native.module_text(itertools.chain(*parts.values())))
    upward = [member for member in members if parts[member][0][1].rounds_upward]
    if not upward:
        return code
    fast = native.Module(code)
    portable = native.Module(native.machine_code(module_text(upward, trusting=False), quick=True))
    for member in upward:
        if not trial.agree(
            fast.address(member._symbol), portable.address(member._symbol), member.arity
        ):
            trial.warn(f"the instruction {member.name}", "portable code")
            marker = f"\ndefine void @{_FELL_BACK}() {{ ret void }}"
            return native.machine_code(module_text(members, trusting=False) + marker)
    return code


def instruction(
    family: str | None = None, **options: Any
) -> Callable[[Callable[..., Span]], Instruction]:
    """Decorate a rule to make it an `Instruction`."""
    return lambda rule: Instruction(rule, family, **options)
