"""Numba, with its options in one place and its output in our cache.

Kernels release the GIL, never allocate (callers pass work space, so nothing is reference counted),
divide as IEEE does, and are compiled on first use.
"""

import contextlib
import functools
import inspect
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, compiler, serialize, types
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from . import cache, fpstate, lowering, native, pipeline, transfer, vector
from .garbage import collector_paused

_OPTIONS = {
    "nopython": True,
    "no_cfunc_wrapper": True,
    "nogil": True,
    "fastmath": False,
    "error_model": "numpy",
    "_nrt": False,
}
_INT = ir.IntType(64)

# A child must not inherit Numba's lock from another thread. This hook runs before that of
# `native.LOCK`, which is the order in which compiling takes the two.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


@functools.cache
def _link_native_code() -> None:
    for name, address in {"swap_mode": fpstate.swap_mode_address(), **transfer.addresses()}.items():
        llvm.add_symbol("jitdag_" + name, address)


def _ingredients(function: Any) -> set[str]:
    """All that a kernel's code depends on: the files of what it calls, and the constants it reads."""
    files = {__file__, pipeline.__file__, lowering.__file__, vector.__file__}
    constants, seen, waiting = set(), set(), [function]
    while waiting:
        current = waiting.pop()
        if current in seen:
            continue
        seen.add(current)
        files.add(current.__code__.co_filename)
        names = current.__code__.co_names + current.__code__.co_freevars
        scopes = [current.__globals__, dict(inspect.getclosurevars(current).nonlocals)]
        for scope in scopes:  # which grows by our modules, as in `target.WIDTH`
            for name in scope.keys() & names:
                value = scope[name]
                if isinstance(value, Dispatcher):
                    waiting.append(value.py_func)
                elif inspect.ismodule(value):
                    is_ours = value.__name__.startswith("jitdag")
                    if is_ours and not any(vars(value) is known for known in scopes):
                        scopes.append(vars(value))
                elif inspect.isfunction(defined := getattr(value, "_defn", value)):
                    files.add(defined.__code__.co_filename)  # an intrinsic or an overload
                else:
                    constants.add(f"{name}={_spelled(value)}")
    return constants | set(map(cache.file_digest, files))


def _spelled(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    if isinstance(value, tuple | types.containers.BaseTuple):
        return f"{getattr(value, 'fields', '')}{[_spelled(item) for item in value]}"
    return repr(getattr(value, "_fields", value))


class _KernelCache(NullCache):
    """Numba's own cache watches one file only, and trusts what it reads."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def _entry(self, signature: Any) -> str:
        function = self._function
        return cache.exact_entry_name(
            function.__name__.lstrip("_"),
            sorted(_ingredients(function)),
            function.__module__,  # the stored code imports it by that name
            (numba.__version__, np.__version__, sys.version, numba.config.BOUNDSCHECK),
            (str(signature), _spelled(signature)),
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        _link_native_code()
        content = cache.load(self._entry(sig))
        if content is None:
            return None
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:
            cache.store(self._entry(sig), serialize.dumps(cres._reduce()))


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Overrule `NUMBA_DISABLE_JIT`, which is for the user's own code: kernels cannot run as Python."""
    with global_compiler_lock:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. Each new dtype or layout compiles it again."""
    dispatcher = CPUDispatcher(function, {}, dict(_OPTIONS), pipeline.Pipeline)
    dispatcher._cache = _KernelCache(function)
    for context in (collector_paused, _jit_enabled, native.compiling):
        dispatcher._compiler.compile = context()(dispatcher._compiler.compile)
    return dispatcher


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    options = {**_OPTIONS, "no_cpython_wrapper": True}
    return pipeline.Subroutine(function, {}, options, pipeline.Pipeline)


def _integers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    pairs = zip(arguments, signature.args, strict=True)
    return [context.cast(builder, value, kind, types.int64) for value, kind in pairs]


@intrinsic
def call_instruction(typing_context, address, work, result, edges, size, masks):  # type: ignore[no-untyped-def]
    """Call the instruction at `address`; `work`, `edges` and `masks` are addresses too."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, *rest = _integers(context, builder, signature, arguments)
        kind = ir.FunctionType(ir.VoidType(), [_INT] * len(rest))
        builder.call(builder.inttoptr(target, kind.as_pointer()), rest)
        return context.get_dummy_value()

    return types.void(address, work, result, edges, size, masks), emit


@intrinsic
def call_address(typing_context, address, integers, arrays):  # type: ignore[no-untyped-def]
    """Call a function on a tuple of 64-bit integers and on the data of a tuple of arrays."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, model = (
            cgutils.unpack_tuple(builder, arguments[1]),
            context.make_array(arrays.dtype),
        )
        for array in cgutils.unpack_tuple(builder, arguments[2]):
            values.append(builder.ptrtoint(model(context, builder, array).data, _INT))
        pointer = ir.FunctionType(_INT, [_INT] * len(values)).as_pointer()
        return builder.call(builder.inttoptr(arguments[0], pointer), values)

    return types.int64(types.int64, types.UniTuple(types.int64, len(integers)), arrays), emit


def native_function(name: str, arity: int) -> Any:
    """One of the engine's native functions on 64-bit integers, for kernels to call."""
    return types.ExternalFunction("jitdag_" + name, types.int64(*[types.int64] * arity))


swap_mode = native_function("swap_mode", 1)


@intrinsic
def prefetch(typing_context, address):  # type: ignore[no-untyped-def]
    """Start to fetch a cache line into the second level. Any address is harmless."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(arguments[0], pointer), word(0), word(2), word(1)])
        return context.get_dummy_value()

    return types.void(types.int64), emit


@intrinsic
def fma(typing_context, x, y, z):  # type: ignore[no-untyped-def]
    """`x * y + z`, rounded once."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit
