"""Long arrays of a few distinct expressions, on which NumPy code can be traced quickly."""

from __future__ import annotations

from typing import Any

import numpy as np

from .arrays import ExprArray, array_ufunc


def distinct(*arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For object arrays of one size: a flat place for each distinct tuple of their entries, and
    which of those each place repeats."""
    kinds = np.zeros(arrays[0].size, np.int64)
    for array in arrays:
        identities = np.fromiter(map(id, array.ravel().tolist()), np.uint64, array.size)
        own = np.unique(identities, return_inverse=True)[1]
        kinds = np.unique(kinds * array.size + own, return_inverse=True)[1]
    places = np.empty(kinds.max(initial=-1) + 1, np.int64)
    places[kinds] = np.arange(len(kinds))
    return places, kinds


class RepeatedArray(ExprArray):
    """It gives what any `ExprArray` does, but applies a ufunc once to each distinct entry."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        arrays = [x for x in inputs if isinstance(x, list | tuple) or getattr(x, "shape", ()) != ()]
        is_plain = method == "__call__" and not options and not ufunc.signature and ufunc.nout == 1
        if not (is_plain and arrays and all(_is_like(x, self) for x in arrays)):
            return _repeated(array_ufunc(self, ufunc, method, *inputs, **options))
        places, kinds = distinct(*map(np.asarray, arrays))
        few = [x.reshape(-1)[places] if _is_like(x, self) else x for x in inputs]
        result = array_ufunc(self, ufunc, method, *few)
        return result if result is NotImplemented else _repeated(result[kinds].reshape(self.shape))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _repeated(super().__array_function__(function, types, args, options))


def _is_like(value: Any, array: ExprArray) -> bool:
    return isinstance(value, ExprArray) and value.dtype == object and value.shape == array.shape


def _repeated(value: Any) -> Any:
    return value.view(RepeatedArray) if type(value) is ExprArray else value
