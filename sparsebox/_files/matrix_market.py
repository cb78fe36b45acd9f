"""Reading Matrix Market files.

`scipy.io.mmread` is not used: it reads `2,5` as 2 and `2.5D1` as 2.5, and crashes on a file that ends in a
blank. Checking each line first takes as much code as this module, and twice its time.
"""

import re

import numpy as np
import scipy.sparse as sp

from sparsebox._core.text.tokenizer import Words
from sparsebox._files.loading import FormatError, Limits
from sparsebox._files.tokens import Table, quoted, repeats
from sparsebox._types import Indices, Sparse, Vector

_BANNER = re.compile(rb"\s*%%?MatrixMarket([^\n]{0,200})", re.IGNORECASE)
_CHOICES = (
    ("matrix",),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    ("general", "symmetric"),
)


def is_market(text: bytes) -> bool:
    return _BANNER.match(text) is not None


def parse_market(text: bytes, limits: Limits, finite: bool = True) -> Sparse:
    """A `coo_array`, which takes no memory for the rows and columns that a header merely declares."""
    layout, kind, symmetry = _banner(text)
    table = Table(Words(text, "%"))
    if not len(table.starts):
        raise FormatError("the line with the size of the matrix is missing")
    shape, declared = _size(table, layout == "coordinate", limits)
    symmetric = symmetry == "symmetric"
    if symmetric and shape[0] != shape[1]:
        table.fail(0, "a symmetric matrix must be square")
    if layout == "array":
        declared = shape[0] * (shape[0] + 1) // 2 if symmetric else shape[0] * shape[1]
        rows, columns, values = _array(table, shape, declared, symmetric, finite)
    else:
        rows, columns, values = _coordinates(table, shape, declared, kind == "pattern", finite)
    if symmetric:
        if layout == "coordinate":
            _refuse_both_triangles(table, rows, columns, shape[0])
        off = rows != columns
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, values[off])
    return sp.coo_array((values, (rows, columns)), shape=shape)


def _banner(text: bytes) -> list[str]:
    banner = _BANNER.match(text)
    words = banner[1].decode(errors="replace").lower().split() if banner else []
    if len(words) != len(_CHOICES):
        raise FormatError("line 1: expected a banner like '%%MatrixMarket matrix coordinate real general'")
    for word, allowed in zip(words, _CHOICES, strict=True):
        if word not in allowed:
            raise FormatError(f"line 1: the banner has {quoted(word)}; expected {' or '.join(allowed)}")
    return words[1:]


def _size(table: Table, coordinate: bool, limits: Limits) -> tuple[tuple[int, int], int]:
    layout = "the numbers of rows, columns and entries" if coordinate else "the numbers of rows and columns"
    table.expect(slice(0, 1), (2 + coordinate,), layout)
    sizes = _whole(table, np.arange(2 + coordinate, dtype=np.int64), 0, 2**53).tolist()
    limits.check("max_dimension", max(sizes[:2]), table.located(0, "the declared size"))
    return (sizes[0], sizes[1]), sizes[-1]


def _whole(table: Table, fields: Indices, low: int, high: int) -> Indices:
    values = table.numbers(fields)
    bad = (values < low) | (values > high) | (values != np.floor(values))
    table.refuse(bad, fields, f"{{}} is not a whole number from {low} to {high}")
    return values.astype(np.int64)


def _check_count(table: Table, declared: int) -> None:
    if len(table.starts) - 1 != declared:
        table.fail(0, f"{declared:,} entries are declared, but {len(table.starts) - 1:,} follow")


def _array(
    table: Table, shape: tuple[int, int], declared: int, symmetric: bool, finite: bool
) -> tuple[Indices, Indices, Vector]:
    starts, _ = table.expect(slice(1, None), (1,), "one value")
    _check_count(table, declared)
    columns, rows = np.triu_indices(shape[0]) if symmetric else np.divmod(np.arange(declared), shape[0])
    values = table.numbers(starts, finite)
    return rows[values != 0], columns[values != 0], values[values != 0]


def _coordinates(
    table: Table, shape: tuple[int, int], declared: int, pattern: bool, finite: bool
) -> tuple[Indices, Indices, Vector]:
    layout = "a row and a column" if pattern else "a row, a column and a value"
    starts, _ = table.expect(slice(1, None), (3 - pattern,), layout)
    _check_count(table, declared)
    rows, columns = (_whole(table, starts + k, 1, shape[k]) - 1 for k in (0, 1))
    return rows, columns, np.ones(declared) if pattern else table.numbers(starts + 2, finite)


def _refuse_both_triangles(table: Table, rows: Indices, columns: Indices, size: int) -> None:
    if (rows < columns).any() and (rows > columns).any():
        pairs = np.maximum(rows, columns) * size + np.minimum(rows, columns)
        mirrored = repeats(pairs) & ~repeats(rows * size + columns)
        table.refuse(mirrored, table.starts[1:], "a symmetric file lists this entry in both triangles")
