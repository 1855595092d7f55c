"""Vectors of doubles, integers and truth values whose operators write LLVM IR.

A numeric rule is plain Python on these types. Running it once on a `Trace` yields the vector code
that the sweep calls. `+ - * /`, `fma` and `sqrt` round to nearest and are never fused or reordered;
everything else is exact. Directed rounding is in `jitdag.ops.rounding`.
"""

from __future__ import annotations

import contextlib
import math
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from .target import WIDTH

DOUBLES = f"<{WIDTH} x double>"
INTEGERS = f"<{WIDTH} x i64>"
TRUTHS = f"<{WIDTH} x i1>"


class NeedsNearest(Exception):
    """A rule rounded to nearest while it was being traced for a CPU that rounds upward."""


def _literal(number: float) -> str:
    return "double 0x" + struct.pack(">d", number).hex()


def _splat(element: str) -> str:
    return "<" + ", ".join([element] * WIDTH) + ">"


class Trace:
    """The body of one LLVM function, as it is being written.

    One that `rounds_upward` must be defined `strictfp`. As LLVM's Language Reference requires, so is
    each call in it, and each operation that has a constrained form takes that form.
    """

    def __init__(self, rounds_upward: bool = False) -> None:
        self.rounds_upward = rounds_upward
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self.block = "entry"
        #: While this is a list, a rule may take a short cut and add the mask of where that is right.
        self.hopes: list[Mask] | None = None
        self._count = 0

    def fresh(self, stem: str = "v") -> str:
        self._count += 1
        return f"{stem}{self._count}"

    def emit(self, text: str) -> str:
        name = "%" + self.fresh()
        self.lines.append(f"{name} = {text}")
        return name

    def begin(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self.block = block

    def call(self, result: str, name: str, *arguments: tuple[str, str]) -> str:
        """Call a function of LLVM's with `(type, value)` arguments."""
        attribute = "strictfp" if self.rounds_upward else ""
        self.declarations.add(f"declare {result} @{name}({', '.join(t for t, _ in arguments)})")
        text = f"call {result} @{name}({', '.join(f'{t} {v}' for t, v in arguments)}) {attribute}"
        if result != "void":
            return self.emit(text)
        self.lines.append(text)
        return ""

    @contextlib.contextmanager
    def loop(self, start: str, stop: str, step: int) -> Iterator[str]:
        """`for index in range(start, stop, step)` round what is written meanwhile."""
        before, top, latch, after = self.block, *map(self.fresh, ("top", "latch", "after"))
        following = "%" + self.fresh()
        entered = self.emit(f"icmp slt i64 {start}, {stop}")
        self.lines.append(f"br i1 {entered}, label %{top}, label %{after}")
        self.begin(top)
        index = self.emit(f"phi i64 [{start}, %{before}], [{following}, %{latch}]")
        yield index
        self.lines.append(f"br label %{latch}")
        self.begin(latch)
        self.lines.append(f"{following} = add i64 {index}, {step}")
        again = self.emit(f"icmp slt i64 {following}, {stop}")
        self.lines.append(f"br i1 {again}, label %{top}, label %{after}")
        self.begin(after)

    def return_if_any(self, mask: Mask, integer: str) -> None:
        leave, stay = self.fresh("leave"), self.fresh("stay")
        self.lines.extend([mask.branch(leave, stay), f"{leave}:", f"ret i64 {integer}"])
        self.begin(stay)

    def offset(self, pointer: str, bytes_on: str | int) -> str:
        return self.emit(f"getelementptr i8, ptr {pointer}, i64 {bytes_on}")

    def load(self, pointer: str) -> Lanes:
        return Lanes(self, self.emit(f"load {DOUBLES}, ptr {pointer}, align 8"))

    def store(self, lanes: Lanes, pointer: str) -> None:
        self.lines.append(f"store {DOUBLES} {lanes.name}, ptr {pointer}, align 8")

    def lift(self, number: Lanes | float) -> Lanes:
        if isinstance(number, Lanes):
            return number
        limit = max(abs(number), 1.0) if math.isfinite(number) else math.inf
        return Lanes(self, _splat(_literal(number)), limit)


class Lanes:
    """WIDTH doubles. Comparisons are false on NaN.

    A finite `limit`, which is at least 1, says that no lane is NaN or larger than that in size. It
    starts from constants and from checked inputs, and lets a rule leave out its care for infinities.
    """

    __slots__ = ("limit", "name", "negated", "trace")

    def __init__(self, trace: Trace, name: str, limit: float = math.inf) -> None:
        self.trace, self.name, self.limit = trace, name, limit
        #: The lanes whose negative this is, if it was made so.
        self.negated: Lanes | None = None

    def constant(self, number: Lanes | float) -> Lanes:
        return self.trace.lift(number)

    def _require_nearest(self) -> None:
        if self.trace.rounds_upward:
            raise NeedsNearest

    def _rounded(self, opcode: str, left: Lanes | float, right: Lanes | float) -> Lanes:
        self._require_nearest()
        a, b = self.constant(left).name, self.constant(right).name
        return Lanes(self.trace, self.trace.emit(f"{opcode} {DOUBLES} {a}, {b}"))

    def _intrinsic(self, name: str, *others: Lanes | float) -> Lanes:
        arguments = [(DOUBLES, self.constant(x).name) for x in (self, *others)]
        return Lanes(self.trace, self.trace.call(DOUBLES, f"llvm.{name}.v{WIDTH}f64", *arguments))

    def _constrained(
        self, result: str, name: str, others: Sequence[Lanes | float], *settings: str
    ) -> str:
        arguments = [(DOUBLES, self.constant(x).name) for x in (self, *others)]
        arguments += [("metadata", f'!"{text}"') for text in (*settings, "fpexcept.ignore")]
        name = f"llvm.experimental.constrained.{name}.v{WIDTH}f64"
        return self.trace.call(result, name, *arguments)

    def _to_integer(self, name: str) -> Lanes:
        if self.trace.rounds_upward:
            return Lanes(self.trace, self._constrained(DOUBLES, name, ()))
        return self._intrinsic(name)

    def _compare(self, predicate: str, other: Lanes | float) -> Mask:
        if self.trace.rounds_upward:
            # Only the signalling form becomes x86's minimum or maximum. No exception is unmasked.
            name = "fcmp" if predicate in ("oeq", "uno") else "fcmps"
            return Mask(self.trace, self._constrained(TRUTHS, name, (other,), predicate))
        text = f"fcmp {predicate} {DOUBLES} {self.name}, {self.constant(other).name}"
        return Mask(self.trace, self.trace.emit(text))

    def __add__(self, other: Lanes | float) -> Lanes:
        return self._rounded("fadd", self, other)

    def __radd__(self, other: float) -> Lanes:
        return self._rounded("fadd", other, self)

    def __sub__(self, other: Lanes | float) -> Lanes:
        return self._rounded("fsub", self, other)

    def __rsub__(self, other: float) -> Lanes:
        return self._rounded("fsub", other, self)

    def __mul__(self, other: Lanes | float) -> Lanes:
        return self._rounded("fmul", self, other)

    def __rmul__(self, other: float) -> Lanes:
        return self._rounded("fmul", other, self)

    def __truediv__(self, other: Lanes | float) -> Lanes:
        return self._rounded("fdiv", self, other)

    def __rtruediv__(self, other: float) -> Lanes:
        return self._rounded("fdiv", other, self)

    def fma(self, factor: Lanes | float, addend: Lanes | float) -> Lanes:
        """`self * factor + addend`, rounded once."""
        self._require_nearest()
        return self._intrinsic("fma", factor, addend)

    def sqrt(self) -> Lanes:
        self._require_nearest()
        return self._intrinsic("sqrt")

    def in_current_mode(self, opcode: str, *others: Lanes | float) -> Lanes:
        """An operation rounded as the CPU is set, which LLVM may not rewrite as if to nearest."""
        name = self._constrained(DOUBLES, opcode, others, "round.dynamic")
        return Lanes(self.trace, name, self.limit_of(opcode, *others))

    def limit_of(self, opcode: str, *others: Lanes | float) -> float:
        """A `limit` for an operation's result in any rounding; infinite if that may overflow."""
        limits = [self.constant(x).limit for x in (self, *others)]
        # Twice the exact bound covers the rounding, there and here.
        return 2.0 * {"fadd": sum(limits), "fmul": math.prod(limits)}.get(opcode, math.inf)

    def in_any_mode(self, opcode: str, *others: Lanes | float) -> Lanes:
        """An operation that is exact, or whose rounding does not matter."""
        if self.trace.rounds_upward:
            return self.in_current_mode(opcode, *others)
        return self.fma(*others) if opcode == "fma" else self._rounded(opcode, self, *others)

    def __neg__(self) -> Lanes:
        if self.negated:
            return self.negated
        result = Lanes(self.trace, self.trace.emit(f"fneg {DOUBLES} {self.name}"), self.limit)
        result.negated = self
        return result

    def __abs__(self) -> Lanes:
        return Lanes(self.trace, self._intrinsic("fabs").name, self.limit)

    def floor(self) -> Lanes:
        return self._to_integer("floor")

    def ceil(self) -> Lanes:
        return self._to_integer("ceil")

    def round(self) -> Lanes:
        """The nearest integer, ties to even."""
        self._require_nearest()
        return self._intrinsic("nearbyint")

    def copysign(self, sign: Lanes | float) -> Lanes:
        return self._intrinsic("copysign", sign)

    def max(self, other: Lanes | float) -> Lanes:
        """The larger of the two; `other` if either is NaN."""
        return (self > other).choose(self, other)

    def min(self, other: Lanes | float) -> Lanes:
        """The smaller of the two; `other` if either is NaN."""
        return (self < other).choose(self, other)

    def at_least(self, floor: Lanes | float) -> Lanes:
        """The larger of the two; `self` if either is NaN."""
        return self.constant(floor).max(self)

    def at_most(self, ceiling: Lanes | float) -> Lanes:
        """The smaller of the two; `self` if either is NaN."""
        return self.constant(ceiling).min(self)

    def __lt__(self, other: Lanes | float) -> Mask:
        return self._compare("olt", other)

    def __le__(self, other: Lanes | float) -> Mask:
        return self._compare("ole", other)

    def __gt__(self, other: Lanes | float) -> Mask:
        return self._compare("ogt", other)

    def __ge__(self, other: Lanes | float) -> Mask:
        return self._compare("oge", other)

    def not_at_least(self, other: Lanes | float) -> Mask:
        """`~(self >= other)`, in one operation."""
        return self._compare("ult", other)

    def equals(self, other: Lanes | float) -> Mask:
        return self._compare("oeq", other)

    def is_nan(self, other: Lanes | None = None) -> Mask:
        """Where this vector, or the other one too if given, is NaN."""
        return self._compare("uno", self if other is None else other)

    def sign_bit(self) -> Mask:
        return self.bits() < 0

    def bits(self) -> Bits:
        return Bits(self.trace, self.trace.emit(f"bitcast {DOUBLES} {self.name} to {INTEGERS}"))


class Bits:
    """WIDTH signed 64-bit integers that wrap round; `>>` shifts zeros in."""

    __slots__ = ("name", "trace")

    def __init__(self, trace: Trace, name: str) -> None:
        self.trace, self.name = trace, name

    @staticmethod
    def of(trace: Trace, scalar: str) -> Bits:
        """The 64-bit integer of that name in every lane."""
        first = trace.emit(f"insertelement {INTEGERS} poison, i64 {scalar}, i32 0")
        spread = (
            f"shufflevector {INTEGERS} {first}, {INTEGERS} poison, <{WIDTH} x i32> zeroinitializer"
        )
        return Bits(trace, trace.emit(spread))

    def has_own_bit(self) -> Mask:
        """Whether lane `k` has bit `k` set."""
        own = Bits(self.trace, "<" + ", ".join(f"i64 {1 << k}" for k in range(WIDTH)) + ">")
        return (self & own).equals(own)

    def _text(self, opcode: str, other: Bits | int) -> str:
        if isinstance(other, int):
            other = Bits(self.trace, _splat(f"i64 {(other + 2**63) % 2**64 - 2**63}"))
        return self.trace.emit(f"{opcode} {INTEGERS} {self.name}, {other.name}")

    def __add__(self, other: Bits | int) -> Bits:
        return Bits(self.trace, self._text("add", other))

    def __sub__(self, other: Bits | int) -> Bits:
        return Bits(self.trace, self._text("sub", other))

    def __and__(self, other: Bits | int) -> Bits:
        return Bits(self.trace, self._text("and", other))

    def __or__(self, other: Bits | int) -> Bits:
        return Bits(self.trace, self._text("or", other))

    def __xor__(self, other: Bits | int) -> Bits:
        return Bits(self.trace, self._text("xor", other))

    def __lshift__(self, count: int) -> Bits:
        return Bits(self.trace, self._text("shl", count))

    def __rshift__(self, count: int) -> Bits:
        return Bits(self.trace, self._text("lshr", count))

    def __lt__(self, other: Bits | int) -> Mask:
        return Mask(self.trace, self._text("icmp slt", other))

    def equals(self, other: Bits | int) -> Mask:
        return Mask(self.trace, self._text("icmp eq", other))

    def as_double(self) -> Lanes:
        return Lanes(self.trace, self.trace.emit(f"bitcast {INTEGERS} {self.name} to {DOUBLES}"))

    def look_up(self, table: Sequence[float]) -> Lanes:
        """`table[self]`, lane by lane. The index wraps round the table's power-of-two length."""
        trace, size = self.trace, len(table)
        assert size & (size - 1) == 0, "the index is masked, so the length must be a power of two"
        entries = ", ".join(map(_literal, table))
        name = f"@table{hash(entries) % 2**63}"
        trace.declarations.add(f"{name} = private constant [{size} x double] [{entries}]")
        index, result = self & (size - 1), "poison"
        for lane in range(WIDTH):
            position = trace.emit(f"extractelement {INTEGERS} {index.name}, i32 {lane}")
            pointer = trace.emit(f"getelementptr double, ptr {name}, i64 {position}")
            entry = trace.emit(f"load double, ptr {pointer}")
            result = trace.emit(f"insertelement {DOUBLES} {result}, double {entry}, i32 {lane}")
        return Lanes(trace, result)


class Span(NamedTuple):
    """WIDTH intervals as `(-lo, hi)`, so that both ends round upward.

    The empty interval is NaN at both ends. Otherwise neither end is NaN or `-inf`, and `lo <= hi`.
    The sign of a zero means nothing.
    """

    neg_lo: Lanes
    hi: Lanes

    @property
    def lo(self) -> Lanes:
        return -self.neg_lo

    def __neg__(self) -> Span:
        return Span(self.hi, self.neg_lo)

    def constant(self, lo: float, hi: float) -> Span:
        return Span(self.hi.constant(-lo), self.hi.constant(hi))

    @property
    def is_finite(self) -> bool:
        """Whether it is known, as the code is written, to be bounded and not empty."""
        return self.neg_lo.limit < math.inf and self.hi.limit < math.inf

    @property
    def is_thin(self) -> bool:
        """Whether it is known, as the code is written, that both ends are the same."""
        return self.neg_lo.negated is self.hi or self.hi.negated is self.neg_lo

    def is_empty(self) -> Mask:
        return self.hi.is_nan()


Vectors = TypeVar("Vectors", bound=tuple)


class Mask:
    """WIDTH truth values."""

    __slots__ = ("name", "trace")

    def __init__(self, trace: Trace, name: str) -> None:
        self.trace, self.name = trace, name

    def _logic(self, opcode: str, other: str) -> Mask:
        return Mask(self.trace, self.trace.emit(f"{opcode} {TRUTHS} {self.name}, {other}"))

    def __and__(self, other: Mask) -> Mask:
        return self._logic("and", other.name)

    def __or__(self, other: Mask) -> Mask:
        return self._logic("or", other.name)

    def __xor__(self, other: Mask) -> Mask:
        return self._logic("xor", other.name)

    def __invert__(self) -> Mask:
        return self._logic("xor", _splat("i1 true"))

    def __bool__(self) -> bool:
        raise TypeError("lanes cannot steer Python's control flow: use choose() or patch()")

    def choose(self, yes: Lanes | float, no: Lanes | float) -> Lanes:
        a, b = self.trace.lift(yes), self.trace.lift(no)
        text = f"select {TRUTHS} {self.name}, {DOUBLES} {a.name}, {DOUBLES} {b.name}"
        return Lanes(self.trace, self.trace.emit(text), max(a.limit, b.limit))

    def pick(self, yes: Span, no: Span) -> Span:
        return Span(self.choose(yes.neg_lo, no.neg_lo), self.choose(yes.hi, no.hi))

    def as_bits(self) -> Bits:
        """-1 where true and 0 where false."""
        return Bits(self.trace, self.trace.emit(f"sext {TRUTHS} {self.name} to {INTEGERS}"))

    def packed(self) -> str:
        """The name of a WIDTH-bit integer with one bit a lane."""
        return self.trace.emit(f"bitcast {TRUTHS} {self.name} to i{WIDTH}")

    def branch(self, rare: str, usual: str) -> str:
        """The line that goes to the block `rare` if any lane is true."""
        needed = self.trace.emit(f"icmp ne i{WIDTH} {self.packed()}, 0")
        unlikely = '!prof !{!"branch_weights", i32 1, i32 100}'
        return f"br i1 {needed}, label %{rare}, label %{usual}, {unlikely}"

    def patch(self, rare: Callable[[], Vectors], usual: Vectors) -> Vectors:
        """`rare()` in the true lanes and `usual` in the others; both are tuples of `Lanes`.

        The code of `rare` is skipped when no lane needs it.
        """
        trace = self.trace
        # A vector of i1 that outlives its block is packed into half a register, by two shuffles.
        wide = self.as_bits()
        before, detour, after = trace.block, trace.fresh("rare"), trace.fresh("after")
        trace.lines.append(wide.as_double().sign_bit().branch(detour, after))
        trace.begin(detour)
        chosen = wide.as_double().sign_bit()
        patched = [chosen.choose(a, b) for a, b in zip(rare(), usual, strict=True)]
        trace.lines.append(f"br label %{after}")
        detour = trace.block
        trace.begin(after)
        merged: list[Any] = [
            Lanes(trace, trace.emit(f"phi {DOUBLES} [{a.name}, %{detour}], [{b.name}, %{before}]"))
            for a, b in zip(patched, usual, strict=True)
        ]
        make: Any = getattr(type(usual), "_make", tuple)
        return make(merged)
