"""The one exception for input that jitdag refuses."""

from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the place."""


def choice(name: str, given: Any, options: Iterable[str]) -> str:
    """`given`, if it is one of the options for the argument `name`."""
    if not isinstance(given, str) or given not in options:
        raise InputError(f"unknown {name} {given!r}; choose from {', '.join(map(repr, options))}")
    return given
