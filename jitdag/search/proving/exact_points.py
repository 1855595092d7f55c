"""Simple exact points in boxes, and the exact values of expressions at them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from ...calculus.regularity import is_surely_defined
from ...engine.budget import paced
from ...graph.evaluate import enclosure
from ...graph.expr import Expr, linear, number, pi, rebuilt
from ...graph.node import NUMBER, SUM, topological
from ...graph.numbers import normal
from ...graph.polynomials import Ring
from ...ops import OPERATIONS
from ...ops.algebraic import SQRT
from ...ops.logarithm import LOG
from ..batch import Boxes

#: Four times the squares of the sines of some twelfths of pi, up to a right angle.
_SINES = {0: 0, 2: 1, 3: 2, 4: 3, 6: 4}
#: The logarithms of integers below this are taken apart.
_FACTORED = 10_000
#: So many constants of a goal are tried as coordinates.
_MOST_LANDMARKS = 32
#: A side is searched this share of its width beyond its ends, as a contraction may just miss a point.
_BEYOND = 0.25


def _sine(twelfths: int) -> Expr | None:
    square = _SINES.get(min(twelfths % 12, 12 - twelfths % 12))
    return None if square is None else SQRT(number(square)) / (2 if twelfths % 24 < 12 else -2)


def _logarithm(whole: int) -> Expr:
    """As a sum over its prime factors, so that equal values cancel."""
    factor = next((k for k in range(2, math.isqrt(whole) + 1) if whole % k == 0), None)
    return (
        LOG(number(whole)) if factor is None else LOG(number(factor)) + _logarithm(whole // factor)
    )


def _known_value(node: Expr) -> Expr | None:
    """Of a function at a multiple of pi, at a fraction, or at the value of its inverse."""
    name, x = getattr(node.op, "name", None), node.args[0]
    if node.op is SUM:  # without the terms that only keep a domain
        return linear(((w, arg) for w, arg in node.terms() if w), node.data[0])
    if name == "log" and x.op is NUMBER and x.data > 0:
        top, bottom = Fraction(x.data).as_integer_ratio()
        return _logarithm(top) - _logarithm(bottom) if max(top, bottom) < _FACTORED else None
    if name == "pow" and x.op is NUMBER and x.data == 1:
        return x
    if name in ("asin", "acos", "atan") and x.op is NUMBER:
        for twelfths in range(13) if name == "acos" else range(-6, 7):
            value = _known_value(Expr.interned(OPERATIONS[name[1:]], (twelfths * pi / 12,)))
            if value is not None and value.op is NUMBER and value.data == x.data:
                return twelfths * pi / 12
    if name == "entr" and x.op is NUMBER and x.data > 0:
        return at(-x * LOG(x), {})
    if (name, getattr(x.op, "name", None)) in (("log", "exp"), ("exp", "log")):
        return x.args[0]
    if name in ("sin", "cos", "tan") and x.is_constant and x.is_total:
        ring = Ring()
        angle, (half_turn,) = ring.expanded(x), ring.atom(pi)
        multiple = 12 * angle.get(half_turn, Fraction(0))
        if set(angle) <= {half_turn} and multiple.denominator == 1:
            sine, cosine = _sine(int(multiple)), _sine(int(multiple) + 6)
            if sine is not None and cosine is not None:
                return {"sin": sine, "cos": cosine, "tan": at(sine / cosine, {})}[name]
    return None


def at(expr: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """With values for some variables, and functions evaluated where that is exact.

    It has the same value wherever the expression has one, but its domain may be larger.
    """
    image = dict(values)
    for node in paced(topological([expr], image)):
        if node not in image:
            new = rebuilt(node, [image[arg] for arg in node.args])
            known = _known_value(new) if new.args else None
            image[node] = new if known is None else known
    return image[expr]


def landmarks(roots: Sequence[Expr]) -> list[Expr]:
    """The constants in some expressions, and pi for an angle."""
    nodes = topological(roots)
    found = [node for node in nodes if node.is_constant and node.op is not NUMBER]
    found += [node / 2 for node in found if node.op is SQRT]  # as on a diagonal of a circle
    found += [root for root in roots if root.op is NUMBER]
    found += [pi] * any(getattr(node.op, "name", None) in ("sin", "cos", "tan") for node in nodes)
    finite = (node for node in dict.fromkeys(found[::-1]) if np.isfinite(enclosure(node)).all())
    # One in a branch that is not taken may have no value, and then anything is zero there.
    return list(itertools.islice(filter(is_surely_defined, finite), _MOST_LANDMARKS))


def _simplest(lo: Fraction, hi: Fraction) -> Fraction:
    """The fraction with the least denominator between two numbers, by continued fractions."""
    if lo <= 0:
        return Fraction(0) if hi >= 0 else -_simplest(-hi, -lo)
    whole = math.ceil(lo)
    if whole <= hi:
        return Fraction(whole)
    return whole - 1 + 1 / _simplest(1 / (hi - whole + 1), 1 / (lo - whole + 1))


def _coordinates(lo: float, hi: float, marks: Sequence[Expr]) -> list[Expr]:
    """Three simple numbers of a side: a fraction, its least landmark, and its greatest."""
    fraction = number(normal(_simplest(Fraction(lo), Fraction(hi))))
    inside = [mark for mark in marks if enclosure(mark)[0] <= hi and lo <= enclosure(mark)[1]]
    if any(mark is pi for mark in marks):
        turns = _simplest(Fraction(lo / math.pi), Fraction(hi / math.pi))
        inside += [number(normal(turns)) * pi] * (12 % turns.denominator == 0)
    inside.sort(key=enclosure)
    return [fraction, inside[0], inside[-1]] if inside else [fraction] * 3


def simple_points(boxes: Boxes, bounds: np.ndarray, marks: Sequence[Expr]) -> list[list[Expr]]:
    """A few points with exact coordinates for each box: in it or beside it, but within the bounds."""
    lo, hi = (end.clip(-1e100, 1e100) for end in boxes)
    pad = _BEYOND * (hi - lo) + 1e-15 * np.maximum(-lo, hi)
    pad[(boxes.hi - boxes.lo) == np.inf] = 0.0
    wider = (end.clip(*bounds).tolist() for end in (lo - pad, hi + pad))
    return [
        list(point)
        for least, most in zip(*wider, strict=True)
        for point in zip(*map(_coordinates, least, most, [marks] * len(least)), strict=True)
    ]


def round_points(boxes: Boxes) -> np.ndarray:
    """The double with the fewest digits in each side: where functions have poles, and exact values."""
    lo, hi = boxes
    step = np.exp2(np.floor(np.log2(hi - lo)))
    coarse, fine = (np.ceil(lo / size) * size for size in (2.0 * step, step))
    found = np.where(coarse <= hi, coarse, fine)
    is_usable = (lo <= found) & (found <= hi) & ((lo > 0.0) | (hi < 0.0))
    return np.where(is_usable, found, np.clip(0.0, lo, hi))
