"""Cuts: linear inequalities in the columns that hold at every feasible point of a box.

At a given point, a forward pass finds for each node the highest plane below it and the lowest above
(McCormick, 1976). A backward pass then replaces each node by such a plane until only columns are left
(the recursive estimators of Schichl and Neumaier). Only the backward pass must be rigorous: it keeps a
bound on the rounding error of every weight, and charges it to the constant.

Arithmetic is to nearest. Error bounds are kept at twice their size, which covers their own rounding.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..engine.jit import fma, subroutine

COLUMN, LINEAR, PRODUCT, SQUARE, PLANES = range(5)
#: Twice the relative error of a rounding; and more than all that underflow can lose in a step.
EPSILON, UNDERFLOW = 2.0**-52, 1e-290


class Graph(NamedTuple):
    """Nodes, children first, of which the first are the columns.

    `nodes[k]` is its kind, its first edge, the place of its range (or -1), and for `PLANES` the
    place of its planes and their number on each side. `constants[k]` bounds the constant of a
    `LINEAR` node. Edge `e` leads to `child[e]`, with a coefficient and that one's error in
    `factors[e]`. Target `t` asks that `sign * node <= bound`, where `targets[t]` is the node and
    the start of its list in `below`, parents first, and `limits[t]` is the sign and the bound.
    """

    nodes: Any
    constants: Any
    child: Any
    factors: Any
    targets: Any
    limits: Any
    below: Any


class Estimates(NamedTuple):
    """By node. The second axis is for the node and for its negative.

    `floor` is a lower bound on the box and `under` one at the point, which comes from the plane
    `chosen` (or from `floor`, if NaN); for a square, `chosen` is the point of the tangent.
    """

    floor: Any
    under: Any
    chosen: Any
    weight: Any
    error: Any


@subroutine
def estimate(graph: Graph, at: Estimates, planes: Any, columns: int) -> None:
    """The forward pass, from the point in the columns' `under`."""
    nodes, child, floor, under = graph.nodes, graph.child, at.floor, at.under
    for node in range(columns, len(nodes) - 1):
        kind, first, last = nodes[node, 0], nodes[node, 1], nodes[node + 1, 1]
        for side in range(2):
            sign, best, chosen = 1.0 - 2.0 * side, -np.inf, 0.0
            if kind == LINEAR:
                best = graph.constants[node, side]
                for edge in range(first, last):
                    factor = sign * graph.factors[edge, 0]
                    best += abs(factor) * under[child[edge], int(factor < 0.0)]
            elif kind == SQUARE:
                p = child[first]
                if side:
                    factor = floor[p, 1] - floor[p, 0]
                    best = abs(factor) * under[p, int(factor < 0.0)] - floor[p, 0] * floor[p, 1]
                else:
                    chosen = min(max(0.0, under[p, 0]), -under[p, 1])
                    best = chosen * chosen
            elif kind == PRODUCT:
                p, q = child[first], child[first + 1]
                for k in range(2):
                    a, b = _corner(floor, p, q, side, k)
                    height = abs(b) * under[p, int(sign * b < 0.0)] - sign * a * b
                    height += abs(a) * under[q, int(sign * a < 0.0)]
                    if height > best:
                        best, chosen = height, k
            else:
                size = last - first + 1
                for k in range(nodes[node, 4]):
                    place = nodes[node, 3] + (side * nodes[node, 4] + k) * size
                    height = planes[place]
                    for edge in range(first, last):
                        factor = planes[place + 1 + edge - first]
                        height += abs(factor) * under[child[edge], int(factor < 0.0)]
                    if height > best:
                        best, chosen = height, place
            if not best >= floor[node, side] and floor[node, side] > -np.inf:
                best, chosen = floor[node, side], np.nan
            under[node, side], at.chosen[node, side] = best, chosen


@subroutine
def _corner(floor: Any, p: int, q: int, side: int, k: int) -> tuple[float, float]:
    """One of the two corners whose tangent plane lies below (`side = 0`) or above a product."""
    a = -floor[p, 1] if k else floor[p, 0]
    return a, -floor[q, 1] if k != side else floor[q, 0]


