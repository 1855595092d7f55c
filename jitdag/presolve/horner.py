"""Polynomials in Horner form, where variables occur less often and ranges are narrower."""

from __future__ import annotations

from ..graph.horner import in_horner_form
from .model import Model
from .step import Reduction


class HornerForm(Reduction):
    name = "Horner form"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.models = [model.with_roots(in_horner_form(model.roots))]
