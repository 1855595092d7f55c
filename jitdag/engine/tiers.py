"""Kernels that run as plain Python until compiling them would have paid."""

from __future__ import annotations

import functools
import types
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from . import cache

#: Python takes about a tenth of a second over so many rows. A first search on a small model stays
#: below it, and so compiles nothing here.
ROWS_IN_PYTHON = 10_000
#: And over so many as long as it takes to load a kernel that another process has compiled.
ROWS_BEFORE_LOADING = 1_000


@functools.cache
def _as_python(kernel: Any) -> Any:
    """A kernel's source, in a scope where the subroutines that it calls are their sources too."""
    code, scope = kernel.py_func.__code__, dict(kernel.py_func.__globals__)
    for name in code.co_names:
        if isinstance(scope.get(name), Dispatcher):
            scope[name] = _as_python(scope[name])
    return types.FunctionType(code, scope)


class Tiered:
    """A kernel on numbers and one-dimensional arrays, which gives the same results either way."""

    def __init__(self, kernel: Any) -> None:
        self.compiled = kernel
        self._rows = 0
        self._is_cached: bool | None = None

    def interpreted(self, *args: Any) -> Any:
        views = [arg.data if type(arg) is np.ndarray else arg for arg in args]  # these index faster
        return _as_python(self.compiled)(*views)

    def __call__(self, rows: int, *args: Any) -> Any:
        """Run the kernel on `args`, which hold about so many rows."""
        self._rows += rows
        if self._rows <= ROWS_IN_PYTHON:
            if self._is_cached is None and self._rows > ROWS_BEFORE_LOADING:
                entry = self.compiled._cache._entry(tuple(map(self.compiled.typeof_pyval, args)))
                self._is_cached = cache.load(entry) is not None
            if not self._is_cached:
                return self.interpreted(*args)
        return self.compiled(*args)
