"""What a reader returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..problem import Problem


class Model(NamedTuple):
    problem: Problem
    #: The names of the constraints and then of the objective, if the file gives them.
    row_names: Sequence[str] = ()
    #: What was read, but is probably not what the author meant.
    warnings: Sequence[str] = ()
    #: From the first line of an .nl file.
    ampl_options: Sequence[str] = ()
