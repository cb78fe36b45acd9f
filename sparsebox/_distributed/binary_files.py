"""PETSc's binary files, of which each rank reads and writes its own part.

PETSc's own loaders trust the file: a damaged one fails on one rank, and the others then wait for ever.
"""

import os
import re
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from sparsebox._distributed.ranks import Ranks
from sparsebox._distributed.workspace import as_vec
from sparsebox._files.petsc_header import MATRIX, VECTOR, index_type

_REAL = np.dtype(">f8")
_DENSE = -1  # in place of the count of entries: all values follow, row by row, without indices
_UNCOUNTED = 2**31 - 1  # in its place with 32-bit indices: the count did not fit


class _Header(NamedTuple):
    kind: int
    rows: int
    entries: int
    integer: np.dtype[Any]
    dense: bool
    start: int  # of what follows the header
    end: int  # of the object
    is_last: bool


def _read(path: str, offset: int, count: int, kind: np.dtype[Any]) -> Any:
    values = np.fromfile(path, kind, count, offset=offset)
    if len(values) < count:
        raise ValueError(f"{path} ends too soon")
    return values.astype(kind.newbyteorder("="))


def _header(ranks: Ranks, path: str, offset: int = 0) -> _Header:
    """Collective, since the ranks may have to count the entries."""
    with ranks.raising_together():
        if (index := index_type(path)) is None:
            raise ValueError(f"{path} is not a PETSc binary file")
        kind, rows = map(int, _read(path, offset, 2, index))
        start, entries = offset + 2 * index.itemsize, rows
        if kind == MATRIX:
            columns, entries = map(int, _read(path, start, 2, index))
            if columns != rows:
                raise ValueError(f"{path} must hold a square matrix, but its shape is ({rows}, {columns})")
            start += 2 * index.itemsize
        damaged = f"{path} is damaged, or its numbers are not real ones in double precision"
        size = os.path.getsize(path)
        if kind not in (MATRIX, VECTOR) or not 0 <= rows <= size or entries < _DENSE:
            raise ValueError(damaged)
    dense = entries == _DENSE
    if dense:
        entries = rows * rows
    elif kind == MATRIX and entries == _UNCOUNTED and index.itemsize == 4:
        with ranks.raising_together():
            first, end = _share(ranks, rows)
            lengths = _read(path, start + first * index.itemsize, end - first, index)
        entries = ranks.reduce(int(lengths.sum(dtype=np.int64)), int.__add__)
    end = (
        start + entries * _REAL.itemsize + (kind == MATRIX and not dense) * (rows + entries) * index.itemsize
    )
    with ranks.raising_together():
        if entries < 0 or end > size:
            raise ValueError(damaged)
        if end < size and _read(path, end, 1, index)[0] not in range(VECTOR - 4, VECTOR + 100):
            raise ValueError(f"{path} has more bytes than its header says; complex numbers are not supported")
    return _Header(kind, rows, entries, index, dense, start, end, end == size)


def _share(ranks: Ranks, n: int, block: int = 1) -> tuple[int, int]:
    """The first row of this rank, and that of the next."""
    first, end = (n // block * (ranks.comm.rank + k) // ranks.comm.size * block for k in (0, 1))
    return first, end


def read_matrix(ranks: Ranks, path: str) -> PETSc.Mat:
    header = _header(ranks, path)
    with ranks.raising_together():
        if header.kind != MATRIX:
            raise ValueError(f"{path} holds a vector, and not a matrix")
        block = _block_size(path, header.rows)
    first, end = _share(ranks, header.rows, block)
    lengths, columns, values = (_dense_rows if header.dense else _sparse_rows)(
        ranks, path, header, first, end
    )
    with ranks.raising_together():
        if max(header.rows, len(values)) > np.iinfo(PETSc.IntType).max:
            raise ValueError(f"{path} is too large for a PETSc with 32-bit indices on so few ranks")
    csr = np.append(0, lengths.cumsum()).astype(PETSc.IntType), columns.astype(PETSc.IntType), values
    return PETSc.Mat().createAIJ(((end - first, header.rows),) * 2, block, csr=csr, comm=ranks.comm)


def _sparse_rows(ranks: Ranks, path: str, header: _Header, first: int, end: int) -> tuple[Any, Any, Any]:
    """The lengths, column numbers and values of this rank's rows."""
    n, entries, index, start = header.rows, header.entries, header.integer, header.start
    with ranks.raising_together():
        lengths = _read(path, start + first * index.itemsize, end - first, index)
    count = int(lengths.sum(dtype=np.int64))
    before, total = ranks.sum_before(count), ranks.reduce(count, int.__add__)
    with ranks.raising_together():
        if total != entries or (lengths < 0).any() or not 0 <= before <= entries - count:
            raise ValueError(f"{path} is damaged: the lengths of its rows do not add up to {entries}")
        columns = _read(path, start + (n + before) * index.itemsize, count, index)
        values = _read(path, start + (n + entries) * index.itemsize + before * _REAL.itemsize, count, _REAL)
        if ((columns < 0) | (columns >= n)).any():
            raise ValueError(f"{path} is damaged: it has a column number that is out of range")
    return lengths, columns, values


def _dense_rows(ranks: Ranks, path: str, header: _Header, first: int, end: int) -> tuple[Any, Any, Any]:
    """The same for a dense matrix, whose zeros are left out."""
    n, height = header.rows, end - first
    with ranks.raising_together():
        rows = _read(path, header.start + first * n * _REAL.itemsize, height * n, _REAL).reshape(height, n)
        i, j = rows.nonzero()
        return np.bincount(i, minlength=height), j, rows[i, j]


def _block_size(path: str, n: int) -> int:
    """PETSc notes it in a file beside the matrix."""
    info = Path(f"{path}.info")
    found = info.is_file() and re.search(rb"-matload_block_size (\d+)", info.read_bytes())
    size = int(found[1]) if found else 1
    if size < 1 or n % size:
        raise ValueError(f"{info} gives a block size of {size}, which does not divide {n}")
    return size


def read_vector(ranks: Ranks, path: str, matrix: PETSc.Mat) -> PETSc.Vec:
    """The file's first object, or the one after its matrix."""
    first, end = matrix.getOwnershipRange()
    header = _header(ranks, path)
    if header.kind == MATRIX and not header.is_last:
        header = _header(ranks, path, header.end)
    with ranks.raising_together():
        if header.kind != VECTOR or header.rows != matrix.size[0]:
            raise ValueError(f"{path} must hold a vector of {matrix.size[0]} entries")
        values = _read(path, header.start + first * _REAL.itemsize, end - first, _REAL)
    return as_vec(matrix, values)


def write_vector(ranks: Ranks, path: str, vector: PETSc.Vec) -> None:
    """The file appears whole, or not at all."""
    target = os.path.realpath(path)
    partial = f"{target}.{ranks.comm.bcast(secrets.token_hex(4))}.part"
    header = np.array([VECTOR, vector.size], np.dtype(PETSc.IntType).newbyteorder(">")).tobytes()
    try:
        with ranks.raising_together():
            if ranks.is_first:
                Path(partial).write_bytes(header)
        with ranks.raising_together(), open(partial, "r+b") as stream:
            stream.seek(len(header) + vector.getOwnershipRange()[0] * _REAL.itemsize)
            stream.write(vector.array_r.astype(_REAL).data)
        with ranks.raising_together():
            if ranks.is_first:
                os.replace(partial, target)
    finally:
        if ranks.is_first:
            with suppress(FileNotFoundError):
                os.remove(partial)
