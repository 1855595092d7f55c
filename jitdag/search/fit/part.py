"""A fit as the kit's stages see it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...engine.work import free
from ...graph.expr import Expr
from ...presolve.model import Model
from ..part import Part
from .residuals import Residuals
from .rows import Bins, Rows

#: The rows of the smallest table, and the least factor by which one is smaller than the data.
_SMALLEST, _LEAST_SAVING = 256, 4


class FitPart(Part):
    """The model's objective is the residual. What is minimised is the sum of its squares, over the
    values that the rows of `data` give to `columns`. Only the stages of a fit know that."""

    def __init__(self, model: Model, columns: tuple[Expr, ...], data: np.ndarray) -> None:
        super().__init__(model)
        self.residuals = Residuals(model.roots[-1], model.variables, columns, data, self.box)
        self.evaluator = self.residuals  # type: ignore[assignment]

    @cached_property
    def tables(self) -> list[Rows]:
        """Cheaper stand-ins for the data, from the smallest: bins if there is one `x`, else samples."""
        residuals, tables, size = self.residuals, list[Rows](), _SMALLEST
        every, has_one_x = residuals.every, residuals.every.data.shape[2] == 3
        while size * _LEAST_SAVING <= every.size:
            with free():
                tables.append(
                    Bins(every.data, size, residuals.by_x) if has_one_x else residuals.sample(size)
                )
            size *= 4 if has_one_x else 2
        return tables
