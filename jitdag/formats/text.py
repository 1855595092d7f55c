"""The one place where files are opened and their text is decoded."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ARCHIVES = {
    b"\x1f\x8b": "gzip",
    b"PK\x03\x04": "zip",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
# What word processors make of signs and spaces. One character each, so columns stay right.
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*")
    | dict.fromkeys("\u2019\u2032", "'")
    | dict.fromkeys("\u00a0\u2009\u202f\u200b\ufeff", " ")
)


def path_text(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"expected the path of a file, not {type(path).__name__}")
    return os.fsdecode(path)


@contextmanager
def file_errors(path: str, verb: str) -> Iterator[None]:
    """Report a failure of the operating system as bad input."""
    if "\0" in path:
        raise InputError(f"{path!r:.200} is not the name of a file")
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"{path:.200}: cannot {verb} the file: {error.strerror or error}"
        ) from None


def check_size(size: int, limit: int, name: str) -> None:
    if size > limit:
        raise InputError(f"{name}: the file is larger than the limit of {limit >> 20} MiB")


def read_bytes(path: str, limit: int) -> bytes:
    with file_errors(path, "read"), open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        check_size(size, limit, path)
        data = file.read(size + 1)
        if len(data) > size:  # a pipe has no size
            data += file.read(limit - size)
    check_size(len(data), limit, path)
    return data


def _encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) // 4 and min(even, odd) * 10 < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(data: bytes, name: str) -> str:
    """Text with `\\n` line ends, from UTF-8, UTF-16, UTF-32 or Windows' Western code page."""
    for mark, kind in _ARCHIVES.items():
        if data.startswith(mark):
            raise InputError(f"{name}: this is a {kind} file, not text; unpack or export it first")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(f"{name}, byte {error.start}: this is not {encoding} text") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    if control := _CONTROL.search(text):
        raise InputError(
            f"{place(name, text, control.start())}: this is a binary file, not text "
            f"(it has the byte {ord(control.group()):#04x})"
        )
    return text


def plain(text: str) -> str:
    """The text with typographic signs and spaces in ASCII."""
    return text if text.isascii() else text.translate(_PLAIN)


def place(name: str, text: str, offset: int) -> str:
    line, column = text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
    return f"{name}, line {line}, column {column}"


def quoted(text: str) -> str:
    """A piece of the input, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
