"""From a path to clean text: compression, encodings, line ends and limits."""

import codecs
import io
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, fields
from importlib import import_module
from typing import Any, BinaryIO, TypeAlias

from sparsebox import _checks

FilePath: TypeAlias = str | os.PathLike[str]

# Modules by name, since some builds of Python lack one.
COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_MAGIC = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_BLOCK = 2**16
_TRUSTED_SIZE = 2**26  # larger contents are measured before they are kept
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


class FormatError(ValueError):
    """A file cannot be read. `naming` puts its path before the message."""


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
def naming(path: FilePath) -> Iterator[None]:
    try:
        yield
    except FormatError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def load(path: FilePath, limits: Limits) -> bytes:
    """The contents of a file or pipe, decompressed if its first bytes say so."""
    with open(os.fspath(path), "rb") as stream:
        size = os.fstat(stream.fileno()).st_size  # zero for a pipe
        limits.check("max_bytes", size, "the size")
        data = stream.read(size) if size else b"".join(_within(limits, _blocks(stream)))
    opener = next(
        (import_module(name).open for magic, name in _MAGIC.items() if data.startswith(magic)), None
    )
    return data if opener is None else expand(lambda: _blocks(opener(io.BytesIO(data))), limits)


def compressing(stream: BinaryIO, suffix: str) -> AbstractContextManager[Any]:
    """A stream that writes to this one, with the compression that the suffix of a path names."""
    name = COMPRESSIONS.get(suffix.lower())
    if name == "gzip":  # the level of the gzip program, and no record of the draft's name
        return import_module(name).GzipFile("", "wb", 6, stream)
    return import_module(name).open(stream, "wb") if name else nullcontext(stream)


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
            if size <= _TRUSTED_SIZE:
                kept.append(block)
        return b"".join(kept if size <= _TRUSTED_SIZE else blocks())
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


def as_text(data: bytes, limits: Limits, encoding: str | None = None) -> bytes:
    """UTF-8 with no byte-order mark, in which every line ends with a line feed or the end of the text."""
    if encoding is not None or not data.isascii() or b"\0" in data[:2]:
        data = _decoded(data, encoding).replace("\ufeff", "").replace("\xa0", " ").encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\x1a\0")  # the end-of-file mark of DOS, and padding
    if b"\0" in data:
        raise FormatError("this is not a text file: it holds a zero byte")
    start, longest = 0, limits.max_line_length
    while len(data) - start > longest:
        end = data.rfind(b"\n", start, start + longest + 1)
        if end < 0:
            line = data.count(b"\n", 0, start) + 1
            limits.check("max_line_length", longest + 1, f"line {line}: its length")
        start = end + 1
    return data


def _decoded(data: bytes, encoding: str | None) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is not known") from None
    except UnicodeDecodeError as error:
        if encoding is None:
            return data.decode("latin-1")  # only names can be affected, and distinct ones stay distinct
        raise FormatError(f"byte {error.start} is not valid {encoding}") from None
