"""From a path to clean text: compression, encodings, line ends and limits."""

import io
import json
import os
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import partial
from importlib import import_module
from typing import Any

from sparsebox import _checks
from sparsebox._types import FilePath

_DECOMPRESSORS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_BLOCK = 2**16
_MAX_UNMEASURED_SIZE = 2**26  # larger contents are decompressed twice: to measure them, and then to keep them
_NOT_TEXT = (
    "this is not a text file, or a binary one that can be read here. Unpack an archive, "
    "save a spreadsheet or other table as CSV, and save a MATLAB or Octave file with -v7"
)


class FormatError(ValueError):
    """A file cannot be read. `reporting` puts its path before the message."""


@dataclass(frozen=True)
class Limits:
    max_bytes: int = 2**30  # of a file, once decompressed
    max_line_length: int = 2**26
    max_dimension: int = 10**8  # rows or columns that a header may declare

    def __post_init__(self) -> None:
        for limit in fields(self):
            object.__setattr__(self, limit.name, _checks.count(getattr(self, limit.name), limit.name, low=1))

    def check(self, name: str, size: float, what: str) -> None:
        if size > getattr(self, name):
            raise FormatError(f"{what} exceeds the limit {name} = {getattr(self, name):,}; raise it to go on")


@contextmanager
def reporting(path: FilePath) -> Iterator[list[str]]:
    """A list for warnings. They are issued at the end, or added to an error, which they may explain."""
    notes: list[str] = []
    try:
        yield notes
    except FormatError as error:
        raise ValueError(f"{os.fspath(path)}: {error}" + "".join(f" ({note})" for note in notes)) from None
    for note in notes:
        warnings.warn(f"{os.fspath(path)}: {note}", stacklevel=4)


def load(path: FilePath, limits: Limits) -> bytes:
    """The contents of a file or pipe, decompressed if its first bytes say so."""
    with open(os.fspath(path), "rb") as stream:
        size = os.fstat(stream.fileno()).st_size  # zero for a pipe
        limits.check("max_bytes", size, "the size")
        data = stream.read(size) if size else b"".join(_within(limits, _blocks(stream)))
    for magic, module in _DECOMPRESSORS.items():
        if data.startswith(magic):
            return expand(partial(_decompressed, module, data), limits)
    return data


def _decompressed(module: str, data: bytes) -> Iterator[bytes]:
    return _blocks(import_module(module).open(io.BytesIO(data)))


def _blocks(stream: Any) -> Iterator[bytes]:
    with stream:
        yield from iter(lambda: stream.read(_BLOCK), b"")


def inflated(data: bytes) -> Iterator[bytes]:
    """The blocks of a zlib stream."""
    inflater = zlib.decompressobj()
    for start in range(0, len(data), 1024):  # zlib expands at most about a thousandfold
        if not inflater.eof:
            yield inflater.decompress(data[start : start + 1024])
    if not inflater.eof:
        raise EOFError("it ends too soon")


def expand(blocks: Callable[[], Iterator[bytes]], limits: Limits) -> bytes:
    """Join decompressed blocks. Contents past the limit are refused without ever being held."""
    try:
        kept, size = [], 0
        for block in _within(limits, blocks()):
            size += len(block)
            if size <= _MAX_UNMEASURED_SIZE:
                kept.append(block)
        return b"".join(kept if size <= _MAX_UNMEASURED_SIZE else blocks())
    except (FormatError, MemoryError):
        raise
    except Exception as error:  # each decompressor has its own kinds
        raise FormatError(f"the compressed data is damaged: {error}") from None


def _within(limits: Limits, blocks: Iterator[bytes]) -> Iterator[bytes]:
    size = 0
    for block in blocks:
        size += len(block)
        limits.check("max_bytes", size, "the size of the contents")
        yield block


def decoded(data: bytes, encoding: str | None, flag: str = "encoding= (--encoding)") -> str:
    """The text of a file, with its own line ends. `flag` is how the user names its encoding."""
    try:
        text = data.decode(encoding or json.detect_encoding(data))
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is not known") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        cause = f"line {line}: the text is not valid {encoding or error.encoding}"
        advice = f"pass its encoding, such as cp1252, as {flag}"
        raise FormatError(_NOT_TEXT if b"\0\0" in data else f"{cause}; {advice}") from None
    text = text.removeprefix("\ufeff").rstrip("\x1a\0")  # the end-of-file mark of DOS, and padding
    if "\0" in text:
        raise FormatError(f"either the text is not {encoding}, or {_NOT_TEXT}" if encoding else _NOT_TEXT)
    return text


def as_lines(text: str, limits: Limits) -> bytes:
    """UTF-8 for the tokenizers, with plain blanks, and with a line feed as the only line end."""
    text = io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)
    data = text.replace("\ufeff", "").replace("\xa0", " ").encode(errors="replace")
    first, longest = 0, limits.max_line_length
    while len(data) - first > longest:
        end = data.rfind(b"\n", first, first + longest + 1)
        if end < 0:
            line = data.count(b"\n", 0, first) + 1
            limits.check("max_line_length", longest + 1, f"line {line}: its length")
        first = end + 1
    return data
