"""Expressions as LaTeX. Where that would be too long to read, the result is `None`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from ..engine.fpstate import nearest
from ..ops.algebraic import IntegerPower
from ..ops.exact import Number
from .node import INTERVAL, NUMBER, PI, SUM, VARIABLE, Node, topological
from .printing import ADDITIVE, ATOM, MULTIPLICATIVE, POWER, Piece, bound_text, legible, number_text

MAX_CHARACTERS, MAX_ROWS = 3000, 30

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau upsilon "
    "phi chi psi omega Gamma Delta Theta Lambda Xi Sigma Phi Psi Omega"
)
_GREEK = frozenset(_GREEK_NAMES.split())
_INDEXED = re.compile(
    r"([A-Za-z]+)(?:_?([0-9]+)|[\[(]([0-9]+(?:, ?[0-9]+)*)[\])]|_([A-Za-z0-9]+))?"
)
_ESCAPES = {
    **{character: "\\" + character for character in "$%&#_{} "},
    **{"\\": r"{\backslash}", "^": r"{\hat{\ }}", "~": r"{\sim}"},
}


def name_latex(name: str) -> str:
    """A variable's name. One that is no letter, word or subscripted word is spelt out as text."""
    name = legible(name, 40)
    match = _INDEXED.fullmatch(name)
    if match is None:
        spelt = (
            c if c.isascii() and c.isalnum() else _ESCAPES.get(c, rf"\text{{{c}}}") for c in name
        )
        return rf"\mathtt{{{''.join(spelt)}}}"
    stem, index = match[1], match[2] or match[3] or match[4]
    stem = "\\" + stem if stem in _GREEK else stem if len(stem) == 1 else rf"\mathrm{{{stem}}}"
    return f"{stem}_{{{index}}}" if index else stem


def _decimal(text: str) -> Piece:
    digits, _, exponent = text.replace("inf", r"\infty").partition("e")
    if not exponent:
        return digits, ATOM
    return (
        rf"{digits} \cdot " if digits != "1" else ""
    ) + f"10^{{{int(exponent)}}}", MULTIPLICATIVE


def _number(value: Number) -> Piece:
    if value < 0:
        return "-" + _number(-value)[0], ADDITIVE
    top, _, bottom = number_text(value)[0].partition("/")
    return (rf"\frac{{{top}}}{{{bottom}}}", POWER) if bottom else _decimal(top)


def interval_latex(lo: float, hi: float, digits: int = 17) -> str:
    if lo > hi:
        return r"\emptyset"
    ends = (_decimal(bound_text(end, side, digits))[0] for end, side in ((lo, -1), (hi, 1)))
    return rf"\left[{', '.join(ends)}\right]"


def _binding(piece: Piece, needed: int) -> str:
    return piece[0] if piece[1] >= needed else rf"\left({piece[0]}\right)"


def _times(left: str, right: str) -> str:
    return (
        left + (r" \cdot " if right[0].isdigit() or right.startswith(r"\frac") else r"\,") + right
    )


def _sum(node: Node, args: Sequence[Piece]) -> Piece:
    parts: list[tuple[bool, str]] = []
    for coefficient, arg, piece in zip(node.data[1:], node.args, args, strict=True):
        size, term = abs(coefficient), _binding(piece, MULTIPLICATIVE)
        if size == 1:
            is_bare = coefficient > 0 and arg.op is SUM and not (parts and piece[0][0] == "-")
            term = piece[0] if is_bare else term
        elif isinstance(size, Fraction) and size.numerator == 1 and "/" in number_text(size)[0]:
            term = rf"\frac{{{piece[0]}}}{{{size.denominator}}}"
        else:
            term = _times(_number(size)[0], term)
        parts.append((coefficient < 0, term))
    if constant := node.data[0]:
        first = parts[0][0] and constant > 0
        parts.insert(0 if first else len(parts), (constant < 0, _number(abs(constant))[0]))
    text = "".join(f" {'-' if negative else '+'} {term}" for negative, term in parts)
    return text.removeprefix(" +").strip(), ADDITIVE if len(parts) > 1 or parts[0][
        0
    ] else MULTIPLICATIVE


