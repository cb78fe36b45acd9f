"""Reading and writing files. docs/how-to/file-formats.md describes the formats."""

import os
import warnings
from pathlib import Path

import scipy.sparse as sp

from sparsebox._files.atomic import replacing
from sparsebox._files.loading import (
    COMPRESSIONS,
    FilePath,
    FormatError,
    Limits,
    as_text,
    compressing,
    load,
    naming,
)
from sparsebox._files.matlab import read_mat
from sparsebox._files.matrix_market import is_market, parse_market
from sparsebox._files.mps_reader import read_mps
from sparsebox._files.mps_writer import Writer
from sparsebox._files.vectors import parse_vector
from sparsebox._problem import QuadraticProblem, changed
from sparsebox._types import Sparse, Vector


def read(
    path: FilePath,
    *,
    relax_integers: bool = False,
    encoding: str | None = None,
    max_bytes: int = Limits.max_bytes,
    max_line_length: int = Limits.max_line_length,
    max_dimension: int = Limits.max_dimension,
) -> QuadraticProblem:
    """Read an LP or QP from an MPS, QPS or MATLAB file, which may be compressed.

    The format is told from the contents. A model with integer variables is refused unless `relax_integers`
    is set. `encoding` is for names that are neither Unicode nor Latin-1. The limits are on the decompressed
    size, the length of a line and a declared number of rows or columns.

    A malformed file raises `ValueError` with the line and the cause. A file that other readers would take
    differently gives a `UserWarning`.
    """
    limits = Limits(max_bytes, max_line_length, max_dimension)
    with naming(path):
        data = load(path, limits)
        if data.startswith(b"MATLAB"):
            problem = read_mat(data, limits)
        else:
            data = as_text(data, limits, encoding)
            if is_market(data):
                raise FormatError("this is a matrix and not a model; a QP needs its linear term too (--q)")
            problem, doubts = read_mps(data, relax_integers)
            _warn(path, doubts)
    return problem if problem.name else changed(problem, name=_uncompressed(path).stem)


def write(problem: QuadraticProblem, path: FilePath) -> None:
    """Write an LP as MPS or a QP as QPS, compressed if `path` ends in .gz, .bz2 or .xz.

    The file is replaced only once the new one is complete.
    """
    if not isinstance(problem, QuadraticProblem) or not sp.issparse(problem.P):
        raise TypeError(f"problem must be an LP, or a QP whose P is a matrix, not {type(problem).__name__}")
    if _uncompressed(path).suffix.lower() in (".mat", ".mtx", ".lp"):
        raise ValueError(f"path is {os.fspath(path)!r}, but only MPS and QPS can be written")
    writer = Writer(problem)
    _warn(path, writer.warnings)
    with replacing(path) as file, compressing(file, Path(path).suffix) as stream:
        for batch in writer.batches():
            stream.write(batch)


def read_matrix(path: FilePath, limits: Limits, encoding: str | None = None) -> Sparse:
    """A Matrix Market file, as a `coo_array`."""
    with naming(path):
        return parse_market(as_text(load(path, limits), limits, encoding), limits)


def read_vector(
    path: FilePath, size: int, limits: Limits, encoding: str | None = None, names: list[str] | None = None
) -> Vector:
    with naming(path):
        return parse_vector(load(path, limits), size, limits, encoding, names)


def _uncompressed(path: FilePath) -> Path:
    path = Path(path)
    return path.with_suffix("") if path.suffix.lower() in COMPRESSIONS else path


def _warn(path: FilePath, doubts: list[str]) -> None:
    for doubt in doubts:
        warnings.warn(f"{os.fspath(path)}: {doubt}", stacklevel=3)
