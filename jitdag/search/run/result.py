"""What the results of all searches have in common, and how they are saved and loaded."""

from __future__ import annotations

import dataclasses
import os
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...engine.fpstate import nearest
from ...errors import InputError
from ...graph.build import variables
from ...graph.expr import Expr
from ...interval import Interval, tables
from ...problem import Problem
from . import storage
from .search import within_bounds


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A search's answer, which is true also if the search was stopped early.

    A subclass names its `kind`, and adds fields that are `Interval`s, arrays or `None`,
    or plain JSON values.
    """

    kind: ClassVar[str]
    #: How it ended; `"time_limit"`, `"box_limit"` and `"interrupted"` mean that it stopped early.
    status: str
    variables: tuple[Expr, ...]
    #: The boxes left unexplored, `(k, n)`.
    pending: Interval
    #: Counts such as `"boxes"` and `"splits"`, and the `"seconds"` taken, over all resumed runs.
    stats: dict[str, Any]

    @nearest
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file that `jitdag.load` reads back exactly."""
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
    """The result that `save` wrote to a file. Nothing in the file is run."""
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
