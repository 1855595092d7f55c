"""Krawczyk's operator for a large sparse system, on one box at a time.

Let `J` enclose the Jacobian on a box, `r` the residual at its centre `c`, and let the box lie within
`y` of `c`. For any matrix `R`, each root in the box lies within `|I - R J| y` of `c - R r`. If that
image is strictly inside the box, the box holds exactly one root (Krawczyk 1969; Rump, "Verification
methods", Acta Numerica 2010).

`R` is the approximate inverse of the Jacobian, which is dense. Its rows come a few at a time from a
sparse factorisation and are used once, so the memory is that of the factors. The factorisation is
not trusted.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.work import CALL, charge
from ..interval import Interval, trusted
from ..interval.midrad import NORMAL, ULP, gamma, slack, split, underflow

#: The rows of `R` that are held at once. More would leave the cache.
_ROWS_AT_ONCE = 32
_NEWTON_STEPS, _INFLATIONS, _REFINEMENTS = 30, 8, 8
#: A step below this share of the point may be all rounding error.
_SMALL_STEP = 1e-6
#: A test of regularity tries so many weights, each with this multiple of the last one's image added.
_WEIGHINGS, _PULL = 6, 4.0
#: Above this many unknowns an image costs more than a first box that is far too wide does harm.
_COSTLY = 200
#: Added to right sides. An inverse often decays away from its diagonal, and subnormals are slow.
_BACKGROUND = 1e-200

NOT_CONTINUOUS = "the function is not proved defined and continuous, with bounded derivatives,"
SINGULAR = "the Jacobian is singular"
NO_CONTRACTION = (
    "no box round the point is mapped into itself: there may be no root, "
    "or one that is singular or too ill-conditioned"
)


class Unproved(Exception):
    """Its message says why."""


class Image(NamedTuple):
    """Each root lies within `noise + rest` of `centre - step`. `rest` bounds `|I - R J| y`."""

    centre: np.ndarray
    step: np.ndarray
    noise: np.ndarray
    rest: np.ndarray

    def box(self) -> Interval:
        radius = (self.noise + self.rest) * (1 + 2 * ULP)
        is_finite = np.isfinite(self.step) & np.isfinite(radius)
        step, radius = np.where(is_finite, self.step, 0.0), np.where(is_finite, radius, np.inf)
        return trusted(self.centre, self.centre) + (trusted(-radius, radius) - trusted(step, step))


@kernel
def _image_rows(
    rows: Any, first: int, starts: Any, places: Any, entries: Any, vectors: Any, out: Any
) -> None:
    """For rows of `R` from `first` on: `R r`, `|R| s` and `|I - R M| y + |R| t`, all to nearest.

    `M` is in compressed columns, and `vectors` holds `r`, `s`, `t` and `y`.
    """
    for i in range(len(rows)):
        row = rows[i]
        step = noise = spread = defect = 0.0
        for j in range(len(row)):
            entry = -1.0 if j == first + i else 0.0
            for k in range(starts[j], starts[j + 1]):
                entry += row[places[k]] * entries[k]
            step += row[j] * vectors[0, j]
            noise += abs(row[j]) * vectors[1, j]
            spread += abs(row[j]) * vectors[2, j]
            defect += abs(entry) * vectors[3, j]
        out[0, first + i], out[1, first + i], out[2, first + i] = step, noise, defect + spread


class Linearised:
    """`n` equations on one box: a Jacobian or slopes, and the residual at a centre.

    `pattern` and `ends` are those of a `Linearisation`.
    """

    def __init__(self, pattern: np.ndarray, ends: np.ndarray, n: int) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        mid, rad = split(ends[0, : len(pattern)], ends[1, : len(pattern)])
        self.n, self.centre = n, ends[0, len(pattern) :].copy()
        if np.isnan(mid).any() or not np.isfinite(self.centre).all():
            raise Unproved(f"{NOT_CONTINUOUS} round the point")
        is_entry = pattern[:, 1] < n
        self.residual, self.residual_radius = np.zeros((2, n))
        self.residual[pattern[~is_entry, 0]] = mid[~is_entry]
        self.residual_radius[pattern[~is_entry, 0]] = rad[~is_entry]
        self._places, self._mid, self._rad = pattern[is_entry].T, mid[is_entry], rad[is_entry]
        self._matrix = csc_array((self._mid, tuple(self._places.astype(np.int32))), (n, n))
        try:
            factors = splu(self._matrix.copy())
        except RuntimeError:
            raise Unproved(f"{SINGULAR} at or near the point") from None
        self.solve: Callable[..., np.ndarray] = factors.solve
        self._fill: int = factors.nnz
        charge(10 * CALL + 100 * self._fill)

    def image(self, y: np.ndarray, only_if_narrower: bool = False) -> Image:
        """With `only_if_narrower`, the rows after a batch of them that is no narrower are skipped."""
        n, matrix, (rows, columns) = self.n, self._matrix, self._places
        terms = int(np.diff(matrix.indptr).max()) + 1
        # An entry of R M - I errs by gamma(terms) times that of |R| |M| + I, plus underflow.
        weights = (self._rad + gamma(terms) * abs(self._mid) + NORMAL) * y[columns] + NORMAL
        noise = self.residual_radius + gamma(n) * abs(self.residual) + NORMAL
        vectors = np.stack([self.residual, noise, np.bincount(rows, weights, n), y])
        columnwise = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint64), matrix.data
        out = np.full((3, n), np.inf)
        for first in range(0, n, _ROWS_AT_ONCE):
            charge(CALL + _ROWS_AT_ONCE * 2 * (self._fill + len(rows) + 2 * n))
            batch = np.arange(first, min(first + _ROWS_AT_ONCE, n))
            units = np.full((len(batch), n), _BACKGROUND)
            units[batch - first, batch] = 1.0
            inverse = np.ascontiguousarray(self.solve(units.T, "T").T)
            _image_rows(inverse, first, *columnwise, vectors, out)
            if only_if_narrower and not (out[2, batch] < y[batch]).any():
                break
        rest = out[2] + gamma(terms) * y + underflow(terms) * y.sum()
        return Image(
            self.centre,
            out[0],
            out[1] * slack(n) + underflow(n),
            rest * slack(2 * n) + underflow(n),
        )

    def is_regular(self) -> bool:
        """Whether every matrix in the Jacobian is proved to be: `|I - R J| y < y` for some `y`."""
        y = np.ones(self.n)
        for _ in range(_WEIGHINGS):
            rest = self.image(y).rest
            if (shrinks := rest < y).all() or not shrinks.any():
                return bool(shrinks.all())
            y = y + _PULL * rest  # towards the Perron vector, which serves if any does
        return False


def _reach(box: Interval, centre: np.ndarray) -> np.ndarray:
    return np.maximum(abs(box - trusted(centre, centre))._hi, NORMAL)


def contracted(form: Linearised, box: Interval) -> Interval:
    """A part of the box that holds all its roots. `form` is the system on it."""
    with np.errstate(all="ignore"):
        return box & form.image(_reach(box, form.centre), only_if_narrower=True).box()


def _newton(
    linearise: Callable[[Interval], Linearised], x: np.ndarray, patient: bool
) -> Linearised:
    """The system at the point where Newton's method, in floats, stops gaining.

    Far from a root its steps may grow for a while. If `patient`, only small ones must shrink.
    """
    last = math.inf
    for count in range(_NEWTON_STEPS):
        try:
            form = linearise(trusted(x, x))
        except Unproved as error:
            where = "the point" if not count else "a step of Newton's method"
            raise Unproved(str(error).replace("the point", where)) from None
        step = form.solve(form.residual)
        size = abs(step).max()
        if not size < math.inf:
            raise Unproved(f"{SINGULAR} at or near the point")
        moved = x - step
        moved[abs(moved) <= 4 * ULP * abs(x)] = 0.0  # or it would only tend to a root at zero
        is_far = patient and size > _SMALL_STEP * abs(x).max()
        if (moved == x).all() or (size >= last and count > 1 and not is_far):
            break
        x, last = moved, size
    return form


def _first_radius(form: Linearised) -> np.ndarray:
    """A guess at `|R| |r|`, from right sides with all signs alike and with random ones."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (form.n, 4))
    signs[:, 0] = 1.0
    size = abs(form.residual) + form.residual_radius
    guess = abs(form.solve(signs * size[:, None])).max(axis=1)
    # A sum of n terms with random signs is about sqrt(n) times too small.
    return guess * (16 * math.sqrt(form.n) if form.n > _COSTLY else 1.25)


