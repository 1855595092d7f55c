"""Compiled code on disk.

An entry's name holds a hash of its sources, the compiler and the CPU, so nothing stale is ever found.
Its content starts with a checksum, so a damaged entry counts as missing. It appears by an atomic
rename, so processes may fill the cache at the same time. With nowhere to write, nothing is cached.
A process that adds an entry removes those that have long been out of use.
"""

import contextlib
import functools
import hashlib
import os
import re
import stat
import sys
import tempfile
import time
from pathlib import Path

import llvmlite

from . import target

_PACKAGE = Path(__file__).resolve().parent.parent
_CHECKSUM_BYTES = 32
_DAY = 86_400
#: An entry goes when it has not been used for this many seconds, which outlasts a holiday.
MAX_AGE = 30 * _DAY
#: The least recently used go beyond this many bytes: dozens of versions' worth.
MAX_BYTES = 256 << 20
_OURS = re.compile(r"\w+-[0-9a-f]{32}(\.\w+\.partial)?")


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
    """A name for code that the engine writes, and so may depend on any of its sources."""
    return exact_entry_name(stem, package_digest("engine"), *ingredients)


def exact_entry_name(stem: str, *ingredients: object) -> str:
    """A name for code that depends on these ingredients, the compiler and the CPU alone."""
    machine = (target.TRIPLE, target.CPU, target.FEATURES, target.WIDTH, target.HARDWARE_ROUNDING)
    everything = (machine, llvmlite.__version__, ingredients)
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


def _read(path: Path) -> bytes | None:
    stored = path.read_bytes()
    content = stored[_CHECKSUM_BYTES:]
    return content if stored[:_CHECKSUM_BYTES] == _checksum(path.name, content) else None


def load(name: str) -> bytes | None:
    for folder in (directory, lambda: _private_temporary(create=False)):
        with contextlib.suppress(OSError, RuntimeError):
            path = folder() / name
            if (content := _read(path)) is not None:
                with contextlib.suppress(OSError):
                    if path.stat().st_mtime < time.time() - _DAY:
                        os.utime(path)  # many file systems do not record reading
                return content
    return None


def store(name: str, content: bytes) -> None:
    for folder in (directory, lambda: _private_temporary(create=True)):
        with contextlib.suppress(OSError, RuntimeError):
            _write(folder(), name, _checksum(name, content) + content)
            _prune(folder())
            return


@functools.cache
def _prune(folder: Path) -> None:
    """Remove what is out of use, once in a process. Only a file that proves to be ours goes."""
    found = []
    for path in folder.iterdir():
        if _OURS.fullmatch(path.name):
            with contextlib.suppress(OSError):
                status = path.lstat()
                if stat.S_ISREG(status.st_mode):
                    found.append((time.time() - status.st_mtime, status.st_size, path))
    total = 0
    for age, size, path in sorted(found):
        total += size
        with contextlib.suppress(OSError):
            if path.suffix == ".partial":  # left by a process that was killed
                if age > _DAY:
                    path.unlink()
            elif (age > MAX_AGE or total > MAX_BYTES) and _read(path) is not None:
                path.unlink()


def _write(folder: Path, name: str, content: bytes) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    handle, temporary = tempfile.mkstemp(dir=folder, prefix=name + ".", suffix=".partial")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        os.chmod(temporary, 0o644)
        os.replace(temporary, folder / name)
    finally:
        Path(temporary).unlink(missing_ok=True)
