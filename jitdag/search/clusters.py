"""Merging boxes that lie together."""

from __future__ import annotations

import itertools

import numpy as np

from .batch import Batch, Boxes, joined

#: Up to so many boxes, a loop in Python quickly shows that their first sides are apart.
_FEW = 32
#: A cluster that its hull describes badly, such as a curve, is reported in up to this many pieces.
_MOST_PIECES = 32
#: A cluster narrower than this is taken for one singular point.
_SMALL = 1e-4
#: Rounding errors can blur a root of high multiplicity to this width.
_BLURRED = 0.05
#: A cluster fills its hull from this share on. A blurred root is kept whole unless its pieces take
#: less than the second.
_FILLED, _ROOM_IF_BLURRED = 0.999, 0.25
#: A cluster extends along the sides that are more than so many gaps wide.
_EXTENDED = 10
#: Boxes beyond this distance from the origin are merged only with those in the same direction.
FAR = 1e6


def groups(boxes: Boxes, gap: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Sort boxes into groups that no gap wider than `gap`, across one axis, divides further.

    Returns the order of the boxes and where each group starts in it. Boxes that touch are always
    in one group.
    """
    count, n = boxes.lo.shape
    order, label = np.arange(count), np.zeros(count, np.int64)
    quiet, axis, gap = 0, 0, np.zeros(n) if gap is None else gap
    while quiet < n and count > 1 and label[-1] < count - 1:
        lo, hi = boxes.lo[order, axis], boxes.hi[order, axis] + gap[axis]
        # In ranks, a running maximum over all groups at once restarts with each group.
        ranks = np.unique(np.concatenate([lo, hi]), return_inverse=True)[1].reshape(2, count)
        starts, ends = ranks + label * (2 * count)
        again = np.argsort(starts, kind="stable")
        apart = starts[again][1:] > np.maximum.accumulate(ends[again])[:-1]
        split = np.concatenate([[0], np.cumsum(apart)])
        quiet = quiet + 1 if split[-1] == label[-1] else 1
        order, label, axis = order[again], split, (axis + 1) % n
    return order, np.flatnonzero(np.diff(label, prepend=-1))


def hulls(boxes: Boxes, order: np.ndarray, starts: np.ndarray) -> Boxes:
    if not boxes.size:
        return boxes
    return Boxes(
        np.minimum.reduceat(boxes.lo[order], starts), np.maximum.reduceat(boxes.hi[order], starts)
    )


def coarsened(boxes: Boxes, most: int) -> Boxes:
    """At most so many boxes that cover the given ones: the hulls of clusters, or of several."""
    order, starts = groups(boxes)
    return hulls(boxes, order, starts[:: max(-(-len(starts) // most), 1)])


def _widths(boxes: Boxes) -> np.ndarray:
    return np.asarray(boxes.hi.clip(-1e300, 1e300) - boxes.lo.clip(-1e300, 1e300))


def _pieces(members: Boxes, gap: np.ndarray) -> Boxes:
    """A few boxes round a cluster: its hull if it fills that, else the hulls of its parts."""
    whole, parts = members.hull(), [members]
    while 2 * len(parts) <= _MOST_PIECES:
        halves = []
        for part in parts:
            centres = part.lo.clip(-1e300, 1e300) + part.hi.clip(-1e300, 1e300)
            least, most = centres.min(axis=0), centres.max(axis=0)
            axis = ((most - least) / gap).argmax()
            below = centres[:, axis] <= 0.5 * (least[axis] + most[axis])
            halves += [half for half in (part.pick(below), part.pick(~below)) if half.size]
        parts, before = halves, len(parts)
        if len(parts) == before:
            break
    pieces = joined([part.hull() for part in parts], members.lo.shape[1])
    extent = _widths(whole)

    def share(boxes: Boxes, gap: np.ndarray | float) -> float:
        return float(np.prod((_widths(boxes) + gap) / (extent + gap), axis=1).sum())

    if extent.max() < _BLURRED:
        return pieces if share(pieces, gap) < _ROOM_IF_BLURRED else whole
    return pieces if share(members, 1e-300) < _FILLED else whole


def _by_direction(members: Boxes) -> list[Boxes]:
    """The far boxes by the axis along which they are farthest, and the rest.

    Far boxes may surround all that was cleared, but no hull of one direction reaches into it.
    """
    distances = np.hstack([members.lo, -members.hi])
    kinds = np.where(distances.max(axis=1) > FAR, distances.argmax(axis=1), -1)
    return [members.pick(kinds == kind) for kind in np.unique(kinds)]


def merged(boxes: Boxes, gap: np.ndarray) -> Boxes:
    """Few boxes that cover the given ones, joined across gaps of up to `gap`.

    Along a side whose `gap` is 0, only boxes that touch are joined.
    """
    order, starts = groups(boxes, gap)
    # Round a singular point the boxes thin out, so a small cluster also draws in what lies near it.
    clusters, sizes = hulls(boxes, order, starts), np.diff(starts, append=boxes.size)
    widths = (clusters.hi - clusters.lo).max(axis=1, initial=0.0, keepdims=True)
    pad = np.where(widths < _BLURRED, widths, 0.0).repeat(sizes, axis=0) * (gap > 0.0)
    again, starts = groups(Boxes(boxes.lo[order] - pad, boxes.hi[order] + pad), gap)
    order = order[again]
    clusters, stops = hulls(boxes, order, starts), np.append(starts[1:], boxes.size)
    extended = ((clusters.hi - clusters.lo > _EXTENDED * gap).sum(axis=1) >= 2) & (
        stops[: len(starts)] - starts > 1
    )
    extended &= (clusters.hi - clusters.lo).max(axis=1, initial=0.0) > _SMALL
    refined = [
        _pieces(members, gap + 1e-300)
        for k in np.flatnonzero(extended)
        for members in _by_direction(boxes.pick(order[starts[k] : stops[k]]))
    ]
    return joined([clusters.pick(~extended), *refined], boxes.lo.shape[1])


def _apart(batch: Batch, sides: int) -> Boxes:
    """The first sides and, where there are owners, one more that keeps their boxes apart."""
    owner = [batch.owner[:, None]] if "owner" in batch.tags else []
    return Boxes(*(np.hstack([end[:, :sides], *owner]) for end in batch.boxes))


def joined_clusters(batch: Batch, sides: int) -> tuple[Batch, np.ndarray]:
    """The hull of each group of one owner's boxes that meet in their first sides, and its size."""
    if sides and not batch.tags and batch.size <= _FEW:
        lo, hi = batch.boxes.lo[:, 0].tolist(), batch.boxes.hi[:, 0].tolist()
        by_first = sorted(range(batch.size), key=lo.__getitem__)
        if all(hi[a] < lo[b] for a, b in itertools.pairwise(by_first)):
            return batch.pick(np.array(by_first, np.int64)), np.array([1] * batch.size, np.int64)
    order, starts = groups(_apart(batch, sides))
    return batch.derived(hulls(batch.boxes, order, starts), order[starts]), np.diff(
        starts, append=batch.size
    )


def merged_by_owner(batch: Batch, gap: np.ndarray) -> Batch:
    """As `merged`. Sides after those of `gap` are parameters, the same in all of an owner's boxes."""
    if "owner" not in batch.tags:
        return Batch(merged(batch.boxes, gap), batch.n)
    boxes, sides = merged(_apart(batch, len(gap)), np.append(gap, 0.0)), len(gap)
    owners, examples = np.unique(batch.owner, return_index=True)
    result = batch.pick(examples[np.searchsorted(owners, boxes.lo[:, sides])])
    result.boxes.lo[:, :sides], result.boxes.hi[:, :sides] = (
        boxes.lo[:, :sides],
        boxes.hi[:, :sides],
    )
    return result
