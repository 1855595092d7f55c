"""Whether anybody is there to see a message."""

import sys


def is_watched() -> bool:
    """Whether the standard error is a terminal or a notebook."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    try:
        return in_notebook or sys.stderr.isatty()
    except (AttributeError, ValueError):  # it is missing or closed
        return False
