"""Counted work, by which searches decide what to do next, so that they repeat exactly.

Whatever computes charges its own thread: a sweep its rows times its lanes, the simplex method its
pivots times their size. A unit is about a nanosecond of a desktop core. Writing tables and compiling
are free, since whether they are needed depends on what the process has done before.
"""

import contextlib
import threading
from collections.abc import Iterator

from .budget import check

#: What a call of a kernel costs, with the NumPy calls that prepare it and read its result.
CALL = 35_000
#: What NumPy takes for one entry of an array in one step of a formula.
ENTRY = 3


class _Meter(threading.local):
    spent = 0


_meter = _Meter()


def charge(units: float) -> None:
    """Count work that is about to be done, or has been; this is also a chance to stop."""
    _meter.spent += int(units)
    check()


@contextlib.contextmanager
def free() -> Iterator[None]:
    """Work that is not charged: it is done once, by whichever thread first needs its result."""
    before = _meter.spent
    try:
        yield
    finally:
        _meter.spent = before


def spent() -> int:
    """All that this thread has been charged. Only differences mean anything."""
    return _meter.spent
