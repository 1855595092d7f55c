"""Native code that transposes boxes into a tile's slots, and results out of them."""

import functools
import math

from . import cache, native
from .instruction import load_operand, read_edge
from .lanes import DOUBLES, Lanes, Mask, Span, Trace
from .target import END_BYTES, LANE_BYTES, WIDTH

#: The longest rows that `load_packed` takes.
MOST_PACKED = 4
_LOAD = (
    "i64 @{name}(ptr %slots, i64 %slot_bytes, i64 %count, i64 %columns, ptr %lo, i64 %lo_row, "
    "i64 %lo_column, ptr %hi, i64 %hi_row, i64 %hi_column) nounwind"
)
_STORE = "i64 @{name}(i64 %work, ptr %edges, i64 %count, ptr %lo, ptr %hi, i64 %row) nounwind"


def _shuffle(trace: Trace, size: int, a: str, b: str, order: list[int]) -> str:
    kind, picks = f"<{size} x double>", ", ".join(f"i32 {k}" for k in order)
    return trace.emit(f"shufflevector {kind} {a}, {kind} {b}, <{len(order)} x i32> <{picks}>")


def one_column(trace: Trace, pointers: list[str]) -> list[Lanes]:
    vector = "poison"
    for lane, pointer in enumerate(pointers):
        number = trace.emit(f"load double, ptr {pointer}, align 1")
        vector = trace.emit(f"insertelement {DOUBLES} {vector}, double {number}, i32 {lane}")
    return [Lanes(trace, vector)]


def two_columns(trace: Trace, pointers: list[str]) -> list[Lanes]:
    """Adjacent columns take half the loads: join the even and the odd rows, then interleave."""
    halves = []
    for rows in (pointers[::2], pointers[1::2]):
        parts, size = [trace.emit(f"load <2 x double>, ptr {row}, align 1") for row in rows], 2
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [_shuffle(trace, size, a, b, list(range(2 * size))) for a, b in pairs]
            size *= 2
        halves.append(parts[0])
    evens = [k - k % 2 + WIDTH * (k % 2) for k in range(WIDTH)]
    orders = [[k + column for k in evens] for column in (0, 1)]
    return [Lanes(trace, _shuffle(trace, WIDTH, halves[0], halves[1], order)) for order in orders]


def _new_flag(trace: Trace) -> str:
    """A pointer to an integer that starts as 0."""
    flag = trace.emit("alloca i64")
    trace.lines.append(f"store i64 0, ptr {flag}")
    return flag


