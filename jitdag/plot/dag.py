"""The reduced DAG as an SVG picture, laid out in layers (Sugiyama, Tagawa and Toda, 1981)."""

from __future__ import annotations

import html
import itertools
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..boxes import single_box
from ..engine.fpstate import nearest
from ..errors import InputError
from ..function import Function
from ..graph.dag import Dag
from ..graph.expr import Constraint, Expr, named_variable
from ..graph.node import NUMBER, SUM, VARIABLE
from ..graph.printing import ATOM, legible, node_text, number_text
from ..interval import Interval
from ..interval.text import interval_text
from ..ops.algebraic import IntegerPower
from ..problem import Problem

#: A larger DAG is cut off below the nodes that are nearest to its roots.
MAX_NODES, MAX_EDGES = 100, 300
_CHARACTER, _LINE, _GAP, _RISE = 7.3, 15, 18, 46  # pixels, for 12-pixel monospaced text
_FONTS = "DejaVu Sans Mono, Menlo, Consolas, monospace"
_FILLS = {"variable": "#d7e9f7", "constant": "#eceef1", "root": "#fde7c4", "inner": "#ffffff"}
_SIGNS = {"mul": "\N{MULTIPLICATION SIGN}", "div": "\N{DIVISION SIGN}", "pow": "^"}


class Picture:
    """An SVG document, which Jupyter shows."""

    def __init__(self, svg: str) -> None:
        self.svg = svg

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_text(self.svg, encoding="utf-8")

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        return "<a picture of a DAG: see .svg and .save(path)>"


def _is_multiple(node: Expr) -> bool:
    return node.op is SUM and len(node.args) == 1 and not node.data[0]


def _title(node: Expr) -> str:
    if not node.args:
        return node_text(node, [("", ATOM)])[0]
    if _is_multiple(node):
        return f"{_SIGNS['mul']} {number_text(node.data[1])[0]}"
    if node.op is SUM:
        constant = node.data[0]
        shift = f" {'-' if constant < 0 else '+'} {number_text(abs(constant))[0]}"
        return "\N{N-ARY SUMMATION}" + shift * bool(constant)
    if isinstance(node.op, IntegerPower):
        return f"^{node.op.exponent}"
    return _SIGNS.get(node.op.name, node.op.name)


def _edge_label(node: Expr, position: int) -> str:
    if node.op is SUM:
        coefficient = node.data[position + 1]
        return "" if coefficient == 1 or _is_multiple(node) else number_text(coefficient)[0]
    return "" if len(node.args) == 1 or node.op.commutes else f"#{position + 1}"


def _nearest_to_roots(roots: Sequence[Expr]) -> tuple[set[Expr], list[tuple[Expr, int]]]:
    """The nodes to show, and the edges between them as `(parent, position of the child)`."""
    queue = list(dict.fromkeys(roots))[: MAX_NODES // 4]
    shown = set(queue)
    edges: list[tuple[Expr, int]] = []
    for node in queue:
        for position, child in enumerate(node.args[:MAX_EDGES]):
            if child not in shown and len(shown) < MAX_NODES and len(edges) < MAX_EDGES:
                shown.add(child)
                queue.append(child)
            if child in shown and len(edges) < MAX_EDGES:
                edges.append((node, position))
    return shown, edges


def _places(
    layers: list[list[Any]], links: list[tuple[Any, Any]], width: dict[Any, float]
) -> dict[Any, float]:
    """The middles of the nodes: each moves to the mean of its neighbours, as far as there is room."""
    neighbours = defaultdict(list)
    for a, b in links:
        neighbours[a].append(b)
        neighbours[b].append(a)
    x = {node: 100.0 * (k - len(layer) / 2) for layer in layers for k, node in enumerate(layer)}
    for layer in (layers + layers[::-1]) * 12:
        wish = {
            n: sum(x[m] for m in neighbours[n] or [n]) / max(len(neighbours[n]), 1) for n in layer
        }
        layer.sort(key=wish.__getitem__)
        # Packing from the left and from the right both leave room, and so does their mean.
        packed = []
        for sign, order in ((1, layer), (-1, layer[::-1])):
            edge, places = -float("inf"), {}
            for node in order:
                places[node] = max(sign * wish[node], edge + width[node] / 2)
                edge = places[node] + width[node] / 2 + _GAP
            packed.append(places)
        x.update({node: (packed[0][node] - packed[1][node]) / 2 for node in layer})
    left = min(x[node] - width[node] / 2 for node in x)
    return {node: middle - left + _GAP for node, middle in x.items()}


def _text(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}"{style}>{html.escape(text)}</text>'


def _drawing(
    lines: dict[Expr, list[str]], edges: list[tuple[Expr, int]], roots: set[Expr], note: str
) -> str:
    level: dict[Any, int] = {}
    for node in lines:
        level[node] = 1 + max((level[n.args[k]] for n, k in edges if n is node), default=-1)
    width: dict[Any, float] = {
        n: _CHARACTER * max(map(len, text)) + 16 for n, text in lines.items()
    }
    routes = []
    for number, (parent, position) in enumerate(edges):
        child = parent.args[position]
        # A long edge takes a place of its own in each layer that it crosses.
        bends = {(number, k): k for k in range(level[parent] - 1, level[child], -1)}
        level.update(bends)
        width.update(dict.fromkeys(bends, 0.0))
        routes.append([parent, *bends, child])
    top = max(level.values())
    layers = [[node for node in level if level[node] == k] for k in range(top + 1)]
    x = _places(layers, [pair for route in routes for pair in itertools.pairwise(route)], width)
    heights = [_LINE * max(len(lines.get(n, ())) for n in layer) + 8 for layer in layers]
    y = {
        n: _GAP + sum(heights[k + 1 :]) + _RISE * (top - k) + heights[k] / 2
        for n, k in level.items()
    }
    shapes, labels = [], []
    for (parent, position), route in zip(edges, routes, strict=True):
        path = f"M{x[parent]:.0f} {y[parent]:.0f}"
        for a, b in itertools.pairwise(route):
            start, end = y[a] + heights[level[a]] / 2, y[b] - heights[level[b]] / 2
            middle = (start + end) / 2
            path += (
                f"V{start:.0f}C{x[a]:.0f} {middle:.0f} {x[b]:.0f} {middle:.0f} {x[b]:.0f} {end:.0f}"
            )
            if a is parent and (label := legible(_edge_label(parent, position), 12)):
                half = _CHARACTER * len(label) / 2 + 2
                # Two thirds along the curve, as edges mostly cross in the middle.
                across, down = 0.26 * x[a] + 0.74 * x[b], 0.37 * start + 0.63 * end
                labels += [
                    f'<rect x="{across - half:.0f}" y="{down - 7:.0f}" width="{2 * half:.0f}" '
                    'height="14" fill="#ffffff"/>',
                    _text(across, down + 4, label, ' fill="#b0421f"'),
                ]
        shapes.append(f'<path d="{path}V{y[route[-1]]:.0f}" fill="none" stroke="#7c8490"/>')
    for node, text in lines.items():
        kind = "variable" if node.op is VARIABLE else "constant" if node.is_constant else "inner"
        height = _LINE * len(text) + 8
        corner, fill = y[node] - height / 2, _FILLS["root" if node in roots else kind]
        shapes.append(
            f'<rect x="{x[node] - width[node] / 2:.0f}" y="{corner:.0f}" width="{width[node]:.0f}" '
            f'height="{height}" rx="7" fill="{fill}" stroke="#4a515c"/>'
        )
        for k, line in enumerate(text, 1):
            style = ' font-weight="bold"' if k == 1 else ""
            labels.append(_text(x[node], corner + _LINE * k, line, style))
    wide = max(*(x[node] + width[node] / 2 for node in x), _CHARACTER * len(note)) + _GAP
    high = max(y.values()) + heights[0] / 2 + _GAP + _LINE * bool(note)
    labels += [_text(wide / 2, high - 8, note)] * bool(note)
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{wide:.0f}" height="{high:.0f}" '
            f'viewBox="0 0 {wide:.0f} {high:.0f}" font-family="{_FONTS}" '
            'font-size="12" text-anchor="middle">',
            '<rect width="100%" height="100%" fill="#ffffff"/>',
            *shapes,
            *labels,
            "</svg>",
        ]
    )


