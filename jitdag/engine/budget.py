"""A way to stop the long passes that reduce DAGs and write programs, tables and networks.

Such a pass calls `check` every few milliseconds' worth of work. It stores its result only when it
is whole, so one that was stopped leaves nothing behind and may simply be run again.
"""

from __future__ import annotations

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")

#: A pass in Python spends some microseconds on a node or a row, and checks after this many.
STRIDE = 1024


class OutOfBudget(Exception):
    """Raised by `check` inside `limited`, once `should_stop` is true."""


class _Limits(threading.local):
    conditions: tuple[Callable[[], object], ...] = ()


_limits = _Limits()


@contextlib.contextmanager
def limited(should_stop: Callable[[], object]) -> Iterator[None]:
    """Inside, this thread's long passes raise `OutOfBudget` once `should_stop()` is true.

    The limits of enclosing blocks still hold.
    """
    outer = _limits.conditions
    _limits.conditions = (*outer, should_stop)
    try:
        yield
    finally:
        _limits.conditions = outer


def check() -> None:
    """Raise `OutOfBudget` if a limit of this thread says so."""
    for should_stop in _limits.conditions:
        if should_stop():
            raise OutOfBudget


def paced(items: Sequence[Item]) -> Iterable[Item]:
    """The items, with a `check` before every `STRIDE` of them if there are more than that."""
    if len(items) <= STRIDE or not _limits.conditions:
        return items
    return itertools.chain.from_iterable(_strides(items))


def _strides(items: Sequence[Item]) -> Iterator[Sequence[Item]]:
    for start in range(0, len(items), STRIDE):
        check()
        yield items[start : start + STRIDE]
