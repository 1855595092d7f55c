"""The one exception for input that jitdag refuses."""

import sys
from collections.abc import Iterable
from typing import Any

_LIBRARIES = ("jitdag", "numpy", "scipy")


class InputError(ValueError):
    """Bad input. It is a `ValueError` whose message names the cause and, if any, the place.

    Examples
    --------
    >>> jd.Interval(2, 1)
    Traceback (most recent call last):
    jitdag.errors.InputError: the interval is [2.0, 1.0]: the lower bound is above the upper
    """


def choice(name: str, given: Any, options: Iterable[str]) -> str:
    """`given`, if it is one of the options for the argument `name`."""
    if not isinstance(given, str) or given not in options:
        raise InputError(f"unknown {name} {given!r}; choose from {', '.join(map(repr, options))}")
    return given


def users_stacklevel() -> int:
    """The `stacklevel` at which the caller's warning names the line that called into jitdag."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    return level
