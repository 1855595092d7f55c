"""A fit as the kit's stages see it."""

from __future__ import annotations

import numpy as np

from ...graph.expr import Expr
from ...presolve.model import Model
from ..part import Part
from .residuals import Residuals


class FitPart(Part):
    """The model's objective is the residual. What is minimised is the sum of its squares, over the
    values that the rows of `data` give to `columns`. Only the stages of a fit know that."""

    def __init__(self, model: Model, columns: tuple[Expr, ...], data: np.ndarray) -> None:
        super().__init__(model)
        self.residuals = Residuals(model.roots[-1], model.variables, columns, data, self.box)
        self.evaluator = self.residuals  # type: ignore[assignment]
