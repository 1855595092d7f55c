"""Enclosures of definite integrals, by adaptive subdivision on batches of Taylor enclosures."""

from __future__ import annotations

import functools
import math
import warnings
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..calculus.quadrature import ORDER, piece_sweep
from ..engine.fpstate import nearest
from ..engine.jit import kernel
from ..engine.program import Bounds
from ..engine.sweep import Sweep
from ..errors import InputError
from ..exact_box import ExactBox, require_value
from ..formats.numpy_trace import trace
from ..function import Function
from ..graph.build import variable_list
from ..graph.expr import Constraint, Expr, as_expr, named_variable
from ..interval import Interval, trusted
from ..interval.sets import ends_of
from ..search.run.limits import Limits, tolerance
from ..search.run.progress import Reporter
from ..search.run.rounds import run_rounds
from .prove import prove

#: A round makes at most so many new pieces, or that share of all; and the most that are kept, 160 MB.
_ROUND, _ROUND_SHARE, _MOST_PIECES = 1 << 14, 0.25, 1 << 22
#: A piece is cut into at most this many parts. While few are cut, they get that many in all.
_MOST_PARTS, _FILL = 16, 32
#: The order is taken to promise this much too few parts, since another round costs more than they do.
_SPARE_PARTS = 1.15
#: Cutting is no use once a piece is within this factor of its rounding errors, or once the pieces
#: that could gain have less than this share of the width.
_BLURRED, _NEGLIGIBLE = 1.1, 0.05
#: The share of the tolerance that is aimed at, which leaves room for the sum's own rounding.
_AIM = 0.9
#: The boxes for a proof that the integrand is defined. One that succeeds takes a few.
_PROOF_BOXES = 500
#: The rows of a table of pieces: their ends, the ends of their integrals, the width that cutting
#: them could gain, and into how many parts they are cut next.
_A, _B, _LO, _HI, _GAIN, _PARTS = range(6)
#: How many callable integrands are being traced, one inside the other.
_depth = ContextVar("depth", default=0)
_UNBOUNDED = "the integrand is not proved defined and bounded"
_WHY = {
    "complete": "rounding errors or uncertain constants are wider than that",
    "box_limit": "the limit on pieces was reached",
    "time_limit": "the time limit was reached",
    "interrupted": "the call was interrupted",
}

#: Tables are kept for the latest integrands. Equal expressions are one object.
_sweep_for = functools.lru_cache(maxsize=64)(piece_sweep)


def _sum_up(terms: list[float]) -> float:
    """Above the exact sum. `fsum` rounds to nearest, so it is zero only if that is exact."""
    try:
        total = math.fsum(terms)
    except OverflowError:
        return math.inf
    return math.nextafter(total, math.inf) if total else 0.0


@kernel
def _take_in(table: Any, ends: Any, rtol: float, atol: float) -> int:
    """Note the sweep's results for the last pieces, and plan the cuts. Returns the number of parts."""
    count = table.shape[1]
    for j in range(ends.shape[1]):
        k, width = count - ends.shape[1] + j, ends[1, j, 0] - ends[0, j, 0]
        table[_LO, k], table[_HI, k] = ends[0, j, 0], ends[1, j, 0]
        can_cut = table[_A, k] < 0.5 * table[_A, k] + 0.5 * table[_B, k] < table[_B, k]
        table[_GAIN, k] = (
            width if can_cut and width > _BLURRED * (ends[1, j, 2] - ends[0, j, 2]) else 0.0
        )
    least = most = width = gains = greatest = 0.0
    for k in range(count):
        own, gain = table[_HI, k] - table[_LO, k], table[_GAIN, k]
        if own == math.inf and gain == 0.0:
            return 0
        least, most, width = least + table[_LO, k], most + table[_HI, k], width + own
        gains, greatest = gains + gain, max(greatest, gain)
    threshold = math.inf  # nothing else matters until all pieces are bounded
    if greatest < math.inf:
        if width <= _AIM * max(atol, rtol * max(least, -most)) or not gains > _NEGLIGIBLE * width:
            return 0
        # While the sum is vague, it is taken to be large: pieces can be cut again, but not joined.
        share = (
            max(0.5 * atol, 0.5 * rtol * max(-least, most), _NEGLIGIBLE * (width - gains)) / count
        )
        threshold = max(min(share, 0.25 * greatest), 5e-324)
    chosen = total = 0
    for k in range(count):
        chosen += table[_GAIN, k] >= threshold
    for k in range(count):
        parts = 0.0
        if table[_GAIN, k] >= threshold:
            ratio = table[_GAIN, k] / threshold if threshold < math.inf else 1.0
            parts = min(
                max(_SPARE_PARTS * ratio ** (1.0 / ORDER) + 1.0, _FILL / chosen), _MOST_PARTS
            )
        table[_PARTS, k] = int(parts)
        total += int(parts)
    return total