def _side_text(constraint: Constraint) -> str:
    blank = Constraint(named_variable("_"), constraint.lower, constraint.upper, constraint.strict)
    return repr(blank).removeprefix("_ ").replace("within(_, ", "within(")


@nearest
def dag(model: Any, box: Any = None, *, contracted: Any = None, digits: int = 4) -> Picture:
    """The DAG of a model, with each node's range over a box.

    Edges show a sum's coefficients, or `#1`, `#2` where the order of arguments matters.

    Parameters
    ----------
    model : Expr, Function or Problem
    box : Interval `(n,)` or array-like `(n, 2)`, optional
        A problem's box is its bounds unless one is given.
    contracted : Contraction, optional
        Of the problem, for one box. The ranges are then the narrowed ones.
    digits : int
        Of each range.

    Returns
    -------
    Picture
        Jupyter shows it. It has the text as `.svg`, and `.save(path)`.

    Examples
    --------
    >>> x = jd.variable("x")
    >>> jd.plot.dag(jd.Function(x * jd.sin(x), [x]), [[0, 1]]).save("dag.svg")
    """
    if isinstance(model, Expr):
        model = Function(model, sorted(Dag([model]).variables, key=lambda v: v.name))
    if not isinstance(model, Function | Problem):
        raise TypeError(
            f"expected an expression, a Function or a Problem, not {type(model).__name__}"
        )
    roots = model._dag.roots
    if not roots:
        raise InputError("there is no expression to draw")
    shown, edges = _nearest_to_roots(roots)
    nodes = [node for node in model._dag.nodes if node in shown]
    lines = {node: [legible(_title(node), 24)] for node in nodes}
    ranges: Sequence[Interval] | Interval = ()
    if contracted is not None:
        single_box(contracted.boxes, len(model.variables), "the contracted box")
        ranges = contracted.range(nodes)
    elif box is not None or (isinstance(model, Problem) and not model.parameters):
        if isinstance(model, Problem):
            model._without_parameters("a drawing with ranges")
        whole = single_box(model.bounds if box is None else box, len(model.variables), "box")  # type: ignore[union-attr]
        ranges = Function(nodes, model.variables).range(whole)
    for node, side in zip(nodes, ranges, strict=False):
        if node.op is not NUMBER:
            lines[node].append(interval_text(float(side.lo), float(side.hi), digits))
    if isinstance(model, Problem):
        roles = [*map(_side_text, model.constraints[:MAX_NODES])]
        goals = [(roots[-1], "maximize" if model.maximizes else "minimize")] * (
            model.objective is not None
        )
        for root, role in [*zip(roots, roles, strict=False), *goals]:
            if root in shown and len(lines[root]) < 5:
                lines[root].append(legible(role, 28))
    total = len(model._dag.nodes)
    is_cut = len(nodes) < total or len(edges) < sum(len(node.args) for node in nodes)
    note = f"cut off: {len(nodes)} of {total:,} nodes, {len(edges)} edges" * is_cut
    return Picture(_drawing(lines, edges, set(roots), note))
