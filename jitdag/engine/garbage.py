"""Building large graphs and programs without the cycle collector."""

import ctypes
import functools
import gc
from collections.abc import Callable
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: Hides an object that can be in no cycle from the collector, as CPython itself does with tuples of
#: numbers. Its reference count still frees it.
untrack = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("PyObject_GC_UnTrack", ctypes.pythonapi))


class collector_paused:
    """They hold no cycles, and the collector's passes over them take a third of the time.

    A context and a decorator, like those of `contextlib`, which would cost a tiny model more.
    """

    def __enter__(self) -> None:
        self._was_enabled = gc.isenabled()
        gc.disable()

    def __exit__(self, *exception: object) -> None:
        if self._was_enabled:
            gc.enable()

    def __call__(self, function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(function)
        def paused(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            with collector_paused():
                return function(*args, **kwargs)

        return paused