@subroutine
def _accumulate(total: float, a: float, b: float) -> tuple[float, float]:
    """`total + a * b` and its error bound, which is zero if it is exact (Knuth's two-sum)."""
    product = a * b
    result = total + product
    part = result - total
    error = abs(fma(a, b, -product)) + abs((total - (result - part)) + (product - part))
    if abs(product) < UNDERFLOW and a != 0.0 and b != 0.0:
        error += UNDERFLOW
    return result, 2.0 * error


@subroutine
def _settled(weight: float, error: float, floor: Any, node: int) -> tuple[float, float]:
    """A weight without an error, and what that may cost.

    The weight moves past all that it may be, to the side where the node's bound is nearer to zero.
    So the cost is small even if the other bound is huge or infinite.
    """
    if error == 0.0:
        return weight, 0.0
    error += EPSILON * abs(weight) + UNDERFLOW
    side = int(floor[node, 1] > floor[node, 0])
    cost = 8.0 * error * max(-floor[node, side], 0.0) + UNDERFLOW
    return weight + (2.0 * error if side else -2.0 * error), cost


@subroutine
def cut(graph: Graph, at: Estimates, planes: Any, columns: int, target: int) -> float:
    """The backward pass: `b` such that `weight[:columns] . x <= b`. It may be infinite or NaN."""
    nodes, child, floor, weight, error = graph.nodes, graph.child, at.floor, at.weight, at.error
    start, stop = graph.targets[target, 1], graph.targets[target + 1, 1]
    for node in range(columns):
        weight[node] = error[node] = 0.0
    for k in range(start, stop):
        weight[graph.below[k]] = error[graph.below[k]] = 0.0
    weight[graph.targets[target, 0]] = graph.limits[target, 0]
    bound, margin = graph.limits[target, 1], 0.0
    for k in range(start, stop):
        node = graph.below[k]
        kind, first, last = nodes[node, 0], nodes[node, 1], nodes[node + 1, 1]
        w, doubt = weight[node], error[node]
        if w == 0.0 and doubt == 0.0:
            continue
        # A sum hands its doubt on to its terms, which may be bounded though the sum is not.
        if kind != LINEAR or np.isnan(at.chosen[node, int(w < 0.0)]):
            w, cost = _settled(w, doubt, floor, node)
            margin, doubt = margin + cost, 0.0
        side = int(w < 0.0)
        sign, size, chosen = 1.0 - 2.0 * side, abs(w), at.chosen[node, side]
        # The plane below `sign * node`; `a` and `b` are a corner, or a point and itself.
        constant = inexact = a = b = 0.0
        if np.isnan(chosen):
            constant, last = floor[node, side], first
        elif kind == LINEAR:
            constant = graph.constants[node, side]
            if doubt != 0.0:
                margin += doubt * (abs(constant) + abs(graph.constants[node, 1 - side])) + UNDERFLOW
        elif kind == PLANES:
            constant = planes[int(chosen)] if chosen else -np.inf
        else:
            a = b = chosen
            if kind == PRODUCT or side:
                a, b = _corner(floor, child[first], child[first + 1], side, int(chosen))
            constant, inexact = _accumulate(0.0, -sign * a, b)
        bound, lost = _accumulate(bound, -size, constant)
        margin += lost + (size * inexact + UNDERFLOW if inexact != 0.0 else 0.0)
        for edge in range(first, last):
            spread = 0.0
            if kind == LINEAR:
                factor, spread = sign * graph.factors[edge, 0], graph.factors[edge, 1]
            elif kind == PLANES:
                factor = planes[int(chosen) + 1 + edge - first]
            else:
                factor = sign * (b if edge == first else a)
            weight[child[edge]], lost = _accumulate(weight[child[edge]], size, factor)
            if doubt != 0.0 or spread != 0.0:
                lost += size * spread + doubt * (abs(factor) + spread) + UNDERFLOW
            error[child[edge]] += lost
    for node in range(columns):
        weight[node], cost = _settled(weight[node], error[node], floor, node)
        margin += cost
    return bound + (margin + EPSILON * abs(bound)) if margin != 0.0 else bound
