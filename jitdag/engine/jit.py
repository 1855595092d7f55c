"""Numba, with its options in one place and its output in our cache.

Kernels release the GIL, never allocate (callers pass work space, so nothing is reference counted),
divide as IEEE does, and are compiled on first use.
"""

import contextlib
import functools
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core import cgutils, compiler, serialize, types
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.extending import intrinsic

from . import cache, fpstate, native, transfer

_OPTIONS = {"nogil": True, "fastmath": False, "error_model": "numpy", "_nrt": False}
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


def _source_files(function: Any) -> set[str]:
    """The file of a kernel and those of all the kernels that it may call."""
    files, waiting = set(), [function]
    while waiting:
        current = waiting.pop()
        if current.__code__.co_filename not in files:
            files.add(current.__code__.co_filename)
            names = current.__globals__.values()
            waiting += [value.py_func for value in names if isinstance(value, Dispatcher)]
    return files


class _KernelCache(NullCache):
    """Numba's own cache watches one file only, and trusts what it reads."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def _entry(self, signature: Any) -> str:
        sources = sorted(map(cache.file_digest, _source_files(self._function)))
        versions = (numba.__version__, sys.modules["numpy"].__version__, sys.version)
        name = self._function.__name__.lstrip("_")
        sources.append(self._function.__module__)  # the stored code imports it by that name
        return cache.entry_name(name, sources, versions, str(signature), numba.config.BOUNDSCHECK)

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


@_jit_enabled()
def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. Each new dtype or layout compiles it again."""
    dispatcher = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher._cache = _KernelCache(function)
    dispatcher._compiler.compile = native.compiling()(_jit_enabled()(dispatcher._compiler.compile))
    return dispatcher


@_jit_enabled()
def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cfunc_wrapper=True, no_cpython_wrapper=True, **_OPTIONS)(function)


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
