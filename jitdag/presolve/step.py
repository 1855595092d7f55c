"""The interface of a presolve step: a model in; models out, with the way back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .model import Model


class Answer(NamedTuple):
    """What is known of a model's minimum."""

    lower: float
    upper: float
    #: A point that is feasible within the tolerances, with its objective between the two.
    x: np.ndarray | None = None
    #: A `(2, n)` box that holds an exactly feasible point, with its objective between the two.
    witness: np.ndarray | None = None
    #: Whether the bounds are on the minimum without tolerances, rather than with them.
    exact: bool = True


class Reduction:
    """`models` together say all that the given one says, with the same domain and tolerances.

    A subclass reshapes the model in its constructor. One that keeps the variables and the minimum
    has nothing more to do; the others also give the way there and back.
    """

    #: Checkpoints store it, as their boxes are those of the reduced models.
    name: str
    #: Whether one model stands for the whole, so that each of its boxes is one of the given model.
    is_one_piece = True
    #: False if release 0.1.0 may have reshaped the model otherwise, so that its boxes do not fit.
    is_as_released = True

    def __init__(self, model: Model) -> None:
        self.given, self.models = model, [model]

    def project(self, points: np.ndarray) -> list[np.ndarray]:
        """For each model, what becomes of `(k, n)` points of the given one."""
        return [points]

    def restore(self, answers: Sequence[Answer]) -> Answer:
        """The given model's answer, from one for each of the models."""
        return answers[0]

    def restore_boxes(self, boxes: Sequence[np.ndarray]) -> np.ndarray:
        """`(2, k, n)` boxes that hold its minimisers, from such boxes for each of the models."""
        return boxes[0]

    def share_of_gap(
        self, uppers: np.ndarray, allowed_gap: Callable[[float], float]
    ) -> float | None:
        """The gap that each model may leave below these values; `None` if one stands for all."""
        return None


class Presolved(Reduction):
    """Several steps, one after the other. Only the last may give more than one model."""

    def __init__(self, model: Model, steps: Sequence[type[Reduction]]) -> None:
        super().__init__(model)
        self._steps = [Reduction(model)]
        for step in steps:
            self._steps.append(step(*self._steps[-1].models))
        self.models, self.is_one_piece = self._steps[-1].models, self._steps[-1].is_one_piece
        self.is_as_released = all(step.is_as_released for step in self._steps)

    def project(self, points: np.ndarray) -> list[np.ndarray]:
        projected = [points]
        for step in self._steps:
            projected = step.project(*projected)
        return projected

    def restore(self, answers: Sequence[Answer]) -> Answer:
        for step in reversed(self._steps):
            answers = [step.restore(answers)]
        return answers[0]

    def restore_boxes(self, boxes: Sequence[np.ndarray]) -> np.ndarray:
        for step in reversed(self._steps):
            boxes = [step.restore_boxes(boxes)]
        return boxes[0]

    def share_of_gap(
        self, uppers: np.ndarray, allowed_gap: Callable[[float], float]
    ) -> float | None:
        return self._steps[-1].share_of_gap(uppers, allowed_gap)
