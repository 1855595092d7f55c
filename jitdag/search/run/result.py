"""What the results of all searches have in common, and how they are saved and loaded."""

from __future__ import annotations

import dataclasses
import os
import sys
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...engine.fpstate import nearest
from ...errors import InputError
from ...extras import optional
from ...graph.build import variables
from ...graph.expr import Expr
from ...interval import Interval, tables
from ...problem import Problem
from . import storage
from .search import within_bounds

# Pickles of release 0.1.0 look for `load` under this name.
sys.modules["jitdag.search.result"] = sys.modules[__name__]

#: The attributes in which results hold finished boxes, and what a table calls one such box.
_SETS = {name: name for name in ("proved", "undecided", "inner", "boundary")} | {
    "boxes": "candidate"
}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What the answers of all searches share. They are true also if the search was stopped early.

    Attributes
    ----------
    variables : tuple of Expr
        The order of each box's sides.
    status : str
        How it ended; `"time_limit"`, `"box_limit"` and `"interrupted"` mean that it stopped early.
    pending : Interval
        The boxes left unexplored, `(k, n)`.
    stats : dict
        Counts such as `"boxes"` and `"splits"`, and the `"seconds"` taken, over all resumed runs.

    Examples
    --------
    >>> x = jd.variable("x")
    >>> jd.solve(jd.Problem([x], [[0, 9]], [x**2 == 2]), max_boxes=0).status
    'box_limit'
    """

    kind: ClassVar[str]
    status: str
    variables: tuple[Expr, ...]
    pending: Interval
    stats: dict[str, Any]

    @nearest
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file that `jitdag.load` reads back exactly.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> x = jd.variable("x")
        >>> jd.solve(jd.Problem([x], [[0, 9]], [x**2 == 2])).save("roots.result")
        >>> jd.load("roots.result").status
        'complete'
        """
        header: dict[str, Any] = {
            "content": "result",
            "search": self.kind,
            "fields": {},
            "intervals": [],
        }
        arrays = {}
        for name in (field.name for field in dataclasses.fields(self)):
            value = getattr(self, name)
            if isinstance(value, Interval):
                header["intervals"].append(name)
                arrays[name] = np.stack([value._lo, value._hi])
            elif isinstance(value, np.ndarray):
                if value.dtype.kind == "f":
                    arrays[name] = value
                else:
                    header["fields"][name] = value.tolist()
            else:
                header["fields"][name] = [v.name for v in value] if name == "variables" else value
        storage.write(path, header, arrays)

    def to_frame(self) -> Any:
        """A pandas table with a row for each box.

        Returns
        -------
        pandas.DataFrame
            `kind` names the attribute that the box is from, such as `"proved"`; those of an optimum
            are `"candidate"`. Each variable `x` has its exact ends in `x_lo` and `x_hi`. For many
            problems, `row` says whose box it is.

        Examples
        --------
        >>> x = jd.variable("x")
        >>> jd.solve(jd.Problem([x], [[0, 9]], [x**2 == 2])).to_frame().round(3)
             kind   x_lo   x_hi
        0  proved  1.414  1.414
        """
        pandas = optional("pandas")
        # The boxes of an optimum and of a proof include the pending ones.
        is_covered = hasattr(self, "boxes") or hasattr(self, "counterexample")
        names = [name for name in _SETS if hasattr(self, name)] + ["pending"] * (not is_covered)
        sets = [getattr(self, name) for name in names]
        labels = np.repeat([_SETS.get(name, name) for name in names], [len(s) for s in sets])
        ends = np.concatenate([boxes.pairs for boxes in sets])
        columns = [f"{v.name}_{end}" for v in self.variables for end in ("lo", "hi")]
        frame = pandas.DataFrame(ends.reshape(len(labels), len(columns)), columns=columns)
        frame.insert(0, "kind", labels)
        if not hasattr(self, "pending_index"):
            return frame
        frame.insert(0, "row", np.concatenate([getattr(self, f"{name}_index") for name in names]))
        return frame.sort_values("row", kind="stable", ignore_index=True)

    def _repr_html_(self) -> str:
        return tables.search_result(self)


def unexplored(kind: Any, problem: Problem, boxes: Any, stats: dict[str, Any]) -> Any:
    """The result, with two kinds of finished boxes, of a search that had no time to set itself up."""
    pending = within_bounds(problem._box.outer, boxes).as_interval()
    return kind("time_limit", problem.variables, pending, stats, pending[:0], pending[:0])


def _descendants(kind: type[Result]) -> list[type[Result]]:
    return [cls for child in kind.__subclasses__() for cls in (child, *_descendants(child))]


@nearest
def load(path: str | os.PathLike[str]) -> Any:
    """The result that its `save` method wrote to a file. Nothing in the file is run.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Solutions, Paving, Optimum or another result of a search

    Examples
    --------
    >>> x = jd.variable("x")
    >>> jd.solve(jd.Problem([x], [[0, 9]], [x**2 == 2])).save("roots.result")
    >>> jd.load("roots.result")
    Solutions(complete: 1 proved, 0 undecided, 0 pending)
    """
    header, arrays = storage.read(path)
    if header.get("content") != "result":
        raise InputError(
            f"{path} holds a checkpoint, not a result: pass it as checkpoint= to resume"
        )
    try:
        (kind,) = (cls for cls in _descendants(Result) if cls.kind == header["search"])
        fields = {**header["fields"], **arrays}
        fields.update({name: Interval(*arrays[name]) for name in header["intervals"]})
        fields["variables"] = tuple(variables(fields["variables"]))
        return kind(**fields)
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path}: the result is damaged: {error}") from None