def unique_root(
    linearise: Callable[[Interval], Linearised], start: Interval, is_guess: bool
) -> tuple[Interval, Linearised]:
    """A box with exactly one root, such that `start` holds no other; and the system round it.

    The root is the one that Newton's method reaches from the middle of `start`, and may lie outside
    it. With `is_guess`, nothing is proved of `start`. `linearise` must give derivatives, not slopes.
    Raises `Unproved`.
    """
    with np.errstate(all="ignore"):
        at_point = _newton(linearise, np.array(start.mid), patient=is_guess)
        x, radius, last = at_point.centre, _first_radius(at_point), math.inf
        least = 4 * ULP * abs(x) + 1e-290  # room for the outward rounding of the image
        if not is_guess:
            least += _reach(start, x) * (1 + 4 * ULP)
        for attempt in range(_INFLATIONS):
            y = radius + least
            if not np.isfinite(y).all():
                break
            box = trusted(x, x) + trusted(-y, y)
            try:
                form = linearise(box)
            except Unproved:
                if attempt or at_point.n <= _COSTLY:
                    raise
                radius = radius / (16 * math.sqrt(at_point.n))
                continue
            y = _reach(box, form.centre)
            image = form.image(y)
            inner = image.box()
            if ((box._lo < inner._lo) & (inner._hi < box._hi)).all():
                if not (at_point.residual.any() or at_point.residual_radius.any()):
                    return trusted(x, x), form
                return _tightened(linearise, inner, image, y), form
            first, rate = abs(image.step) + image.noise, (image.rest / y).max()
            if not rate < max(1.0, last) and attempt > 1:
                break
            # The first box may have been far too wide, and then its `rest` says little.
            rest = image.rest if attempt else np.minimum(image.rest, first)
            radius, last = 1.25 * (first + rest), rate
    raise Unproved(NO_CONTRACTION)


def _tightened(
    linearise: Callable[[Interval], Linearised], box: Interval, image: Image, y: np.ndarray
) -> Interval:
    """Narrow a box that holds the root, until rounding and uncertain constants make its width."""
    for left in reversed(range(_REFINEMENTS)):
        # If the root is within `share * y` of the centre, `share * rest` covers it. That is free.
        share, first = 1.0, abs(image.step) + image.noise
        for _ in range(4):
            share = min(
                share, ((first + share * image.rest + NORMAL) / y).max() * slack(0) + NORMAL
            )
        image = image._replace(rest=share * image.rest * slack(0) + NORMAL)
        box = box & image.box()
        if not left or image.rest.max() <= (first + ULP * abs(image.centre)).max():
            break
        form = linearise(box)
        y = _reach(box, form.centre)
        image = form.image(y)
    return box