@kernel
def _cut(table: Any, new: Any) -> int:
    """Copy the pieces that stay, then the parts of the others. Returns where those begin."""
    kept, first = 0, new.shape[1]
    for k in range(table.shape[1]):
        parts, a, b = int(table[_PARTS, k]), table[_A, k], table[_B, k]
        for row in range(0 if parts else _PARTS):
            new[row, kept] = table[row, k]
        kept, first, cut = kept + (parts == 0), first - parts, a
        for j in range(parts):
            share = (j + 1) / parts
            new[_A, first + j] = cut
            point = a + (b - a) * share if b - a < math.inf else a * (1.0 - share) + b * share
            # Rounding must not put the cuts out of order, or a piece would count twice.
            new[_B, first + j] = cut = min(max(point, cut), b) if j + 1 < parts else b
    return first


class _Pieces:
    """A partition of the doubles that surely lie between the ends, and the slivers beyond them."""

    def __init__(
        self, key: tuple[Expr, Expr, bool], start: Bounds, stop: Bounds, rtol: float, atol: float
    ) -> None:
        """`key` has the arguments of `piece_sweep`."""
        self._key, self._rtol, self._atol = key, rtol, atol
        # Of each sliver an unknown part counts; backwards too, if the ends may be in either order.
        self._either_way = start[1] > stop[0]
        if self._either_way:
            start, stop = (start[0], max(start[1], stop[1])), (max(start[1], stop[1]),) * 2
        self._slivers = [(a, b) for a, b in (start, stop) if a < b]
        self._sliver_ends = [-math.inf], [math.inf]
        whole = [start[1], stop[0], -math.inf, math.inf, math.inf, _MOST_PARTS]
        self._table, self._planned = np.array(whole).reshape(-1, 1), _MOST_PARTS

    def allowed(self, lo: float, hi: float) -> float:
        return max(self._atol, self._rtol * max(lo, -hi, 0.0))

    def is_finished(self) -> bool:
        return not self._planned

    def refine(self, most: float) -> int:
        table, planned, sweep = self._table, self._planned, _sweep_for(*self._key)
        size = table.shape[1]
        most = int(min(most, max(_ROUND, _ROUND_SHARE * size), _MOST_PIECES - size))
        if planned > most:  # the widest pieces get what there is
            order = np.argsort(-table[_GAIN], kind="stable")
            parts = np.diff(np.minimum(table[_PARTS, order].cumsum(), most), prepend=0.0)
            table[_PARTS, order] = np.where(parts < 2, 0, parts)
            if not (planned := int(table[_PARTS].sum())):
                return 0
        if size == 1:
            self._sliver_ends = self._over_slivers(sweep)
        new = np.empty((len(table), size + planned - np.count_nonzero(table[_PARTS])))
        first = _cut(table, new)
        ends = sweep((new[_A, first:, None], new[_B, first:, None]))
        self._table, self._planned = new, _take_in(new, ends, self._rtol, self._atol)
        return planned

    def _over_slivers(self, sweep: Sweep) -> tuple[list[float], list[float]]:
        if not self._slivers:
            return [], []
        ends = np.array(self._slivers)
        lo, hi = sweep((ends[:, :1], ends[:, 1:]))[:, :, 1]
        if self._either_way:
            lo, hi = np.minimum(lo, -hi), np.maximum(-lo, hi)
        return np.minimum(lo, 0.0).tolist(), np.maximum(hi, 0.0).tolist()

    def ends(self) -> Bounds:
        lows, highs = self._sliver_ends
        lo = -_sum_up([*(-self._table[_LO]).tolist(), *(-end for end in lows)])
        return lo + 0.0, _sum_up([*self._table[_HI].tolist(), *highs])

    def summary(self) -> dict[str, Any]:
        return {
            "pieces": self._table.shape[1],
            "width": float(np.sum(self._table[_HI] - self._table[_LO])),
        }


def _traced(code: Any) -> tuple[Expr, Expr] | Function:
    """On a variable that the code cannot hold already, as a user's or an outer integral's."""
    depth = _depth.get() + 1
    x, token = named_variable(f"argument of integrand {depth}"), _depth.set(depth)
    try:
        return as_expr(code(x)), x
    except Exception:  # `trace` tries harder, and explains what it cannot do
        return trace(lambda point: code(point[0]), [x])
    finally:
        _depth.reset(token)