def _checked_spans(saw_empty: str, los: list[Lanes], his: list[Lanes]) -> list[Span]:
    """Intervals from their bounds. What is no interval becomes empty, and sets the flag."""
    ends = [end for lo, hi in zip(los, his, strict=True) for end in (-lo, hi)]
    widths = [hi - lo for lo, hi in zip(los, his, strict=True)]

    def with_empties() -> tuple[Lanes, ...]:
        los[0].trace.lines.append(f"store i64 1, ptr {saw_empty}")
        return tuple((widths[k // 2] >= 0.0).choose(end, math.nan) for k, end in enumerate(ends))

    checked = functools.reduce(Mask.__or__, [width.not_at_least(0.0) for width in widths]).patch(
        with_empties, tuple(ends)
    )
    return list(map(Span, checked[::2], checked[1::2]))


def _store_spans(spans: list[Span], place: str) -> None:
    """Store a vector of intervals in each of some consecutive slots."""
    trace = spans[0].hi.trace
    for span in spans:
        trace.store(span.neg_lo, place)
        trace.store(span.hi, trace.offset(place, END_BYTES))
        place = trace.offset(place, "%slot_bytes")


def _write_load(name: str, columns_at_once: int) -> tuple[str, Trace]:
    """Load columns into consecutive slots. What is no interval loads as empty, and returns 1."""
    trace = Trace()
    saw_empty = _new_flag(trace)
    last = trace.emit("sub i64 %count, 1")
    gather = two_columns if columns_at_once == 2 else one_column

    def transpose(first: str, stop: str, clamp: bool) -> None:
        with trace.loop("0", "%columns", columns_at_once) as column:
            bases = {
                end: trace.offset(f"%{end}", trace.emit(f"mul i64 {column}, %{end}_column"))
                for end in ("lo", "hi")
            }
            slot = trace.offset("%slots", trace.emit(f"mul i64 {column}, %slot_bytes"))
            with trace.loop(first, stop, WIDTH) as row:
                rows = [trace.emit(f"add i64 {row}, {lane}") for lane in range(WIDTH)]
                if clamp:  # the spare lanes of the last vector repeat the last box
                    rows = [
                        trace.call("i64", "llvm.smin.i64", ("i64", r), ("i64", last)) for r in rows
                    ]
                los, his = (
                    gather(
                        trace,
                        [trace.offset(base, trace.emit(f"mul i64 {r}, %{end}_row")) for r in rows],
                    )
                    for end, base in bases.items()
                )
                place = trace.offset(slot, trace.emit(f"mul i64 {row}, {LANE_BYTES}"))
                _store_spans(_checked_spans(saw_empty, los, his), place)

    whole = trace.emit(f"and i64 %count, {-WIDTH}")
    transpose("0", whole, clamp=False)
    transpose(whole, "%count", clamp=True)
    trace.lines.append(f"ret i64 {trace.emit(f'load i64, ptr {saw_empty}')}")
    return _LOAD.format(name=name), trace


def _write_load_packed() -> tuple[str, Trace]:
    """The same for whole vectors of short rows that follow each other, which load as one piece."""
    trace = Trace()
    saw_empty = _new_flag(trace)

    for n in range(1, MOST_PACKED + 1):
        stop = trace.emit(
            f"select i1 {trace.emit(f'icmp eq i64 %columns, {n}')}, i64 %count, i64 0"
        )
        with trace.loop("0", stop, WIDTH) as row:
            offset = trace.emit(f"mul i64 {row}, {8 * n}")
            lows, highs = (
                trace.emit(
                    f"load <{WIDTH * n} x double>, ptr {trace.offset(base, offset)}, align 1"
                )
                for base in ("%lo", "%hi")
            )
            orders = [list(range(column, WIDTH * n, n)) for column in range(n)]
            los, his = (
                [Lanes(trace, _shuffle(trace, WIDTH * n, x, x, order)) for order in orders]
                for x in (lows, highs)
            )
            place = trace.offset("%slots", trace.emit(f"mul i64 {row}, {LANE_BYTES}"))
            _store_spans(_checked_spans(saw_empty, los, his), place)
    trace.lines.append(f"ret i64 {trace.emit(f'load i64, ptr {saw_empty}')}")
    return _LOAD.format(name="load_packed"), trace


def public_ends(span: Span) -> dict[str, Lanes]:
    """The bounds by their array, with empty as `(inf, -inf)` and no negative zero."""
    neg_lo, hi = span if span.is_finite else (end.max(-math.inf) for end in span)
    return {"%lo": hi.constant(0.0).in_any_mode("fsub", neg_lo), "%hi": hi.in_any_mode("fadd", 0.0)}


def store_columns(columns: list[Lanes], places: list[str]) -> None:
    """Store one column, or two adjacent ones, given a pointer for each lane."""
    trace, kind = columns[0].trace, f"<{len(columns)} x double>"
    for lane, place in enumerate(places):
        order = [lane, WIDTH + lane][: len(columns)]
        row = _shuffle(trace, WIDTH, columns[0].name, columns[-1].name, order)
        trace.lines.append(f"store {kind} {row}, ptr {place}, align 8")


def _write_store_rows() -> tuple[str, Trace]:
    """Store all outputs, two or more, for whole vectors of boxes, in the order of the memory."""
    trace = Trace()
    columns = trace.emit("lshr i64 %row, 3")
    last_pair = trace.emit(f"sub i64 {columns}, 2")
    with trace.loop("0", "%count", WIDTH) as first:
        position = trace.emit(f"mul i64 {first}, {LANE_BYTES}")
        starts = [
            trace.emit(f"mul i64 {trace.emit(f'add i64 {first}, {k}')}, %row") for k in range(WIDTH)
        ]
        with trace.loop("0", columns, 2) as pair:
            column = trace.call("i64", "llvm.smin.i64", ("i64", pair), ("i64", last_pair))
            edges = trace.offset("%edges", trace.emit(f"mul i64 {column}, 16"))
            left, right = (
                public_ends(load_operand(trace, read_edge(trace, k, edges), position))
                for k in (0, 16)
            )
            for base in left:
                corner = trace.offset(base, trace.emit(f"mul i64 {column}, 8"))
                store_columns([left[base], right[base]], [trace.offset(corner, k) for k in starts])
    trace.lines.append("ret i64 0")
    return _STORE.format(name="store_rows"), trace


def _write_store(name: str, contiguous: bool) -> tuple[str, Trace]:
    """Store one operand as a column."""
    trace = Trace()
    edge, last = read_edge(trace, 0), trace.emit("sub i64 %count, 1")

    def store(first: str, stop: str, tail: bool) -> None:
        with trace.loop(first, stop, WIDTH) as row:
            span = load_operand(trace, edge, trace.emit(f"mul i64 {row}, {LANE_BYTES}"))
            for base, end in public_ends(span).items():
                if contiguous and not tail:
                    trace.store(end, trace.offset(base, trace.emit(f"mul i64 {row}, 8")))
                    continue
                # Downwards, so that the spare lanes, sent to the last row, are overwritten.
                for lane in reversed(range(WIDTH)):
                    index = trace.emit(f"add i64 {row}, {lane}")
                    if tail:
                        index = trace.call("i64", "llvm.smin.i64", ("i64", index), ("i64", last))
                    place = trace.offset(base, trace.emit(f"mul i64 {index}, %row"))
                    number = trace.emit(f"extractelement {DOUBLES} {end.name}, i32 {lane}")
                    trace.lines.append(f"store double {number}, ptr {place}")

    whole = trace.emit(f"and i64 %count, {-WIDTH}")
    store("0", whole, tail=False)
    store(whole, "%count", tail=True)
    trace.lines.append("ret i64 0")
    return _STORE.format(name=name), trace


def module_text() -> str:
    loads = [_write_load("load_single", 1), _write_load("load_pairs", 2), _write_load_packed()]
    stores = [_write_store("store_strided", False), _write_store("store_contiguous", True)]
    return native.module_text([*loads, *stores, _write_store_rows()])


def addresses() -> dict[str, int]:
    module = native.cached(cache.entry_name("transfer"), lambda: native.machine_code(module_text()))
    names = (
        "load_single",
        "load_pairs",
        "load_packed",
        "store_strided",
        "store_contiguous",
        "store_rows",
    )
    return {name: module.address(name) for name in names}
