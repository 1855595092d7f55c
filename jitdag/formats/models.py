"""Reading a model from a file of any supported format."""

from __future__ import annotations

import os

from ..engine.fpstate import nearest
from ..problem import Problem
from .limits import MAX_TEXT_BYTES
from .minibex.model import read_minibex
from .text import decode, path_text, read_bytes


@nearest
def read(path: str | os.PathLike[str]) -> Problem:
    """The problem in a Minibex file."""
    name = path_text(path)
    return read_minibex(decode(read_bytes(name, MAX_TEXT_BYTES), name), name)