def _integrand(expr: Any, x: Any) -> tuple[Expr, Expr]:
    if not callable(expr):
        if x is None:
            raise TypeError("integrate needs the variable x, unless the integrand is a callable")
        (x,) = variable_list([x])
        return as_expr(expr), x
    if x is not None:
        raise TypeError("a callable integrand has its own argument, so x must be None")
    if not isinstance(expr, Function) and isinstance(expr := _traced(expr), tuple):
        return expr
    if len(expr.exprs) != 1 or len(expr.variables) != 1:
        raise InputError("the integrand must have one value and one variable")
    return expr.exprs[0], expr.variables[0]


def _end(value: Any, name: str) -> Bounds:
    """The doubles round an end."""
    is_double = type(value) is float or (type(value) is int and abs(value) <= 2**53)
    lo, hi = (value, value) if is_double else ends_of(value, name)
    if getattr(lo, "ndim", 0) or not -math.inf < lo <= hi < math.inf:
        raise InputError(f"{name} must be one finite number; got {value!r}")
    require_value(value)
    return float(lo), float(hi)


def _is_defined(integrand: Expr, x: Expr, ends: list[Any], limits: Limits) -> bool:
    """Whether `prove` shows it between the exact ends. Intervals cannot where its domain ends with
    them, as for `sqrt(sin(x))` at pi."""
    if integrand.is_total or any(isinstance(end, Interval) for end in ends):
        return False
    claim, box = Constraint(integrand, None, None), ExactBox.from_ends([ends])
    seconds, boxes = max(limits.time_left(), 0.0), int(min(limits.boxes_left, _PROOF_BOXES))
    return bool(prove(claim, [x], box, time_limit=seconds, max_boxes=boxes, progress=False))


@nearest
def integrate(
    expr: Any,
    x: Any,
    a: Any,
    b: Any,
    rtol: float = 1e-10,
    atol: float = 1e-12,
    time_limit: float | None = None,
    max_boxes: int | None = None,
    progress: Any = None,
) -> Interval:
    """An enclosure of the integral of `expr` over `x` from `a` to `b`.

    Kinks, jumps and infinite derivatives are found and closed in on. The result is true however the
    call stops, and a `RuntimeWarning` says if it is wider than the tolerance.

    Parameters
    ----------
    expr : expression, or callable of one argument
        A callable is NumPy code, or a `Function` of one variable.
    x : variable, or None with a callable
    a, b : finite numbers
        Text, a `Fraction` or a constant such as `jd.pi` is that exact number. `b` may be the smaller.
    rtol, atol : float
        The width aimed at is `max(atol, rtol * abs(integral))`.
    time_limit, max_boxes, progress
        As for `solve`. The boxes are the pieces of the interval.

    Returns
    -------
    Interval
        The whole line if the integrand is not proved defined and bounded from `a` to `b`.

    Examples
    --------
    >>> x = jd.variable("x")
    >>> bool(jd.integrate(jd.sin(x), x, 0, jd.pi).contains(2))
    True
    >>> print(f"{jd.integrate(lambda t: np.sqrt(abs(t)), None, -1, 1):.9}")
    [1.33333333, 1.33333334]
    """
    limits, reporter = Limits(time_limit, max_boxes), Reporter(progress, "integrate")
    rtol, atol = tolerance("rtol", rtol), tolerance("atol", atol)
    integrand, x = _integrand(expr, x)
    start, stop = _end(a, "a"), _end(b, "b")
    if backwards := stop < start:
        start, stop, a, b = stop, start, b, a
    pieces = _Pieces((integrand, x, False), start, stop, rtol, atol)
    status, _ = run_rounds(pieces, limits, reporter)
    lo, hi = pieces.ends()
    may_gain = status == "complete" and hi - lo == math.inf and start[1] <= stop[0]
    if may_gain and _is_defined(integrand, x, [a, b], limits):
        pieces = _Pieces((integrand, x, True), start, stop, rtol, atol)
        status, _ = run_rounds(pieces, limits, Reporter(progress, "integrate"))
        lo, hi = pieces.ends()
    if not (bounded := -math.inf < lo and hi < math.inf):
        lo, hi = -math.inf, math.inf
    if not hi - lo <= pieces.allowed(lo, hi):
        why = _WHY[status] if bounded or status != "complete" else _UNBOUNDED
        message = f"the integral's enclosure is {hi - lo:.3g} wide and misses the tolerance: {why}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    if backwards:
        lo, hi = 0.0 - hi, 0.0 - lo
    return trusted(np.array(lo), np.array(hi))
