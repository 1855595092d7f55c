"""Compiled code on disk.

An entry's name holds a hash of its sources, the compiler and the CPU, so nothing stale is ever found.
Its content starts with a checksum, so a damaged entry counts as missing. It appears by an atomic
rename, so processes may fill the cache at the same time. With nowhere to write, nothing is cached.
"""

import contextlib
import functools
import hashlib
import os
import stat
import sys
import tempfile
from pathlib import Path

import llvmlite

from . import target

_PACKAGE = Path(__file__).resolve().parent.parent
_CHECKSUM_BYTES = 32


def directory() -> Path:
    """Where entries live: `JITDAG_CACHE_DIR`, else under `NUMBA_CACHE_DIR` or the user's cache."""
    if chosen := os.environ.get("JITDAG_CACHE_DIR"):
        return Path(chosen)
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if parent := os.environ.get(variable):
            return Path(parent, "jitdag")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "jitdag"


@functools.cache
def package_digest(subpackage: str) -> str:
    """A hash of the sources under `jitdag/<subpackage>`."""
    files = sorted((_PACKAGE / subpackage).rglob("*.py"))
    return "".join(file_digest(str(file)) for file in files) or file_digest("")


@functools.cache
def file_digest(path: str) -> str:
    """A hash of one source file. Without the source (a zipped install) it matches nothing."""
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:
        return os.urandom(16).hex()


def entry_name(stem: str, *ingredients: object) -> str:
    machine = (target.TRIPLE, target.CPU, target.FEATURES, target.WIDTH, target.HARDWARE_ROUNDING)
    everything = (machine, llvmlite.__version__, package_digest("engine"), ingredients)
    return f"{stem}-{hashlib.sha256(repr(everything).encode()).hexdigest()[:32]}"


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _private_temporary(create: bool) -> Path:
    """A folder for users whose home is read-only. Entries are run, so it must be theirs alone."""
    if os.environ.get("JITDAG_CACHE_DIR") or not hasattr(os, "getuid"):
        raise OSError("there is no second choice")
    folder = Path(tempfile.gettempdir(), f"jitdag-{os.getuid()}")
    if create:
        folder.mkdir(0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise OSError(f"{folder} is not private")
    return folder


def load(name: str) -> bytes | None:
    for folder in (directory, lambda: _private_temporary(create=False)):
        with contextlib.suppress(OSError, RuntimeError):
            stored = (folder() / name).read_bytes()
            if stored[:_CHECKSUM_BYTES] == _checksum(name, stored[_CHECKSUM_BYTES:]):
                return stored[_CHECKSUM_BYTES:]
    return None


def store(name: str, content: bytes) -> None:
    for folder in (directory, lambda: _private_temporary(create=True)):
        with contextlib.suppress(OSError, RuntimeError):
            _write(folder(), name, _checksum(name, content) + content)
            return


def _write(folder: Path, name: str, content: bytes) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    handle, temporary = tempfile.mkstemp(dir=folder, suffix=".partial")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        os.chmod(temporary, 0o644)
        os.replace(temporary, folder / name)
    finally:
        Path(temporary).unlink(missing_ok=True)
