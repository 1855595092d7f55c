"""From LLVM IR to machine code in this process, by way of the cache."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator

import llvmlite.binding as llvm

from . import cache, target
from .lanes import Trace
from .terminal import is_watched

#: Held while code is compiled or loaded; a fork waits for it, so that a child never inherits it.
LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release
    )

_loaded: dict[str, "Module"] = {}
# Constants addressed relative to the code save a register load each; that needs one memory block.
# Older CPUs call libm for `fma` and `floor`, and llvmlite aborts: the block has no room for a GOT.
_CODE_IS_COMPACT = target.HAS_AVX2 and sys.platform == "linux"


#: Seconds of compiling that pass in silence. Importing has taken the rest of a second.
PATIENCE = 0.5
_compiling: dict[str, float] = {"total": 0.0}


def compile_seconds() -> float:
    """How long this process has spent compiling."""
    now = time.perf_counter()
    return _compiling["total"] + now - _compiling.get("since", now)


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Count the time inside as compilation; nested uses count once."""
    now = time.perf_counter()
    outermost = _compiling.setdefault("since", now) is now
    try:
        yield
    finally:
        if outermost:
            _compiling["total"] += time.perf_counter() - _compiling.pop("since")


def explain_long_wait() -> None:
    """Tell somebody who is watching, once, that the time goes on compiling."""
    if "explained" not in _compiling and compile_seconds() >= PATIENCE and is_watched():
        _compiling["explained"] = True
        print(
            "jitdag: compiling its code for this machine, which takes some seconds. "
            f"Later runs load it from {cache.directory()}.",
            file=sys.stderr,
            flush=True,
        )


def _machine(quick: bool = False) -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    options = {"reloc": "static" if target.IS_X86 else "default", "codemodel": "jitdefault"}
    if _CODE_IS_COMPACT:
        options = {"reloc": "pic", "codemodel": "small"}
    return llvm.Target.from_triple(target.TRIPLE).create_target_machine(
        cpu=target.CPU, features=target.FEATURES, opt=0 if quick else 2, jit=True, **options
    )


def module_text(functions: Iterable[tuple[str, Trace]]) -> str:
    """A module of functions, each given by its header and its body."""
    declarations: set[str] = set()
    definitions = []
    for header, trace in functions:
        declarations |= trace.declarations
        definitions.append("\n".join([f"define {header} {{", "entry:", *trace.lines, "}"]))
    return "\n".join([*sorted(declarations), *definitions])


def machine_code(text: str, quick: bool = False) -> bytes:
    """An object file for a module; with `quick`, slow code in a third of the time."""
    # No optimisation passes run: what a rule wrote is what the code generator gets.
    module, machine = llvm.parse_assembly(text), _machine(quick)
    module.triple, module.data_layout = target.TRIPLE, str(machine.target_data)
    module.verify()
    return machine.emit_object(module)


class Module:
    """An object file in this process's memory, for as long as this lives."""

    def __init__(self, code: bytes) -> None:
        empty = llvm.parse_assembly("")
        empty.triple = target.TRIPLE
        self._engine = llvm.create_mcjit_compiler(empty, _machine(), _CODE_IS_COMPACT or None)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def has(self, function: str) -> bool:
        return bool(self._engine.get_function_address(function))

    def address(self, function: str) -> int:
        if found := self._engine.get_function_address(function):
            return found
        raise RuntimeError(f"{function} is missing from its compiled module")


def cached(entry: str, build: Callable[[], bytes]) -> Module:
    """The object file cached as `entry`, built now if need be."""
    with LOCK:
        if entry not in _loaded:
            code = cache.load(entry)
            if code is None:
                with compiling():
                    explain_long_wait()
                    code = build()
                cache.store(entry, code)
            _loaded[entry] = Module(code)
        return _loaded[entry]
