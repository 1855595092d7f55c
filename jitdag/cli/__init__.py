"""The `jitdag` command."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence

from ..engine.fpstate import nearest
from ..errors import InputError
from .arguments import run_command
from .report import BAD_INPUT, STOPPED, note


@nearest
def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a model's names may be in any script
    try:
        status = run_command(list(sys.argv[1:] if argv is None else argv))
        print(end="", flush=True)
        return status
    except (InputError, ImportError) as error:
        note(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        note("interrupted")
    except MemoryError:
        note("error: out of memory")
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            note(f"error: {error}")
        _drop_unwritable_output()
    return STOPPED


def _drop_unwritable_output() -> None:
    """Python flushes once more as it exits, and would print a traceback if that failed."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