def _node(node: Node, args: Sequence[Piece]) -> Piece:
    op, texts = node.op, tuple(piece[0] for piece in args)
    if op is VARIABLE or op is PI:
        return r"\pi" if op is PI else name_latex(node.data), ATOM
    if op is NUMBER or op is INTERVAL:
        return _number(node.data) if op is NUMBER else (interval_latex(*node.data[:2]), ATOM)
    if op is SUM:
        return _sum(node, args)
    if op.name == "mul":
        return _times(*(_binding(piece, MULTIPLICATIVE) for piece in args)), MULTIPLICATIVE
    if isinstance(op, IntegerPower) or op.name == "pow":
        exponent = texts[1] if len(args) == 2 else _number(op.exponent)[0]
        return f"{_binding(args[0], ATOM)}^{{{exponent}}}", POWER
    form = op.names.latex or rf"\operatorname{{{op.name}}}"
    if "%s" in form:
        return form % texts, ATOM if form.startswith(r"\left") else POWER
    if op.branches:
        test, yes, no = texts
        rows = rf"{yes} & \text{{if }} {test} \le 0 \\ {no} & \text{{otherwise}}"
        return rf"\begin{{cases}}{rows}\end{{cases}}", ADDITIVE
    return rf"{form}{{\left({', '.join(texts)}\right)}}", POWER


@nearest
def expression(root: Node) -> str | None:
    pieces: dict[Node, Piece] = {}
    for node in topological([root]):
        pieces[node] = _node(node, [pieces[arg] for arg in node.args])
        if len(pieces[node][0]) > MAX_CHARACTERS:
            return None
    return pieces[root][0]


def constraint(given: Any) -> str | None:
    body, lower, upper = (
        "" if e is None else expression(e) for e in (given.expr, given.lower, given.upper)
    )
    if body is None or lower is None or upper is None:
        return None
    below, above = ("<", ">") if given.strict else (r"\le", r"\ge")
    if given.is_equality or not lower:
        return f"{body} {'=' if given.is_equality else below} " + (upper or r"\infty")
    return f"{lower} {below} {body} {below} {upper}" if upper else f"{body} {above} {lower}"


def displayed(*parts: str | None) -> str | None:
    """Parts joined into one formula for Jupyter, or `None` if any is."""
    if None in parts:
        return None
    return rf"$\displaystyle {''.join(map(str, parts))}$"


def function(given: Any) -> str | None:
    """A `Function`, for Jupyter."""
    if not 0 < len(given.exprs) <= MAX_ROWS:
        return None
    names = [name_latex(v.name) for v in (*given.variables[:-1][:6], *given.variables[-1:])]
    listed = ", ".join([*names[:2], r"\ldots", names[-1]] if len(names) > 6 else names)
    across = given._shape[-1] if len(given._shape) > 1 else 1
    rows: list[str | None] = []
    for k, expr in enumerate(given.exprs):
        rows += [" & " if k % across else r" \\ " * bool(k), expression(expr)]
    rows = [r"\begin{pmatrix}", *rows, r"\end{pmatrix}"] if given._shape else rows
    return displayed(listed if len(names) == 1 else rf"\left({listed}\right)", r" \mapsto ", *rows)


@nearest
def problem(given: Any) -> str | None:
    """A `Problem`, for Jupyter."""
    if len(given.constraints) > MAX_ROWS or len(given.variables) > MAX_ROWS:
        return None
    rows = []
    if given.objective is not None:
        rows.append(("maximize" if given.maximizes else "minimize", expression(given.objective)))
    rows += [("" if k else "subject to", constraint(c)) for k, c in enumerate(given.constraints)]
    sides = [
        rf"{name_latex(v.name)} \in {interval_latex(float(side.lo), float(side.hi))}"
        + r" \cap \mathbb{Z}" * (v in set(given.integers))
        for v, side in zip(given.variables, given.bounds, strict=True)
    ]
    rows += [
        ("" if k else "with", r",\quad ".join(sides[k : k + 3])) for k in range(0, len(sides), 3)
    ]
    if given.parameters:
        rows.append(("given", ", ".join(name_latex(p.name) for p in given.parameters[:MAX_ROWS])))
    parts = [
        part for word, row in rows for part in (r" \\ ", rf"\text{{{word}}} & \displaystyle ", row)
    ]
    return displayed(r"\begin{array}{ll}", *parts[1:], r"\end{array}")
