"""Reading a model from a file of any supported format."""

from __future__ import annotations

import os
import re
import warnings

from ..engine.fpstate import nearest
from ..engine.garbage import collector_paused
from ..problem import Problem
from .ampl import nl
from .limits import MAX_NL_BYTES, MAX_TEXT_BYTES
from .minibex.blocks import read_minibex
from .model import Model
from .text import check_size, decode, path_text, read_bytes


@nearest
@collector_paused()
def read_model(path: str, any_box: bool = False) -> Model:
    """With `any_box`, the model will be used on other boxes than the file's own."""
    data = read_bytes(path, MAX_NL_BYTES)
    if nl.is_binary(data):
        return nl.read_nl(data, path, any_box)
    text = decode(data, path)
    if path.lower().endswith(".nl") or re.match(r"\s*[gb]\d\s", text):
        return nl.read_nl(text, path, any_box)
    check_size(len(text), MAX_TEXT_BYTES, path)
    return read_minibex(text, path)


def read(path: str | os.PathLike[str]) -> Problem:
    """The problem in a Minibex file or an AMPL .nl file (text or binary), told apart by content.

    Parameters
    ----------
    path : str or path-like
        An .nl file takes its names from the .col file beside it, if there is one.

    Returns
    -------
    Problem

    Examples
    --------
    >>> with open("root.mbx", "w") as file:
    ...     print("variables x in [0, 9]; constraints x^2 = 2; end", file=file)
    >>> jd.read("root.mbx").constraints
    (x**2 == 2,)
    """
    model = read_model(path_text(path))
    for message in model.warnings:
        warnings.warn(message, stacklevel=2)
    return model.problem
