"""The results of many problems: flat arrays, from which the result for one row is made on demand."""

from __future__ import annotations

import dataclasses
import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...interval import Interval, tables
from ..batch import Batch, Boxes
from ..optimize import Optimum
from ..run.result import Result
from ..solve import Solutions


def by_row(batch: Batch, n: int) -> tuple[Interval, np.ndarray]:
    """The first `n` sides of the boxes, in the order of their owners; and those."""
    order = np.argsort(batch.owner, kind="stable")
    return Boxes(*(end[:, :n] for end in batch.boxes)).pick(order).as_interval(), batch.owner[order]


@dataclass(frozen=True, eq=False, repr=False)
class ManyResults(Result, Sequence[Any]):
    """Each set of boxes is flat, with the row of each box, ascending, in its `_index`."""

    kind = ""
    #: `(count,)`: how each row ended.
    status: np.ndarray  # type: ignore[assignment]
    pending_index: np.ndarray

    def __post_init__(self) -> None:
        for name in (field.name for field in dataclasses.fields(self)):
            kind = {"status": str, "exact": bool}.get(name, np.int64)
            if name in ("status", "exact") or name.endswith("_index"):  # a file holds them as lists
                object.__setattr__(self, name, np.asarray(getattr(self, name), kind))

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return [self._row(k) for k in range(len(self))[row]]
        if not -len(self) <= operator.index(row) < len(self):
            raise IndexError(f"there is no row {row}: the values had {len(self)}")
        return self._row(operator.index(row) % len(self))

    def __iter__(self) -> Iterator[Any]:
        return map(self._row, range(len(self)))

    def _row(self, row: int) -> Any:
        raise NotImplementedError

    def _boxes(self, name: str, row: int) -> Interval:
        start, stop = np.searchsorted(getattr(self, f"{name}_index"), [row, row + 1])
        return getattr(self, name)[start:stop]  # type: ignore[no-any-return]

    def _common(self, row: int) -> tuple[str, Any, Interval, dict[str, Any]]:
        return str(self.status[row]), self.variables, self._boxes("pending", row), self.stats

    def tally(self) -> str:
        """How many rows have each status, in words."""
        statuses = zip(*np.unique(self.status, return_counts=True), strict=True)
        return ", ".join(f"{count:,} {status}" for status, count in statuses) or "no rows"

    def _repr_html_(self) -> str:
        shown = [[k, self[k]] for k in range(min(len(self), tables.MAX_ROWS))]
        return tables.facts(repr(self), shown + [["...", ""]] * (len(self) > len(shown)))


@dataclass(frozen=True, eq=False, repr=False)
class ManySolutions(ManyResults):
    """What `solve_many` returns: a sequence of `Solutions`, which is also flat.

    Attributes
    ----------
    proved : Interval
        `(k, n)` boxes with exactly one solution each.
    proved_index, undecided_index, pending_index : ints `(k,)`
        The row of each box, ascending.
    undecided, pending : Interval `(k, n)`
    status : array of str `(count,)`

    Examples
    --------
    >>> x, a = jd.variables("x a")
    >>> many = jd.solve_many(jd.Problem([x], [[-9, 9]], [x**2 == a], parameters=[a]), [[-1], [4]])
    >>> many.proved_index, many[0]
    (array([1, 1]), Solutions(complete: 0 proved, 0 undecided, 0 pending))
    """

    kind = "solve_many"
    proved: Interval
    proved_index: np.ndarray
    undecided: Interval
    undecided_index: np.ndarray
    #: Why each undecided box is so.
    reasons: Sequence[str] = ()

    def _row(self, row: int) -> Solutions:
        found = self._boxes("proved", row), self._boxes("undecided", row)
        start, stop = np.searchsorted(self.undecided_index, [row, row + 1])
        return Solutions(*self._common(row), *found, self.reasons[start:stop])

    def __repr__(self) -> str:
        counts = f"{len(self.proved):,} proved, {len(self.undecided):,} undecided"
        return f"ManySolutions({self.tally()}: {counts}, {len(self.pending):,} pending)"


@dataclass(frozen=True, eq=False, repr=False)
class ManyOptima(ManyResults):
    """What `optimize_many` returns: a sequence of `Optimum`, whose fields are also here by row.

    Attributes
    ----------
    value : Interval
        `(count,)`; empty where the problem is infeasible.
    x : array
        `(count, n)`, with NaN where no point was found.
    boxes, boxes_index : Interval `(k, n)`, ints `(k,)`
        Boxes that hold every global optimiser, and the row of each.
    exact, witness : bools `(count,)`, Interval `(count, n)`
        A row without a witness has empty sides.
    tolerances : dict or None
        What the rows that are not exact rest on.
    status : array of str `(count,)`

    Examples
    --------
    >>> x, a = jd.variables("x a")
    >>> many = jd.optimize_many(jd.Problem([x], [[1, 2]], minimize=a * x, parameters=[a]), [[3], [-3]])
    >>> many.x.round(3).tolist(), many[0].status
    ([[1.0], [2.0]], 'optimal')
    """

    kind = "optimize_many"
    value: Interval
    x: np.ndarray
    boxes: Interval
    boxes_index: np.ndarray
    exact: np.ndarray
    witness: Interval
    tolerances: dict[str, float] | None

    def _row(self, row: int) -> Optimum:
        value, x, witness, exact = self.value[row], self.x[row], self.witness[row], self.exact[row]
        lo, hi = float(value.lo), float(value.hi)
        return Optimum(
            *self._common(row),
            value=value,
            x=None if np.isnan(x).any() or lo == math.inf else x.copy(),
            boxes=self._boxes("boxes", row),
            history=np.array([[self.stats["seconds"], lo, hi]] * (lo <= hi)).reshape(-1, 3),
            exact=bool(exact),
            witness=None if witness.is_empty.any() or lo > hi else witness,
            tolerances=None if exact else self.tolerances,
        )

    def __repr__(self) -> str:
        inexact = int((~self.exact).sum())
        caveat = f"; {inexact:,} not exact, but for the constraints within eq_tol" * bool(inexact)
        return f"ManyOptima({self.tally()}{caveat})"
