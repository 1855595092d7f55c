"""A DAG in Graphviz's DOT language."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..graph import printing
from ..graph.expr import Expr
from ..graph.node import SUM, VARIABLE
from ..ops.algebraic import IntegerPower

_SIGNS = {"mul": "*", "div": "/"}
# Graphviz reads backslash codes and HTML entities inside quotes.
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "&": "&amp;"})


def _label(text: str) -> str:
    return f'label="{text.translate(_ESCAPES)}"'


def _node_text(node: Expr) -> str:
    if not node.args:
        return printing.node_text(node, ())[0]
    if node.op is SUM:
        constant = node.data[0]
        return (
            f"sum {'-+'[constant > 0]} {printing.number_text(abs(constant))[0]}"
            if constant
            else "sum"
        )
    if isinstance(node.op, IntegerPower):
        return f"^{node.op.exponent}"
    return _SIGNS.get(node.op.name, node.op.name)


def _edge_texts(node: Expr) -> list[str]:
    """A sum's coefficients, or the positions of arguments whose order matters."""
    if node.op is SUM:
        return ["" if weight == 1 else printing.number_text(weight)[0] for weight in node.data[1:]]
    is_ordered = len(node.args) > 1 and not node.op.commutes
    return [f"#{k + 1}" if is_ordered else "" for k in range(len(node.args))]


def dot_lines(nodes: Sequence[Expr], results: Sequence[tuple[str, Expr]]) -> Iterator[str]:
    """Nodes, children first, and a caption for each of the results."""
    number = {node: k for k, node in enumerate(nodes)}
    yield "digraph model {"
    yield "  rankdir=BT;"
    for node, k in number.items():
        shape = "box" if node.op is VARIABLE else "ellipse" if node.args else "plaintext"
        yield f"  n{k} [{_label(_node_text(node))}, shape={shape}];"
        for arg, text in zip(node.args, _edge_texts(node), strict=True):
            yield f"  n{number[arg]} -> n{k}" + (f" [{_label(text)}];" if text else ";")
    for k, (caption, node) in enumerate(results):
        yield f"  r{k} [{_label(caption)}, shape=note];"
        yield f"  n{number[node]} -> r{k};"
    yield "}"
