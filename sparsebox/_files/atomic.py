"""Writing a file whole or not at all, compressed if its name says so."""

import errno
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from sparsebox._types import FilePath

_COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}  # by name, since some builds of Python lack one
# Suffixes that promise a format. Any other, such as .txt or .sol, gets a writer's default format.
_FORMAT = re.compile(
    r"\.(mps|qps|lp|nl|gms|[ct]sv|json|np[yz]|mat|mtx|xls[xm]?|ods|parquet|feather|h5|hdf5|nc|pkl|pickle|rds"
    r"|rdata|xml|ya?ml|zip|tar|tgz|7z|zst|png|pdf|svg)"
)


def uncompressed(path: FilePath) -> Path:
    """The path without a suffix of compression."""
    path = Path(path)
    return path.with_suffix("") if path.suffix.lower() in _COMPRESSIONS else path


def output_format(path: FilePath, writable: tuple[str, ...]) -> str:
    """The suffix of the format to write, by default the first. The name of another format is refused."""
    suffix = uncompressed(path).suffix.lower()
    if _FORMAT.fullmatch(suffix) and suffix not in writable:
        raise ValueError(
            f"cannot write {os.fspath(path)!r}: the formats are {', '.join(writable)}, not {suffix}"
        )
    return suffix if suffix in writable else writable[0]


@contextmanager
def compressing(path: FilePath) -> Iterator[BinaryIO]:
    """`replacing`, with the compression that the suffix names."""
    name = _COMPRESSIONS.get(Path(path).suffix.lower())
    with replacing(path) as file:
        if name is None:
            yield file
            return
        module = import_module(name)
        # Level 6 is that of the gzip program. The empty name keeps the draft's out of the header.
        with module.GzipFile("", "wb", 6, file) if name == "gzip" else module.open(file, "wb") as stream:
            yield stream


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """A stream whose contents take the place of `path` if the block ends without an error.

    A pipe, a device, or a file that a shell opened for this process is written to, and not replaced.
    """
    descriptor = open_descriptor(path)
    if descriptor is not None or (os.path.exists(path) and not os.path.isfile(path)):
        for printed in filter(None, (sys.stdout, sys.stderr)):
            printed.flush()
        with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    if target.exists() and not os.access(target, os.W_OK):  # renaming would get around the protection
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename == str(draft):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise
    finally:
        if draft.exists():
            draft.unlink()


def open_descriptor(path: FilePath) -> int | None:
    """Standard output or error if `path` is the same file, or the number in a path such as /dev/fd/3."""
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,9})", os.path.abspath(path))
    for descriptor in [int(numbered[1])] if numbered else [1, 2]:
        with suppress(OSError):
            if os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None
