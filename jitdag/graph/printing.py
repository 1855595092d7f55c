"""Expressions as text in Python's syntax."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

from ..engine.fpstate import nearest
from ..ops.algebraic import IntegerPower
from ..ops.exact import Number
from .node import INTERVAL, NUMBER, PI, SUM, VARIABLE, Node, topological

#: How tightly a piece of text binds.
ADDITIVE, MULTIPLICATIVE, POWER, ATOM = range(4)
#: Longer subexpressions print with their middle left out, so that no DAG is ever unfolded.
MAX_CHARACTERS = 2000
Piece = tuple[str, int]


def shortened(text: str, limit: int = 80) -> str:
    return text if len(text) <= limit else f"{text[: limit // 2 - 3]} ... {text[2 - limit // 2 :]}"


def legible(text: str, limit: int) -> str:
    """Text for a picture or a table: short, and with control characters spelt out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in shortened(text, limit))


@nearest
def bound_text(bound: float, side: int, digits: int = 17) -> str:
    """A short decimal at or beyond a lower (`side = -1`) or an upper (`side = 1`) bound.

    With 17 digits or more it is the shortest such one that `float` reads back as the same double.
    """
    if bound - bound != 0.0:
        return repr(float(bound))
    exact, shortest = Decimal.from_float(bound), Decimal(repr(float(bound)))
    if digits < 17 or shortest.compare(exact) == -side:
        for count in (digits,) if digits < 17 else range(len(shortest.as_tuple().digits), 20):
            shortest = Context(count, ROUND_CEILING if side > 0 else ROUND_FLOOR).normalize(exact)
            if float(shortest) == bound:
                break
    return _decimal_text(shortest)


def _decimal_text(value: Decimal) -> str:
    value = Context(prec=60).normalize(value)
    return format(value, "f" if -5 <= value.adjusted() < 16 else "e") if value else "0"


def number_text(value: Number) -> Piece:
    """A double as Python prints it; any other number exactly, if that is short."""
    if value < 0:
        return "-" + number_text(-value)[0], ADDITIVE
    if isinstance(value, float):
        return repr(value), ATOM
    top, bottom = Decimal(value.numerator), Decimal(value.denominator)
    decimal = Context(prec=30).divide(top, bottom)
    if Fraction(decimal) == value:
        return _decimal_text(decimal), ATOM
    if max(top, bottom) < 10**15:
        return f"{top}/{bottom}", MULTIPLICATIVE
    return _decimal_text(Context(prec=17).divide(top, bottom)), ATOM


def _binding(piece: Piece, needed: int) -> str:
    return piece[0] if piece[1] >= needed else f"({piece[0]})"


def _sum_text(node: Node, args: Sequence[Piece]) -> Piece:
    parts: list[tuple[bool, str]] = []
    for coefficient, piece in zip(node.data[1:], args, strict=True):
        size, term = abs(coefficient), _binding(piece, MULTIPLICATIVE)
        if size == 1:
            term = piece[0] if coefficient > 0 and not parts else term
        elif isinstance(size, Fraction) and size.numerator == 1 and number_text(size)[1] != ATOM:
            term = f"{term}/{size.denominator}"
        else:
            term = f"{number_text(size)[0]}*{term}"
        parts.append((coefficient < 0, term))
    if constant := node.data[0]:
        first = parts[0][0] and constant > 0  # 1 - x reads better than -x + 1
        parts.insert(0 if first else len(parts), (constant < 0, number_text(abs(constant))[0]))
    text = "-" * parts[0][0] + parts[0][1]
    text += "".join(f" {'-' if negative else '+'} {term}" for negative, term in parts[1:])
    return text, MULTIPLICATIVE if len(parts) == 1 and not parts[0][0] else ADDITIVE


def node_text(node: Node, args: Sequence[Piece]) -> Piece:
    """One node, given the text of its arguments."""
    op = node.op
    if op is VARIABLE or op is PI:
        return node.data or "pi", ATOM
    if op is NUMBER:
        return number_text(node.data)
    if op is INTERVAL:
        return f"const({bound_text(node.data[0], -1)}, {bound_text(node.data[1], 1)})", ATOM
    if op is SUM:
        return _sum_text(node, args)
    if op.name in ("mul", "div"):
        sign = "*" if op.name == "mul" else "/"
        return _binding(args[0], MULTIPLICATIVE) + sign + _binding(args[1], POWER), MULTIPLICATIVE
    if isinstance(op, IntegerPower) or op.name == "pow":
        exponent = args[1] if len(args) == 2 else number_text(op.exponent)
        return f"{_binding(args[0], ATOM)}**{_binding(exponent, ATOM)}", POWER
    texts = [piece[0] for piece in args]
    if op.branches:
        texts[0] += " <= 0"
    return f"{op.name}({', '.join(texts)})", ATOM


@nearest
def text(root: Node) -> str:
    pieces: dict[Node, Piece] = {}
    nodes = topological([root])
    last_use = {arg: node for node in nodes for arg in node.args}
    for node in nodes:
        written, binding = node_text(node, [pieces[arg] for arg in node.args])
        pieces[node] = shortened(written, MAX_CHARACTERS), binding
        for arg in node.args:
            if last_use[arg] is node:
                pieces.pop(arg, None)
    return pieces[root][0]


@nearest
def code_list(nodes: Sequence[Node], results: Mapping[str, Any]) -> str:
    """One line for each inner node (Kearfott's code list), then one for each named result."""
    taken = {node.data for node in nodes if node.op is VARIABLE}
    stem = "t"
    while any(name.startswith(stem) and name[len(stem) :].isdigit() for name in taken):
        stem += "_"
    pieces: dict[Node, Piece] = {}
    lines: list[str] = []
    for node in nodes:
        pieces[node] = node_text(node, [pieces[arg] for arg in node.args])
        if node.args:
            name = f"{stem}{len(lines) + 1}"
            lines.append(f"{name} = {pieces[node][0]}")
            pieces[node] = name, ATOM
    return "\n".join(lines + [f"{label} = {pieces[node][0]}" for label, node in results.items()])
