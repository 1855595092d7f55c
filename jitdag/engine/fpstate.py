"""The floating-point mode: set what we need, and give the caller's back.

Other libraries leave the rounding directed or flush subnormals. This module computes nothing
inexact when it is imported, so it can guard the import of the rest.
"""

import ctypes
import functools
import struct
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from . import cache, native, target
from .lanes import Trace

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# MXCSR with every exception masked and already flagged, as raising a flag is slow on some CPUs;
# FPCR cleared; or C's FLT_ROUNDS.
NEAREST = 0x1FBF if target.IS_X86 else 0 if target.IS_ARM else 1
UPWARD = 0x5FBF
#: The mode that instructions expect to be called in.
SWEEP_MODE = UPWARD if target.HARDWARE_ROUNDING else NEAREST

_SMALLEST, _TINY = struct.unpack("<2d", struct.pack("<2Q", 1, 0x3C00000000000000))


def write_set_mode(trace: Trace, mode: str) -> None:
    """Write code that sets the mode to the 64-bit integer `mode`."""
    if target.IS_X86:
        cell = trace.emit("alloca i64")
        trace.lines.append(f"store i64 {mode}, ptr {cell}")
        trace.call("void", "llvm.x86.sse.ldmxcsr", ("ptr", cell))
    elif target.IS_ARM:
        trace.call("void", "llvm.aarch64.set.fpcr", ("i64", mode))
    else:
        trace.call("void", "llvm.set.rounding", ("i32", trace.emit(f"trunc i64 {mode} to i32")))


def _write_module() -> str:
    trace = Trace(rounds_upward=True)
    if target.IS_X86:
        cell = trace.emit("alloca i32")
        trace.call("void", "llvm.x86.sse.stmxcsr", ("ptr", cell))
        old = trace.emit(f"zext i32 {trace.emit(f'load i32, ptr {cell}')} to i64")
    elif target.IS_ARM:
        old = trace.call("i64", "llvm.aarch64.get.fpcr")
    else:
        old = trace.emit(f"zext i32 {trace.call('i32', 'llvm.get.rounding')} to i64")
    write_set_mode(trace, "%mode")
    trace.lines.append(f"ret i64 {old}")
    return native.module_text([("i64 @swap_mode(i64 %mode) nounwind strictfp", trace)])


@functools.cache
def swap_mode_address() -> int:
    """The address of `int64 swap_mode(int64 mode)`, which returns the mode that it replaced."""
    entry = cache.entry_name("mode")
    return native.cached(entry, lambda: native.machine_code(_write_module())).address("swap_mode")


@functools.cache
def swap_mode() -> Any:
    return ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(swap_mode_address())


def is_standard() -> bool:
    """Whether this thread rounds to nearest and keeps subnormals."""
    return 1.0 + _TINY == 1.0 - _TINY and _SMALLEST + _SMALLEST > 0.0


class StandardMode:
    """A context in which this thread rounds to nearest and keeps subnormals."""

    def __enter__(self) -> None:
        self._saved = None if is_standard() else swap_mode()(NEAREST)

    def __exit__(self, *exception: object) -> None:
        if self._saved is not None:
            swap_mode()(self._saved)


def nearest(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run the decorated function in the standard mode, whatever the caller's is."""

    @functools.wraps(function)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if 1.0 + _TINY == 1.0 - _TINY and _SMALLEST + _SMALLEST > 0.0:  # is_standard, inlined
            return function(*args, **kwargs)
        with StandardMode():
            return function(*args, **kwargs)

    return guarded
