"""A DAG with dense sums, such as a neural network, as layers of like nodes joined by matrices."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..calculus.programs import Programs
from ..calculus.tightening import edge_count
from ..graph.evaluate import enclosure
from ..graph.expr import Expr, linear
from ..graph.node import SUM, VARIABLE

#: Matrix products beat rows from this many edges a node, and edges a layer, which costs a fixed time.
_EDGES_A_NODE, _EDGES_A_LAYER = 4, 32
#: An entry of a matrix costs far less than a row does, so this many an edge may be zeros.
_ENTRIES_AN_EDGE = 64


@dataclass
class Link:
    """The edges from one layer down to another."""

    source: int
    #: `(nodes, nodes of the source)`: a sum's coefficients, or else a 1 for each node's argument.
    #: `None` stands for the identity.
    matrix: np.ndarray | None
    #: For an operation: which argument this is, and its place in the source for each node.
    position: int = 0
    places: Any = None


@dataclass
class Layer:
    """Variables, sums, or uses of one operation. None of its nodes depends on another."""

    op: Any
    nodes: list[Expr] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    #: `(2, nodes, k)`: the ends of each sum's constant part, or of an operation's constant arguments.
    constants: np.ndarray = field(default_factory=lambda: np.empty((2, 0, 0)))


class Layers:
    """The layers, children first. The first is the variables in their order."""

    def __init__(self, programs: Programs) -> None:
        self.layers = [Layer(VARIABLE, list(programs.variables))]
        self._layer = dict.fromkeys(programs.variables, 0)
        self._place = {variable: k for k, variable in enumerate(programs.variables)}
        by_kind: dict[tuple[Any, ...], int] = {}
        for node in programs.dag.nodes:
            if node.args and not node.is_constant:
                below = map(self._layer.get, node.args)
                kind = (node.op, frozenset(below) - {None} if node.op is SUM else tuple(below))
                if kind not in by_kind:
                    by_kind[kind] = len(self.layers)
                    self.layers.append(Layer(node.op))
                nodes = self.layers[by_kind[kind]].nodes
                self._layer[node], self._place[node] = by_kind[kind], len(nodes)
                nodes.append(node)
        self._sources = {k: kind[1] for kind, k in by_kind.items()}
        self.roots = programs.dag.roots
        self.edges = edge_count(programs.dag.nodes)

    def where(self, node: Expr) -> tuple[int, int] | None:
        """The layer of a node and its place there; `None` for a constant."""
        return None if node.is_constant else (self._layer[node], self._place[node])

    def is_dense(self) -> bool:
        sizes = [len(layer.nodes) for layer in self.layers]
        entries = sum(
            sizes[k] * sizes[j]
            for k, below in self._sources.items()
            for j in below
            if j is not None
        )
        # There are no entries if all the sums are constant.
        return (
            _EDGES_A_LAYER * len(sizes) <= self.edges
            and 0 < entries <= _ENTRIES_AN_EDGE * self.edges
        )

    def link(self) -> None:
        for k, below in self._sources.items():
            if self.layers[k].op is SUM:
                self._link_sums(self.layers[k], sorted(below))
            else:
                self._link_operations(self.layers[k], below)

    def _link_sums(self, layer: Layer, sources: list[int]) -> None:
        columns = [node for k in sources for node in self.layers[k].nodes]
        column = {node: k for k, node in enumerate(columns)}
        matrix = np.zeros((len(layer.nodes), len(columns)))
        layer.constants = np.empty((2, len(layer.nodes), 1))
        for row, node in enumerate(layer.nodes):
            places: list[Any] = list(map(column.get, node.args))
            (constant, *weights), fixed = node.data, []
            if None in places:
                fixed = [(c, arg) for c, arg in node.terms() if arg.is_constant]
                weights = [c for c, arg in node.terms() if not arg.is_constant]
                places = [place for place in places if place is not None]
            if len(set(places)) < len(places):
                raise ArithmeticError("like terms were not collected")
            matrix[row, places] = weights  # rounded, which the sweep allows for
            layer.constants[:, row, 0] = enclosure(linear(fixed, constant))
        cuts = np.cumsum([len(self.layers[k].nodes) for k in sources])[:-1]
        blocks = map(np.ascontiguousarray, np.split(matrix, cuts, axis=1))
        layer.links = [Link(*pair) for pair in zip(sources, blocks, strict=True)]

    def _link_operations(self, layer: Layer, sources: tuple[int | None, ...]) -> None:
        layer.constants = np.zeros((2, len(layer.nodes), len(sources)))
        for position, source in enumerate(sources):
            args = [node.args[position] for node in layer.nodes]
            if source is None:
                layer.constants[:, :, position] = np.transpose([enclosure(arg) for arg in args])
                continue
            places, width = [self._place[arg] for arg in args], len(self.layers[source].nodes)
            matrix = None
            if places != list(range(width)):
                matrix = np.zeros((len(args), width))
                matrix[range(len(args)), places] = 1.0
            layer.links.append(Link(source, matrix, position, np.array(places)))


_known: weakref.WeakKeyDictionary[Programs, Layers | None] = weakref.WeakKeyDictionary()


def has_long_sums(nodes: Sequence[Expr]) -> bool:
    return edge_count(nodes) >= _EDGES_A_NODE * len(nodes)


def _dense_layers(programs: Programs) -> Layers | None:
    if not has_long_sums(programs.dag.nodes):
        return None
    layers = Layers(programs)
    if not layers.is_dense():
        return None
    try:
        layers.link()
    except ArithmeticError:  # coefficients far beyond the doubles
        return None
    return layers


def layers_of(programs: Programs) -> Layers | None:
    """The DAG as layers, if it is dense enough for that to pay."""
    if programs not in _known:
        _known[programs] = _dense_layers(programs)
    return _known[programs]
