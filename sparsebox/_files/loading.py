"""From a path to clean text: compression, encodings, line ends and limits."""

import codecs
import io
import os
import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from functools import partial
from importlib import import_module
from typing import Any

from sparsebox import _checks
from sparsebox._types import FilePath

_DECOMPRESSORS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_BLOCK = 2**16
_MAX_UNMEASURED_SIZE = 2**26  # larger contents are decompressed twice: to measure them, and then to keep them
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# How the files start that users mistake for readable ones.
_OTHER_FORMATS = {
    rb"PK\x03\x04.{26}(\[Content_|_rels|docProps|xl/|mimetype)|\xd0\xcf\x11": "a spreadsheet; save it as CSV",
    rb"PK\x03\x04.{26}\w+\.npy": "a NumPy .npz archive; save one array with numpy.save",
    rb"PK\x03\x04|PK\x05\x06": "a zip archive; unpack it first",
    rb".{257}ustar(\x0000|  \0)": "a tar archive; unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a 7z, RAR or Zstandard archive; unpack it first",
    rb"\x93NUMPY": "a NumPy array, and not a model or a Matrix Market file",
    rb"\x89HDF|PAR1\x15|X\n\0\0\0|RDX\d\n|\x80[\x02-\x05]": "HDF5, Parquet, R or pickle data; save as text",
    rb"Octave-1-|# Created by Octave.*# name: .*# name: ": "in Octave's own format; save it with -v7",
    # Type, rows, columns, whether complex and the name's length, in either byte order; then the name.
    rb"(.\0\0\0.{8}[\0\x01]\0\0\0.\0\0\0|\0\0[\x03\x04].{9}\0\0\0[\0\x01]\0\0\0.)[A-Za-z]\w*\0": (
        "a MATLAB file of version 4; save it with -v7"
    ),
}
# Control codes, or runs of accented letters. In some code pages a second byte can even be a backslash.
_NOT_LATIN_1 = re.compile(rb"[\x80-\x9f]|[\xa1-\xff]([\xa1-\xff]{2}|\\)")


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


def as_text(data: bytes, limits: Limits, encoding: str | None, notes: list[str]) -> bytes:
    """UTF-8 with no byte-order mark, in which every line ends with a line feed or the end of the text."""
    for start, what in _OTHER_FORMATS.items():
        if re.match(start, data[:512], re.DOTALL):
            raise FormatError(f"this is {what}")
    if encoding is not None or not data.isascii() or b"\0" in data[:2]:
        data = _decoded(data, encoding, notes).replace("\ufeff", "").encode(errors="replace")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\x1a\0")  # the end-of-file mark of DOS, and padding
    if b"\0" in data:
        notes.clear()
        raise FormatError("this is not a text file: it holds a zero byte")
    first, longest = 0, limits.max_line_length
    while len(data) - first > longest:
        end = data.rfind(b"\n", first, first + longest + 1)
        if end < 0:
            line = data.count(b"\n", 0, first) + 1
            limits.check("max_line_length", longest + 1, f"line {line}: its length")
        first = end + 1
    return data


def _decoded(data: bytes, code_page: str | None, notes: list[str]) -> str:
    """Unicode is recognized whatever the code page, which may be meant for another file of the command."""
    try:
        b"    ".decode(code_page or "ascii", "ignore")
    except LookupError:
        raise ValueError(f"encoding {code_page!r} is not known") from None
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and code_page and b"\0" in data[:4]:
        encoding = code_page
    elif encoding is None and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    if encoding is None and not (code_page and b"\x1b" in data):  # ISO 2022 is ASCII with escapes
        with suppress(UnicodeDecodeError):
            return data.decode().replace("\xa0", " ")
    encoding = encoding or code_page
    if encoding is None and _NOT_LATIN_1.search(data):
        notes.append("the text is neither Unicode nor Latin-1; give its code page as encoding= or --encoding")
        return data.decode("latin-1")  # 0xA0 may be half of a letter here, so it must not become a blank
    try:
        return data.decode(encoding or "latin-1").replace("\xa0", " ")
    except UnicodeDecodeError as error:
        raise FormatError(f"byte {error.start} is not valid {encoding}") from None
