"""The backward recursion of `recursive.py` on dense layers, by matrix products in floats.

No rounding is directed. Let each node `h` have lines `h in rest + sum(s * argument)`, and let `A[h]`
be the float that the sweep ends with as its weight. Then exactly

    root = sum(A[x] * x) + sum(A[h] * (h - sum(s * argument))) - sum(error[p] * p)

over variables `x`, inner nodes `h` and all nodes `p`, where `error[p]` is what rounding did to
`A[p] = sum(A[h] * s)`. In any order of summation and any rounding mode, a sum of `N` products errs by at
most `gamma = N * 2**-52`, to first order, times the sum of their sizes (Higham, 2002). So
node `h` is to blame for at most `abs(A[h]) * gamma * (abs(rest) + sum(abs(s) * abs(argument)))`, the sum
that makes the constant included. Its `rest` is widened by twice that margin beforehand, and the sweep
then needs no care. The factor two pays for the higher orders, for rounding the margin itself and for
coefficients that are no doubles. Overflow is ruled out, and underflow is paid for, by `_HUGE`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..boxes import Batch, batch_shape, check_output_size, rows
from ..calculus.instructions import some_double
from ..calculus.programs import Programs
from ..engine.sweep import Sweep
from ..engine.work import CALL, ENTRY, charge
from ..graph.evaluate import enclosure
from ..graph.expr import Expr, named_variable, unknown_between
from ..graph.node import SUM
from ..interval import Interval, trusted
from ..ops.operation import Operation
from ..ops.value import Writer
from .layers import Layer, Layers, layers_of
from .lines import KINK_RULES, LONGER_FACE, KinkRule, has_kink, line

#: No bound is taken from a range, coefficient or weight past this. Then nothing overflows, and up to
#: 2**100 underflows, each at worst a flush to zero that is multiplied by two such numbers, stay below
#: `_UNDERFLOW`.
_HUGE, _UNDERFLOW = 2.0**200, 2.0**-500
#: Weights that are held at once, for a slice of the batch: they should stay in the second cache.
_SLICE_ENTRIES = 1 << 16
#: A weight costs about this many steps of NumPy, its share of the matrix products included.
_STEPS = 2
#: One sweep in rows is quick to write below this many edges, and it keeps exact coefficients exact.
_LEAST_EDGES = {"tightened": 0, "recursive": 4000, "thin": 4000}

#: Lower and upper ends, `(2, boxes, nodes)`.
Ends = np.ndarray
#: The lower and the upper estimators, each `(..., 1 + n)`: the constant, and then the slopes.
Sides = tuple[np.ndarray, np.ndarray]
Estimators = Callable[[Batch, np.ndarray], Sides]


class _Lines(NamedTuple):
    """Of one layer: the ends of `rest`, and for each link of an operation the slopes at those ends."""

    rest: Ends
    slopes: list[np.ndarray]


@functools.cache
def _range_sweep(op: Operation) -> Sweep:
    writer = Writer(op.arity)
    return writer.sweep([op.range(*writer.inputs[0])])


@functools.cache
def _line_sweep(op: Operation, moving: tuple[int, ...], two_sided: bool, rule: KinkRule) -> Sweep:
    """From ranges and centres of the arguments to `rest` and float slopes, below and then above."""
    writer = Writer(op.arity, op.arity)
    args = tuple(
        named_variable(f"argument {k}") if k in moving else unknown_between(-1.0, 1.0)
        for k in range(op.arity)
    )
    node, outputs = Expr.interned(op, args), []
    values, centres = (
        dict(zip((*args, node), (*x, op.range(*x)), strict=True)) for x in writer.inputs
    )
    for sign in (0, 0) if two_sided else (1, -1):
        rest, slopes = line(node, values, centres, sign, rule)
        chosen = {k: some_double(slopes.get(k, writer.zero)) for k in moving}
        for k, slope in slopes.items():
            rest += (slope - chosen.get(k, writer.zero)) * values[args[k]]
        outputs += [rest, *chosen.values()]
    return writer.sweep(outputs)


def _size(ends: np.ndarray) -> np.ndarray:
    """The magnitude; NaN, which spoils all that it meets, if that is too large or there is none."""
    size = np.abs(ends).max(axis=0)
    return np.where(size <= _HUGE, size, np.nan)


def _outward(ends: Ends) -> Ends:
    """With room for underflow, and infinite where an end is NaN."""
    lo, hi = np.fmax(ends[0] - _UNDERFLOW, -np.inf), np.fmin(ends[1] + _UNDERFLOW, np.inf)
    return np.stack([np.nextafter(lo, -np.inf), np.nextafter(hi, np.inf)])


def _times(weights: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """As one product for the whole batch."""
    return (weights.reshape(-1, len(matrix)) @ matrix).reshape(*weights.shape[:-1], -1)


class _Pass:
    """The ranges and lines of all layers over some boxes."""

    def __init__(
        self, layers: Layers, box: Ends, centre: np.ndarray, method: str, with_natural: bool = True
    ) -> None:
        self._layers, self._two_sided = layers, method == "thin"
        #: Whether the natural range of an inner node was the narrower at some end.
        self.natural_won = False
        # A node has at most three arguments, so no sum has more terms than this.
        terms = 3 * sum(len(layer.nodes) for layer in layers.layers) + 8
        self._twice_gamma = terms * 2.0**-51
        self._centres = [np.stack([centre, centre])]
        self.ranges, self._sizes = [box], [_size(box)]
        self.lines = [self._widened(box, 0.0, [])]
        for k, layer in enumerate(layers.layers[1:], 1):
            if layer.op is SUM:
                self._add_sums(layer)
            else:
                self._centres.append(self._apply(layer, self._centres))
                self.ranges.append(self._apply(layer, self.ranges))
                self.lines.append(
                    self._lines_of(layer, LONGER_FACE if method == "tightened" else None)
                )
            if method == "tightened" and layer.op is SUM and layer.links[-1].source:
                found = self.range_of(k, np.arange(len(layer.nodes)))
                self.ranges[k] = _meet(self.ranges[k], found) if with_natural else found
                self.natural_won |= k < len(layers.layers) - 1 and (self.ranges[k] != found).any()
            self._sizes.append(_size(self.ranges[k]))

    def _widened(self, rest: Ends, reach: Any, slopes: list[np.ndarray]) -> _Lines:
        margin = self._twice_gamma * (_size(rest) + reach)
        return _Lines(np.stack([rest[0] - margin, rest[1] + margin]), slopes)

    def _add_sums(self, layer: Layer) -> None:
        rest = layer.constants[:, None, :, 0]
        reach: Any = 0.0
        moved: Any = 0.0
        centre = rest[0]
        for link in layer.links:
            assert link.matrix is not None
            sizes, x = _size(link.matrix[None]).T, self.ranges[link.source]
            reach = reach + self._sizes[link.source] @ sizes
            moved = moved + _times(x, link.matrix.clip(min=0.0).T)
            moved = moved + _times(x[::-1], link.matrix.clip(max=0.0).T)
            centre = centre + self._centres[link.source][0] @ link.matrix.T
        self.lines.append(self._widened(rest, reach, []))
        self.ranges.append(_outward(self.lines[-1].rest + moved))
        self._centres.append(np.stack([centre, centre]))

    @staticmethod
    def _arguments(layer: Layer, ranges: list[Ends]) -> tuple[np.ndarray, np.ndarray]:
        """A row of arguments for each node of each box."""
        args = np.repeat(layer.constants[:, None], ranges[0].shape[1], axis=1)
        for link in layer.links:
            args[..., link.position] = ranges[link.source][..., link.places]
        lo, hi = args.reshape(2, -1, args.shape[-1])
        return lo, hi

    def _apply(self, layer: Layer, ranges: list[Ends]) -> Ends:
        found = _range_sweep(layer.op)(self._arguments(layer, ranges))
        return found.reshape(2, -1, len(layer.nodes))

    def _lines_of(self, layer: Layer, rule: KinkRule) -> _Lines:
        moving = tuple(link.position for link in layer.links)
        sweep = _line_sweep(layer.op, moving, self._two_sided, rule)
        found = sweep(self._arguments(layer, self.ranges), self._arguments(layer, self._centres))
        found = found.reshape(2, -1, len(layer.nodes), 2, 1 + len(moving))
        rest, *slopes = np.moveaxis(np.stack([found[0, :, :, 0], found[1, :, :, 1]]), -1, 0).copy()
        pairs = zip(slopes, layer.links, strict=True)
        reach = sum(_size(s) * self._sizes[link.source][:, link.places] for s, link in pairs)
        return self._widened(rest, reach, slopes)

    def use(self, rule: KinkRule) -> None:
        for k, layer in enumerate(self._layers.layers):
            if has_kink(layer.op):
                self.lines[k] = self._lines_of(layer, rule)

    def _backward(self, top: int, start: np.ndarray, last: Ends) -> tuple[Ends, np.ndarray]:
        """Constants and the variables' weights, for weights `(targets, nodes)` of one layer.

        The variables are taken to be in `last`. Upper ends hold only if the lines are two-sided.
        """
        waiting = {top: start[None]}
        constant: Any = 0.0
        for k in range(top, -1, -1):
            if k not in waiting:
                continue
            weights = waiting.pop(k)
            charge(CALL + _STEPS * ENTRY * weights.size)
            rest, slopes = self.lines[k] if k else (last, [])
            plus, minus = np.maximum(weights, 0.0), np.minimum(weights, 0.0)
            ends = rest.transpose(1, 2, 0)
            constant = constant + plus @ ends + minus @ ends[..., ::-1].copy()
            if not (plus.max() <= _HUGE and minus.min() >= -_HUGE):
                constant = constant + 0.0 * _size(np.moveaxis(weights, -1, 0))[..., None]
            for j, link in enumerate(self._layers.layers[k].links):
                # Of each two products one is zero, so only one is rounded.
                share = plus * slopes[j][0, :, None] if slopes else weights
                if slopes:
                    share += minus * slopes[j][1, :, None]
                if link.matrix is not None:
                    share = _times(share, link.matrix)
                waiting[link.source] = (
                    share + waiting[link.source] if link.source in waiting else share
                )
        return _outward(np.moveaxis(constant, -1, 0)), weights

    def _both_sides(self, k: int, places: np.ndarray, last: Ends) -> tuple[Ends, np.ndarray]:
        """The constants and weights of the estimators below and above some nodes of a layer."""
        count = len(places)
        start = np.zeros((count, len(self._layers.layers[k].nodes)))
        start[np.arange(count), places] = 1.0
        if self._two_sided:
            constant, weights = self._backward(k, start, last)
            return constant, np.stack([weights, weights])
        (least, _), weights = self._backward(k, np.vstack([start, -start]), last)
        return (
            np.stack([least[:, :count], -least[:, count:]]),
            np.stack([weights[:, :count], -weights[:, count:]]),
        )

    def range_of(self, k: int, places: np.ndarray) -> Ends:
        return self._both_sides(k, places, self.lines[0].rest)[0]

    def estimators_of(self, k: int, places: np.ndarray) -> np.ndarray:
        """`(2, boxes, nodes, 1 + n)`: the constant and the slopes in `x - centre`."""
        constant, weights = self._both_sides(k, places, self._widened(self._centres[0], 0, []).rest)
        weights = np.broadcast_to(weights, (*constant.shape, weights.shape[-1]))
        return np.concatenate([constant[..., None], weights + 0.0], axis=-1)


def _meet(ends: Ends, other: Ends) -> Ends:
    return np.stack([np.maximum(ends[0], other[0]), np.minimum(ends[1], other[1])])


class DenseBounds:
    """Linear bounds on the roots of a layered DAG, by one of the recursive methods."""

    def __init__(self, layers: Layers, method: str) -> None:
        self._layers, self._method = layers, method
        self._count = len(layers.roots)
        pairs: dict[int, list[tuple[int, int]]] = {}
        for index, root in enumerate(layers.roots):
            if where := layers.where(root):
                pairs.setdefault(where[0], []).append((index, where[1]))
        #: By layer: which roots are in it, and at which places.
        self._roots = {k: tuple(np.transpose(listed)) for k, listed in pairs.items()}

    def _slices(self, count: int) -> Iterator[slice]:
        sizes = [len(layer.nodes) for layer in self._layers.layers]
        targets = max(sizes[1:]) if self._method == "tightened" else self._count
        step = 1 + _SLICE_ENTRIES // (2 * targets * max(sizes))
        return (slice(start, start + step) for start in range(0, count, step))

    def _states(self, box: Ends, centre: np.ndarray) -> Iterator[_Pass]:
        """Each set of lines that `ranges.linear` tries."""
        yield (state := _Pass(self._layers, box, centre, "tightened"))
        if any(has_kink(layer.op) for layer in self._layers.layers):
            for rule in KINK_RULES[1:]:
                state.use(rule)
                yield state
            if state.natural_won:
                yield _Pass(self._layers, box, centre, "tightened", with_natural=False)

    @np.errstate(all="ignore")
    def cut(self, found: Interval, boxes: Batch, centre: np.ndarray) -> Interval:
        """Ranges of the roots over the boxes, narrowed by the linear bounds."""
        box, centre = _flat(boxes, centre)
        ends = np.stack([found._lo, found._hi]).reshape(2, len(centre), self._count)
        for part in self._slices(len(centre)):
            for state in self._states(box[:, part], centre[part]):
                for k, (indices, places) in self._roots.items():
                    best = _meet(state.ranges[k][..., places], state.range_of(k, places))
                    ends[:, part, indices] = _meet(ends[:, part, indices], best)
        ends[:, ends[0] > ends[1]] = [[np.inf], [-np.inf]]
        ends = ends.reshape(2, *found.shape)
        return trusted(ends[0, ...], ends[1, ...])

    @np.errstate(all="ignore")
    def estimators(
        self, boxes: Batch, centre: np.ndarray, shape: tuple[int, ...], otherwise: Estimators
    ) -> Sides:
        """For roots of the given shape. Boxes on which a bound is missing are left to `otherwise`."""
        boxes.checked()
        size = 1 + centre.shape[-1]
        batch = batch_shape(boxes, Batch(centre, centre, "center"))
        check_output_size(math.prod(batch) * self._count * size, "the result")
        box, centre = _flat(boxes, centre)
        found = np.zeros((2, len(centre), self._count, size))
        for index, root in enumerate(self._layers.roots):
            if root.is_constant:
                found[:, :, index, 0] = np.array(enclosure(root))[:, None]
        for part in self._slices(len(centre)):
            state = _Pass(self._layers, box[:, part], centre[part], self._method)
            for k, (indices, places) in self._roots.items():
                found[:, part, indices] = state.estimators_of(k, places)
        missing = ~np.isfinite(found[..., 0]).all(axis=(0, 2))
        if missing.any():
            lo, hi = box[:, missing]
            sides = otherwise(Batch(lo, hi, boxes.what), centre[missing])
            found[:, missing] = np.reshape(sides, (2, -1, self._count, size))
        found = found.reshape(2, *batch, *shape, size)
        return found[0], found[1]


def _flat(boxes: Batch, centre: np.ndarray) -> tuple[Ends, np.ndarray]:
    points = Batch(centre, centre, "center")
    shape = batch_shape(boxes, points)
    return np.stack(rows(boxes, shape)), rows(points, shape)[0]


def dense_bounds(programs: Programs, method: str) -> DenseBounds | None:
    """`None` if the method or the DAG is better served by rows."""
    layers = layers_of(programs) if method in _LEAST_EDGES else None
    return DenseBounds(layers, method) if layers and layers.edges >= _LEAST_EDGES[method] else None
